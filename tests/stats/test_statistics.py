"""The statistics and their textbook p-values, against SciPy and brute force."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import xsurrogate as xs
from xsurrogate._kernels.ranking import RankMatcher, average_ranks
from xsurrogate._stats.statistics import choose_statistic

SCIPY = {"pearson": stats.pearsonr, "spearman": stats.spearmanr, "kendall": stats.kendalltau}


def related(sign=1, ties=False, gaps=False):
    rng = np.random.default_rng(0)
    x, noise = rng.standard_normal((2, 12, 15))
    y = 0.2 * sign * x + noise
    if ties:
        x, y = x.round(), y.round()
    if gaps:
        x, y = (np.where(rng.random(x.shape) < 0.2, np.nan, values) for values in (x, y))
    return x, y


def complete(x, y):
    both = ~np.isnan(x + y)
    return x[both], y[both]


def run(x, y, statistic, **options):
    maps = (xr.DataArray(values, dims=("y", "x")) for values in (x, y))
    result = xs.association_test(*maps, "permute", statistic=statistic, n=99, rng=0, **options)
    return result.statistic.item(), result.naive_pvalue.item()


def measure(name, xs, ys, x_nominal=False):
    return choose_statistic(name, x_nominal, False).measure(np.atleast_2d(xs), np.atleast_2d(ys))


@pytest.mark.parametrize("kind", [{}, {"ties": True}, {"gaps": True}, {"ties": True, "gaps": True}])
@pytest.mark.parametrize("name", SCIPY)
def test_correlations_agree_with_scipy(name, kind):
    x, y = related(**kind)
    assert_allclose(run(x, y, name), tuple(SCIPY[name](*complete(x, y))), rtol=1e-9)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("alternative", ["greater", "less", "absolute"])
@pytest.mark.parametrize("name", SCIPY)
def test_naive_pvalues_follow_the_alternative(name, alternative, sign):
    x, y = related(sign)
    tails = "two-sided" if alternative == "absolute" else alternative
    expected = SCIPY[name](x.ravel(), y.ravel(), alternative=tails)
    assert_allclose(run(x, y, name, alternative=alternative), tuple(expected), rtol=1e-9)


@pytest.mark.parametrize(("offset", "scale"), [(1e9, 1), (0, 1e-12), (-1e9, 1e3)])
@pytest.mark.parametrize("name", SCIPY)
def test_units_do_not_matter(name, offset, scale):
    x, y = related(ties=True, gaps=True)
    expected = SCIPY[name](*complete(x, y))
    assert_allclose(run(offset + scale * x, offset + scale * y, name), tuple(expected), rtol=1e-6)


@pytest.mark.parametrize("name", SCIPY)
def test_each_row_of_a_batch_uses_its_own_complete_pairs(name):
    batch, others = related(ties=True, gaps=True)
    expected = [SCIPY[name](*complete(row, others[0])).statistic for row in batch]
    assert_allclose(measure(name, batch, others[0]), expected, atol=1e-12)
    assert_allclose(measure(name, others[0], batch), expected, atol=1e-12)


@pytest.mark.parametrize(
    "x",
    [[0.1, 0.1, 0.1, 0.1, 5], [1, 2, np.nan, np.nan, 3], [np.nan] * 5],
    ids=["constant where both are valid", "two pairs", "no pairs"],
)
@pytest.mark.parametrize("name", SCIPY)
def test_undefined_correlations_are_nan(name, x):
    assert np.isnan(measure(name, np.array(x, float), [1, 3, 2, 4, np.nan])).all()


@given(st.lists(st.tuples(st.integers(0, 4), st.integers(0, 4)), min_size=1, max_size=30))
def test_heavily_tied_samples(pairs):
    x, y = np.array([(0, 1), (1, 0), *pairs], float).T
    for name, function in SCIPY.items():
        assert_allclose(measure(name, x, y), function(x, y).statistic, atol=1e-12)


def test_chi_square_agrees_with_scipy():
    x, y = related(ties=True, gaps=True)
    table = stats.contingency.crosstab(*complete(x, y)).count
    expected = stats.chi2_contingency(table, correction=False)
    assert_allclose(run(10 * x, y, "chi2"), (expected.statistic, expected.pvalue), rtol=1e-9)


@pytest.mark.parametrize("offset", [0, 1e9])
def test_intraclass_correlation_agrees_with_analysis_of_variance(offset):
    x, y = related(ties=True, gaps=True)
    labels, values = complete(x, y)
    groups = [values[labels == label] for label in np.unique(labels)]
    k, n = len(groups), len(values)
    between = sum(len(g) * (g.mean() - values.mean()) ** 2 for g in groups) / (k - 1)
    within = sum(((g - g.mean()) ** 2).sum() for g in groups) / (n - k)
    size = (n - sum(len(g) ** 2 for g in groups) / n) / (k - 1)
    expected = (between - within) / (between + (size - 1) * within), stats.f_oneway(*groups).pvalue
    assert_allclose(run(x, y + offset, "icc", categorical="self"), expected, rtol=1e-6)
    assert_allclose(run(y + offset, x, "icc", categorical="other"), expected, rtol=1e-6)


def test_intraclass_correlation_of_shrout_and_fleiss():
    # Psychological Bulletin 86 (1979), tables 2 and 4: ICC(1, 1) = .17.
    ratings = [[9, 2, 5, 8], [6, 1, 3, 2], [8, 4, 6, 8], [7, 1, 2, 6], [10, 5, 6, 9], [6, 2, 4, 7]]
    icc = measure("icc", np.repeat(np.arange(6.0), 4), np.ravel(ratings), x_nominal=True)
    assert_allclose(icc, 0.17, atol=0.005)


def test_a_function_gets_complete_pairs_and_may_return_a_scipy_result():
    x, y = related(gaps=True)
    statistic, naive_pvalue = run(x, y, stats.pearsonr)
    assert statistic == pytest.approx(np.corrcoef(*complete(x, y))[0, 1])
    assert np.isnan(naive_pvalue)


@pytest.mark.parametrize(
    ("statistic", "options", "message"),
    [
        (np.corrcoef, {}, "one real number"),
        ("pearsons", {}, "pearson"),
        ("icc", {}, "categorical="),
        ("spearman", {"categorical": "self"}, "class codes as an order"),
    ],
)
def test_unsuitable_statistics_are_refused(statistic, options, message):
    with pytest.raises(ValueError, match=message):
        run(*related(ties=True), statistic, **options)


def test_ranks_agree_with_scipy():
    batch, _ = related(ties=True, gaps=True)
    assert_array_equal(average_ranks(batch), stats.rankdata(batch, axis=1, nan_policy="omit"))


def test_rank_matching_keeps_order_and_favours_no_cell_among_ties():
    seeds = np.arange(4000, dtype=np.uint64)
    matched = RankMatcher(np.arange(6.0), seeds)(np.tile([9.0, 0, 0, 0, 0, -9], (len(seeds), 1)))
    assert (np.sort(matched) == np.arange(6)).all()
    assert_allclose(matched.mean(axis=0), [5, 2.5, 2.5, 2.5, 2.5, 0], atol=0.08)
