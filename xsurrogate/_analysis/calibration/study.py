"""Choosing the pairs of each layer, testing them by every method, and labelling the curves."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from math import ceil, prod
from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._analysis.calibration.options import CalibrationRequest, resolve_mask
from xsurrogate._analysis.calibration.pairs import PairTests, Pool, Selection
from xsurrogate._analysis.common.metadata import result_attrs
from xsurrogate._analysis.common.methods import resolve_groups
from xsurrogate._analysis.driver.data_warnings import surroundings, warn_if_upsampled
from xsurrogate._core.arrays import Array
from xsurrogate._core.geometry import Geometry
from xsurrogate._core.seeds import Seed, resolve_seed
from xsurrogate._engine.tasks import announce
from xsurrogate._engine.warning_log import WarningLog
from xsurrogate._spatial.inputs import Input
from xsurrogate._spatial.labels import following_cf
from xsurrogate._spatial.stacks import Maps, broadcast
from xsurrogate._spatial.tiling import Size, Tiling
from xsurrogate._stats.curves import ALPHAS, CONFIDENCE, calibration_curve
from xsurrogate._stats.method import Settings
from xsurrogate._stats.pvalues import USUAL_LEVEL

SAMPLE = "sample"
_LONG_NAMES = {
    "rejection_rate": "share of pairs with p at most alpha",
    "rejection_lower": f"lower end of the {CONFIDENCE:.0%} confidence interval of the rate",
    "rejection_upper": f"upper end of the {CONFIDENCE:.0%} confidence interval of the rate",
    "ks_statistic": "largest distance of the p-values from a uniform distribution",
    "ks_pvalue": "p-value of the Kolmogorov-Smirnov test of uniformity",
    "n_pairs": "pairs tested",
    "effective_pairs": "number of independent pairs that would be as informative",
    "pvalue": "p-value of each pair",
}


@dataclass(frozen=True, eq=False)
class Study:
    """What the layers of a calibration share."""

    request: CalibrationRequest
    maps: Maps
    tiling: Tiling
    selection: Selection
    masked: bool
    weights: Input | None
    seed: int
    warning_log: WarningLog = field(default_factory=WarningLog)

    @classmethod
    def of(
        cls,
        request: CalibrationRequest,
        maps: Maps,
        window: Size,
        mask: Any,
        weights: Input | None,
        rng: Seed,
    ) -> "Study":
        tiling = Tiling.of(maps.space, None if SAMPLE in maps.stack else window)
        if SAMPLE not in maps.stack and window is None:
            raise ValueError("Pairs come from windows, or from a dimension 'sample'. Give window=.")
        valid = resolve_mask(mask, tiling, maps.space)
        selection = Selection(maps.decoders, valid, request.min_valid, int(request.pairs))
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
            tests = {k: self._tests(k, pool, geometry, layer) for k in request.methods}
            if not layer:
                seconds = sum(one.seconds(pool.members) for one in tests.values())
                announce(prod(self.kept.values()) * seconds)
            layers.append((pool, {k: t.pvalues(pool.maps, pool.members) for k, t in tests.items()}))
        if (floor := max(map(request.smallest_pvalue, request.methods))) > USUAL_LEVEL:
            enough = ceil(floor * (request.n + 1) / USUAL_LEVEL) - 1
            self.warning_log.warn(
                [f"With n={request.n} no p-value can reach {USUAL_LEVEL}. Use at least n={enough}."]
            )
        return layers

    def _choose(self, sources: list[Any]) -> Pool:
        selection, decoders, warning_log = self.selection, self.maps.decoders, self.warning_log
        choose = selection.from_samples if self.by_sample else selection.from_windows
        pool = choose(sources, np.random.default_rng(self.seed))
        warning_log.warn(
            decoders[i].sentinel_warning(decoders[i].decode(pool.maps[i])) for i in (0, -1)
        )
        seen = [
            tiles if self.by_sample else surroundings(source, pool.places[0] * self.tiling.window)
            for tiles, source in zip(pool.maps, sources, strict=True)
        ]
        warn_if_upsampled((seen[0], seen[-1]), decoders, self.maps.space, self.tiling, warning_log)
        return pool

    def _tests(self, label: str, pool: Pool, geometry: Geometry, layer: int) -> PairTests:
        request, method = self.request, self.request.methods[label]
        groups = resolve_groups(getattr(method, "null", None), self.maps.inputs[0])
        if groups is not None and not self.by_sample:
            raise ValueError("groups= labels the cells of a whole map. Calibrate on samples.")
        pairing = (self.maps.decoders, geometry, self.selection.mask, groups, request.effects)
        return PairTests(
            method, request.settings[label], *pairing, self.seed, layer, self._weights(pool)
        )

    def _weights(self, pool: Pool) -> Array | None:
        """Return the weights of each window of a pool, or the one map that samples share."""
        if self.weights is None:
            return None
        stored = self.weights.numbers.data.reshape(self.maps.space.shape)
        return self.weights.decoder.decode(stored[None] if self.by_sample else pool.cut(stored))


def label(study: Study, layers: list[tuple[Pool, dict[str, Array]]]) -> xr.Dataset:
    """Return the curves of all layers, with the record of how they were made."""
    request, coords = study.request, study.maps.coords
    result = _stack([_summarise(study, *layer) for layer in layers], study.kept)
    result = result.assign_coords(alpha=ALPHAS, effect=request.effects)
    result = result.assign_coords({k: c for k, c in coords.items() if SAMPLE not in c.dims})
    if request.effect is None or np.ndim(request.effect) == 0:
        result = result.squeeze("effect", drop=request.effect is None)
    for name, long_name in _LONG_NAMES.items():
        result[name].attrs = {"long_name": long_name}
    result.attrs = result_attrs(
        "calibration",
        study.seed,
        method_options={name: method.options for name, method in request.methods.items()},
        test_options=request.test_options,
        scoring={name: _scoring(settings) for name, settings in request.settings.items()},
        n=int(request.n),
        pairs=int(request.pairs),
        window=study.tiling.window,
        min_valid=request.min_valid,
        mask_valid_share=study.selection.mask.mean() if study.masked else None,
        source=request.inputs[0].name,
    )
    return following_cf(result.transpose("method", ...))


def _scoring(settings: Settings) -> str:
    if settings.studentize:
        return "studentised"
    return "matched by scale" if settings.match_scales else "plain"


def _summarise(study: Study, pool: Pool, pvalues: dict[str, Array]) -> xr.Dataset:
    """Return the curves of one pool, from each method's (pair, effect) p-values."""
    curves = []
    for method, values in pvalues.items():
        if np.isnan(values).all(axis=0).any():
            raise ValueError(f"{method} could test none of the pairs. Use larger windows or masks.")
        step = study.request.smallest_pvalue(method)
        curves.append([calibration_curve(column, pool.members, step) for column in values.T])
    variables: dict[str, Any] = {}
    for name in curves[0][0]:
        data = np.array([[curve[name] for curve in row] for row in curves])
        variables[name] = (("method", "effect", "alpha")[: data.ndim], data)
    variables["pvalue"] = (("method", "effect", "pair"), [values.T for values in pvalues.values()])
    layout = (study.maps.stack[SAMPLE],) if study.by_sample else tuple(study.whole_windows)
    first, second = np.ravel_multi_index(tuple(pool.places.T), layout)[pool.members.T]
    coords = {"method": np.array(list(pvalues), object), "pair": np.arange(len(first))}
    return xr.Dataset(variables, coords | {"first": ("pair", first), "second": ("pair", second)})


def _stack(layers: list[xr.Dataset], sizes: dict[Any, int]) -> xr.Dataset:
    for dim, size in reversed(sizes.items()):
        layers = [
            xr.concat(layers[i : i + size], dim, coords=["first", "second"], join="outer")
            for i in range(0, len(layers), size)
        ]
    return layers[0]
