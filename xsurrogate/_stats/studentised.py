"""Studentised scores: a pair's correlation divided by a standard error from the same pair.

Surrogates have a uniform local variance and spread a gradient over many patterns, unlike real maps.
That changes the null variance of r, but hardly that of r over its own standard error.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.geometry import Geometry, Lattice
from xsurrogate._kernels.pyramid import Pyramid, number_blocks, variances
from xsurrogate._stats.octaves import Octaves
from xsurrogate._stats.partial import Covariates
from xsurrogate._stats.pvalues import best_ranks
from xsurrogate._stats.scoring import ByScale, Scoring
from xsurrogate._stats.statistics import AUC, Kendall

#: The strong score counts only above this |r|. Below it, maps whose variance is concentrated in one
#: place reach a high sandwich score too often.
STRONG = 0.8
_PERFECT = 1 - 1e-9
#: Blocks are halved until they hold about 16 cells, or down to 4 to make 16 blocks.
_BLOCK_CELLS, FEWEST_BLOCKS = (4, 16), 16
_MOST_LEVELS = 24
_MOST_REMEMBERED_CELLS = 2**14

SCORE_VARIABLES = {
    "score": "correlation over its standard error",
    "strong_score": f"second score, of a relation stronger than {STRONG}",
}


def null_score_variables(sides: int) -> dict[str, str]:
    """Return the result variables that hold the draws' scores, for each randomised side."""
    whose = [("", "each draw"), ("other_", "each draw of the other map")][:sides]
    return {
        f"{prefix}null_{name}": f"{name} of {draws}"
        for prefix, draws in whose
        for name in SCORE_VARIABLES
    }


class Studentised(Scoring):
    """Two studentised scores, of which each draw is given its better rank.

    The first holds the level, but it is bounded, and would miss a map against itself. The
    second grows without bound, and counts only where the correlation is strong.
    """

    def __init__(
        self, plain: Scoring, geometry: Geometry, valid: Array, weights: Array | None = None
    ) -> None:
        self.statistic, self.plain = plain.statistic, plain
        self.pyramid = pyramid_of(geometry, valid, weights)

    def scores(self, xs: Array, ys: Array) -> Array:
        plain = self.plain.scores(xs, ys)[:, 0]
        terms = self.pyramid.terms(*_without_gaps(*self.statistic.linear(xs, ys)))
        r, null_variance, sandwich = variances(self.pyramid, terms)
        estimate = plain if isinstance(self.statistic, Kendall) else r
        with np.errstate(divide="ignore", invalid="ignore"):
            score = np.where(null_variance == 0, 0, estimate / np.sqrt(null_variance))
            strong = estimate / np.sqrt(np.where(np.abs(r) < _PERFECT, sandwich, 0))
        if isinstance(self.statistic, AUC):
            # A rare presence keeps r low even where the map sorts the cells perfectly.
            r = strong = 2 * plain - 1
        table = np.column_stack([plain, score, np.where(np.abs(r) > STRONG, strong, np.nan)])
        return np.where(np.isnan(plain)[:, None], np.nan, table)

    def ranked(self, table: Array, alternative: str) -> tuple[Array, Array, str]:
        ranks = merged_scores(table[:, 1], table[:, 2], alternative)
        return ranks[:1], ranks[1:], alternative

    def describe(self, tables: list[Array], pvalues: Array) -> dict[str, Any]:
        nulls = [column for table in tables for column in table[1:, 1:].T]
        names = [*SCORE_VARIABLES, *null_score_variables(len(tables))]
        return dict(zip(names, [*tables[0][0, 1:], *nulls], strict=True))


class StudentisedByScale(ByScale):
    """Each octave's correlation, studentised if the octave has enough blocks."""

    def __init__(self, overall: Scoring, octaves: Octaves, covariates: Covariates | None) -> None:
        super().__init__(overall, octaves, covariates)
        blocks = octaves.blocks
        self.pyramid = Pyramid.of(octaves.position, blocks, octaves.weights) if blocks else None

    def _by_octave(self, xs: Array, ys: Array) -> Array:
        r = self.correlate(xs, ys)
        if self.pyramid is None:
            return r
        terms, starts = self.pyramid.terms(xs, ys), self.pyramid.starts
        terms[:, 0] **= 2
        squares, x, y = np.add.reduceat(terms, starts, axis=2).swapaxes(0, 1)
        with np.errstate(divide="ignore", invalid="ignore"):
            scores = r / np.sqrt(squares / (x * y))
        return np.hstack([r, np.where(np.diff(starts, append=0) >= FEWEST_BLOCKS, scores, r)])


def merged_scores(score: Array, strong: Array, alternative: str) -> Array:
    """Return one number to rank for each of (…, draw) scores and strong scores."""
    # Pairs that are not strong follow those that are, in the order of their first score.
    beyond = np.fmax.reduce(np.abs(score), axis=-1, keepdims=True)
    second = np.where(np.isnan(strong), score, strong + np.sign(strong) * beyond)
    return best_ranks(np.array([score, second]), alternative)


def _without_gaps(xs: Array, ys: Array) -> tuple[Array, Array]:
    """Fill a pair's gaps with each map's mean. They occur if the null model moves gaps."""
    if not np.isnan(xs.sum() + ys.sum()):
        return xs, ys
    gaps = np.isnan(xs + ys)
    x, y = (np.ma.array(np.broadcast_to(batch, gaps.shape), mask=gaps) for batch in (xs, ys))
    return x.anom(axis=1).filled(0), y.anom(axis=1).filled(0)


def pyramid_of(geometry: Geometry, valid: Array, weights: Array | None = None) -> Pyramid:
    """Return the nested blocks of a map's valid cells."""
    if not isinstance(geometry, Lattice):
        position = geometry.points(valid).planar()
        return _halved(position * len(position) / (np.ptp(position, axis=0).max() or 1), weights)
    if weights is None and valid.size <= _MOST_REMEMBERED_CELLS and valid.all():
        return _complete(valid.shape)
    return _halved(np.argwhere(valid), weights)


@lru_cache(maxsize=8)
def _complete(shape: tuple[int, ...]) -> Pyramid:
    return _halved(np.argwhere(np.ones(shape)))


def _halved(position: Array, weights: Array | None = None) -> Pyramid:
    """Halve the box around cells of side 1 again and again, keeping its blocks nearly square."""
    position, sides = position - position.min(axis=0) + 0.5, np.ptp(position, axis=0) + 1
    head_start = np.round(np.log2(sides.max() / sides))
    wanted = 2**0.5 * np.clip(len(position) / FEWEST_BLOCKS, *_BLOCK_CELLS)
    levels = [np.zeros(len(position), int)]
    # The mean block size is weighted by cells, so that isolated cells do not lower it.
    while len(levels) < _MOST_LEVELS and np.bincount(levels[0])[levels[0]].mean() > wanted:
        counts = 2 ** np.maximum(len(levels) - head_start, 0)
        levels.insert(0, number_blocks((position * counts / sides).astype(int)))
    return Pyramid.of(position, levels, weights)
