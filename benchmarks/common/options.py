"""The command-line options that every benchmark takes."""

from argparse import ArgumentParser, RawDescriptionHelpFormatter
from pathlib import Path

REFERENCE = Path(__file__).resolve().parents[3] / "shared" / "data"


def parser(description: str | None) -> ArgumentParser:
    """Return a parser with the standard options, to which a benchmark may add its own."""
    options = ArgumentParser(description=description, formatter_class=RawDescriptionHelpFormatter)
    options.add_argument(
        "--quick", action="store_true", help="tiny sizes: shows that it runs, measures nothing"
    )
    options.add_argument(
        "--reference",
        type=Path,
        default=REFERENCE,
        metavar="FOLDER",
        help="holds the real maps, under rasters/ (default: ../shared/data beside the checkout)",
    )
    options.add_argument("--seed", type=int, default=0, help="published figures use the default, 0")
    return options
