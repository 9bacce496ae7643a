"""Points that each have a date of their own, as the rows of a long table of gauges do."""

import warnings
from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import SurrogateWarning
from xsurrogate._spatial.dates import DAY, MONTH, SECOND, YEAR, Dates
from xsurrogate._spatial.inputs import Input
from xsurrogate._spatial.time_bounds import REACH
from xsurrogate._spatial.times import is_time, span_of

#: The coordinate in which a table's column of dates travels with each of its other columns.
ROW_DATE = "row_date"
#: Its attribute that says why the dates could not be read.
UNREAD = "unread"
_AN_HOUR = 1 / 365 / 24


def date_coordinate(points: Input) -> xr.DataArray | None:
    """Return the one coordinate along some points that holds dates, if there is one."""
    found = [
        c
        for c in points.array.coords.values()
        if c.dims == points.space.dims
        and (c.dtype.kind == "M" or hasattr(c.values.flat[0], "calendar"))
    ]
    named = [c for c in found if is_time(xr.DataArray([0], dims=[c.name]), c.name)]
    return found[0] if len(found) == 1 else named[0] if len(named) == 1 else None


def as_dates(values: Array) -> Dates | None:
    """Return dates that are not a dimension's own."""
    return Dates.of(xr.Dataset(coords={"time": values})["time"])


def steps_under(dated: xr.DataArray, time: xr.DataArray, places: Array) -> xr.DataArray | None:
    """Return the step of `time` in which each date lies, −1 for none; None if it has no dates.

    Each of the `places` may have one date in a step.
    """
    if UNREAD in dated.attrs:
        raise ValueError(dated.attrs[UNREAD])
    known = ~pd.isna(dated.values)
    rows, steps = as_dates(dated.values[known]), Dates.of(time)
    if rows is None or steps is None:
        return None
    depth = min(rows.depth, period_depth(steps))
    if not (keys := step_keys(steps, depth)).is_unique:
        raise ValueError(
            f"The points are dated by longer periods than the product's {span_of(time)}. Sum or "
            f"average it over those, as in da.resample({time.name}='MS').mean()."
        )
    found = np.full(len(dated), -1)
    if REACH in time.encoding and rows.depth >= DAY:
        found[known] = _composites(rows, steps, *time.encoding[REACH])
    else:
        found[known] = keys.get_indexer(step_keys(rows, depth))
        _warn_if_between(found[known], rows, steps, time)
    visits = pd.DataFrame({"place": places, "step": found, "date": dated.values})[found >= 0]
    if visits.drop_duplicates().duplicated(["place", "step"]).any():
        raise ValueError(
            f"Some points have several dates within one of the product's {span_of(time)}. Sum or "
            "average their values over those steps first."
        )
    return xr.DataArray(found, dims=dated.dims, name=time.name)


def _composites(rows: Dates, steps: Dates, before: float, after: float) -> Array:
    """Return the latest step whose bounds hold each date, or −1."""
    order = np.argsort(steps.years)
    # Years of 365 and 366 days make their fractions differ a little.
    stamps, dates = steps.years[order], rows.years + _AN_HOUR
    latest = np.searchsorted(stamps - before, dates, "right") - 1
    return np.where((latest >= 0) & (dates < stamps[latest] + after), order[latest], -1)


def _warn_if_between(found: Array, rows: Dates, steps: Dates, time: xr.DataArray) -> None:
    """Warn if most dates fall between steps, which may be composites that name only one day."""
    within = (steps.years.min() < rows.years) & (rows.years < steps.years.max())
    if 2 * (between := np.sum(within & (found < 0))) > within.sum():
        message = (
            f"{between:,} of {len(found):,} dates fall between the product's {span_of(time)}, and "
            "are left out. If those are composites, open them with their time bounds, or spread "
            f"them over their days, as in da.resample({time.name}='D').ffill()."
        )
        warnings.warn(message, SurrogateWarning, stacklevel=7)


def period_depth(dates: Dates) -> int:
    """Return how many fields of its dates name a step: a year's mean may be stamped in July."""
    steps = np.diff(np.sort(dates.years))
    for depth, length in ((YEAR, 1), (MONTH, 1 / 12), (DAY, 1 / 365)):
        is_even = len(steps) and abs(np.median(steps) / length - 1) < 0.1
        if (is_even or depth in (DAY, dates.depth)) and step_keys(dates, depth).is_unique:
            return min(depth, dates.depth)
    return SECOND


def step_keys(dates: Dates, depth: int) -> pd.Index:
    """Return a number for each date that is the same within one year, month, day or second."""
    return pd.Index(
        dates.fields[:, :depth] @ np.array([13 * 32 * 86_400, 32 * 86_400, 86_400, 1])[:depth]
    )


def on_common_dates(arrays: list[xr.DataArray]) -> list[xr.DataArray]:
    """Return arrays with only the steps that all of those with dates have."""
    dims: list[Hashable | None] = [
        next((dim for dim in da.dims if is_time(da, dim)), None) for da in arrays
    ]
    dates = {i: d for i, dim in enumerate(dims) if dim and (d := Dates.of(arrays[i][dim]))}
    depth = min((one.depth for one in dates.values()), default=SECOND)
    keys = {i: step_keys(one, depth) for i, one in dates.items()}
    kept = {
        i: np.all([own.isin(other) for other in keys.values()], axis=0) for i, own in keys.items()
    }
    if len(kept) < 2 or not all(map(np.any, kept.values())):
        raise ValueError("The inputs have no dates in common. Check their times.")
    return [da.isel({dims[i]: kept[i]}) if i in kept else da for i, da in enumerate(arrays)]
