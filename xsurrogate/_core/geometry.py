"""Where the cells of a map lie, in ground units. Every distance comes from here."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, TypeAlias

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.margins import Box, box_shape

EARTH_RADIUS = 6_371_008.8


def parallel_scale(latitude: float) -> float:
    """Return the length of a degree of longitude, in degrees of latitude."""
    return max(abs(float(np.cos(np.radians(latitude)))), 1e-6)


@dataclass(frozen=True)
class Lattice:
    """Evenly spaced cells: a raster of shape (rows, columns), or a transect (n,).

    Attributes
    ----------
    shape : tuple of int
    steps : tuple of (dx, dy)
        The ground offset of one step along each axis.
    latitude : float, optional
        On a grid of longitude and latitude, that of the centre, where `steps` are measured.
    """

    shape: tuple[int, ...]
    steps: tuple[tuple[float, float], ...]
    latitude: float | None = None

    @property
    def kind(self) -> str:
        """``"lattice"`` or ``"transect"``."""
        return "lattice" if len(self.shape) == 2 else "transect"

    @property
    def spacing(self) -> Array:
        """The length of one step along each axis."""
        return np.hypot(*np.transpose(self.steps))

    @property
    def is_square(self) -> bool:
        """Whether a quarter turn maps the lattice onto itself, to 1% of a cell's side."""
        if len(self.shape) != 2 or self.shape[0] != self.shape[1]:
            return False
        down, across = np.array(self.steps) / self.spacing.max()
        return bool(abs(down @ down - across @ across) < 0.02 and abs(down @ across) < 0.01)

    @property
    def is_narrow(self) -> bool:
        """Whether it is at least three times as long as it is wide, as any transect is."""
        return len(self.shape) == 1 or max(self.shape) >= 3 * min(self.shape)

    def cropped(self, box: Box) -> "Lattice":
        """Return the lattice of a box, with the steps at its own centre."""
        if self.latitude is None:
            return Lattice(box_shape(box), self.steps)
        northwards = sum(
            (side.start + side.stop - size) / 2 * dy
            for side, size, (_, dy) in zip(box, self.shape, self.steps, strict=True)
        )
        latitude = self.latitude + float(np.degrees(northwards / EARTH_RADIUS))
        widening = parallel_scale(latitude) / parallel_scale(self.latitude)
        steps = tuple((dx * widening, dy) for dx, dy in self.steps)
        return Lattice(box_shape(box), steps, latitude)

    def beside(self, values: Array) -> tuple[Array, Array]:
        """Return the values at the two ends of every pair of adjacent cells."""
        image = np.atleast_2d(values)
        return np.append(image[1:], image[:, 1:]), np.append(image[:-1], image[:, :-1])

    def offset_distances(self, *offsets: Array) -> Array:
        """Return the length of offsets given in cells, one broadcastable array an axis."""
        dx, dy = (
            sum(offset * step[i] for offset, step in zip(offsets, self.steps, strict=True))
            for i in (0, 1)
        )
        return np.hypot(dx, dy)

    def points(self, valid: Array) -> "Points":
        """Return the centres of the cells where `valid` is true, in scan order."""
        return Points(np.argwhere(valid) @ np.array(self.steps, float))


@dataclass(frozen=True, eq=False)
class Points:
    """Scattered sites.

    Attributes
    ----------
    xy : ndarray of shape (n, 2)
    geographic : bool
        `xy` is longitude and latitude in degrees, and distances are great-circle metres.
    grid : ndarray of shape (n, 2), optional
        Whole-number positions on a sampling grid, apart from the geographic ones.
    """

    xy: Array
    geographic: bool = False
    grid: Array | None = None

    kind: ClassVar[str] = "points"

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a map on these sites."""
        return (len(self.xy),)

    def points(self, valid: Array) -> "Points":
        """Return the sites where `valid` is true."""
        return Points(
            self.xy[valid], self.geographic, None if self.grid is None else self.grid[valid]
        )

    @cached_property
    def is_narrow(self) -> bool:
        """Whether the sites spread at least three times as far one way as the other."""
        along, across = np.linalg.svd(self.planar(), compute_uv=False)
        return bool(along >= 3 * across)

    def beside(self, values: Array) -> tuple[Array, Array]:
        """Return the value at each site, and that at the nearest other site."""
        return values, values[self._nearest]

    @cached_property
    def _nearest(self) -> Array:
        from scipy.spatial import KDTree

        position = self.cartesian()
        nearest = KDTree(position).query(position, 2)[1]
        # Among duplicate points, a point need not be listed as its own nearest.
        return np.where(nearest[:, 1] == np.arange(len(position)), *nearest.T)

    def cartesian(self) -> Array:
        """Return centred coordinates whose straight-line distances rank as the true ones."""
        if not self.geographic:
            return self.xy - self.xy.mean(axis=0)
        lon, lat = np.radians(self.xy.T)
        unit = [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
        return EARTH_RADIUS * np.column_stack(unit)

    def planar(self) -> Array:
        """Return centred (n, 2) ground coordinates; on a sphere, azimuthal equidistant."""
        position = self.cartesian()
        if not self.geographic:
            return position
        x, y, z = position.mean(axis=0)
        lon, lat = np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))
        east = np.array([-np.sin(lon), np.cos(lon), 0])
        up = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
        plane = position @ np.column_stack([east, np.cross(up, east)])
        angle = np.arctan2(np.hypot(*plane.T), position @ up)
        return plane / np.sinc(angle / np.pi)[:, None]

    def chord_to_distance(self, chord: Array) -> Array:
        """Convert straight-line lengths between `cartesian` positions to distances."""
        if not self.geographic:
            return chord
        return 2 * EARTH_RADIUS * np.arcsin(np.minimum(chord / (2 * EARTH_RADIUS), 1))

    def distance_to_chord(self, distance: float) -> float:
        """Invert `chord_to_distance`."""
        if not self.geographic:
            return distance
        return float(2 * EARTH_RADIUS * np.sin(min(distance / (2 * EARTH_RADIUS), np.pi / 2)))

    def distances(self, rows: slice = slice(None)) -> Array:
        """Return the distances from the sites in `rows` to all sites."""
        from scipy.spatial.distance import cdist

        position = self.cartesian()
        return self.chord_to_distance(cdist(position[rows], position))


Geometry: TypeAlias = Lattice | Points
