"""Choosing the covariates that a variable needs, when all of them together would fit any map."""

from collections.abc import Iterable

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._stats.pyramid.moments import Moments

#: A group must lower the logarithm of the misfit by this much, times the root of its size.
_LEAST_GAIN = 0.05
_MOST_GROUPS, _REWEIGHTINGS, _LEAST_ENERGY = 12, 2, 1e-12


def needed_for(moments: Moments, variable: int, always: Array, groups: Iterable[Array]) -> Array:
    """Return `always`, and the groups that help to explain a variable, found one by one.

    Each level counts by its precision, so that a chance fit of the few broad terms gains little.
    """
    (levels, terms), chosen, waiting = moments.levels(), always, [*groups]
    own = mix = np.eye(levels.shape[1])[variable]

    def residual(given: Array) -> Array:
        found = own.copy()
        system = weighted[np.ix_(given, given)], weighted[given, variable]
        found[given] -= np.linalg.lstsq(*system, rcond=1e-10)[0]
        return found

    def log_misfit(mix: Array) -> float:
        return float(np.log(max(mix @ weighted @ mix, _LEAST_ENERGY)))

    for _ in range(min(_MOST_GROUPS, len(waiting))):
        for _ in range(_REWEIGHTINGS):
            weighted = np.tensordot(terms / (np.abs(levels @ mix @ mix) + _LEAST_ENERGY), levels, 1)
            mix = residual(chosen)
        after = np.array([log_misfit(residual(np.append(chosen, group))) for group in waiting])
        gains = (log_misfit(mix) - after) / np.sqrt([*map(len, waiting)])
        if gains.max() < _LEAST_GAIN:
            break
        mix = residual(chosen := np.append(chosen, waiting.pop(gains.argmax())))
    return chosen
