"""An accuracy assessment on the tables that people have, from drawing the sample to its tables."""

import json
from functools import partial

import geopandas
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import xsurrogate as xs
from tests.analysis.test_compare import DOUBTS, raster
from tests.commands import invoke, result_of
from xsurrogate._analysis.validation.allocation import allocated

pytestmark = pytest.mark.filterwarnings(DOUBTS)

COVER = raster(np.repeat([1, 2, 3], [600, 3000, 6400]).reshape(100, 100)).rename("map")
TRUTH = COVER.where(np.random.default_rng(0).random((100, 100)) > 0.2, COVER % 3 + 1)
HEIGHT = raster(np.random.default_rng(1).normal(size=(100, 100))) + 3 * COVER
NAMES = np.array(["", "water", "forest", "bare soil"], object)
MONTHS = pd.date_range("2011", periods=36, freq="MS")
CUBE = raster(np.random.default_rng(2).normal(size=(36, 8, 9))).assign_coords(time=MONTHS)
ROWS, COLUMNS = (xr.DataArray(i, dims="station") for i in ([0, 2, 3, 7], [4, 0, 8, 1]))
GAUGES = (CUBE.isel(y=ROWS, x=COLUMNS) - 1).rename("rain").drop_vars("spatial_ref")


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def at(da, points):
    return da.sel(x=points.x, y=points.y)


def sample(n=120, seed=0):
    return xs.draw_sample(COVER, n, allocation="equal", rng=seed)


def table():
    points = sample()
    return pd.DataFrame({"x": points.x, "y": points.y, "truth": at(TRUTH, points)})


def read(frame):
    frame.to_csv("points.csv", index=False)
    return xs.read_points("points.csv")


def rows(result):
    return json.loads(result.attrs["rows"])


@settings(max_examples=15)
@given(rows=st.integers(7, 100), columns=st.integers(20, 100), seed=st.integers(0, 99))
def test_a_sample_does_not_depend_on_chunks_or_order(rows, columns, seed):
    stored = COVER[::-1].T.chunk(y=rows, x=columns)
    xr.testing.assert_equal(
        xs.draw_sample(stored, 90, allocation="equal", rng=seed), sample(90, seed)
    )


def test_each_cell_of_a_stratum_is_as_likely_and_none_is_drawn_twice():
    small = raster(np.array([[1.0, 1, 1, 1, 2], [1, 1, 1, 2, 2], [np.nan, 3, 2, 2, 2]]))
    counts, firsts = xr.zeros_like(small), []
    for seed in range(150):
        points = xs.draw_sample(small, allocation={1: 3, 2: 2, 3: 1}, rng=seed)
        assert_array_equal(at(small, points), points.stratum)
        counts.loc[{"y": points.y, "x": points.x}] += 1
        firsts.append(int(points.stratum[0]))
    assert counts.sum() == 900
    assert min(stats.chisquare(counts.values[small == k]).pvalue for k in (1, 2)) > 0.001
    assert stats.chisquare(np.bincount(firsts)[1:], [75, 50, 25]).pvalue > 0.001


@given(
    sizes=st.lists(st.integers(1, 10**7), min_size=1, max_size=8),
    share=st.floats(0, 1),
    allocation=st.sampled_from(["proportional", "equal"]),
)
def test_allocations_add_up_within_their_limits(sizes, share, allocation):
    sizes = np.array(sizes)
    least = np.minimum(sizes, 3)
    n = int(least.sum() + share * min(sizes.sum() - least.sum(), 5000))
    counts = allocated(sizes, n, allocation, 3)
    assert counts.sum() == n
    assert ((counts >= least) & (counts <= sizes)).all()


