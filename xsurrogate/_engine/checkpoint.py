"""A folder of finished blocks, from which an interrupted test resumes."""

import hashlib
import io
import json
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.sources import source_checksum
from xsurrogate._engine.warning_log import WarningLog
from xsurrogate._io.atomic import write_whole
from xsurrogate._io.uploading import require_bucket
from xsurrogate._io.versions import REQUESTS_AT_ONCE, Version
from xsurrogate._spatial.remote import Location, RemotePath, located
from xsurrogate._version import __version__

_MANIFEST, _BLOCKS = "xsurrogate-checkpoint.json", "xsurrogate-blocks"
_FORMAT = 1
#: Blocks from other code may hold other numbers, even under the same version number.
_VERSIONS = {
    "xsurrogate version": __version__,
    "xsurrogate's source code": "#"
    + source_checksum(
        "_analysis", "_engine", "_io", "_spatial", "nulls", "_stats", "_kernels", "_core"
    ),
}
_CHECKSUM_BYTES = 32
_START_AFRESH = f"choose another folder, or delete its {_MANIFEST} to start afresh"

Folder = str | os.PathLike[str]


@dataclass(frozen=True)
class Checkpoint:
    """Where one job's blocks are kept.

    A block's file is a checksum and then arrays in NumPy's format. The checksum covers the
    manifest, the block's name and the arrays, so a damaged or stray file counts as absent.
    """

    folder: Location
    manifest_digest: str
    #: What lazy inputs are read from, as it was when the test was set up.
    inputs: Version

    @classmethod
    def open(cls, folder: Folder | Location, description: dict[str, Any]) -> "Checkpoint":
        """Start a checkpoint, or take up one that has the same description.

        The description's "files" are not recorded, but watched while the test runs.
        """
        description = dict(description)
        files = tuple(description.pop("files", ()))
        path = _absolute(folder)
        manifest = {"format": _FORMAT, "versions": _VERSIONS}
        text = json.dumps(manifest | description, indent=2)
        earlier = _read_manifest(path)
        if earlier is not None and (changes := _differences(earlier, json.loads(text))):
            raise ValueError(
                f"The checkpoint in {folder} is from another run. What differs: "
                f"{'; '.join(changes)}. Repeat that run as it was, {_START_AFRESH}."
            )
        try:
            if isinstance(path, Path):
                (path / _BLOCKS).mkdir(parents=True, exist_ok=True)
            if earlier is None:
                write_whole(path / _MANIFEST, f"{text}\n".encode())
        except OSError as error:
            cause = getattr(error.__cause__, "strerror", error.strerror)
            cause = cause or "the bucket is missing, out of reach, or closed to writing"
            raise ValueError(
                f"Cannot keep a checkpoint in {path}: {cause}. Choose another folder."
            ) from None
        return cls(path, hashlib.sha256(text.encode()).hexdigest(), Version.of(files))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_finished"}

    def has(self, name: str) -> bool:
        """Say whether a block was finished and sound when this run began."""
        return name in self._finished

    @cached_property
    def _finished(self) -> set[str]:
        names = [file.name for file in (self.folder / _BLOCKS).iterdir() if file.name[0] != "."]
        with ThreadPoolExecutor(REQUESTS_AT_ONCE) as pool:
            return {*compress(names, pool.map(lambda name: self._read(name) is not None, names))}

    def load(self, name: str) -> list[Array] | None:
        """Return the arrays of a block, if it is finished and sound."""
        if (content := self._read(name)) is None:
            return None
        stream, arrays = io.BytesIO(content), []
        while stream.tell() < len(content):
            arrays.append(np.lib.format.read_array(stream, allow_pickle=False))
        return arrays

    def save(self, name: str, arrays: Sequence[Array]) -> None:
        """Keep a finished block."""
        stream = io.BytesIO()
        for array in arrays:
            np.lib.format.write_array(stream, array, allow_pickle=False)
        content = stream.getvalue()
        write_whole(self.folder / _BLOCKS / name, self._checksum(name, content) + content)

    def discard(self, name: str) -> None:
        """Delete a block that is no longer needed, if that is allowed."""
        with suppress(OSError):
            (self.folder / _BLOCKS / name).unlink()

    def require_reachable(self) -> None:
        """Refuse to work where the folder is not to be seen."""
        if not (self.folder / _MANIFEST).is_file():
            raise ValueError(
                f"The checkpoint in {self.folder} is gone, or a worker cannot see it. On a "
                "cluster, choose a bucket, or a folder that all machines share."
            )

    def require_same_files(self) -> None:
        """Refuse to mix blocks from two versions of an input."""
        if self.inputs.has_changed():
            names = [*map(str, self.inputs.files)]
            raise ValueError(
                f"An input has changed since the test was set up, or a worker cannot see it: "
                f"{' or '.join(names[:4])}{' or another' * (len(names) > 4)}. Open it "
                f"again and repeat the test. For its checkpoint, {_START_AFRESH}."
            )

    def _read(self, name: str) -> bytes | None:
        try:
            stored = (self.folder / _BLOCKS / name).read_bytes()
        except FileNotFoundError:
            return None
        checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        return content if checksum == self._checksum(name, content) else None

    def _checksum(self, name: str, content: bytes) -> bytes:
        return hashlib.sha256(f"{self.manifest_digest} {name} ".encode() + content).digest()


