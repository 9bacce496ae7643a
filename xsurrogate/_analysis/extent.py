"""How much of its grid a call will work on, where that is known before any task runs."""

from collections.abc import Iterable
from math import prod

import numpy as np
import xarray as xr

from xsurrogate._core.margins import Box, bounding_box, box_cells, whole_box
from xsurrogate._core.memory import require_memory, require_room_for_map
from xsurrogate._spatial.space import Space
from xsurrogate._spatial.values import Meaning

#: An empty cell is only read, copied and counted.
_BYTES_PER_EMPTY_CELL = 32


def checked_extent(maps: Iterable[tuple[xr.DataArray, Meaning]], space: Space, remedy: str) -> Box:
    """Return a box around the cells that all maps can share, if there is room to work on it.

    Lazy maps are not read, so they count as valid everywhere.
    """
    cells, box = prod(space.shape), whole_box(space.shape)
    in_memory = [(array, meaning) for array, meaning in maps if array.chunks is None]
    if in_memory and space.kind != "points":
        require_memory(_BYTES_PER_EMPTY_CELL * cells, f"Working on {cells:,} cells at once", remedy)
        shared = np.ones(space.shape, bool)
        for array, meaning in in_memory:
            stored = array.variable.transpose(..., *space.dims).values
            shared &= meaning.valid(stored).reshape(-1, *space.shape).any(axis=0)
        box = bounding_box(shared)
    require_room_for_map(box_cells(box), remedy)
    return box
