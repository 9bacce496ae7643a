"""Testing every pixel of a cube, a strip at a time, and then the field as a whole."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from xsurrogate._analysis.cubes.series_question import SeriesQuestion
from xsurrogate._analysis.driver.data_warnings import WEIGHT_PIXELS, uneven_areas_warning
from xsurrogate._analysis.driver.question import blank_record, with_status
from xsurrogate._core.arrays import Array
from xsurrogate._engine.warning_log import WarningLog
from xsurrogate._kernels.ranking import average_ranks
from xsurrogate._spatial.space import Space
from xsurrogate._spatial.times import FEWEST_STEPS
from xsurrogate._spatial.values import Decoder
from xsurrogate._stats.field import ClusterAccumulator, Exceedances, find_exceedances
from xsurrogate._stats.method import Status
from xsurrogate._stats.series import (
    Pixels,
    Residuals,
    batches_of,
    on_shared_steps,
    residuals,
    varies,
)

#: Points have no rows, so this many consecutive ones are treated as a row.
POINTS_IN_A_ROW = 256
#: The arrays of so many pixels fit into memory that was just freed, and so need no fresh pages.
_PIXELS_AT_ONCE = 2048
#: A pattern is strong in a series if it holds this much of the variance, beyond chance. It is
#: warned of if it is strong in this share of so many pixels of a strip.
_STRONG, _WIDESPREAD, _PIXELS_CHECKED = 0.4, 0.25, 256


@dataclass(frozen=True, eq=False)
class PixelTests:
    """The engine's `StripWork`. A strip of weights, if any, follows those of the cubes."""

    question: SeriesQuestion
    #: For each input, one series for all pixels, or the decoder of a cube.
    sources: tuple[Array | Decoder, ...]
    #: The rows and columns of a map.
    shape: tuple[int, ...]
    warning_log: WarningLog
    #: Where the pixels lie, if they all count alike in the field whatever their area.
    unweighted: Space | None = None

    @cached_property
    def blank(self) -> Array:
        record = blank_record(with_status(self.question.variables))
        if not self.question.tests_field:
            return record
        return np.array((*record.item(), np.nan), [*record.dtype.descr, ("mass", np.float32)])

    @property
    def finished(self) -> dict[str, tuple[tuple[int, ...], Any]]:
        maps = {"cluster": (self.shape, np.int32), "cluster_pvalue": (self.shape, float)}
        return {"field_pvalue": ((), float), **maps} if self.question.tests_field else {}

    @property
    def finish_reads(self) -> tuple[str, ...]:
        return ("mass",) * self.question.tests_field

    def run(self, rows: slice, *strips: Array) -> Sequence[Array]:
        height, width = strips[0].shape[:2]
        records, found = np.full(height * width, self.blank), list[Exceedances]()
        stored = [strip.reshape(len(records), -1) for strip in strips]
        in_a_row = width if width > 1 else POINTS_IN_A_ROW
        size = max(_PIXELS_AT_ONCE // in_a_row, 1) * in_a_row
        for start in range(0, len(records), size):
            part = slice(start, start + size)
            found += self._test(records[part], [one[part] for one in stored], start, in_a_row)
        return [records.reshape(height, width), *Exceedances.joined(found)]

    def _test(
        self, records: Array, stored: list[Array], start: int, in_a_row: int
    ) -> Iterator[Exceedances]:
        """Fill in the records of some whole rows, which begin at this pixel of their strip."""
        method, batches = self.question.method, iter(stored)
        inputs = [
            (s, next(batches)) if isinstance(s, Decoder) else (Decoder(), s) for s in self.sources
        ]
        weights = next((batch[:, 0] for batch in batches), None)
        places, pixels = self._testable(records, inputs, weights)
        if not len(places):
            return
        tested = method.test(pixels._replace(rows=places // in_a_row))
        for name in tested.outcome.keys() & self.question.variables:
            records[name][places] = tested.outcome[name]
        if tested.scores and "null_distribution" in self.question.variables:
            records["null_distribution"][places] = tested.scores(slice(None))[:, 1:]
        for part in batches_of(len(places), method.n) if self.question.tests_field else ():
            assert tested.scores is not None
            some = places[part]
            own = None if weights is None else weights[some]
            records["mass"][some], drawn = find_exceedances(
                tested.scores(part), start + some, own, method.alternative, method.threshold
            )
            yield drawn

    def gather(
        self, total: ClusterAccumulator | None, rows: slice, *partials: Array
    ) -> ClusterAccumulator:
        accumulator = total or ClusterAccumulator.empty(self.question.method.n)
        return accumulator.add(Exceedances(*partials), rows.stop - rows.start, self.shape[1])

    def finish(self, summary: ClusterAccumulator, *maps: Array) -> dict[str, Any]:
        if self.unweighted is not None and len(tested := np.argwhere(~np.isnan(maps[0]))):
            self.warning_log.warn([uneven_areas_warning(tested, self.unweighted, WEIGHT_PIXELS)])
        cluster, adjusted = summary.clusters(maps[0])
        field = summary.field_pvalue(maps[0])
        return {"field_pvalue": field, "cluster": cluster, "cluster_pvalue": adjusted}

    def _testable(
        self, records: Array, inputs: list[tuple[Decoder, Array]], weights: Array | None
    ) -> tuple[Array, Pixels]:
        """Record each pixel's status. Return the indices and series of the testable ones."""
        question, count = self.question, self.question.predictors
        valid = np.ones((len(records), question.shared.steps), bool)
        for decoder, values in inputs:
            valid &= decoder.valid(values)
        if weights is not None:
            valid &= (weights > 0)[:, None]
        records["n_valid"] = np.count_nonzero(valid, axis=1)
        places = np.flatnonzero(records["n_valid"] >= FEWEST_STEPS)
        series = [m.decode(v[None] if v.ndim == 1 else v[places]) for m, v in inputs]
        pairs = zip(series, inputs, strict=True)
        self.warning_log.warn(
            m.sentinel_warning(one) for one, (m, stored) in pairs if stored.ndim > 1
        )

        batches = on_shared_steps(series)
        precisions = [decoder.precision(values.dtype) for decoder, values in inputs]
        if question.ranked:
            batches, precisions = [*map(average_ranks, batches)], [0.0] * len(batches)
        xs, ys = batches[:count], batches[count]
        # A covariate that only flickers in its last digit explains nothing.
        covariates = zip(batches[count + 1 :], precisions[count + 1 :], strict=True)
        own = [z * varies(z, z, precision)[:, None] for z, precision in covariates]
        all_partialled = [
            residuals(x, ys, question.shared, [*xs[:i], *xs[i + 1 :], *own])
            for i, x in enumerate(xs if question.ranked else series[:count])
        ]
        enough = question.method.has_enough(all_partialled[0])
        vary = np.any(
            [varies(partialled.ys, ys, precisions[count]) for partialled in all_partialled], axis=0
        )
        for partialled, x, precision in zip(all_partialled, xs, precisions, strict=False):
            vary &= varies(partialled.xs, x, precision)
        records["status"][places[enough]] = np.where(vary, Status.TESTED, Status.CONSTANT_MAP)[
            enough
        ]

        kept = enough & vary
        series = [one[kept] if len(one) == len(kept) > 1 else one for one in series]
        all_partialled = [partialled.of_pixels(kept) for partialled in all_partialled]
        self._warn_of_patterns(all_partialled[0])
        pixels = Pixels(
            series[count], series[:count], series[count + 1 :], all_partialled, places[kept]
        )
        return places[kept], pixels

    def _warn_of_patterns(self, partialled: Residuals) -> None:
        few = slice(None, None, len(partialled.xs) // _PIXELS_CHECKED + 1)
        xs, ys = partialled.xs[few], partialled.ys[few]
        for message, pattern in self.question.left_in.items() if len(xs) else ():
            less = residuals(xs, ys, pattern)
            by_chance = (less.dof + 1) / (np.sum(~np.isnan(ys), axis=1) - 1)
            x_strong, y_strong = (
                np.nansum(after**2, axis=1)
                < (1 - _STRONG) * by_chance * np.nansum(before**2, axis=1)
                for before, after in ((xs, less.xs), (ys, less.ys))
            )
            if np.mean(y_strong & (x_strong | (not self.question.is_symmetric))) > _WIDESPREAD:
                self.warning_log.warn([message])
