"""One pair of maps, made ready to be scored in the way that the settings ask for."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.field import Field
from xsurrogate._stats.method import Outcome, Pair, Settings, observe
from xsurrogate._stats.octaves import Octaves
from xsurrogate._stats.partial import Covariates
from xsurrogate._stats.scoring import ByScale, MatchedScales, Partial, Scoring, VarianceInflated
from xsurrogate._stats.statistics import Pearson, Spearman, correlation_pvalue, ranked
from xsurrogate._stats.studentised import Studentised, StudentisedByScale
from xsurrogate._stats.weighted import Weighted, observe_weighted


@dataclass(frozen=True)
class ScoredPair:
    """What is drawn, and how it is scored.

    Attributes
    ----------
    fields : tuple of Field
        The two maps to draw surrogates of.
    cells : ndarray
        True at the cells that are scored.
    scoring : Scoring
    outcome : dict
        The observed statistic and its textbook p-value.
    """

    fields: tuple[Field, Field]
    cells: Array
    scoring: Scoring
    outcome: Outcome

    @classmethod
    def of(cls, pair: Pair, settings: Settings, moving_gaps: bool) -> "ScoredPair":
        """Take any covariates out of a pair, and choose its scoring."""
        covariates, count = None, int(np.count_nonzero(pair.valid))
        if settings.partial:
            pair, settings, covariates = take_out_covariates(pair, settings)
        statistic, outcome = settings.statistic, observe(pair, settings)
        if (weights := pair.weights_at(pair.valid)) is not None:
            outcome = observe_weighted(
                pair, settings, weights, len(covariates.basis) if covariates else 0
            )
        elif covariates and isinstance(statistic, Pearson):
            outcome["naive_pvalue"] = correlation_pvalue(
                outcome["statistic"], count - 2 - len(covariates.basis), settings.alternative
            )
        # If the null model moves gaps, each map keeps its own: masking both first would only add
        # more.
        fields = statistic.recode(*((pair.x, pair.y) if moving_gaps else pair.complete))
        cells, travel = pair.valid, moving_gaps and not covariates
        if travel:
            cells = pair.weights.valid if pair.weights else np.ones_like(cells)
        weights = pair.weights_at(cells)
        scoring = Scoring(statistic) if weights is None else Weighted(statistic, weights)
        if travel and all(field.has_gaps for field in fields):
            scoring = VarianceInflated(scoring, count)
        scoring = _refine(scoring, fields, cells, weights, settings, covariates)
        return cls(fields, cells, scoring, outcome)

    @cached_property
    def observed(self) -> Array:
        """The scores of the pair itself."""
        if type(self.scoring) is Scoring:
            return np.array([self.outcome["statistic"]])
        return self.scores(*(field.values[None] for field in self.fields))[0]

    def scores(self, first: Array, second: Array) -> Array:
        """Return a row of scores for each pair of maps in two batches."""
        xs, ys = (maps.reshape(len(maps), -1) for maps in (first, second))
        if not self.cells.all():
            xs, ys = (batch.compress(self.cells.ravel(), axis=1) for batch in (xs, ys))
        return self.scoring.scores(xs, ys)


def _refine(
    scoring: Scoring,
    fields: tuple[Field, Field],
    cells: Array,
    weights: Array | None,
    settings: Settings,
    covariates: Covariates | None,
) -> Scoring:
    x, y = fields
    if settings.match_scales or settings.by_scale:
        octaves = Octaves(x.geometry, cells, weights)
    if settings.match_scales:
        scoring = MatchedScales(scoring.statistic, octaves, x.data, y.data)
    if settings.by_scale:
        kind = StudentisedByScale if settings.studentize else ByScale
        scoring = kind(scoring, octaves, covariates)
    elif settings.studentize:
        scoring = Studentised(scoring, x.geometry, cells, weights)
    return Partial(scoring, covariates) if covariates else scoring


def take_out_covariates(pair: Pair, settings: Settings) -> tuple[Pair, Settings, Covariates]:
    """Return the residual maps, the settings that then apply, and the covariates."""
    # This refuses class codes, which a residual would pass off as quantities.
    settings.statistic.recode(*pair.complete)
    if isinstance(settings.statistic, Spearman):
        # Partial Spearman is partial Pearson of the ranks.
        x, y, *given = (ranked(f.within(pair.valid)) for f in (pair.x, pair.y, *pair.given))
        pair = replace(pair, x=x, y=y, given=tuple(given))
        settings = replace(settings, statistic=Pearson())
    covariates = Covariates(pair, settings.trend)
    x, y = map(covariates.residual, pair.complete, ("first", "second"))
    return Pair(x, y, weights=pair.weights), settings, covariates
