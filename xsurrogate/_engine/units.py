"""The units of work: each map of a stack, or each of its windows."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil, prod
from typing import Any

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import check_between
from xsurrogate._core.margins import Box, box_cells
from xsurrogate._core.memory import require_room_for_map
from xsurrogate._core.seeds import Stream
from xsurrogate._spatial.stacks import Maps, checked_extent
from xsurrogate._spatial.tiling import Size, Tiling

Index = tuple[int, ...]

_TOO_LARGE = "Test in windows, as with window=32, or coarsen the maps."


@dataclass(frozen=True)
class Units:
    """Whole maps. A unit's index runs along the stack, and then along the tiling."""

    stack: tuple[int, ...]
    tiling: Tiling
    #: The cells of a typical unit: here, a box that holds the valid cells of every map.
    typical: Box

    #: The number of complete cells that a unit needs.
    fewest_valid = 0

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of units along each axis."""
        return (*self.stack, *self.tiling.counts)

    @property
    def cells(self) -> int:
        """The most cells that one unit works on."""
        return box_cells(self.typical)

    @property
    def is_single(self) -> bool:
        """Whether there is just one map, whose failure is an error."""
        return all(size == 1 for size in self.stack)

    @property
    def options(self) -> dict[str, Any]:
        """The options that gave these units."""
        return dict.fromkeys(("window", "step", "min_valid"))

    def box(self, index: Index) -> Box:
        """Return the cells of a unit, within its map."""
        return self.tiling.slices(index[len(self.stack) :])

    def cut(self, layer: Any, index: Index) -> Any:
        """Return the numbers of a unit from a (*stack, *space) layer."""
        return layer[(*index[: len(self.stack)], *self.box(index))]

    def numbers(self, indices: Array) -> tuple[Array, Array]:
        """Return the number of the map, and of the window within it, for rows of indices."""
        flat = np.ravel_multi_index(tuple(indices.T), self.shape)
        return np.divmod(flat, prod(self.shape[len(self.stack) :]))

    def stream(self, seed: int, index: Index) -> Stream:
        """Return the seeds of a unit."""
        layer, window = self.numbers(np.array(index))
        return Stream(seed, int(layer), int(window))

    def count(self, valid: Array, counts: Sequence[int]) -> Array:
        """Count the valid cells of the first units of a map at once, so empty ones cost nothing."""
        for axis, count in reversed(list(enumerate(counts))):
            starts = np.arange(count) * self.tiling.step[axis]
            stops = np.minimum(starts + self.tiling.window[axis], valid.shape[axis])
            running = np.insert(valid.cumsum(axis, np.int32), 0, 0, axis)
            valid = running.take(stops, axis) - running.take(starts, axis)
        return valid


@dataclass(frozen=True)
class Windows(Units):
    """The windows of each map. The typical one is in the middle."""

    min_valid: float

    is_single = False

    @property
    def fewest_valid(self) -> int:  # type: ignore[override]
        # The small term keeps 0.07 × 100 from rounding up to 8.
        return ceil(self.min_valid * self.tiling.cells - 1e-9)

    @property
    def options(self) -> dict[str, Any]:
        return {"window": self.tiling.window, "step": self.tiling.step, "min_valid": self.min_valid}


def split(maps: Maps, window: Size, step: Size, min_valid: float) -> Units:
    """Return the units of aligned maps, refusing any that is too large to work on."""
    tiling, stack = Tiling.of(maps.space, window, step), tuple(maps.stack.values())
    check_min_valid(min_valid)
    if window is None:
        return Units(stack, tiling, checked_extent(maps.inputs, _TOO_LARGE))
    require_room_for_map(tiling.cells, _TOO_LARGE)
    middle = [(count - 1) // 2 for count in tiling.counts]
    return Windows(stack, tiling, tiling.slices(middle), min_valid)


def check_min_valid(min_valid: float) -> None:
    """Refuse a share of a window that is no share."""
    check_between("min_valid, a share of a window,", min_valid, 0, 1)
