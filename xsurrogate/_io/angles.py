"""Positions written in degrees, minutes and seconds, or with a hemisphere."""

import re

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._io.numerals import MISSING_NUMBERS, Column

_PART = r"(\d+(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"([-+−NSEW]?) ?{_PART}(?:[°º˚: ]+{_PART}(?:['′’: ]+{_PART})?)?[°º˚'′’\"″” ]*([NSEW]?)"
)
_SIGNS_OF_ANGLES = re.compile(r"[°º˚′″]|\d:\d|^[NSEW] ?\d|\d['\" ]*[NSEW]$")


def holds_angles(column: Column) -> bool:
    """Say whether a column of positions is written as angles, and not as plain numbers."""
    return not column.marks and any(map(_SIGNS_OF_ANGLES.search, column.cells))


def degrees(column: Column, hemispheres: str) -> Array:
    """Return decimal degrees. `hemispheres` is ``"EW"`` or ``"NS"``, the positive one first."""
    values = np.full(len(column.cells), np.nan)
    for row, cell in enumerate(column.labels(MISSING_NUMBERS)):
        if cell and (value := _angle(cell.upper(), hemispheres)) is None:
            raise ValueError(
                f"{column.where(row)} cannot be read as degrees {' or '.join(hemispheres)}. Write "
                f"it as 10°30′15″{hemispheres[0]} or as 10.5042, and check x= and y=."
            )
        values[row] = value if cell else np.nan
    return values


def _angle(cell: str, hemispheres: str) -> float | None:
    if not (match := _ANGLE.fullmatch(cell)):
        return None
    before, *written, after = match.groups()
    parts = [float(part.replace(",", ".")) for part in written if part]
    signs = {"": 1, "+": 1, "-": -1, "−": -1, hemispheres[0]: 1, hemispheres[1]: -1}
    if before + after not in signs or any(p % 1 for p in parts[:-1]):
        return None
    if any(part > 60 for part in parts[1:]):
        return None
    return signs[before + after] * sum(part / 60**place for place, part in enumerate(parts))
