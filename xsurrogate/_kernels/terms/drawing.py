"""Drawing the terms of a surrogate map, sixteen surrogates at a time.

A surrogate has the map's own energy (sum of squares) in every term. Its detail in a broad term
comes from planes that are drawn from a Gaussian model and evaluated on the valid cells. Its fine
terms and its overall slope are the map's own, with random signs.
"""

from typing import Any, NamedTuple

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.jit import in_place, inner
from xsurrogate._core.seeds import word
from xsurrogate._kernels.lanes import LANES, aligned_zeros, load, root, splat, store, with_sign
from xsurrogate._kernels.random import QUANTILE_BITS
from xsurrogate._kernels.terms.moments import PLANE
from xsurrogate._kernels.terms.tree import FAMILY, Tree

#: Added to what may be 0 before dividing by it.
TINY = 1e-30
_OFFSETS_A_WORD = 64 // QUANTILE_BITS
_WORDS_A_GROUP = 64
#: The correlation of the fine signs' common factor with the terms of the level above. It was chosen
#: on blurred noise.
_LEVEL_CORRELATION = 0.5


class Source(NamedTuple):
    """What the surrogates of one variable in each unit are drawn from."""

    variable: int
    #: The variables that they are multiplied with. The first is their partner in the test.
    others: Array
    #: Each unit's seed, its model's number, and the loading of its fine signs on their common
    #: factor.
    seeds: Array
    models: Array
    loadings: Array
    #: Cholesky factors, as (model, even or odd, family, coordinate, the family's 12 coordinates).
    factors: Array
    #: Normal quantiles in a random order, with the first lanes repeated at the end.
    normals: Array


class DrawWorkspace(NamedTuple):
    """Working memory, with a lane a surrogate, and one unit's numbers in single precision."""

    noise: Array
    planes: Array
    inheritance: Array
    placement: Array
    #: The map's energy in each term, and its products with the others as (row, term).
    energies: Array
    products: Array


def aligned(size: int) -> Array:
    """Return `size` vectors of zeros that start on a cache line."""
    return aligned_zeros(size * LANES)


def make_workspace(blocks: int, rows: int) -> DrawWorkspace:
    """Return working memory for trees of so many blocks."""
    return DrawWorkspace(
        aligned(4 * blocks),
        aligned(PLANE * blocks),
        np.empty((blocks, 6), np.float32),
        np.empty((blocks, 6), np.float32),
        np.empty(blocks + 1, np.float32),
        np.empty((rows, blocks + 1), np.float32),
    )


def draw_terms(tree: Tree, source: Source, unit: int, start: int, stop: int) -> Array:
    """Return groups `start` up to `stop` of a unit's draws, as (group, row, term, lane).

    A row holds the draws' products with one of `others`.
    """
    terms = tree.products.shape[1]
    drawn = np.empty((stop - start, len(source.others) * terms * LANES), np.float32)
    _fill_terms(tree, source, unit, start, make_workspace(terms - 1, len(source.others)), drawn)
    return drawn.reshape(stop - start, -1, terms, LANES)


@in_place
def _fill_terms(
    tree: Tree, source: Source, unit: int, start: int, workspace: DrawWorkspace, drawn: Array
) -> None:
    load_unit(tree, source, unit, workspace)
    for i in range(len(drawn)):
        draw_group(tree, source, unit, start + i, workspace, drawn[i])


@inner
def load_unit(tree: Tree, source: Source, unit: int, workspace: DrawWorkspace) -> None:
    """Copy one unit's arrays into the workspace, in single precision."""
    for block in range(len(workspace.placement)):
        for k in range(6):
            workspace.inheritance[block, k] = tree.inheritance[unit, block, k]
            workspace.placement[block, k] = tree.placement[unit, block, k]
    for term in range(len(workspace.energies)):
        own = tree.products[unit, term, source.variable]
        workspace.energies[term] = own[source.variable]
        # Orient each block's product with the partner to be positive, so that the drawn sign
        # becomes that product's sign.
        sign = -1 if term < len(workspace.placement) and own[source.others[0]] < 0 else 1
        for row in range(len(source.others)):
            workspace.products[row, term] = sign * own[source.others[row]]


@inner
def draw_group(
    tree: Tree, source: Source, unit: int, group: int, workspace: DrawWorkspace, out: Array
) -> None:
    """Fill flat (row, term, lane) `out` with one group of draws."""
    contents, blocks = tree.contents[unit], len(workspace.placement)
    broad = blocks // 4
    leaves = blocks - broad
    _fill_noise(source.seeds[unit], group, source.normals, workspace.noise, 4 * leaves + 1)
    _draw_leaves(source.factors[source.models[unit]], broad, workspace)
    for block in range(broad - 1, -1, -1):
        _join_children(block, contents, source.others, workspace, out)
    own = contents[blocks, source.variable]
    _, down, across = _load_plane(workspace.planes, 0)
    _give_sign(blocks, splat(own[0]) * down + splat(own[1]) * across, workspace.products, out)
    common = splat(source.loadings[unit]) * _common_factor(
        broad, load(workspace.noise, 4 * leaves * LANES), out
    )
    for leaf in range(leaves):
        chance = load(workspace.noise, (PLANE * leaves + leaf) * LANES)
        _give_sign(broad + leaf, chance + common, workspace.products, out)


