"""Slopes along time with persistent errors: on time itself, or on other series."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.seeds import Stream
from xsurrogate._kernels import mixtures
from xsurrogate._kernels.lanes import aligned_zeros
from xsurrogate._kernels.random import uniform
from xsurrogate._stats.persistence import ErrorModels, SeriesFit
from xsurrogate._stats.pvalues import USUAL_LEVEL, symmetric_pvalue
from xsurrogate._stats.series import Pixels, Residuals, Tested, on_shared_steps, residuals
from xsurrogate._stats.statistics import correlation_pvalue

#: The correlation between pixels' trends is estimated from this many of the slowest cosines of
#: their residuals, at most 40. Fewer make the field test conservative; more would let in
#: high-frequency noise.
_SLOW_COSINES = 32


@dataclass(frozen=True, eq=False)
class Trend:
    """The least-squares slope on time. A pixel's result comes from its own series alone."""

    models: ErrorModels
    confidence: float
    alternative: str
    n: int
    seed: int

    @property
    def threshold(self) -> float:
        """The normal score at the usual level."""
        from scipy.special import ndtri

        return float(-ndtri(USUAL_LEVEL / (2 if self.alternative == "two-sided" else 1)))

    def has_enough(self, residuals: Residuals) -> Array:
        return self.models.has_enough(residuals)

    def test(self, pixels: Pixels) -> Tested:
        fit = self.models.fit(residual := pixels.residuals[0])
        outcome = _least_squares(fit, residual, self.confidence, self.alternative)
        return Tested(outcome, self._field_scores(fit, pixels.rows))

    def _field_scores(self, fit: SeriesFit, rows: Array) -> Callable[[slice], Array]:
        """Return normal scores, and null draws with the spatial correlation of the residuals.

        The field test sums thousands of pixels, so it is sensitive to any bias in their scores.
        These therefore weight the error models under a prior estimated from the whole row of
        pixels.
        """
        from scipy.special import ndtri

        slow = mixtures.unit_coefficients(fit.residuals, self._cosines)
        starts = np.flatnonzero(np.diff(rows, prepend=-1, append=-1))
        weights = mixtures.pooled_weights(fit.likelihoods, self.models.prior, slow, starts)
        observed = -ndtri(fit.tail(weights).clip(1e-300)) * np.sign(fit.r)
        # Spurious trends come from the persistent part of the errors, which is often correlated
        # over longer distances than the white noise.
        slow *= weights @ self._slow_shares
        slow /= np.linalg.norm(slow, axis=1, keepdims=True).clip(1e-300)

        def scores(part: slice) -> Array:
            found = mixtures.normal_scores(
                slow[part].astype(np.float32), self._directions, 1 + self.n, self._order
            )
            found[:, 0] = observed[part]
            return found

        return scores

    @cached_property
    def _cosines(self) -> Array:
        positions = self.models.positions
        phases = np.pi * (positions - positions[0] + 0.5) / (np.ptp(positions) + 1)
        orders = np.arange(1, _SLOW_COSINES + 1)[:, None]
        return np.cos(orders * phases) * (orders <= self._order)

    @cached_property
    def _slow_shares(self) -> Array:
        """The persistent part's share of each (model, cosine), relative to that of the slowest."""
        models = self.models
        angles = np.pi * np.arange(1, _SLOW_COSINES + 1) / (np.ptp(models.positions) + 1)
        decay, noise = np.exp(-1 / models.ranges)[:, None], models.noise[:, None]
        persistent = (1 - noise) * (1 - decay**2) / (1 - 2 * decay * np.cos(angles) + decay**2)
        shares = persistent / (persistent + noise)
        return shares / shares[:, :1]

    @property
    def _order(self) -> int:
        return min(
            _SLOW_COSINES,
            int(
                self.models.observations[-1]
                if self.models.are_periods
                else len(self.models.positions) - 1
            ),
        )

    @cached_property
    def _directions(self) -> Array:
        """A unit vector for each draw, after a column that leaves room for the observed score."""
        from scipy.special import ndtri

        drawn = ndtri(uniform(Stream(self.seed).seeds(0, self.n), _SLOW_COSINES).clip(1e-16))
        drawn[:, self._order :] = 0
        drawn /= np.linalg.norm(drawn, axis=1, keepdims=True)
        padded = np.pad(drawn, ((1, -(1 + self.n) % mixtures.BLOCK), (0, 0)))
        blocks = padded.reshape(-1, mixtures.BLOCK, _SLOW_COSINES).swapaxes(1, 2)
        aligned = aligned_zeros(blocks.size).reshape(blocks.shape)
        aligned[:] = blocks
        return aligned


@dataclass(frozen=True, eq=False)
class SeriesRegression:
    """Least-squares slopes on other series, each given the rest, as (pixel, predictor)."""

    models: ErrorModels
    confidence: float
    #: Whether slopes are in standard deviations of the response per one of the predictor.
    standardize: bool

    n, alternative, threshold = 0, "two-sided", None

    def has_enough(self, residuals: Residuals) -> Array:
        return self.models.has_enough(residuals)

    def test(self, pixels: Pixels) -> Tested:
        from scipy.special import stdtrit

        fits = [self.models.fit(residual) for residual in pixels.residuals]
        each = [
            _least_squares(fit, residual, self.confidence, self.alternative)
            for fit, residual in zip(fits, pixels.residuals, strict=True)
        ]
        for one, fit, residual in zip(each, fits, pixels.residuals, strict=True):
            error = np.sqrt((1 - fit.r**2).clip(0) / residual.dof) * fit.ratio
            dofs, which = np.unique(residual.dof, return_inverse=True)
            margin = -stdtrit(dofs, (1 - self.confidence) / 2)[which] * error
            one["naive_slope"] = one["slope"]
            one["naive_slope_low"], one["naive_slope_high"] = (
                one["slope"] - margin,
                one["slope"] + margin,
            )
        outcome = {name: np.column_stack([one[name] for one in each]) for name in each[0]}
        ys, *xs = on_shared_steps([pixels.response, *pixels.predictors])
        means = np.column_stack([np.nanmean(x, axis=1) for x in xs])
        unexplained = np.nansum(pixels.residuals[0].ys ** 2, axis=1) * (1 - fits[0].r ** 2)
        total = np.nansum(residuals(xs[0], ys, pixels.residuals[0].shared).ys ** 2, axis=1)
        whole = {
            "intercept": np.nanmean(ys, axis=1) - (outcome["slope"] * means).sum(axis=1),
            "r_squared": 1 - unexplained / total,
            "autocorrelation": outcome["autocorrelation"][:, 0],
            "too_persistent": outcome["too_persistent"][:, 0],
        }
        if self.standardize:
            spreads = np.column_stack([np.nanstd(x, axis=1) / np.nanstd(ys, axis=1) for x in xs])
            outcome |= {name: outcome[name] * spreads for name in outcome if "slope" in name}
            whole["intercept"] = np.zeros(len(ys))
        return Tested(outcome | whole)


def _least_squares(
    fit: SeriesFit, residual: Residuals, confidence: float, alternative: str
) -> dict[str, Array]:
    margin = fit.margin(confidence)
    return {
        "slope": fit.r * fit.ratio,
        "slope_low": (fit.r - margin) * fit.ratio,
        "slope_high": (fit.r + margin) * fit.ratio,
        "pvalue": symmetric_pvalue(fit.tail(), fit.r, alternative),
        "naive_pvalue": correlation_pvalue(fit.r.clip(-1, 1), residual.dof, alternative),
        "autocorrelation": fit.autocorrelation,
        "too_persistent": fit.too_persistent,
    }
