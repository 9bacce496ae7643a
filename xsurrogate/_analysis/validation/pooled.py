"""How well products match a reference over all the steps of a cube."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xsurrogate._analysis.common.metadata import CAUTION, Caution
from xsurrogate._analysis.driver.question import Variable, blank_record, enter, with_status
from xsurrogate._analysis.driver.results import QValues, labelled
from xsurrogate._analysis.validation.accumulator import (
    Aggregate,
    first_pairs,
    interval_warnings,
    scattered,
    variables_of,
)
from xsurrogate._analysis.validation.comparison import NO_CELLS, Comparison
from xsurrogate._core.arrays import Array
from xsurrogate._core.geometry import Geometry
from xsurrogate._engine.pooling import over_axis
from xsurrogate._engine.warning_log import WarningLog
from xsurrogate._stats.method import Outcome, Status
from xsurrogate._stats.validation.design import Design


@dataclass(frozen=True, eq=False)
class PooledComparison(Comparison):
    """Scores over all the steps of a cube, with intervals if the steps fall in clusters."""

    time: Hashable
    #: The cluster of each step, numbered from 0.
    clusters: Array | None
    #: The pairs that the result keeps. The accumulator keeps fewer of each step.
    pairs: int

    pools = True

    def variables(self, typical: Geometry | None = None) -> dict[str, Variable]:
        scorer = self.accumulator.scorer
        shapes = {"tally": scorer.shape, "pairs": (self.accumulator.pairs, 2 + scorer.products)}
        return {
            name: Variable(name, tuple((f"{name} {axis}", size) for axis, size in enumerate(shape)))
            for name, shape in shapes.items()
            if all(shape)
        }

    def from_tallies(self, tallies: Any) -> Outcome:
        return {"tally": tallies}

    def _from_pairs(self, aggregate: Aggregate) -> Outcome:
        return {"pairs": aggregate.pairs}

    def finish(self, result: xr.Dataset) -> xr.Dataset:
        dims = [dim for dim in result["n_valid"].dims if dim != self.time]
        names, scorer = ["n_valid", *self.variables()], self.accumulator.scorer
        steps = [result[name].transpose(*dims, self.time, ...).data for name in names]
        own = variables_of(scorer, self.pairs, self.area_units, self.record)
        variables = with_status(own, self.clusters is not None)
        blank = blank_record(variables, np.int64)
        pooling = _OverTime(self, blank, int(result.attrs["seed"]), WarningLog())
        records = over_axis(pooling, steps, len(dims), blank.dtype)
        coords = {k: c.variable for k, c in result.coords.items() if self.time not in c.dims}
        found = labelled(variables, {k: records[k] for k in variables}, dims, coords, QValues())
        return super().finish(xr.Dataset(found, coords, result.attrs))


class _Sums(NamedTuple):
    """Some steps or clusters of them, along the first axis. The units come next."""

    clusters: Array
    #: The valid cells, and those of them in steps that had enough to be tallied.
    valid: Array
    cells: Array
    tallies: Array
    #: The pairs of every step, if any are kept.
    pairs: Array


@dataclass(frozen=True, eq=False)
class _OverTime:
    """The engine's `Pooling`. It keeps one tally for each unit and cluster."""

    question: PooledComparison
    blank: Array
    seed: int
    warning_log: WarningLog

    def start(self, steps: Array, *arrays: Array) -> _Sums:
        clusters = 0 * steps if self.question.clusters is None else self.question.clusters[steps]
        arrays = (*arrays, np.empty((*arrays[0].shape, 0, 0)))[:3]
        valid, tallies, pairs = (np.moveaxis(one, arrays[0].ndim - 1, 0) for one in arrays)
        # A step with too few cells has no tally.
        cells = valid * ~np.isnan(tallies.reshape(*valid.shape, -1)[..., 0])
        return self._by_cluster(_Sums(clusters, valid, cells, np.nan_to_num(tallies), pairs))

    def join(self, parts: Sequence[_Sums]) -> _Sums:
        return self._by_cluster(_Sums._make(map(np.concatenate, zip(*parts, strict=True))))

    def _by_cluster(self, sums: _Sums) -> _Sums:
        present, joined = np.unique(sums.clusters), self.question.accumulator.scorer.joined
        each = (
            (sums.valid[own].sum(axis=0), sums.cells[own].sum(axis=0), joined(sums.tallies[own]))
            for own in sums.clusters == present[:, None]
        )
        valid, cells, tallies = map(np.array, zip(*each, strict=True))
        return _Sums(present, valid, cells, tallies, sums.pairs.copy())

    def finish(self, whole: _Sums) -> Array:
        question, cells = self.question, whole.cells.sum(axis=0)
        scorer, records, filled = (
            question.accumulator.scorer,
            np.full(cells.shape, self.blank),
            cells > 0,
        )
        if not cells.ndim and not filled:
            raise ValueError(NO_CELLS)
        records["n_valid"] = np.where(filled, cells, whole.valid.sum(axis=0))
        records["status"][filled] = Status.TESTED
        for name, found in scorer.exact(scorer.joined(whole.tallies[:, filled])).items():
            records[name][filled] = found
        if not whole.pairs.size and question.clusters is None:
            return records
        for unit in map(tuple, np.argwhere(filled)):
            if whole.pairs.size:
                kept = first_pairs(np.concatenate(whole.pairs[:, *unit]), question.pairs)
                enter(records[unit], scattered(kept, question.pairs))
            if question.clusters is not None:
                found = self._estimated(whole.cells[:, *unit], whole.tallies[:, *unit])
                self.warning_log.warn(doubts := interval_warnings(found))
                enter(records[unit], found | {CAUTION: bool(doubts) * Caution.UNRELIABLE_INTERVAL})
        return records

    @np.errstate(divide="ignore", invalid="ignore")
    def _estimated(self, cells: Array, tallies: Array) -> Outcome:
        scorer, tallies = self.question.accumulator.scorer, tallies[cells > 0]
        sizes = cells[cells > 0].astype(float)
        design = Design(np.array([len(tallies)]), np.zeros(1), scorer.weights(tallies), sizes)
        found = scorer.estimated(tallies, design, self.question.record["confidence"], self.seed)
        # Years are no sample of a region, so they give no mean of it.
        return {name: one for name, one in found.items() if not name.startswith("mean")}
