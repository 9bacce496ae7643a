"""Each zone gives what its clipped map would."""

import dask.array
import geopandas as gpd
import numpy as np
import pytest
import rioxarray  # noqa: F401
import shapely
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from pyproj import Transformer
from scipy.ndimage import gaussian_filter
from scipy.stats import false_discovery_control
from shapely import box

import xsurrogate as xs
from xsurrogate._analysis.driver.job import Job

pytestmark = pytest.mark.filterwarnings("ignore:(permute|torus_shift) ")


def smooth_pair(y, x, crs):
    noise = np.random.default_rng(0).normal(size=(2, len(y), len(x)))
    maps = xr.DataArray(gaussian_filter(noise, (0, 1, 1)), {"y": y, "x": x}, ("map", "y", "x"))
    return tuple(maps.rio.write_crs(crs))


A, B = smooth_pair(np.arange(89, -90, -2.0), np.arange(-179, 180, 2.0), 4326)
SHAPES = {
    "disc": shapely.Point(20, 40).buffer(25),
    "overlapping": box(0, 0, 60, 40),
    "islands": box(-100, -40, -70, -10) | box(-20, 10, -10, 20),
}


def series(shapes, crs=4326):
    return gpd.GeoSeries(list(shapes.values()), list(shapes), crs=crs)


def run(zones, a=A, b=B, method="permute", **options):
    return xs.association_test(a, b, method, zones=zones, **{"n": 19, "rng": 1} | options)


def assert_same_numbers(result, expected):
    for name in expected.data_vars.keys() - {"qvalue"}:
        assert_allclose(result[name], expected[name], rtol=1e-6, atol=1e-9, err_msg=name)


@pytest.mark.filterwarnings("ignore::xsurrogate.SurrogateWarning")
@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("dtcwt_synth", {}),
        ("cosine_flip", {"given": "trend"}),
        ("cosine_flip", {"early_stop": True}),
        ("torus_shift", {"statistic": "spearman"}),
        ("prewhiten", {}),
        ("dutilleul", {}),
    ],
)
def test_a_zone_is_its_clipped_map(method, options):
    result = run(series(SHAPES), method=method, **options)
    for name, shape in SHAPES.items():
        clipped = run(None, A.rio.clip([shape]), B.rio.clip([shape]), method, **options)
        assert_same_numbers(result.sel(zone=name), clipped)
    assert_allclose(result.qvalue, false_discovery_control(result.pvalue))


@pytest.mark.parametrize("maps", [3, 20])
def test_a_lazy_stack_has_a_family_of_zones_for_each_map(maps):
    stack = xr.concat([A.roll(x=7 * i) for i in range(maps)], "time")
    result = run(series(SHAPES), stack.chunk(time=2, y=25, x=33))
    assert result.pvalue.dims == ("time", "zone")
    assert result.pvalue.chunks
    result = result.compute()
    clipped = run(None, *(da.rio.clip([SHAPES["islands"]]) for da in (stack, B)))
    assert_same_numbers(result.sel(zone="islands"), clipped)
    assert_allclose(result.qvalue, false_discovery_control(result.pvalue, axis=1))


def test_draws_shared_among_tasks_and_checkpoints_change_nothing(monkeypatch, tmp_path):
    whole = run(series(SHAPES), n=99, checkpoint=tmp_path / "whole")
    with monkeypatch.context() as patch:
        patch.setattr(Job, "run_block", None)
        xr.testing.assert_identical(run(series(SHAPES), n=99, checkpoint=tmp_path / "whole"), whole)
        patch.setattr(Job, "seconds", lambda self, cells: cells / 100)
        xr.testing.assert_allclose(run(series(SHAPES), n=99, checkpoint=tmp_path / "parts"), whole)
        patch.setattr(Job, "prepare", None)
        xr.testing.assert_allclose(run(series(SHAPES), n=99, checkpoint=tmp_path / "parts"), whole)
    with pytest.raises(ValueError, match="What differs: zones"):
        run(series(SHAPES).translate(4), n=99, checkpoint=tmp_path / "whole")


