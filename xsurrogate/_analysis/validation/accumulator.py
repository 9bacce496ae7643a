"""Reducing cells to the tallies behind every score, and the variables that come of those."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from xsurrogate._analysis.driver.question import Unit, Variable
from xsurrogate._analysis.validation.products import PRODUCT
from xsurrogate._core.arrays import Array
from xsurrogate._engine.units import Index, Units
from xsurrogate._kernels.tallies import shared_weights
from xsurrogate._spatial.values import Decoder
from xsurrogate._stats.method import Outcome, Status
from xsurrogate._stats.validation.classes import FEWEST_CLASS_UNITS, Classes
from xsurrogate._stats.validation.design import ENDINGS
from xsurrogate._stats.validation.quantities import Quantities

METRIC, CLASS, MAPPED_CLASS, CLASS_NAME, PAIR = (
    "metric",
    "class",
    "mapped_class",
    "class_name",
    "pair",
)
MAPPED_AREA, SAMPLE_COUNT = "mapped_area", "sample_count"
#: So many cells are kept for a scatter plot.
MOST_PAIRS = 1000

_PARTS = ("{}", "lower bound of the {}", "upper bound of the {}", "standard error of the {}")
_BATCH_CELLS = 2**19


class Aggregate(NamedTuple):
    """A partial aggregate: the count and tally of some cells, and a sample of them."""

    cells: int
    tally: Array
    #: A row for each of a few cells: a random rank that decides which are kept, and its values.
    pairs: Array


@dataclass(frozen=True, eq=False)
class Accumulator:
    """The driver's `Reducer`. Its layers are the reference, the products, and last any weights."""

    scorer: Quantities | Classes
    pairs: int

    ranks = False

    def split(self, layers: Array) -> tuple[Array, Array]:
        """Return (map, cell) values, and weights that are 0 where any layer has a gap."""
        flat, maps = layers.reshape(len(layers), -1), 1 + self.scorer.products
        return flat[:maps], shared_weights(flat, len(flat) > maps)

    def reduce(self, layers: Array, place: Sequence[int]) -> Aggregate:
        """Read some cells. Their `place` seeds the choice of pairs, which is always the same."""
        values, weights = self.split(layers)
        tally = self.scorer.tallies(values, weights, np.array([0, len(weights)]))[0]
        cells = int(np.count_nonzero(weights))
        if not self.pairs:
            return Aggregate(cells, tally, np.empty((0, 1 + len(values))))
        rng, kept = np.random.default_rng(list(place)), min(cells, self.pairs)
        chosen = rng.choice(cells, kept, replace=False)
        chosen = chosen if cells == len(weights) else np.flatnonzero(weights)[chosen]
        # The smallest order statistics of one exponential number a cell, drawn directly.
        ranks = np.cumsum(rng.exponential(size=kept) / (cells - np.arange(kept)))
        return Aggregate(cells, tally, np.column_stack([ranks, values[:, chosen].T]))

    def join(self, aggregates: Sequence[Aggregate]) -> Aggregate:
        """Combine partial aggregates."""
        cells, tallies, pairs = zip(*aggregates, strict=True)
        joined = self.scorer.joined(np.array(tallies))
        return Aggregate(sum(cells), joined, first_pairs(np.concatenate(pairs), self.pairs))


def first_pairs(pairs: Array, count: int) -> Array:
    """Return the rows of least rank, and after them any blank ones."""
    return pairs[np.argsort(pairs[:, 0])[:count]]


def scattered(pairs: Array, count: int) -> Outcome:
    """Return the variables for a scatter plot."""
    values = np.full((pairs.shape[1] - 1, count), np.nan)
    values[:, : len(pairs)] = pairs[:, 1:].T
    return {"scatter_reference": values[0], "scatter_product": values[1:]}


