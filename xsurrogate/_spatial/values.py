"""What the numbers in an array mean: which are missing, and which are classes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsurrogate._core.arrays import Array
from xsurrogate._core.field import Field
from xsurrogate._core.geometry import Geometry
from xsurrogate._spatial.marks import NOMINAL, UNBOUNDED, Marks, describe
from xsurrogate._spatial.sentinels import sentinel_caution
from xsurrogate._spatial.source import with_file_mask

__all__ = [
    "NOMINAL",
    "UNBOUNDED",
    "Meaning",
    "carried_attrs",
    "describe",
    "interpret",
    "is_nominal",
    "is_text",
    "sentinel_caution",
    "text_classes",
]


@dataclass(frozen=True)
class Meaning:
    """How to turn an array's stored numbers into a `Field`."""

    nodata: tuple[float, ...] = ()
    nominal: bool = False
    #: The relative error that earlier arithmetic left, if more than that of the stored type.
    error: float = 0.0
    #: The least and the greatest valid value.
    bounds: tuple[float, float] = UNBOUNDED

    @property
    def is_plain(self) -> bool:
        """Whether every finite number is valid, so that floats need no decoding."""
        return not self.nodata and self.bounds == UNBOUNDED

    def valid(self, stored: Array) -> Array:
        """Return where the stored numbers are not NaN, infinite, nodata or out of bounds."""
        valid = np.isfinite(stored)
        for nodata in self.nodata:
            valid &= stored != np.float64(nodata)
        if self.bounds != UNBOUNDED:
            valid &= (stored >= np.float64(self.bounds[0])) & (stored <= np.float64(self.bounds[1]))
        return valid

    def decode(self, stored: Array) -> Array:
        """Return a float64 copy with NaN for every kind of missing value."""
        values = np.array(stored, float, order="C")
        values[~self.valid(stored)] = np.nan
        return values

    def field(self, stored: Array, geometry: Geometry, groups: Array | None = None) -> Field:
        """Return one map of stored numbers as a `Field`."""
        return Field(
            self.decode(stored), geometry, self.nominal, groups, self.precision(stored.dtype)
        )

    def precision(self, dtype: Any) -> float:
        """Return the relative rounding error of numbers that are stored in a type."""
        return max(float(np.finfo(dtype if dtype.kind == "f" else float).eps), self.error)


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
    if da.dtype.kind == "b":
        return da, Meaning((), nominal is None or nominal)
    marks = Marks(da)
    if nominal is None:
        marks.warn_of_doubtful_kind(nominal := marks.is_nominal())
    if not nominal:
        marks.warn_of_directions()
    return with_file_mask(da), Meaning(marks.nodata(), bool(nominal), bounds=marks.bounds())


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
        da.dtype.kind == "b" or is_text(da) or (da.dtype.kind in "iuf" and Marks(da).is_nominal())
    )


def carried_attrs(da: xr.DataArray) -> dict[str, Any]:
    """Return the attributes that stay true of a surrogate: what its values mean."""
    meaningful = ("long_name", "units", "standard_name", "flag_values", "flag_meanings", NOMINAL)
    attrs = {key: da.attrs[key] for key in meaningful if key in da.attrs}
    if attrs.keys() & {"flag_values", NOMINAL} and not is_nominal(da):
        attrs = {k: v for k, v in attrs.items() if not k.startswith(("flag_", NOMINAL))}
    if not isinstance(attrs.get("long_name", ""), str):
        del attrs["long_name"]
    packing = {"scale_factor": 1, "add_offset": 0}
    return attrs | {k: da.attrs[k] for k, idle in packing.items() if da.attrs.get(k, idle) != idle}
