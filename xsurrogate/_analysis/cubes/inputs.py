"""Cubes and series with the same times, on the same pixels."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import quoted
from xsurrogate._spatial.align import align
from xsurrogate._spatial.inputs import Input, understand
from xsurrogate._spatial.labels import storable
from xsurrogate._spatial.sentinels import warn_of_sentinel
from xsurrogate._spatial.space import Space, require_dataarray
from xsurrogate._spatial.times import Times, as_series, pixels_of, with_crs
from xsurrogate._spatial.values import Meaning, describe, interpret

USE_TREND = "To test whether a cube changes through time, use cube.surrogate.trend()."


@dataclass(frozen=True, eq=False)
class Cubes:
    """Each array's numbers, as they were shaped, and the pixels that they broadcast to."""

    times: Times
    #: The arrays as they were given.
    arrays: list[xr.DataArray]
    numbers: list[xr.DataArray]
    meanings: list[Meaning]
    #: The dimensions other than time, those of a map last.
    sizes: dict[Hashable, int]
    coords: dict[Hashable, Any]
    #: How many of those dimensions make up one field.
    field_dims: int
    #: The array that gave the pixels, and where they lie if that is plain.
    widest: xr.DataArray
    space: Space | None

    @classmethod
    def of(
        cls, arrays: Sequence[xr.DataArray], dim: Hashable, resampling: str | None, main: int = 0
    ) -> "Cubes":
        """Understand arrays. Among cubes, that at index `main` gives the grid."""
        arrays = [as_series(array, dim) for array in arrays]
        for array in arrays:
            require_dataarray(array)
            if array.dtype.kind in "Mm" or (array.ndim == 1 and _holds_dates(array)):
                raise ValueError(f"{describe(array)} holds times, not values. {USE_TREND}")
        widest = max([arrays[main], *arrays], key=lambda array: array.ndim)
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
        return cls(times, arrays, numbers, meanings, sizes, coords, len(last), widest, space)

    @property
    def is_lazy(self) -> bool:
        """Whether any cube is."""
        return any(array.chunks is not None and array.ndim > 1 for array in self.numbers)

    @property
    def stack(self) -> dict[Hashable, int]:
        """The dimensions along which separate fields lie."""
        return dict(list(self.sizes.items())[: len(self.sizes) - self.field_dims])

    @property
    def field(self) -> dict[Hashable, int]:
        """The dimensions of one field."""
        return {dim: size for dim, size in self.sizes.items() if dim not in self.stack}

    @property
    def shape(self) -> tuple[int, int, int]:
        """The layers, rows and columns of pixels. Points are one column."""
        rows, columns = (*self.field.values(), 1, 1)[:2]
        return prod(self.stack.values()), rows, columns

    def laid_out(self, array: xr.DataArray) -> Any:
        """Return a cube's or a map's data as (layer, step, rows, columns), lazy if it is."""
        dim, (layers, rows, columns) = self.times.dim, self.shape
        steps, dims = array.sizes.get(dim, 1), [*self.stack, dim, *self.field]
        data = array.variable.set_dims(dims).transpose(*dims).data
        shape = (*self.stack.values(), steps, *self.field.values())
        return np.broadcast_to(data, shape).reshape(layers, steps, rows, columns)

    def sources(self) -> tuple[list[Array | Meaning], list[Any]]:
        """Return each plain series itself and each cube's meaning, and the cubes laid out."""
        sources: list[Array | Meaning] = []
        stored = []
        for array, meaning in zip(self.numbers, self.meanings, strict=True):
            if array.ndim == 1 and self.sizes:
                values = meaning.decode(array.values)
                warn_of_sentinel(values)
                # Its type says how exact it is.
                sources.append(values.astype(array.dtype) if array.dtype.kind == "f" else values)
            else:
                sources.append(meaning)
                stored.append(self.laid_out(array))
        return sources, stored

    def as_input(self) -> Input:
        """Return the widest array as a stack of maps, for zones and weights to be laid on."""
        if self.space is None:
            raise ValueError(
                "zones= and cell_weights= along time need a cube whose pixels have a place, and "
                f"this has only {quoted(self.widest.dims)}. Give it coordinates x and y."
            )
        return understand(self.widest, self.space.dims)


def _holds_dates(series: xr.DataArray) -> bool:
    return series.dtype == object and any(hasattr(one, "year") for one in series.values[:1])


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
