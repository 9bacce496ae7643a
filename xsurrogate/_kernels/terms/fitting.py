"""Choosing the Gaussian model under which a map's 16 broad blocks are most likely."""

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.jit import in_place, inner
from xsurrogate._kernels.lanes import LANES, load, splat, store
from xsurrogate._kernels.terms.moments import PLANE
from xsurrogate._kernels.terms.tree import Tree

#: The blocks whose planes are fitted: the grandchildren of the whole box.
FITTED = slice(5, 21)
_FIRST, _BLOCKS = FITTED.start, FITTED.stop - FITTED.start
_SIZE = PLANE * _BLOCKS
#: Three independent sums hide the latency of each addition.
MODELS_AT_ONCE = 3 * LANES
#: A floor on a block's missing share, so that the plane of a full block has a finite precision.
_LEAST_GAP = 1e-4


def misfits(tree: Tree, variable: int, prior: Array, whiteners: Array) -> Array:
    """Return (unit, model) sums of squares of a variable's whitened planes.

    Planes of blocks with gaps are first kriged under the precision `prior`. Each model whitens the
    planes, less the first block's mean, by a lower triangular matrix, stored in `whiteners` row by
    row with one lane for each model. All have the same determinant, so the smallest sum of squares
    has the highest likelihood.
    """
    units, factor, precision = len(tree.planes), np.empty((_SIZE, _SIZE)), np.empty(_BLOCKS)
    planes, contrasts = np.empty(_SIZE), np.empty((units, _SIZE - 1), np.float32)
    squares = np.empty((units, len(whiteners) * MODELS_AT_ONCE), np.float32)
    _fill_misfits(
        tree.placement,
        tree.planes,
        variable,
        prior,
        whiteners,
        factor,
        precision,
        planes,
        contrasts,
        squares,
    )
    return squares


@in_place
def _fill_misfits(
    placement: Array,
    seen: Array,
    variable: int,
    prior: Array,
    whiteners: Array,
    factor: Array,
    precision: Array,
    planes: Array,
    contrasts: Array,
    squares: Array,
) -> None:
    units = len(squares)
    for unit in range(units):
        _factorise(placement[unit], prior, precision, factor)
        _krige(placement[unit], seen[unit], variable, precision, factor, planes)
        for k in range(1, _SIZE):
            contrasts[unit, k - 1] = planes[k] - (planes[0] if k % PLANE == 0 else 0.0)
    # All the whiteners do not fit in the cache, so each few serve every unit in turn.
    for group in range(len(whiteners)):
        for unit in range(units):
            own = squares[unit, group * MODELS_AT_ONCE :]
            _whitened_squares(contrasts[unit], whiteners[group], own)


@inner
def _factorise(placement: Array, prior: Array, precision: Array, factor: Array) -> None:
    """Find the lower Cholesky factor of the precision of the planes, given the valid cells."""
    fullest = 0.0
    for block in range(_BLOCKS):
        fullest = max(fullest, placement[_FIRST + block, 0] ** 2)
    for i in range(_SIZE):
        for j in range(i + 1):
            factor[i, j] = prior[i, j]
    for block in range(_BLOCKS):
        p, at = placement[_FIRST + block], PLANE * block
        precision[block] = weight = 1 / (fullest * (1 + _LEAST_GAP) - p[0] ** 2)
        factor[at, at] += weight * p[0] * p[0]
        factor[at + 1, at] += weight * p[0] * p[1]
        factor[at + 2, at] += weight * p[0] * p[2]
        factor[at + 1, at + 1] += weight * (p[1] * p[1] + p[3] * p[3])
        factor[at + 2, at + 1] += weight * (p[1] * p[2] + p[3] * p[4])
        factor[at + 2, at + 2] += weight * (p[2] * p[2] + p[4] * p[4] + p[5] * p[5])
    for i in range(_SIZE):
        for j in range(i + 1):
            remainder = factor[i, j]
            for k in range(j):
                remainder -= factor[i, k] * factor[j, k]
            factor[i, j] = remainder / factor[j, j] if j < i else np.sqrt(remainder)


@inner
def _krige(
    placement: Array, seen: Array, variable: int, precision: Array, factor: Array, planes: Array
) -> None:
    for block in range(_BLOCKS):
        p, a, at = placement[_FIRST + block], seen[_FIRST + block, variable], PLANE * block
        planes[at] = precision[block] * p[0] * a[0]
        planes[at + 1] = precision[block] * (p[1] * a[0] + p[3] * a[1])
        planes[at + 2] = precision[block] * (p[2] * a[0] + p[4] * a[1] + p[5] * a[2])
    for i in range(_SIZE):
        for k in range(i):
            planes[i] -= factor[i, k] * planes[k]
        planes[i] /= factor[i, i]
    for i in range(_SIZE - 1, -1, -1):
        planes[i] /= factor[i, i]
        for k in range(i):
            planes[k] -= factor[i, k] * planes[i]


@inner
def _whitened_squares(contrasts: Array, whiteners: Array, squares: Array) -> None:
    at, zero = 0, splat(0.0)
    totals = zero, zero, zero
    for i in range(len(contrasts)):
        a = b = c = zero
        for k in range(i + 1):
            value = splat(contrasts[k])
            a = a + load(whiteners, at) * value
            b = b + load(whiteners, at + LANES) * value
            c = c + load(whiteners, at + 2 * LANES) * value
            at += MODELS_AT_ONCE
        totals = totals[0] + a * a, totals[1] + b * b, totals[2] + c * c
    for k in range(3):
        store(squares, k * LANES, totals[k])
