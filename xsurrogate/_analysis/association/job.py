"""One call's worth of tests: what each task runs, and the records that it returns."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, cast

import numpy as np

from xsurrogate._analysis.association.batches import Batches
from xsurrogate._analysis.association.enlarged import MOST_SEARCHES, warn_if_enlarged
from xsurrogate._analysis.association.trial import SurrogateTest, Trial
from xsurrogate._analysis.association.whole_globe import opened_at_seam, uneven_cells_caution
from xsurrogate._analysis.common.pieces import PieceReader
from xsurrogate._core.arrays import Array
from xsurrogate._engine.cautions import Cautions
from xsurrogate._engine.turns import taking_turns
from xsurrogate._engine.units import Index, Units
from xsurrogate._spatial.space import Grid, Space
from xsurrogate._spatial.values import Meaning, sentinel_caution
from xsurrogate._stats.method import (
    Method,
    Outcome,
    Pair,
    Settings,
    Status,
    UntestableError,
    require_cells,
)
from xsurrogate._stats.octaves import octave_scales
from xsurrogate._stats.pyramid.method import reader_for
from xsurrogate._stats.pyramid.statistics import compare
from xsurrogate._stats.pyramid.variables import Variables
from xsurrogate._stats.scoring import SCALE_VARIABLES
from xsurrogate._stats.studentised import SCORE_VARIABLES, null_score_variables


@dataclass(frozen=True, eq=False)
class Job:
    """The engine's `Work`. Its layers are the two maps, those to control for, and any groups."""

    method: Method
    settings: Settings
    space: Space
    units: Units
    meanings: tuple[Meaning, ...]
    seed: int
    cautions: Cautions = field(default_factory=Cautions)

    @property
    def draws(self) -> int:
        divisible = isinstance(self.method, SurrogateTest) and not self.settings.early_stop
        return self.settings.n if divisible else 0

    def seconds(self, cells: int) -> float:
        seconds = self.method.seconds(cells, self.settings)
        return seconds / self.method.gain_from_batches if self._batches else seconds

    @cached_property
    def piecework(self) -> PieceReader | None:
        if not self.method.reads_pieces or self.space.kind == "points":
            return None
        reader = reader_for([meaning.nominal for meaning in self.meanings], self.settings)
        about = self.meanings, self.space, self.units, self.cautions
        return PieceReader(reader, *about, self.look_for_enlargement, self._from_pieces)

    def _from_pieces(self, index: Index, variables: Variables | None) -> Array:
        record, seeds = self.blank.copy(), self.units.stream(self.seed, index).seeds(0, 1)
        record["n_valid"] = count = 0 if variables is None else variables.moments.cells[0]
        try:
            require_cells(count)
            assert variables is not None
            _record(record, compare(variables, self.settings, seeds))
        except UntestableError as error:
            _record(record, self._failure(error))
        return record

    @cached_property
    def _batches(self) -> Batches | None:
        if not Batches.suit(self.method, self.settings, self.space, self.units):
            return None
        grid = cast(Grid, self.space)
        return Batches(self.method, self.settings, grid, self.units, self.meanings, self.seed)

    @cached_property
    def scales(self) -> Array:
        """The octaves of a typical unit, in ground units."""
        return octave_scales(self.space.geometry(self.units.typical))

    @cached_property
    def blank(self) -> Array:
        numbers = ["statistic", "pvalue", "naive_pvalue", "null_mean", "null_std"]
        counts = ["n_valid", "n_draws"]
        for name in self.method.variables:
            (counts if name.startswith("n_") else numbers).append(name)
        layout: list[Any] = [(name, float) for name in numbers]
        layout += [(name, self.units.count_type) for name in counts] + [("status", np.uint8)]
        nulls = ["null_distribution"]
        if self.settings.studentize and not self.settings.by_scale:
            layout += [(name, float) for name in SCORE_VARIABLES]
            nulls += null_score_variables(len(self.settings.ways))
        if self.settings.keep_null:
            layout += [(name, float, (self.settings.n,)) for name in nulls]
        if self.settings.by_scale:
            layout += [(name, float, self.scales.shape) for name in SCALE_VARIABLES]
        record = np.zeros((), layout)
        for name, kind, *_ in layout:
            record[name] = np.nan if kind is float else 0
        record["status"] = Status.TOO_FEW_CELLS
        return record

    def run_block(self, first: Index, counts: Index, *layers: Array) -> Array:
        records = np.full(counts, self.blank)

        def unit(local: Index) -> tuple[Index, Pair]:
            index = tuple(i + j for i, j in zip(first, local, strict=True))
            return index, self.pair(index, *(self.units.cut(layer, local) for layer in layers))

        places: Any = self._testable(records, layers)
        if self._batches:
            left, sample = self._batches.fill(records, first, layers)
            places = map(tuple, left.tolist())
            for local in sample.tolist():
                self._warn(unit(local)[1])
        with closing(taking_turns(places)) as tests:
            for local in tests:
                index, pair = unit(local)
                stream = self.units.stream(self.seed, index)
                _record(
                    records[local], self._attempt(pair, self.method.test, self.settings, stream)
                )
        if (records["status"] == Status.TESTED).any():
            self.look_for_enlargement(*layers)
        return records

    def prepare(self, index: Index, *stored: Array) -> tuple[int, Trial | Outcome]:
        pair = self.pair(index, *stored)
        if (n_valid := int(pair.valid.sum())) < self.units.fewest_valid:
            return n_valid, {"status": Status.TOO_FEW_CELLS}
        self.look_for_enlargement(*stored)
        return n_valid, self._attempt(pair, Trial, self.method, self.settings)

    def score(self, index: Index, prepared: Any, start: int, stop: int) -> Sequence[Array]:
        seeds = self.units.stream(self.seed, index).seeds(start, stop)
        return trial.score(seeds) if isinstance(trial := prepared[1], Trial) else []

    def conclude(self, prepared: Any, parts: list[Sequence[Array]]) -> Array:
        record, (n_valid, trial) = self.blank.copy(), prepared
        try:
            outcome = trial.conclude(parts) if isinstance(trial, Trial) else trial
        except UntestableError as error:
            outcome = self._failure(error)
        _record(record, outcome | {"n_valid": n_valid})
        return record

    def look_for_enlargement(self, *layers: Array, whole: bool = False) -> None:
        """Warn if both maps were enlarged. The whole maps show it better than any piece does."""
        if self.cautions.looks(MOST_SEARCHES if whole else 1) <= MOST_SEARCHES:
            warn_if_enlarged(
                layers,
                self.meanings,
                self.space,
                self.units.tiling,
                self.cautions,
                self.method.is_local,
            )

    def pair(self, index: Index, *cells: Array) -> Pair:
        """Return the maps of one test, less any empty margin, from the numbers of its cells."""
        stored: Sequence[Array] = cells
        if self.units.are_whole_maps:
            null, plain = getattr(self.method, "null", None), not self.settings.studentize
            stored = opened_at_seam(cells, self.meanings, self.space, null, plain)
        geometry = self.space.geometry(self.units.box(index))
        groups = stored[-1] if len(stored) > len(self.meanings) else None
        fields = (
            meaning.field(values, geometry, groups)
            for meaning, values in zip(self.meanings, stored, strict=False)
        )
        return Pair.of(list(fields), self.settings.weighted).cropped()

    def _testable(self, records: Array, layers: Sequence[Array]) -> Iterator[Index]:
        """Record each test's count of cells, and yield the places of those that have enough."""
        depth = len(self.units.stack)
        for layer in np.ndindex(records.shape[:depth]):
            maps = zip(self.meanings, layers, strict=False)
            valid = np.logical_and.reduce(
                [meaning.valid(stored[layer]) for meaning, stored in maps]
            )
            records["n_valid"][layer] = n_valid = self.units.count(valid, records.shape[depth:])
            for window in np.argwhere(n_valid >= self.units.fewest_valid).tolist():
                yield (*layer, *window)

    def _attempt(self, pair: Pair, work: Callable[..., Any], *args: Any) -> Any:
        """Return ``work(pair, *args)``, or the outcome that says why the pair is untestable."""
        try:
            pair.check()
            self._warn(pair)
            return work(pair, *args)
        except UntestableError as error:
            return self._failure(error)

    def _warn(self, pair: Pair) -> None:
        self.cautions.give(map(sentinel_caution, (*pair.complete, *pair.given)))
        self.cautions.give([self.method.caution(pair, self.settings)])
        if self.units.are_whole_maps and not pair.weights:
            self.cautions.give([uneven_cells_caution(pair.complete[0], self.space)])

    def _failure(self, error: UntestableError) -> Outcome:
        """Return the outcome of an untestable pair among others; alone, it is an error."""
        if self.units.is_single:
            raise ValueError(str(error)) from None
        return {"status": error.status}


def _record(record: Any, outcome: Outcome) -> None:
    record["status"] = Status.TESTED
    for name in outcome.keys() & record.dtype.names:
        if np.ndim(outcome[name]):
            record[name][: len(outcome[name])] = outcome[name]
        else:
            record[name] = outcome[name]
