"""The outlines that a result keeps of its zones: short text, good enough to draw."""

from math import ceil
from typing import Any

import numpy as np
import shapely
from affine import Affine

from xsurrogate._spatial.polygons import valid_polygons
from xsurrogate._spatial.regions import Region
from xsurrogate._spatial.space import Grid

_MOST_VERTICES = 1000
#: Detail finer than this share of a zone's extent is dropped.
_DETAIL = 1e-3
_MOST_TRACED_CELLS = 200


def outline(polygons: list[Any], extent: Any) -> str:
    """Return the part of some polygons within an extent, simplified, as WKT."""
    parts = np.array(valid_polygons([polygon & extent for polygon in polygons]), object)
    if not len(parts):
        return "MULTIPOLYGON EMPTY"
    tolerance = _DETAIL * np.ptp(shapely.total_bounds(parts).reshape(2, 2), axis=0).max()
    decimals = max(ceil(-np.log10(tolerance)) + 2, 0)
    largest = parts[shapely.area(parts).argmax()]
    while True:
        kept = valid_polygons(shapely.simplify(parts, tolerance, preserve_topology=False))
        simple = shapely.MultiPolygon(kept or [largest.oriented_envelope])
        if shapely.get_num_coordinates(simple) <= _MOST_VERTICES:
            return str(shapely.to_wkt(simple, decimals))
        tolerance *= 2


def traced(region: Region, grid: Grid) -> str:
    """Return the outline of a region's cells."""
    from rasterio.features import shapes

    stride = ceil(max(region.shape) / _MOST_TRACED_CELLS)
    inside = region.inside()
    for axis in (0, 1):
        inside = np.logical_or.reduceat(inside, np.arange(0, inside.shape[axis], stride), axis)
    corner = Affine.translation(region.frame[1].start, region.frame[0].start)
    found = shapes(inside.astype(np.uint8), inside, transform=corner * Affine.scale(stride))
    cells = shapely.MultiPolygon([shapely.geometry.shape(shape) for shape, _ in found])
    # What runs past the last column is drawn where it lies on the map.
    wraps = region.frame[1].stop > region.width
    copies = [cells, shapely.affinity.translate(cells, -region.width)] if wraps else [cells]
    *placed, extent = (
        shapely.affinity.affine_transform(one, grid.transform.to_shapely())
        for one in (*copies, shapely.box(0, 0, *grid.shape[::-1]))
    )
    return outline(valid_polygons(placed), extent)
