"""The time axis of a cube: its steps, and how other arrays are paired with them."""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import quoted
from xsurrogate._spatial.dates import DECLARED_DIGITS, USUAL_YEAR, Dates
from xsurrogate._spatial.georeference import (
    numeric,
)
from xsurrogate._spatial.space import NOWHERE, Space, find_axes, locate
from xsurrogate._spatial.time_bounds import dated_by_bounds

#: With fewer steps, nothing can be learnt of how long a series' errors persist.
FEWEST_STEPS = 8
_NAMES = ("time", "times", "valid_time", "date", "year", "years", "month", "day", "t")
#: Steps shorter than this share of the mean step are one acquisition, as are a pass's tiles.
#: Among daily scenes that is 5 minutes, and among scenes 16 days apart over an hour.
_SAME_ACQUISITION = 1 / 300
#: Steps are even if the longest is at most so many times the shortest. Months reach 31 / 28.
_EVEN = 1.15


@dataclass(frozen=True, eq=False)
class Times:
    """Rising times: in years if they are dates, and otherwise as they were given."""

    coordinate: xr.DataArray
    values: Array
    dates: Dates | None
    #: The coordinate in the order in which it is stored, and the index that sorts it.
    stored: xr.DataArray
    order: Array | slice

    @classmethod
    def of(cls, da: xr.DataArray, dim: Hashable) -> "Times":
        """Read and sort an array's times, refusing too few, or any that are repeated."""
        coordinate, kind = da[dim], da[dim].dtype.kind
        if len(coordinate) < FEWEST_STEPS:
            raise ValueError(
                f"{len(coordinate)} steps along {dim!r} are too few: at least {FEWEST_STEPS} are "
                "needed to tell a change from a slow swing. Use a longer record."
            )
        if (dates := Dates.of(coordinate)) is not None:
            values = dates.years
        elif DECLARED_DIGITS.search(units := str(coordinate.attrs.get("units"))):
            raise ValueError(
                f"The labels along {dim!r} have the units {units!r}, but some are no such dates. "
                "Correct them, or name their calendar in the attribute 'calendar'."
            )
        elif kind in "iufm":
            values = numeric(coordinate.values, dim) / (86_400 * USUAL_YEAR if kind == "m" else 1)
        else:
            raise ValueError(
                f"The labels along {dim!r} are neither numbers nor dates that start with the year. "
                f"Convert them, as in da.assign_coords({dim}=pd.to_datetime(da.{dim}.values, "
                "format='%d/%m/%Y'))."
            )
        _check_distinct(coordinate, values, dates)
        if (np.diff(values) > 0).all():
            return cls(coordinate, values, dates, coordinate, slice(None))
        order = _as_index(np.argsort(values))
        return replace(cls.of(coordinate.isel({dim: order}), dim), stored=coordinate, order=order)

    @property
    def dim(self) -> Hashable:
        """The dimension's name."""
        return self.coordinate.dims[0]

    @property
    def unit(self) -> str:
        """What a slope is per."""
        if self.dates or self.coordinate.dtype.kind == "m":
            return "year"
        usual = "year" if str(self.dim) == "year" else f"unit of {self.dim}"
        return str(self.coordinate.attrs.get("units", usual)).split(" since ")[0]

    @property
    def record(self) -> dict[str, Any]:
        """What was understood, for a result's attributes."""
        steps, (first, last) = np.diff(self.values), _ends(self.coordinate, self.dates)
        usual, low, high = (
            _duration(step) if self.unit == "year" else f"{step:.4g}"
            for step in (self.usual_step, steps.min(), steps.max())
        )
        return {
            "time_steps": len(self.values),
            "time_first": first,
            "time_last": last,
            "time_step": usual if low == high else f"{usual} ({low} to {high})",
        }

    @property
    def acquisitions(self) -> Array:
        """A rising number for each step, the same for those that are only moments apart."""
        steps = np.diff(self.values)
        return np.append(0, np.cumsum(steps > _SAME_ACQUISITION * steps.mean()))

    @property
    def usual_step(self) -> float:
        """The median time from one acquisition to the next."""
        return float(np.median(np.diff(self.values)[np.diff(self.acquisitions) > 0]))

    @property
    def positions(self) -> Array:
        """The time since the first step, in usual steps."""
        return (self.values - self.values[0]) / self.usual_step

    @property
    def are_even(self) -> bool:
        """Whether all steps are about as long."""
        steps = np.diff(self.values)
        return bool(steps.max() <= _EVEN * steps.min())

    @property
    def has_seasons(self) -> bool:
        """Whether these are dates, several a year, for about two years or more."""
        return self.dates is not None and self.usual_step < 0.6 < np.ptp(self.values) / 2.5

    def sorted(self, da: xr.DataArray) -> xr.DataArray:
        """Put an array that has the stored steps in rising order."""
        return da.isel({self.dim: self.order})


