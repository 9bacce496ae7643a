"""Ways to score a pair of maps, alike for the observed pair and for every draw."""

from typing import Any

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._stats.method import UntestableError
from xsurrogate._stats.octaves import Octaves
from xsurrogate._stats.partial import Covariates
from xsurrogate._stats.pvalues import standardise_family
from xsurrogate._stats.statistics import Pearson, Statistic

SCALE_VARIABLES = {
    "scale_statistic": "correlation within the octave",
    "scale_pvalue": "p-value of the octave, adjusted for the number of octaves",
    "scale_null_std": "standard deviation of the octave's null distribution",
}


class Scoring:
    """The plain statistic. Subclasses add columns to it, and say how those are ranked.

    A table has a row of scores for the observed pair, and then one for each draw.
    """

    def __init__(self, statistic: Statistic) -> None:
        self.statistic = statistic

    @property
    def is_plain_pearson(self) -> bool:
        """Whether the only score is Pearson's r of the maps as they are drawn."""
        return type(self) is Scoring and type(self.statistic) is Pearson

    def scores(self, xs: Array, ys: Array) -> Array:
        """Return a row, the statistic first, for each pair of rows of two (k, cells) batches."""
        return self.statistic.measure(xs, ys)[:, None]

    def ranked(self, table: Array, alternative: str) -> tuple[Array, Array, str]:
        """Return the observed values, the null draws to rank them among, and the alternative."""
        return table[0], table[1:, 0], alternative

    def describe(self, tables: list[Array], pvalues: Array) -> dict[str, Any]:
        """Return further result variables, from each randomised side's table and the p-values."""
        return {}


class VarianceInflated(Scoring):
    """Corrects the variance of draws whose number of complete pairs differs, as gaps move."""

    def __init__(self, plain: Scoring, count: int) -> None:
        self.statistic, self.plain, self.count = plain.statistic, plain, count

    def scores(self, xs: Array, ys: Array) -> Array:
        shares = np.count_nonzero(~np.isnan(xs + ys), axis=1) / self.count
        return self.statistic.as_if_observed(self.plain.scores(xs, ys)[:, 0], shares)[:, None]


class MatchedScales(Scoring):
    """What a draw's r would be if it had the observed pair's variance in every octave."""

    def __init__(self, statistic: Statistic, octaves: Octaves, x: Array, y: Array) -> None:
        self.statistic, self.octaves = statistic, octaves
        self.weights = np.sqrt(octaves.shares(x) * octaves.shares(y))

    def scores(self, xs: Array, ys: Array) -> Array:
        by_octave = self.octaves.correlations(*self.statistic.linear(xs, ys))
        return np.nansum(by_octave * self.weights, axis=1)[:, None]


class ByScale(Scoring):
    """The correlation within each octave. The most extreme octave of each draw is ranked."""

    def __init__(self, overall: Scoring, octaves: Octaves, covariates: Covariates | None) -> None:
        self.statistic, self.overall, self.octaves = overall.statistic, overall, octaves
        self.correlate: Any = octaves.correlations
        if covariates and len(covariates.basis):
            # One regression for all scales would leave the covariates in the fine octaves of
            # both maps, and so correlate them there.
            self.correlate = octaves.partial_correlator(covariates.basis)

    def scores(self, xs: Array, ys: Array) -> Array:
        by_octave = self._by_octave(*self.statistic.linear(xs, ys))
        return np.column_stack([self.overall.scores(xs, ys), by_octave])

    def _by_octave(self, xs: Array, ys: Array) -> Array:
        """Return each octave's correlation, and then its score if that is another number."""
        return self.correlate(xs, ys)

    def ranked(self, table: Array, alternative: str) -> tuple[Array, Array, str]:
        family = table[:, -len(self.octaves) :]
        if np.isnan(family[0]).all():
            raise UntestableError("The maps vary in no common octave. Drop by_scale=.")
        return *standardise_family(family[0], family[1:], alternative), "greater"

    def describe(self, tables: list[Array], pvalues: Array) -> dict[str, Any]:
        correlations = tables[0][:, 1 : 1 + len(self.octaves)]
        spread = np.ma.masked_invalid(correlations[1:]).std(axis=0).filled(np.nan)
        return dict(zip(SCALE_VARIABLES, (correlations[0], pvalues, spread), strict=True))


class Partial(Scoring):
    """Applies another scoring to both maps' residuals from the covariates."""

    def __init__(self, inner: Scoring, covariates: Covariates) -> None:
        self.statistic, self.inner, self.covariates = inner.statistic, inner, covariates

    def scores(self, xs: Array, ys: Array) -> Array:
        return self.inner.scores(*self.covariates.remove(xs, ys))

    def ranked(self, table: Array, alternative: str) -> tuple[Array, Array, str]:
        return self.inner.ranked(table, alternative)

    def describe(self, tables: list[Array], pvalues: Array) -> dict[str, Any]:
        return self.inner.describe(tables, pvalues)
