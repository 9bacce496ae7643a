"""Running a function over parts of a job whose result is wanted at once."""

from collections.abc import Callable, Sequence
from math import ceil
from typing import Any, TypeVar
from uuid import uuid4

from xsurrogate._engine.blas import one_blas_thread
from xsurrogate._engine.cluster import as_task, compute, task_name, thread_count
from xsurrogate._engine.progress import announce_wait
from xsurrogate._engine.sizing import task_seconds

_Result = TypeVar("_Result")


def spans(count: int, seconds: float, repeats: int = 1, unit: int = 1) -> list[tuple[int, int]]:
    """Cut `count` items of `seconds` each into tasks, in a job that has `repeats` such rows."""
    size = unit * ceil(task_seconds(count * repeats * seconds) / seconds / unit)
    return [(start, min(start + size, count)) for start in range(0, count, size)]


def announce(
    seconds: float, pyramid_seconds: float | None = None, stops_early: bool = False
) -> None:
    """Say so if work of this many seconds on one thread will take long."""
    announce_wait(seconds, thread_count(), pyramid_seconds, stops_early)


def run_tasks(
    function: Callable[..., _Result], common: tuple[Any, ...], parts: Sequence[tuple[Any, ...]]
) -> list[_Result]:
    """Return ``function(*common, *part)`` for each part, from threads or a cluster.

    `common` may be large: it is sent once. The parts should be a few numbers each.
    """
    import dask

    # The result is computed at once, so its name need not be repeatable.
    name, sent = task_name("part", uuid4().hex), as_task(common)
    return compute(
        [
            dask.delayed(_run)(function, sent, *part, dask_key_name=(name, i))
            for i, part in enumerate(parts)
        ]
    )


def _run(function: Callable[..., _Result], common: tuple[Any, ...], *part: Any) -> _Result:
    with one_blas_thread():
        return function(*common, *part)
