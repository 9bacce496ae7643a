from itertools import pairwise, product

import geopandas as gpd
import numpy as np
import pytest
import shapely
import xarray as xr

import xsurrogate as xs
from xsurrogate._io.zones import Zoning
from xsurrogate._spatial.inputs import parse
from xsurrogate._spatial.stacks import align


def numbered(lat, lon):
    values = np.arange(len(lat) * len(lon), dtype=float).reshape(len(lat), -1)
    return xr.DataArray(values, {"lat": lat, "lon": lon})


def orders(da):
    for rows, columns in product((1, -1), repeat=2):
        yield from (da[::rows, ::columns], da[::rows, ::columns].T)


def members(shapes, da):
    one = parse(da)
    found = []
    for region in Zoning.of(gpd.GeoSeries(shapes, crs=4326), one).regions:
        cells = (one.numbers.values[patch.box][patch.inside()] for patch in region.patches)
        found.append(sorted(value for part in cells for value in part))
    return found


@pytest.mark.parametrize("step", [1, 0.1, 1 / 3])
def test_triangles_through_centres_tile_a_map_in_any_order_of_axes(step):
    da = numbered(40 + step * np.arange(17), 7 + step * np.arange(21))
    corners = [(-1, -1), (21, -1), (21, 17), (-1, 17)]
    cells = np.vstack([corners, np.random.default_rng(0).integers(0, 17, (25, 2))])
    shapes = shapely.delaunay_triangles(shapely.multipoints(cells * step + (7, 40))).geoms
    first, *others = (members(list(shapes), one) for one in orders(da))
    assert sorted(cell for zone in first for cell in zone) == list(range(da.size))
    assert all(other == first for other in others)
    sites = da.stack(point=["lat", "lon"]).reset_index("point")
    assert members(list(shapes), sites) == first


def test_boxes_tile_the_globe_with_its_poles():
    da = numbered(np.arange(90.0, -91, -10), np.arange(0.0, 360, 10))
    sides = product(pairwise(range(-180, 181, 90)), pairwise((-90, 0, 90)))
    found = members([shapely.box(w, s, e, n) for (w, e), (s, n) in sides], da)
    assert sorted(cell for zone in found for cell in zone) == list(range(da.size))


def test_a_zone_has_the_same_cells_in_any_box():
    da = numbered(np.arange(30.0), np.arange(30.0))
    ring = shapely.Point(15, 15).buffer(12.3) - shapely.Point(14, 15).buffer(4.4)
    (region,) = Zoning.of(gpd.GeoSeries([ring], crs=4326), parse(da)).regions
    expected = shapely.contains_xy(ring, *np.meshgrid(da.lon, da.lat))[region.frame]
    for box in [np.s_[0:25, 0:25], np.s_[3:11, 9:20], np.s_[12:13, 14:25]]:
        np.testing.assert_array_equal(region.part(box).inside(), expected[box])


def test_points_on_edges_go_east_and_south_in_any_order_of_axes():
    da = numbered(49.95 - 0.1 * np.arange(20), 10.05 + 0.1 * np.arange(20))
    rows, columns = np.random.default_rng(0).integers(0, 20, (2, 50))
    coords = {"lat": ("point", 50 - rows / 10), "lon": ("point", 10 + columns / 10)}
    points = parse(xr.DataArray(np.arange(50.0), coords, "point"))
    for one in orders(da):
        sampled, _ = align([parse(one), points]).inputs
        np.testing.assert_array_equal(sampled.numbers, da.values[rows, columns])


def test_a_jump_at_180_is_joined_up_or_named():
    da = numbered(np.arange(-29.0, 30, 2), np.arange(-179.0, 180, 2))
    drawn = np.array([(160, -20), (175, -20), (200, -20), (200, 20), (175, 20), (160, 20)])
    jumping = shapely.Polygon((drawn + 180) % 360 - 180)
    assert len(members([jumping], da)[0]) == 400
    with pytest.warns(xs.SurrogateWarning, match="write -160 as 200"):
        members([shapely.box(160, -20, -160, 20)], da)
