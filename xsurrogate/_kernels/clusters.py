"""Joining the marked cells of many maps into clusters, a strip of rows at a time."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from xsurrogate._core.arrays import Array
from xsurrogate._core.jit import inner, kernel


@kernel
def join_clusters(marks: Array, parent: Array, mass: Array, largest: Array, width: int) -> None:
    """Label 8-connected exceedances of one map and sign by union-find; track the largest mass.

    `marks` holds a row, column, map and sign each, in scan order. Those of row −1 come from the
    strip before, already joined. Each mark ends with its cluster's first as `parent`, and that
    one has the cluster's `mass`.
    """
    latest = np.full((2, width + 2, len(largest)), -1, np.int32)
    current, row_start, above_start = -3, 0, 0
    for mark in range(len(marks)):
        row, column, which = marks[mark, 0], marks[mark, 1] + 1, np.uintp(marks[mark, 2])
        if row != current:
            current, row_start, above_start = row, mark, row_start if row == current + 1 else mark
        latest[row & 1, column, which] = mark
        above = latest[(row - 1) & 1]
        beside = latest[row & 1, column - 1, which]
        touching = above[column - 1, which], above[column, which], above[column + 1, which], beside
        # Anything before the start of its row was left there by an earlier row.
        if row < 0 or (max(touching[:3]) < above_start) & (beside < row_start):
            continue
        for i, other in enumerate(touching):
            if other >= (above_start if i < 3 else row_start) and marks[other, 3] == marks[mark, 3]:
                one, two = _root(parent, mark), _root(parent, np.intp(other))
                if one != two:
                    parent[max(one, two)] = min(one, two)
                    mass[min(one, two)] = mass[one] + mass[two]
    # A parent comes before its children, so it has found its root already.
    for mark in range(len(marks)):
        first = parent[mark] = parent[np.uintp(parent[mark])]
        which = np.uintp(marks[mark, 2])
        largest[which] = max(largest[which], mass[np.uintp(first)])


@kernel
def append_marks(
    edge: Array, edge_mass: Array, pixels: Array, draws: Array, masses: Array, width: int
) -> tuple[Array, Array]:
    """Return the marks of `join_clusters` and their masses: the last row's, and then a strip's."""
    marks, mass = (
        np.empty((len(edge) + len(pixels), 4), np.int32),
        np.empty(len(edge) + len(pixels)),
    )
    for i in range(len(edge)):
        mass[i] = edge_mass[i]
        for part in range(4):
            marks[i, part] = edge[i, part]
    for i in range(len(pixels)):
        row, column = divmod(np.uint32(pixels[i]), np.uint32(width))
        mark = np.uintp(len(edge) + i)
        marks[mark, 0], marks[mark, 1], marks[mark, 2] = row, column, draws[i]
        marks[mark, 3], mass[mark] = masses[i] > 0, abs(masses[i])
    return marks, mass


@inner
def _root(parent: Array, mark: Any) -> int:
    while parent[mark] != mark:
        parent[mark] = parent[parent[mark]]
        mark = parent[mark]
    return mark


@kernel
def past_thresholds(scores: Array, thresholds: Array, side: int) -> tuple[Array, tuple[Array, ...]]:
    """Find the (row, 1 + draw) scores that pass their row's threshold, as ratios to it.

    Return those of the first column, or 0; and the row, draw and ratio of each of the others.
    `side` is 1 or −1 for scores of that sign only, and 0 for both.
    """
    observed = np.zeros(len(scores), np.float32)
    words = np.empty((len(scores), -(-scores.shape[1] // 64)), np.uint64)
    count, padded = 0, np.zeros(64 * words.shape[1], scores.dtype)
    for row in range(len(scores)):
        count += _mark(scores[row], thresholds[row], side, padded, words[row])
        if words[row, 0] & np.uint64(1):
            observed[row], count = scores[row, 0] / thresholds[row], count - 1
            words[row, 0] ^= np.uint64(1)
    rows, columns = np.empty(count, np.int32), np.empty(count, np.int32)
    ratios, count = np.empty(count, np.float32), 0
    for row in range(len(scores)):
        for word in range(words.shape[1]):
            bits = words[row, word]
            while bits:
                column = 64 * word + int(_trailing_zeros(bits))  # type: ignore[call-arg]
                rows[count], columns[count] = row, column - 1
                ratios[count] = scores[row, column] / thresholds[row]
                count, bits = count + 1, bits & (bits - np.uint64(1))
    return observed, (rows, columns, ratios)


@inner
def _mark(scores: Array, threshold: float, side: int, padded: Array, words: Array) -> int:
    """Set a bit for each score that passes. Few do, so they are then found without a search."""
    count = 0
    for i in range(len(scores)):
        padded[i] = abs(scores[i]) if side == 0 else scores[i] if side > 0 else -scores[i]
        count += padded[i] > threshold
    for word in range(len(words)):
        bits, part = np.uint64(0), padded[64 * word :]
        for i in range(64):
            bits |= np.uint64(part[i] > threshold) << np.uint64(i)
        words[word] = bits
    return count


@intrinsic
def _trailing_zeros(_: Any, bits: Any) -> Any:
    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(0))

    return bits(bits), build
