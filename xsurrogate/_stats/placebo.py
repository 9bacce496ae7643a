"""Calibrating p-values on those of sham pairs, which are known to be unrelated."""

import numpy as np

from xsurrogate._core.arrays import Array

#: The tail beyond this many shams is too thin to count, and is fitted to them.
_TAIL = 10
#: A tail is taken to be heavier than a sound test's only if chance gives it less often than this.
_CHANCE = 0.01


def calibrated(pvalues: Array, shams: Array) -> Array:
    """Return the share of shams with a p as small, counting the real pair; or p if that is larger.

    Shams lack what a real pair shares, such as rough spots, so they never make a p-value smaller.
    A count cannot go below one in all the shams, which would keep every q-value of a large scene
    high. Past the tenth smallest, the share therefore falls in proportion to p, or by the lower
    power of p that those ten show (Hill 1975).
    """
    from scipy.special import gammainccinv

    shams = np.sort(shams[~np.isnan(shams)]).clip(np.finfo(float).tiny)
    if len(shams) <= _TAIL:
        return np.full_like(pvalues, np.nan)
    counts, edge = 1 + np.searchsorted(shams, pvalues * (1 + 1e-9), "right"), shams[_TAIL]
    # Under a sound test, this is the sum of ten standard exponential numbers.
    spread = np.log(edge / shams[:_TAIL]).sum()
    power = _TAIL / spread if spread > gammainccinv(_TAIL, _CHANCE) else 1
    # Shams that tie with the edge say nothing of what lies below it.
    tail = (_TAIL + 2) * (np.minimum(pvalues, edge) / edge) ** power
    return np.maximum(pvalues, np.where(counts <= _TAIL + 1, tail, counts) / (1 + len(shams)))
