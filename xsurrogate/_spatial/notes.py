"""Sentences that say how an input was read, for a result to keep."""

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from xsurrogate._core.checks import quoted
from xsurrogate._spatial.axes import find_axes
from xsurrogate._spatial.cf_attributes import CFAttributes
from xsurrogate._spatial.space import Sites
from xsurrogate._spatial.stored import describe
from xsurrogate._spatial.values import Decoder, is_text

#: The attribute that holds such sentences, one a line.
UNDERSTOOD = "understood"
#: Attributes of a table's x: its rows with no position, and position columns that were passed over.
UNPLACED, PASSED_OVER = "rows_without_position", "unused_position_columns"
_MOST_LISTED = 8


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


def rows_without_position(da: xr.DataArray) -> int:
    """Return how many rows the table of some points left out for want of a position."""
    return sum(int(coordinate.attrs.get(UNPLACED, 0)) for coordinate in da.coords.values())


def value_notes(
    da: xr.DataArray, decoder: Decoder, classes: Sequence[str], attributes: CFAttributes | None
) -> Iterator[str]:
    """Yield what an array's numbers were taken to mean."""
    name = describe(da)
    if decoder.nominal and da.dtype != bool:
        yield f"{name} holds classes{f': {_listing(classes)}' if classes else ''}."
    if not is_text(da) and decoder.nodata:
        codes = list(dict.fromkeys(f"{code:g}" for code in decoder.nodata))
        yield f"{name} is missing where it is {', '.join(codes[:_MOST_LISTED])}."
    low, high = bounds = (attributes and attributes.valid_range.applied_bounds) or decoder.bounds
    if np.isfinite(bounds).all():
        yield f"{name} is missing outside {low:.5g} to {high:.5g}."
    elif np.isfinite(bounds).any():
        side = f"below {low:.5g}" if np.isfinite(low) else f"above {high:.5g}"
        yield f"{name} is missing {side}."
    if decoder.is_packed:
        packing = f"the scale {decoder.scale:g} and the offset {decoder.offset:g}"
        yield f"{name} is unpacked with {packing}."
    if attributes and attributes.is_unpacked_by_hand:
        yield f"{name} has been unpacked already, so its scale and offset are not applied again."


def _listing(labels: Sequence[str]) -> str:
    more = len(labels) - _MOST_LISTED
    return quoted(labels[:_MOST_LISTED]) + f" and {more:,} more" * (more > 0)
