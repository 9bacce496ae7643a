"""Warnings about the maps themselves: cells of uneven area, and upsampled grids."""

from collections.abc import Sequence
from math import ceil, prod
from typing import Any, cast

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.field import Field
from xsurrogate._engine.warning_log import WarningLog
from xsurrogate._spatial.globe import cell_areas, has_areas
from xsurrogate._spatial.space import Grid, Space
from xsurrogate._spatial.tiling import Tiling
from xsurrogate._spatial.values import Decoder
from xsurrogate._stats.upsampling import upsampling_factor

_UNEVEN = 2
_WEIGHT_CELLS = (
    "the statistic overweights where they are small. Pass cell_weights='area' to a test of "
    "correlation with surrogates, or reproject both maps to an equal-area grid."
)
WEIGHT_PIXELS = (
    "the means of zones and the test of the field overweight where they are small. Pass "
    "cell_weights='area'."
)
#: Areas are measured at about this many valid cells, besides the outermost.
_CELLS_MEASURED = 500
#: Upsampling shows in any part of a map, so only this many pieces are checked for it.
MOST_SEARCHES = 4
_UPSAMPLED = "enlarged from"
#: The most layers, lines and cells a line that are checked, however large the maps are.
_LAYERS, _LINES, _CELLS = 3, 32, 384
_SMALLEST_WINDOW = 16


def uneven_cells_warning(field: Field, space: Space) -> str | None:
    """Return a warning if the valid cells of an unweighted map differ much in area."""
    if not has_areas(space):
        return None
    return uneven_areas_warning(
        np.argwhere(field.valid) + [side.start for side in field.box], space
    )


def uneven_areas_warning(cells: Array, space: Space, effect: str = _WEIGHT_CELLS) -> str | None:
    """Return that warning for the cells at some (row, column)."""
    if not has_areas(space):
        return None
    outermost = [*cells.argmin(axis=0), *cells.argmax(axis=0)]
    sample = np.vstack([cells[:: len(cells) // _CELLS_MEASURED + 1], cells[outermost]])
    areas = cell_areas(sample[:, 0], sample[:, 1], cast(Grid, space))
    if areas.max() <= _UNEVEN * areas.min(where=areas > 0, initial=np.inf):
        return None
    return f"The cells differ more than twofold in area but all count alike, so {effect}"


def warn_if_upsampled(
    maps: Sequence[Array],
    decoders: Sequence[Decoder],
    space: Space,
    tiling: Tiling,
    warning_log: WarningLog,
    either: bool = False,
) -> None:
    """Warn, once a job, if two (..., y, x) arrays of stored numbers both were upsampled.

    For a test of the finest features, `either` is enough.
    """
    if not isinstance(space, Grid) or was_upsampled(warning_log):
        return
    first = _factors(maps[0], decoders[0])
    if first.max() == 1 and not either:
        return
    second = _factors(maps[1], decoders[1])
    # One map at its own resolution is enough for most tests, so the smaller factor is the step.
    if (shared := np.minimum(first, second)).max() > 1:
        fault = (
            f"Both maps were {_UPSAMPLED} coarser grids, the first {_times(first)} and the second "
            f"{_times(second)}. Their cells repeat or blend the same values, so p-values can be "
            "far too small. Test the original maps"
        )
        steps = np.maximum(first, second) if either else shared
    elif either and (steps := np.maximum(first, second)).max() > 1:
        fault = (
            f"The {'first' if first.max() > 1 else 'second'} map was {_UPSAMPLED} a coarser grid, "
            f"{_times(steps)}. Its finest features are not real, and prewhiten looks at those "
            "alone, so it can miss even a strong relation. Use method='pyramid'"
        )
    else:
        return
    warning_log.warn([f"{fault}, or {_thinning(steps, space, tiling)}"])


def was_upsampled(warning_log: WarningLog) -> bool:
    """Say whether that warning has been given."""
    return any(_UPSAMPLED in message for message in list(warning_log.issued))


def surroundings(source: Any, cell: Array) -> Array:
    """Read a square of a map round one cell, large enough to detect upsampling."""
    starts = np.maximum(cell - _CELLS // 2, 0).tolist()
    return np.asarray(source[tuple(slice(start, start + _CELLS) for start in starts)])


def _factors(stored: Array, decoder: Decoder) -> Array:
    """Return by how much a map was upsampled down its columns, and along its rows."""
    stack = stored.shape[:-2]
    # Small maps are quick to look at, but one alone may be flat or show too few coarse cells.
    count = min(prod(stack), max(_CELLS // max(stored.shape[-2:]), 1), _LAYERS)
    found = [np.ones(2)] * (count == 0)
    for layer in range(count):
        image = stored[np.unravel_index(layer * prod(stack) // count, stack) if stack else ()]
        found.append(
            np.array([upsampling_factor(_sample(lines, decoder)) for lines in (image.T, image)])
        )
    return max(found, key=np.prod)


def _sample(stored: Array, decoder: Decoder) -> Array:
    """Return a few lines, from the stretch where most cells vary: the rest may be sea."""
    lines = decoder.decode(stored[:: ceil(len(stored) / (4 * _LINES))])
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
