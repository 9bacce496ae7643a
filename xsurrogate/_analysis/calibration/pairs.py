"""The pairs of unrelated maps in a calibration: choosing them, and testing them by one method."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from math import prod
from typing import Any, cast

import numpy as np

from xsurrogate._analysis.common.shared_draws import sharing_draws
from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import SurrogateWarning
from xsurrogate._core.field import Field
from xsurrogate._core.geometry import Geometry, Lattice
from xsurrogate._core.memory import require_memory
from xsurrogate._core.seeds import Stream, seeds_of_windows
from xsurrogate._engine.cluster import compute
from xsurrogate._engine.tasks import run_tasks, spans
from xsurrogate._kernels.random import uniform
from xsurrogate._kernels.windows import cut_windows
from xsurrogate._spatial.values import Decoder
from xsurrogate._stats.batch import Batch
from xsurrogate._stats.method import Method, Pair, Settings, UntestableError
from xsurrogate._stats.octaves import octave_scales
from xsurrogate._stats.pvalues import combine_sides

#: With fewer maps than this, the confidence band would mean little.
_FEWEST_MAPS = 8
#: An offset that keeps the seeds for mixing maps distinct from those for surrogates.
_MIXING = 2**32
#: The same for the seeds of pairs that are tested in batches, and those of a scene's own windows.
_BATCHED = 2**31


@dataclass(frozen=True)
class Pool:
    """Maps to pair up.

    Attributes
    ----------
    maps : ndarray of shape (source, map, *space)
        Stored numbers. Pairs take their first map from the first source, and their second
        from the last.
    places : ndarray of shape (map, axes)
        Where each came from: the index of its window, or of its sample.
    members : ndarray of shape (pair, 2)
    """

    maps: Array
    places: Array
    members: Array

    def cut(self, source: Any) -> Array:
        """Return the same windows of another raster."""
        return compute(_take(whole_windows(source, self.maps.shape[2:]), self.places))


@dataclass(frozen=True)
class Selection:
    """Which maps are usable, and how many pairs of them are wanted."""

    decoders: tuple[Decoder, ...]
    #: The cells of a map that the user's mask leaves.
    mask: Array
    min_valid: float
    pairs: int

    def from_samples(self, sources: list[Any], generator: np.random.Generator) -> Pool:
        """Pair different samples of (sample, *space) arrays."""
        remedy = f"Give more samples: {2 * self.pairs:,} would make every pair independent."
        return self._pool(sources, generator, apart=1, unit="samples", remedy=remedy)

    def from_windows(self, sources: list[Any], generator: np.random.Generator) -> Pool:
        """Pair whole windows that do not touch, not even at a corner."""
        window = self.mask.shape
        tiles = [whole_windows(source, window) for source in sources]
        # Suggest a window that leaves enough maps even if half of them are unusable.
        smaller = int(min(min(window) / 2, (prod(sources[0].shape) / 64) ** (1 / len(window))))
        advice = f"a smaller window, such as window={smaller}, " if smaller >= 4 else ""
        remedy = (
            f"Use {advice}a lower min_valid=, a larger raster, or a stack from xs.fractal_field."
        )
        return self._pool(tiles, generator, apart=2, unit="windows", remedy=remedy)

    def _pool(
        self, sources: list[Any], generator: np.random.Generator, apart: int, unit: str, remedy: str
    ) -> Pool:
        usable = np.logical_and.reduce(compute([*map(self.usable, sources, self.decoders)]))
        places = generator.permutation(np.argwhere(usable))[: max(2 * self.pairs, _FEWEST_MAPS)]
        require_memory(
            20 * len(places) * len(sources) * self.mask.size,
            f"Calibrating on {len(places):,} {unit} of {self.mask.size:,} cells",
            "Lower pairs, or use smaller maps.",
        )
        members = np.empty((0, 2), int)
        if len(places) >= min(_FEWEST_MAPS, 2 * self.pairs):
            maps = np.array(compute([_take(source, places) for source in sources]))
            members = self.pair_up(maps, places, apart, self.min_valid)
        if len(members) < min(self.pairs, _FEWEST_MAPS):
            raise ValueError(
                f"Too few usable {unit} to calibrate: {usable.sum()} of {usable.size} vary and "
                f"have enough valid cells, where at least {_FEWEST_MAPS} that can be paired are "
                f"needed. {remedy}"
            )
        if len(members) < self.pairs:
            warnings.warn(
                f"The {len(places)} usable {unit} give only {len(members):,} of the {self.pairs:,} "
                f"pairs asked for. {remedy}",
                SurrogateWarning,
                stacklevel=6,
            )
        return Pool(maps, places, members)

    def usable(self, maps: Any, decoder: Decoder) -> Any:
        """Return which of some maps vary, and have enough cells."""
        axes = tuple(range(maps.ndim - self.mask.ndim, maps.ndim))
        valid = decoder.valid(maps) & self.mask
        varies = np.where(valid, maps, -np.inf).max(axes) > np.where(valid, maps, np.inf).min(axes)
        return varies & (valid.sum(axes) >= self.min_valid * self.mask.sum())

    def pair_up(self, maps: Array, places: Array, apart: int, least: float) -> Array:
        """Pair each map with the next, then the next but one, so that all are used equally.

        The two of a pair have at least the share `least` of their cells valid in both.
        """
        count = len(places)
        first_valid, second_valid = (self.decoders[i].valid(maps[i])[:, self.mask] for i in (0, -1))
        # Every other map goes first, so that pairs share no map while there are enough.
        firsts = np.concatenate([np.arange(0, count, 2), np.arange(1, count, 2)])
        members = np.empty((0, 2), int)
        for offset in range(1, count):
            seconds = (firsts + offset) % count
            shared = (first_valid[firsts] & second_valid[seconds]).mean(axis=1)
            distant = np.abs(places[firsts] - places[seconds]).max(axis=1) >= apart
            found = np.column_stack([firsts, seconds])[distant & (shared >= least)]
            members = np.concatenate([members, found])
            if len(members) >= self.pairs:
                break
        return members[: self.pairs]


def whole_windows(source: Any, window: tuple[int, ...]) -> Any:
    """Return the whole windows of a map, as (*window index, *window)."""
    counts = [length // side for length, side in zip(source.shape, window, strict=True)]
    source = source[tuple(slice(count * side) for count, side in zip(counts, window, strict=True))]
    if not isinstance(source, np.ndarray):
        source = source.rechunk([max(1024 // side, 1) * side for side in window])
    split = source.reshape(*np.column_stack([counts, window]).ravel().tolist())
    return split.transpose(*range(0, split.ndim, 2), *range(1, split.ndim, 2))


def _take(source: Any, places: Array) -> Any:
    index = tuple(places.T)
    return source[index] if isinstance(source, np.ndarray) else source.vindex[index]


@dataclass(frozen=True, eq=False)
class PairTests:
    """One method, and how to make a pair from two maps of a pool."""

    method: Method
    settings: Settings
    decoders: tuple[Decoder, ...]
    geometry: Geometry
    mask: Array
    groups: Array | None
    effects: Array
    seed: int
    layer: int
    #: Cell weights: a map for each member of the pool, or one for all.
    weights: Array | None = None

    def seconds(self, members: Array) -> float:
        """Return the rough cost of testing some pairs."""
        tests, runs = self._runs(members)
        cost = self.method.seconds(self.mask.size, self.settings) / len(self.settings.randomised)
        return cost * len(runs) + 1e-3 * len(self.effects) * len(tests)

    def pvalues(self, maps: Array, members: Array) -> Array:
        """Return the p-values as (pair, effect). Tests that share draws share a task."""
        tests, runs = self._runs(members)
        seconds = self.seconds(members) / len(runs)
        parts = [(tests[np.concatenate(runs[slice(*s)])],) for s in spans(len(runs), seconds)]
        return self.joined(members, run_tasks(PairTests.test, (self, maps), parts))

    def part(self, maps: Array, members: Array, index: int, count: int) -> Array:
        """Return one of `count` parts of the tests, for `joined`."""
        tests, runs = self._runs(members)
        chosen = runs[len(runs) * index // count : len(runs) * (index + 1) // count]
        return self.test(maps, tests[np.concatenate([*chosen, np.empty(0, int)])])

    def joined(self, members: Array, parts: Sequence[Array]) -> Array:
        """Return the (pair, effect) p-values from all the parts, in their order."""
        found = np.concatenate(parts)[np.argsort(np.concatenate(self._runs(members)[1]))]
        sides = np.split(found, len(self.settings.randomised))
        return np.fmin.reduce(combine_sides(sides, self.settings.smallest_pvalue), axis=-1)

    def _runs(self, members: Array) -> tuple[Array, list[Array]]:
        """Return a test for each side of each pair, and the rows of those that draw each map."""
        sides = self.settings.randomised
        drawn = np.concatenate([members[:, int(side == "other")] for side in sides])
        side = np.repeat(np.arange(len(sides)), len(members))
        tests = np.column_stack([np.tile(members, (len(sides), 1)), side, drawn])
        order = np.argsort(drawn, kind="stable")
        return tests, np.split(order, np.flatnonzero(np.diff(drawn[order])) + 1)

    @property
    def takes_batches(self) -> bool:
        """Whether `batch` can stand in for the parts."""
        is_raster = isinstance(self.geometry, Lattice) and self.mask.ndim == 2
        return is_raster and self.method.takes_batches(self.settings)

    def batch(self, maps: Array, members: Array) -> Array:
        """Return the p-values of pairs that are tested at once, with no mask and no effect."""
        x, y = (self.decoders[i].decode(maps[i, members[:, i]]) for i in (0, -1))
        xs, ys = np.empty((2, *x.shape))
        counts, r, *spreads = cut_windows(x, y, np.outer(np.arange(len(x)), [1, 0, 0]), xs, ys)[:4]
        takes = np.all(spreads, axis=0) & (
            self.method.batches_have_gaps | (counts == self.mask.size)
        )
        pvalues = np.full(len(members), np.nan)
        if takes.any():
            numbers = _BATCHED + members[takes] @ [maps.shape[1], 1]
            seeds = partial(seeds_of_windows, self.seed, np.full(len(numbers), self.layer), numbers)
            batch = Batch(
                xs[takes], ys[takes], counts[takes], r[takes], cast(Lattice, self.geometry), seeds
            )
            batch = batch.ranked() if self.settings.statistic.uses_ranks else batch
            pvalues[takes] = self.method.test_batch(batch, self.settings)["pvalue"]
        if (left := np.isnan(pvalues)).any():
            pvalues[left] = self.joined(members[left], [self.part(maps, members[left], 0, 1)])[:, 0]
        return pvalues

    def test(self, maps: Array, tests: Array) -> Array:
        """Return (test, effect, octave) p-values, for rows of (first, second, side, drawn map)."""
        sides = self.settings.randomised
        # Two sides are combined octave by octave.
        name, width = "pvalue", 1
        if self.settings.by_scale and len(sides) > 1:
            name, width = "scale_pvalue", len(octave_scales(self.geometry))
        pvalues = np.full((len(tests), len(self.effects), width), np.nan)
        # A map's draws serve all its pairs, which follow each other within each side.
        for (side, _), rows in groupby(range(len(tests)), lambda row: tests[row, 2:].tolist()):
            with sharing_draws(int(sides[side] == "other")):
                for row in rows:
                    self._test_pair(maps, tests[row].tolist(), name, pvalues[row])
        return pvalues

    def _test_pair(self, maps: Array, test: list[int], name: str, pvalues: Array) -> None:
        *both, side, drawn = test
        x, y = (
            self.decoders[i].field(maps[i, both[i]], self.geometry, self.groups) for i in (0, -1)
        )
        pair = Pair(
            x.within(self.mask), y.within(self.mask), weights=self._weights(both[0])
        ).cropped()
        settings = replace(self.settings, randomize=self.settings.randomised[side])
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
