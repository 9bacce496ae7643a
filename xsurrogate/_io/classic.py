"""The length that a netCDF-3 file should have. The library reads what is cut off as zeros."""

from math import prod
from pathlib import Path
from typing import BinaryIO

SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
#: The bytes of a value, by the number of its type.
_SIZES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), 1))


def require_whole(path: Path, name: str) -> None:
    """Refuse a netCDF-3 file that ends before its data do. Any other file passes."""
    with path.open("rb") as stream:
        if (signature := stream.read(4)) not in SIGNATURES:
            return
        try:
            needed = _Header(stream, signature[3]).end_of_data()
        except (EOFError, LookupError, OverflowError, OSError, ValueError):
            raise ValueError(f"{name} is damaged or cut short. Fetch it again.") from None
    require_length(name, path.stat().st_size, needed)


def require_length(name: str, size: int, needed: int) -> None:
    """Refuse a file that is shorter than its header says."""
    if size < needed:
        raise ValueError(
            f"{name} is damaged or cut short: it has {size:,} of {needed:,} bytes. Fetch it again."
        )


class _Header:
    """A reader of the header, field by field."""

    def __init__(self, stream: BinaryIO, version: int) -> None:
        self.stream = stream
        self.count_bytes = 8 if version == 5 else 4
        self.offset_bytes = 4 if version == 1 else 8

    def end_of_data(self) -> int:
        records = self._count()
        # A file that was streamed does not say how many records it has.
        records *= records != 256**self.count_bytes - 1
        lengths = [self._dimension() for _ in self._list()]
        self._skip_attributes()
        variables = [self._variable(lengths) for _ in self._list()]
        slabs = [size for _, size, recorded in variables if recorded]
        stride = slabs[0] if len(slabs) == 1 else sum(size + -size % 4 for size in slabs)
        ends = (
            start + size + recorded * (records - 1) * stride
            for start, size, recorded in variables
            if records or not recorded
        )
        return max(ends, default=0)

    def _dimension(self) -> int:
        self._skip(self._count())
        return self._count()

    def _variable(self, lengths: list[int]) -> tuple[int, int, bool]:
        """Return its start, its bytes (in one record, if it has records), and whether it has."""
        self._skip(self._count())
        shape = [lengths[self._count()] for _ in range(self._count())]
        self._skip_attributes()
        size = _SIZES[self._number(4)] * prod(filter(None, shape))
        self._count()
        return self._number(self.offset_bytes), size, 0 in shape

    def _skip_attributes(self) -> None:
        for _ in self._list():
            self._skip(self._count())
            self._skip(_SIZES[self._number(4)] * self._count())

    def _list(self) -> range:
        self._number(4)
        return range(self._count())

    def _skip(self, size: int) -> None:
        self.stream.seek(size + -size % 4, 1)

    def _count(self) -> int:
        return self._number(self.count_bytes)

    def _number(self, size: int) -> int:
        if len(field := self.stream.read(size)) < size:
            raise EOFError
        return int.from_bytes(field, "big")
