"""What each predictor adds to a smooth model of the others."""

from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import xsurrogate as xs
from tests.plot.drawn import words
from xsurrogate._core.field import Field
from xsurrogate._core.geometry import Lattice
from xsurrogate._stats import importance as statistics
from xsurrogate._stats.pyramid.selection import needed_for
from xsurrogate._stats.smooth_basis import Role


def fields(count, side=48, beta=2, seed=0):
    values = xs.fractal_field(beta, (side, side), count, rng=seed).values.astype(float)
    return [xr.DataArray((one - one.mean()) / one.std(), dims=("y", "x")) for one in values]


def spline(x):
    knots = np.quantile(x, [0.25, 0.5, 0.75], method="nearest")
    return [x, x**2, x**3, *(np.maximum(x - knot, 0) ** 3 for knot in knots)]


def r_squared(y, columns, weights):
    terms = [
        *(t for x in columns for t in spline(x)),
        *(a * b for a, b in combinations(columns, 2)),
    ]
    design, roots = np.column_stack([np.ones_like(y), *terms]), np.sqrt(weights)
    left = y - design @ np.linalg.lstsq(design * roots[:, None], y * roots)[0]
    return 1 - weights @ left**2 / (weights @ (y - np.average(y, weights=weights)) ** 2)


@pytest.mark.parametrize("weighted", [False, True])
def test_the_shares_are_those_of_least_squares_on_truncated_powers(weighted):
    a, b, c, noise, cloud = fields(5)
    y, maps = (np.sin(a) + a * b + noise).where(cloud < 1), {"a": a, "b": b + a, "c": c}
    weights = np.exp(cloud) if weighted else None
    result = y.surrogate.importance(maps, n=19, cell_weights=weights, rng=0)
    valid = y.notnull().values
    y, shares, *columns = (da.values[valid] for da in (y, np.exp(weighted * cloud), *maps.values()))
    whole = r_squared(y, columns, shares)
    others = [columns[:i] + columns[i + 1 :] for i in range(3)]
    assert_allclose(result.r_squared, whole)
    assert_allclose(result.importance, [whole - r_squared(y, rest, shares) for rest in others])
    assert_allclose(result.redundancy, [*map(r_squared, columns, others, [shares] * 3)])
    assert_allclose(
        result["value"][0], np.quantile(columns[0], result["quantile"], method="nearest")
    )


def test_the_curves_are_the_planted_effects():
    a, b, c = fields(3)
    cover = xr.where(b > 0.5, 7, xr.where(b < -0.5, 2, 4))
    levels = 3.0 * (cover == 7) - 1.0 * (cover == 2)
    result = (a**3 + levels).surrogate.importance(
        {"a": a, "cover": cover, "idle": c}, categorical="cover", rng=0
    )
    values, effects = result["value"].values, result.effect.values
    assert_allclose(effects[0], values[0] ** 3 - float((a**3).mean()), atol=1e-8)
    assert_allclose(effects[1], 3.0 * (values[1] == 7) - (values[1] == 2) - float(levels.mean()))
    assert_allclose(effects[2], 0, atol=1e-8)
    assert (result.pvalue[:2] < 0.005).all()
    assert result.pvalue[2] == 1


@pytest.mark.parametrize(
    "effect", [lambda x, b: x, lambda x, b: x**2, lambda x, b: x * b], ids=["line", "U", "product"]
)
def test_each_shape_of_effect_is_found(effect):
    x, b, noise = fields(3, 64)
    result = (effect(x, b) + b + noise).surrogate.importance({"x": x, "b": b}, rng=0)
    assert result.pvalue.sel(predictor="x") <= 0.005


@pytest.mark.parametrize(
    "shared",
    [lambda a, b: a**2, lambda a, b: a * b, np.maximum, lambda a, b: np.sin(a + b)],
    ids=["square", "product", "the larger", "a wave"],
)
def test_an_idle_predictor_that_follows_the_others_is_seldom_found(shared):
    a, b, own, noise = fields(4, 128, 1.5)
    maps = {"idle": 2 * shared(a, b) + own, "a": a, "b": b}
    y = 2 * shared(a, b) + noise
    windows = {"window": 20, "min_valid": 1, "n": 99, "rng": 0}
    assert (y.surrogate.test(maps["idle"], "pyramid", **windows).pvalue <= 0.05).sum() > 18
    pvalues = y.surrogate.importance(maps, **windows).pvalue.sel(predictor="idle")
    assert pvalues.count() == 36
    assert (pvalues <= 0.05).sum() <= 6


