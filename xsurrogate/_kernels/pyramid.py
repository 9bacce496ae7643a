"""Pearson's r as a sum of terms, one for each block of a pyramid, on any mask or points.

A plane is fitted to the valid cells of every block. A block's detail is its children's fitted
planes minus its own; for the finest blocks, the residuals of their cells. Its term is the inner
product of the two maps' details. The last term is the product of the two overall slopes. These
parts of a map are orthogonal, so the terms add up to r, and are nearly uncorrelated between
unrelated maps. If cells have weights, so have the fits and the products, and the terms add up to
the weighted r.
"""

from typing import NamedTuple

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.jit import inner, kernel

#: A block that is this thin beside its length is a line, with no slope across it.
_THIN = 1e-9
#: The weight of the correction for spatially concentrated variance in `variances`. It was chosen on
#: the maps of benchmarks/hard_cases.py that are rough in the same places, which reject too often
#: without it.
EXCESS_WEIGHT = 4 / 3
#: Around this many cells, the terms are too few to measure a variance by themselves. The floor
#: keeps the power on tiny maps (75% against 13% on 4×4 cells of noise), and its cube fades fast
#: enough to leave sparse maps, such as night lights, alone.
FEW_CELLS = 14
_TINY = 1e-300


class Pyramid(NamedTuple):
    """Nested blocks, numbered level by level from the finest. The last holds every cell."""

    #: The cells in the order of their finest blocks, and where each block's run begins.
    order: Array
    runs: Array
    #: The offsets of those cells from their block's centre, as (2, cell).
    cell_offset: Array
    #: Their weights, which average 1.
    cell_weight: Array
    #: Each block's parent, and its offset from that one's centre. The root's parent is the last
    #: term.
    parent: Array
    offset: Array
    #: The weight of the cells in each block, and the inverse of their scatter about its centre.
    cells: Array
    inverse_scatter: Array
    #: The first block of each level, and then the number of blocks.
    starts: Array

    @classmethod
    def of(cls, position: Array, levels: list[Array], weights: Array | None = None) -> "Pyramid":
        """Build it from (cells, 1 or 2) positions, and each level's block of every cell."""
        position = np.pad(position, ((0, 0), (0, 2 - position.shape[1])))
        weights = np.ones(len(position)) if weights is None else weights / weights.mean()
        starts = np.cumsum([0, *(level.max() + 1 for level in levels)])
        parent, centres, counts, scatters = np.full(starts[-1], starts[-1]), [], [], []
        for i, level in enumerate(levels):
            if i:
                parent[starts[i - 1] + levels[i - 1]] = starts[i] + level
            counts.append(np.bincount(level, weights))
            sums = [np.bincount(level, weights * p) for p in position.T]
            centres.append(np.transpose(sums / counts[i]))
            down, across = (position - centres[i][level]).T
            products = (down**2, down * across, across**2)
            scatters.append([np.bincount(level, weights * p) for p in products])
        centre, (a, b, d) = np.vstack([*centres, centres[-1]]), np.hstack(scatters)
        # The pseudo-inverse of a 2×2 matrix: of rank one, it is the matrix over its trace².
        determinant, trace = a * d - b * b, a + d
        full = determinant > _THIN * trace**2
        scale = np.where(full, determinant, np.where(trace > _THIN, trace**2, np.inf))
        order = np.argsort(levels[0], kind="stable")
        return cls(
            order=order.astype(np.uint32),
            runs=np.cumsum([0, *np.bincount(levels[0])], dtype=np.uint32),
            cell_offset=np.ascontiguousarray((position - centres[0][levels[0]])[order].T),
            cell_weight=weights[order],
            parent=parent.astype(np.uint32),
            offset=np.ascontiguousarray(centre[:-1] - centre[parent]),
            cells=np.concatenate(counts),
            inverse_scatter=np.ascontiguousarray((np.where(full, [d, -b, a], [a, b, d]) / scale).T),
            starts=starts,
        )

    def terms(self, xs: Array, ys: Array) -> Array:
        """Return the terms of r, and each map's share of variance in them, as (pair, 3, term).

        Either (k, cells) batch may have one row. A constant map gives NaN.
        """
        if len(xs) < len(ys):
            return np.ascontiguousarray(self.terms(ys, xs)[:, [0, 2, 1]])
        return _terms(self, *(np.require(batch, float, ["C", "W"]) for batch in (xs, ys)))


def number_blocks(corners: Array) -> Array:
    """Return 0, 1, … for the distinct rows of whole numbers, in scan order."""
    flat = np.ravel_multi_index(tuple(corners.T), corners.max(axis=0) + 1)
    return np.unique(flat, return_inverse=True)[1]


@kernel
def _terms(pyramid: Pyramid, xs: Array, ys: Array) -> Array:
    size = len(pyramid.parent) + 1
    terms, y_terms = np.zeros((len(xs), 3, size)), np.zeros((3, size))
    x, y = np.empty(xs.shape[1]), np.empty(ys.shape[1])
    x_moments, y_moments = np.empty((size, 3)), np.empty((size, 3))
    for draw in range(len(xs)):
        if draw < len(ys):
            _arrange(pyramid, ys[draw], y)
            y_terms.fill(0)
            _split_products(pyramid, y, y, y_moments, y_moments, y_terms)
        _arrange(pyramid, xs[draw], x)
        _split_products(pyramid, x, y, x_moments, y_moments, terms[draw])
        x_total = y_total = 0.0
        for term in range(size):
            x_total += terms[draw, 1, term]
            y_total += y_terms[1, term]
        scale = np.sqrt(x_total) * np.sqrt(y_total)
        for term in range(size):
            terms[draw, 0, term] /= scale
            terms[draw, 1, term] /= x_total
            terms[draw, 2, term] = y_terms[1, term] / y_total
    return terms


