"""What a test of a whole map does about the globe: uneven cells, and the seam."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from xsurrogate._analysis.common.metadata import options_of
from xsurrogate._core.arrays import Array
from xsurrogate._core.field import Field
from xsurrogate._spatial.globe import cell_areas, circles_globe, has_areas, seam
from xsurrogate._spatial.space import Grid, Space
from xsurrogate._spatial.values import Meaning
from xsurrogate.nulls import REGISTRY, NullModel

_UNEVEN = 2
_WEIGHT_CELLS = (
    "the statistic overweights where they are small. Pass cell_weights='area' to a test of "
    "correlation with surrogates, or reproject both maps to an equal-area grid."
)
WEIGHT_PIXELS = (
    "the means of zones and the test of the field overweight where they are small. Pass "
    "cell_weights='area'."
)
#: Areas are measured at about this many valid cells, besides the outermost.
_CELLS_MEASURED = 500


def uneven_cells_caution(field: Field, space: Space) -> str | None:
    """Return a warning if the valid cells of an unweighted map differ much in area."""
    if not has_areas(space):
        return None
    return uneven_areas_caution(
        np.argwhere(field.valid) + [side.start for side in field.box], space
    )


def uneven_areas_caution(cells: Array, space: Space, effect: str = _WEIGHT_CELLS) -> str | None:
    """Return that warning for the cells at some (row, column)."""
    if not has_areas(space):
        return None
    outermost = [*cells.argmin(axis=0), *cells.argmax(axis=0)]
    sample = np.vstack([cells[:: len(cells) // _CELLS_MEASURED + 1], cells[outermost]])
    areas = cell_areas(sample[:, 0], sample[:, 1], cast(Grid, space))
    if areas.max() <= _UNEVEN * areas.min(where=areas > 0, initial=np.inf):
        return None
    return f"The cells differ more than twofold in area but all count alike, so {effect}"


def opened_at_seam(
    layers: Sequence[Array],
    meanings: Sequence[Meaning],
    space: Space,
    null: NullModel | None,
    plain: bool = False,
) -> Sequence[Array]:
    """Roll maps that circle the globe, so that it does not matter where their columns begin.

    With `plain` scoring a map without gaps stays as it is, so that stored tests can be repeated.
    """
    if not circles_globe(space) or (null is not None and _may_number_cells(null)):
        return layers
    valid = np.logical_and.reduce([m.valid(a) for m, a in zip(meanings, layers, strict=False)])
    start = 0 if plain and valid.all() else seam(cast(Grid, space), valid)
    return [np.roll(layer, -start, axis=-1) for layer in layers] if start else layers


def _may_number_cells(null: NullModel) -> bool:
    """Say whether a null model may hold something of its own, such as a matrix, for each cell."""
    is_ours = type(null) in REGISTRY.values()
    return not (is_ours and all(v is None or np.isscalar(v) for v in options_of(null).values()))
