"""The tasks that draw a stack's surrogates, and their dask graph."""

from dataclasses import dataclass, field
from math import prod
from typing import Any

import numpy as np

from xsurrogate.nulls._batches import batches, draw_checked
from xsurrogate._engine.blas import one_blas_thread
from xsurrogate._engine.execution import as_dask, shared, task_name
from xsurrogate._engine.sizing import task_seconds
from xsurrogate._engine.cautions import Cautions
from xsurrogate._core.arrays import Array
from xsurrogate._core.field import Field
from xsurrogate._core.margins import Box, box_cells
from xsurrogate._core.seeds import Stream
from xsurrogate._spatial.space import Space
from xsurrogate._spatial.values import (
    Meaning,
    sentinel_caution,
)
from xsurrogate.nulls import NullModel, Sampler

_CHUNK_CELLS = 2**22


@dataclass(frozen=True, eq=False)
class Drawing:
    """What the tasks of one call share."""

    null: NullModel
    space: Space
    meaning: Meaning
    seed: int
    dtype: np.dtype[Any]
    #: How many consecutive maps are randomised jointly; 0 for none.
    together: int
    #: How to name the map in an error, if it is the only one.
    alone: str | None
    cautions: Cautions = field(default_factory=Cautions)

    def prepare(self, stored: Array, groups: Array | None) -> Array:
        """Return a (map, sampler) for each map; one with nothing to randomise has None."""
        fields = [self.meaning.field(values, self.space.geometry(), groups) for values in stored]
        self.cautions.give(map(sentinel_caution, fields))
        prepared = np.empty(len(fields), object)
        size = self.together or 1
        with one_blas_thread():
            for start in range(0, len(fields), size):
                usable = [i for i in range(start, start + size) if self._can_randomise(fields[i])]
                anywhere = np.logical_or.reduce([one.valid for one in fields[start : start + size]])
                for i in usable:
                    fields[i] = fields[i].cropped(anywhere)
                maps = [fields[i] for i in usable]
                if self.together and maps:
                    samplers = self.null.prepare_jointly(maps)
                else:
                    samplers = [self.null.prepare(one) for one in maps]
                by_index = dict(zip(usable, samplers, strict=True))
                for i in range(start, start + size):
                    prepared[i] = (fields[i], by_index.get(i))
        return prepared

    def _can_randomise(self, one: Field) -> bool:
        if not (problem := one.shortcoming()):
            return True
        if self.alone:
            raise ValueError(f"{self.alone} {problem}. Check its nodata value, band and extent.")
        if len(one.data) and not one.is_constant:
            self.cautions.give([f"A map of the stack {problem}. Its surrogates are copies of it."])
        return False

    def draw(self, numbers: Array, layers: Array, prepared: Array) -> tuple[Array, Array]:
        """Return the (surrogate, map, *space) values and (surrogate, map) flags of a chunk."""
        maps = np.empty((len(numbers), len(layers), *self.space.shape), self.dtype)
        flags = np.zeros(maps.shape[:2], bool)
        sampler: Sampler | None
        with one_blas_thread():
            for i, (layer, (one, sampler)) in enumerate(zip(layers, prepared, strict=True)):
                if sampler is None:
                    maps[:, i] = one.values
                    continue
                stream = Stream(self.seed, int(layer) // (self.together or 1))
                seeds = stream.seeds(int(numbers[0]), int(numbers[-1]) + 1)
                if one.frame is not None:
                    maps[:, i] = np.nan
                inside = maps[:, i][:, *one.box]
                for rows in batches(np.arange(len(seeds)), one.values.size):
                    part = slice(rows[0], rows[-1] + 1)
                    inside[part], flags[part, i] = draw_checked(sampler, seeds[part], one)
        return maps, flags


def lazy_surrogates(
    drawing: Drawing, data: Any, groups: Array | None, n: int, extent: Box
) -> tuple[Any, Any]:
    """Prepare each map in one task, and share it among the tasks that draw."""
    import dask
    import dask.array

    shape, together = drawing.space.shape, drawing.together or 1
    stack, cells = data.shape[: -len(shape)], prod(shape)
    seconds_per_map = 1e-9 * (drawing.null.cost * box_cells(extent) + cells)
    seconds = task_seconds(n * prod(stack) * seconds_per_map)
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
                dask.delayed(Drawing.prepare, pure=True)(sent, block, cell_groups),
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
        *(Drawing.draw, "sl", sent, None, numbers, "s", indices, "l", prepared, "l"),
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
