"""The nearest and farthest of many sites, found without visiting every pair."""

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.geometry import EARTH_RADIUS, Points
from xsurrogate._core.jit import kernel
from xsurrogate._core.memory import require_memory
from xsurrogate._kernels.pairs import PointPairs

#: Up to this many sites, trying every pair is quicker than finding the hull.
_FEW_SITES = 500
#: Distances that only the rounding of coordinates sets apart are the same distance.
_SLACK = 1 + 1e-7
_BYTES_PER_PAIR = 64


def largest_distance(points: Points) -> float:
    """Return the distance between the farthest two sites."""
    candidates = np.ones(len(points.xy), bool)
    if len(candidates) > _FEW_SITES:
        candidates[:] = False
        candidates[_outermost(points)] = True
    return PointPairs(points, candidates).largest_distance


def _outermost(points: Points) -> Array:
    """Return a few sites, among which are the farthest two."""
    from scipy.spatial import ConvexHull, KDTree

    position = points.cartesian()
    if points.geographic:
        first = position[0] / EARTH_RADIUS
        heights = position @ first / EARTH_RADIUS
        if heights.min() < np.cos(np.pi / 4):
            # No hull serves on a large part of a sphere; the farthest is nearest the antipode.
            gaps, opposite = KDTree(position).query(-position)
            return np.array([gaps.argmin(), opposite[gaps.argmin()]])
        # Seen from the centre of the Earth, great circles are straight.
        position = position @ np.linalg.svd(first[None])[2][1:].T / heights[:, None]
    if not np.ptp(position, axis=0).any():
        return np.array([0])
    # Joggling copes with sites on one line.
    return ConvexHull(position, qhull_options="QJ").vertices


def neighbour_pairs(points: Points) -> Array:
    """Return the (pairs, 2) sites no farther apart than the largest nearest-neighbour distance."""
    from scipy.spatial import KDTree

    tree = KDTree(points.cartesian())
    reach = _SLACK * tree.query(tree.data, k=2)[0][:, 1].max()
    count = (int(tree.count_neighbors(tree, reach)) - tree.n) // 2
    require_memory(
        _BYTES_PER_PAIR * count,
        f"Moran's I over {count:,} pairs of neighbours",
        "The most isolated place sets how far neighbours reach: drop it, or pass a statistic.",
    )
    pairs = tree.query_pairs(reach, output_type="ndarray")
    return pairs.astype(np.int32)


@kernel
def binary_morans_i(batch: Array, pairs: Array) -> Array:
    """Return Moran's I of each row, over its values that are not NaN, with weight 1 a pair."""
    result = np.full(len(batch), np.nan)
    for draw in range(len(batch)):
        values = batch[draw]
        if not np.nanmax(values) > np.nanmin(values):
            continue
        centred = values - np.nanmean(values)
        total = links = 0.0
        for pair in range(len(pairs)):
            product = centred[pairs[pair, 0]] * centred[pairs[pair, 1]]
            if not np.isnan(product):
                total += product
                links += 1
        result[draw] = total / links / np.nanmean(centred * centred)
    return result
