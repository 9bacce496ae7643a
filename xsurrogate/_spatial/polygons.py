"""Laying polygons on the cells of a map. A cell belongs to a polygon that holds its centre."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil, floor
from typing import Any

import numpy as np
import shapely
from affine import Affine
from pyproj import CRS, Transformer
from shapely.affinity import translate

from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import SurrogateWarning
from xsurrogate._core.margins import Box, box_cells, whole_box
from xsurrogate._spatial.borders import centres_within, epsilon, off_borders
from xsurrogate._spatial.regions import Cells, Patch
from xsurrogate._spatial.space import Grid, Sites, Space

#: Edges are cut this short before they are reprojected, which bends them.
_EDGE_DEGREES, _EDGE_METRES = 0.1, 10_000
_FOOTPRINT_SAMPLES = 65
#: Among points, the border epsilon assumes cells of this share of the largest coordinate.
_POINT_CELL = 1e-5


@dataclass(frozen=True)
class _Polygon:
    """A patch that is rasterised only when its cells are wanted."""

    box: Box
    polygon: Any
    transform: Affine
    geographic: bool

    def inside(self) -> Array:
        xy, ring = shapely.get_coordinates(shapely.get_rings(self.polygon), return_index=True)
        # Shifting the polygon by minus epsilon is the same as shifting every centre by epsilon.
        x, y = 2 * xy.T - off_borders(xy[:, 0], xy[:, 1], epsilon(self.transform), self.geographic)
        vertices = np.column_stack(~self.transform * (x, y)) - 0.5
        edges = np.stack([vertices[:-1], vertices[1:]], axis=1)
        return centres_within(edges[ring[:-1] == ring[1:]], self.box)

    def within(self, box: Box) -> "_Polygon":
        return replace(self, box=box)


class Overlay:
    """Brings geometries from their own CRS onto a raster or points."""

    def __init__(self, crs: Any, space: Space) -> None:
        if isinstance(space, Grid) and space.unread:
            raise space.unread.refusal("The map", "polygons cannot be laid on it")
        if not isinstance(space, Grid | Sites) or (
            isinstance(space, Grid) and space.curved and not space.placed
        ):
            raise ValueError(
                "Polygons need a regular raster or points. For this map, give zones= an array "
                "of labels, one a cell."
            )
        self.space = space
        self.geographic = space.geographic if isinstance(space, Grid) else space.points.geographic
        target = space.crs or ("EPSG:4326" if self.geographic else None)
        if crs is None and space.crs is not None:
            raise ValueError(
                "The zones have no CRS, and the maps have one. Say what theirs is, as in "
                "zones.set_crs('EPSG:4326')."
            )
        if crs is not None and target is None:
            raise ValueError(
                "The zones have a CRS, and the maps have none. Say what theirs is, as in "
                "da.rio.write_crs('EPSG:4326')."
            )
        self.source: Any = crs and CRS(crs)
        self.target: Any = target and CRS(target)

    def polygons(self, geometry: Any) -> list[Any]:
        """Return the valid polygons of a geometry that reach the map, in its coordinates."""
        if self.source.is_geographic if self.source else self.geographic:
            geometry = [part for one in _polygons(geometry) for part in _across_180(one)]
        parts = valid_polygons(geometry)
        if self.source and not self.source.equals(self.target, ignore_axis_order=True):
            parts = [moved for part in parts for moved in self._reprojected(part)]
        if self.geographic:
            parts = [copy for part in parts for copy in _turns(part, self.extent)]
        return [part for part in parts if part.intersects(self.extent)]

    def patches(self, polygons: list[Any]) -> list[Patch]:
        """Return the cells of polygons that are in the map's coordinates."""
        if isinstance(self.space, Sites):
            inside = np.zeros(self.space.shape, bool)
            xy = self.space.points.xy
            step = epsilon(Affine.scale(_POINT_CELL * np.abs(xy).max()))
            x, y = off_borders(xy[:, 0], xy[:, 1], step, self.geographic)
            for polygon in polygons:
                inside |= shapely.intersects_xy(polygon, x, y)
            return [Cells.of(whole_box(inside.shape), inside)] if inside.any() else []
        grid, transform = self.space, self.space.exact_transform
        found = (_Polygon(_box(one, grid), one, transform, self.geographic) for one in polygons)
        return [patch for patch in found if box_cells(patch.box)]

    @cached_property
    def extent(self) -> Any:
        """A rectangle round the map."""
        if isinstance(self.space, Sites):
            xy = self.space.points.xy
            margin = 0.05 * np.ptp(xy, axis=0).max()
            return shapely.box(*(xy.min(axis=0) - margin), *(xy.max(axis=0) + margin))
        rows, columns = self.space.shape
        corners = [(0, 0), (columns, 0), (columns, rows), (0, rows)]
        return shapely.Polygon([self.space.transform * corner for corner in corners])

    def _reprojected(self, polygon: Any) -> list[Any]:
        """Go by way of longitude and latitude, where what a projection cannot show is cut off."""
        parts = [polygon]
        if not self.source.equals(self._globe, ignore_axis_order=True):
            metres = self.source.axis_info[0].unit_conversion_factor
            edge = _EDGE_DEGREES if self.source.is_geographic else _EDGE_METRES / metres
            parts = _moved(polygon, self._to_globe, edge, onto_globe=True)
        if self.geographic:
            return parts
        near = [copy & self._footprint for part in parts for copy in _turns(part, self._footprint)]
        return [
            moved
            for part in valid_polygons(near)
            for moved in _moved(part, self._from_globe, _EDGE_DEGREES, onto_globe=False)
        ]

    @cached_property
    def _globe(self) -> CRS:
        if self.target.geodetic_crs is None or self.source.geodetic_crs is None:
            raise ValueError(
                f"The zones cannot be reprojected from {self.source.name} to {self.target.name}. "
                "Give them in the CRS of the maps."
            )
        return self.target if self.geographic else self.target.geodetic_crs

    @cached_property
    def _to_globe(self) -> Transformer:
        return Transformer.from_crs(self.source, self._globe, always_xy=True)

    @cached_property
    def _from_globe(self) -> Transformer:
        return Transformer.from_crs(self._globe, self.target, always_xy=True)

    @cached_property
    def _footprint(self) -> Any:
        """A box of longitude and latitude round a projected map, which ends at any seam."""
        projected = self.target.source_crs if self.target.is_bound else self.target
        parameters = getattr(projected.coordinate_operation, "params", [])
        middle = next((p.value for p in parameters if p.name.startswith("Longitude of")), 0.0)
        corners = np.reshape(self.extent.bounds, (2, 2))
        x, y = np.meshgrid(*np.linspace(corners[0], corners[1], _FOOTPRINT_SAMPLES).T)
        places = np.array(self._from_globe.transform(x, y, direction="INVERSE"))
        places[~np.isfinite(places)] = np.nan
        places[0] = (places[0] - middle + 180) % 360 - 180
        steps = np.abs([np.diff(places, axis=axis).reshape(2, -1) for axis in (1, 2)])
        margin = 2 * np.fmax.reduce(steps, axis=(0, 2))
        # With no sample on the globe, these are the whole of it.
        west, south = np.fmax(np.fmin.reduce(places, axis=(1, 2)) - margin, (-180, -90))
        east, north = np.fmin(np.fmax.reduce(places, axis=(1, 2)) + margin, (180, 90))
        return shapely.box(middle + west, south, middle + east, north)


