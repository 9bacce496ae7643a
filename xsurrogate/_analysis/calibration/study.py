"""Choosing the pairs of each layer, and testing them by every method."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from math import ceil
from typing import Any

import numpy as np

from xsurrogate._analysis.calibration.options import Request, resolve_mask
from xsurrogate._analysis.calibration.pair_tests import PairTests
from xsurrogate._analysis.calibration.pool import Pool, Selection
from xsurrogate._analysis.common.methods import resolve_groups
from xsurrogate._analysis.driver.enlarged import surroundings, warn_if_enlarged
from xsurrogate._core.arrays import Array
from xsurrogate._core.geometry import Geometry
from xsurrogate._core.seeds import Seed, resolve_seed
from xsurrogate._engine.cautions import Cautions
from xsurrogate._spatial.inputs import Input
from xsurrogate._spatial.stacks import Maps, broadcast
from xsurrogate._spatial.tiling import Size, Tiling
from xsurrogate._stats.pvalues import USUAL_LEVEL

SAMPLE = "sample"


@dataclass(frozen=True, eq=False)
class Study:
    """What the layers of a calibration share."""

    request: Request
    maps: Maps
    tiling: Tiling
    selection: Selection
    masked: bool
    weights: Input | None
    seed: int
    cautions: Cautions = field(default_factory=Cautions)

    @classmethod
    def of(
        cls, request: Request, maps: Maps, window: Size, mask: Any, weights: Input | None, rng: Seed
    ) -> "Study":
        tiling = Tiling.of(maps.space, None if SAMPLE in maps.stack else window)
        if SAMPLE not in maps.stack and window is None:
            raise ValueError("Pairs come from windows, or from a dimension 'sample'. Give window=.")
        valid = resolve_mask(mask, tiling, maps.space)
        selection = Selection(maps.meanings, valid, request.min_valid, int(request.pairs))
        return cls(request, maps, tiling, selection, mask is not None, weights, resolve_seed(rng))

    @property
    def by_sample(self) -> bool:
        return SAMPLE in self.maps.stack

    @property
    def kept(self) -> dict[Hashable, int]:
        """The sizes of the dimensions whose layers are calibrated one by one."""
        return {dim: size for dim, size in self.maps.stack.items() if dim != SAMPLE}

    @property
    def whole_windows(self) -> Array:
        return np.floor_divide(self.maps.space.shape, self.tiling.window)

    def run(self) -> list[tuple[Pool, dict[str, Array]]]:
        """Return each layer's pool, and every method's (pair, effect) p-values in it."""
        request, maps, layers = self.request, self.maps, []
        sources = [
            broadcast(one.numbers.variable, self.kept | maps.stack, maps.space)
            for one in maps.inputs[: 1 + request.has_other]
        ]
        geometry = maps.space.geometry(self.tiling.slices((self.whole_windows // 2).tolist()))
        for layer, index in enumerate(np.ndindex(*self.kept.values())):
            pool = self._choose([source[index] for source in sources])
            layers.append(
                (pool, {k: self._test(k, pool, geometry, layer) for k in request.methods})
            )
        if (floor := max(map(request.smallest_pvalue, request.methods))) > USUAL_LEVEL:
            enough = ceil(floor * (request.n + 1) / USUAL_LEVEL) - 1
            self.cautions.give(
                [f"With n={request.n} no p-value can reach {USUAL_LEVEL}. Use at least n={enough}."]
            )
        return layers

    def _choose(self, sources: list[Any]) -> Pool:
        selection, meanings, cautions = self.selection, self.maps.meanings, self.cautions
        choose = selection.from_samples if self.by_sample else selection.from_windows
        pool = choose(sources, np.random.default_rng(self.seed))
        cautions.give(
            meanings[i].sentinel_warning(meanings[i].decode(pool.maps[i])) for i in (0, -1)
        )
        seen = [
            tiles if self.by_sample else surroundings(source, pool.places[0] * self.tiling.window)
            for tiles, source in zip(pool.maps, sources, strict=True)
        ]
        warn_if_enlarged((seen[0], seen[-1]), meanings, self.maps.space, self.tiling, cautions)
        return pool

    def _test(self, label: str, pool: Pool, geometry: Geometry, layer: int) -> Array:
        request, method = self.request, self.request.methods[label]
        groups = resolve_groups(getattr(method, "null", None), self.maps.inputs[0])
        if groups is not None and not self.by_sample:
            raise ValueError("groups= labels the cells of a whole map. Calibrate on samples.")
        pairing = (self.maps.meanings, geometry, self.selection.mask, groups, request.effects)
        tester = PairTests(
            method, request.settings[label], *pairing, self.seed, layer, self._weights(pool)
        )
        return tester.pvalues(pool.maps, pool.members)

    def _weights(self, pool: Pool) -> Array | None:
        """Return the weights of each window of a pool, or the one map that samples share."""
        if self.weights is None:
            return None
        stored = self.weights.numbers.data.reshape(self.maps.space.shape)
        return self.weights.meaning.decode(stored[None] if self.by_sample else pool.cut(stored))
