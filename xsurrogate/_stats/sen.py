"""Sen's slope: the median of the slopes between pairs of steps, within each of any seasons."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._kernels import series
from xsurrogate._kernels.pair_slopes import by_season, pair_slopes, rank_seasons
from xsurrogate._stats.pvalues import normal_pvalue, symmetric_pvalue
from xsurrogate._stats.series import Pixels, Residuals, SharedTerms, Tested, group_means, residuals
from xsurrogate._stats.trends import Trend

#: Where more than this share of the pairs are level, slopes come in blocks of equal ones.
_MANY_TIES = 0.05
#: A smooth cycle is fitted so many times, to values held within so many median absolute residuals.
_HUBER_STEPS, _HUBER_LIMIT = 6, 2


@dataclass(frozen=True, eq=False)
class SenTrend(Trend):
    """Sen (1968), and with seasons Hirsch, Slack and Smith (1982). It is tested on ranks."""

    seasons: SharedTerms
    #: The time of each step, the same for those that make no pair: one season of one year.
    pair_times: Array

    def has_enough(self, residuals: Residuals) -> Array:
        enough = super().has_enough(residuals)
        visits, labels = np.unique(self.pair_times, return_inverse=True)
        if len(visits) < len(labels):
            seen = (group_means(residuals.ys, g) for g in (labels, self.seasons.seasons))
            enough &= np.greater(*(np.isfinite(means).sum(axis=1) for means in seen))
        return enough

    def test(self, pixels: Pixels) -> Tested:
        from scipy.special import ndtri

        times, batch = np.ravel(pixels.predictors[0]), pixels.response
        if pixels.residuals[0].shared.columns.size:
            batch = batch - _robust_cycle(batch, times, pixels.residuals[0])
        values, when, steps, starts = by_season(
            np.ascontiguousarray(batch, float), self._steps, self.pair_times, self.seasons.seasons
        )
        orders, ranks, (pairs, falling, level, variance) = rank_seasons(values, when, steps, starts)
        ties, score = (falling, falling + level), pairs - level - 2 * falling

        normal = -ndtri((1 - self.confidence) / 2)
        reach = normal * np.sqrt(variance)

        def slopes(chosen: Any, orders: Array, at: list[Array], places: list[Array]) -> Array:
            wanted = np.rint(places).clip(0, pairs - 1).astype(int).T
            arrays = (values, when, starts, orders, np.column_stack([*at, *ties]), wanted)
            return pair_slopes(*(np.ascontiguousarray(one[chosen]) for one in arrays)).T

        middle = [(pairs - 1) // 2, pairs // 2]
        found = slopes(slice(None), orders, [0 * pairs, falling], middle + _bounds(pairs, reach))
        slope = found[:2].mean(axis=0)

        # The ranks of a steep series hide its errors, so the interval uses the detrended series.
        detrended = values - slope[:, None] * when
        orders, error_ranks, (_, below, _, _) = rank_seasons(detrended, when, steps, starts)
        errors = self.models.fit(residual := residuals(times, error_ranks, self.seasons))
        independent = np.sqrt((1 - errors.r**2).clip(1e-12) / residual.dof)
        inflation = np.maximum(errors.margin(self.confidence) / (normal * independent), 1)
        low, high = bounds = slope + inflation * (found[2:] - slope)
        # Stretching a bound would pass through a block of ties, so there more pairs are counted.
        if (tied := level > _MANY_TIES * pairs).any():
            bounds[:, tied] = slopes(
                tied, orders, [slope, below], _bounds(pairs, inflation * reach)
            )

        fit = self.models.fit(residuals(times, ranks, self.seasons))
        with np.errstate(invalid="ignore"):
            tau, naive = score / np.sqrt(pairs * (pairs - level)), score / np.sqrt(variance)
        outcome = {
            "slope": slope,
            "slope_low": np.where(falling > 0, low, low.clip(0)),
            "slope_high": np.where(falling + level < pairs, high, high.clip(max=0)),
            "tau": tau,
            "pvalue": symmetric_pvalue(fit.tail(), fit.r, self.alternative),
            "naive_pvalue": normal_pvalue(naive, self.alternative),
            "autocorrelation": errors.autocorrelation,
            "too_persistent": errors.too_persistent,
        }
        return Tested(outcome, self._field_scores(fit, pixels.rows))

    @cached_property
    def _steps(self) -> Array:
        return np.argsort(self.seasons.seasons, kind="stable").astype(np.uint32)


def _bounds(pairs: Array, reach: Array) -> list[Array]:
    return [(pairs - reach) / 2 - 1, (pairs + reach) / 2]


def _robust_cycle(batch: Array, times: Array, residual: Residuals) -> Array:
    """Return each series' level and smooth cycle, fitted with a line by Huber's method."""
    held = batch
    for _ in range(_HUBER_STEPS):
        _, _, (r, ratio) = series.unit_lines(residual.xs, residual.ys)
        slope = (r * ratio)[:, None]
        fitted = held - residual.ys + slope * residual.xs
        distances = np.sort(np.where(np.isnan(batch), np.inf, np.abs(batch - fitted)), axis=1)
        middle = np.count_nonzero(~np.isnan(batch), axis=1, keepdims=True) // 2
        limit = _HUBER_LIMIT * np.take_along_axis(distances, middle, 1)
        held = fitted + (batch - fitted).clip(-limit, limit)
        residual = residuals(times, held, residual.shared)
    return np.asarray(fitted - slope * times)
