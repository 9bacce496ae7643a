"""Running work over all its units."""

from collections.abc import Callable, Sequence
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._core.arrays import Array
from xsurrogate._engine.blocks import by_blocks
from xsurrogate._engine.checkpoint import Checkpoint, Folder
from xsurrogate._engine.cluster import as_dask
from xsurrogate._engine.parts import by_parts
from xsurrogate._engine.pieces import by_pieces
from xsurrogate._engine.sizing import gathered, layout
from xsurrogate._engine.tasks import announce
from xsurrogate._engine.units import Zones
from xsurrogate._engine.work import Work
from xsurrogate._engine.zone_graph import by_zones
from xsurrogate._spatial.regions import Region
from xsurrogate._spatial.stacks import Maps, broadcast

_SECONDS_A_NUMBER, _SECONDS_A_BYTE = 2e-8, 1e-8


def run(
    work: Work,
    maps: Maps,
    further: Sequence[Array] = (),
    checkpoint: tuple[Folder, dict[str, dict[str, Any]]] | None = None,
    pyramid_seconds: Callable[[int], float] | None = None,
) -> Any:
    """Return a lazy array with one record a unit. If no map is lazy, the caller must compute it.

    The layers are the maps, and then any `further` arrays of the shape of one map. A
    checkpoint is a folder, and all that the records depend on. If the pyramid test could do the
    work instead, its cost is named before a long wait.
    """
    plan = layout(work)
    if checkpoint and isinstance(work.units, Zones):
        plan["zones"] = work.units.digest
    kept = checkpoint and Checkpoint.open(checkpoint[0], checkpoint[1] | {"layout": plan})
    quicker = pyramid_seconds and work.units.total(pyramid_seconds)
    seconds = work.units.total(work.forecast) + (moving := _seconds_to_move(work, maps))
    announce(seconds, quicker and quicker + moving, work.stops_early)
    variables = [one.numbers.variable for one in maps.inputs]
    variables += [xr.Variable(maps.space.dims, array) for array in further]
    layers = [
        broadcast(
            xr.Variable(layer.dims, as_dask(layer.data, not maps.is_lazy)), maps.stack, maps.space
        )
        for layer in variables
    ]
    if isinstance(work.units, Zones):
        records = gathered(by_zones(work, layers, len(maps.inputs), plan, kept))
    elif "pieces" in plan:
        records = by_pieces(work, layers, len(maps.inputs), Region.whole(maps.space), kept)
    elif "draws" in plan:
        records = by_parts(work, layers, plan["draws"], kept)
    else:
        records = gathered(by_blocks(work, layers, plan["block"], kept))
    return records


def _seconds_to_move(work: Work, maps: Maps) -> float:
    """Return the rough time for reading lazy maps, and for gathering the records."""
    lazy = sum(one.numbers.size for one in maps.inputs if one.numbers.chunks)
    passes = 1 + bool(work.reduction and work.reduction.needs_first_pass)
    records = prod(work.units.shape) * work.blank.nbytes
    return _SECONDS_A_NUMBER * lazy * passes + _SECONDS_A_BYTE * records


def over_families(function: Callable[[Array], Array], values: Any, depth: int) -> Any:
    """Apply a function that needs all the values, lazy or not, past the first `depth` axes."""
    if isinstance(values, np.ndarray):
        return function(values)
    # A chunk may be a view of whole records, which would all be held with it.
    whole = values.map_blocks(np.copy).rechunk(
        dict.fromkeys(range(depth, values.ndim), -1), method="tasks"
    )
    return whole.map_blocks(function, meta=np.empty((0,) * values.ndim))
