"""The dask graph of zones. Each takes only the chunks that it touches."""

from collections.abc import Sequence
from functools import partial
from itertools import accumulate, product
from typing import Any

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.margins import Box, box_shape
from xsurrogate._engine.blas import one_blas_thread
from xsurrogate._engine.blocks import chunks_of
from xsurrogate._engine.checkpoint import Checkpoint, once, part_name, restore
from xsurrogate._engine.cluster import as_task, task_name
from xsurrogate._engine.parts import conclude_unit, prepare_unit, score_part
from xsurrogate._engine.units import Index, Zones
from xsurrogate._engine.work import Work
from xsurrogate._spatial.regions import Region


def by_zones(
    work: Work, layers: list[Any], maps: int, plan: dict[str, Any], checkpoint: Checkpoint | None
) -> Any:
    """Return a dask array with one record a unit. The first `maps` layers get gaps round a zone."""
    import dask.array
    from dask.highlevelgraph import HighLevelGraph

    sent, name = as_task(work), task_name("zones", work, layers, checkpoint)
    graph = _Graph(work, sent.key, layers, maps, checkpoint, name)
    chunks = dask.array.core.normalize_chunks(plan["block"], work.units.shape)
    for block in np.ndindex(*map(len, chunks)):
        first = tuple(i * size for i, size in zip(block, plan["block"], strict=True))
        counts = tuple(sizes[i] for i, sizes in zip(block, chunks, strict=True))
        part = plan.get(f"draws of zone {first[-1]}", 0)
        graph.tasks[name, *block] = graph.records(first, counts, part)
    whole = HighLevelGraph.from_collections(name, graph.tasks, [*layers, sent])
    return dask.array.Array(
        whole, name, chunks, meta=np.empty((0,) * len(chunks), work.blank.dtype)
    )


class _Graph:
    """Gathers tasks. A block is one zone, in one or more maps of the stack."""

    def __init__(
        self,
        work: Work,
        sent: str,
        layers: list[Any],
        maps: int,
        checkpoint: Checkpoint | None,
        name: str,
    ) -> None:
        assert isinstance(work.units, Zones)
        self.work, self.sent, self.checkpoint, self.name = work, sent, checkpoint, name
        self.layers, self.maps, self.regions = layers, maps, work.units.zoning.regions
        self.edges = [[list(accumulate(c, initial=0)) for c in one.chunks] for one in layers]
        self.tasks: dict[Any, Any] = {}

    def records(self, first: Index, counts: Index, part: int) -> Any:
        """Return the task that gives a block's records, scoring `part` draws a task unless 0."""
        work, checkpoint = self.work, self.checkpoint
        if not self.regions[first[-1]].patches:
            return (partial(np.full, counts, work.blank),)
        name = part_name("test" if part else "block", first)
        if checkpoint is not None and checkpoint.has(name):
            return (np.reshape, (partial(restore, checkpoint, name, work.cautions),), counts)
        layers = self._clipped(first, counts)
        if not part:
            return (partial(_run, checkpoint, name, first, counts), self.sent, *layers)
        prepared = self._add("prepare", first, (partial(_prepare, first), self.sent, *layers))
        shared = (self.sent, checkpoint, first, prepared)
        scores = [
            self._add("draws", (*first, at), (score_part, *shared, at, min(at + part, work.draws)))
            for at in range(0, work.draws, part)
        ]
        return (np.reshape, (conclude_unit, *shared, *scores), counts)

    def _clipped(self, first: Index, counts: Index) -> list[Any]:
        """Return the keys of a block's layers, cut to its zone."""
        region = self.regions[first[-1]]
        stack = tuple(slice(at, at + n) for at, n in zip(first[:-1], counts, strict=False))
        inside = self._add("inside", first[-1:], (partial(Region.inside, region),))
        keys = []
        for number, (layer, edges) in enumerate(zip(self.layers, self.edges, strict=True)):
            pieces: dict[Any, list[tuple[Box, Box]]] = {}
            for patch in region.patches:
                wanted = (*stack, *patch.box)
                for chunk, source, cells in _overlaps(wanted, edges):
                    along = _from(cells[: len(stack)], [side.start for side in stack])
                    target = (*along, *region.place(cells[len(stack) :]))
                    pieces.setdefault((layer.name, *chunk), []).append((source, target))
            shape = (*box_shape(stack), *region.shape)
            paste = partial(_paste, shape, list(pieces.values()), number < self.maps)
            keys.append(self._add("clip", (*first, number), (paste, inside, *pieces)))
        return keys

    def _add(self, kind: str, index: Index, task: Any) -> Any:
        # The progress bar counts tasks by their names, and only the draws take long.
        name = self.name if kind == "draws" else self.name.rpartition("-")[2]
        self.tasks[key := (f"{kind}-{name}", *index)] = task
        return key


def _overlaps(box: Box, edges: list[list[int]]) -> Any:
    """Yield each chunk that a box reaches, with the shared cells in the chunk and in the map."""
    reached = (chunks_of(side, along) for side, along in zip(box, edges, strict=True))
    for chunk in product(*reached):
        cells = tuple(
            slice(max(side.start, along[i]), min(side.stop, along[i + 1]))
            for side, along, i in zip(box, edges, chunk, strict=True)
        )
        yield chunk, _from(cells, [along[i] for along, i in zip(edges, chunk, strict=True)]), cells


def _from(box: Box, corner: Sequence[int]) -> Box:
    return tuple(slice(s.start - at, s.stop - at) for s, at in zip(box, corner, strict=True))


def _paste(
    shape: Index, pieces: list[list[tuple[Box, Box]]], is_map: bool, inside: Array, *chunks: Array
) -> Array:
    """Return a zone's frame from parts of chunks. Outside it a map is NaN, and anything else 0."""
    dtype = chunks[0].dtype
    frame = np.zeros(shape, float if is_map and dtype.kind != "f" else dtype)
    for chunk, parts in zip(chunks, pieces, strict=True):
        for source, target in parts:
            frame[target] = chunk[source]
    np.copyto(frame, frame.dtype.type(np.nan if is_map else 0), where=~inside)
    return frame


def _prepare(index: Index, work: Work, *layers: Array) -> Any:
    return prepare_unit(work, index, *(layer[(0,) * (len(index) - 1)] for layer in layers))


def _run(
    checkpoint: Checkpoint | None,
    name: str,
    first: Index,
    counts: Index,
    work: Work,
    *layers: Array,
) -> Array:
    def records() -> list[Array]:
        with one_blas_thread():
            return [work.run_block(first, counts, *layers)]

    return once(checkpoint, name, work.cautions, records)[0]
