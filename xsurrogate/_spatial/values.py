"""From the numbers that an array stores to its true values."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsurrogate._core.arrays import Array
from xsurrogate._core.field import Field
from xsurrogate._core.geometry import Geometry
from xsurrogate._spatial.backends import held_array
from xsurrogate._spatial.cf_attributes import CFAttributes
from xsurrogate._spatial.flags import NOMINAL
from xsurrogate._spatial.sentinels import sentinel_among
from xsurrogate._spatial.stored import describe
from xsurrogate._spatial.valid_range import UNBOUNDED

_LONGEST_CODE = 2**53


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
        if self.nominal and stored.dtype.itemsize == 8 and (np.abs(values) >= _LONGEST_CODE).any():
            raise ValueError(
                "Class codes of 16 digits or more cannot be told apart as floating-point numbers. "
                "Number the classes afresh, as with np.unique(codes, return_inverse=True)."
            )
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


def with_plain_numbers(da: xr.DataArray) -> xr.DataArray:
    """Return pint's quantities and durations as numbers, and decode what readers have left."""
    if hasattr(quantity := held_array(da), "magnitude"):
        plain = da.copy(deep=False, data=quantity.magnitude)
        return plain.assign_attrs(units=f"{quantity.units:~}")
    if da.dtype.kind == "m" and da.ndim > 1:
        days = da.variable / np.timedelta64(1, "D")
        return xr.DataArray(days.data, da.coords, da.dims, da.name, {"units": "days"})
    if da.dtype.kind == "i" and str(da.attrs.get("_Unsigned")).lower() == "true":
        return _as_unsigned(da)
    if da.dtype.kind in "iuf" and da.attrs.keys() & {"scales", "offsets"} and "band" in da.coords:
        return _unpacked_by_band(da)
    return da


def _as_unsigned(da: xr.DataArray) -> xr.DataArray:
    """Undo netCDF-3's way of storing unsigned numbers, in an array that was opened undecoded."""
    unsigned = da.copy(deep=False, data=da.data.astype(dtype := f"u{da.dtype.itemsize}"))
    for key in ("_FillValue", "missing_value", "valid_range", "valid_min", "valid_max"):
        if np.asarray(da.attrs.get(key)).dtype.kind == "i":
            unsigned.attrs[key] = np.asarray(da.attrs[key]).astype(dtype)[()]
    return unsigned


def _unpacked_by_band(da: xr.DataArray) -> xr.DataArray:
    """Apply the scales and offsets that rioxarray lists where the bands of a file differ."""
    keys = {"scales": "scale_factor", "offsets": "add_offset"}
    layers, count = [], len(da.attrs["scales" if "scales" in da.attrs else "offsets"])
    if not {*np.ravel(da["band"]).tolist()} <= {*range(1, count + 1)}:
        raise ValueError(
            f"{describe(da)} lists a scale for each band by its number, but its bands have other "
            "labels now. Open it with xs.open_raster, and label the bands of that."
        )
    for band in da.transpose("band", ...) if "band" in da.dims else [da]:
        own = {keys[k]: da.attrs[k][int(band["band"]) - 1] for k in keys if k in da.attrs}
        band = band.copy(deep=False)
        band.attrs = {k: v for k, v in da.attrs.items() if k not in keys} | own
        if "band" not in da.dims:
            return band
        attributes = CFAttributes(band)
        decoder = Decoder(
            attributes.nodata(), False, 0.0, attributes.valid_range.bounds(), *attributes.packing
        )
        values = np.where(decoder.valid(band.data), band.data.astype(float), np.nan)
        layers.append(decoder.unpack(values))
    kept = {key: da.attrs[key] for key in ("long_name", "units", "grid_mapping") if key in da.attrs}
    dims = da.transpose("band", ...).dims
    return xr.DataArray(np.stack(layers), da.coords, dims, da.name, kept).transpose(*da.dims)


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
        or (da.dtype.kind in "iuf" and CFAttributes(da).flags.is_nominal())
    )


def carried_attrs(da: xr.DataArray) -> dict[str, Any]:
    """Return the attributes that stay true of a surrogate, which is in the stored units."""
    meaningful = (
        "long_name",
        "units",
        "standard_name",
        "flag_values",
        "flag_masks",
        "flag_meanings",
        NOMINAL,
    )
    attrs = {key: da.attrs[key] for key in meaningful if key in da.attrs}
    if attrs.keys() & {"flag_values", "flag_masks", NOMINAL} and not is_nominal(da):
        attrs = {k: v for k, v in attrs.items() if not k.startswith(("flag_", NOMINAL))}
    if not isinstance(attrs.get("long_name", ""), str):
        del attrs["long_name"]
    packing = zip(("scale_factor", "add_offset"), CFAttributes(da).packing, (1, 0), strict=True)
    return attrs | {key: da.attrs[key] for key, value, idle in packing if value != idle}
