"""A Zarr store at a URL. Zarr's own would spoil a signed URL, and not ask a busy server again."""

import asyncio
import zipfile
from collections.abc import AsyncIterator, Iterable
from functools import cached_property
from itertools import product
from typing import Any

import zarr
from zarr.abc.store import OffsetByteRequest, RangeByteRequest, Store

from xsurrogate._io.fetching import RangedFile
from xsurrogate._spatial.remote import RemotePath

_METADATA = ("zarr.json", ".zarray", ".zattrs", ".zgroup", ".zmetadata")


class RemoteStore(Store):
    """A folder or a zip file, for reading."""

    supports_writes = supports_deletes = False
    supports_listing = True

    def __init__(self, root: RemotePath, is_unlisted: bool) -> None:
        super().__init__(read_only=True)
        self.root, self.is_unlisted = root, is_unlisted

    def __eq__(self, other: object) -> bool:
        return isinstance(other, RemoteStore) and other.root == self.root

    def __reduce__(self) -> tuple[Any, ...]:
        return RemoteStore, (self.root, self.is_unlisted)

    def __repr__(self) -> str:
        return str(self.root)

    @property
    def is_zipped(self) -> bool:
        """Whether it is one file."""
        return self.root.suffix.lower() == ".zip"

    @cached_property
    def _folder(self) -> Any:
        return zipfile.Path(zipfile.ZipFile(RangedFile(self.root))) if self.is_zipped else self.root

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        """Return the bytes of a key, or None if there is no such."""
        try:
            content = await asyncio.to_thread(self._read, self._folder / key, _span(byte_range))
        except FileNotFoundError:
            return None
        except PermissionError:
            # A bucket that may not be listed refuses what it lacks. But a chunk that is only
            # withheld must not be taken for an empty one.
            if self.is_unlisted and key.endswith(_METADATA):
                return None
            raise
        return prototype.buffer.from_bytes(content)

    def _read(self, file: Any, span: slice) -> bytes:
        if self.is_zipped or span == slice(None):
            return bytes(file.read_bytes()[span])
        return bytes(file.read_bytes(*span.indices(span.stop or file.info()["size"])[:2]))

    async def get_partial_values(self, prototype: Any, key_ranges: Iterable[Any]) -> list[Any]:
        """Return parts of several keys."""
        return await asyncio.gather(*(self.get(key, prototype, span) for key, span in key_ranges))

    async def exists(self, key: str) -> bool:
        """Say whether there is such a key."""
        return bool(await asyncio.to_thread((self._folder / key).is_file))

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        """Yield the names in a group."""
        folder = self._folder / prefix if prefix else self._folder
        for name in await asyncio.to_thread(lambda: {one.name for one in folder.iterdir()}):
            yield name

    def _unused(self, *_: Any) -> Any:
        raise NotImplementedError("This store is only for reading arrays.")

    list = list_prefix = set = set_partial_values = delete = _unused  # type: ignore[assignment]
    supports_partial_writes = False


def array_files(folder: RemotePath, most: int) -> list[RemotePath] | None:
    """Name the chunks that an array can have, for a server that lists nothing; None if too many."""
    array: Any = zarr.open_array(RemoteStore(folder, is_unlisted=True), mode="r")
    sides = array.shards or array.chunks
    counts = [-(-size // side) for size, side in zip(array.shape, sides, strict=True)]
    if array.nchunks > most and not array.shards:
        return None
    return [folder / array.metadata.encode_chunk_key(at) for at in product(*map(range, counts))]


def _span(request: Any) -> slice:
    if isinstance(request, RangeByteRequest):
        return slice(request.start, request.end)
    if isinstance(request, OffsetByteRequest):
        return slice(request.offset, None)
    return slice(None if request is None else -request.suffix, None)
