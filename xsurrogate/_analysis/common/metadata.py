"""The attributes and variables that results share, in types that netCDF and Zarr both keep."""

import json
from collections.abc import Collection, Hashable, Sequence
from dataclasses import fields, is_dataclass
from enum import IntFlag
from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._core.arrays import Array
from xsurrogate._spatial.georeference import GRID_MAPPING
from xsurrogate._stats.method import Status
from xsurrogate._stats.pvalues import false_discovery_qvalues
from xsurrogate._version import FORMAT_VERSION, __version__

_KIND, _FORMAT = "xsurrogate_result", "xsurrogate_format"
_LONGEST_OPTION = 200
PREDICTOR, SLOPE_UNITS, CAUTION = "predictor", "slope_units", "caution"
PREDICTOR_UNITS = "predictor_units"
#: Attributes of a regression: the two levels of each predictor that has only two, and along time
#: the steps at which a lone one changes between them.
CONTRASTS, PERIOD_CHANGES = "contrasts", "period_changes"
#: The attribute of ``field_pvalue`` that counts the series in the field.
FIELD_SIZE = "field_size"
LONG_NAMES = {
    "pvalue": "p-value",
    "qvalue": "p-value adjusted for the false discovery rate",
    "naive_pvalue": "p-value of the ordinary test, which takes cells as independent",
    "null_mean": "mean of the null distribution",
    "null_std": "standard deviation of the null distribution",
    "n_valid": "cells with a value in every map",
    "n_draws": "usable draws",
    "status": "whether the test was made, or why not",
    CAUTION: "doubts about this result that were given as warnings",
}


class Caution(IntFlag):
    """The bits of the variable ``caution``. They keep a warning in a result, and in its files."""

    UNSUITED_METHOD = 1
    UNRELIABLE_INTERVAL = 2
    ENLARGED_MAPS = 4


def result_attrs(kind: str, seed: int | None = None, **record: Any) -> dict[str, Any]:
    """Return the attributes that say what a result is and how to repeat it.

    None is left out, flags become 0 or 1, dicts become JSON, and the seed is text
    because it may need 128 bits.
    """
    attrs: dict[str, Any] = {
        _KIND: kind,
        _FORMAT: FORMAT_VERSION,
        "xsurrogate_version": __version__,
    }
    for key, value in {**record, "seed": None if seed is None else str(seed)}.items():
        if isinstance(value, dict):
            attrs[key] = json.dumps(value, default=_describe)
        elif isinstance(value, bool | np.bool_):
            attrs[key] = int(value)
        elif isinstance(value, tuple | list):
            attrs[key] = np.asarray(value).tolist()
        elif value is not None:
            attrs[key] = value.item() if isinstance(value, np.generic) else value
    return attrs


def result_kind(result: xr.Dataset | xr.DataArray) -> str | None:
    """Return what kind of result this is, refusing one from a later format."""
    if int(result.attrs.get(_FORMAT, FORMAT_VERSION)) > FORMAT_VERSION:
        raise ValueError(
            f"This result has format version {result.attrs[_FORMAT]}, and xsurrogate "
            f"{__version__} reads up to {FORMAT_VERSION}. Upgrade xsurrogate."
        )
    return result.attrs.get(_KIND)


def options_of(model: Any) -> dict[str, Any]:
    """Return the options of a null model."""
    if not is_dataclass(model):
        return {"model": repr(model)[:_LONGEST_OPTION]}
    return {field.name: getattr(model, field.name) for field in fields(model)}


def callable_name(function: Any) -> str:
    """Return a name for a user's function that does not change between runs."""
    return str(getattr(function, "__name__", type(function).__name__))


def _describe(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if callable(value):
        return callable_name(value)
    return f"{type(value).__name__} of shape {getattr(value, 'shape', '?')}"


def variable(
    name: str, dims: Sequence[Hashable], data: Any, coords: Collection[Hashable], **attrs: Any
) -> xr.Variable:
    """Return a variable that keeps its CRS, its gaps and its flags in any file."""
    if GRID_MAPPING in coords:
        attrs["grid_mapping"] = GRID_MAPPING
    if name == "status":
        attrs["flag_values"] = np.array([*Status], data.dtype)
        attrs["flag_meanings"] = " ".join(status.name.lower() for status in Status)
    if name == CAUTION:
        attrs["flag_masks"] = np.array([*Caution], data.dtype)
        attrs["flag_meanings"] = " ".join(str(flag.name).lower() for flag in Caution)
    encoding = {"_FillValue": np.nan} if data.dtype.kind == "f" else {}
    return xr.Variable(dims, data.copy(), attrs, encoding)


def family_qvalues(pvalues: Array, depth: int) -> Array:
    """Adjust p-values. All tests past the first `depth` axes are one family."""
    qvalues = np.empty(pvalues.shape)
    for family in np.ndindex(pvalues.shape[:depth]):
        qvalues[family] = false_discovery_qvalues(pvalues[family])
    return qvalues