def is_time(da: Any, dim: Hashable) -> bool:
    """Say whether an array has this dimension, and it holds dates or is named as time is."""
    if not isinstance(da, xr.DataArray) or dim not in da.dims or not da.sizes[dim]:
        return False
    coordinate = da[dim]
    if str(dim).lower() in _NAMES or coordinate.attrs.get("standard_name") == "time":
        return True
    # Bare numbers that could be years could also be metres.
    spelt = coordinate.dtype.kind not in "iuf" or " since " in str(coordinate.attrs.get("units"))
    return spelt and Dates.of(coordinate) is not None


def runs_along_time(da: xr.DataArray, space: Space) -> bool:
    """Say whether an array's space is its time axis, and not points with positions of their own."""
    placing = [name for name, coordinate in da.coords.items() if coordinate.dims == space.dims]
    return len(space.dims) == 1 and is_time(da, space.dims[0]) and not find_axes(da, placing)


def time_axis(da: Any, dim: Hashable) -> Hashable | None:
    """Return `dim` if an array has it, and otherwise its only dimension of time, if any."""
    dims = da.dims if isinstance(da, xr.DataArray) else ()
    found = [dim] if dim in dims else [own for own in dims if is_time(da, own)]
    if len(found) > 1:
        raise ValueError(
            f"Cannot tell which of {quoted(found)} to pair with {dim!r}. Rename that one {dim!r}."
        )
    return found[0] if found else None


def on_dates(
    da: xr.DataArray, times: xr.DataArray, required: bool = False, remedy: str | None = None
) -> xr.DataArray:
    """Return an array on the steps of a time coordinate, whatever its own name, order or spelling.

    Other dates are refused. An array without labels is paired by position, and one without time
    is returned as it is, unless time is `required`.
    """
    (dim,), da = times.dims, dated_by_bounds(da)
    if (own := time_axis(da, dim)) is None:
        if required:
            raise ValueError(f"Every array must run along {dim!r}, but one has {quoted(da.dims)}.")
        return da
    if own != dim:
        # Forecasts have a scalar `time`, their start, beside `valid_time`.
        da = da.drop_vars([dim], errors="ignore").rename({own: dim})
    if not _same_times(times, da[dim]):
        da = da.isel({dim: _matching_order(times, da[dim], remedy)})
    if dim not in times.coords:
        return da
    is_stacked = isinstance(da.indexes.get(dim), pd.MultiIndex)
    return (da.reset_index(dim, drop=True) if is_stacked else da).assign_coords(
        times.reset_coords(drop=True).coords
        if isinstance(times.to_index(), pd.MultiIndex)
        else {dim: times.variable}
    )


def _same_times(a: xr.DataArray, b: xr.DataArray) -> bool:
    """Say whether two coordinates name the same steps in order. One without labels fits any."""
    if len(a) != len(b):
        return False
    if (first := Dates.of(a)) and (second := Dates.of(b)):
        return first.match(second)
    if a.dims[0] not in a.coords or b.dims[0] not in b.coords:
        return True
    # Equal counts from different origins, such as "days since planting", are other times.
    origins = {str(one.attrs["units"]) for one in (a, b) if "units" in one.attrs}
    return a.variable.equals(b.variable) and not (len(origins) > 1 and "since" in str(origins))


def _matching_order(a: xr.DataArray, b: xr.DataArray, remedy: str | None) -> Array | slice:
    """Return the index that puts the steps of `b` in the order of `a`, or refuse other steps."""
    dim, where, (mine, theirs) = a.dims[0], "", map(_rising, (a, b))
    a, b = a.isel({dim: mine}), b.isel({dim: theirs})
    if _same_times(a, b):
        if not a.to_index().is_unique:
            raise ValueError(
                f"Some times are repeated, and are in another order in each map, so they cannot be "
                f"paired. Merge them, as in da.groupby({dim!r}).mean()."
            )
        return _as_index(theirs[np.argsort(mine)])
    if len(a) == len(b) and (first := Dates.of(a)) and (second := Dates.of(b)):
        step = int((first.fields != second.fields).any(axis=1).argmax())
        where = f" Step {step + 1} is {first.spelt(step)} against {second.spelt(step)}."
        if (first.fields == second.fields).all():
            where = " Their time zones differ."
    remedy = remedy or (
        "Select the same periods of both, as with xr.align(a, b, join='inner') if they are spelt "
        f"alike. If they do stand for the same periods, use b.assign_coords({dim}=a.{dim})."
    )
    raise ValueError(f"The dates differ: {span_of(a)} against {span_of(b)}.{where} {remedy}")


