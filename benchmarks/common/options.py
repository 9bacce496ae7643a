"""The command-line options that every benchmark takes."""

import warnings
from argparse import ArgumentParser, RawDescriptionHelpFormatter
from collections.abc import Callable, Sequence
from pathlib import Path

import xsurrogate as xs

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


def run_parts(description: str | None, parts: Sequence[Callable], argv) -> None:
    """Run the parts of a benchmark, or those named with ``--only``. Each takes the options."""
    named = {part.__name__: part for part in parts}
    options = parser(description)
    options.add_argument("--only", choices=named, action="append")
    args = options.parse_args(argv)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xs.SurrogateWarning)
        for name in args.only or named:
            named[name](args)
