"""One map, as null models and statistics see it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.geometry import Geometry, Lattice
from xsurrogate._core.jit import kernel
from xsurrogate._core.margins import Box, bounding_box, box_shape, nested, renumbered, whole_box

FEWEST_CELLS = 4
#: Only values smaller than this can be taken for the rounding error of a filter.
TINY = 1e-9
_LARGEST_MEAN = 1000


@dataclass(frozen=True, eq=False)
class Field:
    """The values of one map and where they lie.

    Attributes
    ----------
    values : ndarray
        float64, of shape ``geometry.shape``, NaN where missing. Never write to it.
    geometry : Lattice or Points
    nominal : bool
        The values are class codes, with no order.
    groups : ndarray, optional
        A whole-number group for each cell, where the null model was given ``groups=``.
    precision : float
        The relative rounding error of the type that the values were stored in.
    frame : (shape, tuple of slice), optional
        If an empty margin was cut off, the shape of the map as given and the part that is left.
    """

    values: Array
    geometry: Geometry
    nominal: bool = False
    groups: Array | None = None
    precision: float = float(np.finfo(float).eps)
    frame: tuple[tuple[int, ...], Box] | None = None

    @property
    def full_shape(self) -> tuple[int, ...]:
        """The shape of the map as given, with any empty margin."""
        return self.frame[0] if self.frame else self.values.shape

    @property
    def box(self) -> Box:
        """Where `values` lie in the map as given. It indexes any array of `full_shape`."""
        return self.frame[1] if self.frame else whole_box(self.values.shape)

    @property
    def positions(self) -> Array:
        """The flat index of each valid cell in the map as given."""
        corner = [side.start for side in self.box]
        return np.ravel_multi_index(tuple((np.argwhere(self.valid) + corner).T), self.full_shape)

    def cropped(self, around: Array | None = None) -> "Field":
        """Return the map clipped to the box around its valid cells, or around those given.

        Points have no margin, and stay as they are.
        """
        if not isinstance(self.geometry, Lattice):
            return self
        box = bounding_box(self.valid if around is None else around)
        if box_shape(box) == self.values.shape:
            return self
        return replace(
            self,
            values=self.values[box].copy(),
            geometry=self.geometry.cropped(box),
            groups=None if self.groups is None else renumbered(self.groups[box]),
            frame=(self.full_shape, nested(self.box, box)),
        )

    def uncrop(self, maps: Array) -> Array:
        """Return a batch of maps on the grid as given, NaN in the margin."""
        if self.frame is None:
            return maps
        full = np.full((len(maps), *self.full_shape), np.nan)
        full[:, *self.box] = maps
        return full

    def with_groups(self, groups: Array | None) -> "Field":
        """Return the same map with these groups, which label the cells of the map as given."""
        if groups is not None and self.frame is not None:
            groups = renumbered(groups[self.box])
        return replace(self, groups=groups)

    @cached_property
    def valid(self) -> Array:
        """True where the map has a value."""
        return ~np.isnan(self.values)

    @cached_property
    def data(self) -> Array:
        """The valid values, in scan order."""
        return self.values[self.valid]

    @property
    def has_gaps(self) -> bool:
        """Whether any cell is missing."""
        return self.data.size < self.values.size

    @cached_property
    def is_constant(self) -> bool:
        """Whether the values differ by no more than rounding."""
        low, high = self.data.min(), self.data.max()
        noise = 0 if self.nominal else 4 * self.precision * max(-low, high)
        if high - low <= noise:
            return True
        return not self.nominal and max(-low, high) < TINY and is_residue(self.data, self.precision)

    def shortcoming(self, must_vary: bool = True) -> str | None:
        """Return why the map cannot be analysed, to follow its name in a sentence."""
        if len(self.data) < FEWEST_CELLS:
            return f"has {len(self.data)} valid cells, too few: at least {FEWEST_CELLS} are needed"
        return f"is constant ({self.data[0]:g})" if must_vary and self.is_constant else None

    @cached_property
    def is_binary(self) -> bool:
        """Whether the map takes no more than two values."""
        return bool(((self.data == self.data.min()) | (self.data == self.data.max())).all())

    @cached_property
    def moments(self) -> tuple[float, float]:
        """The mean and standard deviation of the valid values."""
        return float(self.data.mean()), float(self.data.std())

    @cached_property
    def skewness(self) -> float:
        """The third standardised moment of the valid values."""
        mean, std = self.moments
        scores = (self.data - mean) / (std or 1.0)
        return float((scores * scores) @ scores / len(scores))

    @cached_property
    def smoothness(self) -> float:
        """The correlation between neighbours, or 0 if chance could explain it.

        For a nominal map it is the excess share of neighbours in the same class.
        """
        here, beside = self.geometry.beside(self.values if self.nominal else self.standardised())
        difference = (here - beside)[~np.isnan(here - beside)]
        if not len(difference):
            return 0.0
        if self.nominal:
            shares = np.unique(self.data, return_counts=True)[1] / len(self.data)
            correlation = 1 - np.mean(difference != 0) / (1 - shares @ shares)
        else:
            correlation = 1 - np.mean(difference**2) / 2
        return float(correlation) if correlation > 3 / np.sqrt(len(difference)) else 0.0

    def standardised(self) -> Array:
        """Return the values at mean 0 and variance 1."""
        mean, std = self.moments
        return (self.values - mean) / (std or 1.0)

    def destandardise(self, images: Array) -> Array:
        """Return a batch of standardised images in this map's units, with its mean and gaps."""
        flat = _rescaled(images.reshape(len(images), -1), self.valid.ravel(), *self.moments)
        return flat.reshape(len(images), *self.values.shape)

    def with_values(self, values: Array) -> "Field":
        """Return the same map with other values."""
        return replace(self, values=values)

    def within(self, valid: Array) -> "Field":
        """Return the map with every cell outside `valid` missing."""
        if not (self.valid & ~valid).any():
            return self
        return self.with_values(np.where(valid, self.values, np.nan))

    def coded(self) -> "Field":
        """Return the map with its distinct values numbered 0, 1, … in rising order."""
        return self.with_values(self.scatter(np.unique(self.data, return_inverse=True)[1][None])[0])

    def gather(self, maps: Array) -> Array:
        """Return the (k, valid cells) values of a batch of maps."""
        flat = maps.reshape(len(maps), -1)
        return flat.compress(self.valid.ravel(), axis=1) if self.has_gaps else flat

    def scatter(self, data: Array) -> Array:
        """Return a batch of maps from (k, valid cells) values, NaN in the gaps."""
        if not self.has_gaps:
            return np.asarray(data, float).reshape(len(data), *self.values.shape)
        maps = np.full((len(data), *self.values.shape), np.nan)
        maps[:, self.valid] = data
        return maps


