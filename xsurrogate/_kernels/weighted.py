"""Pearson's r with a weight for each cell."""

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.jit import kernel


@kernel
def weighted_pearson(xs: Array, ys: Array, weights: Array) -> Array:
    """Return r of the complete cells of each pair of rows, NaN if either is constant on them.

    Either (k, cells) batch may have one row.
    """
    result = np.empty(max(len(xs), len(ys)))
    for draw in range(len(result)):
        x, y = xs[min(draw, len(xs) - 1)], ys[min(draw, len(ys) - 1)]
        # Measuring from one of the values makes the mean of a constant map exact.
        count, total, x_origin, y_origin, x_sum, y_sum = 0, 0.0, 0.0, 0.0, 0.0, 0.0
        for i in range(len(weights)):
            if not np.isnan(x[i] + y[i]):
                if not count:
                    x_origin, y_origin = x[i], y[i]
                count += 1
                total += weights[i]
                x_sum += weights[i] * (x[i] - x_origin)
                y_sum += weights[i] * (y[i] - y_origin)
        result[draw] = np.nan
        if count < 3:
            continue
        x_mean, y_mean, xx, xy, yy = (
            x_origin + x_sum / total,
            y_origin + y_sum / total,
            0.0,
            0.0,
            0.0,
        )
        for i in range(len(weights)):
            if not np.isnan(x[i] + y[i]):
                xx += weights[i] * (x[i] - x_mean) ** 2
                xy += weights[i] * (x[i] - x_mean) * (y[i] - y_mean)
                yy += weights[i] * (y[i] - y_mean) ** 2
        if xx > 0 and yy > 0:
            result[draw] = min(max(xy / np.sqrt(xx) / np.sqrt(yy), -1.0), 1.0)
    return result
