"""Results as rows, for a spreadsheet or a GeoPackage."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from affine import Affine

from xsurrogate._io.placing import main_variable, place_of, source_grid
from xsurrogate._io.zones import OUTLINE, ZONE
from xsurrogate._spatial.crs import read_crs
from xsurrogate._spatial.dated_points import ROW_DATE
from xsurrogate._spatial.globe import export_crs
from xsurrogate._spatial.labels import CONVENTIONS, GRID_CRS, GRID_SHAPE, GRID_TRANSFORM, POLYGONS
from xsurrogate._spatial.space import Grid, Sites, Space, locate


def as_rows(result: xr.Dataset | xr.DataArray, space: Space) -> Iterator[Sequence[Any]]:
    """Yield a header, and then a row for each test, or for each point of surrogates."""
    if isinstance(result, xr.Dataset):
        table = point_rows(result) if holds_points(result) else _table(result)
        yield list(table)
        yield from zip(*(_cells(table[name].to_numpy()) for name in table), strict=True)
        return
    places = [c for c in result.coords.values() if c.dims == space.dims and c.name != ROW_DATE]
    yield [
        *(place.attrs.get("long_name", place.name) for place in places),
        *(f"{result.name}_{i}" for i in result["surrogate"].values),
    ]
    positions = zip(*(_cells(place.values) for place in places), strict=True)
    values = result.transpose(*space.dims, "surrogate").values
    for position, drawn in zip(positions, values, strict=True):
        yield [*position, *drawn.tolist()]


def holds_points(result: xr.Dataset | xr.DataArray) -> bool:
    """Say whether it is a list of points, as a drawn sample is, and no result of a test."""
    is_list = isinstance(result, xr.Dataset) and "pvalue" not in result
    return is_list and tuple(result.sizes) == ("point",) and {"x", "y"} <= {*result.coords}


def has_stations(result: xr.Dataset) -> bool:
    """Say whether it holds tests along time at scattered sites."""
    space = _cells_of(result, main_variable(result))
    is_scattered = isinstance(space, Sites) and bool(space.points.xy[:, 1].any())
    return is_scattered and "along" in result.attrs


def point_rows(points: xr.Dataset) -> pd.DataFrame:
    """Return a row for each point, with a number by which to refer to it."""
    numbers = {"id": np.arange(1, points.sizes["point"] + 1)}
    return pd.DataFrame(numbers | {str(k): points[k].values for k in ("x", "y", *points.data_vars)})


def write_features(result: xr.Dataset, path: Path) -> None:
    """Write a feature for each point of a sample, or for each test of a zone or a window."""
    if holds_points(result):
        table, layer = point_rows(result).drop(columns=["x", "y"]), "points"
    else:
        layer = "stations" if has_stations(result) else "zones"
        table, layer = _table(result), "windows" if "window" in result.attrs else layer
    _write_layer(table, shapes_of(result, main_variable(result)), path, layer)


def shapes_of(result: xr.Dataset, like: xr.DataArray) -> Any:
    """Return the zone, window, cell or point of each value of one of a result's variables."""
    import geopandas

    if OUTLINE in result.coords:
        dims, shapes = result[OUTLINE].dims, _zones(result)
    elif isinstance(space := _cells_of(result, like), Grid):
        dims, shapes = space.dims, _windows(result, space)
    elif isinstance(space, Sites) and space.points.xy[:, 1].any():
        crs = read_crs(like)
        dims, shapes = (
            space.dims,
            geopandas.points_from_xy(*space.points.xy.T, crs=crs and crs.to_wkt()),
        )
    else:
        raise ValueError(
            "This result has no shapes: it is not by zone, window, pixel or point. Drop geometry=, "
            "or select with lists, as in isel(y=[1]), which keep both axes of a map."
        )
    sizes = {dim: like.sizes.get(dim, 1) for dim in dims}
    numbers = xr.Variable(dims, np.arange(len(shapes)).reshape([*sizes.values()]))
    return shapes[
        numbers.set_dims(sizes | dict(like.sizes)).transpose(*like.dims, ...).values.ravel()
    ]


