"""Pictures show the data, agree with their verdicts, and go where the user puts them."""

import pickle
import warnings

import geopandas
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xsurrogate as xs
from tests.commands import invoke
from tests.plot.drawn import bars, by_row, dots, panels, words
from tests.plot.test_plot import QUICK, pair
from xsurrogate._report.chance import chance_range

pytestmark = pytest.mark.filterwarnings("ignore::xsurrogate.SurrogateWarning")
PYRAMID = {"method": "pyramid", "n": 99, "rng": 0}


def points(figure):
    """Return the (x, y) of the panel of data, in the order of x."""
    xy = dots(max(figure.axes, key=lambda ax: len(dots(ax))))
    return xy[np.argsort(xy[:, 0])].T


def complete(a, b):
    valid = b.notnull().values
    order = np.argsort(b.values[valid])
    return b.values[valid][order], a.values[valid][order]


def related(count=24):
    fields = xs.fractal_field(4.5, n=2 * count, rng=0)
    mixing = np.linspace(-1.5, 1.5, count)[:, None, None]
    return fields[:count], fields[:count] * mixing + fields[count:].values


@pytest.mark.parametrize("route", ["eager", "lazy", "layer", "predictor", "maps", "command"])
def test_a_test_shows_its_data(route, tmp_path):
    a, b = pair()
    options = {}
    if route == "layer":
        result = a.surrogate.test(xr.concat([a, b], pd.Index([5, 7], name="band")), **QUICK)
        result = result.sel(band=7)
    elif route == "predictor":
        result = a.surrogate.test({"c": 2 * b, "b": b}, **QUICK).sel(predictor="b")
    elif route == "command":
        paths = [str(tmp_path / name) for name in ("a.nc", "b.nc", "r.nc")]
        a.to_netcdf(paths[0]), b.to_netcdf(paths[1])
        invoke("test", *paths[:2], "--method", "pyramid", "-o", paths[2])
        result = xr.load_dataset(paths[2])
    else:
        result = (a.chunk(7) if route == "lazy" else a).surrogate.test(b, **QUICK).compute()
    if route == "maps":
        result.to_netcdf(tmp_path / "r.nc")
        result, options = xr.load_dataset(tmp_path / "r.nc"), {"maps": (a, b)}
        assert len(xs.plot(result).axes) == 1
    assert_allclose(points(xs.plot(result, **options)), complete(a, b), rtol=1e-6)


def test_the_sample_is_the_results_own():
    a, b = pair()
    expected, lazy = complete(a, b), a.chunk().map_blocks(lambda block: block)
    result, other = a.surrogate.test(b, **QUICK), a.surrogate.test(-b, **QUICK)
    assert pickle.loads(pickle.dumps(lazy.surrogate.test(b, **QUICK).compute())).identical(result)
    b[:] = 0
    assert_array_equal(points(xs.plot(result)), expected)
    assert len(xs.plot(xr.concat([result, other], "run").isel(run=1)).axes) == 1


def test_partial_tests_and_slopes_show_what_the_others_leave():
    a, b = pair()
    driver = a.copy(data=np.random.default_rng(1).normal(size=a.shape)).rename("driver")
    a, b = (a + 5 * driver).rename("a"), (b - 5 * driver).rename("b")
    test = a.surrogate.test(b, given=driver, **PYRAMID)
    assert_allclose(np.corrcoef(points(xs.plot(test)))[0, 1], test.statistic, rtol=1e-5)
    for standardize in (False, True):
        fit = xs.regress(a, {"b": b, "driver": driver}, standardize=standardize, **PYRAMID)
        figure = xs.plot(fit := fit.sel(predictor="b"))
        assert_allclose(np.polyfit(*points(figure), 1)[0], fit.naive_slope, rtol=1e-5)
        assert_allclose(np.polyfit(*figure.axes[0].lines[0].get_data(), 1)[0], fit.slope)


def test_classes_are_named():
    a, b = pair()
    cover = a.copy(data=np.where(a > 0, "forest", "grass"))
    assert "forest" in words(xs.plot(b.surrogate.test(cover, **QUICK)))
    table = xs.plot((a > 1).surrogate.test(cover, **QUICK)).axes[1].images[0].get_array()
    assert_array_equal(table, pd.crosstab((a > 1).values.ravel(), cover.values.ravel()))


