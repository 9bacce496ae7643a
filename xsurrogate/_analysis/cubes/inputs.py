"""Aligned cubes and series, sorted by time and laid out in strips."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import quoted
from xsurrogate._spatial.inputs import Input
from xsurrogate._spatial.labels import storable, with_place
from xsurrogate._spatial.sentinels import warn_from_task
from xsurrogate._spatial.space import NOWHERE
from xsurrogate._spatial.stacks import Maps, Resampling, align
from xsurrogate._spatial.stored import describe
from xsurrogate._spatial.times import Times, time_axis
from xsurrogate._spatial.values import Decoder


@dataclass(frozen=True, eq=False)
class Cubes:
    """Inputs along one time axis, each in its own shape, and the pixels that they broadcast to."""

    #: As they were aligned, the cube that gave the pixels first.
    maps: Maps
    times: Times
    #: In the order in which they were given, with the earliest step first.
    inputs: list[Input]
    #: The dimensions other than time, those of a map last.
    sizes: dict[Hashable, int]
    coords: dict[Hashable, Any]
    #: How many of those dimensions make up one field.
    field_dims: int

    @classmethod
    def of(
        cls,
        inputs: Sequence[Input],
        dim: Hashable,
        resampling: Resampling,
        onto: str | None = None,
        main: int = 0,
    ) -> "Cubes":
        """Align inputs on the pixels of the widest; among equals, of that at index `main`."""
        for one in inputs:
            _check_series(one, dim)
        widest = max([main, *range(len(inputs))], key=lambda i: inputs[i].array.ndim)
        order = [widest, *(i for i in range(len(inputs)) if i != widest)]
        maps = align([inputs[i] for i in order], resampling, onto, along=dim)
        times, cube = Times.of(maps.times[dim], dim), maps.inputs[0].array
        aligned = [maps.inputs[i] for i in np.argsort(order)]
        aligned = [replace(one, numbers=times.sorted(one.numbers)) for one in aligned]

        sizes = {k: v for one in maps.inputs for k, v in one.numbers.sizes.items() if k != dim}
        last = maps.space.dims or tuple(sizes)[-2:]
        sizes = {k: sizes[k] for k in (*(k for k in sizes if k not in last), *last)}
        coords = {
            name: coordinate
            for da in (*(one.numbers for one in aligned), cube)
            for name, coordinate in da.coords.items()
            if {*coordinate.dims} <= {*sizes} and name != dim
        }
        coords = with_place(storable(coords), cube, maps.space)
        return cls(maps, times, aligned, sizes, coords, len(last))

    @property
    def is_lazy(self) -> bool:
        """Whether any cube is."""
        return any(one.numbers.chunks is not None and one.numbers.ndim > 1 for one in self.inputs)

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

    def sources(self) -> tuple[list[Array | Decoder], list[Any]]:
        """Return each plain series itself and each cube's decoder, and the cubes laid out."""
        sources: list[Array | Decoder] = []
        stored = []
        for array, decoder in ((one.numbers, one.decoder) for one in self.inputs):
            if array.ndim == 1 and self.sizes:
                values = decoder.decode(array.values)
                if message := decoder.sentinel_warning(values):
                    warn_from_task(message)
                # Keep the dtype, which sets the tolerance for a constant series.
                keeps_type = array.dtype.kind == "f" and not decoder.is_packed
                sources.append(values.astype(array.dtype) if keeps_type else values)
            else:
                sources.append(decoder)
                stored.append(self.laid_out(array))
        return sources, stored

    def require_places(self) -> None:
        """Refuse cubes on which no zones or weights can be laid."""
        if self.maps.space is NOWHERE:
            raise ValueError(
                "zones= and cell_weights= along time need a cube whose pixels have a place, and "
                f"this has only {quoted(self.maps.inputs[0].array.dims)}. Give it coordinates x "
                "and y."
            )


def _check_series(one: Input, dim: Hashable) -> None:
    da = one.array
    if time_axis(da, dim) is None:
        raise ValueError(
            f"Every array must run along {dim!r}, but one has no dimension {dim!r}, only "
            f"{quoted(da.dims)}. Name the one that runs along time."
        )
    if one.decoder.nominal and da.dtype.kind != "b":
        raise ValueError(
            f"{describe(da)} holds classes, which neither rise nor fall. Test the presence of "
            "one, as in da == 4."
        )
