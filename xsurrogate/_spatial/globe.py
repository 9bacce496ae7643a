"""What the Earth's roundness does to a grid: cells of unequal area, and edges that meet."""

from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._spatial.space import Grid, Space

if TYPE_CHECKING:
    from rasterio.crs import CRS

#: A projection's stretch is measured over this many of its units.
_STEP = 10.0


def has_areas(space: Space) -> bool:
    """Say whether it is a raster whose place on the globe is known."""
    if not isinstance(space, Grid) or not space.placed or space.unread:
        return False
    return space.geographic or bool(space.crs and space.crs.is_projected)


def cell_areas(rows: Array, columns: Array, grid: Grid) -> Array:
    """Return numbers in proportion to the ground areas of cells, and 0 for those off the globe."""
    (a, b, c, d, e, f), down, across = grid.transform[:6], rows + 0.5, columns + 0.5
    x, y = a * across + b * down + c, d * across + e * down + f
    if grid.geographic:
        return np.cos(np.radians(np.clip(y, -90, 90)))
    with np.errstate(invalid="ignore"):
        here, east, north = _in_space(
            np.array([x, x + _STEP, x]), np.array([y, y, y + _STEP]), grid
        )
        areas = np.linalg.norm(np.cross(east - here, north - here), axis=-1)
    return np.nan_to_num(areas, posinf=0) / _STEP**2


def ellipsoid_areas(rows: Array, columns: Array, grid: Grid) -> Array:
    """Return the square metres of ground in a square unit of the map, at some cells."""
    if not grid.geographic:
        return cell_areas(rows, columns, grid)
    from pyproj import CRS

    ellipsoid: Any = CRS(grid.crs or 4326).get_geod()
    d, e, f = grid.transform[3:6]
    middles = d * (columns + 0.5) + e * (rows + 0.5) + f
    # Gauss's two points integrate the tallest of cells well enough.
    reach = abs(e) / 2
    south, north = (np.clip(middles + side * reach, -90, 90) for side in (-1, 1))
    points = ((south + north) / 2 + side * (north - south) / 12**0.5 for side in (-1, 1))
    density = sum(
        np.cos(lat) / (1 - ellipsoid.es * np.sin(lat) ** 2) ** 2 for lat in map(np.radians, points)
    )
    within = (north - south) / (2 * reach) if reach else 1
    return np.asarray(np.radians(ellipsoid.b) ** 2 * density / 2 * within)


def stretch(grid: Grid) -> float:
    """Return a projection's ratio of area to that on the ground, where it is farthest from 1."""
    assert grid.crs is not None
    rows, columns = np.meshgrid(*(np.linspace(0, size - 1, 5) for size in grid.shape))
    ground = cell_areas(rows, columns, grid)
    ratios = grid.crs.linear_units_factor[1] ** 2 / ground[ground > 0]
    return float(max(ratios, key=lambda ratio: abs(np.log(ratio)), default=1))


def _in_space(x: Array, y: Array, grid: Grid) -> Array:
    """Return the (..., 3) positions of projected points on their ellipsoid."""
    projection, ellipsoid = _projection(grid.crs)
    lon, lat = np.radians(projection(x, y, inverse=True))
    radius = ellipsoid.a / np.sqrt(1 - ellipsoid.es * np.sin(lat) ** 2)
    ring, height = radius * np.cos(lat), radius * (1 - ellipsoid.es) * np.sin(lat)
    return np.stack([ring * np.cos(lon), ring * np.sin(lon), height], axis=-1)


@lru_cache(8)
def _projection(crs: Any) -> tuple[Any, Any]:
    """Return a projection and its ellipsoid, which are slow to make for each map of a stack."""
    from pyproj import Proj

    projection = Proj(crs)
    return projection, projection.crs.get_geod()


def circles_globe(space: Space) -> bool:
    """Say whether a raster's last column lies beside its first."""
    if not (isinstance(space, Grid) and space.geographic) or space.transform.b or space.transform.d:
        return False
    return abs(360 / abs(space.transform.a) - space.shape[1]) < 0.25


def seam(grid: Grid, valid: Array) -> int:
    """Return the column at which to open a grid that circles the globe, wherever it now begins.

    That follows the widest run of empty columns, or 180° if there is none.
    """
    width = grid.shape[1]
    # The quarter keeps both cell edges and cell centres on 180° clear of a tie.
    antimeridian = int(np.floor((180 - grid.transform.c) / grid.transform.a + 0.25)) % width
    filled = np.flatnonzero(np.roll(valid.any(axis=0), -antimeridian))
    if not len(filled):
        return 0
    gaps = np.diff(filled, prepend=filled[-1] - width)
    return (antimeridian + int(filled[gaps.argmax()])) % width


def export_crs(space: Space) -> "CRS | None":
    """Return a map's CRS. Longitudes and latitudes that name none are taken to be WGS 84."""
    if not lacks_only_a_datum(space):
        return getattr(space, "crs", None)
    from rasterio.crs import CRS

    return CRS.from_epsg(4326)


def lacks_only_a_datum(space: Space) -> bool:
    """Say whether a raster lies along longitudes and latitudes that name no CRS."""
    # Curved coordinates say that the axes are not the Earth's own, as on a rotated pole.
    return isinstance(space, Grid) and space.geographic and space.crs is None and not space.curved
