"""Spread that follows the season, as that of rain does.

Removing the seasons' means leaves their spread. If two series share it, their correlation rests on
the wet months alone, and varies by chance more than the length of the record suggests.
"""

from dataclasses import dataclass

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._stats.series import SharedTerms, group_means

#: Spread is passed over if it raises the variance by less than this factor.
_NEGLIGIBLE = 1.03
#: Where no seasons were named, spread counts as seasonal if the p-value of Levene's test is below
#: the first of these, and its product with that of the other series is below the second.
_LIKELY, _CLEAR = 0.01, 1e-7


@dataclass(frozen=True, eq=False)
class SeasonalSpread:
    """The seasons over which a series' spread may vary."""

    #: Each step's calendar month, counted from a January; None unless the dates show seasons.
    months: Array | None
    #: The seasons that were removed, if any.
    named: SharedTerms | None

    def inflation(self, xs: Array, ys: Array) -> tuple[Array, Array]:
        """Return the factors for the variance of Σ xy, and for its degrees of freedom.

        `xs` and `ys` are residuals with the same gaps. The factors are 1 unless both vary most in
        the same seasons.
        """
        factors = np.ones((2, len(xs)))
        if (present := self._is_present(xs, ys)).any():
            x, y = self._variances(xs[present]), self._variances(ys[present])
            mean, square = (np.nanmean(v, axis=1) for v in (x * y, (x * y) ** 2))
            counts = mean > _NEGLIGIBLE
            # The second is Satterthwaite's rule.
            factors[:, np.flatnonzero(present)[counts]] = (
                mean[counts],
                mean[counts] ** 2 / square[counts],
            )
        return factors[0], factors[1]

    def _variances(self, residuals: Array) -> Array:
        """Return the variance of each step's season, as a share of the mean; NaN in the gaps."""
        squares, variances = residuals**2, np.where(np.isnan(residuals), np.nan, 1)
        for groups in self._groupings:
            variances *= group_means(squares / variances.clip(1e-300), groups)[:, groups]
        return variances / np.nanmean(variances, axis=1, keepdims=True).clip(1e-300)

    def _is_present(self, xs: Array, ys: Array) -> Array:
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
