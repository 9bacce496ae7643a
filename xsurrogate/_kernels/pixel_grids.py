"""Prediction errors that repeat a grid, as those of compressed or interpolated products do.

Errors are then large at the grid's lines, and correlated along them. Autocorrelation over the whole
map misses that, so where two maps share a grid it is measured at each place within the grid's cell.
"""

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.jit import inner, kernel

#: Grids of 6, 10 and 16 cells show at these periods too.
_PERIODS = (2, 3, 4, 5, 8)
_LONGEST = max(_PERIODS)
#: The standard errors by which a period must be significant. On elevation, about 1% of windows are.
_LEAST_CONTRAST = 7.0
#: Further inflation for the unmeasured lags, per unit of measured excess. It was chosen on
#: simulated block compression.
_UNMEASURED = 0.2


@kernel
def grid_inflation(u: Array, v: Array) -> float:
    """Return by how much a shared grid inflates the variance of Σuv, or 1 if there is none.

    The errors are (rows, columns), and 0 where a cell has none.
    """
    steps = np.empty((2, max(u.shape)))
    _roughness_steps(u, v, steps, np.empty((3, u.shape[1]), np.float32))
    period = _period(steps, np.empty((2, _LONGEST)))
    if not period:
        return 1.0
    places, shared = np.empty((period, period, 4)), 0.0
    for down in range(_LONGEST):
        for across in range(1 - _LONGEST if down else 1, _LONGEST):
            # Each lag adds noise, so the far ones count only along the grid's own lines.
            if max(down, abs(across)) <= (4 if period < 4 else 2) or not (down and across):
                shared += _covariance(u, v, down, across, places)
    alone = _covariance(u, v, 0, 0, places)
    excess = max(2 * shared / alone, 0.0) if alone > 0 else 0.0
    return (1 + excess) * (1 + excess * _UNMEASURED)


@inner
def _roughness_steps(u: Array, v: Array, steps: Array, columns: Array) -> None:
    """Find how the logarithm of both maps' roughness changes from row to row, and by column."""
    steps.fill(np.nan)
    columns.fill(0)
    for row in range(len(u)):
        first = second = count = np.float32(0)
        for column in range(np.uintp(u.shape[1])):
            a, b = abs(u[row, column]), abs(v[row, column])
            used = np.float32(a > 0)
            first, second, count = first + a, second + b, count + used
            columns[0, column] += a
            columns[1, column] += b
            columns[2, column] += used
        steps[0, row] = np.log(float(first) * second / (count * count))
    for column in range(u.shape[1]):
        steps[1, column] = np.log(
            float(columns[0, column]) * columns[1, column] / columns[2, column] ** 2
        )
    for axis in range(2):
        for i in range(steps.shape[1] - 1, -1, -1):
            steps[axis, i] = steps[axis, i] - steps[axis, i - 1] if i else np.nan


@inner
def _period(steps: Array, sums: Array) -> int:
    """Return the most significant period, or 0 if none is significant."""
    found, best = 0, _LEAST_CONTRAST
    for period in _PERIODS:
        contrast = _contrast(steps, period, sums)
        if contrast > best:
            found, best = period, contrast
    return found


@inner
def _contrast(steps: Array, period: int, sums: Array) -> float:
    """Return by how many standard errors the steps differ between the places of a period."""
    between = squares = count = 0.0
    for axis in range(2):
        sums.fill(0)
        place = 0
        for step in steps[axis]:
            if abs(step) < np.inf:
                sums[0, place] += step
                sums[1, place] += 1
                squares, count = squares + step * step, count + 1
            place = place + 1 if place + 1 < period else 0
        for place in range(period):
            between += sums[0, place] ** 2 / max(sums[1, place], 1)
    if count < 4 * period:
        return 0.0
    ratio = between / (2 * period - 2) / ((squares - between) / (count - 2 * period))
    return float((ratio - 1) * np.sqrt(period - 1))


@inner
def _covariance(u: Array, v: Array, down: int, across: int, places: Array) -> float:
    """Return the covariance of the products at a lag, summed over the cells.

    One map's lagged products are paired only with the other's at *other* cells of the same phase in
    the grid, so a real association does not contribute.
    """
    places.fill(0)
    for row in range(len(u) - down):
        line, place = places[row % len(places)], 0
        for column in range(max(-across, 0), u.shape[1] - max(across, 0)):
            a = float(u[row, column]) * u[row + down, column + across]
            b = float(v[row, column]) * v[row + down, column + across]
            line[place, 0] += a
            line[place, 1] += b
            line[place, 2] += a * b
            line[place, 3] += a != 0
            place = place + 1 if place + 1 < len(line) else 0
    total = 0.0
    for line in places:
        for sums in line:
            total += (sums[0] * sums[1] - sums[2]) / max(sums[3] - 1, 1)
    return total
