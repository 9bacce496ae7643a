"""``xsurrogate test``."""

from pathlib import Path
from typing import Any

import click

from xsurrogate._analysis.association.settings import TREND
from xsurrogate._analysis.association.steps import association_test
from xsurrogate._analysis.common.methods import method_names
from xsurrogate._cli import files, options, tables, weights
from xsurrogate._cli.cluster import distributable
from xsurrogate._cli.reporting import reported
from xsurrogate._engine.cluster import compute
from xsurrogate._io.points import read_points
from xsurrogate._io.writing import check_fits, write
from xsurrogate._plot.significance import Criterion
from xsurrogate._plot.summary import summary
from xsurrogate._spatial.space import locate
from xsurrogate._stats.statistics import AUC


@click.command("test")
@click.argument("first")
@click.argument("second")
@click.argument("third", required=False, metavar="[COLUMN]")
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
    second: str,
    third: str | None,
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
    With --statistic auc, SECOND may be a table of occurrence points.
    """
    reading = tables.take_options(settings)
    covariates = [name for name in given if name != TREND]
    files.check_outputs([first, second, *covariates] if third is None else [first], output, plot)
    Criterion(alpha)  # Refuses a bad level before the long work.
    default = options.RASTER_METHOD if third is None else options.TABLE_METHOD
    tester = options.configured(method or default, method_options)
    other: Any
    maps: list[Any]
    if third is None:
        if settings["statistic"] == AUC.name and tables.is_table(second):
            da = files.open_first(first, band, variable)
            other = read_points(second, columns=[], **reading)
        else:
            tables.check_rasters(first, "test TABLE COLUMN COLUMN")
            da = files.open_first(first, band, variable)
            other = files.open_second(second, other_band, other_variable, band)
        maps = [files.open_map(path) for path in covariates]
    else:
        da, other, *maps = tables.open_columns(first, [second, third, *covariates], reading)
    weights.open_into(settings, None if third is None else (first, reading), output, plot)
    settings["given"] = maps + [TREND] * (TREND in given)
    result, space = association_test(da, other, tester, rng=seed, **settings), locate(da)
    if output is not None:
        check_fits(result, output, space)
    result = compute(result)
    if output is not None:
        write(result, output, space)
    if plot is not None:
        files.save_plot(plot, result, alpha=alpha)
    return "\n".join([summary(result, alpha=alpha), *files.closing_lines(result, output, plot)])
