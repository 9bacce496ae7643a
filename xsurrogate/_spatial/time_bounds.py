"""The periods that the bounds of a time coordinate name.

Many models stamp a mean with the end of its period, so that January's is dated 1 February.
"""

from collections.abc import Hashable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsurrogate._spatial.dates import DAY, MONTH, PERIOD, USUAL_YEAR, YEAR, Dates

#: In days: shorter periods keep their stamps, and longer ones are whole months.
_SHORTEST, _A_MONTH = 0.99, 27
#: The key in a time's encoding of the years that a composite reaches before and after its stamp.
REACH = "xsurrogate_reach"


def dated_by_bounds(da: xr.DataArray, variables: Mapping[Any, Any] | None = None) -> xr.DataArray:
    """Return an array in which a step that was stamped with its end is dated by its start.

    The bounds are among `variables`, or else in the file from which the coordinate was read.
    """
    for name, time in da.coords.items():
        key = (time.encoding | time.attrs).get("bounds")
        if not isinstance(key, str) or time.ndim > 1 or _dates(time.values, time) is None:
            continue
        is_beside = variables is not None and key in variables and name in variables
        found = (
            (variables[name], variables[key]) if variables and is_beside else _in_file(time, key)
        )
        if found is not None and found[1].size == 2 * found[0].size:
            da = da.assign_coords({name: _redated(time, *found)})
    return da


def _in_file(time: xr.DataArray, key: Hashable) -> tuple[Any, Any] | None:
    if not Path(source := str(time.encoding.get("source"))).is_file():
        return None
    is_decoded = time.dtype.kind not in "iuf"
    with (
        suppress(OSError, ValueError, KeyError),
        xr.open_dataset(source, decode_times=is_decoded, decode_timedelta=False) as file,
    ):
        bounds = file[key].load()
        return file[bounds.dims[0] if bounds.ndim == 2 else time.name].load(), bounds
    return None


def _dates(values: Any, time: xr.DataArray) -> Dates | None:
    if time.dtype.kind in "iuf" and " since " not in str(time.attrs.get("units")):
        return None
    return Dates.of(xr.Dataset(coords={"time": ("time", np.ravel(values), time.attrs)})["time"])


def _redated(time: xr.DataArray, stamps: Any, bounds: Any) -> xr.Variable:
    """Return the coordinate `time`, given the stamps and the bounds of some or all of its steps."""
    edges = np.moveaxis(bounds.values, 0, -1) if bounds.dims[-1] in stamps.dims else bounds.values
    edges, stamps = np.sort(edges.reshape(-1, 2), axis=1), np.ravel(stamps.values)
    variable = time.variable.to_base_variable()
    start, end, stamp = (_dates(one, time) for one in (edges[:, 0], edges[:, 1], stamps))
    if start is None or end is None or stamp is None or not np.isfinite(start.years).all():
        return variable
    days = USUAL_YEAR * (end.years - start.years)
    # Bounds such as 1 and 31 January leave the stamp within its month.
    names_next = (days < _A_MONTH) | (end.fields[:, 2] == 1)
    if is_stamped_last := (names_next & (days > _SHORTEST) & (stamp.years >= end.years)).all():
        variable = variable.copy(data=_starts(time, stamps, edges, start, end).reshape(time.shape))
    variable.attrs = {k: v for k, v in variable.attrs.items() if k != "bounds"}
    variable.encoding = {k: v for k, v in variable.encoding.items() if k != "bounds"}
    for depth, length in ((YEAR, USUAL_YEAR), (MONTH, USUAL_YEAR / 12), (DAY, 1)):
        if start.depth <= depth and np.allclose(days, length, rtol=0.12, atol=0):
            variable.encoding[PERIOD] = depth
    if PERIOD not in variable.encoding and np.median(days) > 1.5:
        before = 0 if is_stamped_last else np.median(stamp.years - start.years)
        variable.encoding[REACH] = (
            float(before),
            float(np.median(end.years - start.years) - before),
        )
    return variable


def _starts(time: xr.DataArray, stamps: Any, edges: Any, start: Dates, end: Dates) -> Any:
    ends = np.ravel(time.values)
    if (rows := pd.Index(stamps).get_indexer(ends)).min() >= 0:
        return edges[rows, 0].astype(ends.dtype)
    # Dates before the file's first stamp are the user's own correction.
    if ends.min() < stamps.min():
        return ends
    # Of several joined files only the first is known. The periods of the others are as long.
    if ends.dtype.kind in "iuf" or max(start.depth, end.depth) > MONTH:
        return ends - (edges[0, 1] - edges[0, 0])
    months = int((end.fields[0, :2] - start.fields[0, :2]) @ (12, 1))
    index = pd.DatetimeIndex(ends) if ends.dtype.kind == "M" else xr.CFTimeIndex(ends)
    return np.asarray(index.shift(-months, "MS"))
