"""The mean series of many pixels whose gaps differ.

A plain mean jumps whenever a cloud hides the greener part of a zone, and a mean of anomalies loses
part of any change if pixels come and go. So each value is fitted as its pixel's climatology plus
its step's effect, both at once. Pixels matter to that fit only by their gaps and by some sums.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._kernels.series import summed_fits
from xsurrogate._stats.series import SharedTerms

#: A climatology runs on through a pixel's gaps only by terms that grow at most tenfold there.
_WELL_SEEN = 1e-2
_TOLERANCE, _ROUNDING = 1e-10, 1e-14
#: A least or greatest value is a bound if all pixels are at it in this share of the steps.
_OFTEN = 0.05
_VALUES_AT_ONCE = 2**20


class GapPatterns(NamedTuple):
    """The different sets of steps at which pixels are seen, as bits, with their total weights."""

    bits: Array
    weights: Array

    @classmethod
    def of(cls, bits: Array, weights: Array) -> "GapPatterns":
        """Merge any rows that are the same."""
        rows = np.ascontiguousarray(bits).view(f"V{bits.shape[1]}").ravel()
        _, firsts, which = np.unique(rows, return_index=True, return_inverse=True)
        return cls(bits[firsts], np.bincount(which, weights, len(firsts)))

    @classmethod
    def joined(cls, parts: Sequence["GapPatterns"]) -> "GapPatterns":
        return cls.of(*map(np.concatenate, zip(*parts, strict=True)))


def zone_sums(batch: Array, weights: Array, shared: SharedTerms) -> Array:
    """Return the (2, step) sums of some pixels' anomalies and climatologies."""
    return _sums(np.nan_to_num(batch), ~np.isnan(batch), weights, shared)


def step_ranges(batch: Array) -> Array:
    """Return the (2, step) greatest values of some pixels' negatives, and of the pixels."""
    return np.array([np.fmax.reduce(sign * batch, initial=-np.inf) for sign in (-1, 1)])


def with_ties(series: Array, ranges: Array) -> Array:
    """Give a fitted series back the ties that all its pixels have, on which ranks depend.

    Levels do not add at a bound: where every pixel in sight is dry, the zone is dry.
    """
    low, high, seen = -ranges[0], ranges[1], ~np.isnan(series)
    for bound, clip in ((low[seen].min(), np.maximum), (high[seen].max(), np.minimum)):
        at_bound = (low == bound) & (high == bound)
        if at_bound.sum() >= max(_OFTEN * seen.sum(), 3):
            series = np.where(at_bound, bound, clip(series, bound))
    is_shared = (low == high) & (np.abs(series - low) <= 1e-7 * np.ptp(series[seen]))
    return np.where(is_shared, low, series)


def _sums(values: Array, seen: Array, weights: Array, shared: SharedTerms) -> Array:
    sums = summed_fits(values, seen, weights, shared.seasons, shared.columns, 0.0)
    if shared.columns.size:
        sums[1] = summed_fits(values, seen, weights, shared.seasons, shared.columns, _WELL_SEEN)[1]
    return sums


@dataclass(frozen=True, eq=False)
class ZonePanel:
    """The pixels of one zone."""

    patterns: GapPatterns
    shared: SharedTerms
    #: The (term, step) changes that are looked for, such as time itself.
    signals: Array

    def mean_series(self, sums: Array) -> Array:
        """Return the steps' effects plus the mean climatology. Without gaps, that is the mean."""
        from scipy.sparse.linalg import cg, gmres

        anomalies, climatology = sums / self.patterns.weights.sum()
        seen, floor = self._coverage > 0, _ROUNDING * np.linalg.norm(climatology)
        if len(self.patterns.weights) == 1:
            return np.where(seen, anomalies + climatology, np.nan)
        # Groups of pixels that share no step are joined along the signals, and stay so.
        slopes = np.linalg.lstsq(self._information, self._signals @ anomalies, _TOLERANCE)[0]
        scales = 1 / np.where(seen, self._coverage, 1)
        effects, _ = cg(
            self._operator(lambda series: self._fit(series, 0)),
            anomalies,
            slopes @ self._signals * seen,
            M=self._operator(lambda series: scales * series),
            rtol=_TOLERANCE,
            atol=floor,
        )
        # The effects are known but for a level and a cycle. Give them those of the mean pixel.
        level = climatology[seen].mean()
        lacking = (climatology - level - self._fit(effects, 1)) * seen
        usual = self._operator(lambda series: self._fit(series, 1) * seen)
        cycle, _ = gmres(usual, lacking, rtol=_TOLERANCE, atol=floor, restart=50, maxiter=2)
        return np.where(seen, level + effects + cycle, np.nan)

    @cached_property
    def linkage(self) -> float:
        """The least share of a signal that pixels see for themselves, and not by their turnover."""
        if len(self.patterns.weights) == 1 or not len(self._signals):
            return 1.0
        seen = self._coverage > 0
        # The same fit, with all pixels as one.
        pooled = (
            zone_sums(np.where(seen, s, np.nan)[None], np.ones(1), self.shared)[0]
            for s in self._signals
        )
        centred = np.array([*pooled])
        centred -= (centred @ self._coverage / self._coverage.sum())[:, None]
        whole = centred**2 @ self._coverage
        shares = np.diag(self._information)[whole > _TOLERANCE] / whole[whole > _TOLERANCE]
        return float(shares.min(initial=1))

    @cached_property
    def _signals(self) -> Array:
        centred = np.nan_to_num(self.signals - np.nanmean(self.signals, axis=1, keepdims=True))
        return centred / np.linalg.norm(centred, axis=1, keepdims=True).clip(1e-300)

    @cached_property
    def _information(self) -> Array:
        fits = np.array([self._fit(signal, 0) for signal in self._signals])
        return self._signals @ fits.reshape(self._signals.shape).T

    @cached_property
    def _coverage(self) -> Array:
        return self._averaged(lambda seen, weights: weights @ seen)

    def _fit(self, series: Array, part: int) -> Array:
        """Return the mean anomalies (0) or climatology (1) of pixels that all hold one series."""
        rest = self.shared.seasons, self.shared.columns, part * _WELL_SEEN
        values = np.array(series, float).reshape(1, -1)
        return self._averaged(lambda seen, weights: summed_fits(values, seen, weights, *rest)[part])

    def _averaged(self, summed: Callable[[Array, Array], Array]) -> Array:
        (bits, weights), steps = self.patterns, self.shared.steps
        size, total = max(_VALUES_AT_ONCE // steps, 1), np.zeros(steps)
        for start in range(0, len(bits), size):
            seen = np.unpackbits(bits[start : start + size], axis=1, count=steps).view(bool)
            total += summed(seen, weights[start : start + size])
        return total / weights.sum()

    def _operator(self, apply: Callable[[Array], Array]) -> object:
        from scipy.sparse.linalg import LinearOperator

        return LinearOperator((self.shared.steps,) * 2, apply, dtype=float)
