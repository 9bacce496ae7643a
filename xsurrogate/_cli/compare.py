"""``xsurrogate compare``."""

from pathlib import Path
from typing import Any

import click
import xarray as xr

from xsurrogate._analysis.validation.accumulator import CLASS, PAIR
from xsurrogate._analysis.validation.compare import compare
from xsurrogate._cli import files, options, tables
from xsurrogate._cli.pairs import Sources
from xsurrogate._cli.questions import onto, shared_options, sources_of
from xsurrogate._engine.cluster import compute
from xsurrogate._io.writing import check_fits, write
from xsurrogate._plot.summary import summary
from xsurrogate._stats.validation.quantities import METRICS


@click.command("compare", cls=options.BareCategorical)
@click.argument("reference")
@click.argument("products", nargs=-1, required=True)
@click.option(
    "--metric",
    "metrics",
    type=click.Choice([*METRICS, "accuracy"]),
    multiple=True,
    help="A score to give. Repeat it for more. By default, all that suit the maps.",
)
@click.option("--sample", type=click.Choice(["random"]), help="The points are a random sample.")
@click.option(
    "--strata", metavar="FILE", help="The raster of strata that the points were drawn in."
)
@click.option(
    "--clusters",
    metavar="COLUMN|FILE|time.year",
    help="Labels of the units that were drawn at random, such as sites or years.",
)
@options.categorical
@onto
@click.option("--confidence", default=0.95, help="The level of the intervals.")
@click.option("--min-valid", default=0.5, help="The share of a window that must have values.")
@click.option(
    "--plot-kind",
    type=click.Choice(["scores", "scatter", "confusion", "map"]),
    help="What --plot shows. By default a map of windows or zones, or else the main table.",
)
@shared_options("REFERENCE", "PRODUCTS")
def command(
    reference: str,
    products: tuple[str, ...],
    output: Path | None,
    plot: Path | None,
    plot_kind: str | None,
    metrics: tuple[str, ...],
    seed: int | None,
    **settings: Any,
) -> str:
    """Score products against a reference, and say which is better.

    Give REFERENCE and one or more PRODUCTS as rasters or cubes. For field plots, give a table or
    vector file and rasters, with --column; or give TABLE COLUMN COLUMN and any further columns.
    Intervals need --sample, --strata or --clusters. --categorical alone means both.
    """
    if plot_kind and plot is None:
        raise click.UsageError("--plot-kind needs --plot, with the picture to write.")
    sources = sources_of(settings, reference, products, (output, plot))
    da, maps, _ = sources.open(occurrences=False)
    _open_design(settings, sources, output, plot)
    result = compare(da, maps, metrics=metrics or None, rng=seed, **settings)
    if output is not None:
        check_fits(_for_file(result, output), output)
    result = compute(result)
    if output is not None:
        write(_for_file(result, output), output)
    if plot is not None:
        files.save_plot(plot, result, kind=plot_kind)
    return "\n".join([summary(result), *files.closing_lines(result, output, plot)])


def _open_design(settings: dict[str, Any], sources: Sources, *outputs: Path | None) -> None:
    """Replace the names of any strata and clusters in `settings` by their maps or labels."""
    clusters = settings["clusters"]
    is_file = clusters is not None and Path(clusters).is_file()
    for option in ("strata", *["clusters"] * is_file):
        if settings[option] is not None:
            files.check_outputs([settings[option]], *outputs)
            settings[option] = files.open_map(settings[option])
    if clusters is not None and not is_file and tables.is_table(sources.first):
        settings["clusters"] = tables.read_columns(sources.first, [clusters], sources.reading)[0]


def _for_file(result: xr.Dataset, path: Path) -> xr.Dataset:
    """Return what suits a format. A table has a row for each p-value, and so for each class."""
    suffix = path.suffix.lower()
    if suffix in (".csv", ".gpkg") and CLASS in result.dims:
        return result.assign(pvalue=result["pvalue"].expand_dims({CLASS: result[CLASS].values}, -1))
    return result.drop_dims(PAIR, errors="ignore") if suffix in (".tif", ".tiff") else result
