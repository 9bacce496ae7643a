"""Cubes and series as a command's inputs."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import click
import xarray as xr

from xsurrogate._cli import tables
from xsurrogate._cli.pairs import Opened, Sources
from xsurrogate._io.cf import Store
from xsurrogate._io.cubes import dated, files_named, open_cube
from xsurrogate._io.series import read_series, stored_series
from xsurrogate._spatial.dates import Dates
from xsurrogate._spatial.times import Times

_SAME_DATES = (
    "Keep the same periods in both. If only their labels differ, give the cubes the other's dates "
    "with --dates."
)


def dates(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give a command the options that say when each step is."""
    listed = click.option(
        "--dates",
        metavar="DATE,DATE,…",
        help="The date or year of each step, where files and bands are not named by them.",
    )
    spelt = click.option(
        "--date-format",
        metavar="FORMAT",
        help="Where the date is in the names of files or bands, such as lai_%Y or %d-%m-%Y.",
    )
    return listed(spelt(command))


def paths(sources: Sources) -> list[str]:
    """Return the files that the inputs name; each may be a pattern."""
    return files_named([sources.first, *sources.others, *sources.given])


def open_all(sources: Sources, dim: str, dates: str | None, date_format: str | None) -> Opened:
    """Open the inputs of a test along time."""
    if len(sources.others) > 1 or len(sources.other_variables) > 1:
        raise click.UsageError("--along takes two inputs. Put a pattern of files in quotes.")
    if sources.band or sources.other_band:
        raise click.UsageError("--along takes every band. Drop --band and --other-band.")

    def series_in(name: str, variable: str | None) -> xr.DataArray | None:
        if tables.is_table(name):
            return read_series(name, dim, sources.columns or variable, **sources.reading)
        return stored_series(name, dim, variable)

    names = [sources.first, sources.others[0], *sources.given]
    variables = [sources.variable, next(iter(sources.other_variables), None)]
    variables += [None] * len(sources.given)
    series = list(map(series_in, names, variables))
    rasters = [
        name
        for name, one in zip(names, series, strict=True)
        if one is None and Store.named(files_named([name])[0]) is None
    ]

    def opened(name: str, variable: str | None, one: xr.DataArray | None) -> xr.DataArray:
        # The options are for inputs that lack dates. Beside those, dates in a file count.
        if one is None and rasters and name not in rasters:
            with suppress(ValueError):
                if Dates.of((cube := open_cube(name, dim, variable))[dim]):
                    return cube
        if one is None:
            return open_cube(name, dim, variable, dates, date_format=date_format)
        return dated(one, dim, dates) if dates and not Dates.of(one[dim]) else one

    da, other, *given = map(opened, names, variables, series)
    times = Times.of(da, dim)
    for array in (other, *given):
        times.require_same(array, _SAME_DATES)
    return Opened(da, other, given)
