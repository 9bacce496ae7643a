"""The rows of a table of reference values: their dates, their repeats, and what became of each."""

import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import SurrogateWarning
from xsurrogate._spatial.dated_points import date_coordinate, steps_under
from xsurrogate._spatial.inputs import Input
from xsurrogate._spatial.notes import rows_without_position
from xsurrogate._spatial.sampling import at_points, find_cells, in_degrees, is_scattered
from xsurrogate._spatial.space import Grid, Sites
from xsurrogate._spatial.stored import describe
from xsurrogate._spatial.times import is_time

USED, ON_NODATA, REPEATED = "used", "on nodata", "repeated"
#: A sample is warned of if a product has no value at more than this share of its points.
_MANY_GAPS = 0.1
#: Repeated points are taken for chance draws of one cell unless that is less likely than this.
_CHANCE = 1e-3
#: Positions within so many metres are one: degrees are often rounded to six decimals.
_SAME_SPOT, _METRES_PER_DEGREE = 0.2, 111_000


@dataclass(frozen=True, eq=False)
class ReferenceRows:
    """A reference, its products as they were given, and any time over which they are pooled."""

    given: Sequence[Input]
    time: Hashable | None

    @cached_property
    def reference(self) -> Input:
        """The reference. Points without a CRS are in degrees if a product is."""
        first = self.given[0]
        in_deg = any(isinstance(one.space, Grid) and one.space.geographic for one in self.given)
        return in_degrees(first) if in_deg and is_scattered(first) else first

    @cached_property
    def inputs(self) -> list[Input]:
        """The same maps, with each cube read at the points' own dates if they have some."""
        read = (
            at_points(one, self.reference, self._steps[i]) if i in self._steps else one
            for i, one in enumerate(self.given[1:], 1)
        )
        return [self.reference, *read]

    @property
    def are_dated(self) -> bool:
        """Whether each row is scored at a date of its own."""
        return bool(self._steps)

    @cached_property
    def places(self) -> Array:
        """A number for each point or cell, the same for points that have one position."""
        sites, apart = self.reference.space, np.arange(np.prod(self.reference.space.shape))
        if not (isinstance(sites, Sites) and is_scattered(self.reference)):
            return apart
        numbers, positions = pd.factorize(sites.points.xy @ [1, 1j])
        if tolerance := self._rounding(sites):
            numbers = _joined(np.column_stack([positions.real, positions.imag]), tolerance)[numbers]
        # One position for all rows only fills the columns.
        return numbers if numbers.any() else apart

    def _rounding(self, sites: Sites) -> float:
        """Return how far apart two spellings of one position may be; 0 if that is not known."""
        grids = [one.space for one in self.given if isinstance(one.space, Grid)]
        metres = _METRES_PER_DEGREE if sites.points.geographic else 1 if sites.units == "m" else 0
        cells = [
            abs(grid.transform.determinant) ** 0.5 * (_METRES_PER_DEGREE if grid.geographic else 1)
            for grid in grids
        ]
        return min(_SAME_SPOT, min(cells) / 100) / metres if metres and cells else 0

    @property
    def shares(self) -> Array:
        """Each row's share of its reading, which is 1 unless other rows repeat it."""
        return 1 / np.bincount(self.visits)[self.visits]

    @cached_property
    def visits(self) -> Array:
        """The same, but with another number for each step."""
        visits = self.places
        for steps in (one.values for one in self._steps.values()):
            visits = pd.factorize(visits * (steps.max() + 2) + steps)[0]
        return visits

    @property
    def has_repeats(self) -> bool:
        """Whether any rows are readings of one place and step."""
        return bool(self.visits.max() + 1 < len(self.visits))

    @property
    def are_repeats(self) -> bool:
        """Whether, with no design, rows of one position are known to be the same reading.

        Rows with dates that no product follows are a gauge's readings on different days.
        """
        is_timed = self.are_dated or self.time is not None
        return self.has_repeats and (is_timed or date_coordinate(self.reference) is None)

    def repeat_by_chance(self, cells: Array) -> bool:
        """Say whether any repeats are as few and as alike as draws with replacement give.

        `cells` has for each row the size of its stratum over the number of points drawn there.
        """
        from scipy.special import pdtrc

        repeats = len(self.visits) - self.visits.max() - 1
        if self.are_dated or self.reference.numbers.ndim > 1:
            return False
        values = pd.Series(self.reference.values().values).groupby(self.visits)
        expected = np.nansum(0.5 / cells)
        return bool(values.nunique().max() <= 1 and pdtrc(repeats - 1, expected) > _CHANCE)

    def account(
        self, aligned: Sequence[Input], further: Mapping[str, Array], visits: Array | None
    ) -> dict[str, int]:
        """Return how many rows were used, and how many were not for each reason.

        `further` has the rows that each further reason leaves out. Rows of one of `visits` count
        as one.
        """
        dims = [*filter(None, [self.time]), *aligned[0].space.dims]
        shape = [aligned[0].numbers.sizes[dim] for dim in dims]
        labelled, *mapped = (_has_value(one, dims) for one in aligned)
        reasons = {
            "off the map": self.off_the_map(),
            "outside its dates": np.any([steps < 0 for steps in self._steps.values()], axis=0),
            "unlabelled": ~labelled,
            ON_NODATA: ~np.all(np.broadcast_arrays(*mapped), axis=0),
            **further,
        }
        left = np.ones(shape, bool)
        counts = {"without a position": rows_without_position(self.reference.array)}
        for reason, rows in reasons.items():
            counts[reason], left = int(np.sum(left & rows)), left & np.logical_not(rows)
        used = int(left.sum())
        if visits is not None:
            once = sum(len(np.unique(visits[step])) for step in left.reshape(-1, len(visits)))
            counts[REPEATED], used = used - once, once
        return {USED: used} | {reason: count for reason, count in counts.items() if count}

    def off_the_map(self) -> Array:
        """Return which points lie beyond the edge of some product."""
        sites = self.reference.space
        grids = [one.space for one in self.given[1:] if isinstance(one.space, Grid)]
        if not (isinstance(sites, Sites) and grids):
            return np.array(False)
        return ~np.all([find_cells(sites, grid)[1] for grid in grids], axis=0)

    @cached_property
    def _steps(self) -> dict[int, xr.DataArray]:
        """The step of each row in each product that is a cube."""
        if self.time is not None or not is_scattered(self.reference):
            return {}
        found, dated = {}, date_coordinate(self.reference)
        for i, one in enumerate(self.given):
            dims = [dim for dim in one.array.dims if is_time(one.array, dim)]
            if dated is None or not isinstance(one.space, Grid) or len(dims) != 1:
                continue
            if (steps := steps_under(dated, one.array[dims[0]], self.places)) is None:
                continue
            if (steps >= 0).any():
                found[i] = steps
            else:
                message = (
                    f"No date of the points lies in a step of {describe(one.array)}, so every "
                    "point is scored against each of its steps. Check the dates."
                )
                warnings.warn(message, SurrogateWarning, stacklevel=6)
        return found


