"""``xsurrogate regress``."""

from pathlib import Path
from typing import Any

import click
import xarray as xr

from xsurrogate._analysis.regression.request import METHODS
from xsurrogate._analysis.regression.steps import regress
from xsurrogate._cli import files, options, tables
from xsurrogate._cli.cluster import distributable
from xsurrogate._cli.reporting import reported
from xsurrogate._engine.cluster import compute
from xsurrogate._io.writing import check_fits, write
from xsurrogate._plot.summary import summary
from xsurrogate._spatial.space import locate


@click.command("regress")
@click.argument("response")
@click.argument("predictors", nargs=-1, required=True)
@options.output(required=False)
@options.plot
@click.option("--confidence", default=0.95, help="The level of the intervals.")
@click.option("--window", type=options.Cells(), help="Fit each window, not the whole map.")
@click.option("--step", type=options.Cells(), help="Cells between windows. By default they tile.")
@click.option("--min-valid", default=0.5, help="The share of a window that must have values.")
@options.method(METHODS)
@options.draws(999)
@options.seed
@click.option("--categorical", type=click.Choice(["none"]), help="Take palettes as quantities.")
@options.band("--band", "The band of RESPONSE. The default is all.")
@options.variable("--variable", "RESPONSE")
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
    band: tuple[str, ...],
    variable: str | None,
    **settings: Any,
) -> str:
    """Estimate the slopes of a raster on others, with intervals.

    Give RESPONSE and one or more PREDICTORS as rasters, or give TABLE COLUMN and then further
    columns, or rasters to read at the table's points.
    """
    reading, is_table = tables.take_options(settings), tables.is_table(response)
    files.check_outputs([response, *predictors], output, plot)
    if is_table:
        da, maps = _from_table(response, predictors, reading)
    else:
        tables.check_rasters(response, "regress TABLE COLUMN COLUMN")
        da, maps = files.open_first(response, band, variable), _rasters(predictors)
    default = options.TABLE_METHOD if is_table else options.RASTER_METHOD
    fitter = options.configured(method or default, method_options)
    result, space = regress(da, maps, fitter, rng=seed, **settings), locate(da)
    if output is not None:
        check_fits(result, output, space)
    result = compute(result)
    if output is not None:
        write(result, output, space)
    if plot is not None:
        files.save_plot(plot, result)
    return "\n".join([summary(result), *files.closing_lines(result, output, plot)])


def _rasters(paths: tuple[str, ...]) -> dict[str, xr.DataArray]:
    """Open rasters, named by their files, or by their whole paths where those are alike."""
    if len(set(paths)) < len(paths):
        raise click.UsageError("A predictor is named twice. Name different ones.")
    stems = [Path(path).stem for path in paths]
    names = stems if len(set(stems)) == len(stems) else paths
    return {name: files.open_map(path) for name, path in zip(names, paths, strict=True)}


def _from_table(
    path: str, names: tuple[str, ...], reading: dict[str, Any]
) -> tuple[xr.DataArray, dict[str, xr.DataArray]]:
    if len(names) < 2:
        raise click.UsageError("Name a response and a predictor: regress TABLE COLUMN COLUMN")
    rasters = tuple(name for name in names[1:] if Path(name).suffix and Path(name).exists())
    columns = [name for name in names if name not in rasters]
    da, *others = tables.open_columns(path, columns, reading)
    maps = dict(zip(columns[1:], others, strict=True))
    for name, raster in _rasters(rasters).items():
        maps[f"{name} (raster)" if name in maps else name] = raster
    return da, maps
