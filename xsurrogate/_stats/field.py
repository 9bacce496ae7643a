"""Field significance and cluster tests, for a map of spatially correlated scores.

Every pixel gets the same random numbers in a draw, which keeps the spatial correlation. A score
beyond its pixel's threshold is an exceedance. The total mass of the exceedances tests the field
(Livezey and Chen 1983), and each cluster's mass is ranked among the largest cluster mass of each
draw (Cortés and others 2020).
"""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._kernels.clusters import append_marks, join_clusters, past_thresholds
from xsurrogate._stats.pvalues import USUAL_LEVEL, monte_carlo_pvalue


class Exceedances(NamedTuple):
    """The pixels of a strip that exceed their threshold in each draw, in scan order."""

    pixel: Array
    draw: Array
    #: The signed score divided by the pixel's threshold.
    mass: Array

    @classmethod
    def joined(cls, parts: Sequence["Exceedances"]) -> "Exceedances":
        empty = (np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0, np.float32))
        return cls(*map(np.concatenate, zip(empty, *parts, strict=True)))


def find_exceedances(
    scores: Array, pixels: Array, weights: Array | None, alternative: str, threshold: float | None
) -> tuple[Array, Exceedances]:
    """Return each pixel's observed mass, and the exceedances among its draws.

    `scores` is (pixel, 1 + draw). Without a `threshold`, each pixel uses the value that 5% of its
    own scores exceed. Masses are multiplied by any `weights`.
    """
    side = {"greater": 1, "less": -1}.get(alternative, 0)
    if threshold is None:
        place = max(scores.shape[1] - max(int(USUAL_LEVEL * scores.shape[1]), 1) - 1, 0)
        directed = side * scores if side else np.abs(scores)
        thresholds = np.partition(directed, place, axis=1)[:, place].clip(1e-9)
    else:
        thresholds = np.full(len(scores), threshold)
    observed, (row, draw, mass) = past_thresholds(scores, thresholds.astype(scores.dtype), side)
    if weights is not None:
        observed *= weights
        mass *= weights[row]
    return observed, Exceedances(pixels.astype(np.int32)[row], draw, mass)


@dataclass(frozen=True)
class ClusterAccumulator:
    """Accumulates each draw's total mass and largest cluster mass, strip by strip.

    `edge`, `parent` and `mass` describe the clusters in the last row, which may still grow.
    """

    totals: Array
    largest: Array
    edge: Array
    parent: Array
    mass: Array

    @classmethod
    def empty(cls, n: int) -> "ClusterAccumulator":
        return cls(
            np.zeros(n), np.zeros(n), np.empty((0, 4), np.int32), np.empty(0, int), np.empty(0)
        )

    def add(self, strip: Exceedances, rows: int, width: int) -> "ClusterAccumulator":
        """Return the tally with the next strip, of so many rows and columns."""
        marks, mass = append_marks(self.edge, self.mass, *strip, width)
        totals = self.totals + np.bincount(strip.draw, mass[len(self.edge) :], len(self.totals))
        parent, largest = np.arange(len(marks)), self.largest.copy()
        parent[: len(self.edge)] = self.parent
        join_clusters(marks, parent, mass, largest, width)
        last = slice(bisect_left(marks[:, 0], rows - 1), None)
        _, firsts, cluster = np.unique(parent[last], return_index=True, return_inverse=True)
        edge = marks[last] - np.array([rows, 0, 0, 0], np.int32)
        return ClusterAccumulator(totals, largest, edge, firsts[cluster], mass[parent[last]])

    def field_pvalue(self, observed: Array) -> float:
        """Rank the total mass of the observed map, which is NaN where it was not tested."""
        if np.isnan(observed).all():
            return np.nan
        return float(
            monte_carlo_pvalue(np.nansum(np.abs(observed), dtype=float), self.totals, "greater")
        )

    def clusters(self, observed: Array) -> tuple[Array, Array]:
        """Return each pixel's cluster, the heaviest numbered 1, and that cluster's p-value."""
        from scipy.ndimage import label

        labels, count = label(observed > 0, np.ones((3, 3)))
        falling = observed < 0
        labels[falling] = label(falling, np.ones((3, 3)))[0][falling] + count
        inside = labels > 0
        masses = np.bincount(labels[inside], np.abs(observed[inside]), minlength=1)
        numbers = np.append(0, 1 + np.argsort(-masses[1:], kind="stable").argsort())
        slices = np.array_split(masses, len(masses) // 1024 + 1)
        pvalues = np.concatenate(
            [monte_carlo_pvalue(m, self.largest[:, None], "greater") for m in slices]
        )[labels]
        pvalues[np.isnan(observed)] = np.nan
        return numbers.astype(np.int32)[labels], pvalues
