"""Cutting a map into windows, and the coarse grid on which their results lie."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from affine import Affine

from xsurrogate._core.checks import check_count
from xsurrogate._spatial.georeference import raster_coords
from xsurrogate._spatial.space import Grid, Line, Space, Window

Size: TypeAlias = int | Sequence[int] | None


@dataclass(frozen=True)
class Tiling:
    """Windows laid from the first row and column until they cover the map."""

    shape: tuple[int, ...]
    window: tuple[int, ...]
    step: tuple[int, ...]

    @classmethod
    def of(cls, space: Space, window: Size, step: Size = None) -> "Tiling":
        """Check the user's sizes. Without a window, the whole map is the one window."""
        if window is None:
            if step is not None:
                raise ValueError("step= spaces windows, so it needs window= too.")
            return cls(space.shape, space.shape, space.shape)
        if not isinstance(space, Grid | Line):
            raise ValueError(
                "Windows need a raster or a regular transect, not scattered points. Drop window=."
            )
        size = _per_axis("window", window, space)
        if any(side > length for side, length in zip(size, space.shape, strict=True)):
            raise ValueError(
                f"The window, {_by(size)} cells, is larger than the map, {_by(space.shape)}. "
                "Choose a smaller window, or drop window= to test the whole map."
            )
        return cls(space.shape, size, size if step is None else _per_axis("step", step, space))

    @property
    def counts(self) -> tuple[int, ...]:
        """The number of windows along each axis."""
        return tuple(
            min(-(-(length - side) // step) + 1, -(-length // step))
            for length, side, step in zip(self.shape, self.window, self.step, strict=True)
        )

    @property
    def cells(self) -> int:
        """The number of cells in a full window."""
        return prod(self.window)

    def slices(self, index: Sequence[int]) -> Window:
        """Return the cells of one window; at an edge they run past the map."""
        return tuple(
            slice(i * step, i * step + side)
            for i, side, step in zip(index, self.window, self.step, strict=True)
        )

    def span(self, axis: int, first: int, stop: int) -> slice:
        """Return the cells along an axis that windows `first` up to `stop` need."""
        step = self.step[axis]
        end = (stop - 1) * step + max(self.window[axis], step)
        return slice(first * step, min(end, self.shape[axis]))

    def coords(self, space: Space, da: xr.DataArray) -> dict[Hashable, Any]:
        """Return the coordinates of the results: one cell a window, centred on it."""
        inset = [(side - step) / 2 for side, step in zip(self.window, self.step, strict=True)]
        if isinstance(space, Grid):
            coarse = Affine.translation(*inset[::-1]) * Affine.scale(*self.step[::-1])
            coords = raster_coords(space.dims, self.counts, space.transform * coarse, space.crs)
            if space.curved is None:
                return dict(coords)
            middles = (
                np.arange(count) * step + (side - 1) / 2
                for count, step, side in zip(self.counts, self.step, self.window, strict=True)
            )
            return coords | space.curved.between(*middles)
        assert isinstance(space, Line)
        position = da[space.dims[0]].values
        offset = space.step * (np.arange(self.counts[0]) * self.step[0] + (self.window[0] - 1) / 2)
        if position.dtype.kind == "O":
            offset = (offset * 1e6).astype("timedelta64[us]").astype(object)
        elif space.is_time:
            offset = (offset * 1e6).astype("timedelta64[us]")
        return {
            space.dims[0]: offset + (position[0] if position.dtype.kind in "MmO" else space.start)
        }


def _per_axis(name: str, size: Any, space: Space) -> tuple[int, ...]:
    sizes = tuple(size) if np.ndim(size) == 1 else (size,) * len(space.dims)
    if len(sizes) != len(space.dims):
        raise ValueError(f"{name} takes one number, or one for each of {space.dims}, not {size!r}.")
    for side in sizes:
        check_count(name, side)
    return tuple(map(int, sizes))


def _by(shape: tuple[int, ...]) -> str:
    return "×".join(map(str, shape))
