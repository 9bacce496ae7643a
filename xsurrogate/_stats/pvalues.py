"""From a null distribution to p-values and q-values. No other module holds these rules."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._kernels.ranking import merge_ranks

ALTERNATIVES = ("two-sided", "greater", "less", "absolute")
USUAL_LEVEL = 0.05

#: Sums over a map's cells, taken in another order, differ by less than this.
_TIE_TOLERANCE = 1e-11
#: A test may stop once this many draws are as extreme as the observed value.
_EXCEEDANCES = 15
#: Added to each null standard deviation, so that rounding cannot make a constant statistic extreme.
_LEAST_SPREAD = 1e-6


def monte_carlo_pvalue(observed: Array | float, null: Array, alternative: str) -> Array:
    """Rank observed values among their draws, which run along the first axis of `null`.

    The observed value counts as a draw, so p is never 0. Ties count against
    significance. Failed (NaN) draws are left out. With no usable draw, or a NaN
    observed value, p is NaN.
    """
    usable = np.count_nonzero(~np.isnan(null), axis=0)
    tails = _as_extreme(observed, null, alternative)
    pvalue = len(tails) * (tails.sum(axis=1).min(axis=0) + 1) / (usable + 1)
    return np.where(np.isnan(observed) | (usable == 0), np.nan, np.minimum(pvalue, 1))


def stopping_point(observed: Array | float, null: Array, alternative: str) -> Array:
    """Return after how many draws each p-value could no longer be small, or 0 if it still can."""
    enough = (_as_extreme(observed, null, alternative).cumsum(axis=1) >= _EXCEEDANCES).all(axis=0)
    return np.where(enough.any(axis=0), enough.argmax(axis=0) + 1, 0)


def rank_draws(
    observed: Array, null: Array, alternative: str, early_stop: bool
) -> tuple[Array, Array]:
    """Rank (k, …) observed values among (draw, …) draws, and say where each test stopped, or 0.

    The first p-value is the test's, and one follows for each observed value. That of a test which
    stopped early is valid at every level (Besag and Clifford 1991, Biometrika 78: 301).
    """
    stop = np.zeros(null.shape[1:], int)
    if early_stop:
        stop = stopping_point(np.fmax.reduce(observed), null, alternative)
        null = up_to(stop, null)
    each = monte_carlo_pvalue(observed, null[:, None], alternative)
    pvalue = np.fmin.reduce(each)
    if early_stop:
        tails, usable = 1 + (alternative == "two-sided"), np.count_nonzero(~np.isnan(null), axis=0)
        pvalue = np.where(
            stop, np.minimum(_EXCEEDANCES * (tails / np.maximum(usable, 1)), 1), pvalue
        )
    return np.concatenate([pvalue[None], each]), stop


def up_to(stop: Array, draws: Array) -> Array:
    """Return (draw, …) draws with NaN past each test's `stopping_point`."""
    return np.where(
        (stop > 0) & np.less_equal.outer(stop.T, np.arange(len(draws))).T, np.nan, draws
    )


def standardise_family(observed: Array, null: Array, alternative: str) -> tuple[Array, Array]:
    """Return how extreme each of several statistics is, and the most extreme of each draw.

    Ranking the first among the second, as "greater", gives p-values that are adjusted for
    the family. The observed values count as a draw in the spread, which keeps that exact.
    """
    draws = np.ma.masked_invalid(np.vstack([observed, null]))
    draws[:, np.isnan(observed)] = np.ma.masked
    scores = ((draws - draws.mean(axis=0)) / (draws.std(axis=0) + _LEAST_SPREAD)).filled(np.nan)
    scores = {"greater": scores, "less": -scores}.get(alternative, np.abs(scores))
    return scores[0], np.fmax.reduce(scores[1:], axis=1)


def best_ranks(scores: Array, alternative: str) -> Array:
    """Combine two rows of (…, draw) scores into one statistic a draw, by their ranks.

    A draw gets its best rank among the draws, with ties broken by its worst; an infinite
    score beats every rank. The number has the sign of the scores, and grows with the rank.
    """
    rows = np.ascontiguousarray(scores, float).reshape(2, -1, scores.shape[-1])
    rows = np.abs(rows) if alternative == "absolute" else rows
    signed = alternative != "absolute"
    return merge_ranks(rows, rows.argsort(), signed, _TIE_TOLERANCE).reshape(scores.shape[1:])