def _joined(xy: Array, tolerance: float) -> Array:
    """Return a number for each position, the same for those within a tolerance of each other."""
    from scipy.sparse import coo_array, csgraph
    from scipy.spatial import KDTree

    pairs = KDTree(xy).query_pairs(tolerance, output_type="ndarray")
    links = coo_array((np.ones(len(pairs)), pairs.T), shape=(len(xy),) * 2)
    return np.asarray(csgraph.connected_components(links, directed=False)[1])


def _has_value(one: Input, dims: Sequence[Hashable]) -> Array:
    valid = xr.Variable(one.numbers.dims, np.asarray(one.decoder.valid(one.numbers.data)))
    kept = valid.any([dim for dim in valid.dims if dim not in dims])
    return kept.set_dims(dims).transpose(*dims).values


def warn_of_gaps(counts: Mapping[str, int]) -> None:
    """Warn if much of a sample lies where a product has no value."""
    if (gaps := counts.get(ON_NODATA, 0)) > _MANY_GAPS * (gaps + counts[USED]):
        message = (
            f"A product has no value at {gaps:,} of {gaps + counts[USED]:,} labelled points, so "
            "the scores leave them out. Check that its nodata value is no class or real value."
        )
        warnings.warn(message, SurrogateWarning, stacklevel=5)
