"""What the numbers in an array mean: which are missing, and which are classes."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import SurrogateWarning
from xsurrogate._core.field import Field
from xsurrogate._core.geometry import Geometry
from xsurrogate._spatial.source import has_palette, has_unapplied_mask

#: The attribute that marks an array of class codes.
NOMINAL = "nominal"
_NODATA_KEYS = ("_FillValue", "missing_value", "fill_value", "nodata", "nodatavals")
_COMMON_SENTINELS = (-999, -9999, -99999, -32768, -32767, -2147483648, 32767, 65535, 4294967295)


@dataclass(frozen=True)
class Meaning:
    """How to turn an array's stored numbers into a `Field`."""

    nodata: tuple[float, ...] = ()
    nominal: bool = False
    #: The relative error that earlier arithmetic left, if more than that of the stored type.
    error: float = 0.0

    def valid(self, stored: Array) -> Array:
        """Return where the stored numbers are not NaN, infinite or nodata."""
        valid = np.isfinite(stored)
        for nodata in self.nodata:
            valid &= stored != np.float64(nodata)
        return valid

    def decode(self, stored: Array) -> Array:
        """Return a float64 copy with NaN for every kind of missing value."""
        values = np.array(stored, float, order="C")
        values[~self.valid(stored)] = np.nan
        return values

    def field(self, stored: Array, geometry: Geometry, groups: Array | None = None) -> Field:
        """Return one map of stored numbers as a `Field`."""
        precision = np.finfo(stored.dtype if stored.dtype.kind == "f" else float).eps
        return Field(
            self.decode(stored), geometry, self.nominal, groups, max(float(precision), self.error)
        )


def interpret(da: xr.DataArray, nominal: bool | None = None) -> tuple[xr.DataArray, Meaning]:
    """Return the array as numbers, text replaced by codes, and what those numbers mean."""
    if is_text(da):
        if nominal is False:
            raise ValueError(f"{describe(da)} holds text, which can only be classes.")
        codes = da.copy(data=text_classes(da)[0])
        return codes.chunk(da.chunksizes) if da.chunks else codes, Meaning((-1,), True)
    if da.dtype.kind not in "biuf":
        raise ValueError(
            f"{describe(da)} holds {da.dtype} values. Convert it to real numbers first, for "
            "example with abs() or .astype(float)."
        )
    if has_unapplied_mask(da):
        warnings.warn(
            f"{da.encoding['source']} has a mask or alpha band that was not applied, so its masked "
            "cells are used as data. Open it with xs.open_raster, or with masked=True.",
            SurrogateWarning,
            stacklevel=2,
        )
    return da, Meaning(_declared_nodata(da), is_nominal(da) if nominal is None else nominal)


def is_text(da: xr.DataArray) -> bool:
    """Say whether the array holds labels rather than numbers."""
    return da.dtype.kind in "OSUT"


def text_classes(da: xr.DataArray) -> tuple[Array, Array]:
    """Return a code for each label, −1 for None, NaN or empty text, and the labels by code."""
    labels = np.asarray(da.values, object).ravel()
    blank = pd.Series(labels, dtype=object).isin(["", b""]).to_numpy()
    codes, classes = pd.factorize(np.where(blank, np.array(None), labels), sort=True)
    return codes.reshape(da.shape), np.asarray(classes, object)


def is_nominal(da: xr.DataArray) -> bool:
    """Say whether the array is boolean, text, CF flags, or from a file with a palette."""
    if NOMINAL in da.attrs and not is_text(da) and da.dtype.kind != "b":
        return bool(da.attrs[NOMINAL])
    return da.dtype.kind == "b" or is_text(da) or "flag_values" in da.attrs or has_palette(da)


def _declared_nodata(da: xr.DataArray) -> tuple[float, ...]:
    if da.dtype.kind == "b":
        return ()
    declared = [value for key in _NODATA_KEYS for value in np.ravel(da.attrs.get(key, []))]
    numbers = np.array([v for v in declared if isinstance(v, int | float | np.number)], float)
    if da.dtype.kind == "f":
        # A float32 map holds the float32 nearest to its declared nodata.
        with np.errstate(over="ignore"):
            numbers = np.concatenate([numbers, numbers.astype(da.dtype)])
    return tuple(np.unique(numbers[np.isfinite(numbers)]).tolist())


def sentinel_caution(field: Field) -> str | None:
    """Return a warning if an extreme value looks like nodata that was not declared."""
    if field.nominal or not field.data.size:
        return None
    for extreme in (field.data.min(), field.data.max()):
        if abs(extreme) < 1e20 and extreme not in _COMMON_SENTINELS:
            continue
        rest = field.data[field.data != extreme]
        if rest.size and np.abs(rest - extreme).min() > np.ptp(rest) / 2:
            return (
                f"The value {extreme:.10g} looks like nodata, but is not declared as such, so it "
                "is used as data. Declare it with da.rio.write_nodata(value), or mask it with "
                "da.where."
            )
    return None


def describe(da: xr.DataArray) -> str:
    """Return how messages refer to an array."""
    return "The array" if da.name is None else repr(da.name)


def carried_attrs(da: xr.DataArray) -> dict[str, Any]:
    """Return the attributes that stay true of a surrogate: what its values mean."""
    meaningful = ("long_name", "units", "standard_name", "flag_values", "flag_meanings", NOMINAL)
    attrs = {key: da.attrs[key] for key in meaningful if key in da.attrs}
    if not isinstance(attrs.get("long_name", ""), str):
        del attrs["long_name"]
    packing = {"scale_factor": 1, "add_offset": 0}
    return attrs | {k: da.attrs[k] for k, idle in packing.items() if da.attrs.get(k, idle) != idle}
