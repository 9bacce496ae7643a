"""Running work over a cube in strips of rows, each with all its time steps."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol
from uuid import uuid4

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._engine.blas import one_blas_thread
from xsurrogate._engine.cluster import as_dask, as_task, task_name


class StripWork(Protocol):
    """Gives a record for each pixel, and gathers what concerns a whole map strip by strip."""

    @property
    def dtypes(self) -> tuple[np.dtype[Any], np.dtype[Any]]:
        """The types of the records that `run` and `finish` give."""

    def run(self, *strips: Array) -> tuple[Array, Any]:
        """Return the records of (rows, columns, step) strips, and what `gather` needs."""

    def gather(self, so_far: Any, news: Any) -> Any:
        """Add the next strip down to a summary, which is None at first."""

    def finish(self, records: Array, summary: Any) -> Array:
        """Return further records, from all those of a map."""


def over_strips(work: StripWork, cubes: Sequence[Any], rows: int) -> tuple[Any, Any]:
    """Return the two lazy arrays of records, from (layer, rows, columns, step) cubes."""
    import dask
    import dask.array

    at_once = all(isinstance(cube, np.ndarray) for cube in cubes)
    cubes = [as_dask(cube, at_once).rechunk((1, rows, -1, -1), method="tasks") for cube in cubes]
    name, sent = task_name("strip", uuid4().hex), as_task(work)
    blocks, shape = [cube.to_delayed()[..., 0, 0] for cube in cubes], cubes[0].shape[1:3]
    call: Callable[..., Any] = dask.delayed(_call)
    maps, further = [], []
    for layer in range(len(cubes[0])):
        summary, strips = None, []
        for i in range(cubes[0].numblocks[1]):
            stored = (block[layer, i][0] for block in blocks)
            done = call(sent, "run", *stored, dask_key_name=(name, layer, i))
            strips.append(done[0])
            summary = call(sent, "gather", summary, done[1])
        # A dask array as an argument would bring a copy of its graph, and run each strip twice.
        records = dask.delayed(np.concatenate)(strips)
        finished = call(sent, "finish", records, summary)
        maps.append(dask.array.from_delayed(records, shape, work.dtypes[0]))
        further.append(dask.array.from_delayed(finished, shape, work.dtypes[1]))
    return dask.array.stack(maps), dask.array.stack(further)


def _call(work: StripWork, step: str, *arguments: Any) -> Any:
    with one_blas_thread():
        return getattr(work, step)(*arguments)
