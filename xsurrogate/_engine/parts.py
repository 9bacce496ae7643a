"""The dask graph of a few large tests, each with its draws shared among tasks."""

from typing import Any, NamedTuple

import numpy as np

from xsurrogate._engine.blas import one_blas_thread
from xsurrogate._engine.checkpoint import Checkpoint
from xsurrogate._engine.execution import shared, task_name
from xsurrogate._analysis.association.job import Job
from xsurrogate._analysis.association.resume import once, part_name, restore
from xsurrogate._analysis.association.trial import Trial
from xsurrogate._core.arrays import Array
from xsurrogate._stats.method import Outcome, UntestableError


class _Prepared(NamedTuple):
    n_valid: int
    #: The outcome already, if the pair cannot be tested.
    trial: Trial | Outcome
    warnings: list[str]


def by_draws(job: Job, layers: list[Any], size: int, checkpoint: Checkpoint | None) -> Any:
    """Prepare each pair once, and share its draws among tasks."""
    import dask
    import dask.array

    n, depth = job.settings.n, len(job.stack)
    token, sent = task_name("draws", job, layers, checkpoint), shared(job)
    records = []
    for index in np.ndindex(job.shape):
        if checkpoint is not None and checkpoint.has(name := part_name("test", index)):
            record = dask.delayed(restore)(checkpoint, name, job.cautions)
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
    job.look_for_enlargement(*stored)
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
    seeds, name = job.stream(index).seeds(start, stop), part_name("draws", (*index, start))
    with one_blas_thread():
        return tuple(once(checkpoint, name, job.cautions, lambda: trial.score(seeds)))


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
    return once(checkpoint, part_name("test", index), job.cautions, lambda: [records])[0]
