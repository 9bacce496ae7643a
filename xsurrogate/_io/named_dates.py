"""Dates in the names of files and bands. One is taken only where there is one reading."""

import re
from calendar import month_abbr
from collections import Counter
from collections.abc import Sequence
from datetime import datetime
from functools import reduce
from operator import and_
from typing import NamedTuple

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import quoted

_YEAR, _MONTH, _DAY = r"(?<!\d)((?:1[89]|2[01])\d\d)", r"(0[1-9]|1[0-2])", r"([0-2]\d|3[01])"
_HOUR, _SIXTY = r"([01]\d|2[0-3])", r"[0-5]\d"
#: A number with a unit, as in 30m, is no part of a date.
_END = r"(?!\d|(?:k?m|deg|min|sec|arc[a-z]*|d|days?)(?![a-z]))"
_YMD = rf"{_YEAR}[-_.]?{_MONTH}[-_.]?{_DAY}"
_MONTH_NAME = rf"(?i:({'|'.join(month_abbr[1:])})[a-z]*)"
#: The ways to write a date, the most exact first.
_FORMS = {
    "%Y%m%d%H%M": re.compile(rf"{_YMD}[T ]?{_HOUR}[-:]?({_SIXTY})(?:[-:]?{_SIXTY})?(?!\d)"),
    "%Y%m%d%H": re.compile(rf"{_YMD}T?{_HOUR}(?!\d)"),
    "%Y%m%d": re.compile(rf"{_YMD}(?:{_END}|(?={_HOUR}(?:{_SIXTY}){{0,2}}(?!\d)))"),
    "%Y%j": re.compile(rf"{_YEAR}(?:[-_.]|doy)?([0-3]\d\d)(?:{_END}|(?=\d{{6}}(?!\d)))"),
    "%Y%m": re.compile(rf"{_YEAR}[-_.]?{_MONTH}{_END}"),
    "%Y": re.compile(rf"{_YEAR}{_END}"),
}
#: MODIS, VIIRS, Landsat and Sentinel-2 document which of the dates in a name is the scene's.
_PRODUCT = re.compile(
    r"\.A(\d{7})\.(?:h\d\dv\d\d\.)?\d{3}\.|L[COTEM]0\d_\w{4}_\d{6}_(\d{8})_|S2[A-D]_MSI\w{3}_(\d{8})T"
)
_YEAR_LAST = re.compile(r"(?<!\d)\d\d?([-_.])\d\d?\1$")
_CODES = {"Y": r"\d{4}", "y": r"\d\d", "j": r"\d{1,3}", "b": "[A-Za-z]{3}", "B": "[A-Za-z]{3,9}"}
_CODES |= dict.fromkeys("mdHMS", r"\d\d?")
_OPTIONS = "Say where the date is, as in date_format={!r}, or list the dates with dates=."


class _Found(NamedTuple):
    """Something in a name that could be a date, its digits in each form, and what precedes it."""

    text: str
    digits: dict[str, str]
    before: str


def dates_in(names: Sequence[str], date_format: str | None = None) -> Array:
    """Return a different date for each name; plain years if that is all that they hold."""
    dates = _guarded(names) if date_format is None else _formatted(names, date_format)
    _, first, inverse = np.unique(dates, return_index=True, return_inverse=True)
    if (again := np.flatnonzero(first[inverse] != np.arange(len(dates)))).size:
        pair = [names[first[inverse[again[0]]]], names[again[0]]]
        raise ValueError(
            f"{quoted(pair)} have the same date, {str(dates[again[0]]).split('T00:00')[0]}. Merge "
            "them or leave one out. If their names say more, spell that out, as in "
            "date_format='%Y_%m_%d', or list the dates with dates=."
        )
    return dates


def years_in(name: str) -> set[int]:
    """Return the years of all that could be a date in a name."""
    return {int(one.text[:4]) for one in _candidates(name)}


def natural_key(name: str) -> list[str | int]:
    """Return a key by which map_2 comes before map_10, and February before April."""
    months = [abbreviation.lower() for abbreviation in month_abbr]
    word = re.compile(rf"(?<![A-Za-z]){_MONTH_NAME}")
    numbered = word.sub(lambda match: f" {months.index(match[1].lower())} ", name)
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", numbered))]


def _candidates(name: str) -> list[_Found]:
    if product := _PRODUCT.search(name):
        name = product[product.lastindex or 0]
    found, end = [], 0
    for year in re.finditer(_YEAR, name):
        matches = {
            f: m for f, pattern in _FORMS.items() if (m := pattern.match(name, year.start()))
        }
        if matches and year.start() >= end:
            end = max(match.end() for match in matches.values())
            digits = {
                form: "".join(match.groups()[: form.count("%")]) for form, match in matches.items()
            }
            found.append(_Found(name[year.start() : end], digits, name[: year.start()]))
    return found


