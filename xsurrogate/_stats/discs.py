"""Means over the cells within a radius of each cell."""

from collections.abc import Iterator

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.geometry import Geometry, Lattice, Points
from xsurrogate._kernels.pairs import reach

_BLOCK_PAIRS = 2**21


def disc_means(maps: Array, geometry: Geometry, radius: float) -> Array:
    """Return the local means of a batch of maps, skipping NaN; NaN where a disc has no value."""
    valid = ~np.isnan(maps)
    layers = np.concatenate([np.where(valid, maps, 0), valid])
    if isinstance(geometry, Lattice):
        totals = _lattice_totals(layers, geometry, radius)
    else:
        totals = _point_totals(layers, geometry, radius)
    sums, counts = np.split(totals, 2)
    # Rounding must not make a constant map vary.
    cells = tuple(range(1, maps.ndim))
    low, high = (extreme.reduce(maps, cells, keepdims=True) for extreme in (np.fmin, np.fmax))
    return np.clip(sums / np.where(counts > 0, counts, np.nan), low, high)


def _lattice_totals(layers: Array, lattice: Lattice, radius: float) -> Array:
    """Sum a disc row by row, from running totals. Unlike an FFT, that leaves zeros exact."""
    shape = (1, *lattice.shape)[-2:]
    runs = np.array(list(_runs(lattice, radius)))
    totals = np.zeros((len(layers), *shape))
    for image, total in zip(layers.reshape(totals.shape), totals, strict=True):
        padded = np.pad(image, ((0, 0), (1, 0)))
        running = padded.cumsum(axis=1)
        # Compensated summation: the rounding errors of the cumulative sums are summed too.
        lost = (padded - np.diff(running, prepend=0)).cumsum(axis=1)
        _add_runs(running, lost, runs, total)
    return totals.reshape(layers.shape)


def _runs(lattice: Lattice, radius: float) -> Iterator[tuple[int, int, int]]:
    """Yield each row offset of a disc, with its first and last column offset."""
    rows, columns = (1, *lattice.shape)[-2:]
    across = np.arange(1 - columns, columns)
    for down in range(1 - rows, rows):
        offsets = (np.array(down), across)[-len(lattice.shape) :]
        inside = across[lattice.offset_distances(*offsets) <= reach(radius)]
        if len(inside):
            yield down, inside[0], inside[-1]


def _add_runs(running: Array, lost: Array, runs: Array, total: Array) -> None:
    # Not compiled: reordered sums would add a running total before taking the other away.
    rows, columns = total.shape
    for first, last in np.unique(runs[:, 1:], axis=0):
        start, stop = (np.clip(np.arange(columns) + end, 0, columns) for end in (first, last + 1))
        sums = running.take(stop, axis=1) - running.take(start, axis=1)
        sums += lost.take(stop, axis=1) - lost.take(start, axis=1)
        for down in runs[(runs[:, 1] == first) & (runs[:, 2] == last), 0]:
            total[max(-down, 0) : rows - max(down, 0)] += sums[max(down, 0) : rows + min(down, 0)]


def _point_totals(layers: Array, points: Points, radius: float) -> Array:
    from scipy.sparse import coo_array
    from scipy.spatial import KDTree

    position, chord = points.cartesian(), reach(points.distance_to_chord(radius))
    tree, totals = KDTree(position), np.empty(layers.shape)
    columns = np.ascontiguousarray(layers.T)
    step = max(_BLOCK_PAIRS // tree.query_ball_point(position, chord, return_length=True).max(), 1)
    for start in range(0, len(position), step):
        block = tree.indices[start : start + step]
        near = KDTree(position[block]).sparse_distance_matrix(tree, chord, output_type="ndarray")
        links = coo_array((np.ones(len(near)), (near["i"], near["j"])), (len(block), tree.n))
        totals[:, block] = (links.tocsr() @ columns).T
    return totals
