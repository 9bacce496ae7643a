"""Correlation along time, ranked among surrogates that keep the spectrum of one series."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.seeds import Stream
from xsurrogate._kernels.random import signs
from xsurrogate._kernels.ranking import average_ranks
from xsurrogate._stats.pvalues import monte_carlo_pvalue
from xsurrogate._stats.seasonal_spread import SeasonalSpread
from xsurrogate._stats.series import (
    FEWEST_DOF,
    Pixels,
    Residuals,
    SharedTerms,
    Tested,
    batches_of,
    on_shared_steps,
    residuals,
    varies,
)
from xsurrogate._stats.statistics import correlation_pvalue

#: The floor on 1 − leverage, which caps the gain of a basis vector that covariates nearly remove.
_LEAST_LEFT = 0.05


@dataclass(frozen=True, eq=False)
class TemporalBasis:
    """An orthonormal basis of series, by rising frequency: cosines, or their analogue if uneven."""

    #: The times, in units of the typical time step.
    positions: Array
    are_even: bool

    def transform(self, batch: Array) -> Array:
        """Return the coefficients of complete series."""
        from scipy.fft import dct

        return dct(batch, norm="ortho") if self.are_even else batch @ self._uneven

    @cached_property
    def _uneven(self) -> Array:
        """The eigenvectors of the path Laplacian with weights 1/Δt. Even steps give cosines."""
        from scipy.linalg import eigh_tridiagonal

        links = 1 / np.diff(self.positions)
        modes = eigh_tridiagonal(np.append(links, 0) + np.append(0, links), -links)[1]
        # The solver's signs are arbitrary, and seeded draws must not depend on them.
        return modes * np.sign(np.cos(np.arange(len(modes))) @ modes)

    def interpolated(self, batch: Array) -> Array:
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
        times = steps if self.are_even else self.positions
        span = np.where(after > before, times[after] - times[before], 1)
        return low + (high - low) * (times - times[before]) / span


@dataclass(frozen=True, eq=False)
class Correlation:
    """Tests a correlation by flipping the signs of the predictor's coefficients on `basis`.

    The flips spread each season over the year, so the draws are widened for any seasonal spread.
    With several lags, the data and each draw count with their strongest correlation.
    """

    basis: TemporalBasis
    shared: SharedTerms
    spread: SeasonalSpread
    ranked: bool
    #: By how many steps the response may follow the predictor.
    lags: tuple[int, ...]
    #: −1 if it is the predictor that follows by a positive lag, and otherwise 1.
    direction: int
    alternative: str
    n: int
    seed: int

    threshold = None

    def has_enough(self, residuals: Residuals) -> Array:
        return residuals.dof >= FEWEST_DOF

    def test(self, pixels: Pixels) -> Tested:
        each = [self._at_lag(pixels, self.direction * lag) for lag in self.lags]
        rs, terms, dofs, factors = (np.array(part) for part in zip(*each, strict=True))
        best = np.nan_to_num(self._strength(rs), nan=-np.inf).argmax(axis=0), np.arange(rs.shape[1])
        r = rs[best]

        def scores(part: slice) -> Array:
            draws = _widened(terms[0, part] @ self._signs, factors[0, part])
            for further, factor in zip(terms[1:], factors[1:], strict=True):
                new = _widened(further[part] @ self._signs, factor[part])
                stronger = self._strength(new) > self._strength(draws)
                np.copyto(draws, new, where=stronger | np.isnan(draws))
            return np.column_stack([r[part], draws])

        pvalue, mean = np.empty(len(r)), np.zeros(len(r))
        spread = _widened(np.linalg.norm(terms[0], axis=1, keepdims=True), factors[0])[:, 0]
        for part in batches_of(len(r), self.n):
            table = scores(part).T
            pvalue[part] = monte_carlo_pvalue(table[0], table[1:], self.alternative)
            if len(self.lags) > 1:
                mean[part], spread[part] = table[1:].mean(axis=0), table[1:].std(axis=0)
        outcome = {
            "statistic": r,
            "lag": np.where(np.isnan(r), np.nan, np.array(self.lags)[best[0]]),
            "pvalue": pvalue,
            "naive_pvalue": correlation_pvalue(r, dofs[best], self.alternative),
            "null_mean": mean,
            "null_std": spread,
            "n_draws": np.full(len(r), self.n),
        }
        return Tested(outcome, scores)

    def _strength(self, r: Array) -> Array:
        return r if self.alternative == "greater" else -r if self.alternative == "less" else abs(r)

    def _at_lag(self, pixels: Pixels, lag: int) -> tuple[Array, Array, Array, Array]:
        """Return each pixel's r, the terms that add up to it, its dof and its inflation."""
        residual, usable = pixels.residuals[0], np.ones(len(pixels.rows), bool)
        if lag:
            residual, usable = self._lagged(pixels, lag)
        r, terms = np.full(len(usable), np.nan), np.full((len(usable), self.shared.steps), np.nan)
        kept = residual.of_pixels(usable)
        xs, ys = (a / np.sqrt(np.nansum(a**2, axis=1, keepdims=True)) for a in (kept.xs, kept.ys))
        r[usable] = np.nansum(xs * ys, axis=1).clip(-1, 1)
        factors = np.ones(len(usable))
        factors[usable] = self.spread.inflation(xs, ys)[0]
        # Whatever fills the gaps of x meets a zero in y, so the terms still add up to r.
        filled = self.basis.interpolated(xs)
        products = self.basis.transform(filled) * self.basis.transform(np.nan_to_num(ys))
        # Interpolated values vary less than the series, which would narrow the null distribution.
        rescale = np.sqrt(np.nanmean(xs**2, axis=1) / np.mean(filled**2, axis=1))
        terms[usable] = products * self._gains * rescale[:, None]
        return r, terms, residual.dof.clip(1), factors

    def _lagged(self, pixels: Pixels, lag: int) -> tuple[Residuals, Array]:
        """Move the response, so that a draw is the same surrogate at every lag.

        Covariates belong to the dates of the series that follows.
        """
        shift = lag if self.direction > 0 else 0
        moved = [_earlier(pixels.response, lag), *(_earlier(z, shift) for z in pixels.covariates)]
        batches = on_shared_steps([pixels.predictors[0], *moved])
        xs, ys, *own = map(average_ranks, batches) if self.ranked else batches
        shared = self.shared.at(np.roll(np.arange(self.shared.steps), -shift))
        residual = residuals(xs, ys, shared, own)
        vary = varies(residual.xs, xs, 0) & varies(residual.ys, ys, 0)
        return residual, self.has_enough(residual) & vary

    @cached_property
    def _signs(self) -> Array:
        return signs(Stream(self.seed).seeds(0, self.n), self.shared.steps).T.astype(float)

    @cached_property
    def _gains(self) -> Array:
        """Corrects each term for leverage: covariates shrink it in both series, but r only once."""
        from scipy.linalg import orth

        columns = self.shared.as_columns().T
        basis = orth(columns - columns.mean(axis=0)) if columns.size else columns
        leverage = (self.basis.transform(basis.T) ** 2).sum(axis=0) if basis.size else 0
        return 1 / np.sqrt(np.maximum(1 - leverage, _LEAST_LEFT))


def _widened(draws: Array, factors: Array) -> Array:
    """Widen each pixel's correlations so that the variance of their t grows by its factor.

    Widening r itself would carry draws past 1, where not even a perfect relation could beat them.
    """
    if (chosen := factors > 1).any():
        r, factor = draws[chosen], factors[chosen, None]
        draws[chosen] = r * np.sqrt(factor / (1 + (factor - 1) * r**2))
    return draws


def _earlier(batch: Array, lag: int) -> Array:
    """Return series with the value of `lag` steps later at each step."""
    source = np.arange(batch.shape[-1]) + lag
    return np.where((source >= 0) & (source < len(source)), np.roll(batch, -lag, axis=-1), np.nan)
