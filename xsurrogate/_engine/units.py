"""The units of work: each map of a stack, or each of its windows or zones."""

import hashlib
import warnings
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import ceil, prod
from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import SurrogateWarning, check_between
from xsurrogate._core.margins import Box, box_cells, box_shape, whole_box
from xsurrogate._core.memory import require_room_for_map
from xsurrogate._core.seeds import Stream
from xsurrogate._io.zones import OUTLINE, ZONE, ZONE_NAME, ZonesLike, Zoning
from xsurrogate._spatial.labels import POLYGONS
from xsurrogate._spatial.stacks import Maps, checked_extent
from xsurrogate._spatial.tiling import Size, Tiling

Index = tuple[int, ...]

#: A method that can do so takes larger maps and zones in pieces of this side.
PIECE_SIDE = 1024
LARGEST_WHOLE = PIECE_SIDE**2

_IN_PIECES = "In test and regress, method='pyramid' reads maps of any size piece by piece"
_TOO_LARGE = f"{_IN_PIECES}. Or test in windows, as with window=32, or coarsen the maps."


@dataclass(frozen=True)
class Units:
    """Whole maps. A unit's index runs along the stack, and then along the tiling."""

    stack: tuple[int, ...]
    tiling: Tiling
    #: The cells of a typical unit: here, a box that holds the valid cells of every map.
    typical: Box

    #: The number of complete cells that a unit needs.
    fewest_valid = 0
    #: Whether the units are those of the tiling, so that a block can hold many side by side.
    are_tiles = True
    are_whole_maps = True

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of units along each axis."""
        return (*self.stack, *self.tiling.counts)

    @property
    def cells(self) -> int:
        """The most cells that one unit works on."""
        return box_cells(self.typical)

    @property
    def count_type(self) -> type:
        """A type of integer that can count the cells of a unit."""
        return np.int32 if self.cells < 2**31 else np.int64

    @property
    def is_single(self) -> bool:
        """Whether there is just one map, whose failure is an error."""
        return all(size == 1 for size in self.stack)

    @property
    def options(self) -> dict[str, Any]:
        """The options that gave these units."""
        return dict.fromkeys(("window", "step", "min_valid"))

    @property
    def family_depth(self) -> int | None:
        """How many axes come before those of one family of tests; None if the stack is one."""
        return None

    @property
    def family_size(self) -> int:
        """The most tests in one family."""
        return prod(self.shape[self.family_depth or 0 :])

    def total(self, seconds: Callable[[int], float]) -> float:
        """Return the cost of all units, from that of one of so many cells."""
        return prod(self.shape) * seconds(self.cells)

    def dims(self, maps: Maps) -> tuple[Hashable, ...]:
        """Return the dimensions of a result."""
        return tuple(maps.stack)

    def coords(self, maps: Maps) -> dict[Hashable, Any]:
        """Return the coordinates of a result."""
        return maps.coords

    def squeezed(self, values: Any) -> Any:
        """Return values of each unit with an axis for each of `dims`, and then any of their own."""
        return values[(slice(None),) * len(self.stack) + (0,) * len(self.tiling.shape) + (...,)]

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
class _Pieces(Units):
    """Several units a map, which are one family of tests."""

    is_single = are_whole_maps = False

    @property
    def family_depth(self) -> int | None:
        return len(self.stack)

    def squeezed(self, values: Any) -> Any:
        return values


@dataclass(frozen=True)
class Windows(_Pieces):
    """The windows of each map. The typical one is in the middle."""

    min_valid: float

    @property
    def fewest_valid(self) -> int:  # type: ignore[override]
        # The small term keeps 0.07 × 100 from rounding up to 8.
        return ceil(self.min_valid * self.tiling.cells - 1e-9)

    @property
    def options(self) -> dict[str, Any]:
        return {"window": self.tiling.window, "step": self.tiling.step, "min_valid": self.min_valid}

    def dims(self, maps: Maps) -> tuple[Hashable, ...]:
        return (*maps.stack, *maps.space.dims)

    def coords(self, maps: Maps) -> dict[Hashable, Any]:
        return maps.coords | self.tiling.coords(maps.space, maps.inputs[0].array)


@dataclass(frozen=True)
class Zones(_Pieces):
    """The zones of each map. An index runs along the stack, and then along the zones.

    The layers of a block are already cut to its one zone, and the maps are NaN outside it.
    The typical zone is the longest, which has every scale that another has.
    """

    zoning: Zoning

    are_tiles = False

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.stack, len(self.zoning.regions))

    @cached_property
    def cells(self) -> int:
        return max(1, *self.sizes)

    @cached_property
    def sizes(self) -> list[int]:
        """The cells in the frame of each zone."""
        return [box_cells(region.frame) for region in self.zoning.regions]

    def total(self, seconds: Callable[[int], float]) -> float:
        return prod(self.stack) * sum(map(seconds, self.sizes))

    @property
    def options(self) -> dict[str, Any]:
        return super().options | {"zones": len(self.zoning.regions)}

    @property
    def digest(self) -> str:
        """What tells a checkpoint whether the zones are the same."""
        digest = hashlib.sha256()
        for region in self.zoning.regions:
            digest.update(repr(region.frame).encode() + np.packbits(region.inside()).tobytes())
        return f"#{digest.hexdigest()[:32]}"

    def dims(self, maps: Maps) -> tuple[Hashable, ...]:
        return (*maps.stack, ZONE)

    def coords(self, maps: Maps) -> dict[Hashable, Any]:
        coords: dict[Hashable, Any] = {ZONE: xr.Variable(ZONE, self.zoning.names)}
        if self.zoning.titles is not None:
            coords[ZONE_NAME] = xr.Variable(ZONE, self.zoning.titles)
        if self.zoning.outlines is not None:
            attrs = {"long_name": "simplified outline of the zone on the map, as WKT"}
            if crs := getattr(maps.space, "crs", None):
                attrs["crs"] = crs.to_wkt()
            outlines, encoding = (
                np.array(self.zoning.outlines, object),
                {POLYGONS: self.zoning.polygons},
            )
            coords[OUTLINE] = xr.Variable(ZONE, outlines, attrs, encoding)
        return maps.coords | coords

    def box(self, index: Index) -> Box:
        return self.zoning.regions[index[-1]].box

    def cut(self, layer: Any, index: Index) -> Any:
        return layer[tuple(index[:-1])]

    def numbers(self, indices: Array) -> tuple[Array, Array]:
        # A zone has the seeds of its clipped map, so the other zones change nothing in it.
        layer, zone = super().numbers(indices)
        return layer, 0 * zone

    def count(self, valid: Array, counts: Sequence[int]) -> Array:
        return np.full(counts, np.count_nonzero(valid))


def split(
    maps: Maps,
    window: Size,
    step: Size,
    min_valid: float,
    zones: ZonesLike = None,
    in_pieces: bool = False,
) -> Units:
    """Return the units of aligned maps. Unless read `in_pieces`, each must fit in memory."""
    if zones is not None and window is not None:
        raise ValueError("window= and zones= are two ways to divide a map. Choose one of them.")
    tiling, stack = Tiling.of(maps.space, window, step), tuple(maps.stack.values())
    check_min_valid(min_valid)
    in_pieces = in_pieces and maps.space.kind != "points"
    if zones is not None:
        return _zones(maps, tiling, zones, in_pieces)
    if window is None and in_pieces and tiling.cells > LARGEST_WHOLE:
        return Units(stack, tiling, whole_box(tiling.shape))
    if window is None:
        return Units(stack, tiling, checked_extent(maps.inputs, _TOO_LARGE))
    require_room_for_map(tiling.cells, "Use a smaller window, or none with method='pyramid'.")
    middle = [(count - 1) // 2 for count in tiling.counts]
    return Windows(stack, tiling, tiling.slices(middle), min_valid)


def _zones(maps: Maps, tiling: Tiling, zones: ZonesLike, in_pieces: bool) -> Zones:
    if ZONE in {*maps.stack, *maps.coords}:
        raise ValueError(
            f"Results use the name {ZONE!r} themselves. Rename it in the input, as in "
            f"da.rename({ZONE}='sample')."
        )
    zoning = Zoning.of(zones, maps.inputs[0], maps.resampling is not None)
    boxes = [region.box for region in zoning.regions]
    largest = int(np.argmax([box_cells(box) for box in boxes]))
    require_room_for_map(
        0 if in_pieces else box_cells(boxes[largest]),
        f"That is the box round the zone {zoning.names.tolist()[largest]!r}. {_IN_PIECES}. Or "
        "coarsen the maps, or part the zone from any far islands with "
        "zones.explode(index_parts=True).",
    )
    if not box_cells(boxes[largest]):
        message = f"No zone lies on the maps ({maps.space}). Check the CRS of both."
        warnings.warn(message, SurrogateWarning, stacklevel=4)
        boxes = [whole_box((1,) * len(tiling.shape))]
    longest = max(boxes, key=lambda box: max(box_shape(box)))
    return Zones(tuple(maps.stack.values()), tiling, longest, zoning)


def check_min_valid(min_valid: float) -> None:
    """Refuse a share of a window that is no share."""
    check_between("min_valid, a share of a window,", min_valid, 0, 1)