def valid_polygons(geometry: Any) -> list[Any]:
    """Return the polygons in any geometries, each mended alone so that overlaps leave no hole."""
    return _polygons(shapely.make_valid(_polygons(shapely.force_2d(geometry))))


def _polygons(geometry: Any) -> list[Any]:
    found = []
    for part in shapely.get_parts(np.array(geometry, object)):
        if hasattr(part, "geoms"):
            found += _polygons(part)
        elif part.geom_type == "Polygon" and not part.is_empty:
            found.append(part)
    return found


def _turns(polygon: Any, extent: Any) -> Iterator[Any]:
    """Yield a polygon at each whole turn of longitude that brings it over an extent."""
    (left, _, right, _), (west, _, east, _) = polygon.bounds, extent.bounds
    if right - left > 2 * 360:
        raise ValueError(
            f"The zones are said to be in degrees, but span {left:g} to {right:g}. Correct their "
            "CRS with zones.set_crs(..., allow_override=True)."
        )
    for turn in range(floor((west - right) / 360) + 1, ceil((east - left) / 360)):
        yield translate(polygon, 360 * turn) if turn else polygon


def _moved(polygon: Any, transformer: Transformer, edge: float, onto_globe: bool) -> list[Any]:
    """Return a polygon in another CRS, less any vertices that have no place in it."""
    rings = map(shapely.get_coordinates, shapely.get_rings(shapely.segmentize(polygon, edge)))
    moved = [np.column_stack(transformer.transform(*xy.T)) for xy in rings]
    return _enclosed([xy[np.isfinite(xy).all(axis=1)] for xy in moved], onto_globe)