def variables_of(
    scorer: Quantities | Classes, pairs: int, area_units: str, record: Mapping[str, Any]
) -> dict[str, Variable]:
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
        text = "area of the class in the product"
        found[MAPPED_AREA] = Variable(text, (product, true), units=area_units)
        if "design" in record and not record.get("pooled_over"):
            found[SAMPLE_COUNT] = Variable("points of the sample", (product, mapped, true))
    elif "design" in record:
        text, units = "mean of the reference over the region", record.get("score_units") or ""
        found |= estimate("mean", text, (product,), units)
    if pairs:
        text = "values at some cells, chosen at random"
        found["scatter_reference"] = Variable(f"the reference's {text}", ((PAIR, pairs),))
        found["scatter_product"] = Variable(f"the product's {text}", (product, (PAIR, pairs)))
    return found


def interval_warnings(outcome: Outcome) -> list[str | None]:
    """Return the warnings that one unit's intervals call for."""
    if np.isnan(outcome["score_se"]).all() and not np.isnan(outcome["score"]).all():
        return ["Some zones, windows or layers hold too few points or clusters for an interval."]
    if not outcome["is_unreliable"]:
        return []
    if "confusion" in outcome:
        return [
            f"Some classes occur in fewer than {FEWEST_CLASS_UNITS} of the points or clusters, so "
            "the intervals of their area and accuracy may miss more often than stated. Merge "
            "rare classes, or sample more of them."
        ]
    return [
        "The spread of the scores rests on very few of the points or clusters, or on none. "
        "Larger errors may have been missed, so intervals, above all those of RMSE and r, may miss "
        "more often than stated. Prefer MAE, or sample more."
    ]


@dataclass(frozen=True, eq=False)
class WindowBatches:
    """The driver's batches. None of the windows is left to be answered on its own."""

    accumulator: Accumulator
    conclude: Callable[[Array], Outcome]
    units: Units
    decoders: tuple[Decoder, ...]

    @property
    def gain(self) -> float:
        """How many times as fast this is as one window at a time."""
        return 1 + 5000 / (20 + self.units.tiling.cells)

    def warn(self, unit: Unit) -> None:
        """There are no warnings but the driver's."""

    def fill(self, records: Array, first: Index, layers: Sequence[Array]) -> tuple[Array, Array]:
        """Fill in records. Return the places still to do (none), and one to check for warnings."""
        depth, cells = len(self.units.stack), self.units.tiling.cells
        counts, size = records.shape[depth:], max(1, _BATCH_CELLS // cells)
        for layer in np.ndindex(records.shape[:depth]):
            windows = self._windows([stored[layer] for stored in layers], counts)
            own = records[layer].reshape(-1)
            for start in range(0, len(own), size):
                part = own[start : start + size]
                places: Any = np.unravel_index(start + np.arange(len(part)), counts)
                values, weights = self.accumulator.split(np.ascontiguousarray(windows[:, *places]))
                tallies = self.accumulator.scorer.tallies(
                    values, weights, cells * np.arange(len(part) + 1)
                )
                part["n_valid"] = np.count_nonzero(weights.reshape(-1, cells), axis=1)
                enough = part["n_valid"] >= max(self.units.fewest_valid, 1)
                part["status"][enough] = Status.TESTED
                for name, found in self.conclude(tallies[enough]).items():
                    part[name][enough] = found
        done = np.argwhere(records["status"] == Status.TESTED)
        return done[:0], done[:1]

    def _windows(self, layers: Sequence[Array], counts: Index) -> Array:
        """Return a (layer, *counts, *window) view, NaN past the edge of the map."""
        window, step = self.units.tiling.window, self.units.tiling.step
        shape = [(n - 1) * by + side for n, by, side in zip(counts, step, window, strict=True)]
        padded = np.full((len(layers), *shape), np.nan)
        box = tuple(slice(min(sides)) for sides in zip(shape, layers[0].shape, strict=True))
        for values, stored, decoder in zip(padded, layers, self.decoders, strict=True):
            values[box] = decoder.decode(stored[box])
        views = sliding_window_view(padded, window, tuple(range(1, padded.ndim)))
        return views[:, *(slice(None, None, by) for by in step)]