@pytest.mark.parametrize(
    "options",
    [
        PYRAMID,
        PYRAMID | {"keep_null": False},
        PYRAMID | {"alternative": "less"},
        {"method": "cosine_flip", "n": 99, "rng": 0, "alternative": "absolute"},
        {"method": "dutilleul"},
    ],
)
@pytest.mark.parametrize("alpha", [0.05, 0.2])
def test_a_band_holds_just_the_values_that_are_not_significant(options, alpha):
    result = xs.association_test(*related(), **options)
    result = result.isel(sample=result.status == 0)
    bands = xs.plot(result, alpha=alpha).axes[0].collections[0].get_segments()
    low, high = np.array(bands)[:, :, 0].T
    assert 0 < (result.pvalue > alpha).sum() < result.pvalue.size
    assert_array_equal(
        (low <= result.statistic) & (result.statistic <= high), result.pvalue > alpha
    )
    assert low.min() >= -1
    assert high.max() <= 1


def test_the_range_of_chance_among_independent_cells_is_the_textbook_one():
    a, b = (
        xr.DataArray(v, dims=("y", "x")) for v in np.random.default_rng(0).normal(size=(2, 32, 32))
    )
    for method in ("permute", "pyramid", "dutilleul"):
        options = {} if method == "dutilleul" else {"rng": 0}
        limits = chance_range(a.surrogate.test(b, method, **options), 0.05).ravel()
        assert_allclose(limits, [-1.96 / 32, 1.96 / 32], rtol=0.3)


def test_the_pvalue_stands_over_the_draws_that_it_ranks():
    result = xs.association_test(*related(6), **PYRAMID)
    for i, pvalue in enumerate(result.pvalue.values):
        (ranked,) = xs.plot(result.isel(sample=i), kind="test").axes
        low, high, observed = (line.get_xdata()[0] for line in ranked.lines)
        assert (low <= observed <= high) == (pvalue > 0.05)
        assert f"{pvalue:.3g}" in ranked.get_title()


def test_pictures_go_into_the_users_axes_in_the_users_colours():
    a, b = pair()
    figure, axes = plt.subplots(1, 4)
    colours = {"cmap": "PuOr", "vmin": -0.3, "vmax": 0.7}
    maps = a.surrogate.test(b, window=8, **QUICK), a.surrogate.regress(b, window=8, **PYRAMID)
    for ax, result in zip(axes, maps, strict=False):
        assert xs.plot(result, ax=ax, **colours) is figure
        assert (ax.images[0].cmap.name, ax.images[0].get_clim()) == ("PuOr", (-0.3, 0.7))
    test = a.surrogate.test(b, **PYRAMID)
    xs.plot(test, ax=axes[2]), xs.plot(test, ax=axes[3], kind="data")
    assert "Pearson's r = " in axes[2].get_title()
    assert_array_equal(points(figure), complete(a, b))
    assert (plt.get_fignums(), figure.get_suptitle(), figure.legends) == ([figure.number], "", [])
    for options, message in [({"vmin": 1, "vmax": 0}, "below vmax"), ({"cmap": "PuOrr"}, "PuOr")]:
        with pytest.raises(ValueError, match=message):
            xs.plot(maps[0], **options)
    with pytest.raises(ValueError, match="one panel"):
        xs.plot(maps[0].expand_dims(band=2), ax=axes[0])
    with pytest.warns(xs.SurrogateWarning, match="cmap= has no effect"):
        xs.plot(test, kind="test", cmap="PuOr")


