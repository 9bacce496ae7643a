"""Occurrence points, placed on a grid."""

import numpy as np
import xarray as xr

from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import quoted
from xsurrogate._core.memory import require_memory
from xsurrogate._spatial.flags import NOMINAL
from xsurrogate._spatial.georeference import raster_coords
from xsurrogate._spatial.inputs import parse_values
from xsurrogate._spatial.notes import UNDERSTOOD, position_notes
from xsurrogate._spatial.sampling import cells_under, check_position_columns
from xsurrogate._spatial.space import Dims, Grid, Sites, locate
from xsurrogate._spatial.stored import describe
from xsurrogate._spatial.values import is_text, text_classes

#: Darwin Core's column that tells a record of absence from an occurrence.
STATUS = "occurrenceStatus"
_WORDS = dict.fromkeys(("true", "t", "yes", "y", "present", "presence", "1", "1.0"), 1.0)
_WORDS |= dict.fromkeys(("false", "f", "no", "n", "absent", "absence", "0", "0.0"), 0.0)


def presence_map(
    points: xr.DataArray | xr.Dataset, like: xr.DataArray, *, dims: Dims = None
) -> xr.DataArray:
    """Return a map that is True in each cell of a raster where something occurs.

    Parameters
    ----------
    points : xarray.DataArray or xarray.Dataset
        As from `read_points`. Every row of a Dataset is an occurrence, unless its
        ``occurrenceStatus`` is absent. In a DataArray, rows that are zero, False or missing are
        not. Text must be true or false, yes or no, or present or absent, in any letter case.
        Points in another CRS are transformed.
    like : xarray.DataArray
        The raster whose grid to use.
    dims : (str, str), optional
        The raster's spatial dimensions, where their names do not tell.

    Returns
    -------
    xarray.DataArray
        Boolean. Points outside the grid are left out, with a warning.

    Notes
    -----
    Every cell without an occurrence is False, whether or not anyone looked there.

    Examples
    --------
    >>> import xsurrogate as xs
    >>> sites = xs.read_points(xs.sample_path("sites.csv"))
    >>> ndvi = xs.open_raster(xs.sample_path("ndvi.tif"))
    >>> int(xs.presence_map(sites, ndvi).sum())
    200
    """
    points = _as_array(points)
    sites, grid = locate(points), locate(like, dims)
    if not isinstance(sites, Sites) or points.ndim != 1 or not isinstance(grid, Grid):
        raise ValueError("presence_map takes one variable at points, and then a raster.")
    require_memory(
        grid.shape[0] * grid.shape[1], "The presence map", "Cut the raster to the study area."
    )
    check_position_columns(points, grid)
    occurs = np.abs(_abundances(points)) > 0
    cells, _ = cells_under(sites, grid, "occurrence", occurs)
    presence = np.zeros(grid.shape, bool)
    presence[tuple(cells.T)] = True
    coords = raster_coords(grid.dims, grid.shape, grid.transform, grid.crs) if grid.placed else {}
    counted = (
        f"Of {len(occurs):,} rows, {occurs.sum():,} are occurrences. {len(cells):,} of those lie "
        f"on the grid, in {presence.sum():,} cells."
    )
    notes = "\n".join([*position_notes(points, sites), counted])
    return xr.DataArray(presence, coords, grid.dims, points.name, {UNDERSTOOD: notes})


def _abundances(da: xr.DataArray) -> Array:
    """Return 0 for an absence, more for an occurrence, and NaN where neither is recorded."""
    if is_text(da):
        codes, labels = text_classes(da.where(da.notnull(), "").astype(str))
        words = [label.strip().lower() for label in labels]
        if unknown := [str(labels[i]) for i, word in enumerate(words) if word not in _WORDS]:
            raise ValueError(
                f"{describe(da)} holds {quoted(unknown[:3])}, and those words say neither present "
                "nor absent. Write true and false, yes and no, present and absent, or 1 and 0. "
                "If every row is an occurrence, give the table without naming a column."
            )
        return np.array([*map(_WORDS.get, words), np.nan])[codes]
    values = parse_values(da).values().values
    if (values < 0).any() and not (values % 1 > 0).any():
        raise ValueError(
            f"{describe(da)} holds {np.nanmin(values):g}, which is neither an absence nor a count. "
            f"Write absences as 0, or read the table with missing='{np.nanmin(values):g}'."
        )
    return values


def on_one_grid(first: xr.DataArray, second: xr.DataArray, dims: Dims) -> list[xr.DataArray]:
    """Return two inputs; if just one is at points, those are placed on the other's grid."""
    scattered = [_is_points(data) for data in (first, second)]
    if scattered == [True, False]:
        return [presence_map(first, second, dims=dims), second]
    if scattered == [False, True]:
        return [first, presence_map(second, first, dims=dims)]
    return [_words_as_numbers(first), _words_as_numbers(second)]


def _words_as_numbers(data: xr.DataArray) -> xr.DataArray:
    """Return presences that are text as 0 and 1: their alphabetical order means nothing."""
    if not isinstance(data, xr.DataArray) or not is_text(data):
        return data
    return xr.DataArray(_abundances(data), data.coords, data.dims, data.name, {NOMINAL: 1})


def _is_points(data: object) -> bool:
    return isinstance(data, xr.DataArray | xr.Dataset) and len(data.sizes) == 1


def _as_array(points: xr.DataArray | xr.Dataset) -> xr.DataArray:
    if not isinstance(points, xr.Dataset) or not _is_points(points):
        return points  # type: ignore[return-value]
    ((dim, count),) = points.sizes.items()
    occurs = np.ones(count, bool)
    for name, status in points.data_vars.items():
        if str(name).lower() == STATUS.lower():
            occurs = _abundances(status) != 0
    return xr.DataArray(occurs, points.coords, (dim,), "occurrences")
