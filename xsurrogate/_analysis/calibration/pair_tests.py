"""Running one method over the pairs of a calibration."""

from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from xsurrogate._analysis.common.shared_draws import sharing_draws
from xsurrogate._core.arrays import Array
from xsurrogate._core.field import Field
from xsurrogate._core.geometry import Geometry
from xsurrogate._core.seeds import Stream
from xsurrogate._engine.tasks import run_tasks, spans
from xsurrogate._kernels.random import uniform
from xsurrogate._spatial.values import Meaning
from xsurrogate._stats.method import Method, Pair, Settings, UntestableError
from xsurrogate._stats.octaves import octave_scales
from xsurrogate._stats.pvalues import combine_ways

#: Sets the seeds that mix maps apart from those that draw surrogates.
_MIXING = 2**32


@dataclass(frozen=True, eq=False)
class PairTests:
    """One method, and how to make a pair from two maps of a pool."""

    method: Method
    settings: Settings
    meanings: tuple[Meaning, ...]
    geometry: Geometry
    mask: Array
    groups: Array | None
    effects: Array
    seed: int
    layer: int
    #: Those of each map of the pool, or one map of them for all.
    weights: Array | None = None

    def pvalues(self, maps: Array, members: Array) -> Array:
        """Return the p-values as (pair, effect). Tests that share draws share a task."""
        ways = self.settings.randomised
        drawn = np.concatenate([members[:, int(way == "other")] for way in ways])
        way = np.repeat(np.arange(len(ways)), len(members))
        tests = np.column_stack([np.tile(members, (len(ways), 1)), way, drawn])
        order = np.argsort(drawn, kind="stable")
        runs = np.split(order, np.flatnonzero(np.diff(drawn[order])) + 1)
        cost = self.method.seconds(self.mask.size, self.settings) / len(ways)
        seconds = cost + 1e-3 * len(self.effects) * len(tests) / len(runs)
        parts = [(tests[np.concatenate(runs[slice(*s)])],) for s in spans(len(runs), seconds)]
        found = np.concatenate(run_tasks(PairTests.test, (self, maps), parts))[np.argsort(order)]
        return np.fmin.reduce(
            combine_ways(np.split(found, len(ways)), self.settings.smallest_pvalue), axis=-1
        )

    def test(self, maps: Array, tests: Array) -> Array:
        """Return (test, effect, octave) p-values, for rows of two maps, a way and the map drawn."""
        ways = self.settings.randomised
        # Two ways are combined octave by octave.
        name, width = "pvalue", 1
        if self.settings.by_scale and len(ways) > 1:
            name, width = "scale_pvalue", len(octave_scales(self.geometry))
        pvalues = np.full((len(tests), len(self.effects), width), np.nan)
        # A map's draws serve all its pairs, which follow each other within each way.
        for (way, _), rows in groupby(range(len(tests)), lambda row: tests[row, 2:].tolist()):
            with sharing_draws(int(ways[way] == "other")):
                for row in rows:
                    self._test_pair(maps, tests[row].tolist(), name, pvalues[row])
        return pvalues

    def _test_pair(self, maps: Array, test: list[int], name: str, pvalues: Array) -> None:
        *both, way, drawn = test
        x, y = (
            self.meanings[i].field(maps[i, both[i]], self.geometry, self.groups) for i in (0, -1)
        )
        pair = Pair(
            x.within(self.mask), y.within(self.mask), weights=self._weights(both[0])
        ).cropped()
        settings = replace(self.settings, randomize=self.settings.randomised[way])
        stream = Stream(self.seed, self.layer, drawn)
        mixing = Stream(self.seed, self.layer, _MIXING + both[0]).seeds(both[1], both[1] + 1)
        with suppress(UntestableError):
            pair.check()
            for i, effect in enumerate(self.effects):
                mixed = _mix(pair, effect, mixing) if effect else pair
                mixed.check()
                found = np.ravel(self.method.test(mixed, settings, stream)[name])
                pvalues[i, : len(found)] = found

    def _weights(self, first: int) -> Field | None:
        if self.weights is None:
            return None
        return Field(self.weights[first if len(self.weights) > 1 else 0], self.geometry)


def _mix(pair: Pair, effect: float, seeds: Array) -> Pair:
    """Return the pair with one map mixed into the other: a quantity, where there is one."""
    x, y = pair.complete
    if x.nominal and y.nominal:
        copied = uniform(seeds, x.values.size).reshape(x.values.shape) < effect
        return replace(pair, y=y.with_values(np.where(copied, x.values, y.values)))
    source, target = (y, x) if y.nominal else (x, y)
    if source.nominal and not source.is_binary:
        classes = source.coded().data.astype(int)
        scores = uniform(seeds, classes.max() + 1)[:, classes]
        source = source.with_values(source.scatter(scores)[0])
    mixed = effect * source.standardised() + np.sqrt(1 - effect**2) * target.standardised()
    changed = replace(target, values=mixed, precision=np.finfo(float).eps)
    return replace(pair, x=changed) if y.nominal else replace(pair, y=changed)
