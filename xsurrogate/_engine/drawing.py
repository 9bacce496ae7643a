"""The dask graph that draws the surrogates of a stack."""

from math import prod
from typing import Any, Protocol

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.margins import Box, box_cells
from xsurrogate._engine.cluster import as_dask, shared, task_name
from xsurrogate._engine.sizing import task_seconds
from xsurrogate._engine.tasks import announce
from xsurrogate._spatial.space import Space

_CHUNK_CELLS = 2**22


class Drawer(Protocol):
    """What the engine asks of an analysis that draws maps."""

    @property
    def space(self) -> Space: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    @property
    def together(self) -> int:
        """How many consecutive maps must be prepared at once; 0 for none."""

    @property
    def cost(self) -> float:
        """Rough nanoseconds a cell of a surrogate."""

    def prepare(self, stored: Array, groups: Array | None) -> Array:
        """Return an object for each map."""

    def draw(self, numbers: Array, layers: Array, prepared: Array) -> tuple[Array, Array]:
        """Return the (surrogate, map, *space) values and (surrogate, map) flags of a chunk."""


def lazy_surrogates(
    drawing: Drawer, data: Any, groups: Array | None, n: int, extent: Box
) -> tuple[Any, Any]:
    """Prepare each map in one task, and share it among the tasks that draw."""
    import dask
    import dask.array

    shape, together = drawing.space.shape, drawing.together or 1
    stack, cells = data.shape[: -len(shape)], prod(shape)
    seconds_per_map = 1e-9 * (drawing.cost * box_cells(extent) + cells)
    announce(total := n * prod(stack) * seconds_per_map)
    seconds = task_seconds(total)
    per_chunk = max(int(min(seconds / seconds_per_map, _CHUNK_CELLS / cells)), 1)
    draws = min(n, per_chunk // 16 * 16 or per_chunk)
    layers = max(per_chunk // draws // together, 1) * together

    whole = as_dask(data).rechunk(dict.fromkeys(range(-len(shape), 0), -1), method="tasks")
    stored = whole.reshape(-1, *shape).rechunk((layers, *shape), method="tasks")
    cell_groups = None if groups is None else as_dask(groups)
    sent = shared(drawing)
    prepared = dask.array.concatenate(
        [
            dask.array.from_delayed(
                dask.delayed(type(drawing).prepare, pure=True)(sent, block, cell_groups),
                (size,),
                object,
            )
            for block, size in zip(stored.to_delayed().ravel(), stored.chunks[0], strict=True)
        ]
    )
    # Unlike arange and reshape, map_blocks costs nothing a chunk until it is computed.
    chunks = dask.array.core.normalize_chunks(draws, (n,))
    numbers = dask.array.map_blocks(_numbers, n, draws, chunks=chunks, meta=np.empty(0, int))
    indices = dask.array.arange(len(stored), chunks=layers)
    drawn = dask.array.blockwise(
        *(type(drawing).draw, "sl", sent, None, numbers, "s", indices, "l", prepared, "l"),
        name=task_name("draw", drawing, numbers, prepared),
        meta=np.empty((0, 0), object),
    )
    maps = drawn.map_blocks(
        _first,
        chunks=(*drawn.chunks, *shape),
        new_axis=range(2, 2 + len(shape)),
        meta=np.empty((0,) * (2 + len(shape)), drawing.dtype),
    )
    flags = drawn.map_blocks(_second, meta=np.empty((0, 0), bool))
    if not stack:
        maps, flags = (
            part.map_blocks(np.squeeze, 1, drop_axis=1, dtype=part.dtype) for part in (maps, flags)
        )
    return maps.reshape(n, *stack, *shape), flags.reshape(n, *stack)


def _numbers(n: int, size: int, block_id: tuple[int, ...] = ()) -> Array:
    return np.arange(block_id[0] * size, min((block_id[0] + 1) * size, n))


def _first(drawn: tuple[Array, Array]) -> Array:
    return drawn[0]


def _second(drawn: tuple[Array, Array]) -> Array:
    return drawn[1]
