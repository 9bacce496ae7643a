"""The seed of every surrogate.

Every surrogate is a pure function of one 64-bit seed, and a seed depends only on the
user's seed, the map, the window and the surrogate's number. That is what makes results
independent of chunks, batches and workers. Starting a NumPy generator per seed would
cost more than the fastest surrogates do, so seeds feed SplitMix64 (Steele, Lea and
Flood 2014), whose i-th output can be computed directly.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.jit import in_place, inner

Seed: TypeAlias = (
    int
    | Sequence[int]
    | np.integer
    | np.random.SeedSequence
    | np.random.BitGenerator
    | np.random.Generator
    | None
)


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
        return words(sequence.generate_state(1, np.uint64), start, stop)[0]


def seeds_of_windows(seed: int, layers: Array, windows: Array, n: int) -> Array:
    """Return the first `n` seeds of many streams, as (stream, n).

    A `SeedSequence` for each would cost as much as its test. The window is the last word that
    one mixes in, so this repeats that step, and the hashing of the output, for all at once.
    """
    distinct, which = np.unique(layers, return_inverse=True)
    pools = np.array([np.random.SeedSequence(seed, spawn_key=(int(i),)).pool for i in distinct])
    earlier_steps = 4 * (max(-(-seed.bit_length() // 32), 4) + 1)

    def hashed(values: Array, start: int, factor: int, step: int) -> Array:
        before, after = (np.uint32(start * factor**i % 2**32) for i in (step, step + 1))
        values = (values ^ before) * after
        return values ^ values >> 16

    state = np.empty((len(windows), 2), "<u4")
    for i in range(2):
        last = hashed(windows.astype(np.uint32), 0x43B0D7E5, 0x931E8875, earlier_steps + i)
        mixed = np.uint32(0xCA01F9DD) * pools[which, i] - np.uint32(0x4973F715) * last
        state[:, i] = hashed(mixed ^ mixed >> 16, 0x8B51F9DD, 0x58F38DED, i)
    return words(state.view("<u8").ravel(), 0, n)


def branch(seeds: Array, index: int) -> Array:
    """Return an independent seed for each seed, for a second use within one surrogate."""
    return words(~seeds, index, index + 1).ravel()


@inner
def word(seed: Any, index: int) -> Any:
    """Return output number `index` of the generator that starts at `seed`."""
    z = seed + np.uint64(index + 1) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


def words(seeds: Array, start: int, stop: int) -> Array:
    """Return outputs `start` up to `stop` of each seed's generator."""
    outputs = np.empty((len(seeds), stop - start), np.uint64)
    _fill_words(seeds, start, stop, outputs)
    return outputs


@in_place
def _fill_words(seeds: Array, start: int, stop: int, outputs: Array) -> None:
    for draw in range(len(seeds)):
        for index in range(start, stop):
            outputs[draw, index - start] = word(seeds[draw], index)
