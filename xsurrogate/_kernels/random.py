"""Random numbers for a batch of seeds."""

from functools import cache
from typing import Any

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.jit import in_place, inner
from xsurrogate._core.seeds import word, words

QUANTILE_BITS = 12


def uniform(seeds: Array, size: int) -> Array:
    """Return (seeds, size) numbers, uniform on [0, 1)."""
    return (words(seeds, 0, size) >> np.uint64(11)) * 2.0**-53


def random_bytes(seeds: Array, size: int) -> Array:
    """Return (seeds, size) random bytes."""
    drawn = words(seeds, 0, -(-size // 8)).astype("<u8", copy=False)
    return drawn.view(np.uint8)[:, :size]


def signs(seeds: Array, size: int) -> Array:
    """Return (seeds, size) values of ±1; a set bit of `random_bytes` is −1."""
    bits = np.unpackbits(random_bytes(seeds, -(-size // 8)), axis=1, count=size, bitorder="little")
    return 1 - 2 * bits.view(np.int8)


def white_noise(seeds: Array, out: Array) -> None:
    """Fill (rows, columns, seeds) with normal noise, drawn from 4,096 quantiles."""
    _fill_from_table(seeds, normal_quantiles(), out)


@cache
def normal_quantiles() -> Array:
    """Return evenly spaced quantiles of the normal distribution, as float32."""
    from statistics import NormalDist

    count = 2**QUANTILE_BITS
    return np.array([NormalDist().inv_cdf((i + 0.5) / count) for i in range(count)], np.float32)


@inner
def below(seed: Any, index: int, bound: int) -> int:
    """Return output number `index` as a whole number from 0 to ``bound - 1``."""
    return int((word(seed, index) >> np.uint64(11)) * 2.0**-53 * bound)


@in_place
def _fill_from_table(seeds: Array, table: Array, out: Array) -> None:
    rows, columns, _ = out.shape
    per_word = 64 // QUANTILE_BITS
    for row in range(rows):
        for first in range(0, columns, per_word):
            for draw in range(len(seeds)):
                bits = word(seeds[draw], row * columns + first)
                for column in range(first, min(first + per_word, columns)):
                    out[row, column, draw] = table[bits & np.uint64(len(table) - 1)]
                    bits >>= np.uint64(QUANTILE_BITS)


def permutations(seeds: Array, size: int) -> Array:
    """Return (seeds, size) orderings of 0 to ``size - 1``, by Fisher and Yates's shuffle."""
    orders = np.zeros((len(seeds), size), np.intp)
    _shuffle(seeds, orders)
    return orders


@in_place
def _shuffle(seeds: Array, orders: Array) -> None:
    for draw in range(len(seeds)):
        for i in range(orders.shape[1]):
            j = below(seeds[draw], i, i + 1)
            orders[draw, i] = orders[draw, j]
            orders[draw, j] = i
