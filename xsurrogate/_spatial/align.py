"""Putting a second map on the first one's cells, or saying why it is not there."""

import warnings
from collections.abc import Hashable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import SurrogateWarning
from xsurrogate._spatial.crs import same_crs
from xsurrogate._spatial.curved import same_places, sample_lines
from xsurrogate._spatial.georeference import coordinate_rounding, numeric
from xsurrogate._spatial.inputs import Input
from xsurrogate._spatial.space import NOWHERE, Grid, Line, Sites, Space
from xsurrogate._spatial.stored import describe
from xsurrogate._spatial.values import Decoder
from xsurrogate._spatial.warp import SAME_CELL, refinement, warp

#: Resampling sums dozens of terms, so even a constant map comes out uneven by this share.
_WARP_ERROR = 1e-14
#: Grids nearer in size than this count as of one resolution.
_UPSAMPLED = 1.5


def on_cells(other: Input, reference: Input, resampling: str | None = None) -> Input:
    """Return an input with its numbers on the cells of `reference`.

    Those have coordinates only along their stack. Reversed and transposed axes are put right.
    Any other difference is refused, unless `resampling` names the method of a warp.
    """
    its, space, numbers = other.space, reference.space, other.numbers
    if its is NOWHERE:
        for dim in (dim for dim in space.dims if dim in numbers.dims):
            numbers = _along_axis(dim, numbers, reference.array)
        if not {*space.dims} <= {*numbers.dims}:
            return replace(other, numbers=numbers.drop_vars(space.dims, errors="ignore"))
        its, numbers = space, numbers.transpose(..., *space.dims)
    data = numbers.data
    if its is not space:
        _check_comparable(other, reference)
        rounding = max(_rounding(other), _rounding(reference))
        flips = (
            _curved_flips(its, space) if _are_curved(its, space) else _flips(its, space, rounding)
        )
        if flips is not None and _inner_cells_agree(other, flips, reference, rounding):
            data = numbers.isel({dim: slice(None, None, -1) for dim in flips}).data
        elif resampling is not None and isinstance(its, Grid) and isinstance(space, Grid):
            data = warp(data, other.decoder, its, space, resampling)
            _warn_if_upsampled(numbers, refinement(its, space))
            warped = Decoder((), other.decoder.nominal, _WARP_ERROR)
            other = replace(other, decoder=warped, parent=other)
        else:
            raise ValueError(_mismatch(space, its, rounding))
        other = other.noting(*_assumptions(other, reference))
    stack = its.stack_dims(numbers)
    coords = {k: c.variable for k, c in numbers.coords.items() if c.dims and {*c.dims} <= {*stack}}
    numbers = xr.DataArray(data, coords, (*stack, *space.dims), numbers.name)
    return replace(other, space=space, numbers=numbers)


def with_cells_of(target: Input, values: xr.DataArray) -> xr.DataArray:
    """Give values on the dimensions of a map that map's coordinates and CRS."""
    spatial = {*target.space.dims}
    coords = {
        k: c.variable
        for k, c in target.array.coords.items()
        if {*c.dims} <= spatial and k not in values.coords
    }
    placed = values.drop_attrs(deep=False).assign_coords(coords)
    if mapping := (target.array.encoding | target.array.attrs).get("grid_mapping"):
        placed.encoding["grid_mapping"] = mapping
    return placed


def _along_axis(dim: Hashable, da: xr.DataArray, like: xr.DataArray) -> xr.DataArray:
    """Return an array in a map's order along one axis, which it may run down backwards."""
    if da.sizes[dim] == like.sizes[dim]:
        if dim not in da.coords or dim not in like.coords or da[dim].variable.equals(like[dim]):
            return da
        if da[dim].dtype.kind in "iuf" and like[dim].dtype.kind in "iuf":
            its, wanted = (numeric(array[dim].values, dim) for array in (da, like))
            tolerance = SAME_CELL * np.ptp(wanted) / len(wanted)
            for order in (slice(None), slice(None, None, -1)):
                if np.abs(its[order] - wanted).max() <= tolerance:
                    return da.isel({dim: order})
    raise ValueError(
        f"{describe(da)} and the map differ along {dim!r}. Make it from the map's own "
        f"coordinate, as in np.cos(np.radians(da[{dim!r}]))."
    )


