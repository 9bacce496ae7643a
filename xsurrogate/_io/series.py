"""Reading one series along time, from a table or a netCDF file."""

import posixpath
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

import xarray as xr

from xsurrogate._core.checks import quoted
from xsurrogate._io.cf import Store
from xsurrogate._io.cubes import along, files_named
from xsurrogate._io.delimited import read_lines
from xsurrogate._io.points import read_points
from xsurrogate._io.table import find_table
from xsurrogate._io.variables import naming_failures
from xsurrogate._spatial.dates import Dates, from_parts
from xsurrogate._spatial.groups import inheriting
from xsurrogate._spatial.times import in_order, is_time

_YEARS, _MONTHS, _DAYS = ("year", "yr"), ("month", "mon", "mo"), ("day",)
_HEADINGS = ("date", "time", *_YEARS, "month")


def read_series(
    path: str, dim: str, column: str | Sequence[str] | None, **reading: Any
) -> xr.DataArray:
    """Return a column of a table, along its column `dim`, date or time, or its year and month."""
    keys = [(name,) for name in ((dim, *_HEADINGS) if reading["x"] == "x" else (reading["x"],))]
    found, (when,) = find_table(read_lines(path, reading["encoding"]), keys, reading["sep"])
    reading |= {"x": when, "y": None}
    table = read_points(path, columns=column or None, **reading)
    names = [k for k in table if column or str(k).lower() not in (*_YEARS, *_MONTHS, *_DAYS)]
    if not names:
        raise ValueError(f"{path} holds only times. Add a column of values.")
    # Remarks beside the one column of numbers are no second series.
    names = [
        k for k in names if not column and table[k].dtype.kind == "f" and table[k].notnull().any()
    ] or names
    if len(names) > 1:
        raise ValueError(f"{path} holds the series {quoted(names)}. Choose one with column=.")
    times: Any = table["x"].values
    if (
        when.lower() == "date"
        and times.dtype.kind == "f"
        and ((times > 10_000) & (times < 80_000)).all()
    ):
        raise ValueError(
            f"The dates in {path}, such as {times[0]:g}, seem to be Excel's serial numbers. Format "
            "that column as dates, such as 2024-01-31, and save it again."
        )
    month, day = ([h for h in found.header.cells if h.lower() in k][:1] for k in (_MONTHS, _DAYS))
    if when.lower() in _YEARS and month:
        parts = read_points(path, columns=month + day, **reading)
        times = from_parts(times, *(part.values for part in parts.values()))
    heading = table[names[0]].attrs.get("long_name", names[0])
    return _sorted(xr.DataArray(table[names[0]].values, {dim: times}, [dim], heading), dim)


def stored_series(name: str, dim: str, variable: str | None) -> xr.DataArray | None:
    """Return the one series of a netCDF file or Zarr store; None if it holds maps."""
    if files_named([name]) != [name] or (store := Store.named(name)) is None:
        return None
    variable = variable or store.variable
    groups = store.groups()
    with ExitStack() as opened, naming_failures(store.path):
        found = {
            posixpath.join(path, str(key)).lstrip("/"): inheriting(da, path, groups)
            for path, group in groups.items()
            for key, da in opened.enter_context(group).data_vars.items()
        }
        series = {
            key: da.load()
            for key, da in found.items()
            if da.dims == (dim,) or (da.ndim == 1 and is_time(da, da.dims[0]))
        }
    if variable not in series and any(da.ndim > 2 for da in found.values()):
        return None
    if variable not in series and (variable or len(series) != 1):
        raise ValueError(
            f"{store.path} holds the series {quoted(series)}. Choose one with other_variable=."
        )
    one = series[variable or next(iter(series))]
    timed = along(one, dim)
    return _sorted(one if timed is None else timed, dim)


def _sorted(series: xr.DataArray, dim: str) -> xr.DataArray:
    """Sort by date. Steps that are only numbered stay in the order that listed dates refer to."""
    return in_order(series, dim) if Dates.of(series[dim]) else series
