"""Putting a second map on the first one's cells, or saying why it is not there."""

import warnings
from collections.abc import Hashable

import numpy as np
import xarray as xr

from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import SurrogateWarning
from xsurrogate._spatial.georeference import coordinate_rounding, numeric
from xsurrogate._spatial.inputs import Input
from xsurrogate._spatial.space import Grid, Line, Sites, Space
from xsurrogate._spatial.values import Meaning, describe
from xsurrogate._spatial.warp import check_resampling, refinement, warp

#: Cells this close, as a share of their size, are the same cell.
_NOISE = 0.01
#: Resampling sums dozens of terms, so even a constant map comes out uneven by this share.
_WARP_ERROR = 1e-14
#: Grids nearer in size than this count as of one resolution.
_ENLARGED = 1.5


def align(other: Input, reference: Input, resampling: str | None = None) -> Input:
    """Return an input with its numbers on the cells of `reference`.

    Those have coordinates only along their stack. Reversed and transposed axes are put right.
    Any other difference is refused, unless `resampling` asks for a warp.
    """
    if resampling is not None:
        check_resampling(resampling)
    its, space, numbers, meaning = other.space, reference.space, other.numbers, other.meaning
    rounding = max(_rounding(other), _rounding(reference))
    flips = _flips(its, space, rounding)
    turned = numbers.isel({dim: slice(None, None, -1) for dim in flips or ()})
    if flips is not None and _inner_cells_agree(turned, its, reference.array, space, rounding):
        data = turned.data
    elif resampling is not None and isinstance(its, Grid) and isinstance(space, Grid):
        data = warp(numbers.data, meaning, its, space, resampling)
        _warn_if_enlarged(numbers, refinement(its, space))
        meaning = Meaning((), meaning.nominal, _WARP_ERROR)
    else:
        raise ValueError(_mismatch(space, its))
    stack = its.stack_dims(numbers)
    coords = {k: c.variable for k, c in numbers.coords.items() if c.dims and {*c.dims} <= {*stack}}
    numbers = xr.DataArray(data, coords, (*stack, *space.dims), numbers.name)
    return Input(other.array, space, numbers, meaning)


def _warn_if_enlarged(other: xr.DataArray, factor: float) -> None:
    if (factor := round(factor, 1)) >= _ENLARGED:
        warnings.warn(
            f"{describe(other)} is enlarged {factor:g} times by resampling onto the "
            "first map's finer grid. That adds cells but no detail, and if the other map was "
            "enlarged too, p-values are too small. Put the coarser map first, resample the finer "
            f"one by 'average' ('mode' for classes), and divide any window by {factor:g}.",
            SurrogateWarning,
            stacklevel=2,
        )


def _rounding(one: Input) -> float:
    coordinates = [one.array[dim].values for dim in one.space.dims if dim in one.array.coords]
    return max(map(coordinate_rounding, coordinates), default=0.0)


def _flips(its: Space, space: Space, rounding: float) -> list[Hashable] | None:
    """Return the dimensions to reverse so that `its` becomes `space`; None if none will do."""
    if its.shape != space.shape or type(its) is not type(space):
        return None
    crs, other_crs = getattr(space, "crs", None), getattr(its, "crs", None)
    if crs is not None and other_crs is not None and not _same_crs(crs, other_crs):
        return None
    if isinstance(its, Grid) and isinstance(space, Grid) and not (its.placed and space.placed):
        return []
    mine, cell = _landmarks(space)
    theirs, other_cell = _landmarks(its)
    if abs(cell - other_cell) > _NOISE * cell + rounding:
        return None
    for axes in [(), (0,), (1,), (0, 1)][: 2 * len(space.dims)]:
        if np.abs(np.flip(theirs, axes) - mine).max() <= _NOISE * cell + rounding:
            return [its.dims[axis] for axis in axes]
    return None


def _inner_cells_agree(
    other: xr.DataArray, its: Space, reference: xr.DataArray, space: Space, rounding: float
) -> bool:
    """Compare every row and column, since slightly uneven rasters can share their corners."""
    if not isinstance(space, Grid) or space.transform.b or space.transform.d:
        return True
    steps = (space.transform.e, space.transform.a)
    return all(
        np.abs(numeric(other[theirs].values) - numeric(reference[mine].values)).max()
        <= _NOISE * abs(step) + rounding
        for theirs, mine, step in zip(its.dims, space.dims, steps, strict=True)
        if theirs in other.coords and mine in reference.coords
    )


def _same_crs(first: object, second: object) -> bool:
    from pyproj import CRS

    return first == second or CRS(first).equals(CRS(second), ignore_axis_order=True)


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


def _mismatch(space: Space, its: Space) -> str:
    if isinstance(space, Grid) and isinstance(its, Grid):
        remedy = "Pass resampling='average' ('mode' for classes) to warp the second onto the first."
    elif isinstance(space, Grid) or isinstance(its, Grid):
        remedy = (
            "Sample the raster at the points, as in "
            "raster.sel(x=da.x, y=da.y, method='nearest').assign_coords(da.coords)."
        )
    else:
        remedy = "Select the same positions, in the same order, in both."
    second = "the same extent, but other positions within it" if str(its) == str(space) else its
    return f"The maps are not on one grid.\n  first:  {space}\n  second: {second}\n{remedy}"
