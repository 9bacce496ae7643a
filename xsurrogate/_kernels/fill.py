"""Harmonic filling: each gap becomes the mean of its neighbours.

This is the smoothest surface through the valid cells, so it adds no edge for a
transform to mistake for structure. The system is solved by conjugate gradients with a
multigrid preconditioner, in time and memory about linear in the number of cells.
"""

from typing import NamedTuple

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.jit import inner, kernel

_TOLERANCE = 1e-6
_MAX_ITERATIONS = 300
#: Blocks of 2×2 cells underestimate smooth errors; this makes up for it.
_OVERCORRECTION = 1.7


class _Laplacian(NamedTuple):
    """Five-point stencils of the unknown cells, on a grid with a border of zeros."""

    centre: Array
    east: Array
    south: Array


def fill_harmonically(values: Array) -> Array:
    """Return a 1-D or 2-D map, standardised beforehand, with its NaNs filled."""
    gaps = np.isnan(values)
    if not gaps.any():
        return values
    image = np.atleast_2d(values)
    finest, load = _equations(np.ascontiguousarray(image))
    levels = [finest]
    while max(levels[-1].centre.shape) > 3:
        levels.append(_coarsen(levels[-1]))
    return np.where(gaps, _solve(levels, load)[1:-1, 1:-1].reshape(values.shape), values)


def _solve(levels: list[_Laplacian], residual: Array) -> Array:
    solution, direction = np.zeros_like(residual), np.zeros_like(residual)
    previous = goal = 0.0
    for _ in range(_MAX_ITERATIONS):
        guess = _v_cycle(levels, residual)
        size = float(np.vdot(guess, residual))
        goal = goal or size * _TOLERANCE**2
        if size <= goal:
            break
        direction = guess + (size / previous if previous else 0.0) * direction
        response = _apply(levels[0], direction)
        step = size / np.vdot(direction, response)
        solution += step * direction
        residual -= step * response
        previous = size
    return solution


def _v_cycle(levels: list[_Laplacian], load: Array) -> Array:
    guess, coarse_load = _descend(levels[0], load)
    if len(levels) > 1:
        _ascend(levels[0], load, guess, _v_cycle(levels[1:], coarse_load))
    return guess


@kernel
def _equations(image: Array) -> tuple[_Laplacian, Array]:
    rows, columns = image.shape
    shape = (rows + 2, columns + 2)
    centre, east, south, load = np.zeros(shape), np.zeros(shape), np.zeros(shape), np.zeros(shape)
    for i in range(rows):
        for j in range(columns):
            if not np.isnan(image[i, j]):
                continue
            for k, m in ((i - 1, j), (i + 1, j), (i, j - 1), (i, j + 1)):
                if 0 <= k < rows and 0 <= m < columns:
                    centre[i + 1, j + 1] += 1
                    if not np.isnan(image[k, m]):
                        load[i + 1, j + 1] += image[k, m]
                    elif m > j:
                        east[i + 1, j + 1] = 1
                    elif k > i:
                        south[i + 1, j + 1] = 1
    return _Laplacian(centre, east, south), load


@kernel
def _coarsen(fine: _Laplacian) -> _Laplacian:
    rows, columns = fine.centre.shape
    shape = ((rows + 3) // 2, (columns + 3) // 2)
    centre, east, south = np.zeros(shape), np.zeros(shape), np.zeros(shape)
    for i in range(1, rows - 1):
        for j in range(1, columns - 1):
            block = ((i + 1) // 2, (j + 1) // 2)
            inside = j % 2 * fine.east[i, j] + i % 2 * fine.south[i, j]
            centre[block] += fine.centre[i, j] - 2 * inside
            east[block] += (1 - j % 2) * fine.east[i, j]
            south[block] += (1 - i % 2) * fine.south[i, j]
    return _Laplacian(centre, east, south)


@inner
def _neighbours(east: Array, south: Array, x: Array, i: int, j: int) -> float:
    across = east[i, j] * x[i, j + 1] + east[i, j - 1] * x[i, j - 1]
    return across + south[i, j] * x[i + 1, j] + south[i - 1, j] * x[i - 1, j]


@kernel
def _apply(system: _Laplacian, x: Array) -> Array:
    centre, east, south = system
    product = np.zeros(x.shape)
    for i in range(1, x.shape[0] - 1):
        for j in range(1, x.shape[1] - 1):
            product[i, j] = centre[i, j] * x[i, j] - _neighbours(east, south, x, i, j)
    return product


@inner
def _relax(system: _Laplacian, load: Array, x: Array, colour: int) -> None:
    """Solve exactly for the cells of one colour of a chessboard."""
    centre, east, south = system
    for i in range(1, x.shape[0] - 1):
        for j in range(1 + (i + colour) % 2, x.shape[1] - 1, 2):
            if centre[i, j] > 0:
                x[i, j] = (load[i, j] + _neighbours(east, south, x, i, j)) / centre[i, j]


@kernel
def _descend(system: _Laplacian, load: Array) -> tuple[Array, Array]:
    rows, columns = load.shape
    guess = np.zeros(load.shape)
    for colour in range(2):
        _relax(system, load, guess, colour)
    product = _apply(system, guess)
    coarse = np.zeros(((rows + 3) // 2, (columns + 3) // 2))
    for i in range(1, rows - 1):
        for j in range(1, columns - 1):
            coarse[(i + 1) // 2, (j + 1) // 2] += load[i, j] - product[i, j]
    return guess, coarse


@kernel
def _ascend(system: _Laplacian, load: Array, guess: Array, coarse: Array) -> None:
    for i in range(1, load.shape[0] - 1):
        for j in range(1, load.shape[1] - 1):
            if system.centre[i, j] > 0:
                guess[i, j] += _OVERCORRECTION * coarse[(i + 1) // 2, (j + 1) // 2]
    for colour in range(1, -1, -1):
        _relax(system, load, guess, colour)
