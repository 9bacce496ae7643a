"""Calibration: how often each method rejects pairs of maps that are unrelated."""

from collections.abc import Mapping, Sequence
from math import ceil
from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._analysis.association.enlarged import surroundings, warn_if_enlarged
from xsurrogate._analysis.association.request import understand_all
from xsurrogate._analysis.association.settings import (
    TEST_OPTIONS,
    resolve_settings,
    split_given,
)
from xsurrogate._analysis.calibration.options import (
    label_methods,
    resolve_effects,
    resolve_mask,
)
from xsurrogate._analysis.calibration.pool import Pool, Selection
from xsurrogate._analysis.calibration.rehearsal import Rehearsal
from xsurrogate._analysis.common.metadata import result_attrs
from xsurrogate._analysis.common.methods import MethodLike, resolve_groups
from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import check_choice, check_count
from xsurrogate._core.seeds import Seed, resolve_seed
from xsurrogate._engine.cautions import Cautions
from xsurrogate._engine.units import check_min_valid
from xsurrogate._spatial.space import Dims
from xsurrogate._spatial.stacks import Maps, broadcast
from xsurrogate._spatial.tiling import Size, Tiling
from xsurrogate._spatial.values import sentinel_caution
from xsurrogate._stats.curves import ALPHAS, CONFIDENCE, calibration_curve
from xsurrogate._stats.pvalues import USUAL_LEVEL

_SAMPLE = "sample"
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


