"""``xsurrogate draw-sample``."""

from contextlib import suppress
from typing import Any

import click

from xsurrogate._analysis.validation.allocation import ALLOCATIONS
from xsurrogate._analysis.validation.draw import draw_sample
from xsurrogate._cli import files, options
from xsurrogate._cli.reporting import reported
from xsurrogate._spatial.remote import Location


def _number(text: str) -> int | float | str:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return text.strip()


def _by_stratum(_context: Any, _parameter: Any, text: str | None) -> Any:
    if text is None or "=" not in text:
        return text and _number(text)
    return {_number(k): _number(v) for k, _, v in (p.rpartition("=") for p in text.split(","))}


@click.command("draw-sample")
@click.argument("strata")
@options.output(required=True)
@options.plot
@click.option("-n", type=int, help="The number of points in all.")
@click.option(
    "--allocation",
    default=ALLOCATIONS[0],
    callback=_by_stratum,
    metavar="|".join([*ALLOCATIONS, "CODE=COUNT,…"]),
    help="How many of the points each stratum gets.",
)
@click.option("--minimum", default=2, help="The fewest points in a stratum.")
@click.option(
    "--standard-error",
    type=float,
    help="In place of -n, the standard error that is wanted for the overall accuracy.",
)
@click.option(
    "--accuracy",
    callback=_by_stratum,
    metavar="SHARE|CODE=SHARE,…",
    help="With --standard-error, the user's accuracy that you expect in each stratum.",
)
@options.band("--band", "The band of STRATA.")
@options.variable("--variable", "STRATA")
@options.seed
@reported
def command(
    strata: str,
    output: Location,
    plot: Location | None,
    band: tuple[str, ...],
    variable: str | None,
    seed: int | None,
    **settings: Any,
) -> str:
    """Draw a stratified random sample of points from a raster of classes.

    Write it to a .gpkg or .csv file, add a column of reference labels, and give that to compare
    with --strata STRATA.
    """
    files.check_outputs([strata], output, plot)
    sample = draw_sample(files.open_first(strata, band, variable), rng=seed, **settings)
    return files.deliver(sample, output, plot)
