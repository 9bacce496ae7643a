"""``xsurrogate trend``."""

from pathlib import Path
from typing import Any

import click

from xsurrogate._analysis.cubes.trend import SIDES, SLOPES, trend
from xsurrogate._cli import cubes, files, options, questions
from xsurrogate._cli.cluster import distributable
from xsurrogate._cli.reporting import reported
from xsurrogate._io.cubes import files_named, open_cube
from xsurrogate._report.description import Criterion
from xsurrogate._spatial.remote import Location


@click.command("trend")
@click.argument("cube", nargs=-1, required=True)
@options.output(required=False)
@options.plot
@click.option("--along", "--dim", "along", default="time", help="The dimension along time.")
@cubes.dates
@options.variable("--variable", "CUBE")
@click.option(
    "--slope",
    type=click.Choice(list(SLOPES)),
    default="ols",
    help="The slope of least squares, or Sen's, which resists outliers.",
)
@cubes.season
@click.option(
    "--alternative",
    type=click.Choice(SIDES),
    default=SIDES[0],
    help="Whether any trend counts, or only a rise or a fall.",
)
@click.option(
    "--zones",
    type=click.Path(readable=False),
    metavar="FILE",
    help="Test the mean series of each polygon of a vector file, or of each label of a raster.",
)
@click.option("--zone-name", metavar="COLUMN", help="The column of --zones that names them.")
@questions.cell_weights
@click.option(
    "--resampling", metavar="NAME", help="Warp rasters of weights or zones onto the grid of CUBE."
)
@options.categorical
@click.option(
    "--checkpoint",
    type=click.Path(path_type=Path, file_okay=False),
    metavar="DIR",
    help="Keep finished strips in this folder. The same command then resumes from it.",
)
@click.option("--confidence", default=0.95, help="The share of intervals that hold the true slope.")
@options.draws(999)
@options.seed
@click.option("--alpha", default=0.05, help="The level at which pixels are counted and marked.")
@reported
@distributable
def command(
    cube: tuple[str, ...],
    output: Location | None,
    plot: Location | None,
    along: str,
    dates: str | None,
    date_format: str | None,
    variable: str | None,
    seed: int | None,
    alpha: float,
    **settings: Any,
) -> str:
    """Test the trend of every pixel through time, and of the field as a whole.

    CUBE is a netCDF file, a Zarr store, a raster with a band for each date, or one raster for
    each date, with that date in its name.
    """
    names = files_named(cube)
    files.check_outputs(names, output, plot)
    Criterion(alpha)
    questions.open_zones(settings, output, plot)
    questions.open_weights(settings, output, plot)
    da = open_cube(cube, along, variable, dates, date_format=date_format)
    result = trend(da, along, rng=seed, **settings)
    return files.deliver(result, output, plot, alpha=alpha)