@inner
def _fill_noise(seed: Any, group: int, normals: Array, noise: Array, rows: int) -> None:
    """Give each row of noise a run of the shuffled quantiles, from a random place."""
    for first in range(0, rows, _OFFSETS_A_WORD):
        bits = word(seed, group * _WORDS_A_GROUP + first // _OFFSETS_A_WORD)
        for row in range(first, first + _OFFSETS_A_WORD):
            place = np.int64(bits & np.uint64(2**QUANTILE_BITS - 1))
            store(noise, row * LANES, load(normals, place))
            bits >>= np.uint64(QUANTILE_BITS)


@inner
def _draw_leaves(factors: Array, broad: int, workspace: DrawWorkspace) -> None:
    """Draw the leaves' planes, as their even and odd parts under a rotation by 180°.

    A stationary field's covariance is invariant under that rotation, so the two parts are
    independent. That halves the work.
    """
    last = len(workspace.placement) - 1
    for family in range(factors.shape[1]):
        even = _correlate(factors[0, family], family, workspace.noise)
        odd = _correlate(factors[1, family], family, workspace.noise[factors.shape[2] * LANES :])
        for k in range(4):
            (a, b, c), (d, e, f), leaf = even[k], odd[k], 4 * family + k
            _store_plane(
                workspace.planes,
                broad + leaf,
                _times(workspace.placement, broad + leaf, (a + d, b + e, c + f)),
            )
            _store_plane(
                workspace.planes,
                last - leaf,
                _times(workspace.placement, last - leaf, (a - d, e - b, f - c)),
            )


@inner
def _correlate(rows: Array, family: int, noise: Array) -> Any:
    """Multiply the noise by twelve rows of a triangular factor, which stay in registers."""
    a = b = c = d = (splat(0.0), splat(0.0), splat(0.0))
    for k in range(FAMILY * (family + 1)):
        z = load(noise, k * LANES)
        a, b = _add_scaled(a, rows, k, 0, z), _add_scaled(b, rows, k, 3, z)
        c, d = _add_scaled(c, rows, k, 6, z), _add_scaled(d, rows, k, 9, z)
    return a, b, c, d


@inner
def _join_children(
    block: int, contents: Array, others: Array, workspace: DrawWorkspace, out: Array
) -> None:
    """Fit a block's plane, rescale its detail to the map's energy, and multiply by the others'."""
    mean = down = across = energy = splat(0.0)
    q, first = workspace.inheritance, 4 * block + 1
    for child in range(first, first + 4):
        a, b, c = _load_plane(workspace.planes, child)
        mean = mean + splat(q[child, 0]) * a
        down = down + (splat(q[child, 1]) * a + splat(q[child, 3]) * b)
        across = across + (splat(q[child, 2]) * a + splat(q[child, 4]) * b + splat(q[child, 5]) * c)
    _store_plane(workspace.planes, block, (mean, down, across))
    for child in range(first, first + 4):
        own, inherited = (
            _load_plane(workspace.planes, child),
            _times(q, child, (mean, down, across)),
        )
        a, b, c = own[0] - inherited[0], own[1] - inherited[1], own[2] - inherited[2]
        _store_plane(workspace.planes, child, (a, b, c))
        energy = energy + (a * a + b * b + c * c)
    gain = root(splat(workspace.energies[block]) / (energy + splat(TINY)))
    for row in range(len(others)):
        other, total = contents[block, others[row]], splat(0.0)
        for k in range(4):
            a, b, c = _load_plane(workspace.planes, first + k)
            total = total + (
                a * splat(other[3 * k]) + b * splat(other[3 * k + 1]) + c * splat(other[3 * k + 2])
            )
        store(out, (row * len(contents) + block) * LANES, total * gain)


@inner
def _common_factor(broad: int, noise: Any, out: Array) -> Any:
    """Return the common factor of a draw's fine signs, with a variance near 1.

    A pattern that crosses the leaves' edges shows in the level above them too, so the factor is
    correlated with the terms of that level.
    """
    total, squares = splat(0.0), splat(TINY)
    for term in range(broad // 4, broad):
        product = load(out, term * LANES)
        total, squares = total + product, squares + product * product
    return (
        splat(_LEVEL_CORRELATION) * total / root(squares)
        + splat(np.sqrt(1 - _LEVEL_CORRELATION**2)) * noise
    )


@inner
def _give_sign(term: int, signed: Any, products: Array, out: Array) -> None:
    sign = with_sign(splat(1.0), signed)
    for row in range(len(products)):
        store(out, (row * products.shape[1] + term) * LANES, sign * splat(products[row, term]))


@inner
def _add_scaled(plane: Any, rows: Array, k: int, at: int, z: Any) -> Any:
    return (
        plane[0] + splat(rows[k, at]) * z,
        plane[1] + splat(rows[k, at + 1]) * z,
        plane[2] + splat(rows[k, at + 2]) * z,
    )


@inner
def _times(triangles: Array, block: int, plane: Any) -> Any:
    a, b, c = plane
    t = triangles[block]
    return (
        splat(t[0]) * a + splat(t[1]) * b + splat(t[2]) * c,
        splat(t[3]) * b + splat(t[4]) * c,
        splat(t[5]) * c,
    )


@inner
def _load_plane(planes: Array, block: int) -> Any:
    at = block * PLANE * LANES
    return load(planes, at), load(planes, at + LANES), load(planes, at + 2 * LANES)


@inner
def _store_plane(planes: Array, block: int, plane: Any) -> None:
    at = block * PLANE * LANES
    store(planes, at, plane[0])
    store(planes, at + LANES, plane[1])
    store(planes, at + 2 * LANES, plane[2])