def _across_180(polygon: Any) -> list[Any]:
    """Return a polygon in degrees, joined up the short way round if it can mean nothing else."""
    rings = [shapely.get_coordinates(ring) for ring in shapely.get_rings(polygon)]
    longitudes = rings[0][:, 0]
    jumps = np.abs(np.diff(longitudes)) > 180
    if not jumps.any() or np.abs(longitudes).max() > 360:
        return [polygon]
    if not polygon.exterior.is_simple and shapely.LinearRing(_unwrapped(rings[0])).is_simple:
        return _enclosed(rings, onto_globe=True)
    ends = np.column_stack([longitudes[:-1], longitudes[1:]])[jumps]
    # A long edge that ends on the rim of a world map is drawn as it is meant.
    if len(doubtful := ends[(ends % 180 != 0).all(axis=1)]):
        west, east = sorted(doubtful[0])
        warnings.warn(
            f"A zone has an edge from longitude {west:g} to {east:g}, which is taken as drawn: "
            f"the long way round. If it should cross the 180° or the prime meridian, write {west:g}"
            f" as {west + 360:g}, or cut the zone in two there. If not, add a vertex midway.",
            SurrogateWarning,
            stacklevel=2,
        )
    return [polygon]


def _enclosed(outlines: list[Array], onto_globe: bool) -> list[Any]:
    """Return what lies within the first ring and outside the others."""
    rings = []
    for xy in outlines:
        area = shapely.Polygon(_unwrapped(xy) if onto_globe else xy) if len(xy) > 3 else None
        rings.append(shapely.union_all(valid_polygons(area)))
    shell, *holes = rings
    if shell.is_empty:
        return []
    if onto_globe:
        holes = [copy for hole in holes if not hole.is_empty for copy in _turns(hole, shell)]
    return valid_polygons(shell - shapely.union_all(holes))


def _unwrapped(ring: Array) -> Array:
    """Return a ring with no jump at 180°. One that goes round a pole is closed along it."""
    ring = np.column_stack([np.unwrap(ring[:, 0], period=360), ring[:, 1]])
    if abs(ring[-1, 0] - ring[0, 0]) < 180:
        return ring
    pole = np.copysign(90, ring[:, 1].mean())
    return np.vstack([ring, (ring[-1, 0], pole), (ring[0, 0], pole)])


def _box(polygon: Any, grid: Grid) -> Box:
    """Return the cells that a polygon may hold."""
    columns, rows = ~grid.transform * tuple(shapely.get_coordinates(polygon.exterior).T)
    return tuple(
        slice(*np.clip([floor(along.min()), ceil(along.max())], 0, size).tolist())
        for along, size in zip((rows, columns), grid.shape, strict=True)
    )
