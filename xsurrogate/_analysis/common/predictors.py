"""Several maps that were given as one Dataset or dict."""

from collections.abc import Hashable, Mapping
from contextlib import suppress
from typing import Any

import xarray as xr

from xsurrogate._spatial.space import Dims, locate


def maps_in(other: Mapping[Hashable, Any], dims: Dims) -> Mapping[Hashable, Any]:
    """Leave out the variables of a Dataset that are no maps, such as a CRS or bounds of time."""
    if isinstance(other, xr.Dataset):
        other = other.set_coords([name for name, da in other.items() if not da.ndim])
        spaces = []
        for da in other.values():
            with suppress(ValueError):
                spaces.append(locate(da, dims))
        # With no such space, the fault of the first variable is reported when it is tested.
        spatial = max(spaces, key=lambda s: (len(s.dims), s.kind == "points"), default=None)
        other = {k: da for k, da in other.items() if not spatial or {*spatial.dims} <= {*da.dims}}
    if not other:
        raise ValueError("There are no predictors: the Dataset holds no map. Give it at least one.")
    return other
