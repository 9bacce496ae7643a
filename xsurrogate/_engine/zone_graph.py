"""The dask graph of zones. Each takes only the chunks that it touches."""

from functools import partial
from math import prod
from typing import Any

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._engine.blas import one_blas_thread
from xsurrogate._engine.checkpoint import Checkpoint, once, part_name
from xsurrogate._engine.cutting import Chunk, Cutter, keys_of, maps_of
from xsurrogate._engine.parts import conclude_unit, prepare_unit, scoring_tasks
from xsurrogate._engine.pieces import Graph
from xsurrogate._engine.sizing import is_read_in_pieces, zone_groups
from xsurrogate._engine.units import Index, Zones
from xsurrogate._engine.work import Work
from xsurrogate._spatial.regions import Region


def by_zones(
    work: Work, layers: list[Any], maps: int, plan: dict[str, Any], checkpoint: Checkpoint | None
) -> Any:
    """Return a dask array with one record a unit. The first `maps` layers get gaps round a zone.

    A block is one zone or some small neighbours, in one or more maps of the stack.
    """
    import dask.array

    graph, groups = Graph(work, layers, maps, checkpoint), zone_groups(work)
    stack = dask.array.core.normalize_chunks((*plan["block"][:-1], 1), (*work.units.stack, 1))[:-1]
    for block in np.ndindex(*map(len, stack)):
        first = tuple(i * size for i, size in zip(block, plan["block"], strict=False))
        counts = tuple(sizes[i] for i, sizes in zip(block, stack, strict=True))
        for number, zones in enumerate(groups):
            part = plan.get(f"draws of zone {zones[0]}", 0)
            graph.tasks[graph.name, *block, number] = _records(graph, first, counts, zones, part)
    records, order = graph.array((*stack, tuple(map(len, groups)))), np.concatenate(groups)
    if (np.diff(order) == 1).all():
        return records
    whole = records.rechunk({records.ndim - 1: -1}, method="tasks")
    meta = np.empty((0,) * whole.ndim, whole.dtype)
    return whole.map_blocks(partial(np.take, indices=order.argsort(), axis=-1), meta=meta)


def _records(graph: Graph, first: Index, counts: Index, zones: list[int], part: int) -> Any:
    """Return the task that gives a block's records, scoring `part` draws a task unless 0."""
    work, checkpoint, index = graph.work, graph.checkpoint, (*first, zones[0])
    regions, shape = [_region(work, zone) for zone in zones], (*counts, len(zones))
    if not any(region.patches for region in regions):
        return (partial(np.full, shape, work.blank),)
    if is_read_in_pieces(work, prod(regions[0].shape)):
        return graph.reduced(index, regions[0])
    name = part_name("test" if part else "block", index)
    if task := graph.restored(name, shape):
        return task
    chunks = graph.cutter.chunks(maps_of(first, counts), regions)
    inputs = (graph.sent.key, *keys_of(chunks, graph.layers))
    if not part:
        return (
            partial(_run, graph.cutter, chunks, checkpoint, name, first, counts, zones),
            *inputs,
        )
    prepared = graph.add(
        "prepare", index, (partial(_prepare, graph.cutter, chunks, index), *inputs)
    )
    shared = (graph.sent.key, checkpoint, index, prepared)
    scores = scoring_tasks(work, part, shared, graph.add)
    return (np.reshape, (conclude_unit, *shared, *scores), shape)


def _region(work: Work, zone: int) -> Region:
    assert isinstance(work.units, Zones)
    return work.units.zoning.regions[zone]


def _prepare(cutter: Cutter, chunks: list[Chunk], index: Index, work: Work, *held: Array) -> Any:
    stack, found = (
        maps_of(index[:-1], (1,) * (len(index) - 1)),
        dict(zip(chunks, held, strict=True)),
    )
    frames = cutter.frames(stack, _region(work, index[-1]), found)
    return prepare_unit(work, index, *(frame[(0,) * len(stack)] for frame in frames))


def _run(
    cutter: Cutter,
    chunks: list[Chunk],
    checkpoint: Checkpoint | None,
    name: str,
    first: Index,
    counts: Index,
    zones: list[int],
    work: Work,
    *held: Array,
) -> Array:
    def records() -> list[Array]:
        found, block = (
            dict(zip(chunks, held, strict=True)),
            np.full((*counts, len(zones)), work.blank),
        )
        for place, zone in enumerate(zones):
            if (region := _region(work, zone)).patches:
                frames = cutter.frames(maps_of(first, counts), region, found)
                block[..., place : place + 1] = work.run_block(
                    (*first, zone), (*counts, 1), *frames
                )
        return [block]

    with one_blas_thread():
        return once(checkpoint, name, work.warning_log, records)[0]
