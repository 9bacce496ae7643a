"""Tests that draw nothing: they shrink the sample size by the two maps' autocorrelation."""

from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.field import Field
from xsurrogate._core.geometry import Lattice
from xsurrogate._core.seeds import Stream
from xsurrogate._kernels.pairs import CompleteClasses, Pairs, pairs_of
from xsurrogate._kernels.ranking import average_ranks
from xsurrogate._stats.batch import Batch
from xsurrogate._stats.level_warnings import if_distance_is_not_enough, if_rare_patches, if_skewed
from xsurrogate._stats.method import (
    Method,
    Outcome,
    Pair,
    Settings,
    Status,
    UntestableError,
    observe,
)
from xsurrogate._stats.statistics import Spearman, chi_square_pvalue, correlation_pvalue

_DISTANCE_CLASSES = 13
#: Cross-covariances are computed among this many of the commonest classes. Each pair costs a pass
#: over the map, and rare classes hardly covary.
_CROSSED_CLASSES = 12


class _Analytic(Method):
    draws = False

    @property
    def variables(self) -> dict[str, str]:
        return {"effective_n": "number of independent cells that would be as informative"}

    def nanoseconds_per_cell(self, settings: Settings) -> float:
        return 600

    def test(self, pair: Pair, settings: Settings, stream: Stream) -> Outcome:
        outcome = observe(pair, settings)
        x, y = settings.statistic.recode(*pair.complete)
        pairs = pairs_of(x.geometry, x.valid)
        bounds = np.linspace(0, pairs.largest_distance, _DISTANCE_CLASSES + 1)[1:]
        pvalue, effective_n = self.correct(outcome["statistic"], x, y, pairs, bounds, settings)
        return outcome | {"pvalue": pvalue, "effective_n": effective_n}

    def correct(
        self, value: float, x: Field, y: Field, pairs: Pairs, bounds: Array, settings: Settings
    ) -> tuple[float, float]:
        """Return the p-value and the effective sample size."""
        raise NotImplementedError

    def require(self, condition: bool | np.bool_) -> None:
        """Refuse maps for which the estimates of autocorrelation break down."""
        if not condition:
            raise UntestableError(
                f"The maps are too small or too smooth for {self.name}: its effective sample size "
                "leaves no degrees of freedom. Use a larger area, or a method that draws "
                "surrogates, such as dtcwt_synth or msr.",
                Status.TOO_FEW_CELLS,
            )


class Dutilleul(_Analytic):
    """The modified t-test of a correlation (Dutilleul 1993, Biometrics 49: 305)."""

    name = "dutilleul"
    statistics = ("pearson", "spearman")
    uses_distances = True

    def warning(self, pair: Pair, settings: Settings) -> str | None:
        x, y = pair.complete
        skewed = if_skewed(x, y, settings.statistic, self.name)
        return skewed or if_distance_is_not_enough(x, y, self.name)

    def correct(
        self, value: float, x: Field, y: Field, pairs: Pairs, bounds: Array, settings: Settings
    ) -> tuple[float, float]:
        data = np.array([x.data, y.data])
        if isinstance(settings.statistic, Spearman):
            data = average_ranks(data)
        data -= data.mean(axis=1, keepdims=True)
        counts, sums = pairs.class_sums(bounds, data / data.std(axis=1, keepdims=True))
        correlation = sums / np.maximum(counts, 1)
        # With B the centring matrix, every trace follows from R's row sums.
        n, rows = data.shape[1], 1 + pairs.neighbour_sums(bounds, correlation)
        means = rows.mean(axis=1)
        joint = n + 2 * counts @ correlation.prod(axis=0) - 2 / n * rows[0] @ rows[1] + means.prod()
        self.require(0 < joint < (n - means).prod())
        effective_n = 1 + (n - means).prod() / joint
        return correlation_pvalue(value, effective_n - 2, settings.alternative), effective_n

    def takes_batches(self, settings: Settings) -> bool:
        return True

    def test_batch(self, batch: Batch, settings: Settings) -> Outcome:
        classes, n = _complete_classes(batch.geometry), batch.xs[0].size
        x, y = map(classes.correlations, (batch.xs, batch.ys))
        # A row sum of R is 1 + correlations · neighbour counts, so the inner product of two maps'
        # row sums needs no pass over the cells.
        x_mean, y_mean = (1 + c @ (2 * classes.counts) / n for c in (x, y))
        rows = n * (x_mean + y_mean - 1) + ((x @ classes.shared) * y).sum(axis=1)
        joint = n + 2 * (x * y) @ classes.counts - 2 / n * rows + x_mean * y_mean
        spread = (n - x_mean) * (n - y_mean)
        effective_n = 1 + spread / np.where((joint > 0) & (joint < spread), joint, np.nan)
        pvalue = correlation_pvalue(batch.r, effective_n - 2, settings.alternative)
        return batch.observed(settings.alternative) | {"pvalue": pvalue, "effective_n": effective_n}


