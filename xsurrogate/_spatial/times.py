"""The time axis of a cube: its steps, and the annual cycle along it."""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import quoted
from xsurrogate._spatial.georeference import (
    GRID_MAPPING,
    axis_attrs,
    grid_mapping,
    grid_mapping_name,
    numeric,
)
from xsurrogate._spatial.space import Grid, Space, locate

#: With fewer steps, nothing can be learnt of a series' memory.
FEWEST_STEPS = 8
_NAMES = ("time", "times", "date", "year", "years", "month", "day", "t")
_DAYS_A_YEAR = {"360_day": 360, "noleap": 365, "365_day": 365, "all_leap": 366, "366_day": 366}
_ANNUAL = (True, "auto", "annual", "year", "dayofyear")
_HARMONICS = 4


@dataclass(frozen=True, eq=False)
class Times:
    """Rising times: in years if they are dates, and otherwise as they were given."""

    coordinate: xr.DataArray
    values: Array
    are_dates: bool

    @classmethod
    def of(cls, da: xr.DataArray, dim: Hashable) -> "Times":
        """Read an array's times, refusing too few, or any out of order."""
        if dim not in da.dims:
            raise ValueError(
                f"The array has no dimension {dim!r}, only {quoted(da.dims)}. Name the one that "
                "runs along time."
            )
        coordinate, kind = da[dim], da[dim].dtype.kind
        if len(coordinate) < FEWEST_STEPS:
            raise ValueError(
                f"{len(coordinate)} steps along {dim!r} are too few: at least {FEWEST_STEPS} are "
                "needed to tell a change from memory. Use a longer record."
            )
        are_dates = _are_dates(coordinate)
        if kind not in "iufm" and not are_dates:
            raise ValueError(
                f"The labels along {dim!r} are neither dates nor numbers. Convert them, as in "
                f"da.assign_coords({dim}=pd.to_datetime(da.{dim}.values))."
            )
        values = numeric(coordinate.values, dim)
        if are_dates or kind == "m":
            calendar = getattr(coordinate.values[0], "calendar", "")
            values = values / (86_400 * _DAYS_A_YEAR.get(calendar, 365.2425))
        _check_rising(coordinate, values)
        return cls(coordinate, values, are_dates)

    @property
    def dim(self) -> Hashable:
        """The dimension's name."""
        return self.coordinate.dims[0]

    @property
    def unit(self) -> str:
        """What a slope is per."""
        if self.are_dates or self.coordinate.dtype.kind == "m":
            return "year"
        are_years = str(self.dim) == "year" or 1800 <= self.values[0] < self.values[-1] <= 2300
        usual = "year" if are_years else f"unit of {self.dim}"
        return str(self.coordinate.attrs.get("units", usual)).split(" since ")[0]

    @property
    def gaps(self) -> Array:
        """The time since the step before, in usual steps; 1 for the first."""
        steps = np.diff(self.values)
        return np.append(1, steps / np.median(steps))

    @property
    def has_seasons(self) -> bool:
        """Whether these are dates, several a year, for about two years or more."""
        return self.are_dates and np.median(np.diff(self.values)) < 0.6 < np.ptp(self.values) / 2.5

    def require_same(self, da: xr.DataArray, remedy: str | None = None) -> None:
        """Refuse an array whose times are others."""
        mine, dim = self.coordinate, self.dim
        if dim not in da.dims:
            raise ValueError(f"Every array must run along {dim!r}, but one has {quoted(da.dims)}.")
        labelled = dim in da.coords and dim in mine.coords
        if da.sizes[dim] == len(mine) and (not labelled or da[dim].variable.equals(mine.variable)):
            return
        remedy = remedy or (
            "Keep those in common with xr.align(a, b, join='inner'), or, if they stand for the "
            f"same periods, use b.assign_coords({dim}=a.{dim})."
        )
        raise ValueError(f"The dates differ: {_span(mine)} against {_span(da[dim])}. {remedy}")

    def season_columns(self, season: Any) -> Array:
        """Return (step, term) columns that span a cycle, as the user described it."""
        if isinstance(season, Integral) and not isinstance(season, bool):
            if not 2 <= int(season) <= len(self.values) / 2:
                raise ValueError(f"season={season} steps must fit twice into the record.")
            return _indicators(np.round(self.gaps).cumsum() % int(season))
        if isinstance(season, xr.DataArray):
            self.require_same(season)
            return _indicators(season.values)
        name = season.rpartition(".")[2] if isinstance(season, str) else season
        if name in self.coordinate.coords and name != self.dim:
            return _indicators(self.coordinate[name].values)
        if name not in (*_ANNUAL, "month", "quarter", "season"):
            raise ValueError(
                f"season takes True, 'month', 'quarter', a number of steps, or a label for each "
                f"step, not {season!r}."
            )
        if not self.has_seasons:
            raise ValueError(
                f"{_span(self.coordinate)} show no seasons: those need dates, several a year, for "
                "two years. Drop the season, or give the number of steps in a cycle."
            )
        if name not in _ANNUAL:
            return _indicators(getattr(self.coordinate.dt, name).values)
        if np.median(np.diff(self.values)) > 0.075:
            return _indicators(self.coordinate.dt.month.values)
        angles = 2 * np.pi * np.outer(self.values, np.arange(1, _HARMONICS + 1))
        return np.hstack([np.cos(angles), np.sin(angles)])


