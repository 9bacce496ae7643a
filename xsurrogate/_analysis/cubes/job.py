"""Testing every pixel of a cube, a strip at a time, and then the field as a whole."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.field import Field
from xsurrogate._core.geometry import Lattice
from xsurrogate._engine.cautions import Cautions
from xsurrogate._kernels.ranking import average_ranks
from xsurrogate._spatial.times import FEWEST_STEPS
from xsurrogate._spatial.values import Meaning, sentinel_caution
from xsurrogate._stats.field import Marks, Tally, marks_of, standing_out
from xsurrogate._stats.method import Status
from xsurrogate._stats.pvalues import false_discovery_qvalues
from xsurrogate._stats.series import (
    Correlation,
    Residuals,
    Tested,
    Trend,
    batch_size,
    residuals,
    varies,
)

#: A pattern is strong in a series if it holds this much of the variance, beyond chance.
_STRONG = 0.4
_PIXELS_LOOKED_AT = 256


@dataclass(frozen=True, eq=False)
class Job:
    """The engine's `StripWork`."""

    method: Trend | Correlation
    #: The two series, and then those to control for: each one series, or a cube's meaning.
    sources: tuple[Array | Meaning, ...]
    #: The (step, term) columns to control for in every pixel.
    shared: Array
    #: Columns that were left in, each with the warning for series that both follow them.
    left_in: dict[str, Array]
    ranked: bool
    tests_field: bool
    keeps_null: bool = False
    cautions: Cautions = field(default_factory=Cautions)

    @cached_property
    def dtypes(self) -> tuple[np.dtype[Any], np.dtype[Any]]:
        pixel: list[Any] = [(name, float) for name in self._numbers if name != "n_draws"]
        pixel += [("n_valid", np.int32), ("status", np.uint8)]
        pixel += [("n_draws", np.int32)] * ("n_draws" in self._numbers)
        pixel += [("null_distribution", float, (self.method.n,))] * self.keeps_null
        whole = [(name, float) for name in ("qvalue", "field_pvalue", "cluster_pvalue")]
        return np.dtype(pixel), np.dtype([*whole, ("cluster", np.int32)])

    @property
    def _numbers(self) -> tuple[str, ...]:
        return (*self.method.variables, "pvalue", "naive_pvalue", "mass")

    def run(self, *strips: Array) -> tuple[Array, Marks]:
        shape = strips[0].shape[:2]
        records = np.zeros(shape, self.dtypes[0]).reshape(-1)
        for name in records.dtype.names or ():
            records[name] = np.nan if records[name].dtype.kind == "f" else 0
        pixels, rest = self._testable(records, strips)
        marks = []
        if len(pixels):
            tested = self.method.test(rest)
            for name, values in tested.outcome.items():
                records[name][pixels] = values
            if self.keeps_null:
                records["null_distribution"][pixels] = tested.scores(slice(None))[:, 1:]
            marks = self._mark(records, pixels, tested) if self.tests_field else []
        return records.reshape(shape), marks_of(shape, marks)

    def gather(self, so_far: Tally | None, news: Marks) -> Tally:
        return (so_far or Tally.empty(self.method.n)).add(news)

    def finish(self, records: Array, summary: Tally) -> Array:
        whole = np.zeros(records.shape, self.dtypes[1])
        whole["qvalue"] = false_discovery_qvalues(records["pvalue"])
        if self.tests_field:
            whole["field_pvalue"] = summary.field_pvalue(records["mass"])
            whole["cluster"], whole["cluster_pvalue"] = summary.clusters(records["mass"])
        return whole

    def _testable(self, records: Array, strips: tuple[Array, ...]) -> tuple[Array, Residuals]:
        """Record each pixel's status. Return those that can be tested, and their residuals."""
        stored = iter(strip.reshape(len(records), -1) for strip in strips)
        inputs = [
            (s, next(stored)) if isinstance(s, Meaning) else (Meaning(), s) for s in self.sources
        ]
        valid = np.ones((len(records), len(self.shared)), bool)
        for meaning, values in inputs:
            valid &= meaning.valid(values)
        records["n_valid"], records["status"] = valid.sum(axis=1), Status.TOO_FEW_CELLS
        pixels = np.flatnonzero(records["n_valid"] >= FEWEST_STEPS)
        batches = [
            np.where(valid[pixels], values if values.ndim == 1 else values[pixels], np.nan)
            for _, values in inputs
        ]
        batches = [batch.astype(float, copy=False) for batch in batches]
        self._warn_of_nodata(batches)
        xs, ys, *own = map(average_ranks, batches) if self.ranked else batches
        precisions = [
            0.0 if self.ranked else meaning.precision(values.dtype) for meaning, values in inputs
        ]
        # A covariate that only flickers in its last digit explains nothing.
        own = [z * varies(z, z, p)[:, None] for z, p in zip(own, precisions[2:], strict=True)]
        rest = residuals(xs, ys, self.shared, own)
        enough = rest.freedom >= FEWEST_STEPS - 2
        vary = varies(rest.xs, xs, precisions[0]) & varies(rest.ys, ys, precisions[1])
        status = np.where(vary, Status.TESTED, Status.CONSTANT_MAP)
        records["status"][pixels[enough]] = status[enough]
        rest = Residuals(*(part[enough & vary] for part in rest))
        self._warn_of_patterns(rest)
        return pixels[enough & vary], rest

    def _mark(
        self, records: Array, pixels: Array, tested: Tested
    ) -> list[tuple[Array, Array, Array]]:
        marks, size = [], batch_size(self.method.n)
        for start in range(0, len(pixels), size):
            part = slice(start, start + size)
            mass = standing_out(tested.scores(part), self.method.alternative, self.method.threshold)
            records["mass"][pixels[part]], mass[:, 0] = mass[:, 0], 0
            places = np.flatnonzero(mass != 0)
            row, draw = np.divmod(places.astype(np.int32), np.int32(mass.shape[1]))
            marks.append((pixels[part][row].astype(np.int32), draw - 1, mass.ravel()[places]))
        return marks

    def _warn_of_nodata(self, batches: list[Array]) -> None:
        for source, batch in zip(self.sources, batches, strict=True):
            if isinstance(source, Meaning):
                line = Field(batch.ravel(), Lattice((batch.size,), ((1.0, 0.0),)))
                self.cautions.give([sentinel_caution(line)])

    def _warn_of_patterns(self, rest: Residuals) -> None:
        few = slice(None, None, len(rest.xs) // _PIXELS_LOOKED_AT + 1)
        xs, ys = rest.xs[few], rest.ys[few]
        for message, columns in self.left_in.items() if len(xs) else ():
            less = residuals(xs, ys, columns, [])
            by_chance = (less.freedom + 1) / (np.sum(~np.isnan(ys), axis=1) - 1)
            x_strong, y_strong = (
                np.nansum(after**2, axis=1)
                < (1 - _STRONG) * by_chance * np.nansum(before**2, axis=1)
                for before, after in ((xs, less.xs), (ys, less.ys))
            )
            if np.mean(y_strong & (x_strong | isinstance(self.method, Trend))) > 0.25:
                self.cautions.give([message])
