"""The shams of a windowed test: a calibration of its own two maps, planned without reading them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil, prod
from typing import Any, NamedTuple

import numpy as np

from xsurrogate._analysis.calibration.pairs import PairTests, Selection, whole_windows
from xsurrogate._core.arrays import Array
from xsurrogate._core.memory import require_memory
from xsurrogate._engine.checkpoint import Checkpoint
from xsurrogate._engine.deferred import deferred, kept, pieces_of
from xsurrogate._engine.tasks import spans
from xsurrogate._engine.units import LARGEST_WHOLE
from xsurrogate._engine.warning_log import WarningLog
from xsurrogate._spatial.values import Decoder
from xsurrogate._stats.curves import ALPHAS, calibration_curve

#: A scene gets a sham for every so many of its windows, within these limits.
_WINDOWS_PER_SHAM, _USUAL_SHAMS, _MOST_SHAMS = 10, 1000, 4000
#: With fewer, the rate at 5% would rest on a handful.
FEWEST_SHAMS = 100
#: The windows in the pool, as a share of the shams. Each one costs a method that draws maps a test.
_POOLED = 0.5
#: A piece offers this many times its share of the pool, since others may be empty.
_SPARE, _FEWEST_OFFERED = 4, 32
#: Windows this many apart do not touch.
_APART = 2
CURVE = ("rejection_rate", "rejection_lower", "rejection_upper")


class Offer(NamedTuple):
    """Some usable windows, each with a random key by which the pool is chosen."""

    keys: Array
    places: Array
    #: As (window, …) arrays of stored numbers: both maps, and any weights.
    layers: list[Array]


def sham_count(windows: int) -> int:
    """Return the number of shams for a scene of so many windows."""
    return int(np.clip(windows // _WINDOWS_PER_SHAM, _USUAL_SHAMS, _MOST_SHAMS))


def distant_pairs(counts: Sequence[int]) -> int:
    """Return how many ordered pairs of a scene's windows do not touch."""
    return prod(counts) ** 2 - prod(max(3 * count - 2, 0) for count in counts)


@dataclass(frozen=True, eq=False)
class Shams:
    """The shams of one layer of a pair of maps."""

    selection: Selection
    tests: PairTests
    #: That of any weights.
    weights: Decoder | None

    def planned(
        self, layers: Sequence[Any], name: str, checkpoint: Checkpoint | None, log: WarningLog
    ) -> Any:
        """Return a stand-in for a row of the shams' p-values, followed by their `CURVE`."""
        window, count = self.selection.mask.shape, self.selection.pairs
        require_memory(
            64 * count * prod(window),
            f"A placebo of {count:,} pairs of windows of {prod(window):,} cells",
            "Use smaller windows.",
        )
        across = max(round((LARGEST_WHOLE / prod(window)) ** (1 / len(window))), 1)
        pieces = [*pieces_of(layers, [across * side for side in window])]
        most = max(ceil(_SPARE * _POOLED * count / len(pieces)), _FEWEST_OFFERED)
        offers = [deferred(self._offer, index, across, most, values) for index, values in pieces]
        pool = deferred(self._pool, offers)
        seconds = self.tests.method.seconds(prod(window), self.tests.settings)
        total = len(spans(count, seconds))
        members = kept(checkpoint, f"{name}-pairs", log, _members, pool)
        parts = [
            kept(checkpoint, f"{name}-{i}", log, self._part, pool, i, total) for i in range(total)
        ]
        return deferred(self._concluded, members, parts)

    def _offer(self, index: Sequence[int], across: int, most: int, layers: list[Array]) -> Offer:
        """Return the usable windows of one piece that have the smallest keys."""
        tiles = [whole_windows(layer, self.selection.mask.shape) for layer in layers]
        counts = tiles[0].shape[: len(index)]
        keys = np.random.default_rng([self.tests.seed, self.tests.layer, *index]).random(
            prod(counts)
        )
        order, chosen = np.argsort(keys), np.empty(0, int)
        # Most scenes fill their offer at once, so the other windows need not be looked at.
        for start in range(0, len(order), most):
            at = np.unravel_index(some := order[start : start + most], counts)
            pairs = zip(tiles, self.selection.decoders, strict=False)
            usable = np.all([self.selection.usable(one[at], decoder) for one, decoder in pairs], 0)
            if len(chosen := np.append(chosen, some[usable])[:most]) == most:
                break
        at = np.unravel_index(chosen, np.maximum(counts, 1))
        places = np.transpose(at) + np.multiply(index, across)
        return Offer(keys[chosen], places, [one[at] for one in tiles])

    def _pool(self, offers: Sequence[Offer]) -> tuple[Array, Array, Array | None]:
        """Return the pooled windows of both maps, the members of each pair, and any weights."""
        keys, places, layers = zip(*offers, strict=True)
        chosen = np.argsort(np.concatenate(keys))[: ceil(_POOLED * self.selection.pairs)]
        x, y, *weights = (np.concatenate(own)[chosen] for own in zip(*layers, strict=True))
        maps = np.array([x, y])
        # Clouds lie alike in a real pair and differently in a sham, which so keeps fewer cells.
        least = self.selection.min_valid**2
        members = self.selection.pair_up(maps, np.concatenate(places)[chosen], _APART, least)
        return maps, members, self.weights.decode(weights[0]) if self.weights else None

    def _part(self, pool: tuple[Array, Array, Array | None], index: int, count: int) -> Array:
        maps, members, weights = pool
        tests = replace(self.tests, weights=weights)
        if len(members) < FEWEST_SHAMS:
            return np.empty(0)
        if tests.takes_batches:
            own = np.array_split(members, count)[index]
            return tests.batch(maps, own) if len(own) else np.empty(0)
        return tests.part(maps, members, index, count)

    def _concluded(self, members: Array, parts: Sequence[Array]) -> Array:
        row = np.full(self.selection.pairs + len(CURVE) * len(ALPHAS), np.nan)
        if len(members) < FEWEST_SHAMS:
            return row
        tests = self.tests
        pvalues = (
            np.concatenate(parts) if tests.takes_batches else tests.joined(members, parts)[:, 0]
        )
        if np.isfinite(pvalues).sum() >= FEWEST_SHAMS:
            least = tests.settings.smallest_pvalue if tests.method.draws else 0
            curve = calibration_curve(pvalues, members, least)
            row[: len(pvalues)] = pvalues
            row[self.selection.pairs :] = np.ravel([curve[name] for name in CURVE])
        return row


def _members(pool: tuple[Array, ...]) -> Array:
    return pool[1]
