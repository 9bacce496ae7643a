"""Results as rows, for a spreadsheet or a GeoPackage."""

import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsurrogate._io.placing import export_crs
from xsurrogate._io.zones import OUTLINE, ZONE
from xsurrogate._spatial.space import Grid, Space


def as_rows(result: xr.Dataset | xr.DataArray, space: Space) -> Iterator[Sequence[Any]]:
    """Yield a header, and then a row for each test, or for each point of surrogates."""
    if isinstance(result, xr.Dataset):
        table = _table(result)
        yield list(table)
        yield from zip(*(_cells(table[name].to_numpy()) for name in table), strict=True)
        return
    places = [c for c in result.coords.values() if c.dims == space.dims]
    yield [
        *(place.attrs.get("long_name", place.name) for place in places),
        *(f"{result.name}_{i}" for i in result["surrogate"].values),
    ]
    positions = zip(*(_cells(place.values) for place in places), strict=True)
    values = result.transpose(*space.dims, "surrogate").values
    for position, drawn in zip(positions, values, strict=True):
        yield [*position, *drawn.tolist()]


def write_geopackage(result: xr.Dataset, path: Path, zones: Any) -> None:
    """Write a feature for each test by zone, with its polygons from the GeoSeries `zones`."""
    table = _table(result)
    shapes = zones.values[pd.Index(result[ZONE].values).get_indexer(table[ZONE])]
    _write_layer(table, shapes, path, "zones")


def write_windows(result: xr.Dataset, path: Path, grid: Grid) -> None:
    """Write a feature for each window: the cells of `grid` that it covers. Windows may overlap."""
    import geopandas
    import shapely

    pvalues, edges = result["pvalue"].variable, []
    sides, steps = (np.broadcast_to(result.attrs[name], 2) for name in ("window", "step"))
    for dim, size, side, step in zip(grid.dims, grid.shape, sides, steps, strict=True):
        starts = xr.Variable(dim, step * np.arange(result.sizes[dim]))
        starts = starts.set_dims(pvalues.sizes).transpose(*pvalues.dims).values.ravel()
        edges.append((starts, np.minimum(starts + side, size)))
    (top, bottom), (left, right) = edges
    corners: Any = np.array([left, right, right, left]), np.array([bottom, bottom, top, top])
    shapes = shapely.polygons(np.transpose(grid.transform * corners))
    crs = None if grid.control or (grid.curved and not grid.placed) else export_crs(grid)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        placed = geopandas.GeoSeries(shapes, crs=crs and crs.to_wkt())
        _write_layer(_table(result), placed, path, "windows")


def _write_layer(table: pd.DataFrame, shapes: Any, path: Path, layer: str) -> None:
    import geopandas

    try:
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
    notes.pop("n_cells", None)
    if "seed" in notes:
        # A spreadsheet would round so long a number, and the run could not be repeated.
        notes["seed"] = f"seed {notes['seed']}"
    names = {side: notes.pop(side) for side in ("first", "second") if side in notes}
    return pd.DataFrame(names | columns | notes)


def _cells(positions: Any) -> list[Any]:
    if positions.dtype.kind == "M":
        positions = np.datetime_as_string(positions, unit="auto")
    return list(positions.tolist())
