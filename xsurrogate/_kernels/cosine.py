"""Random signs on the cosine transform of a map."""

from functools import lru_cache

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.jit import kernel
from xsurrogate._core.seeds import word
from xsurrogate._kernels.random import signs


def to_cosines(maps: Array) -> Array:
    """Return the flat, orthonormal DCT-II coefficients of a batch of maps, constant zeroed."""
    from scipy.fft import dctn

    coefficients = dctn(maps, norm="ortho", axes=range(1, maps.ndim)).reshape(len(maps), -1)
    coefficients[:, 0] = 0
    return coefficients


def small_to_cosines(maps: Array) -> Array:
    """Do `to_cosines` for many small rasters, where two matrix products beat the FFT."""
    down, across = map(_cosine_matrix, maps.shape[1:])
    rows = (maps - maps[:, :1, :1]).reshape(-1, len(across)) @ across.T
    coefficients = (down @ rows.reshape(maps.shape)).reshape(len(maps), -1)
    coefficients[:, 0] = 0
    return coefficients


@lru_cache(maxsize=8)
def _cosine_matrix(side: int) -> Array:
    from scipy.fft import dct

    return dct(np.eye(side), norm="ortho", axis=0)


def from_cosines(coefficients: Array, shape: tuple[int, ...]) -> Array:
    """Invert `to_cosines`."""
    from scipy.fft import idctn

    return idctn(coefficients.reshape(-1, *shape), norm="ortho", axes=range(1, len(shape) + 1))


def octave_bands(shape: tuple[int, ...]) -> Array:
    """Return the octave of each coefficient's frequency, the lowest first."""
    frequencies = np.ix_(*(np.arange(side) * max(shape) / side for side in shape))
    radius = np.sqrt(sum(frequency**2 for frequency in frequencies))
    return np.log2(np.maximum(radius, 1)).astype(int).ravel()


def flipped(coefficients: Array, seeds: Array) -> Array:
    """Return one copy a seed of a map's coefficients, with random signs."""
    return coefficients * signs(seeds, len(coefficients))


@kernel
def flipped_sums(terms: Array, seeds: Array) -> Array:
    """Return the sum of each row of `flipped`, without making the rows.

    The 256 signed sums of eight terms are tabulated, so a random byte does eight at once.
    """
    sums, table = np.zeros(len(seeds)), np.empty((8, 256))
    for start in range(0, len(terms), 64):
        for byte in range(8):
            eight = terms[start + 8 * byte : start + 8 * byte + 8]
            table[byte, 0] = eight.sum()
            for bit in range(8):
                change = 2 * eight[bit] if bit < len(eight) else 0.0
                for lower in range(1 << bit):
                    table[byte, (1 << bit) + lower] = table[byte, lower] - change
        for draw in range(len(seeds)):
            bits, total = word(seeds[draw], start // 64), 0.0
            for byte in range(8):
                total += table[byte, (bits >> np.uint64(8 * byte)) & np.uint64(255)]
            sums[draw] += total
    return sums


@kernel
def flipped_correlations(drawn: Array, fixed: Array, seeds: Array) -> Array:
    """Return Pearson's r as (pair, seed), from the coefficients of pairs of maps."""
    r, terms = np.empty(seeds.shape), np.empty(drawn.shape[1])
    for pair in range(len(seeds)):
        xx = yy = 0.0
        for i in range(len(terms)):
            terms[i] = drawn[pair, i] * fixed[pair, i]
            xx += drawn[pair, i] ** 2
            yy += fixed[pair, i] ** 2
        sums = flipped_sums(terms, seeds[pair])
        for draw in range(len(sums)):
            r[pair, draw] = sums[draw] / (np.sqrt(xx) * np.sqrt(yy))
    return r
