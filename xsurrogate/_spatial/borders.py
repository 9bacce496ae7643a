"""One rule for what lies on a border: it belongs to the east side, or else to the south.

Positions are moved that way by an epsilon before they are compared with cells or polygons. So
neither rounding nor the order of a map's axes decides.
"""

import numpy as np
from affine import Affine

from xsurrogate._core.arrays import Array
from xsurrogate._core.margins import Box

#: The epsilon, as a share of a cell. No border that people draw runs in its direction.
_EAST, _SOUTH = 1e-6, 1e-6 / np.pi**3


def epsilon(transform: Affine) -> tuple[float, float]:
    """Return the step in x and y that takes a position off the borders of a grid."""
    cell = abs(transform.determinant) ** 0.5
    return _EAST * cell, -_SOUTH * cell


def off_borders(
    x: Array, y: Array, step: tuple[float, float], geographic: bool
) -> tuple[Array, Array]:
    """Return positions moved by the epsilon. There is no south of the South Pole."""
    at_pole = geographic & (np.abs(y + 90) < -step[1])
    return x + step[0], y + np.where(at_pole, -step[1], step[1])


def centres_within(edges: Array, box: Box) -> Array:
    """Return which cells of a box lie within closed rings.

    `edges` is (edge, end, (column, row)), with the centres of the map's cells at whole numbers.
    The box plays no part in the arithmetic, so every box gives the same answer for a cell.
    """
    (top, bottom), (left, right) = ((side.start, side.stop) for side in box)
    downwards = np.where(edges[:, :1, 1:] <= edges[:, 1:, 1:], edges, edges[:, ::-1])
    first, stop = np.ceil(downwards[..., 1]).clip(top, bottom).astype(int).T
    counts = stop - first
    rows = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts - first, counts)
    (x0, y0), (x1, y1) = np.repeat(downwards, counts, axis=0).transpose(1, 2, 0)
    columns = np.ceil(x0 + (rows - y0) / (y1 - y0) * (x1 - x0)).clip(left, right).astype(int)
    crossings = np.zeros((bottom - top, right - left + 1), bool)
    np.logical_xor.at(crossings, (rows - top, columns - left), True)
    return np.logical_xor.accumulate(crossings[:, :-1], axis=1)
