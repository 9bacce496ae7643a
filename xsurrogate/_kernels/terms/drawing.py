"""Drawing the terms of a surrogate map, sixteen surrogates at a time.

The planes of all leaves are drawn from a Gaussian model and laid on the valid cells. Each level of
broad terms is then scaled to the map's own energy in it. The fine terms are the map's own, with
random signs.
"""

from typing import Any, NamedTuple

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.jit import inner, kernel
from xsurrogate._core.seeds import word
from xsurrogate._kernels.lanes import LANES, load, root, splat, store, with_sign
from xsurrogate._kernels.random import QUANTILE_BITS
from xsurrogate._kernels.terms.moments import PLANE
from xsurrogate._kernels.terms.tree import FAMILY, Tree

#: Added to what may be 0 before dividing by it.
TINY = 1e-30
_OFFSETS_A_WORD = 64 // QUANTILE_BITS
_WORDS_A_GROUP = 64
#: The correlation of the fine terms' lean with the level above. It was chosen on blurred noise.
_FOLLOWING = 0.5


class Source(NamedTuple):
    """What the surrogates of one variable in each unit are drawn from."""

    variable: int
    #: The variables that they are multiplied with. The first is their partner in the test.
    others: Array
    #: Each unit's seed, its model's number, and how strongly its fine signs lean one way.
    seeds: Array
    models: Array
    leans: Array
    #: Cholesky factors, as (model, even or odd, family, coordinate, the family's 12 coordinates).
    factors: Array
    #: Normal quantiles in a random order, with the first lanes repeated at the end.
    normals: Array


class Room(NamedTuple):
    """Working memory, with a lane a surrogate."""

    noise: Array
    planes: Array
    contents: Array
    #: The unit's small matrices in single precision.
    inheritance: Array
    placement: Array


@kernel
def aligned(size: int) -> Array:
    """Return so many lanes of zeros that start on a cache line."""
    memory = np.zeros((size + 1) * LANES, np.float32)
    start = (64 - np.int64(memory.ctypes.data % 64)) // 4
    return memory[start : start + size * LANES]


@kernel
def make_room(blocks: int) -> Room:
    """Return working memory for trees of so many blocks."""
    return Room(
        aligned(4 * blocks),
        aligned(PLANE * blocks),
        aligned(FAMILY * (blocks + 1)),
        np.empty((blocks, 6), np.float32),
        np.empty((blocks, 6), np.float32),
    )


@kernel
def draw_terms(tree: Tree, source: Source, unit: int, start: int, stop: int) -> Array:
    """Return groups `start` up to `stop` of a unit's draws, as (group, row, term, lane).

    The first row is a draw's energy in each term, and the others its products with `others`.
    """
    terms = tree.products.shape[1]
    drawn = np.empty((stop - start, (1 + len(source.others)) * terms * LANES), np.float32)
    room = make_room(terms - 1)
    enter_unit(tree, unit, room)
    for group in range(start, stop):
        draw_group(tree, source, unit, group, room, drawn[group - start])
    return drawn.reshape(stop - start, -1, terms, LANES)


@inner
def enter_unit(tree: Tree, unit: int, room: Room) -> None:
    """Make ready for the draws of a unit."""
    for block in range(len(room.placement)):
        for k in range(6):
            room.inheritance[block, k] = tree.inheritance[unit, block, k]
            room.placement[block, k] = tree.placement[unit, block, k]


