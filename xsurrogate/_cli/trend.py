"""``xsurrogate trend``."""

from pathlib import Path

import click

from xsurrogate._analysis.cubes.trend import trend
from xsurrogate._cli import cubes, files, options
from xsurrogate._cli.cluster import distributable
from xsurrogate._cli.reporting import reported
from xsurrogate._io.cubes import files_named, open_cube
from xsurrogate._plot.significance import Criterion
from xsurrogate._spatial.space import locate


@click.command("trend")
@click.argument("cube", nargs=-1, required=True)
@options.output(required=False)
@options.plot
@click.option("--along", "--dim", "along", default="time", help="The dimension along time.")
@cubes.dates
@options.variable("--variable", "CUBE")
@click.option("--season", help="A cycle to remove: month, quarter, auto, or a number of steps.")
@click.option("--confidence", default=0.95, help="The share of intervals that hold the true slope.")
@options.draws(999)
@options.seed
@click.option("--alpha", default=0.05, help="The level at which pixels are counted and marked.")
@reported
@distributable
def command(
    cube: tuple[str, ...],
    output: Path | None,
    plot: Path | None,
    along: str,
    dates: str | None,
    date_format: str | None,
    variable: str | None,
    season: str | None,
    confidence: float,
    n: int,
    seed: int | None,
    alpha: float,
) -> str:
    """Test the trend of every pixel through time, and of the field as a whole.

    CUBE is a netCDF file, a Zarr store, a raster with a band for each date, or one raster for
    each date, with that date in its name.
    """
    names = files_named(cube)
    files.check_outputs(names, output, plot)
    Criterion(alpha)
    da = open_cube(cube, along, variable, dates, date_format=date_format)
    cycle = int(season) if season and season.isdecimal() else season
    result = trend(da, along, n=n, confidence=confidence, season=cycle, rng=seed)
    return files.deliver(result, locate(da), output, plot, alpha=alpha)
