"""Moran's I by class of distance, its form for classes, and their slopes (Hardy 2009)."""

from dataclasses import replace

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.field import Field
from xsurrogate._kernels import lags

#: The regressions on distance and on its logarithm: their bins, and their two weights.
_REGRESSIONS = (
    ([lags.COINCIDENT, lags.FITTED], lags.LINEAR, lags.LINEAR_SQUARED),
    ([lags.FITTED], lags.LOG, lags.LOG_SQUARED),
)
#: Smaller values are rounding. A class that holds every pair has I = 0 in every draw, and
#: its noise must not be ranked.
_NEGLIGIBLE = 1e-12
#: Distances count as constant if their variance is below this share of their mean square.
_LEAST_SPREAD = 1e-11


class Autocorrelation:
    """Measures a map and its surrogates. The classes of a nominal map are 0, 1, …."""

    def __init__(self, field: Field, bins: lags.Bins, selection: lags.PairSelection | None) -> None:
        self.nominal, self.unit = field.nominal, bins.unit
        if selection is not None:
            labels = selection.labels.reshape(field.full_shape)[field.box]
            selection = replace(selection, labels=labels.ravel())
        self.lags = lags.lags_of(field.geometry, bins, selection)
        self.valid = field.valid.reshape(1, -1)
        self.pairs = _by_zone(self.lags.counts(self.valid))

    @property
    def n_pairs(self) -> Array:
        """The number of the map's own pairs in each class."""
        return _by_class(self.pairs, lags.ONE)[0].astype(np.int64)

    @property
    def mean_distance(self) -> Array:
        """The mean distance of those pairs."""
        return self.unit * _ratio(_by_class(self.pairs, lags.LINEAR)[0], self.n_pairs)

    def measure(self, maps: Array) -> Array:
        """Return a row for each map: I in each class, then the linear and the log slope."""
        maps = maps.reshape(len(maps), -1)
        valid = np.isfinite(maps)
        pairs = self.pairs if (valid == self.valid).all() else _by_zone(self.lags.counts(valid))
        terms, expected, scale = (self._matches if self.nominal else self._products)(maps, valid)
        means = _ratio(_by_class(terms, lags.ONE), _by_class(pairs, lags.ONE))
        slopes = [_slope(terms, pairs, *regression) for regression in _REGRESSIONS]
        scores = _ratio(np.column_stack([means - expected[:, None], *slopes]), scale[:, None])
        scores[np.abs(scores) < _NEGLIGIBLE] = 0
        scores[:, -2] /= self.unit
        return scores

    def _products(self, maps: Array, valid: Array) -> tuple[Array, Array, Array]:
        """Return the sums of the pairs' terms, their mean over all pairs, and their scale."""
        count = valid.sum(axis=1)
        # Measured from one of its own values, a constant map is exactly 0.
        origin = maps[np.arange(len(maps)), valid.argmax(axis=1)]
        centred = np.where(valid, maps - origin[:, None], 0)
        centred -= _ratio(centred.sum(axis=1), count)[:, None]
        centred[~valid] = 0
        variance = _ratio(np.einsum("ij,ij->i", centred, centred), count)
        terms = _by_zone(self.lags.products(centred, lags.FIRST_POWERS))
        return terms, -_ratio(variance, count - 1), variance

    def _matches(self, maps: Array, valid: Array) -> tuple[Array, Array, Array]:
        codes = np.where(valid, maps, -1).astype(int)
        count, states = valid.sum(axis=1), codes.max() + 2
        keys = codes + 1 + states * np.arange(len(maps))[:, None]
        sizes = np.bincount(keys.ravel(), minlength=states * len(maps)).reshape(-1, states)[:, 1:]
        chance = _ratio((sizes * (sizes - 1)).sum(axis=1), count * (count - 1))
        return _by_zone(self.lags.matches(codes, lags.FIRST_POWERS)), chance, 1 - chance


def _by_zone(sums: Array) -> Array:
    return sums.reshape(len(sums), -1, lags.ZONES, sums.shape[-1])


def _by_class(sums: Array, weight: int) -> Array:
    """Total one weight by class, leaving out the pairs past the last bound."""
    return sums[:, :-1, :, weight].sum(axis=2)


def _slope(terms: Array, pairs: Array, zones: list[int], x: int, x_squared: int) -> Array:
    """Return the least-squares slope of the pairs' terms on the weight `x`."""
    terms, pairs = (sums[:, :, zones].sum(axis=(1, 2)).T for sums in (terms, pairs))
    mean = _ratio(pairs[x], pairs[lags.ONE])
    spread = pairs[x_squared] - mean * pairs[x]
    spread = np.where(spread > _LEAST_SPREAD * pairs[x_squared], spread, 0)
    return _ratio(terms[x] - mean * terms[lags.ONE], spread)


def _ratio(top: Array, bottom: Array) -> Array:
    return top / np.where(bottom > 0, bottom, np.nan)
