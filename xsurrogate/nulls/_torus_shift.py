"""Shifts with wrapping, and the reflections and turns that go with them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.field import Field
from xsurrogate._core.geometry import Lattice
from xsurrogate._core.jit import kernel
from xsurrogate._core.seeds import branch
from xsurrogate._kernels.random import below
from xsurrogate._stats.level_warnings import if_seam_matters
from xsurrogate.nulls._base import NullModel, Sampler
from xsurrogate.nulls._grids import sampling_grids


@dataclass(frozen=True)
class TorusShift(NullModel):
    """Slide the map by a random offset, wrapping around its edges.

    Keeps the values and every local pattern, except along the seam. Gaps travel with
    the values.

    Null hypothesis: the map is stationary on a torus and independent of the other map.
    Smooth maps are not, and the test is liberal for them.

    Parameters
    ----------
    reflect : bool
        Also mirror the map at random.
    rotate : bool
        Also turn it at random: by half turns, and by quarter turns where the map and
        its cells are square.
    groups : str or array_like, optional
        A label for each cell, or the name of a coordinate that holds them. Each grid or
        transect then moves within itself. The default is the coordinate ``grid``, if there
        is one. Points are placed on their grids by the
        coordinates ``grid_x`` and ``grid_y``, or by ``x`` and ``y`` if those are regular.

    References
    ----------
    Deblauwe, Kennel and Couteron (2012), PLoS ONE 7(11): e48766, "random shifts".
    Hardy (2009), Torocor 1.0 user's manual.

    Examples
    --------
    >>> import xsurrogate as xs
    >>> field = xs.fractal_field(3, (32, 32), rng=0)
    >>> field.surrogate.torus_shift(5, rng=0).shape
    (5, 32, 32)
    """

    reflect: bool = True
    rotate: bool = True
    groups: Any = None

    name = "torus_shift"
    moves_gaps = True
    default_groups = "grid"
    cost = 5

    def prepare(self, field: Field) -> Sampler:
        """Prepare one map."""
        grids = sampling_grids(field)
        return _Shifter(field, [(cells, self._symmetries(grid)) for cells, grid in grids])

    def prepare_jointly(self, fields: Sequence[Field]) -> list[Sampler]:
        """Move all maps alike."""
        return [self.prepare(field) for field in fields]

    def keeps_values(self, nominal: bool) -> bool:
        """Return True: values only move."""
        return True

    def caution(self, x: Field, y: Field) -> str | None:
        """Warn for smooth maps."""
        return if_seam_matters(x, y, self.name)

    def _symmetries(self, grid: Lattice) -> Array:
        """Return rows of (flip rows, flip columns, transpose). They must form a group."""
        moves = [(0, 0, 0)]
        if self.reflect or self.rotate:
            moves.append((1, 1, 0))
        if self.reflect:
            moves += [(1, 0, 0), (0, 1, 0)]
        # A lone sample, or samples at one spot, have no steps to compare.
        if self.rotate and grid.spacing.all() and grid.is_square:
            moves += [(1, 0, 1), (0, 1, 1)]
            if self.reflect:
                moves += [(0, 0, 1), (1, 1, 1)]
        return np.array(moves)


@dataclass(frozen=True)
class _Shifter(Sampler):
    field: Field
    grids: list[tuple[Array, Array]]

    def draw(self, seeds: Array) -> Array:
        values = self.field.values.flatten()
        maps = np.full((len(seeds), values.size), np.nan)
        for index, (cells, symmetries) in enumerate(self.grids):
            _shift(values, cells, symmetries, branch(seeds, index), maps)
        return maps.reshape(len(seeds), *self.field.values.shape)


@kernel
def _shift(values: Array, cells: Array, symmetries: Array, seeds: Array, maps: Array) -> None:
    # The unmoved map is among the draws. Leaving it out would allow p-values below
    # one over the number of distinct moves.
    rows, columns = cells.shape
    for draw in range(len(seeds)):
        down, across = below(seeds[draw], 0, rows), below(seeds[draw], 1, columns)
        flip_rows, flip_columns, transpose = symmetries[below(seeds[draw], 2, len(symmetries))]
        for row in range(rows):
            i = (down - row if flip_rows else down + row) % rows
            j = across
            for column in range(columns):
                source, target = cells[j, i] if transpose else cells[i, j], cells[row, column]
                if source >= 0 and target >= 0:
                    maps[draw, target] = values[source]
                j += -1 if flip_columns else 1
                j = columns - 1 if j < 0 else 0 if j == columns else j
