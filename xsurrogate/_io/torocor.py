"""Reading the data files of Torocor (Hardy 2009)."""

import re
import unicodedata
import warnings
from collections import defaultdict
from collections.abc import Sequence
from itertools import product
from os import PathLike
from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import SurrogateWarning, check_choice
from xsurrogate._io.delimited import Row, read_lines, separators, split
from xsurrogate._io.numerals import MISSING_NUMBERS, Column, likely_readings

#: The columns before the variables, in a file with no grid, with one, and with several.
_LEADING = (
    ("sample", "x", "y"),
    ("sample", "x", "y", "grid_x", "grid_y"),
    ("sample", "x", "y", "grid", "grid_x", "grid_y"),
)
_COUNTS = re.compile(r"""(?:[\s"';,|]*\d+(?![\d.])){3}(?:[\s"';,|]|$)""")
_DECIMAL = re.compile(r"([-−–－])?(\d+)(?:[.,](\d*))?")
#: Among more numbers a word than this, the words are probably slips of the pen.
_NUMBERS_PER_WORD = 3


def read_torocor(
    path: str | PathLike[str], *, decimal: str | None = None, encoding: str | None = None
) -> xr.Dataset:
    """Read a Torocor data file, also as a spreadsheet has saved it.

    Parameters
    ----------
    path : str or path
        Tab-delimited text: a title; the numbers of samples, grids and variables, and the
        code for missing values; the distance intervals; the headings; a line a sample.
    decimal : {".", ","}, optional
        The decimal mark, needed only where the file does not show it.
    encoding : str, optional
        The code page, needed only for one other than Unicode or Windows-1252.

    Returns
    -------
    xarray.Dataset
        The variables along ``point``, with coordinates ``sample``, ``x`` and ``y``, and,
        if there are grids, ``grid``, ``grid_x`` and ``grid_y``. A variable that is headed
        ``$name``, or has a value that is no number, is text, and empty where missing. One
        named like a coordinate gets a trailing underscore. ``attrs`` hold the ``title``,
        the ``missing_code`` and, as ``bins``, the intervals' upper bounds.

    Raises
    ------
    ValueError
        With the line, for a wrong count, an empty cell, or a grid position that is
        doubled or has no sample.

    Notes
    -----
    The file has no CRS, so its positions are taken to lie on a flat plane.

    References
    ----------
    Hardy (2009), Torocor 1.0 user's manual.

    Examples
    --------
    >>> import xsurrogate as xs
    >>> plots = xs.read_torocor(xs.sample_path("example-torocor.txt"))
    >>> "grid_x" in plots.coords
    True
    """
    check_choice("decimal mark", decimal, (".", ",", None))
    # An accent can be stored in two ways, and that must not split a state in two.
    text = [unicodedata.normalize("NFC", line) for line in read_lines(path, encoding)]
    title, sep, (counts, intervals, header, *rows) = _records(text)
    samples, grids, variables, code = _counts(counts)
    leading = _LEADING[min(grids, 2)]
    _check_table(header, rows, len(leading) + variables, counts)
    if len(rows) != samples:
        raise ValueError(
            f"Line {counts.line} announces {samples} samples, but {len(rows)} follow the headings "
            f"on line {header.line}. Correct the count, or the table."
        )
    lines = [row.line for row in rows]
    cells = list(zip(*(row.cells for row in rows), strict=True))
    places = {role: Column(header.cells[i], cells[i], lines) for i, role in enumerate(leading)}
    columns = [
        Column(heading, _blank_missing(column, code), lines)
        for heading, column in zip(header.cells[len(leading) :], cells[len(leading) :], strict=True)
    ]
    quantities = {i: column for i, column in enumerate(columns) if not _is_qualitative(column)}
    bounds = _bounds(intervals)
    likely = likely_readings([bounds, places["x"], places["y"], *quantities.values()], sep)
    # Torocor itself knows only the decimal point.
    reading = (decimal, likely or {". decimal"})

    coords = {"sample": np.array(places["sample"].cells, object)}
    coords |= {axis: _complete(places[axis], *reading) for axis in ("x", "y")}
    if grids:
        coords["grid"] = np.array(places["grid"].cells if grids > 1 else ["1"] * samples, object)
        coords |= {axis: _grid_steps(places[axis], *reading) for axis in ("grid_x", "grid_y")}
        _check_grids(coords, lines, grids, counts)
    data = {
        name: ("point", column.numbers(*reading) if i in quantities else column.labels(()))
        for i, (name, column) in enumerate(zip(_names(columns, header), columns, strict=True))
    }
    attrs: dict[str, Any] = {"title": title, "missing_code": code}
    if bounds.cells:
        attrs["bins"] = _rising(bounds, *reading).tolist()
    return xr.Dataset(data, {name: ("point", values) for name, values in coords.items()}, attrs)


