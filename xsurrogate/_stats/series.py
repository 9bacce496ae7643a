"""Tests along time, of many pixels at once. A batch is (pixel, step), with NaN in the gaps."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.seeds import Stream
from xsurrogate._kernels import series
from xsurrogate._kernels.lanes import LANES
from xsurrogate._kernels.random import signs
from xsurrogate._stats.pvalues import monte_carlo_pvalue, symmetric_pvalue
from xsurrogate._stats.statistics import correlation_pvalue

#: The AR(1) coefficients that are weighed, evenly spread in Fisher's z.
_FISHER = np.linspace(-0.9, 2.1, 41)
_MEMORIES = np.tanh(_FISHER)
#: Their weights before any data: nearly flat in the coefficient, but falling to 0 at ±1.
_PRIOR = (1 - _MEMORIES**2) * np.sqrt(1 - np.abs(_MEMORIES))
_SCORES_AT_ONCE = 2**18
#: What covariates leave of a series that they explain fully, as a share of its range.
_EXPLAINED = 1e-8


class Residuals(NamedTuple):
    """What covariates leave of two batches, and each pixel's degrees of freedom after a slope."""

    xs: Array
    ys: Array
    freedom: Array


class Tested(NamedTuple):
    """Some pixels' variables, and a function from a slice of them to (pixel, 1 + draw) scores."""

    outcome: dict[str, Array]
    scores: Callable[[slice], Array]


def residuals(xs: Array, ys: Array, shared: Array, own: list[Array]) -> Residuals:
    """Regress a constant, (step, term) columns and further batches out of two complete batches."""
    valid = ~np.isnan(ys)
    both = _centred(np.stack([xs, ys], axis=1))
    terms: Array | int = 0
    if shared.size or own:
        columns = [np.broadcast_to(column, ys.shape) for column in (*shared.T, *own)]
        design = np.where(valid[:, None], np.stack(columns, axis=1), np.nan)
        design = _centred(design)
        lengths = np.linalg.norm(design, axis=2, keepdims=True)
        design /= np.where(lengths > 0, lengths, 1)
        gram = design @ design.mT
        # The ridge lets a season that a pixel never has drop out.
        inverse = np.linalg.inv(gram + 1e-11 * np.eye(len(columns)))
        both -= both @ design.mT @ inverse @ design
        terms = np.round((inverse * gram).sum(axis=(1, 2))).astype(int)
    both = np.where(valid[:, None], both, np.nan)
    return Residuals(both[:, 0].copy(), both[:, 1].copy(), valid.sum(axis=1) - 2 - terms)


def _centred(batches: Array) -> Array:
    """Return series about their means, with 0 in the gaps and throughout a constant one."""
    # Taking out one of its own values first is exact, however far from zero a series lies.
    near = batches - np.fmax.reduce(batches, axis=-1, keepdims=True)
    return np.nan_to_num(near - np.nanmean(near, axis=-1, keepdims=True))


def varies(rest: Array, batch: Array, precision: float) -> Array:
    """Say which series have more left than the rounding of their values, and of a regression."""
    low, high = np.fmin.reduce(batch, axis=1), np.fmax.reduce(batch, axis=1)
    rounding = 4 * precision * np.maximum(-low, high) + _EXPLAINED * (high - low)
    return np.fmax.reduce(rest, axis=1) - np.fmin.reduce(rest, axis=1) > rounding


