"""The variables of one unit, and least squares among them, from their moments alone."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._stats.pyramid.moments import Moments

#: Relative variation below this is rounding error.
ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class Variables:
    """The moments of one unit. `widths` holds the number of variables that each map gave."""

    moments: Moments
    widths: Sequence[int]
    #: The relative rounding error of each map; 0 for classes and ranks.
    precisions: Sequence[float]

    def of(self, first: int, stop: int | None = None) -> Array:
        """Return the variables of the maps from one up to another, or to the last."""
        starts = np.cumsum([0, *self.widths])
        return np.arange(starts[first], starts[-1 if stop is None else stop])

    @property
    def noise(self) -> Array:
        """The standard deviation up to which each variable's variation is rounding."""
        size = np.hypot(self.moments.means, np.sqrt(np.abs(np.diag(self.moments.covariance))))
        return np.repeat(self.precisions, self.widths) * size

    @property
    def varies(self) -> Array:
        """Whether each variable varies by more than rounding error."""
        return np.diag(self.moments.covariance) > self.noise**2

    def with_trend(self) -> "Variables":
        """Return the same with rows and columns as one more map."""
        return Variables(
            self.moments.with_positions(), [*self.widths, 2], [*self.precisions, ROUNDING]
        )

    def basis(self, variables: Array) -> Array:
        """Return rows of coefficients that combine some variables into an orthonormal basis."""
        covariance, variables = self.moments.covariance, variables[self.varies[variables]]
        scaled = np.eye(len(covariance))[variables] / np.sqrt(np.diag(covariance)[variables, None])
        sizes, directions = np.linalg.eigh(scaled @ covariance @ scaled.T)
        kept = sizes > ROUNDING**2
        return (directions[:, kept] / np.sqrt(sizes[kept])).T @ scaled

    def explained(self, variables: Array, basis: Array) -> Array:
        """Return the least-squares fits of some variables to a basis, as rows of coefficients."""
        return self.moments.covariance[variables] @ basis.T @ basis

    def spread(self, mixes: Array) -> Array:
        """Return the standard deviation of each linear combination of the variables."""
        return np.sqrt(np.abs(((mixes @ self.moments.covariance) * mixes).sum(axis=-1)))
