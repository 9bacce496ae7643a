"""``xsurrogate importance``."""

from typing import Any

import click

from xsurrogate._analysis.regression.importance import importance
from xsurrogate._cli import files, options
from xsurrogate._cli.questions import onto, shared_options, sources_of
from xsurrogate._spatial.remote import Location


@click.command("importance")
@click.argument("response")
@click.argument("predictors", nargs=-1, required=True)
@click.option("--min-valid", default=0.5, help="The share of a window that must have values.")
@onto
@click.option(
    "-n",
    type=options.DrawsType(),
    default=999,
    help="The smallest p-value is 1/(n + 1). With auto, one window or zone can stand out.",
)
@options.categorical
@shared_options("RESPONSE", "PREDICTORS")
def command(
    response: str,
    predictors: tuple[str, ...],
    output: Location | None,
    plot: Location | None,
    seed: int | None,
    **settings: Any,
) -> str:
    """Find which predictors add to a smooth model of the others.

    Give RESPONSE and up to eight PREDICTORS as rasters, or give a table and its columns, the
    response first. For field plots, give a table or vector file and rasters, with --column.
    """
    sources = sources_of(settings, response, predictors, (output, plot))
    da, maps, _ = sources.open(occurrences=False, polygons=True)
    return files.deliver(importance(da, maps, rng=seed, **settings), output, plot)
