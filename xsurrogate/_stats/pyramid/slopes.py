"""Least squares' slopes from a unit's moments, with intervals from draws of the terms."""

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._stats.pyramid.draws import coherence_of, drawn_terms, source_of
from xsurrogate._stats.pyramid.variables import ROUNDING, Variables
from xsurrogate._stats.slope_intervals import Inversion, estimate_from_spans
from xsurrogate._stats.slopes import Estimate, constant_response, require_cells_for
from xsurrogate._stats.weighted import require_even_weights

#: Sums of squares cannot resolve a residual smaller than this, relative to the response.
_EXACT = 1e-7


class MomentFit:
    """The first variable, fitted to the others.

    Attributes
    ----------
    slopes : dict
        By predictor number. Constant and collinear predictors have none.
    means, spreads, r_squared
        As in `_stats.slopes.Fit`.
    """

    def __init__(self, variables: Variables) -> None:
        moments, predictors = variables.moments, variables.of(1)
        self.variables, self._cells = variables, int(moments.cells[0])
        require_cells_for(self._cells, len(predictors))
        if not variables.varies[0]:
            raise constant_response(moments.means[0], self._cells)
        self._own, basis = np.eye(len(predictors) + 1), variables.basis(predictors)
        self._residual = self._own[0] - variables.explained(variables.of(0, 1), basis)[0]
        require_even_weights(self._cells, moments.effective_cells[0], len(predictors))
        self._dof = moments.effective_cells[0] - 1 - len(basis)
        self._others = [variables.basis(np.delete(predictors, i)) for i in range(len(predictors))]
        self._contrasts = np.array(
            [
                self._own[i] - variables.explained(np.array([i]), others)[0]
                for i, others in enumerate(self._others, 1)
            ]
        )
        self._lengths, spreads = variables.spread(self._contrasts), variables.spread(self._own)
        distinct = self._lengths > (ROUNDING * spreads + 4 * variables.noise)[1:]
        self.slopes = {
            int(i): float(self._contrasts[i] @ moments.covariance[0] / self._lengths[i] ** 2)
            for i in np.flatnonzero(distinct)
        }
        self._rounding = _EXACT * spreads[0] + 4 * variables.noise[0]
        self._scale = float(variables.spread(self._residual))
        self.means, self.spreads = moments.means, spreads
        self.r_squared = 1 - (self._scale / spreads[0]) ** 2

    @property
    def is_exact(self) -> bool:
        """Whether the residuals are zero but for rounding."""
        return bool(self._scale <= self._rounding)

    def ordinary(self, row: int, confidence: float) -> Estimate:
        """Return the textbook estimate, which takes cells as independent."""
        spread = self._rounding if self.is_exact else self._scale / np.sqrt(self._dof)
        return Estimate.from_error(
            self.slopes[row], spread / self._lengths[row], self._dof, confidence
        )

    def estimate(self, row: int, n: int, confidence: float, seeds: Array) -> Estimate:
        """Return a slope with the interval of `slope_intervals`, from n draws."""
        # The residual, the contrast, the predictor as it is, and the other predictors.
        mixes = [self._residual, self._contrasts[row], self._own[1 + row], *self._others[row]]
        moments = self.variables.moments.mixed(np.array(mixes))
        products, others = moments.tree.products[0], [1, *range(3, len(mixes))]
        test = Inversion(products[:, 1, 1], products[:, 0, 1], self._scale / self._lengths[row])
        inflation = self.variables.spread(self._own[1 + row]) / self._lengths[row]

        def terms(drawn: Array) -> Array:
            return (drawn[0] - products[:, 3:, 1] @ drawn[1:].sum(axis=1)).T

        noises, predictors = (
            drawn_terms(
                moments, source_of(moments, i, others, seeds, coherence_of(moments, i, 1)), 0, n
            )
            for i in (0, 2)
        )
        spans = [
            test.spans(terms(a), terms(b) * inflation)
            for a, b in zip(noises, predictors, strict=True)
        ]
        return estimate_from_spans(self.slopes[row], np.concatenate(spans)[:n], confidence)
