"""Trends and correlations along time, pixel by pixel and as a field."""

import numpy as np
import pandas as pd
import pytest
import rioxarray  # noqa: F401
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, ndimage, stats

import xsurrogate as xs
from benchmarks.common.cubes import ar_cube
from tests.plot.drawn import dots, words
from xsurrogate._analysis.cubes import along_time
from xsurrogate._analysis.cubes.pixels import PixelTests
from xsurrogate._stats.field import ClusterAccumulator, Exceedances
from xsurrogate._stats.persistence import ErrorModels

MONTHS = pd.date_range("2001-01-01", periods=72, freq="MS")


def cube(length=32, shape=(6, 7), coefficient=0.3, seed=0, blur=0):
    return ar_cube(coefficient, length, shape, np.random.default_rng(seed), blur).rio.write_crs(
        32612
    )


def seasonal(seed, shape=(6, 7)):
    cycle = xr.DataArray(5 * np.cos(2 * np.pi * MONTHS.month.values / 12), dims="time")
    return cube(72, shape, seed=seed).assign_coords(time=MONTHS) + cycle


@pytest.mark.parametrize("season", [None, 3])
def test_a_trend_is_the_matrix_formula_for_uneven_steps_with_a_gap(season):
    years = np.array([0, 1, 2, 3, 5, 6, 7, 8, 9, 12, 13, 14, 15, 16])
    values = 0.1 * years + np.random.default_rng(0).normal(size=len(years))
    values[6] = np.nan
    result = xs.trend(xr.DataArray(values, {"time": 1990 + years}), season=season, n=9)
    t, y = years[~np.isnan(values)], values[~np.isnan(values)]
    design = np.column_stack([t, np.eye(season or 1)[t % (season or 1)]])
    dof, row = len(t) - design.shape[1], linalg.pinv(design)[0]
    models, weights, errors = ErrorModels(years, np.arange(len(years))), [], []
    for length, noise in zip(models.ranges, models.noise, strict=True):
        covariance = (1 - noise) * np.exp(-np.abs(t[:, None] - t) / length) + noise * np.eye(len(t))
        inverse = linalg.inv(covariance)
        information = design.T @ inverse @ design
        residuals = y - design @ linalg.solve(information, design.T @ inverse @ y)
        variance = residuals @ inverse @ residuals / dof
        weights.append((linalg.det(covariance) * linalg.det(information) * variance**dof) ** -0.5)
        errors.append(np.sqrt(variance * row @ covariance @ row))

    def tail(slope):
        return np.average(stats.t.sf(slope / np.array(errors), dof), weights=weights * models.prior)

    slope, naive_error = row @ y, np.sqrt(linalg.lstsq(design, y)[1] / dof * row @ row)
    naive = 2 * stats.t.sf(abs(slope) / naive_error, dof)
    assert_allclose([result.slope, result.naive_pvalue], [slope, naive])
    assert result.pvalue == pytest.approx(2 * tail(abs(slope)), rel=1e-3)
    assert tail(result.slope_high.item() - slope) == pytest.approx(0.025, rel=1e-3)


def test_level_power_and_coverage_of_trends():
    noise = cube(shape=(40, 40))
    flat, rising = (xs.trend(noise + slope * noise.time, n=1) for slope in (0, 0.1))
    assert 0.03 < (flat.pvalue <= 0.05).mean() < 0.065 < 0.1 < (flat.naive_pvalue <= 0.05).mean()
    assert (rising.pvalue <= 0.05).mean() > 0.83
    assert ((rising.slope_low < 0.1) & (rising.slope_high > 0.1)).mean() > 0.92
    assert_array_equal(flat.pvalue <= 0.05, flat.slope_low * flat.slope_high > 0)


@pytest.mark.parametrize("calendar", ["standard", "360_day", "noleap"])
def test_slopes_are_per_year_in_every_calendar(calendar):
    dates = xr.date_range(
        "2000", periods=20, freq="YS", calendar=calendar, use_cftime=calendar != "standard"
    )
    da = cube(20).assign_attrs(units="K")
    result = xs.trend(da.assign_coords(time=dates), n=9)
    assert_allclose(result.slope, da.polyfit("time", 1).polyfit_coefficients[0], atol=1e-4)
    assert result.slope.units == "K per year"
    assert result.slope.rio.crs == da.rio.crs
    assert result.slope.rio.transform() == da.rio.transform()


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.integers(1, 9), st.floats(0.1, 0.6))
def test_clusters_joined_across_strips_are_scipys(seed, rows, share):
    rng = np.random.default_rng(seed)
    maps = rng.normal(size=(9, 7, 4)).astype(np.float32) * (rng.uniform(size=(9, 7, 4)) < share)
    accumulator = ClusterAccumulator.empty(4)
    for top in range(0, 9, rows):
        strip = maps[top : top + rows].reshape(-1, 4)
        pixel, draw = (index.astype(np.int32) for index in np.nonzero(strip))
        accumulator = accumulator.add(
            Exceedances(pixel, draw, strip[pixel, draw]), len(strip) // 7, 7
        )
    for draw, image in enumerate(maps.transpose(2, 0, 1)):
        labels = [ndimage.label(sign * image > 0, np.ones((3, 3)))[0] for sign in (1, -1)]
        masses = [np.bincount(label.ravel(), np.abs(image).ravel())[1:] for label in labels]
        assert accumulator.largest[draw] == pytest.approx(np.concatenate(masses).max(initial=0))
        assert accumulator.totals[draw] == pytest.approx(np.abs(image).sum())


