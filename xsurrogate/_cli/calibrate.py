"""``xsurrogate calibrate``."""

from pathlib import Path
from typing import Any

import click

from xsurrogate._analysis.association.pair_question import TREND
from xsurrogate._analysis.calibration.calibrate import calibrate
from xsurrogate._analysis.common.methods import method_names
from xsurrogate._cli import files, options, questions
from xsurrogate._cli.cluster import distributable
from xsurrogate._cli.reporting import reported
from xsurrogate._io.writing import check_writable, write
from xsurrogate._report import summary
from xsurrogate._spatial.remote import Location

#: Curves are no map, so a GeoTIFF cannot hold them.
_SUFFIXES = (".nc", ".nc4", ".zarr")


def _listed(flag: str, item: click.ParamType, **settings: Any) -> Any:
    """Return an option that may be repeated, or list its values with commas."""

    def split(context: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> list[Any]:
        words = (word.strip() for text in texts for word in text.split(","))
        return list(dict.fromkeys(item.convert(word, option, context) for word in words))

    return click.option(flag, multiple=True, callback=split, **settings)


@click.command("calibrate")
@click.argument("source", metavar="RASTER")
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path, readable=False),
    help="The file to write: netCDF (.nc) or Zarr (.zarr).",
)
@options.plot
@_listed(
    "--method",
    click.Choice(method_names()),
    default=["dtcwt_synth"],
    metavar="NAME,...",
    help=f"The methods to compare, from {', '.join(method_names())}.",
)
@click.option(
    "--option",
    "method_options",
    multiple=True,
    metavar="KEY=VALUE",
    help="An option of a single method, such as isotropic=true. Repeat it for more.",
)
@click.option("--window", type=options.CellsType(), default="32", help="The size of the windows.")
@click.option("--pairs", default=1000, help="The number of pairs of windows.")
@options.draws(499)
@options.seed
@click.option(
    "--mask",
    metavar="FILE",
    help="A raster the size of a window, whose gaps, or zeros among ones, mask every pair.",
)
@_listed(
    "--effect",
    click.FLOAT,
    metavar="R,...",
    help="True correlations to mix into each pair, to measure power. 0 gives false positives.",
)
@options.what_is_tested
@click.option("--given", type=click.Choice([TREND]), help="Control for a spatial trend.")
@questions.cell_weights
@click.option("--other", metavar="FILE", help="Take each pair's second window from this raster.")
@options.band("--band", "The band of RASTER, and of --other if it has several. The default is all.")
@options.band("--other-band", "The band of --other.")
@options.variable("--variable", "RASTER")
@options.variable("--other-variable", "--other")
@click.option("--resampling", metavar="NAME", help="Warp --other onto the grid of RASTER.")
@questions.onto
@reported
@distributable
def command(
    source: str,
    output: Location | None,
    plot: Location | None,
    method: list[str],
    method_options: tuple[str, ...],
    seed: int | None,
    mask: str | None,
    effect: list[float],
    other: str | None,
    band: tuple[str, ...],
    other_band: tuple[str, ...],
    variable: str | None,
    other_variable: str | None,
    **settings: Any,
) -> str:
    """Measure how often methods reject unrelated windows of a raster."""
    if method_options and len(method) > 1:
        raise click.UsageError("--option needs a single --method. Calibrate that one on its own.")
    if other is None and (
        other_band or other_variable or settings["resampling"] or settings["onto"]
    ):
        raise click.UsageError(
            "--other-variable, --other-band, --resampling and --onto need a second raster, as "
            "--other."
        )
    if output is not None:
        check_writable(output, _SUFFIXES)
    files.check_outputs([path for path in (source, other, mask) if path], output, plot)
    methods = [options.configured(name, method_options) for name in method]
    da = files.open_first(source, band, variable)
    if other is not None:
        settings["other"] = files.open_second(other, other_band, other_variable, band)
    if mask is not None:
        settings["mask"] = files.open_map(mask)
    questions.open_weights(settings, output, plot)
    given = {name: value for name, value in settings.items() if value is not None}
    curves = calibrate(da, methods, effect=effect or None, rng=seed, **given)
    if output is not None:
        write(curves, output)
    if plot is not None:
        files.save_plot(plot, curves)
    return "\n".join([summary(curves), *files.closing_lines(curves, output, plot)])
