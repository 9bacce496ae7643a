"""Dates as the cells and headings of tables spell them."""

import re
from contextlib import suppress
from itertools import islice, takewhile
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import quoted
from xsurrogate._io.numerals import Column
from xsurrogate._spatial.dated_points import ROW_DATE, UNREAD
from xsurrogate._spatial.dates import FIRST_YEAR, LAST_YEAR, from_parts

_ISO_DATE = re.compile(r"\d{4}-\d\d(-\d\d([T ].*)?)?")
_COMPACT_DATE = re.compile(r"(1[89]|2[01])\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
_NAMED_MONTH = (
    re.compile(r"(?:(?P<day>\d\d?)[ ./-]+)?(?P<month>[A-Za-z]+)[ .,/-]+(?P<year>\d{4})"),
    re.compile(r"(?P<month>[A-Za-z]+)[ .]+(?P<day>\d\d?),? (?P<year>\d{4})"),
)
_MONTH_NAMES = (
    *("january", "february", "march", "april", "may", "june", "july", "august", "september"),
    *("october", "november", "december"),
)
_MONTHS = {name[:size]: i for i, name in enumerate(_MONTH_NAMES, 1) for size in (3, 4, None)}
_OTHER_DATE = re.compile(r"(\d{1,4})([./-])(\d\d?|[A-Za-z]{3})\2(\d{1,4})((?:[T ].*)?)")
#: R puts an X before a heading that starts with a digit, and points for its dashes.
_YEAR_FIRST = re.compile(r"X?(\d{4})(?:[-._]?(\d\d)(?:[-._]?(\d\d))?)?")
_DAY_AND_MONTH = re.compile(r"\d\d?([/-])\d\d?\1(19|20)\d\d([T ].*)?")
_DATE_WORD = re.compile("date|time|day", re.I)
_WHOLE = re.compile(r"\d+(\.0)?")
_DATE_HEADINGS, _DATE_PARTS = ("datetime", "timestamp", "date", "time"), ("year", "month", "day")
_TIME_HEADINGS = (*_DATE_HEADINGS, *_DATE_PARTS)
#: So many cells of a column under another heading tell whether it holds dates.
_CELLS_SEEN = 20


def holds_dates(column: Column) -> bool:
    """Say whether a column seems meant as dates, readable or not."""
    cells = [cell for cell in column.labels() if cell]
    if column.marks:
        return bool(cells) and all(map(_COMPACT_DATE.fullmatch, cells))
    return any(_ISO_DATE.fullmatch(as_iso(cell)) or _OTHER_DATE.fullmatch(cell) for cell in cells)


def as_iso(cell: str) -> str:
    """Respell a date whose order is beyond doubt: year first, month by name, or with points."""
    for form in _NAMED_MONTH:
        if (named := form.fullmatch(cell)) and (month := named["month"].lower()) in _MONTHS:
            return f"{named['year']}-{_MONTHS[month]:02}-{named['day'] or 1:0>2}"
    if not (match := _OTHER_DATE.fullmatch(cell)):
        return cell
    first, mark, month, last, time = match.groups()
    if mark == "." and len(last) == 4:
        first, last = last, first
    return f"{first}-{month:0>2}-{last:0>2}{time}" if len(first) == 4 else "unclear"


def read_dates(column: Column) -> Array:
    """Return the dates of a column, NaT where it is empty."""
    labels = column.labels()
    dates = pd.to_datetime([*map(as_iso, labels)], format="ISO8601", errors="coerce", utc=True)
    if (faults := np.flatnonzero(dates.isna() & (labels != ""))).size:
        raise ValueError(
            f"{column.where(faults[0])} is not a date in a known order: the day or the month may "
            "come first. Write it as in 2024-01-31."
        )
    return dates.tz_localize(None).to_numpy()


def may_hold_dates(heading: str, dtype: Any) -> bool:
    """Say whether a typed column is worth searching for dates."""
    is_headed = heading.lower() in _TIME_HEADINGS or _DATE_WORD.search(heading)
    return bool(is_headed) or not pd.api.types.is_numeric_dtype(dtype)


def row_dates(columns: list[Column]) -> dict[str, xr.Variable]:
    """Return a coordinate with the date of each row, if a column holds dates or years."""
    named = {
        c.name.lower(): c for c in columns if c.name.lower() in _TIME_HEADINGS and any(c.labels())
    }
    dated, fault = [named[name] for name in _DATE_HEADINGS if name in named], None
    for column in filter(holds_dates, dated):
        try:
            return {ROW_DATE: xr.Variable("point", read_dates(column))}
        except ValueError as error:
            fault = fault or str(error)
    with suppress(ValueError):
        parts = [*map(named.__getitem__, takewhile(named.__contains__, _DATE_PARTS))] or dated[:1]
        texts = (part.labels() for part in parts)
        years, *rest = (p.astype(float) if all(map(_WHOLE.fullmatch, p)) else p for p in texts)
        if years.dtype.kind == "f" and FIRST_YEAR <= years.min() <= years.max() <= LAST_YEAR:
            dates = from_parts(years, *(rest or [np.ones(len(years))]))
            return {ROW_DATE: xr.Variable("point", dates.to_numpy())}
    if not dated and not (dated := [*filter(_looks_dated, columns)]):
        return {}
    if len(dated) > 1 and not {column.name.lower() for column in dated} & {*_DATE_HEADINGS}:
        names = quoted([column.name for column in dated])
        fault = f"The columns {names} all hold dates. Head the one that dates each row 'date'."
    elif not fault and holds_dates(dated[0]):
        try:
            return {ROW_DATE: xr.Variable("point", read_dates(dated[0]))}
        except ValueError as error:
            fault = str(error)
    # Most questions need no dates, so only one that does raises this.
    fault = fault or f"{dated[0].where(0)} is no date. Write it as in 2024-01-31."
    unknown = np.full(len(dated[0].cells), "NaT", "M8[s]")
    return {ROW_DATE: xr.Variable("point", unknown, {UNREAD: fault})}


def _looks_dated(column: Column) -> bool:
    """Say whether a column starts with nothing but dates. Eight digits need a heading to say so."""
    cells = [*islice(filter(None, column.cells), _CELLS_SEEN)]
    start = Column(column.name, cells, range(len(cells)))
    cells = [cell for cell in start.labels() if cell]
    if start.marks:
        return bool(_DATE_WORD.search(column.name)) and holds_dates(start)
    return bool(cells) and all(
        _ISO_DATE.fullmatch(as_iso(c)) or _DAY_AND_MONTH.fullmatch(c) for c in cells
    )


def heading_date(heading: str) -> str | None:
    """Return the date that heads a column, year first; None if it is no date."""
    if found := _YEAR_FIRST.fullmatch(heading):
        return "-".join(filter(None, found.groups()))
    text = as_iso(heading.replace("_", "/"))
    if text == "unclear":
        raise ValueError(
            f"The heading {heading!r} is not a date in a known order: the day or the month may "
            "come first. Write it as in 2024-01-31."
        )
    return text if _ISO_DATE.fullmatch(text) else None
