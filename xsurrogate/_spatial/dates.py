"""Dates, however they are spelt: in any calendar or zone, as counts since an origin, or digits."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsurrogate._core.arrays import Array
from xsurrogate._spatial.georeference import numeric

#: How many of year, month, day and second a date spells out.
YEAR, MONTH, DAY, SECOND = 1, 2, 3, 4
#: A key of a coordinate's encoding: which of the first three its steps stand for, by their bounds.
PERIOD = "period_depth"
FIRST_YEAR, LAST_YEAR = 1800, 2300
USUAL_YEAR = 365.2425
_DAYS_A_YEAR = {"360_day": 360, "noleap": 365, "365_day": 365, "all_leap": 366, "366_day": 366}
_SINCE = re.compile(r"\s*(?:calendar_|common_)?([a-z]+?)s?\s+since\s+(.+)", re.IGNORECASE)
_MONTHS_IN = {"month": 1, "mon": 1, "year": 12, "yr": 12}
_YEAR_UNITS = re.compile(r"((decimal|fractional|calendar)[ _])?(years?|yrs?|a)( ?(ad|ce))?|1?")
DECLARED_DIGITS = re.compile("%Y|yyyy", re.IGNORECASE)
_DIGITS = {
    6: "%Y%m",
    7: "%Y%j",
    8: "%Y%m%d",
    10: "%Y%m%d%H",
    12: "%Y%m%d%H%M",
    14: "%Y%m%d%H%M%S",
}
#: Real months start up to a sixteenth of a month from the twelfths of a year; files round too.
_MONTH_SLACK = 0.125


@dataclass(frozen=True, eq=False)
class Dates:
    """The one kind of time that every spelling becomes."""

    #: datetime64 without a zone, or cftime; for years given as numbers, those numbers.
    labels: Array
    #: Elapsed time in years, from an arbitrary origin.
    years: Array
    #: (step, 4): the year, month, day and second of the day, on the local clock.
    fields: Array
    #: How many of those fields say something. Dates that all start a month name that month.
    depth: int

    @classmethod
    def of(cls, coordinate: xr.DataArray) -> "Dates | None":
        """Return the dates that a coordinate holds, or None if it holds anything else."""
        if (dates := cls._as_labelled(coordinate)) is None or PERIOD not in coordinate.encoding:
            return dates
        depth = min(coordinate.encoding[PERIOD], dates.depth)
        # Resampling may have made the steps shorter since.
        is_true = len(np.unique(dates.fields[:, :depth], axis=0)) == len(dates.fields)
        return replace(dates, depth=depth) if is_true else dates

    @staticmethod
    def _as_labelled(coordinate: xr.DataArray) -> "Dates | None":
        (dim,) = coordinate.dims
        index = coordinate.to_index()
        if dim not in coordinate.coords or isinstance(index, pd.MultiIndex):
            parts = [coordinate.coords.get(k) for k in ("year", "month", "day")]
            along = [c.values for c in parts if c is not None and c.dims == (dim,)]
            whole = len(along) > 1 and parts[0] is not None and parts[1] is not None
            return _stamped(from_parts(*along)) if whole else None
        if not len(index):
            return None
        if isinstance(index, pd.PeriodIndex):
            return _stamped(index.to_timestamp())
        if isinstance(index, pd.DatetimeIndex):
            return _stamped(index)
        values = np.asarray(index)
        if values.dtype.kind in "iuf":
            return _counted(values.astype(float), str(dim), coordinate.attrs)
        if hasattr(values[0], "calendar"):
            return _in_calendar(values)
        if all(isinstance(value, str | bytes | date) for value in values):
            return _written([v.decode() if isinstance(v, bytes) else str(v) for v in values])
        return None

    @property
    def months(self) -> Array:
        """The month of each step, from 1."""
        return self.fields[:, 1]

    @property
    def calendar(self) -> str:
        """The calendar's CF name."""
        return str(getattr(self.labels[0], "calendar", "standard"))

    def match(self, other: "Dates") -> bool:
        """Say whether both name the same steps, as far as the less exact of them says."""
        if len(self.years) != len(other.years):
            return False
        depth = min(self.depth, other.depth)
        if self.labels.dtype.kind == other.labels.dtype.kind == "M":
            # A day is one on the local clock, but an hour is one instant in every zone.
            same = bool((abs(self.labels - other.labels) < np.timedelta64(1, "s")).all())
            if same or depth == SECOND:
                return same
        return np.array_equal(self.fields[:, :depth], other.fields[:, :depth])

    def spelt(self, step: int) -> str:
        """Return one date, no more exactly than it is known."""
        year, month, day, second = self.fields[step].tolist()
        clock = f"{second // 3600:02}:{second // 60 % 60:02}:{second % 60:02}"
        parts = (f"{year:04}", f"-{month:02}", f"-{day:02}", f" {clock}")
        return "".join(
            parts[: self.depth if self.labels.dtype.kind in "iuf" else max(self.depth, DAY)]
        )


