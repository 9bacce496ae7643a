"""Serially correlated errors: white noise plus an exponentially correlated (AR(1)) process.

A short record cannot identify that process's range or variance. So Student's test is made under
each of a grid of models, and averaged with weights from their restricted likelihood.

Daily records have weather, and good and bad years on top, and one exponential would fit only the
weather. So the models describe their monthly means, and what varies within a month is added.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._kernels import mixtures, series
from xsurrogate._kernels.kalman import MODELS, fit_models
from xsurrogate._stats.seasonal_spread import SeasonalSpread
from xsurrogate._stats.series import FEWEST_DOF, Residuals, SharedTerms, group_means
from xsurrogate._stats.series import residuals as regressed

#: The grid of models: these shares of white noise in the variance, crossed with some ranges (the
#: lag at which the correlation falls to 1/e).
_NOISE_SHARES = (0, 0.3, 0.6, 0.8, 0.93)
_RANGES = MODELS // len(_NOISE_SHARES)
# The next four were chosen together on simulated series of 15 to 240 steps, white, AR(1), and
# AR(1) under noise. They hold the level there while the power on 32 steps of AR(0.3) stays above
# 83%, and intervals on white noise cover at most 98%. No real cube was used to choose them.
#: In typical time steps: the shortest range, which is almost white noise, and a lower bound on the
#: longest, so that a short record can still be persistent.
_SHORTEST_RANGE, _LONGEST_RANGE_AT_LEAST = 0.25, 9
#: The longest range as a share of the record. Longer ones pass for a trend, and cost power.
_LONGEST_RANGE = 0.3
#: The prior weights of the shortest range, and of longer ones without noise; the others have 1.
_WHITE_WEIGHT, _NOISELESS_WEIGHT = 6, 1.6
#: `_WHITE_WEIGHT` is phased in from 1 between these numbers of steps. A shorter record looks white
#: too easily: with the full weight, 15 steps of AR(0.6) were significant in 10% of the series.
_WHITE_FROM = (16, 32)
#: The same for the span of a record in monthly means, since good and bad years need many to show.
_WHITE_FROM_PERIODS = (8 * 12, 15 * 12)
#: A series is too persistent for its record if so many of the longest ranges are likelier than all
#: others together. On 32 steps that flags 11% of AR(0.6), where the level holds, and 43% of
#: AR(0.8), where it passes 7%.
_TOO_LONG = 2
#: A pattern among the covariates is a term for the means of periods if they keep this share of it.
_KEPT_BY_MEANS = 0.1


@dataclass(frozen=True, eq=False)
class ErrorModels:
    """The candidate error models, for series that share their times."""

    #: The time of each step's observation, in units of the typical time between observations.
    positions: Array
    #: Each step's observation, numbered from 0. Steps that share one are averaged.
    observations: Array
    spread: SeasonalSpread | None = None
    #: If observations are whole months or days: the models for series that have too few of those.
    finer: "ErrorModels | None" = None

    @property
    def are_periods(self) -> bool:
        return self.finer is not None

    @cached_property
    def ranges(self) -> Array:
        longest = max(_LONGEST_RANGE * (np.ptp(self.positions) + 1), _LONGEST_RANGE_AT_LEAST)
        return np.repeat(np.geomspace(_SHORTEST_RANGE, longest, _RANGES), len(_NOISE_SHARES))

    @cached_property
    def noise(self) -> Array:
        return np.tile(_NOISE_SHARES, _RANGES)

    @cached_property
    def prior(self) -> Array:
        longer = np.where(self.noise == 0, _NOISELESS_WEIGHT, 1)
        white = np.interp(self.observations[-1] + 1, _WHITE_FROM, (1, _WHITE_WEIGHT))
        if self.are_periods:
            white = np.interp(np.ptp(self.positions) + 1, _WHITE_FROM_PERIODS, (1, white))
        return np.where(self.ranges == self.ranges[0], white, longer)

    @cached_property
    def _decays(self) -> Array:
        return np.exp(-np.diff(self.positions, prepend=self.positions[0])[:, None] / self.ranges)

    def has_enough(self, residuals: Residuals) -> Array:
        """Say which series leave enough degrees of freedom among their observations."""
        return (self.finer or self)._has_observations(residuals)

    def _has_observations(self, residuals: Residuals) -> Array:
        enough = residuals.dof >= FEWEST_DOF
        if self.observations[-1] + 1 < len(self.observations):
            xs, ys, *own = (self._means(b) for b in (residuals.xs, residuals.ys, *residuals.own))
            shared = self._covariates(residuals.shared)
            seasons = shared.seasons[np.unique(self.observations, return_index=True)[1]]
            shared = SharedTerms(seasons, self._means(shared.columns))
            enough &= regressed(xs, ys, shared, own).dof >= FEWEST_DOF
        return enough

    def fit(self, residuals: Residuals) -> "SeriesFit":
        """Fit each series' least-squares slope, and weigh the models on its residuals."""
        fit = self._fit(residuals)
        if self.finer is not None and (brief := ~self._has_observations(residuals)).any():
            own = self.finer.fit(residuals.of_pixels(brief))
            for name in ("likelihoods", "standard_errors", "dof"):
                getattr(fit, name)[brief] = getattr(own, name)
        return fit

    def _fit(self, residuals: Residuals) -> "SeriesFit":
        xs, errors, (r, ratio) = series.unit_lines(residuals.xs, residuals.ys)
        scatter, within = self._within_periods(xs, errors)
        shared = self._covariates(residuals.shared)
        inflation, efficiency = self._shared_spread(xs, errors)
        (likelihoods, standard_errors), dof = fit_models(
            *(errors, xs, shared.seasons, shared.columns, residuals.own, self.observations),
            *(np.array([scatter, inflation, within]), self._decays, self.noise),
        )
        dof = np.ceil(dof.clip(1) * efficiency).astype(int)
        return SeriesFit(self, r, ratio, errors, likelihoods, standard_errors, dof)

    def _means(self, batch: Array) -> Array:
        return group_means(batch, self.observations)

    def _covariates(self, shared: SharedTerms) -> SharedTerms:
        return _of_observations(self, shared)

    def _within_periods(self, xs: Array, errors: Array) -> tuple[Array, Array]:
        """Return the errors' variance within periods, and what it adds to that of the slope.

        The first is a share of the variance of full periods' means.
        """
        if not self.are_periods:
            return np.zeros(len(xs)), np.zeros(len(xs))
        totals, sizes = series.group_sums(errors, self.observations.astype(np.uint32))
        means, steps = totals / sizes.clip(1), sizes.sum(axis=1)
        periods, fullest = np.count_nonzero(sizes, axis=1), sizes.max(axis=1)
        departures = errors - means[:, self.observations]
        inner = np.nansum(departures**2, axis=1) / (steps - periods).clip(1)
        # The mean of n of N steps has the variance of all N, plus (1/n − 1/N) times the inner one.
        outer = ((sizes * means**2).sum(axis=1) - inner * (periods - steps / fullest)) / steps
        scatter = inner / np.maximum(outer, inner / fullest).clip(1e-300)
        # Each period adds a term of its own to the slope, as for a cluster-robust variance.
        terms = np.nan_to_num(self._means(xs * departures)) * sizes
        variance = (terms**2).sum(axis=1) * periods / (periods - 1).clip(1)
        # A cycle within the periods, such as that of the day, adds the same term each time.
        return scatter, variance + (terms.sum(axis=1) ** 2 - 4 * variance).clip(0)

    def _shared_spread(self, xs: Array, errors: Array) -> tuple[Array, Array]:
        """Return seasonal spread's factors for the slope's variance and degrees of freedom."""
        if self.spread is None:
            return np.ones(len(xs)), np.ones(len(xs))
        if self.are_periods:
            xs, errors = (0 * b + self._means(b)[:, self.observations] for b in (xs, errors))
        return self.spread.inflation(xs, errors)


