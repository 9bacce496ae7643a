"""``xsurrogate compile``."""

import click

from xsurrogate._analysis.compiling import compile_kernels, parts
from xsurrogate._cli.reporting import reported


@click.command("compile")
@click.argument("names", nargs=-1, type=click.Choice(parts()), metavar="[NAME]...")
@reported
def command(names: tuple[str, ...]) -> str:
    """Compile the inner loops now, so that no job has to wait for that.

    Run it once in an image or on a cluster's shared installation, on the kind of processor that
    will do the work. Name methods, such as pyramid, or analyses, such as trend, cubes or compare,
    to compile only those. The code is stored beside the package, or in the folder NUMBA_CACHE_DIR
    if that is set. It serves even where that folder is read-only.
    """
    for name in names or parts():
        if not click.get_current_context().params["quiet"]:
            click.echo(f"Compiling {name}", err=True)
        compile_kernels(name)
    return "Compiled."
