"""Serially correlated errors: white noise plus an exponentially correlated (AR(1)) process.

A short record cannot identify that process's range or variance. So Student's test is made under
each of a grid of models, and averaged with weights from their restricted likelihood.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._kernels import series
from xsurrogate._stats.series import Residuals

#: The grid of models: this many ranges (the lag at which the correlation falls to 1/e), crossed
#: with these shares of white noise in the variance.
_RANGES, _NOISE_SHARES = 8, (0, 0.3, 0.6, 0.8, 0.93)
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
#: A series is too persistent for its record if so many of the longest ranges are likelier than all
#: others together. On 32 steps that flags 11% of AR(0.6), where the level holds, and 43% of
#: AR(0.8), where it passes 7%.
_TOO_LONG = 2


@dataclass(frozen=True, eq=False)
class ErrorModels:
    """The candidate error models, for series that share their times."""

    #: The times, in units of the typical time step.
    positions: Array
    #: Each step's acquisition number. Steps too close in time to be separate observations share
    #: one.
    acquisitions: Array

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
        white = np.interp(self.acquisitions[-1] + 1, _WHITE_FROM, (1, _WHITE_WEIGHT))
        return np.where(self.ranges == self.ranges[0], white, longer)

    @cached_property
    def _decays(self) -> Array:
        return np.exp(-np.diff(self.positions, prepend=self.positions[0])[:, None] / self.ranges)

    def fit(self, residuals: Residuals) -> "SeriesFit":
        """Fit each series' least-squares slope, and weigh the models on its residuals."""
        xs, errors, (r, ratio) = series.unit_lines(residuals.xs, residuals.ys)
        (likelihoods, standard_errors), dof = series.line_likelihoods(
            errors, xs, residuals.shared, residuals.own, self.acquisitions, self._decays, self.noise
        )
        return SeriesFit(self, r, ratio, errors, likelihoods, standard_errors, dof.clip(1))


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
        weights = self.likelihoods * self.models.prior
        return weights / weights.sum(axis=1, keepdims=True)

    @property
    def autocorrelation(self) -> Array:
        """The posterior mean of the errors' correlation at a lag of one typical step."""
        each = (1 - self.models.noise) * np.exp(-1 / self.models.ranges)
        return (self.weights * each).sum(axis=1)

    @property
    def too_persistent(self) -> Array:
        """Whether the errors may well last longer than any of the models allows."""
        return self.weights[:, -_TOO_LONG * len(_NOISE_SHARES) :].sum(axis=1) > 0.5

    def tail(self, weights: Array | None = None) -> Array:
        """Return the one-tailed probability of each slope under the null, averaged over models."""
        weights = self.weights if weights is None else weights
        beyond = series.mixed_tails(self.r, self.standard_errors, weights, *self._tables)
        return np.minimum(beyond, 0.5)

    def margin(self, confidence: float) -> Array:
        """Return half the width of the interval around `r`."""
        tail = (1 - confidence) / 2
        return series.mixed_quantiles(tail, self.standard_errors, self.weights, *self._tables)

    @cached_property
    def _tables(self) -> tuple[Any, Any]:
        distinct, rows = np.unique(self.dof, return_inverse=True)
        return np.array([_tails(int(dof)) for dof in distinct]), rows


@lru_cache(maxsize=512)
def _tails(dof: int) -> Array:
    from scipy.special import stdtr

    steps = np.arange(series.TABLE_STEPS)
    return np.append(stdtr(dof, -series.TABLE_MIDDLE * steps / (series.TABLE_STEPS - steps)), 0)
