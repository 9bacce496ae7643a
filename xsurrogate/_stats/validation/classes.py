"""Accuracy and area: ratios of totals, with Jeffreys' interval carried over to any design."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import betaincinv, ndtri, stdtr, stdtrit

from xsurrogate._core.arrays import Array
from xsurrogate._kernels.tallies import confusions
from xsurrogate._stats.method import Outcome
from xsurrogate._stats.validation.design import Design, DesignEstimate, named

#: The intervals of a class that is in fewer units than this were not found to hold their level.
FEWEST_CLASS_UNITS = 10
_BATCH_CELLS = 2**21
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Classes:
    """Scores maps of classes. A tally is the weight in each (product, mapped, true) cell."""

    products: int
    #: Every code that occurs, in rising order.
    codes: Array
    #: The area of a weight of 1; None if it is unknown, in which case areas are proportions.
    unit_area: float | None = None

    metrics = ("accuracy",)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a tally."""
        return self.products, len(self.codes), len(self.codes)

    def tallies(self, values: Array, weights: Array, edges: Array) -> Array:
        """Return a tally for each run of cells between `edges`. Row 0 is the reference."""
        return confusions(values, weights, edges, self.codes)

    def unit_tallies(self, values: Array, weights: Array, edges: Array) -> Any:
        """Return the same as flat, sparse rows, since a point fills one cell of each matrix."""
        places, runs = np.searchsorted(self.codes, values), len(edges) - 1
        where = np.arange(self.products)[:, None], places[1:], places[0]
        cells = np.ravel_multi_index(where, self.shape)
        rows = np.tile(np.repeat(np.arange(runs), np.diff(edges)), self.products)
        entries = np.tile(weights, self.products), (rows, cells.ravel())
        return sparse.csc_array(entries, (runs, int(np.prod(self.shape))))

    def joined(self, tallies: Array) -> Array:
        """Return the tally of several."""
        return tallies.sum(axis=0)

    def weights(self, tallies: Array) -> Array:
        """Return the weight of all the cells of each tally."""
        return tallies[:, 0].sum(axis=(1, 2))

    def exact(self, tally: Array) -> Outcome:
        """Return the variables of all the cells that were tallied. It may be a stack of tallies."""
        hits, true = np.diagonal(tally, 0, -2, -1), tally[..., 0, :, :].sum(axis=-2)
        total = true.sum(axis=-1, keepdims=True)
        with np.errstate(invalid="ignore"):
            score = (hits.sum(axis=-1) / total)[..., None]
            return {
                "score": score,
                "difference": score - score[..., :1, :],
                "confusion": tally / total[..., None, None],
                "area": true / total if self.unit_area is None else true * self.unit_area,
                "mapped_area": tally.sum(axis=-1) * (self.unit_area or 1 / total[..., None]),
                "users_accuracy": hits / tally.sum(axis=-1),
                "producers_accuracy": hits / true[..., None, :],
            }

    def estimated(self, tallies: Any, design: Design, confidence: float, seed: int) -> Outcome:
        """Return the variables with their bounds, from a tally for each unit of the design."""
        units, (products, count, _) = tallies.shape[0], self.shape
        cells = sparse.csc_array(
            tallies if sparse.issparse(tallies) else tallies.reshape(units, -1)
        )
        product, row, column = np.indices(self.shape).reshape(3, -1)

        def summed(kept: Array, into: Array) -> Array:
            ones = kept * 1.0, (np.arange(len(into)), product * count + into)
            margins = cells @ sparse.csr_array(ones, (len(into), products * count))
            return margins.toarray().reshape(units, products, count)

        hits = summed(row == column, row)
        mapped, true = summed(row >= 0, row), summed(row >= 0, column)
        total, right = true[:, :1].sum(axis=-1, keepdims=True), hits.sum(axis=-1, keepdims=True)
        shares, present = _Shares(design, total.ravel() > 0, confidence), total > 0
        # A product may show any class anywhere, unless its classes are the strata.
        shown = design.means(mapped) > 0
        is_strata = (shown.sum(axis=-1, keepdims=True) <= 1).all(axis=0)
        shown, unshown = (present & (mask | ~is_strata) for mask in (shown, ~shown))
        step, shown_at = max(1, _BATCH_CELLS // units), shown.reshape(units, -1)
        parts = [
            shares.of(cells[:, at].toarray(), total[:, 0], shown_at[:, at // count], present[:, 0])
            for at in np.split(np.arange(len(row)), range(step, len(row), step))
        ]
        confusion = (np.concatenate(part).reshape(self.shape) for part in zip(*parts, strict=True))
        difference, pvalue = shares.difference(right - right[:, :1], total)
        seen = np.count_nonzero(true[:, 0], axis=0)
        is_unreliable = bool(((seen > 0) & (seen < FEWEST_CLASS_UNITS)).any())
        areas = self.areas(true[:, 0], design, confidence)
        return (
            areas
            | {"pvalue": pvalue, "is_unreliable": is_unreliable}
            | named(
                score=shares.of(right, total, present, present),
                difference=difference,
                confusion=DesignEstimate(*confusion),
                users_accuracy=shares.of(hits, mapped, shown, shown),
                producers_accuracy=shares.of(hits, true, shown, unshown),
            )
        )

    def areas(self, true: Array, design: Design, confidence: float) -> Outcome:
        """Return the areas of the reference's classes, from its (unit, class) weights."""
        total = true.sum(axis=-1, keepdims=True)
        shares, present = _Shares(design, total.ravel() > 0, confidence), total > 0
        if self.unit_area is None:
            return named(area=shares.of(true, total, present, present))
        whole = design.weights[:, None]
        area, size = (
            shares.of(true, whole, present, whole > 0),
            design.total(whole) * self.unit_area,
        )
        return named(area=DesignEstimate(*(part * size for part in area)))


@dataclass(frozen=True, eq=False)
class _Shares:
    """Intervals for proportions, which add pseudo-observations of each outcome to the sample.

    For a simple random sample they are those of Jeffreys, or Bonett and Price's for a difference.
    """

    design: Design
    #: The units that hold data.
    present: Array
    confidence: float

    @cached_property
    def _degrees(self) -> float:
        return self.design.degrees_of_freedom(self.present) or np.nan

    @cached_property
    def _unseen(self) -> Array:
        """The share of each unit's stratum that was not drawn, where a further point could fall."""
        return np.asarray(1 - self.design.fractions[self.design.strata])

    @np.errstate(divide="ignore", invalid="ignore")
    def of(self, part: Array, whole: Array, may_count: Array, may_not: Array) -> DesignEstimate:
        """Estimate a ratio. The masks say where a point could fall inside or outside `part`."""
        share, total, variance = self._ratio(part, whole)
        design_effect = self._design_effect(variance, share * (1 - share), total)
        tail, design = (1 - self.confidence) / 2, self.design
        inflated = variance * (stdtrit(self._degrees, tail) / ndtri(tail)) ** 2
        varies = share * (1 - share) > _ROUNDING
        # A further point moves the ratio by as much as it differs from the rest of its stratum.
        usual = (design.means(part - share * whole).T / design.means(design.weights)).T
        usual, point = np.nan_to_num(usual), self._unseen * design.weights / design.sizes
        inside, outside = (
            _extremes((np.where(varies, gap, 1).clip(0).T * point).T, mask)
            for gap, mask in ((1 - usual / (1 - share), may_count), (1 + usual / share, may_not))
        )

        def bound(added: Array, against: Array, level: float) -> Array:
            added, against = added * design_effect / total, against * design_effect / total
            mass = 1 + (added + against) / 2
            mean = (share + added / 2) / mass
            spread = (
                inflated + ((1 - mean) * added) ** 2 / 2 + (mean * against) ** 2 / 2
            ) / mass**2
            size = mean * (1 - mean) / spread
            return betaincinv(size * mean, size * (1 - mean), level)

        low, high = bound(inside[0], outside[1], tail), bound(inside[1], outside[0], 1 - tail)
        # Where nothing could move a bound, as at the ends of the scale, it is the estimate.
        blank = 0 * self._degrees
        low, high = np.fmin(low, share) + blank, np.fmax(high, share) + blank
        return DesignEstimate(share, low, high, np.sqrt(variance) + blank)

    @np.errstate(divide="ignore", invalid="ignore")
    def difference(self, gain: Array, whole: Array) -> tuple[DesignEstimate, Array]:
        """Estimate each product's accuracy less the first's, and give its p-value."""
        share, total, variance = self._ratio(gain, whole)
        sizes = self.design.sizes.reshape(whole.shape)
        point = np.sum(self._unseen.reshape(whole.shape) * whole**2 / sizes) / total**2
        centre = share / (1 + 2 * point)
        error = np.sqrt(variance + 2 * point**2) / (1 + 2 * point)
        reach = stdtrit(self._degrees, (1 + self.confidence) / 2) * error
        low, high = np.clip(centre - reach, -1, share), np.clip(centre + reach, share, 1)
        low[0] = high[0] = 0
        pvalue = 2 * stdtr(self._degrees, -np.abs(np.where(centre, centre / error, 0)))
        pvalue[0] = np.nan
        return DesignEstimate(share, low, high, np.sqrt(variance) + 0 * self._degrees), pvalue

    def _ratio(self, part: Array, whole: Array) -> tuple[Array, Array, Array]:
        total = self.design.total(whole)
        share = part.sum(axis=0) / total
        terms = self.design.deviations((part - share * whole) / total)
        return share, total, np.sum(terms**2, axis=0)

    def _design_effect(self, variance: Array, spread: Array, total: Array) -> Array:
        """Return the design effect, from 1 to the mean cluster size, which is also the fallback."""
        weights, sizes = self.design.weights[self.present], self.design.sizes[self.present]
        effect = variance * total / spread / (weights.sum() / sizes.sum())
        return np.clip(np.where(spread > _ROUNDING, effect, np.inf), 1, sizes.mean())


def _extremes(weights: Array, mask: Array) -> Sequence[Array]:
    """Return the least and greatest weight that a mask allows; of all, if it allows none."""
    mask = mask | ~mask.any(axis=0)
    return np.where(mask, weights, np.inf).min(axis=0), np.where(mask, weights, 0).max(axis=0)
