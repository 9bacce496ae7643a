"""Correlation within octaves of scale, on any mask and with no edge effects.

At each level the map is cut into square blocks, twice as wide as at the last, and a plane is fitted
to the valid cells of each. An octave is the difference between the fits of two successive levels:
Alpert's (1993) multiwavelets. The octaves are orthogonal, and a linear trend has no part in the
fine ones. Cosine bands would mirror the edges, which turns a trend into a crease at every scale and
makes the test liberal on smooth maps.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from xsurrogate._core.arrays import Array
from xsurrogate._core.geometry import Geometry, Lattice
from xsurrogate._kernels.pyramid import number_blocks

#: An octave with less than this share of a map's variance holds only rounding.
_EMPTY = 1e-11
#: A covariate with less than this in an octave is not regressed out of it.
_ABSENT = 1e-9


def octave_scales(geometry: Geometry) -> Array:
    """Return the shortest wavelength of each octave, in ground units, finest first.

    The last but one ends at the map's longer side. The last is the plane across the whole map,
    which holds all that is longer than the map.
    """
    position, cell = _in_cells(geometry, np.ones(geometry.shape, bool))
    side, sizes = position.max() + 1, 2.0 ** np.arange(1, int(position.max()).bit_length() + 1)
    return cell * np.append(np.minimum(sizes, side), side + 1)


def _in_cells(geometry: Geometry, valid: Array) -> tuple[Array, float]:
    """Return positions in units of a cell, or of the points' usual spacing, and that unit."""
    if isinstance(geometry, Lattice):
        return np.argwhere(valid).astype(float), float(np.exp(np.log(geometry.spacing).mean()))
    position = geometry.planar()
    position -= position.min(axis=0)
    sides = position.max(axis=0)
    cell = max(np.sqrt(sides.prod() / len(position)), sides.max() / len(position)) or 1.0
    return position[valid] / cell, float(cell)


class Octaves:
    """The octaves of the valid cells of one map, which may have weights."""

    def __init__(self, geometry: Geometry, valid: Array, weights: Array | None = None) -> None:
        self.weights = weights
        self.position = _in_cells(geometry, valid)[0]
        self._roots = np.ones(len(self.position)) if weights is None else np.sqrt(weights)
        sides = [2**level for level in range(1, len(octave_scales(geometry)))]
        self.blocks = [number_blocks((self.position // side).astype(int)) for side in sides]
        self.levels = [
            _block_planes(block, self.position % side / side, self._roots)
            for block, side in zip(self.blocks, sides, strict=True)
        ]

    def __len__(self) -> int:
        return len(self.levels) + 1

    def correlations(self, xs: Array, ys: Array) -> Array:
        """Return Pearson's r as (map, octave); NaN where either map has nothing at that scale."""
        x, y = self._parts(xs), self._parts(ys)
        return (_products(x, y) / np.sqrt(_variances(x)) / np.sqrt(_variances(y))).clip(-1, 1).T

    def partial_correlator(self, basis: Array) -> Callable[[Array, Array], Array]:
        """Return `correlations` net of some orthonormal maps, with a regression in each octave."""
        z = self._parts(basis)
        sizes, directions = np.linalg.eigh(_all_products(z, z))
        whitening = directions.mT / np.sqrt(np.where(sizes > _ABSENT, sizes, np.inf))[..., None]

        def correlate(xs: Array, ys: Array) -> Array:
            x, y = self._parts(xs), self._parts(ys)
            on_x, on_y = (whitening @ _all_products(z, parts) for parts in (x, y))
            xx, yy = _variances(x, (on_x**2).sum(axis=1)), _variances(y, (on_y**2).sum(axis=1))
            xy = _products(x, y) - (on_x * on_y).sum(axis=1)
            return (xy / np.sqrt(xx) / np.sqrt(yy)).clip(-1, 1).T

        return correlate

    def shares(self, data: Array) -> Array:
        """Return the share of one map's variance in each octave."""
        variances = np.nan_to_num(_variances(self._parts(data[None]))[:, 0])
        return variances / variances.sum()

    def _parts(self, batch: Array) -> list[Array]:
        """Return each level's (coefficient, map) array for a (map, cell) batch."""
        centred = batch - np.average(batch, axis=1, weights=self.weights, keepdims=True)
        cells = np.multiply(centred.T, self._roots[:, None], order="C")
        return [cells, *(level @ cells for level in self.levels)]


def _products(first: list[Array], second: list[Array]) -> Array:
    levels = [np.einsum("ij,ij->j", a, b) for a, b in zip(first, second, strict=True)]
    return -np.diff(levels, axis=0, append=0)


def _all_products(first: list[Array], second: list[Array]) -> Array:
    levels = [np.einsum("ij,ik->jk", a, b) for a, b in zip(first, second, strict=True)]
    return -np.diff(levels, axis=0, append=0)


def _variances(parts: list[Array], explained: Array | float = 0) -> Array:
    squares = _products(parts, parts)
    floor = _EMPTY * squares.sum(axis=0) + _ABSENT**0.5 * explained
    return np.where(squares - explained > floor, squares - explained, np.nan)


def _block_planes(block: Array, offsets: Array, roots: Array) -> sparse.csr_array:
    """Return orthonormal rows that span the planes within each block, times `roots`."""
    rows: list[Array] = []
    # Gram and Schmidt, in all blocks at once. Cells on one line leave a row empty.
    for term in (roots, *(roots * offsets.T)):
        for earlier in rows * 2:
            term = term - earlier * np.bincount(block, earlier * term)[block]
        length = np.sqrt(np.bincount(block, term**2))
        rows.append(term / np.where(length > 1e-7, length, np.inf)[block])
    terms, cells = len(rows), len(block)
    places = (terms * block[:, None] + np.arange(terms)).ravel()
    columns = (np.transpose(rows).ravel(), places, terms * np.arange(cells + 1))
    return sparse.csc_array(columns, shape=(terms * (block.max() + 1), cells)).tocsr()
