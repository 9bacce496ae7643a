"""Joining the marked cells of many maps into clusters, a strip of rows at a time."""

from typing import Any

import numpy as np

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
        row, column, which = marks[mark, 0], marks[mark, 1] + 1, marks[mark, 2]
        if row != current:
            current, row_start, above_start = row, mark, row_start if row == current + 1 else mark
        latest[row & 1, column, which] = mark
        for beside in range(4 if row >= 0 else 0):
            up, across = (1, beside - 1) if beside < 3 else (0, -1)
            other = latest[(row - up) & 1, column + across, which]
            # Anything before the start of its row was left there by an earlier row.
            if other >= (above_start if up else row_start) and marks[other, 3] == marks[mark, 3]:
                one, two = _root(parent, mark), _root(parent, np.intp(other))
                if one != two:
                    parent[max(one, two)] = min(one, two)
                    mass[min(one, two)] = mass[one] + mass[two]
    for mark in range(len(marks)):
        parent[mark] = _root(parent, mark)
        largest[marks[mark, 2]] = max(largest[marks[mark, 2]], mass[parent[mark]])


@inner
def _root(parent: Array, mark: Any) -> int:
    while parent[mark] != mark:
        parent[mark] = parent[parent[mark]]
        mark = parent[mark]
    return mark


@kernel
def past_thresholds(scores: Array, thresholds: Array, side: int) -> tuple[Array, Array, Array]:
    """Return the row, column and ratio of each score that passes its row's threshold.

    `side` is 1 or −1 for scores of that sign only, and 0 for both.
    """
    rows, columns = np.empty(scores.size + 1, np.int32), np.empty(scores.size + 1, np.int32)
    ratios, count = np.empty(scores.size + 1, np.float32), 0
    for row in range(len(scores)):
        first, threshold, values = count, thresholds[row], scores[row]
        for column in range(len(values)):
            # Every column is written and few are kept, which spares a branch.
            columns[count] = column
            count += (side * values[column] if side else abs(values[column])) > threshold
        for i in range(first, count):
            rows[i], ratios[i] = row, values[columns[i]] / threshold
    return rows[:count].copy(), columns[:count].copy(), ratios[:count].copy()
