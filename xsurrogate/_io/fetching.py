"""Remote files for libraries that want a file: read in ranges, or else copied."""

import io
import threading
from collections.abc import Sequence
from functools import cache, lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from xsurrogate._spatial.own_loop import on_own_loop
from xsurrogate._spatial.remote import Location, RemotePath, size_of

#: Shorter reads, such as those of a file's index, go through a cache of a few such blocks.
_BLOCK_BYTES, _MOST_BLOCKS = 2**15, 32
_copying = threading.Lock()
_copies: dict[tuple[RemotePath, str], Path] = {}


class RangedFile(io.RawIOBase):
    """A remote file that fetches only what is read. Any process can unpickle it."""

    def __init__(self, path: RemotePath, size: int | None = None) -> None:
        self.path, self._size, self._at = path, size_of(path) if size is None else size, 0
        self._block = lru_cache(_MOST_BLOCKS)(lambda at: self._fetch(at, at + _BLOCK_BYTES))
        self._whole: bytes | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return RangedFile, (self.path, self._size)

    def __repr__(self) -> str:
        return str(self.path)

    def readable(self) -> bool:
        """Say that it is."""
        return True

    seekable = readable

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        """Move to a byte."""
        self._at = (0, self._at, self._size)[whence] + offset
        return self._at

    def readinto(self, buffer: Any) -> int:
        """Fill a buffer, as far as the file goes."""
        start, stop = (
            self._at,
            min(self._at + len(view := memoryview(buffer).cast("B")), self._size),
        )
        if stop <= start:
            return 0
        read = self._fetch if stop - start >= _BLOCK_BYTES else self._from_blocks
        view[: stop - start], self._at = read(start, stop), stop
        return stop - start

    def _from_blocks(self, start: int, stop: int) -> bytes:
        first = start - start % _BLOCK_BYTES
        blocks = b"".join(map(self._block, range(first, stop, _BLOCK_BYTES)))
        return blocks[start - first : stop - first]

    def _fetch(self, start: int, stop: int) -> bytes:
        if self._whole is None and start < (stop := min(stop, self._size)):
            with on_own_loop():
                content: bytes = self.path.ask("cat_file", start=start, end=stop)
            # A server that knows no ranges would send it all each time.
            if len(content) != self._size:
                return content
            self._whole = content
        return (self._whole or b"")[start:stop]


def local_copy(file: Location, companions: Sequence[str] = ()) -> Path:
    """Return a file or folder on this machine, with any of its name that have other suffixes.

    Each version is fetched once, and kept until the process ends.
    """
    if isinstance(file, Path):
        return file
    parts = [file, *filter(RemotePath.exists, (file.with_name(file.stem + s) for s in companions))]
    versions = [part.versions() for part in parts]
    key = file, repr(versions)
    with _copying:
        if key not in _copies or None in versions[0].values():
            (folder := Path(_scratch().name, str(len(_copies)))).mkdir(exist_ok=True)
            for part, members in zip(parts, versions, strict=True):
                for member in members:
                    _download(part / member, folder, part.name + member)
            _copies[key] = folder / file.name
        return _copies[key]


def _download(file: RemotePath, folder: Path, name: str) -> None:
    if not (copy := folder / name).resolve().is_relative_to(folder.resolve()):
        raise ValueError(f"{file} has a name that leads out of its folder. Rename it.")
    copy.parent.mkdir(parents=True, exist_ok=True)
    file.ask("get_file", str(copy))


@cache
def _scratch() -> TemporaryDirectory[str]:
    return TemporaryDirectory(prefix="xsurrogate-", ignore_cleanup_errors=True)
