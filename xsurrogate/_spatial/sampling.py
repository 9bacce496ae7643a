"""Rasters, read at points."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import SurrogateWarning
from xsurrogate._spatial.axes import find_axes
from xsurrogate._spatial.borders import epsilon, off_borders
from xsurrogate._spatial.inputs import Input
from xsurrogate._spatial.notes import PASSED_OVER
from xsurrogate._spatial.space import Grid, Sites
from xsurrogate._spatial.stored import describe
from xsurrogate._spatial.valid_range import UNBOUNDED

#: Points in one square of this many cells a side are read together.
_TILE = 512


def points_among(inputs: Sequence[Input]) -> Input | None:
    """Return the first input that is at scattered points, where any raster is then read."""
    return next(filter(is_scattered, inputs), None)


def is_scattered(one: Input) -> bool:
    """Say whether an input is at points with an x and a y; an uneven transect is not."""
    along = [name for name, c in one.array.coords.items() if c.dims == one.space.dims]
    return isinstance(one.space, Sites) and find_axes(one.array, along) is not None


def find_cells(sites: Sites, grid: Grid, chosen: Any = ...) -> tuple[Array, Array]:
    """Return the (row, column) of the chosen points that lie on a grid, and which do."""
    if grid.unread:
        raise grid.unread.refusal("The raster", "points cannot be found on it")
    x, y = sites.points.xy[chosen].T
    source = sites.crs
    target = grid.crs or ("EPSG:4326" if grid.geographic and not sites.points.geographic else None)
    if source is not None and target is not None and source != target:
        from pyproj import Transformer

        x, y = Transformer.from_crs(source, target, always_xy=True).transform(x, y)
    elif sites.points.geographic and grid.crs is not None and not grid.geographic:
        raise ValueError("The points are in degrees but have no CRS. Read them with crs=4326.")
    with np.errstate(invalid="ignore"):
        wraps = grid.geographic and (source is not None or (np.abs(x) <= 360).all())
        x, y = off_borders(x, y, epsilon(grid.transform), grid.geographic)
        if wraps:
            middle = (grid.transform * (grid.shape[1] / 2, grid.shape[0] / 2))[0]
            x = x - 360 * np.round((x - middle) / 360)
        cells = np.floor((~grid.exact_transform * (x, y))[::-1]).T
    inside = ((cells >= 0) & (cells < grid.shape)).all(axis=1)
    return cells[inside].astype(int), inside


def cells_under(sites: Sites, grid: Grid, what: str, chosen: Any = ...) -> tuple[Array, Array]:
    """Return the same, and count the rest in a warning, where `what` is the word for one point."""
    cells, inside = find_cells(sites, grid, chosen)
    if not inside.any():
        raise ValueError(
            f"No {what} lies on the grid.\n  points: {sites}\n  grid:   {grid}\nCheck the "
            "points' CRS, and that x and y are not swapped."
        )
    if not inside.all():
        message = f"{(~inside).sum():,} of {len(inside):,} {what}s lie outside the grid."
        warnings.warn(f"{message} They are left out.", SurrogateWarning, stacklevel=3)
    return cells, inside


def check_position_columns(points: xr.DataArray, grid: Grid) -> None:
    """Refuse to take a table's x and y for degrees, if its longitudes and latitudes are others."""
    if grid.geographic and "x" in points.coords and PASSED_OVER in points["x"].attrs:
        lon, lat = points["x"].attrs[PASSED_OVER].split()
        raise ValueError(
            f"The raster is in degrees, and the table's x and y are not its {lon} and {lat}. "
            f"Name the positions, as with x={lon!r} and y={lat!r}."
        )


def in_degrees(one: Input) -> Input:
    """Take points that name no CRS to be in degrees, as the raster under them is."""
    sites: Any = one.space
    if sites.crs is not None or (np.abs(sites.points.xy) > (360, 90)).any():
        return one
    return replace(one, space=replace(sites, points=replace(sites.points, geographic=True)))


