"""What the commands of all questions about maps share: their options, and how they open files."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

from xsurrogate._analysis.common.weights import AREA
from xsurrogate._cli import cubes, files, options, tables
from xsurrogate._cli.cluster import distributable
from xsurrogate._cli.pairs import Sources
from xsurrogate._cli.reporting import reported
from xsurrogate._io.vectors import holds_shapes
from xsurrogate._io.zones import read_zones
from xsurrogate._spatial.remote import Location

_FILE, _FOLDER = click.Path(readable=False), click.Path(path_type=Path, file_okay=False)
cell_weights = click.option(
    "--cell-weights",
    metavar=f"{AREA}|FILE|COLUMN",
    help="Weight each cell by its ground area, by a raster, or by a table's column.",
)
onto = click.option(
    "--onto",
    type=click.Choice(["coarsest"]),
    help="Put every raster on the coarsest of their grids.",
)


def shared_options(first: str, others: str) -> Callable[[Any], Any]:
    """Give a command the driver's options. The two words name its arguments."""
    settings: dict[str, dict[str, Any]] = {
        "--column": {"multiple": True, "help": "The column of a table to set against a raster."},
        "--window": {
            "type": options.CellsType(),
            "help": "Work on each window, not the whole map.",
        },
        "--step": {
            "type": options.CellsType(),
            "help": "Cells between windows. By default they tile.",
        },
        "--zones": {
            "type": _FILE,
            "metavar": "FILE",
            "help": "Work on each polygon of a vector file, or each label of a raster. The output "
            "may then be .csv or, for polygons, .gpkg.",
        },
        "--zone-name": {"metavar": "COLUMN", "help": "The column of --zones that names them."},
        "--resampling": {
            "metavar": "NAME",
            "help": f"Warp {others} onto the grid of {first}: average, bilinear, mode and so on.",
        },
        "--checkpoint": {
            "type": _FOLDER,
            "metavar": "DIR",
            "help": "Keep finished blocks in this folder. The same command then resumes from it.",
        },
    }
    decorators = [
        options.output(required=False),
        options.plot,
        options.seed,
        cell_weights,
        *(click.option(flag, **own) for flag, own in settings.items()),
        options.band("--band", f"The band of {first}, and of {others} if it has several."),
        options.band("--other-band", f"The band of {others}."),
        options.variable("--variable", first),
        options.variable("--other-variable", others, multiple=True),
        tables.options,
        reported,
        distributable,
    ]

    def decorate(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def sources_of(
    settings: dict[str, Any],
    first: str,
    others: Sequence[str],
    outputs: Sequence[Location | None],
    given: Sequence[str] = (),
    along_time: bool = False,
) -> Sources:
    """Return where the maps are, after opening into `settings` any zones and weights."""
    sources = Sources.taken_from(settings, first, others, given)
    files.check_outputs(cubes.paths(sources) if along_time else sources.paths, *outputs)
    open_zones(settings, *outputs)
    if (name := settings["cell_weights"]) is not None and sources.is_one_table:
        settings["cell_weights"] = tables.open_columns(first, [name], sources.reading)[0]
    else:
        open_weights(settings, *outputs)
    return sources


def open_weights(settings: dict[str, Any], *outputs: Location | None) -> None:
    """Replace the name of any raster of weights in `settings` by that raster."""
    if (name := settings["cell_weights"]) not in (None, AREA):
        files.check_outputs([name], *outputs)
        settings["cell_weights"] = files.open_map(name)


def open_zones(settings: dict[str, Any], *outputs: Location | None) -> None:
    """Replace ``--zones`` and ``--zone-name`` in `settings` by the zones that they name."""
    path, name = settings["zones"], settings.pop("zone_name")
    if path is not None:
        files.check_outputs([path], *outputs)
    if path is not None and holds_shapes(path):
        settings["zones"] = read_zones(path, name)
    elif name is not None:
        raise ValueError("--zone-name needs polygons. Give a vector file with --zones.")
    elif path is not None:
        settings["zones"] = files.open_map(path)