def test_the_field_holds_its_level_and_finds_a_patch():
    cubes = xr.concat([cube(24, (12, 12), 0.4, seed, blur=1.5) for seed in range(100)], "run")
    null = xs.trend(cubes, n=39, rng=0)
    assert (null.field_pvalue <= 0.05).mean() <= 0.1
    assert (null.cluster_pvalue.min(("y", "x")) <= 0.05).mean() <= 0.1
    da = cube(shape=(20, 20), blur=1)
    da[:, 3:10, 4:11] += 0.2 * da.time
    found = xs.trend(da, n=199, rng=0)
    assert found.field_pvalue <= 0.02
    assert (found.cluster[4:9, 5:10] == 1).all()
    assert (found.cluster_pvalue[4:9, 5:10] <= 0.02).all()
    assert (found.cluster_pvalue.where(found.cluster == 0, 1) == 1).all()


@pytest.mark.parametrize("chunks", [{"time": 5}, {"y": 2, "x": 3}])
def test_chunks_change_nothing(chunks, monkeypatch):
    monkeypatch.setattr(along_time, "_STRIP_VALUES", 500)
    da, other = cube(), cube(seed=1)
    da = da.where(cube(seed=2) < 1)
    for run in (xs.trend, lambda a, **k: a.surrogate.test(other, dims="time", field=True, **k)):
        lazy = run(da.chunk(chunks), n=19, rng=0)
        assert lazy.pvalue.chunks
        xr.testing.assert_identical(lazy.compute(), run(da, n=19, rng=0))


def test_correlations_use_complete_pairs_and_find_an_index():
    da, index = (
        cube(60).where(cube(60, seed=2) < 1),
        cube(60, seed=1)[:, 0, 0].drop_vars(["y", "x"]),
    )
    da[:, :3] += index
    result = da.surrogate.test(index, dims="time", field=True, n=199, rng=0)
    assert_allclose(result.statistic, xr.corr(da, index, "time"))
    assert (result.pvalue[:3] <= 0.05).all()
    assert (result.pvalue[3:] <= 0.05).mean() < 0.2
    assert result.field_pvalue == pytest.approx(0.005)
    assert_array_equal(index.surrogate.test(da, n=199, rng=0).pvalue, result.pvalue)
    ranks = da.surrogate.test(index, dims="time", statistic="spearman", n=9).statistic[0, 0]
    assert ranks == pytest.approx(
        stats.spearmanr(da.values[:, 0, 0], index.values, nan_policy="omit")[0]
    )


def test_a_second_cube_is_aligned():
    da = cube()
    assert_allclose(
        da.surrogate.test(da[:, ::-1].transpose("x", "time", "y"), dims="time").statistic, 1
    )


def test_a_shared_cycle_is_warned_of_and_can_be_removed():
    x, y = seasonal(0, (20, 20)), seasonal(1, (20, 20))
    with pytest.warns(xs.SurrogateWarning, match="given='season'"):
        x.surrogate.test(y, dims="time", n=9)
    result = x.surrogate.test(y, dims="time", given="season", n=199, rng=0)
    anomalies = (da.groupby("time.month") - da.groupby("time.month").mean() for da in (x, y))
    assert_allclose(result.statistic, xr.corr(*anomalies, "time"), atol=1e-8)
    assert 0.02 < (result.pvalue <= 0.05).mean() < 0.08


def test_a_shared_trend_or_series_is_warned_of_and_can_be_removed():
    x, y = (cube(seed=seed) + 0.3 * cube().time for seed in (0, 1))
    with pytest.warns(xs.SurrogateWarning, match="given='trend'"):
        x.surrogate.test(y, dims="time", n=9)
    by_word, by_series = (x.surrogate.test(y, dims="time", given=g, n=9) for g in ("trend", x.time))
    assert_allclose(by_word.statistic, by_series.statistic, atol=1e-8)
    assert abs(by_word.statistic.mean()) < 0.1


@pytest.mark.parametrize("season", [True, "month", 12, "time.month"])
def test_seasons_come_out_of_a_trend(season):
    da = seasonal(0)
    design = np.column_stack([(MONTHS - MONTHS[0]).days / 365.2425, np.eye(12)[MONTHS.month - 1]])
    expected = np.linalg.lstsq(design, da.values.reshape(72, -1))[0][0]
    assert_allclose(xs.trend(da, season=season, n=9).slope.values.ravel(), expected, atol=1e-8)
    with pytest.warns(xs.SurrogateWarning, match="annual cycle"):
        xs.trend(da, n=9)


