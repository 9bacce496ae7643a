"""How well products match a reference: exactly, from a sample, or pooled over time."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._analysis.common.metadata import Caution
from xsurrogate._analysis.driver.question import (
    Question,
    Unit,
    Variable,
)
from xsurrogate._analysis.validation.accumulator import (
    CLASS,
    MAPPED_CLASS,
    METRIC,
    PAIR,
    SAMPLE_COUNT,
    Accumulator,
    Aggregate,
    WindowBatches,
    interval_warnings,
    scattered,
    variables_of,
)
from xsurrogate._analysis.validation.products import PRODUCT
from xsurrogate._core.arrays import Array
from xsurrogate._core.geometry import Geometry
from xsurrogate._engine.units import LARGEST_WHOLE, Units, Windows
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
        *_, units, _, weights = layers = [field.values.ravel() for field in unit.fields]
        rows = _columns(layers, _in_order_of(units, unit.valid.ravel() & (weights > 0)))
        is_scored = (rows[1:-3] != GAP).all(axis=0) if self._has_classes else rows[-1] > 0
        if not is_scored.any():
            raise UntestableError(NO_CELLS, Status.TOO_FEW_CELLS)
        firsts = np.cumsum([0, *(len(design.sizes) for design in self.designs)])
        which = int(np.searchsorted(firsts, rows[-3, 0], "right")) - 1
        starts = np.flatnonzero(np.diff(rows[-3], prepend=-1))
        design, places = self.designs[which].within(rows[-3, starts].astype(int) - firsts[which])
        rows[-3] = np.repeat(places, np.diff(starts, append=rows.shape[1]))
        scorer = self.accumulator.scorer
        if isinstance(scorer, Classes):
            scorer = replace(scorer, unit_area=self.unit_areas[which])

        scored = rows if is_scored.all() else _columns(rows, np.flatnonzero(is_scored))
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


def _in_order_of(keys: Array, chosen: Array) -> Array:
    places = np.flatnonzero(chosen)
    return places[np.argsort(keys[places], kind="stable")]


def _columns(layers: Any, places: Array) -> Array:
    """Return some cells of each layer as one array, with no copy on the way."""
    rows = np.empty((len(layers), len(places)))
    for row, layer in zip(rows, layers, strict=True):
        layer.take(places, out=row, mode="clip")
    return rows