def recorded_seed(folder: Folder) -> int | None:
    """Return the seed of the run that started a checkpoint, if one did."""
    manifest = _read_manifest(_absolute(folder))
    return None if manifest is None else int(manifest["options"]["seed"])


def _absolute(folder: Folder | Location) -> Location:
    if not isinstance(folder, str | os.PathLike | RemotePath) or not str(folder):
        raise ValueError(f"checkpoint must be the path of a folder, not {folder!r}.")
    if isinstance(path := located(folder), RemotePath):
        require_bucket(path)
    return path.resolve()


def _read_manifest(folder: Location) -> dict[str, Any] | None:
    if not (path := folder / _MANIFEST).exists():
        return None
    try:
        manifest: dict[str, Any] = json.loads(path.read_bytes())
        if manifest["format"] == _FORMAT:
            int(manifest["options"]["seed"])
            return manifest
        problem = f"has format {manifest['format']}, and this version of xsurrogate reads {_FORMAT}"
    except (ValueError, KeyError, TypeError):
        problem = "is damaged"
    raise ValueError(f"{path} {problem}. {_START_AFRESH[0].upper()}{_START_AFRESH[1:]}.")


def _differences(earlier: dict[str, Any], now: dict[str, Any]) -> list[str]:
    changes: list[str] = []
    # The last two mostly follow from the others, so report them only if nothing else differs.
    for section in ("versions", "inputs", "options", "question", "layout"):
        old, new = earlier.get(section, {}), now[section]
        for name in [] if section in ("question", "layout") and changes else {**old, **new}:
            before, after = old.get(name), new.get(name)
            if before == after:
                continue
            if section == "inputs":
                changes.append(f"the {name} (its file, values, attributes, grid or chunks)")
            elif section == "question" or "#" in (str(before)[:1], str(after)[:1]):
                changes.append(name)
            else:
                changes.append(f"{name} (was {before}, is {after})")
    return changes


def part_name(kind: str, index: Sequence[int]) -> str:
    return "-".join(map(str, (kind, *index)))


def once(
    checkpoint: Checkpoint | None,
    name: str,
    warning_log: WarningLog,
    work: Callable[[], Sequence[Array]],
) -> Sequence[Array]:
    """Return the arrays of some work, from the checkpoint or else into it, with its warnings."""
    if checkpoint is None:
        return work()
    checkpoint.require_reachable()
    if (kept := checkpoint.load(name)) is not None:
        checkpoint.require_same_files()
        warning_log.warn(kept.pop().tolist())
        return kept
    keep(checkpoint, name, warning_log, arrays := work())
    return arrays


def keep(checkpoint: Checkpoint, name: str, log: WarningLog, arrays: Sequence[Array]) -> None:
    """Save a block with the warnings so far, unless the inputs have changed under it."""
    checkpoint.require_same_files()
    checkpoint.save(name, [*arrays, np.array(list(log.issued), str)])


def restore_all(checkpoint: Checkpoint, name: str, warning_log: WarningLog) -> Sequence[Array]:
    """Return the arrays of a block that was there when the run began."""

    def lost() -> Sequence[Array]:
        raise ValueError(f"{checkpoint.folder} lost {name} during the run. Start the test again.")

    return once(checkpoint, name, warning_log, lost)


def restore(checkpoint: Checkpoint, name: str, warning_log: WarningLog) -> Array:
    """Return the records of a block that was there when the run began."""
    return restore_all(checkpoint, name, warning_log)[0]
