"""``xsurrogate generate``."""

from typing import Any

import click
import dask

from xsurrogate._analysis.surrogates.generate import generate
from xsurrogate._cli import files, options, tables
from xsurrogate._cli.cluster import distributable
from xsurrogate._cli.reporting import reported
from xsurrogate._engine.cluster import active_client, relayed
from xsurrogate._io.writing import write
from xsurrogate._spatial.remote import Location
from xsurrogate.nulls import REGISTRY


@click.command("generate", cls=options.BareCategorical)
@click.argument("source", metavar="MAP")
@click.argument("column", required=False)
@options.output(required=True)
@options.plot
@options.method(REGISTRY)
@options.draws(99)
@options.seed
@options.band("--band", "The band to use. Repeat it for more; the default is all.")
@options.variable("--variable", "MAP")
@click.option("--joint", is_flag=True, help="Randomise the bands together.")
@options.categorical
@tables.options
@reported
@distributable
def command(
    source: str,
    column: str | None,
    output: Location,
    plot: Location | None,
    method: str | None,
    method_options: tuple[str, ...],
    n: int,
    seed: int | None,
    band: tuple[str, ...],
    variable: str | None,
    joint: bool,
    categorical: list[str] | None,
    **reading: Any,
) -> str:
    """Write surrogates of a map: maps with its structure, and nothing else of it.

    MAP is a raster, or a table followed by the name of a column. --categorical needs no value.
    """
    files.check_outputs([source], output, plot)
    method = method or (options.RASTER_METHOD if column is None else options.TABLE_METHOD)
    null = options.configured(method, method_options)
    if column is None:
        tables.check_rasters(source, "generate TABLE COLUMN")
        da = files.open_first(source, band, variable)
    else:
        (da,) = tables.open_columns(source, [column], tables.take_options(reading))
    if joint and da.ndim > 3:
        raise ValueError(f"--joint takes one stack, not {da.dims[:-2]}. Pick maps with --band.")
    together = str(da.dims[0]) if joint and da.ndim == 3 else None
    surrogates = generate(da, null, n, joint=together, categorical=categorical, rng=seed)
    if surrogates.chunks and (client := active_client()) is not None:
        with dask.config.set(num_workers=1):
            write(relayed(surrogates, client), output)
    else:
        write(surrogates, output)
    if plot is not None:
        files.save_plot(plot, surrogates, other=da, categorical=categorical)
    heading = f"{n:,} surrogate{'s' * (n > 1)} of {da.name} by {method}"
    return "\n".join([heading, *files.closing_lines(surrogates, output, plot)])
