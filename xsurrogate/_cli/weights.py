"""The option ``--cell-weights``."""

from pathlib import Path
from typing import Any

import click

from xsurrogate._analysis.common.weights import AREA
from xsurrogate._cli import files, tables

option = click.option(
    "--cell-weights",
    metavar=f"{AREA}|FILE|COLUMN",
    help="Weight the correlation by each cell's ground area, by a raster, or by a table's column.",
)


def open_into(
    settings: dict[str, Any], table: tuple[str, dict[str, Any]] | None, *outputs: Path | None
) -> None:
    """Replace the name of any weights by the weights. A `table` is a path, and how to read it."""
    name = settings["cell_weights"]
    if name is not None and table is not None:
        settings["cell_weights"] = tables.open_columns(table[0], [name], table[1])[0]
    elif name not in (None, AREA):
        files.check_outputs([name], *outputs)
        settings["cell_weights"] = files.open_map(name)
