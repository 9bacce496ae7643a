"""How well products match a reference: exactly, from a sample, or pooled over time."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._analysis.common.metadata import CAUTION, Caution
from xsurrogate._analysis.driver.question import (
    Question,
    Unit,
    Variable,
    blank_record,
    enter,
    with_status,
)
from xsurrogate._analysis.driver.results import QValues, labelled
from xsurrogate._analysis.validation.accumulator import (
    CLASS,
    MAPPED_CLASS,
    METRIC,
    PAIR,
    SAMPLE_COUNT,
    Accumulator,
    Aggregate,
    WindowBatches,
    first_pairs,
    interval_warnings,
    scattered,
    variables_of,
)
from xsurrogate._analysis.validation.products import PRODUCT
from xsurrogate._core.arrays import Array
from xsurrogate._core.geometry import Geometry
from xsurrogate._engine.pooling import over_axis
from xsurrogate._engine.units import LARGEST_WHOLE, Units, Windows
from xsurrogate._engine.warning_log import WarningLog
from xsurrogate._spatial.stacks import Maps
from xsurrogate._stats.method import Outcome, Status, UntestableError
from xsurrogate._stats.validation.classes import Classes
from xsurrogate._stats.validation.design import Design
from xsurrogate._stats.validation.quantities import Quantities

#: Stands for a gap in a map of classes, at a point that still counts towards the areas.
GAP = 0.5
NO_CELLS = "No cell has a value in the reference and in every product. Check their gaps."


@dataclass(frozen=True, eq=False)
class Comparison(Question):
    """Exact scores. The inputs are the reference, then the products, and last any weights."""

    accumulator: Accumulator
    #: The coordinates that name products, metrics and classes.
    labels: Mapping[Hashable, Any]
    #: What the result records of how it was made.
    record: Mapping[str, Any]
    area_units: str

    kind = "comparison"
    reserved = (PRODUCT, METRIC, CLASS, MAPPED_CLASS, PAIR)

    @property
    def options(self) -> dict[str, Any]:
        return dict(self.record)

    def variables(self, typical: Geometry | None = None) -> dict[str, Variable]:
        return {k: one for k, one in self._all_variables().items() if not self._is_blank(k)}

    def _all_variables(self) -> dict[str, Variable]:
        scorer, pairs = self.accumulator.scorer, self.accumulator.pairs
        return variables_of(scorer, pairs, self.area_units, self.record)

    def _is_blank(self, name: str) -> bool:
        """Say whether a variable is a bound of the matrix, which is large, and always NaN."""
        return "design" not in self.record and name.startswith("confusion_")

    def coords(self, maps: Maps, units: Units) -> dict[Hashable, Any]:
        return {**units.coords(maps), **self.labels}

    def finish(self, result: xr.Dataset) -> xr.Dataset:
        if not (isinstance(self.accumulator.scorer, Quantities) and "design" in self.record):
            # Nothing was drawn, and a seed would make equal results differ.
            del result.attrs["seed"]
        for name, one in self._all_variables().items():
            if self._is_blank(name) and name not in result:
                like = result["confusion"].variable
                blank = np.broadcast_to(np.nan, like.shape)
                result[name] = xr.Variable(
                    like.dims, blank, result["confusion"].attrs | {"long_name": one.long_name}
                )
        return result

    def answer(self, unit: Unit) -> Outcome:
        layers = np.array([field.values for field in unit.fields])
        return self.answer_from_aggregate(self.accumulator.reduce(layers, [unit.stream.layer]))

    @property
    def reader(self) -> Accumulator | None:
        return self.accumulator

    def answer_from_aggregate(self, aggregate: Aggregate) -> Outcome:
        if not aggregate.cells:
            raise UntestableError(NO_CELLS, Status.TOO_FEW_CELLS)
        return self.from_tallies(aggregate.tally) | self._from_pairs(aggregate)

    def from_tallies(self, tallies: Any) -> Outcome:
        """Return the variables of one tally, or of a stack of them."""
        return self.accumulator.scorer.exact(tallies)

    def _from_pairs(self, aggregate: Aggregate) -> Outcome:
        return scattered(aggregate.pairs, self.accumulator.pairs)

    def batches(self, job: Any) -> WindowBatches | None:
        if self.reader is None or not isinstance(job.units, Windows):
            return None
        return WindowBatches(self.accumulator, self.from_tallies, job.units, job.decoders)

    def seconds(self, cells: int) -> float:
        return 2e-4 + 1e-8 * (1 + self.accumulator.scorer.products) * cells

    def working_bytes(self, cells: int) -> int:
        return 24 * (2 + self.accumulator.scorer.products) * min(cells, LARGEST_WHOLE)


@dataclass(frozen=True, eq=False)
class SampledComparison(Comparison):
    """Estimates from a sample. The last inputs are each row's unit, share of a reading, and weight.

    Layers of the reference that have other gaps have other designs, whose units are numbered on.
    """

    designs: tuple[Design, ...]
    #: For each design, the area of a weight of 1, if the maps hold classes and that is known.
    unit_areas: tuple[float | None, ...]

    caution = Caution.UNRELIABLE_INTERVAL

    @property
    def reader(self) -> None:
        return None

    def answer(self, unit: Unit) -> Outcome:
        rows = np.array([field.values[unit.valid] for field in unit.fields])
        rows = rows[:, rows[-1] > 0]
        rows = np.ascontiguousarray(rows[:, np.argsort(rows[-3], kind="stable")])
        is_scored = (rows[1:-3] != GAP).all(axis=0) if self._has_classes else rows[-1] > 0
        if not is_scored.any():
            raise UntestableError(NO_CELLS, Status.TOO_FEW_CELLS)
        firsts = np.cumsum([0, *(len(design.sizes) for design in self.designs)])
        which = int(np.searchsorted(firsts, rows[-3, 0], "right")) - 1
        present, rows[-3] = np.unique(rows[-3] - firsts[which], return_inverse=True)
        design, places = self.designs[which].within(present.astype(int))
        rows[-3], scorer = places[rows[-3].astype(int)], self.accumulator.scorer
        if isinstance(scorer, Classes):
            scorer = replace(scorer, unit_area=self.unit_areas[which])

        scored = np.ascontiguousarray(rows[:, is_scored])
        values, (units, shares, weights) = scored[:-3], scored[-3:]
        edges = np.searchsorted(units, np.arange(len(design.sizes) + 1))
        confidence, seed = self.record["confidence"], int(unit.stream.seeds(0, 1)[0])
        found = scorer.estimated(
            scorer.unit_tallies(values, weights, edges), design, confidence, seed
        )
        if isinstance(scorer, Classes):
            found[SAMPLE_COUNT] = scorer.tallies(values, shares, np.array([0, len(units)]))[0]
            if not is_scored.all():
                true = np.zeros((len(design.sizes), len(scorer.codes)))
                np.add.at(
                    true, (rows[-3].astype(int), scorer.codes.searchsorted(rows[0])), rows[-1]
                )
                found |= scorer.areas(true, design, confidence)
        unit.warn(interval_warnings(found))
        pairs = (
            self._from_pairs(self.accumulator.reduce(values, [unit.stream.layer]))
            if self.accumulator.pairs
            else {}
        )
        return found | pairs | {"n_valid": len(units)}

    @property
    def _has_classes(self) -> bool:
        return isinstance(self.accumulator.scorer, Classes)

    def seconds(self, cells: int) -> float:
        return super().seconds(cells) + 3e-3 + 2e-5 * min(cells, len(self.designs[0].sizes))


@dataclass(frozen=True, eq=False)
class PooledComparison(Comparison):
    """Scores over all the steps of a cube, with intervals if the steps fall in clusters."""

    time: Hashable
    #: The cluster of each step, numbered from 0.
    clusters: Array | None
    #: The pairs that the result keeps. The accumulator keeps fewer of each step.
    pairs: int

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
        pool = partial(self._pooled, blank, int(result.attrs["seed"]), WarningLog())
        records = over_axis(pool, steps, len(dims), blank.dtype)
        coords = {k: c.variable for k, c in result.coords.items() if self.time not in c.dims}
        found = labelled(variables, {k: records[k] for k in variables}, dims, coords, QValues())
        return super().finish(xr.Dataset(found, coords, result.attrs))

    def _pooled(
        self,
        blank: Array,
        seed: int,
        warning_log: WarningLog,
        cells: Array,
        tallies: Array,
        pairs: Any = None,
    ) -> Array:
        """Return the record of each unit, from arrays that run over the units and then time."""
        records, scorer = np.full(cells.shape[:-1], blank), self.accumulator.scorer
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
                warning_log.warn(doubts := interval_warnings(found))
                enter(records[unit], found | {CAUTION: bool(doubts) * Caution.UNRELIABLE_INTERVAL})
        return records

    @np.errstate(divide="ignore", invalid="ignore")
    def _estimated(self, cells: Array, tallies: Array, seed: int) -> Outcome:
        assert self.clusters is not None
        scorer, sizes = self.accumulator.scorer, np.bincount(self.clusters, cells)
        joined = np.array(
            [scorer.joined(tallies[self.clusters == i]) for i in np.flatnonzero(sizes)]
        )
        design = Design(
            np.array([len(joined)]), np.zeros(1), scorer.weights(joined), sizes[sizes > 0]
        )
        found = scorer.estimated(joined, design, self.record["confidence"], seed)
        # Years are no sample of a region, so they give no mean of it.
        return {name: one for name, one in found.items() if not name.startswith("mean")}
