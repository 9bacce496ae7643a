"""The rates of a calibration, as a table."""

from collections.abc import Iterator
from math import prod

import numpy as np
import xarray as xr

from xsurrogate._plot import wording
from xsurrogate._plot.rates import BAND, at_level, calibration_title, format_uniformity
from xsurrogate._plot.summary.sources import listed
from xsurrogate._stats.curves import CONFIDENCE

_MOST_LAYERS = 12


def describe(curves: xr.Dataset, alpha: float) -> Iterator[str]:
    """Yield the rate of each method at this level, layer by layer."""
    yield calibration_title(curves)
    rates = at_level(curves, alpha)
    dims = [dim for dim in rates["rejection_rate"].dims if dim not in ("method", "effect")]
    layers = wording.layers(rates, dims, _MOST_LAYERS)
    for label, layer in layers:
        if label:
            yield label
        yield from _table(layer, alpha)
    if more := prod(rates.sizes[dim] for dim in dims) - len(layers):
        yield f"... and {more:,} more layers"


def conclude(curves: xr.Dataset, alpha: float) -> list[str]:
    """Return the sentence to quote."""
    rates = at_level(curves, alpha)["rejection_rate"]
    if "effect" in rates.dims:
        rates = rates.isel(effect=np.abs(rates["effect"].values).argmin())
    effect, found = float(rates.coords.get("effect", 0)), []
    for _, one in wording.layers(rates, ["method"] * ("method" in rates.dims), rates.size):
        extremes = dict.fromkeys(f"{float(rate):.1%}" for rate in (one.min(), one.max()))
        found.append(f"{' to '.join(extremes)} by {one['method'].item()}")
    pairs = f"pairs with an effect of {effect:g}" if effect else "unrelated pairs"
    return [
        f"In a calibration after Deblauwe et al. (2012), the share of {pairs} rejected at the "
        f"{alpha:g} level was {listed(found, len(found))}."
    ]


def _table(rates: xr.Dataset, alpha: float) -> Iterator[str]:
    dims = rates["rejection_rate"].dims
    rows = [[*map(str, dims), f"rejected at {alpha:.0%}", f"{CONFIDENCE:.0%} band", "K-S"]]
    for _, case in wording.layers(rates, dims, rates["rejection_rate"].size):
        rate, lower, upper = (f"{float(case[name]):.1%}" for name in BAND)
        uniformity = "" if case.coords.get("effect", 0) else format_uniformity(case)
        rows.append(
            [*(str(case[dim].item()) for dim in dims), rate, f"{lower} to {upper}", uniformity]
        )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        yield "  " + "  ".join(map(str.ljust, row, widths)).rstrip()
