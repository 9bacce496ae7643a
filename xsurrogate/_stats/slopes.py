"""Least squares' slopes, each reduced to that of one map on another (Frisch and Waugh)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.field import FEWEST_CELLS, Field
from xsurrogate._stats.method import Status, UntestableError
from xsurrogate._stats.pvalues import symmetric_pvalue
from xsurrogate._stats.weighted import require_even_weights

#: Relative tolerances: for a collinear predictor, and for an exact fit.
_COLLINEAR, _EXACT = 1e-6, 1e-12


class Estimate(NamedTuple):
    """A slope, its interval, and the p-value of a slope of 0."""

    slope: float
    low: float
    high: float
    pvalue: float

    @classmethod
    def from_error(cls, slope: float, error: float, dof: float, confidence: float) -> "Estimate":
        """Refer a slope over its standard error to Student's t."""
        from scipy.special import stdtr, stdtrit

        margin = error * stdtrit(dof, (1 + confidence) / 2)
        pvalue = symmetric_pvalue(stdtr(dof, -abs(slope) / error), slope, "two-sided")
        return cls(slope, slope - margin, slope + margin, float(pvalue))


@dataclass(frozen=True, eq=False)
class Contrast:
    """The part of one predictor that is orthogonal to the others.

    Attributes
    ----------
    others : ndarray of shape (terms, cells)
        An orthonormal basis of the other predictors.
    direction : ndarray
        This predictor's residuals from them, scaled to length 1.
    length : float
        The norm of those residuals before scaling.
    """

    others: Array
    direction: Array
    length: float

    @classmethod
    def of(cls, design: Array, row: int) -> "Contrast":
        """Take the other rows of a (predictors, cells) design out of one."""
        others = np.delete(design, row, axis=0)
        others /= np.maximum(np.linalg.norm(others, axis=1, keepdims=True), 1e-300)
        _, sizes, directions = np.linalg.svd(others, full_matrices=False)
        basis = directions[sizes > _COLLINEAR]
        residuals = design[row] - basis @ design[row] @ basis
        length = float(np.linalg.norm(residuals))
        return cls(basis, residuals / (length or 1), length)

    def slope(self, response: Array) -> float:
        """Return the predictor's slope, given the others."""
        return float(self.direction @ response / self.length)

    def without_others(self, batch: Array) -> Array:
        """Return the residuals of a (k, cells) batch from the other predictors."""
        # Unlike a matrix product, this rounds each row alike in a batch of any size.
        shares = np.einsum("kc,tc->kt", batch, self.others)
        return batch - np.einsum("kt,tc->kc", shares, self.others)

    def residual(self, response: Array) -> Array:
        """Return the residuals of a response from all the predictors."""
        residuals = self.without_others(response[None])[0]
        return residuals - self.direction * (self.direction @ residuals)


class Fit:
    """Least squares on the cells where a response and all its predictors have a value.

    Attributes
    ----------
    response : Field
    predictors : list of Field
    design : ndarray of shape (predictors, cells)
        `centred`, and 0 for a constant predictor.
    contrasts : dict
        One for each predictor that has a slope, by its number. A predictor that is constant,
        or collinear with the others, has none.
    residual : ndarray
    means, spreads : ndarray
        Those of the response, and then of each predictor. Spreads have a common unit.
    r_squared : float
    """

    def __init__(
        self, response: Field, predictors: Sequence[Field], weights: Field | None = None
    ) -> None:
        fields = [response, *predictors, *([weights] if weights else [])]
        valid = reduce(np.logical_and, (field.valid for field in fields))
        require_cells_for(count := int(valid.sum()), len(predictors))
        self.response, *self.predictors = (
            field.within(valid).cropped() for field in (response, *predictors)
        )
        if self.response.is_constant:
            raise constant_response(self.response.data[0], count)
        self.weights, self._roots, effective = None, 1.0, count
        if weights:
            self.weights = weights.values[valid] / weights.values[valid].mean()
            self._roots, effective = np.sqrt(self.weights), count / np.mean(self.weights**2)
            require_even_weights(count, effective, len(predictors))
        self.design = np.array(
            [self.centred(x.data) * (not x.is_constant) for x in self.predictors]
        )
        contrasts = {i: Contrast.of(self.design, i) for i in range(len(predictors))}
        self.contrasts = {
            i: contrast
            for i, contrast in contrasts.items()
            if contrast.length > _rounding(self.predictors[i], _COLLINEAR)
        }
        y = self.centred(self.response.data)
        self.means = np.average(
            [one.data for one in (self.response, *self.predictors)], 1, self.weights
        )
        self.spreads = np.linalg.norm([y, *self.design], axis=1)
        self.slopes = {i: contrast.slope(y) for i, contrast in self.contrasts.items()}
        some = next(iter(self.contrasts.values()), None)
        self.residual = y if some is None else some.residual(y)
        self.r_squared = 1 - (np.linalg.norm(self.residual) / self.spreads[0]) ** 2
        self.dof = effective - 2 - (0 if some is None else len(some.others))

    @property
    def is_exact(self) -> bool:
        """Whether the residuals are zero but for rounding."""
        return bool(np.linalg.norm(self.residual) <= self._rounding)

    @property
    def _rounding(self) -> float:
        return _rounding(self.response, _EXACT)

    def ordinary(self, row: int, confidence: float) -> Estimate:
        """Return the textbook estimate, which takes cells as independent."""
        spread = float(np.linalg.norm(self.residual)) / np.sqrt(self.dof)
        error = (self._rounding if self.is_exact else spread) / self.contrasts[row].length
        return Estimate.from_error(self.slopes[row], error, self.dof, confidence)

    def explained_by(self, slopes: dict[int, float]) -> float:
        """Return the R² of other slopes than least squares'. It is negative if they do harm."""
        y = self.centred(self.response.data)
        residual = y - np.array([*slopes.values()]) @ self.design[[*slopes]]
        return float(1 - residual @ residual / (y @ y)) if slopes else np.nan

    def centred(self, values: Array) -> Array:
        """Return (…, cells) values less their mean, times the roots of any weights."""
        return (values - np.average(values, -1, self.weights, keepdims=True)) * self._roots

    def unweighted(self, values: Array) -> Array:
        """Return values that were `centred`, without those roots."""
        return values / self._roots

    def as_field(self, data: Array) -> Field:
        """Return a map of these values at the fitted cells."""
        return Field(self.response.scatter(self.unweighted(data)[None])[0], self.response.geometry)


def require_cells_for(count: int, predictors: int) -> None:
    """Raise `UntestableError` if the maps of a fit share too few cells."""
    if count < (needed := FEWEST_CELLS + predictors):
        raise UntestableError(
            f"Too few cells have a value in every map: {count}, where {needed} are needed. Check "
            "the maps' nodata values, and that they overlap.",
            Status.TOO_FEW_CELLS,
        )


def constant_response(value: float, count: int) -> UntestableError:
    """Return the error for a response that does not vary."""
    return UntestableError(
        f"The response is constant ({value:g}) on the {count:,} cells where every map has a value. "
        "Choose another band or a larger area.",
        Status.CONSTANT_MAP,
    )


def _rounding(field: Field, share: float) -> float:
    """Return the norm below which a component of a map is rounding error."""
    noise = share * field.moments[1] + 4 * field.precision * np.abs(field.data).max()
    return float(noise * np.sqrt(len(field.data)))