def test_only_the_chunks_under_a_zone_are_read():
    read = []

    def note(block, block_id=None):
        read.append(block_id)
        return block

    lazy = dask.array.from_array(A.values, 30).map_blocks(note, meta=A.values[:0, :0])
    run(
        series({"far": box(-170, 40, -150, 60) | box(-50, -70, -30, -50)}), A.copy(data=lazy)
    ).load()
    assert sorted(read) == [(0, 0), (2, 2)]


def test_zones_that_cannot_be_tested_get_a_status():
    shapes = {"off": box(0, -80, 9, -70), "tiny": box(0, 0, 2, 4), "none": None}
    shapes |= {"empty": shapely.Polygon(), "flat": box(100, 0, 120, 20), "fine": SHAPES["disc"]}
    result = run(series(shapes), A.where(A.x < 90, 1)[:60], B[:60])
    assert_array_equal(result.status, [1, 1, 1, 1, 2, 0])
    assert_array_equal(result.n_valid[:5], [0, 2, 0, 0, 100])
    with pytest.warns(xs.SurrogateWarning, match="No zone lies"):
        assert run(series(shapes)[:1], A[:60], B[:60]).status.item() == 1


@pytest.mark.filterwarnings("ignore::xsurrogate.SurrogateWarning")
@pytest.mark.parametrize("method", ["dtcwt_synth", "cosine_flip", "prewhiten", "dutilleul"])
def test_slivers_do_not_stop_the_others(method):
    shapes = {"row": box(0, 0, 40, 2), "four": box(0, 0, 4, 4), "fine": SHAPES["disc"]}
    result = run(series(shapes), method=method)
    assert result.status[-1] == 0
    assert_array_equal(result.pvalue.notnull(), result.status == 0)


@pytest.mark.filterwarnings("ignore::xsurrogate.SurrogateWarning")
def test_octaves_of_zones_of_any_shape_share_one_axis():
    shapes = {"long": box(-170, -10, 170, 10), "square": box(0, -50, 100, 50)}
    shapes |= {"polar": box(0, 56, 160, 88)}
    result = run(series(shapes), method="cosine_flip", by_scale=True)
    for name, shape in shapes.items():
        clipped = run(None, A.rio.clip([shape]), B.rio.clip([shape]), "cosine_flip", by_scale=True)
        zone = result.sel(zone=name)
        assert zone.pvalue == clipped.pvalue
        assert_allclose(*(r.scale_statistic.dropna("scale") for r in (zone, clipped)))


def test_invalid_polygons_are_mended():
    bow = shapely.Polygon([(0, 0), (40, 21), (40, 0), (0, 21)])
    doubled = shapely.MultiPolygon([box(0, 0, 20, 20), box(10, 0, 30, 20)])
    halves = [shapely.Polygon([(x, 0), (20, 10.5), (x, 21)]) for x in (0, 40)]
    expected = A.rio.clip(halves).count()
    assert_array_equal(run(series({"bow": bow, "doubled": doubled})).n_valid, [expected, 150])


def test_a_zone_across_the_seam_is_in_one_piece():
    east = [da.assign_coords(x=da.x % 360).sortby("x") for da in (A, B)]
    pacific, atlantic = box(160, -20, 200, 20), box(-20, -20, 20, 20)
    halves = box(160, -20, 180, 20) | box(-180, -20, -160, 20)
    zones = series({"past 180": pacific, "halves": halves, "atlantic": atlantic})
    results = [run(zones, *maps, "torus_shift") for maps in ((A, B), east)]
    assert_same_numbers(*results)
    clipped = run(None, *(da.rio.clip([pacific]) for da in east), "torus_shift")
    assert_same_numbers(results[0].sel(zone="halves"), clipped)
    labels = xr.ones_like(A).where((abs(A.x) > 160) & (abs(A.y) < 20))
    assert_same_numbers(run(labels, method="torus_shift").sel(zone=1), clipped)


