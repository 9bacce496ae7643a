"""`compare` against R's survey package, plain NumPy, and populations whose truth is known."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rioxarray  # noqa: F401
import xarray as xr
from numpy.testing import assert_allclose
from pyproj import Geod
from scipy import stats

import xsurrogate as xs
from benchmarks.common.products import Population
from benchmarks.compare import covered
from tests.analysis import survey
from xsurrogate._stats.validation.classes import Classes
from xsurrogate._stats.validation.quantities import Quantities

FIGURES = pd.read_csv(Path(survey.__file__).with_name("figures.csv"))
DOUBTS = "ignore:(The spread of the scores|Some classes occur)"
pytestmark = pytest.mark.filterwarnings(DOUBTS)


@pytest.fixture(scope="module")
def maps():
    return survey.maps()


@pytest.fixture(scope="module")
def points():
    return survey.sample()


def plain_scores(reference, products, weights=1.0):
    true, *mapped, w = (np.ravel(a) for a in np.broadcast_arrays(reference, *products, weights))
    kept = np.isfinite([true, *mapped]).all(axis=0)
    true, w, rows = true[kept].astype(float), w[kept], []
    for values in (one[kept].astype(float) for one in mapped):
        bias, mae, mse = np.average([e := values - true, abs(e), e**2], axis=1, weights=w)
        cov = np.cov(true, values, aweights=w)
        rows.append([bias, mae, mse**0.5, cov[0, 1] / np.sqrt(cov[0, 0] * cov[1, 1])])
    return np.array(rows)


def raster(values, crs=32612):
    rows, columns = values.shape[-2:]
    coords = {"y": 4e6 - 30.0 * np.arange(rows), "x": 5e5 + 30.0 * np.arange(columns)}
    return xr.DataArray(values, coords, ("time", "y", "x")[-values.ndim :]).rio.write_crs(crs)


@pytest.fixture(scope="module")
def cubes():
    noise = np.random.default_rng(0).normal(size=(3, 24, 6, 8))
    noise[0, :5, 0, 0] = noise[0, 7] = np.nan
    time = pd.date_range("2000", periods=24, freq="QS")
    true, a, b = (raster(v).assign_coords(time=time) for v in noise)
    return true, {"a": true + a, "b": true + 2 * b + 1}


@pytest.mark.filterwarnings("ignore:A product has no value at")
@pytest.mark.parametrize("design", FIGURES.design.unique())
def test_estimates_and_standard_errors_are_those_of_r(design, maps, points):
    options = {
        "random": {"sample": "random"},
        "strata": {"strata": maps.stratum},
        "clusters": {"clusters": points.site},
        "both": {"strata": maps.stratum, "clusters": points.site},
        "zone": {"strata": maps.stratum, "zones": points.west},
        "weights": {"strata": maps.stratum, "cell_weights": points.weight},
        "full": {"strata": survey.nearly_full(maps, points)},
    }.get(design, {"strata": maps.stratum})
    if design == "stacked":
        read = points[["height", "cover"]]
        references = xr.concat([read.where(points.labelled), read], "reader")
    else:
        references = points
    if design == "gaps":
        clear = xr.ones_like(maps.height, bool)
        clear.loc[{dim: points[dim][~points.clear] for dim in ("y", "x")}] = False
        maps = maps.assign(a=maps.a.where(clear), map_a=maps.map_a.where(clear))
    heights = references.height.surrogate.compare(maps[["a", "b"]], rng=0, **options)
    covers = references.cover.surrogate.compare(
        {"a": maps.map_a, "b": maps.map_b}, categorical=True, **options
    )
    whole = (
        covers.area.sum("class").values.flat[0]
        if design in ("weights", "full")
        else maps.cover.size / 12**2
    )
    for _, name, metric, *expected in FIGURES[FIGURES.design == design].values:
        result = heights if metric in heights.metric.values.tolist() else covers
        chosen = {"product": "b", "metric": metric, "class": 2, "mapped_class": 2, "zone": True}
        chosen["reader"] = 0
        chosen["class"] -= name == "confusion"
        found = [result[name + end] for end in ("", "_se", "_low", "_high")]
        value, error, low, high = (da.sel({d: chosen[d] for d in da.dims}).item() for da in found)
        scale = whole if name == "area" else 1
        assert_allclose(
            [value / scale, error / scale], expected, rtol=1e-7, err_msg=f"{name} {metric}"
        )
        assert low < value < high
        # R's bounds are 1.96 errors out. Ours allow for skew, and must heed a full stratum.
        assert 0.95 < (high - low) / (2 * 1.96 * error) < (4 if "clusters" in options else 2.2)


def test_the_worked_example_of_olofsson_and_others():
    counts = np.array([[66, 0, 5, 4], [0, 55, 8, 12], [1, 0, 153, 11], [2, 1, 9, 313]])
    sizes = np.array([200, 150, 3200, 6450]) * 100
    strata = raster(np.repeat(np.arange(4), sizes).reshape(1000, 1000))
    cells = np.concatenate(
        [at + np.arange(n) for at, n in zip(sizes.cumsum() - sizes, counts.sum(1), strict=True)]
    )
    y, x = (xr.DataArray(i, dims="point") for i in np.divmod(cells, 1000))
    true = strata.isel(y=y, x=x).copy(data=np.repeat(np.tile(np.arange(4), 4), counts.ravel()))
    result = true.surrogate.compare(strata, strata=strata, categorical=True)
    # Their map has ten times the cells.
    assert result.area.units == "ha"
    assert_allclose(10 * result.area, [21158, 11686, 285770, 581386], atol=0.5)
    assert_allclose(19.6 * result.area_se, [6158, 3756, 15510, 16282], rtol=2e-3)
    assert_allclose(result.producers_accuracy[0], [0.75, 0.85, 0.93, 0.96], atol=0.005)
    assert_allclose(result.users_accuracy[0], [0.88, 0.73, 0.93, 0.96], atol=0.005)


@pytest.mark.parametrize("wrong", [0, 1, 30])
def test_a_random_samples_accuracy_has_jeffreys_interval(wrong):
    true = xr.DataArray(np.arange(400) % 2 == 0, dims="plot")
    result = true.surrogate.compare(true ^ (np.arange(400) < wrong), sample="random")
    low, high = stats.beta.interval(0.95, 400.5 - wrong, wrong + 0.5)
    assert_allclose(
        [result.score_low.item(), result.score_high.item()], [low, high if wrong else 1], atol=3e-4
    )


def test_intervals_hold_for_skewed_errors_and_rare_classes():
    rng = np.random.default_rng(1)
    true, errors = rng.normal(size=(100, 100)), rng.exponential(size=(2, 100, 100))
    skewed = Population([true, *(true + errors)], False)
    hits = covered(skewed, Quantities(2), ("random", 60), 150, rng)[0]["score"]
    ours, ordinary = hits[..., 2].mean(axis=(1, 2))
    assert 0.92 < ours < 0.99
    assert ordinary < 0.9
    rare = true > 2
    covers = Population([rare, rare & (errors[0] < 1), rare], True)
    hits = covered(covers, Classes(2, np.arange(2.0), 1.0), ("stratified", 100), 100, rng)[0][
        "area"
    ]
    assert hits[0].mean() > 0.93 > 0.6 > hits[1].mean()


@pytest.mark.parametrize("confidence", [0.5, 0.8, 0.95])
def test_p_is_small_just_where_the_interval_excludes_zero(confidence, points):
    rng = np.random.default_rng(0)
    products = {i: points.height + rng.normal(i, 60 + 2 * i, 150) for i in range(8)}
    result = points.height.surrogate.compare(
        products, sample="random", confidence=confidence, rng=0
    )
    clear = (result.difference_low > 0) | (result.difference_high < 0)
    assert ((result.pvalue <= 1 - confidence + 1e-12) == clear).all()
    assert 0 < clear.sum() < 28
    assert result.pvalue[0].isnull().all()


def test_equal_products_do_not_differ(points):
    result = points.height.surrogate.compare({"a": points.a, "b": points.a}, sample="random")
    assert (result.pvalue[1] == 1).all()
    assert (result.difference_low == 0).all()
    assert (result.difference_high == 0).all()


def test_without_a_design_scores_are_exact_and_have_no_bounds(maps):
    gappy = maps.b.where(maps.b < 2500)
    result = maps.height.surrogate.compare({"a": maps.a, "b": gappy}, cell_weights="area")
    weights = np.cos(np.radians(maps.y.values))[:, None]
    assert_allclose(result.score, plain_scores(maps.height, [maps.a, gappy], weights))
    assert result.n_valid == gappy.count()
    assert result[["score_low", "difference_high", "pvalue"]].to_dataarray().isnull().all()
    assert "There is no interval" in result.surrogate.summary()


def test_offsets_packing_and_constants(maps):
    true = (maps.height + 1e9).assign_attrs(units="m")
    packed = (maps.a * 4).assign_attrs(scale_factor=0.25, add_offset=1e9)
    result = true.surrogate.compare({"a": packed, "flat": 0 * true + 0.1})
    assert_allclose(result.score[0], plain_scores(maps.height, [maps.a])[0])
    assert np.isnan(result.score.sel(product="flat", metric="r"))
    with pytest.warns(xs.SurrogateWarning, match="different units"):
        true.surrogate.compare(maps.a.assign_attrs(units="ft"))


@pytest.mark.parametrize("step", [None, 7, 25])
def test_a_window_is_scored_as_if_it_were_clipped(step, maps):
    true = maps.height.where(maps.height < 3000)
    result = (
        true.chunk(20)
        .surrogate.compare(maps[["a", "b"]], window=20, step=step, min_valid=0.3)
        .compute()
    )
    covers = maps.cover.surrogate.compare(
        maps.map_a, window=20, step=step, min_valid=0, categorical=True
    )
    for at in np.ndindex(result.status.shape):
        box = tuple(slice(i * (step or 20), i * (step or 20) + 20) for i in at)
        assert result.n_valid[at] == true[box].count()
        expected = plain_scores(true[box], [maps.a[box], maps.b[box]])
        assert_allclose(result.score[..., *at], expected if true[box].count() >= 120 else np.nan)
        assert_allclose(covers.score[..., *at], (maps.cover == maps.map_a)[box].mean())


def test_large_maps_and_zones_are_read_in_pieces():
    true, error = np.random.default_rng(0).normal(size=(2, 1100, 1030)).astype("f4")
    true[:1024, :1024] = np.nan
    true, mapped = raster(true), raster(true + error)
    result = true.chunk(500).surrogate.compare(mapped)
    assert result.score.chunks is not None
    xr.testing.assert_identical(result := result.compute(), true.surrogate.compare(mapped))
    assert_allclose(result.score, plain_scores(true, [mapped]))
    assert np.isin(result.scatter_reference, true).all()
    signs = (true > 0).where(true.notnull()), mapped > 0
    covers = signs[0].surrogate.compare(signs[1], zones=xr.ones_like(true, int)).isel(zone=0)
    assert_allclose(covers.area, [0.09 * (signs[0] == k).sum() for k in (0, 1)])
    assert_allclose(covers.confusion[0, 1, 0], ((signs[0] == 0) & signs[1]).sum() / true.count())


@pytest.mark.parametrize("codes", [(-3, 0, 7), (1, 2, 10**9)])
def test_any_whole_numbers_are_codes(codes, maps):
    true, mapped = (
        da.copy(data=np.take(codes, da.astype(int) - 1)) for da in (maps.cover, maps.map_a)
    )
    result = true.surrogate.compare(mapped, categorical=True)
    assert_allclose(
        result.confusion[0], pd.crosstab(mapped.values.ravel(), true.values.ravel(), normalize=True)
    )
    assert tuple(result["class"]) == codes


def test_a_few_points_read_only_their_chunks(maps, points):
    read = []

    def noted(block, block_id=None):
        read.append(block_id)
        return block

    lazy = maps.a.chunk(16).data.map_blocks(noted, meta=np.empty((0, 0)))
    near = points.height.where((points.y > maps.y[16]) & (points.x < maps.x[16]), drop=True)
    near.surrogate.compare(maps.a.copy(data=lazy), sample="random")
    assert read == [(0, 0)]


def test_hectares_on_the_globe():
    coords = {"y": np.arange(89.5, -90, -1), "x": np.arange(-179.5, 180)}
    north = xr.DataArray(np.tile(coords["y"][:, None] > 30, 360), coords).rio.write_crs(4326)
    result = north.surrogate.compare(north, cell_weights="area")
    cap = Geod(ellps="WGS84").polygon_area_perimeter(np.arange(0, 360, 0.01), [30] * 36_000)[0]
    assert_allclose(result.area, np.array([5.10065622e14 - cap, cap]) / 1e4, rtol=1e-6)
    plots = north.isel(
        y=xr.DataArray(np.arange(180), dims="point"), x=xr.DataArray([0] * 180, dims="point")
    )
    assert_allclose(
        plots.surrogate.compare(north, strata=north, cell_weights="area").area, result.area
    )


@pytest.mark.parametrize("lazy", [False, True])
def test_a_cube_is_pooled_over_time(lazy, cubes):
    true, products = cubes
    given = true.chunk(time=5, x=4) if lazy else true
    result = given.surrogate.compare(products, clusters="time.year", rng=0).compute()
    assert_allclose(result.score, plain_scores(true, products.values()))
    errors = (products["b"] - true).stack(cell=["y", "x"])
    totals = (errors - errors.mean()).groupby("time.year").sum(...)
    assert_allclose(result.score_se[1, 0], np.sqrt(6 * totals.var(ddof=1)) / errors.count())
    assert result.n_valid == true.count()
    pixels = given.surrogate.compare(products, window=1).compute()
    assert_allclose(
        pixels.score.sel(product="b", metric="bias"),
        errors.mean("time").unstack().sortby("y", False),
    )
    signs = (
        (given > 0).where(true.notnull()).surrogate.compare(products["a"] > 0, clusters="time.year")
    )
    assert_allclose(signs.score, ((true > 0) == (products["a"] > 0)).where(true.notnull()).mean())
    assert_allclose(signs.area.sum(), 1)


def test_a_zone_of_a_cube_with_one_year_has_no_interval(cubes):
    true, products = cubes
    east = (true.x > true.x[3]) & true.y.notnull()
    with pytest.warns(xs.SurrogateWarning, match="too few points or clusters"):
        result = true.where(east | (true.time.dt.year == 2000)).surrogate.compare(
            products, clusters="time.year", zones=east.rio.write_crs(32612)
        )
    assert result.score.notnull().all()
    assert result.score_low.notnull().any(["product", "metric"]).values.tolist() == [False, True]


def test_gauges_through_time_are_clusters_of_their_own(cubes):
    true, products = cubes
    y, x = (xr.DataArray(i, dims="point") for i in np.divmod(np.arange(0, 48, 3), 8))
    gauges = true.isel(y=y, x=x)
    errors = (products["a"] - true).isel(y=y, x=x)
    result = gauges.surrogate.compare(products, sample="random", rng=0)
    totals = (errors - errors.mean()).sum("time")
    assert_allclose(result.score_se[0, 0], np.sqrt(16 * totals.var(ddof=1)) / errors.count())
    assert_allclose(
        gauges.surrogate.compare(products, clusters=np.arange(16)).score_se, result.score_se
    )
    assert_allclose(gauges.surrogate.compare(products).score, result.score)
    yearly = gauges.surrogate.compare(
        products, clusters="time.year", zones=gauges.x > true.x[3].item(), rng=0
    )
    assert yearly.n_units == 6
    assert_allclose(yearly.score[0, 0, 1], errors.where(x > 3).mean())


def test_a_sparse_raster_is_a_sample_too(maps, points):
    at = xr.zeros_like(maps.height, bool)
    at.loc[{"y": points.y, "x": points.x}] = True
    found, expected = (
        true.surrogate.compare(maps.a, strata=maps.stratum)
        for true in (maps.height.where(at), points.height)
    )
    assert_allclose(found.score_se, expected.score_se)
    with pytest.warns(xs.SurrogateWarning, match="covers most of the map"):
        maps.height.surrogate.compare(maps.a, sample="random")


def test_labels_in_text_are_matched_by_name(maps, points):
    names = np.array(["", "wood", "dry grass", "other"], object)
    true = points.cover.copy(data=names[points.cover.astype(int)])
    flagged = maps.map_a.assign_attrs(flag_values=[1, 2, 3], flag_meanings="wood dry_grass other")
    expected = (points.cover == points.map_a).mean()
    assert_allclose(true.surrogate.compare(flagged).score, expected)
    fewer = true.where(true != "dry grass", "wood")
    assert_allclose(true.surrogate.compare(fewer).score, (true == fewer).mean())
    with pytest.raises(ValueError, match="flag_meanings"):
        true.surrogate.compare(maps.map_a)


def test_a_class_that_the_reference_lacks_is_named(maps, points):
    with pytest.warns(xs.SurrogateWarning, match="none of the classes 3"):
        result = points.cover.clip(max=2).surrogate.compare(
            maps.map_a, sample="random", metrics="accuracy"
        )
    lacking = result.sel({"class": 3})
    assert lacking.producers_accuracy.isnull().all()
    assert lacking.area == 0 < lacking.area_high
    assert "area is not confirmed: 3" in result.surrogate.summary()


def test_points_off_the_map_or_its_strata_are_counted(maps, points):
    with pytest.warns(xs.SurrogateWarning, match="points lie outside"):
        result = points.height.surrogate.compare(maps.a[:, :45], sample="random")
    assert result.n_valid == points.west.sum()
    with pytest.warns(xs.SurrogateWarning, match="40 points lie in no stratum"):
        points.height.surrogate.compare(maps.a, strata=maps.stratum.where(maps.stratum > 1))


def test_doubtful_intervals_are_warned_of(points):
    outlier = points.a + 1e4 * (np.arange(150) == 0)
    for true, product in ((points.height, outlier), (points.height[:2], points.a[:2])):
        with pytest.warns(xs.SurrogateWarning, match="rests on very few"):
            true.surrogate.compare(product, sample="random")
    with pytest.warns(xs.SurrogateWarning, match="fewer than 10"):
        (points.height > points.height.quantile(0.98)).surrogate.compare(
            points.west, sample="random"
        )
    with pytest.warns(xs.SurrogateWarning, match="too few points or clusters"):
        result = points.height.surrogate.compare(
            points.a, clusters=points.site, zones=points.site == 10
        )
    assert result.score_low.sel(zone=True).isnull().all()


def test_bad_input_is_refused(maps, points):
    refusals = {
        "fewer: 1": {"strata": maps.stratum, "reference": points.height[39:]},
        "fewer: 1, 2, 3": {"strata": maps.stratum, "clusters": points.stratum},
        "several strata": {"strata": maps.stratum, "clusters": points.west},
        "one raster of strata": {"strata": points.stratum},
        "no classes. Give strata": {"strata": maps.b},
        "at least two clusters": {"clusters": 0 * points.site},
        "no label for 40": {"clusters": points.site.where(points.stratum > 1)},
        "names no coordinate": {"clusters": "time.year"},
        "differ in their sizes": {"clusters": points.site[1:]},
        "Did you mean 'rmse'": {"metrics": ["RMSE"]},
        "have no 'mae'": {"metrics": "mae", "categorical": True},
        "Unknown sample": {"sample": "convenience"},
        "confidence lies": {"confidence": 95},
        "products takes": {"products": [maps.a]},
        "No cell has a value": {"products": maps.a * np.nan},
        "No point has a value": {"products": maps.a * np.nan, "sample": "random"},
    }
    for message, options in refusals.items():
        with pytest.raises(ValueError, match=message):
            xs.compare(**{"reference": points.height, "products": maps.a} | options)


def test_a_checkpoint_resumes_only_the_same_comparison(maps, tmp_path):
    def run(**options):
        return maps.height.surrogate.compare(maps.a, window=16, checkpoint=tmp_path, **options)

    xr.testing.assert_identical(run(), run())
    with pytest.raises(ValueError, match="checkpoint"):
        run(metrics="mae")
