"""Sums over selected pairs of cells, by distance, for a batch of maps in one pass.

A pair's term is the product of its two values or, for classes, 1 if they match. Terms
are summed by bin and times each of the weights 1, d, ln d, d² and ln² d, which is all
that means by class and regressions on distance need. Sums have the shape (maps, bins,
weights). Nothing here holds an n×n matrix.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import prod
from typing import TypeAlias

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.geometry import Geometry, Lattice, Points
from xsurrogate._core.jit import kernel
from xsurrogate._kernels.pairs import class_of, is_within

#: The weights, and how many of them the terms of a variable need.
ONE, LINEAR, LOG, LINEAR_SQUARED, LOG_SQUARED = range(5)
FIRST_POWERS, ALL_POWERS = 3, 5
#: Each class has a bin for pairs in neither regression, in the linear one only, and in both.
UNFITTED, COINCIDENT, FITTED = range(3)
ZONES = 3

_BLOCK_PAIRS = 2**18
#: An FFT costs about as much, for each cell of the map, as visiting this many pairs.
_PAIRS_PER_CELL = 16


@dataclass(frozen=True, eq=False)
class Bins:
    """Classes of distance, split by whether their pairs enter the regressions."""

    bounds: Array
    slope_range: tuple[float, float]
    #: Distances are summed in this unit, so that their squares and logarithms are moderate.
    unit: float

    def __len__(self) -> int:
        return ZONES * (len(self.bounds) + 1)

    def describe(self, distances: Array) -> tuple[Array, Array, Array]:
        """Return the bin, the scaled length and its logarithm (0 if none) of each distance."""
        apart, lengths = distances > 0, distances / self.unit
        zones = is_within(distances, *self.slope_range) * np.where(apart, FITTED, COINCIDENT)
        bins = ZONES * class_of(distances, self.bounds) + zones
        return bins.astype(np.int32), lengths, np.log(np.where(apart, lengths, 1))


@dataclass(frozen=True, eq=False)
class PairSelection:
    """The pairs whose labels are the same, or differ. Cells labelled −1 are in no pair."""

    labels: Array
    same: bool = True


class LatticeLags:
    """Sums on a lattice, through the autocorrelation at every offset."""

    def __init__(self, lattice: Lattice, bins: Bins, selection: PairSelection | None) -> None:
        from scipy.fft import next_fast_len

        self.shape = rows, columns = (1, *lattice.shape)[-2:]
        self.padded = tuple(next_fast_len(2 * side - 1, real=True) for side in self.shape)
        self.bin_count, self.selection = len(bins), selection
        #: How many cells a batch of maps should have, and the rough time for one map.
        self.batch_cells, self.nanoseconds = 2**15, 60.0 * rows * columns

        # Half the offsets hold every pair once: those downwards, or rightwards in the same row.
        width = self.padded[1]
        down, across = np.ix_(np.arange(rows), (np.arange(width) + width // 2) % width - width // 2)
        distances = lattice.offset_distances(*(down, across)[-len(lattice.shape) :])
        self.bins, self.lengths, self.logs = bins.describe(distances.ravel())
        self.bins[((abs(across) >= columns) | ((down == 0) & (across <= 0))).ravel()] = -1

    def products(self, maps: Array, weights: int) -> Array:
        """Sum the products of (maps, cells) values, which are 0 in the gaps."""
        if self.selection is None:
            return self._by_bin(self._by_offset(self._power(maps)), weights)
        return self._by_bin(self._selected(maps, np.zeros(maps.shape, int)), weights)

    def counts(self, valid: Array) -> Array:
        """Count the pairs of valid cells, with all weights."""
        return self.matches(valid.astype(int) - 1, ALL_POWERS)

    def matches(self, codes: Array, weights: int) -> Array:
        """Count the pairs of equal (maps, cells) codes, which are −1 in the gaps."""
        return self._by_bin(self._selected(np.ones(codes.shape), codes).round(), weights)

    def _selected(self, maps: Array, codes: Array) -> Array:
        if self.selection is None:
            return self._within_groups(maps, codes)
        labels = self.selection.labels
        codes = np.where(labels < 0, -1, codes)
        same = self._within_groups(
            maps, np.where(codes < 0, -1, codes * (labels.max() + 1) + labels)
        )
        return same if self.selection.same else self._within_groups(maps, codes) - same

    def _within_groups(self, maps: Array, groups: Array) -> Array:
        """Sum by offset the products within groups: large ones by FFT, the rest pair by pair."""
        sizes = np.bincount(groups[0] + 1)[1:]
        large = np.flatnonzero(sizes**2 / 2 > _PAIRS_PER_CELL * prod(self.shape))
        if len(large):
            powers = (self._power(np.where(groups == group, maps, 0)) for group in large)
            sums = self._by_offset(sum(powers, np.zeros(())))
            groups = np.where(np.isin(groups, large), -1, groups)
        else:
            sums = np.zeros((len(maps), self.shape[0], self.padded[1]))
        if groups.max() >= 0:
            _add_pairs(maps, groups, np.argsort(groups, kind="stable"), self.shape[1], sums)
        return sums

    def _power(self, maps: Array) -> Array:
        from scipy.fft import fft, rfft

        # One axis at a time, so that the rows of padding are not transformed.
        by_row = rfft(maps.reshape(-1, *self.shape), self.padded[1])
        return _squared_moduli(fft(by_row, self.padded[0], axis=1, overwrite_x=True))

    def _by_offset(self, power: Array) -> Array:
        from scipy.fft import irfft, rfft

        # The inverse transform of real numbers is the conjugate of their forward one.
        by_row = rfft(power, axis=1, norm="forward")[:, : self.shape[0]]
        return irfft(np.conjugate(by_row, out=by_row), self.padded[1], overwrite_x=True)

    def _by_bin(self, by_offset: Array, weights: int) -> Array:
        sums = np.zeros((len(by_offset), self.bin_count, weights))
        _add_offsets(by_offset.reshape(len(sums), -1), self.bins, self.lengths, self.logs, sums)
        return sums


class PointLags:
    """Sums over points, a block of pairs at a time. It has the methods of `LatticeLags`."""

    def __init__(self, points: Points, bins: Bins, selection: PairSelection | None) -> None:
        self.points, self.bins, self.selection = points, bins, selection
        (size,) = points.shape
        # A pass costs as much as a hundred maps do, so batches are long.
        self.batch_cells, self.nanoseconds = min(256 * size, 2**23), size**2 / 2
        self._kept = list(self._blocks()) if size**2 <= 16 * _BLOCK_PAIRS else None

    def products(self, maps: Array, weights: int) -> Array:
        """Sum the products of (maps, cells) values, which are 0 in the gaps."""
        return self._sums(maps, False, weights)

    def counts(self, valid: Array) -> Array:
        """Count the pairs of valid cells, with all weights."""
        return self._sums(valid, False, ALL_POWERS)

    def matches(self, codes: Array, weights: int) -> Array:
        """Count the pairs of equal (maps, cells) codes, which are −1 in the gaps."""
        return self._sums(np.where(codes < 0, np.nan, codes), True, weights)

    def _sums(self, maps: Array, matching: bool, weights: int) -> Array:
        columns = np.ascontiguousarray(maps.T, float)
        sums = np.zeros((len(self.bins), weights, len(maps)))
        for block in self._kept or self._blocks():
            _add_block(columns, matching, *block, sums)
        return sums.transpose(2, 0, 1)

    def _blocks(self) -> Iterator[tuple[int, Array, Array, Array]]:
        """Yield the first row of each block, and what `Bins` says of its earlier partners."""
        from scipy.spatial.distance import cdist

        position = self.points.cartesian()
        step = max(_BLOCK_PAIRS // len(position), 1)
        for start in range(0, len(position), step):
            rows, partners = slice(start, start + step), slice(start + step)
            chords = cdist(position[rows], position[partners])
            bins, lengths, logs = self.bins.describe(self.points.chord_to_distance(chords))
            if self.selection is not None:
                own, other = self.selection.labels[rows, None], self.selection.labels[partners]
                bins[((own == other) != self.selection.same) | (own < 0) | (other < 0)] = -1
            yield start, bins, lengths, logs


Lags: TypeAlias = LatticeLags | PointLags


def lags_of(geometry: Geometry, bins: Bins, selection: PairSelection | None = None) -> Lags:
    """Return the sums that suit a geometry."""
    if isinstance(geometry, Lattice):
        return LatticeLags(geometry, bins, selection)
    return PointLags(geometry, bins, selection)


@kernel
def _squared_moduli(spectrum: Array) -> Array:
    return spectrum.real**2 + spectrum.imag**2


@kernel
def _add_pairs(maps: Array, groups: Array, orders: Array, columns: int, sums: Array) -> None:
    """Add each product within a group at its offset. `orders` sorts stably by group."""
    for draw in range(len(maps)):
        order = orders[draw]
        group, value = groups[draw][order], maps[draw][order]
        row, column = order // columns, order % columns
        first = 0
        for i in range(len(order)):
            if group[i] < 0 or group[i] != group[first]:
                first = i
            for j in range(first, i):
                sums[draw, row[i] - row[j], column[i] - column[j]] += value[i] * value[j]


@kernel
def _add_offsets(by_offset: Array, bins: Array, lengths: Array, logs: Array, sums: Array) -> None:
    for draw in range(len(sums)):
        for offset in range(len(bins)):
            found = bins[offset]
            if found < 0:
                continue
            term, length, log = by_offset[draw, offset], lengths[offset], logs[offset]
            sums[draw, found, ONE] += term
            sums[draw, found, LINEAR] += term * length
            sums[draw, found, LOG] += term * log
            if sums.shape[2] == ALL_POWERS:
                sums[draw, found, LINEAR_SQUARED] += term * length**2
                sums[draw, found, LOG_SQUARED] += term * log**2


@kernel
def _add_block(
    columns: Array,
    matching: bool,
    start: int,
    bins: Array,
    lengths: Array,
    logs: Array,
    sums: Array,
) -> None:
    """Add the pairs of a block. Maps run along the last axis, so the inner loops vectorise."""
    count = columns.shape[1]
    for row in range(len(bins)):
        i = start + row
        for j in range(i):
            found = bins[row, j]
            if found < 0:
                continue
            length, log = lengths[row, j], logs[row, j]
            for draw in range(count):
                term = _term(columns[i, draw], columns[j, draw], matching)
                sums[found, ONE, draw] += term
                sums[found, LINEAR, draw] += term * length
                sums[found, LOG, draw] += term * log
            if sums.shape[1] == ALL_POWERS:
                for draw in range(count):
                    term = _term(columns[i, draw], columns[j, draw], matching)
                    sums[found, LINEAR_SQUARED, draw] += term * length**2
                    sums[found, LOG_SQUARED, draw] += term * log**2


@kernel
def _term(first: float, second: float, matching: bool) -> float:
    return (1.0 if first == second else 0.0) if matching else first * second
