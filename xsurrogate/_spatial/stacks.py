"""Aligning parsed inputs: on the same cells and dates, their stacks broadcast by name."""

import warnings
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xsurrogate._core.checks import SurrogateWarning, check_choice, quoted
from xsurrogate._core.margins import Box, bounding_box, box_cells, whole_box
from xsurrogate._core.memory import require_memory, require_room_for_map
from xsurrogate._spatial.align import on_cells, with_cells_of
from xsurrogate._spatial.curved import is_position
from xsurrogate._spatial.inputs import Input
from xsurrogate._spatial.labels import BAND_NAME, grid_record, storable, with_plain_dates
from xsurrogate._spatial.sampling import at_points, in_degrees, is_scattered, points_among
from xsurrogate._spatial.space import NOWHERE, Grid, Space
from xsurrogate._spatial.stored import describe
from xsurrogate._spatial.times import is_time, on_dates, runs_along_time, time_axis
from xsurrogate._spatial.values import Decoder
from xsurrogate._spatial.warp import check_resampling, refinement

#: One method for all maps, or one for each by its name.
Resampling: TypeAlias = str | Mapping[str, str] | None
#: The name that stands for the maps which have no entry. Those of classes then take the mode.
ANY_OTHER = "*"
_PICK_MAPS = (
    "To test every pair, rename one dimension. From files, pick one map of each, as in band=1."
)
#: An empty cell is only read, copied and counted.
_BYTES_PER_EMPTY_CELL = 32


@dataclass(frozen=True, eq=False)
class Maps:
    """Inputs on the same cells and dates, and how they were put there."""

    inputs: tuple[Input, ...]
    #: The sizes of the dimensions that are not spatial, and the coordinates along them.
    stack: dict[Hashable, int]
    coords: dict[Hashable, Any]
    #: The input whose cells those are.
    reference: Input
    #: The coordinate of each dimension of time.
    times: Mapping[Hashable, xr.DataArray]
    #: The one of those that is pooled or worked along. Time by any other name is paired with it.
    along: Hashable | None = None
    resampling: Resampling = None
    onto: str | None = None
    #: Whether the last input holds weights.
    weighted: bool = False
    #: If the reference lacks a place or a CRS, the first input that has it. All must agree with it.
    anchor: Input | None = None

    @property
    def space(self) -> Space:
        """Where the cells lie."""
        return self.reference.space

    @property
    def decoders(self) -> tuple[Decoder, ...]:
        """The decoder of each input."""
        return tuple(one.decoder for one in self.inputs)

    @property
    def is_lazy(self) -> bool:
        """Whether any input is."""
        return any(one.numbers.chunks is not None for one in self.inputs)

    @property
    def record(self) -> dict[str, Any]:
        """What a result says of its inputs."""
        notes = dict.fromkeys(note for one in self.inputs for note in one.notes)
        return {
            "resampling": self.resampling,
            "onto": self.onto,
            "cell_weights": self.inputs[-1].name if self.weighted else None,
            "understood": "\n".join(notes) or None,
        } | grid_record(self.space)

    def placed(self, one: Input, resample: bool = True) -> Input:
        """Return a further input on these cells and dates."""
        one = _in_utc(_on_times(one, self.times, self.along))
        if self.space is NOWHERE:
            return one
        if isinstance(one.space, Grid) and is_scattered(self.reference):
            one = at_points(one, self.reference)
        method = _method_for(one, self.resampling) if resample else None
        if self.anchor is not None and _adds_to(one.space, self.space):
            one = on_cells(one, self.anchor, method)
        return on_cells(one, self.reference, method)

    def with_inputs(self, inputs: Sequence[Input], **changes: Any) -> "Maps":
        """Return other inputs, which are placed already, if their stacks match."""
        inputs = _without_lone_bands(inputs)
        arrays = [one.numbers for one in inputs]
        try:
            xr.align(*arrays, join="exact", copy=False, exclude=[*self.space.dims, *self.times])
        except ValueError as error:
            raise ValueError(
                f"The maps' stacks do not match: {error}. Select the same labels in both. "
                f"{_PICK_MAPS}"
            ) from None
        stack = {dim: da.sizes[dim] for da in arrays for dim in self.space.stack_dims(da)}
        coords = {k: c for da in reversed(arrays) for k, c in storable(da.coords).items()}
        return replace(
            self, inputs=tuple(inputs), stack=stack, coords=with_plain_dates(coords), **changes
        )

    def require_unused(self, dims: Collection[str]) -> None:
        """Refuse a stack along a dimension that the result will add."""
        for taken in set(dims) & set(self.stack):
            raise ValueError(
                f"Results use the dimension {taken!r} themselves. Rename it in the input, as in "
                f"da.rename({taken}='sample')."
            )


