"""Which dimensions of an array are spatial, and where its cells lie."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import xarray as xr
from affine import Affine

from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import quoted
from xsurrogate._core.geometry import EARTH_RADIUS, Geometry, Lattice, Points, parallel_scale
from xsurrogate._spatial.axes import has_degree_units, in_degrees
from xsurrogate._spatial.curved import Curved
from xsurrogate._spatial.georeference import (
    control_points,
    is_regular,
    numeric,
    read_crs,
    read_transform,
)

if TYPE_CHECKING:
    from rasterio.crs import CRS

Dims: TypeAlias = str | Sequence[Hashable] | None
Window: TypeAlias = tuple[slice, ...]

_NAMES = (("y", "x"), ("latitude", "longitude"), ("lat", "lon"))
_STANDARD_NAMES = {
    "Y": (
        "latitude",
        "grid_latitude",
        "projection_y_coordinate",
        "projection_y_angular_coordinate",
    ),
    "X": (
        "longitude",
        "grid_longitude",
        "projection_x_coordinate",
        "projection_x_angular_coordinate",
    ),
}


@dataclass(frozen=True, eq=False)
class Space:
    """The spatial dimensions of an array. Every other dimension is a stack of maps."""

    dims: tuple[Hashable, ...]
    shape: tuple[int, ...]

    @property
    def kind(self) -> str:
        """``"lattice"``, ``"transect"`` or ``"points"``."""
        return self.geometry().kind

    @property
    def units(self) -> str:
        """The units of distances, or an empty string if unknown."""
        return ""

    def geometry(self, window: Window | None = None) -> Geometry:
        """Return the ground geometry of the whole map, or of a window of it."""
        raise NotImplementedError

    def stack_dims(self, da: xr.DataArray) -> tuple[Hashable, ...]:
        """Return the dimensions of `da` that are not spatial."""
        return tuple(dim for dim in da.dims if dim not in self.dims)

    def _bounds(self, window: Window | None) -> Array:
        """Return the (start, stop) of a window along each axis, cut to the map."""
        window = window or (slice(None),) * len(self.shape)
        return np.array([w.indices(size)[:2] for w, size in zip(window, self.shape, strict=True)])


#: The space of a plain series, or of any array whose dimensions are matched by name alone.
NOWHERE = Space((), ())


@dataclass(frozen=True, eq=False)
class Grid(Space):
    """A raster, with dimensions (y, x)."""

    transform: Affine
    crs: "CRS | None"
    geographic: bool
    #: False when there are neither coordinates nor a transform, only indices.
    placed: bool = True
    #: Two-dimensional coordinates, unless a CRS and the transform say as much.
    curved: Curved | None = None
    #: Ground control points, as (row, column, x, y).
    control: tuple[tuple[float, ...], ...] = ()

    @property
    def units(self) -> str:
        return _crs_units(self.crs, self.geographic)

    def geometry(self, window: Window | None = None) -> Lattice:
        (top, bottom), (left, right) = self._bounds(window).tolist()
        affine, east, north, latitude = self.transform, 1.0, 1.0, None
        if self.geographic:
            latitude = affine.d * (left + right) / 2 + affine.e * (top + bottom) / 2 + affine.f
            north = float(np.radians(EARTH_RADIUS))
            east = north * parallel_scale(latitude)
        steps = ((affine.b * east, affine.e * north), (affine.a * east, affine.d * north))
        return Lattice((bottom - top, right - left), steps, latitude)

    def __str__(self) -> str:
        a, b, c, d, e, f = self.transform[:6]
        turned = f", rotation terms {b:.10g} and {d:.10g}" if b or d else ""
        crs = "no CRS" if self.crs is None else _crs_name(self.crs)
        return (
            f"{self.shape[0]}×{self.shape[1]} cells of {a:.10g} by {e:.10g}{turned}, "
            f"corner at ({c:.10g}, {f:.10g}), {crs}"
        )


@dataclass(frozen=True, eq=False)
class Line(Space):
    """An evenly spaced transect or time series. Times are in seconds."""

    start: float
    step: float
    is_time: bool = False

    @property
    def units(self) -> str:
        return "s" if self.is_time else ""

    def geometry(self, window: Window | None = None) -> Lattice:
        ((start, stop),) = self._bounds(window).tolist()
        return Lattice((stop - start,), ((self.step, 0.0),))

    def __str__(self) -> str:
        return f"{self.shape[0]} positions from {self.start:.10g} in steps of {self.step:.10g}"


@dataclass(frozen=True, eq=False)
class Sites(Space):
    """Scattered points, or an unevenly spaced transect."""

    points: Points
    crs: "CRS | None" = None

    @property
    def units(self) -> str:
        return _crs_units(self.crs, self.points.geographic)

    def geometry(self, window: Window | None = None) -> Points:
        return self.points

    def __str__(self) -> str:
        (left, bottom), (right, top) = self.points.xy.min(axis=0), self.points.xy.max(axis=0)
        extent = f"({left:.10g}, {bottom:.10g}) to ({right:.10g}, {top:.10g})"
        return f"{self.shape[0]} points from {extent}"


def locate(da: Any, dims: Dims = None) -> Space:
    """Work out whether an array is a raster, a transect or points, and where it lies."""
    require_dataarray(da)
    named = named_dims(dims)
    if named and (len(set(named)) != len(named) or len(named) > 2 or set(named) - set(da.dims)):
        raise ValueError(
            f"dims={dims!r} does not name one or two different dimensions of this array, which "
            f"has {quoted(da.dims)}. Give (rows, columns) for a raster, or one name for a transect."
        )
    recognised = find_axes(da, da.dims)
    if recognised and set(named) in (set(), set(recognised)):
        named = recognised
    along = [name for name, coordinate in da.coords.items() if coordinate.ndim == 1]
    xy = find_axes(da, along)
    sites = da[xy[0]].dims if xy and da[xy[0]].dims == da[xy[1]].dims else None
    named = named or sites or (da.dims if da.ndim == 1 else ())
    if not named:
        raise ValueError(
            f"Cannot tell which of the dimensions {quoted(da.dims)} are spatial. Name them y and "
            "x, or pass dims=(rows, columns) for a raster or dims='name' for a transect."
        )
    require_not_empty(da)
    if len(named) == 2:
        return _grid(da, named)
    return _sites(da, xy) if xy and named == sites else _line(da, named[0])


def named_dims(dims: Dims) -> tuple[Hashable, ...]:
    """Return the names that were given as ``dims=``."""
    return tuple(dims) if isinstance(dims, list | tuple) else () if dims is None else (dims,)


def require_not_empty(da: xr.DataArray) -> None:
    """Refuse an empty array."""
    if not da.size:
        raise ValueError(
            f"The array is empty: its sizes are {dict(da.sizes)}. Check the selection."
        )


def require_dataarray(da: Any) -> None:
    """Refuse anything but a DataArray, saying how to get one."""
    if isinstance(da, xr.Dataset):
        example = next(iter(da.data_vars), "name")
        raise ValueError(
            f"Expected a DataArray but got a Dataset. Pick one of its variables "
            f"({quoted(da.data_vars)}), as in ds[{example!r}]."
        )
    if not isinstance(da, xr.DataArray):
        raise ValueError(
            f"Expected an xarray DataArray but got {type(da).__name__}. Open a file with "
            "xs.open_raster(path), take a column of xs.read_points(table), or wrap an array: "
            "xr.DataArray(values, dims=('y', 'x'))."
        )


def find_axes(da: xr.DataArray, names: Sequence[Hashable]) -> tuple[Hashable, Hashable] | None:
    """Return those of `names` that are the y and the x axis, if both are among them."""
    lowered = {str(name).lower(): name for name in names}
    for y, x in _NAMES:
        if y in lowered and x in lowered:
            return lowered[y], lowered[x]
    found = [
        name
        for axis, standard_names in _STANDARD_NAMES.items()
        for name in names
        if name in da.coords
        and (
            str(da[name].attrs.get("axis")).upper() == axis
            or da[name].attrs.get("standard_name") in standard_names
            or has_degree_units(da[name], axis)
        )
    ]
    return (found[0], found[1]) if len(found) == 2 else None


def _grid(da: xr.DataArray, dims: tuple[Hashable, ...]) -> Grid:
    crs = read_crs(da)
    transform = read_transform(da, dims, crs)
    shape = tuple(da.sizes[dim] for dim in dims)
    geographic = transform is not None and _is_geographic(da, dims[0], crs)
    placed, transform = transform is not None, transform or Affine.identity()
    turned = transform.b or transform.d or not any(dim in da.coords for dim in dims)
    curved = None if placed and (crs is not None or turned) else Curved.of(da, dims)
    control = control_points(da)
    return Grid(dims, shape, transform, crs, geographic and not control, placed, curved, control)


def _sites(da: xr.DataArray, names: tuple[Hashable, Hashable]) -> Sites:
    crs = read_crs(da)
    xy = np.column_stack([_positions(da[name]) for name in reversed(names)])
    geographic = _is_geographic(da, names[0], crs)
    if geographic and np.abs(xy[:, 1]).max() > 90:
        raise ValueError(
            f"The points are geographic, but {names[0]!r} reaches {np.abs(xy[:, 1]).max():g}, "
            "past the poles. Check the CRS, and that x is the longitude."
        )
    grid = None
    if "grid_x" in da.coords and "grid_y" in da.coords:
        grid = np.column_stack([_positions(da["grid_x"]), _positions(da["grid_y"])])
        if (grid % 1).any():
            raise ValueError("grid_x and grid_y must be whole numbers: positions on a grid.")
    return Sites(da[names[0]].dims, (len(xy),), Points(xy, geographic, grid), crs)


def line_coordinate(da: xr.DataArray, dim: Hashable) -> xr.DataArray:
    """Return the coordinate that holds the positions along a transect; failing that, indices."""
    along = {n: c for n, c in da.coords.items() if c.dims == (dim,) and c.dtype.kind in "iufMm"}
    # Labels of points are no positions.
    if "x" in along and (dim == "point" or dim not in da.coords):
        return along["x"]
    if dim in da.coords or not along:
        return da[dim]
    if len(along) > 1:
        raise ValueError(
            f"Cannot tell which of the coordinates {quoted(along)} hold the positions. Rename "
            "them x and y for points, or one of them x for a transect."
        )
    return next(iter(along.values()))


def _line(da: xr.DataArray, dim: Hashable) -> Line | Sites:
    coordinate = line_coordinate(da, dim)
    position = _positions(coordinate)
    is_time = coordinate.dtype.kind in "MmO"
    if len(position) == 1 or is_regular(coordinate.values):
        step = (position[-1] - position[0]) / (len(position) - 1) if len(position) > 1 else 1.0
        return Line((dim,), position.shape, float(position[0]), float(step), is_time)
    return Sites((dim,), position.shape, Points(np.column_stack([position, 0 * position])))


def _positions(coordinate: xr.DataArray) -> Array:
    values = numeric(coordinate.values, coordinate.name)
    if not np.isfinite(values).all():
        raise ValueError(
            f"The coordinate {coordinate.name!r} has missing values. Drop the points that have "
            "no position."
        )
    return values


def _is_geographic(da: xr.DataArray, y: Hashable, crs: "CRS | None") -> bool:
    if crs is not None:
        return bool(crs.is_geographic)
    return y in da.coords and in_degrees(da[y], "Y") and bool(np.abs(da[y].values).max() <= 90)


def _crs_units(crs: "CRS | None", geographic: bool) -> str:
    units = "metre" if geographic else "" if crs is None else crs.linear_units
    return {"metre": "m", "meter": "m", "unknown": ""}.get(units, units)


def _crs_name(crs: "CRS") -> str:
    return ":".join(code) if (code := crs.to_authority()) else crs.to_proj4()
