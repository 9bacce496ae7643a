"""How a sample was drawn, and the variances that follow from that alone."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from xsurrogate._core.arrays import Array

#: Resamples are made so many counts at a time, and kept for the zones up to the second number.
_BATCH_CELLS, _MOST_KEPT = 2**21, 2**27


class DesignEstimate(NamedTuple):
    """Values with their bounds and standard errors."""

    value: Array
    low: Array
    high: Array
    error: Array


#: What follows a variable's name for each part of its estimate.
ENDINGS = ("", "_low", "_high", "_se")


def named(**estimates: DesignEstimate) -> dict[str, Array]:
    """Return the parts of some estimates as the variables of a result."""
    return {
        name + ending: part
        for name, estimate in estimates.items()
        for ending, part in zip(ENDINGS, estimate, strict=True)
    }


@dataclass(frozen=True, eq=False)
class Design:
    """The units that were drawn, which are points or whole clusters, in the order of their strata.

    Totals have a row for each unit. Those of a zone are 0 for the units outside it, which is
    how a part of a population is estimated. `ZoneDesign` saves listing all of those.
    """

    #: The number of units in each stratum, and the share of the stratum that they are.
    counts: Array
    fractions: Array
    #: The weight of all the cells of each unit, and how many they are.
    weights: Array
    sizes: Array

    @cached_property
    def strata(self) -> Array:
        """The stratum of each unit."""
        return np.repeat(np.arange(len(self.counts)), self.counts)

    @cached_property
    def starts(self) -> Array:
        """The first unit of each stratum."""
        return np.cumsum(self.counts) - self.counts

    @cached_property
    def factors(self) -> Array:
        """The factor from each stratum's sum of squares to the variance of its total."""
        return (1 - self.fractions) * self.counts / np.maximum(self.counts - 1, 1)

    @cached_property
    def repeats(self) -> Array:
        """How many units each row stands for."""
        return np.ones(len(self.strata))

    def total(self, totals: Array) -> Array:
        """Return the sum of (unit, ...) totals."""
        return np.asarray((totals.T * self.repeats).T.sum(axis=0))

    def degrees_of_freedom(self, present: Array) -> int:
        """Return the number of units that hold data, less the number of their strata."""
        return int(present.sum()) - len(np.unique(self.strata[present]))

    def means(self, totals: Array) -> Array:
        """Return for each unit the mean of its stratum's (unit, ...) totals."""
        return (np.add.reduceat((totals.T * self.repeats).T, self.starts).T / self.counts).T[
            self.strata
        ]

    def deviations(self, totals: Array) -> Array:
        """Return (unit, ...) terms whose squares add up to the variance of the sum of totals."""
        scales = np.sqrt(self.factors[self.strata] * self.repeats)
        return np.asarray(((totals - self.means(totals)).T * scales).T)

    def resamples(self, draws: int, seed: int) -> Iterator[Array]:
        """Yield how often each unit is taken, in batches of (draw, unit) samples within strata."""
        rng, units = np.random.default_rng(seed), len(self.strata)
        batch = max(1, _BATCH_CELLS // units)
        for size in (min(batch, draws - done) for done in range(0, draws, batch)):
            picks = (rng.random((size, units)) * self.counts[self.strata]).astype(np.intp)
            picks += self.starts[self.strata]
            picks += units * np.arange(size)[:, None]
            yield np.bincount(picks.ravel(), minlength=picks.size).reshape(size, units)

    def within(self, units: Array) -> tuple["Design", Array]:
        """Return the design for totals that are 0 but at some units, and the rows of those."""
        if 2 * len(units) > len(self.strata):
            return self, units
        kinds, firsts = self._kinds
        absent = np.bincount(kinds) - np.bincount(kinds[units], minlength=len(firsts))
        rows = np.append(units, firsts[absent > 0])
        order = np.argsort(self.strata[rows], kind="stable")
        rows, repeats = rows[order], np.append(np.ones(len(units)), absent[absent > 0])[order]
        about = self.counts, self.fractions, self.weights[rows], self.sizes[rows]
        return ZoneDesign(*about, self, rows, repeats), np.argsort(order)[: len(units)]

    @cached_property
    def _kinds(self) -> tuple[Array, Array]:
        """A number for the units that are alike but for their totals, and the first of each."""
        alike = np.column_stack([self.strata, self.weights, self.sizes])
        _, firsts, kinds = np.unique(alike, axis=0, return_index=True, return_inverse=True)
        return kinds.ravel(), firsts


@dataclass(frozen=True, eq=False)
class ZoneDesign(Design):
    """The units of one zone, and a row for each kind of unit outside it."""

    whole: Design
    #: The unit of the whole design in each row, and the number of units that it stands for.
    units: Array
    multiples: Array

    @cached_property
    def strata(self) -> Array:
        return np.asarray(self.whole.strata[self.units])

    @cached_property
    def starts(self) -> Array:
        return np.searchsorted(self.strata, np.arange(len(self.counts)))

    @cached_property
    def repeats(self) -> Array:
        return self.multiples

    def resamples(self, draws: int, seed: int) -> Iterator[Array]:
        if draws * len(self.whole.strata) > _MOST_KEPT:
            return (taken[:, self.units] for taken in self.whole.resamples(draws, seed))
        return iter([_kept_resamples(self.whole, draws, seed)[self.units].T])


@lru_cache(maxsize=1)
def _kept_resamples(design: Design, draws: int, seed: int) -> Array:
    """Return the (unit, draw) resamples that all the zones of one map share."""
    return np.vstack([taken.astype(np.uint8) for taken in design.resamples(draws, seed)]).T.copy()
