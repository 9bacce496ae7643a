"""Opening cubes and series: one file with a time axis, or many rasters with their dates."""

import re
from collections.abc import Sequence
from glob import glob
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsurrogate._core.checks import quoted
from xsurrogate._io.cf import Store
from xsurrogate._io.delimited import read_lines
from xsurrogate._io.points import read_points
from xsurrogate._io.raster import open_raster
from xsurrogate._io.table import find_table
from xsurrogate._spatial.align import align
from xsurrogate._spatial.inputs import understand
from xsurrogate._spatial.source import open_dataset

_CHUNK_BYTES = 2**24
_HEADINGS = ("date", "time", "year", "month")
_YEAR, _MONTH, _DAY = r"(?<!\d)((?:1[89]|2[01])\d\d)", r"(0[1-9]|1[0-2])", r"([0-2]\d|3[01])"
#: The ways to write a date in a name, the most exact first.
_DATES = {
    "%Y%m%d": re.compile(rf"{_YEAR}[-_.]?{_MONTH}[-_.]?{_DAY}(?!\d)"),
    "%Y%j": re.compile(rf"{_YEAR}(?:[-_.]|doy)?([0-3]\d\d)(?!\d)"),
    "%Y%m": re.compile(rf"{_YEAR}[-_.]?{_MONTH}(?!\d)"),
    "%Y": re.compile(rf"{_YEAR}(?!\d)"),
}


def files_named(patterns: Sequence[str]) -> list[str]:
    """Return the files that names or patterns stand for."""
    return [
        name
        for pattern in patterns
        for name in ([] if Path(pattern).exists() else sorted(glob(pattern))) or [pattern]  # noqa: PTH207
    ]


def open_cube(
    names: Sequence[str], dim: str, variable: str | None, dates: str | None
) -> xr.DataArray:
    """Open a cube lazily. Rasters get their dates from `dates`, their names, or their bands'."""
    import dask

    # A strip of rows needs every chunk that it crosses, in all files at once.
    with dask.config.set({"array.chunk-size": max(_CHUNK_BYTES // len(names), 2**20)}):
        arrays = [open_raster(name, chunks="auto", variable=variable) for name in names]
    timed = all(dim in array.coords for array in arrays)
    if len(arrays) > 1:
        cube, labels = _stacked(arrays, names, dim), [Path(name).name for name in names]
    elif dim in arrays[0].dims:
        return dated(arrays[0], dim, dates) if dates else arrays[0]
    elif "band" in arrays[0].dims:
        with open_dataset(names[0]) as dataset:
            labels = [dataset.descriptions[band - 1] or "" for band in arrays[0]["band"].values]
        cube = arrays[0].drop_vars("band").rename(band=dim)
    else:
        raise ValueError(
            f"{names[0]} has no dimension {dim!r}, only {quoted(arrays[0].dims)}. Name the one "
            "along time, or give one raster for each date."
        )
    return (cube if timed and not dates else dated(cube, dim, dates or labels)).sortby(dim)


def _stacked(arrays: list[xr.DataArray], names: Sequence[str], dim: str) -> xr.DataArray:
    """Join files on the first one's grid."""
    first = understand(arrays[0])
    place = {
        k: c for k, c in arrays[0].coords.items() if k != dim and {*c.dims} <= {*first.space.dims}
    }
    try:
        maps = [align(understand(array), first).numbers for array in arrays]
        maps = [
            one.assign_coords({dim: array[dim].variable}) if dim in array.coords else one
            for one, array in zip(maps, arrays, strict=True)
        ]
        cube = xr.concat(maps, dim, coords="different", compat="equals", join="exact")
        return cube.assign_coords(place).assign_attrs(arrays[0].attrs)
    except ValueError as error:
        raise ValueError(f"The files from {names[0]} on differ. {error}") from None


def dated(da: xr.DataArray, dim: str, labels: str | Sequence[str]) -> xr.DataArray:
    """Give each step the date in its label. One text holds them all, between commas."""
    listed = labels.split(",") if isinstance(labels, str) else labels
    return da.assign_coords({dim: _times(listed, da.sizes[dim])})


def read_series(
    path: str, dim: str, column: str | Sequence[str] | None, **reading: Any
) -> xr.DataArray:
    """Return a column of a table, along the times in its column `dim`, date, time or year."""
    keys = [(name,) for name in ((dim, *_HEADINGS) if reading["x"] == "x" else (reading["x"],))]
    _, (when,) = find_table(read_lines(path, reading["encoding"]), keys, reading["sep"])
    reading |= {"x": when, "y": None}
    table = read_points(path, columns=column or None, **reading)
    if len(table) != 1:
        raise ValueError(f"{path} holds the series {quoted(table)}. Choose one with column=.")
    (series,) = table.values()
    return xr.DataArray(series.values, {dim: series["x"].values}, [dim], series.name)


def stored_series(name: str, dim: str, variable: str | None) -> xr.DataArray | None:
    """Return the one series of a netCDF file or Zarr store; None if it holds maps."""
    if files_named([name]) != [name] or (store := Store.named(name)) is None:
        return None
    with store.dataset(None) as dataset:
        variable = variable or store.variable
        series = {key: da for key, da in dataset.data_vars.items() if da.dims == (dim,)}
        if variable not in series and any(da.ndim > 2 for da in dataset.data_vars.values()):
            return None
        if variable not in series and (variable or len(series) != 1):
            raise ValueError(
                f"{name} holds the series {quoted(series)}. Choose one with other_variable=."
            )
        return series[variable or next(iter(series))].load()


def _times(labels: Sequence[str], count: int) -> Any:
    """Return the dates in some labels; plain years if that is all that they hold."""
    if len(labels) != count:
        raise ValueError(f"There are {count} maps but {len(labels)} dates. Give one for each.")
    for form, pattern in _DATES.items():
        found = ["".join(match.groups()) for label in labels if (match := pattern.search(label))]
        if len(set(found)) == count:
            return (
                np.array(found, int) if form == "%Y" else pd.to_datetime(found, format=form).values
            )
    raise ValueError(
        f"Cannot read a different date from each of {quoted(labels[:3])} and the rest. Write them "
        "as in 2020-01-31, 2020-01 or 2020, or list them with dates=."
    )