def test_the_size_for_a_standard_error_is_that_of_olofsson_and_others():
    sizes = np.array([200, 150, 3200, 6450]) * 400
    strata = raster(np.repeat(np.arange(4, dtype="u1"), sizes).reshape(2000, 2000))
    expected = dict(enumerate([0.7, 0.6, 0.9, 0.95]))
    points = xs.draw_sample(strata, standard_error=0.01, accuracy=expected, rng=0)
    assert np.bincount(points.stratum).tolist() == [13, 10, 205, 413]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Give the size of the sample once"),
        ({"n": 5}, "take 6 points or more"),
        ({"n": 10_001}, "at most one a cell"),
        ({"standard_error": 0.01}, "Give both"),
        ({"allocation": {1: 5, 2: 5}}, "lacks the strata 3"),
        ({"allocation": {1: 601, 2: 5, 3: 5}}, "has 600 cells"),
        ({"standard_error": 0.01, "accuracy": 80}, "shares from 0 to 1"),
    ],
)
def test_mistakes_in_a_sample_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        xs.draw_sample(COVER, **options)


@pytest.mark.parametrize("name", ["sample.gpkg", "sample.csv"])
def test_a_drawn_file_goes_back_into_compare_once_it_is_labelled(name):
    COVER.astype("u1").rio.to_raster("map.tif")
    words = ["draw-sample", "map.tif", "--allocation=1=40,2=40,3=40", "--seed=0", "-o", name]
    assert "120 random points in 3 strata" in invoke(*words).output
    is_csv, labels = name.endswith("csv"), at(TRUTH, sample())
    frame = (pd.read_csv if is_csv else geopandas.read_file)(name).assign(truth=labels)
    assert is_csv or frame.crs == COVER.rio.crs
    frame.to_csv(name, index=False) if is_csv else frame.to_file(name, layer="points")
    result = result_of("compare", name, "map.tif", "--column=truth", "--strata=map.tif")
    wanted = xs.compare(labels, COVER, strata=COVER)
    assert_allclose(result.area_se, wanted.area_se)
    assert_array_equal(result.sample_count[0], pd.crosstab(sample().stratum, labels))
    assert_allclose(result.mapped_area[0], [54, 270, 576])
    assert "mapped area (ha)" in result.surrogate.summary()
    wanted.surrogate.save("scores.csv")
    assert set(pd.read_csv("scores.csv").area_units) == {"ha"}


def test_every_row_is_accounted_for_and_the_areas_still_add_up():
    frame, cloudy = table().astype(float), COVER.where(COVER.x > COVER.x[3])
    clouded = frame.x <= float(COVER.x[3])
    clear = frame.index[~clouded]
    frame.loc[clear[:2], "x"], frame.loc[clear[2], "x"] = 0, np.nan
    frame.loc[clear[3:6], "truth"] = np.nan, -9999, -9999
    with pytest.warns(xs.SurrogateWarning, match="left out"):
        result = read(pd.concat([frame, frame.loc[clear[10:40]]])).truth.surrogate.compare(
            cloudy, strata=COVER, categorical=True
        )
    assert rows(result) == {
        "used": len(clear) - 6,
        "without a position": 1,
        "off the map": 2,
        "unlabelled": 3,
        "on nodata": clouded.sum(),
        "repeated": 30,
    }
    assert "Of 150 rows" in result.surrogate.summary()
    once = read(frame.drop(clear[:6])).truth.surrogate.compare(COVER, strata=COVER)
    assert_allclose([result.area, result.area_low], [once.area, once.area_low])
    assert result.area.sum() == pytest.approx(900)


def test_a_cell_that_chance_drew_twice_counts_twice():
    frame = table()
    result = read(pd.concat([frame, frame[:1]])).truth.surrogate.compare(COVER, strata=COVER)
    assert rows(result) == {"used": 121}


