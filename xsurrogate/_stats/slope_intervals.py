"""The interval of a slope: every value that a studentised test does not reject.

If the true slope falls short of the estimate by d, the true noise is e + d·x, where e is the
residual and x the predictor. Its surrogate is e* + d·x*. The test ranks the slope of the noise
on x, over its sandwich standard error, among those of the surrogates. All of this is linear in
d, so one draw serves every d, and is at least as extreme as the data in one or two spans of it.
"""

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._stats.slopes import Estimate

#: A share of variance this small is rounding.
_NOTHING = 1e-12


def rejecting_ranks(n: int, confidence: float) -> int:
    """Return how many of the n + 1 ranks have a p-value of at most 1 − confidence."""
    return int((1 - confidence) * (n + 1) + 1e-9)


class Inversion:
    """Inverts the test of one predictor's slope, from the pyramid's terms alone.

    The terms are those of the inner product of two maps scaled to length 1, after the other
    predictors are regressed out.

    Parameters
    ----------
    leverage : ndarray
        The terms of the predictor with itself.
    residual : ndarray
        Those of the residual with the predictor.
    ratio : float
        The norm of the residual over that of the predictor, before scaling.
    """

    def __init__(self, leverage: Array, residual: Array, ratio: float) -> None:
        self.leverage, self.ratio = leverage, ratio
        self.error = float(np.linalg.norm(self._slopes(residual[None])[1]))

    def spans(self, noises: Array, predictors: Array) -> Array:
        """Return the (draw, span, end) shortfalls at which a draw is as extreme as the data.

        The (draw, term) batches are the predictor's terms with surrogates of the residual and of
        itself. A second span that a draw lacks is NaN.
        """
        spans = np.tile([[-np.inf, np.inf], [np.nan, np.nan]], (len(noises), 1, 1))
        if self.leverage.max() > 1 - 1e-9:
            # A predictor that lies in one term, as a plane does, is a sample of one.
            return spans
        # Shortfalls are counted in standard errors, so that the observed score is d itself.
        a, u = self._slopes(noises)
        b, v = self._slopes(predictors * self.error)
        uu, uv, vv = (np.einsum("kt,kt->k", *pair) for pair in ((u, u), (u, v), (v, v)))
        # A draw that repeats the predictor is as extreme as the data at any slope.
        bounded = vv > _NOTHING * b**2
        # The scores are equal where d²·|u + d·v|² = (a + d·b)².
        quartic = np.column_stack([2 * uv, uu - b**2, -2 * a * b, -(a**2)])
        spans[bounded] = _real_roots(quartic[bounded] / vv[bounded, None]).reshape(-1, 2, 2)
        return spans * self.error * self.ratio

    def _slopes(self, terms: Array) -> tuple[Array, Array]:
        """Return each map's slope on the predictor, and the terms of its standard error."""
        slopes = terms.sum(axis=1)
        unexplained = terms - slopes[:, None] * self.leverage
        return slopes, unexplained / np.maximum(1 - self.leverage, _NOTHING)


def estimate_from_spans(slope: float, spans: Array, confidence: float) -> Estimate:
    """Return the range of the slopes that enough draws accept, and the p-value that agrees."""
    n, lows, highs = len(spans), slope - _reaches(spans), slope + _reaches(-spans[..., ::-1])
    ranks = rejecting_ranks(n, confidence)
    rank = 1 + int(np.sum(lows <= 0 if slope > 0 else highs >= 0))
    pvalue = rank / (n + 1)
    if rank <= ranks:
        # In floating point, 1 − 0.9 is less than 0.1.
        pvalue = min(pvalue, 1 - confidence)
    return Estimate(slope, lows[ranks - 1], highs[ranks - 1], pvalue)


def _reaches(spans: Array) -> Array:
    """Return the greatest shortfall that at least 1, 2, … draws accept. All of them accept 0."""
    starts, stops = (np.sort(ends[~np.isnan(ends)]) for ends in spans.reshape(-1, 2).T)
    counts = np.searchsorted(starts, stops, "right") - np.searchsorted(stops, stops)
    places = np.searchsorted(np.maximum.accumulate(counts[::-1]), 1 + np.arange(len(spans)))
    return np.append(stops[::-1], 0)[places]


def _real_roots(coefficients: Array) -> Array:
    """Return the real roots of monic quartics in order, and then NaN for the others."""
    companions = np.tile(np.eye(4, k=-1), (len(coefficients), 1, 1))
    companions[:, 0] = -coefficients
    roots = np.linalg.eigvals(companions)
    return np.sort(np.where(roots.imag == 0, roots.real, np.nan))
