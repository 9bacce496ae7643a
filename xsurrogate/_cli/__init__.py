"""The command ``xsurrogate``. Each subcommand is one module."""

import click

from xsurrogate._cli import (
    association,
    calibrate,
    compare,
    compiling,
    generate,
    importance,
    regress,
    sample,
    torocor,
    trend,
)
from xsurrogate._cli.console import Commands
from xsurrogate._version import __version__


@click.group(
    cls=Commands,
    commands=[
        association.command,
        calibrate.command,
        compare.command,
        compiling.command,
        generate.command,
        importance.command,
        regress.command,
        sample.command,
        torocor.command,
        trend.command,
    ],
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True},
)
@click.version_option(__version__, prog_name="xsurrogate")
def main() -> None:
    """Test whether two maps are related, allowing for their spatial autocorrelation."""