def test_spellings_and_codes_in_text_are_one_class():
    points, right = sample(), float((at(TRUTH, sample()) == sample().stratum).mean())
    true, mapped = (at(da, points).copy(data=NAMES[at(da, points)]) for da in (TRUTH, COVER))
    true[::3] = [f" {name.title().replace(' ', '_')}" for name in true.values[::3]]
    with pytest.warns(xs.SurrogateWarning, match="differ only in spelling"):
        result = xs.compare(true, mapped)
    assert (result.score.item(), sorted(result["class"].values)) == (right, sorted(NAMES[1:]))
    assert xs.compare(at(TRUTH, points).astype(str), COVER).score == right


def test_a_coarse_raster_of_strata_is_no_census():
    points, coarse = sample(), COVER.coarsen(y=2, x=20).max()
    for product in (HEIGHT + TRUTH, at(HEIGHT + TRUTH, points)):
        fine, rough = (
            xs.compare(at(HEIGHT, points), product, strata=one) for one in (COVER, coarse)
        )
        assert_allclose(rough.score_se, fine.score_se, rtol=0.03)


def test_a_census_leaves_no_doubt():
    small = COVER[4:8, :3]
    points = xs.draw_sample(small, 12)
    result = xs.compare(at(TRUTH, points), small, strata=small, categorical=True)
    assert_allclose([result.area_low, result.area_high], [result.area] * 2)


def test_a_stretched_projection_is_warned_of():
    mercator = COVER.assign_coords(y=COVER.y + 4.4e6).rio.write_crs(3857)
    with pytest.warns(xs.SurrogateWarning, match=r"up to 3\.99 times those on the ground"):
        plane = xs.compare(mercator, mercator, categorical=True).area.sum()
    ground = xs.compare(mercator, mercator, categorical=True, cell_weights="area").area.sum()
    assert plane / ground == pytest.approx(3.99, abs=0.01)


@pytest.mark.parametrize("chunks", [None, 40])
def test_the_mean_is_each_products_own_less_its_bias(chunks):
    points, weights = sample(), 1 + (COVER.x > COVER.x[20]) * xr.ones_like(COVER)
    strata, coarse = COVER.where(COVER.y > COVER.y[90]), HEIGHT.coarsen(y=2, x=2).mean()
    points = points.isel(point=at(strata, points).notnull())
    products = {"fine": HEIGHT + TRUTH, "coarse": coarse}
    products = {name: da.chunk(chunks) if chunks else da for name, da in products.items()}
    options = {"strata": strata, "cell_weights": weights, "zones": weights > 1, "rng": 0}
    result = xs.compare(at(HEIGHT, points), products, **options).compute()
    inside = weights.where(strata.notnull() & (weights > 1), 0)
    own, bias = result.sel(zone=True), result.sel(zone=True, metric="bias")
    mapped = (HEIGHT + TRUTH).weighted(inside).mean()
    assert_allclose(own["mean"][0], mapped - bias.score[0])
    assert_allclose(own.mean_low[0], mapped - bias.score_high[0])
    assert ((own.mean_low < HEIGHT.weighted(inside).mean()) & (own.mean_high > own["mean"])).all()
    assert "helped by coarse" in result.surrogate.summary()


def test_a_table_alone_gives_no_mean():
    points = sample()
    assert xs.compare(at(HEIGHT, points), at(TRUTH, points), sample="random")["mean"].isnull().all()