def test_untestable_pixels_get_a_status_and_one_series_an_error():
    da = cube()
    da[:, 0, 0], da[5:, 0, 1], da[:, 1] = 7, np.nan, np.nan
    result = xs.trend(da, n=9)
    assert_array_equal(result.status[0, :3], [2, 1, 0])
    assert_array_equal(result.pvalue.isnull(), result.status != 0)
    with pytest.raises(ValueError, match="constant"):
        xs.trend(da[:, 0, 0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda da: xs.trend(da[:5]), "too few"),
        (lambda da: xs.trend(da.assign_coords(time=da.time // 2)), "repeated"),
        (lambda da: xs.trend(da.rename(time="depth")), "no dimension 'time'"),
        (lambda da: xs.trend(da, season="month"), "no seasons"),
        (
            lambda da: da.surrogate.test(da.assign_coords(time=da.time + 1), dims="time"),
            "dates differ",
        ),
        (lambda da: da.surrogate.test(da, dims="time", window=4), "window= is not for"),
        (lambda da: da.surrogate.test(da, field=True), "dims='time'"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(cube())


def test_results_survive_a_file_and_plot_as_a_map(tmp_path):
    da = cube(shape=(12, 12))
    da[:, 2:8, 2:8] += 0.3 * da.time
    xs.trend(da, n=99, rng=0).to_netcdf(tmp_path / "trend.nc")
    result = xr.load_dataset(tmp_path / "trend.nc")
    ax = result.surrogate.plot(by="cluster_pvalue").axes[0]
    assert ax.images[0].get_array().shape == (12, 12)
    assert len(dots(ax)) == (result.cluster_pvalue <= 0.05).sum() >= 36
    assert "1 significant cluster," in result.surrogate.summary()
    lone = xs.trend(da[:, 3, 3], n=9)
    assert_allclose(
        np.polyfit(*lone.surrogate.plot().axes[0].lines[1].get_data(), 1)[0], lone.slope
    )


@pytest.mark.parametrize("method", ["msr", "cosine_flip"])
def test_any_method_along_time_gives_a_map(method):
    da = cube(shape=(3, 4))
    result = da.surrogate.test(cube(shape=(3, 4), seed=1), method, dims="time", n=19, rng=0)
    assert result.pvalue.rio.crs == da.rio.crs
    assert result.surrogate.plot().axes[0].images[0].get_array().shape == (3, 4)
    shown = words(xs.plot(result, naive=True, by="pvalue"))
    assert f"naive test: {(result.naive_pvalue <= 0.05).sum().item()} of 12" in shown


def test_maps_on_bare_longitudes_and_latitudes_write_to_geotiff(tmp_path):
    coords = {"lat": 60 - np.arange(6) / 2, "lon": np.arange(7) / 2}
    da = xr.DataArray(cube().values, coords, ("time", "lat", "lon"))
    result = xs.trend(da, n=9)
    result.slope.rio.to_raster(tmp_path / "slope.tif")
    stored = xs.open_raster(tmp_path / "slope.tif")
    assert_allclose(stored.sel(y=59, x=1.5), result.slope.sel(lat=59, lon=1.5))
    assert da.lat.attrs == {}


@pytest.mark.parametrize("chunks", [None, {"y": 3}])
def test_each_strip_is_tested_once(chunks, monkeypatch):
    monkeypatch.setattr(along_time, "_STRIP_VALUES", 2 * 7 * 128)
    rows, run = [], PixelTests.run
    monkeypatch.setattr(PixelTests, "run", lambda *given: rows.append(len(given[2])) or run(*given))
    xs.trend(cube().chunk(chunks) if chunks else cube(), n=9).compute()
    assert rows == [2, 2, 2]


@pytest.mark.parametrize("method", ["cosine_flip", xs.nulls.CosineFlip()])
def test_naming_the_default_changes_no_number(method):
    da, options = cube(), {"dims": "time", "given": "trend", "n": 19, "rng": 0}
    named, unnamed = (da.surrogate.test(cube(seed=1), m, **options) for m in (method, None))
    xr.testing.assert_identical(named.drop_vars("null_distribution"), unnamed)
    above = (named.null_distribution >= named.statistic).sum("surrogate")
    assert_allclose(named.pvalue, np.minimum(1, (1 + np.minimum(above, 19 - above)) / 10))


def test_the_default_suits_the_input_and_a_replaced_method_is_named():
    x, y, a, b = np.random.default_rng(0).normal(size=(4, 30))
    plots = xr.DataArray(a, {"x": ("point", x), "y": ("point", y)}, "point")
    assert plots.surrogate.test(plots.copy(data=b), n=9).attrs["method"] == "msr"
    with pytest.warns(xs.SurrogateWarning, match="cosine_flip was used"):
        cube().surrogate.test(cube(seed=1), "dtcwt_synth", dims="time", n=9)
