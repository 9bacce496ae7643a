"""Randomising a map's coefficients on an orthonormal basis (Wagner and Dray 2015)."""

from collections.abc import Callable
from functools import cache

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.jit import kernel
from xsurrogate._core.seeds import branch, word
from xsurrogate._kernels.random import below, permutations, signs

#: Angles come from a table. Its rotations form a group, so the test stays exact.
_ANGLE_BITS = 12
#: Eigenvalues below this share of the largest count as zero.
_ZERO = 1e-10
_STEERING_ROUNDS = 12
_LARGEST_GAIN = 2


def turn_pairs(coefficients: Array, seeds: Array) -> Array:
    """Turn each pair of consecutive coefficients by a random angle."""
    return _turn_pairs(coefficients, seeds, _unit_circle())


@cache
def _unit_circle() -> Array:
    angles = 2 * np.pi * np.arange(2**_ANGLE_BITS) / 2**_ANGLE_BITS
    return np.column_stack([np.cos(angles), np.sin(angles)])


@kernel
def _turn_pairs(coefficients: Array, seeds: Array, circle: Array) -> Array:
    size = len(coefficients)
    turned = np.empty((len(seeds), size))
    for draw in range(len(seeds)):
        # With an odd number, one chosen at random is left over and gets a random sign.
        single = 2 * below(seeds[draw], 0, (size + 1) // 2) if size % 2 else size
        if size % 2:
            turned[draw, single] = coefficients[single] * (1 - 2 * below(seeds[draw], 1, 2))
        bits = np.uint64(0)
        for pair in range(size // 2):
            bits = bits >> np.uint64(_ANGLE_BITS) if pair % 4 else word(seeds[draw], 2 + pair)
            angle, i = bits & np.uint64(len(circle) - 1), 2 * pair + (2 * pair >= single)
            cos, sin = circle[angle, 0], circle[angle, 1]
            turned[draw, i] = cos * coefficients[i] - sin * coefficients[i + 1]
            turned[draw, i + 1] = sin * coefficients[i] + cos * coefficients[i + 1]
    return turned


def turn_pairs_to(coefficients: Array, seeds: Array, correlation: float, adjust: bool) -> Array:
    """Turn each pair one way or the other by the angle that gives this correlation.

    With an odd number the last is left over. `adjust` makes up for it in the angle.
    """
    paired, side = len(coefficients) // 2 * 2, 1 if correlation >= 0 else -1
    unpaired = coefficients[paired:]
    share = unpaired @ unpaired / (coefficients @ coefficients) if adjust and unpaired.any() else 0
    cos = np.clip((correlation - side * share) / max(1 - share, _ZERO), -1, 1)
    turns = cos + 1j * np.sqrt(1 - cos**2) * signs(seeds, paired // 2)
    turned = (turns * coefficients[:paired].view(complex)).view(float)
    return np.hstack([turned, np.tile(side * unpaired, (len(seeds), 1))])


def mix_triplets(coefficients: Array, eigenvalues: Array, seeds: Array) -> Array:
    """Share out the variance within random triplets of one sign, keeping Moran's I."""
    scaled = eigenvalues / (np.abs(eigenvalues).max() or 1)
    kinds = np.sign(scaled * (np.abs(scaled) > _ZERO))
    squares = np.tile(coefficients**2, (len(seeds), 1))
    for kind in (-1, 0, 1):
        members, own = np.flatnonzero(kinds == kind), branch(seeds, kind + 1)
        _mix_triplets(squares, scaled, members[permutations(own, len(members))], branch(own, 0))
    return np.sqrt(squares) * signs(seeds, len(coefficients))


@kernel
def _mix_triplets(squares: Array, m: Array, orders: Array, seeds: Array) -> None:
    # The paper redraws its first angle until the second exists. Drawing it from the
    # interval where that holds has the same distribution, and never gives up.
    for draw in range(len(seeds)):
        a = squares[draw]
        for start in range(0, orders.shape[1] - 2, 3):
            i, j, k = orders[draw, start], orders[draw, start + 1], orders[draw, start + 2]
            total = a[i] + a[j] + a[k]
            if total == 0:
                continue
            excess = (a[i] * (m[i] - m[k]) + a[j] * (m[j] - m[k])) / total
            side = 1.0 if excess >= 0 else -1.0
            excess, first, second = side * excess, side * (m[i] - m[k]), side * (m[j] - m[k])
            least = min(excess / max(first, second), 1.0) if excess > 0 else 0.0
            one_sided = min(first, second) > 0 or max(first, second) < 0
            most = min(abs(excess / min(first, second)), 1.0) if one_sided else 1.0
            low, high = np.arcsin(np.sqrt(least)), np.arcsin(np.sqrt(most))
            in_pair = np.sin(low + (high - low) * _uniform(seeds[draw], start)) ** 2
            if abs(second - first) > _ZERO**1.2 and in_pair > 0:
                in_second = min(max((excess / in_pair - first) / (second - first), 0.0), 1.0)
            else:
                in_second = np.sin(np.pi * _uniform(seeds[draw], start + 1)) ** 2
            a[j] = total * in_pair * in_second
            a[i], a[k] = total * in_pair - a[j], total * (1 - in_pair)


@kernel
def _uniform(seed: np.uint64, index: int) -> float:
    return below(seed, index, 2**52) * 2.0**-52


def rank_bands(count: int) -> Array:
    """Return a band for each of `count` coefficients, coarsest first: 2, 2, 4, 8, … a band."""
    return np.log2(np.maximum(np.arange(count), 1)).astype(int)


def steer_to_values(
    coefficients: Array,
    original: Array,
    bands: Array,
    realise: Callable[[Array], Array],
    transform: Callable[[Array], Array],
) -> Array:
    """Return maps with the original's values, and close to its variance in every band.

    `realise` makes rank-matched maps of coefficients, and `transform` takes maps back to
    coefficients. Each round scales the bands by how far the rank-matched maps fall short.
    Iterating on those maps themselves would stick in local minima.
    """

    def energies(batch: Array) -> Array:
        return np.array([np.bincount(bands, row**2) for row in batch]) + _ZERO**2

    target = energies(original[None])
    for _ in range(_STEERING_ROUNDS):
        gains = np.sqrt(target / energies(transform(realise(coefficients))))
        coefficients = coefficients * gains.clip(1 / _LARGEST_GAIN, _LARGEST_GAIN)[:, bands]
    return realise(coefficients)