def align(
    inputs: Sequence[Input],
    resampling: Resampling = None,
    onto: str | None = None,
    along: Hashable | None = None,
) -> Maps:
    """Put inputs on the same cells and dates, or refuse them with the reason.

    The cells are those of the first input, unless another is at points or `onto` picks a grid.
    Steps are paired by date, in the order of the first input that has dates. `along` is the
    dimension of time that is pooled or worked along, if that is not the maps' own space.
    """
    resampling = _checked(resampling, onto, inputs)
    inputs = _with_bands_by_name(_without_pixel_places(inputs))
    if any(isinstance(one.space, Grid) and one.space.geographic for one in inputs):
        inputs = [in_degrees(one) if is_scattered(one) else one for one in inputs]
    reference = _coarsest(inputs) if onto else reference_of(inputs)
    if is_scattered(reference) and resampling is not None:
        message = (
            "resampling= has no effect at points, which take the value of their cell. Drop it."
        )
        warnings.warn(message, SurrogateWarning, stacklevel=4)
    if runs_along_time(reference.array, reference.space):
        along = reference.space.dims[0]
    elif reference.space is not NOWHERE:
        _require_places(inputs, reference.space)
    else:
        _require_same_positions(inputs)

    times = _time_coordinates(inputs, along)
    anchor = next((one for one in inputs if _adds_to(one.space, reference.space)), None)
    empty = Maps((), {}, {}, reference, times, along, resampling, onto, anchor=anchor)
    placed = [empty.placed(one) for one in inputs]
    first = placed[0]
    if onto and reference is not inputs[0]:
        # Results, zones and weights take their coordinates from the first input.
        placed[0] = replace(first, array=with_cells_of(reference, first.numbers), parent=first)
    space = _with_shared_crs(reference.space, [one.space for one in inputs])
    placed = [replace(one, space=space) if one.space is reference.space else one for one in placed]
    return empty.with_inputs(placed, reference=replace(reference, space=space))


def _without_pixel_places(inputs: Sequence[Input]) -> list[Input]:
    """Beside a map with a CRS, take the pixel numbers of a plain image for no place at all."""
    if not any(isinstance(one.space, Grid) and one.space.crs for one in inputs):
        return list(inputs)

    def unplaced(one: Input) -> Input:
        grid = one.space
        is_image = isinstance(grid, Grid) and grid.placed and grid.transform.is_identity
        if not (isinstance(grid, Grid) and is_image) or grid.crs or grid.curved or grid.unread:
            return one
        array, numbers = (
            da.drop_vars(grid.dims, errors="ignore") for da in (one.array, one.numbers)
        )
        space = replace(grid, placed=False, geographic=False, centres={})
        return replace(one, array=array, numbers=numbers, space=space, parent=one)

    return [*map(unplaced, inputs)]


