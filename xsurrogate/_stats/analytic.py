"""Tests that draw nothing: they shrink the sample size by the two maps' autocorrelation."""

import numpy as np

from xsurrogate._kernels.arrays import Array
from xsurrogate._kernels.field import Field
from xsurrogate._kernels.pairs import Pairs, pairs_of
from xsurrogate._kernels.random import Stream
from xsurrogate._kernels.ranking import average_ranks
from xsurrogate._stats.cautions import if_skewed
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

    def caution(self, pair: Pair, settings: Settings) -> str | None:
        return if_skewed(*pair.complete, settings.statistic, self.name)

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


class Cerioli(_Analytic):
    """A chi-square test deflated in the manner of Cerioli (1997, Biometrics 53: 619)."""

    name = "cerioli"
    statistics = ("chi2",)

    def caution(self, pair: Pair, settings: Settings) -> str | None:
        if all(field.is_binary for field in pair.complete):
            return None
        return (
            "cerioli is liberal for maps with rare classes, as most land cover has, so its "
            "p-values are likely too small. Use method='dtcwt_synth'."
        )

    def correct(
        self, value: float, x: Field, y: Field, pairs: Pairs, bounds: Array, settings: Settings
    ) -> tuple[float, float]:
        n, freedom, products = len(x.data), 1, []
        for field in (x, y):
            sizes = np.bincount(field.data.astype(int))
            if len(sizes) > max(n / 2, 2):
                raise UntestableError(
                    f"cerioli tests maps of classes, but one has {len(sizes):,} values in {n:,} "
                    "cells. For quantities use dutilleul.",
                    Status.TOO_FEW_CELLS,
                )
            freedom *= len(sizes) - 1
            total = np.zeros(len(bounds))
            for number, share in enumerate(sizes / n):
                counts, sums = pairs.class_sums(bounds, ((field.data == number) - share)[None])
                total += sums[0] / share
            products.append(total)
        inflation = 1 + 2 / (n * freedom) * np.sum(
            products[0] * products[1] / np.maximum(counts, 1)
        )
        self.require(inflation > 0)
        return chi_square_pvalue(value / inflation, freedom, settings.alternative), n / inflation
