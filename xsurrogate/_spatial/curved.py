"""Grids that two-dimensional longitudes and latitudes place."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xsurrogate._core.arrays import Array

_LATITUDES = ("lat", "latitude", "nav_lat", "xlat", "yc", "degrees_north")
_LONGITUDES = ("lon", "longitude", "nav_lon", "xlong", "xc", "degrees_east")
#: Grids are compared on at most this many rows and columns.
_LINES = 65


@dataclass(frozen=True, eq=False)
class Curved:
    """The position of every cell, as coordinates with dimensions (y, x)."""

    x: xr.DataArray
    y: xr.DataArray

    @classmethod
    def of(cls, da: xr.DataArray, dims: tuple[Hashable, ...]) -> "Curved | None":
        """Return an array's two-dimensional positions, if it has any."""
        planes = [c for c in da.coords.values() if set(c.dims) == set(dims)]
        x, y = ([c for c in planes if _marks(c) & {*names}] for names in (_LONGITUDES, _LATITUDES))
        return cls(x[0].transpose(*dims), y[0].transpose(*dims)) if x and y else None

    def at(self, rows: Array, columns: Array) -> Array:
        """Return (x, y) where these rows and columns cross, on a last axis."""
        planes = [c.variable[rows, columns].values for c in (self.x, self.y)]
        return np.stack(planes, axis=-1).astype(float)

    def between(self, rows: Array, columns: Array) -> dict[Hashable, xr.Variable]:
        """Return the coordinates at fractional rows and columns, also past the edges."""
        (tops, down), (lefts, across) = map(_neighbours, (rows, columns), self.x.shape)
        corners = np.array([[self.at(row, column) for column in lefts] for row in tops])
        degrees = _are_degrees(corners)
        corners = _on_sphere(corners) if degrees else corners
        point = np.einsum("ir,jc,ijrck->krc", down, across, corners)
        x, y = point[:2]
        if degrees:
            x, y = np.degrees([np.arctan2(y, x), np.arctan2(point[2], np.hypot(x, y))])
            x = x % 360 if self.x.max() > 180 else x
        return {c.name: xr.Variable(c.dims, v, c.attrs) for c, v in ((self.x, x), (self.y, y))}


def sample_lines(shape: Sequence[int]) -> list[Array]:
    """Return rows and columns spread over a grid, from edge to edge."""
    return [np.linspace(0, size - 1, min(size, _LINES)).round().astype(int) for size in shape]


def same_places(mine: Array, theirs: Array, share: float) -> bool:
    """Say whether positions agree to within a share of the way between neighbouring ones."""
    rounding = float(np.spacing(np.float32(np.nanmax(np.abs(mine)))))
    if _are_degrees(mine):
        mine, theirs, rounding = _on_sphere(mine), _on_sphere(theirs), np.radians(rounding)
    gaps = [np.linalg.norm(np.diff(mine, axis=axis), axis=-1).ravel() for axis in (0, 1)]
    tolerance = share * np.nanmedian(np.concatenate(gaps)) + rounding
    return np.allclose(mine, theirs, rtol=0, atol=tolerance, equal_nan=True)


def _marks(coordinate: xr.DataArray) -> set[str]:
    marks = (coordinate.name, *map(coordinate.attrs.get, ("standard_name", "units")))
    return {str(mark).lower() for mark in marks}


def _neighbours(positions: Array, size: int) -> tuple[Array, Array]:
    """Return the two cells nearest to each position, and their weights."""
    low = np.clip(np.floor(positions), 0, max(size - 2, 0)).astype(int)
    share = positions - low
    return np.array([low, np.minimum(low + 1, size - 1)]), np.array([1 - share, share])


def _are_degrees(xy: Array) -> bool:
    return not (np.abs(xy) > (360, 90)).any()


def _on_sphere(xy: Array) -> Array:
    lon, lat = np.moveaxis(np.radians(xy), -1, 0)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)
