"""``xsurrogate regress``."""

from pathlib import Path
from typing import Any

import click

from xsurrogate._analysis.regression.request import METHODS
from xsurrogate._analysis.regression.steps import regress
from xsurrogate._cli import files, options, tables, zones
from xsurrogate._cli.cluster import distributable
from xsurrogate._cli.pairs import Sources
from xsurrogate._cli.reporting import reported


@click.command("regress")
@click.argument("response")
@click.argument("predictors", nargs=-1, required=True)
@click.option("--column", multiple=True, help="The column of a table to set against a raster.")
@options.output(required=False)
@options.plot
@click.option("--confidence", default=0.95, help="The level of the intervals.")
@click.option("--window", type=options.Cells(), help="Fit each window, not the whole map.")
@click.option("--step", type=options.Cells(), help="Cells between windows. By default they tile.")
@click.option("--min-valid", default=0.5, help="The share of a window that must have values.")
@zones.options
@options.method(METHODS)
@options.draws(999)
@options.seed
@click.option("--categorical", type=click.Choice(["none"]), help="Take palettes as quantities.")
@options.band("--band", "The band of RESPONSE. The default is all.")
@options.band("--other-band", "The band of each predictor that has several.")
@options.variable("--variable", "RESPONSE")
@options.variable("--other-variable", "PREDICTORS", multiple=True)
@click.option(
    "--resampling",
    metavar="NAME",
    help="Warp PREDICTORS onto the grid of RESPONSE: average, bilinear, nearest and so on.",
)
@tables.options
@reported
@distributable
def command(
    response: str,
    predictors: tuple[str, ...],
    output: Path | None,
    plot: Path | None,
    method: str | None,
    method_options: tuple[str, ...],
    seed: int | None,
    **settings: Any,
) -> str:
    """Estimate the slopes of a raster on others, with intervals.

    Give RESPONSE and one or more PREDICTORS as rasters, or give TABLE COLUMN COLUMN and any
    further columns. For field plots, give a table or vector file and rasters, with --column.
    """
    sources = Sources.taken_from(settings, response, predictors)
    files.check_outputs(sources.paths, output, plot)
    zones.open_into(settings, output, plot)
    da, maps, _ = opened = sources.open(occurrences=False)
    default = options.TABLE_METHOD if sources.is_at_points(False) else options.RASTER_METHOD
    fitter = options.configured(method or default, method_options)
    result = regress(da, maps, fitter, rng=seed, **settings)
    space = opened.space(result.attrs["geometry"])
    return files.deliver(result, space, output, plot, settings["zones"])
