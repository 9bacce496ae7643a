"""How the box around a unit's valid cells is cut into nested blocks."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from math import prod

import numpy as np

from xsurrogate._core.arrays import Array

#: With up to this many cells, 16 leaves come nearer than 64 to holding 16 cells each.
_FEW_CELLS = 362
#: The models are worked out on leaves of this many cells a side.
MODEL_CELLS = 4
#: The standard deviation of the positions of those cells, as a share of that side.
_SPREAD = float(np.std(np.arange(MODEL_CELLS)) / MODEL_CELLS)


@dataclass(frozen=True)
class Layout:
    """A box that is cut in four `depth` times: the first `oblong` times in a row, then in squares.

    `oblong` is negative for a tall box, whose first cuts are in a column.
    """

    depth: int
    oblong: int = 0

    @staticmethod
    def choose(extents: Array, cells: Array) -> Iterator[tuple["Layout", Array]]:
        """Yield layouts that keep blocks nearly square, each with the boxes that take it."""
        depth = np.where(cells > _FEW_CELLS, 3, 2)
        oblong = np.clip(np.round(np.log2(extents[:, 1] / extents[:, 0]) / 2), -depth, depth)
        for kind in sorted({*zip(depth.tolist(), oblong.astype(int).tolist(), strict=True)}):
            yield _layout(*kind), np.flatnonzero((depth == kind[0]) & (oblong == kind[1]))

    @cache  # noqa: B019 (there are only a dozen layouts)
    def grid(self, level: int) -> Array:
        """Return the number of the block in each row and column of a level; 0 is the whole box."""
        strip = (1, 4) if self.oblong > 0 else (4, 1)
        cuts = [strip if i < abs(self.oblong) else (2, 2) for i in range(level)]
        numbers = (4**level // 3 + np.arange(4**level)).reshape([n for cut in cuts for n in cut])
        by_axis = numbers.transpose([*range(0, 2 * level, 2), *range(1, 2 * level, 2)])
        return by_axis.reshape(prod(rows for rows, _ in cuts), -1)

    @cached_property
    def leaves(self) -> Array:
        """The grid of the blocks that each give one fine term."""
        return self.grid(self.depth)

    @cached_property
    def quarters(self) -> Array:
        """The grid of the leaves' quarters, numbered from 0. Moments are accumulated in these."""
        grid = self.grid(self.depth + 1)
        return grid - grid.min()

    @cached_property
    def places(self) -> Array:
        """Each block's centre, and the spread of positions in a leaf, as shares of the box."""
        places = np.empty((self.leaves.max() + 1, 4))
        for grid in map(self.grid, range(self.depth + 1)):
            centres = (np.moveaxis(np.indices(grid.shape), 0, -1) + 0.5) / grid.shape
            places[grid, :2], places[grid, 2:] = centres, np.divide(_SPREAD, grid.shape)
        return places

    def edges(self, extents: Array, axis: int) -> Array:
        """Return the first cell of each quarter along an axis, and the end, for each box."""
        count = self.quarters.shape[axis]
        return np.ceil(np.outer(extents[:, axis], np.arange(count + 1)) / count - 0.5).astype(int)


#: One instance for each layout, so that its cached grids are reused.
_layout = cache(Layout)
