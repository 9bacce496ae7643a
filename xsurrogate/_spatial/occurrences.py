"""Occurrence points, placed on a grid."""

import numpy as np
import xarray as xr

from xsurrogate._core.memory import require_memory
from xsurrogate._spatial.georeference import raster_coords
from xsurrogate._spatial.sampling import cells_under
from xsurrogate._spatial.space import Dims, Grid, Sites, locate
from xsurrogate._spatial.values import interpret


def presence_map(
    points: xr.DataArray | xr.Dataset, like: xr.DataArray, *, dims: Dims = None
) -> xr.DataArray:
    """Return a map that is True in each cell of a raster where something occurs.

    Parameters
    ----------
    points : xarray.DataArray or xarray.Dataset
        As from `read_points`. Every row of a Dataset is an occurrence. In a DataArray, rows
        that are zero, False or missing are not. Points in another CRS are transformed.
    like : xarray.DataArray
        The raster whose grid to use.
    dims : (str, str), optional
        The raster's spatial dimensions, where their names do not tell.

    Returns
    -------
    xarray.DataArray
        Boolean. Points outside the grid are left out, with a warning.
    """
    points = _as_array(points)
    sites, grid = locate(points), locate(like, dims)
    if not isinstance(sites, Sites) or points.ndim != 1 or not isinstance(grid, Grid):
        raise ValueError("presence_map takes one variable at points, and then a raster.")
    require_memory(
        grid.shape[0] * grid.shape[1], "The presence map", "Cut the raster to the study area."
    )
    numbers, meaning = interpret(points)
    occurs = meaning.valid(numbers.values) & (points.values != 0)
    cells, _ = cells_under(sites, grid, "occurrence", occurs)
    presence = np.zeros(grid.shape, bool)
    presence[tuple(cells.T)] = True
    coords = raster_coords(grid.dims, grid.shape, grid.transform, grid.crs) if grid.placed else {}
    return xr.DataArray(presence, coords, grid.dims, points.name)


def on_one_grid(first: xr.DataArray, second: xr.DataArray, dims: Dims) -> list[xr.DataArray]:
    """Return two inputs; if just one is at points, those are placed on the other's grid."""
    scattered = [_is_points(data) for data in (first, second)]
    if scattered == [True, False]:
        return [presence_map(first, second, dims=dims), second]
    return [first, presence_map(second, first, dims=dims) if scattered == [False, True] else second]


def _is_points(data: object) -> bool:
    return isinstance(data, xr.DataArray | xr.Dataset) and len(data.sizes) == 1


def _as_array(points: xr.DataArray | xr.Dataset) -> xr.DataArray:
    if not isinstance(points, xr.Dataset) or not _is_points(points):
        return points  # type: ignore[return-value]
    ((dim, count),) = points.sizes.items()
    return xr.DataArray(np.ones(count, bool), points.coords, (dim,), "occurrences")
