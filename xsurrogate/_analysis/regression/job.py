"""One call's worth of regressions: what each task runs, and the records that it returns."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from xsurrogate._analysis.association.enlarged import MOST_SEARCHES, warn_if_enlarged
from xsurrogate._analysis.association.whole_globe import opened_at_seam, uneven_cells_caution
from xsurrogate._analysis.common.pieces import PieceReader
from xsurrogate._analysis.regression.trial import Trial
from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import quoted
from xsurrogate._core.field import Field
from xsurrogate._engine.cautions import Cautions
from xsurrogate._engine.turns import taking_turns
from xsurrogate._engine.units import Index, Units
from xsurrogate._spatial.space import Space
from xsurrogate._spatial.values import Meaning, sentinel_caution
from xsurrogate._stats.local_slopes import local_estimates
from xsurrogate._stats.method import Status, UntestableError
from xsurrogate._stats.pyramid.reading import Reader
from xsurrogate._stats.pyramid.slopes import MomentFit
from xsurrogate._stats.pyramid.variables import Variables
from xsurrogate._stats.slopes import Estimate, Fit, require_cells_for
from xsurrogate.nulls import NullModel

#: The variables that hold an `Estimate`, and those that hold least squares' own.
_ESTIMATE = ("slope", "slope_low", "slope_high", "pvalue")
_NAIVE = tuple(f"naive_{name}" for name in _ESTIMATE)


class _Prepared(NamedTuple):
    """A unit's record so far, and its trial if draws are still to come."""

    record: Array
    trial: Trial | None = None