def _records(lines: Sequence[str]) -> tuple[str, str, list[Row]]:
    """Return the title, the separator, and the later records without trailing empty cells."""
    filled = [i for i, line in enumerate(lines) if line.strip('\t ;,"') and line[:4] != "sep="]
    # An empty title is still a title.
    untitled = bool(filled) and filled[0] > 0 and _COUNTS.match(lines[filled[0]])
    title, filled = ("", filled) if untitled or not filled else (lines[filled[0]], filled[1:])
    if len(filled) < 4:
        raise ValueError(
            "The file is too short. A Torocor file has a title, a line of counts, a line of "
            "distance intervals, a line of headings, and a line for each sample."
        )
    start = filled[0]
    sep = next((mark for mark in separators(lines[start:]) if mark in lines[start]), "\t")
    rows = list(split(lines, sep, start))
    for row in rows:
        while not row.cells[-1]:
            row.cells.pop()
    title = title.rstrip(sep).strip()
    if re.fullmatch(r'"([^"]|"")*"', title):
        title = title[1:-1].replace('""', '"')
    return title, sep, rows


def _counts(row: Row) -> tuple[int, int, int, str]:
    numbers = [_whole(cell) for cell in row.cells[:3]]
    if len(row.cells) not in (3, 4) or min(numbers) < 0:
        raise ValueError(
            f"Line {row.line} must hold the numbers of samples, grids and variables, and then "
            f"the code for missing values if there is one, but it has {row.cells[:6]}."
        )
    return numbers[0], numbers[1], numbers[2], "".join(row.cells[3:])


def _whole(cell: str) -> int:
    """Return a count, which a spreadsheet may have given decimals, or −1 if it is none."""
    match = re.fullmatch(r"(\d{1,12})(?:[.,]0*)?", cell)
    return int(match[1]) if match else -1


def _bounds(row: Row) -> Column:
    count, *bounds = row.cells
    if _whole(count) != len(bounds):
        raise ValueError(
            f"Line {row.line} must hold the number of distance intervals and then the upper "
            f"bound of each, but it starts with {count!r} and has {len(bounds)} bounds."
        )
    return Column("distance intervals", bounds, [row.line] * len(bounds))


def _rising(bounds: Column, decimal: str | None, likely: set[str]) -> Array:
    numbers = _complete(bounds, decimal, likely)
    if numbers[0] < 0 or (np.diff(numbers) <= 0).any():
        raise ValueError(
            f"Line {bounds.lines[0]}: the bounds of the distance intervals must rise, from 0 or "
            "more. Put them in order."
        )
    return numbers


def _check_table(header: Row, rows: list[Row], width: int, counts: Row) -> None:
    if len(header.cells) != width:
        raise ValueError(
            f"Line {counts.line} announces {counts.cells[1]} grids and {counts.cells[2]} "
            f"variables, which make {width} columns, but line {header.line} has "
            f"{len(header.cells)} headings. Correct the counts, or the headings."
        )
    for line, cells in rows:
        if len(cells) > width:
            raise ValueError(
                f"Line {line} has {len(cells)} cells, but line {header.line} has {width} "
                "headings. Remove the extra cells."
            )
        if len(cells) < width or not all(cells):
            column = [*cells, ""].index("")
            raise ValueError(
                f"Line {line}: the cell in column {column + 1} ({header.cells[column]!r}) is "
                f"empty. Fill it in; for a variable, line {counts.line} can name a code for "
                "missing values."
            )


