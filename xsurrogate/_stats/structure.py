"""The curves by which a surrogate is set against its map: variogram, spectrum and values."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.field import Field
from xsurrogate._kernels.fill import fill_harmonically

PROBABILITIES = np.arange(101) / 100
#: So many bins span the map's values, and half as many more lie on either side.
_BINS = 32
_BANDS_AN_OCTAVE = 2


@dataclass(frozen=True, eq=False)
class Structure:
    """Measures a raster and its surrogates alike."""

    field: Field

    @cached_property
    def lags(self) -> Array:
        """1, 2, 4 … cells, up to a third of the shorter side."""
        return 2 ** np.arange(max(min(self.field.values.shape) // 3, 1).bit_length())

    @cached_property
    def edges(self) -> Array:
        """The edges of the histogram's bins. The outermost bins take all that lies beyond."""
        low, high = self._ordered[[0, -1]]
        return low + (high - low) * np.arange(-_BINS // 2, 3 * _BINS // 2 + 1) / _BINS

    @cached_property
    def wavelengths(self) -> Array:
        """The middle of each band of the spectrum, in cells."""
        return 2 ** (np.flatnonzero(np.bincount(self._bands)) / _BANDS_AN_OCTAVE)

    @cached_property
    def _ordered(self) -> Array:
        return np.sort(self.field.data)

    @cached_property
    def _bands(self) -> Array:
        """The band of each cosine but the constant one."""
        down, across = (np.arange(side) / (2 * side) for side in self.field.values.shape)
        # The few cosines that are longer than the map share a band.
        frequencies = (
            np.hypot(down[:, None], across).ravel()[1:].clip(1 / max(len(down), len(across)))
        )
        return np.round(-_BANDS_AN_OCTAVE * np.log2(frequencies)).astype(np.uint8)

    def of(self, values: Array) -> dict[str, Array]:
        """Return the curves of one map, and how far its values stray from the original's."""
        ordered, own = np.sort(values[~np.isnan(values)]), self._ordered
        if not len(ordered):
            raise ValueError(
                "A surrogate has no values. draw(seeds) may give NaN only in the gaps."
            )
        inside = ordered.searchsorted(own[-1], "right") - ordered.searchsorted(own[0])
        return {
            "variogram": self._variogram(values),
            "spectrum": self._spectrum(values),
            "quantiles": np.quantile(ordered, PROBABILITIES),
            "histogram": self._histogram(ordered),
            "distribution_error": _distance(ordered, own),
            "outside_range": 1 - inside / len(ordered),
        }

    def _variogram(self, values: Array) -> Array:
        """Return half the mean squared difference of the valid pairs along rows and columns."""
        sums, counts = np.zeros((2, len(self.lags)))
        for i, lag in enumerate(self.lags):
            for image in (values, values.T):
                squares = np.square(image[lag:] - image[:-lag])
                is_pair = ~np.isnan(squares)
                sums[i] += squares.sum(where=is_pair)
                counts[i] += is_pair.sum()
        return sums / np.where(counts, 2 * counts, np.nan)

    def _spectrum(self, values: Array) -> Array:
        """Return the mean power in each band. Cosines and a smooth filling add no false edges."""
        from scipy.fft import dctn

        mean, std = self.field.moments
        power = np.square(dctn(fill_harmonically((values - mean) / std), norm="ortho")).ravel()[1:]
        counts = np.bincount(self._bands)
        return std**2 * np.bincount(self._bands, power)[counts > 0] / counts[counts > 0]

    def _histogram(self, ordered: Array) -> Array:
        below = ordered.searchsorted(self.edges[1:-1])
        # The map's greatest value belongs inside its range.
        below[3 * _BINS // 2 - 1] = ordered.searchsorted(self._ordered[-1], "right")
        return np.diff(below, prepend=0, append=len(ordered)) / len(ordered)


def _distance(first: Array, second: Array) -> Array:
    """Return the Kolmogorov–Smirnov distance between two sorted samples."""
    gaps = (
        first.searchsorted(at, "right") / len(first)
        - second.searchsorted(at, "right") / len(second)
        for at in (first, second)
    )
    return np.max([np.abs(gap).max() for gap in gaps])


def log_ratios(drawn: Array, own: Array) -> Array:
    """Return the logs of some variograms over the map's, at the lags where it has one."""
    if not (own > 0).any():
        raise ValueError(
            "The map has no two different values in a row or column. Use a larger part."
        )
    with np.errstate(divide="ignore"):
        return np.log(drawn[:, own > 0] / own[own > 0])
