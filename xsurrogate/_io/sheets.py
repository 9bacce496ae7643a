"""Results on points and transects as rows for a spreadsheet."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._spatial.space import Space


def as_rows(result: xr.Dataset | xr.DataArray, space: Space) -> Iterator[Sequence[Any]]:
    """Yield a header, and then a row for each point of surrogates, or one row for a test."""
    if isinstance(result, xr.Dataset):
        record = {name: da.values[()] for name, da in result.data_vars.items() if not da.ndim}
        # The attribute "statistic" names what the variable of that name measures.
        notes = {f"{k}_name" if k in record else k: v for k, v in result.attrs.items()}
        if "seed" in notes:
            # A spreadsheet would round so long a number, and the run could not be repeated.
            notes["seed"] = f"seed {notes['seed']}"
        names = {side: notes.pop(side) for side in ("first", "second") if side in notes}
        row = names | record | notes
        yield from (list(row), list(row.values()))
        return
    places = [c for c in result.coords.values() if c.dims == space.dims]
    yield [
        *(place.attrs.get("long_name", place.name) for place in places),
        *(f"{result.name}_{i}" for i in result["surrogate"].values),
    ]
    positions = zip(*(_cells(place.values) for place in places), strict=True)
    values = result.transpose(*space.dims, "surrogate").values
    for position, drawn in zip(positions, values, strict=True):
        yield [*position, *drawn.tolist()]


def _cells(positions: Any) -> list[Any]:
    if positions.dtype.kind == "M":
        positions = np.datetime_as_string(positions, unit="auto")
    return list(positions.tolist())