def is_time(da: Any, dim: Hashable) -> bool:
    """Say whether an array has this dimension, and it holds dates or is named as time is."""
    if not isinstance(da, xr.DataArray) or dim not in da.dims or not da.sizes[dim]:
        return False
    return _are_dates(da[dim]) or str(dim).lower() in _NAMES


def _are_dates(coordinate: xr.DataArray) -> bool:
    return coordinate.dtype.kind == "M" or hasattr(coordinate.values[0], "calendar")


def pixels_of(cube: xr.DataArray, dim: Hashable) -> Space | None:
    """Return where a cube's pixels lie, if that is plain. A test along time does not need it."""
    with suppress(ValueError):
        if dim not in (space := locate(cube)).dims:
            return space
    return None


def with_crs(
    coords: dict[Hashable, Any], cube: xr.DataArray, space: Space | None
) -> dict[Hashable, Any]:
    """Return the coordinates of a result's maps, with the cube's CRS under the usual name."""
    crs, coords = getattr(space, "crs", None), dict(coords)
    # rioxarray finds lat and lon only by their attributes.
    for name, axis in zip(space.dims if isinstance(space, Grid) else (), "YX", strict=False):
        if name in coords:
            coords[name] = coords[name].copy()
            coords[name].attrs = axis_attrs(axis, crs) | coords[name].attrs
    if crs is None:
        return coords
    transform = space.transform if isinstance(space, Grid) and space.placed else None
    others = {name: c for name, c in coords.items() if name != grid_mapping_name(cube)}
    return others | {GRID_MAPPING: grid_mapping(crs, transform)}


def _check_rising(coordinate: xr.DataArray, values: Array) -> None:
    dim = coordinate.dims[0]
    if not np.isfinite(values).all():
        raise ValueError(
            f"Some steps have no time. Drop them with da.isel({dim}=da.{dim}.notnull())."
        )
    if len(np.unique(values)) < len(values):
        raise ValueError(
            f"Some times are repeated. Merge them, as in da.groupby({dim!r}).mean(), or use "
            f"da.drop_duplicates({dim!r})."
        )
    if (np.diff(values) < 0).any():
        raise ValueError(f"The times are not sorted. Use da.sortby({dim!r}).")


def _indicators(labels: Array) -> Array:
    return 1.0 * (labels[:, None] == np.unique(labels)[1:])


def _span(coordinate: xr.DataArray) -> str:
    first, last = (str(value)[:19] for value in coordinate.values[[0, -1]])
    return f"{len(coordinate)} steps from {first} to {last}"
