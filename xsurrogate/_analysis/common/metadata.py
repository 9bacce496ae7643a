"""The attributes of results. They are built afresh, in types that netCDF and Zarr both keep."""

import json
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._version import FORMAT_VERSION, __version__

_KIND, _FORMAT = "xsurrogate_result", "xsurrogate_format"
_LONGEST_OPTION = 200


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
