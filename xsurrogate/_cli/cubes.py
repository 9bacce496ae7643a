"""Cubes and series as a command's inputs."""

import click
import xarray as xr

from xsurrogate._cli import tables
from xsurrogate._cli.pairs import Opened, Sources
from xsurrogate._io.cubes import dated, files_named, open_cube, read_series, stored_series
from xsurrogate._spatial.times import Times

_SAME_DATES = "Keep the same periods in both. If only their labels differ, list them with --dates."

dates = click.option(
    "--dates",
    metavar="DATE,DATE,…",
    help="The date or year of each step, where files and bands are not named by them.",
)


def paths(sources: Sources) -> list[str]:
    """Return the files that the inputs name; each may be a pattern."""
    return files_named([sources.first, *sources.others, *sources.given])


def open_all(sources: Sources, dim: str, dates: str | None) -> Opened:
    """Open the inputs of a test along time."""
    if len(sources.others) > 1 or len(sources.other_variables) > 1:
        raise click.UsageError("--along takes two inputs. Put a pattern of files in quotes.")
    if sources.band or sources.other_band:
        raise click.UsageError("--along takes every band. Drop --band and --other-band.")

    def opened(name: str, variable: str | None = None) -> xr.DataArray:
        series: xr.DataArray | None
        if tables.is_table(name):
            series = read_series(name, dim, sources.columns or variable, **sources.reading)
        elif (series := stored_series(name, dim, variable)) is None:
            return open_cube(files_named([name]), dim, variable, dates)
        return dated(series, dim, dates) if dates else series

    da = opened(sources.first, sources.variable)
    other, *given = opened(sources.others[0], *sources.other_variables), *map(opened, sources.given)
    times = Times.of(da, dim)
    for array in (other, *given):
        times.require_same(array, _SAME_DATES)
    return Opened(da, other, given)