def _guarded(names: Sequence[str]) -> Array:
    rows = [_candidates(name) for name in names]
    # What is the same in every name, such as a version, dates none of them.
    shared = reduce(and_, (Counter(one.text for one in row) for row in rows))
    if any(len(row) > shared.total() for row in rows):
        rows = [_without(row, shared) for row in rows]
    if bare := [name for name, row in zip(names, rows, strict=True) if not row]:
        raise ValueError(f"Cannot find a date in {quoted(bare[:3])}. {_OPTIONS.format('%d%m%Y')}")
    firsts = [row[0] for row in rows]
    starts = _read(firsts, names)
    if several := [i for i, row in enumerate(rows) if len(row) > 1]:
        paired = all(len(row) == 2 for row in rows)
        if not (paired and _are_periods(starts, _read([row[1] for row in rows], names))):
            row = rows[several[0]]
            raise ValueError(
                f"{names[several[0]]!r} holds several dates: {quoted([one.text for one in row])}. "
                + _OPTIONS.format(_format_of(row[0]))
            )
    return starts


def _without(row: list[_Found], shared: Counter[str]) -> list[_Found]:
    left = shared.copy()
    kept = []
    for one in row:
        left[one.text] -= 1
        kept += [one] * (left[one.text] < 0)
    return kept


def _read(column: list[_Found], names: Sequence[str]) -> Array:
    """Return the dates in the most exact form that all have."""
    forms = [form for form in _FORMS if all(form in one.digits for one in column)]
    # The time of day matters only where it tells steps apart.
    if "%Y%m%d" in forms and len({one.digits["%Y%m%d"] for one in column}) == len(column):
        forms = ["%Y%m%d"]
    ambiguity = None
    if not forms:
        ambiguity = "are written in different ways", _format_of(column[0])
    elif forms[0] == "%Y%m" and all(
        int(text[4:]) == (int(text[:4]) + 1) % 100 for text in (o.digits["%Y%m"] for o in column)
    ):
        ambiguity = "could be months, or seasons that span two years", "%Y"
    elif forms[0] == "%Y":
        leads = [_YEAR_LAST.search(one.before) for one in column]
        if leads[0] and all(leads) and len({lead[0] for lead in leads if lead}) > 1:
            ambiguity = (
                "could start with the day or the month",
                leads[0][1].join(["%d", "%m", "%Y"]),
            )
    if ambiguity:
        raise ValueError(
            f"The dates in {quoted(names[:3])} {ambiguity[0]}. {_OPTIONS.format(ambiguity[1])}"
        )
    return _parsed([one.digits[forms[0]] for one in column], forms[0], names)


def _are_periods(starts: Array, ends: Array) -> bool:
    """Say whether each second date ends a period that is over when the next starts."""
    if starts.dtype != ends.dtype:
        return False
    order = np.argsort(starts)
    return bool((starts <= ends).all() and (ends[order][:-1] <= starts[order][1:]).all())


def _format_of(one: _Found) -> str:
    """Return the format that picks this date out of its name."""
    form, digits = next(iter(one.digits.items()))
    text, spelt = one.text, re.split(r"\d", one.before)[-1][-8:]
    for code in re.findall("%.", form):
        width = {"%Y": 4, "%j": 3}.get(code, 2)
        mark, _, text = text.partition(digits[:width])
        spelt, digits = spelt + mark + code, digits[width:]
    return spelt


def _formatted(names: Sequence[str], date_format: str) -> Array:
    pieces = re.split(r"(%.|\*)", date_format)
    codes = [piece for piece in pieces[1::2] if piece != "*"]
    known = all(code[1] in _CODES for code in codes) and len(set(codes)) == len(codes)
    if not known or not {"%Y", "%y"} & {*codes}:
        raise ValueError(
            f"The format {date_format!r} needs %Y or %y, and may have one each of %m, %b, %B, %d, "
            "%j, %H, %M and %S, among other text and *, as in date_format='ndvi_%Y_%m'."
        )
    pattern = r"(?<!\d)" * bool(re.match("%[^bB]", date_format)) + "".join(
        re.escape(piece) if i % 2 == 0 else ".*?" if piece == "*" else f"({_CODES[piece[1]]})"
        for i, piece in enumerate(pieces)
    )
    texts = []
    for name in names:
        if (match := re.search(pattern, name)) is None:
            raise ValueError(
                f"{name!r} has no date like {date_format!r}. Correct date_format=, or leave it out."
            )
        texts.append(" ".join(match.groups()))
    return _parsed(texts, " ".join(codes), names)


def _parsed(texts: Sequence[str], form: str, names: Sequence[str]) -> Array:
    dates = []
    for text, name in zip(texts, names, strict=True):
        try:
            dates.append(datetime.strptime(text, form))
        except ValueError:
            raise ValueError(
                f"{text!r} in {name!r} is no date of the form {form!r}. {_OPTIONS.format('%Y_%m')}"
            ) from None
    if form in ("%Y", "%y"):
        return np.array([date.year for date in dates])
    return np.array(dates, "M8[us]")