def _blank_missing(cells: Sequence[str], code: str) -> list[str]:
    spelling = _bare(code)
    missing = {cell for cell in set(cells) if _bare(cell) == spelling}
    return ["" if cell in missing else cell for cell in cells]


def _bare(cell: str) -> str:
    """Undo what a spreadsheet may do to a numeric code: -9 can come out as −9,00."""
    if not (number := _DECIMAL.fullmatch(cell)):
        return cell
    sign, whole, fraction = number.groups("")
    return f"{'-' * bool(sign)}{whole}.{fraction.rstrip('0')}"


def _is_qualitative(column: Column) -> bool:
    if column.name.startswith("$"):
        return True
    states = set(column.cells) - {""}
    blanks = {cell for cell in states if cell.lower() in MISSING_NUMBERS}
    others = set() if column.marks else {c for c in states if not Column("", [c], [0]).marks}
    words = blanks | others
    if words and len(states - words) > _NUMBERS_PER_WORD * len(others):
        row = next(i for i, cell in enumerate(column.cells) if cell in words)
        warnings.warn(
            f"{column.where(row)} is no number, so the variable is read as qualitative, as in "
            "Torocor. Correct the value or write the file's code for missing values; if the "
            "variable is qualitative, put $ before its name.",
            SurrogateWarning,
            stacklevel=2,
        )
    return bool(words)


def _complete(column: Column, decimal: str | None, likely: set[str]) -> Array:
    for row, cell in enumerate(() if column.marks else column.cells):
        if not Column("", [cell], [0]).marks:
            raise ValueError(f"{column.where(row)} is not a number. Correct it.")
    numbers = column.numbers(decimal, likely)
    for row in np.flatnonzero(~np.isfinite(numbers))[:1]:
        raise ValueError(f"{column.where(row)} must be a number: only variables can be missing.")
    return numbers


def _grid_steps(column: Column, decimal: str | None, likely: set[str]) -> Array:
    steps = _complete(column, decimal, likely)
    for row in np.flatnonzero((steps % 1 != 0) | (steps < 1) | (steps > len(steps)))[:1]:
        raise ValueError(
            f"{column.where(row)} is no position on a grid. Number the positions 1, 2, 3 and so "
            "on, with a sample at each."
        )
    return steps.astype(int)


def _check_grids(coords: dict[str, Array], lines: list[int], count: int, counts: Row) -> None:
    grids: dict[str, dict[tuple[int, int], int]] = defaultdict(dict)
    places = zip(coords["grid_x"].tolist(), coords["grid_y"].tolist(), strict=True)
    for name, place, line in zip(coords["grid"], places, lines, strict=True):
        if (earlier := grids[name].setdefault(place, line)) != line:
            raise ValueError(
                f"Line {line}: position {place} of grid {name!r} is already taken by line "
                f"{earlier}. Give each position one sample."
            )
    if len(grids) != count:
        found = ", ".join(f"{n!r} (line {min(g.values())})" for n, g in list(grids.items())[:20])
        raise ValueError(
            f"Line {counts.line} announces {count} grids, but the samples name {len(grids)}: "
            f"{found}. Correct the count, or the names."
        )
    for name, grid in grids.items():
        columns, rows = map(max, zip(*grid, strict=True))
        if len(grid) < columns * rows:
            hole = next(
                p for p in product(range(1, columns + 1), range(1, rows + 1)) if p not in grid
            )
            raise ValueError(
                f"Line {min(grid.values())} starts grid {name!r}, of {columns} by {rows} "
                f"positions, but no sample is at {hole}. Correct the positions, or add a sample "
                "there whose values are missing."
            )


def _names(columns: list[Column], header: Row) -> list[str]:
    names: list[str] = []
    for column in columns:
        name = column.name.removeprefix("$").strip()
        name += "_" * (name in (*_LEADING[-1], "point"))
        if not name or name in names:
            raise ValueError(
                f"Line {header.line}: variable {len(names) + 1}, headed {column.name!r}, needs a "
                "name of its own. Rename it."
            )
        names.append(name)
    return names