def calibrate(
    da: xr.DataArray,
    methods: MethodLike | Sequence[MethodLike] | Mapping[str, MethodLike] = "dtcwt_synth",
    *,
    window: Size = 32,
    pairs: int = 1000,
    n: int = 499,
    mask: Any = None,
    effect: float | Sequence[float] | None = None,
    other: xr.DataArray | None = None,
    min_valid: float = 0.5,
    resampling: str | None = None,
    dims: Dims = None,
    rng: Seed = None,
    **test_options: Any,
) -> xr.Dataset:
    """Measure how often methods reject unrelated maps that look like yours.

    Pairs are windows of `da` that do not touch or, if it has a dimension ``sample``, two
    whole samples. A sound method rejects a share alpha of them at level alpha. Where maps
    are too few to be used once each, their surrogates are drawn once, and the band and the
    test allow for the reuse.

    Parameters
    ----------
    da : xarray.DataArray
        A raster, or a stack of samples. Further dimensions are kept.
    methods : method, list of methods, or dict of them by label
        Anything that `association_test` takes as its method.
    window : int or (int, int)
        The size of the windows. Samples are not cut.
    pairs : int
        The number of pairs. There is a warning if the maps give fewer.
    n : int
        The number of draws a test.
    mask : array_like, optional
        Gaps to lay over every pair, in the shape of a window: True or 1 where valid and
        False or 0 elsewhere, or any map that has the gaps.
    effect : float or list of float, optional
        True correlations to mix into each pair, which gives power instead of false
        positives. Classes are mixed into a quantity by a random score each; of two nominal
        maps, this share of the second's cells is copied from the first.
    other : xarray.DataArray, optional
        Take each pair's second map from this array, on the same grid, instead of `da`.
    min_valid : float
        The share of a window, or of the mask, that must be valid in both maps of a pair.
    resampling : str, optional
        A rasterio method by which to warp `other` onto this grid.
    dims : str or (str, str), optional
        The spatial dimensions, where their names do not tell.
    rng : int or numpy.random.Generator, optional
        The seed. All methods get the same pairs.
    **test_options
        Further options of `association_test`, such as ``statistic`` and ``alternative``.

    Returns
    -------
    xarray.Dataset
        ``rejection_rate`` with its 95% band ``rejection_lower`` and ``rejection_upper``,
        over (method, alpha); ``ks_statistic``, ``ks_pvalue``, ``n_pairs`` and
        ``effective_pairs``; and ``pvalue`` over (method, pair). The coordinates ``first``
        and ``second`` number each pair's samples, or its whole windows in scan order.
        Select with ``.sel({"method": name})``: the keyword ``method`` is xarray's own.
    """
    options = dict(test_options)
    arrays = [da] if other is None else [da, other]
    categorical = options.pop("categorical", None)
    x, y = understand_all([da, arrays[-1]], categorical, dims)
    space = x.space
    testers = label_methods(methods, space)
    check_count("pairs", pairs)
    check_min_valid(min_valid)
    for option in test_options:
        check_choice("option", option, TEST_OPTIONS)
    if split_given(test_options.get("given"))[0]:
        raise ValueError("Pairs from different places share no third map. given= can be 'trend'.")
    settings = [resolve_settings(x, y, tester, n=n, **options) for tester in testers.values()]
    effects = resolve_effects(effect)
    kinds = [
        any(getattr(s.statistic, kind) for s in settings) for kind in ("x_nominal", "y_nominal")
    ]
    if (effects < 0).any() and all(kinds):
        raise ValueError("Between two maps of classes, effect is a share of cells, from 0 to 1.")
    inputs = [x.as_classes(kinds[0]), y.as_classes(kinds[1])]
    maps = Maps.aligned(inputs, ("method", "alpha", "pair", "effect"), resampling)
    stack, coords, meanings = maps.stack, maps.coords, maps.meanings
    by_sample = _SAMPLE in stack
    tiling = Tiling.of(space, None if by_sample else window)
    if not by_sample and window is None:
        raise ValueError("Pairs come from windows, or from a dimension 'sample'. Give window=.")
    kept = {dim: size for dim, size in stack.items() if dim != _SAMPLE}
    sources = [
        broadcast(one.numbers.variable, kept | stack, space) for one in maps.inputs[: len(arrays)]
    ]
    selection = Selection(meanings, resolve_mask(mask, tiling, space), min_valid, int(pairs))
    choose = selection.from_samples if by_sample else selection.from_windows
    whole_windows = np.floor_divide(space.shape, tiling.window)
    geometry = space.geometry(tiling.slices((whole_windows // 2).tolist()))
    seed, cautions = resolve_seed(rng), Cautions()
    pools, found = [], []
    for layer, index in enumerate(np.ndindex(*kept.values())):
        pool = choose([source[index] for source in sources], np.random.default_rng(seed))
        cautions.give(sentinel_caution(meanings[i].field(pool.maps[i], geometry)) for i in (0, -1))
        seen = [
            tiles if by_sample else surroundings(source[index], pool.places[0] * tiling.window)
            for tiles, source in zip(pool.maps, sources, strict=True)
        ]
        warn_if_enlarged((seen[0], seen[-1]), meanings, space, tiling, cautions)
        pools.append(pool)
        for tester, chosen in zip(testers.values(), settings, strict=True):
            groups = resolve_groups(getattr(tester, "null", None), x)
            if groups is not None and not by_sample:
                raise ValueError("groups= labels the cells of a whole map. Calibrate on samples.")
            task = (meanings, geometry, selection.mask, groups, effects, seed, layer)
            found.append(Rehearsal(tester, chosen, *task).pvalues(pool.maps, pool.members))
    pvalues = iter(found)
    steps = [
        chosen.smallest_pvalue if tester.draws else 0
        for tester, chosen in zip(testers.values(), settings, strict=True)
    ]
    if max(steps) > USUAL_LEVEL:
        enough = ceil(max(steps) * (n + 1) / USUAL_LEVEL) - 1
        cautions.give([f"With n={n} no p-value can reach {USUAL_LEVEL}. Use at least n={enough}."])
    layout = (stack[_SAMPLE],) if by_sample else whole_windows
    layers = [
        _summarise(
            pool,
            layout,
            {label: (next(pvalues), step) for label, step in zip(testers, steps, strict=True)},
        )
        for pool in pools
    ]
    result = _stack(layers, kept).assign_coords(alpha=ALPHAS, effect=effects)
    result = result.assign_coords({k: c for k, c in coords.items() if _SAMPLE not in c.dims})
    if effect is None or np.ndim(effect) == 0:
        result = result.squeeze("effect", drop=effect is None)
    for name, long_name in _LONG_NAMES.items():
        result[name].attrs = {"long_name": long_name}
    result.attrs = result_attrs(
        "calibration",
        seed,
        method_options={label: tester.options for label, tester in testers.items()},
        test_options=test_options,
        n=int(n),
        pairs=int(pairs),
        window=tiling.window,
        min_valid=min_valid,
        mask_valid_share=None if mask is None else selection.mask.mean(),
        source=x.name,
    )
    return result.transpose("method", ...)


def _summarise(pool: Pool, layout: Any, pvalues: dict[str, tuple[Array, float]]) -> xr.Dataset:
    """Return the curves of one pool, from each method's (pair, effect) p-values and their step."""
    curves = []
    for label, (values, step) in pvalues.items():
        if np.isnan(values).all(axis=0).any():
            raise ValueError(f"{label} could test none of the pairs. Use larger windows or masks.")
        curves.append([calibration_curve(column, pool.members, step) for column in values.T])
    variables: dict[str, Any] = {}
    for name in curves[0][0]:
        data = np.array([[curve[name] for curve in row] for row in curves])
        variables[name] = (("method", "effect", "alpha")[: data.ndim], data)
    variables["pvalue"] = (
        ("method", "effect", "pair"),
        [values.T for values, _ in pvalues.values()],
    )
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
