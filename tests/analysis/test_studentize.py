"""Studentised scoring: its terms, its ranks, its options, and the cases that need it."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter

import xsurrogate as xs
from tests.maps import noise, points, raster, smooth, transect, with_gaps
from xsurrogate._kernels.pyramid import Pyramid, number_blocks
from xsurrogate._stats.pvalues import best_ranks


def planes(values, position, blocks):
    fitted = np.empty(len(values))
    for block in np.unique(blocks):
        inside = blocks == block
        design = np.column_stack([np.ones(inside.sum()), position[inside]])
        fitted[inside] = design @ np.linalg.lstsq(design, values[inside], rcond=1e-9)[0]
    return fitted


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.floats(0.15, 1), st.sampled_from([(16, 16), (5, 13), (16,)]))
def test_terms_are_the_products_of_least_squares_planes(seed, share, shape):
    rng = np.random.default_rng(seed)
    valid = rng.uniform(size=shape) < share
    valid.flat[:3] = True
    position = np.argwhere(valid)
    levels = [number_blocks(position // side) for side in (4, 8, 16)]
    x, y = 1e4 + rng.normal(size=(2, len(position))).cumsum(axis=1)
    terms = Pyramid.of(position, levels).terms(x[None], y[None])[0]

    def parts(values):
        unit = (values - values.mean()) / np.linalg.norm(values - values.mean())
        return -np.diff([unit, *(planes(unit, position, b) for b in levels)], axis=0, append=0)

    for found, (a, b) in zip(terms, [(x, y), (x, x), (y, y)], strict=True):
        products = zip([*levels, levels[-1]], parts(a) * parts(b), strict=True)
        assert_allclose(found, np.concatenate([np.bincount(*pair) for pair in products]), atol=1e-8)
    assert terms[0].sum() == pytest.approx(np.corrcoef(x, y)[0, 1], abs=1e-8)


def test_each_draw_gets_its_best_rank_and_ties_go_by_its_worst():
    scores = np.array([[4.0, 3, 2, 1, -1, np.nan], [1, 2, 3, 4, -1, np.nan]])
    first, second, third, fourth, negative, failed = best_ranks(scores, "two-sided")
    assert first == fourth > second == third > 0 > negative
    assert np.isnan(failed)
    scores[1, 2] = np.inf
    assert np.nanargmax(best_ranks(scores, "greater")) == 2


def test_the_pvalue_follows_from_the_scores_in_the_result():
    result = noise((32, 32)).surrogate.test(noise((32, 32), 1), n=99, alternative="greater", rng=0)
    each = [
        (1 + (result[name] >= result.score).sum()) / 100
        for name in ("null_score", "other_null_score")
    ]
    assert result.strong_score.isnull()
    assert result.pvalue == pytest.approx((np.sqrt(each[0] * each[1]) - 0.005) / 0.995)


def test_plain_variables_are_those_of_the_plain_test():
    x, y = smooth(), smooth(seed=1)
    usual, plain = (x.surrogate.test(y, n=39, studentize=s, rng=0) for s in (None, False))
    for name in ("statistic", "null_mean", "null_std", "null_distribution", "naive_pvalue"):
        assert_allclose(usual[name], plain[name], atol=1e-6)
    assert (usual.attrs["studentize"], usual.attrs["randomize"]) == (1, "each")
    assert (plain.attrs["studentize"], plain.attrs["randomize"]) == (0, "self")
    assert "score" not in plain


@pytest.mark.parametrize("options", [{}, {"statistic": "kendall"}, {"by_scale": True}])
def test_the_order_of_the_maps_does_not_matter(options):
    x, y = smooth(), smooth(seed=1)
    one, other = (a.surrogate.test(b, n=39, rng=0, **options).pvalue for a, b in ((x, y), (y, x)))
    assert one == other


def spike():
    values = np.zeros((16, 16))
    values[3:5, 4] = 5, 1
    return raster(values)


@pytest.mark.parametrize(
    ("da", "method"),
    [
        *((smooth((32, 32), seed, 5.5), "dtcwt_synth") for seed in range(4)),
        (raster(np.add.outer(np.arange(16.0), np.arange(16))), "dtcwt_synth"),
        (spike(), "dtcwt_synth"),
        (with_gaps(smooth(), np.s_[3:9, 2:]), "dtcwt_synth"),
        (points(), "msr"),
        (transect(), "msr"),
    ],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_a_map_against_itself_gets_the_smallest_pvalue(da, method, sign):
    assert da.surrogate.test(sign * da + 3, method, n=99, rng=0).pvalue == pytest.approx(0.02)


def rejected(maps, method="dtcwt_synth", **options):
    pairs = len(maps) * (len(maps) - 1) // 2
    curves = maps.surrogate.calibrate(method, pairs=pairs, n=39, rng=0, **options)
    return curves.rejection_rate.sel(alpha=0.05).item()


def test_a_shared_gradient_is_not_taken_for_a_relation():
    maps = xs.fractal_field(3, (16, 16), 30, rng=0)
    maps = maps / maps.std(("y", "x")) + 2 * (maps.y - maps.y.mean()) / maps.y.std()
    assert rejected(maps) < 0.07 < 0.12 < rejected(maps, studentize=False)


def test_shared_roughness_is_not_taken_for_a_relation():
    spot = np.zeros((32, 32))
    spot[9, 7] = 1
    maps = xs.fractal_field(2, (32, 32), 24, rng=0) * (gaussian_filter(spot, 3) + 1e-4)
    assert rejected(maps) < 0.09 < 0.3 < rejected(maps, "cosine_flip")
    assert rejected(maps, "cosine_flip", studentize=True) < 0.09


def test_a_relation_among_few_points_is_still_found():
    maps = xr.concat([points(20, seed) for seed in range(80)], "sample")
    curves = maps.surrogate.calibrate("msr", pairs=40, n=99, effect=0.7, rng=0)
    # Student's test finds 96% of these.
    assert curves.rejection_rate.sel(alpha=0.05) > 0.7


def test_a_rare_presence_that_is_sorted_perfectly_is_found():
    suitability = smooth((32, 32), beta=2)
    presence = suitability > suitability.quantile(0.97).item()
    result = suitability.surrogate.test(presence, statistic="auc", n=99, rng=0)
    assert (result.statistic, result.strong_score) == (1, 1)
    assert result.pvalue <= 0.02


def test_a_rare_patch_on_a_smooth_map_gets_a_warning():
    patch = np.hypot(*np.indices((32, 32)) - 8) < 5
    with pytest.warns(xs.SurrogateWarning, match="rare and lies in a few patches"):
        smooth((32, 32), beta=4).surrogate.test(raster(patch), statistic="auc", n=19)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"method": "msr"}, 1),
        ({"given": "trend"}, 1),
        ({"statistic": "spearman"}, 1),
        ({"match_scales": True}, 0),
        ({"statistic": np.dot}, 0),
        ({"method": xs.nulls.MSR(correlation=0.3)}, 0),
        *(({"method": name}, 0) for name in ("permute", "torus_shift", "iaaft", "dutilleul")),
    ],
)
def test_what_is_studentised_by_default(options, expected):
    result = noise().surrogate.test(noise(seed=1), n=9, **options)
    assert result.attrs["studentize"] == expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"statistic": np.dot}, "no standard error"),
        ({"match_scales": True}, "Choose one"),
        ({"method": "dutilleul"}, "draws none"),
    ],
)
def test_what_cannot_be_studentised_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        noise().surrogate.test(noise(seed=1), studentize=True, **options)


def test_gaps_that_travel_can_be_studentised():
    x = with_gaps(noise(), np.s_[2:5, 3:9])
    y = with_gaps(x.fillna(0) + noise(seed=1), np.s_[9:12, 3:9])
    result = x.surrogate.test(y, "torus_shift", n=99, studentize=True, rng=0)
    assert result.null_score.notnull().all()
    assert result.pvalue <= 0.04


def test_stopping_early_keeps_a_small_pvalue_and_cuts_a_large_one_short():
    x, y = noise(), noise(seed=1)
    related, unrelated = (x.surrogate.test(b, n=499, early_stop=True, rng=0) for b in (x + y, y))
    assert_array_equal([related.n_draws, related.pvalue], [499, 0.004])
    assert unrelated.n_draws < 499


@pytest.mark.parametrize(("weight", "label"), [(0.1, "standard error"), (50, "strong relation")])
def test_the_plot_shows_what_was_ranked(weight, label):
    x = smooth()
    figure = x.surrogate.test(weight * x + smooth(seed=1), n=39, rng=0).surrogate.plot()
    assert label in figure.axes[0].get_xlabel()
