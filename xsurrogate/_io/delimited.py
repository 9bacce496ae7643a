"""Delimited text as spreadsheets and people save it: from bytes to cells, and back."""

import codecs
import csv
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from xsurrogate._core.checks import SurrogateWarning
from xsurrogate._spatial.remote import Location, first_bytes, located

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xls", ".ods")
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_LINE_END = re.compile(r"\r\n|\r|\n")
_QUOTED = re.compile(r'"[^"]*(?:""[^"]*)*"')
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}
_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")
#: The lines that are searched for a separator or a header.
HEAD = 500


class Row(NamedTuple):
    """The trimmed cells of one record, and the line, counted from 1, on which it starts."""

    line: int
    cells: list[str]


def read_lines(path: str | PathLike[str], encoding: str | None = None) -> list[str]:
    """Return the lines of a text file, whatever its encoding and line ends."""
    try:
        raw = (file := located(path)).read_bytes()
    except OSError as error:
        message = f"Cannot read {file}: {error.strerror}. Check the name."
        raise ValueError(message if error.strerror else str(error)) from None
    if raw.startswith(_WORKBOOKS):
        raise ValueError(
            f"{file} is a workbook, such as Excel's, or an archive. Save the table as CSV."
        )
    text = _decode(raw, encoding or _marked_encoding(raw), str(file))
    return _LINE_END.split(text.replace("\ufeff", "").rstrip("\x1a"))


def has_lines(path: Location) -> bool:
    """Say whether a file begins as text does, and is long enough for a header and a row."""
    start = first_bytes(path, 2**16)
    is_text = b"\0" not in start or _marked_encoding(start) is not None
    return is_text and len(start.strip().splitlines()) > 1


def _marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    # In UTF-16, every other byte of a digit or a Latin letter is zero.
    even, odd = raw[0:4096:2].count(0), raw[1:4096:2].count(0)
    if max(even, odd) > min(len(raw), 4096) / 4 > 10 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode(raw: bytes, encoding: str | None, name: str) -> str:
    tried = encoding or "utf-8"
    try:
        text = raw.decode(tried)
    except LookupError:
        raise ValueError(f"Unknown encoding {tried!r}. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeDecodeError as error:
        line = len(_LINE_END.findall(raw[: error.start].decode(tried, "replace"))) + 1
        text = raw.decode("cp1252", "replace")
        if "\0" not in text or encoding:
            problem = f"{name}, line {line}, is not {tried.upper()}"
            remedy = "pass its code page, as in encoding='cp1250', or save it as UTF-8."
            # In a file that is partly UTF-8, one class could come out under two spellings.
            if encoding or "\ufffd" in text or not raw.decode("utf-8", "ignore").isascii():
                raise ValueError(f"{problem}: {remedy}") from None
            sample = _LINE_END.split(text)[line - 1][:80]
            message = f"{problem}, and was read as Windows-1252: {sample!r}. If that is wrong, "
            warnings.warn(message + remedy, SurrogateWarning, stacklevel=4)
    if "\0" in text:
        raise ValueError(f"{name} is not a text file. Save the table as CSV in UTF-8.")
    return text


def separators(lines: Sequence[str], sep: str | None = None) -> list[str]:
    """Return the separators that the file may use, the likeliest first.

    There is just one if `sep` or a first line such as ``sep=;`` names it.
    """
    if sep is not None:
        sep = _SEPARATOR_NAMES.get(sep, sep)
        if not isinstance(sep, str) or len(sep) != 1 or sep in '"\r\n':
            raise ValueError(f"sep must be one character, such as ';', or 'tab', not {sep!r}.")
        return [sep]
    if declared := re.match(r'"?sep=([^"\w])', lines[0], re.IGNORECASE):
        return [declared[1]]

    def lines_that_agree(candidate: str) -> int:
        counts = Counter(line.count(candidate) for line in lines[:HEAD] if candidate in line)
        return max(counts.values(), default=0)

    return [*sorted("\t;,|", key=lines_that_agree, reverse=True), " "]


def split(lines: Sequence[str], sep: str, start: int = 0) -> Iterator[Row]:
    """Yield the records of ``lines[start:]`` that are not empty. Spaces separate in runs."""
    if sep == "\t" and len({line.count(sep) for line in lines[start:] if line.strip()}) == 1:
        yield from _split_at_tabs(lines, start)
        return
    padding = re.compile(f'" +(?={re.escape(sep)}|$)')
    source: Iterable[str] = islice(lines, start, None)
    if sep == " ":
        source = (line.replace("\t", " ").strip() for line in source)
    source = ((padding.sub('"', line) if '" ' in line else line) + "\n" for line in source)
    reader = csv.reader(source, delimiter=sep, skipinitialspace=True, strict=True)
    done = start
    try:
        for cells in reader:
            end = start + reader.line_num
            # Two stray quotes, such as ditto marks, would swallow the rows between them.
            if end - done > 1 and all(t.count(sep) >= len(cells) - 1 for t in lines[done:end]):
                raise csv.Error
            if any(cells := [cell.strip() for cell in cells]):
                yield Row(done + 1, cells)
            done = end
    except csv.Error:
        raise ValueError(
            f"Line {done + 1} has a quotation mark that does not enclose a cell: "
            f"{lines[done][:80]!r}. Close it or remove it."
        ) from None


def _split_at_tabs(lines: Sequence[str], start: int) -> Iterator[Row]:
    """Yield lines that all have as many tabs. No quote hides one, so a stray quote is text."""
    for number, line in enumerate(lines[start:], start + 1):
        cells = [cell.strip() for cell in line.split("\t")]
        if '"' in line:
            cells = [
                c[1:-1].replace('""', '"').strip() if _QUOTED.fullmatch(c) else c for c in cells
            ]
        if any(cells):
            yield Row(number, cells)


def escape_cell(value: Any) -> str:
    """Return a value for a CSV cell: NaN is empty, and text is never taken for a formula."""
    if not isinstance(value, str):
        return "" if value is None or value != value else str(value)
    risky = value.lstrip().startswith(_FORMULA_STARTS) or value.startswith(("\t", "\r"))
    return f"'{value}" if risky else value


def write_rows(path: Path, rows: Iterable[Iterable[Any]], sep: str = ",") -> None:
    """Write escaped cells as UTF-8, with the byte-order mark by which Excel knows it."""
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        csv.writer(file, delimiter=sep).writerows(map(escape_cell, row) for row in rows)
