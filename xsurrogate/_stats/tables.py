"""One variable against many at once: scoring its surrogates, and describing the scores."""

from collections.abc import Callable

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._stats.pvalues import envelope, monte_carlo_pvalue
from xsurrogate._stats.statistics import Pearson, Statistic

#: Draws that differ by less than this share of the largest are one value, rounded differently.
_SAME_VALUE = 1e-12
#: A surrogate whose spread is this small beside the map's own, which is 1, is constant.
_NO_SPREAD = 1e-9


def scorer(statistic: Statistic, partners: Array) -> Callable[[Array], Array]:
    """Return a function from (draws, cells) maps to their (partners, draws) statistics.

    Quantities among the maps must be standardised, and classes numbered from 0.
    """
    whole = ~np.isnan(partners).any(axis=1) & (type(statistic) is Pearson)
    units = _unit_rows(partners[whole], 0)

    def score(maps: Array) -> Array:
        scores = np.empty((len(partners), len(maps)))
        at_once = whole & (not np.isnan(maps).any())
        if at_once.any():
            scores[at_once] = np.clip(units @ _unit_rows(maps, _NO_SPREAD).T, -1, 1)
        for row in np.flatnonzero(~at_once):
            scores[row] = statistic.measure(maps, partners[row, None])
        return scores

    return score


def _unit_rows(rows: Array, least: float) -> Array:
    # Measuring from one of the values keeps a large mean from swamping the variance.
    centred = rows - rows[:, :1]
    centred -= centred.mean(axis=1, keepdims=True)
    length = np.sqrt(np.einsum("ij,ij->i", centred, centred))[:, None]
    return centred / np.where(length > least, length, np.nan)


def describe_draws(observed: Array, null: Array) -> dict[str, Array]:
    """Return the p-values and the summary of each row of draws. Each needs a usable draw."""
    ordered = np.sort(null, axis=1)
    usable = ~np.isnan(ordered)
    count = usable.sum(axis=1)
    largest = np.fmax.reduce(np.abs(ordered), axis=1, keepdims=True)
    lower, upper = envelope(ordered.T)
    return {
        "pvalue_two_sided": monte_carlo_pvalue(observed, ordered.T, "two-sided"),
        "pvalue_greater": monte_carlo_pvalue(observed, ordered.T, "greater"),
        "pvalue_less": monte_carlo_pvalue(observed, ordered.T, "less"),
        "n_distinct": 1 + (np.diff(ordered) > _SAME_VALUE * largest).sum(axis=1),
        "null_mean": ordered.mean(axis=1, where=usable),
        "null_std": ordered.std(axis=1, where=usable),
        "envelope_lower": lower,
        "envelope_upper": upper,
        "n_draws": count,
    }
