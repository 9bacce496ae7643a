"""The box around the valid cells of a map. What lies outside it plays no part in any result."""

from math import prod
from typing import TypeAlias

import numpy as np

from xsurrogate._core.arrays import Array

#: A slice along each axis, with its start and stop both given.
Box: TypeAlias = tuple[slice, ...]


def whole_box(shape: tuple[int, ...]) -> Box:
    """Return the box of all cells."""
    return tuple(slice(0, size) for size in shape)


def bounding_box(valid: Array) -> Box:
    """Return the smallest box that holds every true cell; the whole map if none is true."""
    if not valid.any():
        return whole_box(valid.shape)
    axes = range(valid.ndim)
    used = (np.flatnonzero(valid.any(axis=tuple({*axes} - {axis}))) for axis in axes)
    return tuple(slice(int(lines[0]), int(lines[-1]) + 1) for lines in used)


def box_shape(box: Box) -> tuple[int, ...]:
    """Return the number of cells along each axis."""
    return tuple(side.stop - side.start for side in box)


def box_cells(box: Box) -> int:
    """Return the number of cells."""
    return prod(box_shape(box))


def nested(outer: Box, inner: Box) -> Box:
    """Return where `inner`, counted from the corner of `outer`, lies in the whole map."""
    return tuple(
        slice(a.start + b.start, a.start + b.stop) for a, b in zip(outer, inner, strict=True)
    )


def renumbered(labels: Array) -> Array:
    """Return labels as 0, 1, … in order of first appearance."""
    _, firsts, numbers = np.unique(labels, return_index=True, return_inverse=True)
    return firsts.argsort().argsort()[numbers].reshape(labels.shape)


def overlap(first: Box, second: Box) -> Box:
    """Return the cells that two boxes share, which may be none."""
    starts = [max(a.start, b.start) for a, b in zip(first, second, strict=True)]
    stops = [min(a.stop, b.stop) for a, b in zip(first, second, strict=True)]
    return tuple(slice(start, max(start, stop)) for start, stop in zip(starts, stops, strict=True))


def relative(inner: Box, outer: Box) -> Box:
    """Return where a box lies within another. It undoes `nested`."""
    pairs = zip(inner, outer, strict=True)
    return tuple(slice(own.start - side.start, own.stop - side.start) for own, side in pairs)
