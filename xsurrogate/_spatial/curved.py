"""Grids that two-dimensional longitudes and latitudes place."""

import hashlib
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xsurrogate._core.arrays import Array
from xsurrogate._spatial.unread import UnreadPlace, UnreadPlaceError, stale_place

_POSITIONS = {
    "Y": {"lat", "latitude", "lats", "nav_lat", "xlat", "xlat_m", "degrees_north", "degree_north"},
    "X": {"lon", "longitude", "lons", "nav_lon", "xlong", "xlong_m", "degrees_east", "degree_east"},
}
_IN_A_PLANE = {
    "Y": {"y", "yc", "projection_y_coordinate"},
    "X": {"x", "xc", "projection_x_coordinate"},
}
#: Grids are compared on at most this many rows and columns.
_LINES = 65


@dataclass(frozen=True, eq=False)
class Curved:
    """The position of every cell, as coordinates with dimensions (y, x)."""

    x: xr.DataArray
    y: xr.DataArray

    @classmethod
    def of(cls, da: xr.DataArray, dims: tuple[Hashable, ...]) -> "Curved | None":
        """Return an array's positions, if coordinates other than even axes hold them."""
        sizes = {dim: da.sizes[dim] for dim in dims}
        fitting = [c for c in _coordinates(da, dims) if c.name not in dims and {*c.dims} & {*dims}]
        if (found := _pair(fitting)) is None or not {*dims} <= {*found[0].dims, *found[1].dims}:
            return None
        x, y = (
            xr.DataArray(_first_step(c, dims).set_dims(sizes).transpose(*dims), name=c.name)
            for c in found
        )
        return cls(x, y)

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


def is_position(coordinate: xr.DataArray, axis: str) -> bool:
    """Say whether a variable holds latitudes, for axis ``"Y"``, or longitudes."""
    return bool(_labels(coordinate) & _POSITIONS[axis])


def curved_dims(da: xr.DataArray) -> tuple[Hashable, Hashable] | None:
    """Return the last two dimensions of an array's two-dimensional positions, if it has any."""
    found = _pair([c for c in da.coords.values() if c.ndim > 1])
    dims = [dim for dim in found[0].dims if "time" not in str(dim).lower()] if found else []
    return (dims[-2], dims[-1]) if len(dims) > 1 else None


def _coordinates(da: xr.DataArray, dims: tuple[Hashable, ...]) -> list[xr.DataArray]:
    """Return an array's coordinates, and the positions of a swath, which satpy keeps apart."""
    area, found = da.attrs.get("area"), list(da.coords.values())
    if area is None or hasattr(area, "area_extent") or getattr(area, "lons", None) is None:
        return found
    if tuple(area.shape) != tuple(da.sizes[dim] for dim in dims):
        raise stale_place("a swath", area.shape)
    planes = {"longitude": area.lons, "latitude": area.lats}
    return found + [
        xr.DataArray(plane.data if hasattr(plane, "dims") else plane, dims=dims, name=name)
        for name, plane in planes.items()
    ]


def _pair(coordinates: Sequence[xr.DataArray]) -> tuple[xr.DataArray, xr.DataArray] | None:
    numeric = [c for c in coordinates if c.dtype.kind in "iuf"]
    for names in (_POSITIONS, _IN_A_PLANE):
        x, y = ([c for c in numeric if _labels(c) & names[axis]] for axis in "XY")
        if x and y:
            return x[0], y[0]
    return None


def _first_step(coordinate: xr.DataArray, dims: tuple[Hashable, ...]) -> xr.Variable:
    """Return positions without their further dimensions, along which they must not change."""
    first, last = (
        coordinate.variable.isel({dim: end for dim in coordinate.dims if dim not in dims})
        for end in (0, -1)
    )
    if coordinate.size > first.size and not first.equals(last):
        remedy = "Select one step at a time, or regrid all steps onto one grid."
        identity = hashlib.sha256(coordinate.values.tobytes()).hexdigest()
        raise UnreadPlaceError(
            UnreadPlace("positions that move from step to step", identity, remedy)
        )
    return first


def _labels(coordinate: xr.DataArray) -> set[str]:
    labels = (coordinate.name, *map(coordinate.attrs.get, ("standard_name", "units")))
    return {str(label).lower() for label in labels}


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
