"""The scores of a pair and of its draws, when one of its two maps is randomised.

Variables 0 and 1 are the pair. Any further ones are orthonormal: covariates that have been
regressed out of the pair, or class contrasts, in which case variable 1 holds the class means.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._kernels.lanes import LANES
from xsurrogate._kernels.terms.drawing import Source
from xsurrogate._kernels.terms.scoring import score_draws, score_terms
from xsurrogate._stats.pyramid.draws import drawn_terms, groups_of, source_of
from xsurrogate._stats.pyramid.moments import Moments
from xsurrogate._stats.studentised import STRONG, merged_scores

#: Single precision cannot tell a correlation this near to 1 from a perfect one.
_PERFECT = 1 - 1e-6
#: The observed scores are shrunk by this factor, so that draws within rounding of them count as
#: ties.
_TIED = 1 - 1e-5
_REWEIGHTINGS, _LEAST_ENERGY = 3, 1e-9
_FURTHER = slice(2, None)


@dataclass(frozen=True, eq=False)
class RandomisedSide:
    """The test of the plain correlation with `variable` randomised, for any number of units."""

    moments: Moments
    variable: int
    seeds: Array
    coherences: Array
    #: Maps r to an effect size, such as 2·AUC − 1. If given, that replaces r in the comparison with
    #: `STRONG`, and is itself the strong score.
    strength: Callable[[Array], Array] | None = field(default=None, kw_only=True)

    @cached_property
    def source(self) -> Source:
        """The fitted model and the seeds of the draws."""
        return source_of(self._original, self.variable, self._others, self.seeds, self.coherences)

    def table(self, units: Array, start: int, stop: int) -> Array:
        """Return r and then its scores, as (column, unit, the observed pair and then each draw)."""
        r, score, further = self._scores(units, start, stop)[..., : 1 + stop - start]
        return np.array([r.clip(-1, 1), score, self._strong(r, further)], np.float32)

    def ranked(self, table: Array, alternative: str) -> tuple[Array, Array, str]:
        """Return (k, unit) observed values, the (draw, unit) values to rank them among, and how."""
        scores = table[1:].copy()
        scores[..., 0] *= _TIED
        if (strong := ~np.isnan(scores[1]).all(axis=1)).any():
            scores = scores.astype(float)
            scores[0, strong] = merged_scores(scores[0, strong], scores[1, strong], alternative)
        return scores[0].T[:1], scores[0].T[1:], alternative

    @property
    def _original(self) -> Moments:
        """The moments of the map that draws are surrogates of."""
        return self.moments

    @property
    def _others(self) -> list[int]:
        return [1 - self.variable, *range(2, self.moments.origins.shape[1])]

    def _strong(self, r: Array, sandwich: Array) -> Array:
        """Return the score of strong associations, and NaN for the others."""
        with np.errstate(divide="ignore", invalid="ignore"):
            strong = r / np.sqrt(np.where(np.abs(r) < _PERFECT, sandwich, 0))
        if self.strength:
            r = strong = self.strength(r)
        return np.where(np.abs(r) > STRONG, strong, np.nan)

    def _scores(self, units: Array, start: int, stop: int) -> Array:
        cells, source = (
            self.moments.effective_cells,
            self.source._replace(others=self.source.others[:1]),
        )
        return score_draws(self.moments.tree, source, units, cells, *groups_of(start, stop))


class _RefittedSide(RandomisedSide):
    """A test of one unit, in which each draw is regressed on the further variables."""

    def _scores(self, units: Array, start: int, stop: int) -> Array:
        parts = drawn_terms(self._original, self.source, start, stop)
        return np.concatenate([self._observed(units), *map(self._scored, parts)], axis=2)

    def _observed(self, units: Array) -> Array:
        return super()._scores(units, 0, 0)[..., :1]

    def _scored(self, drawn: Array) -> Array:
        x, product, y = np.broadcast_arrays(*self._terms(drawn))
        xx, yy = x.sum(axis=0), y.sum(axis=0)
        with np.errstate(divide="ignore", invalid="ignore"):
            table = np.array([x / xx, product / np.sqrt(xx * yy), y / yy], np.float32)
        groups = np.ascontiguousarray(table.reshape(3, len(x), -1, LANES).transpose(2, 0, 1, 3))
        return score_terms(
            groups.reshape(len(groups), 3, -1),
            self.moments.tree.placement[0],
            self.moments.effective_cells[0],
        )

    def _terms(self, drawn: Array) -> tuple[Array, Array, Array]:
        """Return one map's energy, the products, and the other's energy, as (term, draw)."""
        raise NotImplementedError

    @property
    def _energy(self) -> Array:
        return self._original.tree.products[0, :, self.variable, self.variable, None]

    def _fitted(self, drawn: Array, to: slice = _FURTHER) -> tuple[Array, Array, Array]:
        """Return each draw's coefficients, and the terms of fitted × drawn and of fitted²."""
        # The draws have no products with their own variable.
        own = drawn[range(self.moments.origins.shape[1])[to].start - 1 : to.stop]
        slopes = own.sum(axis=1)
        squares = (self.moments.tree.products[0, :, to, to] @ slopes * slopes).sum(axis=1)
        return slopes, np.einsum("ztd,zd->td", own, slopes), squares