@pytest.mark.parametrize("maps", [(HEIGHT, HEIGHT + TRUTH), (TRUTH > 2, COVER > 2)])
def test_a_small_zone_gets_the_numbers_that_the_whole_design_gives(maps, monkeypatch):
    def ask():
        zones = xr.ones_like(COVER) * (np.arange(100) // 25)
        options = {"strata": COVER, "zones": zones, "cell_weights": 1 + (HEIGHT > 7), "rng": 0}
        return xs.compare(at(maps[0], sample(300)), maps[1], **options)

    short = ask()
    monkeypatch.setattr("xsurrogate._stats.validation.design.Design.within", lambda *both: both)
    xr.testing.assert_allclose(short, ask(), rtol=1e-8)


def long_table():
    frame = GAUGES.to_dataframe().reset_index().rename(columns={"time": "date"})
    frame.sample(frac=1, random_state=0).to_csv("gauges.csv", index=False)
    return "gauges.csv", "--column=rain"


def by_year_and_month():
    frame = GAUGES.to_dataframe().reset_index()
    frame = frame.assign(year=frame.time.dt.year, month=frame.time.dt.month).drop(columns="time")
    frame.to_csv("gauges.csv", index=False)
    return "gauges.csv", "--column=rain"


def wide_table():
    frame = pd.DataFrame(GAUGES.values.T, columns=MONTHS.strftime("X%Y.%m"))
    frame.assign(code=[*"abcd"], x=GAUGES.x, y=GAUGES.y).to_csv("gauges.csv", index=False)
    return ("gauges.csv",)


def stations():
    GAUGES.reset_coords().to_netcdf("gauges.nc")
    return ("gauges.nc",)


def ragged():
    held = {"rain": ("obs", GAUGES.values.T.ravel()), "time": ("obs", np.tile(MONTHS, 4))}
    held |= {"size": ("station", [36] * 4, {"sample_dimension": "obs"})}
    xr.Dataset(held | {k: GAUGES[k].variable for k in "xy"}).to_netcdf("gauges.nc")
    return ("gauges.nc",)


@pytest.mark.parametrize("write", [long_table, by_year_and_month, wide_table, stations, ragged])
def test_gauges_are_scored_at_their_own_dates_however_they_come(write):
    noisy = (CUBE + 0.1 * CUBE.roll(time=5)).rename("product")
    noisy.assign_coords(time=MONTHS + pd.Timedelta(days=14)).to_netcdf("cube.nc")
    name, *words = write()
    wanted = xs.compare(GAUGES, noisy, clusters="time.year", rng=0)
    result = result_of("compare", name, "cube.nc", *words, "--clusters=time.year", "--seed=0")
    assert_allclose([result.score, result.score_se], [wanted.score, wanted.score_se])
    points = xs.read_points(name)
    assert_allclose(xs.compare(points.get("rain", points), noisy).score, wanted.score)


def test_dates_beyond_the_product_are_counted_and_finer_ones_refused():
    points = xs.read_points(long_table()[0]).rain
    assert rows(xs.compare(points, CUBE[12:])) == {"used": 96, "outside its dates": 48}
    with pytest.raises(ValueError, match="several dates within one"):
        xs.compare(points, CUBE.resample(time="YS").mean())
    frame = pd.read_csv("gauges.csv").assign(date="01/02/2011")
    with pytest.raises(ValueError, match="the day or the month may come first"):
        xs.compare(read(frame).rain, CUBE)
    with pytest.raises(ValueError, match="'40556' in column 'date' is no date"):
        xs.compare(read(frame.assign(date=40556)).rain, CUBE)
    wide = pd.DataFrame({"x": GAUGES.x, "y": GAUGES.y, "1 Jan 2011": 1.0, "01.02.2011": 2.0})
    assert xs.compare(read(wide), CUBE[:2]).n_valid == 8


def test_the_command_takes_common_dates_and_columns_for_zones_and_weights():
    CUBE.rename("product").to_netcdf("cube.nc")
    GAUGES[12:].to_netcdf("gauges.nc")
    assert "--common-dates" in invoke("compare", "gauges.nc", "cube.nc").output
    assert result_of("compare", "gauges.nc", "cube.nc", "--common-dates").n_valid == 96
    COVER.astype("u1").rio.to_raster("map.tif")
    points = read(table().assign(side=["a", "b"] * 60, w=[1, 2, 3] * 40))
    words = "--column=truth", "--categorical", "--zones=side", "--cell-weights=w"
    wanted = xs.compare(
        points.truth, COVER, categorical=True, zones=points.side, cell_weights=points.w
    )
    assert_allclose(result_of("compare", "points.csv", "map.tif", *words).score, wanted.score)
    table().assign(mapped=sample().stratum)[["truth", "mapped"]].to_csv("labels.csv", index=False)
    assert result_of("compare", "labels.csv", "truth", "mapped", "--sample=random").n_valid == 120


def test_an_empty_reference_and_a_column_of_strata_are_named():
    points = read(table().assign(empty=""))
    with pytest.raises(ValueError, match="is empty"):
        xs.compare(points.empty, COVER)
    with pytest.raises(ValueError, match="their sizes are needed"):
        xs.compare(points.truth, COVER, strata=points.truth)


def test_the_picture_of_a_sample_has_all_its_points():
    points = sample()
    (dots,) = points.surrogate.plot().axes[0].collections
    assert_array_equal(dots.get_offsets(), np.column_stack([points.x, points.y]))
    assert_array_equal(dots.get_array(), points.stratum - 1)


def random_points(count=400, like=TRUTH):
    cells = np.random.default_rng(0).choice(like.size, count, replace=False)
    y, x = (xr.DataArray(i, dims="point") for i in np.unravel_index(cells, like.shape))
    return like.isel(y=y, x=x)


@pytest.mark.filterwarnings("ignore:A product has no value")
def test_clouds_leave_the_areas_of_a_simple_random_sample_as_they_are():
    points, cloudy = random_points(), COVER.where(COVER.x < COVER.x.mean())
    ask = partial(xs.compare, points, sample="random", categorical=True)
    for products in (cloudy, {"cloudy": cloudy, "clear": COVER}):
        assert_allclose(ask(products).area, ask(COVER).area)
    # Where the raster holds more than the region too, nothing says how large that is.
    region = COVER.y > COVER.y[60]
    with pytest.warns(xs.SurrogateWarning, match="mapped part alone.*strata="):
        xs.compare(
            points[points.y > COVER.y[60]], cloudy.where(region), sample="random", categorical=True
        )
    frame = xr.ones_like(COVER).where(region)
    whole = xs.compare(points[points.y > COVER.y[60]], cloudy, strata=frame, categorical=True)
    assert_allclose(whole.area.sum(), 0.6 * ask(COVER).area.sum())


@pytest.mark.parametrize("by_area", [False, True])
def test_random_points_in_degrees_are_weighted_by_area_just_once(by_area):
    lat, rng = np.arange(79.75, 30, -0.5), np.random.default_rng(0)
    belts = xr.DataArray(np.tile(1 + (lat > 60), (80, 1)).T, {"lat": lat, "lon": np.arange(80) / 2})
    chances = np.cos(np.radians(lat)) ** by_area
    y, x = rng.choice(100, 600, p=chances / chances.sum()), rng.integers(80, size=600)
    points = belts.isel(lat=xr.DataArray(y, dims="point"), lon=xr.DataArray(x, dims="point"))
    options = {"cell_weights": "area", "categorical": True}
    found, true = (
        xs.compare(points, belts, sample="random", **options),
        xs.compare(belts, belts, **options),
    )
    assert ((found.area_low < true.area) & (true.area < found.area_high)).all()
    assert ("evenly on the ground" in found.surrogate.summary()) == by_area


def test_a_stratified_sample_that_is_called_simple_is_doubted():
    with pytest.warns(xs.SurrogateWarning, match="hardly a simple random sample"):
        xs.compare(at(TRUTH, sample()), COVER, sample="random", categorical=True)


@pytest.mark.parametrize("mark", ["?", "-", "NULL", 0])
def test_marks_of_no_label_are_no_class(mark):
    frame = table()
    named = COVER.assign_attrs(flag_values=[1, 2, 3], flag_meanings="water forest bare_soil")
    frame["truth"] = frame.truth if mark == 0 else NAMES[frame.truth]
    frame.loc[100:, "truth"] = mark
    named.astype("u1").rio.write_nodata(0).rio.to_raster("map.tif")
    product = xs.open_raster("map.tif") if mark == 0 else named
    shapes = geopandas.points_from_xy(frame.x, frame.y, crs=COVER.rio.crs)
    points = xs.read_points(geopandas.GeoDataFrame(frame[["truth"]], geometry=shapes)).truth
    found = xs.compare(points, product, strata=product)
    assert rows(found) == {"used": 100, "unlabelled": 20}
    assert_allclose(found.area, xs.compare(points[:100], product, strata=product).area)


def test_a_label_that_no_product_has_is_named():
    named = COVER.assign_attrs(flag_values=[1, 2, 3], flag_meanings="water forest bare_soil")
    frame = table().assign(truth=lambda frame: ["Forrest", *NAMES[frame.truth[1:]]])
    with pytest.warns(xs.SurrogateWarning, match="'Forrest', which no product has"):
        xs.compare(read(frame).truth, named, strata=named)


def test_rounded_positions_and_respelt_sites_are_still_repeats():
    frame = table()
    again = pd.concat([frame, frame.assign(x=frame.x + 0.05)])
    points = read(again).rio.write_crs(COVER.rio.crs).truth
    assert rows(xs.compare(points, COVER, strata=COVER)) == {"used": 120, "repeated": 120}
    heights, sites = random_points(60, HEIGHT), np.char.add("site", (np.arange(60) % 6).astype(str))
    wanted = xs.compare(heights, COVER, clusters=sites, rng=0)
    with pytest.warns(xs.SurrogateWarning, match="differ only in spelling"):
        found = xs.compare(
            heights, COVER, clusters=[*sites[:30], *np.char.upper(sites[30:])], rng=0
        )
    assert_allclose(found.score_se, wanted.score_se)


@pytest.mark.parametrize("heading", ["obs_date", "day", "Sampled on"])
def test_the_one_column_of_dates_dates_the_rows_and_repeats_count_once(heading):
    frame = GAUGES.to_dataframe().reset_index()[["x", "y", "time", "rain"]]
    frame = frame.assign(rain=frame.rain + frame.index % 5).rename(columns={"time": heading})
    found = xs.compare(read(pd.concat([frame, frame[:7]])).rain, CUBE, metrics="bias")
    assert rows(found) == {"used": 144, "repeated": 7}
    assert_allclose(found.score, 1 - np.mean(frame.index % 5))
    with pytest.raises(ValueError, match="all hold dates"):
        xs.compare(read(frame.assign(checked="2020-01-01")).rain, CUBE)


def test_dates_within_composites_find_them_by_their_bounds():
    starts = pd.date_range("2011-11-20", periods=6, freq="16D")
    cube = CUBE[:6].assign_coords(time=starts).rename("ndvi")
    steps, days = xr.DataArray([0, 2, 2, 5], dims="station"), pd.to_timedelta([15, 0, 9, 3], "D")
    plots = cube.isel(time=steps, y=ROWS, x=COLUMNS)
    points = read(
        pd.DataFrame(
            {
                "x": plots.x.values,
                "y": plots.y.values,
                "v": plots.values,
                "date": starts[steps.values] + days,
            }
        )
    ).v
    with pytest.warns(xs.SurrogateWarning, match="fall between.*ffill"):
        assert xs.compare(points, cube).n_valid == 1
    file = cube.to_dataset().assign(edges=(("time", "end"), np.c_[starts, starts.shift(1)]))
    file.time.attrs["bounds"], file.time.encoding["units"] = "edges", "days since 2011-01-01"
    file.to_netcdf("composites.nc")
    found = xs.compare(points, xs.open_cube("composites.nc"), metrics="mae").compute()
    assert (found.n_valid, found.score.item()) == (4, pytest.approx(0, abs=1e-12))


def test_a_stratum_that_looks_like_nodata_is_named_before_anyone_labels_it():
    with pytest.warns(xs.SurrogateWarning, match="-9999 looks like nodata"):
        xs.draw_sample(COVER.where(COVER > 1, -9999), 30, rng=0)
