"""The dask graph of a job: blocks of windows, or one large map's draws in parts."""

from itertools import pairwise
from math import ceil, prod
from typing import Any

import numpy as np

from xsurrogate._analysis.execution import one_blas_thread, task_name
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


def task_seconds(total: float) -> float:
    """Return how long each task of a job should take. It does not depend on the machine."""
    shared_out = min(max(total / _FEWEST_TASKS, _SHORTEST_TASK_SECONDS), _TASK_SECONDS)
    return max(shared_out, total / _MOST_TASKS)


def lazy_records(job: Job, layers: list[Any]) -> Any:
    """Return a dask array with one record a test, from dask arrays of the layers."""
    seconds = task_seconds(prod(job.shape) * job.seconds_per_test)
    parts = min(int(job.seconds_per_test / seconds), ceil(job.settings.n / 16))
    divisible = isinstance(job.method, SurrogateTest) and not job.settings.early_stop
    if divisible and parts > 1 and prod(job.shape) < _FEWEST_TASKS // 4:
        return _by_draws(job, layers, parts)
    return _by_blocks(job, layers, seconds)


def _by_blocks(job: Job, layers: list[Any], seconds: float) -> Any:
    import dask.array

    block = _block_shape(job, seconds)
    chunks = dask.array.core.normalize_chunks(block, job.shape)
    layers = [_cut(job, layer, chunks) for layer in layers]
    return dask.array.map_blocks(
        _BlockTask(job, block),
        *layers,
        name=task_name("test", job, block, layers),
        chunks=chunks,
        meta=np.empty((0,) * len(block), job.blank.dtype),
    )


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
    """Rechunk a layer to one chunk a block, repeating the cells that blocks share."""
    import dask.array

    depth = len(job.stack)
    sizes = list(chunks[:depth])
    for axis, counts in enumerate(chunks[depth:]):
        edges = np.cumsum([0, *counts]).tolist()
        spans = [job.tiling.span(axis, first, stop) for first, stop in pairwise(edges)]
        if job.tiling.window[axis] > job.tiling.step[axis]:
            before = (slice(None),) * (depth + axis)
            layer = dask.array.concatenate([layer[*before, span] for span in spans], depth + axis)
        sizes.append(tuple(span.stop - span.start for span in spans))
    return layer.rechunk(tuple(sizes), method="tasks", threshold=10**9)


class _BlockTask:
    def __init__(self, job: Job, block: tuple[int, ...]) -> None:
        self.job, self.block = job, block

    def __call__(self, *layers: Array, block_id: tuple[int, ...] = ()) -> Array:
        first = np.multiply(block_id, self.block)
        counts = np.minimum(self.block, self.job.shape - first)
        return self.job.test_block(first.tolist(), counts.tolist(), *layers)


def _by_draws(job: Job, layers: list[Any], parts: int) -> Any:
    """Prepare each pair once, and share its draws among tasks."""
    import dask
    import dask.array

    n, depth = job.settings.n, len(job.stack)
    size = ceil(n / parts / 16) * 16
    token = task_name("draws", job, layers)
    records = []
    for index in np.ndindex(job.shape):
        cells = (*index[:depth], *job.tiling.slices(index[depth:]))
        trial = dask.delayed(_prepare, pure=True)(job, index, *(layer[cells] for layer in layers))
        scores = [
            dask.delayed(_score)(
                job, index, trial, start, min(start + size, n), dask_key_name=(token, *index, start)
            )
            for start in range(0, n, size)
        ]
        record = dask.delayed(_conclude, pure=True)(job, trial, *scores)
        records.append(dask.array.from_delayed(record, (1,), job.blank.dtype))
    return dask.array.concatenate(records).reshape(job.shape)


def _prepare(job: Job, index: tuple[int, ...], *stored: Array) -> tuple[int, Trial | Outcome]:
    pair = job.pair(index, *stored)
    n_valid = int(pair.valid.sum())
    if n_valid < job.fewest_valid:
        return n_valid, {"status": job.blank["status"]}
    with one_blas_thread():
        return n_valid, job.attempt(pair, Trial, job.method, job.settings)


def _score(job: Job, index: tuple[int, ...], prepared: Any, start: int, stop: int) -> Any:
    if not isinstance(trial := prepared[1], Trial):
        return None
    with one_blas_thread():
        return trial.score(job.stream(index).seeds(start, stop))


def _conclude(job: Job, prepared: tuple[int, Trial | Outcome], *scores: Any) -> Array:
    records = np.full(1, job.blank)
    records["n_valid"], trial = prepared
    try:
        outcome = trial.conclude(list(scores)) if isinstance(trial, Trial) else trial
    except UntestableError as error:
        outcome = job.failure(error)
    job.record(records[0], outcome)
    return records
