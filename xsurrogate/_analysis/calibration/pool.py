"""Unrelated pairs of maps, from the windows of a raster or the samples of a stack."""

import warnings
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import SurrogateWarning
from xsurrogate._core.memory import require_memory
from xsurrogate._engine.cluster import compute
from xsurrogate._spatial.values import Meaning

#: With fewer maps than this, the confidence band would mean little.
_FEWEST_MAPS = 8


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
        return compute(_take(_tiles(source, self.maps.shape[2:]), self.places))


@dataclass(frozen=True)
class Selection:
    """Which maps are usable, and how many pairs of them are wanted."""

    meanings: tuple[Meaning, ...]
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
        tiles = [_tiles(source, window) for source in sources]
        # Half the windows of a square this many a side may still be unusable.
        smaller = int(min(min(window) / 2, (prod(sources[0].shape) / 64) ** (1 / len(window))))
        advice = f"a smaller window, such as window={smaller}, " if smaller >= 4 else ""
        remedy = (
            f"Use {advice}a lower min_valid=, a larger raster, or a stack from xs.fractal_field."
        )
        return self._pool(tiles, generator, apart=2, unit="windows", remedy=remedy)

    def _pool(
        self, sources: list[Any], generator: np.random.Generator, apart: int, unit: str, remedy: str
    ) -> Pool:
        usable = np.logical_and.reduce(compute([*map(self._usable, sources, self.meanings)]))
        places = generator.permutation(np.argwhere(usable))[: max(2 * self.pairs, _FEWEST_MAPS)]
        require_memory(
            20 * len(places) * len(sources) * self.mask.size,
            f"Calibrating on {len(places):,} {unit} of {self.mask.size:,} cells",
            "Lower pairs, or use smaller maps.",
        )
        members = np.empty((0, 2), int)
        if len(places) >= min(_FEWEST_MAPS, 2 * self.pairs):
            maps = np.array(compute([_take(source, places) for source in sources]))
            members = self._pair_up(maps, places, apart)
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

    def _usable(self, maps: Any, meaning: Meaning) -> Any:
        axes = tuple(range(maps.ndim - self.mask.ndim, maps.ndim))
        valid = meaning.valid(maps) & self.mask
        varies = np.where(valid, maps, -np.inf).max(axes) > np.where(valid, maps, np.inf).min(axes)
        return varies & (valid.sum(axes) >= self.min_valid * self.mask.sum())

    def _pair_up(self, maps: Array, places: Array, apart: int) -> Array:
        """Pair each map with the next, then the next but one, so that all are used equally."""
        count = len(places)
        first_valid, second_valid = (self.meanings[i].valid(maps[i])[:, self.mask] for i in (0, -1))
        # Every other map goes first, so that pairs share no map while there are enough.
        firsts = np.concatenate([np.arange(0, count, 2), np.arange(1, count, 2)])
        members = np.empty((0, 2), int)
        for offset in range(1, count):
            seconds = (firsts + offset) % count
            shared = (first_valid[firsts] & second_valid[seconds]).mean(axis=1)
            distant = np.abs(places[firsts] - places[seconds]).max(axis=1) >= apart
            found = np.column_stack([firsts, seconds])[distant & (shared >= self.min_valid)]
            members = np.concatenate([members, found])
            if len(members) >= self.pairs:
                break
        return members[: self.pairs]


def _tiles(source: Any, window: tuple[int, ...]) -> Any:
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
