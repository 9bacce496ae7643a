"""The jobs of several predictors, as one piece of work that reads and draws the response once."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, repeat
from typing import Any, TypeVar

import numpy as np

from xsurrogate._analysis.common.shared_draws import sharing_draws
from xsurrogate._analysis.driver.job import Job, Prepared
from xsurrogate._core.arrays import Array
from xsurrogate._engine.units import Index, Units
from xsurrogate._engine.warning_log import WarningLog
from xsurrogate._engine.work import TiledReduction

_Layer = TypeVar("_Layer")


def own_layers(layers: Sequence[_Layer], count: int) -> Iterator[tuple[_Layer, ...]]:
    """Yield the layers of each job, from the response, `count` predictors, and all the rest."""
    return ((layers[0], predictor, *layers[1 + count :]) for predictor in layers[1 : 1 + count])


@dataclass(frozen=True, eq=False)
class JobSet:
    """The engine's `Work`. A record has a field for each job, named by its number."""

    jobs: tuple[Job, ...]
    units: Units
    warning_log: WarningLog

    stops_early = False

    @property
    def draws(self) -> int:
        return min(job.draws for job in self.jobs)

    @cached_property
    def reduction(self) -> "_JointReduction | None":
        each = [job.reduction for job in self.jobs if job.reduction]
        return _JointReduction(each) if each else None

    def seconds(self, cells: int) -> float:
        return sum(job.seconds(cells) for job in self.jobs)

    def forecast(self, cells: int) -> float:
        return sum(job.forecast(cells) for job in self.jobs)

    @cached_property
    def blank(self) -> Array:
        return _joined([job.blank for job in self.jobs])

    def run_block(self, first: Index, counts: Index, *layers: Array) -> Array:
        if all(job.question.null is None or job.batches for job in self.jobs):
            return self._run(first, counts, layers)
        # All tests of a unit follow each other, so that only its draws need be kept.
        records, stack = np.full(counts, self.blank), (None,) * len(self.units.stack)
        for local in np.ndindex(*counts):
            index = tuple(i + j for i, j in zip(first, local, strict=True))
            cut = [self.units.cut(layer, local)[stack] for layer in layers]
            with sharing_draws():
                records[local] = self._run(index, (1,) * len(counts), cut).ravel()[0]
        return records

    def prepare(self, index: Index, *stored: Array) -> list[Prepared]:
        with sharing_draws():
            return [job.prepare(index, *own) for job, own in self._with_layers(stored)]

    def score(self, index: Index, prepared: list[Prepared], start: int, stop: int) -> list[Array]:
        """Return how many arrays of scores each job has, and then all of those."""
        with sharing_draws():
            each = [
                job.score(index, own, start, stop)
                for job, own in zip(self.jobs, prepared, strict=True)
            ]
        return [np.array([len(own) for own in each]), *(rows for own in each for rows in own)]

    def is_settled(self, prepared: list[Prepared], parts: list[Sequence[Array]]) -> bool:
        return False

    def conclude(self, prepared: list[Prepared], parts: list[Sequence[Array]]) -> Array:
        unread = [iter(part[1:]) for part in parts]
        return _joined(
            [
                job.conclude(own, [list(islice(part, int(count))) for part in unread])
                for job, own, count in zip(self.jobs, prepared, parts[0][0], strict=True)
            ]
        )

    def _run(self, first: Index, counts: Index, layers: Sequence[Array]) -> Array:
        return _joined(
            [job.run_block(first, counts, *own) for job, own in self._with_layers(layers)]
        )

    def _with_layers(self, layers: Sequence[Array]) -> Iterator[tuple[Job, tuple[Array, ...]]]:
        return zip(self.jobs, own_layers(layers, len(self.jobs)), strict=True)


@dataclass(frozen=True, eq=False)
class _JointReduction:
    """The `TiledReduction` of all jobs, which share each piece of the response."""

    each: Sequence[TiledReduction]

    @property
    def needs_first_pass(self) -> bool:
        return any(one.needs_first_pass for one in self.each)

    def first_pass(self, cells: int, layers: Sequence[Array]) -> list[Any]:
        pairs = zip(self.each, own_layers(layers, len(self.each)), strict=True)
        return [one.first_pass(cells, own) for one, own in pairs]

    def join_first_passes(self, first_passes: Sequence[Any]) -> list[Any]:
        return [
            one.join_first_passes(own) for one, *own in zip(self.each, *first_passes, strict=True)
        ]

    def read(
        self, cells: int, layers: Sequence[Array], first_pass: Any, corner: Index
    ) -> list[Any]:
        each = zip(
            self.each, own_layers(layers, len(self.each)), first_pass or repeat(None), strict=False
        )
        return [one.read(cells, own, known, corner) for one, own, known in each]

    def join(self, aggregates: Sequence[Any]) -> list[Any]:
        return [one.join(own) for one, *own in zip(self.each, *aggregates, strict=True)]

    def conclude(self, index: Index, first_pass: Any, aggregate: Any) -> Array:
        each = zip(self.each, first_pass or repeat(None), aggregate, strict=False)
        return _joined([one.conclude(index, known, own) for one, known, own in each])


def _joined(records: Sequence[Array]) -> Array:
    joined = np.empty(records[0].shape, [(str(i), own.dtype) for i, own in enumerate(records)])
    for i, own in enumerate(records):
        joined[str(i)] = own
    return joined
