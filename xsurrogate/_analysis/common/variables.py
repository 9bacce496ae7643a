"""The variables that results share."""

from collections.abc import Collection, Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._core.arrays import Array
from xsurrogate._spatial.georeference import GRID_MAPPING
from xsurrogate._stats.method import Status
from xsurrogate._stats.pvalues import false_discovery_qvalues

PREDICTOR, SLOPE_UNITS = "predictor", "slope_units"
LONG_NAMES = {
    "pvalue": "p-value",
    "qvalue": "p-value adjusted for the false discovery rate",
    "naive_pvalue": "p-value of the ordinary test, which takes cells as independent",
    "null_mean": "mean of the null distribution",
    "null_std": "standard deviation of the null distribution",
    "n_valid": "cells with a value in every map",
    "n_draws": "usable draws",
    "status": "whether the test was made, or why not",
}


def variable(
    name: str, dims: Sequence[Hashable], data: Any, coords: Collection[Hashable], **attrs: Any
) -> xr.Variable:
    """Return a variable that keeps its CRS, its gaps and its flags in any file."""
    if GRID_MAPPING in coords:
        attrs["grid_mapping"] = GRID_MAPPING
    if name == "status":
        attrs["flag_values"] = [int(status) for status in Status]
        attrs["flag_meanings"] = " ".join(status.name.lower() for status in Status)
    encoding = {"_FillValue": np.nan} if data.dtype.kind == "f" else {}
    return xr.Variable(dims, data.copy(), attrs, encoding)


def family_qvalues(pvalues: Array, depth: int) -> Array:
    """Adjust p-values. All tests past the first `depth` axes are one family."""
    qvalues = np.empty(pvalues.shape)
    for family in np.ndindex(pvalues.shape[:depth]):
        qvalues[family] = false_discovery_qvalues(pvalues[family])
    return qvalues
