"""Columns of a table as a command's maps."""

from collections.abc import Callable, Sequence
from typing import Any

import click
import xarray as xr
from click.core import ParameterSource

from xsurrogate._io.delimited import WORKBOOK_SUFFIXES, has_lines
from xsurrogate._io.points import Unnamed, has_positions, read_points
from xsurrogate._io.vectors import is_vector
from xsurrogate._spatial.occurrences import STATUS
from xsurrogate._spatial.remote import address, is_seen, located
from xsurrogate._spatial.source import open_dataset

_SUFFIXES = (".csv", ".tsv", *WORKBOOK_SUFFIXES)
#: Tables and rasters are both named so.
_SHARED_SUFFIXES = (".txt", ".text", ".tab", ".dat", ".psv", "")
_RASTER_OPTIONS = (
    "window",
    "step",
    "min_valid",
    "band",
    "other_band",
    "variable",
    "other_variable",
    "resampling",
    "joint",
)
_OPTIONS: dict[str, dict[str, Any]] = {
    "x": {"metavar": "COLUMN", "default": "x", "help": "A table's column of x or longitude."},
    "y": {
        "metavar": "COLUMN",
        "default": "y",
        "help": "A table's column of y or latitude; none for a transect or time series.",
    },
    "crs": {"metavar": "CODE", "help": "The reference system of a table, such as EPSG:4326."},
    "text": {"metavar": "COLUMN", "multiple": True, "help": "A column to read as classes."},
    "missing": {"metavar": "WORD", "multiple": True, "help": "A table's mark for no value."},
    "sep": {"metavar": "CHARACTER", "help": "What separates a table's cells, if in doubt."},
    "decimal": {"type": click.Choice([".", ","]), "help": "A table's decimal mark, if in doubt."},
    "encoding": {"metavar": "NAME", "help": "A table's code page, such as cp1250."},
}


def options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give a command the options that say how to read a table."""
    for name, settings in reversed(_OPTIONS.items()):
        command = click.option(f"--{name}", **settings)(command)
    return command


def take_options(settings: dict[str, Any]) -> dict[str, Any]:
    """Remove those options from a command's settings, and return them for `open_columns`."""
    reading = {name: settings.pop(name) for name in _OPTIONS}
    reading |= {
        axis: Unnamed(axis) for axis in "xy" if reading[axis] == axis and not _first_given([axis])
    }
    return reading | {"y": None if reading["y"].lower() == "none" else reading["y"]}


def open_columns(path: str, names: Sequence[str], reading: dict[str, Any]) -> list[xr.DataArray]:
    """Return columns of a table, named by their headings."""
    if flag := _first_given(_RASTER_OPTIONS):
        raise click.UsageError(f"{flag} is for rasters, and a table is taken whole. Drop it.")
    return read_columns(path, names, reading)


def read_columns(path: str, names: Sequence[str], reading: dict[str, Any]) -> list[xr.DataArray]:
    """Return the same, in a command that may have rasters too."""
    columns = list(read_points(path, columns=names, **reading).data_vars.values())
    if len(columns) < len(names):
        raise click.UsageError(
            f"A column is named twice in {', '.join(names)}. Name different ones."
        )
    return [da.rename(da.attrs.get("long_name", da.name)) for da in columns]


def lacks_positions(path: str, reading: dict[str, Any]) -> bool:
    """Say whether a text table has no columns of positions, and none were named."""
    return (
        not is_vector(path)
        and not _first_given(["x"])
        and reading["y"] in ("y", None)
        and not has_positions(path, reading["y"], reading["sep"], reading["encoding"])
    )


def read_occurrences(path: str, reading: dict[str, Any]) -> xr.Dataset:
    """Return the positions of a table's rows, and their status if it has that column."""
    try:
        return read_points(path, columns=[STATUS], **reading)
    except ValueError:
        # Retry without that column. Any other fault is raised again here.
        return read_points(path, columns=[], **reading)


def is_table(path: str) -> bool:
    """Say whether a file is a table or a vector file: by its name, or else as text but no grid."""
    suffix = (file := located(path)).suffix.lower()
    if suffix in _SUFFIXES or is_vector(path):
        return True
    if suffix not in _SHARED_SUFFIXES or not is_seen(file) or not has_lines(file):
        return False
    try:
        with open_dataset(address(file)) as dataset:
            # GDAL takes any list of evenly spaced points for a raster.
            return dataset.driver == "XYZ" and bool(_first_given(["column", *_OPTIONS]))
    except ValueError:
        return True


def check_rasters(path: str, usage: str) -> None:
    """Refuse a table, or a table's options, in a command that names too few columns."""
    if is_table(path):
        raise click.UsageError(f"{path} is a table. Name its columns: xsurrogate {usage}")
    if flag := _first_given(list(_OPTIONS)):
        raise click.UsageError(f"{flag} is for tables. Drop it, or write: xsurrogate {usage}")


def _first_given(names: Sequence[str]) -> str | None:
    context = click.get_current_context()
    for name in names:
        if context.get_parameter_source(name) is ParameterSource.COMMANDLINE:
            return f"--{name.replace('_', '-')}"
    return None
