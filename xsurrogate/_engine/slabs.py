"""Turning a cube in chunks of any shape into strips of rows, each with all its time steps.

A slab is the rows of one chunk, across the whole map and through all steps. Each chunk is read
once. If the slabs are too large for memory, as with one chunk a date, their chunks wait in a
temporary file. So tasks grow with chunks plus strips, and memory with neither.
"""

import tempfile
import threading
import weakref
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate, pairwise
from math import prod
from typing import Any
from uuid import uuid4

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._engine.cluster import active_client, as_dask

#: The largest slab that is held in memory. Each thread may have one or two under way.
_SLAB_BYTES = 2**27
_SPLIT_AT_ONCE = 8

_files: "weakref.WeakValueDictionary[str, _SpillFile]" = weakref.WeakValueDictionary()
_opening = threading.Lock()


class _SpillFile:
    """A file without a name, which is gone with its last chunk, or with the process."""

    def __init__(self) -> None:
        self._file, self._lock = tempfile.TemporaryFile(), threading.Lock()  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def append(self, values: Array) -> int:
        with self._lock:
            try:
                start = self._file.seek(0, 2)
                self._file.write(values.reshape(-1).view(np.uint8).data)
                self._file.flush()
            except OSError as error:
                raise ValueError(
                    f"The cube's chunks do not fit in {tempfile.gettempdir()}: {error.strerror}. "
                    "Set TMPDIR to a folder with more room, or open it in chunks of fewer rows."
                ) from None
        return start

    def read_into(self, values: Array, start: int) -> Array:
        with self._lock:
            self._file.seek(start)
            self._file.readinto(values.reshape(-1).view(np.uint8).data)
        return values


class _Spilled:
    """A (step, rows, columns) chunk that waits on disk, from which rows can be read."""

    def __init__(self, chunk: Array, name: str) -> None:
        with _opening:
            self._file = _files.get(name) or _files.setdefault(name, _SpillFile())
        self.shape, self.dtype = chunk.shape, chunk.dtype
        self._start = self._file.append(np.ascontiguousarray(chunk.swapaxes(0, 1)))

    def __getitem__(self, where: tuple[slice, slice]) -> Array:
        (steps, _, width), rows = self.shape, range(self.shape[1])[where[1]]
        values = np.empty((len(rows), steps, width), self.dtype)
        start = self._start + rows.start * steps * width * self.dtype.itemsize
        return self._file.read_into(values, start).swapaxes(0, 1)

    def __reduce__(self) -> tuple[Any, ...]:
        # Another process cannot see the file.
        return np.asarray, (self[:, :],)


@dataclass(frozen=True, eq=False)
class Slab:
    """The chunks of a slab, by step and then by column, and the sizes along those."""

    chunks: Sequence[Any]
    steps: tuple[int, ...]
    columns: tuple[int, ...]

    def copy_rows(self, rows: slice, into: Array) -> None:
        """Fill a (step, rows, columns) array."""
        chunks, columns = iter(self.chunks), _spans(self.columns)
        for steps in _spans(self.steps):
            for span in columns:
                into[steps, :, span] = next(chunks)[:, rows]


class Slabs:
    """The tasks that gather the slabs of a (layer, step, rows, columns) cube."""

    def __init__(self, cube: Any, at_once: bool) -> None:
        is_lazy = not isinstance(cube, np.ndarray)
        cube = as_dask(cube, at_once).rechunk({0: 1}, method="tasks")
        row_bytes = prod(cube.shape[1::2]) * cube.dtype.itemsize
        size = max(cube.chunks[2]) * row_bytes
        self._spills = is_lazy and too_large_to_hold(size)
        if size > _SLAB_BYTES and active_client() is not None:
            # Workers need slabs that they can share out.
            cube = _with_fewer_rows(cube, max(_SLAB_BYTES // row_bytes, 1))
        self.cube, self._name = cube, f"slab-{uuid4().hex}"
        self._edges = np.cumsum([0, *cube.chunks[2]])

    def needed(
        self, layer: int, rows: slice, tasks: dict[Any, Any]
    ) -> tuple[list[Any], list[slice]]:
        """Add the tasks of the slabs that hold some rows. Return their keys and row spans."""
        (_, steps, _, columns), keys, parts = self.cube.chunks, [], []
        first = int(np.searchsorted(self._edges, rows.start, "right")) - 1
        for slab in range(first, int(np.searchsorted(self._edges, rows.stop))):
            top, bottom = self._edges[slab : slab + 2].tolist()
            keys.append(key := (self._name, layer, slab))
            parts.append(slice(max(rows.start, top) - top, min(rows.stop, bottom) - top))
            if key in tasks:
                continue
            kept = []
            for step, column in np.ndindex(len(steps), len(columns)):
                place, file = (layer, step, slab, column), str(key) if self._spills else None
                kept.append((f"keep-{self._name}", *place))
                tasks[kept[-1]] = (partial(_kept, file), (self.cube.name, *place))
            tasks[key] = (partial(Slab, steps=steps, columns=columns), kept)
        return keys, parts


def _with_fewer_rows(cube: Any, rows: int) -> Any:
    """Trade rows for steps in a few rounds. In one, tasks would grow with the steps squared."""
    height, row_bytes = max(cube.chunks[2]), max(cube.chunks[3]) * cube.dtype.itemsize
    while True:
        steps = max(_SLAB_BYTES // (height * row_bytes), max(cube.chunks[1]))
        cube = cube.rechunk({1: steps, 2: height}, method="tasks", threshold=10**9)
        if height <= rows:
            return cube
        height = max(-(-height // _SPLIT_AT_ONCE), rows)


def spill(values: Array, file: str | None) -> Any:
    """Keep a 3-D array in the temporary file of this name, if any. ``[:, rows]`` reads it."""
    return _Spilled(values, file) if file and values.size else values


def too_large_to_hold(size: int) -> bool:
    """Say whether so many bytes should spill to disk. A cluster spills by itself."""
    return size > _SLAB_BYTES and active_client() is None


def strip_of(parts: Sequence[slice], *slabs: Slab) -> Array:
    """Return some rows of each slab, joined as (rows, columns, step)."""
    heights, first = [part.stop - part.start for part in parts], slabs[0]
    strip = np.empty((sum(first.steps), sum(heights), sum(first.columns)), first.chunks[0].dtype)
    for slab, part, span in zip(slabs, parts, _spans(heights), strict=True):
        slab.copy_rows(part, strip[:, span])
    return np.ascontiguousarray(np.moveaxis(strip, 0, -1))


def _kept(file: str | None, chunk: Any) -> Any:
    return spill(np.asarray(chunk)[0], file)


def _spans(sizes: Sequence[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]
