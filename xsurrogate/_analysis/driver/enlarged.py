"""Warning of maps that were enlarged from coarser grids."""

from collections.abc import Sequence
from math import ceil, prod
from typing import Any

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._engine.cautions import Cautions
from xsurrogate._spatial.space import Grid, Space
from xsurrogate._spatial.tiling import Tiling
from xsurrogate._spatial.values import Meaning
from xsurrogate._stats.enlargement import enlargement

#: Enlargement shows in any part of a map, so only this many pieces are searched for it.
MOST_SEARCHES = 4
_ENLARGED = "enlarged from"
#: The most that is looked at along an axis, however large the maps are.
_LAYERS, _LINES, _CELLS = 3, 32, 384
_SMALLEST_WINDOW = 16


def warn_if_enlarged(
    maps: Sequence[Array],
    meanings: Sequence[Meaning],
    space: Space,
    tiling: Tiling,
    cautions: Cautions,
    either: bool = False,
) -> None:
    """Warn, once a job, if two (..., y, x) arrays of stored numbers both were enlarged.

    For a test of the finest features, `either` is enough.
    """
    if not isinstance(space, Grid) or any(_ENLARGED in m for m in list(cautions.given)):
        return
    first = _factors(maps[0], meanings[0])
    if first.max() == 1 and not either:
        return
    second = _factors(maps[1], meanings[1])
    # One map at its own resolution is enough for most tests, so the smaller factor is the step.
    if (shared := np.minimum(first, second)).max() > 1:
        fault = (
            f"Both maps were {_ENLARGED} coarser grids, the first {_times(first)} and the second "
            f"{_times(second)}. Their cells repeat or blend the same values, so p-values can be "
            "far too small. Test the original maps"
        )
        steps = np.maximum(first, second) if either else shared
    elif either and (steps := np.maximum(first, second)).max() > 1:
        fault = (
            f"The {'first' if first.max() > 1 else 'second'} map was {_ENLARGED} a coarser grid, "
            f"{_times(steps)}. Its finest features are not real, and prewhiten looks at those "
            "alone, so it can miss even a strong relation. Use method='pyramid'"
        )
    else:
        return
    cautions.give([f"{fault}, or {_thinning(steps, space, tiling)}"])


def surroundings(source: Any, cell: Array) -> Array:
    """Read as much of a map, lazy or not, round one of its cells as is worth looking at."""
    starts = np.maximum(cell - _CELLS // 2, 0).tolist()
    return np.asarray(source[tuple(slice(start, start + _CELLS) for start in starts)])


def _factors(stored: Array, meaning: Meaning) -> Array:
    """Return by how much a map was enlarged down its columns, and along its rows."""
    stack = stored.shape[:-2]
    # Small maps are quick to look at, but one alone may be flat or show too few coarse cells.
    count = min(prod(stack), max(_CELLS // max(stored.shape[-2:]), 1), _LAYERS)
    found = [np.ones(2)] * (count == 0)
    for layer in range(count):
        image = stored[np.unravel_index(layer * prod(stack) // count, stack) if stack else ()]
        found.append(np.array([enlargement(_sample(lines, meaning)) for lines in (image.T, image)]))
    return max(found, key=np.prod)


def _sample(stored: Array, meaning: Meaning) -> Array:
    """Return a few lines, from the stretch where most cells vary: the rest may be sea."""
    lines = meaning.decode(stored[:: ceil(len(stored) / (4 * _LINES))])
    changes = np.abs(np.diff(lines)) > 0
    running = np.append(0, changes.sum(axis=0).cumsum())
    start = np.argmax(running[_CELLS:] - running[:-_CELLS]) if len(running) > _CELLS else 0
    stretch = slice(start, start + _CELLS)
    lines = lines[changes[:, stretch].any(axis=1), stretch]
    return lines[:: max(ceil(len(lines) / _LINES), 1)]


def _thinning(factors: Array, space: Grid, tiling: Tiling) -> str:
    steps = [ceil(factor - 0.25) for factor in factors]
    thinning = ", ".join(
        f"{dim!r}: slice(0, None, {step})" for dim, step in zip(space.dims, steps, strict=True)
    )
    rows, columns = (ceil(size / step) for size, step in zip(space.shape, steps, strict=True))
    message = (
        f"thin both with .isel({{{thinning}}}), or in a shell with "
        f"`rio warp MAP.tif THINNED.tif --dimensions {columns} {rows}`."
    )
    if tuple(tiling.window) == space.shape:
        return message
    side = max(round(np.sqrt(tiling.cells / np.prod(steps))), _SMALLEST_WINDOW)
    return f"{message} Then use a window of {side} cells."


def _times(factors: Array) -> str:
    down, across = factors
    return f"{down:g} times" if down == across else f"{down:g} times down and {across:g} across"
