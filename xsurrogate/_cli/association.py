"""``xsurrogate test``."""

from typing import Any

import click

from xsurrogate._analysis.association.associate import association_test
from xsurrogate._analysis.association.pair_question import TREND
from xsurrogate._analysis.common.methods import method_names
from xsurrogate._analysis.cubes.correlation import SEASON
from xsurrogate._cli import cubes, files, options
from xsurrogate._cli.questions import onto, shared_options, sources_of
from xsurrogate._report.description import Criterion
from xsurrogate._spatial.remote import Location
from xsurrogate._stats.statistics import AUC
from xsurrogate.nulls import CosineFlip

_ALONG_TIME = ("field", "lags", "season")


@click.command("test")
@click.argument("first")
@click.argument("others", nargs=-1, required=True, metavar="SECOND [MORE]...")
@onto
@options.method(method_names())
@click.option(
    "-n",
    type=options.DrawsType(),
    default=999,
    help="The number of surrogates, or auto for enough to let one window or zone stand out.",
)
@options.what_is_tested
@click.option("--placebo", is_flag=True, help="Calibrate the p-values on pairs of distant windows.")
@click.option(
    "--given",
    multiple=True,
    metavar="FILE|COLUMN|trend",
    help="Control for a raster, a column or a spatial trend. Repeat it for more.",
)
@click.option(
    "--along",
    metavar="DIM",
    help="Test each pixel along this dimension, such as time. FIRST and SECOND may then be quoted "
    "patterns that name a raster for each date, or a table of dates and values; --given takes "
    "season too.",
)
@click.option("--field", is_flag=True, help="With --along, test the field and its clusters too.")
@cubes.lags
@cubes.season
@cubes.dates
@click.option("--alpha", default=0.05, help="The level at which windows are counted and marked.")
@shared_options("FIRST", "SECOND")
def command(
    first: str,
    others: tuple[str, ...],
    output: Location | None,
    plot: Location | None,
    method: str | None,
    method_options: tuple[str, ...],
    seed: int | None,
    alpha: float,
    given: tuple[str, ...],
    along: str | None,
    dates: str | None,
    date_format: str | None,
    **settings: Any,
) -> str:
    """Test whether two rasters, or two columns of a table, are associated.

    Give two rasters, to test as a whole or window by window, or give TABLE COLUMN COLUMN.
    For field plots, give a table or vector file and a raster, in either order, with --column.
    More rasters, columns or variables are each tested as a predictor.
    With --statistic auc, SECOND may be a table of occurrence points.
    """
    settings["early_stop"] = settings["early_stop"] or None  # Without the flag, -n auto decides.
    Criterion(alpha)  # Refuses a bad level before the long work.
    words = [TREND] if along is None else [TREND, SEASON]
    covariates = [name for name in given if name not in words]
    sources = sources_of(settings, first, others, (output, plot), covariates, along is not None)
    if along is None and (dates or date_format or any(map(settings.get, _ALONG_TIME))):
        raise click.UsageError(
            "--dates, --date-format, --field, --lags and --season are for tests along time. Add "
            "--along time."
        )
    occurrences = settings["statistic"] == AUC.name
    opened = (
        sources.open(occurrences)
        if along is None
        else cubes.open_all(sources, along, dates, date_format)
    )
    if method is None and method_options:
        usual = options.TABLE_METHOD if sources.is_at_points(occurrences) else options.RASTER_METHOD
        method = usual if along is None else CosineFlip.name
    result = association_test(
        opened.da,
        opened.other,
        method and options.configured(method, method_options),
        given=[*opened.given, *(word for word in words if word in given)],
        dims=along,
        rng=seed,
        **settings,
    )
    return files.deliver(result, output, plot, alpha=alpha)