def _check_comparable(other: Input, reference: Input) -> None:
    """Refuse grids whose coordinates say nothing of each other, and warn of a CRS left behind."""
    its, space = other.space, reference.space
    if not (isinstance(its, Grid) and isinstance(space, Grid)):
        return
    for one, grid, beside in ((other, its, space), (reference, space, its)):
        is_known = (
            beside.crs or beside.curved or beside.unread or (beside.placed and not grid.placed)
        )
        if grid.unread and grid.unread != beside.unread and is_known:
            consequence = "the maps cannot be shown to lie on one grid"
            raise grid.unread.refusal(describe(one.array), consequence)
    lengths = {its.unit_length, space.unit_length} - {None}
    if len(lengths) > 1 and its.crs is None and space.crs is None:
        raise ValueError(
            "One map's coordinates are in kilometres and the other's in metres, and neither has "
            "a CRS. Give them one unit, or their CRS."
        )
    for one, grid in ((other, its), (reference, space)):
        name = one.array.attrs.get("grid_mapping")
        if grid.crs is None and not grid.unread and name and name not in one.array.coords:
            warnings.warn(
                f"{describe(one.array)} has left its CRS behind in the variable {name!r}, so the "
                "CRSs were not compared. Open it with decode_coords='all'.",
                SurrogateWarning,
                stacklevel=2,
            )


def _assumptions(other: Input, reference: Input) -> Iterator[str]:
    """Yield what was taken for granted in pairing two maps."""
    for one, beside in ((reference, other.space), (other, reference.space)):
        space, name = one.space, describe(one.array)
        if isinstance(space, Grid) and not space.has_place:
            yield f"{name} has no coordinates, so its cells are paired by their position."
        elif (
            isinstance(space, Grid) and space.placed and not space.centres and not space.is_rotated
        ):
            yield f"{name} has a transform but no coordinates, and is taken to be uncut."
        elif isinstance(space, Grid | Sites) and space.crs is None and getattr(beside, "crs", None):
            if isinstance(space, Grid) and (space.geographic or space.curved):
                yield f"{name} has no CRS. Its longitudes and latitudes are taken as they are."
            else:
                yield f"{name} has no CRS, and is taken to share that of the other map."


def _are_curved(its: Space, space: Space) -> bool:
    """Say whether only two-dimensional coordinates can tell if two grids are one."""
    if not (isinstance(its, Grid) and isinstance(space, Grid)):
        return False
    return any(
        one.curved and (two.curved or (two.placed and not one.placed))
        for one, two in ((its, space), (space, its))
    )


def _curved_flips(its: Any, space: Any) -> list[Hashable]:
    lines = sample_lines(space.shape)
    mine = _places(space, *lines)
    share = SAME_CELL * len(lines[0]) / space.shape[0]
    for axes in [(), (0,), (1,), (0, 1)] if its.shape == space.shape else []:
        turned = [its.shape[i] - 1 - line if i in axes else line for i, line in enumerate(lines)]
        if same_places(mine, _places(its, *turned), share):
            return [its.dims[axis] for axis in axes]
    raise ValueError(
        "The maps are not on one grid: two-dimensional coordinates put their cells in different "
        "places. Such maps cannot be resampled here. Regrid one onto the other first, as with "
        "cdo remapbil or xESMF."
    )


def _places(grid: Grid, rows: Array, columns: Array) -> Array:
    """Return the longitude and latitude of cells; their x and y if there is no telling."""
    if grid.curved is not None:
        return grid.curved.at(rows, columns)
    mesh: Any = np.meshgrid(columns + 0.5, rows + 0.5)
    xy = grid.transform * mesh
    if grid.crs is not None and grid.crs.is_projected:
        from pyproj import Transformer

        xy = Transformer.from_crs(grid.crs, "EPSG:4326", always_xy=True).transform(*xy)
    return np.stack(xy, axis=-1)


def _warn_if_upsampled(other: xr.DataArray, factor: float) -> None:
    if (factor := round(factor, 1)) >= _UPSAMPLED:
        warnings.warn(
            f"{describe(other)} is enlarged {factor:g} times by resampling onto the "
            "first map's finer grid. That adds cells but no detail, and if the other map was "
            "enlarged too, p-values are too small. Put the coarser map first or pass "
            f"onto='coarsest', and divide any window by {factor:g}.",
            SurrogateWarning,
            stacklevel=2,
        )


def _rounding(one: Input) -> float:
    return max(map(coordinate_rounding, _centres(one).values()), default=0.0)


def _centres(one: Input) -> dict[Hashable, Array]:
    if isinstance(one.space, Grid):
        return dict(one.space.centres)
    return {dim: one.array[dim].values for dim in one.space.dims if dim in one.array.coords}


