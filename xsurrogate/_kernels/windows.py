"""Cutting many windows out of two rasters at once."""

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.jit import inner, kernel


@kernel
def cut_windows(x: Array, y: Array, corners: Array, xs: Array, ys: Array) -> Array:
    """Fill `xs` and `ys` with the windows of two (layer, rows, columns) arrays.

    A cell is NaN in both where either is not finite, or past the edge. Each window's corner is
    a (layer, row, column). Return, as (6, window), the number of complete cells, Pearson's r,
    the two standard deviations and the two means.
    """
    found = np.empty((6, len(corners)))
    from_x, from_y, to_x, to_y = x.reshape(-1), y.reshape(-1), xs.reshape(-1), ys.reshape(-1)
    for i in range(len(corners)):
        layer, top, left = corners[i, 0], corners[i, 1], corners[i, 2]
        rows, columns = min(xs.shape[1], x.shape[1] - top), min(xs.shape[2], x.shape[2] - left)
        if rows < xs.shape[1] or columns < xs.shape[2]:
            xs[i].fill(np.nan)
            ys[i].fill(np.nan)
        for row in range(rows):
            # Unsigned indices cannot count from the end, which lets the loop be vectorised.
            source = np.uintp((layer * x.shape[1] + top + row) * x.shape[2] + left)
            target = np.uintp((i * xs.shape[1] + row) * xs.shape[2])
            for column in range(np.uintp(columns)):
                a, b = from_x[source + column], from_y[source + column]
                present = (abs(a) < np.inf) & (abs(b) < np.inf)
                to_x[target + column] = a if present else np.nan
                to_y[target + column] = b if present else np.nan
        _describe(xs[i].reshape(-1), ys[i].reshape(-1), found[:, i])
    return found


@inner
def _describe(x: Array, y: Array, found: Array) -> None:
    first = 0
    while first < len(x) - 1 and np.isnan(x[first]):
        first += 1
    # Measuring from one of the values keeps a large mean from swamping the variance.
    x0, y0 = x[first], y[first]
    count = sum_x = sum_y = xx = yy = xy = 0.0
    for i in range(len(x)):
        present = x[i] == x[i]
        dx, dy = x[i] - x0 if present else 0.0, y[i] - y0 if present else 0.0
        count += 1.0 if present else 0.0
        sum_x += dx
        sum_y += dy
        xx += dx * dx
        yy += dy * dy
        xy += dx * dy
    x_std, y_std = (
        np.sqrt((xx - sum_x**2 / count) / count),
        np.sqrt((yy - sum_y**2 / count) / count),
    )
    found[0], found[2], found[3] = count, x_std, y_std
    found[1] = min(max((xy - sum_x * sum_y / count) / count / x_std / y_std, -1.0), 1.0)
    found[4], found[5] = x0 + sum_x / count, y0 + sum_y / count


@kernel
def decode_into(values: Array, nodata: Array, least: float, greatest: float) -> None:
    """Put NaN for each of flat values that is infinite, out of bounds or nodata."""
    for i in range(len(values)):
        value = values[i]
        values[i] = (
            value if (abs(value) < np.inf) & (value >= least) & (value <= greatest) else np.nan
        )
    for code in nodata:
        for i in range(len(values)):
            values[i] = np.nan if values[i] == code else values[i]