def _rising(coordinate: xr.DataArray) -> Array:
    dates = Dates.of(coordinate)
    return np.argsort(dates.years if dates else coordinate.values, kind="stable")


def _as_index(order: Array) -> Array | slice:
    """Return a slice where one will do, since that copies nothing."""
    steps = np.diff(order)
    return (
        slice(None) if (steps > 0).all() else slice(None, None, -1) if (steps < 0).all() else order
    )


def as_series(series: Any, dim: Hashable) -> Any:
    """Return a pandas Series as an array along `dim`, and anything else as it is."""
    if not isinstance(series, pd.Series):
        return series
    numbers = pd.api.types.is_numeric_dtype(series)
    values = series.to_numpy(float, na_value=np.nan) if numbers else series.to_numpy()
    da, index = xr.DataArray(values, dims=[dim], name=series.name), series.index
    if isinstance(index, pd.MultiIndex):
        levels = {str(k).lower(): (dim, np.asarray(index.get_level_values(k))) for k in index.names}
        if (dates := Dates.of(da.assign_coords(levels)[dim])) is None:
            raise ValueError("Index the Series by dates, or by levels named year and month.")
        index = pd.Index(dates.labels)
    if isinstance(index, pd.RangeIndex) and index.start == 0:
        return da
    return in_order(da.assign_coords({dim: index.rename(dim)}), dim)


def in_order(da: xr.DataArray, dim: Hashable) -> xr.DataArray:
    """Return an array with its earliest step first."""
    return da.isel({dim: _as_index(_rising(da[dim]))})


def pixels_of(cube: xr.DataArray, dim: Hashable) -> Space:
    """Return where a cube's pixels lie, if that is plain. A test along time does not need it."""
    with suppress(ValueError):
        if time_axis(cube, dim) not in (space := locate(cube)).dims:
            return space
    return NOWHERE


def _check_distinct(coordinate: xr.DataArray, values: Array, dates: Dates | None) -> None:
    dim = coordinate.dims[0]
    if not np.isfinite(values).all():
        raise ValueError(
            f"Some steps have no time. Drop them with da.isel({dim}=da.{dim}.notnull())."
        )
    if (again := np.flatnonzero(pd.Index(values).duplicated())).size:
        example = dates.spelt(again[0]) if dates else coordinate.values[again[0]]
        raise ValueError(
            f"Some times are repeated, such as {example}. Merge them, as in "
            f"da.groupby({dim!r}).mean(), or use da.drop_duplicates({dim!r})."
        )


def _ends(coordinate: xr.DataArray, dates: Dates | None) -> list[str]:
    return [dates.spelt(i) if dates else str(coordinate.values[i]) for i in (0, -1)]


def span_of(coordinate: xr.DataArray) -> str:
    if not len(coordinate):
        return "no steps"
    first, last = _ends(coordinate, dates := Dates.of(coordinate))
    calendar = f" ({dates.calendar} calendar)" if dates and dates.calendar != "standard" else ""
    return f"{len(coordinate)} steps from {first} to {last}{calendar}"


def _duration(years: float) -> str:
    """Return a step in the largest unit that suits it. Months and years vary by a few days."""
    days, months = years * USUAL_YEAR, round(12 * years)
    if months and abs(12 * years - months) < 0.09 and (months > 1 or days < 31.6):
        count, unit = (months, "month") if months % 12 else (months // 12, "year")
        return f"{count} {unit}{'s' * (count != 1)}"
    units = {"day": days, "hour": 24 * days, "minute": 1440 * days, "second": 86_400 * days}
    unit = next((name for name, size in units.items() if size > 0.98), "second")
    size = f"{round(units[unit], 1) or units[unit]:g}"
    return f"{size} {unit}{'s' * (size != '1')}"