def at_points(raster: Input, points: Input, steps: xr.DataArray | None = None) -> Input:
    """Return a raster at some points. Each takes the value of its cell, or is a gap outside.

    Only the parts of a lazy raster that hold points are read, and they are read at once. `steps`
    picks a step for each point, −1 for none, along the dimension that is its name.
    """
    grid, sites = raster.space, points.space
    assert isinstance(grid, Grid)
    assert isinstance(sites, Sites)
    if grid.unread is None and (grid.curved or not grid.placed):
        raise ValueError(
            f"{describe(raster.array)} is not on a regular grid with coordinates, so points cannot "
            "be placed on it. Give it x and y coordinates, or warp it first, as with gdalwarp."
        )
    stack = grid.stack_dims(raster.numbers)
    if sites.dims[0] in stack:
        raise ValueError(f"The points lie along {sites.dims[0]!r}. Rename that in the raster.")
    check_position_columns(points.array, grid)
    cells, inside = cells_under(sites, grid, "point")
    cells, which = np.unique(cells, axis=0, return_inverse=True)
    stored, which = _read(raster.numbers.variable, cells), which.ravel()
    if steps is None:
        stored = stored[..., which]
    else:
        own = steps.values[inside]
        stored = np.moveaxis(stored, stack.index(steps.name), -2)[..., own, which]
        stack = tuple(dim for dim in stack if dim != steps.name)
    values = np.full((*stored.shape[:-1], len(inside)), np.nan, np.result_type(stored, np.float32))
    values[..., inside] = np.where(raster.decoder.valid(stored), stored, np.nan)
    if steps is not None:
        values[..., steps.values < 0] = np.nan
    coords = {k: c.variable for k, c in points.array.coords.items() if {*c.dims} <= {*sites.dims}}
    coords |= {
        k: c.variable for k, c in raster.numbers.coords.items() if c.dims and {*c.dims} <= {*stack}
    }
    array = xr.DataArray(values, coords, (*stack, *sites.dims), raster.array.name)
    masked = replace(raster.decoder, nodata=(), bounds=UNBOUNDED)
    sampled = replace(raster, array=array, space=sites, numbers=array, decoder=masked, parent=None)
    if sites.crs is None and grid.crs is not None:
        sampled = sampled.noting("The points have no CRS, and are taken to share the raster's.")
    elif sites.crs is not None and grid.crs is None and not grid.geographic:
        sampled = sampled.noting(
            f"{describe(raster.array)} has no CRS, and is taken to share that of the points."
        )
    if outside := np.count_nonzero(~inside):
        return sampled.noting(f"Points left out as off {raster.name or 'the map'}: {outside:,}.")
    return sampled


def _read(raster: xr.Variable, cells: Array) -> Array:
    """Return (..., point) values, reading a small box around each group of near points."""
    groups = list(pd.DataFrame(cells // _TILE).groupby([0, 1]).indices.values())
    parts = []
    for group in groups:
        (top, left), (bottom, right) = cells[group].min(axis=0), cells[group].max(axis=0) + 1
        box = raster[..., top:bottom, left:right].data
        flat = (cells[group] - (top, left)) @ (right - left, 1)
        parts.append(_picked(box, flat))
    if raster.chunks is not None:
        import dask

        parts = dask.compute(*parts)
    return np.concatenate(parts, axis=-1)[..., np.argsort(np.concatenate(groups))]


def _picked(box: Any, flat: Array) -> Any:
    if isinstance(box, np.ndarray):
        rows, columns = np.divmod(flat, box.shape[-1])
        return box[..., rows, columns]
    box = box.rechunk({-2: -1, -1: -1}, method="tasks")
    chunks, meta = (*box.chunks[:-2], flat.shape), np.empty((0,) * (box.ndim - 1), box.dtype)
    return box.map_blocks(_picked, flat, chunks=chunks, drop_axis=box.ndim - 1, meta=meta)
