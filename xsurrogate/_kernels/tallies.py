"""Sums of products' errors, and confusion matrices."""

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.jit import kernel

_LONGEST_TABLE = 2**16


@kernel
def error_sums(values: Array, weights: Array, edges: Array) -> Array:
    """Return (run, product, 11) sums over the runs of cells between `edges`.

    The first row of `values` is the reference, and cells of no weight are passed over. The sums
    are those that `validation.quantities` names.
    """
    sums = np.zeros((len(edges) - 1, len(values) - 1, 11))
    for run in range(len(edges) - 1):
        start, stop = edges[run], edges[run + 1]
        while start < stop and weights[start] == 0:
            start += 1
        if start == stop:
            continue
        own, reference = weights[start:stop], values[0, start:stop]
        for row in range(1, len(values)):
            product = values[row, start:stop]
            y0, p0 = np.float64(reference[0]), np.float64(product[0])
            total = sy = sp = syy = spp = syp = se = sa = see = 0.0
            for i in range(len(own)):
                w = own[i]
                if w > 0:
                    error = np.float64(product[i]) - np.float64(reference[i])
                    y, p = reference[i] - y0, product[i] - p0
                    total += w
                    sy += w * y
                    sp += w * p
                    syy += w * y * y
                    spp += w * p * p
                    syp += w * y * p
                    se += w * error
                    sa += w * abs(error)
                    see += w * error * error
            for column, value in enumerate((y0, p0, total, sy, sp, syy, spp, syp, se, sa, see)):
                sums[run, row - 1, column] = value
    return sums


@kernel
def confusions(values: Array, weights: Array, edges: Array, codes: Array) -> Array:
    """Return the (run, product, mapped, true) weights of the runs of cells between `edges`.

    The first row of `values` is the reference. `codes` are all its whole numbers, in order.
    """
    sums = np.zeros((len(edges) - 1, len(values) - 1, len(codes), len(codes)))
    lowest, span = codes[0], codes[-1] - codes[0]
    is_short = span < min(len(weights), _LONGEST_TABLE)
    table = np.searchsorted(codes, lowest + np.arange(int(span) + 1 if is_short else 0))
    for run in range(len(edges) - 1):
        for row in range(1, len(values)):
            matrix, reference, product = sums[run, row - 1], values[0], values[row]
            for i in range(edges[run], edges[run + 1]):
                y, p = reference[i] - lowest, product[i] - lowest
                if weights[i] > 0 and 0 <= y <= span and 0 <= p <= span:
                    if is_short:
                        mapped, true = table[int(p)], table[int(y)]
                    else:
                        mapped = np.searchsorted(codes, product[i])
                        true = np.searchsorted(codes, reference[i])
                    matrix[mapped, true] += weights[i]
    return sums


@kernel
def small_counts(stored: Array) -> Array:
    """Count each value of an unsigned type of up to 16 bits, without the copy that NumPy makes."""
    counts = np.zeros(_LONGEST_TABLE, np.int64)
    for value in stored:
        counts[value] += 1
    return counts


@kernel
def shared_weights(layers: Array, weighted: bool) -> Array:
    """Return 0 where any row is NaN, and elsewhere the last row if `weighted`, or else 1."""
    weights = layers[-1].copy() if weighted else np.ones(layers.shape[1])
    for row in range(len(layers)):
        values = layers[row]
        for i in range(len(weights)):
            weights[i] = 0.0 if np.isnan(values[i]) else weights[i]
    return weights
