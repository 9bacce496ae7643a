"""Cubes and series with the same times, on the same pixels."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._spatial.align import align
from xsurrogate._spatial.inputs import understand
from xsurrogate._spatial.labels import storable
from xsurrogate._spatial.space import Space, require_dataarray
from xsurrogate._spatial.times import Times, as_series, pixels_of, with_crs
from xsurrogate._spatial.values import Meaning, describe, interpret


@dataclass(frozen=True, eq=False)
class Cubes:
    """Each array's numbers, as they were shaped, and the pixels that they broadcast to."""

    times: Times
    numbers: list[xr.DataArray]
    meanings: list[Meaning]
    #: The dimensions other than time, those of a map last.
    sizes: dict[Hashable, int]
    coords: dict[Hashable, Any]
    #: How many of those dimensions make up one field.
    field_dims: int

    @classmethod
    def of(cls, arrays: Sequence[xr.DataArray], dim: Hashable, resampling: str | None) -> "Cubes":
        arrays = [as_series(array, dim) for array in arrays]
        for array in arrays:
            require_dataarray(array)
        widest = max(arrays, key=lambda array: array.ndim)
        times = Times.of(next((a for a in (widest, *arrays) if dim in a.coords), widest), dim)
        for array in arrays:
            times.require_same(array)
        space = pixels_of(widest, dim)
        understood = [_numbers(array, widest, space, resampling) for array in arrays]
        numbers, meanings = (list(part) for part in zip(*understood, strict=True))
        try:
            xr.align(*numbers, join="exact", copy=False, exclude=[dim])
        except ValueError as error:
            raise ValueError(f"The cubes' pixels differ: {error}. Put them on one grid.") from None
        sizes = {k: v for array in (widest, *numbers) for k, v in array.sizes.items() if k != dim}
        last = space.dims if space else tuple(sizes)[-2:]
        sizes = {k: sizes[k] for k in (*(k for k in sizes if k not in last), *last)}
        coords = {
            k: c for a in (*numbers, widest) for k, c in a.coords.items() if dim not in c.dims
        }
        coords = with_crs(storable(coords), widest, space)
        return cls(times, numbers, meanings, sizes, coords, len(last))

    @property
    def is_lazy(self) -> bool:
        """Whether any cube is."""
        return any(array.chunks is not None and array.ndim > 1 for array in self.numbers)

    @property
    def shape(self) -> tuple[int, int, int]:
        """The layers, rows and columns of pixels. Points are one column."""
        sizes = list(self.sizes.values())
        split = len(sizes) - self.field_dims
        rows, columns = (*sizes[split:], 1, 1)[:2]
        return prod(sizes[:split]), rows, columns

    def laid_out(self, array: xr.DataArray) -> Any:
        """Return an array's data as (layer, rows, columns, step), lazy if it is."""
        dims = (*self.sizes, self.times.dim)
        data = array.variable.set_dims(dims).transpose(*dims).data
        steps = len(self.times.values)
        return np.broadcast_to(data, (*self.sizes.values(), steps)).reshape(*self.shape, steps)


def _numbers(
    da: xr.DataArray, widest: xr.DataArray, space: Space | None, resampling: str | None
) -> tuple[xr.DataArray, Meaning]:
    if da is not widest and space and da.ndim > len(space.dims):
        one = align(understand(da), understand(widest), resampling)
        numbers, meaning = one.numbers, one.meaning
    else:
        numbers, meaning = interpret(da)
    if meaning.nominal and da.dtype.kind != "b":
        raise ValueError(
            f"{describe(da)} holds classes, which neither rise nor fall. Test the presence of "
            "one, as in da == 4."
        )
    return numbers, meaning
