"""How work is cut into tasks."""

from math import ceil, prod
from typing import Any

import numpy as np

from xsurrogate._engine.units import LARGEST_WHOLE, PIECE_SIDE, Zones
from xsurrogate._engine.work import Work

#: Tasks this long keep the scheduler idle, and still end promptly on Ctrl-C.
_TASK_SECONDS = 2.0
#: Shorter tasks are used to give a small job enough of them to share out.
_SHORTEST_TASK_SECONDS = 0.1
_FEWEST_TASKS = 64
#: The draws of a unit are shared among tasks only if there are fewer maps than this.
_FEW_MAPS = _FEWEST_TASKS // 4
#: Past this many, tasks grow longer instead, as far as memory allows.
_MOST_TASKS = 20_000
_MOST_CELLS = _MOST_RECORD_BYTES = 2**22
#: Past this many zones, cheap neighbours share a task.
_FEW_ZONES = 256
#: Selecting one window of a lazy result computes at most 2**4 blocks.
_MOST_DOUBLINGS = 4


def task_seconds(total: float) -> float:
    """Return how long each task of a job should take. It does not depend on the machine."""
    shared_out = min(max(total / _FEWEST_TASKS, _SHORTEST_TASK_SECONDS), _TASK_SECONDS)
    return max(shared_out, total / _MOST_TASKS)


def layout(work: Work) -> dict[str, Any]:
    """Return how work is cut up: the units a block, or else the draws a part."""
    if isinstance(work.units, Zones):
        return _zone_layout(work, work.units)
    if work.units.are_whole_maps and is_read_in_pieces(work, work.units.cells):
        return {"tests": work.units.shape, "pieces": PIECE_SIDE}
    units, each = work.units, work.seconds(work.units.cells)
    seconds = task_seconds(prod(units.shape) * each)
    if prod(units.shape) < _FEW_MAPS and (draws := _draws_a_part(work, units.cells, seconds)):
        return {"tests": units.shape, "draws": draws}
    return {"tests": units.shape, "block": _block_shape(work, seconds / each)}


def is_read_in_pieces(work: Work, cells: int) -> bool:
    """Say whether a whole map or zone with a frame of so many cells is."""
    return cells > LARGEST_WHOLE and work.reduction is not None


def zone_groups(work: Work) -> list[list[int]]:
    """Return the zones of each task: one, or some that begin in the same square of the map."""
    units = work.units
    assert isinstance(units, Zones)
    each, regions = [work.seconds(cells) for cells in units.sizes], units.zoning.regions
    budget = task_seconds(prod(units.stack) * sum(each)) / prod(units.stack)
    if len(each) <= _FEW_ZONES or 2 * min(each) > budget:
        return [[zone] for zone in range(len(each))]
    squares = [tuple(side.start // PIECE_SIDE for side in region.frame) for region in regions]
    groups: list[list[int]] = []
    spent = np.inf
    for zone in sorted(range(len(each)), key=squares.__getitem__):
        cost = np.inf if units.sizes[zone] > LARGEST_WHOLE else each[zone]
        if (spent := spent + cost) > budget or squares[zone] != squares[groups[-1][0]]:
            groups.append([])
            spent = cost
        groups[-1].append(zone)
    return groups


def _draws_a_part(work: Work, cells: int, seconds: float) -> int:
    """Return how many of a unit's draws a task should score; 0 if it is best left whole."""
    # Small maps are drawn sixteen at a time; a few large ones are enough to share a workspace.
    batch = 16 if cells <= 2**14 else 4
    parts = min(int(work.seconds(cells) / seconds), ceil(work.draws / batch))
    return ceil(work.draws / parts / batch) * batch if parts > 1 else 0


def _zone_layout(work: Work, units: Zones) -> dict[str, Any]:
    """Share out the draws of large zones, or else take a long stack some maps at a time."""
    cells, maps = units.sizes, prod(units.stack)
    each = [work.seconds(count) for count in cells]
    seconds, block = task_seconds(maps * sum(each)), [1] * len(units.shape)
    parts = [_draws_a_part(work, count, seconds) if maps < _FEW_MAPS else 0 for count in cells]
    if not any(parts) and not is_read_in_pieces(work, units.cells):
        budget = min(seconds / max(each), _MOST_CELLS / units.cells)
        for axis in reversed(range(len(units.stack))):
            block[axis] = min(max(int(budget / prod(block)), 1), units.stack[axis])
    divided = {f"draws of zone {zone}": draws for zone, draws in enumerate(parts) if draws}
    tasks = len(zone_groups(work))
    shared = {"groups of zones": tasks} if tasks < len(cells) else {}
    return {"tests": units.shape, "block": tuple(block)} | divided | shared


def gathered(records: Any) -> Any:
    """Join the blocks of a large job, since each result variable costs a task a chunk."""
    size = list(records.chunksize)
    for _ in range(_MOST_DOUBLINGS):
        counts = np.ceil(np.divide(records.shape, size))
        if (
            counts.prod() <= 2 * _FEWEST_TASKS
            or prod(size) * records.itemsize > _MOST_RECORD_BYTES / 2
        ):
            break
        size[counts.argmax()] *= 2
    return records.rechunk(tuple(size), method="tasks", threshold=10**9)


def _block_shape(work: Work, budget: float) -> tuple[int, ...]:
    """Return the units a block along each axis: near square, then along the stack."""
    units = work.units
    budget = min(budget, _MOST_CELLS / prod(units.tiling.step))
    budget = min(budget, _MOST_RECORD_BYTES / work.blank.nbytes)
    # Powers of two line up with the tiles of most files.
    block = [1] * len(units.shape)
    spatial = range(len(units.stack), len(units.shape))
    for axes in (spatial, range(len(units.stack))):
        while 2 * prod(block) <= budget and (
            growing := [a for a in axes if block[a] < units.shape[a]]
        ):
            axis = min(reversed(growing), key=block.__getitem__)
            block[axis] = min(2 * block[axis], units.shape[axis])
    return tuple(block)
