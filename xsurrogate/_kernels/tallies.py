"""Sums of products' errors, and the places of cells in a confusion matrix."""

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.jit import kernel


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
def confusion_cells(values: Array, weights: Array, codes: Array) -> Array:
    """Return (product, cell) flat indices into a (product, mapped, true) array of sorted codes."""
    count = len(codes)
    places = np.zeros(values.shape, np.int64)
    for row in range(len(values)):
        place = 0
        for i in range(len(weights)):
            if weights[i] > 0:
                # Neighbours are mostly of one class.
                if values[row, i] != codes[place]:
                    place = min(np.searchsorted(codes, values[row, i]), count - 1)
                places[row, i] = (
                    ((row - 1) * count + place) * count + places[0, i] if row else place
                )
    return places[1:]


@kernel
def shared_weights(layers: Array, weighted: bool) -> Array:
    """Return 0 where any row is NaN, and elsewhere the last row if `weighted`, or else 1."""
    weights = layers[-1].copy() if weighted else np.ones(layers.shape[1])
    for row in range(len(layers)):
        values = layers[row]
        for i in range(len(weights)):
            weights[i] = 0.0 if np.isnan(values[i]) else weights[i]
    return weights