@dataclass(frozen=True, eq=False)
class Job:
    """The engine's `Work`. Its layers are the response, and then the predictors."""

    null: NullModel | None
    #: The number of draws; 0 for prewhitening.
    n: int
    confidence: float
    space: Space
    units: Units
    meanings: tuple[Meaning, ...]
    factors: tuple[float, ...]
    labels: tuple[str, ...]
    seed: int
    cautions: Cautions = field(default_factory=Cautions)

    @property
    def draws(self) -> int:
        return 0 if self.null is None else self.n

    @property
    def is_pyramid(self) -> bool:
        """Whether it draws terms, and no maps."""
        return self.null is None and self.n > 0

    @cached_property
    def piecework(self) -> PieceReader | None:
        if not self.is_pyramid or self.space.kind == "points":
            return None
        about = self.meanings, self.space, self.units, self.cautions
        return PieceReader(self._reader, *about, self._look_for_enlargement, self._from_pieces)

    def pyramid_seconds(self, cells: int) -> float:
        """Return the rough cost of a unit by the pyramid."""
        return len(self.labels) * (2e-3 + 6e-6 * self.n) + 5e-9 * len(self.meanings) * cells

    def seconds(self, cells: int) -> float:
        if self.is_pyramid:
            return self.pyramid_seconds(cells)
        nanoseconds = 200 if self.null is None else (self.null.cost + 20) * self.draws
        return len(self.meanings) * (1e-3 + 1e-9 * cells * nanoseconds)

    @cached_property
    def blank(self) -> Array:
        each = (len(self.labels),)
        layout: list[Any] = [(name, float, each) for name in (*_ESTIMATE, *_NAIVE)]
        record = np.zeros(
            (), [*layout, ("n_valid", self.units.count_type, each), ("status", np.uint8, each)]
        )
        for name, *_ in layout:
            record[name] = np.nan
        record["status"] = Status.TOO_FEW_CELLS
        return record

    def run_block(self, first: Index, counts: Index, *layers: Array) -> Array:
        records = np.full(counts, self.blank)
        with closing(taking_turns(np.ndindex(*counts))) as places:
            for local in places:
                index = tuple(i + j for i, j in zip(first, local, strict=True))
                prepared = self._prepare(index, [self.units.cut(one, local) for one in layers])
                scores = self.score(index, prepared, 0, self.draws)
                records[local] = self.conclude(prepared, [scores])
        if (records["status"] == Status.TESTED).any():
            self._look_for_enlargement(*layers)
        return records

    def prepare(self, index: Index, *stored: Array) -> _Prepared:
        self._look_for_enlargement(*stored)
        return self._prepare(index, stored)

    def score(self, index: Index, prepared: _Prepared, start: int, stop: int) -> Sequence[Array]:
        if prepared.trial is None:
            return []
        return prepared.trial.score(self.units.stream(self.seed, index).seeds(start, stop))

    def conclude(self, prepared: _Prepared, parts: list[Sequence[Array]]) -> Array:
        record = prepared.record.copy()
        if prepared.trial is not None:
            self._enter(record, prepared.trial.conclude(parts, self.confidence))
        return record

    def _prepare(self, index: Index, stored: Sequence[Array]) -> _Prepared:
        record = self.blank.copy()
        valid = [meaning.valid(one) for meaning, one in zip(self.meanings, stored, strict=True)]
        record["n_valid"] = count = np.logical_and.reduce(valid).sum()
        if count < self.units.fewest_valid:
            return _Prepared(record)
        response, *predictors = self._fields(index, stored)
        with self._noting_failure(record):
            if not self.is_pyramid:
                return _Prepared(record, self._begin(Fit(response, predictors), record))
            require_cells_for(count, len(predictors))
            self._warn_of_uneven_cells(
                response.within(np.logical_and.reduce([f.valid for f in (response, *predictors)]))
            )
            self._from_moments(index, self._reader.whole([response, *predictors]), record)
        return _Prepared(record)

    @contextmanager
    def _noting_failure(self, record: Array) -> Iterator[None]:
        try:
            yield
        except UntestableError as error:
            if self.units.is_single:
                raise ValueError(str(error)) from None
            record["status"] = error.status

    @property
    def _reader(self) -> Reader:
        return Reader((False,) * len(self.meanings))

    def _from_pieces(self, index: Index, variables: Variables | None) -> Array:
        record = self.blank.copy()
        record["n_valid"] = count = 0 if variables is None else variables.moments.cells[0]
        with self._noting_failure(record):
            require_cells_for(count, len(self.labels))
            assert variables is not None
            moments = variables.moments.mixed(np.diag(self.factors))
            self._from_moments(index, replace(variables, moments=moments), record)
        return record

    def _from_moments(self, index: Index, variables: Variables, record: Array) -> None:
        fit, seeds = MomentFit(variables), self.units.stream(self.seed, index).seeds(0, 1)
        if self._enter_ordinary(fit, record):
            self._enter(
                record, {i: fit.estimate(i, self.n, self.confidence, seeds) for i in fit.slopes}
            )

    def _enter_ordinary(self, fit: Fit | MomentFit, record: Array) -> bool:
        """Record least squares' own estimates, and say whether others are still to come."""
        self._require_all(fit.slopes, "it is constant, or follows from the other predictors")
        record["status"] = Status.CONSTANT_MAP
        naive = {i: fit.ordinary(i, self.confidence) for i in fit.slopes}
        self._enter(record, naive, _NAIVE)
        if fit.is_exact:
            self._enter(record, naive)
        return bool(naive) and not fit.is_exact

    def _warn_of_uneven_cells(self, response: Field) -> None:
        if self.units.are_whole_maps:
            self.cautions.give([uneven_cells_caution(response, self.space)])

    def _fields(self, index: Index, stored: Sequence[Array]) -> list[Field]:
        if self.units.are_whole_maps:
            stored = opened_at_seam(stored, self.meanings, self.space, self.null)
        geometry = self.space.geometry(self.units.box(index))
        fields = [m.field(one, geometry) for m, one in zip(self.meanings, stored, strict=True)]
        self.cautions.give(sentinel_caution(one) for one in fields if len(one.data))
        pairs = zip(fields, self.factors, strict=True)
        return [one.with_values(one.values * factor) for one, factor in pairs]

    def _begin(self, fit: Fit, record: Array) -> Trial | None:
        """Record all that needs no draws, and return the trial if anything does."""
        self._warn_of_uneven_cells(fit.response)
        if not self._enter_ordinary(fit, record):
            return None
        if self.null is None:
            estimates = local_estimates(fit, self.confidence)
            self._require_all(estimates, "it has no local features of its own to prewhiten")
            self._enter(record, estimates)
        else:
            residual = fit.as_field(fit.residual)
            self.cautions.give(self.null.caution(residual, fit.predictors[i]) for i in fit.slopes)
            return Trial(fit, self.null)
        return None

    def _require_all(self, found: dict[int, Any], reason: str) -> None:
        """Refuse a single map's predictors that have no slope; among many, they get a status."""
        lacking = [label for i, label in enumerate(self.labels) if i not in found]
        if lacking and self.units.is_single:
            raise ValueError(
                f"There is no slope for {quoted(lacking)}: on the cells where every map has a "
                f"value, {reason}. Leave one out, or choose a larger area."
            )

    @staticmethod
    def _enter(
        record: Array, estimates: dict[int, Estimate], names: Sequence[str] = _ESTIMATE
    ) -> None:
        for i, estimate in estimates.items():
            for name, value in zip(names, estimate, strict=True):
                record[name][i] = value
        record["status"][~np.isnan(record["slope"])] = Status.TESTED

    def _look_for_enlargement(self, *layers: Array) -> None:
        if self.cautions.looks(1) > MOST_SEARCHES:
            return
        for layer, meaning in zip(layers[1:], self.meanings[1:], strict=True):
            pair, meanings = (layers[0], layer), (self.meanings[0], meaning)
            warn_if_enlarged(
                pair, meanings, self.space, self.units.tiling, self.cautions, not self.n
            )
