"""Each statistic of one unit, as a correlation between linear combinations of its variables."""

from functools import partial

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._stats.method import Outcome, Settings, UntestableError, constant_map, require_cells
from xsurrogate._stats.partial import fully_explained, require_cells_beyond
from xsurrogate._stats.pvalues import normal_pvalue
from xsurrogate._stats.pyramid.by_scale import ByScaleSide
from xsurrogate._stats.pyramid.inference import compute_pvalues
from xsurrogate._stats.pyramid.moments import Moments
from xsurrogate._stats.pyramid.sides import ClassMeansSide, PartialSide, RandomisedSide
from xsurrogate._stats.pyramid.variables import ROUNDING, Variables
from xsurrogate._stats.statistics import (
    AUC,
    IntraClass,
    anova_pvalue,
    correlation_pvalue,
    typical_class_size,
)
from xsurrogate._stats.weighted import require_even_weights

_NAMES = ("first", "second")


def compare(variables: Variables, settings: Settings, seeds: Array) -> Outcome:
    """Test the first two maps of a unit, given any others."""
    statistic, moments = settings.statistic, variables.moments
    require_cells(moments.cells[0])
    for i, name in enumerate(_NAMES):
        own = variables.of(i, i + 1)
        if not variables.varies[own].any():
            raise constant_map(name, moments.means[own[0]], moments.cells[0])
    if isinstance(statistic, IntraClass):
        outcome = _intraclass(variables, settings, seeds)
    elif max(variables.widths[:2]) > 1:
        raise statistic.too_many_classes()
    elif isinstance(statistic, AUC):
        outcome = _auc(moments, settings, seeds)
    else:
        outcome = _correlation(
            variables.with_trend() if settings.trend else variables, settings, seeds
        )
    return {name: value[0] if np.ndim(value) else value for name, value in outcome.items()}


def randomised(settings: Settings) -> list[int]:
    """Return the variable that is randomised, 0 or 1, for each side of the test."""
    return [("self", "other").index(side) for side in settings.randomised]


def _correlation(variables: Variables, settings: Settings, seeds: Array) -> Outcome:
    moments, terms = variables.moments, 0
    if settings.partial:
        pair, basis = variables.of(0, 2), variables.basis(variables.of(2))
        require_cells_beyond(moments.cells[0], terms := len(basis))
        whole = np.eye(len(moments.covariance))[pair]
        residuals = whole - variables.explained(pair, basis)
        floors = ROUNDING * variables.spread(whole) + 4 * variables.noise[pair]
        for name in np.compress(variables.spread(residuals) <= floors, _NAMES):
            raise fully_explained(name)
        moments = moments.mixed(
            np.vstack([residuals / variables.spread(residuals)[:, None], basis])
        )
    require_even_weights(moments.cells[0], moments.effective_cells[0], terms)
    side_of = ByScaleSide if settings.by_scale else PartialSide if terms else RandomisedSide
    r, dof = _r(moments), moments.effective_cells[0] - 2 - terms
    observed = {
        "statistic": r,
        "naive_pvalue": correlation_pvalue(r, dof, settings.alternative),
    }
    return compute_pvalues(moments, settings, seeds, randomised(settings), side_of) | observed


def _auc(moments: Moments, settings: Settings, seeds: Array) -> Outcome:
    """AUC − ½ is the slope of the ranks on presence, over the number of cells."""
    ranks, presence = (1, 0) if settings.statistic.x_nominal else (0, 1)
    cells, spreads, r = moments.cells[0], np.sqrt(np.diag(moments.covariance)), _r(moments)
    gain = 2 * spreads[ranks] / spreads[presence] / cells

    def strength(r: Array) -> Array:
        return np.clip(gain * r, -1, 1)

    side_of = partial(RandomisedSide, strength=strength)
    outcome = compute_pvalues(
        moments, settings, seeds, [ranks], side_of, lambda r: (1 + strength(r)) / 2
    )
    # Mann and Whitney's normal score, with its correction for continuity.
    z, half = r * np.sqrt(cells - 1), 0.5 * np.sqrt(cells - 1) / cells / spreads.prod()
    tails = "greater" if settings.alternative == "absolute" else settings.alternative
    z = {"greater": z - half, "less": z + half}.get(tails, max(abs(z) - half, 0))
    return outcome | {"statistic": (1 + strength(r)) / 2, "naive_pvalue": normal_pvalue(z, tails)}


def _intraclass(variables: Variables, settings: Settings, seeds: Array) -> Outcome:
    moments, first = variables.moments, int(settings.statistic.y_nominal)
    classes, values = variables.of(first, first + 1), variables.of(1 - first, 2 - first)
    cells, shares, basis = moments.cells[0], moments.means[classes], variables.basis(classes)
    sizes = np.round(cells * np.append(1 - shares.sum(), shares))
    if len(sizes) >= cells:
        raise UntestableError(
            "The intra-class correlation of these maps is undefined (NaN): no class has two cells."
        )

    def intraclass(r: Array) -> Array:
        between, within = r**2 / (len(sizes) - 1), (1 - r**2) / (cells - len(sizes))
        return (between - within) / (between + (typical_class_size(sizes) - 1) * within)

    own, means = np.eye(len(moments.covariance))[values], variables.explained(values, basis)
    share = min(variables.spread(means)[0] / variables.spread(own)[0], 1.0)
    # If all class means are equal, any class contrast can stand in for them: it also scores 0.
    mixed = moments.mixed(np.vstack([own, means if share > ROUNDING else basis[:1], basis]))
    value = float(intraclass(np.array(share)))
    observed = {
        "statistic": value,
        "naive_pvalue": anova_pvalue(value, sizes, settings.alternative),
    }
    return compute_pvalues(mixed, settings, seeds, [0], ClassMeansSide, intraclass) | observed


def _r(moments: Moments) -> Array:
    covariance = moments.covariance
    return np.clip(covariance[0, 1] / np.sqrt(covariance[0, 0]) / np.sqrt(covariance[1, 1]), -1, 1)
