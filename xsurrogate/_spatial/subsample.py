"""A fixed sample of an array's values, against which its attributes are checked.

Which cells are taken depends on the shape alone, so lazy and loaded arrays are read alike.
"""

from collections.abc import Iterator
from itertools import product
from math import ceil, prod
from typing import Any

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.margins import Box

#: An array of up to this many cells is read whole, and thinned to the second number.
_READ_WHOLE, _KEPT = 2**22, 2**20
#: Of a larger one, square tiles are read: 4 by 4, and then 9 by 9 if those are nearly uniform.
_TILE, _TILES_A_SIDE, _ENOUGH_CELLS = 256, (4, 9), 2**10
_SHORT_AXIS = 32


def sample_of(data: Any) -> Array:
    """Return values from all over anything that has a shape and can be sliced."""
    if prod(data.shape) <= _READ_WHOLE:
        return _read(data, [tuple(slice(0, size) for size in data.shape)])
    values = np.empty(0, data.dtype)
    for count in _TILES_A_SIDE:
        values = np.append(values, _read(data, [*_tiles(data.shape, count)]))
        finite = values[np.isfinite(values)]
        if finite.size and np.count_nonzero(finite != np.median(finite)) >= _ENOUGH_CELLS:
            break
    return values


def middle_of(data: Any) -> Array:
    """Return the values of one tile, for a first look that often settles the matter."""
    return _read(data, [[*_tiles(data.shape, 3)][4]])


def thinned(data: Any, cells: int = _KEPT) -> Any:
    """Return about so many cells, evenly spread. Short axes stay whole."""
    long = [size > _SHORT_AXIS for size in data.shape]
    step = ceil((data.size / cells) ** (1 / max(sum(long), 1))) or 1
    return data[tuple(slice(None, None, step if thin else 1) for thin in long)]


def _tiles(shape: tuple[int, ...], count: int) -> Iterator[Box]:
    """Yield tiles from edge to edge of the two longest axes, each in another layer of the rest."""
    longest = sorted(np.argsort(shape, kind="stable")[-2:].tolist())
    for i, steps in enumerate(product(range(count), repeat=2)):
        shares = dict(zip(longest, np.divide(steps, count - 1), strict=False))
        box = []
        for axis, size in enumerate(shape):
            side = min(_TILE, size) if axis in shares else 1
            start = round((size - side) * shares.get(axis, i / (count**2 - 1)))
            box.append(slice(start, start + side))
        yield tuple(box)


def _read(data: Any, boxes: list[Box]) -> Array:
    parts = [thinned(data[box]) for box in boxes]
    if hasattr(data, "dask"):
        import dask

        parts = dask.compute(*parts)
    return np.concatenate([np.ravel(np.asarray(part)) for part in parts])
