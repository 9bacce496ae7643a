"""The prewhitened test, against a plain least-squares version and on maps that strain it."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, signal, stats

import xsurrogate as xs
from tests.maps import noise, points, raster, smooth, transect, with_gaps

NEIGHBOURS = [(0, 1), (0, 2), *((down, across) for down in (1, 2) for across in range(-2, 3))]


def errors_by_least_squares(values):
    padded = np.pad(values, 2, constant_values=np.nan)
    shifted = {k: np.roll(padded, k, (0, 1))[2:-2, 2:-2] for k in NEIGHBOURS}
    usable = ~np.isnan(values + sum(shifted.values()))
    twist = np.where(usable, values - shifted[0, 1] - shifted[1, 0] + shifted[1, 1], 0)
    local = ndimage.uniform_filter(twist**2, 5, mode="constant")[usable]
    weight = 1 / np.sqrt(local + 0.05 * local.mean())
    design = np.column_stack([weight, *(n[usable] * weight for n in shifted.values())])
    target, errors = values[usable] * weight, np.zeros(values.shape)
    errors[usable] = target - design @ np.linalg.lstsq(design, target)[0]
    total, count = (ndimage.uniform_filter(1.0 * a, 7, mode="constant") for a in (errors, usable))
    errors[usable] -= total[usable] / count[usable]
    return errors, usable


@pytest.mark.parametrize("shape", [(32, 32), (17, 45), (70, 23)])
@pytest.mark.parametrize("gaps", [np.s_[:0], np.s_[5:9, 11:]])
def test_it_is_weighted_least_squares_and_a_normal_score(shape, gaps):
    x = with_gaps(smooth(shape), gaps)
    y = 0.1 * x + smooth(shape, 1, beta=4)
    (u, usable), (v, _) = (errors_by_least_squares(da.values) for da in (x, y))

    def lagged(image):
        middle = tuple(slice(side - 5, side + 4) for side in shape)
        return signal.correlate2d(image, image)[middle]

    shared = np.sum(lagged(u) * lagged(v) * usable.sum() / lagged(1.0 * usable))
    inflation = max(shared / np.sum(u**2) / np.sum(v**2), 1)
    inflation *= 1 + (inflation - 1) / 20
    z = np.sum(u * v) / np.sqrt(inflation * np.sum((u * v) ** 2))
    result = x.surrogate.test(y, "prewhiten", alternative="greater")
    assert stats.norm.isf(result.pvalue) == pytest.approx(z, abs=0.01)
    assert result.statistic == pytest.approx(
        np.sum(u * v) / np.sqrt(np.sum(u**2) * np.sum(v**2)), abs=1e-3
    )
    assert result.plain_statistic == pytest.approx(xr.corr(x, y).item())
    assert result.n_used == usable.sum()


def test_pvalues_have_no_floor_and_ignore_units():
    x = smooth((64, 64))
    y = x + smooth((64, 64), 1)
    result, rescaled = (a.surrogate.test(y, "prewhiten") for a in (x, 1e9 - 1e-3 * x * 1e6))
    assert result.pvalue.dtype == float
    assert 0 < result.pvalue < 1e-100
    assert rescaled.statistic == pytest.approx(-result.statistic.item(), abs=1e-5)


def rate(maps, **options):
    pairs = len(maps) * (len(maps) - 1) // 2
    curves = maps.surrogate.calibrate("prewhiten", pairs=pairs, rng=0, **options)
    return curves.rejection_rate.sel(alpha=0.05).item()


def test_very_smooth_maps_that_are_rough_in_one_place_hold_the_level():
    maps = xs.fractal_field(4.5, (32, 32), 30, anisotropy=4, angle=45, rng=0)
    maps = maps * np.exp(-(np.hypot(maps.x - 9, maps.y - 20) ** 2) / 200)
    assert 0.02 < rate(maps) < 0.08


def test_blurred_noise_holds_the_level():
    blurred = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(30, 64, 64)), (0, 3, 3))
    assert rate(xr.DataArray(blurred[:, 16:48, 16:48], dims=("sample", "y", "x"))) < 0.08


def test_speckle_holds_the_level_and_finds_a_relation():
    maps = xs.fractal_field(4, (20, 20), 16, rng=0)
    mask = np.random.default_rng(0).uniform(size=(20, 20)) < 0.5
    assert rate(maps, mask=mask) < 0.1
    assert rate(maps[:8], mask=mask, effect=0.5) > 0.8


@pytest.mark.parametrize("make", [lambda seed: transect(200, seed), lambda seed: points(200, seed)])
def test_transects_and_points(make):
    x, y = make(0), make(1)
    assert x.surrogate.test(y, "prewhiten").pvalue > 0.05
    assert x.surrogate.test(x + y, "prewhiten").pvalue < 0.005


def test_a_relation_in_the_broadest_pattern_alone_is_not_seen():
    slope = 20 * raster(np.indices((32, 32)).sum(axis=0))
    result = (slope + noise((32, 32))).surrogate.test(slope + noise((32, 32), 1), "prewhiten")
    assert result.plain_statistic > 0.99
    assert result.pvalue > 0.05


def test_spearman_ignores_a_monotonic_change():
    x, y = smooth((32, 32)), smooth((32, 32), 1)
    one, other = (
        a.surrogate.test(y, "prewhiten", statistic="spearman") for a in (x, np.exp(3 * x))
    )
    assert one.pvalue == other.pvalue
    assert one.plain_statistic == pytest.approx(
        stats.spearmanr(x.values, y.values, axis=None).statistic
    )


def test_a_common_cause_is_controlled_for():
    z, x, y = (smooth((48, 48), seed, beta) for seed, beta in ((0, 2), (1, 4), (2, 4)))
    assert (x + z).surrogate.test(y + z, "prewhiten").pvalue < 1e-20
    assert (x + z).surrogate.test(y + z, "prewhiten", given=z).pvalue > 0.01
    assert (x + z).surrogate.test(y + x + z, "prewhiten", given=[z, "trend"]).pvalue < 1e-10


def test_windows_that_cannot_be_whitened_get_a_status():
    x, y = smooth((16, 64)), smooth((16, 64), 1)
    x[:, 16:32] = np.add.outer(np.arange(16), np.arange(16))
    x[4:, 32:48] = x[:, 36:48] = np.nan
    x[:, 48:] = 3
    result = x.surrogate.test(y, "prewhiten", window=16, min_valid=0)
    assert_array_equal(result.status, [[0, 2, 1, 2]])
    assert_array_equal(result.pvalue.isnull(), result.status != 0)
    with pytest.raises(ValueError, match="no local features"):
        x[:, 16:32].surrogate.test(y[:, 16:32], "prewhiten")


def test_options_that_need_draws_are_refused():
    with pytest.raises(ValueError, match="draws none"):
        smooth().surrogate.test(smooth(seed=1), "prewhiten", by_scale=True)


def test_its_plots_say_what_was_correlated():
    x, y = smooth((32, 64)), smooth((32, 64), 1)
    figure = x.surrogate.test(y, "prewhiten").surrogate.plot()
    assert "local prediction errors" in figure.axes[0].get_xlabel()
    windows = x.surrogate.test(y, "prewhiten", window=32)
    assert_allclose(
        windows.pvalue[0, 1], x[:, 32:].surrogate.test(y[:, 32:], "prewhiten").pvalue, 1e-5
    )
    np.testing.assert_array_equal(
        windows.surrogate.plot().axes[0].images[0].get_array(), windows.statistic
    )


def test_sparse_features_that_miss_each_other_are_no_evidence():
    rng = np.random.default_rng(0)
    specks = rng.lognormal(size=(2, 400, 32, 32)) * (rng.uniform(size=(2, 400, 32, 32)) < 0.005)
    x, y = (xr.DataArray(maps, dims=("sample", "y", "x")) for maps in specks)
    assert (x.surrogate.test(y, "prewhiten").pvalue <= 0.05).mean() < 0.06
