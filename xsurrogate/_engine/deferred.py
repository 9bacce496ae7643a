"""Small graphs of work that stay lazy, so that they share the reading of a job's maps."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._engine.blas import one_blas_thread
from xsurrogate._engine.checkpoint import Checkpoint, once, restore
from xsurrogate._engine.cluster import as_dask, task_name
from xsurrogate._engine.warning_log import WarningLog


def deferred(function: Callable[..., Any], *arguments: Any) -> Any:
    """Return a stand-in for a call, whose arguments may be stand-ins too, or lists of them."""
    import dask

    return dask.delayed(_call)(function, *arguments)


def pieces_of(
    layers: Sequence[Any], sides: Sequence[int]
) -> Iterator[tuple[tuple[int, ...], list[Any]]]:
    """Yield the index of each piece of some maps, and stand-ins for its values in each."""
    pieces = [
        as_dask(layer, at_once=True).rechunk(tuple(sides), method="tasks").to_delayed(False)
        for layer in layers
    ]
    for index in product(*map(range, pieces[0].shape)):
        yield index, [one[index] for one in pieces]


def kept(
    checkpoint: Checkpoint | None,
    name: str,
    warning_log: WarningLog,
    function: Callable[..., Array],
    *arguments: Any,
) -> Any:
    """Return a stand-in for long work that gives one array, which a checkpoint may hold already."""
    import dask

    if checkpoint is not None and checkpoint.has(name):
        return deferred(restore, checkpoint, name, warning_log)
    task = partial(_once, checkpoint, name, warning_log, function)
    key = task_name("part", name, [getattr(one, "key", None) for one in arguments])
    return dask.delayed(_call)(task, *arguments, dask_key_name=key)


def as_array(values: Sequence[Any], shape: tuple[int, ...], own: tuple[int, ...]) -> Any:
    """Return stand-ins for floats of the shape `own` as one lazy array, with `shape` before."""
    import dask.array

    each = [dask.array.from_delayed(one, own, float) for one in values]
    return dask.array.stack(each).reshape(*shape, *own)


def _call(function: Callable[..., Any], *arguments: Any) -> Any:
    with one_blas_thread():
        return function(*arguments)


def _once(
    checkpoint: Checkpoint | None,
    name: str,
    warning_log: WarningLog,
    function: Callable[..., Array],
    *arguments: Any,
) -> Array:
    return np.asarray(once(checkpoint, name, warning_log, lambda: [function(*arguments)])[0])