@pytest.mark.filterwarnings("ignore:The response is so smooth")
def test_an_idle_predictor_is_seldom_found_on_maps_that_are_nearly_planes():
    wide = np.array(fields(4 * 30, 96, 5))
    a, b, own, noise = xr.DataArray(wide[:, :24, :24].reshape(4, -1, 24, 24), dims=[*"mkyx"])
    result = (a + noise).surrogate.importance({"idle": a + own, "a": a, "b": b}, n=19, rng=0)
    assert (result.pvalue.sel(predictor="idle") <= 0.1).sum() <= 4


@pytest.mark.filterwarnings("ignore:The response is so smooth")
def test_of_eight_smooth_predictors_the_idle_ones_are_not_found():
    noise, *maps = (one[:32, :32] for one in fields(9, 96, 4))
    named = {str(i): one / one.std() for i, one in enumerate(maps)}
    y = (named["0"] - named["0"].mean()) ** 2 + 0.3 * noise / noise.std()
    found = y.surrogate.importance(named, n=19, rng=0).pvalue <= 0.1
    assert found[0]
    assert found[1:].sum() <= 1


def test_the_terms_that_are_chosen_are_those_that_were_planted():
    noise, *maps = (one.values for one in fields(7, 48, 3))
    y = maps[1] ** 2 + maps[2] * maps[4] + 0.3 * noise
    y, *maps = (Field(one, Lattice(y.shape, ((0, -1), (1, 0)))) for one in (y, *maps))
    fit = statistics.SmoothFit(y, maps, None)
    basis, groups = fit.basis, fit.basis.grouped(fit.basis.select(Role.BEND, Role.PRODUCT))
    chosen = needed_for(
        fit._moments,
        len(basis.roles),
        np.array([], int),
        [*groups, *basis.select(Role.STRAIGHT)[:, None]],
    )
    assert {*map(tuple, basis.owners[chosen].tolist())} == {(1, 1), (2, 4)}


def test_a_slope_that_changes_with_latitude_is_found_but_a_mere_gradient_is_not():
    a, noise = fields(2, beta=0)
    latitude = a.copy(data=np.indices(a.shape)[0] / 16)
    y = xr.concat([latitude * a, latitude], "case") + noise
    result = y.surrogate.importance({"latitude": latitude, "a": a}, n=99, rng=0)
    assert (result.pvalue.sel(predictor="latitude") <= 0.05).values.tolist() == [True, False]


def test_many_classes_at_few_points_are_found():
    sites = xs.read_points(xs.sample_path("sites.csv"))
    result = sites.ndvi.surrogate.importance(sites[["elevation", "landcover"]], rng=0)
    assert result.pvalue.sel(predictor="landcover") <= 0.01
    assert "grassland" in words(result.surrogate.plot())


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.floats(-8, 8), st.floats(-1e4, 1e4), st.floats(0.1, 3))
def test_units_change_nothing_even_on_skewed_maps(exponent, offset, skew):
    a, b, noise = fields(3, 24)
    a, scale = np.exp(skew * a), 10.0**exponent
    first, second = (
        (np.log(a) + noise).surrogate.importance({"a": one, "b": b}, n=99, rng=0)
        for one in (a, scale * (a + offset))
    )
    for name in ("importance", "pvalue", "effect"):
        assert_allclose(second[name], first[name], 1e-4, 1e-6)


def test_a_large_map_is_fitted_whole_and_tested_on_a_sample(monkeypatch):
    a, b, noise = fields(3, 64)
    y, maps = a**2 + noise, {"a": a, "b": b}
    whole = y.surrogate.importance(maps, rng=0)
    monkeypatch.setattr(statistics, "MOST_TESTED_CELLS", 2000)
    sampled = y.surrogate.importance(maps, rng=0)
    xr.testing.assert_allclose(*(one[["importance", "effect"]] for one in (whole, sampled)))
    assert (sampled.pvalue <= 0.05).values.tolist() == [True, False]


@pytest.mark.parametrize(
    ("maps", "message"),
    [
        (lambda a, b: {str(i): a for i in range(9)}, "up to 8 predictors, and here there are 9"),
        (lambda a, b: {"a": a, "b": b, "twin": a}, "'a'.*'twin'.*given twice"),
        (lambda a, b: {"C": a.astype("f4"), "K": (a + 273.15).astype("f4")}, "'C'.*'K'.*twice"),
        (lambda a, b: {"a": a, "flat": 0 * b}, "no variation in 'flat'"),
        (lambda a, b: {"a": a.where(a > np.sort(a, None)[-21]), "b": b}, "13 terms.*There are 20"),
        (lambda a, b: {"a": (99 * a).astype(int).assign_attrs(nominal=1)}, "64 classes in all"),
    ],
)
def test_predictors_that_cannot_be_told_apart_are_refused(maps, message):
    y, a, b = fields(3)
    with pytest.raises(ValueError, match=message):
        y.surrogate.importance(maps(a, b))


