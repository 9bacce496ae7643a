"""Results as rows, for a spreadsheet or a GeoPackage."""

import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from affine import Affine

from xsurrogate._io.placing import source_grid
from xsurrogate._io.zones import OUTLINE, POLYGONS, ZONE
from xsurrogate._spatial.crs import read_crs
from xsurrogate._spatial.dated_points import ROW_DATE
from xsurrogate._spatial.globe import export_crs
from xsurrogate._spatial.labels import GRID_CRS, GRID_SHAPE, GRID_TRANSFORM
from xsurrogate._spatial.space import Grid, Space


def as_rows(result: xr.Dataset | xr.DataArray, space: Space) -> Iterator[Sequence[Any]]:
    """Yield a header, and then a row for each test, or for each point of surrogates."""
    if isinstance(result, xr.Dataset):
        table = _points(result) if holds_points(result) else _table(result)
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


def write_points(points: xr.Dataset, path: Path) -> None:
    """Write a feature for each point."""
    import geopandas

    table, crs = _points(points), read_crs(points["x"])
    shapes = geopandas.points_from_xy(table.pop("x"), table.pop("y"), crs=crs and crs.to_wkt())
    _write_layer(table, shapes, path, "points")


def _points(points: xr.Dataset) -> pd.DataFrame:
    """Return a row for each point, with a number by which to refer to it."""
    numbers = {"id": np.arange(1, points.sizes["point"] + 1)}
    return pd.DataFrame(numbers | {str(k): points[k].values for k in ("x", "y", *points.data_vars)})


def write_zones(result: xr.Dataset, path: Path) -> None:
    """Write a feature for each test by zone: its polygons as given, or else its outline."""
    import geopandas

    table, outlines = _table(result), result[OUTLINE]
    if (shapes := outlines.encoding.get(POLYGONS)) is None:
        crs = outlines.attrs.get("crs", result.attrs.get(GRID_CRS))
        shapes = geopandas.GeoSeries.from_wkt(outlines.values, result[ZONE].values, crs)
    _write_layer(table, shapes.values[shapes.index.get_indexer(table[ZONE])], path, "zones")


def write_windows(result: xr.Dataset, path: Path, grid: Grid) -> None:
    """Write a feature for each window, whose centre is a cell of `grid`. Windows may overlap."""
    import geopandas
    import shapely

    pvalues, source = result["pvalue"].variable, source_grid(result)
    sides, steps = (np.broadcast_to(result.attrs[name], 2) for name in ("window", "step"))
    cells = source.transform if source else grid.transform * Affine.scale(*(1 / steps[::-1]))
    row, column = (
        xr.Variable(dim, np.arange(size) + 0.5).set_dims(pvalues.sizes).transpose(*pvalues.dims)
        for dim, size in zip(grid.dims, grid.shape, strict=True)
    )
    middles = (~cells * grid.transform * (column.values.ravel(), row.values.ravel()))[::-1]
    # Windows at the edge reach past the map.
    (top, bottom), (left, right) = (
        np.minimum(np.round([middle - side / 2, middle + side / 2], 6), size)
        for middle, side, size in zip(
            middles, sides, source.shape if source else (np.inf,) * 2, strict=True
        )
    )
    corners: Any = np.array([left, right, right, left]), np.array([bottom, bottom, top, top])
    shapes, crs = shapely.polygons(np.transpose(cells * corners)), export_crs(grid)
    _write_layer(
        _table(result), geopandas.GeoSeries(shapes, crs=crs and crs.to_wkt()), path, "windows"
    )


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
    pvalues = result["pvalue"].variable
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
    for key in ("n_cells", GRID_SHAPE, GRID_TRANSFORM, GRID_CRS):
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
