"""One call's worth of tests: what each task runs, and the records that it returns."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import cached_property
from math import ceil
from typing import Any

import numpy as np

from xsurrogate._engine.blas import one_blas_thread
from xsurrogate._analysis.association.enlarged import warn_if_enlarged
from xsurrogate._engine.turns import taking_turns
from xsurrogate._engine.cautions import Cautions
from xsurrogate._core.arrays import Array
from xsurrogate._core.margins import Box, box_cells
from xsurrogate._stats.octaves import octave_scales
from xsurrogate._core.seeds import Stream
from xsurrogate._spatial.space import Space
from xsurrogate._spatial.tiling import Tiling
from xsurrogate._spatial.values import Meaning, sentinel_caution
from xsurrogate._stats.method import Method, Outcome, Pair, Settings, Status, UntestableError
from xsurrogate._stats.scoring import SCALE_VARIABLES
from xsurrogate._stats.studentised import SCORE_VARIABLES, null_score_variables


@dataclass(frozen=True, eq=False)
class Job:
    """Everything but the pixels. Every task gets it.

    The pixels come as layers of shape (*stack, *space): the two maps, those to control
    for, and last the groups if there are any.
    """

    method: Method
    settings: Settings
    space: Space
    tiling: Tiling
    stack: tuple[int, ...]
    meanings: tuple[Meaning, ...]
    seed: int
    #: The share of a window that must be valid; None for whole maps.
    min_valid: float | None
    #: A box that holds the valid cells of every whole map; None for windows.
    extent: Box | None = None
    cautions: Cautions = field(default_factory=Cautions)

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of tests along each axis."""
        return (*self.stack, *self.tiling.counts)

    @property
    def is_single(self) -> bool:
        """Whether this is one test of one map, whose failure is an error."""
        return self.min_valid is None and all(size == 1 for size in self.stack)

    @property
    def fewest_valid(self) -> int:
        """The number of complete cells that a window needs."""
        # The small term keeps 0.07 × 100 from rounding up to 8.
        return ceil((self.min_valid or 0) * self.tiling.cells - 1e-9)

    @property
    def cells(self) -> int:
        """The most cells that one test works on."""
        return box_cells(self.extent) if self.extent else self.tiling.cells

    @property
    def seconds_per_test(self) -> float:
        """A rough cost of one test."""
        return 5e-4 + 1e-9 * self.cells * self.method.nanoseconds_per_cell(self.settings)

    @cached_property
    def scales(self) -> Array:
        """The octaves of the extent, or of a whole window in the middle, in ground units."""
        middle = np.floor_divide(np.subtract(self.tiling.counts, 1), 2)
        return octave_scales(
            self.space.geometry(self.extent or self.tiling.slices(middle.tolist()))
        )

    @cached_property
    def blank(self) -> Array:
        """The record of a test that was not made."""
        numbers = ["statistic", "pvalue", "naive_pvalue", "null_mean", "null_std"]
        counts = ["n_valid", "n_draws"]
        for name in self.method.variables:
            (counts if name.startswith("n_") else numbers).append(name)
        layout: list[Any] = [(name, float) for name in numbers]
        layout += [(name, np.int32) for name in counts] + [("status", np.uint8)]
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

    def test_block(self, first: Sequence[int], counts: Sequence[int], *layers: Array) -> Array:
        """Return the records of a block of tests. The layers start at its first cell."""
        self.look_for_enlargement(*layers)
        records = np.full(counts, self.blank)
        depth = len(self.stack)
        with one_blas_thread(), closing(taking_turns(self._testable(records, layers))) as tests:
            for local in tests:
                index = tuple(i + j for i, j in zip(first, local, strict=True))
                cells: tuple[Any, ...] = (*local[:depth], *self.tiling.slices(local[depth:]))
                pair = self.pair(index, *(stored[cells] for stored in layers))
                self.record(records[local], self.attempt(pair, self._test, index))
        return records

    def look_for_enlargement(self, *layers: Array) -> None:
        """Warn if both maps were enlarged. More cells show it better than one window does."""
        warn_if_enlarged(layers, self.meanings, self.space, self.tiling, self.cautions)

    def _testable(self, records: Array, layers: Sequence[Array]) -> Iterator[tuple[int, ...]]:
        """Record each test's count of cells, and yield the places of those that have enough."""
        depth = len(self.stack)
        for layer in np.ndindex(records.shape[:depth]):
            n_valid = self._count_valid([stored[layer] for stored in layers], records.shape[depth:])
            records["n_valid"][layer] = n_valid
            for window in np.argwhere(n_valid >= self.fewest_valid).tolist():
                yield (*layer, *window)

    def _count_valid(self, maps: list[Array], counts: Sequence[int]) -> Array:
        """Count each window's complete cells at once, so that empty windows cost nothing."""
        total = np.logical_and.reduce(
            [meaning.valid(stored) for meaning, stored in zip(self.meanings, maps, strict=False)]
        )
        for axis, count in reversed(list(enumerate(counts))):
            starts = np.arange(count) * self.tiling.step[axis]
            stops = np.minimum(starts + self.tiling.window[axis], total.shape[axis])
            running = np.insert(total.cumsum(axis, np.int32), 0, 0, axis)
            total = running.take(stops, axis) - running.take(starts, axis)
        return total

    def pair(self, index: tuple[int, ...], *stored: Array) -> Pair:
        """Return the maps of one test, less any empty margin, from the numbers of its cells."""
        geometry = self.space.geometry(self.tiling.slices(index[len(self.stack) :]))
        groups = stored[-1] if len(stored) > len(self.meanings) else None
        x, y, *given = (
            meaning.field(values, geometry, groups)
            for meaning, values in zip(self.meanings, stored, strict=False)
        )
        return Pair(x, y, tuple(given)).cropped()

    def stream(self, index: tuple[int, ...]) -> Stream:
        """Return the seeds of one test."""
        depth = len(self.stack)
        layer = np.ravel_multi_index(index[:depth], self.stack) if depth else 0
        return Stream(
            self.seed, int(layer), int(np.ravel_multi_index(index[depth:], self.tiling.counts))
        )

    def _test(self, pair: Pair, index: tuple[int, ...]) -> Outcome:
        return self.method.test(pair, self.settings, self.stream(index))

    def attempt(self, pair: Pair, work: Callable[..., Any], *args: Any) -> Any:
        """Return ``work(pair, *args)``, or the outcome that says why the pair is untestable."""
        try:
            pair.check()
            self.cautions.give(map(sentinel_caution, (*pair.complete, *pair.given)))
            self.cautions.give([self.method.caution(pair, self.settings)])
            return work(pair, *args)
        except UntestableError as error:
            return self.failure(error)

    def failure(self, error: UntestableError) -> Outcome:
        """Return the outcome of an untestable pair among others; alone, it is an error."""
        if self.is_single:
            raise ValueError(str(error)) from None
        return {"status": error.status}

    @staticmethod
    def record(record: Any, outcome: Outcome) -> None:
        """Copy an outcome into its record."""
        record["status"] = Status.TESTED
        for name in outcome.keys() & record.dtype.names:
            if np.ndim(outcome[name]):
                record[name][: len(outcome[name])] = outcome[name]
            else:
                record[name] = outcome[name]
