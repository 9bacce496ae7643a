"""``xsurrogate test``."""

from pathlib import Path
from typing import Any

import click

from xsurrogate._analysis.association.settings import TREND
from xsurrogate._analysis.association.steps import association_test
from xsurrogate._analysis.common.methods import method_names
from xsurrogate._cli import files, options, tables, weights
from xsurrogate._cli.cluster import distributable
from xsurrogate._cli.pairs import Sources
from xsurrogate._cli.reporting import reported
from xsurrogate._engine.cluster import compute
from xsurrogate._io.writing import check_fits, write
from xsurrogate._plot.significance import Criterion
from xsurrogate._plot.summary import summary
from xsurrogate._stats.statistics import AUC


@click.command("test")
@click.argument("first")
@click.argument("others", nargs=-1, required=True, metavar="SECOND [MORE]...")
@click.option("--column", multiple=True, help="The column of a table to test against a raster.")
@options.output(required=False)
@options.plot
@click.option("--window", type=options.Cells(), help="Test each window, not the whole map.")
@click.option("--step", type=options.Cells(), help="Cells between windows. By default they tile.")
@options.method(method_names())
@options.draws(999)
@options.seed
@options.what_is_tested
@click.option(
    "--given",
    multiple=True,
    metavar="FILE|COLUMN|trend",
    help="Control for a raster, a column or a spatial trend. Repeat it for more.",
)
@weights.option
@click.option("--alpha", default=0.05, help="The level at which windows are counted and marked.")
@options.band("--band", "The band of FIRST, and of SECOND if it has several. The default is all.")
@options.band("--other-band", "The band of SECOND.")
@options.variable("--variable", "FIRST")
@options.variable("--other-variable", "SECOND")
@click.option(
    "--resampling",
    metavar="NAME",
    help="Warp SECOND onto the grid of FIRST: average, bilinear, nearest, mode and so on.",
)
@click.option(
    "--checkpoint",
    type=click.Path(path_type=Path, file_okay=False),
    metavar="DIR",
    help="Keep finished blocks in this folder. The same command then resumes from it.",
)
@tables.options
@reported
@distributable
def command(
    first: str,
    others: tuple[str, ...],
    column: tuple[str, ...],
    output: Path | None,
    plot: Path | None,
    method: str | None,
    method_options: tuple[str, ...],
    seed: int | None,
    alpha: float,
    given: tuple[str, ...],
    band: tuple[str, ...],
    other_band: tuple[str, ...],
    variable: str | None,
    other_variable: str | None,
    **settings: Any,
) -> str:
    """Test whether two rasters, or two columns of a table, are associated.

    Give two rasters, to test as a whole or window by window, or give TABLE COLUMN COLUMN.
    For field plots, give a table or vector file and a raster, in either order, with --column.
    More rasters or columns, or a SECOND with several variables, are each tested as a predictor.
    With --statistic auc, SECOND may be a table of occurrence points.
    """
    reading = tables.take_options(settings)
    covariates = [name for name in given if name != TREND]
    picks = (band, other_band, variable, other_variable)
    sources = Sources(first, others, covariates, column, reading, *picks)
    files.check_outputs(sources.paths, output, plot)
    Criterion(alpha)  # Refuses a bad level before the long work.
    occurrences = settings["statistic"] == AUC.name
    default = options.TABLE_METHOD if sources.is_at_points(occurrences) else options.RASTER_METHOD
    tester = options.configured(method or default, method_options)
    if not (method or method_options or sources.is_one_table):
        tester = options.RASTER_METHOD  # The test then picks what suits any points.
    da, other, maps = opened = sources.open(occurrences)
    weights.open_into(settings, (first, reading) if sources.is_one_table else None, output, plot)
    settings["given"] = maps + [TREND] * (TREND in given)
    result = association_test(da, other, tester, rng=seed, **settings)
    space = opened.space(result.attrs["geometry"])
    if output is not None:
        check_fits(result, output, space)
    result = compute(result)
    if output is not None:
        write(result, output, space)
    if plot is not None:
        files.save_plot(plot, result, alpha=alpha)
    return "\n".join([summary(result, alpha=alpha), *files.closing_lines(result, output, plot)])
