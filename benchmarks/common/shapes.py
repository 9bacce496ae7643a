"""Masks that leave most of a square map empty, as functions of its side. True is valid."""

import numpy as np


def _centres(side: int) -> np.ndarray:
    """Return the (row, column) of every cell's centre, from 0 to 1."""
    return (np.indices((side, side)) + 0.5) / side


def _distance(side: int, row: float, column: float) -> np.ndarray:
    rows, columns = _centres(side)
    return np.hypot(rows - row, columns - column)


def region(side: int) -> np.ndarray:
    """Return a square a quarter as wide as the map, off its centre."""
    rows, columns = _centres(side)
    return (rows > 0.1) & (rows < 0.35) & (columns > 0.15) & (columns < 0.4)


def region_and_speck(side: int) -> np.ndarray:
    """Return the region and one far cell, which keeps the margin from being cut off."""
    valid = region(side)
    valid[-2, -3] = True
    return valid


def islands(side: int) -> np.ndarray:
    """Return three discs of different sizes, far apart."""
    discs = ((0.15, 0.2, 0.12), (0.8, 0.35, 0.08), (0.45, 0.88, 0.06))
    return np.logical_or.reduce([_distance(side, *centre) < radius for *centre, radius in discs])


def strip(side: int) -> np.ndarray:
    """Return a narrow band along the diagonal."""
    rows, columns = _centres(side)
    return abs(rows - columns) < 0.06


def ring(side: int) -> np.ndarray:
    """Return a thin ring that nearly touches the edges."""
    return abs(_distance(side, 0.5, 0.5) - 0.44) < 0.04


def corner(side: int) -> np.ndarray:
    """Return the triangle that a diagonal coast leaves in one corner."""
    return _centres(side).sum(axis=0) < 0.5


SHAPES = {
    "region": region,
    "region and speck": region_and_speck,
    "islands": islands,
    "strip": strip,
    "ring": ring,
    "corner": corner,
}
