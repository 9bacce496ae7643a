"""What a test of a whole map does about the globe: uneven cells, and the seam."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.field import Field
from xsurrogate._spatial.globe import cell_areas, circles_globe, has_areas, seam
from xsurrogate._spatial.space import Grid, Space
from xsurrogate._spatial.values import Meaning
from xsurrogate._stats.method import Method
from xsurrogate.nulls import REGISTRY

_UNEVEN = 2
#: Areas are measured at about this many valid cells, besides the outermost.
_CELLS_MEASURED = 500


def uneven_cells_caution(field: Field, space: Space) -> str | None:
    """Return a warning if the valid cells of an unweighted map differ much in area."""
    if not has_areas(space):
        return None
    cells = np.argwhere(field.valid)
    outermost = [*cells.argmin(axis=0), *cells.argmax(axis=0)]
    sample = np.vstack([cells[:: len(cells) // _CELLS_MEASURED + 1], cells[outermost]])
    rows, columns = (sample + np.array([side.start for side in field.box])).T
    areas = cell_areas(rows, columns, cast(Grid, space))
    if areas.max() <= _UNEVEN * areas.min(where=areas > 0, initial=np.inf):
        return None
    return (
        "The cells differ more than twofold in area but all count alike, so the statistic "
        "overweights where they are small. Pass cell_weights='area' to a test of correlation with "
        "surrogates, or reproject both maps to an equal-area grid."
    )


def opened_at_seam(
    layers: Sequence[Array], meanings: Sequence[Meaning], space: Space, method: Method
) -> Sequence[Array]:
    """Roll maps that circle the globe, so that it does not matter where their columns begin."""
    if not circles_globe(space) or _may_number_cells(method):
        return layers
    valid = np.logical_and.reduce([m.valid(a) for m, a in zip(meanings, layers, strict=False)])
    start = seam(cast(Grid, space), valid)
    return [np.roll(layer, -start, axis=-1) for layer in layers]


def _may_number_cells(method: Method) -> bool:
    """Say whether a null model may hold something of its own, such as a matrix, for each cell."""
    null = getattr(method, "null", None)
    is_ours = null is None or type(null) in REGISTRY.values()
    return not (is_ours and all(v is None or np.isscalar(v) for v in method.options.values()))
