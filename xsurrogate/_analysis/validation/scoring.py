"""How cells become a tally, and what variables come of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from xsurrogate._analysis.driver.question import Variable
from xsurrogate._analysis.validation.rivals import PRODUCT
from xsurrogate._core.arrays import Array
from xsurrogate._kernels.tallies import shared_weights
from xsurrogate._stats.method import Outcome
from xsurrogate._stats.validation.classes import FEWEST_SIGHTINGS, Classes
from xsurrogate._stats.validation.design import ENDINGS
from xsurrogate._stats.validation.quantities import Quantities

METRIC, CLASS, MAPPED_CLASS, CLASS_NAME, PAIR = (
    "metric",
    "class",
    "mapped_class",
    "class_name",
    "pair",
)
#: So many cells are kept for a scatter plot.
MOST_PAIRS = 1000

_PARTS = ("{}", "lower bound of the {}", "upper bound of the {}", "standard error of the {}")


class Reading(NamedTuple):
    """What is kept of some cells."""

    cells: int
    tally: Array
    #: A row for each of a few cells: a random rank that decides which are kept, and its values.
    pairs: Array


@dataclass(frozen=True, eq=False)
class Tallier:
    """The driver's `Reducer`. Its layers are the reference, the products, and last any weights."""

    scorer: Quantities | Classes
    pairs: int

    ranks = False

    def split(self, layers: Array) -> tuple[Array, Array]:
        """Return (map, cell) values, and weights that are 0 where any layer has a gap."""
        flat, maps = layers.reshape(len(layers), -1), 1 + self.scorer.products
        return flat[:maps], shared_weights(flat, len(flat) > maps)

    def reduce(self, layers: Array, place: Sequence[int]) -> Reading:
        """Read some cells. Their `place` seeds the choice of pairs, which is always the same."""
        values, weights = self.split(layers)
        tally = self.scorer.tallies(values, weights, np.array([0, len(weights)]))[0]
        cells = int(np.count_nonzero(weights))
        if not self.pairs:
            return Reading(cells, tally, np.empty((0, 1 + len(values))))
        rng, kept = np.random.default_rng(list(place)), min(cells, self.pairs)
        chosen = rng.choice(cells, kept, replace=False)
        chosen = chosen if cells == len(weights) else np.flatnonzero(weights)[chosen]
        # These are the least of as many exponential numbers as there are cells.
        ranks = np.cumsum(rng.exponential(size=kept) / (cells - np.arange(kept)))
        return Reading(cells, tally, np.column_stack([ranks, values[:, chosen].T]))

    def join(self, readings: Sequence[Reading]) -> Reading:
        """Return the reading of several."""
        cells, tallies, pairs = zip(*readings, strict=True)
        joined = self.scorer.joined(np.array(tallies))
        return Reading(sum(cells), joined, first_pairs(np.concatenate(pairs), self.pairs))


def first_pairs(pairs: Array, count: int) -> Array:
    """Return the rows of least rank, and after them any blank ones."""
    return pairs[np.argsort(pairs[:, 0])[:count]]


def scattered(pairs: Array, count: int) -> Outcome:
    """Return the variables for a scatter plot."""
    values = np.full((pairs.shape[1] - 1, count), np.nan)
    values[:, : len(pairs)] = pairs[:, 1:].T
    return {"scatter_reference": values[0], "scatter_product": values[1:]}


def variables_of(scorer: Quantities | Classes, pairs: int, area_units: str) -> dict[str, Variable]:
    """Return the variables of a result."""
    product = (PRODUCT, scorer.products)
    scores = (product, (METRIC, len(scorer.metrics)))

    def estimate(name: str, text: str, dims: Any, units: str = "") -> dict[str, Variable]:
        parts = zip(ENDINGS, _PARTS, strict=True)
        return {name + end: Variable(part.format(text), dims, units=units) for end, part in parts}

    found = estimate("score", "score", scores)
    found |= estimate("difference", "score less the first product's", scores)
    found["pvalue"] = Variable("p-value of no difference from the first product", scores)
    if isinstance(scorer, Classes):
        true, mapped = ((dim, len(scorer.codes)) for dim in (CLASS, MAPPED_CLASS))
        found |= estimate("confusion", "share of the area", (product, mapped, true))
        found |= estimate("area", "area of the class in the reference", (true,), area_units)
        found |= estimate("users_accuracy", "user's accuracy", (product, true))
        found |= estimate("producers_accuracy", "producer's accuracy", (product, true))
    if pairs:
        text = "values at some cells, chosen at random"
        found["scatter_reference"] = Variable(f"the reference's {text}", ((PAIR, pairs),))
        found["scatter_product"] = Variable(f"the product's {text}", (product, (PAIR, pairs)))
    return found


def doubts(outcome: Outcome) -> list[str | None]:
    """Return the warnings that one unit's intervals call for."""
    if np.isnan(outcome["score_se"]).all() and not np.isnan(outcome["score"]).all():
        return ["Some zones, windows or layers hold too few points or clusters for an interval."]
    if not outcome["is_doubtful"]:
        return []
    if "confusion" in outcome:
        return [
            f"Some classes occur in fewer than {FEWEST_SIGHTINGS} of the points or clusters, so "
            "the intervals of their area and accuracy may miss more often than stated. Merge "
            "rare classes, or sample more of them."
        ]
    return [
        "The spread of the scores rests on very few of the points or clusters, or on none. "
        "Larger errors may have been missed, so intervals, above all those of RMSE and r, may miss "
        "more often than stated. Prefer MAE, or sample more."
    ]
