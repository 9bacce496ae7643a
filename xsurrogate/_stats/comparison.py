"""What is measured between two maps, alike for the observed pair and for every draw."""

from dataclasses import replace

import numpy as np

from xsurrogate._kernels.arrays import Array
from xsurrogate._kernels.octaves import Octaves
from xsurrogate._kernels.ranking import average_ranks
from xsurrogate._stats.method import Pair, Settings, observe
from xsurrogate._stats.partial import Covariates
from xsurrogate._stats.statistics import Pearson, Spearman, correlation_pvalue, ranked


class Comparison:
    """The statistic of one pair: net of any covariates, and by octave if asked for.

    Attributes
    ----------
    fields : tuple of Field
        The two maps to draw surrogates of.
    outcome : dict
        The observed statistic and its textbook p-value.
    observed : ndarray
        The scores of the pair itself.
    """

    def __init__(self, pair: Pair, settings: Settings, moving_gaps: bool) -> None:
        self.statistic, self._count = settings.statistic, np.count_nonzero(pair.valid)
        self.covariates: Covariates | None = None
        if settings.partial:
            pair = self._take_out_covariates(pair, settings.trend)
        self.outcome = observe(pair, replace(settings, statistic=self.statistic))
        if self.covariates and isinstance(self.statistic, Pearson):
            freedom = self._count - 2 - len(self.covariates.basis)
            self.outcome["naive_pvalue"] = correlation_pvalue(
                self.outcome["statistic"], freedom, settings.alternative
            )
        # Gaps that travel are best left where they are: masking first would only add more.
        self.fields = self.statistic.recode(*((pair.x, pair.y) if moving_gaps else pair.complete))
        self._all_cells = moving_gaps and not settings.partial
        self._by_scale, self._weights = settings.by_scale, None
        self.octaves = None
        if settings.by_scale or settings.match_scales:
            self.octaves = Octaves(pair.x.geometry, pair.valid)
        if self.octaves and settings.match_scales:
            x, y = (self.octaves.shares(field.data) for field in self.fields)
            self._weights = np.sqrt(x * y)
        # One regression for all scales would leave the covariates in the fine octaves of both
        # maps, and so correlate them there.
        self._partial_octaves = None
        if self.octaves and self.covariates and settings.by_scale and len(self.covariates.basis):
            self._partial_octaves = self.octaves.partial_correlator(self.covariates.basis)
        self.observed = np.array([self.outcome["statistic"]])
        if self.octaves:
            self.observed = self.scores(*(field.values[None] for field in self.fields))[0]

    def _take_out_covariates(self, pair: Pair, trend: bool) -> Pair:
        # This refuses class codes, which a residual would pass off as quantities.
        self.statistic.recode(*pair.complete)
        if isinstance(self.statistic, Spearman):
            # Partial Spearman is partial Pearson of the ranks.
            x, y, *given = (ranked(f.within(pair.valid)) for f in (pair.x, pair.y, *pair.given))
            pair, self.statistic = Pair(x, y, tuple(given)), Pearson()
        self.covariates = Covariates(pair, trend)
        x, y = map(self.covariates.residual, pair.complete, ("first", "second"))
        return Pair(x, y)

    @property
    def is_plain_pearson(self) -> bool:
        """Whether the only score is Pearson's r of the maps as they are drawn."""
        return type(self.statistic) is Pearson and not (self.covariates or self.octaves)

    def scores(self, first: Array, second: Array) -> Array:
        """Return a row for each pair of maps: the statistic, then that of each octave."""
        xs, ys = (
            maps.reshape(len(maps), -1) if self._all_cells else field.gather(maps)
            for field, maps in zip(self.fields, (first, second), strict=True)
        )
        if self.covariates:
            xs, ys = self.covariates.remove(xs, ys)
        if not self.octaves:
            values = self.statistic.measure(xs, ys)
            if self._all_cells and all(field.has_gaps for field in self.fields):
                shares = np.count_nonzero(~np.isnan(xs + ys), axis=1) / self._count
                values = self.statistic.as_if_observed(values, shares)
            return values[:, None]
        by_octave = self.octaves.correlations(self._linear(xs), self._linear(ys))
        if self._weights is None:
            overall = self.statistic.measure(xs, ys)
        else:
            # The pair's own r is exactly this sum. A draw gives what its r would be if it
            # had the pair's variance in every octave.
            overall = np.nansum(by_octave * self._weights, axis=1)
        if self._partial_octaves:
            by_octave = self._partial_octaves(xs, ys)
        return np.column_stack([overall, by_octave]) if self._by_scale else overall[:, None]

    def _linear(self, batch: Array) -> Array:
        """Return the numbers of which the statistic is Pearson's r."""
        return average_ranks(batch) if isinstance(self.statistic, Spearman) else batch
