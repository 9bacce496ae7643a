"""From the moments of a unit's blocks to the terms of its correlations.

Blocks are numbered from the whole box down: the children of block b are 4b + 1 to 4b + 4. As in
`_kernels.pyramid`, a block's term comes from its detail (its children's fitted planes minus its
own), a leaf's from its cells' residuals, and the last term is the overall slope. Leaves have
children too, their quarters, which serve only to describe a leaf's pattern for `coherence`.
"""

from typing import NamedTuple

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.jit import in_place, inner
from xsurrogate._kernels.terms.moments import PLANE, ROUNDING, beyond_planes, fit_planes

#: The coordinates of the planes of four children.
FAMILY = 4 * PLANE


class Tree(NamedTuple):
    """The terms of some units. Variables have length 1, and weights add up to 1.

    A 3×3 matrix that is upper triangular is kept as its six numbers, row by row.
    """

    #: The products of the variables within each term, as (unit, term, m, m).
    products: Array
    #: Each variable's detail in each term, as (unit, term, m, 12) orthonormal coordinates.
    contents: Array
    #: The coordinates of each variable's plane, as (unit, block, m, 3).
    planes: Array
    #: The matrix from the parent's plane coordinates to the block's own, as (unit, block, 6).
    inheritance: Array
    #: The matrix from a plane as the models describe it (mean and slopes on a block without gaps)
    #: to the block's coordinates.
    placement: Array


def build_tree(quarters: Array, extents: Array, places: Array) -> Tree:
    """Return the tree of (unit, quarter, 3 + m, 3 + m) moments.

    `extents` are the sides of each unit's box. `places` hold each block's centre, and the spread
    of its positions, as shares of those sides.
    """
    units, size, blocks = len(quarters), quarters.shape[2], len(places)
    m, every = size - PLANE, 4 * blocks + 1
    tree = Tree(
        np.zeros((units, blocks + 1, m, m)),
        np.zeros((units, blocks + 1, m, FAMILY), np.float32),
        np.empty((units, blocks, m, PLANE)),
        np.empty((units, every, 6)),
        np.empty((units, blocks, 6)),
    )
    moments, factors = np.empty((every, size, size)), np.empty((every, PLANE, size))
    flat = quarters.reshape(units, -1), moments.reshape(-1)
    _fill_tree(*flat, extents, places, moments, factors, np.zeros((m, FAMILY)), np.empty(m), tree)
    return tree


@in_place
def _fill_tree(
    quarters: Array,
    sums: Array,
    extents: Array,
    places: Array,
    moments: Array,
    factors: Array,
    content: Array,
    scales: Array,
    tree: Tree,
) -> None:
    """`quarters` are flat for each unit, and `sums` is a flat view of `moments`."""
    blocks, m, (every, size, _) = len(places), len(scales), moments.shape
    for unit in range(len(quarters)):
        _add_up(quarters[unit], sums, blocks, size * size)
        for block in range(every):
            fit_planes(moments[block], factors[block])
        for i in range(m):
            scales[i] = 1 / np.sqrt(
                moments[0, PLANE + i, PLANE + i] - factors[0, 0, PLANE + i] ** 2
            )
        for block in range(blocks):
            _part_from_parent(factors, block, tree.inheritance[unit], content)
            products = tree.products[unit, block]
            if 4 * block + 1 < blocks:
                _multiply(content, products)
            else:
                beyond_planes(moments[block], factors[block], products)
            _store_term(content, moments[block], scales, tree.contents[unit, block], products)
            _place(factors, block, places[block], extents[unit], tree.placement[unit, block])
            for i in range(m):
                for k in range(PLANE):
                    tree.planes[unit, block, i, k] = factors[block, k, PLANE + i] * scales[i]
        content.fill(0)
        for i in range(m):
            content[i, 0], content[i, 1] = factors[0, 1, PLANE + i], factors[0, 2, PLANE + i]
        _multiply(content, tree.products[unit, blocks])
        _store_term(
            content, moments[0], scales, tree.contents[unit, blocks], tree.products[unit, blocks]
        )


@inner
def _add_up(quarters: Array, sums: Array, blocks: int, size: int) -> None:
    last = sums[blocks * size :]
    for i in range(len(quarters)):
        last[i] = quarters[i]
    for block in range(blocks - 1, -1, -1):
        own, children = sums[block * size :], sums[(4 * block + 1) * size :]
        for i in range(size):
            own[i] = (
                children[i] + children[size + i] + children[2 * size + i] + children[3 * size + i]
            )


@inner
def _part_from_parent(factors: Array, block: int, inheritance: Array, content: Array) -> None:
    """Fill `content` with a block's detail: its children's planes minus its own."""
    parent = factors[block]
    first, second, third = _inverse(parent[0, 0]), _inverse(parent[1, 1]), _inverse(parent[2, 2])
    for k in range(4):
        child, q = factors[4 * block + 1 + k], inheritance[4 * block + 1 + k]
        q[0] = child[0, 0] * first
        q[1] = (child[0, 1] - q[0] * parent[0, 1]) * second
        q[2] = (child[0, 2] - q[0] * parent[0, 2] - q[1] * parent[1, 2]) * third
        q[3] = child[1, 1] * second
        q[4] = (child[1, 2] - q[3] * parent[1, 2]) * third
        q[5] = child[2, 2] * third
        for i in range(len(content)):
            a, b, c = parent[0, PLANE + i], parent[1, PLANE + i], parent[2, PLANE + i]
            content[i, 3 * k] = child[0, PLANE + i] - (q[0] * a + q[1] * b + q[2] * c)
            content[i, 3 * k + 1] = child[1, PLANE + i] - (q[3] * b + q[4] * c)
            content[i, 3 * k + 2] = child[2, PLANE + i] - q[5] * c


@inner
def _inverse(value: float) -> float:
    return 1 / value if value else 0.0


@inner
def _multiply(content: Array, products: Array) -> None:
    for i in range(len(content)):
        for j in range(len(content)):
            total = 0.0
            for k in range(FAMILY):
                total += content[i, k] * content[j, k]
            products[i, j] = total


@inner
def _store_term(
    content: Array, moments: Array, scales: Array, contents: Array, products: Array
) -> None:
    """Keep a term at the variables' common scale, leaving out any that holds only rounding."""
    for i in range(len(content)):
        scale = scales[i] if products[i, i] > ROUNDING**2 * moments[PLANE + i, PLANE + i] else 0.0
        for k in range(FAMILY):
            contents[i, k] = content[i, k] * scale
        for j in range(len(content)):
            products[i, j] *= scale
            products[j, i] *= scale


@inner
def _place(factors: Array, block: int, place: Array, extent: Array, placement: Array) -> None:
    factor, unit = factors[block], 1 / factors[0, 0, 0]
    down, across = unit / (place[2] * extent[0]), unit / (place[3] * extent[1])
    placement[0] = factor[0, 0] * unit
    placement[1] = (factor[0, 1] - factor[0, 0] * place[0] * extent[0]) * down
    placement[2] = (factor[0, 2] - factor[0, 0] * place[1] * extent[1]) * across
    placement[3], placement[4] = factor[1, 1] * down, factor[1, 2] * across
    placement[5] = factor[2, 2] * across
