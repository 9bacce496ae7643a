"""Noticing nodata that was never declared."""

import re
import sys
import warnings
from contextlib import suppress

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import SurrogateWarning

_NINES = re.compile(r"-?9{3,}(\.9+)?|-99\.9+|-8{4,}")
_TYPE_LIMITS = (-32768, -32767, 32767, 65535, -2147483648, -2147483647, 2147483647, 4294967295)
#: Codes that real values also take, so that they must lie further out to be noticed.
_WEAK_CODES = (255, 254, -128, -99, -1000, -2000, -3000)
#: Products often have a run of codes, such as 249 to 255.
_MOST_CODES = 8
#: Among fewer different values, as in a map of classes, wide gaps are ordinary.
_FEWEST_LEVELS = 16


def warn_from_task(message: str) -> None:
    """Warn in the user's process, even from a cluster's worker."""
    if distributed := sys.modules.get("distributed"):
        with suppress(ValueError):
            distributed.get_worker()
            distributed.warn(message, SurrogateWarning)
            return
    warnings.warn(message, SurrogateWarning, stacklevel=1)


def sentinel_among(data: Array) -> str | None:
    """Return a warning if an extreme among valid stored numbers looks like nodata."""
    if (value := _sentinel(data)) is None:
        return None
    code = _spelt(value)
    return (
        f"The value {code} looks like nodata, but is not declared as such, so it is used as data. "
        f"Declare it: for an array, da.rio.write_nodata({code}); for a GeoTIFF, run "
        f"`rio edit-info --nodata {code} FILE`; for a table, pass missing='{code}'."
    )


def is_nodata_code(code: float, surely: bool = False) -> bool:
    """Say whether a whole number is a usual code for no value; `surely`, for nothing else."""
    is_nines = bool(_NINES.fullmatch(f"{code:.0f}"))
    if surely:
        return code < 0 and (is_nines or code in _TYPE_LIMITS)
    return is_nines or code in (*_TYPE_LIMITS, *_WEAK_CODES[:4], -1)


def moved_fill(values: Array) -> float | None:
    """Return the value of a spike that stands apart at one end of scaled whole numbers."""
    levels, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    if len(levels) <= _FEWEST_LEVELS or (levels == np.round(levels)).all():
        return None
    for order in (slice(None), slice(None, None, -1)):
        (end, *rest), tally = levels[order].astype(float), counts[order]
        gaps = np.abs(np.diff(rest))
        steps = gaps / gaps.min()
        are_counts = np.mean(np.abs(steps - np.round(steps)) < 0.1) > 0.95
        is_spike = tally[0] > 10 * np.median(tally[1:_FEWEST_LEVELS])
        is_apart = abs(rest[0] - end) > 3 * np.median(gaps[:_FEWEST_LEVELS])
        # Zeros below a threshold, as of rain, look the same, and are data.
        if end and are_counts and is_spike and is_apart:
            return float(end)
    return None


def _spelt(value: float) -> str:
    """Return the shortest spelling that finds the value again in its own map."""
    with np.errstate(over="ignore"):
        single = np.float32(value)
    if abs(value) < 1e15 and value == round(value):
        return str(int(value))
    return str(single) if float(single) == value else repr(value)


def _is_code(value: float) -> bool:
    size = abs(value)
    return size >= 1e20 or value in _TYPE_LIMITS or bool(_NINES.fullmatch(f"{value:.7g}"))


def _sentinel(data: Array) -> float | None:
    if not data.size:
        return None
    ends = float(data.min()), float(data.max())
    suspect = [e != 0 and (_is_code(e) or np.count_nonzero(data == e) > 2) for e in ends]
    if not any(suspect) or ends[0] == ends[1]:
        return None
    levels, counts = np.unique(data, return_counts=True)
    for end, order in enumerate((slice(None), slice(None, None, -1))):
        # A second code at the other end would hide this one.
        stop = -1 if suspect[1 - end] and len(levels) > _FEWEST_LEVELS else None
        if suspect[end] and _stands_apart(levels[order][:stop], counts[order][:stop]):
            return ends[end]
    return None


def _stands_apart(levels: Array, counts: Array) -> bool:
    """Say whether the first of these sorted values, alone or in a run, is far from the rest."""
    value, repeated = float(levels[0]), counts[0] > 2
    gap, spread = abs(levels[1] - value), abs(levels[-1] - levels[1])
    varied = len(levels) > _FEWEST_LEVELS
    if _is_code(value):
        # 999 may also be a summit, or where a map was clipped.
        near = repeated and varied and (value < 0 or value > 1000)
        if gap > spread / (10 if near else 2) and (value != 999 or gap > 100):
            return True
    elif value in _WEAK_CODES and varied and counts[0] > counts.sum() / 100:
        share = 1 / 15 if value <= -1000 else 1 / 2 if value < 0 else 1
        if gap > share * spread:
            return True
    for run in range(1, min(_MOST_CODES, len(levels) - _FEWEST_LEVELS) + 1):
        if counts[run - 1] < 3 or levels[run - 1] == 0:
            break
        gap, spread = abs(levels[run] - levels[run - 1]), abs(levels[-1] - levels[run])
        if gap > 1.25 * spread and counts[:run].sum() > counts.sum() / 200:
            return True
    return False
