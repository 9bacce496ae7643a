"""An array's valid range, unless arithmetic has made it stale."""

from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from xsurrogate._spatial.left_behind import file_variable
from xsurrogate._spatial.stored import MOST_CODES, StoredArray
from xsurrogate._spatial.subsample import middle_of

UNBOUNDED = (-np.inf, np.inf)
#: A key of the encoding: the valid range that `open_raster` has applied already.
APPLIED_RANGE = "applied_valid_range"
_RANGE_KEYS = ("valid_range", "valid_min", "valid_max")


@dataclass
class ValidRange:
    """The attributes ``valid_range``, ``valid_min`` and ``valid_max``."""

    array: StoredArray

    def bounds(self) -> tuple[float, float]:
        """Return the least and the greatest valid value."""
        low, high = bounds = self._declared_bounds
        if bounds == UNBOUNDED or self.applied_bounds is not None:
            return UNBOUNDED
        if self.array.just_read and self.array.stored_type.kind != "f":
            middle = middle_of(self.array.da.variable)
            if ((middle >= low) & (middle <= high)).any():
                return bounds
        inside, outside = self._levels_inside_and_outside
        # A tile that lies at sea may hold nothing but codes.
        are_codes = self.array.as_read or (outside <= inside and not self._runs_on)
        if outside <= MOST_CODES and are_codes:
            return bounds
        if inside and self.array.as_read and self._file_exceeds_range is not False:
            if self.array.stored_type.kind == "f" or self._file_exceeds_range is None:
                self._warn_of_cut_distribution()
            return bounds
        self.array.warn(
            f"declares values from {low:g} to {high:g} valid, but holds many others, as after "
            "arithmetic, so all are used as data. Mask any that are not, and delete the "
            "attributes valid_range, valid_min and valid_max."
        )
        return UNBOUNDED

    @property
    def applied_bounds(self) -> tuple[float, float] | None:
        """The valid range that was applied on opening, unless another has been declared since."""
        declared, *bounds = self.array.da.encoding.get(APPLIED_RANGE, (None,))
        return (bounds[0], bounds[1]) if declared == self._range_text else None

    def recording(self, bounds: tuple[float, float]) -> dict[str, Any]:
        """Return the encoding which says that these bounds have been applied."""
        return {APPLIED_RANGE: (self._range_text, *bounds)}

    @cached_property
    def _declared_bounds(self) -> tuple[float, float]:
        low, high = UNBOUNDED
        scale, offset = self.array.applied_packing
        if len(both := self.array.numbers("valid_range")) == 2:
            low, high = sorted(both)
        else:
            keys = ("valid_min", "valid_max") if scale > 0 else ("valid_max", "valid_min")
            low, high = (
                next(iter(self.array.numbers(k)), b) for k, b in zip(keys, UNBOUNDED, strict=True)
            )
        # Unpacking rounds, and a value on a bound is valid.
        if (scale, offset) != (1, 0) and self.array.stored_type.kind != "f":
            return float(low - abs(scale) / 2), float(high + abs(scale) / 2)
        slack = 2 * float(np.finfo("f4").eps) * (self.array.da.dtype.kind == "f")
        low, high = (
            b + s * abs(b) if np.isfinite(b) else b for b, s in ((low, -slack), (high, slack))
        )
        return float(low), float(high)

    @property
    def _range_text(self) -> str:
        return repr([*map(self.array.da.attrs.get, _RANGE_KEYS)])

    @cached_property
    def _levels_inside_and_outside(self) -> tuple[int, int]:
        low, high = self._declared_bounds
        inside = int(np.count_nonzero((self.array.levels >= low) & (self.array.levels <= high)))
        return inside, len(self.array.levels) - inside

    @property
    def _runs_on(self) -> bool:
        """Whether the values go on past a bound without a break, as those of a difference do."""
        (low, high), levels = self._declared_bounds, self.array.levels
        reach = 3.5 * np.median(np.diff(levels)) if len(levels) > 1 else 0
        beyond = np.maximum(low - levels, levels - high)
        return bool(np.count_nonzero((beyond > 0) & (beyond < reach)) >= 3)

    @cached_property
    def _file_exceeds_range(self) -> bool | None:
        """Whether its file too has many values outside the valid range; None if that is gone."""
        if self.array.just_read:
            return True
        if (whole := file_variable(self.array.da)) is None:
            return None
        with closing(whole):
            theirs = ValidRange(StoredArray(whole))
            if theirs._range_text != self._range_text:
                return True
            return theirs._levels_inside_and_outside[1] > MOST_CODES

    def _warn_of_cut_distribution(self) -> None:
        """Warn if the valid range cuts through the thick of the values, as a stale one does."""
        (low, high), sample = self._declared_bounds, self.array.sample
        values = sample[np.isin(sample, self.array.levels)]
        inside = (values >= low) & (values <= high)
        reach = np.ptp(values[inside]) / 4
        if np.mean(~inside & (values > low - reach) & (values < high + reach)) > 0.01:
            self.array.warn(
                f"declares values from {low:g} to {high:g} valid, so {np.mean(~inside):.0%} of its "
                "cells are left out. If that range is left over from before some arithmetic, "
                "delete the attributes valid_range, valid_min and valid_max."
            )
