"""How work is cut into tasks."""

from math import ceil, prod
from typing import Any

import numpy as np

from xsurrogate._analysis.association.job import Job
from xsurrogate._analysis.association.trial import SurrogateTest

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
    # Small maps are drawn sixteen at a time; a few large ones are enough to share a workspace.
    unit = 16 if job.cells <= 2**14 else 4
    parts = min(int(job.seconds_per_test / seconds), ceil(job.settings.n / unit))
    divisible = isinstance(job.method, SurrogateTest) and not job.settings.early_stop
    if divisible and parts > 1 and prod(job.shape) < _FEWEST_TASKS // 4:
        return {"tests": job.shape, "draws": ceil(job.settings.n / parts / unit) * unit}
    return {"tests": job.shape, "block": _block_shape(job, seconds)}


def gathered(records: Any) -> Any:
    """Join the blocks of a large job, since each result variable costs a task a chunk."""
    size = list(records.chunksize)
    for _ in range(_MOST_DOUBLINGS):
        counts = np.ceil(np.divide(records.shape, size))
        if counts.prod() <= 2 * _FEWEST_TASKS or prod(size) * records.itemsize > _MOST_CELLS:
            break
        size[counts.argmax()] *= 2
    return records.rechunk(tuple(size), method="tasks", threshold=10**9)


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
