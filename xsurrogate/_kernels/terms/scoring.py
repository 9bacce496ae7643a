"""Scoring sixteen draws at once, by the variances of `_kernels.pyramid.variances`."""

from typing import Any, NamedTuple

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.jit import in_place, inner
from xsurrogate._kernels.lanes import LANES, larger, load, root, smaller, splat, store
from xsurrogate._kernels.pyramid import EXCESS_WEIGHT, FEW_CELLS
from xsurrogate._kernels.terms.drawing import (
    TINY,
    DrawWorkspace,
    Source,
    aligned,
    draw_group,
    load_unit,
    make_workspace,
)
from xsurrogate._kernels.terms.tree import Tree

#: The floor on 1 − leverage, which keeps its inverse square within single precision.
_LEAST_COMPLEMENT = 1e-7
#: Large terms tend to agree in sign, most of all where both maps have a high local variance. Draws
#: keep each term's size and so lose that. Their scores are inflated by a base factor, plus a
#: multiple of the concentrated variance that the maps share, up to a limit. The benchmark names the
#: rasters that these were chosen on.
DRAW_INFLATION, _FOR_SHARED, _MOST_SHARED = 1.02, 0.8, 0.25


class _TermWeights(NamedTuple):
    """The coefficients of the variance estimates, as (term, lane). They depend only on energies."""

    #: A term's error is its product times `own`, less the other products times `shared`.
    own: Array
    shared: Array
    #: The variance floor for small maps, and then the weight of each family's squared sum.
    excess: Array


def score_draws(
    tree: Tree, source: Source, units: Array, cells: Array, start: int, stop: int
) -> Array:
    """Draw and score groups `start` up to `stop` of some units, as (3, unit, 1 + draw).

    The rows are r, its score and its sandwich variance. The observed pair comes before the draws.
    `cells` is each unit's effective sample size.
    """
    assert len(source.others) == 1
    terms = tree.products.shape[1]
    scores = np.empty((3, len(units), 1 + max(stop - start, 1) * LANES), np.float32)
    vectors = aligned(6 * terms).reshape(6, -1)
    _score_draws(
        tree, source, units, cells, start, stop, make_workspace(terms - 1, 1), vectors, scores
    )
    return scores


@in_place
def _score_draws(
    tree: Tree,
    source: Source,
    units: Array,
    cells: Array,
    start: int,
    stop: int,
    workspace: DrawWorkspace,
    vectors: Array,
    scores: Array,
) -> None:
    terms, x, y = tree.products.shape[1], source.variable, source.others[0]
    first, second, products = vectors[0], vectors[1], vectors[2]
    weights = _TermWeights(vectors[3], vectors[4], vectors[5])
    for i in range(len(units)):
        unit = units[i]
        for term in range(terms):
            store(first, term * LANES, splat(tree.products[unit, term, x, x]))
            store(second, term * LANES, splat(tree.products[unit, term, y, y]))
            store(products, term * LANES, splat(tree.products[unit, term, x, y]))
        # Draws keep the energy of every term, so they all have the same weights.
        inflation = _weigh(first, second, tree.placement[unit], cells[unit], weights)
        _score(products, weights, splat(1.0), scores[:, i], 0)
        load_unit(tree, source, unit, workspace)
        for group in range(start, stop):
            draw_group(tree, source, unit, group, workspace, products)
            _score(products, weights, inflation, scores[:, i], 1 + (group - start) * LANES)


def score_terms(tables: Array, placement: Array, cells: float) -> Array:
    """Score (group, 3, term and lane) terms: one map's energy, the products, the other's."""
    scores, terms = np.empty((3, 1, len(tables) * LANES), np.float32), len(placement) + 1
    weights = _TermWeights(aligned(terms), aligned(terms), aligned(terms))
    _score_terms(tables, placement, cells, weights, scores)
    return scores


