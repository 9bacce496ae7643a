"""Seeds, and random numbers for a batch of them.

Every surrogate is a pure function of one 64-bit seed, and a seed depends only on the
user's seed, the map, the window and the surrogate's number. That is what makes results
independent of chunks, batches and workers. Starting a NumPy generator per seed would
cost more than the fastest surrogates do, so seeds feed SplitMix64 (Steele, Lea and
Flood 2014), whose i-th output can be computed directly.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np

from xsurrogate._kernels.arrays import Array
from xsurrogate._kernels.jit import kernel

Seed: TypeAlias = (
    int
    | Sequence[int]
    | np.integer
    | np.random.SeedSequence
    | np.random.BitGenerator
    | np.random.Generator
    | None
)

_QUANTILE_BITS = 12


def resolve_seed(rng: Seed) -> int:
    """Return a whole number that, passed as ``rng``, repeats this call (SPEC 7)."""
    try:
        generator = np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"rng must be a non-negative whole number, a NumPy Generator or None, not {rng!r}."
        ) from error
    # An unused default_rng(5) must give what 5 gives.
    origin = getattr(generator.bit_generator.seed_seq, "entropy", None)
    unused = isinstance(origin, Integral) and (
        np.random.PCG64(int(origin)).state == generator.bit_generator.state
    )
    drawn = int.from_bytes(generator.bytes(16), "little")
    return int(origin) if unused and origin is not None else drawn


@dataclass(frozen=True)
class Stream:
    """The seeds of one map's surrogates, by the map's place in its stack and its window."""

    seed: int
    layer: int = 0
    window: int = 0

    def seeds(self, start: int, stop: int) -> Array:
        """Return the seeds of surrogates `start` up to `stop`."""
        sequence = np.random.SeedSequence(self.seed, spawn_key=(self.layer, self.window))
        return _words(sequence.generate_state(1, np.uint64), start, stop)[0]


def branch(seeds: Array, index: int) -> Array:
    """Return an independent seed for each seed, for a second use within one surrogate."""
    return _words(~seeds, index, index + 1).ravel()


def uniform(seeds: Array, size: int) -> Array:
    """Return (seeds, size) numbers, uniform on [0, 1)."""
    return (_words(seeds, 0, size) >> np.uint64(11)) * 2.0**-53


def random_bytes(seeds: Array, size: int) -> Array:
    """Return (seeds, size) random bytes."""
    words = _words(seeds, 0, -(-size // 8)).astype("<u8", copy=False)
    return words.view(np.uint8)[:, :size]


def signs(seeds: Array, size: int) -> Array:
    """Return (seeds, size) values of ±1; a set bit of `random_bytes` is −1."""
    bits = np.unpackbits(random_bytes(seeds, -(-size // 8)), axis=1, count=size, bitorder="little")
    return 1 - 2 * bits.view(np.int8)


def white_noise(seeds: Array, out: Array) -> None:
    """Fill (rows, columns, seeds) with normal noise, drawn from 4,096 quantiles."""
    _fill_from_table(seeds, _normal_quantiles(), out)


@cache
def _normal_quantiles() -> Array:
    from statistics import NormalDist

    count = 2**_QUANTILE_BITS
    return np.array([NormalDist().inv_cdf((i + 0.5) / count) for i in range(count)], np.float32)


@kernel
def word(seed: Any, index: int) -> Any:
    """Return output number `index` of the generator that starts at `seed`."""
    z = seed + np.uint64(index + 1) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@kernel
def below(seed: Any, index: int, bound: int) -> int:
    """Return output number `index` as a whole number from 0 to ``bound - 1``."""
    return int((word(seed, index) >> np.uint64(11)) * 2.0**-53 * bound)


@kernel
def _words(seeds: Array, start: int, stop: int) -> Array:
    words = np.empty((len(seeds), stop - start), np.uint64)
    for draw in range(len(seeds)):
        for index in range(start, stop):
            words[draw, index - start] = word(seeds[draw], index)
    return words


@kernel
def _fill_from_table(seeds: Array, table: Array, out: Array) -> None:
    rows, columns, _ = out.shape
    per_word = 64 // _QUANTILE_BITS
    for row in range(rows):
        for first in range(0, columns, per_word):
            for draw in range(len(seeds)):
                bits = word(seeds[draw], row * columns + first)
                for column in range(first, min(first + per_word, columns)):
                    out[row, column, draw] = table[bits & np.uint64(len(table) - 1)]
                    bits >>= np.uint64(_QUANTILE_BITS)


@kernel
def permutations(seeds: Array, size: int) -> Array:
    """Return (seeds, size) orderings of 0 to ``size - 1``, by Fisher and Yates's shuffle."""
    orders = np.zeros((len(seeds), size), np.intp)
    for draw in range(len(seeds)):
        for i in range(size):
            j = below(seeds[draw], i, i + 1)
            orders[draw, i] = orders[draw, j]
            orders[draw, j] = i
    return orders
