"""Testing a whole field of scores, of which neighbours are alike.

Every pixel gets the same random numbers in a draw, which keeps that likeness. The pixels that
stand out are marked. Their total mass is ranked for the field (Livezey
and Chen 1983), and each cluster's among the heaviest of each draw (Cortés and others 2020).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._kernels.clusters import join_clusters
from xsurrogate._stats.pvalues import USUAL_LEVEL, monte_carlo_pvalue


class Marks(NamedTuple):
    """The pixels that stand out in each draw of a strip of this shape, in scan order."""

    shape: tuple[int, ...]
    pixel: Array
    draw: Array
    #: The score over the pixel's own threshold, with its sign.
    mass: Array


def standing_out(scores: Array, alternative: str, threshold: Array | float | None) -> Array:
    """Return (pixel, 1 + draw) scores over a threshold, and 0 within it.

    Without one, each pixel's is that which 5% of its scores pass.
    """
    directed = {"greater": scores, "less": -scores}.get(alternative, np.abs(scores))
    if threshold is None:
        place = max(scores.shape[1] - max(int(USUAL_LEVEL * scores.shape[1]), 1) - 1, 0)
        threshold = np.partition(directed, place, axis=1)[:, [place]].clip(1e-9)
    return (scores / threshold * (directed > threshold)).astype(np.float32, copy=False)


def marks_of(shape: tuple[int, ...], parts: Sequence[tuple[Array, Array, Array]]) -> Marks:
    """Join the pixels, draws and masses that batches of a strip gave."""
    empty = (np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0, np.float32))
    return Marks(shape, *map(np.concatenate, zip(empty, *parts, strict=True)))


@dataclass(frozen=True)
class Tally:
    """Each draw's total mass and heaviest cluster so far, and the clusters that may yet grow."""

    totals: Array
    largest: Array
    edge: Array
    parent: Array
    mass: Array

    @classmethod
    def empty(cls, n: int) -> "Tally":
        return cls(
            np.zeros(n), np.zeros(n), np.empty((0, 4), np.int32), np.empty(0, int), np.empty(0)
        )

    def add(self, strip: Marks) -> "Tally":
        """Return the tally with the next strip of rows."""
        rows, width = strip.shape
        new = np.column_stack(
            [*np.divmod(strip.pixel, np.int32(width)), strip.draw, strip.mass > 0]
        )
        marks, sizes = np.vstack([self.edge, new]), np.abs(strip.mass).astype(float)
        parent = np.append(self.parent, np.arange(len(self.edge), len(marks)))
        mass, largest = np.append(self.mass, sizes), self.largest.copy()
        join_clusters(marks, parent, mass, largest, width)
        last = marks[:, 0] == rows - 1
        _, firsts, cluster = np.unique(parent[last], return_index=True, return_inverse=True)
        edge = marks[last] - np.array([rows, 0, 0, 0], np.int32)
        totals = self.totals + np.bincount(strip.draw, sizes, len(largest))
        return Tally(totals, largest, edge, firsts[cluster], mass[parent[last]])

    def field_pvalue(self, observed: Array) -> float:
        """Rank the total mass of the observed map, which is NaN where it was not tested."""
        if np.isnan(observed).all():
            return np.nan
        return float(monte_carlo_pvalue(np.nansum(np.abs(observed)), self.totals, "greater"))

    def clusters(self, observed: Array) -> tuple[Array, Array]:
        """Return each pixel's cluster, the heaviest numbered 1, and that cluster's p-value."""
        from scipy.ndimage import label

        rising, count = label(observed > 0, np.ones((3, 3)))
        falling = label(observed < 0, np.ones((3, 3)))[0]
        labels = np.where(falling > 0, falling + count, rising)
        masses = np.bincount(labels.ravel(), np.abs(np.nan_to_num(observed)).ravel())
        numbers = np.append(0, 1 + np.argsort(-masses[1:], kind="stable").argsort())
        slices = np.array_split(masses, len(masses) // 1024 + 1)
        pvalues = np.concatenate(
            [monte_carlo_pvalue(m, self.largest[:, None], "greater") for m in slices]
        )
        return numbers[labels], np.where(np.isnan(observed), np.nan, pvalues[labels])
