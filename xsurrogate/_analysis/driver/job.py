"""One question over all its units: what each task runs, and the records that it returns."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from xsurrogate._analysis.common.metadata import CAUTION, Caution, options_of
from xsurrogate._analysis.driver.data_warnings import (
    MOST_SEARCHES,
    uneven_cells_warning,
    warn_if_upsampled,
    was_upsampled,
)
from xsurrogate._analysis.driver.pieces import PieceReader, PieceReducer
from xsurrogate._analysis.driver.question import (
    Draws,
    Question,
    Unit,
    Variable,
    blank_record,
    enter,
    with_status,
)
from xsurrogate._core.arrays import Array
from xsurrogate._core.field import FEWEST_CELLS
from xsurrogate._engine.gil import one_at_a_time
from xsurrogate._engine.units import Index, Units
from xsurrogate._engine.warning_log import WarningLog
from xsurrogate._spatial.globe import circles_globe, seam
from xsurrogate._spatial.space import Grid, Space
from xsurrogate._spatial.values import Decoder
from xsurrogate._stats.method import Outcome, Status, UntestableError, require_cells
from xsurrogate._stats.pyramid.reading import MomentReader
from xsurrogate._stats.pyramid.variables import Variables
from xsurrogate.nulls import REGISTRY, NullModel


class Prepared(NamedTuple):
    """A unit whose draws are still to come, or else one that has failed."""

    record: Array
    draws: Draws | None = None


@dataclass(frozen=True, eq=False)
class Job:
    """The engine's `Work`. Its layers are the aligned inputs, and then any groups."""

    question: Question
    space: Space
    units: Units
    decoders: tuple[Decoder, ...]
    #: Whether the last input holds weights.
    weighted: bool
    seed: int
    warning_log: WarningLog
    #: Whether there is just one unit and one question, so that a failure is an error.
    is_alone: bool

    @property
    def draws(self) -> int:
        return self.question.draws

    @property
    def stops_early(self) -> bool:
        return self.question.stops_early

    def seconds(self, cells: int) -> float:
        return self.question.seconds(cells) / (self.batches.gain if self.batches else 1)

    def forecast(self, cells: int) -> float:
        return self.seconds(cells) if self.batches else self.question.forecast(cells)

    @cached_property
    def batches(self) -> Any:
        """The question's batched implementation for many small units, if it has one."""
        return self.question.batches(self)

    @cached_property
    def reduction(self) -> PieceReader | PieceReducer | None:
        if (reader := self.question.reader) is None or self.space.kind == "points":
            return None
        about = self.decoders, self.space, self.units, self.warning_log
        if isinstance(reader, MomentReader):
            return PieceReader(reader, *about, self.check_upsampling, self._from_pieces)
        return PieceReducer(reader, *about, self.weighted, self._from_aggregate)

    @cached_property
    def variables(self) -> Mapping[str, Variable]:
        """The variables of a unit's record."""
        own = self.question.variables(self.space.geometry(self.units.typical))
        return with_status(own, self.question.caution is not None)

    @cached_property
    def blank(self) -> Array:
        return blank_record(self.variables, self.units.count_type)

    def run_block(self, first: Index, counts: Index, *layers: Array) -> Array:
        records = np.full(counts, self.blank)

        def unit(local: Index) -> Unit:
            index = tuple(i + j for i, j in zip(first, local, strict=True))
            return self._unit(index, [self.units.cut(layer, local) for layer in layers])

        places: Any = self._with_enough_cells(records, layers)
        if self.batches:
            left, sample = self.batches.fill(records, first, layers)
            places = map(tuple, left.tolist())
            for local in sample.tolist():
                self._warn(sampled := unit(local))
                self.batches.warn(sampled)
        with closing(one_at_a_time(places)) as remaining:
            for local in remaining:
                enter(
                    records[local], self._attempt(records[local], self.question.answer, unit(local))
                )
        if (records["status"] == Status.TESTED).any():
            self.check_upsampling(*layers)
        return self._noting_upsampling(records)

    def prepare(self, index: Index, *stored: Array) -> Prepared:
        record, unit = self.blank.copy(), self._unit(index, stored)
        record["n_valid"] = count = np.count_nonzero(unit.valid)
        if count < self.units.fewest_valid:
            return Prepared(record)
        self.check_upsampling(*stored)
        self._noting_upsampling(record)
        return Prepared(record, self._attempt(record, self.question.prepare, unit))

    def score(self, index: Index, prepared: Prepared, start: int, stop: int) -> Sequence[Array]:
        if prepared.draws is None:
            return []
        seeds = self.units.stream(self.seed, index).seeds(start, stop)
        return prepared.draws.score(seeds)

    def is_settled(self, prepared: Prepared, parts: list[Sequence[Array]]) -> bool:
        return prepared.draws is None or cast(Any, prepared.draws).is_settled(parts)

    def conclude(self, prepared: Prepared, parts: list[Sequence[Array]]) -> Array:
        record = prepared.record.copy()
        if prepared.draws is not None:
            enter(record, self._guarded(record, prepared.draws.conclude, parts))
        return record

    def check_upsampling(self, *layers: Array, whole: bool = False) -> None:
        """Warn of maps that were upsampled. The whole maps show it better than any piece does."""
        if self.warning_log.count_checks(MOST_SEARCHES if whole else 1) <= MOST_SEARCHES:
            for pair in self.question.tested_pairs:
                maps, decoders = [layers[i] for i in pair], [self.decoders[i] for i in pair]
                about = self.space, self.units.tiling, self.warning_log, self.question.is_local
                warn_if_upsampled(maps, decoders, *about)

    def _unit(self, index: Index, stored: Sequence[Array]) -> Unit:
        question = self.question
        if self.units.are_whole_maps:
            stored = _opened_at_seam(
                stored, self.decoders, self.space, question.null, question.keeps_seam
            )
        geometry = self.space.geometry(self.units.box(index))
        groups = stored[-1] if len(stored) > len(self.decoders) else None
        fields = [
            m.field(one, geometry, groups) for m, one in zip(self.decoders, stored, strict=False)
        ]
        valid = np.logical_and.reduce([field.valid for field in fields])
        fields = [field.cropped(valid) for field in fields]
        weights = fields.pop() if self.weighted else None
        stream = self.units.stream(self.seed, index)
        return Unit(fields, weights, stream, self.warning_log.warn, self.is_alone)

    def _with_enough_cells(self, records: Array, layers: Sequence[Array]) -> Iterator[Index]:
        """Record each unit's count of cells, and yield the places of those that have enough."""
        depth = len(self.units.stack)
        for layer in np.ndindex(records.shape[:depth]):
            maps = zip(self.decoders, layers, strict=False)
            valid = np.logical_and.reduce([m.valid(stored[layer]) for m, stored in maps])
            counts = self.units.count(valid, records.shape[depth:])
            records["n_valid"][layer].T[...] = counts.T
            for window in np.argwhere(counts >= self.units.fewest_valid).tolist():
                yield (*layer, *window)

    def _from_pieces(self, index: Index, variables: Variables | None) -> Array:
        def answer() -> Outcome:
            require_cells(count)
            assert variables is not None
            stream = self.units.stream(self.seed, index)
            return self.question.answer_from_moments(variables, stream, self.is_alone)

        record = self.blank.copy()
        record["n_valid"] = count = 0 if variables is None else variables.moments.cells[0]
        enter(record, self._guarded(record, answer))
        return self._noting_upsampling(record)

    def _from_aggregate(self, aggregate: Any) -> Array:
        record = self.blank.copy()
        record["n_valid"] = aggregate.cells
        enter(record, self._guarded(record, self.question.answer_from_aggregate, aggregate))
        return record

    def _attempt(self, record: Any, step: Callable[[Unit], Any], unit: Unit) -> Any:
        if np.count_nonzero(unit.valid) >= FEWEST_CELLS:
            self._warn(unit)
        found = self._guarded(record, step, unit)
        # Of units that are tested in batches only a few are checked, which would tell nothing.
        if unit.doubts and self.question.caution and not self.batches:
            record[CAUTION] |= self.question.caution.value
        return found

    def _noting_upsampling(self, record: Array) -> Array:
        """Keep that warning in the record of a lone unit. Of many, only a few are searched."""
        if self.is_alone and self.question.caution and was_upsampled(self.warning_log):
            record[CAUTION] |= Caution.ENLARGED_MAPS.value
        return record

    def _guarded(self, record: Any, step: Callable[..., Any], *arguments: Any) -> Any:
        """Return what a step gives, or None after recording why the unit has no answer."""
        try:
            return step(*arguments)
        except UntestableError as error:
            if self.is_alone:
                raise ValueError(str(error)) from None
            record["status"] = error.status
            return None

    def _warn(self, unit: Unit) -> None:
        complete = [field.within(unit.valid) for field in unit.maps]
        pairs = zip(self.decoders, complete, strict=False)
        self.warning_log.warn(decoder.sentinel_warning(field.data) for decoder, field in pairs)
        if self.units.are_whole_maps and not unit.weights:
            self.warning_log.warn([uneven_cells_warning(complete[0], self.space)])


def _opened_at_seam(
    layers: Sequence[Array],
    decoders: Sequence[Decoder],
    space: Space,
    null: NullModel | None,
    plain: bool = False,
) -> Sequence[Array]:
    """Roll maps that circle the globe, so that it does not matter where their columns begin.

    With `plain` scoring a map without gaps stays as it is, so that stored tests can be repeated.
    """
    if not circles_globe(space) or (null is not None and _has_options_by_cell(null)):
        return layers
    valid = np.logical_and.reduce([m.valid(a) for m, a in zip(decoders, layers, strict=False)])
    start = 0 if plain and valid.all() else seam(cast(Grid, space), valid)
    return [np.roll(layer, -start, axis=-1) for layer in layers] if start else layers


def _has_options_by_cell(null: NullModel) -> bool:
    """Say whether a null model may have options indexed by cell, such as a weights matrix."""
    is_ours = type(null) in REGISTRY.values()
    return not (is_ours and all(v is None or np.isscalar(v) for v in options_of(null).values()))
