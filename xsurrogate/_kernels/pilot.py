"""Making up for the energy that a map loses when its gaps are filled.

A filled map is flatter than the whole map would be, the more so the less of it is valid, and
surrogates that copy its spectrum have the wrong one on the valid cells. A few trial surrogates,
masked and filled as the map was, show what share of each band survives.
"""

from collections.abc import Callable, Iterable

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.seeds import Stream
from xsurrogate._kernels.fill import fill_harmonically


def pilot_seeds() -> Array:
    """Return the seeds of the trial surrogates, which are the same for every map."""
    return Stream(0).seeds(0, 8)


def restoring_gains(
    filled: Array, valid: Array, trials: Iterable[Array], energies: Callable[[Array], Array]
) -> Array:
    """Return the factor for each of a filled map's energies, from surrogates that copy them."""
    masked = (np.where(valid, image - image[valid].mean(dtype=float), np.nan) for image in trials)
    kept = np.mean([energies(fill_harmonically(image.astype(float))) for image in masked], axis=0)
    return np.divide(energies(filled), kept, out=np.ones_like(kept), where=kept > 0)