def _with_bands_by_name(inputs: Sequence[Input]) -> list[Input]:
    """Put stacks whose bands have the same descriptions in the order of the first."""
    found, first = [], None
    for one in inputs:
        if (names := one.numbers.coords.get(BAND_NAME)) is not None and names.ndim == 1:
            first = names if first is None else first
            own, wanted = names.values.tolist(), first.values.tolist()
            is_shuffled = own != wanted and sorted(own) == sorted({*wanted})
            if is_shuffled and names.dims == first.dims:
                numbers = one.numbers.isel({names.dims[0]: [*map(own.index, wanted)]})
                labels = {k: c.variable for k, c in first.coords.items() if c.dims}
                note = f"The bands of {describe(one.array)} are paired by their descriptions."
                one = replace(one, numbers=numbers.assign_coords(labels)).noting(note)
        found.append(one)
    return found


def reference_of(inputs: Sequence[Input]) -> Input:
    """Return the input whose cells the others go on: points, or else the first with a place."""
    placed = (one for one in inputs if one.space is not NOWHERE)
    return points_among(inputs) or next(placed, inputs[0])


def _checked(resampling: Resampling, onto: str | None, inputs: Sequence[Input]) -> Resampling:
    """Return how to warp each map. With `onto`, averages are the default."""
    check_choice("onto", onto, ("coarsest", None))
    if isinstance(resampling, Mapping):
        movable = [one.name for one in inputs if onto or one is not reference_of(inputs)]
        resampling = {str(name): how for name, how in resampling.items()}
        for name, how in resampling.items():
            check_choice("map in resampling", name, [*filter(None, movable)])
            check_resampling(how)
    elif resampling is not None:
        check_resampling(resampling)
    if onto is None:
        return resampling
    given = {ANY_OTHER: resampling} if isinstance(resampling, str) else resampling or {}
    return {ANY_OTHER: "average", **given}


def _method_for(one: Input, resampling: Resampling) -> str | None:
    if not isinstance(resampling, Mapping):
        return resampling
    usual = resampling.get(ANY_OTHER)
    if usual not in (None, "nearest") and one.decoder.nominal:
        usual = "mode"
    return resampling.get(str(one.name), usual)


def _coarsest(inputs: Sequence[Input]) -> Input:
    placed = [one for one in inputs if one.space is not NOWHERE]
    grids = [one.space for one in placed if isinstance(one.space, Grid)]
    if not grids or len(grids) < len(placed):
        raise ValueError("onto= chooses among the grids of rasters, and not all maps are. Drop it.")
    # Rounding must not move the first map off its own grid.
    sizes = [round(refinement(grid, grids[0]), 4) for grid in grids]
    return placed[sizes.index(max(sizes))]


def _require_places(inputs: Sequence[Input], space: Space) -> None:
    """Refuse a cube whose pixels have no place, each of which would meet every other's."""
    for da in (one.array for one in inputs if one.space is NOWHERE):
        if da.ndim > len(space.dims) and not {*space.dims} <= {*da.dims}:
            raise ValueError(
                f"Cannot tell which of the dimensions {quoted(da.dims)} are spatial. Name them "
                f"{quoted(space.dims)}, as in the other cube."
            )


def _require_same_positions(inputs: Sequence[Input]) -> None:
    """Refuse cubes that are neither rasters nor points, if coordinates put their pixels apart."""
    first, *others = (one.array for one in inputs)
    for name, mine in first.coords.items():
        if mine.ndim and name not in first.dims and any(is_position(mine, axis) for axis in "XY"):
            theirs = (da[name].variable for da in others if name in da.coords)
            if not all(mine.variable.broadcast_equals(one) for one in theirs):
                raise ValueError(f"The cubes differ in {name!r}. Regrid one onto the other first.")


def _adds_to(its: Space, space: Space) -> bool:
    """Say whether a grid has the place or the CRS that another lacks."""
    if not (isinstance(its, Grid) and isinstance(space, Grid) and its.has_place):
        return False
    lacks_crs = space.crs is None and not (space.geographic or space.curved or space.unread)
    return not space.has_place or (lacks_crs and its.crs is not None)