@in_place
def _score_terms(
    tables: Array, placement: Array, cells: float, weights: _TermWeights, scores: Array
) -> None:
    for group in range(len(tables)):
        inflation = _weigh(tables[group, 0], tables[group, 2], placement, cells, weights)
        _score(tables[group, 1], weights, inflation, scores[:, 0], group * LANES)


@inner
def _score(products: Array, weights: _TermWeights, inflation: Any, scores: Array, at: int) -> None:
    blocks, null_variance = len(products) // LANES - 1, load(weights.excess, 0)
    slope, detail, sandwich = load(products, blocks * LANES), splat(0.0), splat(0.0)
    for term in range(blocks):
        c = load(products, term * LANES)
        detail, null_variance = detail + c, null_variance + c * c
    for block in range(1, blocks // 4):
        c = _family(products, block)
        null_variance = null_variance + load(weights.excess, block * LANES) * c * c
    for term in range(blocks + 1):
        c = load(products, term * LANES)
        others = detail + slope - c if term < blocks else detail
        error = c * load(weights.own, term * LANES) - others * load(weights.shared, term * LANES)
        sandwich = sandwich + error * error
    store(scores[0], at, detail + slope)
    store(
        scores[1],
        at,
        (slope + inflation * detail) / root(null_variance + slope * slope + splat(TINY)),
    )
    store(scores[2], at, sandwich)


@inner
def _weigh(
    first: Array, second: Array, placement: Array, cells: float, weights: _TermWeights
) -> Any:
    """Fill in the weights, and return the inflation factor for the draws' scores."""
    blocks, one, half = len(placement), splat(1.0), splat(0.5)
    x_detail = y_detail = splat(0.0)
    for term in range(blocks + 1):
        x, y = load(first, term * LANES), load(second, term * LANES)
        # The slope's leverage may be nearly 1, so its complement is summed to avoid cancellation.
        complement = one - (x + y) * half if term < blocks else (x_detail + y_detail) * half
        inverse = one / larger(complement, splat(_LEAST_COMPLEMENT))
        store(weights.own, term * LANES, inverse)
        store(weights.shared, term * LANES, (x + y) * half * inverse * inverse)
        if term < blocks:
            x_detail, y_detail = x_detail + x, y_detail + y
    store(weights.excess, 0, x_detail * y_detail * splat((FEW_CELLS / cells) ** 3))
    start, shared = 1, splat(0.0)
    while start < blocks // 4:
        shared = _weigh_families(first, second, placement, start, 4 * start + 1, weights.excess)
        start = 4 * start + 1
    return splat(DRAW_INFLATION) + splat(_FOR_SHARED) * smaller(shared, splat(_MOST_SHARED))


@inner
def _weigh_families(
    first: Array, second: Array, placement: Array, start: int, stop: int, excess: Array
) -> Any:
    """Weight a level's families by their excess of variance. Return the excess both maps share."""
    shared, uneven = splat(0.0), splat(TINY)
    x_total, y_total, zero = splat(TINY), splat(TINY), splat(0.0)
    for block in range(start, stop):
        x_total, y_total = x_total + _family(first, block), y_total + _family(second, block)
    for block in range(start, stop):
        x, y, area = _family(first, block), _family(second, block), splat(placement[block, 0] ** 2)
        either, both = (x + y) / (x_total + y_total), smaller(x / x_total, y / y_total)
        shares = larger(either - area, zero) + larger(both - area, zero)
        store(excess, block * LANES, splat(EXCESS_WEIGHT) * shares)
        shared, uneven = shared + larger(both - area, zero), uneven + larger(either - area, zero)
    # Discount the small overlap that two unrelated patterns of local variance have by chance.
    alike = shared / uneven
    return shared * alike * alike * alike


@inner
def _family(terms: Array, block: int) -> Any:
    total = load(terms, block * LANES)
    for child in range(4 * block + 1, 4 * block + 5):
        total = total + load(terms, child * LANES)
    return total
