"""``xsurrogate compare``."""

from dataclasses import replace
from typing import Any

import click
import xarray as xr

from xsurrogate._analysis.common.weights import AREA
from xsurrogate._analysis.validation.compare import compare
from xsurrogate._cli import cubes, files, options, tables
from xsurrogate._cli.pairs import Sources, is_file
from xsurrogate._cli.questions import onto, shared_options, sources_of
from xsurrogate._core.checks import check_choice, quoted
from xsurrogate._io.cubes import files_named
from xsurrogate._io.points import read_points
from xsurrogate._io.stations import dated_columns, read_stations
from xsurrogate._spatial.dated_points import on_common_dates
from xsurrogate._spatial.remote import Location
from xsurrogate._spatial.times import is_time, on_dates
from xsurrogate._stats.validation.quantities import METRICS


@click.command("compare", cls=options.BareCategorical)
@click.argument("reference")
@click.argument("products", nargs=-1, required=True)
@click.option(
    "--metric",
    "metrics",
    type=click.Choice([*METRICS, "accuracy"]),
    multiple=True,
    help="A score to give. Repeat it for more. By default, all that suit the maps.",
)
@click.option("--sample", type=click.Choice(["random"]), help="The points are a random sample.")
@click.option(
    "--strata", metavar="FILE", help="The raster of strata that the points were drawn in."
)
@click.option(
    "--clusters",
    metavar="COLUMN|FILE|time.year",
    help="Labels of the units that were drawn at random, such as sites or years.",
)
@options.categorical
@onto
@click.option("--confidence", default=0.95, help="The level of the intervals.")
@click.option("--min-valid", default=0.5, help="The share of a window that must have values.")
@cubes.dates
@click.option("--common-dates", is_flag=True, help="Score only the dates that all inputs have.")
@shared_options("REFERENCE", "PRODUCTS")
def command(
    reference: str,
    products: tuple[str, ...],
    output: Location | None,
    plot: Location | None,
    metrics: tuple[str, ...],
    seed: int | None,
    dates: str | None,
    date_format: str | None,
    common_dates: bool,
    **settings: Any,
) -> str:
    """Score products against a reference, and say which is better.

    Give REFERENCE and one or more PRODUCTS as rasters or cubes. For field plots, give a table or
    vector file and rasters, with --column; or give TABLE COLUMN COLUMN and any further columns.
    Gauges are a table with a column of dates, one with a column for each date, or a netCDF file.
    Intervals need --sample, --strata or --clusters. --categorical alone means both.
    """
    columns = {
        option: settings.pop(option)
        for option in ("cell_weights", "zones", "clusters", "strata")
        if _names_column(settings[option], reference)
    }
    if "strata" in columns:
        raise click.UsageError(
            f"There is no file {columns['strata']}. --strata takes the raster that the points were "
            "drawn from, since the sizes of the strata are needed. A column will not do."
        )
    settings = dict.fromkeys(columns) | settings
    sources = sources_of(settings, reference, products, (output, plot))
    files.check_outputs(files_named(sources.paths), output, plot)
    if sources.is_one_table and tables.lacks_positions(reference, sources.reading):
        sources.reading["x"] = None
    da, maps = _open(sources, dates, date_format)
    if (paired := _paired(da, maps, common_dates)) is not None:
        da, maps = paired
    for option in ("strata", "clusters"):
        if settings[option] is not None and is_file(settings[option]):
            files.check_outputs([settings[option]], output, plot)
            settings[option] = files.open_map(settings[option])
    for option, name in columns.items():
        is_period = option == "clusters" and name.startswith(("time.", "date."))
        settings[option] = (
            name if is_period else tables.read_columns(reference, [name], sources.reading)[0]
        )
    result = compare(da, maps, metrics=metrics or None, rng=seed, **settings)
    return files.deliver(result, output, plot)


def _names_column(name: str | None, reference: str) -> bool:
    return name not in (None, AREA) and not is_file(str(name)) and tables.is_table(reference)


def _open(sources: Sources, dates: str | None, date_format: str | None) -> tuple[Any, Any]:
    """Return the reference, which may be gauges through time, and the products."""
    sources = replace(sources, dates=dates, date_format=date_format)
    if tables.is_table(sources.first) and not sources.columns and not sources.is_one_table:
        gauges = dated_columns(read_points(sources.first, **sources.reading))
        if gauges is not None:
            return gauges, sources.open_others()
    elif (stations := read_stations(sources.first)) is not None:
        return _station_variable(stations, sources), sources.open_others()
    return sources.open(occurrences=False)[:2]


def _station_variable(stations: xr.Dataset, sources: Sources) -> xr.DataArray:
    widest = max(da.ndim for da in stations.values())
    series = [name for name, da in stations.items() if da.ndim == widest]
    if len(chosen := [*sources.columns, *filter(None, [sources.variable])] or series) != 1:
        raise click.UsageError(
            f"{sources.first} holds {quoted(series)}. Choose one with --variable."
        )
    check_choice("variable", chosen[0], list(stations))
    return stations[chosen[0]]


def _paired(da: xr.DataArray, maps: Any, common_dates: bool) -> tuple[Any, Any] | None:
    """Return the inputs on their common dates, if that is asked for. Otherwise refuse others."""
    named = maps if isinstance(maps, dict) else {maps.name: maps}
    if common_dates:
        da, *rest = on_common_dates([da, *named.values()])
        return da, dict(zip(named, rest, strict=True))
    for dim in (dim for dim in da.dims if is_time(da, dim)):
        for product in named.values():
            on_dates(
                product, da[dim], remedy="To score the dates that they share, add --common-dates."
            )
    return None
