"""Taking covariates out of maps, for partial correlation."""

from dataclasses import replace

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.field import FEWEST_CELLS, Field
from xsurrogate._core.memory import require_memory
from xsurrogate._stats.method import Pair, Status, UntestableError
from xsurrogate._stats.statistics import number_classes

#: Relative variation below this is rounding error.
_ROUNDING = 1e-6


class Covariates:
    """The space spanned by the covariates, and any linear trend, on a pair's valid cells.

    Attributes
    ----------
    basis : ndarray of shape (terms, valid cells)
        Orthonormal, and of mean zero, under any weights of the cells.
    """

    def __init__(self, pair: Pair, trend: bool) -> None:
        terms = [_terms(field.within(pair.valid)) for field in pair.given]
        if trend:
            terms.append(pair.x.geometry.points(pair.valid).cartesian().T)
        design = np.concatenate(terms)
        self.weights = weights = pair.weights_at(pair.valid)
        self._roots = np.ones(design.shape[1]) if weights is None else np.sqrt(weights)
        design -= np.average(design, axis=1, weights=weights, keepdims=True)
        design /= np.maximum(np.linalg.norm(design * self._roots, axis=1, keepdims=True), 1e-300)
        mixes, sizes, directions = np.linalg.svd(design * self._roots, full_matrices=False)
        kept = sizes > _ROUNDING
        self.basis = self._dual = directions[kept]
        if weights is not None:
            # Dividing the directions by the roots would blow up rounding where those are tiny.
            self.basis = (mixes[:, kept] / sizes[kept]).T @ design
            self._dual = self.basis * weights
        require_cells_beyond(design.shape[1], len(self.basis))

    def residual(self, field: Field, name: str) -> Field:
        """Return the residuals of a complete map, or raise if the covariates explain it fully."""
        data = field.data - np.average(field.data, weights=self.weights)
        residuals = data - self._dual @ data @ self.basis
        if (
            residuals.std()
            <= _ROUNDING * data.std() + 4 * field.precision * np.abs(field.data).max()
        ):
            raise fully_explained(name)
        return replace(field, values=field.scatter(residuals[None])[0], nominal=False)

    def remove(self, xs: Array, ys: Array) -> tuple[Array, Array]:
        """Return the residuals of two (k, valid cells) batches, on each pair's complete cells."""
        if not (np.isnan(xs).any() or np.isnan(ys).any()):
            x, y = (
                batch
                - np.einsum("kt,tc->kc", np.einsum("kc,tc->kt", batch, self._dual), self.basis)
                for batch in (xs, ys)
            )
            return x, y
        pairs = np.stack(np.broadcast_arrays(xs, ys), axis=-1)
        design = np.column_stack([np.ones(xs.shape[1]), self.basis.T])
        for pair in pairs:
            complete = ~np.isnan(pair).any(axis=1)
            terms, roots = design[complete], self._roots[complete, None]
            pair[complete] -= terms @ np.linalg.lstsq(roots * terms, roots * pair[complete])[0]
            pair[~complete | (complete.sum() - len(self.basis) < FEWEST_CELLS)] = np.nan
        return pairs[..., 0], pairs[..., 1]


def require_cells_beyond(cells: int, terms: int) -> None:
    """Raise `UntestableError` if covariates leave too few cells."""
    if cells - terms < FEWEST_CELLS:
        raise UntestableError(
            f"{cells} cells are too few to control for {terms} terms. Give fewer maps or classes.",
            Status.TOO_FEW_CELLS,
        )


def fully_explained(name: str) -> UntestableError:
    """Return the error for the "first" or "second" map, if covariates leave nothing of it."""
    return UntestableError(
        f"The {name} map is fully explained by given=, so nothing is left to test. Control for "
        "other maps than the two that are tested.",
        Status.CONSTANT_MAP,
    )


def _terms(field: Field) -> Array:
    if field.is_constant:
        return np.zeros((1, len(field.data)))
    if not field.nominal:
        return field.data[None]
    classes = number_classes(field).data
    count = int(classes.max()) + 1
    require_memory(
        40 * count * len(classes),
        f"Controlling for {count:,} classes on {len(classes):,} cells",
        "Merge rare classes, or test in windows.",
    )
    return 1.0 * (classes == np.arange(1, count)[:, None])
