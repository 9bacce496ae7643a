"""Moran eigenvector maps: the eigenvectors of doubly centred weights, but the constant."""

from dataclasses import dataclass
from functools import reduce
from itertools import product

import numpy as np
from scipy import sparse

from xsurrogate._core.arrays import Array
from xsurrogate._kernels.weights import Weights

LEADING = 128
#: Extra vectors, and passes through W, that sharpen the leading ones.
SPARE = 32
_PASSES = 2
_BLOCK_CELLS = 2**14


@dataclass(frozen=True)
class Basis:
    """Orthonormal maps of mean zero, by falling Moran's I.

    Attributes
    ----------
    vectors : ndarray of shape (k, valid cells)
    morans_i : ndarray of shape (k,)
    """

    vectors: Array
    morans_i: Array

    @property
    def is_complete(self) -> bool:
        """Whether every centred map is a sum of these."""
        return len(self.vectors) == self.vectors.shape[1] - 1

    def project(self, data: Array) -> Array:
        """Return the coefficients of one map, or of a batch."""
        return self._product(data, self.vectors.T)

    def combine(self, coefficients: Array) -> Array:
        """Return the map with these coefficients, or a batch of maps."""
        return self._product(coefficients, self.vectors)

    def _product(self, batch: Array, matrix: Array) -> Array:
        if batch.ndim == 1:
            return (batch.astype(matrix.dtype) @ matrix).astype(float, copy=False)
        # BLAS rounds by the shape of a product, so every one gets the same shape. A
        # surrogate then does not depend on how many are drawn with it.
        rows = 1 if not self.is_complete else 64 if 256 < len(matrix) <= 2048 else 16
        padded = np.zeros((-(-len(batch) // rows), rows, batch.shape[1]), matrix.dtype)
        padded.reshape(-1, batch.shape[1])[: len(batch)] = batch
        return (
            (padded @ matrix).reshape(-1, matrix.shape[1])[: len(batch)].astype(float, copy=False)
        )


def complete_basis(weights: Weights, mirrored_shape: tuple[int, ...] | None) -> Basis:
    """Return all n − 1 maps.

    On a lattice with mirror symmetry each is even or odd along each axis, which splits the
    problem into four, each a sixty-fourth of the work.
    """
    matrix = weights.dense()
    count, scale = len(matrix), len(matrix) / matrix.sum()
    if mirrored_shape is None:
        values, vectors = _eigh_without(matrix, np.ones(count))
    else:
        parts = []
        for halves in product(*map(_parities, mirrored_shape)):
            fold = reduce(sparse.kron, halves).tocsr()
            if fold.shape[0]:
                values, vectors = _eigh_without(fold @ (fold @ matrix).T, fold.sum(axis=1))
                parts.append((values, (fold.T @ vectors.T).T))
        values, vectors = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(-scale * values, kind="stable")
    return Basis(np.ascontiguousarray(vectors[order]), scale * values[order])


def _parities(length: int) -> list[sparse.csr_array]:
    """Return orthonormal rows that span the even, and the odd, sequences."""
    identity = sparse.eye_array(length, format="csr")
    even = (identity + identity[::-1])[: (length + 1) // 2]
    odd = (identity - identity[::-1])[: length // 2]
    return [sparse.diags_array(1 / np.sqrt(even.power(2).sum(axis=1))) @ even, odd / np.sqrt(2)]


def _eigh_without(matrix: Array, direction: Array) -> tuple[Array, Array]:
    """Return the eigenvalues, and eigenvectors as rows, at right angles to a direction.

    A reflection takes the direction to the first axis, which is then dropped. Centring
    instead would let the constant mix with other eigenvectors of eigenvalue zero.
    """
    from scipy.linalg import eigh

    if not direction.any():
        values, vectors = eigh(matrix, driver="evd")
        return values, vectors.T
    normal = direction / np.linalg.norm(direction)
    normal[0] += 1
    normal /= np.linalg.norm(normal)
    pull = 2 * (matrix @ normal)
    pull -= (pull @ normal) * normal
    matrix -= np.column_stack([normal, pull]) @ np.array([pull, normal])
    vectors = np.zeros((len(matrix) - 1, len(matrix)))
    if not len(vectors):
        return np.empty(0), vectors
    values, vectors.T[1:] = eigh(matrix[1:, 1:], driver="evd", check_finite=False)
    vectors -= np.outer(2 * (vectors @ normal), normal)
    return values, vectors


def leading_basis(weights: Weights, count: int) -> Basis:
    """Return the leading maps of positive definite weights, in float32, with no n×n matrix.

    This is randomised subspace iteration (Halko, Martinsson and Tropp 2011).
    """
    # This sets up the weights' convolution, before the vectors take their room.
    size, scale = min(LEADING + SPARE, count - 2), weights.scale(count)
    # A fixed start makes the basis a function of the mask alone.
    vectors = np.random.default_rng(0).standard_normal((size, count), np.float32)

    def apply(vector: Array) -> Array:
        image = weights.apply(vector - vector.mean())
        return image - image.mean()

    for _ in range(_PASSES):
        for i in range(size):
            vectors[i] = apply(vectors[i])
        _orthonormalise(vectors)
    _orthonormalise(vectors)
    projected = np.array([vectors @ apply(vector) for vector in vectors], float)
    values, rotation = np.linalg.eigh(projected + projected.T)
    _transform(vectors, rotation.T[::-1])
    # A slice would keep the spare vectors alive, and a copy would need room for both.
    vectors.resize((min(LEADING, size), count), refcheck=False)
    return Basis(vectors, scale * values[::-1][:LEADING] / 2)


def _blocks(vectors: Array) -> list[Array]:
    return [vectors[:, i : i + _BLOCK_CELLS] for i in range(0, vectors.shape[1], _BLOCK_CELLS)]


def _orthonormalise(vectors: Array) -> None:
    vectors -= vectors.mean(axis=1, keepdims=True, dtype=float).astype(np.float32)
    gram = sum(wide @ wide.T for wide in (block.astype(float) for block in _blocks(vectors)))
    values, rotation = np.linalg.eigh(gram)
    _transform(vectors, (rotation / np.sqrt(np.maximum(values, 1e-15 * values[-1]))).T)


def _transform(vectors: Array, matrix: Array) -> None:
    for block in _blocks(vectors):
        block[:] = np.ascontiguousarray(matrix) @ block.astype(float)
