"""The command ``xsurrogate``. Each subcommand is one module, imported only when it is run."""

import click

from xsurrogate._cli.console import Commands, Listing
from xsurrogate._version import __version__

LISTINGS = {
    "calibrate": Listing(
        "calibrate", "Measure how often methods reject unrelated windows of a raster."
    ),
    "compare": Listing("compare", "Score products against a reference, and say which is better."),
    "compile": Listing(
        "compiling", "Compile the inner loops now, so that no job has to wait for that."
    ),
    "draw-sample": Listing(
        "sample", "Draw a stratified random sample of points from a raster of classes."
    ),
    "generate": Listing(
        "generate", "Write surrogates of a map: maps with its structure, and nothing else of it."
    ),
    "importance": Listing(
        "importance", "Find which predictors add to a smooth model of the others."
    ),
    "regress": Listing("regress", "Estimate the slopes of a raster on others, with intervals."),
    "test": Listing(
        "association", "Test whether two rasters, or two columns of a table, are associated."
    ),
    "torocor": Listing("torocor", "Run Torocor's analyses on one of its data files."),
    "trend": Listing(
        "trend", "Test the trend of every pixel through time, and of the field as a whole."
    ),
}


@click.group(
    cls=Commands,
    listings=LISTINGS,
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True},
)
@click.version_option(__version__, prog_name="xsurrogate")
def main() -> None:
    """Test whether two maps are related, allowing for their spatial autocorrelation."""
