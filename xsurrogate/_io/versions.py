"""Telling one version of an input's files from another."""

import hashlib
import time
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from xsurrogate._spatial.remote import Location, MissingExtraError, RemotePath, located
from xsurrogate._spatial.urls import unsigned

REQUESTS_AT_ONCE = 16
_ARRAY_MARKS = ("zarr.json", ".zarray", ".zattrs")
#: On opening a mosaic, only so many of its remote tiles are looked up.
_MOST_ON_OPENING = 64
#: A web server is asked about each chunk of a Zarr array, if there are no more than this.
_MOST_UNLISTED = 10_000
#: A check that is slow, or asks a server, is trusted for 10 times as long as it took.
_SLOW_SECONDS, _CHECK_HOLDS = 0.2, 10
_trusted_until: dict[str | None, float] = {}


@dataclass(frozen=True)
class Version:
    """Some files or stores as they were at one time."""

    files: tuple[Location, ...] = field(repr=False)
    #: A digest of their places and sizes, and of their times or ETags; None if any is unknown.
    stamp: str | None

    @classmethod
    def of(cls, names: Iterable[str | Location]) -> "Version":
        """Look at all that the files or stores hold."""
        files = tuple(map(located, names))
        if sum(isinstance(file, RemotePath) for file in files) < 2:
            facts = [*map(_facts, files)]
        else:
            with ThreadPoolExecutor(REQUESTS_AT_ONCE) as pool:
                facts = [*pool.map(_facts, files)]
        is_known = bool(facts) and None not in facts
        return cls(files, hashlib.sha256(ascii(facts).encode()).hexdigest() if is_known else None)

    @classmethod
    def on_opening(cls, names: Iterable[str | Location]) -> "Version":
        """Look only at what takes few requests."""
        files = [*map(located, names)]
        remote = [file for file in files if isinstance(file, RemotePath)][:_MOST_ON_OPENING]
        with suppress(MissingExtraError, ConnectionError):
            return cls.of([*(file for file in files if isinstance(file, Path)), *remote])
        return cls(tuple(remote), None)

    @property
    def is_remote(self) -> bool:
        """Whether any file is at a URL."""
        return any(isinstance(file, RemotePath) for file in self.files)

    def has_changed(self) -> bool:
        """Say whether the files are now others, or are gone."""
        if self.stamp is None or (start := time.monotonic()) < _trusted_until.get(self.stamp, 0):
            return False
        if Version.of(self.files).stamp != self.stamp:
            return True
        if (seconds := time.monotonic() - start) > _SLOW_SECONDS or self.is_remote:
            _trusted_until[self.stamp] = start + _CHECK_HOLDS * seconds
        return False

    def require_same_if_remote(self) -> None:
        """Refuse to read a new file by what was fetched of the old one."""
        if self.is_remote and self.has_changed():
            raise ValueError(
                f"{self.files[0]} has changed since it was opened, or can no longer be reached. "
                "Open it again."
            )


def array_metadata(folder: RemotePath) -> list[RemotePath]:
    """Return the files that describe a Zarr array."""
    return [file for mark in _ARRAY_MARKS if (file := folder / mark).is_file()]


def _facts(file: Location) -> Any:
    if isinstance(file, RemotePath):
        versions = _remote_versions(file)
        return (unsigned(file.url), versions) if versions and all(versions.values()) else None
    if not file.exists():
        return None
    members = sorted(file.resolve().rglob("*")) if file.is_dir() else [file.resolve()]
    return [(str(one), (status := one.stat()).st_size, status.st_mtime_ns) for one in members]


def _remote_versions(file: RemotePath) -> dict[str, str | None]:
    if file.is_on_web and not file.is_file() and (metadata := array_metadata(file)):
        from xsurrogate._io.remote_zarr import array_files

        chunks = array_files(file, _MOST_UNLISTED)
        with ThreadPoolExecutor(REQUESTS_AT_ONCE) as pool:
            found = pool.map(_listed, members := [] if chunks is None else metadata + chunks)
        return {str(one): own.get("", "absent") for one, own in zip(members, found, strict=True)}
    return _listed(file)


def _listed(file: RemotePath) -> dict[str, str | None]:
    try:
        return file.versions()
    except (FileNotFoundError, PermissionError):
        return {}
