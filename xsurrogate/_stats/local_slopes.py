"""Slopes among local features: least squares after the filter that whitens the residual."""

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._stats.method import Status, UntestableError
from xsurrogate._stats.prewhiten import checked_whitener
from xsurrogate._stats.slopes import Contrast, Estimate, Fit
from xsurrogate._stats.whiteners import Whitener

_ROUNDS = 2
#: The filter works in single precision, so relative sizes below this are rounding error.
_ROUNDING = 1e-5
#: The test is evaluated this many standard errors to either side of a slope.
_PROBE = 2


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
        dof = whitener.used - len(contrast.others) - 1
        if i in fit.slopes and dof > 0 and contrast.length > _ROUNDING:
            shift, error = _inverted(whitener, residual, maps, design, errors, row)
            slope = fit.slopes[i] + (shifts[row] + shift) / spreads[row]
            estimates[i] = Estimate.from_error(slope, error / spreads[row], dof, confidence)
    return estimates


def _filtered(whitener: Whitener, residual: Array, maps: Array) -> tuple[Array, Array]:
    """Return the whitened residual, and the whitened design with the intercept last."""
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


def _inverted(
    whitener: Whitener, residual: Array, maps: Array, design: Array, errors: Array, row: int
) -> tuple[float, float]:
    """Invert the test: return the change of slope at which z is 0, and the standard error.

    The filter and its weights are fitted to the residual, and so absorb part of a wrong slope. The
    least-squares standard error ignores that, so they are refitted for each slope that is tried.
    """
    shares = np.linalg.lstsq(np.delete(design, row, axis=0).T, design[row])[0][:-1]
    own = maps[row] - shares @ np.delete(maps, row, axis=0)

    def score(change: float) -> float:
        errors, design = _filtered(whitener, residual - change * own, maps)
        contrast = Contrast.of(design, row)
        return whitener.score(contrast.direction, contrast.without_others(errors[None])[0])[1]

    reach = _PROBE * errors.std() / Contrast.of(design, row).length
    for _ in range(_ROUNDS):
        below, above = score(-reach), score(reach)
        if not below > above:
            return 0.0, np.inf
        error = 2 * reach / (below - above)
        reach = _PROBE * error
    return error * (below + above) / 2, error
