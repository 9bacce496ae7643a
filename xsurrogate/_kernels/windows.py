"""Cutting many windows out of two rasters at once."""

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.jit import in_place, inner


def cut_windows(x: Array, y: Array, corners: Array, xs: Array, ys: Array) -> Array:
    """Fill `xs` and `ys` with the windows of two (layer, rows, columns) arrays.

    A cell is NaN in both where either is not finite, or past the edge. Each window's corner is
    a (layer, row, column). Return, as (6, window), the number of complete cells, Pearson's r,
    the two standard deviations and the two means.
    """
    found = np.empty((6, len(corners)))
    # Flattening a strided array would make a copy, which would be filled in vain.
    assert all(out.flags.c_contiguous for out in (xs, ys))
    _cut(
        x.reshape(-1),
        y.reshape(-1),
        x.shape,
        corners,
        xs.reshape(-1),
        ys.reshape(-1),
        xs.shape,
        found,
    )
    return found


@in_place
def _cut(
    from_x: Array,
    from_y: Array,
    whole: tuple[int, ...],
    corners: Array,
    to_x: Array,
    to_y: Array,
    cut: tuple[int, ...],
    found: Array,
) -> None:
    """Take the arrays flat, with the shapes of the `whole` rasters and of what is `cut`."""
    size = cut[1] * cut[2]
    for i in range(len(corners)):
        layer, top, left = corners[i, 0], corners[i, 1], corners[i, 2]
        rows, columns = min(cut[1], whole[1] - top), min(cut[2], whole[2] - left)
        x, y = to_x[i * size : (i + 1) * size], to_y[i * size : (i + 1) * size]
        if rows < cut[1] or columns < cut[2]:
            for cell in range(size):
                x[cell] = y[cell] = np.nan
        for row in range(rows):
            # Unsigned indices cannot count from the end, which lets the loop be vectorised.
            source = np.uintp((layer * whole[1] + top + row) * whole[2] + left)
            target = np.uintp((i * cut[1] + row) * cut[2])
            for column in range(np.uintp(columns)):
                a, b = from_x[source + column], from_y[source + column]
                present = (abs(a) < np.inf) & (abs(b) < np.inf)
                to_x[target + column] = a if present else np.nan
                to_y[target + column] = b if present else np.nan
        _describe(x, y, found[:, i])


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


@in_place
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
