"""The dask graph of a few large units, each with its draws shared among tasks."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._engine.blas import one_blas_thread
from xsurrogate._engine.checkpoint import Checkpoint, once, part_name, restore
from xsurrogate._engine.cluster import shared, task_name
from xsurrogate._engine.units import Index
from xsurrogate._engine.work import Work

#: No test stops before so many draws.
_FIRST_ROUND = 32


class _PreparedUnit(NamedTuple):
    unit: Any
    warnings: list[str]


def by_parts(work: Work, layers: list[Any], size: int, checkpoint: Checkpoint | None) -> Any:
    """Prepare each unit once, and score `size` of its draws a task."""
    import dask
    import dask.array

    token, sent = task_name("draws", work, layers, checkpoint), shared(work)

    def add(kind: str, place: Index, task: tuple[Any, ...], is_long: bool) -> Any:
        name = token if is_long else f"{kind}-{token.rpartition('-')[2]}"
        return dask.delayed(task[0])(*task[1:], dask_key_name=(name, *place))

    records = []
    for index in np.ndindex(work.units.shape):
        if checkpoint is not None and checkpoint.has(name := part_name("test", index)):
            record = dask.delayed(restore)(checkpoint, name, work.warning_log)
        else:
            stored = (work.units.cut(layer, index) for layer in layers)
            prepared = dask.delayed(prepare_unit, pure=True)(sent, index, *stored)
            scores = scoring_tasks(work, size, (sent, checkpoint, index, prepared), add)
            record = dask.delayed(conclude_unit, pure=True)(
                sent, checkpoint, index, prepared, *scores
            )
        records.append(dask.array.from_delayed(record, (1,), work.blank.dtype))
    return dask.array.concatenate(records).reshape(work.units.shape)


def scoring_tasks(
    work: Work, size: int, shared: tuple[Any, Any, Index, Any], add: Callable[..., Any]
) -> list[Any]:
    """Add a task for each part of a unit's draws. `shared` are the first four arguments of each.

    Work that stops early goes in rounds, each as long as all before it, until it is settled.
    """
    (sent, _, index, prepared), scores = shared, list[Any]()
    settled, checked = False, 0
    for start in range(0, work.draws, size):
        if work.stops_early and start >= max(2 * checked, _FIRST_ROUND):
            task = (_is_settled, sent, prepared, *scores)
            settled, checked = add("settled", (*index, start), task, False), start
        task = (score_part, *shared, settled, start, min(start + size, work.draws))
        scores.append(add("draws", (*index, start), task, True))
    return scores


def _is_settled(work: Work, prepared: _PreparedUnit, *scores: Sequence[Array] | None) -> bool:
    return scores[-1] is None or work.is_settled(prepared.unit, cast(Any, list(scores)))


def prepare_unit(work: Work, index: Index, *stored: Array) -> _PreparedUnit:
    """Do what all parts of a unit share."""
    with one_blas_thread():
        return _PreparedUnit(work.prepare(index, *stored), list(work.warning_log.issued))


def score_part(
    work: Work,
    checkpoint: Checkpoint | None,
    index: Index,
    prepared: _PreparedUnit,
    is_settled: bool,
    *draws: int,
) -> Sequence[Array] | None:
    """Return the scores of the draws from one number up to another, unless they are not needed."""
    if is_settled:
        return None
    name = part_name("draws", (*index, draws[0]))
    with one_blas_thread():
        return once(
            checkpoint, name, work.warning_log, lambda: work.score(index, prepared.unit, *draws)
        )


def conclude_unit(
    work: Work, checkpoint: Checkpoint | None, index: Index, prepared: _PreparedUnit, *scores: Any
) -> Array:
    """Return a unit's record, in an array of one."""
    record = work.conclude(prepared.unit, [part for part in scores if part is not None])
    # On a cluster, this task's copy of the work has not seen the warnings.
    work.warning_log.warn(prepared.warnings)
    return once(checkpoint, part_name("test", index), work.warning_log, lambda: [record[None]])[0]
