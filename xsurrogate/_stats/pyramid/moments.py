"""The sufficient statistics of the pyramid test: each block's sums of squares and products."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.field import Field
from xsurrogate._core.geometry import Lattice
from xsurrogate._kernels.terms.moments import PLANE, gather, valid_boxes
from xsurrogate._kernels.terms.tree import Tree, build_tree
from xsurrogate._stats.pyramid.layout import Layout

#: Stands for weights that are all 1.
UNWEIGHTED = np.empty((0, 0, 0))
#: Many variables are made for so many cells at a time, which then stay in the cache.
_RUN = 4096


@dataclass(frozen=True, eq=False)
class Moments:
    """The block moments of m variables, in one or more units that share a layout.

    Attributes
    ----------
    layout : Layout
    quarters : ndarray of shape (unit, quarter, 3 + m, 3 + m)
    extents : ndarray of shape (unit, 2)
        The sides of each box.
    origins : ndarray of shape (unit, m)
        The offset that was subtracted from each variable.
    cells, effective_cells : ndarray of shape (unit,)
        The number of valid cells, and Kish's effective sample size under their weights.
    finer : ndarray of shape (octave, quarter, m, m), optional
        For one unit: products of residuals from the planes of blocks of side 2, 4, … to a quarter.
    """

    layout: Layout
    quarters: Array
    extents: Array
    origins: Array
    cells: Array
    effective_cells: Array
    finer: Array | None = None

    @classmethod
    def of_rasters(
        cls, values: Array, cells: Array, weights: Array = UNWEIGHTED
    ) -> Iterator[tuple[Array, "Moments"]]:
        """Yield the units of each layout, from the (m, unit, rows, columns) that `gather` takes."""
        boxes = valid_boxes(values[0])
        extents = (boxes[..., 1] - boxes[..., 0]).astype(float)
        effective = cells.astype(float)
        if len(weights):
            used = np.where(np.isnan(values[0]), 0, weights)
            effective = used.sum(axis=(1, 2)) ** 2 / (used * used).sum(axis=(1, 2))
        for layout, units in Layout.choose(extents, cells):
            some = slice(None) if len(units) == len(cells) else units
            rows, columns = (
                boxes[some, axis, :1] + layout.edges(extents[some], axis) for axis in (0, 1)
            )
            quarters, origins = gather(
                np.ascontiguousarray(values[:, some]),
                weights[some] if len(weights) else weights,
                rows,
                columns,
                layout.quarters,
            )
            yield (
                units,
                cls(layout, quarters, extents[some], origins[:, 2:], cells[some], effective[some]),
            )

    @classmethod
    def of_parts(
        cls,
        parts: Array,
        centres: Array,
        extents: Array,
        origin: Array,
        cells: int,
        effective: float,
    ) -> "Moments":
        """Add each of a unit's small parts to the quarter that holds its centre.

        Their (part, 3 + m, 3 + m) moments and their centres are measured from the box's corner.
        """
        layout, numbers = _quarters_at(centres.T, extents, cells)
        quarters = np.zeros((layout.quarters.size, *parts.shape[1:]))
        np.add.at(quarters, numbers, parts)
        counts = np.array([cells]), np.array([effective])
        return cls(layout, quarters[None], extents[None], origin[None], *counts)

    @classmethod
    def of_points(cls, values: Array, positions: Array, weights: Array | None) -> "Moments":
        """Take (m, point) values at (point, 2) positions."""
        positions, extents = _as_cells(positions)
        weights = np.ones(len(positions)) if weights is None else weights
        rows = np.column_stack([np.ones(len(positions)), positions, values.T - values[:, 0]])
        parts = weights[:, None, None] * rows[:, :, None] * rows[:, None]
        effective = weights.sum() ** 2 / (weights @ weights)
        return cls.of_parts(parts, positions, extents, values[:, 0], len(rows), effective)

    @classmethod
    def of_cells(
        cls, like: Field, weights: Array | None, read: Callable[[Array], Sequence[Array]]
    ) -> "Moments":
        """Take variables that are too many to hold, on the valid cells of a cropped map.

        `read` gives their rows at some of those cells, by number. Their means should be near 0.
        """
        if isinstance(like.geometry, Lattice):
            valid = np.atleast_2d(like.valid)
            centres: Any = np.ogrid[0.5 : len(valid), 0.5 : valid.shape[1]]
            extents = np.array(valid.shape, float)
        else:
            positions, extents = _as_cells(like.geometry.points(like.valid).planar())
            centres, valid = positions.T, np.ones(len(positions), bool)
        layout, numbers = _quarters_at(centres, extents, cells := len(like.data))
        numbers, *places = (np.broadcast_to(one, valid.shape)[valid] for one in (numbers, *centres))
        order = numbers.argsort(kind="stable")
        size = PLANE + sum(map(len, read(order[:1])))
        quarters = np.zeros((layout.quarters.size, size, size))
        for some in np.split(order, range(_RUN, cells, _RUN)):
            rows = np.vstack([np.ones(len(some)), *(along[some] for along in places), *read(some)])
            rows = rows if weights is None else rows * np.sqrt(weights[some])
            starts = np.flatnonzero(np.diff(own := numbers[some], prepend=-1))
            for number, part in zip(own[starts], np.split(rows, starts[1:], 1), strict=True):
                quarters[number] += part @ part.T
        effective = cells if weights is None else weights.sum() ** 2 / (weights @ weights)
        counts = np.array([cells]), np.array([effective], float)
        return cls(layout, quarters[None], extents[None], np.zeros((1, size - PLANE)), *counts)

    @cached_property
    def tree(self) -> Tree:
        """The decomposition of the variables' products into terms."""
        return build_tree(self.quarters, self.extents, self.layout.places)

    @cached_property
    def _total(self) -> Array:
        total = self.quarters[0].sum(axis=0)
        return total / total[0, 0]

    @property
    def means(self) -> Array:
        """The mean of each variable of a single unit."""
        return self.origins[0] + self._total[0, PLANE:]

    @cached_property
    def covariance(self) -> Array:
        """The covariance matrix of the variables of a single unit."""
        offsets = self._total[0, PLANE:]
        return self._total[PLANE:, PLANE:] - np.outer(offsets, offsets)

    def with_positions(self) -> "Moments":
        """Return a single unit with its rows and its columns as two more variables."""
        order = [*range(self.quarters.shape[-1]), 1, 2]
        return replace(
            self,
            quarters=np.ascontiguousarray(self.quarters[:, :, order][..., order]),
            origins=np.pad(self.origins, [(0, 0), (0, 2)]),
            finer=None if self.finer is None else np.pad(self.finer, [(0, 0)] * 2 + [(0, 2)] * 2),
        )

    def levels(self) -> tuple[Array, Array]:
        """Return a single unit's products summed over each level, and each level's terms."""
        starts = [4**level // 3 for level in range(self.layout.depth + 2)]
        return np.add.reduceat(self.tree.products[0], starts), np.diff(
            starts, append=starts[-1] + 1
        )

    def with_variable(self, number: int, mix: Array) -> "Moments":
        """Return a single unit with one variable replaced by a linear combination of them all."""
        quarters, origins, own = self.quarters.copy(), self.origins.copy(), PLANE + number
        quarters[..., own] = quarters[..., PLANE:] @ mix
        quarters[..., own, :] = mix @ quarters[..., PLANE:, :]
        origins[:, number] = origins @ mix
        return replace(self, quarters=quarters, origins=origins, finer=None)

    def mixed(self, mixes: Array) -> "Moments":
        """Return a single unit's moments of the linear combinations in the rows of `mixes`."""
        whole = np.zeros(np.add(mixes.shape, PLANE))
        whole[:PLANE, :PLANE], whole[PLANE:, PLANE:] = np.eye(PLANE), mixes
        return replace(
            self,
            quarters=whole @ self.quarters @ whole.T,
            origins=self.origins @ mixes.T,
            finer=None if self.finer is None else mixes @ self.finer @ mixes.T,
        )


def _as_cells(positions: Array) -> tuple[Array, Array]:
    """Return (point, 2) positions and the sides of their box, as if each point had a cell."""
    spans = np.ptp(positions, axis=0)
    spacing = max(np.sqrt(spans.prod() / len(positions)), spans.max() / len(positions)) or 1.0
    return (positions - positions.min(axis=0)) / spacing + 0.5, spans / spacing + 1


def _quarters_at(places: Any, extents: Array, cells: int) -> tuple[Layout, Array]:
    """Return the layout of a box, and the quarter that holds each of (2, k) places in it."""
    ((layout, _),) = Layout.choose(extents[None], np.array([cells]))
    each = zip(places, layout.quarters.shape, extents, strict=True)
    rows, columns = ((at * count / side).astype(int).clip(0, count - 1) for at, count, side in each)
    return layout, layout.quarters.astype(np.int16)[rows, columns]
