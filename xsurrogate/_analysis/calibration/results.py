"""From the p-values of a calibration to its labelled curves."""

from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._analysis.calibration.pool import Pool
from xsurrogate._analysis.calibration.study import SAMPLE, Study
from xsurrogate._analysis.common.metadata import result_attrs
from xsurrogate._core.arrays import Array
from xsurrogate._stats.curves import ALPHAS, CONFIDENCE, calibration_curve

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
        n=int(request.n),
        pairs=int(request.pairs),
        window=study.tiling.window,
        min_valid=request.min_valid,
        mask_valid_share=study.selection.mask.mean() if study.masked else None,
        source=request.inputs[0].name,
    )
    return result.transpose("method", ...)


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