@pytest.mark.parametrize(
    ("grid", "corner", "cell", "crs", "shape"),
    [
        (32660, (6e5, 5.6e6), 1e4, 4326, box(179, 47, 180, 49) | box(-180, 47, -178, 49)),
        (32612, (2e5, 4.4e6), 1e4, 4326, box(-179, -60, 170, 37).segmentize(90)),
        (32612, (2e5, 4.4e6), 1e4, 3857, box(-1.25e7, 4.3e6, -1.22e7, 4.6e6)),
        (3031, (-3e6, 3e6), 1e5, 4326, box(-180, -90, 180, -70)),
        (3832, (-1e6, 3e6), 1e5, 4326, box(170, -9, 180, 9) | box(-180, -9, -170, 9)),
        (4326, (-180, 180 / 2), (6, 3), 3832, box(1e6, -3e6, 6e6, 3e6)),
        (4326, (-180, 180 / 2), (6, 3), 3031, box(-3e6, -2e6, 2e6, 3e6) - box(1e6, 0, 15e5, 2e6)),
    ],
)
def test_reprojected_zones_hold_the_cells_whose_centres_they_hold(grid, corner, cell, crs, shape):
    x, y = (corner + np.outer(np.arange(60) + 0.5, np.multiply(cell, (1, -1)))).T
    a, b = smooth_pair(y, x, grid)
    centres = Transformer.from_crs(grid, crs, always_xy=True).transform(*np.meshgrid(x, y))
    inside = shapely.contains_xy(shape, *centres)
    result = run(series({"zone": shape}, crs), a, b).squeeze("zone")
    assert result.n_valid == inside.sum() > 20
    assert_allclose(result.statistic, np.corrcoef(a.values[inside], b.values[inside])[0, 1])


def test_labels_may_be_numbers_or_text_and_lazy():
    labels = (xr.zeros_like(A) + (A.x > 0) + 2 * (A.y > 10)).where(A.y > -50)
    result = run(labels)
    assert result.zone.values.tolist() == [0, 1, 2, 3]
    assert_allclose(result.statistic, [xr.corr(A.where(labels == i), B) for i in range(4)])
    assert_same_numbers(run(labels[::-1].chunk(37)), result)
    text = run(labels.copy(data=np.array([*"abcd", ""])[labels.fillna(4).astype(int)]))
    assert text.zone.values.tolist() == list("abcd")
    assert_same_numbers(text, result)


def test_whole_numbers_keep_their_nodata():
    counts = (100 * A).astype("int16").where(A.y != 21, -999).rio.write_nodata(-999)
    assert run(series(SHAPES), counts).n_valid.sel(zone="overlapping") == 30 * 19


def test_points_are_tested_by_zone():
    x, y, u, v = np.random.default_rng(0).uniform(0, 50, (4, 120))
    a, b = (xr.DataArray(z, {"x": ("point", x), "y": ("point", y)}, "point") for z in (u, v))
    result = run(series({"west": box(0, 0, 25, 50)}, None), a, b, "dutilleul")
    assert_same_numbers(result.squeeze("zone"), run(None, a[x < 25], b[x < 25], "dutilleul"))


@pytest.mark.parametrize(
    ("zones", "options", "message"),
    [
        (series(SHAPES), {"window": 16}, "Choose one"),
        (series(SHAPES, None), {}, "set_crs"),
        (series(SHAPES), {"a": A.drop_vars("spatial_ref"), "b": B.drop_vars("spatial_ref")}, "rio"),
        (series(SHAPES).set_axis(list("aab")), {}, "named 'a'"),
        (series(SHAPES)[:0], {}, "no zones"),
        (series(SHAPES).boundary, {}, "must be polygons"),
        (series(SHAPES), {"a": A.expand_dims(zone=2)}, "Rename"),
        (list(SHAPES.values()), {}, "not list"),
        (A, {}, "fractions"),
        (__file__, {}, "not a vector file"),
    ],
)
def test_refusals(zones, options, message):
    with pytest.raises(ValueError, match=message):
        run(zones, **options)


def test_a_file_of_several_layers_is_refused_with_their_names(tmp_path):
    for layer in ("countries", "provinces"):
        series(SHAPES).to_file(tmp_path / "zones.gpkg", layer=layer)
    for read in (run, xs.read_points):
        with pytest.raises(ValueError, match="'countries', 'provinces'"):
            read(tmp_path / "zones.gpkg")
