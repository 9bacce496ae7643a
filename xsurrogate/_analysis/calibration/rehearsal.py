"""Running one method over the pairs of a calibration."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from xsurrogate._analysis.association.trial import SurrogateTest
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
from xsurrogate.nulls import NullModel, Sampler

#: The surrogates of one map are kept for its next pair if they have at most this many cells.
_MOST_REMEMBERED_CELLS = 2**24
#: Sets the seeds that mix maps apart from those that draw surrogates.
_MIXING = 2**32


@dataclass(frozen=True, eq=False)
class Rehearsal:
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
        ways = self.settings.ways
        drawn = np.concatenate([members[:, int(way == "other")] for way in ways])
        way = np.repeat(np.arange(len(ways)), len(members))
        tests = np.column_stack([np.tile(members, (len(ways), 1)), way, drawn])
        order = np.argsort(drawn, kind="stable")
        runs = np.split(order, np.flatnonzero(np.diff(drawn[order])) + 1)
        cost = self.method.seconds(self.mask.size, self.settings) / len(ways)
        seconds = cost + 1e-3 * len(self.effects) * len(tests) / len(runs)
        parts = [(tests[np.concatenate(runs[slice(*s)])],) for s in spans(len(runs), seconds)]
        found = np.concatenate(run_tasks(Rehearsal.test, (self, maps), parts))[np.argsort(order)]
        return np.fmin.reduce(
            combine_ways(np.split(found, len(ways)), self.settings.smallest_pvalue), axis=-1
        )

    def test(self, maps: Array, tests: Array) -> Array:
        """Return (test, effect, octave) p-values, for rows of two maps, a way and the map drawn."""
        method, ways = self.method, self.settings.ways
        if isinstance(method, SurrogateTest) and self._is_worth_remembering(tests[:, -1]):
            method = replace(method, null=_Remembering(method.null))
        # Two ways are combined octave by octave.
        name, width = "pvalue", 1
        if self.settings.by_scale and len(ways) > 1:
            name, width = "scale_pvalue", len(octave_scales(self.geometry))
        pvalues = np.full((len(tests), len(self.effects), width), np.nan)
        for row, (*both, way, drawn) in zip(pvalues, tests.tolist(), strict=True):
            x, y = (
                self.meanings[i].field(maps[i, both[i]], self.geometry, self.groups)
                for i in (0, -1)
            )
            pair = Pair(
                x.within(self.mask), y.within(self.mask), weights=self._weights(both[0])
            ).cropped()
            settings = replace(self.settings, randomize=ways[way])
            stream = Stream(self.seed, self.layer, drawn)
            mixing = Stream(self.seed, self.layer, _MIXING + both[0]).seeds(both[1], both[1] + 1)
            with suppress(UntestableError):
                pair.check()
                for i, effect in enumerate(self.effects):
                    mixed = _mix(pair, effect, mixing) if effect else pair
                    mixed.check()
                    found = np.ravel(method.test(mixed, settings, stream)[name])
                    row[i, : len(found)] = found
        return pvalues

    def _weights(self, first: int) -> Field | None:
        if self.weights is None:
            return None
        return Field(self.weights[first if len(self.weights) > 1 else 0], self.geometry)

    def _is_worth_remembering(self, drawn: Array) -> bool:
        reused = len(drawn) * len(self.effects) > len(np.unique(drawn))
        return reused and self.settings.n * self.mask.size <= _MOST_REMEMBERED_CELLS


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


class _Remembering(NullModel):
    """A null model that draws the surrogates of a map once, however many pairs it is in."""

    def __init__(self, null: NullModel) -> None:
        self.null = null
        vars(self).update(name=null.name, moves_gaps=null.moves_gaps, flag=null.flag)
        self._sampler = lru_cache(maxsize=3)(self._prepare)

    def prepare(self, field: Field) -> Sampler:
        return self._sampler(_SameValues(field))

    def _prepare(self, key: "_SameValues") -> Sampler:
        return _RememberedDraws(self.null.prepare(key.field))


class _SameValues:
    def __init__(self, field: Field) -> None:
        self.field, self.bytes = field, field.values.tobytes() + repr(field.box).encode()

    def __hash__(self) -> int:
        return hash(self.bytes)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _SameValues) and self.bytes == other.bytes


class _RememberedDraws(Sampler):
    def __init__(self, sampler: Sampler) -> None:
        self.sampler = sampler
        self.drawn: dict[bytes, tuple[Array, Array]] = {}

    def draw_flagged(self, seeds: Array) -> tuple[Array, Array]:
        if (key := seeds.tobytes()) not in self.drawn:
            self.drawn[key] = self.sampler.draw_flagged(seeds)
        return self.drawn[key]

    def correlator(self, other: Array) -> Callable[[Array], tuple[Array, Array]] | None:
        return self.sampler.correlator(other)