def test_a_predictor_that_is_constant_in_a_window_leaves_the_others_tested():
    a, b, noise = fields(3)
    flat = b.where(xr.DataArray(np.arange(48), dims="x") >= 24, 0)
    result = (a + noise).surrogate.importance({"a": a, "b": flat}, window=(48, 24), n=99, rng=0)
    assert result.status.squeeze().values.tolist() == [[0, 0], [2, 0]]
    alone = (a + noise)[:, :24].surrogate.importance(a[:, :24], n=99, rng=0)
    assert_allclose(result.importance[0, 0, 0], alone.r_squared)


def test_the_report_and_the_figure_say_what_was_found_and_what_it_means():
    a, b, noise = fields(3)
    maps = {"idle": b, "near twin": b + 0.05 * noise, "rain": a.assign_attrs(units="mm")}
    result = (a**2 + 0.3 * fields(1, seed=1)[0]).surrogate.importance(maps, rng=0)
    report, figure = result.surrogate.summary(), result.surrogate.plot()
    assert "not that it is a cause" in report
    assert "over 95% of idle and near twin" in report
    first = figure.axes[0]
    assert first.get_xlabel() == "rain (mm)"
    assert f"{result.importance[2].item():.3f}" in first.get_title()
    assert_allclose(first.lines[-1].get_ydata(), result.effect[2])
    plt.close(figure)


def test_rare_classes_and_rare_values_keep_their_effect():
    a, b, c = fields(3)
    water, lights = b > b.quantile(0.995), (c - c.quantile(0.99)).clip(0).drop_vars("quantile")
    maps = {"a": a, "water": water.drop_vars("quantile"), "lights": lights}
    result = (a + 8 * maps["water"] + 5 * lights).surrogate.importance(maps, n=19, rng=0)
    assert_allclose(np.ptp(result.effect[1:].values, axis=1), [8, 5 * lights.max()])


def test_near_twins_get_no_curves_and_too_few_draws_a_caution():
    a, b, c, noise = fields(4)
    result = (a + b + noise).surrogate.importance({"a": a, "twin": a + c / 100, "b": b}, n=9, rng=0)
    assert result.effect.isnull().any("quantile").values.tolist() == [True, True, False]
    assert result.pvalue[2] == 0.1
    assert "no p-value can be as small as 0.05" in result.surrogate.summary()
    assert "predictor_units" not in result.sel(predictor="b").surrogate.sentence()


def test_a_slope_that_differs_among_many_classes_is_fitted_or_warned_of():
    a, b = fields(2)
    cover = (3 * (b.argsort(axis=1) % 12)).assign_attrs(nominal=1)
    y, maps = a * (cover % 2 - 0.5), {"a": a, "cover": cover}
    assert_allclose(y.surrogate.importance(maps, n=19).r_squared, 1)
    with pytest.warns(xs.SurrogateWarning, match="no room for all the products"):
        y.surrogate.importance(maps, n=19, window=(2, 24), step=48)


def test_a_very_smooth_response_is_warned_of():
    y, a, b, c = fields(4, 32, 6)
    with pytest.warns(xs.SurrogateWarning, match="explain nearly all"):
        result = (a + b + y / 4).surrogate.importance({"a": a, "b": b, "c": c}, n=19, rng=0)
    assert "p may be too small" in result.surrogate.summary()


@pytest.mark.filterwarnings("ignore:The model has no room")
@pytest.mark.parametrize("further", ["latitude", "noise"])
def test_a_broad_effect_of_classes_is_found_whatever_else_is_given(further):
    sites = xs.read_points(xs.sample_path("sites.csv"))
    noise = np.random.default_rng(4).normal(size=(3, sites.sizes["point"]))
    more = {"latitude": [sites.y.values], "noise": noise}[further]
    maps = {"cover": sites.landcover, "height": sites.elevation}
    maps |= {str(i): sites.ndvi.copy(data=one).drop_attrs(deep=False) for i, one in enumerate(more)}
    assert sites.ndvi.surrogate.importance(maps, n=199, rng=0).pvalue.sel(predictor="cover") < 0.05


def test_automatic_draws_let_one_window_stand_out():
    y, a = fields(2, 192, 3.5)
    y[:24, :24] = a[:24, :24] + 0.05 * y[:24, :24]
    result = y.surrogate.importance(a, n="auto", window=24, rng=0)
    assert result.qvalue[..., 0, 0] <= 0.05 < 64 / 1000
