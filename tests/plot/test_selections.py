"""What is said of a part of a result, and of a test that looks one way."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xsurrogate as xs

DRAWS = {"n": 99, "rng": 0}


@pytest.fixture(scope="module")
def maps():
    a, b = (xs.fractal_field(2, (64, 96), rng=seed) for seed in (1, 2))
    return a.rename("a"), (a.where(a.x < 48, 0) + b).rename("b")


def cube(times, units="K"):
    rise = 0.1 * np.arange(len(times))[:, None, None] * (np.arange(6) < 2)
    values = np.random.default_rng(0).normal(size=(len(times), 4, 6)) + rise
    coords = {"time": times, "lat": np.arange(4.0), "lon": np.arange(6.0)}
    return xr.DataArray(values, coords, name="lst", attrs={"units": units})


YEARS = pd.date_range("1990", periods=30, freq="YS")


def title(result, **options):
    return " ".join(xs.plot(result, **options).axes[0].get_title().split())


@pytest.mark.parametrize("pick", [222, [222]])
def test_one_zone_keeps_its_name(maps, pick):
    zones = (111 + 111 * (maps[0].x > 47)).broadcast_like(maps[0])
    one = xs.association_test(*maps, "pyramid", zones=zones, **DRAWS).sel(zone=pick)
    assert "for zone=222," in xs.sentence(one)
    assert "zone=222" in xs.summary(one).splitlines()[0]
    assert "zone=222" in title(one, kind="ranked")


def test_one_pair_of_variables_keeps_its_names(maps):
    table = xr.Dataset({"a": maps[0], "b": maps[1], "c": -maps[1]}).isel(x=slice(8), y=slice(8))
    one = xs.associations(table, "permute", **DRAWS).sel(first="a", second="c")
    assert "for a with c," in xs.sentence(one)


@pytest.mark.parametrize("pick", [3, [3]])
def test_one_octave_gives_its_own_numbers(maps, pick):
    one = xs.association_test(*maps, "pyramid", by_scale=True, **DRAWS).isel(scale=pick)
    assert f"r = {one.scale_statistic.item():.3f}" in xs.sentence(one)
    assert "for the octave from" in xs.sentence(one)
    assert xs.table(one).scale_pvalue.tolist() == [one.scale_pvalue.item()]
    assert f"{abs(one.scale_statistic.item()):.3f}" in title(one)


def test_a_part_of_a_field_does_not_claim_the_whole_fields_pvalue():
    result = xs.trend(cube(YEARS), **DRAWS)
    assert "p ≤ 0.01 for the whole field" in xs.sentence(result)
    for part in (result.isel(lon=slice(3, None)), result.where(result.lon > 2)):
        assert "field" not in xs.summary(part).lower()
        assert " of 12 pixels" in xs.sentence(part)


def test_masked_windows_are_owned_up_to(maps):
    result = xs.association_test(*maps, "prewhiten", window=16)
    others = int((result.qvalue > 0.05).sum())
    assert f"{others} more were masked out" in xs.sentence(result.where(result.qvalue <= 0.05))


def test_a_one_sided_test_says_so(maps):
    result = xs.trend(cube(YEARS)[:, 0, 0], alternative="less", **DRAWS)
    assert "one-sided for falling values" in xs.sentence(result)
    assert "one-sided, for falling values" in title(result)
    greater = xs.association_test(*maps, "pyramid", alternative="greater", **DRAWS)
    assert "one-sided for positive values" in xs.sentence(greater)
    assert "one-sided" not in xs.summary(xs.association_test(maps[0], maps[1] > 0, n=9, rng=0))


@pytest.mark.parametrize("calendar", ["noleap", "360_day"])
def test_a_model_calendar_is_drawn_in_its_years(calendar):
    times = xr.date_range("2000", periods=30, freq="YS", calendar=calendar, use_cftime=True)
    line = xs.plot(xs.trend(cube(times)[:, 0, 0], **DRAWS)).axes[0].lines[0]
    np.testing.assert_allclose(line.get_xdata(), np.arange(2000, 2030))


def test_numbers_and_units_read_cleanly(maps):
    assert " 1 per" not in xs.sentence(xs.trend(cube(YEARS, "1")[:, 0, 0], **DRAWS))
    assert xs._report.wording.format_pvalue(1 - 0.9) == "p = 0.1"
    a, b = maps
    plots = a.isel(x=xr.Variable("point", np.arange(60)), y=xr.Variable("point", np.arange(60)))
    result = xs.compare(plots, {"near": a + b / 100, "far": a + 9 * b}, sample="random", rng=0)
    assert "p ≤ 0.002" in xs.sentence(result)


def test_several_predictors_show_their_naive_pvalues(maps):
    a, b = maps
    result = xs.association_test(a, {"b": b, "c": b.copy(data=b[::-1])}, "pyramid", **DRAWS)
    (beside,) = xs.plot(result, naive=True).axes[0].child_axes
    assert [label.get_text()[:7] for label in beside.get_yticklabels()] == ["naive p"] * 2


def test_stations_are_saved_as_points(tmp_path):
    series = cube(YEARS)[:, 0, :3].drop_vars(["lat", "lon"]).rename(lon="station")
    places = {"lon": ("station", [10.0, 11, 14]), "lat": ("station", [60.0, 63, 61])}
    result = xs.trend(series.assign_coords(places), **DRAWS)
    result.surrogate.save(tmp_path / "stations.gpkg")
    saved = geopandas.read_file(tmp_path / "stations.gpkg")
    assert saved.geometry.y.tolist() == [60, 63, 61]
    np.testing.assert_allclose(saved.slope, result.slope)
