"""An array that a user gave, understood once."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import xarray as xr

from xsurrogate._spatial.space import Dims, Space, locate
from xsurrogate._spatial.values import Meaning, interpret


@dataclass(frozen=True, eq=False)
class Input:
    """Where an array's cells lie, and what its numbers mean.

    Attributes
    ----------
    array : xarray.DataArray
        As it was given.
    space : Space
    numbers : xarray.DataArray
        With text replaced by codes, and the spatial dimensions last.
    meaning : Meaning
    """

    array: xr.DataArray
    space: Space
    numbers: xr.DataArray
    meaning: Meaning

    @property
    def name(self) -> str | None:
        """The array's name, as results record it."""
        return None if self.array.name is None else str(self.array.name)

    @cached_property
    def is_zero_or_one(self) -> bool:
        """Whether every valid value is 0 or 1. This reads the array."""
        data = self.numbers.data
        return bool(((data == 0) | (data == 1) | ~self.meaning.valid(data)).all())

    def as_classes(self, nominal: bool) -> "Input":
        """Return the same input, its numbers taken as class codes or not."""
        return replace(self, meaning=replace(self.meaning, nominal=nominal))


def understand(da: xr.DataArray, dims: Dims = None, nominal: bool | None = None) -> Input:
    """Locate and interpret an array. `nominal` overrules what it says of itself."""
    return _interpreted(da, locate(da, dims), nominal)


def understand_like(da: xr.DataArray, space: Space | None, nominal: bool | None = None) -> Input:
    """Understand a further array, with the spatial dimensions of `space` if it has those."""
    its = None
    with suppress(ValueError):
        its = space and locate(da, space.dims)
    return _interpreted(da, its or locate(da), nominal)


def _interpreted(da: xr.DataArray, space: Space, nominal: bool | None) -> Input:
    numbers, meaning = interpret(da, nominal)
    return Input(da, space, numbers.transpose(..., *space.dims), meaning)
