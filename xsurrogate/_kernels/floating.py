"""Laying a randomly turned and shifted grid over sites, and drawing within its cells.

Only cells that hold a site are ever stored, so a draw costs the same at every scale.
"""

from typing import Any

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.jit import kernel
from xsurrogate._core.seeds import word
from xsurrogate._kernels.random import below

#: A seed's first random numbers place the grid: its angle and two shifts.
_PLACING = 3


@kernel
def grid_cells(xy: Array, groups: Array, width: float, height: float, seeds: Array) -> Array:
    """Return (seeds, sites) cell numbers, counted from 0 in order of appearance.

    Sites of different groups never share a cell. Infinite sides give one cell a group.
    """
    size = len(xy)
    slots = 4
    while slots < 2 * size:
        slots *= 2
    table = np.empty(slots, np.int32)
    keys = np.empty((size, 3), np.int64)
    cells = np.empty((len(seeds), size), np.intp)
    for draw in range(len(seeds)):
        angle = np.pi * _unit(seeds[draw], 0)
        across, up = _unit(seeds[draw], 1), _unit(seeds[draw], 2)
        ux, uy = np.cos(angle) / width, np.sin(angle) / width
        vx, vy = -np.sin(angle) / height, np.cos(angle) / height
        table[:] = -1
        count = 0
        for site in range(size):
            x, y, group = xy[site, 0], xy[site, 1], groups[site]
            column, row = (
                int(np.floor(ux * x + uy * y + across)),
                int(np.floor(vx * x + vy * y + up)),
            )
            slot = np.intp(word(word(np.uint64(group), row), column) & np.uint64(slots - 1))
            cell = table[slot]
            while cell >= 0 and (
                keys[cell, 0] != column or keys[cell, 1] != row or keys[cell, 2] != group
            ):
                slot = (slot + 1) & (slots - 1)
                cell = table[slot]
            if cell < 0:
                cell = table[slot] = count
                keys[count, 0], keys[count, 1], keys[count, 2] = column, row, group
                count += 1
            cells[draw, site] = cell
    return cells


@kernel
def _unit(seed: Any, index: int) -> float:
    return float((word(seed, index) >> np.uint64(11)) * 2.0**-53)


@kernel
def sort_by_cell(cells: Array) -> tuple[Array, Array]:
    """Return one draw's sites in order of their cells, and where each cell starts and ends."""
    bounds = np.zeros(cells.max() + 2, np.intp)
    for cell in cells:
        bounds[cell + 1] += 1
    bounds = np.cumsum(bounds)
    following = bounds[:-1].copy()
    members = np.empty(len(cells), np.intp)
    for site in range(len(cells)):
        members[following[cells[site]]] = site
        following[cells[site]] += 1
    return members, bounds


@kernel
def draw_within_cells(cells: Array, seeds: Array, replace: bool) -> Array:
    """Return, for each draw and site, the site of the same cell whose value it receives."""
    sources = np.zeros(cells.shape, np.intp)
    for draw in range(len(seeds)):
        members, bounds = sort_by_cell(cells[draw])
        source = sources[draw]
        for cell in range(len(bounds) - 1):
            start, stop = bounds[cell], bounds[cell + 1]
            for i in range(start, stop):
                choices = stop - start if replace else i - start + 1
                site, chosen = (
                    members[i],
                    members[start + below(seeds[draw], _PLACING + i, choices)],
                )
                if replace:
                    source[site] = chosen
                else:
                    source[site] = source[chosen]
                    source[chosen] = site
    return sources
