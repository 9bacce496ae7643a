"""From a map and the user's ``weights=`` to its Moran eigenvector maps, computed once."""

import threading
from collections import OrderedDict
from collections.abc import Callable
from hashlib import sha256
from math import prod
from typing import Any

import numpy as np
from scipy import sparse

from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import check_choice
from xsurrogate._core.field import Field
from xsurrogate._core.geometry import Lattice
from xsurrogate._core.memory import require_memory
from xsurrogate._kernels import eigenmaps, weights
from xsurrogate._kernels.eigenmaps import Basis
from xsurrogate._stats.method import Status, UntestableError
from xsurrogate.nulls._grids import sampling_grids

WEIGHT_NAMES = ("distance", "queen", "rook", "gabriel")
#: Lattices with more valid cells get only their leading eigenvectors, by default.
LARGEST_EXACT_LATTICE = 2_500
#: The complete basis of this many cells takes minutes and about 5 GB.
LARGEST_EXACT = 12_000
_CACHE_BYTES = 2**28


def check_weights(choice: Any) -> None:
    """Refuse what is neither a known name nor a finite square matrix."""
    if isinstance(choice, str):
        check_choice("weights", choice, WEIGHT_NAMES)
    else:
        _as_matrix(choice)


def weights_of(field: Field, choice: Any) -> weights.Weights:
    """Return the weights among the valid cells of a map."""
    found = _weights_of(field, choice)
    if isinstance(found, weights.MatrixWeights) and not abs(found.matrix.sum()) > 0:
        raise UntestableError(
            "The weights sum to zero: no valid cell has a neighbour. Use weights='distance'.",
            Status.TOO_FEW_CELLS,
        )
    return found


def _weights_of(field: Field, choice: Any) -> weights.Weights:
    if not isinstance(choice, str):
        return weights.MatrixWeights(_among_valid(_as_matrix(choice), field))
    if choice == "distance":
        return weights.DistanceWeights(field.geometry, field.valid)
    points = field.geometry.points(field.valid)
    if choice == "gabriel":
        return weights.neighbour_weights(points, *weights.gabriel_neighbours(points))
    try:
        grids = sampling_grids(field)
    except ValueError:
        raise ValueError(
            f"weights={choice!r} needs a lattice or points on a grid. For scattered points use "
            "'distance' or 'gabriel'."
        ) from None
    # The last entry serves the −1 of an empty grid position.
    numbers = np.append(np.where(field.valid.ravel(), field.valid.cumsum() - 1, -1), -1)
    ends = [weights.grid_neighbours(numbers[cells], choice == "queen") for cells, _ in grids]
    return weights.neighbour_weights(points, *np.hstack(ends))


def basis_of(field: Field, choice: Any, exact: bool | None) -> Basis:
    """Return the basis of a map's valid cells. Maps that share a mask share it."""
    count, geometry = len(field.data), field.geometry
    named = isinstance(choice, str)
    can_approximate = isinstance(geometry, Lattice) and named and choice == "distance"
    if exact is False and not can_approximate:
        raise ValueError("exact=False needs a lattice or a transect, and weights='distance'.")
    if can_approximate and (count > LARGEST_EXACT_LATTICE if exact is None else not exact):
        size = 4 * (eigenmaps.LEADING + eigenmaps.SPARE) * count + 300 * field.values.size
        require_memory(size, f"msr on {count:,} cells", "Use cosine_flip, or test in windows.")
        return _cached(
            _fingerprint(field, "leading"),
            lambda: eigenmaps.leading_basis(weights_of(field, choice), count),
        )
    remedy = (
        "On a lattice, weights='distance' and exact=None have no such limit. For points, take "
        "a subsample, put them on a grid, or use dutilleul or floating_grid."
    )
    if count > LARGEST_EXACT:
        raise ValueError(
            f"The complete Moran basis of {count:,} cells needs an n×n matrix, and the limit is "
            f"{LARGEST_EXACT:,} cells or points. {remedy}"
        )
    require_memory(40 * count**2, f"The Moran basis of {count:,} cells", remedy)
    mirrored = named and weights.is_mirror_symmetric(geometry, field.valid)
    return _cached(
        _fingerprint(field, choice),
        lambda: eigenmaps.complete_basis(
            weights_of(field, choice), geometry.shape if mirrored else None
        ),
    )


def _as_matrix(choice: Any) -> Any:
    # A libpysal Graph or W has its matrix in `sparse`.
    matrix = choice.sparse if hasattr(choice, "neighbors") else choice
    try:
        matrix = (
            sparse.csr_array(matrix, dtype=float)
            if sparse.issparse(matrix)
            else np.asarray(matrix, float)
        )
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not np.isfinite(matrix.sum()):
        raise ValueError(
            f"weights must be one of {WEIGHT_NAMES}, a libpysal graph, or a square matrix of "
            "finite numbers with a row for each cell in scan order."
        )
    return matrix


def _among_valid(matrix: Any, field: Field) -> Any:
    if matrix.shape[0] == len(field.data):
        return matrix
    if matrix.shape[0] != (cells := prod(field.full_shape)):
        raise ValueError(
            f"weights has {matrix.shape[0]:,} rows, and the map {cells:,} cells, "
            f"{len(field.data):,} of them valid. Give a row for each cell, in scan order."
        )
    kept = field.positions
    return matrix[kept][:, kept]


def _fingerprint(field: Field, choice: Any) -> bytes:
    geometry = field.geometry
    parts: list[Array | str] = [repr(geometry.shape), field.valid]
    if isinstance(geometry, Lattice):
        parts.append(repr(geometry.steps))
    else:
        grid = "" if geometry.grid is None else geometry.grid
        parts += [geometry.xy, repr(geometry.geographic), grid]
    if isinstance(choice, str):
        parts.append(choice)
    else:
        # The same cells take other rows of the matrix in another part of the map.
        parts.append(repr(field.frame))
        matrix = _as_matrix(choice)
        parts += (
            [matrix.data, matrix.indices, matrix.indptr] if sparse.issparse(matrix) else [matrix]
        )
    digest = sha256()
    for part in parts:
        digest.update(part.encode() if isinstance(part, str) else part.tobytes())
    return digest.digest()


_bases: OrderedDict[bytes, Basis] = OrderedDict()
_bases_lock = threading.Lock()


def _cached(key: bytes, make: Callable[[], Basis]) -> Basis:
    """Return a basis, keeping the most recently used ones within a budget of memory."""
    with _bases_lock:
        basis = _bases.get(key)
    basis = basis or make()
    with _bases_lock:
        if basis.vectors.nbytes <= _CACHE_BYTES:
            _bases[key] = basis
            _bases.move_to_end(key)
        while len(_bases) > 64 or sum(b.vectors.nbytes for b in _bases.values()) > _CACHE_BYTES:
            _bases.popitem(last=False)
    return basis


def forget_bases() -> None:
    """Empty the cache, so that a timing includes the set-up."""
    with _bases_lock:
        _bases.clear()