def combine_sides(pvalues: Sequence[Array], smallest: float) -> Array:
    """Return the geometric mean of the p-values from randomising each map in turn.

    Each of them counts the observed pair as a draw, so half a draw is taken off again.
    """
    if len(pvalues) == 1:
        return pvalues[0]
    mean = np.sqrt(pvalues[0] * pvalues[1])
    return np.maximum((mean - smallest / 2) / (1 - smallest / 2), smallest)


def envelope(null: Array) -> tuple[Array, Array]:
    """Return the central 95% of the draws along the first axis, leaving out failed ones.

    The observed value counts as a draw, as in the p-value: NumPy's "weibull" quantiles.
    """
    ordered, count = np.sort(null, axis=0), np.count_nonzero(~np.isnan(null), axis=0)

    def quantile(share: float) -> Array:
        place = np.clip(share * (count + 1) - 1, 0, np.maximum(count - 1, 0))
        low, high = (
            np.take_along_axis(ordered, side(place).astype(int)[None], axis=0)[0]
            for side in (np.floor, np.ceil)
        )
        with np.errstate(invalid="ignore"):
            return np.where(low == high, low, low + (high - low) * (place % 1))

    return quantile(USUAL_LEVEL / 2), quantile(1 - USUAL_LEVEL / 2)


def smallest_pvalue(n: int, alternative: str) -> float:
    """Return the smallest p-value that `n` draws can give."""
    return min((2 if alternative == "two-sided" else 1) / (n + 1), 1)


def _as_extreme(observed: Array | float, null: Array, alternative: str) -> Array:
    """Return, for each tail that is tested, which draws are at least as extreme."""
    if alternative == "absolute":
        observed, null = np.abs(observed), np.abs(null)
    # The tolerance for ties also scales with the draws, since the observed value may be 0.
    typical = np.where(np.isfinite(null), np.abs(null), 0).sum(axis=0) / max(len(null), 1)
    slack = _TIE_TOLERANCE * np.where(np.isfinite(observed), np.fmax(np.abs(observed), typical), 0)
    tails = []
    if alternative != "less":
        tails.append(null >= observed - slack)
    if alternative in ("less", "two-sided"):
        tails.append(null <= observed + slack)
    return np.array(tails)


def pvalue_from_tail(upper: float, alternative: str) -> float:
    """Return the p-value of a statistic with a symmetric null, from its upper tail area."""
    if alternative == "greater":
        return upper
    return 1 - upper if alternative == "less" else 2 * min(upper, 1 - upper)


def symmetric_pvalue(beyond: Any, sign: Any, alternative: str) -> Any:
    """Return p-values from the tail area beyond each statistic, on its own side; never 0."""
    beyond = np.maximum(beyond, np.finfo(float).tiny)
    if alternative not in ("greater", "less"):
        return 2 * beyond
    # Work from the small tail, which 1 − p would round away.
    return np.where((sign >= 0) == (alternative == "greater"), beyond, 1 - beyond)[()]


def normal_pvalue(z: Any, alternative: str) -> Any:
    """Return the p-values of standard normal scores."""
    from scipy.special import ndtr

    return symmetric_pvalue(ndtr(-np.abs(z)), z, alternative)


def false_discovery_qvalues(pvalues: Array) -> Array:
    """Return Benjamini and Hochberg's adjusted p-values; NaNs stay, and are not counted."""
    flat = pvalues.ravel()
    tested = np.flatnonzero(~np.isnan(flat))
    falling = tested[np.argsort(flat[tested])[::-1]]
    qvalues = np.full(flat.shape, np.nan)
    ranks = np.arange(len(tested), 0, -1)
    qvalues[falling] = np.minimum.accumulate(flat[falling] * len(tested) / ranks)
    return qvalues.reshape(pvalues.shape)
