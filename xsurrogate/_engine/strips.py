"""Running work over a cube in strips of rows, each with all its time steps."""

from collections.abc import Mapping, Sequence
from functools import partial
from math import prod
from typing import Any, Protocol
from uuid import uuid4

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._engine.blas import one_blas_thread
from xsurrogate._engine.checkpoint import Checkpoint
from xsurrogate._engine.cluster import active_client, as_task, task_name, thread_count
from xsurrogate._engine.kept_strips import KeptStrips, Summary
from xsurrogate._engine.slabs import Slabs, spill, strip_of, too_large_to_hold
from xsurrogate._engine.warning_log import WarningLog

#: Each thread may be so many strips ahead of the summary.
_STRIPS_AHEAD = 4


class StripWork(Protocol):
    """Gives a record for each pixel, and gathers what concerns a whole map strip by strip."""

    @property
    def warning_log(self) -> WarningLog: ...

    @property
    def blank(self) -> Array:
        """A pixel's record. Each of its fields becomes a map."""

    @property
    def finished(self) -> Mapping[str, tuple[tuple[int, ...], Any]]:
        """The shape and type of each array that `finish` gives."""

    @property
    def finish_reads(self) -> tuple[str, ...]:
        """The maps that `finish` takes."""

    def run(self, rows: slice, *strips: Array) -> Sequence[Array]:
        """Return the records of (rows, columns, step) strips, and then what `gather` takes."""

    def gather(self, total: Any, rows: slice, *partials: Array) -> Any:
        """Add the next strip down to a summary, which is None at first."""

    def finish(self, summary: Any, *maps: Array) -> Mapping[str, Array]:
        """Return what concerns a whole layer."""


def over_strips(
    work: StripWork, cubes: Sequence[Any], height: int, checkpoint: Checkpoint | None, at_once: bool
) -> dict[str, Any]:
    """Return a lazy (layer, …) array for each variable, from (layer, step, rows, columns) cubes.

    `at_once` promises that the result is computed right away, so that inputs need no lasting name.
    """
    import dask.array
    from dask.highlevelgraph import HighLevelGraph

    layers, _, *shape = cubes[0].shape
    sources, sent, token = [Slabs(cube, at_once) for cube in cubes], as_task(work), uuid4().hex
    spans = [slice(top, min(top + height, shape[0])) for top in range(0, shape[0], height)]
    fields = work.blank.dtype
    kinds = {
        name: ((*shape, *fields[name].shape), fields[name].base) for name in fields.names or ()
    }
    # Records and the maps that are made from them would otherwise be in memory together.
    file = token if too_large_to_hold(prod(shape) * fields.itemsize) else None
    counted, tasks = task_name("strip", token), dict[Any, Any]()
    # Left to itself, dask takes strips in any order, and all that they add waits to be gathered.
    # On a cluster, that order would make the loss of one strip repeat all those before it.
    lead = len(spans) if active_client() else _STRIPS_AHEAD * thread_count()

    def add(kind: str, index: tuple[int, ...], *task: Any) -> Any:
        tasks[key := (counted if kind == "strip" else f"{kind}-{token}", *index)] = task
        return key

    for layer in range(layers):
        kept = KeptStrips(checkpoint, layer, len(spans)) if checkpoint else None
        summary, records, turns = None, [], [None] * lead
        finished = kept.finished() if kept else set()
        for i, rows in enumerate(spans):
            needed = [] if i in finished else [one.needed(layer, rows, tasks) for one in sources]
            run = partial(_run, kept, i, rows, [parts for _, parts in needed], file)
            done = add("strip", (layer, i), run, sent.key, turns[i], *(keys for keys, _ in needed))
            records.append(add("records", (layer, i), _first, done))
            summary = add(
                "gather", (layer, i), partial(_gather, kept, i, rows), sent.key, summary, done
            )
            if i + lead < len(spans):
                turns.append(add("turn", (layer, i), _nothing, summary))
        maps = {
            name: add(
                f"map-{name}", (layer, *[0] * len(size)), partial(_map, name, size, kind), records
            )
            for name, (size, kind) in kinds.items()
        }
        read = (maps[name] for name in work.finish_reads)
        whole = add("finish", (layer,), _finish, sent.key, summary, *read)
        for name, (size, _) in work.finished.items():
            add(f"map-{name}", (layer, *[0] * len(size)), partial(_part, name), whole)

    inputs = [sent, *(source.cube for source in sources)]
    graph, arrays = HighLevelGraph.from_collections(counted, tasks, inputs), {}
    for name, (size, kind) in {**kinds, **work.finished}.items():
        # Each array needs a layer of its own name.
        own, chunks = f"{name}-of-{token}", ((1,) * layers, *((side,) for side in size))
        indices = [(layer, *[0] * len(size)) for layer in range(layers)]
        aliases: Any = {(own, *index): (f"map-{name}-{token}", *index) for index in indices}
        whole = HighLevelGraph(
            {**graph.layers, own: aliases}, {**graph.dependencies, own: {counted}}
        )
        arrays[name] = dask.array.Array(whole, own, chunks, meta=np.empty((0,) * len(chunks), kind))
    return arrays


def _run(
    kept: KeptStrips | None,
    i: int,
    rows: slice,
    parts: list[list[slice]],
    file: str | None,
    work: StripWork,
    turn: None,
    *slabs: list[Any],
) -> list[Any]:
    """Return a strip's records, and what it adds to the summary. Without slabs, it is restored.

    `turn` is only waited for.
    """
    addition: Sequence[Array] | None
    if kept and not slabs:
        records, addition = kept.restore(i, work.warning_log)
        return [spill(records[None], file), addition]
    if kept:
        kept.checkpoint.require_reachable()
    with one_blas_thread():
        strips = (strip_of(part, *own) for part, own in zip(parts, slabs, strict=True))
        records, *addition = work.run(rows, *strips)
    if kept:
        kept.save(i, work.warning_log, records, addition)
    return [spill(records[None], file), addition]


def _nothing(_: Any) -> None:
    return None


def _first(done: list[Any]) -> Any:
    return done[0]


def _gather(
    kept: KeptStrips | None, i: int, rows: slice, work: StripWork, before: Any, done: list[Any]
) -> Summary:
    if (summary := before or Summary()).strips > i:
        return summary
    if kept and done[1] is None:
        return kept.summary_with(i)
    summary = Summary(i + 1, work.gather(summary.total, rows, *done[1]))
    if kept:
        kept.update(summary)
    return summary


def _map(name: str, shape: tuple[int, ...], dtype: Any, strips: list[Any]) -> Array:
    values, top = np.empty((1, *shape), dtype), 0
    for strip in strips:
        values[:, top : top + strip.shape[1]] = strip[:, :][name]
        top += strip.shape[1]
    return values


def _finish(work: StripWork, summary: Summary, *maps: Array) -> Mapping[str, Array]:
    return work.finish(summary.total, *(one[0] for one in maps))


def _part(name: str, finished: Mapping[str, Array]) -> Array:
    return np.asarray(finished[name])[None]