def _time_coordinates(inputs: Sequence[Input], along: Hashable | None) -> dict[Hashable, Any]:
    """Return each dimension of time, from the first input that has labels along it."""
    times: dict[Hashable, xr.DataArray] = {}
    for one in inputs:
        da, renamed = one.array, None if along is None else time_axis(one.array, along)
        stacked = [dim for dim in one.space.stack_dims(da) if is_time(da, dim)]
        for own in (dim for dim in da.dims if dim == renamed or dim in stacked):
            dim = along if own == renamed else own
            if dim not in times or (dim not in times[dim].coords and own in da.coords):
                coordinate = da[own]
                if own != dim:
                    coordinate = coordinate.drop_vars([dim], errors="ignore").rename({own: dim})
                times[dim] = coordinate
    return times


def _on_times(one: Input, times: Mapping[Hashable, xr.DataArray], along: Hashable | None) -> Input:
    own = None if along not in times else time_axis(one.numbers, along)
    for dim, coordinate in times.items():
        has_it = dim in one.numbers.dims or (dim == along and own is not None)
        if has_it and dim not in one.space.dims:
            try:
                one = replace(one, numbers=on_dates(one.numbers, coordinate))
            except ValueError as error:
                if dim == along:
                    raise
                raise ValueError(f"The maps' stacks do not match. {error} {_PICK_MAPS}") from None
    if own not in (None, along):
        return one.noting(
            f"{describe(one.array)} runs along {own!r}, paired by date with {along!r}."
        )
    return one


def _in_utc(one: Input) -> Input:
    """Drop the zones from an input's times, which files cannot hold."""

    def naive(da: xr.DataArray) -> xr.DataArray:
        zoned = [dim for dim, index in da.indexes.items() if getattr(index, "tz", None)]
        return da.assign_coords({dim: da.indexes[dim].tz_convert(None) for dim in zoned})

    return replace(one, array=naive(one.array), numbers=naive(one.numbers))


def _with_shared_crs(space: Space, spaces: Sequence[Space]) -> Space:
    """Give a grid without a CRS that of a map on the same cells."""
    if not isinstance(space, Grid) or space.crs is not None or not space.placed:
        return space
    if space.curved or space.unread:
        return space
    for other in spaces:
        if not isinstance(other, Grid) or other.crs is None or not other.placed:
            continue
        # Longitudes and latitudes may have been resampled from a projected map.
        if other.geographic or not space.geographic:
            return replace(space, crs=other.crs, geographic=other.geographic)
    return space


def _without_lone_bands(inputs: Sequence[Input]) -> list[Input]:
    """Let a lone band broadcast: many readers give every file a band dimension."""
    counts = [one.numbers.sizes.get("band", 0) for one in inputs]
    if "band" in inputs[0].space.dims:
        return list(inputs)
    kept = counts.index(max(counts))
    return [
        replace(one, numbers=one.numbers.isel(band=0, drop=True)) if n == 1 and i != kept else one
        for i, (one, n) in enumerate(zip(inputs, counts, strict=True))
    ]


def broadcast(layer: xr.Variable, stack: dict[Hashable, int], space: Space) -> Any:
    """Return a layer's data as (*stack, *space), without copying it; lazy if it is."""
    missing = [dim for dim in stack if dim not in layer.dims]
    data = layer.set_dims((*missing, *layer.dims)).transpose(*stack, *space.dims).data
    return np.broadcast_to(data, (*stack.values(), *space.shape))


def checked_extent(inputs: Sequence[Input], remedy: str) -> Box:
    """Return a box around the cells that aligned inputs can share, if there is room to work on it.

    Lazy maps are not read, so they count as valid everywhere.
    """
    space = inputs[0].space
    cells, box = prod(space.shape), whole_box(space.shape)
    in_memory = [one for one in inputs if one.numbers.chunks is None]
    if in_memory and space.kind != "points":
        require_memory(_BYTES_PER_EMPTY_CELL * cells, f"Working on {cells:,} cells at once", remedy)
        shared = np.ones(space.shape, bool)
        for one in in_memory:
            shared &= one.decoder.valid(one.numbers.values).reshape(-1, *space.shape).any(axis=0)
        box = bounding_box(shared)
    require_room_for_map(box_cells(box), remedy)
    return box
