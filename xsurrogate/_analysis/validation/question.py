"""The question how well some products match a reference."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._analysis.driver.question import Question, Unit, Variable
from xsurrogate._analysis.validation.rivals import PRODUCT
from xsurrogate._analysis.validation.scoring import (
    CLASS,
    MAPPED_CLASS,
    METRIC,
    PAIR,
    Reading,
    Tallier,
    doubts,
    scattered,
    variables_of,
)
from xsurrogate._analysis.validation.windows import WindowBatches
from xsurrogate._core.geometry import Geometry
from xsurrogate._engine.units import LARGEST_WHOLE, Units, Windows
from xsurrogate._spatial.stacks import Maps
from xsurrogate._stats.method import Outcome, Status, UntestableError
from xsurrogate._stats.validation.design import Design
from xsurrogate._stats.validation.quantities import Quantities

NO_CELLS = "No cell has a value in the reference and in every product. Check their gaps."


@dataclass(frozen=True, eq=False)
class Comparison(Question):
    """Exact scores. The inputs are the reference, then the products, and last any weights."""

    tallier: Tallier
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
        return variables_of(self.tallier.scorer, self.tallier.pairs, self.area_units)

    def coords(self, maps: Maps, units: Units) -> dict[Hashable, Any]:
        return {**units.coords(maps), **self.labels}

    def finish(self, result: xr.Dataset) -> xr.Dataset:
        if not (isinstance(self.tallier.scorer, Quantities) and "design" in self.record):
            # Nothing was drawn, and a seed would make equal results differ.
            del result.attrs["seed"]
        return result

    def answer(self, unit: Unit) -> Outcome:
        layers = np.array([field.values for field in unit.fields])
        return self.answer_from_reading(self.tallier.reduce(layers, [unit.stream.layer]))

    @property
    def reader(self) -> Tallier | None:
        return self.tallier

    def answer_from_reading(self, reading: Reading) -> Outcome:
        if not reading.cells:
            raise UntestableError(NO_CELLS, Status.TOO_FEW_CELLS)
        return self.from_tallies(reading.tally) | self._from_pairs(reading)

    def from_tallies(self, tallies: Any) -> Outcome:
        """Return the variables of one tally, or of a stack of them."""
        return self.tallier.scorer.exact(tallies)

    def _from_pairs(self, reading: Reading) -> Outcome:
        return scattered(reading.pairs, self.tallier.pairs)

    def batches(self, job: Any) -> WindowBatches | None:
        if self.reader is None or not isinstance(job.units, Windows):
            return None
        return WindowBatches(self.tallier, self.from_tallies, job.units, job.meanings)

    def seconds(self, cells: int) -> float:
        return 2e-4 + 1e-8 * (1 + self.tallier.scorer.products) * cells

    def working_bytes(self, cells: int) -> int:
        return 24 * (2 + self.tallier.scorer.products) * min(cells, LARGEST_WHOLE)


@dataclass(frozen=True, eq=False)
class SampledComparison(Comparison):
    """Estimates from a sample. Before the weights comes a layer with each point's unit."""

    design: Design

    @property
    def reader(self) -> None:
        return None

    def answer(self, unit: Unit) -> Outcome:
        *maps, units, weights = (field.values[unit.valid] for field in unit.fields)
        if not len(units):
            raise UntestableError(NO_CELLS, Status.TOO_FEW_CELLS)
        order, scorer = np.argsort(units, kind="stable"), self.tallier.scorer
        values = np.ascontiguousarray(np.array(maps)[:, order])
        edges = np.searchsorted(units[order], np.arange(len(self.design.sizes) + 1))
        tallies = scorer.unit_tallies(values, weights[order], edges)
        found = scorer.estimated(
            tallies, self.design, self.record["confidence"], int(unit.stream.seeds(0, 1)[0])
        )
        unit.warn(doubts(found))
        return found | self._from_pairs(self.tallier.reduce(values, [unit.stream.layer]))

    def seconds(self, cells: int) -> float:
        return super().seconds(cells) + 5e-3 + 2e-5 * len(self.design.sizes)
