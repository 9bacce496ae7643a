"""Sentences that say how the inputs were understood, for a result to keep."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import xarray as xr

from xsurrogate._core.checks import quoted
from xsurrogate._spatial.inputs import Input
from xsurrogate._spatial.space import Sites, find_axes
from xsurrogate._spatial.values import UNBOUNDED, describe, is_text, text_classes

#: The attribute that holds such sentences, one a line.
UNDERSTOOD = "understood"
#: Attributes of a table's x: its rows with no position, and position columns that were passed over.
UNPLACED, PASSED_OVER = "rows_without_position", "unused_position_columns"
_MOST_LISTED = 8


def understood(inputs: Iterable[Input]) -> str | None:
    """Return what was made of some inputs, or None if there was nothing to decide."""
    sentences = [sentence for one in inputs for sentence in _sentences(one)]
    return "\n".join(dict.fromkeys(sentences)) or None


def position_notes(da: xr.DataArray, sites: Sites) -> Iterator[str]:
    """Yield where the positions of points came from, and how many rows had none."""
    along = [name for name, c in da.coords.items() if c.dims == sites.dims]
    if (axes := find_axes(da, along)) is None:
        return
    y, x = (str(da[name].attrs.get("long_name", name)) for name in axes)
    system = "degrees" if sites.points.geographic else sites.units or "a plane with no CRS"
    system = {"m": "metres"}.get(system, system)
    yield f"The positions are {x!r} and {y!r}, in {system}."
    if count := da[axes[1]].attrs.get(UNPLACED):
        yield f"Rows left out for want of a position: {count:,}."


def _sentences(one: Input) -> Iterator[str]:
    if isinstance(one.space, Sites):
        yield from position_notes(one.array, one.space)
    yield from str(one.array.attrs.get(UNDERSTOOD, "")).splitlines()
    name = describe(one.array)
    if one.meaning.nominal and one.array.dtype != bool:
        classes = _classes(one.array)
        yield f"{name} holds classes{f': {_listing(classes)}' if classes else ''}."
    if not is_text(one.array) and one.meaning.nodata:
        codes = list(dict.fromkeys(f"{code:g}" for code in one.meaning.nodata))
        yield f"{name} is missing where it is {', '.join(codes[:_MOST_LISTED])}."
    if one.meaning.bounds != UNBOUNDED and np.isfinite(one.meaning.bounds).all():
        low, high = one.meaning.bounds
        yield f"{name} is missing outside {low:.5g} to {high:.5g}."


def _classes(da: xr.DataArray) -> list[str]:
    if is_text(da) and da.chunks is None:
        return [str(label) for label in text_classes(da)[1]]
    meanings = da.attrs.get("flag_meanings", "")
    return meanings.split() if isinstance(meanings, str) else [*map(str, meanings)]


def _listing(labels: Sequence[str]) -> str:
    more = len(labels) - _MOST_LISTED
    return quoted(labels[:_MOST_LISTED]) + f" and {more:,} more" * (more > 0)
