"""``--zones`` and ``--zone-name``."""

from pathlib import Path
from typing import Any

import click

from xsurrogate._cli import files
from xsurrogate._io.vectors import holds_shapes
from xsurrogate._io.zones import read_zones


def options(command: Any) -> Any:
    """Give a command the options that `open_into` takes."""
    name = click.option(
        "--zone-name", metavar="COLUMN", help="The column of --zones that names them."
    )
    zones = click.option(
        "--zones",
        type=click.Path(readable=False),
        metavar="FILE",
        help="Test each polygon of a vector file, or each label of a raster. The output may "
        "then be .csv or, for polygons, .gpkg.",
    )
    return zones(name(command))


def open_into(settings: dict[str, Any], output: Path | None, plot: Path | None) -> None:
    """Replace the options in `settings` by the zones that they name."""
    path, name = settings["zones"], settings.pop("zone_name")
    if path is not None:
        files.check_outputs([path], output, plot)
    if path is not None and holds_shapes(path):
        settings["zones"] = read_zones(path, name)
    elif name is not None:
        raise ValueError("--zone-name needs polygons. Give a vector file with --zones.")
    elif path is not None:
        settings["zones"] = files.open_map(path)
