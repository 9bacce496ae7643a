"""The area that a weight stands for."""

import warnings
from typing import NamedTuple

import numpy as np

from xsurrogate._analysis.common.weights import areas_of
from xsurrogate._core.checks import SurrogateWarning
from xsurrogate._spatial.globe import ellipsoid_areas, stretch
from xsurrogate._spatial.inputs import Input
from xsurrogate._spatial.space import Grid, Space

_HECTARE = 1e4
#: A projection is warned of if it changes areas by more than this share. UTM does by 0.2%.
_STRETCHED = 0.01


class Area(NamedTuple):
    """A size with its units. Without one, areas are given as shares."""

    size: float | None = None
    units: str = "1"


def cell_area(space: Space, on_ground: bool) -> Area:
    """Return the area of a cell in the map's plane, or else that of an area weight of 1."""
    if not isinstance(space, Grid):
        return Area()
    size = abs(space.transform.determinant)
    if on_ground:
        return Area(size / _HECTARE, "ha")
    if space.geographic:
        return Area(size, "degree2")
    if not space.placed or space.unread or space.curved:
        return Area(1.0, "cells")
    if space.crs is None or not space.crs.is_projected:
        return Area(size, "square map units")
    if abs((ratio := stretch(space)) - 1) > _STRETCHED:
        message = (
            f"Areas are those in the map's projection, which makes them up to {ratio:.3g} times "
            "those on the ground. Pass cell_weights='area' to get them on the ellipsoid."
        )
        warnings.warn(message, SurrogateWarning, stacklevel=5)
    return Area(size * space.crs.linear_units_factor[1] ** 2 / _HECTARE, "ha")


def extent(frame: Input, on_ground: bool) -> Area:
    """Return the area of all the cells of one map that have a value. This reads it."""
    size, units = cell_area(frame.space, on_ground)
    if size is None or frame.numbers.size > np.prod(frame.space.shape):
        return Area()
    cells = frame.decoder.valid(frame.numbers.data)
    if on_ground:
        cells = cells * areas_of(frame, ellipsoid_areas).numbers.data
    return Area(size * float(cells.sum()), units)
