"""How a sample was drawn, and the variances that follow from that alone."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xsurrogate._core.arrays import Array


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
    how a part of a population is estimated.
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
        return (1 - self.fractions) * self.counts / (self.counts - 1)

    def degrees_of_freedom(self, present: Array) -> int:
        """Return the number of units that hold data, less the number of their strata."""
        return int(present.sum()) - len(np.unique(self.strata[present]))

    def means(self, totals: Array) -> Array:
        """Return for each unit the mean of its stratum's (unit, ...) totals."""
        return (np.add.reduceat(totals, self.starts).T / self.counts).T[self.strata]

    def deviations(self, totals: Array) -> Array:
        """Return (unit, ...) terms whose squares add up to the variance of the sum of totals."""
        return ((totals - self.means(totals)).T * np.sqrt(self.factors)[self.strata]).T

    def resampled(self, draws: int, rng: np.random.Generator) -> Array:
        """Return how often each unit is taken, in (draw, unit) samples from within the strata."""
        units = len(self.strata)
        picks = (rng.random((draws, units)) * self.counts[self.strata]).astype(np.intp)
        picks += self.starts[self.strata]
        picks += units * np.arange(draws)[:, None]
        return np.bincount(picks.ravel(), minlength=picks.size).reshape(draws, units).astype(float)