def batch_size(n: int) -> int:
    """Return how many pixels' draws stay in cache."""
    return max(_SCORES_AT_ONCE // (n + 1), 1)


@dataclass(frozen=True, eq=False)
class Trend:
    """The least-squares slope on time, with errors that fade by a constant share each step.

    Student's p-value is averaged over that share, weighted by its restricted likelihood. So a
    pixel's result comes from its own series alone, with no draws.
    """

    #: The time before each step, in usual steps.
    gaps: Array
    confidence: float
    alternative: str
    n: int
    seed: int

    variables = ("slope", "slope_low", "slope_high", "autocorrelation")

    @property
    def threshold(self) -> float:
        """The t past which a pixel stands out: about its 5% level."""
        return 2.0 if self.alternative == "two-sided" else 1.7

    def test(self, rest: Residuals) -> Tested:
        length, scale = (np.sqrt(np.nansum(batch**2, axis=1)) for batch in rest[:2])
        xs, ys = rest.xs / length[:, None], rest.ys / scale[:, None]
        r = np.nansum(xs * ys, axis=1)
        logs, variances = series.line_likelihoods(
            ys - r[:, None] * xs, xs, self._decays(_MEMORIES).T.copy(), rest.freedom
        )
        weights = np.exp(logs - logs.max(axis=1, keepdims=True)) * _PRIOR
        weights /= weights.sum(axis=1, keepdims=True)
        freedoms, rows = np.unique(rest.freedom, return_inverse=True)
        tables = np.array([_log_tails(int(freedom)) for freedom in freedoms])
        level = (1 - self.confidence) / 2
        beyond, reach = series.mixed_tails(r, np.sqrt(variances), weights, tables, rows, level)
        memory = weights @ _MEMORIES
        outcome = {
            "slope": r * scale / length,
            "slope_low": (r - reach) * scale / length,
            "slope_high": (r + reach) * scale / length,
            "pvalue": symmetric_pvalue(np.minimum(beyond, 0.5), r, self.alternative),
            "naive_pvalue": correlation_pvalue(r.clip(-1, 1), rest.freedom, self.alternative),
            "autocorrelation": memory,
        }
        pooled = _pooled(memory, weights @ _MEMORIES**2 - memory**2, logs.sum(axis=0))
        # Seasons take degrees of freedom from the data, and none from the draws.
        thinning = np.sqrt(rest.freedom / (np.sum(~np.isnan(ys), axis=1) - 2))

        def scores(part: slice) -> Array:
            decays = self._decays(pooled[part])
            found = series.flipped_trends(ys[part], xs[part], decays, self._signs)
            found[:, 0] *= thinning[part]
            return found[:, : self.n + 1]

        return Tested(outcome, scores)

    def _decays(self, memories: Array) -> Array:
        odd = np.round(self.gaps) % 2 == 1
        return np.abs(memories[:, None]) ** self.gaps * np.where(odd, np.sign(memories[:, None]), 1)

    @cached_property
    def _signs(self) -> Array:
        drawn = signs(Stream(self.seed).seeds(0, self.n), len(self.gaps)).T
        return np.pad(drawn, ((0, 0), (LANES, -self.n % LANES))).astype(np.float32, order="C")


def _pooled(memory: Array, doubt: Array, joint_logs: Array) -> Array:
    """Shrink each pixel's memory towards the likeliest for all, by the share that is noise.

    A field test adds up thousands of pixels, so it feels the least bias in their draws. The mean
    of their own estimates is too low; the peak of their joint likelihood is not.
    """
    logs = joint_logs + np.log(_PRIOR)
    near = slice(peak := int(np.clip(logs.argmax() - 1, 0, len(logs) - 3)), peak + 3)
    bend, slope, _ = np.polyfit(_FISHER[near], logs[near], 2)
    common = np.tanh(-slope / (2 * bend)) if bend < 0 else _MEMORIES[logs.argmax()]
    real = max(1 - doubt.mean() / memory.var(), 0) if memory.var() > 0 else 0
    return np.clip(common + real * (memory - memory.mean()), _MEMORIES[0], _MEMORIES[-1])


@lru_cache(maxsize=512)
def _log_tails(freedom: int) -> Array:
    from scipy.special import stdtr

    t = np.sinh(np.arange(8 * series.TABLE_STEPS) / series.TABLE_STEPS)
    return np.log(stdtr(freedom, -t).clip(1e-300))


@dataclass(frozen=True, eq=False)
class Correlation:
    """Pearson's r of two series, ranked among those with random signs on the cosines of one."""

    #: The (step, term) columns that were regressed out.
    shared: Array
    alternative: str
    n: int
    seed: int

    variables = ("statistic", "null_mean", "null_std", "n_draws")
    threshold = None

    def test(self, rest: Residuals) -> Tested:
        from scipy.fft import dct

        xs, ys = (batch / np.sqrt(np.nansum(batch**2, axis=1, keepdims=True)) for batch in rest[:2])
        r = np.nansum(xs * ys, axis=1).clip(-1, 1)
        # Whatever fills the gaps of x meets a zero in y, so the terms still add up to r.
        filled = _bridged(xs)
        terms = dct(filled, norm="ortho") * dct(np.nan_to_num(ys), norm="ortho") * self._gains
        # A bridge is calmer than the series, which would narrow the draws.
        terms *= np.sqrt(np.nanmean(xs**2, axis=1) / np.mean(filled**2, axis=1))[:, None]

        def scores(part: slice) -> Array:
            return np.column_stack([r[part], terms[part] @ self._signs])

        size, pvalue = batch_size(self.n), np.empty(len(r))
        for start in range(0, len(r), size):
            table = scores(part := slice(start, start + size)).T
            pvalue[part] = monte_carlo_pvalue(table[0], table[1:], self.alternative)
        naive = correlation_pvalue(r, rest.freedom, self.alternative)
        outcome = {"statistic": r, "pvalue": pvalue, "naive_pvalue": naive}
        null = {"null_mean": np.zeros(len(r)), "null_std": np.linalg.norm(terms, axis=1)}
        return Tested(outcome | null | {"n_draws": np.full(len(r), self.n)}, scores)

    @cached_property
    def _signs(self) -> Array:
        return signs(Stream(self.seed).seeds(0, self.n), len(self.shared)).T.astype(float)

    @cached_property
    def _gains(self) -> Array:
        """Covariates thin out a cosine in both series, but the observed r feels that only once."""
        from scipy.fft import dct
        from scipy.linalg import orth

        basis = orth(self.shared - self.shared.mean(axis=0)) if self.shared.size else self.shared
        leverage = (dct(basis, norm="ortho", axis=0) ** 2).sum(axis=1) if basis.size else 0
        return 1 / np.sqrt(np.maximum(1 - leverage, 0.05))


def _bridged(batch: Array) -> Array:
    """Fill gaps by straight lines, and those at either end by the nearest value."""
    valid, steps = ~np.isnan(batch), np.arange(batch.shape[1])
    if valid.all():
        return batch
    before = np.maximum.accumulate(np.where(valid, steps, -1), axis=1)
    after = np.minimum.accumulate(np.where(valid, steps, len(steps))[:, ::-1], axis=1)[:, ::-1]
    before, after = (
        np.where(before < 0, after, before),
        np.where(after == len(steps), before, after),
    )
    low, high = (np.take_along_axis(batch, side, 1) for side in (before, after))
    return low + (high - low) * (steps - before) / np.maximum(after - before, 1)
