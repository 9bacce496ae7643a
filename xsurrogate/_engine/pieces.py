"""The dask graph of large units that are reduced piece by piece, and never held whole.

Pieces are squares of the unit's frame, whatever the chunks, and are joined in a fixed order. So
every sum is the same on any scheduler.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from itertools import product
from math import prod
from typing import Any

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.margins import Box
from xsurrogate._engine.blas import one_blas_thread
from xsurrogate._engine.checkpoint import Checkpoint, once, part_name, restore, restore_all
from xsurrogate._engine.cluster import as_task, task_name
from xsurrogate._engine.cutting import Chunk, Cutter, keys_of, maps_of
from xsurrogate._engine.packing import packed, unpacked
from xsurrogate._engine.rereading import Rereading
from xsurrogate._engine.units import LARGEST_WHOLE, PIECE_SIDE, Index
from xsurrogate._engine.work import TiledReduction, Work
from xsurrogate._spatial.regions import Region

_JOINED_AT_ONCE = 8


def by_pieces(
    work: Work, layers: list[Any], maps: int, region: Region, checkpoint: Checkpoint | None
) -> Any:
    """Return a dask array with one record for each whole map."""
    graph = Graph(work, layers, maps, checkpoint)
    for index in np.ndindex(work.units.shape):
        graph.tasks[graph.name, *index] = graph.reduced(index, region)
    return graph.array(tuple((1,) * size for size in work.units.shape))


class Graph:
    """Gathers the tasks of units that are cut out of the layers as regions."""

    def __init__(
        self, work: Work, layers: list[Any], maps: int, checkpoint: Checkpoint | None
    ) -> None:
        self.work, self.layers, self.checkpoint = work, layers, checkpoint
        self.cutter, self.sent = Cutter.of(layers, maps), as_task(work)
        self.name = task_name("regions", work, layers, checkpoint)
        self.tasks: dict[Any, Any] = {}

    def array(self, chunks: tuple[tuple[int, ...], ...]) -> Any:
        """Return the records, once every block has its task."""
        import dask.array
        from dask.highlevelgraph import HighLevelGraph

        sources = [*self.layers, self.sent]
        whole = HighLevelGraph.from_collections(self.name, self.tasks, sources)
        meta = np.empty((0,) * len(chunks), self.work.blank.dtype)
        return dask.array.Array(whole, self.name, chunks, meta=meta)

    def add(self, kind: str, index: Index, task: Any, is_long: bool = False) -> Any:
        """Add a task, and return its key. The progress bar counts those that take long."""
        name = self.name if is_long else self.name.rpartition("-")[2]
        self.tasks[key := (f"{kind}-{name}", *index)] = task
        return key

    def restored(self, name: str, shape: Index) -> Any:
        """Return the task that takes a block from the checkpoint, if it is there."""
        if self.checkpoint is None or not self.checkpoint.has(name):
            return None
        return (
            np.reshape,
            (partial(restore, self.checkpoint, name, self.work.warning_log),),
            shape,
        )

    def reduced(self, index: Index, region: Region) -> Any:
        """Return the task that gives the record of one large unit."""
        if task := self.restored(part_name("test", index), (1,) * len(index)):
            return task
        assert self.work.reduction is not None
        first_pass = None
        if self.work.reduction.needs_first_pass:
            first_passes = self._each_piece("first_pass", index, region, None)
            first_pass = self._joined("join_first_passes", index, first_passes, is_kept=True)
        aggregate = self._joined("join", index, self._each_piece("read", index, region, first_pass))
        return (partial(_conclude, self.checkpoint, index), self.sent.key, first_pass, aggregate)

    def _each_piece(self, step: str, index: Index, region: Region, first_pass: Any) -> list[Any]:
        depth, keys = len(self.work.units.stack), []
        stack = maps_of(index[:depth], (1,) * depth)
        for box in _pieces(region.shape):
            if not (part := region.part(box)).patches:
                continue
            chunks, corner = self.cutter.chunks(stack, [part]), tuple(s.start for s in box)
            held = keys_of(chunks, self.layers)
            if first_pass is not None and any(layer.npartitions > 1 for layer in self.layers):
                held = [*map(Rereading(self._reading, first_pass, self.tasks), held)]
            cut = partial(_cut, self.cutter, stack, part, chunks)
            run = partial(_on_piece, step, cut, prod(region.shape), corner)
            task, place = (run, self.sent.key, first_pass, *held), (*index, *corner)
            # A first pass is kept only once some are joined, and far smaller.
            task = self._kept(step, place, task) if step == "read" else task
            keys.append(self.add(step, place, task, is_long=task[0] is not unpacked))
        return keys

    def _joined(self, step: str, index: Index, keys: list[Any], is_kept: bool = False) -> Any:
        if len(keys) == 1:
            return keys[0]
        joined = []
        for start in range(0, len(keys), _JOINED_AT_ONCE):
            task = (partial(_join, step), self.sent.key, *keys[start : start + _JOINED_AT_ONCE])
            place = (*index, len(keys), start)
            joined.append(self.add(step, place, self._kept(step, place, task) if is_kept else task))
        return self._joined(step, index, joined)

    def _kept(self, step: str, place: Index, task: tuple[Any, ...]) -> tuple[Any, ...]:
        """Return a task that also saves its result, or else one that restores that."""
        if self.checkpoint is None:
            return task
        if self.checkpoint.has(name := part_name(step, place)):
            return (unpacked, (partial(restore_all, self.checkpoint, name, self.work.warning_log),))
        return (partial(_saving, self.checkpoint, name, task[0]), *task[1:])

    @cached_property
    def _reading(self) -> dict[Any, Any]:
        """The tasks that make the chunks of the layers."""
        return {key: task for layer in self.layers for key, task in layer.dask.items()}


def _pieces(shape: Index) -> list[Box]:
    """Return squares, or for a thin frame strips of as many cells."""
    across = min(2 ** (min(shape) - 1).bit_length(), PIECE_SIDE) if len(shape) > 1 else 1
    steps = [LARGEST_WHOLE // across if size == max(shape) else across for size in shape]
    sides = (
        [slice(at, min(at + step, size)) for at in range(0, size, step)]
        for size, step in zip(shape, steps, strict=True)
    )
    return list(product(*sides))


def _cut(
    cutter: Cutter, stack: Box, part: Region, chunks: list[Chunk], held: Sequence[Array]
) -> list[Array]:
    frames = cutter.frames(stack, part, dict(zip(chunks, held, strict=True)))
    return [frame.reshape(-1, frame.shape[-1]) for frame in frames]


def _on_piece(
    step: str,
    cut: Callable[[Sequence[Array]], list[Array]],
    cells: int,
    corner: Index,
    work: Work,
    first_pass: Any,
    *held: Array,
) -> Any:
    with one_blas_thread():
        if step == "first_pass":
            return _reduction(work).first_pass(cells, cut(held))
        return _reduction(work).read(cells, cut(held), first_pass, (0, *corner)[-2:])


def _saving(
    checkpoint: Checkpoint, name: str, run: Callable[..., Any], work: Work, *inputs: Any
) -> Any:
    return unpacked(once(checkpoint, name, work.warning_log, lambda: packed(run(work, *inputs))))


def _join(step: str, work: Work, *parts: Any) -> Any:
    with one_blas_thread():
        return getattr(work.reduction, step)(parts)


def _conclude(
    checkpoint: Checkpoint | None, index: Index, work: Work, first_pass: Any, aggregate: Any
) -> Array:
    with one_blas_thread():
        record = _reduction(work).conclude(index, first_pass, aggregate)
    kept = once(checkpoint, part_name("test", index), work.warning_log, lambda: [record[None]])[0]
    return kept.reshape((1,) * len(index))


def _reduction(work: Work) -> TiledReduction:
    assert work.reduction is not None
    return work.reduction
