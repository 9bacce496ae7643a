"""The p-value and q-value rules, against SciPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from xsurrogate._stats.pvalues import (
    ALTERNATIVES,
    false_discovery_qvalues,
    monte_carlo_pvalue,
    smallest_pvalue,
)

every_alternative = pytest.mark.parametrize("alternative", ALTERNATIVES)


def scipy_pvalue(observed, null, alternative):
    if alternative == "absolute":
        observed, null, alternative = abs(observed), np.abs(null), "greater"
    return stats.monte_carlo_test(
        [observed, observed],
        lambda size: np.broadcast_to(null[:, None], size),
        np.mean,
        n_resamples=len(null),
        alternative=alternative,
    ).pvalue


@every_alternative
@given(observed=st.integers(-6, 6), null=st.lists(st.integers(-5, 5), min_size=1, max_size=50))
def test_agrees_with_scipy(alternative, observed, null):
    observed, null = observed / 7, np.array(null) / 7
    expected = scipy_pvalue(observed, null, alternative)
    assert monte_carlo_pvalue(observed, null, alternative) == pytest.approx(expected)


@every_alternative
def test_exactly_five_in_a_hundred_exchangeable_values_are_significant(alternative):
    values = np.random.default_rng(0).standard_normal(200)
    others = np.column_stack([np.delete(values, i) for i in range(len(values))])
    assert (monte_carlo_pvalue(values, others, alternative) <= 0.05).sum() == 10


@every_alternative
def test_the_most_extreme_value_gets_the_smallest_pvalue_not_zero(alternative):
    observed = -2.0 if alternative == "less" else 2.0
    pvalue = monte_carlo_pvalue(observed, np.linspace(-1, 1, 99), alternative)
    assert (
        pvalue == smallest_pvalue(99, alternative) == (0.02 if alternative == "two-sided" else 0.01)
    )


@every_alternative
@pytest.mark.parametrize("rounding", [0, 1e-14, -1e-14])
def test_draws_that_differ_only_by_rounding_are_ties(alternative, rounding):
    assert monte_carlo_pvalue(0.3, np.full(99, 0.3 + rounding), alternative) == 1


def test_rounding_beside_an_observed_zero_is_a_tie():
    assert monte_carlo_pvalue(0.0, np.array([-1e-17, -0.5, -0.5]), "greater") == 0.5


@every_alternative
@pytest.mark.parametrize("scale", [1e-20, 1e20])
def test_the_scale_of_the_statistic_does_not_matter(alternative, scale):
    null = np.random.default_rng(0).standard_normal(99)
    expected = scipy_pvalue(1.0, null, alternative)
    assert monte_carlo_pvalue(scale, scale * null, alternative) == pytest.approx(expected)


@every_alternative
def test_failed_draws_are_left_out(alternative):
    null = np.random.default_rng(0).standard_normal(19)
    pvalue = monte_carlo_pvalue(1.0, np.r_[null, np.full(80, np.nan)], alternative)
    assert pvalue == pytest.approx(scipy_pvalue(1.0, null, alternative))


@every_alternative
def test_nothing_to_rank_gives_nan(alternative):
    assert np.isnan(monte_carlo_pvalue(np.nan, np.arange(9.0), alternative))
    assert np.isnan(monte_carlo_pvalue(1.0, np.full(9, np.nan), alternative))


@given(st.lists(st.integers(1, 100), min_size=1, max_size=60))
def test_qvalues_agree_with_scipy(percents):
    pvalues = np.array(percents) / 100
    assert_allclose(false_discovery_qvalues(pvalues), stats.false_discovery_control(pvalues))


def test_untested_windows_do_not_count_towards_qvalues():
    qvalues = false_discovery_qvalues(np.array([[0.01, np.nan], [np.nan, 0.5]]))
    assert_array_equal(qvalues, [[0.02, np.nan], [np.nan, 0.5]])
    assert np.isnan(false_discovery_qvalues(np.full(3, np.nan))).all()
