"""The correlation and the two variances of `_kernels.pyramid.variances`, for sixteen draws."""

from typing import Any

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.jit import inner, kernel
from xsurrogate._kernels.lanes import LANES, larger, load, smaller, splat, store
from xsurrogate._kernels.pyramid import EXCESS_WEIGHT, FEW_CELLS
from xsurrogate._kernels.terms.drawing import (
    TINY,
    Source,
    aligned,
    draw_group,
    enter_unit,
    make_room,
)
from xsurrogate._kernels.terms.tree import Tree

#: Keeps the square of what a term's leverage leaves within single precision.
_LEAST_REST = 1e-7


@kernel
def score_draws(
    tree: Tree, source: Source, units: Array, cells: Array, start: int, stop: int
) -> Array:
    """Draw and score groups `start` up to `stop` of some units, as (3, unit, 1 + draw).

    The rows are r and its two variances, and the observed pair comes before the draws. `cells` is
    each unit's effective number of them.
    """
    terms, x, y = tree.products.shape[1], source.variable, source.others[0]
    scores = np.empty((3, len(units), 1 + (stop - start) * LANES), np.float32)
    room, table, families = make_room(terms - 1), aligned(3 * terms), aligned(3 * terms)
    for i in range(len(units)):
        unit = units[i]
        products, placement = tree.products[unit], tree.placement[unit]
        for term in range(terms):
            store(table, term * LANES, splat(products[term, x, x]))
            store(table, (terms + term) * LANES, splat(products[term, x, y]))
            store(table, (2 * terms + term) * LANES, splat(products[term, y, y]))
        _keep(_score(table, placement, cells[unit], families), scores, i, 0)
        enter_unit(tree, unit, room)
        for group in range(start, stop):
            draw_group(tree, source, unit, group, room, table)
            at = 1 + (group - start) * LANES
            _keep(_score(table, placement, cells[unit], families), scores, i, at)
    return scores


@kernel
def score_terms(tables: Array, placement: Array, cells: float) -> Array:
    """Score (group, 3, term, lane) terms: the first map's energy, the products, the second's."""
    scores = np.empty((3, 1, len(tables) * LANES), np.float32)
    families = aligned(3 * tables.shape[2])
    for group in range(len(tables)):
        table = tables[group].reshape(-1)
        _keep(_score(table, placement, cells, families), scores, 0, group * LANES)
    return scores


@inner
def _keep(found: Any, scores: Array, unit: int, at: int) -> None:
    store(scores[0, unit], at, found[0])
    store(scores[1, unit], at, found[1])
    store(scores[2, unit], at, found[2])


@inner
def _score(table: Array, placement: Array, cells: float, families: Array) -> Any:
    blocks = len(placement)
    r = unrelated = x_rest = y_rest = sandwich = splat(0.0)
    for term in range(blocks):
        x, c, y = _term(table, blocks, term)
        r, unrelated, x_rest, y_rest = r + c, unrelated + c * c, x_rest + x, y_rest + y
    x, c, y = _term(table, blocks, blocks)
    unrelated = unrelated + c * c + x_rest * y_rest * splat((FEW_CELLS / cells) ** 3)
    # The slope may hold nearly all, so what it leaves is summed, and not found by subtraction.
    half, least = splat(0.5), splat(_LEAST_REST)
    leverage, rest = (x + y) * half, (x_rest + y_rest) * half
    error = (c * rest - r * leverage) / larger(rest * rest, least * least)
    r, sandwich = r + c, error * error
    for term in range(blocks):
        x, c, y = _term(table, blocks, term)
        leverage = (x + y) * half
        rest = larger(splat(1.0) - leverage, least)
        error = (c - r * leverage) / (rest * rest)
        sandwich = sandwich + error * error
    first = 1
    while first < blocks // 4:
        unrelated = unrelated + _excess(table, placement, first, 4 * first + 1, families)
        first = 4 * first + 1
    return r, unrelated, sandwich


@inner
def _excess(table: Array, placement: Array, start: int, stop: int, families: Array) -> Any:
    """Return the variance that the families of one level add by being unevenly rough."""
    blocks, x_total, y_total = len(placement), splat(TINY), splat(TINY)
    for block in range(start, stop):
        x, c, y = _term(table, blocks, block)
        for child in range(4 * block + 1, 4 * block + 5):
            more = _term(table, blocks, child)
            x, c, y = x + more[0], c + more[1], y + more[2]
        x_total, y_total = x_total + x, y_total + y
        store(families, block * LANES, x)
        store(families, (blocks + 1 + block) * LANES, c)
        store(families, (2 * (blocks + 1) + block) * LANES, y)
    one, zero, excess = splat(1.0), splat(0.0), splat(0.0)
    per_either, per_x, per_y = one / (x_total + y_total), one / x_total, one / y_total
    for block in range(start, stop):
        x, c, y = _term(families, blocks, block)
        area = splat(placement[block, 0] ** 2)
        either, both = (x + y) * per_either, smaller(x * per_x, y * per_y)
        excess = excess + (larger(either - area, zero) + larger(both - area, zero)) * c * c
    return splat(EXCESS_WEIGHT) * excess


@inner
def _term(table: Array, blocks: int, term: int) -> Any:
    row, at = (blocks + 1) * LANES, term * LANES
    return load(table, at), load(table, row + at), load(table, 2 * row + at)
