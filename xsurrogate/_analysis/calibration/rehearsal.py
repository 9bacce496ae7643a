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

    def pvalues(self, maps: Array, members: Array) -> Array:
        """Return the p-values as (pair, effect)."""
        ways = [replace(self.settings, randomize=side) for side in self.settings.ways]
        found = [replace(self, settings=way)._one_way(maps, members, len(ways)) for way in ways]
        return np.fmin.reduce(combine_ways(found), axis=-1)

    def _one_way(self, maps: Array, members: Array, ways: int) -> Array:
        """Put the pairs that share draws in one task."""
        drawn = members[:, self._drawn_side]
        order = np.argsort(drawn, kind="stable")
        runs = np.split(order, np.flatnonzero(np.diff(drawn[order])) + 1)
        cost = self.method.nanoseconds_per_cell(self.settings) * self.mask.size
        seconds = 1e-9 * cost + 1e-3 * len(self.effects) * len(members) / len(runs)
        parts = [(members[np.concatenate(runs[slice(*s)])],) for s in spans(len(runs), seconds)]
        # Two ways are combined octave by octave.
        name = "scale_pvalue" if self.settings.by_scale and ways > 1 else "pvalue"
        return np.concatenate(run_tasks(_test, (self, maps, name), parts))[np.argsort(order)]

    @property
    def _drawn_side(self) -> int:
        return int(self.settings.randomize == "other")

    def test(self, maps: Array, members: Array, name: str) -> Array:
        """Return the p-values of that name, as (pair, effect, octave)."""
        method = self.method
        if isinstance(method, SurrogateTest) and self._is_worth_remembering(members):
            method = replace(method, null=_Remembering(method.null))
        width = 1 if name == "pvalue" else len(octave_scales(self.geometry))
        pvalues = np.full((len(members), len(self.effects), width), np.nan)
        for row, both in zip(pvalues, members.tolist(), strict=True):
            x, y = (
                self.meanings[i].field(maps[i, both[i]], self.geometry, self.groups)
                for i in (0, -1)
            )
            pair = Pair(x.within(self.mask), y.within(self.mask)).cropped()
            stream = Stream(self.seed, self.layer, both[self._drawn_side])
            mixing = Stream(self.seed, self.layer, _MIXING + both[0]).seeds(both[1], both[1] + 1)
            with suppress(UntestableError):
                pair.check()
                for i, effect in enumerate(self.effects):
                    mixed = _mix(pair, effect, mixing) if effect else pair
                    mixed.check()
                    found = np.ravel(method.test(mixed, self.settings, stream)[name])
                    row[i, : len(found)] = found
        return pvalues

    def _is_worth_remembering(self, members: Array) -> bool:
        reused = len(members) * len(self.effects) > len(np.unique(members[:, self._drawn_side]))
        return reused and self.settings.n * self.mask.size <= _MOST_REMEMBERED_CELLS


def _test(common: tuple[Rehearsal, Array, str], members: Array) -> Array:
    rehearsal, maps, name = common
    return rehearsal.test(maps, members, name)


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
