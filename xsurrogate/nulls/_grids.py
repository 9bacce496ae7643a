"""The rectangular grids that the cells of a map lie on, one a group."""

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.field import Field
from xsurrogate._core.geometry import Lattice, Points

#: Sites that fill less of their grid than this are scattered, not gridded.
_LEAST_FILLED = 0.5
_OFF_GRID = (
    "torus_shift needs a lattice, a regular transect, or points on a grid, and {}. Give the "
    "points whole-number coordinates grid_x and grid_y (with groups= for several grids), "
    "or use msr, floating_grid or permute."
)
_DOUBLED = (
    "torus_shift needs one point at each position, but two of these points share a grid position. "
    "If they lie on several grids, name the coordinate that tells them apart, as in "
    "xs.nulls.TorusShift(groups='grid'). Otherwise use msr, floating_grid or permute."
)


def sampling_grids(field: Field) -> list[tuple[Array, Lattice]]:
    """Return for each group a 2-D table of its cells' flat indices, and its lattice.

    Positions that hold no cell of the group are −1.
    """
    geometry, size = field.geometry, field.values.size
    groups = np.zeros(size, int) if field.groups is None else field.groups.ravel()
    if isinstance(geometry, Lattice) and field.groups is None:
        return [(np.arange(size).reshape(-1, geometry.shape[-1]), geometry)]
    grids = []
    for group in np.unique(groups):
        members = np.flatnonzero(groups == group)
        if isinstance(geometry, Lattice):
            place = np.column_stack(np.divmod(members, geometry.shape[-1]))
            steps = geometry.steps if len(geometry.steps) == 2 else ((0.0, 0.0), *geometry.steps)
        else:
            place, steps = _place_points(geometry, members)
        place = place - place.min(axis=0)
        shape = tuple(int(side) for side in place.max(axis=0) + 1)
        if isinstance(geometry, Points) and len(members) < _LEAST_FILLED * shape[0] * shape[1]:
            raise ValueError(_OFF_GRID.format("these points leave most grid positions empty"))
        cells = np.full(shape, -1)
        cells[tuple(place.T)] = members
        if (cells >= 0).sum() < len(members):
            raise ValueError(_DOUBLED)
        grids.append((cells, Lattice(shape, steps)))
    return grids


def _place_points(points: Points, members: Array) -> tuple[Array, tuple[tuple[float, float], ...]]:
    """Return the (row, column) of each member, and the ground steps along those axes."""
    if points.grid is not None:
        place = points.grid[members, ::-1].astype(int)
    else:
        place = np.column_stack([_grid_lines(axis) for axis in points.xy[members].T[::-1]])
    ground = Points(points.xy[members], points.geographic).planar()
    steps = np.linalg.lstsq(place - place.mean(axis=0), ground - ground.mean(axis=0))[0]
    return place, tuple((float(dx), float(dy)) for dx, dy in steps)


def _grid_lines(coordinate: Array) -> Array:
    offset = coordinate - coordinate.min()
    gaps = np.diff(np.unique(offset))
    gaps = gaps[gaps > 1e-6 * offset.max()]
    if not len(gaps):
        return np.zeros(len(offset), int)
    lines = offset / offset.max() * round(offset.max() / gaps.min())
    if np.abs(lines - lines.round()).max() > 0.05:
        raise ValueError(_OFF_GRID.format("these points are not evenly spaced"))
    return lines.round().astype(int)
