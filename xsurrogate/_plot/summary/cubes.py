"""The few lines that say what a test along time found."""

from math import prod

import numpy as np
import xarray as xr

from xsurrogate._analysis.common.metadata import PREDICTOR, SLOPE_UNITS
from xsurrogate._io.zones import ZONE
from xsurrogate._plot import wording

_MOST_LAYERS, _MOST_ZONES = 12, 20


def measure_of(result: xr.Dataset) -> xr.DataArray:
    """Return a slope, or a test's statistic."""
    return result["slope" if "slope" in result else "statistic"]


def units_of(measure: xr.DataArray) -> str:
    """Return the units of a measure, which among several predictors may be its own."""
    own = measure.coords.get(SLOPE_UNITS)
    return str(measure.attrs.get("units", "") if own is None or own.ndim else own.item())


def title_of(result: xr.Dataset) -> str:
    """Return what was tested."""
    attrs = result.attrs
    if "slope" not in result:
        return f"{wording.pair_title(result)}, along {attrs['along']}"
    title = f"Trend of {attrs.get('first', 'the cube')}" + " by Sen's slope" * ("tau" in result)
    if "predictors" in attrs:
        title = (
            f"{attrs.get('response', 'The cube')} on {attrs['predictors']}, along {attrs['along']}"
        )
    return title + ", less its seasons" * ("season" in attrs)


def estimate_of(test: xr.Dataset) -> str:
    """Return one test's slope with its interval, or its statistic."""
    measure = measure_of(test)
    found = f"{float(measure):.4g}"
    if "slope" in test:
        found += f" ({float(test['slope_low']):.4g} to {float(test['slope_high']):.4g})"
    found = f"{found} {units_of(measure)}".strip()
    found += f", τ = {float(test['tau']):.2f}" if "tau" in test else ""
    return found + (f" at lag {float(test['lag']):g}" if "lag" in test else "")


def describe(result: xr.Dataset, alpha: float) -> list[str]:
    """Return the counts of significant pixels and clusters of each layer, or a line a zone."""
    measure, by_zone = measure_of(result), wording.is_by_zone(result)
    if "field_pvalue" in result:
        stack = result["field_pvalue"].dims
    else:
        own = [dim for dim in measure.dims if dim != PREDICTOR][-1 if by_zone else -2 :]
        stack = tuple(dim for dim in measure.dims if dim not in own)
    lines, layers = [title_of(result)], wording.layers(result, stack, _MOST_LAYERS)
    if "time_steps" in result.attrs:
        span = "{time_steps:,} steps from {time_first} to {time_last}, {time_step} apart"
        lines.append(span.format_map(result.attrs))
    if period := result.attrs.get("errors_by"):
        lines.append(f"Persistence is judged from the means of each {period}")
    if "lags" in result.attrs:
        lags = ", ".join(map(str, sorted(np.ravel(result.attrs["lags"]))))
        lines.append(
            f"Lags of {lags} steps were tried, and corrected p-values allow for the choice"
        )
    if "cell_weights" in result.attrs:
        lines.append(f"Pixels are weighted by {result.attrs['cell_weights']}")
    for label, layer in layers:
        write = _zones if by_zone else _one if measure_of(layer).size == 1 else _many
        heading, *details = write(layer, alpha)
        lines += [f"{label}: {heading}" if label else heading, *(f"  {line}" for line in details)]
    if more := prod(result.sizes[dim] for dim in stack) - len(layers):
        lines.append(f"... and {more:,} more layers")
    if measure_of(layers[0][1]).size > 1:
        lines += _what_to_quote(result, alpha)
    return lines


def _one(test: xr.Dataset, _alpha: float) -> list[str]:
    test = test.squeeze()
    if test["status"]:
        return [wording.untested_reason(test)]
    measure = measure_of(test)
    return [
        f"{measure.attrs.get('long_name', measure.name)} = {estimate_of(test)}",
        f"naive      {wording.format_pvalue(float(test['naive_pvalue']))}",
        f"corrected  {wording.format_pvalue(float(test['pvalue']))}",
        *_too_persistent(test, ""),
    ]


def _counts(tests: xr.Dataset, alpha: float, what: str) -> list[str]:
    naive, by_p, by_q = (tests[k] <= alpha for k in ("naive_pvalue", "pvalue", "qvalue"))
    rising = measure_of(tests) > 0
    lines = [
        f"{int((tests['status'] == 0).sum()):,} of {tests['status'].size:,} {what} tested",
        f"naive      {int(naive.sum()):,} significant at p ≤ {alpha:g}",
        f"corrected  {int(by_p.sum()):,} significant at p ≤ {alpha:g} "
        f"({int((by_p & rising).sum()):,} positive), {int(by_q.sum()):,} at q ≤ {alpha:g} "
        f"({int((by_q & rising).sum()):,} positive)",
    ]
    if "field_pvalue" in tests:
        lines.append(f"field      {wording.format_pvalue(float(tests['field_pvalue']))}")
    return lines


def _many(tests: xr.Dataset, alpha: float) -> list[str]:
    lines = _counts(tests, alpha, "pixels")
    if "cluster" in tests:
        inside = tests["cluster"].values[tests["cluster_pvalue"].values <= alpha]
        lines.append(
            f"clusters   {len(np.unique(inside)):,} significant, with {inside.size:,} pixels"
        )
    return lines + _too_persistent(tests, "pixels")


def _zones(tests: xr.Dataset, alpha: float) -> list[str]:
    rows = [["zone", "pixels", str(measure_of(tests).attrs.get("long_name", "")), "p", "q"]]
    for index in np.argsort(tests["pvalue"].values, kind="stable")[:_MOST_ZONES]:
        one = tests.isel({ZONE: index})
        found = [
            estimate_of(one),
            *(wording.bare_pvalue(float(one[k])) for k in ("pvalue", "qvalue")),
        ]
        found = [wording.untested_reason(one)] if one["status"] else found
        rows.append([str(one[ZONE].values), f"{int(one['n_cells']):,}", *found])
    more = tests.sizes[ZONE] - _MOST_ZONES
    table = wording.columns(rows) + [f"... and {more:,} more zones, with larger p"] * (more > 0)
    return [*_counts(tests, alpha, "zones"), *_too_persistent(tests, "zones"), *table]


def _too_persistent(tests: xr.Dataset, what: str) -> list[str]:
    if not (count := int(np.sum(tests.get("too_persistent", 0)))):
        return []
    where = f" in {count:,} of the {what}" if what else ""
    return [f"caution    the persistence is too long for this record{where}, so p may be too small"]


def _what_to_quote(result: xr.Dataset, alpha: float) -> list[str]:
    lines = [
        f"Quote the count at q ≤ {alpha:g}, which allows for making so many tests. Up to "
        f"{100 * alpha:g}% reach p ≤ {alpha:g} by chance."
    ]
    if "n_draws" in result and not (result["qvalue"] <= alpha).any():
        n = int(result.attrs["n"])
        if (result["pvalue"] <= 2 / (n + 1)).any():
            lines.append(f"Some p-values are as small as n={n} allows. More draws may lower q.")
    return lines