class PartialSide(_RefittedSide):
    """The partial correlation: that of the residuals from the covariates."""

    @property
    def _covariates(self) -> slice:
        return _FURTHER

    @cached_property
    def _original(self) -> Moments:
        """The residual map, from a regression that weights each level by its precision.

        Ordinary least-squares slopes depend on a few broad terms. Their error would leak the
        covariates into the fine terms of both maps, which surrogates of that residual would not
        reproduce.
        """
        x, given, (levels, terms) = self.variable, self._covariates, self.moments.levels()
        mix = np.eye(levels.shape[1])[x]
        for _ in range(_REWEIGHTINGS):
            precisions = terms / (levels @ mix @ mix + _LEAST_ENERGY)
            weighted = np.tensordot(precisions, levels, 1)
            mix[given] = -np.linalg.solve(weighted[given, given], weighted[given, x])
        return self.moments.with_variable(x, mix)

    def _terms(self, drawn: Array) -> tuple[Array, Array, Array]:
        slopes, shared, squares = self._fitted(drawn)
        other = self.moments.tree.products[0, :, 1 - self.variable]
        energy = np.maximum(self._energy - 2 * shared + squares, 0)
        return energy, drawn[0] - other[:, 2:] @ slopes, other[:, 1 - self.variable, None]


@dataclass(frozen=True, eq=False)
class AddedTermsSide(PartialSide):
    """The correlation of a residual with its own fit to the last `added` variables."""

    added: int = field(kw_only=True)
    #: Lower scores of agreement do not count.
    least_agreement: float = field(kw_only=True)

    @property
    def _covariates(self) -> slice:
        return slice(2, -self.added)

    def _strong(self, r: Array, agreement: Array) -> Array:
        """Take as the strong score how well the terms agree on the coefficients, if they do well.

        Any draw fits a little in every term, so the first score misses a fit in a few broad ones.
        """
        return np.where(agreement > self.least_agreement, agreement, np.nan)

    def _observed(self, units: Array) -> Array:
        scores = super()._observed(units)
        scores[2] = _agreement(self.moments.tree.products[:1, :, 0, -self.added :])
        return scores

    def _scored(self, drawn: Array) -> Array:
        scores, added = super()._scored(drawn), slice(-self.added, None)
        crossed = self.moments.tree.products[0, :, added, self._covariates]
        leaked = crossed @ drawn[1 : -self.added].sum(axis=1)
        scores[2] = _agreement(drawn[added].T - leaked.transpose(2, 0, 1))
        return scores

    def _terms(self, drawn: Array) -> tuple[Array, Array, Array]:
        given, added = self._covariates, slice(-self.added, None)
        slopes, shared, squares = self._fitted(drawn, given)
        own_slopes, own_shared, own_squares = self._fitted(drawn, added)
        crossed = (self.moments.tree.products[0, :, added, given] @ slopes * own_slopes).sum(axis=1)
        return np.maximum(self._energy - 2 * shared + squares, 0), own_shared - crossed, own_squares


class ClassMeansSide(_RefittedSide):
    """The correlation of a map with its own means in each class."""

    def _terms(self, drawn: Array) -> tuple[Array, Array, Array]:
        return self._energy, *self._fitted(drawn)[1:]


def _agreement(terms: Array) -> Array:
    """Return the sum of the products of every two of (draw, term, k) vectors, over its error."""
    total, squares, outer = terms.sum(axis=1), (terms**2).sum(axis=2), terms.mT @ terms
    variance = 2 * ((outer**2).sum(axis=(1, 2)) - (squares**2).sum(axis=1))
    return ((total**2).sum(axis=1) - squares.sum(axis=1)) / np.sqrt(np.maximum(variance, 1e-300))
