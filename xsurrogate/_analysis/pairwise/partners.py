"""The tests of one variable against its partners: what each task of `associations` runs."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from xsurrogate._analysis.association.pair_question import usual_side
from xsurrogate._analysis.association.trial import SurrogateTest, Trial
from xsurrogate._core.arrays import Array
from xsurrogate._core.field import FEWEST_CELLS, Field
from xsurrogate._core.geometry import Geometry
from xsurrogate._core.seeds import Stream
from xsurrogate._engine.blas import one_blas_thread
from xsurrogate._stats.method import Pair, Settings, Status, UntestableError
from xsurrogate._stats.statistics import Statistic, choose_statistic
from xsurrogate._stats.tables import describe_draws, scorer
from xsurrogate.nulls import NullModel
from xsurrogate.nulls._batches import batches, draw_checked

#: The status of a variable with itself, and of sound pairs when n is 0.
NO_TEST_ASKED = 9

_NUMBERS = (
    *("statistic", "pvalue", "pvalue_two_sided", "pvalue_greater", "pvalue_less"),
    *("null_mean", "null_std", "envelope_lower", "envelope_upper"),
)
_TAILS = ("two-sided", "greater", "less")
_COUNTS = ("n_distinct", "n_valid", "n_draws", "n_flagged")
#: This many draws are described at a time, which keeps them in cache.
_DESCRIBED_AT_ONCE = 2**16
#: Rough nanoseconds for a cell of one draw and pair.
_SCORING, _STUDENTISING = 1, 10


@dataclass(frozen=True, eq=False)
class PartnerPlan:
    """Everything but the values, which come as one (variables, *cells) array."""

    geometry: Geometry
    nominal: tuple[bool, ...]
    precision: tuple[float, ...]
    #: The null model that draws quantities, and the one that draws classes.
    nulls: tuple[NullModel, NullModel]
    groups: Array | None
    n: int
    studentize: bool
    keep_null: bool
    seed: int

    @cached_property
    def blank(self) -> Array:
        """The record of a pair that was not tested."""
        numbers: list[Any] = [(name, float) for name in _NUMBERS]
        if self.keep_null:
            numbers.append(("null_distribution", float, (self.n,)))
        record = np.zeros((), [*numbers, *((c, np.int32) for c in _COUNTS), ("status", np.uint8)])
        for name, *_ in numbers:
            record[name] = np.nan
        record["status"] = NO_TEST_ASKED
        return record

    def seconds(self, cells: int) -> float:
        """Return the rough cost of all pairs. A studentised one draws its maps for itself."""
        count, drawing = len(self.nominal), self.nulls[0].cost
        each_pair = _SCORING + self.studentize * 2 * (drawing + _STUDENTISING)
        return 1e-9 * self.n * cells * (count * drawing + count * (count - 1) / 2 * each_pair)

    def field(self, values: Array, index: int) -> Field:
        """Return one variable."""
        nominal, precision = self.nominal[index], self.precision[index]
        return Field(values[index], self.geometry, nominal, self.groups, precision)

    def partners(self, index: int) -> list[int]:
        """Return the variables that stay put while this one is drawn, and itself.

        As in a single test, the quantities of a mixed pair are drawn, and otherwise the first.
        """
        own = (self.nominal[index], index)
        return [other for other, nominal in enumerate(self.nominal) if (nominal, other) >= own]

    def test(self, values: Array, index: int, partners: Sequence[int]) -> Array:
        """Return a record for each partner of one variable."""
        records = np.full(len(partners), self.blank)
        x, null = self.field(values, index), self.nulls[self.nominal[index]]
        ys = values[partners].reshape(len(partners), -1)
        nominal = np.take(self.nominal, partners)
        shared = x.valid.ravel() & ~np.isnan(ys)
        records["n_valid"] = shared.sum(axis=1)
        masks = defaultdict(list)
        for row, mask in enumerate(np.packbits(shared, axis=1)):
            masks[mask.tobytes()].append(row)

        trials: dict[Field, list[int]] = defaultdict(list)
        by_box: dict[str, Field] = {}
        for rows in masks.values():
            valid = shared[rows[0]].reshape(x.values.shape)
            within = x.within(valid)
            if len(within.data) < FEWEST_CELLS:
                records["status"][rows] = Status.TOO_FEW_CELLS
                continue
            flat = within.is_constant
            # A model that moves gaps draws the unmasked map, so all partners in a box share draws.
            drawn = (x if null.moves_gaps else within).cropped(valid)
            if null.moves_gaps:
                drawn = by_box.setdefault(repr(drawn.box), drawn)
            for row in rows:
                if flat or self.field(values, partners[row]).within(valid).is_constant:
                    records["status"][row] = Status.CONSTANT_MAP
                else:
                    trials[drawn].append(row)

        with one_blas_thread():
            for field, rows in trials.items():
                part, cells = records[rows], ys[rows].reshape(-1, *x.values.shape)[:, *field.box]
                cells = cells.reshape(len(rows), -1) if null.moves_gaps else field.gather(cells)
                own = np.take(partners, rows) == index
                _PartnerTrial(field, null, cells, nominal[rows]).fill(
                    part, ~own, self._seeds(index)
                )
                records[rows] = part
            if self.studentize:
                for row in np.flatnonzero(records["status"] == Status.TESTED).tolist():
                    self._studentise(
                        records[row], index, Pair(x, self.field(values, partners[row]))
                    )
        return records

    def _studentise(self, record: Array, index: int, pair: Pair) -> None:
        """Replace the p-values of a pair by those of its studentised test, if it has one."""
        statistic = choose_statistic(None, pair.x.nominal, pair.y.nominal)
        if not statistic.has_correlation:
            return
        usual = statistic.default_alternative
        settings = Settings(statistic, usual, self.n, usual_side(statistic, True), studentize=True)
        pair, method = pair.cropped(), SurrogateTest(self.nulls[0])
        try:
            draws = Trial(pair, method, settings).score(self._seeds(index))
            pvalues = {
                tail: Trial(pair, method, replace(settings, alternative=tail)).combine(draws)[
                    "pvalue"
                ]
                for tail in _TAILS
            }
        except UntestableError as error:
            record["status"], pvalues = error.status, dict.fromkeys(_TAILS, np.nan)
        for tail, pvalue in pvalues.items():
            record[f"pvalue_{tail.replace('-', '_')}"] = pvalue
        record["pvalue"] = pvalues[usual]

    def _seeds(self, index: int) -> Array:
        return Stream(self.seed, index).seeds(0, self.n)


@dataclass(frozen=True, eq=False)
class _PartnerTrial:
    """A variable, and the partners that share one set of its surrogates."""

    field: Field
    null: NullModel
    partners: Array
    nominal: Array

    def fill(self, records: Array, wanted: Array, seeds: Array) -> None:
        """Record every partner's statistic, and the tests of those that are wanted."""
        original = self._cells(self.field.values[None])
        for statistic, rows in self._kinds():
            records["statistic"][rows] = statistic.measure(original, self.partners[rows])
        undefined = np.isnan(records["statistic"])
        records["status"][undefined] = Status.TOO_FEW_CELLS
        wanted = wanted & ~undefined
        if not (len(seeds) and wanted.any()):
            return
        records["status"][wanted] = Status.FAILED_DRAWS
        try:
            null, records["n_flagged"][wanted] = self._score(seeds)
        except UntestableError as error:
            records["status"][wanted] = error.status
            return
        tested = np.flatnonzero(wanted & ~np.isnan(null).all(axis=1))
        records["status"][tested] = Status.TESTED
        step = max(_DESCRIBED_AT_ONCE // len(seeds), 1)
        for rows in (tested[start : start + step] for start in range(0, len(tested), step)):
            for name, numbers in describe_draws(records["statistic"][rows], null[rows]).items():
                records[name][rows] = numbers
        for statistic, rows in self._kinds():
            tail = statistic.default_alternative.replace("-", "_")
            records["pvalue"][rows] = records[f"pvalue_{tail}"][rows]
        if "null_distribution" in (records.dtype.names or ()):
            records["null_distribution"][tested] = null[tested]

    def _kinds(self) -> list[tuple[Statistic, Array]]:
        return [
            (choose_statistic(None, self.field.nominal, nominal), rows)
            for nominal in (False, True)
            if len(rows := np.flatnonzero(self.nominal == nominal))
        ]

    def _cells(self, maps: Array) -> Array:
        """Return a batch of maps in the form that the statistics take."""
        field = self.field
        cells = maps.reshape(len(maps), -1) if self.null.moves_gaps else field.gather(maps)
        return cells if field.nominal else (cells - field.moments[0]) / field.moments[1]

    def _scorer(self, kind: Statistic, partners: Array) -> Callable[[Array], Array]:
        score, present = scorer(kind, partners), 1.0 * ~np.isnan(partners)
        if not (self.null.moves_gaps and self.field.has_gaps) or present.all():
            return score
        observed = np.maximum(present @ self.field.valid.ravel(), 1)[:, None]
        return lambda cells: kind.as_if_observed(
            score(cells), present @ ~np.isnan(cells.T) / observed
        )

    def _score(self, seeds: Array) -> tuple[Array, int]:
        """Return the (partners, draws) statistics, and how many draws were flagged."""
        sampler = self.null.prepare(self.field)
        scorers = [(self._scorer(kind, self.partners[rows]), rows) for kind, rows in self._kinds()]
        null = np.empty((len(self.partners), len(seeds)))
        done = flagged = 0
        for batch in batches(seeds, self.field.values.size):
            maps, flags = draw_checked(sampler, batch, self.field)
            cells = self._cells(maps)
            for score, rows in scorers:
                null[rows, done : done + len(batch)] = score(cells)
            done, flagged = done + len(batch), flagged + int(flags.sum())
        return null, flagged
