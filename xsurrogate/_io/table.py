"""Finding a table in delimited text: its header, and the rows that belong under it."""

import re
import unicodedata
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

from xsurrogate._core.checks import SurrogateWarning, check_choice, quoted
from xsurrogate._io.delimited import HEAD, Row, separators, split
from xsurrogate._io.numerals import MISSING_NUMBERS, Column


@dataclass(frozen=True)
class Table:
    """Headings, and rows with a cell for each. An unnamed column has an empty heading."""

    header: Row
    rows: list[Row]
    sep: str

    def index(self, name: str) -> int:
        """Return the place of a column. Letter case counts only where it tells two apart."""
        headings, wanted = self.header.cells, _heading(name)
        found = [i for i, heading in enumerate(headings) if heading == wanted] or [
            i for i, heading in enumerate(headings) if heading.casefold() == wanted.casefold()
        ]
        if not found:
            check_choice("column", name, [heading for heading in headings if heading])
        if len(found) > 1:
            raise ValueError(
                f"Line {self.header.line}: columns {found[0] + 1} and {found[1] + 1} are both "
                f"headed {name!r}. Rename one."
            )
        return found[0]


def find_table(
    lines: Sequence[str], keys: Sequence[tuple[str, ...]], sep: str | None = None
) -> tuple[Table, tuple[str, ...]]:
    """Return the table whose header holds all the names of one of `keys`, and that key."""
    candidates = separators(lines, sep)
    for candidate in candidates:
        for header in _possible_headers(lines, candidate):
            headings = {heading.casefold() for heading in header.cells}
            for key in keys:
                if headings >= {_heading(name).casefold() for name in key}:
                    return _table(lines, header, candidate), key
    if not any(line.strip() for line in lines):
        raise ValueError("The file is empty. It needs a header and a row for each point.")
    rows = list(_possible_headers(lines[:20], candidates[0]))
    widest = max(rows, key=lambda row: sum(map(bool, row.cells)), default=Row(1, []))
    raise ValueError(
        f"No line has the headings {quoted(keys[0])}. Line {widest.line} has "
        f"{quoted(widest.cells[:20])[:400]}. Name the position columns with x= and y=, or pass "
        "y=None for a transect. If the line is split wrongly, pass sep=."
    )


def _heading(cell: str) -> str:
    return unicodedata.normalize("NFC", " ".join(cell.replace("\u200b", "").split()))


def _possible_headers(lines: Sequence[str], sep: str) -> Iterator[Row]:
    """Yield a record from each line on its own, so that a title need not be valid CSV."""
    for start, line in enumerate(lines[:HEAD]):
        # NumPy's savetxt writes the header as a comment.
        record = [re.sub(r"^# +|^#(?=x\W)", "", line), *lines[start + 1 : start + 20]]
        with suppress(ValueError, StopIteration):
            row = next(split(record, sep))
            if row.line == 1:
                yield Row(start + 1, [_heading(cell) for cell in row.cells])


def _table(lines: Sequence[str], header: Row, sep: str) -> Table:
    first, *rest = split(lines, sep, header.line - 1)
    headings = header.cells
    named = max(i for i, heading in enumerate(headings) if heading) + 1
    rows = [
        row
        for row in rest
        if row.cells != first.cells and not (len(row.cells) < named and row.cells[0][:1] == "#")
    ]
    rows = _without_comments(rows, lines)
    if not rows:
        raise ValueError(f"There are no rows under the header on line {header.line}. Add some.")
    if _has_row_names(lines, header, rows):
        headings, named = ["", *headings], named + 1
    for line, cells in rows:
        if len(cells) == named:
            continue
        # Under a spare comma in the header, a cell may be the tail of a decimal comma.
        if len(cells) < named or any(cells[named if sep == "," else len(headings) :]):
            raise ValueError(
                f"Line {line} has {len(cells)} cell{'s' * (len(cells) > 1)}, but the header on "
                f"line {header.line} names {named}: {lines[line - 1][:80]!r}. Give every column a "
                f"heading and every row a cell for each, quote cells that hold {sep!r}, and "
                "delete notes."
            )
        cells.extend([""] * (len(headings) - len(cells)))
    width = min(len(headings), *(len(row.cells) for row in rows))
    return Table(Row(header.line, headings[:width]), rows, sep)


def _without_comments(rows: list[Row], lines: Sequence[str]) -> list[Row]:
    """Drop rows that were commented out, unless ``#`` starts most, as it may a plot's name."""
    marked = {
        line
        for line, cells in rows
        if lines[line - 1].lstrip().startswith("#") and cells[0].lower() not in MISSING_NUMBERS
    }
    if not marked or 2 * len(marked) > len(rows):
        return rows
    kept = [row for row in rows if row.line not in marked]
    doubtful = [line for line, cells in rows if line in marked and cells[0][1:2].strip()]
    if doubtful and not Column("", [row.cells[0] for row in kept], []).marks:
        warnings.warn(
            f"Rows that start with # were left out as comments, first line {doubtful[0]}. If one "
            "is data, put its first cell in quotation marks.",
            SurrogateWarning,
            stacklevel=2,
        )
    return kept


def _has_row_names(lines: Sequence[str], header: Row, rows: list[Row]) -> bool:
    """Recognise R's ``write.table``: quoted, distinct row names with no cell in the header."""
    width = len(header.cells) + 1
    return (
        lines[header.line - 1].startswith('"')
        and all(
            len(cells) == width
            and cells[-1]
            and lines[line - 1].startswith('"')
            and lines[line - 1].count('"') < 2 * (width - 1)
            for line, cells in rows
        )
        and len({row.cells[0] for row in rows}) == len(rows)
    )
