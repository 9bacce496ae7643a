"""Daily data, wet seasons, the calendar, and zones whose pixels come and go."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, stats

import xsurrogate as xs
from benchmarks.common.cubes import anomalies, daily_cube, rain_cube
from tests.analysis.test_cube_questions import cloudy, series
from tests.analysis.test_cubes import cube
from xsurrogate._kernels.kalman import fit_models
from xsurrogate._stats.persistence import ErrorModels

ALONG = {"dims": "time"}


def rate(result):
    return float((result.pvalue <= 0.05).mean())


def monthly(steps, shape=(4, 4), seed=0):
    dates = pd.date_range("2000", periods=steps, freq="MS")
    return cube(steps, shape, seed=seed).assign_coords(time=dates)


def one_zone(da):
    return xr.ones_like(da.isel(time=0, drop=True), int)


@pytest.mark.parametrize(("days", "gaps"), [(1, 0), (1, 0.5), (8, 0)])
def test_good_and_bad_years_are_no_trend(days, gaps):
    da = cloudy(daily_cube(15, 0.25, (25, 32), np.random.default_rng(0), days), gaps)
    rise = np.linspace(0, 1.2, da.sizes["time"])[:, None, None]
    for slope in ("ols", "sen"):
        assert rate(xs.trend(da, slope=slope, n=1)) < 0.07
        assert rate(xs.trend((da + rise)[:, :8], slope=slope, n=1)) > 0.8
    assert rate(xs.regress(da, da.time.dt.year > 2007, **ALONG)) < 0.07


def test_a_daily_slope_is_that_of_the_days_and_the_summary_names_the_months():
    rng = np.random.default_rng(0)
    da = cloudy(daily_cube(4, 0, (2, 3), rng), 0.2)
    da[70:, 0, 0] = np.nan
    result, pixel = xs.trend(da, n=9), da[:, 1, 1].dropna("time")
    years = (pixel.time - pixel.time[0]) / np.timedelta64(1, "D") / 365.2425
    assert_allclose(result.slope[1, 1], np.polyfit(years, pixel, 1)[0])
    assert result.autocorrelation[1, 1] == pytest.approx(0.8, abs=0.05)
    assert (result.status == 0).all()
    assert result.slope_high[0, 0] - result.slope_low[0, 0] > 1
    assert "means of each month" in result.surrogate.summary()


def test_a_daily_predictor_is_judged_within_months_too():
    rng = np.random.default_rng(0)
    x, y = (daily_cube(6, 0, (25, 32), rng) for _ in range(2))
    result = xs.regress(y + 0.15 * x, x, **ALONG)
    assert 0.93 < ((result.slope_low < 0.15) & (result.slope_high > 0.15)).mean() < 0.975
    assert rate(result) > 0.85


@pytest.mark.parametrize("season", ["month", None])
def test_a_shared_wet_season_makes_no_relation(season):
    rng = np.random.default_rng(0)
    x, y = (anomalies(rain_cube(25, 0, (40, 50), rng)) for _ in range(2))
    for ask in (xs.regress, lambda *pair, **k: xs.association_test(*pair, n=199, rng=0, **k)):
        result = ask(x, y, season=season, **ALONG)
        assert 0.025 < rate(result) < 0.07 < 0.12 < (result.naive_pvalue <= 0.05).mean()
        assert rate(ask((x + 0.35 * y)[:, :5], y[:, :5], season=season, **ALONG)) > 0.85


def test_even_spread_leaves_the_draws_as_they_are_without_a_calendar():
    x, y = monthly(120, (10, 10)), monthly(120, (10, 10), seed=1)
    dated, plain = (
        xs.association_test(a, b, n=99, rng=0, **ALONG).pvalue
        for a, b in ((x, y), (x.drop_vars("time"), y.drop_vars("time")))
    )
    assert_allclose(dated, plain)


@settings(max_examples=25)
@given(seed=st.integers(0, 999), seasons=st.integers(1, 6), size=st.integers(1, 3))
def test_the_filters_give_the_matrix_formulas(seed, seasons, size):
    rng, count = np.random.default_rng(seed), 30
    times, rows = np.cumsum(rng.uniform(0.3, 3, count)), np.repeat(np.arange(count), size)
    labels, seen = (np.arange(count) % seasons)[rows], rng.uniform(size=len(rows)) > 0.25
    # Without its first season, the others add up to the constant.
    seen &= (labels > 0) | (seasons < 3)
    errors, x, column = np.where(seen, rng.normal(size=(3, len(rows))), np.nan)
    models = ErrorModels(times[rows], rows)
    (likelihoods, standard_errors), (dof,) = fit_models(
        *(errors[None], x[None], labels.astype("u4"), column[None], np.empty((0, 1, len(rows)))),
        *(rows, np.array([[0.7], [1.0], [0.0]]), models._decays, models.noise),
    )

    sums = np.eye(count)[np.unique(rows[seen])][:, rows[seen]]
    sizes, t = sums.sum(axis=1), times[np.unique(rows[seen])]
    terms = np.column_stack([np.eye(seasons)[labels], x, column])[seen]
    contrasts = linalg.null_space((sums @ terms / sizes[:, None]).T)
    y, loads, logs = contrasts.T @ (sums @ errors[seen] / sizes), sums @ x[seen], []
    assert dof == len(y)
    for k, (length, noise) in enumerate(zip(models.ranges, models.noise, strict=True)):
        covariance = (1 - noise) * np.exp(-np.abs(t[:, None] - t) / length)
        covariance += np.diag(noise + 0.7 * (1 / sizes - 1 / sizes.max()))
        squares = y @ linalg.solve(reduced := contrasts.T @ covariance @ contrasts, y)
        logs.append(-(np.linalg.slogdet(reduced)[1] + dof * np.log(squares)) / 2)
        assert_allclose(standard_errors[0, k] ** 2, squares / dof * loads @ covariance @ loads)
    assert_allclose(likelihoods[0], np.exp(logs - np.max(logs)), rtol=1e-6)


@pytest.mark.filterwarnings("ignore:In some zones, few pixels")
@settings(max_examples=15)
@given(seed=st.integers(0, 999), season=st.sampled_from([None, "quarter"]))
def test_a_zones_series_is_the_two_way_fit_of_pixels_and_steps(seed, season):
    rng, da = np.random.default_rng(seed), monthly(48, (3, 4), seed)
    step, starts = np.arange(48)[:, None, None], rng.integers(0, 20, (3, 4))
    seen = (step >= starts) & (step < starts + 30) & (rng.uniform(size=da.shape) > 0.1)
    seen[:, 0, 0] = True
    da = (da + 0.2 * step + 9 * rng.normal(size=(3, 4))).where(seen)
    found = xs.trend(da, zones=one_zone(da), season=season, n=1).series[0]

    steps, pixels = np.nonzero(seen.reshape(48, -1))
    seasons = np.arange(48) % 12 // 3 * bool(season)
    own = np.eye(48)[4 * pixels + seasons[steps]]
    fit = linalg.lstsq(np.hstack([np.eye(48)[steps], own]), da.values[seen], 1e-9)[0]
    assert_allclose(found, fit[:48] + fit[48:].reshape(12, 4).mean(axis=0)[seasons], atol=1e-6)


def test_each_pixels_smooth_cycle_is_kept_out_of_a_zones_series():
    dates, rng = pd.date_range("2000", periods=150, freq="8D"), np.random.default_rng(0)
    years = np.arange(150)[:, None, None] * 8 / 365.2425
    cycles = rng.uniform(1, 9, (3, 3)) * np.sin(2 * np.pi * years + rng.uniform(0, 2, (3, 3)))
    whole = cube(150, (3, 3)).copy(data=cycles + rng.normal(size=(150, 1, 1)))
    whole = whole.assign_coords(time=dates)
    found = xs.trend(cloudy(whole), zones=one_zone(whole), season=True, n=1).series[0]
    assert_allclose(found, whole.mean(["y", "x"]), atol=1e-6)


def test_pixels_that_replace_each_other_are_warned_of():
    da = 0.01 * cube(40, (4, 4)) + 0.1 * series(40).time + np.arange(4.0)[:, None] * 7
    da[20:, :2] = da[:20, 2:] = np.nan
    with pytest.warns(xs.SurrogateWarning, match="few pixels are seen both early and late"):
        assert_allclose(xs.trend(da, zones=one_zone(da), n=1).slope, 0.1, rtol=0.01)
    with pytest.warns(xs.SurrogateWarning, match="changes only when their pixels do"):
        assert xs.regress(da, da.time >= 20, zones=one_zone(da), **ALONG).pvalue.isnull().all()


def composites(days):
    starts = (pd.date_range(str(year), f"{year}-12-31", freq=days) for year in range(2000, 2014))
    return pd.DatetimeIndex(np.concatenate([*starts]))


MONTHS = pd.date_range("2000", "2013-12", freq="MS")
CYCLES = {
    "months": (MONTHS, 12, "%m"),
    "summers": (MONTHS[MONTHS.month.isin([5, 6, 7, 8, 9])], 5, "%m"),
    "half months": (pd.date_range("2000", "2013-12-31", freq="SMS"), 24, "%m%d"),
    "composites": (composites("16D"), 23, "%j"),
    "composites of summers": (
        (c := composites("16D"))[(c.day_of_year > 130) & (c.day_of_year < 275)],
        9,
        "%j",
    ),
    "four days": (composites("4D"), 92, "%j"),
    "working days": (pd.bdate_range("2005-10", "2009-03"), 5, "%a"),
    "days of the week": (pd.date_range("2005-10", "2009-03"), 7, "%a"),
}


@pytest.mark.parametrize(("dates", "steps", "label"), CYCLES.values(), ids=CYCLES)
def test_a_season_in_steps_follows_the_calendar_across_a_break(dates, steps, label):
    dates = dates[(dates.year < 2006) | (dates.year > 2008)]
    da = cube(len(dates), (1, 2)).assign_coords(time=dates)
    counted, named = (xs.trend(da, season=s, n=1) for s in (steps, da.time.dt.strftime(label)))
    assert_allclose(counted.slope_low, named.slope_low)


def stamped(path, values, edges, share):
    """Write monthly means, each stamped this share of the way through its month."""
    days = (edges - pd.Timestamp("2000")).days.to_numpy()
    with netCDF4.Dataset(path, "w") as file:
        for dim, size in {"time": len(values), "y": 2, "x": 2, "side": 2}.items():
            file.createDimension(dim, size)
        time = file.createVariable("time", "f8", ("time",))
        time[:] = days[:-1] + share * np.diff(days)
        time.units, time.bounds = "days since 2000-01-01", "edges"
        file.createVariable("edges", "f8", ("time", "side"))[:] = np.c_[days[:-1], days[1:]]
        file.createVariable("v", "f8", ("time", "y", "x"))[:] = np.multiply.outer(
            values, np.ones((2, 2))
        )
    return path


@pytest.mark.parametrize("share", [0, 0.5, 1])
def test_bounds_name_the_period(share, tmp_path):
    index = pd.Series(series(49).values, MONTHS[:49])
    values, right = index.to_numpy()[:48], index.iloc[:48]
    whole = stamped(tmp_path / "whole.nc", values, MONTHS[:49], share)
    other = xs.open_cube(stamped(tmp_path / "other.nc", values, MONTHS[:49], 0.3), chunks=None)
    parts = [
        stamped(tmp_path / f"{i}.nc", values[i : i + 24], MONTHS[i : i + 25], share)
        for i in (0, 24)
    ]
    joined = xr.concat([xr.load_dataset(part).v for part in parts], "time")
    for da in (xs.open_cube(whole), xs.open_cube(parts), 2 * xr.load_dataset(whole).v, joined):
        for partner in (right, other):
            assert_allclose(xs.association_test(da, partner, n=9, **ALONG).statistic, 1)
        with pytest.raises(ValueError, match="dates differ"):
            xs.association_test(da, index.iloc[1:], n=9, **ALONG)
    plain = xr.load_dataset(whole).v
    corrected = plain.assign_coords(time=plain.time.copy(data=MONTHS[:48]))
    for da in (plain, corrected):
        assert xs.trend(da, season=da.time.dt.month, n=1).attrs["time_first"][:7] == "2000-01"
    assert_allclose(xs.regress(other, xr.load_dataset(whole), **ALONG).slope, 1)


def test_declared_digits_are_dates_of_their_calendar():
    digits = [10_000 * year + 100 * month + 30 for year in (2000, 2001) for month in range(1, 13)]
    time = xr.Variable("time", digits, {"units": "day as %Y%m%d.%f"})
    da = (1e-4 * series(24) + np.arange(24) / 12).assign_coords(time=time)
    with pytest.raises(ValueError, match="some are no such dates"):
        xs.trend(da, n=1)
    da.time.attrs["calendar"] = "360_day"
    assert xs.trend(da, n=1).slope == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize(
    "dates", [MONTHS[:24].tz_localize("Europe/Paris"), MONTHS[:24].to_period()]
)
def test_results_with_periods_or_time_zones_can_be_saved(dates, tmp_path):
    da = cube(24, (8, 8)).assign_coords(time=dates)
    stack = xs.association_test(da, da[::-1].drop_vars("time"), "dutilleul")
    for result in (xs.trend(da, zones=one_zone(da), n=1), stack):
        result.to_netcdf(tmp_path / "a.nc")
        shifts = xr.load_dataset(tmp_path / "a.nc").time.to_index() - MONTHS[:24]
        assert abs(shifts).max() <= pd.Timedelta(hours=2 * (result is stack))


@pytest.mark.parametrize(
    "ask",
    [
        lambda da, x, z: xs.trend(da, slope="sen", season="month", n=1),
        lambda da, x, z: xs.regress(da, {"x": x, "z": z}, season=True, **ALONG),
        lambda da, x, z: da.surrogate.test(x, given=[z, "season"], lags=range(4), rng=0, **ALONG),
        lambda da, x, z: da.surrogate.test(da**2, given=z, lags=range(-2, 3), rng=0, **ALONG),
    ],
)
def test_a_lone_pixel_gives_what_it_gives_in_its_cube(ask):
    da = cloudy(monthly(96), 0.1)
    x, z = (series(96, seed=seed).assign_coords(time=da.time) for seed in (1, 2))
    whole, alone = ask(da, x, z).isel(y=2, x=1), ask(da[:, 2, 1], x, z)
    for name in {"slope", "slope_low", "statistic", "lag", "pvalue"} & {*alone}:
        assert_allclose(alone[name], whole[name])


def within_seasons(values, times, seasons):
    """Return the slopes of the pairs that lie in one season, but not in one year."""
    i, j = np.triu_indices(len(values), 1)
    kept = (
        (seasons[i] == seasons[j]) & (times[j] - times[i] > 0.6) & ~np.isnan(values[i] + values[j])
    )
    return (values[j] - values[i])[kept] / (times[j] - times[i])[kept]


def test_sens_slope_with_seasons_is_hirschs():
    da = cloudy((monthly(144) + 0.01 * np.arange(144)[:, None, None]).round(1), 0.2)
    result = xs.trend(da, slope="sen", season="month", n=1)
    years, months = (da.time - da.time[0]).dt.days.values / 365.2425, da.time.dt.month.values
    for row, column in np.ndindex(4, 4):
        y, found = da.values[:, row, column], result.isel(y=row, x=column)
        slopes = within_seasons(y, years, months)
        assert_allclose(found.slope, np.median(slopes), atol=1e-12)
        variance = 0
        for own in (y[(months == month) & ~np.isnan(y)] for month in range(1, 13)):
            n, ties = len(own), np.unique(own, return_counts=True)[1]
            variance += (n * (n - 1) * (2 * n + 5) - ties @ ((ties - 1) * (2 * ties + 5))) / 18
        score = np.sign(slopes).sum()
        assert_allclose(found.naive_pvalue, 2 * stats.norm.sf(abs(score) / np.sqrt(variance)))


@pytest.mark.parametrize("season", [True, "month", 23])
def test_missed_clouds_do_not_spoil_sens_slope_of_composites(season):
    dates, rng = composites("16D"), np.random.default_rng(0)
    years = (dates - dates[0]).days.to_numpy() / 365.2425
    signal = 0.5 + 0.05 * np.sin(2 * np.pi * years) + 0.002 * years
    da = (0.01 * cube(len(dates), (8, 8), 0) + signal[:, None, None]).assign_coords(time=dates)
    da = da.where(rng.uniform(size=da.shape) > 0.1, rng.uniform(0, 0.2, da.shape))
    same_day = [
        within_seasons(y, years, dates.day_of_year.values) for y in da.values.reshape(-1, 64).T
    ]
    best = np.sqrt(np.mean((np.median(same_day, axis=1) - 0.002) ** 2))
    found = xs.trend(da, slope="sen", season=season, n=1).slope
    assert np.sqrt(((found - 0.002) ** 2).mean()) < 1.5 * best


SHAPES = {
    "noise": lambda t, noise: noise,
    "whole numbers": lambda t, noise: np.round(noise + 0.1 * t),
    "a line": lambda t, noise: 2 * t + 5,
    "mostly zero": lambda t, noise: noise.clip(0.5) - 0.5,
    "far from zero": lambda t, noise: 1e9 + noise + 50 * t,
    "outliers": lambda t, noise: 1e-9 / noise,
}


@settings(max_examples=40)
@given(
    seed=st.integers(0, 999),
    steps=st.sampled_from([20, 41, 70, 300, 600]),
    shape=st.sampled_from(list(SHAPES)),
)
def test_sens_slope_and_tau_are_scipys_at_any_length(seed, steps, shape):
    rng = np.random.default_rng(seed)
    t = np.cumsum(rng.uniform(0.2, 1, steps))
    y = SHAPES[shape](t, rng.normal(size=steps))
    y[0] += 3 * (shape == "mostly zero")
    result = xs.trend(xr.DataArray(y, {"time": t}), slope="sen", n=1)
    slope, _, low, high = stats.theilslopes(y, t)
    assert_allclose([result.slope, result.tau], [slope, stats.kendalltau(t, y)[0]], rtol=1e-9)
    slack = 1e-9 * abs(slope)
    assert result.slope_low - slack <= low <= high <= result.slope_high + slack


def test_sens_interval_covers_with_ties_and_does_not_pass_through_them():
    cover = xr.DataArray(np.minimum(100, 80 + 2 * np.arange(30)), dims="time")
    assert xs.trend(cover, slope="sen", n=1).slope_low == 0
    result = xs.trend(cube(40, (25, 40), 0.5).round(), slope="sen", n=1)
    assert ((result.slope_low <= 0) & (result.slope_high >= 0)).mean() > 0.94
    assert (result.slope_high > result.slope_low).mean() > 0.5


def test_a_cycle_within_the_day_is_no_trend():
    hours = np.arange(30 * 24)
    da = 0.5 * cube(len(hours), (10, 10), 0) + 5 * np.sin(np.pi * hours / 12)[:, None, None]
    da = da.assign_coords(time=pd.date_range("2020", periods=len(hours), freq="h"))
    assert max(rate(xs.trend(da, slope=slope, n=1)) for slope in ("ols", "sen")) < 0.05


def test_ten_julys_are_ten_observations():
    da = daily_cube(10, 0.5, (20, 25), np.random.default_rng(0))
    assert rate(xs.trend(da[da.time.dt.month == 7], n=1)) < 0.07


@pytest.mark.filterwarnings("ignore:The series have a strong annual cycle")
def test_a_zone_is_dry_where_all_its_pixels_in_sight_are():
    wet = xr.DataArray(np.arange(120) % 12 < 6, dims="time")
    rain = cloudy(np.exp(monthly(120)) * wet * np.arange(1, 5), 0.2)
    rain[:60, 0] = np.nan
    for season in (None, "month"):
        found = xs.trend(rain, slope="sen", season=season, zones=one_zone(rain), n=1).series[0]
        assert (found[~wet] == 0).all()
        assert (found >= 0).all()


def test_the_allowance_for_seasonal_spread_leaves_a_nearly_perfect_relation_significant():
    sea = xs.open_cube(xs.sample_path("sea-temperature.nc"), chunks=None).sel(lon=slice(190, 240))
    result = sea.surrogate.test(sea.mean(["lat", "lon"]), dims="time", season="month", rng=0)
    assert (result.statistic > 0.95).sum() > 100
    assert (result.pvalue.where(result.statistic > 0.95, 0) <= 0.05).all()
