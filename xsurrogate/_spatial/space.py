"""Which dimensions of an array are spatial, and where its cells lie."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import xarray as xr
from affine import Affine

from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import quoted
from xsurrogate._core.geometry import EARTH_RADIUS, Geometry, Lattice, Points, parallel_scale
from xsurrogate._spatial.axes import (
    auxiliary_axes,
    find_axes,
    in_degrees,
    spatial_dims,
    unit_length,
)
from xsurrogate._spatial.crs import read_crs
from xsurrogate._spatial.curved import Curved
from xsurrogate._spatial.georeference import (
    is_regular,
    numeric,
    read_centres,
    read_transform,
    unrounded_axis,
)
from xsurrogate._spatial.left_behind import with_file_place
from xsurrogate._spatial.mappings import marked_place
from xsurrogate._spatial.unread import UnreadPlace, UnreadPlaceError

if TYPE_CHECKING:
    from rasterio.crs import CRS

Dims: TypeAlias = str | Sequence[Hashable] | None
Window: TypeAlias = tuple[slice, ...]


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
    #: Any georeferencing that was not understood. There is then no CRS.
    unread: UnreadPlace | None = None
    #: The cell centres along each dimension that has a coordinate, in the type that stored them.
    centres: Mapping[Hashable, Array] = field(default_factory=dict)
    #: The metres in the unit that those coordinates name, if any.
    unit_length: float | None = None

    @property
    def has_place(self) -> bool:
        """Whether there is any sign of where the cells lie."""
        return self.placed or self.curved is not None or self.unread is not None

    @property
    def is_rotated(self) -> bool:
        """Whether its rows and columns run askew to x and y."""
        return bool(self.transform.b or self.transform.d)

    @property
    def exact_transform(self) -> Affine:
        """The transform, less the rounding of float32 degrees, for what lies on a border."""
        if not self.geographic or self.is_rotated or len(self.centres) < 2:
            return self.transform
        (top, height), (left, width) = (
            unrounded_axis(edge, step, self.centres[dim])
            for dim, edge, step in zip(
                self.dims,
                (self.transform.f, self.transform.c),
                (self.transform.e, self.transform.a),
                strict=True,
            )
        )
        return Affine(width, 0, left, 0, height, top)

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
    recognised = spatial_dims(da) or (spatial_dims(with_file_place(da)) if da.ndim > 1 else None)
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
    if isinstance(da, xr.Dataset | xr.DataTree):
        names = quoted([*da.data_vars][:12]) + ", …" * (len(da.data_vars) > 12)
        example = next(iter(da.data_vars), "name")
        raise ValueError(
            f"Expected a DataArray but got a {type(da).__name__}. Pick one of its variables "
            f"({names}), as in ds[{example!r}]."
        )
    if not isinstance(da, xr.DataArray):
        raise ValueError(
            f"Expected an xarray DataArray but got {type(da).__name__}. Open a file with "
            "xs.open_raster(path), take a column of xs.read_points(table), or wrap an array: "
            "xr.DataArray(values, dims=('y', 'x'))."
        )


def _grid(da: xr.DataArray, dims: tuple[Hashable, ...]) -> Grid:
    da, shape = _on_even_axes(with_file_place(da), dims), tuple(da.sizes[dim] for dim in dims)
    crs, transform, curved, unread = None, None, None, marked_place(da)
    try:
        crs = None if unread else read_crs(da)
    except UnreadPlaceError as error:
        unread = error.place
    centres = read_centres(da, dims, crs)
    try:
        transform = read_transform(da, dims, centres)
        is_turned = transform is not None and (transform.b or transform.d or not centres)
        if transform is None or not (crs is not None or is_turned):
            curved = Curved.of(da, dims)
    except UnreadPlaceError as error:
        unread = error.place
    if unread or (curved and transform is None):
        crs = None
    geographic = transform is not None and not unread and _is_geographic(da, dims[0], crs)
    unit = unit_length(da[dims[1]])
    placed, transform = transform is not None, transform or Affine.identity()
    return Grid(dims, shape, transform, crs, geographic, placed, curved, unread, centres, unit)


def _on_even_axes(da: xr.DataArray, dims: tuple[Hashable, ...]) -> xr.DataArray:
    """Make coordinates such as ``lat(row)`` the axes, if they are evenly spaced."""
    axes = auxiliary_axes(da)
    if axes is None or not all(
        c.size > 1 and c.dims[0] in dims and is_regular(c.values) for c in axes
    ):
        return da
    named = {
        c.dims[0]: xr.Variable(c.dims, c.values, {"standard_name": str(c.name).lower()} | c.attrs)
        for c in axes
    }
    return da.drop_vars([c.name for c in axes]).assign_coords(named)


def _sites(da: xr.DataArray, names: tuple[Hashable, Hashable]) -> Sites:
    crs = read_crs(with_file_place(da))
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
