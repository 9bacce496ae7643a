"""From the cells of a table to numbers, under either decimal mark, without guessing."""

import re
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
        filled = [cell in numeric for cell in self._spellings if cell]
        return 2 * len(numeric) < len(self._filled) and 2 * sum(filled) < len(filled)

    def labels(self, absent: Collection[str] = MISSING_LABELS) -> Array:
        """Return the cells as text, which is empty where missing."""
        absent = {*absent, *map(_plain, self.missing)}
        return np.array(["" if _plain(cell) in absent else cell for cell in self.cells], object)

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


def _plain(cell: str) -> str:
    return (cell if cell.isascii() else cell.translate(_PLAIN_SIGNS)).lower()


def _is_number(cell: str) -> bool:
    return any(number.fullmatch(cell) for number in _NUMBER.values())