@inner
def _arrange(pyramid: Pyramid, values: Array, arranged: Array) -> None:
    # Measuring from one of the values keeps a large mean from swamping the variance.
    origin = values[0]
    for i in range(len(values)):
        arranged[i] = values[pyramid.order[i]] - origin


@inner
def _split_products(pyramid: Pyramid, x: Array, y: Array, u: Array, v: Array, terms: Array) -> None:
    """Add the terms of x·y and of x·x to two rows, given the moments `v` of y.

    The moments of x go to `u`: its sum in each block, plain and by the cells' offsets.
    """
    down, across, runs = pyramid.cell_offset[0], pyramid.cell_offset[1], pyramid.runs
    weight = pyramid.cell_weight
    u.fill(0)
    for b in range(len(runs) - 1):
        total = by_down = by_across = xy = xx = 0.0
        for i in range(runs[b], runs[b + 1]):
            weighted = weight[i] * x[i]
            total += weighted
            by_down += weighted * down[i]
            by_across += weighted * across[i]
            xy += weighted * y[i]
            xx += weighted * x[i]
        u[b, 0], u[b, 1], u[b, 2], terms[0, b], terms[1, b] = total, by_down, by_across, xy, xx
    inverse, last = pyramid.inverse_scatter, len(pyramid.parent) - 1
    for b in range(last + 1):
        parent, mean = pyramid.parent[b], u[b, 0] / pyramid.cells[b]
        slope_down = inverse[b, 0] * u[b, 1] + inverse[b, 1] * u[b, 2]
        slope_across = inverse[b, 1] * u[b, 1] + inverse[b, 2] * u[b, 2]
        xy = slope_down * v[b, 1] + slope_across * v[b, 2]
        xx = slope_down * u[b, 1] + slope_across * u[b, 2]
        terms[0, b] -= xy + mean * v[b, 0]
        terms[1, b] -= xx + mean * u[b, 0]
        # The overall means have no part in a correlation.
        terms[0, parent] += xy + (b < last) * mean * v[b, 0]
        terms[1, parent] += xx + (b < last) * mean * u[b, 0]
        u[parent, 0] += u[b, 0]
        u[parent, 1] += u[b, 1] + u[b, 0] * pyramid.offset[b, 0]
        u[parent, 2] += u[b, 2] + u[b, 0] * pyramid.offset[b, 1]


@kernel
def variances(pyramid: Pyramid, terms: Array) -> Array:
    """Return r and two estimates of its variance, as (3, pair).

    The first holds under the null hypothesis: the sum of the squared terms, with two corrections.
    Where variance is concentrated in one place, the terms there share a sign by chance, so the
    squared sum of each family (a block and its children) is added, weighted by how far its share of
    the variance exceeds its share of the area. Small maps have too few terms to estimate a
    variance, so a floor is added, in proportion to the maps' variance about their overall planes.

    The second is a sandwich estimate: the sum of the terms' squared residuals given r, each
    corrected for its leverage. It shrinks to 0 as r nears 1.
    """
    result, blocks = np.empty((3, len(terms))), len(pyramid.parent)
    families, squares = np.empty((3, blocks + 1)), 0.0
    for weight in pyramid.cell_weight:
        squares += weight * weight
    effective_cells = len(pyramid.order) ** 2 / squares
    for draw in range(len(terms)):
        c, x, y = terms[draw, 0], terms[draw, 1], terms[draw, 2]
        r = null_variance = sandwich = 0.0
        for term in range(blocks + 1):
            r += c[term]
            null_variance += c[term] * c[term]
        null_variance += (1 - x[-1]) * (1 - y[-1]) * (FEW_CELLS / effective_cells) ** 3
        for term in range(blocks + 1):
            leverage = (x[term] + y[term]) / 2
            complement = max(1 - leverage, 1e-12)
            error = (c[term] - r * leverage) / (complement * complement)
            sandwich += error * error
        for row in range(3):
            for b in range(blocks + 1):
                families[row, b] = terms[draw, row, b]
            for b in range(blocks):
                families[row, pyramid.parent[b]] += terms[draw, row, b]
        for level in range(1, len(pyramid.starts) - 2):
            null_variance += _excess(
                pyramid, families, pyramid.starts[level], pyramid.starts[level + 1]
            )
        result[0, draw], result[1, draw], result[2, draw] = r, null_variance, sandwich
    return result


@inner
def _excess(pyramid: Pyramid, families: Array, start: int, stop: int) -> float:
    """Return the correction for spatially concentrated variance, from the families of one level."""
    x_total = y_total = _TINY
    for b in range(start, stop):
        x_total += max(families[1, b], 0.0)
        y_total += max(families[2, b], 0.0)
    excess = 0.0
    for b in range(start, stop):
        x, y, area = families[1, b], families[2, b], pyramid.cells[b] / len(pyramid.order)
        either, both = (x + y) / (x_total + y_total), min(x / x_total, y / y_total)
        excess += (max(either - area, 0.0) + max(both - area, 0.0)) * families[0, b] ** 2
    return EXCESS_WEIGHT * excess