@lru_cache(maxsize=4)
def _of_observations(models: ErrorModels, shared: SharedTerms) -> SharedTerms:
    """Return the covariates as terms for the observations, whose steps must share a season."""
    from scipy.linalg import orth, svd

    if not np.diff(shared.seasons.astype(int))[np.diff(models.observations) == 0].any():
        return shared
    columns = shared.as_columns()
    if models.are_periods:
        # Averaging all but removes the hours of the day, or the fine part of a cycle of 365 days.
        basis = orth((columns - columns.mean(axis=1, keepdims=True)).T).T
        roots = np.sqrt(np.bincount(models.observations))
        _, kept, patterns = svd(group_means(basis, models.observations) * roots, False)
        columns = (patterns[kept**2 > _KEPT_BY_MEANS] / roots)[:, models.observations]
    return SharedTerms.of_columns(columns)


@dataclass(frozen=True, eq=False)
class SeriesFit:
    """Slopes of series scaled to length 1, with (series, model) likelihoods and standard errors."""

    models: ErrorModels
    r: Array
    #: The factor that converts `r` to a slope in the series' own units.
    ratio: Array
    residuals: Array
    likelihoods: Array
    standard_errors: Array
    dof: Array

    @cached_property
    def weights(self) -> Array:
        """The posterior probability of each model, from the series' own values alone."""
        return mixtures.posteriors(self.likelihoods, self.models.prior)

    @property
    def autocorrelation(self) -> Array:
        """The errors' correlation one step apart: the posterior mean, or else as in the periods."""
        if self.models.are_periods:
            inside = np.diff(self.models.observations) == 0
            now, then = (r[:, inside] for r in (self.residuals[:, 1:], self.residuals[:, :-1]))
            with np.errstate(invalid="ignore"):
                sizes = np.nansum(now**2 + then**2, axis=1)
                return np.asarray(2 * np.nansum(now * then, axis=1) / sizes)
        each = (1 - self.models.noise) * np.exp(-1 / self.models.ranges)
        return np.asarray(np.einsum("pm,m->p", self.weights, each))

    @property
    def too_persistent(self) -> Array:
        """Whether the errors may well last longer than any of the models allows."""
        longest = self.weights[:, -_TOO_LONG * len(_NOISE_SHARES) :]
        return np.asarray(np.einsum("pm->p", longest) > 0.5)

    def tail(self, weights: Array | None = None) -> Array:
        """Return the one-tailed probability of each slope under the null, averaged over models."""
        weights = self.weights if weights is None else weights
        beyond = mixtures.mixed_tails(self.r, self.standard_errors, weights, *self._tables)
        return np.minimum(beyond, 0.5)

    def margin(self, confidence: float) -> Array:
        """Return half the width of the interval around `r`."""
        tail = (1 - confidence) / 2
        return mixtures.mixed_quantiles(tail, self.standard_errors, self.weights, *self._tables)

    @cached_property
    def _tables(self) -> tuple[Any, Any]:
        distinct, rows = np.unique(self.dof, return_inverse=True)
        return np.array([_tails(int(dof)) for dof in distinct]), rows


@lru_cache(maxsize=512)
def _tails(dof: int) -> Array:
    from scipy.special import stdtr

    steps = np.arange(mixtures.TABLE_STEPS)
    return np.append(stdtr(dof, -mixtures.TABLE_MIDDLE * steps / (mixtures.TABLE_STEPS - steps)), 0)
