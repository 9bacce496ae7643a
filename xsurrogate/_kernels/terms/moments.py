"""The moments of maps in blocks: the sufficient statistics of the pyramid test.

A block's moments are the weighted sums of the products of 1, row, column and each variable,
as a symmetric matrix. Those of two blocks add up to those of their union.
"""

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.jit import in_place, inner, kernel

#: The rows of the moments that come before the variables: 1, row and column.
PLANE = 3
#: A residual sum of squares below this share of the total is rounding error.
ROUNDING = 1e-13
#: Positions are less exact than values: a line of cells must not pass for a plane.
_THIN = 1e-11


def valid_boxes(maps: Array) -> Array:
    """Return the (unit, axis, start and stop) of what is not NaN in (unit, rows, columns)."""
    boxes = np.zeros((len(maps), 2, 2), np.int64)
    _find_boxes(maps, np.zeros((len(maps), maps.shape[2]), bool), boxes)
    return boxes


@in_place
def _find_boxes(maps: Array, used_columns: Array, boxes: Array) -> None:
    units, rows, columns = maps.shape
    for unit in range(units):
        used = used_columns[unit]
        for row in range(rows):
            line, count = maps[unit, row], 0
            for column in range(columns):
                present = line[column] == line[column]
                used[column] |= present
                count += present
            if count:
                _widen(boxes[unit, 0], row)
        for column in range(columns):
            if used[column]:
                _widen(boxes[unit, 1], column)


@inner
def _widen(span: Array, place: int) -> None:
    if span[1] == 0:
        span[0] = place
    span[1] = place + 1


def gather(
    values: Array, weights: Array, row_edges: Array, column_edges: Array, numbers: Array
) -> tuple[Array, Array]:
    """Return the (unit, block, 3 + m, 3 + m) moments of a grid of blocks, and their origins.

    `values` are (m, unit, rows, columns), and the first is NaN at every gap. `weights` are (unit,
    rows, columns), or empty. `numbers` say which block each row and column of the grid is. Places
    are measured from the first edges, and values from a valid cell, which keeps the sums exact.
    """
    size, units, width = PLANE + len(values), values.shape[1], values.shape[3]
    moments, origins = np.empty((units, numbers.size, size, size)), np.zeros((units, size - 1))
    lines, weighted = np.empty((size, width)), np.empty(width)
    # Each column of a band is summed apart, which vectorises however narrow the blocks are.
    sums = np.empty((size * (size + 1) // 2, width))
    _gather(
        values, weights, row_edges, column_edges, numbers, lines, weighted, sums, moments, origins
    )
    return moments, origins


@in_place
def _gather(
    values: Array,
    weights: Array,
    row_edges: Array,
    column_edges: Array,
    numbers: Array,
    lines: Array,
    weighted: Array,
    sums: Array,
    moments: Array,
    origins: Array,
) -> None:
    for unit in range(len(moments)):
        origins[unit, 0], origins[unit, 1] = row_edges[unit, 0], column_edges[unit, 0]
        _first_values(values, unit, origins[unit])
        for band in range(len(numbers)):
            sums.fill(0)
            for row in range(
                max(row_edges[unit, band], 0), min(row_edges[unit, band + 1], values.shape[2])
            ):
                _measure(values, unit, row, origins[unit], lines)
                _add_products(lines, weights, unit, row, weighted, sums)
            _sum_runs(sums, column_edges[unit], numbers[band], moments[unit])


@inner
def _first_values(values: Array, unit: int, origin: Array) -> None:
    for row in range(values.shape[2]):
        for column in range(values.shape[3]):
            if not np.isnan(values[0, unit, row, column]):
                for variable in range(len(values)):
                    origin[2 + variable] = values[variable, unit, row, column]
                return


@inner
def _measure(values: Array, unit: int, row: int, origin: Array, lines: Array) -> None:
    first, down, left = values[0, unit, row], row + 0.5 - origin[0], origin[1] - 0.5
    for column in range(len(first)):
        present = 1.0 if first[column] == first[column] else 0.0
        lines[0, column] = present
        lines[1, column] = present * down
        lines[2, column] = present * (column - left)
    for variable in range(len(values)):
        source, line, zero = (
            values[variable, unit, row],
            lines[PLANE + variable],
            origin[2 + variable],
        )
        for column in range(len(first)):
            line[column] = source[column] - zero if first[column] == first[column] else 0.0


@inner
def _add_products(
    lines: Array, weights: Array, unit: int, row: int, weighted: Array, sums: Array
) -> None:
    product = 0
    for i in range(len(lines)):
        line = lines[i]
        if len(weights):
            weight = weights[unit, row]
            for column in range(len(line)):
                weighted[column] = line[column] * weight[column] if lines[0, column] else 0.0
            line = weighted
        for j in range(i + 1):
            other, total = lines[j], sums[product]
            for column in range(len(line)):
                total[column] += line[column] * other[column]
            product += 1


@inner
def _sum_runs(sums: Array, edges: Array, numbers: Array, moments: Array) -> None:
    size = np.uintp(moments.shape[1])
    for run in range(len(numbers)):
        start, stop = np.uintp(max(edges[run], 0)), np.uintp(min(edges[run + 1], sums.shape[1]))
        block, product = moments[numbers[run]], np.uintp(0)
        for i in range(size):
            for j in range(i + np.uintp(1)):
                total = 0.0
                for column in range(start, stop):
                    total += sums[product, column]
                block[i, j] = block[j, i] = total
                product += np.uintp(1)


@inner
def fit_planes(moments: Array, factor: Array) -> None:
    """Fill `factor` with the first three rows of the Cholesky factor of a block's moments.

    Its first three columns turn a plane into orthonormal coordinates on the block's cells. The
    others are the coordinates of each variable's own plane. Cells on a line leave a row at 0.
    """
    for i in range(PLANE):
        for j in range(len(moments)):
            residual = moments[i, j] if j >= i else 0.0
            for k in range(i if j >= i else 0):
                residual -= factor[k, i] * factor[k, j]
            factor[i, j] = residual
        scale = 1 / np.sqrt(factor[i, i]) if factor[i, i] > _THIN * moments[i, i] else 0.0
        for j in range(len(moments)):
            factor[i, j] *= scale


@inner
def beyond_planes(moments: Array, factor: Array, products: Array) -> None:
    """Fill (m, m) with the sums of products of the variables' residuals from a block's planes."""
    for i in range(len(products)):
        for j in range(len(products)):
            residual = moments[PLANE + i, PLANE + j]
            for k in range(PLANE):
                residual -= factor[k, PLANE + i] * factor[k, PLANE + j]
            products[i, j] = residual
    for i in range(len(products)):
        if products[i, i] <= ROUNDING * moments[PLANE + i, PLANE + i]:
            for j in range(len(products)):
                products[i, j] = products[j, i] = 0.0


@kernel
def residual_products(moments: Array) -> Array:
    """Return `beyond_planes` of each of (blocks, 3 + m, 3 + m) moments."""
    size = moments.shape[1]
    products, factor = np.empty((len(moments), size - PLANE, size - PLANE)), np.empty((PLANE, size))
    for block in range(len(moments)):
        fit_planes(moments[block], factor)
        beyond_planes(moments[block], factor, products[block])
    return products
