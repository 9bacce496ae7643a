"""The calendar along a time axis: its seasons, and the months or days of a dense record."""

from collections.abc import Iterator
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xsurrogate._core.arrays import Array
from xsurrogate._spatial.times import FEWEST_STEPS, Times, on_dates, span_of
from xsurrogate._stats.series import SharedTerms, group_means

Season: TypeAlias = bool | str | int | xr.DataArray | None
_ANNUAL = (True, "auto", "annual", "year", "dayofyear")
#: A smooth annual cycle has this many harmonics, down to a period of three months.
_HARMONICS = 4
#: The errors of a record are modelled by month, or by day, if those hold so many acquisitions on
#: average. It must then span two years, or so many days.
_DENSE, _FEWEST_DAYS = 2.5, 12


def cycle_of(times: Times, season: Any) -> SharedTerms:
    """Return a cycle as the user described it: a label for each step, or harmonics."""
    if isinstance(season, Integral) and not isinstance(season, bool):
        if not 2 <= int(season) <= len(times.values) / 2:
            raise ValueError(f"season={season} steps must fit twice into the record.")
        return SharedTerms.of_labels(_places_in_cycle(times, int(season)))
    if isinstance(season, xr.DataArray):
        labels = times.sorted(on_dates(season, times.stored, required=True))
        return SharedTerms.of_labels(labels.values)
    name = season.rpartition(".")[2] if isinstance(season, str) else season
    if name in times.coordinate.coords and name != times.dim:
        return SharedTerms.of_labels(times.coordinate[name].values)
    if name not in (*_ANNUAL, "month", "quarter", "season"):
        raise ValueError(
            f"season takes True, 'month', 'quarter', a number of steps, or a label for each "
            f"step, not {season!r}."
        )
    if times.dates is None or not times.has_seasons:
        raise ValueError(
            f"{span_of(times.coordinate)} show no seasons: those need dates, several a year, for "
            "two years. Drop the season, or give the number of steps in a cycle."
        )
    months = times.dates.months
    if name in ("quarter", "season"):
        return SharedTerms.of_labels((months - 1) // 3 if name == "quarter" else months % 12 // 3)
    if name == "month" or times.usual_step > 0.075:
        return SharedTerms.of_labels(months)
    angles = 2 * np.pi * np.outer(np.arange(1, _HARMONICS + 1), times.values)
    return SharedTerms.of_columns(np.vstack([np.cos(angles), np.sin(angles)]))


def _places_in_cycle(times: Times, length: int) -> Array:
    """Return each step's place in a cycle of so many steps, whatever breaks the record has."""
    for labels in _calendar_labels(times):
        # 29 February may share its label with the day before.
        repeats = np.mean(np.diff(labels) == 0)
        if len(np.unique(labels)) == length and repeats < 0.01:
            return labels
    # Months and 16-day composites differ in length, so a break is measured by their mean.
    steps = np.diff(times.values)
    usual = steps[np.round(steps / times.usual_step) == 1]
    step = usual.mean() if usual.size else times.usual_step
    if times.unit == "year" and abs(length * step - 1) < 0.02:
        return np.round((times.values - times.values[0]) * length) % length
    return np.append(0, np.round(steps / step)).cumsum() % length


def _calendar_labels(times: Times) -> Iterator[Array]:
    """Yield each step's month, date, day of the year, time of day, and day of the week."""
    if times.dates is None:
        return
    _, month, day, second = times.dates.fields.T
    yield from (month, 31 * month + day, 31 * month + day - ((month == 2) & (day == 29)), second)
    if times.dates.labels.dtype.kind == "M":
        index = pd.DatetimeIndex(times.dates.labels)
        yield from (index.day_of_year.to_numpy(), index.day_of_week.to_numpy())


def months_of(times: Times) -> Array:
    """Return the calendar month of each step, counted from the January of the first year."""
    assert times.dates is not None
    years = times.dates.fields[:, 0]
    return np.asarray(12 * (years - years[0]) + times.dates.months - 1)


def periods_of(times: Times) -> tuple[Array, str] | None:
    """Return a rising label for the month or the day of each step, if the steps are far shorter."""
    if times.dates is None:
        return None
    months, acquisitions = months_of(times), times.acquisitions[-1] + 1
    days = 31 * months + times.dates.fields[:, 2]
    for labels, name, seasons, fewest in (
        (months, "month", len({*months % 12}), 2 * 12),
        (days, "day", 1, _FEWEST_DAYS),
    ):
        count, is_long = len(np.unique(labels)), np.ptp(labels) + 1 >= fewest
        if is_long and FEWEST_STEPS + seasons - 1 <= count <= acquisitions / _DENSE:
            return labels, name
    return None


def pair_seasons(times: Times, cycle: SharedTerms) -> tuple[SharedTerms, Array]:
    """Return the seasons within which Sen's slope pairs steps, and the steps' times.

    The steps of one season in one year share a time: between them lies the cycle, not the trend.
    """
    seasons = SharedTerms.of_labels(months_of(times) % 12) if cycle.columns.size else cycle
    elapsed, labels = times.values - times.values[0], seasons.seasons.astype(int)
    if not times.has_seasons or not seasons.dummies:
        return seasons, elapsed
    is_new = (np.diff(labels) != 0) | (np.diff(elapsed) > 0.5)
    visits = np.append(0, is_new.cumsum())
    firsts = np.flatnonzero(np.append(True, is_new))
    lasts = np.append(firsts[1:], len(labels)) - 1
    # Labels may also name sensors or years, which do not come round again within a year.
    is_season = (elapsed[lasts] - elapsed[firsts] < 1) & (np.bincount(labels[firsts]) > 1)[
        labels[firsts]
    ]
    middles = group_means(elapsed[None], visits)[0]
    return seasons, np.where(is_season[visits], middles[visits], elapsed)
