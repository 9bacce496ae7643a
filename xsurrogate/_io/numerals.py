"""From the cells of a table to numbers, under either decimal mark, without guessing."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xsurrogate._core.arrays import Array

#: Missing in any column, in any letter case.
MISSING_LABELS = frozenset({"", "na", "n/a", "#n/a", "<na>", "nan", "null", "\\n"})
#: Missing among numbers. Among words, "none" or "-" may well be a class.
MISSING_NUMBERS = MISSING_LABELS | {
    *("none", "missing", "nodata", "no data", "n.a.", "-nan", ".", "..", "-", "--", "—", "?"),
    *("#na", "#nv", "#div/0!", "#value!", "#num!", "#null!", "#ref!"),
}

_PLAIN_SIGNS = str.maketrans("−–－\u00a0\u202f\u2009’", "---   '")
_OTHER_MARK = {".": ",", ",": "."}
_MEASUREMENT = re.compile(
    r"[<>≤≥~=$€£(' ]*[-+]?\d*(?:[.,]\d{3})*[.,]?\d+(\)|-|\*+| ?[%‰°€].*| [^\d\s]{1,6})?"
)
#: A number with its error, or with a unit and no space. Codes such as 1a and 2b are neither.
_ANNOTATED = re.compile(
    r"[<>≤≥~]? ?[-+]?(?:[\d.,]*\d ?(?:±|\+/?-|\(\d).*|\d*[.,]\d+ ?[^\W\d].{0,9}"
    r"|\d+ ?(?:[kcdmµμn]?[mgl]|ha|ft|in|pp[mb]|[hk]?pa|min|yr|deg)[23²³]?(?:/.{1,6})?)"
)
_SUFFIXED = re.compile(r"[-+]?\d+([^\W\d]\S{0,7})")


def _number_pattern(decimal: str) -> re.Pattern[str]:
    point, group = re.escape(decimal), re.escape(_OTHER_MARK[decimal])
    whole = rf"\d+|[1-9]\d{{0,2}}(?:(?:{group}\d{{3}})+|(?:[ ']\d{{3}})+)"
    digits = rf"(?:(?:{whole})(?:{point}\d*)?|{point}\d+)(?:e[-+]?\d+)?"
    return re.compile(rf"[-+]?(?:{digits}|inf(?:inity)?)", re.ASCII)


_NUMBER = {decimal: _number_pattern(decimal) for decimal in _OTHER_MARK}


@dataclass(frozen=True)
class Column:
    """The cells under one heading, the line of each, and further spellings of missing."""

    name: str
    cells: Sequence[str]
    lines: Sequence[int]
    missing: Collection[str] = ()

    @cached_property
    def _spellings(self) -> list[str]:
        """The cells in lower case with plain signs, and empty where missing."""
        absent = MISSING_NUMBERS | {_plain(word) for word in self.missing}
        return ["" if cell in absent else cell for cell in map(_plain, self.cells)]

    @cached_property
    def _filled(self) -> set[str]:
        return set(self._spellings) - {""}

    @cached_property
    def marks(self) -> set[str]:
        """The decimal marks under which every cell is a number or missing."""
        return {
            mark for mark, number in _NUMBER.items() if all(map(number.fullmatch, self._filled))
        }

    def is_text(self) -> bool:
        """Say whether these are labels, and not numbers with a few faults among them."""
        if self.marks:
            return False
        numeric = {c for c in self._filled if _is_number(c) or _MEASUREMENT.fullmatch(c)}
        numeric |= set(filter(_ANNOTATED.fullmatch, self._filled))
        suffixed = [match for match in map(_SUFFIXED.fullmatch, self._filled) if match]
        if len(suffixed) > 5 and len({match[1] for match in suffixed}) == 1:
            numeric |= {match[0] for match in suffixed}
        filled = [cell in numeric for cell in self._spellings if cell]
        return 2 * len(numeric) < len(self._filled) and 2 * sum(filled) < len(filled)

    def labels(self, absent: Collection[str] = MISSING_LABELS) -> Array:
        """Return the cells as text, which is empty where missing."""
        absent = {*absent, *map(_plain, self.missing)}
        cells = map(one_spelling, self.cells)
        return np.array(["" if _plain(cell) in absent else cell for cell in cells], object)

    def numbers(self, decimal: str | None = None, likely: Collection[str] = ()) -> Array:
        """Return the cells as floats, which are NaN where missing.

        Without `decimal`, the column must show its own mark. Cells such as ``1,234`` do not,
        and are read only if `likely`, from `likely_readings`, says what that character is.
        """
        if not self.marks or (decimal is not None and decimal not in self.marks):
            raise ValueError(self._fault(decimal))
        decimal = decimal or self._decimal(likely)
        digits = str.maketrans(decimal, ".", f" '{_OTHER_MARK[decimal]}")
        text = "\n".join([cell or "nan" for cell in self._spellings]).translate(digits)
        return np.array(text.split(), float)

    def codes(self, words: Collection[str], decimal: str | None, likely: Collection[str]) -> Array:
        """Return the numbers among `words`, whether spelt as in this column or as in Python."""
        codes = []
        for word in map(_plain, words):
            marks = [mark for mark, number in _NUMBER.items() if number.fullmatch(word)]
            if len(marks) > 1 and "," in word:
                marks = [decimal or self._decimal(likely)]
            codes += [Column("", [word], [0]).numbers(mark)[0] for mark in marks[:1]]
        return np.array(codes, float)

    def _decimal(self, likely: Collection[str]) -> str:
        if len(self.marks) == 1:
            return min(self.marks)
        found = {mark for mark in _OTHER_MARK if any(mark in cell for cell in self._filled)}
        if not found:
            return "."
        for decimal in _OTHER_MARK:
            roles = {f"{mark} {'decimal' if mark == decimal else 'groups'}" for mark in found}
            if roles <= set(likely):
                return decimal
        row = next(i for i, cell in enumerate(self._spellings) if found & set(cell))
        raise ValueError(
            f"{self.where(row)} is ambiguous: its mark may set off decimals or thousands. Say "
            "which is the decimal mark, with decimal=',' or decimal='.'."
        )

    def _fault(self, decimal: str | None) -> str:
        mark = decimal or max(
            _NUMBER, key=lambda mark: sum(bool(_NUMBER[mark].fullmatch(c)) for c in self._filled)
        )
        row = next(i for i, c in enumerate(self._spellings) if c and not _NUMBER[mark].fullmatch(c))
        if _is_number(self._spellings[row]):
            return (
                f"{self.where(row)} does not fit the decimal mark {mark!r}. Use one mark "
                "throughout the column, and check decimal=."
            )
        cell = self._spellings[row]
        if _ANNOTATED.fullmatch(cell) or _SUFFIXED.fullmatch(cell):
            return (
                f"{self.where(row)} is not a number alone. Move any unit to the heading and any "
                f"error to a column of its own, or pass text={self.name!r} if these are classes."
            )
        return (
            f"{self.where(row)} is not a number. Correct it, or pass missing={self.cells[row]!r} "
            f"if it means no value, or text={self.name!r} if the column holds classes."
        )

    def where(self, row: int) -> str:
        """Return the start of a message about one cell."""
        return f"Line {self.lines[row]}: {self.cells[row]!r} in column {self.name!r}"


def likely_readings(columns: Collection[Column], sep: str) -> set[str]:
    """Return what a table as a whole shows its points and commas to be.

    Columns are often pasted from different sources, so one column's decimal comma is not
    enough to turn another's ``45.123`` into thousands.
    """
    shown = {min(column.marks) for column in columns if len(column.marks) == 1}
    if sep == "," and shown == {"."}:
        return {". decimal", ", groups"}
    if sep in ", " and not shown:
        return {". decimal"}
    return {f"{mark} decimal" for mark in shown} if len(shown) == 1 else set()


def one_spelling(cell: str) -> str:
    """Return text in one form among those that look alike: composed, with plain spaces."""
    if cell.isascii():
        return cell
    visible = re.sub("[\u200b\u2060\u00ad\u200e\u200f]", "", cell)
    return unicodedata.normalize("NFC", re.sub(r"[^\S\n\t]", " ", visible)).strip()


def _plain(cell: str) -> str:
    return (cell if cell.isascii() else one_spelling(cell).translate(_PLAIN_SIGNS)).lower()


def _is_number(cell: str) -> bool:
    return any(number.fullmatch(cell) for number in _NUMBER.values())
