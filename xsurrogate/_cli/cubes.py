"""Cubes and series as a command's inputs."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import click
import numpy as np
import xarray as xr

from xsurrogate._cli import tables
from xsurrogate._cli.pairs import Opened, Sources
from xsurrogate._io.cf import Store
from xsurrogate._io.cubes import dated, files_named, open_cube
from xsurrogate._io.series import read_series, stored_series
from xsurrogate._spatial.dates import Dates
from xsurrogate._spatial.remote import located
from xsurrogate._spatial.times import Times, on_dates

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


def _cycle(_context: Any, _parameter: Any, text: str | None) -> str | int | None:
    return int(text) if text and text.isdecimal() else text


def _lags(_context: Any, _parameter: Any, text: str | None) -> list[int] | None:
    if text is None:
        return None
    spans = [re.fullmatch(r"(-?\d{1,6})(?:\.\.(-?\d{1,6}))?", p.strip()) for p in text.split(",")]
    ends = [(int(span[1]), int(span[2] or span[1])) for span in spans if span]
    if len(ends) < len(spans) or any(last < first for first, last in ends):
        raise click.BadParameter("Give whole numbers of steps, such as 0..6 or 0,3,6.")
    return [lag for first, last in ends for lag in range(first, last + 1)]


season = click.option(
    "--season",
    callback=_cycle,
    help="A cycle to remove: month, quarter, auto, or a number of steps.",
)
lags = click.option(
    "--lags",
    callback=_lags,
    metavar="FIRST..LAST",
    help="With --along, find the best of these lags, in steps by which the cube follows the index. "
    "Both ends count; a list such as 0,3,6 works too.",
)


def paths(sources: Sources) -> list[str]:
    """Return the files that the inputs name; each may be a pattern."""
    return files_named([sources.first, *sources.others, *sources.given])


def open_all(sources: Sources, dim: str, dates: str | None, date_format: str | None) -> Opened:
    """Open the inputs of a test along time."""
    if len(sources.others) > 1 or len(sources.other_variables) > 1:
        raise click.UsageError("--along takes two inputs. Put a pattern of files in quotes.")
    da, other, *given = _open_each(sources, dim, dates, date_format)
    return Opened(da, other, given)


def open_regression(
    sources: Sources, dim: str, dates: str | None, date_format: str | None, after: str | None
) -> Opened:
    """Open a response and its predictors along time. `after` adds the period from that date on."""
    picks = [*sources.columns, *sources.other_variables]
    if len(picks) > 1 and len(sources.others) == 1:
        sources = replace(sources, others=[*sources.others] * len(picks))
    if len(picks) > 1:
        if len(picks) != len(sources.others):
            raise click.UsageError("Name one column or variable for each predictor, in order.")
        sources = replace(sources, columns=(), other_variables=picks)
    da, *others = _open_each(sources, dim, dates, date_format)
    names = [
        str(one.name or located(name).stem)
        for one, name in zip(others, sources.others, strict=True)
    ]
    if len(set(names)) < len(names):
        names = [f"{name} ({i})" for i, name in enumerate(names, 1)]
    named = dict(zip(names, others, strict=True))
    if after is not None:
        named[f"from {after} on"] = _from(after, Times.of(da, dim))
    (name, first), *more = named.items()
    return Opened(da, named if more else first.rename(name), [])


def _from(start: str, times: Times) -> xr.DataArray:
    """Return which steps are at or after a date, or a number on an axis of numbers."""
    if times.dates is not None and (
        found := re.fullmatch(r"(\d{4})(?:-(\d\d?))?(?:-(\d\d?))?", start)
    ):
        wanted = [int(part or 1) for part in found.groups()]
        if not (1 <= wanted[1] <= 12 and 1 <= wanted[2] <= 31):
            raise click.UsageError(f"--after {start} is no date. Give it as year-month-day.")
        later = np.array([fields >= wanted for fields in times.dates.fields[:, :3].tolist()])
    elif times.dates is None and re.fullmatch(r"-?\d+(\.\d+)?", start):
        later = times.values >= float(start)
    else:
        example = "a date such as 2010 or 2010-06-01" if times.dates else "a number"
        raise click.UsageError(f"--after takes {example}, not {start!r}.")
    if later.all() or not later.any():
        span = "{time_first} to {time_last}".format_map(times.record)
        raise click.UsageError(f"--after {start} does not divide the steps from {span}.")
    return xr.DataArray(later, times.coordinate.coords, times.coordinate.dims)


def _open_each(
    sources: Sources, dim: str, dates: str | None, date_format: str | None
) -> list[xr.DataArray]:
    if sources.band or sources.other_band:
        raise click.UsageError("--along takes every band. Drop --band and --other-band.")

    def series_in(name: str, variable: str | None) -> xr.DataArray | None:
        if tables.is_table(name):
            return read_series(name, dim, sources.columns or variable, **sources.reading)
        return stored_series(name, dim, variable)

    names = [sources.first, *sources.others, *sources.given]
    picks = [*sources.other_variables] * (
        len(sources.others) if len(sources.other_variables) == 1 else 1
    )
    variables = [sources.variable, *picks, *[None] * len(names)][: len(names)]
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

    da, *others = map(opened, names, variables, series)
    # The question pairs them anyway, but its remedy is for Python.
    return [da, *(on_dates(one, da[dim], remedy=_SAME_DATES) for one in others)]
