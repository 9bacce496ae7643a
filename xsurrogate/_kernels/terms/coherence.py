"""The correlation between the fine terms of two maps, under the null hypothesis.

Streaks, crop rows and blurs carry a pattern on from one leaf to the next. Where both maps do so at
the same lag, their terms are correlated. This is estimated from placebo terms, which pair each leaf
of one map with every *other* leaf of the second, so that a real association does not contribute.
"""

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.jit import in_place, inner
from xsurrogate._kernels.lanes import LANES, lane_sum, load, splat
from xsurrogate._kernels.terms.tree import FAMILY, Tree

#: A lag counts if its correlation exceeds this many standard errors: for neighbours, and further
#: off.
_NEAR, _FAR = 2, 3
#: Above this mean correlation a pattern repeats across the map, and every lag counts.
_PERIODIC = 0.1


def coherence(tree: Tree, first: int, second: int, grid: Array) -> Array:
    """Return the mean correlation between two terms of a level, and a term's variance, by unit.

    That variance is for patterns of length 1. `grid` holds the number of the block in each row and
    column, and is no taller than wide.
    """
    leaves, found = grid.size, np.zeros((2, len(tree.contents)))
    patterns, used = np.empty((2, FAMILY, leaves), np.float32), np.empty((2, leaves), np.float32)
    # Each row of placebos is followed by as many zeros, so that no lag wraps into the next.
    placebos = np.zeros((leaves + 1, 2 * leaves), np.float32)
    _find_coherence(
        tree.contents, first, second, grid, patterns, used, placebos, placebos.reshape(-1), found
    )
    return found


@in_place
def _find_coherence(
    contents: Array,
    first: int,
    second: int,
    grid: Array,
    patterns: Array,
    used: Array,
    placebos: Array,
    flat_placebos: Array,
    found: Array,
) -> None:
    rows, columns = grid.shape
    for unit in range(len(contents)):
        _patterns(contents[unit], first, grid, patterns[0], used[0])
        _patterns(contents[unit], second, grid, patterns[1], used[1])
        typical = _pair_leaves(patterns, columns, placebos) / _pairs(used, rows, columns, 0, 0)[0]
        total = every = 0.0
        for down in range(rows):
            for across in range(1 - columns if down else 1, columns):
                count, shared = _pairs(used, rows, columns, down, across)
                if count:
                    lagged = _lagged_sum(flat_placebos, rows, columns, down, across)
                    correlation = lagged / count / typical
                    every += 2 * shared * correlation
                    near = down <= 1 and abs(across) <= 1
                    if abs(correlation) * np.sqrt(count) > (_NEAR if near else _FAR):
                        total += 2 * shared * correlation
        shared = _pairs(used, rows, columns, 0, 0)[1]
        if total > _PERIODIC * shared * (shared - 1):
            total = max(total, every)
        if total > 0:
            found[0, unit], found[1, unit] = total / (shared * (shared - 1)), typical


@inner
def _patterns(contents: Array, variable: int, grid: Array, patterns: Array, used: Array) -> None:
    """Scale each leaf's detail to length 1, so that leaves of high variance do not dominate."""
    for leaf in range(grid.size):
        content, squares = (
            contents[grid[leaf // grid.shape[1], leaf % grid.shape[1]], variable],
            0.0,
        )
        for k in range(FAMILY):
            squares += float(content[k]) ** 2
        used[leaf], scale = squares > 0, 1 / np.sqrt(squares) if squares else 0.0
        for k in range(FAMILY):
            patterns[k, leaf] = content[k] * scale


@inner
def _pair_leaves(patterns: Array, columns: int, placebos: Array) -> float:
    """Fill in the product of each two different leaves, and return the sum of their squares."""
    leaves, squares = patterns.shape[2], 0.0
    for leaf in range(leaves):
        products = placebos[leaves, leaves:]
        products.fill(0)
        for k in range(FAMILY):
            own, others = patterns[0, k, leaf], patterns[1, k]
            for other in range(leaves):
                products[other] += own * others[other]
        products[leaf] = 0
        for start in range(0, leaves, columns):
            for column in range(columns):
                placebos[leaf, 2 * start + column] = products[start + column]
                squares += products[start + column] ** 2
    return squares


@inner
def _pairs(used: Array, rows: int, columns: int, down: int, across: int) -> tuple[float, float]:
    """Return how many placebos have a partner at a lag, and how many real terms do."""
    first = second = shared = 0.0
    for row in range(rows - down):
        for column in range(max(-across, 0), columns - max(across, 0)):
            here, there = row * columns + column, (row + down) * columns + column + across
            x, y = used[0, here] * used[0, there], used[1, here] * used[1, there]
            first, second, shared = first + x, second + y, shared + x * y
    return first * second - shared, shared


@inner
def _lagged_sum(placebos: Array, rows: int, columns: int, down: int, across: int) -> float:
    pitch, total = 2 * rows * columns, splat(0.0)
    lag = (down * columns + across) * pitch + down * 2 * columns + across
    for row in range(rows - down):
        for column in range(max(-across, 0), columns - max(across, 0)):
            start, part = (row * columns + column) * pitch, splat(0.0)
            for at in range(start, start + (rows - down) * 2 * columns, LANES):
                part = part + load(placebos, at) * load(placebos, at + lag)
            total = total + part
    return float(lane_sum(total))
