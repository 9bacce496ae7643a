"""The few lines that say what a test along time found."""

from math import prod

import numpy as np
import xarray as xr

from xsurrogate._plot import wording

_MOST_LAYERS = 12


def measure_of(result: xr.Dataset) -> xr.DataArray:
    """Return a trend's slope, or a test's statistic."""
    return result["slope" if "slope" in result else "statistic"]


def title_of(result: xr.Dataset) -> str:
    """Return what was tested."""
    if "slope" not in result:
        return f"{wording.pair_title(result)}, along {result.attrs['along']}"
    return f"Trend of {result.attrs.get('first', 'the cube')}" + ", less its seasons" * (
        "season" in result.attrs
    )


def describe(result: xr.Dataset, alpha: float) -> list[str]:
    """Return the counts of significant pixels and clusters of each layer."""
    measure = measure_of(result)
    stack = result["field_pvalue"].dims if "field_pvalue" in result else measure.dims[:-2]
    lines, layers = [title_of(result)], wording.layers(result, stack, _MOST_LAYERS)
    if "time_steps" in result.attrs:
        span = "{time_steps:,} steps from {time_first} to {time_last}, {time_step} apart"
        lines.append(span.format_map(result.attrs))
    for label, layer in layers:
        heading, *details = _one(layer) if measure.size == 1 else _many(layer, alpha)
        lines += [f"{label}: {heading}" if label else heading, *(f"  {line}" for line in details)]
    if more := prod(result.sizes[dim] for dim in stack) - len(layers):
        lines.append(f"... and {more:,} more layers")
    return lines


def _one(test: xr.Dataset) -> list[str]:
    test = test.squeeze()
    measure = measure_of(test)
    found = f"{measure.attrs.get('long_name', measure.name)} = {float(measure):.4g}"
    if "slope" in test:
        bounds = f"{float(test['slope_low']):.4g} to {float(test['slope_high']):.4g}"
        found += f" ({bounds}) {measure.attrs.get('units', '')}"
    return [
        found,
        f"naive      {wording.format_pvalue(float(test['naive_pvalue']))}",
        f"corrected  {wording.format_pvalue(float(test['pvalue']))}",
    ]


def _many(tests: xr.Dataset, alpha: float) -> list[str]:
    naive, by_p, by_q = (
        int((tests[k] <= alpha).sum()) for k in ("naive_pvalue", "pvalue", "qvalue")
    )
    rising = int(((tests["pvalue"] <= alpha) & (measure_of(tests) > 0)).sum())
    lines = [
        f"{int((tests['status'] == 0).sum()):,} of {tests['status'].size:,} pixels tested",
        f"naive      {naive:,} significant at p ≤ {alpha:g}",
        f"corrected  {by_p:,} significant at p ≤ {alpha:g} ({rising:,} positive), "
        f"{by_q:,} at q ≤ {alpha:g}",
    ]
    if "field_pvalue" in tests:
        lines.append(f"field      {wording.format_pvalue(float(tests['field_pvalue']))}")
    if "cluster" in tests:
        inside = tests["cluster"].values[tests["cluster_pvalue"].values <= alpha]
        lines.append(
            f"clusters   {len(np.unique(inside)):,} significant, with {inside.size:,} pixels"
        )
    return lines