@lru_cache(maxsize=64)
def _complete_classes(lattice: Lattice) -> CompleteClasses:
    return CompleteClasses(lattice, _DISTANCE_CLASSES)


class Cerioli(_Analytic):
    """A chi-square test deflated in the manner of Cerioli (1997, Biometrics 53: 619).

    Classes differ in the size of their patches, so X² is an unevenly weighted sum of squares.
    It is referred to the scaled χ² that has its mean and variance (Satterthwaite 1946).
    """

    name = "cerioli"
    statistics = ("chi2",)

    def warning(self, pair: Pair, settings: Settings) -> str | None:
        return if_rare_patches(*pair.complete, self.name)

    def correct(
        self, value: float, x: Field, y: Field, pairs: Pairs, bounds: Array, settings: Settings
    ) -> tuple[float, float]:
        n = len(x.data)
        first, second = (_ClassCovariance.of(field, pairs, bounds) for field in (x, y))
        dof = first.dof * second.dof
        mean = float(first.traces @ second.traces)
        self.require(mean > 0)
        inflation = mean / dof
        variance = 2 * np.sum(first.products * second.products)
        if dof > 1:
            # Rare classes leave the table sparse, which widens X² (Haldane 1940).
            variance += max(first.rarity * second.rarity, 0) / n * inflation**2
        scale = variance / (2 * mean)
        return chi_square_pvalue(value / scale, mean / scale, settings.alternative), n / inflation


class _ClassCovariance(NamedTuple):
    """Summaries of Aₖ, the covariance matrix of a map's class indicators at distance class k."""

    dof: int
    #: tr(Aₖ) and tr(Aₖ Aₗ), from lag 0. Each Aₖ is weighted by the square root of its number of
    #: pairs per cell.
    traces: Array
    products: Array
    rarity: float

    @classmethod
    def of(cls, field: Field, pairs: Pairs, bounds: Array) -> "_ClassCovariance":
        n, sizes = len(field.data), np.bincount(field.data.astype(int))
        if len(sizes) > max(n / 2, 2):
            raise UntestableError(
                f"cerioli tests maps of classes, but one has {len(sizes):,} values in {n:,} "
                "cells. For quantities use dutilleul.",
                Status.TOO_FEW_CELLS,
            )
        shares = sizes / n

        def autocovariance(*classes: int) -> Array:
            scores = sum(((field.data == c) - shares[c]) / np.sqrt(shares[c]) for c in classes)
            counts, sums = pairs.class_sums(bounds, np.atleast_2d(scores))
            return np.append(np.mean(scores**2), sums[0] * np.sqrt(2 / n / np.maximum(counts, 1)))

        own = np.array([autocovariance(c) for c in range(len(shares))])
        products = own.T @ own
        for a, b in combinations(np.argsort(-shares)[:_CROSSED_CLASSES], 2):
            crossed = (autocovariance(a, b) - own[a] - own[b]) / 2
            products += 2 * np.outer(crossed, crossed)
        rarity = np.sum(1 / shares) - len(shares) ** 2 - 2 * len(shares) + 2
        return cls(len(shares) - 1, own.sum(axis=0), products, rarity)
