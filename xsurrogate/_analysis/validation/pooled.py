"""Cubes: the driver tallies each step, and the tallies are pooled over time."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._analysis.driver.question import Variable
from xsurrogate._analysis.driver.records import blank_record, enter, with_usual
from xsurrogate._analysis.driver.results import QValues, labelled
from xsurrogate._analysis.validation.question import NO_CELLS, Comparison
from xsurrogate._analysis.validation.scoring import (
    Reading,
    doubts,
    first_pairs,
    scattered,
    variables_of,
)
from xsurrogate._core.arrays import Array
from xsurrogate._core.geometry import Geometry
from xsurrogate._engine.cautions import Cautions
from xsurrogate._engine.pooling import over_axis
from xsurrogate._stats.method import Outcome, Status
from xsurrogate._stats.validation.design import Design


@dataclass(frozen=True, eq=False)
class PooledComparison(Comparison):
    """Scores over all the steps of a cube, with intervals if the steps fall in clusters."""

    time: Hashable
    #: The cluster of each step, numbered from 0.
    clusters: Array | None
    #: The pairs that the result keeps. The tallier keeps fewer of each step.
    pairs: int

    def variables(self, typical: Geometry | None = None) -> dict[str, Variable]:
        scorer = self.tallier.scorer
        shapes = {"tally": scorer.shape, "pairs": (self.tallier.pairs, 2 + scorer.products)}
        return {
            name: Variable(name, tuple((f"{name} {axis}", size) for axis, size in enumerate(shape)))
            for name, shape in shapes.items()
            if all(shape)
        }

    def from_tallies(self, tallies: Any) -> Outcome:
        return {"tally": tallies}

    def _from_pairs(self, reading: Reading) -> Outcome:
        return {"pairs": reading.pairs}

    def finish(self, result: xr.Dataset) -> xr.Dataset:
        dims = [dim for dim in result["n_valid"].dims if dim != self.time]
        names = ["n_valid", *self.variables()]
        steps = [result[name].transpose(*dims, self.time, ...).data for name in names]
        variables = with_usual(variables_of(self.tallier.scorer, self.pairs, self.area_units))
        blank = blank_record(variables, np.int64)
        pool = partial(self._pooled, blank, int(result.attrs["seed"]), Cautions())
        records = over_axis(pool, steps, len(dims), blank.dtype)
        coords = {k: c.variable for k, c in result.coords.items() if self.time not in c.dims}
        found = labelled(variables, {k: records[k] for k in variables}, dims, coords, QValues())
        return super().finish(xr.Dataset(found, coords, result.attrs))

    def _pooled(
        self,
        blank: Array,
        seed: int,
        cautions: Cautions,
        cells: Array,
        tallies: Array,
        pairs: Any = None,
    ) -> Array:
        """Return the record of each unit, from arrays that run over the units and then time."""
        records, scorer = np.full(cells.shape[:-1], blank), self.tallier.scorer
        records["n_valid"] = cells.sum(axis=-1)
        # A step with too few cells has no tally.
        counted = ~np.isnan(tallies.reshape(*cells.shape, -1)[..., 0])
        cells, tallies = cells * counted, np.nan_to_num(tallies)
        if not cells.ndim - 1 and not counted.any():
            raise ValueError(NO_CELLS)
        filled = counted.any(axis=-1)
        records["n_valid"][filled], records["status"][filled] = (
            cells.sum(axis=-1)[filled],
            Status.TESTED,
        )
        for name, found in scorer.exact(scorer.joined(tallies[filled].swapaxes(0, 1))).items():
            records[name][filled] = found
        if pairs is None and self.clusters is None:
            return records
        for unit in map(tuple, np.argwhere(filled)):
            if pairs is not None:
                kept = first_pairs(np.concatenate(pairs[unit]), self.pairs)
                enter(records[unit], scattered(kept, self.pairs))
            if self.clusters is not None:
                found = self._estimated(cells[unit], tallies[unit], seed)
                cautions.give(doubts(found))
                enter(records[unit], found)
        return records

    @np.errstate(divide="ignore", invalid="ignore")
    def _estimated(self, cells: Array, tallies: Array, seed: int) -> Outcome:
        assert self.clusters is not None
        scorer, sizes = self.tallier.scorer, np.bincount(self.clusters, cells)
        joined = np.array(
            [scorer.joined(tallies[self.clusters == i]) for i in np.flatnonzero(sizes)]
        )
        design = Design(
            np.array([len(joined)]), np.zeros(1), scorer.weights(joined), sizes[sizes > 0]
        )
        return scorer.estimated(joined, design, self.record["confidence"], seed)
