"""Persistent errors, Sen's slope, zones, lags, regression and checkpoints along time."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import xsurrogate as xs
from benchmarks.common.cubes import under_noise
from tests.analysis.test_cubes import MONTHS, cube, seasonal
from xsurrogate._analysis.cubes import along_time
from xsurrogate._analysis.cubes.pixels import PixelTests
from xsurrogate._analysis.cubes.zone_series import ZoneMeans
from xsurrogate._engine import slabs


def cloudy(da, share=0.25, seed=9):
    return da.where(np.random.default_rng(seed).uniform(size=da.shape) > share)


def series(length=32, coefficient=0.3, seed=5):
    return cube(length, (1, 1), coefficient, seed)[:, 0, 0].reset_coords(drop=True)


def halves(da):
    return (xr.ones_like(da[0], int) * (da.x > da.x[2])).drop_vars("time")


@pytest.mark.parametrize("slope", ["ols", "sen"])
def test_a_slow_part_under_noise_is_no_trend(slope):
    da = cloudy(under_noise(0.9, 0.3, 240, (25, 40), np.random.default_rng(0)))
    result = xs.trend(da, slope=slope, n=39, rng=0)
    assert (result.pvalue <= 0.05).mean() < 0.07 < 0.2 < (result.naive_pvalue <= 0.05).mean()
    assert result.field_pvalue > 0.05


def test_tiles_seconds_apart_count_as_one_pass():
    da = cube(40, coefficient=0.7).assign_coords(time=pd.date_range("2018", periods=40, freq="9D"))
    # The tiles overlap in one column, where each value is thus there twice.
    later = da.where(da.x >= da.x[3]).assign_coords(time=da.time + np.timedelta64(14, "s"))
    tiles = xr.concat([da.where(da.x <= da.x[3]), later], "time").sortby("time")
    assert_allclose(xs.trend(tiles, n=1).pvalue, xs.trend(da, n=1).pvalue, rtol=1e-3)


def test_seasons_leave_a_short_record_its_power():
    da = seasonal(0, (10, 10))[:40]
    plain = xs.trend(cube(72, (10, 10))[:40].assign_coords(time=da.time), n=1)
    result = xs.trend(da, season="month", n=1)
    ratio = (result.slope_high - result.slope_low) / (plain.slope_high - plain.slope_low)
    assert 0.8 < ratio.median() < 1.4


def test_the_summary_counts_series_too_persistent_for_their_record():
    walks = xs.trend(cube(coefficient=0.95), n=9)
    assert (count := int(walks.too_persistent.sum())) > 20
    assert f"too long for this record in {count} of the pixels" in walks.surrogate.summary()
    assert xs.trend(cube(coefficient=0), n=9).too_persistent.mean() < 0.05


@pytest.mark.parametrize("slope", ["ols", "sen"])
def test_margins_and_strips_change_no_pvalue(slope, monkeypatch):
    da = cloudy(cube(shape=(9, 8), blur=1)).drop_vars(["y", "x"])
    da[:, 2:6, 2:6] += 0.06 * da.time
    whole = xs.trend(da, slope=slope, n=99, rng=0)
    monkeypatch.setattr(along_time, "_STRIP_VALUES", 700)
    padded = xs.trend(da.pad(y=(3, 1), x=(2, 5)), slope=slope, n=99, rng=0)
    xr.testing.assert_equal(padded.isel(y=slice(3, -1), x=slice(2, -5)), whole)


def test_sens_slope_and_tau_are_scipys_with_gaps_ties_and_uneven_dates():
    years = np.sort(np.random.default_rng(1).uniform(1990, 2020, 32))
    da = cloudy((cube() + 0.05 * cube().time).round(1)).assign_coords(time=years)
    result = xs.trend(da, slope="sen", n=9)
    for row, column in np.ndindex(da.shape[1:]):
        y, found = da[:, row, column].dropna("time"), result.isel(y=row, x=column)
        slope, _, low, high = stats.theilslopes(y.values, y.time.values)
        tau = stats.kendalltau(y.time, y, method="asymptotic")
        assert_allclose([found.slope, found.tau, found.naive_pvalue], [slope, *tau], atol=1e-12)
        # Both ends of SciPy's interval move out by one factor.
        factors = (
            (found.slope_low - slope) / (low - slope),
            (found.slope_high - slope) / (high - slope),
        )
        assert factors[0] == pytest.approx(factors[1].item())
        assert factors[0] >= 1 - 1e-9


def test_sens_slope_covers_resists_outliers_and_takes_seasons():
    da = cube(shape=(30, 30)) + 0.1 * cube().time
    da += 20 * (np.random.default_rng(3).uniform(size=da.shape) < 0.06)
    sen, ols = (xs.trend(da, slope=slope, n=1) for slope in ("sen", "ols"))
    assert 0.93 < ((sen.slope_low < 0.1) & (sen.slope_high > 0.1)).mean() < 0.99
    assert (sen.pvalue <= 0.05).mean() > 0.6 > (ols.pvalue <= 0.05).mean()
    rising = seasonal(0) + xr.DataArray(np.arange(72) / 12, dims="time")
    assert_allclose(xs.trend(rising, slope="sen", season="month", n=1).slope.mean(), 1, atol=0.05)


def test_a_zones_series_is_its_weighted_mean_and_is_tested_as_one(monkeypatch):
    monkeypatch.setattr(along_time, "_STRIP_VALUES", 500)
    da, index = cube(), series()
    weights, labels = abs(cube(seed=3)[0].drop_vars("time")), halves(da)
    options = {"zones": labels, "cell_weights": weights}
    for ask in (
        lambda a, **k: xs.trend(a, n=9, **k),
        lambda a, **k: a.surrogate.test(index, dims="time", lags=[0, 1], n=39, rng=0, **k),
        lambda a, **k: xs.regress(a, index, dims="time", **k),
    ):
        result = ask(da.chunk(time=1), **options).compute()
        mean = da.weighted(weights * (labels == 1)).mean(["y", "x"])
        assert result.series.dims == ("zone", "time")
        assert_allclose(result.series.sel(zone=1), mean)
        assert_allclose(result.pvalue.sel(zone=1), ask(mean.expand_dims("place")).pvalue)
        assert_array_equal(result.n_cells, [18, 24])
        assert "of 2 zones" in result.surrogate.summary()
        assert_allclose(result.surrogate.plot(kind="series").axes[1].lines[0].get_ydata(), mean)


def test_clouds_over_the_greener_part_of_a_zone_make_no_trend():
    da = 0.01 * cube() + 0.02 * cube().time + 5 * (cube().y > cube().y[3])
    da[20:, :3] = np.nan
    box = shapely.box(*da.rio.bounds())
    parks = gpd.GeoSeries([box, shapely.box(0, 0, 1, 1)], ["park", "far"], da.rio.crs)
    result = xs.trend(da, zones=parks, cell_weights="area", n=9)
    assert result.slope.sel(zone="park") == pytest.approx(0.02, rel=0.01)
    assert_array_equal(result.status, [0, 1])
    assert "not tested" in result.surrogate.summary()


def test_weights_without_zones_weigh_the_field_or_are_refused():
    da = cube(shape=(12, 12))
    da[:, :4] += 0.3 * da.time
    south = xr.where(da.y < da.y[3], 1.0, 0.0)
    weighted = xs.trend(da, cell_weights=south, n=99, rng=0)
    assert weighted.field_pvalue == xs.trend(da[:, 4:], n=99, rng=0).field_pvalue > 0.05
    with pytest.raises(ValueError, match="Give zones="):
        da.surrogate.test(series(), dims="time", cell_weights="area")


def test_the_best_lag_is_found_with_its_correlation_and_sign():
    index = series(80)
    da = cloudy(cube(80) + 2 * index.shift(time=3), 0.1)
    result = da.surrogate.test(index, dims="time", lags=range(-2, 7), field=True, n=199, rng=0)
    assert (result.lag == 3).all()
    assert (result.pvalue <= 0.02).all()
    assert_allclose(result.statistic, xr.corr(da, index.shift(time=3), "time"))
    for first, second in ((index, da), (da, index.broadcast_like(da))):
        assert (first.surrogate.test(second, dims="time", lags=range(-4, 5), n=9).lag == 3).all()
    assert_array_equal(result.surrogate.plot(kind="lag").axes[0].images[0].get_array(), result.lag)


def test_choosing_a_lag_is_allowed_for():
    x, y = cube(60, (25, 40), 0.5), cube(60, (25, 40), 0.5, seed=1)
    plain, zero, best = (
        x.surrogate.test(y, dims="time", lags=lags, n=99, rng=0) for lags in (None, 0, range(7))
    )
    assert_array_equal(plain.pvalue, zero.pvalue)
    assert 0.025 < (best.pvalue <= 0.05).mean() < 0.07 < 0.3 < (best.naive_pvalue <= 0.05).mean()


def test_correlations_honour_uneven_steps():
    rng = np.random.default_rng(0)
    kept = np.flatnonzero(rng.uniform(size=400) < np.where(np.arange(400) % 100 < 15, 1, 0.06))
    x, y = (cube(400, (30, 40), 0.9, seed)[kept] for seed in (0, 1))
    assert 0.025 < (x.surrogate.test(y, dims="time", n=99, rng=0).pvalue <= 0.05).mean() < 0.07


def test_regression_is_least_squares_with_series_and_cubes():
    rain, heat = series().assign_attrs(units="mm"), cube(seed=1)
    da = cloudy(cube() + 2 * rain - heat + 7).assign_attrs(units="K")
    result = da.surrogate.regress({"rain": rain, "heat": heat}, dims="time")
    valid = da[:, 2, 3].notnull().values
    design, y = np.column_stack([rain, heat[:, 2, 3], np.ones(32)])[valid], da.values[valid, 2, 3]
    fitted, unexplained, *_ = np.linalg.lstsq(design, y)
    found = result.isel(y=2, x=3)
    assert_allclose([*found.slope, found.intercept], fitted)
    assert_allclose(found.r_squared, 1 - unexplained / y.var() / len(y))
    assert result.slope.dims == result.status.dims == ("predictor", "y", "x")
    assert result.slope_units.values.tolist() == ["K/mm", "K"]
    assert result.surrogate.plot().axes[0].images[0].get_array().shape == (6, 7)
    assert "pixels for heat" in result.surrogate.sentence()
    scaled = xs.regress(da, rain, dims="time", standardize=True)
    assert_allclose(scaled.slope, xr.corr(da, rain, "time"))


def test_a_boolean_predictor_gives_after_minus_before():
    noise = cube(shape=(30, 40))
    later = noise.time >= 20
    da = noise + 2 * later
    result = da.surrogate.regress(later, dims="time")
    assert_allclose(result.slope, da[20:].mean("time") - da[:20].mean("time"))
    assert 0.93 < ((result.slope_low < 2) & (result.slope_high > 2)).mean() < 0.98
    monthly = seasonal(0)
    with pytest.warns(xs.SurrogateWarning, match="season='month'"):
        monthly.surrogate.regress(monthly.time >= MONTHS[30], dims="time")
    less = monthly.surrogate.regress(monthly.time >= MONTHS[30], dims="time", season="month")
    assert abs(less.slope.mean()) < 0.15


@pytest.mark.parametrize("ask", [xs.association_test, xs.regress])
def test_a_cube_against_its_own_times_is_pointed_to_trend(ask):
    with pytest.warns(xs.SurrogateWarning, match=r"surrogate\.trend"):
        ask(cube(), cube().time, dims="time")
    with pytest.raises(ValueError, match=r"surrogate\.trend"):
        ask(seasonal(0), seasonal(0).time, dims="time")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda da: xs.trend(da, slope="median"), "'sen'"),
        (lambda da: xs.trend(da[:, 0, 0], zones=halves(da)), "pixels have a place"),
        (lambda da: da.surrogate.test(da, dims="time", lags=[0.5]), "whole numbers"),
        (lambda da: da.surrogate.test(da, dims="time", lags=range(30)), "within ±16"),
        (lambda da: (a := da.drop_isel(time=3)).surrogate.test(a, dims="time", lags=1), "uneven"),
        (lambda da: da.surrogate.test(da, lags=1), "dims='time'"),
        (lambda da: da.surrogate.regress(da, season="month"), "dims='time'"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(cube())


def test_tasks_grow_with_the_steps_and_large_chunks_wait_on_disk(monkeypatch):
    monkeypatch.setattr(along_time, "_STRIP_VALUES", 2000)
    few, many = (cube(length, (40, 5)).chunk(time=1) for length in (40, 400))
    tasks = [len(xs.trend(da, n=9).__dask_graph__()) for da in (few, many)]
    assert tasks[1] < 10.5 * tasks[0]
    expected = xs.trend(few.compute(), n=9, rng=0)
    monkeypatch.setattr(slabs, "_SLAB_BYTES", 100)
    for chunks in ({}, {"time": 7, "y": 13, "x": 2}):
        xr.testing.assert_identical(xs.trend(few.chunk(chunks), n=9, rng=0).compute(), expected)


@pytest.mark.parametrize(
    "ask",
    [
        lambda da, **k: xs.trend(da, slope="sen", n=19, **k),
        lambda da, **k: xs.trend(da, zones=halves(cube()), n=19, **k),
        lambda da, **k: da.surrogate.test(series(), dims="time", lags=1, field=True, n=19, **k),
        lambda da, **k: xs.regress(da, da.time >= 9, dims="time", **k),
    ],
)
def test_a_checkpoint_repeats_only_what_is_missing(ask, tmp_path, monkeypatch):
    monkeypatch.setattr(along_time, "_STRIP_VALUES", 2 * 7 * 128)
    first = ask(cube(), checkpoint=tmp_path)
    (tmp_path / "xsurrogate-blocks" / "strip-0-1").unlink()
    work = ZoneMeans if "zone" in first.dims else PixelTests
    tops, run = [], work.run
    monkeypatch.setattr(work, "run", lambda *given: tops.append(given[1].start) or run(*given))
    xr.testing.assert_identical(ask(cube(), checkpoint=tmp_path), first)
    assert tops == [2]
    with pytest.raises(ValueError, match="another run"):
        ask(cube(seed=1), checkpoint=tmp_path)