def from_parts(years: Array, months: Array, days: Array | int = 1) -> pd.DatetimeIndex:
    """Return the dates in columns of years, months and perhaps days. Months may be names."""
    if months.dtype.kind not in "iuf":
        months = pd.to_datetime([str(m)[:3] for m in months], format="%b", errors="coerce").month
    parts = pd.DataFrame({"year": years, "month": months, "day": days})
    dates = pd.DatetimeIndex(pd.to_datetime(parts, errors="coerce"))
    if (wrong := np.flatnonzero(dates.isna() | (parts % 1 != 0).any(axis=1))).size:
        raise ValueError(
            f"The year, month and day of step {wrong[0] + 1} are no date: "
            f"{parts.iloc[wrong[0]].tolist()}. Correct or delete it."
        )
    return dates


def _depth(fields: Array) -> int:
    idle = (fields[:, 1:] == (1, 1, 0)).all(axis=0)
    return int(max(np.flatnonzero(~idle) + MONTH, default=YEAR))


def _stamped(index: pd.DatetimeIndex, depth: int = SECOND) -> Dates:
    instants = (index if index.tz is None else index.tz_convert(None)).to_numpy()
    clock = index.tz_localize(None).fillna(pd.Timestamp(0))
    seconds = 3600 * clock.hour + 60 * clock.minute + clock.second
    fields = np.column_stack([clock.year, clock.month, clock.day, seconds])
    years = numeric(instants) / (86_400 * USUAL_YEAR)
    return Dates(instants, years, fields, min(depth, _depth(fields)))


def _in_calendar(times: Array, depth: int = SECOND) -> Dates:
    fields = np.array(
        [(t.year, t.month, t.day, 3600 * t.hour + 60 * t.minute + t.second) for t in times]
    )
    years = numeric(times) / (86_400 * _DAYS_A_YEAR.get(times[0].calendar, USUAL_YEAR))
    return Dates(times, years, fields, min(depth, _depth(fields)))


def _written(texts: list[str]) -> Dates | None:
    """Read text that starts with the year, the only order with one reading."""
    if all(re.fullmatch(r"\d+(\.\d+)?", text) for text in texts):
        numbers = np.array(texts, float)
        # 2001.01 may be a month or a fraction.
        return _counted(numbers, "", {}) if (numbers % 1 == 0).all() else None
    if not all(re.match(r"\d{4}[-/.]\d\d?(?!\d)|\d{8}T", text) for text in texts):
        return None
    try:
        stamps = [pd.to_datetime(text, format="ISO8601") for text in texts]
    except ValueError:
        return None
    clock = _stamped(pd.DatetimeIndex([stamp.tz_localize(None) for stamp in stamps]))
    instants = _stamped(pd.DatetimeIndex(pd.to_datetime(stamps, utc=True)))
    return Dates(instants.labels, instants.years, clock.fields, clock.depth)