@inner
def draw_group(tree: Tree, source: Source, unit: int, group: int, room: Room, out: Array) -> None:
    """Fill flat (row, term, lane) `out` with one group of draws."""
    products, contents = tree.products[unit], tree.contents[unit]
    blocks = len(products) - 1
    broad, x, others = blocks // 4, source.variable, source.others
    leaves = blocks - broad
    _fill_noise(source.seeds[unit], group, source.normals, room.noise, 4 * leaves + 1)
    _draw_leaves(source.factors[source.models[unit]], broad, room)
    for block in range(broad - 1, -1, -1):
        store(out, block * LANES, _join_children(block, room))
    down, across = splat(contents[blocks, x, 0]), splat(contents[blocks, x, 1])
    along = down * load(room.planes, LANES) + across * load(room.planes, 2 * LANES)
    down, across = down * with_sign(splat(1.0), along), across * with_sign(splat(1.0), along)
    store(room.contents, blocks * FAMILY * LANES, down)
    store(room.contents, (blocks * FAMILY + 1) * LANES, across)
    store(out, blocks * LANES, down * down + across * across)

    _scale_level(products, contents, x, others, blocks, blocks + 1, room.contents, out)
    first = 0
    while first < broad:
        _scale_level(products, contents, x, others, first, 4 * first + 1, room.contents, out)
        first = 4 * first + 1
    lean = _common_sign(broad, blocks + 1, load(room.noise, 4 * leaves * LANES), out)
    _sign_leaves(products, x, others, lean * splat(source.leans[unit]), room.noise, out)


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
def _draw_leaves(factors: Array, broad: int, room: Room) -> None:
    """Draw the part of the planes that half a turn keeps, and the part that it negates.

    A stationary field looks the same upside down, so the two are independent. That halves the work.
    """
    last = len(room.placement) - 1
    for family in range(factors.shape[1]):
        even = _correlate(factors[0, family], family, room.noise)
        odd = _correlate(factors[1, family], family, room.noise[factors.shape[2] * LANES :])
        for k in range(4):
            (a, b, c), (d, e, f), leaf = even[k], odd[k], 4 * family + k
            _store_plane(
                room.planes,
                broad + leaf,
                _times(room.placement, broad + leaf, (a + d, b + e, c + f)),
            )
            _store_plane(
                room.planes, last - leaf, _times(room.placement, last - leaf, (a - d, e - b, f - c))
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
def _join_children(block: int, room: Room) -> Any:
    """Fit a block's plane, keep what its children hold beyond it, and return that energy."""
    mean = down = across = energy = splat(0.0)
    q = room.inheritance
    for child in range(4 * block + 1, 4 * block + 5):
        a, b, c = _load_plane(room.planes, child)
        mean = mean + splat(q[child, 0]) * a
        down = down + splat(q[child, 1]) * a + splat(q[child, 3]) * b
        across = across + splat(q[child, 2]) * a + splat(q[child, 4]) * b + splat(q[child, 5]) * c
    _store_plane(room.planes, block, (mean, down, across))
    for child in range(4 * block + 1, 4 * block + 5):
        own, inherited = _load_plane(room.planes, child), _times(q, child, (mean, down, across))
        a, b, c = own[0] - inherited[0], own[1] - inherited[1], own[2] - inherited[2]
        _store_plane(room.contents, child - 1, (a, b, c))
        energy = energy + (a * a + b * b + c * c)
    return energy


@inner
def _scale_level(
    products: Array,
    contents: Array,
    x: int,
    others: Array,
    start: int,
    stop: int,
    drawn: Array,
    out: Array,
) -> None:
    """Give some terms the energy that the map has in them, and multiply them with the others'."""
    wanted, energy = 0.0, splat(TINY)
    for term in range(start, stop):
        wanted += products[term, x, x]
        energy = energy + load(out, term * LANES)
    ratio = splat(wanted) / energy
    gain = root(ratio)
    for term in range(start, stop):
        store(out, term * LANES, load(out, term * LANES) * ratio)
        for row in range(len(others)):
            total, other = splat(0.0), others[row]
            for k in range(FAMILY):
                at = (term * FAMILY + k) * LANES
                total = total + load(drawn, at) * splat(contents[term, other, k])
            store(out, ((row + 1) * len(products) + term) * LANES, total * gain)


@inner
def _common_sign(broad: int, terms: int, noise: Any, out: Array) -> Any:
    """Return the way that a draw's fine terms lean, as a score of variance near 1.

    A pattern that crosses the leaves' edges shows in the level above them too, so the lean follows
    that level in part.
    """
    total, squares = splat(0.0), splat(TINY)
    for term in range(terms + broad // 4, terms + broad):
        product = load(out, term * LANES)
        total, squares = total + product, squares + product * product
    return splat(_FOLLOWING) * total / root(squares) + splat(np.sqrt(1 - _FOLLOWING**2)) * noise


@inner
def _sign_leaves(
    products: Array, x: int, others: Array, lean: Any, noise: Array, out: Array
) -> None:
    blocks = len(products) - 1
    broad = blocks // 4
    for leaf in range(broad, blocks):
        chance = load(noise, (PLANE * (blocks - broad) + leaf - broad) * LANES)
        # It is the term with the partner that takes the sign, whichever it had.
        sign = with_sign(splat(1.0), (chance + lean) * splat(_sign(products[leaf, x, others[0]])))
        store(out, leaf * LANES, splat(products[leaf, x, x]))
        for row in range(len(others)):
            product = sign * splat(products[leaf, x, others[row]])
            store(out, ((row + 1) * len(products) + leaf) * LANES, product)


@inner
def _sign(value: float) -> float:
    return -1.0 if value < 0 else 1.0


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
