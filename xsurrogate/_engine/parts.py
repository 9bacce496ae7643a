"""The dask graph of a few large units, each with its draws shared among tasks."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._engine.blas import one_blas_thread
from xsurrogate._engine.checkpoint import Checkpoint, once, part_name, restore
from xsurrogate._engine.cluster import shared, task_name
from xsurrogate._engine.units import Index
from xsurrogate._engine.work import Work


class _PreparedUnit(NamedTuple):
    unit: Any
    warnings: list[str]


def by_parts(work: Work, layers: list[Any], size: int, checkpoint: Checkpoint | None) -> Any:
    """Prepare each unit once, and score `size` of its draws a task."""
    import dask
    import dask.array

    token, sent = task_name("draws", work, layers, checkpoint), shared(work)
    records = []
    for index in np.ndindex(work.units.shape):
        if checkpoint is not None and checkpoint.has(name := part_name("test", index)):
            record = dask.delayed(restore)(checkpoint, name, work.warning_log)
        else:
            stored = (work.units.cut(layer, index) for layer in layers)
            prepared = dask.delayed(prepare_unit, pure=True)(sent, index, *stored)
            scores = [
                dask.delayed(score_part)(
                    *(sent, checkpoint, index, prepared, start, min(start + size, work.draws)),
                    dask_key_name=(token, *index, start),
                )
                for start in range(0, work.draws, size)
            ]
            record = dask.delayed(conclude_unit, pure=True)(
                sent, checkpoint, index, prepared, *scores
            )
        records.append(dask.array.from_delayed(record, (1,), work.blank.dtype))
    return dask.array.concatenate(records).reshape(work.units.shape)


def prepare_unit(work: Work, index: Index, *stored: Array) -> _PreparedUnit:
    """Do what all parts of a unit share."""
    with one_blas_thread():
        return _PreparedUnit(work.prepare(index, *stored), list(work.warning_log.issued))


def score_part(
    work: Work, checkpoint: Checkpoint | None, index: Index, prepared: _PreparedUnit, *draws: int
) -> Sequence[Array]:
    """Return the scores of the draws from one number up to another."""
    name = part_name("draws", (*index, draws[0]))
    with one_blas_thread():
        return once(
            checkpoint, name, work.warning_log, lambda: work.score(index, prepared.unit, *draws)
        )


def conclude_unit(
    work: Work, checkpoint: Checkpoint | None, index: Index, prepared: _PreparedUnit, *scores: Any
) -> Array:
    """Return a unit's record, in an array of one."""
    record = work.conclude(prepared.unit, list(scores))
    # On a cluster, this task's copy of the work has not seen the warnings.
    work.warning_log.warn(prepared.warnings)
    return once(checkpoint, part_name("test", index), work.warning_log, lambda: [record[None]])[0]
