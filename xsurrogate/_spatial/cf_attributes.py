"""What an array's CF attributes say of its numbers, as far as the numbers bear it out.

xarray keeps attributes through arithmetic, so they may be stale.
"""

import re
from functools import cached_property
from math import ceil
from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._core.arrays import Array
from xsurrogate._spatial.flags import NOMINAL, Flags
from xsurrogate._spatial.sentinels import moved_fill
from xsurrogate._spatial.stored import (
    MOST_CLASSES,
    StoredArray,
    are_whole,
    lie_apart,
)
from xsurrogate._spatial.subsample import thinned
from xsurrogate._spatial.valid_range import ValidRange

#: Packed numbers seldom take more than 16 bits.
_MOST_COUNTS = 2**16
_DIRECTION = re.compile(r"(?<![a-z])(aspect|azimuth|bearing|direction|wdir|wind_?dir)(?![a-z])")


class CFAttributes:
    """The nodata, packing, valid range and flags of an array of numbers."""

    def __init__(self, da: xr.DataArray, just_read: bool = False) -> None:
        self.array = StoredArray(da, just_read)
        self.flags, self.valid_range = Flags(self.array), ValidRange(self.array)

    def nodata(self) -> tuple[float, ...]:
        """Return the values that stand for none: fill values, and the flags of a quantity."""
        kept = [value for value in self.array.fill_values if not self._is_stale(value)]
        return tuple(
            self.array.as_stored([*kept, *self._moved_fill(), *self.flags.missing_codes()]).tolist()
        )

    @cached_property
    def packing(self) -> tuple[float, float]:
        """The scale and offset that the reader left undone, unless arithmetic has applied them."""
        return (1.0, 0.0) if self.is_unpacked_by_hand else self.array.declared_packing

    @cached_property
    def is_unpacked_by_hand(self) -> bool:
        """Whether the values cannot be the stored counts that the declared packing was made for."""
        scale, offset = self.array.declared_packing
        stores_floats = self.array.as_read and self.array.stored_type.kind == "f"
        if (scale, offset) == (1, 0) or stores_floats or self.array.holds_stored_integers:
            return False
        if are_whole(levels := self.array.levels):
            # Such as the result of a comparison.
            return not self.array.as_read and levels.tolist() == [0, 1]
        # A float64 array may have been scaled in single precision, and then shifted.
        size = np.abs(levels).max() + abs(offset)
        slack = min(4 * np.finfo("f4").eps * max(size / abs(scale), _MOST_COUNTS), 0.05)
        counts = (levels - levels[0]) / scale
        on_steps = np.abs(counts - np.round(counts)).max() <= slack
        # Require that chance could not put so many values on the steps, within this tolerance.
        is_proved = on_steps and (2 * slack) ** (len(levels) - 1) < 1e-4
        if is_proved or (abs(scale) < 0.1 and np.ptp(levels) < 2):
            return True
        most = self._most_counts
        # Such as a percentage, or a logarithm.
        is_small = most is not None and abs(scale) <= 1e-3 and np.abs(levels).max() < most / 200
        if most is None or not (is_small or _could_be_either(levels, scale, offset, most)):
            return False
        # As counts, they would use only this share of the range that their type offers.
        is_unpacked = abs(scale) <= 0.05
        self.array.warn(
            f"declares the scale {scale:g} and the offset {offset:g}, but holds fractions, so they "
            f"may have been applied before. They are {'not ' * is_unpacked}applied now. To be "
            "sure, unpack it yourself, and delete the attributes scale_factor and add_offset."
        )
        return is_unpacked

    def warn_of_ambiguous_kind(self, nominal: bool) -> None:
        """Warn if counts seem to be taken for classes, or classes for a quantity."""
        if (
            nominal
            and not self.array.as_read
            and NOMINAL in self.array.da.attrs
            and self.array.da.chunks is None
        ):
            levels = self.array.levels
            if len(levels) >= 10 and np.array_equal(levels, np.arange(len(levels))):
                self.array.warn(
                    f"is marked as classes, but holds every number from 0 to {levels[-1]:g}, as "
                    "a count made from a class map does. Say which it is with categorical=."
                )
        elif not nominal and (layer := self._layer_of_classes()):
            self.array.warn(
                f"seems to hold class codes at {layer}, among quantities, and they are taken "
                "for a quantity too. Test that layer on its own, with categorical=."
            )

    def warn_of_directions(self) -> None:
        """Warn if the array is named as a direction, and goes round the circle."""
        names = (self.array.da.name, *map(self.array.da.attrs.get, ("long_name", "standard_name")))
        if not _DIRECTION.search(" ".join(map(str, names)).lower()):
            return
        if self.array.da.chunks is not None:
            circular = self.array.as_read and not re.search("sin|cos", str(names).lower())
        else:
            span = np.ptp(self.array.levels) if self.array.levels.size else 0
            circular = 270 < span <= 361 or 6 < span <= 2 * np.pi + 1e-6
        if circular:
            self.array.warn(
                "seems to be a direction, but is used as a linear quantity, in which 359° is far "
                "from 1°. Test its sine and its cosine instead."
            )

    @property
    def _most_counts(self) -> int | None:
        """The largest count that it may have been packed as; None if nothing points to counts."""
        array = self.array
        types = [fill.dtype for fill in array.fill_values if isinstance(fill, np.number)]
        if types := [array.stored_type] if array.as_read else types:
            return None if types[0].kind == "f" else min(2 ** (8 * types[0].itemsize), _MOST_COUNTS)
        is_from_gdal = "AREA_OR_POINT" in array.da.attrs
        return _MOST_COUNTS if is_from_gdal or int in map(type, array.fill_values) else None

    def _is_stale(self, nodata: Any) -> bool:
        """Say whether a fill value of 0 or 1 was made for other numbers, and is data in these."""
        dtype, typed = self.array.da.dtype, isinstance(nodata, np.number)
        fits = nodata.dtype == dtype if typed else isinstance(nodata, float) == (dtype.kind == "f")
        may_be_answer = dtype.kind in "iu" and not typed
        if self.array.as_read or nodata not in (0, 1) or (fits and not may_be_answer):
            return False
        rest = self.array.levels
        if not (self.array.sample == nodata).any() or not rest.size:
            return False
        # Of arrays whose type still fits, only the outcome of a comparison gives itself away.
        if (fits and rest.tolist() != [1 - nodata]) or (
            rest.size > 1 and lie_apart(np.array([nodata]), rest)
        ):
            return False
        share = len(rest) <= MOST_CLASSES**2 and rest[0] >= 0 and rest[-1] <= 1
        kind = nodata.dtype.kind if typed else "f"
        if share or (kind in "iu" and not are_whole(rest)) or (kind == "u" and rest[0] < 0):
            self.array.warn(
                f"declares {nodata:g} as nodata, but that seems left over from before some "
                "arithmetic, so it is used as data. If so, delete the attribute; if not, declare "
                f"it anew with da.rio.write_nodata({nodata:g})."
            )
            return True
        is_few = typed and len(rest) <= 2 * MOST_CLASSES
        if (is_few or self._runs_up_to(nodata)) and not self.flags.is_nominal():
            self.array.warn(
                f"declares {nodata:g} as nodata, so those cells are left out, but that may be "
                "left over from before some arithmetic. If so, delete the attribute; if not, "
                f"declare it anew with da.rio.write_nodata({nodata:g})."
            )
        return False

    def _runs_up_to(self, code: float) -> bool:
        """Say whether the other values are about as dense beside a code as elsewhere."""
        values = self.array.sample
        distances = np.abs(values[np.isfinite(values) & (values != code)] - float(code))
        near = max(np.median(distances) / 40, are_whole(distances))
        return bool(np.mean(distances <= near) > 0.005)

    def _moved_fill(self) -> list[float]:
        """Return what a fill value has become, if the counts were scaled with it among them."""
        # Larger ones stay far from the data, and are noticed as any undeclared nodata is.
        near = [
            v for v in self.array.fill_values if not isinstance(v, np.floating) and abs(v) < 9999
        ]
        if not near or self.array.as_read or self.array.da.dtype.kind != "f":
            return []
        if (
            np.isin(near, self.array.sample).any()
            or (fill := moved_fill(self.array.sample)) is None
        ):
            return []
        self.array.warn(
            f"declares {near[0]:g} as nodata, but was scaled without masking it. The cells at "
            f"{fill:.7g} seem to be those, and are left out. Mask before you scale, as in "
            f"da.where(da != {near[0]:g}); if they are data, delete the attribute."
        )
        return [fill]

    def _layer_of_classes(self) -> str | None:
        da = self.array.da
        if da.ndim != 3 or da.dtype.kind != "f" or da.chunks is not None:
            return None
        dim = min(da.dims, key=da.sizes.__getitem__)
        if da.sizes[dim] > MOST_CLASSES:
            return None
        layers = [thinned(layer, 2**14) for layer in da.transpose(dim, ...).values]
        layers = [layer[np.isfinite(layer)] for layer in layers]
        whole = [are_whole(layer) for layer in layers]
        for i, layer in enumerate(layers):
            comparable = whole[i] and not all(whole) and layer.size >= 8 * MOST_CLASSES
            if comparable and 2 < len(np.unique(layer)) <= MOST_CLASSES:
                return f"{dim} {da[dim].values[i]}"
        return None


def _could_be_either(levels: Array, scale: float, offset: float, most: int) -> bool:
    """Say whether fractions are as likely to be true values as to be means of packed counts."""
    cells = np.arange(1, min(ceil(1 / abs(scale)), 257))[:, None]
    sums = cells * levels[:: ceil(len(levels) / 100)]
    # Beside gaps, a mean is of fewer cells.
    are_means = (
        np.isclose(sums, np.round(sums), rtol=0, atol=1e-2).mean(axis=1).max(initial=0) > 0.8
    )
    return not are_means and bool(np.abs(levels - offset).max() / abs(scale) <= most)
