"""The dask graph of a job: blocks of windows, or one large map's draws in parts."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate, pairwise, product
from math import ceil, prod
from typing import Any, NamedTuple

import numpy as np

from xsurrogate._analysis.checkpoint import Checkpoint
from xsurrogate._analysis.execution import Cautions, one_blas_thread, shared, task_name
from xsurrogate._analysis.job import Job
from xsurrogate._analysis.trial import SurrogateTest, Trial
from xsurrogate._kernels.arrays import Array
from xsurrogate._stats.method import Outcome, UntestableError

#: Tasks this long keep the scheduler idle, and still end promptly on Ctrl-C.
_TASK_SECONDS = 2.0
#: Shorter tasks are used to give a small job enough of them to share out.
_SHORTEST_TASK_SECONDS = 0.1
_FEWEST_TASKS = 64
#: Past this many, tasks grow longer instead, as far as memory allows.
_MOST_TASKS = 20_000
_MOST_CELLS = 2**22
#: Selecting one window of a lazy result computes at most 2**4 blocks.
_MOST_DOUBLINGS = 4


def task_seconds(total: float) -> float:
    """Return how long each task of a job should take. It does not depend on the machine."""
    shared_out = min(max(total / _FEWEST_TASKS, _SHORTEST_TASK_SECONDS), _TASK_SECONDS)
    return max(shared_out, total / _MOST_TASKS)


def layout(job: Job) -> dict[str, Any]:
    """Return how a job is cut up: the tests a block, or else the draws a part."""
    seconds = task_seconds(prod(job.shape) * job.seconds_per_test)
    parts = min(int(job.seconds_per_test / seconds), ceil(job.settings.n / 16))
    divisible = isinstance(job.method, SurrogateTest) and not job.settings.early_stop
    if divisible and parts > 1 and prod(job.shape) < _FEWEST_TASKS // 4:
        return {"tests": job.shape, "draws": ceil(job.settings.n / parts / 16) * 16}
    return {"tests": job.shape, "block": _block_shape(job, seconds)}


def lazy_records(job: Job, layers: list[Any], checkpoint: Checkpoint | None = None) -> Any:
    """Return a dask array with one record a test, from dask arrays of the layers."""
    plan = layout(job)
    if "draws" in plan:
        return _by_draws(job, layers, plan["draws"], checkpoint)
    return _gathered(_by_blocks(job, layers, plan["block"], checkpoint))


def _gathered(records: Any) -> Any:
    """Join the blocks of a large job, since each result variable costs a task a chunk."""
    size = list(records.chunksize)
    for _ in range(_MOST_DOUBLINGS):
        counts = np.ceil(np.divide(records.shape, size))
        if counts.prod() <= 2 * _FEWEST_TASKS or prod(size) * records.itemsize > _MOST_CELLS:
            break
        size[counts.argmax()] *= 2
    return records.rechunk(tuple(size), method="tasks", threshold=10**9)


def _by_blocks(
    job: Job, layers: list[Any], block: tuple[int, ...], checkpoint: Checkpoint | None
) -> Any:
    import dask.array

    chunks = dask.array.core.normalize_chunks(block, job.shape)
    layers = [_cut(job, layer, chunks) for layer in layers]
    records = dask.array.map_blocks(
        _BlockTask(block, checkpoint),
        *layers,
        job=shared(job),
        name=task_name("test", job, block, layers, checkpoint),
        chunks=chunks,
        meta=np.empty((0,) * len(block), job.blank.dtype),
    )
    return records if checkpoint is None else _resumed(job, records, checkpoint)


def _resumed(job: Job, records: Any, checkpoint: Checkpoint) -> Any:
    """Take finished blocks from the checkpoint, so that nothing depends on their pixels."""
    from dask.base import tokenize

    blocks = list(np.ndindex(records.numblocks))
    finished = {block for block in blocks if checkpoint.has(_name("block", block))}
    if not finished:
        return records
    name = f"resumed-{tokenize(records, sorted(finished))}"
    tasks = {
        (name, *block): (partial(_restore, checkpoint, _name("block", block), job.cautions),)
        if block in finished
        else (records.name, *block)
        for block in blocks
    }
    return _derived(records, name, tasks, records.chunks)


def _block_shape(job: Job, seconds: float) -> tuple[int, ...]:
    """Return the tests a block along each axis: near square, then along the stack."""
    budget = min(seconds / job.seconds_per_test, _MOST_CELLS / prod(job.tiling.step))
    budget = min(budget, 8 * _MOST_CELLS / job.blank.nbytes)
    # Powers of two line up with the tiles of most files.
    block = [1] * len(job.shape)
    spatial = range(len(job.stack), len(job.shape))
    for axes in (spatial, range(len(job.stack))):
        while 2 * prod(block) <= budget and (
            growing := [a for a in axes if block[a] < job.shape[a]]
        ):
            axis = min(reversed(growing), key=block.__getitem__)
            block[axis] = min(2 * block[axis], job.shape[axis])
    return tuple(block)


def _cut(job: Job, layer: Any, chunks: tuple[tuple[int, ...], ...]) -> Any:
    """Return a layer with one chunk a block, repeating the cells that blocks share."""
    from dask.base import tokenize

    depth, sizes, pieces = len(job.stack), [], []
    for axis, counts in enumerate(chunks):
        spans = [
            slice(*ends) if axis < depth else job.tiling.span(axis - depth, *ends)
            for ends in pairwise(accumulate(counts, initial=0))
        ]
        sizes.append(tuple(span.stop - span.start for span in spans))
        edges = list(accumulate(layer.chunks[axis], initial=0))
        pieces.append([_pieces(span, edges) for span in spans])
    name, tasks = f"cut-{tokenize(layer, job.tiling, chunks)}", {}
    for block, along in zip(np.ndindex(*map(len, chunks)), product(*pieces), strict=True):
        numbers, parts = zip(*along, strict=True)
        sources = ((layer.name, *source) for source in product(*numbers))
        tasks[name, *block] = (partial(_join, parts), *sources)
    return _derived(layer, name, tasks, tuple(sizes))


def _pieces(span: slice, edges: list[int]) -> tuple[range, list[slice]]:
    """Return the chunks along an axis that a span reaches, and its part of each."""
    numbers = range(bisect_right(edges, span.start) - 1, bisect_left(edges, span.stop))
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

    def __call__(self, *layers: Array, job: Job, block_id: tuple[int, ...] = ()) -> Array:
        first = np.multiply(block_id, self.block)
        counts = np.minimum(self.block, job.shape - first)
        return _once(
            self.checkpoint,
            _name("block", block_id),
            job.cautions,
            lambda: [job.test_block(first.tolist(), counts.tolist(), *layers)],
        )[0]


def _name(kind: str, index: Sequence[int]) -> str:
    return "-".join(map(str, (kind, *index)))


def _once(
    checkpoint: Checkpoint | None,
    name: str,
    cautions: Cautions,
    work: Callable[[], Sequence[Array]],
) -> Sequence[Array]:
    """Return the arrays of some work, from the checkpoint or else into it, with its warnings."""
    if checkpoint is None:
        return work()
    checkpoint.require_reachable()
    if (kept := checkpoint.load(name)) is not None:
        cautions.give(kept.pop().tolist())
        return kept
    arrays = work()
    checkpoint.save(name, [*arrays, np.array(list(cautions.given), str)])
    return arrays


def _restore(checkpoint: Checkpoint, name: str, cautions: Cautions) -> Array:
    def lost() -> Sequence[Array]:
        raise ValueError(f"{checkpoint.folder} lost {name} during the run. Start the test again.")

    return _once(checkpoint, name, cautions, lost)[0]


class _Prepared(NamedTuple):
    n_valid: int
    #: The outcome already, if the pair cannot be tested.
    trial: Trial | Outcome
    warnings: list[str]


def _by_draws(job: Job, layers: list[Any], size: int, checkpoint: Checkpoint | None) -> Any:
    """Prepare each pair once, and share its draws among tasks."""
    import dask
    import dask.array

    n, depth = job.settings.n, len(job.stack)
    token, sent = task_name("draws", job, layers, checkpoint), shared(job)
    records = []
    for index in np.ndindex(job.shape):
        if checkpoint is not None and checkpoint.has(name := _name("test", index)):
            record = dask.delayed(_restore)(checkpoint, name, job.cautions)
        else:
            cells = (*index[:depth], *job.tiling.slices(index[depth:]))
            trial = dask.delayed(_prepare, pure=True)(
                sent, index, *(layer[cells] for layer in layers)
            )
            scores = [
                dask.delayed(_score)(
                    *(sent, checkpoint, index, trial, start, min(start + size, n)),
                    dask_key_name=(token, *index, start),
                )
                for start in range(0, n, size)
            ]
            record = dask.delayed(_conclude, pure=True)(sent, checkpoint, index, trial, *scores)
        records.append(dask.array.from_delayed(record, (1,), job.blank.dtype))
    return dask.array.concatenate(records).reshape(job.shape)


def _prepare(job: Job, index: tuple[int, ...], *stored: Array) -> _Prepared:
    pair = job.pair(index, *stored)
    n_valid = int(pair.valid.sum())
    if n_valid < job.fewest_valid:
        return _Prepared(n_valid, {"status": job.blank["status"]}, [])
    with one_blas_thread():
        trial = job.attempt(pair, Trial, job.method, job.settings)
    return _Prepared(n_valid, trial, list(job.cautions.given))


def _score(
    job: Job,
    checkpoint: Checkpoint | None,
    index: tuple[int, ...],
    prepared: _Prepared,
    start: int,
    stop: int,
) -> Any:
    if not isinstance(trial := prepared.trial, Trial):
        return None
    seeds, name = job.stream(index).seeds(start, stop), _name("draws", (*index, start))
    with one_blas_thread():
        return tuple(_once(checkpoint, name, job.cautions, lambda: trial.score(seeds)))


def _conclude(
    job: Job,
    checkpoint: Checkpoint | None,
    index: tuple[int, ...],
    prepared: _Prepared,
    *scores: Any,
) -> Array:
    records, trial = np.full(1, job.blank), prepared.trial
    records["n_valid"] = prepared.n_valid
    try:
        outcome = trial.conclude(list(scores)) if isinstance(trial, Trial) else trial
    except UntestableError as error:
        outcome = job.failure(error)
    job.record(records[0], outcome)
    # On a cluster, this task's copy of the job has not seen the warnings.
    job.cautions.give(prepared.warnings)
    return _once(checkpoint, _name("test", index), job.cautions, lambda: [records])[0]
