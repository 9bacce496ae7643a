"""Slopes among local features: least squares after the filter that whitens the residual."""

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._stats.method import Status, UntestableError
from xsurrogate._stats.prewhiten import checked_whitener
from xsurrogate._stats.slopes import Contrast, Estimate, Fit
from xsurrogate._stats.whiteners import Whitener

_ROUNDS = 2
#: The filter works in single precision, so this much of a map is its rounding.
_ROUNDING = 1e-5
#: The correlation at which the spread of correlations is read off; at 0 it would be 0 / 0.
_SLIGHT = 1e-3


def local_estimates(fit: Fit, confidence: float) -> dict[int, Estimate]:
    """Return the feasible generalised least squares of each predictor that has local features."""
    whitener = checked_whitener(fit.response)
    varying = np.flatnonzero(fit.design.any(axis=1)).tolist()
    spreads = fit.design[varying].std(axis=1)
    maps, residual = fit.design[varying] / spreads[:, None], fit.residual
    shifts = np.zeros(len(maps))
    for _ in range(_ROUNDS):
        errors, design = _filtered(whitener, residual, maps)
        step = np.linalg.lstsq(design.T, errors)[0][:-1]
        shifts, residual = shifts + step, residual - step @ maps
    estimates = {}
    for row, i in enumerate(varying):
        contrast = Contrast.of(design, row)
        freedom = whitener.used - len(contrast.others) - 1
        if i in fit.slopes and freedom > 0 and contrast.length > _ROUNDING:
            slope = fit.slopes[i] + shifts[row] / spreads[row]
            error = _standard_error(whitener, contrast, errors) / spreads[row]
            estimates[i] = Estimate.from_error(slope, error, freedom, confidence)
    return estimates


def _filtered(whitener: Whitener, residual: Array, maps: Array) -> tuple[Array, Array]:
    """Return the residual's errors, and a design of the maps' errors and the constant's."""
    errors, weights = whitener.filtered(np.vstack([residual / residual.std(), maps]))
    if not np.isfinite(errors).all() or not np.isfinite(weights).all():
        raise UntestableError(
            "The residual has no local features: each cell follows exactly from its neighbours. "
            "Use the default method.",
            Status.CONSTANT_MAP,
        )
    rows = np.vstack([errors, weights]) / np.linalg.norm(weights)
    rows[1:][np.linalg.norm(rows[1:], axis=1) <= _ROUNDING] = 0
    return rows[0] * residual.std(), rows[1:]


def _standard_error(whitener: Whitener, contrast: Contrast, errors: Array) -> float:
    x = contrast.direction
    leverage = x**2 + (contrast.others**2).sum(axis=0)
    rest = contrast.residual(errors) / np.maximum(1 - leverage, _ROUNDING)
    length = np.linalg.norm(rest)
    r, z = whitener.score(x, rest / length + x * (_SLIGHT - x @ rest / length))
    return float(r / z * length / contrast.length)