def _counted(numbers: Array, name: str, attrs: dict[Any, Any]) -> Dates | None:
    """Read numbers by their units; without any, as years or as the digits of dates."""
    units = str(attrs.get("units", "")).strip()
    if not np.isfinite(numbers).all():
        return None
    if since := _SINCE.fullmatch(units):
        return _since(numbers, since[1].lower(), since[2], _calendar(attrs))
    if _YEAR_UNITS.fullmatch(units.lower()):
        named = name.lower() in ("year", "years") and numbers.min() >= 1
        if (
            named and numbers.max() <= 9999
        ) or FIRST_YEAR <= numbers.min() <= numbers.max() <= LAST_YEAR:
            return _decimal_years(numbers)
    elif not DECLARED_DIGITS.search(units):
        return None
    whole = np.floor(numbers)
    texts = [f"{number:.0f}" for number in whole]
    form = _DIGITS.get(len(texts[0]))
    # CDO writes the time of day as a fraction, under the units "day as %Y%m%d.%f".
    fits = len(set(map(len, texts))) == 1 and (form == "%Y%m%d" or all(whole == numbers))
    if form is None or not fits:
        return None
    minutes = pd.to_timedelta(np.round((numbers - whole) * 1440), "min")
    if (calendar := _calendar(attrs)) in _DAYS_A_YEAR:
        from cftime import datetime

        with suppress(ValueError):
            days = np.array([datetime.strptime(text, form, calendar) for text in texts])
            return _in_calendar(days + minutes.to_pytimedelta())
        return None
    index = pd.to_datetime(texts, format=form, errors="coerce")
    # pandas also takes fields of one digit.
    is_valid = list(index.strftime(form)) == texts
    if is_valid and FIRST_YEAR <= index.year.min() <= index.year.max() <= LAST_YEAR:
        return _stamped(index + minutes)
    return None


def _calendar(attrs: dict[Any, Any]) -> str:
    calendar = str(attrs.get("calendar", "standard")).lower()
    return {"360": "360_day", "365": "365_day"}.get(calendar, calendar)


def _decimal_years(numbers: Array) -> Dates:
    fields = np.tile([0, 1, 1, 0], (len(numbers), 1))
    if np.diff(np.unique(numbers)).min(initial=1) > 0.065:
        fields[:, 0], month = np.divmod(np.floor(12 * numbers + _MONTH_SLACK), 12)
        fields[:, 1] += month.astype(int)
        depth = MONTH if (numbers % 1).any() else YEAR
    else:
        year = (np.floor(numbers) - 1970).astype(int).astype("M8[Y]")
        start, end = year.astype("M8[s]"), (year + np.timedelta64(1, "Y")).astype("M8[s]")
        # An hour's slack keeps a rounded midnight in its day.
        moments = start + (end - start) * (numbers % 1) + np.timedelta64(1, "h")
        days = moments.astype("M8[D]").astype("M8[s]")
        fields, depth = _stamped(pd.DatetimeIndex(days)).fields, DAY
    return Dates(numbers, numbers, fields, depth)


def _since(numbers: Array, unit: str, origin: str, calendar: str) -> Dates | None:
    from netCDF4 import num2date

    origin = origin + "-01" * (2 - origin.count("-")) if re.fullmatch(r"[\d-]+", origin) else origin
    times: Any
    try:
        if unit in _MONTHS_IN:
            start = np.asarray(num2date([0], f"days since {origin}", calendar))[0]
            times = np.array([_months_on(start, count) for count in numbers * _MONTHS_IN[unit]])
        else:
            times = num2date(numbers, f"{unit}s since {origin}", calendar)
    except (ValueError, TypeError, OverflowError):
        # Such as "days since planting".
        return None
    monthly = (
        unit in _MONTHS_IN and np.diff(np.unique(numbers)).min(initial=1) * _MONTHS_IN[unit] > 0.9
    )
    depth = MONTH if monthly else SECOND
    usual = times[0].calendar in ("standard", "proleptic_gregorian")
    if usual and all(1678 < time.year < 2262 for time in times):
        return _stamped(pd.to_datetime([t.isoformat() for t in times], format="ISO8601"), depth)
    return _in_calendar(np.asarray(times), depth)


def _months_on(start: Any, count: float) -> Any:
    """Return the date so many calendar months later. A fraction is one of that month."""

    def whole(months: int) -> Any:
        year, month = divmod(12 * start.year + start.month - 1 + months, 12)
        first = start.replace(year=year, month=month + 1, day=1)
        return first.replace(day=min(start.day, first.daysinmonth))

    months = int(np.floor(count := round(float(count), 3)))
    return whole(months) + (whole(months + 1) - whole(months)) * (count - months)
