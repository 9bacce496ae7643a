"""What an array's CF attributes say of its numbers, as far as the numbers bear it out.

xarray keeps attributes through arithmetic, so they may be stale.
"""

import re
import warnings
from functools import cached_property
from math import ceil
from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import SurrogateWarning
from xsurrogate._spatial.source import has_palette

#: The attribute that marks an array of class codes.
NOMINAL = "nominal"
UNBOUNDED = (-np.inf, np.inf)
_NODATA_KEYS = ("_FillValue", "missing_value", "fill_value", "nodata", "nodatavals")
_SAMPLE_CELLS = 2**20
_MOST_CODES = 8
_MOST_CLASSES = 32
_DIRECTION = re.compile(r"(?<![a-z])(aspect|azimuth|bearing|direction|wdir|wind_?dir)(?![a-z])")


def describe(da: xr.DataArray) -> str:
    """Return how messages refer to an array."""
    return "The array" if da.name is None else repr(da.name)


class CFAttributes:
    """The attributes of an array of numbers. It is sampled only if one of them is in doubt."""

    def __init__(self, da: xr.DataArray) -> None:
        self.da = da
        #: Arithmetic drops the encoding, so an array that has one holds its file's numbers.
        self.as_read = any(key in da.encoding for key in ("dtype", "rasterio_dtype", "_FillValue"))
        #: The attributes of a lazy array straight from a file are trusted without reading it.
        self.on_trust = self.as_read and da.chunks is not None

    def is_nominal(self) -> bool:
        """Say whether the array is marked as classes, and holds such codes."""
        attrs = self.da.attrs
        if NOMINAL not in attrs and self._flags.size:
            return self._flags_are_classes
        if not (attrs[NOMINAL] if NOMINAL in attrs else has_palette(self.da)):
            return False
        return self.da.dtype.kind != "f" or self.on_trust or _are_whole(self._levels)

    def nodata(self) -> tuple[float, ...]:
        """Return the values that stand for none: fill values, and the flags of a quantity."""
        kept = [value for value in self._declared if not self._is_stale(value)]
        return tuple(self._as_stored([*kept, *self._flags_of_quantity()]).tolist())

    def bounds(self) -> tuple[float, float]:
        """Return the least and the greatest valid value."""
        low, high = bounds = self._declared_bounds
        if bounds == UNBOUNDED or self.on_trust:
            return bounds
        inside = int(np.count_nonzero((self._levels >= low) & (self._levels <= high)))
        outside = len(self._levels) - inside
        if not outside or (inside and self.as_read) or outside <= min(_MOST_CODES, inside):
            return bounds
        self._warn(
            f"declares values from {low:g} to {high:g} valid, but holds many others, as after "
            "arithmetic, so all are used as data. Mask any that are not, and delete the "
            "attributes valid_range, valid_min and valid_max."
        )
        return UNBOUNDED

    @cached_property
    def packing(self) -> tuple[float, float]:
        """The scale and offset that the reader left undone, unless arithmetic has applied them."""
        return (1.0, 0.0) if self.is_unpacked_by_hand else self._declared_packing

    @cached_property
    def is_unpacked_by_hand(self) -> bool:
        """Whether the values are fractions that the declared packing makes of whole numbers."""
        scale, offset = self._declared_packing
        if (scale, offset) == (1, 0) or self.da.dtype.kind != "f" or self.as_read:
            return False
        if _are_whole(levels := self._levels):
            return False
        # A float64 array may have been scaled in single precision.
        slack = 4 * np.finfo("f4").eps * (np.abs(levels).max() + abs(offset)) / abs(scale)
        counts = (levels - offset) / scale
        on_steps = np.abs(counts - np.round(counts)).max() <= slack
        # Require that chance could not put so many values on the steps, within this tolerance.
        return bool(on_steps and min(2 * slack, 1) ** len(levels) < 1e-6)

    def class_names(self) -> dict[float, str]:
        """Return the names that CF flags give to codes."""
        names = self.da.attrs.get("flag_meanings", "")
        names = names.split() if isinstance(names, str) else [*map(str, np.ravel(names))]
        if len(names) != len(self._flags):
            return {}
        return dict(zip(self._flags.tolist(), names, strict=True))

    def warn_of_ambiguous_kind(self, nominal: bool) -> None:
        """Warn if counts seem to be taken for classes, or classes for a quantity."""
        if nominal and not self.as_read and NOMINAL in self.da.attrs and self.da.chunks is None:
            levels = self._levels
            if len(levels) >= 10 and np.array_equal(levels, np.arange(len(levels))):
                self._warn(
                    f"is marked as classes, but holds every number from 0 to {levels[-1]:g}, as "
                    "a count made from a class map does. Say which it is with categorical=."
                )
        elif not nominal and (layer := self._layer_of_classes()):
            self._warn(
                f"seems to hold class codes at {layer}, among quantities, and they are taken "
                "for a quantity too. Test that layer on its own, with categorical=."
            )

    def warn_of_directions(self) -> None:
        """Warn if the array is named as a direction, and goes round the circle."""
        names = (self.da.name, *map(self.da.attrs.get, ("long_name", "standard_name")))
        if not _DIRECTION.search(" ".join(map(str, names)).lower()):
            return
        if self.da.chunks is not None:
            circular = self.as_read and not re.search("sin|cos", str(names).lower())
        else:
            span = np.ptp(self._levels) if self._levels.size else 0
            circular = 270 < span <= 361 or 6 < span <= 2 * np.pi + 1e-6
        if circular:
            self._warn(
                "seems to be a direction, but is used as a linear quantity, in which 359° is far "
                "from 1°. Test its sine and its cosine instead."
            )

    def _warn(self, predicate: str) -> None:
        warnings.warn(f"{describe(self.da)} {predicate}", SurrogateWarning, stacklevel=2)

    @cached_property
    def _sample(self) -> Array:
        """Cells from all over an array in memory, or from three chunks of a lazy one."""
        data = self.da.data
        if self.da.chunks is None:
            return _thinned(np.asarray(data)).ravel()
        places = {tuple(n * quarter // 4 for n in data.numblocks) for quarter in (1, 2, 3)}
        return np.concatenate([np.ravel(_thinned(data.blocks[at]).compute()) for at in places])

    @cached_property
    def _levels(self) -> Array:
        """The different values in the sample, less any declared nodata."""
        levels = np.unique(self._sample).astype(float)
        return np.setdiff1d(levels[np.isfinite(levels)], self._as_stored(self._declared))

    def _as_stored(self, values: Any) -> Array:
        numbers = np.array(values, float)
        if self.da.dtype.kind == "f":
            # A float32 map holds the float32 nearest to its declared nodata.
            with np.errstate(over="ignore"):
                numbers = np.concatenate([numbers, numbers.astype(self.da.dtype)])
        return np.unique(numbers[np.isfinite(numbers)])

    @cached_property
    def _declared(self) -> list[Any]:
        given = (self.da.attrs.get(key, ()) for key in _NODATA_KEYS)
        listed = (v for one in given for v in (one if np.ndim(one) else [one]))
        return [v for v in listed if isinstance(v, int | float | np.number)]

    def _is_stale(self, nodata: Any) -> bool:
        """Say whether a fill value of 0 or 1 was made for other numbers, and is data in these."""
        dtype, typed = self.da.dtype, isinstance(nodata, np.number)
        fits = nodata.dtype == dtype if typed else isinstance(nodata, float) == (dtype.kind == "f")
        if self.as_read or nodata not in (0, 1) or fits or not (self._sample == nodata).any():
            return False
        rest = self._levels
        if not rest.size or (rest.size > 1 and _lie_apart(np.array([nodata]), rest)):
            return False
        few = len(rest) <= _MOST_CLASSES**2
        share = few and rest[0] >= 0 and rest[-1] <= 1
        if share or (typed and nodata.dtype.kind in "iu" and not _are_whole(rest)):
            self._warn(
                f"declares {nodata:g} as nodata, but that seems left over from before some "
                "arithmetic, so it is used as data. If so, delete the attribute; if not, declare "
                f"it anew with da.rio.write_nodata({nodata:g})."
            )
            return True
        if typed and len(rest) <= 2 * _MOST_CLASSES and not self.is_nominal():
            self._warn(
                f"declares {nodata:g} as nodata, so those cells are left out, but that may be "
                "left over from before some arithmetic. If so, delete the attribute; if not, "
                f"declare it anew with da.rio.write_nodata({nodata:g})."
            )
        return False

    def _numbers(self, key: str) -> Array:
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
            numbers = numbers.astype(f"u{self._stored.itemsize}")
        # CF gives these as stored, but many files give floats, in real units, for packed integers.
        if numbers.dtype.kind == "f" and self._stored.kind != "f":
            # GDAL makes floats of all numbers, and so may a user.
            is_typed = self.as_read and "rasterio_dtype" not in encoding
            if is_typed or not _are_whole(numbers):
                scale, offset = self._declared_packing
                counts = (numbers.astype(float) - offset) / scale
                return counts if (scale, offset) == (1, 0) else np.round(counts)
        scale, offset = self._applied_packing
        return numbers.astype(float) * scale + offset

    @cached_property
    def _declared_packing(self) -> tuple[float, float]:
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
    def _stored(self) -> np.dtype[Any]:
        encoding = self.da.encoding
        return np.dtype(encoding.get("rasterio_dtype", encoding.get("dtype", self.da.dtype)))

    @property
    def _applied_packing(self) -> tuple[float, float]:
        """The scale and offset that were applied on reading."""
        encoding = self.da.encoding
        scale, offset = encoding.get("scale_factor", 1), encoding.get("add_offset", 0)
        return float(np.ravel(scale)[0]), float(np.ravel(offset)[0])

    @cached_property
    def _declared_bounds(self) -> tuple[float, float]:
        low, high = UNBOUNDED
        scale, offset = self._applied_packing
        if len(both := self._numbers("valid_range")) == 2:
            low, high = sorted(both)
        else:
            keys = ("valid_min", "valid_max") if scale > 0 else ("valid_max", "valid_min")
            low, high = (
                next(iter(self._numbers(k)), b) for k, b in zip(keys, UNBOUNDED, strict=True)
            )
        # Unpacking rounds, and a value on a bound is valid.
        if (scale, offset) != (1, 0) and self._stored.kind != "f":
            return float(low - abs(scale) / 2), float(high + abs(scale) / 2)
        slack = 2 * float(np.finfo("f4").eps) * (self.da.dtype.kind == "f")
        low, high = (
            b + s * abs(b) if np.isfinite(b) else b for b, s in ((low, -slack), (high, slack))
        )
        return float(low), float(high)

    @cached_property
    def _flags(self) -> Array:
        return self._numbers("flag_values")

    @cached_property
    def _flagged(self) -> Array:
        """Which levels are flags, allowing for the rounding of unpacked values."""
        matches = np.isclose(self._levels[:, None], self._flags, rtol=1e-6, atol=0)
        return np.asarray(matches.any(axis=1))

    @cached_property
    def _flags_are_classes(self) -> bool:
        """Whether the flags list the array's values, but for a stray code or two."""
        rest = self._levels[~self._flagged]
        return _are_whole(rest) and len(rest) <= max(min(int(self._flagged.sum()), _MOST_CODES), 2)

    def _flags_of_quantity(self) -> list[float]:
        flags = self._flags
        if not flags.size or self.da.attrs.get(NOMINAL) or self._flags_are_classes:
            return []
        rest, seen = self._levels[~self._flagged], self._levels[self._flagged]
        outside = ((flags < rest[0]) | (flags > rest[-1])).all()
        from_file = self.as_read and self._stored.kind != "f" and len(rest) > _MOST_CLASSES
        if _lie_apart(flags, rest) or (outside and from_file):
            # As xarray unpacks them, in single or double precision.
            scale, offset = self._applied_packing
            single = ((flags - offset) / scale).astype("f4") * np.float32(scale) + np.float32(
                offset
            )
            return [*flags, *seen, *single]
        if seen.size and _are_whole(rest):
            self._warn(
                "has flag_values, but holds many other numbers, so it is taken for a quantity, "
                "and its flags for data. Mask any that are not, or pass categorical=."
            )
        return []

    def _layer_of_classes(self) -> str | None:
        da = self.da
        if da.ndim != 3 or da.dtype.kind != "f" or da.chunks is not None:
            return None
        dim = min(da.dims, key=da.sizes.__getitem__)
        if da.sizes[dim] > _MOST_CLASSES:
            return None
        layers = [_thinned(layer, 2**14) for layer in da.transpose(dim, ...).values]
        layers = [layer[np.isfinite(layer)] for layer in layers]
        whole = [_are_whole(layer) for layer in layers]
        for i, layer in enumerate(layers):
            comparable = whole[i] and not all(whole) and layer.size >= 8 * _MOST_CLASSES
            if comparable and 2 < len(np.unique(layer)) <= _MOST_CLASSES:
                return f"{dim} {da[dim].values[i]}"
        return None


def _thinned(data: Any, cells: int = _SAMPLE_CELLS) -> Any:
    """Return about so many cells, evenly spread. Short axes stay whole."""
    long = [size > _MOST_CLASSES for size in data.shape]
    step = ceil((data.size / cells) ** (1 / max(sum(long), 1))) or 1
    return data[tuple(slice(None, None, step if thin else 1) for thin in long)]


def _are_whole(values: Array) -> bool:
    return bool((values == np.round(values)).all())


def _lie_apart(codes: Array, levels: Array) -> bool:
    """Say whether codes lie beyond sorted values by more than those lie from each other."""
    reach = 1.5 * np.diff(levels).max(initial=0)
    return bool(((codes < levels[0] - reach) | (codes > levels[-1] + reach)).all())
