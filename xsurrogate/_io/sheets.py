"""Results as rows, for a spreadsheet or a GeoPackage."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsurrogate._io.zones import OUTLINE, ZONE
from xsurrogate._spatial.space import Space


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
    import geopandas

    table = _table(result)
    shapes = zones.values[pd.Index(result[ZONE].values).get_indexer(table[ZONE])]
    try:
        # The layer would be named after the file, and not every name is allowed.
        geopandas.GeoDataFrame(table, geometry=shapes).to_file(path, driver="GPKG", layer="zones")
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
    if "seed" in notes:
        # A spreadsheet would round so long a number, and the run could not be repeated.
        notes["seed"] = f"seed {notes['seed']}"
    names = {side: notes.pop(side) for side in ("first", "second") if side in notes}
    return pd.DataFrame(names | columns | notes)


def _cells(positions: Any) -> list[Any]:
    if positions.dtype.kind == "M":
        positions = np.datetime_as_string(positions, unit="auto")
    return list(positions.tolist())
