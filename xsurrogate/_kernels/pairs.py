"""Sums over all pairs of cells, by class of distance, with no n×n matrix.

Classes are given by their upper bounds, which belong to them. Lattices use FFTs over
offsets, and points a compiled loop.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.geometry import Geometry, Lattice, Points
from xsurrogate._core.jit import kernel

#: Grids put many pairs exactly on a bound; rounding must not decide their class.
_BOUND_SLACK = 1 + 1e-9


def class_of(distances: Array, bounds: Array) -> Array:
    """Return the class of each distance; ``len(bounds)`` for those past the last."""
    return np.searchsorted(bounds * _BOUND_SLACK, distances)


def is_within(distances: Array, low: float, high: float) -> Array:
    """Return which distances lie from `low` to `high`, both included."""
    return (distances >= low / _BOUND_SLACK) & (distances <= reach(high))


def reach(bound: float) -> float:
    """Return the longest distance that counts as no more than `bound`."""
    return bound * _BOUND_SLACK


class LatticePairs:
    """The pairs of valid cells of a lattice, counted by their offset."""

    def __init__(self, lattice: Lattice, valid: Array) -> None:
        from scipy.fft import next_fast_len

        self.valid = valid
        self.padded = tuple(next_fast_len(2 * side - 1, real=True) for side in lattice.shape)
        offsets = ((np.arange(side) + side // 2) % side - side // 2 for side in self.padded)
        #: The length of each offset, and the number of ordered pairs at it.
        self.distances = lattice.offset_distances(*np.ix_(*offsets))
        self.pair_counts = self._by_offset(self._spectrum(valid.astype(float))).round()

    @property
    def largest_distance(self) -> float:
        """The distance between the farthest two cells."""
        return float(self.distances[self.pair_counts > 0].max())

    def class_sums(self, bounds: Array, data: Array) -> tuple[Array, Array]:
        """Return the pairs in each class, and Σ aᵢaⱼ over them for each row a of `data`."""
        classes = class_of(self.distances, bounds).ravel()

        def total(by_offset: Array) -> Array:
            return np.bincount(classes, by_offset.ravel(), len(bounds) + 1)[:-1] / 2

        image, sums = np.zeros(self.valid.shape), []
        for values in data:
            image[self.valid] = values
            sums.append(total(self._by_offset(self._spectrum(image))))
        return total(self.pair_counts), np.array(sums)

    def neighbour_sums(self, bounds: Array, weights: Array) -> Array:
        """Return for each cell the sum, over the others, of their class's weight, by row."""
        classes, sums = class_of(self.distances, bounds), []
        for by_class in weights:
            by_offset = np.append(by_class, 0)[classes]
            by_offset.flat[0] = 0
            sums.append(self.convolver(by_offset)(np.ones(np.count_nonzero(self.valid))))
        return np.array(sums)

    def convolver(self, by_offset: Array) -> Callable[[Array], Array]:
        """Return the product with the symmetric matrix that has this entry at each offset."""
        from scipy.fft import irfftn, rfftn

        # The function outlives this object, and must not hold on to its large tables.
        response, valid, padded = self._spectrum(by_offset).real.copy(), self.valid, self.padded

        def convolve(values: Array) -> Array:
            image = np.zeros(valid.shape, values.dtype)
            image[valid] = values
            spectrum = rfftn(image, padded)
            spectrum *= response
            total = irfftn(spectrum, padded, overwrite_x=True)
            return total[tuple(map(slice, valid.shape))][valid]

        return convolve

    def _spectrum(self, image: Array) -> Array:
        from scipy.fft import rfftn

        return rfftn(image, self.padded)

    def _by_offset(self, spectrum: Array) -> Array:
        from scipy.fft import irfftn

        products = irfftn(spectrum.real**2 + spectrum.imag**2, self.padded)
        products.flat[0] = 0
        return products


