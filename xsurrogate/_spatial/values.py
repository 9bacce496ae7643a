"""From the numbers that an array stores to its true values."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsurrogate._core.arrays import Array
from xsurrogate._core.field import Field
from xsurrogate._core.geometry import Geometry
from xsurrogate._spatial.cf_attributes import NOMINAL, UNBOUNDED, CFAttributes
from xsurrogate._spatial.sentinels import sentinel_among


@dataclass(frozen=True)
class Decoder:
    """An array's encoding: which stored numbers are missing, and what the others stand for."""

    #: These and the bounds are in stored units.
    nodata: tuple[float, ...] = ()
    nominal: bool = False
    #: The relative error that earlier arithmetic left, if more than that of the stored type.
    error: float = 0.0
    #: The least and the greatest valid value.
    bounds: tuple[float, float] = UNBOUNDED
    #: CF packing: a true value is the stored one times the scale, plus the offset.
    scale: float = 1.0
    offset: float = 0.0

    @property
    def is_packed(self) -> bool:
        """Whether stored numbers and true values differ."""
        return (self.scale, self.offset) != (1, 0)

    @property
    def is_plain(self) -> bool:
        """Whether every finite number is valid and true, so that floats need no decoding."""
        return not self.nodata and self.bounds == UNBOUNDED and not self.is_packed

    def valid(self, stored: Array) -> Array:
        """Return where the stored numbers are not NaN, infinite, nodata or out of bounds."""
        valid = np.isfinite(stored)
        for nodata in self.nodata:
            valid &= stored != np.float64(nodata)
        if self.bounds != UNBOUNDED:
            valid &= (stored >= np.float64(self.bounds[0])) & (stored <= np.float64(self.bounds[1]))
        return valid

    def decode(self, stored: Array) -> Array:
        """Return the true values as a float64 copy, with NaN for every kind of missing value."""
        values = np.array(stored, float, order="C")
        values[~self.valid(stored)] = np.nan
        return self.unpack(values)

    def unpack(self, values: Array) -> Array:
        """Apply the scale and the offset to floats, in place unless they are lazy."""
        if self.is_packed:
            values *= self.scale
            values += self.offset
        return values

    def field(self, stored: Array, geometry: Geometry, groups: Array | None = None) -> Field:
        """Return one map of stored numbers as a `Field`."""
        return Field(
            self.decode(stored), geometry, self.nominal, groups, self.precision(stored.dtype)
        )

    def precision(self, dtype: Any) -> float:
        """Return the relative rounding error of numbers that are stored in a type."""
        return max(float(np.finfo(dtype if dtype.kind == "f" else float).eps), self.error)

    def sentinel_warning(self, values: Array) -> str | None:
        """Return a warning if one of some true values looks like nodata that was not declared."""
        if self.nominal:
            return None
        values = values[~np.isnan(values)]
        # Such a code is recognised, and must be declared, as it is stored.
        stored = nearly_whole((values - self.offset) / self.scale) if self.is_packed else values
        return sentinel_among(stored)


def nearly_whole(values: Array) -> Array:
    """Round those values that only packing or unpacking has kept from being whole."""
    whole = np.round(values)
    return np.where(np.abs(values - whole) < 1e-5, whole, values)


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
    return (
        da.dtype.kind == "b"
        or is_text(da)
        or (da.dtype.kind in "iuf" and CFAttributes(da).is_nominal())
    )


def carried_attrs(da: xr.DataArray) -> dict[str, Any]:
    """Return the attributes that stay true of a surrogate, which is in the stored units."""
    meaningful = ("long_name", "units", "standard_name", "flag_values", "flag_meanings", NOMINAL)
    attrs = {key: da.attrs[key] for key in meaningful if key in da.attrs}
    if attrs.keys() & {"flag_values", NOMINAL} and not is_nominal(da):
        attrs = {k: v for k, v in attrs.items() if not k.startswith(("flag_", NOMINAL))}
    if not isinstance(attrs.get("long_name", ""), str):
        del attrs["long_name"]
    packing = zip(("scale_factor", "add_offset"), CFAttributes(da).packing, (1, 0), strict=True)
    return attrs | {key: da.attrs[key] for key, value, idle in packing if value != idle}
