"""Spatial weights among the valid cells of a map, as symmetric operators."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from xsurrogate._core.arrays import Array
from xsurrogate._core.geometry import Geometry, Lattice, Points
from xsurrogate._kernels.pairs import LatticePairs, pairs_of

_BLOCK_ENTRIES = 2**22


class Weights:
    """A symmetric matrix W, which need not be stored."""

    def dense(self) -> Array:
        """Return a new dense W."""
        raise NotImplementedError

    def apply(self, vector: Array) -> Array:
        """Return W times a vector."""
        raise NotImplementedError

    def morans_i(self, data: Array) -> float:
        """Return Moran's I of the valid cells' values."""
        centred = data - data.mean()
        return float(self.scale(len(data)) * (centred @ self.apply(centred)) / (centred @ centred))

    def scale(self, count: int) -> float:
        """Return n over the sum of the weights, which turns an eigenvalue into Moran's I."""
        return count / float(self.apply(np.ones(count)).sum())


class MatrixWeights(Weights):
    """Weights held in a dense or sparse matrix, which is symmetrised."""

    def __init__(self, matrix: Any) -> None:
        self.matrix = (matrix + matrix.T) / 2

    def dense(self) -> Array:
        """Return a new dense W."""
        return self.matrix.toarray() if sparse.issparse(self.matrix) else self.matrix.copy()

    def apply(self, vector: Array) -> Array:
        """Return W times a vector."""
        return self.matrix @ vector


class DistanceWeights(Weights):
    """1 − d / d_max for all pairs; once centred, the covariance of a Brownian surface."""

    def __init__(self, geometry: Geometry, valid: Array) -> None:
        self.geometry, self.valid = geometry, valid
        self.reach = pairs_of(geometry, valid).largest_distance
        if not self.reach:
            raise ValueError("All points lie at one position. Check their x and y coordinates.")

    def dense(self) -> Array:
        """Return a new dense W."""
        matrix = self.geometry.points(self.valid).distances()
        matrix /= -self.reach
        matrix += 1
        return matrix

    def apply(self, vector: Array) -> Array:
        """Return W times a vector: on a lattice, one convolution."""
        if isinstance(self.geometry, Lattice):
            return self._convolve(vector)
        points, rows = self.geometry.points(self.valid), max(_BLOCK_ENTRIES // len(vector), 1)
        blocks = (slice(start, start + rows) for start in range(0, len(vector), rows))
        moments = np.concatenate([points.distances(block) @ vector for block in blocks])
        return vector.sum() - moments / self.reach

    @cached_property
    def _convolve(self) -> Any:
        assert isinstance(self.geometry, Lattice)
        pairs = LatticePairs(self.geometry, self.valid)
        return pairs.convolver(1 - pairs.distances / self.reach)


def neighbour_weights(points: Points, first: Array, second: Array) -> MatrixWeights:
    """Return row-standardised inverse distances between the pairs listed, each once."""
    position = points.cartesian()
    lengths = points.chord_to_distance(np.linalg.norm(position[first] - position[second], axis=1))
    # Points at one position count as half as far apart as the closest distinct ones.
    lengths[lengths == 0] = lengths[lengths > 0].min(initial=np.inf) / 2
    matrix = sparse.csr_array((1 / lengths, (first, second)), shape=(len(position),) * 2)
    matrix = matrix + matrix.T
    totals = matrix.sum(axis=1)
    return MatrixWeights(sparse.diags_array(1 / np.where(totals > 0, totals, 1)) @ matrix)


def grid_neighbours(cells: Array, diagonal: bool) -> Array:
    """Return (2, pairs) adjacent entries of a 2-D table of cell numbers, −1 for no cell."""
    pairs = [(cells[:, :-1], cells[:, 1:]), (cells[:-1], cells[1:])]
    if diagonal:
        pairs += [(cells[:-1, :-1], cells[1:, 1:]), (cells[:-1, 1:], cells[1:, :-1])]
    ends = np.hstack([[first.ravel(), second.ravel()] for first, second in pairs])
    return ends[:, (ends >= 0).all(axis=0)]


def gabriel_neighbours(points: Points) -> Array:
    """Return (2, pairs) points with no other site in or on the circle that they span."""
    from scipy.spatial import Delaunay, KDTree

    sites, site_of = np.unique(points.planar(), axis=0, return_inverse=True)
    if len(sites) < 5:
        edges = np.column_stack(np.triu_indices(len(sites), 1))
    else:
        # Joggling copes with collinear and cocircular sites, and loses no Gabriel edge.
        corners = np.sort(Delaunay(sites, qhull_options="QJ").simplices)
        edges = np.unique(corners[:, [[0, 1], [0, 2], [1, 2]]].reshape(-1, 2), axis=0)
    radii = np.linalg.norm(np.subtract(*sites[edges.T]), axis=1) / 2 * (1 + 1e-9)
    inside = KDTree(sites).query_ball_point(sites[edges].mean(axis=1), radii, return_length=True)
    edges = edges[inside <= 2]
    linked = sparse.csr_array((np.ones(len(edges)), tuple(edges.T)), shape=(len(sites),) * 2)
    linked = linked + linked.T + sparse.eye_array(len(sites))
    return np.array(sparse.triu(linked[site_of.ravel()][:, site_of.ravel()], 1).nonzero())


def is_mirror_symmetric(geometry: Geometry, valid: Array) -> bool:
    """Say whether reversing any axis leaves all distances among the valid cells as they are."""
    if not isinstance(geometry, Lattice) or not valid.all():
        return False
    return len(geometry.steps) == 1 or np.dot(geometry.steps[0], geometry.steps[-1]) == 0
