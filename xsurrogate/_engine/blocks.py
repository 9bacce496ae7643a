"""The dask graph of many units: one task for each block of them."""

from bisect import bisect_left, bisect_right
from functools import partial
from itertools import accumulate, pairwise, product
from typing import Any

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._engine.blas import one_blas_thread
from xsurrogate._engine.checkpoint import Checkpoint, once, part_name, restore
from xsurrogate._engine.cluster import shared, task_name
from xsurrogate._engine.units import Units
from xsurrogate._engine.work import Work


def by_blocks(
    work: Work, layers: list[Any], block: tuple[int, ...], checkpoint: Checkpoint | None
) -> Any:
    """Return a dask array with one record a unit, from dask arrays of the layers."""
    import dask.array

    chunks = dask.array.core.normalize_chunks(block, work.units.shape)
    layers = [_cut(work.units, layer, chunks) for layer in layers]
    records = dask.array.map_blocks(
        _BlockTask(block, checkpoint),
        *layers,
        work=shared(work),
        name=task_name("test", work, block, layers, checkpoint),
        chunks=chunks,
        meta=np.empty((0,) * len(block), work.blank.dtype),
    )
    return records if checkpoint is None else _resumed(work, records, checkpoint)


def _resumed(work: Work, records: Any, checkpoint: Checkpoint) -> Any:
    """Take finished blocks from the checkpoint, so that nothing depends on their pixels."""
    from dask.base import tokenize

    blocks = list(np.ndindex(records.numblocks))
    finished = {block for block in blocks if checkpoint.has(part_name("block", block))}
    if not finished:
        return records
    name = f"resumed-{tokenize(records, sorted(finished))}"
    tasks = {
        (name, *block): (partial(restore, checkpoint, part_name("block", block), work.warning_log),)
        if block in finished
        else (records.name, *block)
        for block in blocks
    }
    return _derived(records, name, tasks, records.chunks)


def _cut(units: Units, layer: Any, chunks: tuple[tuple[int, ...], ...]) -> Any:
    """Return a layer with one chunk a block, repeating the cells that blocks share."""
    from dask.base import tokenize

    depth, sizes, pieces = len(units.stack), [], []
    for axis, counts in enumerate(chunks):
        spans = [
            slice(*ends) if axis < depth else units.tiling.span(axis - depth, *ends)
            for ends in pairwise(accumulate(counts, initial=0))
        ]
        sizes.append(tuple(span.stop - span.start for span in spans))
        edges = list(accumulate(layer.chunks[axis], initial=0))
        pieces.append([_pieces(span, edges) for span in spans])
    name, tasks = f"cut-{tokenize(layer, units.tiling, chunks)}", {}
    for block, along in zip(np.ndindex(*map(len, chunks)), product(*pieces), strict=True):
        numbers, parts = zip(*along, strict=True)
        sources = ((layer.name, *source) for source in product(*numbers))
        tasks[name, *block] = (partial(_join, parts), *sources)
    return _derived(layer, name, tasks, tuple(sizes))


def chunks_of(span: slice, edges: list[int]) -> range:
    """Return the chunks along an axis that a span reaches."""
    return range(bisect_right(edges, span.start) - 1, bisect_left(edges, span.stop))


def _pieces(span: slice, edges: list[int]) -> tuple[range, list[slice]]:
    """Return the chunks along an axis that a span reaches, and its part of each."""
    numbers = chunks_of(span, edges)
    return numbers, [slice(max(span.start - edges[i], 0), span.stop - edges[i]) for i in numbers]


def _join(parts: tuple[list[slice], ...], *chunks: Array) -> Array:
    """Return a copy of these parts of chunks, so that the chunks themselves can be let go."""
    grid = np.empty([len(along) for along in parts], object)
    for index, cells, chunk in zip(np.ndindex(grid.shape), product(*parts), chunks, strict=True):
        grid[index] = chunk[cells]
    return np.block(grid.tolist())


def _derived(source: Any, name: str, tasks: Any, chunks: tuple[tuple[int, ...], ...]) -> Any:
    """Return the dask array whose chunks are made by these tasks from those of `source`."""
    import dask.array
    from dask.highlevelgraph import HighLevelGraph

    graph = HighLevelGraph.from_collections(name, tasks, [source])
    return dask.array.Array(graph, name, chunks, meta=source)


class _BlockTask:
    def __init__(self, block: tuple[int, ...], checkpoint: Checkpoint | None) -> None:
        self.block, self.checkpoint = block, checkpoint

    def __call__(self, *layers: Array, work: Work, block_id: tuple[int, ...] = ()) -> Array:
        first = np.multiply(block_id, self.block)
        counts = np.minimum(self.block, work.units.shape - first)

        def records() -> list[Array]:
            with one_blas_thread():
                return [work.run_block(first.tolist(), counts.tolist(), *layers)]

        return once(self.checkpoint, part_name("block", block_id), work.warning_log, records)[0]
