"""Spread that follows the season, as that of rain does.

Removing the seasons' means leaves their spread. If two series share it, their correlation rests on
the wet months alone, and varies by chance more than the length of the record suggests.
"""

from dataclasses import dataclass

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._stats.series import Covariates, group_means

#: The least variance of a season, as a share of the mean. A dry one may have none.
_LEAST_VARIANCE = 0.01
#: Where no seasons were named, spread counts as seasonal if the p-value of Levene's test is below
#: the first of these, and its product with that of the other series is below the second.
_LIKELY, _CLEAR = 0.01, 1e-7


@dataclass(frozen=True, eq=False)
class SeasonalSpread:
    """The seasons over which a series' spread may vary."""

    #: Each step's calendar month, counted from a January; None unless the dates show seasons.
    months: Array | None
    #: The seasons that were removed, if any.
    named: Covariates | None

    def of(self, residuals: Array) -> Array:
        """Return each step's standard deviation over that of the whole series, as (pixel, step)."""
        variances = np.ones(residuals.shape)
        if not self._groupings:
            return variances
        squares = residuals**2 / np.nanmean(residuals**2, axis=1, keepdims=True)
        for groups in self._groupings:
            means = np.nan_to_num(group_means(squares / variances, groups), nan=1)
            variances = np.maximum(variances * means[:, groups], _LEAST_VARIANCE)
        return np.sqrt(variances)

    def is_present(self, xs: Array, ys: Array) -> Array:
        """Say which `xs` have it: all, if seasons were named, and otherwise the clear cases."""
        if self.named is not None or self.months is None:
            return np.full(len(xs), bool(self._groupings))
        pvalues = self._levene(xs)
        if (likely := pvalues < _LIKELY).any():
            pvalues[likely] *= np.fmin(self._levene(ys[likely]), 1)
        return np.asarray(pvalues < _CLEAR)

    def _levene(self, residuals: Array) -> Array:
        from scipy.special import fdtrc

        assert self.months is not None
        seasons = self.months % 12
        distances = np.abs(residuals - group_means(residuals, seasons)[:, seasons])
        # The days of one month are no separate evidence.
        distances = group_means(distances, self.months)
        seasons = np.arange(distances.shape[1]) % 12
        means = group_means(distances, seasons)
        within = np.nansum((distances - means[:, seasons]) ** 2, axis=1)
        count, groups = ((~np.isnan(one)).sum(axis=1) for one in (distances, means))
        between = count * np.nanvar(distances, axis=1) - within
        # The two values of a season lie equally far from their mean.
        dofs = groups - 1, np.where(count >= 4 * groups, count - groups, np.nan)
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.asarray(fdtrc(*dofs, between / dofs[0] / (within / dofs[1])))

    @property
    def _groupings(self) -> list[Array]:
        found = [] if self.months is None else [self.months % 12]
        return found + ([self.named.seasons] if self.named and self.named.dummies else [])
