"""``xsurrogate regress``."""

from typing import Any

import click

from xsurrogate._analysis.regression.regress import regress
from xsurrogate._analysis.regression.slope_question import METHODS
from xsurrogate._cli import cubes, files, options
from xsurrogate._cli.questions import onto, shared_options, sources_of
from xsurrogate._spatial.remote import Location


@click.command("regress")
@click.argument("response")
@click.argument("predictors", nargs=-1)
@click.option("--confidence", default=0.95, help="The level of the intervals.")
@click.option("--min-valid", default=0.5, help="The share of a window that must have values.")
@click.option("--standardize", is_flag=True, help="Give slopes in standard deviations.")
@onto
@options.method(METHODS)
@options.draws(999)
@options.categorical
@click.option(
    "--along",
    metavar="DIM",
    help="Fit each pixel along this dimension, such as time. PREDICTORS are then cubes, or tables "
    "of dates and values.",
)
@click.option(
    "--after",
    metavar="DATE",
    help="With --along, compare the steps from DATE on with those before.",
)
@cubes.season
@cubes.dates
@shared_options("RESPONSE", "PREDICTORS")
def command(
    response: str,
    predictors: tuple[str, ...],
    output: Location | None,
    plot: Location | None,
    method: str | None,
    method_options: tuple[str, ...],
    seed: int | None,
    along: str | None,
    after: str | None,
    dates: str | None,
    date_format: str | None,
    **settings: Any,
) -> str:
    """Estimate the slopes of a raster on others, with intervals.

    Give RESPONSE and one or more PREDICTORS as rasters, or give TABLE COLUMN COLUMN and any
    further columns. For field plots, give a table or vector file and rasters, with --column.
    A vector file of polygons is a predictor that is 1 inside them.
    """
    if not predictors and after is None:
        raise click.UsageError("Missing argument 'PREDICTORS...'.")
    if along is None and (after or dates or date_format or settings["season"]):
        raise click.UsageError(
            "--after, --season, --dates and --date-format are for cubes. Add --along time."
        )
    sources = sources_of(settings, response, predictors, (output, plot), (), along is not None)
    if along is not None:
        opened = cubes.open_regression(sources, along, dates, date_format, after)
        fitter = options.configured(method or options.RASTER_METHOD, method_options)
        result = regress(opened.da, opened.other, fitter, dims=along, rng=seed, **settings)
        return files.deliver(result, output, plot)
    da, maps, _ = sources.open(occurrences=False, polygons=True)
    default = options.TABLE_METHOD if sources.is_at_points(False) else options.RASTER_METHOD
    fitter = options.configured(method or default, method_options)
    result = regress(da, maps, fitter, rng=seed, **settings)
    return files.deliver(result, output, plot)
