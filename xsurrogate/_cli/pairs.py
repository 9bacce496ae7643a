"""What a command was pointed at: rasters, a table's columns, or points and rasters."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import click
import xarray as xr

from xsurrogate._cli import files, tables
from xsurrogate._io.cf import Store
from xsurrogate._io.cubes import files_named, open_cube
from xsurrogate._io.vectors import holds_shapes, is_vector, read_layer
from xsurrogate._spatial.remote import located
from xsurrogate._spatial.urls import is_remote, public_name

_SAME_NAME = "Two predictors have the same name. Drop or rename one."


class Opened(NamedTuple):
    """The arguments of a test. `other` is one map, or several predictors by name."""

    da: Any
    other: Any
    given: list[xr.DataArray]


@dataclass(frozen=True)
class Sources:
    """The arguments of the command, and the options that say how to open them."""

    first: str
    others: Sequence[str]
    given: Sequence[str]
    columns: Sequence[str]
    reading: dict[str, Any]
    band: Sequence[str]
    other_band: Sequence[str]
    variable: str | None
    other_variables: Sequence[str]
    #: How to date the steps of any input that is a pattern of files, or has no dates.
    dates: str | None = None
    date_format: str | None = None

    @classmethod
    def taken_from(
        cls, settings: dict[str, Any], first: str, others: Sequence[str], given: Sequence[str] = ()
    ) -> "Sources":
        """Remove the options that say how to open the inputs from a command's settings."""
        columns, reading = settings.pop("column"), tables.take_options(settings)
        picks = map(settings.pop, ("band", "other_band", "variable", "other_variable"))
        return cls(first, others, given, columns, reading, *picks)

    @property
    def is_one_table(self) -> bool:
        """Whether all but the first argument are columns of it."""
        if self.columns or len(self.others) < 2:
            return False
        return tables.is_table(self.first) or not any(map(is_file, self.others))

    @property
    def paths(self) -> list[str]:
        """All that may be read as a file."""
        return [self.first] if self.is_one_table else [self.first, *self.others, *self.given]

    def is_at_points(self, occurrences: bool) -> bool:
        """Say whether the test is made at a table's rows. Occurrences are put on the grid."""
        return self.is_one_table or (bool(self.columns) and not occurrences)

    def open(self, occurrences: bool, polygons: bool = False) -> Opened:
        """Open every input. With `occurrences`, a table needs no column.

        With `polygons`, a further file of those is left to the question, by its path.
        """
        may_be_shapes = polygons and not self.is_one_table
        if shapes := [path for path in self.others if may_be_shapes and _holds_polygons(path)]:
            rasters = [path for path in self.others if path not in shapes]
            da, other, given = replace(self, others=rasters).open(occurrences)
            named = other if isinstance(other, dict) else {str(other.name): other}
            if len({*named, *(located(path).stem for path in shapes)}) < len(named) + len(shapes):
                raise click.UsageError(_SAME_NAME)
            return Opened(da, named | {located(path).stem: path for path in shapes}, given)
        if self.is_one_table:
            names, count = [*self.others, *self.given], len(self.others)
            da, *rest = tables.open_columns(self.first, names, self.reading)
            return Opened(da, _named(rest[: count - 1]), rest[count - 1 :])
        with_points = [path for path in (self.first, *self.others) if tables.is_table(path)]
        if with_points and (self.columns or occurrences):
            return self._points_and_rasters(with_points)
        name = click.get_current_context().info_name
        with_raster = f"{name} TABLE RASTER --column COLUMN"
        if self.columns:
            raise click.UsageError(f"--column needs a table, as in: xsurrogate {with_raster}")
        usage = f"{name} TABLE COLUMN COLUMN, or xsurrogate {with_raster}"
        tables.check_rasters(next(iter(with_points), self.first), usage)
        return Opened(self._first(), self.open_others(), [files.open_map(p) for p in self.given])

    def _points_and_rasters(self, with_points: Sequence[str]) -> Opened:
        table, points_first = with_points[0], with_points[0] == self.first
        if len(with_points) > 1 or len(self.columns if points_first else self.others) > 1:
            raise click.UsageError(
                "Give a table with one --column and then rasters, or one raster and then a table."
            )
        if points_first and (self.band or self.variable):
            raise click.UsageError("FIRST is a table. Use --other-band or --other-variable.")
        given = [
            files.open_map(name) if is_file(name) else self._column(table, name)
            for name in self.given
        ]
        if self.columns:
            points = _named([self._column(table, name) for name in self.columns])
        else:
            points = tables.read_occurrences(table, self.reading)
        if points_first:
            return Opened(points, self.open_others(), given)
        return Opened(self._first(), points, given)

    def _column(self, table: str, name: str) -> xr.DataArray:
        return tables.read_columns(table, [name], self.reading)[0]

    def _first(self) -> xr.DataArray:
        if (cube := self._cube(self.first, self.variable, self.band)) is not None:
            return cube
        return files.open_first(self.first, self.band, self.variable)

    def open_others(self) -> Any:
        """Open the rasters after the first input: one as it is, and several by name."""
        found = [(path, da) for path in self.others for da in self._variables(path)]
        names = [da.name for _, da in found]
        # Two files may well hold variables of one name.
        return _named(
            [da.rename(public_name(path)) if names.count(da.name) > 1 else da for path, da in found]
        )

    def _variables(self, path: str) -> list[xr.DataArray]:
        chosen: Sequence[str | None] = self.other_variables or [None]
        cubes = [self._cube(path, name, self.other_band) for name in chosen]
        return [
            files.open_second(path, self.other_band, name, self.band) if cube is None else cube
            for name, cube in zip(chosen, cubes, strict=True)
        ]

    def _cube(self, path: str, variable: str | None, bands: Sequence[str]) -> xr.DataArray | None:
        """Open an input as a cube if it is a pattern of files, or if the options date it."""
        is_pattern = _is_pattern(path)
        if not is_pattern and (not (self.dates or self.date_format) or Store.named(path)):
            return None
        if bands:
            raise click.UsageError(
                f"{path} is a cube, of which every step is taken. Drop the band."
            )
        cube = open_cube(path, "time", variable, self.dates, date_format=self.date_format)
        return cube.rename(public_name(path)) if is_pattern else cube


def _holds_polygons(path: str) -> bool:
    if not is_vector(path) or not holds_shapes(path):
        return False
    return bool(read_layer(path).geom_type.str.contains("Polygon").any())


def is_file(name: str) -> bool:
    """Tell a raster from a heading. GDAL has names of its own, which are no paths."""
    prefixed = name.lower().startswith(("netcdf:", "zarr:", "hdf5:", "hdf4_", "/vsi"))
    return prefixed or is_remote(name) or Path(name).exists() or _is_pattern(name)


def _is_pattern(name: str) -> bool:
    """Say whether a name stands for several files."""
    with suppress(ValueError, FileNotFoundError):
        return files_named([name]) != [name]
    return False


def _named(maps: Sequence[xr.DataArray]) -> Any:
    """Return a lone map as it is, and several by name."""
    named = {str(da.name): da for da in maps}
    if len(named) < len(maps):
        raise click.UsageError(_SAME_NAME)
    return maps[0] if len(maps) == 1 else named