def test_long_names_leave_room_and_codes_have_no_decimals():
    a, b = pair()
    names = np.array([f"{'Transboundary Park of the North ' * 6}{i}" for i in range(3)])
    fit = xs.regress(a, b, zones=a.copy(data=names[np.indices(a.shape)[1] // 8]), **PYRAMID)
    with warnings.catch_warnings(action="error"):
        (figure := xs.plot(fit)).canvas.draw()
    assert figure.axes[0].get_position().width > 0.4
    assert len({label.get_text() for label in figure.axes[0].get_yticklabels()}) == 3
    stack = xr.concat([b, b], xr.DataArray(np.float32([6, 0.1]), dims="land", name="land"))
    labels = xs.plot(a.surrogate.test(stack, **QUICK)).axes[0].get_yticklabels()
    assert [label.get_text() for label in labels] == ["land=6", "land=0.1"]


def test_the_naive_interval_is_drawn_on_request_and_stays_on_the_axis():
    fit = xs.regress(*pair(), **PYRAMID)
    fit = fit.assign(naive_slope_low=fit.slope - 9.1, naive_slope_high=fit.slope - 9)
    assert not len(bars(xs.plot(fit, kind="test").axes[0], "naive"))
    ax = xs.plot(fit, kind="test", naive=True).axes[0]
    assert_allclose(bars(ax, "naive")[0, :, 0], [fit.naive_slope_low, fit.naive_slope_high])
    assert ax.get_xlim()[0] < fit.naive_slope_low


@pytest.mark.parametrize("standardize", [False, True])
def test_several_slopes_share_a_panel_and_only_like_ones_an_axis(standardize):
    a, b = pair()
    c = (1000 * a.copy(data=np.random.default_rng(1).normal(size=a.shape))).assign_attrs(units="m")
    fit = xs.regress(a, {"b": b, "c": c}, standardize=standardize, **PYRAMID)
    (ax,) = panels(figure := xs.plot(fit))
    assert_allclose(by_row(dots(ax)), fit.slope)
    assert_allclose(bars(ax, "95%")[:, :, 0].T, [fit.slope_low, fit.slope_high])
    assert len(dots(ax, "q ≤ 0.05")) == (fit.qvalue <= 0.05).sum() == 1
    assert ("own scale" in words(figure)) == ("per m" in words(figure)) != standardize


def test_two_groups_show_their_means_and_the_interval_of_the_difference(tmp_path):
    a, _ = pair()
    park = (a.x > 30).broadcast_like(a).rename("park")
    height = (a + 2 * park).rename("height").assign_attrs(units="m")
    fit = xs.regress(height, park, **PYRAMID)
    fit.to_netcdf(tmp_path / "fit.nc")
    means = height.groupby(park).mean().values
    for result in (fit, xr.load_dataset(tmp_path / "fit.nc")):
        (ax,) = panels(xs.plot(result))
        assert_allclose(ax.lines[0].get_ydata(), means)
        assert_allclose(bars(ax, "95%")[0, :, 1] - means[0], [fit.slope_low, fit.slope_high])
        assert [tick.get_text() for tick in ax.get_xticklabels()] == ["outside park", "inside park"]
        assert ax.get_ylabel() == "height (m)"
        assert "difference in height, inside less outside park," in result.surrogate.sentence()


def cube(units):
    coords = {
        "time": pd.date_range("1990", periods=30, freq="YS"),
        "lat": [12.0, 11, 10],
        "lon": [350.0, 351],
    }
    values = np.random.default_rng(0).normal(size=(30, 3, 2)) + np.arange(30)[:, None, None] / 5
    return xr.DataArray(values, coords, name="v", attrs={"units": units})


@pytest.mark.parametrize(("units", "channel"), [("NDVI", 1), ("K", 0)])
def test_a_rise_is_green_unless_it_is_warming_on_one_continuous_scale(units, channel):
    figure = xs.plot(xs.trend(cube(units), n=9))
    image = figure.axes[0].images[0]
    assert np.argmax(image.to_rgba(image.norm.vmax)[:2]) == channel
    assert np.abs(np.diff(image.cmap(np.linspace(0, 1, 200)), axis=0)).max() < 0.05
    assert image.norm.vmin == -image.norm.vmax
    assert f"trend ({units} per year)" in words(figure)
    figure.canvas.draw()
    assert "10°W" in words(figure)


@pytest.mark.parametrize("is_later", [True, False])
def test_two_periods_show_their_levels_and_the_break(is_later):
    series = cube("K")[:, 0, 0]
    chosen = (series.time.dt.year >= 2002) == is_later
    fit = xs.regress(series, chosen, dims="time")
    _, before, after, edge = xs.plot(fit).axes[0].lines
    assert_allclose(
        [before.get_ydata()[0], after.get_ydata()[0]], [series[:12].mean(), series[12:].mean()]
    )
    assert edge.get_xdata()[0] == np.datetime64("2002")
    assert ("after less before 2002" if is_later else "before less after 2002") in xs.sentence(fit)


def test_outlines_are_reprojected_and_follow_the_maps_longitudes():
    trend = xs.trend(cube("K"), n=9)
    coast = geopandas.GeoSeries([shapely.box(-10, 10, -9.5, 11)], crs=4326).to_crs(3857)
    (ring,) = xs.plot(trend, outline=coast).axes[0].collections[-1].get_segments()
    assert_allclose([ring.min(axis=0), ring.max(axis=0)], [[350, 10], [350.5, 11]])
    for outline, message in (
        (coast.translate(5e6), "no polygon or line on this map"),
        (7, "takes polygons"),
    ):
        with pytest.raises(ValueError, match=message):
            xs.plot(trend, outline=outline)
