"""An array of numbers, with what its attributes and its encoding declare of them."""

import re
import warnings
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import SurrogateWarning
from xsurrogate._spatial.subsample import sample_of

#: A key of the encoding: the type of the file's numbers, where ``dtype`` would spoil writing.
STORED_TYPE = "stored_dtype"
#: A product has up to so many codes for what is missing, and a legend usually so many classes.
MOST_CODES, MOST_CLASSES = 8, 32
_NODATA_KEYS = ("_FillValue", "missing_value", "fill_value", "nodata", "nodatavals")
#: The steps of a dask graph that open a file or move its numbers about, and change none.
_READING_STEP = re.compile("(original-)?(open[-_]|getitem|rechunk|transpose|concatenate|stack)")
_WRITTEN_BY_GDAL = {"_CRS", "COLOR_INTERPRETATION"}


def describe(da: xr.DataArray) -> str:
    """Return how messages refer to an array."""
    return "The array" if da.name is None else repr(da.name)


class StoredArray:
    """The values are sampled only if an attribute is in doubt."""

    def __init__(self, da: xr.DataArray, just_read: bool = False) -> None:
        self.da = da
        #: Whether its numbers are known to be those of its file.
        self.just_read = just_read
        #: Whether they seem so. Arithmetic drops the encoding, unless it is done in place.
        self.as_read = any(key in da.encoding for key in ("dtype", "rasterio_dtype", "_FillValue"))

    @cached_property
    def holds_stored_integers(self) -> bool:
        """Whether its numbers are known to be whole, without reading any."""
        if self.da.dtype.kind != "f":
            return True
        if self.stored_type.kind == "f" or self.applied_packing != (1, 0) or not self.da.chunks:
            return False
        return all(map(_READING_STEP.match, self.da.data.dask.layers))

    @cached_property
    def sample(self) -> Array:
        """Values from all over the array. Asking for them reads it."""
        return sample_of(self.da.data if self.da.chunks else self.da.variable)

    @cached_property
    def levels(self) -> Array:
        """The different values in the sample, less any declared nodata."""
        levels = np.unique(self.sample).astype(float)
        return np.setdiff1d(levels[np.isfinite(levels)], self.as_stored(self.fill_values))

    @cached_property
    def fill_values(self) -> list[Any]:
        """All that is declared as nodata, each in the type in which it was given."""
        given = (self.da.attrs.get(key, ()) for key in _NODATA_KEYS)
        listed = [v for one in given for v in (one if np.ndim(one) else [one])]
        listed += self.unmasked_fill
        return [v for v in listed if isinstance(v, int | float | np.number)]

    @property
    def unmasked_fill(self) -> list[float]:
        """The nodata that GDAL keeps as the fill value of Zarr 3, which xarray does not mask."""
        fill = self.da.encoding.get("fill_value")
        if fill is None or not self.da.attrs.keys() & _WRITTEN_BY_GDAL or np.isnan(fill):
            return []
        return [self.unpacked_on_reading(fill)]

    @cached_property
    def declared_packing(self) -> tuple[float, float]:
        """The scale and offset in the attributes, which the reader did not apply."""
        found = []
        for key, idle in (("scale_factor", 1.0), ("add_offset", 0.0)):
            given = self.da.attrs.get(key)
            try:
                (number,) = np.unique(np.array(idle if given is None else given, float)).tolist()
            except (TypeError, ValueError):
                number = np.nan
            if not np.isfinite(number) or (idle and not number):
                raise ValueError(
                    f"{describe(self.da)} has the {key} {given!r}, with which it cannot be "
                    "unpacked. Set that attribute to one number, or delete it."
                )
            found.append(number)
        return found[0], found[1]

    @property
    def applied_packing(self) -> tuple[float, float]:
        """The scale and offset that were applied on reading."""
        encoding = self.da.encoding
        scale, offset = encoding.get("scale_factor", 1), encoding.get("add_offset", 0)
        return float(np.ravel(scale)[0]), float(np.ravel(offset)[0])

    @property
    def stored_type(self) -> np.dtype[Any]:
        """The type in which its file holds it."""
        encoding = self.da.encoding
        keys = (STORED_TYPE, "rasterio_dtype", "dtype")
        return np.dtype(next((encoding[key] for key in keys if key in encoding), self.da.dtype))

    def numbers(self, key: str) -> Array:
        """Return an attribute's numbers, in the units of the array."""
        given, encoding = self.da.attrs.get(key, ()), self.da.encoding
        if isinstance(given, str):
            given = [
                float(n) if set(n) & set(".eE") else int(n)
                for n in re.findall(r"-?\d+\.?\d*(?:[eE][-+]?\d+)?", given)
            ]
        numbers = np.ravel(given)
        if numbers.dtype.kind not in "iuf":
            return np.empty(0)
        unsigned = str(encoding.get("_Unsigned", "")).lower() == "true"
        if unsigned and numbers.dtype.kind == "i":
            numbers = numbers.astype(f"u{self.stored_type.itemsize}")
        # CF gives these as stored, but many files give floats, in real units, for packed integers.
        if numbers.dtype.kind == "f" and self.stored_type.kind != "f":
            # GDAL makes floats of all numbers, and so may a user.
            is_typed = self.as_read and "rasterio_dtype" not in encoding
            if is_typed or not are_whole(numbers):
                scale, offset = self.declared_packing
                counts = (numbers.astype(float) - offset) / scale
                return counts if (scale, offset) == (1, 0) else np.round(counts)
        scale, offset = self.applied_packing
        return numbers.astype(float) * scale + offset

    def as_stored(self, values: Any) -> Array:
        """Return some declared numbers, and what they become in the array's type."""
        numbers = np.array(values, float)
        if self.da.dtype.kind == "f":
            # A float32 map holds the float32 nearest to its declared nodata.
            with np.errstate(over="ignore"):
                numbers = np.concatenate([numbers, numbers.astype(self.da.dtype)])
        return np.unique(numbers[np.isfinite(numbers)])

    def unpacked_on_reading(self, stored: float) -> float:
        """Return what xarray made of a stored number, to the last bit."""
        encoding = self.da.encoding
        packing = {key: encoding[key] for key in ("scale_factor", "add_offset") if key in encoding}
        cell = xr.Dataset({"cell": ("one", np.array([stored], self.stored_type.str), packing)})
        return float(xr.decode_cf(cell)["cell"].values.astype(self.da.dtype)[0])

    def warn(self, predicate: str) -> None:
        """Warn with a sentence about the array."""
        warnings.warn(f"{describe(self.da)} {predicate}", SurrogateWarning, stacklevel=2)


def are_whole(values: Array) -> bool:
    """Say whether no value has a fraction."""
    return bool((values == np.round(values)).all())


def lie_apart(codes: Array, levels: Array) -> bool:
    """Say whether codes lie beyond sorted values by more than those lie from each other."""
    reach = 1.5 * np.diff(levels).max(initial=0)
    return bool(((codes < levels[0] - reach) | (codes > levels[-1] + reach)).all())