@kernel
def _rescaled(images: Array, valid: Array, mean: float, std: float) -> Array:
    maps, count = np.empty(images.shape), valid.sum()
    for draw in range(len(images)):
        total = 0.0
        for i in range(len(valid)):
            total += images[draw, i] if valid[i] else 0.0
        centre = total / count
        for i in range(len(valid)):
            maps[draw, i] = mean + std * (images[draw, i] - centre) if valid[i] else np.nan
    return maps


def is_residue(values: Array, precision: float) -> bool:
    """Say whether tiny values are what a running mean leaves of exact zeros.

    Cancellation leaves a few bits, which the mean divides by its number of cells. Quantities that
    are small in their own right have all their bits, or steps that are powers of ten.
    """
    levels = np.unique(np.abs(values))
    # Single precision has fewer bits to show the pattern, so chance meets it more easily.
    limit, bits, tolerance = (TINY, 24, 1e-6) if precision < 1e-15 else (TINY / 1e4, 12, 1e-3)
    if not 0 < levels[-1] < limit:
        return False
    multiples = np.arange(1, _LARGEST_MEAN, 2)[:, None] * levels[:: len(levels) // -64 or -1]
    quanta = np.ldexp(multiples, bits - np.frexp(multiples[:, :1])[1])
    return bool((np.abs(quanta - np.round(quanta)).max(axis=1) <= tolerance).any())
