"""Correlation in which some cells count for more than others."""

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.field import FEWEST_CELLS
from xsurrogate._kernels.weighted import weighted_pearson
from xsurrogate._stats.method import Outcome, Pair, Settings, Status, UntestableError
from xsurrogate._stats.scoring import Scoring
from xsurrogate._stats.statistics import Statistic, correlation_pvalue


class Weighted(Scoring):
    """The weighted correlation. The weights stay with their cells, whatever is drawn there."""

    def __init__(self, statistic: Statistic, weights: Array) -> None:
        self.statistic, self.weights = statistic, weights

    def scores(self, xs: Array, ys: Array) -> Array:
        xs, ys = (np.require(batch, float, ["C", "W"]) for batch in self.statistic.linear(xs, ys))
        return weighted_pearson(xs, ys, self.weights)[:, None]


def observe_weighted(pair: Pair, settings: Settings, weights: Array, terms: int) -> Outcome:
    """Return the weighted statistic, and the textbook p-value at Kish's effective sample size.

    `weights` are those of the valid cells, and `terms` have been controlled for.
    """
    effective = weights.sum() ** 2 / (weights @ weights)
    require_even_weights(len(weights), effective, terms)
    x, y = (field.data[None] for field in pair.complete)
    r = float(Weighted(settings.statistic, weights).scores(x, y)[0, 0])
    naive = correlation_pvalue(r, effective - 2 - terms, settings.alternative)
    return {"statistic": r, "naive_pvalue": naive}


def require_even_weights(cells: int, effective: float, terms: int) -> None:
    """Raise `UntestableError` if the effective sample size under the weights is too small."""
    if round(effective) - terms < FEWEST_CELLS:
        raise UntestableError(
            f"A few cells hold nearly all of cell_weights: the {cells:,} count as "
            f"{effective:.1f}, where this test needs {FEWEST_CELLS + terms}. Use more even "
            "weights, and check them for undeclared nodata.",
            Status.TOO_FEW_CELLS,
        )
