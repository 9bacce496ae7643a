"""Predicting each cell from a few others, under a power variogram with a linear drift."""

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.jit import inner, kernel

#: Lets points coincide, and lets the drift lapse across neighbours that lie on one line.
_NUGGET, _LOOSE_DRIFT = 1e-6, 1e-4


@kernel
def filters(position: Array, cells: Array, before: Array, exponent: float) -> Array:
    """Return, for each cell, its neighbours' weights and then the error's standard deviation."""
    count = before.shape[1]
    size = count + 3
    found, system = np.empty((len(cells), count + 1)), np.empty((size, size + 1))
    offsets, target = np.empty((count, 2)), np.empty(size)
    # A generalised covariance changes sign at an exponent of 2 (Matheron 1973).
    sign = -1.0 if exponent < 2 else 1.0
    for row in range(len(cells)):
        unit = 0.0
        for i in range(count):
            for axis in range(2):
                offsets[i, axis] = position[before[row, i], axis] - position[cells[row], axis]
            unit += np.hypot(offsets[i, 0], offsets[i, 1]) / count
        unit = unit if unit > 0 else 1.0
        system.fill(0)
        for i in range(count):
            down, across = offsets[i, 0] / unit, offsets[i, 1] / unit
            for j in range(i):
                squared = (down - offsets[j, 0] / unit) ** 2 + (across - offsets[j, 1] / unit) ** 2
                system[i, j] = system[j, i] = sign * squared ** (exponent / 2)
            system[i, i], system[i, size] = _NUGGET, sign * (down**2 + across**2) ** (exponent / 2)
            system[i, count] = system[count, i] = 1
            if sign > 0:
                system[i, count + 1] = system[count + 1, i] = down
                system[i, count + 2] = system[count + 2, i] = across
        system[count, size] = 1
        system[count + 1, count + 1] = system[count + 2, count + 2] = -_LOOSE_DRIFT
        for i in range(size):
            target[i] = system[i, size]
        _solve(system)
        variance = _NUGGET
        for i in range(size):
            variance -= system[i, size] * target[i]
        for i in range(count):
            found[row, i] = system[i, size]
        found[row, count] = np.sqrt(max(variance, _NUGGET) * unit**exponent)
    return found


@inner
def _solve(system: Array) -> None:
    """Replace the last column by the solution: Gauss and Jordan, with partial pivoting."""
    size = len(system)
    for pivot in range(size):
        best = pivot
        for row in range(pivot + 1, size):
            best = row if abs(system[row, pivot]) > abs(system[best, pivot]) else best
        inverse = 1 / system[best, pivot]
        for column in range(pivot, size + 1):
            value = system[best, column] * inverse
            system[best, column] = system[pivot, column]
            system[pivot, column] = value
        for row in range(size):
            factor = 0.0 if row == pivot else system[row, pivot]
            for column in range(pivot, size + 1):
                system[row, column] -= factor * system[pivot, column]