def _flips(its: Space, space: Space, rounding: float) -> list[Hashable] | None:
    """Return the dimensions to reverse so that `its` becomes `space`; None if none will do."""
    if its.shape != space.shape or type(its) is not type(space):
        return None
    crs, other_crs = getattr(space, "crs", None), getattr(its, "crs", None)
    if crs is not None and other_crs is not None and not same_crs(crs, other_crs):
        return None
    if isinstance(its, Grid) and isinstance(space, Grid) and not (its.placed and space.placed):
        return []
    mine, cell = _landmarks(space)
    theirs, other_cell = _landmarks(its)
    if isinstance(its, Grid) and isinstance(space, Grid) and (its.geographic or space.geographic):
        theirs[..., 0] -= _whole_turns(theirs[..., 0], mine[..., 0])
    if abs(cell - other_cell) > SAME_CELL * cell + rounding:
        return None
    for axes in [(), (0,), (1,), (0, 1)][: 2 * len(space.dims)]:
        if np.abs(np.flip(theirs, axes) - mine).max() <= SAME_CELL * cell + rounding:
            return [its.dims[axis] for axis in axes]
    return None


def _whole_turns(longitudes: Array, others: Array) -> float:
    """Return the multiple of 360° between two runs of longitudes."""
    return 360.0 * round(float(longitudes.mean() - others.mean()) / 360)


def _inner_cells_agree(
    other: Input, flips: list[Hashable], reference: Input, rounding: float
) -> bool:
    """Compare every row and column, since slightly uneven rasters can share their corners."""
    its, space = other.space, reference.space
    if not isinstance(space, Grid) or space.is_rotated:
        return True
    if _are_curved(its, space) or getattr(its, "is_rotated", False):
        return True
    their_centres, centres = _centres(other), _centres(reference)
    steps = (space.transform.e, space.transform.a)
    for their_dim, dim, step in zip(its.dims, space.dims, steps, strict=True):
        if their_dim not in their_centres or dim not in centres:
            continue
        theirs = numeric(their_centres[their_dim])[:: -1 if their_dim in flips else 1]
        mine = numeric(centres[dim])
        if dim == space.dims[1] and (space.geographic or getattr(its, "geographic", False)):
            theirs = theirs - _whole_turns(theirs, mine)
        if 2 * rounding >= abs(step):
            # Here the tolerance for rounding exceeds a cell, so compare the values exactly.
            if (theirs.astype(np.float32) != mine.astype(np.float32)).any():
                return False
        elif np.abs(theirs - mine).max() > SAME_CELL * abs(step) + rounding:
            return False
    return True


def _landmarks(space: Space) -> tuple[Array, float]:
    """Return positions that fix all of a space's cells, and the size of a cell."""
    if isinstance(space, Grid):
        a, b, c, d, e, f = space.transform[:6]
        rows, columns = np.ix_(*([0.5, size - 0.5] for size in space.shape))
        corners = np.stack([a * columns + b * rows + c, d * columns + e * rows + f], axis=-1)
        return corners, float(min(np.hypot(a, d), np.hypot(b, e)))
    if isinstance(space, Line):
        return space.start + space.step * np.array([0, space.shape[0] - 1]), abs(space.step)
    assert isinstance(space, Sites)
    xy = space.points.xy
    return xy, float(np.ptp(xy, axis=0).max() / len(xy))


def _mismatch(space: Space, its: Space, rounding: float) -> str:
    if isinstance(space, Grid) and isinstance(its, Grid):
        remedy = "Pass resampling='average' ('mode' for classes) to warp the second onto the first."
        with suppress(ValueError):
            if refinement(its, space) >= _UPSAMPLED:
                remedy = "The second is coarser. Pass onto='coarsest' to put both on its grid."
        if 2 * rounding >= _landmarks(space)[1]:
            remedy = (
                "Their coordinates are stored as float32, which is about as coarse as a cell. "
                "Make them afresh as float64."
            )
    elif isinstance(space, Grid) or isinstance(its, Grid):
        remedy = (
            "A raster is read at points only if those are one of the maps, and have x and y "
            "coordinates, as read_points gives them. To make a map of one axis, such as latitude, "
            "use da.y.broadcast_like(da)."
        )
    else:
        remedy = "Select the same positions, in the same order, in both."
    second = "the same extent, but other positions within it" if str(its) == str(space) else its
    return f"The maps are not on one grid.\n  first:  {space}\n  second: {second}\n{remedy}"
