"""Association between rows of two batches, over the cells where both have a value.

Either batch may have a single row, which then pairs with every row of the other. A pair
with too few cells, or a constant side, gives NaN.
"""

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.jit import kernel

_FEWEST_PAIRS = 3
#: A sum of squares this small beside its own terms is rounding, not variation.
_ROUNDING = 1e-13


@kernel
def pearson(xs: Array, ys: Array) -> Array:
    """Return Pearson's r."""
    result = np.full(max(len(xs), len(ys)), np.nan)
    for draw in range(len(result)):
        x, y = xs[draw % len(xs)], ys[draw % len(ys)]
        first = 0
        while first < len(x) - 1 and np.isnan(x[first] + y[first]):
            first += 1
        # Measuring from one of the values keeps a large mean from swamping the variance.
        x0, y0 = np.float64(x[first]), np.float64(y[first])
        count = sum_x = sum_y = xx = yy = xy = 0.0
        for i in range(len(x)):
            dx, dy = x[i] - x0, y[i] - y0
            present = dx == dx and dy == dy
            dx, dy = dx if present else 0.0, dy if present else 0.0
            count += 1.0 if present else 0.0
            sum_x += dx
            sum_y += dy
            xx += dx * dx
            yy += dy * dy
            xy += dx * dy
        spread_x, spread_y = xx - sum_x**2 / count, yy - sum_y**2 / count
        if count >= _FEWEST_PAIRS and spread_x > _ROUNDING * xx and spread_y > _ROUNDING * yy:
            r = (xy - sum_x * sum_y / count) / (np.sqrt(spread_x) * np.sqrt(spread_y))
            result[draw] = min(max(r, -1.0), 1.0)
    return result


@kernel
def kendall(x_ranks: Array, y_ranks: Array) -> Array:
    """Return Kendall's τ-b from average ranks that are NaN in the same cells."""
    result = np.full(max(len(x_ranks), len(y_ranks)), np.nan)
    for draw in range(len(result)):
        x, y = x_ranks[draw % len(x_ranks)], y_ranks[draw % len(y_ranks)]
        # Ranks of different values differ by at least one, so their floors are labels.
        size = len(x) + 1
        head, following = np.full(size, -1), np.full(size, -1)
        x_count, y_count = np.zeros(size), np.zeros(size)
        for i in range(len(x)):
            if not np.isnan(x[i]):
                following[i], head[int(x[i])] = head[int(x[i])], i
                x_count[int(x[i])] += 1
                y_count[int(y[i])] += 1
        count = x_count.sum()
        untied = (count**2 - (x_count**2).sum()) * (count**2 - (y_count**2).sum()) / 4
        if count >= _FEWEST_PAIRS and untied > 0:
            result[draw] = _net_concordant(head, following, y) / np.sqrt(untied)
    return result


@kernel
def _net_concordant(head: Array, following: Array, y: Array) -> float:
    """Visit cells by rising x, counting earlier cells below and above in a Fenwick tree."""
    tree, level = np.zeros(len(head), np.intp), np.zeros(len(head), np.intp)
    net = seen = 0
    for first in head:
        cell = first
        while cell >= 0:
            lower, node = 0, int(y[cell]) - 1
            while node > 0:
                lower += tree[node]
                node &= node - 1
            net += 2 * lower + level[int(y[cell])] - seen
            cell = following[cell]
        cell = first
        while cell >= 0:
            node = int(y[cell])
            level[node] += 1
            seen += 1
            while node < len(tree):
                tree[node] += 1
                node += node & -node
            cell = following[cell]
    return net


@kernel
def chi_square(xs: Array, ys: Array, x_classes: int, y_classes: int) -> Array:
    """Return Pearson's X² of class numbers, without continuity correction."""
    result = np.full(max(len(xs), len(ys)), np.nan)
    for draw in range(len(result)):
        x, y = xs[draw % len(xs)], ys[draw % len(ys)]
        table = np.zeros((x_classes, y_classes))
        rows, columns = np.zeros(x_classes), np.zeros(y_classes)
        for i in range(len(x)):
            if not np.isnan(x[i] + y[i]):
                table[int(x[i]), int(y[i])] += 1
        for i in range(x_classes):
            for j in range(y_classes):
                rows[i] += table[i, j]
                columns[j] += table[i, j]
        count, total = rows.sum(), 0.0
        if count < _FEWEST_PAIRS or max(rows.max(), columns.max()) == count:
            continue
        for i in range(x_classes):
            for j in range(y_classes):
                expected = rows[i] * columns[j] / count
                if expected > 0:
                    total += (table[i, j] - expected) ** 2 / expected
        result[draw] = total
    return result


@kernel
def intraclass(labels: Array, values: Array, classes: int) -> Array:
    """Return the one-way analysis-of-variance ICC of standardised values by class number."""
    result = np.full(max(len(labels), len(values)), np.nan)
    for draw in range(len(result)):
        label, value = labels[draw % len(labels)], values[draw % len(values)]
        sizes, sums, squares = np.zeros(classes), np.zeros(classes), 0.0
        for i in range(len(label)):
            if not np.isnan(label[i] + value[i]):
                sizes[int(label[i])] += 1
                sums[int(label[i])] += value[i]
                squares += value[i] ** 2
        count, present = sizes.sum(), (sizes > 0).sum()
        total = squares - sums.sum() ** 2 / count
        if present < 2 or count <= present or total <= _ROUNDING * squares:
            continue
        within = max(squares - (sums**2 / np.maximum(sizes, 1)).sum(), 0.0)
        mean_between, mean_within = (total - within) / (present - 1), within / (count - present)
        typical_size = (count - (sizes**2).sum() / count) / (present - 1)
        result[draw] = (mean_between - mean_within) / (
            mean_between + (typical_size - 1) * mean_within
        )
    return result


@kernel
def class_means(labels: Array, values: Array, classes: int) -> Array:
    """Return, at each cell, the mean of the values in that cell's class."""
    means = np.full((max(len(labels), len(values)), labels.shape[1]), np.nan)
    for draw in range(len(means)):
        label, value = labels[draw % len(labels)], values[draw % len(values)]
        sizes, sums = np.zeros(classes), np.zeros(classes)
        for i in range(len(label)):
            if not np.isnan(label[i] + value[i]):
                sizes[int(label[i])] += 1
                sums[int(label[i])] += value[i]
        for i in range(len(label)):
            if not np.isnan(label[i] + value[i]):
                means[draw, i] = sums[int(label[i])] / sizes[int(label[i])]
    return means
