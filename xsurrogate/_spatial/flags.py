"""Whether an array's numbers are class codes, and what their names are."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._spatial.legends import Legend, read_legends
from xsurrogate._spatial.source import open_dataset, raster_file
from xsurrogate._spatial.stored import MOST_CLASSES, MOST_CODES, StoredArray, are_whole, lie_apart

#: The attribute that marks an array of class codes.
NOMINAL = "nominal"


@dataclass
class Flags:
    """CF's flags and bit masks, a netCDF enum, or the legend of a raster file."""

    array: StoredArray

    def is_nominal(self) -> bool:
        """Say whether the array is marked as classes, and holds such codes."""
        attrs = self.array.da.attrs
        if NOMINAL in attrs:
            is_marked = bool(attrs[NOMINAL])
        else:
            is_marked = bool(self._masks.size or self.enum or self._legend.is_thematic)
            if not is_marked and self._flags.size:
                return self._flags_are_classes
        return is_marked and (self.array.holds_stored_integers or are_whole(self.array.levels))

    def class_names(self) -> dict[float, str]:
        """Return the names of codes: those of CF flags, an enum, or the file's attribute table."""
        names = self.array.da.attrs.get("flag_meanings", "")
        names = names.split() if isinstance(names, str) else [*map(str, np.ravel(names))]
        if self._masks.size:
            return self._names_of_bits(names) if len(names) == len(self._masks) else {}
        if not names or len(names) != len(self._flags):
            return {float(code): name for code, name in self._names_in_file.items()}
        return dict(zip(self._flags.tolist(), names, strict=True))

    def missing_codes(self) -> list[float]:
        """Return the flags of a quantity, which stand for no value."""
        flags = self._flags
        if not flags.size or self._masks.size or self.is_nominal() or self._flags_are_classes:
            return []
        rest, seen = self.array.levels[~self._flagged], self.array.levels[self._flagged]
        outside = ((flags < rest[0]) | (flags > rest[-1])).all()
        from_file = (
            self.array.as_read and self.array.stored_type.kind != "f" and len(rest) > MOST_CLASSES
        )
        if lie_apart(flags, rest) or (outside and from_file):
            # As xarray unpacks them, in single or double precision.
            scale, offset = self.array.applied_packing
            single = ((flags - offset) / scale).astype("f4") * np.float32(scale) + np.float32(
                offset
            )
            return [*flags, *seen, *single]
        if seen.size and are_whole(rest):
            self.array.warn(
                "has flag_values, but holds many other numbers, so it is taken for a quantity, "
                "and its flags for data. Mask any that are not, or pass categorical=."
            )
        return []

    @property
    def enum(self) -> dict[str, int]:
        """The codes of a netCDF or HDF5 enum, by their names."""
        about: Any = self.array.stored_type.metadata or {}
        return dict(about.get("enum", {}))

    @cached_property
    def _flags(self) -> Array:
        flags = self.array.numbers("flag_values")
        return flags if flags.size else np.array([*self._names_in_file], float)

    @cached_property
    def _masks(self) -> Array:
        return self.array.numbers("flag_masks")

    @cached_property
    def _legend(self) -> Legend:
        if (source := raster_file(self.array.da)) is None:
            return Legend()
        with open_dataset(source) as dataset:
            bands = np.ravel(self.array.da.coords.get("band", 1)).tolist()
            is_known = bands and {*bands} <= {*dataset.indexes}
            return read_legends(dataset, bands[:1])[0] if is_known else Legend()

    @property
    def _names_in_file(self) -> dict[int, str]:
        return {code: name for name, code in self.enum.items()} or self._legend.names or {}

    def _names_of_bits(self, names: list[str]) -> dict[float, str]:
        """Name each code that occurs by the flags that are set in it."""
        masks = self._masks.astype(np.int64)
        values = self._flags.astype(np.int64) if len(self._flags) == len(masks) else masks
        codes = self.array.levels if are_whole(self.array.levels) else np.empty(0)
        are_set = (codes.astype(np.int64)[:, None] & masks) == values
        found = ["+".join(np.compress(row, names)) or "none" for row in are_set]
        return dict(zip(codes.tolist(), found, strict=True)) if len({*found}) == len(found) else {}

    @cached_property
    def _flagged(self) -> Array:
        """Which levels are flags, allowing for the rounding of unpacked values."""
        flags = np.sort(self._flags)
        above = np.searchsorted(flags, self.array.levels)
        nearest = flags[np.clip([above - 1, above], 0, len(flags) - 1)]
        return np.asarray(np.isclose(self.array.levels, nearest, rtol=1e-6, atol=0).any(axis=0))

    @cached_property
    def _flags_are_classes(self) -> bool:
        """Whether the flags list the array's values, but for a stray code or two."""
        rest = self.array.levels[~self._flagged]
        return are_whole(rest) and len(rest) <= max(min(int(self._flagged.sum()), MOST_CODES), 2)