def _cells_of(result: xr.Dataset, like: xr.DataArray) -> Space:
    with suppress(ValueError):
        return locate(like.isel(surrogate=0, drop=True, missing_dims="ignore"))
    return place_of(result)


def _zones(result: xr.Dataset) -> Any:
    """Return each zone's polygons as they were given, or else its outline."""
    import geopandas

    outlines, names = result[OUTLINE], np.ravel(result[ZONE])
    if (given := outlines.encoding.get(POLYGONS)) is not None:
        return given.values[given.index.get_indexer(names)]
    crs = outlines.attrs.get("crs", result.attrs.get(GRID_CRS))
    return geopandas.GeoSeries.from_wkt(np.ravel(outlines), crs=crs).values


def _windows(result: xr.Dataset, grid: Grid) -> Any:
    """Return the polygon around each cell of `grid`: its window, which may overlap others."""
    import geopandas
    import shapely

    source = source_grid(result) if "window" in result.attrs else None
    sides, steps = (np.broadcast_to(result.attrs.get(name, 1), 2) for name in ("window", "step"))
    cells = source.transform if source else grid.transform * Affine.scale(*(1 / steps[::-1]))
    row, column = np.indices(grid.shape).reshape(2, -1) + 0.5
    middles = (~cells * grid.transform * (column, row))[::-1]
    # Windows at the edge reach past the map.
    (top, bottom), (left, right) = (
        np.minimum(np.round([middle - side / 2, middle + side / 2], 6), size)
        for middle, side, size in zip(
            middles, sides, source.shape if source else (np.inf,) * 2, strict=True
        )
    )
    corners: Any = np.array([left, right, right, left]), np.array([bottom, bottom, top, top])
    shapes, crs = shapely.polygons(np.transpose(cells * corners)), export_crs(grid)
    return geopandas.GeoSeries(shapes, crs=crs and crs.to_wkt()).values


def _write_layer(table: pd.DataFrame, shapes: Any, path: Path, layer: str) -> None:
    import geopandas

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "'crs' was not provided")
            # The layer would be named after the file, and not every name is allowed.
            geopandas.GeoDataFrame(table, geometry=shapes).to_file(path, driver="GPKG", layer=layer)
    except RuntimeError as error:
        raise OSError(str(error)) from error


def _table(result: xr.Dataset) -> pd.DataFrame:
    """Return a row for each test: its labels, its numbers, and how it was made."""
    pvalues = main_variable(result).variable
    labels = {dim: result[dim] for dim in pvalues.dims}
    labels |= {k: c for k, c in result.coords.items() if c.dims and k != OUTLINE}
    columns = {
        name: da.variable.set_dims(pvalues.sizes).transpose(*pvalues.dims).values.ravel()
        for name, da in {**labels, **result.data_vars}.items()
        if {*da.dims} <= {*pvalues.dims}
    }
    # The attribute "statistic" names what the variable of that name measures.
    notes = {f"{k}_name" if k in result.data_vars else k: v for k, v in result.attrs.items()}
    notes = {k: v if np.isscalar(v) else str(v) for k, v in notes.items() if k not in columns}
    for key in ("n_cells", CONVENTIONS, GRID_SHAPE, GRID_TRANSFORM, GRID_CRS):
        notes.pop(key, None)
    if "seed" in notes:
        # A spreadsheet would round so long a number, and the run could not be repeated.
        notes["seed"] = f"seed {notes['seed']}"
    names = {side: notes.pop(side) for side in ("first", "second") if side in notes}
    return pd.DataFrame(names | columns | notes)


def _cells(positions: Any) -> list[Any]:
    if positions.dtype.kind == "M":
        positions = np.datetime_as_string(positions, unit="auto")
    return list(positions.tolist())