class CompleteClasses:
    """Equal classes of distance on a lattice without gaps, for many maps of it.

    Attributes
    ----------
    counts : ndarray
        The pairs in each class.
    shared : ndarray of shape (classes, classes)
        The sum over cells of the product of their numbers of neighbours in two classes.
    """

    def __init__(self, lattice: Lattice, count: int) -> None:
        from scipy.fft import rfftn

        pairs = LatticePairs(lattice, np.ones(lattice.shape, bool))
        bounds, self.padded = np.linspace(0, pairs.largest_distance, count + 1)[1:], pairs.padded
        members = 1.0 * (class_of(pairs.distances, bounds) == np.arange(count)[:, None, None])
        members[:, 0, 0] = 0
        self.counts = (members * pairs.pair_counts).sum(axis=(1, 2)) / 2
        neighbours = pairs.neighbour_sums(bounds, np.eye(count))
        self.shared = neighbours @ neighbours.T
        # By Parseval, a sum over offsets is one over frequencies; half of those are implied.
        response = rfftn(members, axes=(1, 2)).real / members[0].size
        response[..., 1 : (self.padded[1] + 1) // 2] *= 2
        self.response = response.reshape(count, -1).T / np.maximum(2 * self.counts, 1)

    def correlations(self, maps: Array) -> Array:
        """Return each map's mean product within each class, over its variance."""
        from scipy.fft import fft, rfft

        centred = maps - maps.mean(axis=(1, 2), keepdims=True)
        spectra = fft(rfft(centred, self.padded[1]), self.padded[0], axis=1).reshape(len(maps), -1)
        power = spectra.real**2 + spectra.imag**2
        return power @ self.response / np.mean(centred**2, axis=(1, 2))[:, None]


class PointPairs:
    """The pairs of valid points. It has the methods of `LatticePairs`."""

    def __init__(self, points: Points, valid: Array) -> None:
        self.points = points.points(valid)
        self.position = self.points.cartesian()

    @property
    def largest_distance(self) -> float:
        """The distance between the farthest two points."""
        return float(self.points.chord_to_distance(np.array(_longest_chord(self.position))))

    def class_sums(self, bounds: Array, data: Array) -> tuple[Array, Array]:
        """Return the pairs in each class, and Σ aᵢaⱼ over them for each row a of `data`."""
        columns = np.column_stack([np.ones(data.shape[1]), data.T])
        sums = _class_sums(
            self.position, self._squared_chords(bounds), np.ascontiguousarray(columns)
        )
        return sums[:-1, 0], sums[:-1, 1:].T

    def neighbour_sums(self, bounds: Array, weights: Array) -> Array:
        """Return for each point the sum, over the others, of their class's weight, by row."""
        return weights @ _neighbour_counts(self.position, self._squared_chords(bounds))[:, :-1].T

    def _squared_chords(self, bounds: Array) -> Array:
        return np.array([self.points.distance_to_chord(b) * _BOUND_SLACK for b in bounds]) ** 2


Pairs: TypeAlias = LatticePairs | PointPairs


def pairs_of(geometry: Geometry, valid: Array) -> Pairs:
    """Return the pairs of a map's valid cells."""
    if isinstance(geometry, Lattice):
        return LatticePairs(geometry, valid)
    return PointPairs(geometry, valid)


@kernel
def _squared_chord(position: Array, i: int, j: int) -> float:
    total = 0.0
    for axis in range(position.shape[1]):
        total += (position[i, axis] - position[j, axis]) ** 2
    return total


@kernel
def _longest_chord(position: Array) -> float:
    longest = 0.0
    for i in range(len(position)):
        for j in range(i):
            longest = max(longest, _squared_chord(position, i, j))
    return np.sqrt(longest)


@kernel
def _class_sums(position: Array, squared_bounds: Array, columns: Array) -> Array:
    sums = np.zeros((len(squared_bounds) + 1, columns.shape[1]))
    for i in range(len(position)):
        for j in range(i):
            found = np.searchsorted(squared_bounds, _squared_chord(position, i, j))
            for column in range(columns.shape[1]):
                sums[found, column] += columns[i, column] * columns[j, column]
    return sums


@kernel
def _neighbour_counts(position: Array, squared_bounds: Array) -> Array:
    counts = np.zeros((len(position), len(squared_bounds) + 1))
    for i in range(len(position)):
        for j in range(i):
            found = np.searchsorted(squared_bounds, _squared_chord(position, i, j))
            counts[i, found] += 1
            counts[j, found] += 1
    return counts
