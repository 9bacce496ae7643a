"""Ranks along the last axis of a batch, and giving a batch the values of a map."""

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.jit import in_place, inner, kernel
from xsurrogate._core.seeds import branch
from xsurrogate._kernels.random import permutations

_TIE_BRANCH = 7


def average_ranks(batch: Array) -> Array:
    """Return ranks from 1, shared equally within ties; NaN stays NaN."""
    # NumPy's vectorised sort falls back to a slow one when it meets NaN.
    order = np.argsort(np.where(np.isnan(batch), np.inf, batch), axis=1)
    return _share_ties(np.ascontiguousarray(batch), order)


class RankMatcher:
    """Gives each draw the values of a map, in the draw's own rank order.

    Ties in a draw are broken by a random order of its own, so that no part of the map
    is favoured.
    """

    def __init__(self, data: Array, seeds: Array) -> None:
        self._sorted = np.sort(data)
        self._tie_order = permutations(branch(seeds, _TIE_BRANCH), len(data))

    def __call__(self, batch: Array, draws: Array | slice = slice(None)) -> Array:
        """Return the rank-matched (k, cells) batch; `draws` says which seeds it holds."""
        tie_order, batch = self._tie_order[draws], np.ascontiguousarray(batch)
        if batch.dtype == np.float32:
            # Sorting integer keys that embed their index is twice as fast as argsort.
            order = _keys(batch.view(np.int32), tie_order)
            order.sort()
        else:
            order = np.argsort(_shuffled(batch, tie_order), axis=1)
        return _assign(self._sorted, tie_order, order)


def take_values(batch: Array, values: Array, valid: Array) -> Array:
    """Give the valid cells the sorted `values` by rank, and gaps those of the next in rank."""
    return _walk_ranks(np.argsort(batch, axis=1), values, valid)


@kernel
def _walk_ranks(order: Array, values: Array, valid: Array) -> Array:
    maps = np.empty(order.shape, values.dtype)
    for draw in range(len(order)):
        rank = 0
        for cell in order[draw]:
            maps[draw, cell] = values[min(rank, len(values) - 1)]
            rank += valid[cell]
    return maps


@kernel
def _shuffled(batch: Array, orders: Array) -> Array:
    shuffled = np.empty_like(batch)
    for draw in range(len(batch)):
        for i in range(batch.shape[1]):
            shuffled[draw, i] = batch[draw, orders[draw, i]]
    return shuffled


@kernel
def _keys(bits: Array, orders: Array) -> Array:
    """Return int64 keys that sort as the float32 values do, with the index in the low bits."""
    keys = np.empty(bits.shape, np.int64)
    for draw in range(len(bits)):
        for i in range(bits.shape[1]):
            value = np.int64(bits[draw, np.uintp(orders[draw, i])])
            keys[draw, i] = (value ^ ((value >> 31) & 0x7FFFFFFF)) << 32 | i
    return keys


@kernel
def _assign(values: Array, tie_order: Array, order: Array) -> Array:
    matched = np.empty(order.shape, values.dtype)
    for draw in range(len(order)):
        for rank in range(len(values)):
            place = np.uint32(order[draw, rank])
            matched[draw, np.uintp(tie_order[draw, place])] = values[rank]
    return matched


@kernel
def _share_ties(batch: Array, order: Array) -> Array:
    ranks = np.empty(batch.shape)
    size = batch.shape[1]
    for draw in range(len(batch)):
        start = 0
        while start < size:
            value, stop = batch[draw, order[draw, start]], start + 1
            while stop < size and batch[draw, order[draw, stop]] == value:
                stop += 1
            for i in range(start, stop):
                ranks[draw, order[draw, i]] = np.nan if np.isnan(value) else (start + stop + 1) / 2
            start = stop
    return ranks


def merge_ranks(scores: Array, orders: Array, signed: bool, tolerance: float) -> Array:
    """Return `pvalues.best_ranks` of (2, test, draw) scores, given the orders that sort them."""
    merged = np.empty(scores.shape[1:])
    _merge_ranks(scores, orders, signed, tolerance, np.empty((2, 2, scores.shape[2])), merged)
    return merged


@in_place
def _merge_ranks(
    scores: Array, orders: Array, signed: bool, tolerance: float, beaten: Array, merged: Array
) -> None:
    draws = scores.shape[2]
    for test in range(len(merged)):
        for row in range(2):
            _count_beaten(scores[row, test], orders[row, test], tolerance, beaten[row])
        for draw in range(draws):
            first = scores[0, test, draw]
            side = 0 if first > 0 or not signed else 1
            one, other = beaten[0, side, draw], beaten[1, side, draw]
            height = 1 + max(one, other) + min(one, other) / (draws + 1)
            merged[test, draw] = height * np.sign(first) if signed or np.isnan(first) else height


@inner
def _count_beaten(values: Array, order: Array, tolerance: float, beaten: Array) -> None:
    """Count the values that lie clearly below each, and in a second row those clearly above."""
    usable = len(values)
    while usable and np.isnan(values[order[usable - 1]]):
        usable -= 1
    beaten.fill(usable)
    below = not_above = 0
    for draw in order[:usable]:
        value = values[draw]
        slack = tolerance * abs(value) if abs(value) < np.inf else 0.0
        while values[order[below]] < value - slack:
            below += 1
        while not_above < usable and values[order[not_above]] <= value + slack:
            not_above += 1
        beaten[0, draw] = len(values) if value == np.inf else below
        beaten[1, draw] = len(values) if value == -np.inf else usable - not_above
