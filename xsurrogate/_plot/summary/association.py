"""The few lines that set a test beside the naive one."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from math import isnan, prod

import numpy as np
import xarray as xr

from xsurrogate._analysis.common.metadata import PREDICTOR
from xsurrogate._io.geotiff import label_text
from xsurrogate._io.zones import ZONE
from xsurrogate._plot import wording
from xsurrogate._plot.significance import Criterion
from xsurrogate._plot.summary.sentences import closing_sentence
from xsurrogate._plot.summary.sources import WHICH_TO_REPORT

_MOST_LAYERS, _MOST_ROWS = 12, 60


def describe(result: xr.Dataset, alpha: float) -> list[str]:
    """Return the two p-values, or the counts of significant windows, of each layer."""
    criterion, windows = Criterion(alpha), wording.window_dims(result)
    zoned = wording.is_by_zone(result)
    family = (ZONE,) if zoned else windows
    stack = [dim for dim in result["statistic"].dims if dim not in family]
    lines = [f"{wording.pair_title(result)}: {wording.method_title(result)}"]
    if PREDICTOR in stack and "statistic_name" in result.coords:
        lines[0] += "; each is tested alone, not given the others"
    if PREDICTOR in stack and "statistic_name" in result.coords and not family:
        return [*lines, *_predictors(result, stack, alpha)]
    layers = wording.layers(result, stack, max(_MOST_LAYERS, result.sizes.get(PREDICTOR, 0)))
    places = "points" if result.attrs.get("geometry") == "points" else "cells"
    for label, layer in layers:
        pieces = "zones" if zoned else "windows"
        heading, *details = (
            _counts(layer, criterion, pieces) if family else _one(layer, places, alpha)
        )
        details += zone_rows(layer, _MOST_ROWS // 2 // len(layers), alpha) if zoned else []
        lines += [f"{label}: {heading}" if label else heading, *(f"  {line}" for line in details)]
    if more := prod(result.sizes[dim] for dim in stack) - len(layers):
        lines.append(f"... and {more:,} more layers")
    return lines


def conclude(result: xr.Dataset, alpha: float) -> list[str]:
    """Return any advice on what to report, and the sentence to quote."""
    return [WHICH_TO_REPORT] * ("given" in result.attrs) + [closing_sentence(result, alpha)]


def _predictors(result: xr.Dataset, stack: Sequence[Hashable], alpha: float) -> list[str]:
    """Return a table with a row for each predictor, and for each layer if there are few."""
    total = result["statistic"].size
    tests = wording.layers(result, stack, max(_MOST_ROWS, result.sizes[PREDICTOR]))
    rows = [["predictor", "statistic", "value", "n", "naive p", "p", "q"]]
    for label, test in tests:
        row = [label.replace("predictor=", "", 1), wording.statistic_label(test)]
        if test["status"] != 0:
            rows.append([*row, wording.untested_reason(test)])
            continue
        pvalues = (float(test[name]) for name in ("naive_pvalue", "pvalue", "qvalue"))
        row += [f"{float(test['statistic']):.4g}", f"{int(test['n_valid']):,}"]
        rows.append(row + [wording.bare_pvalue(p, alpha) for p in pvalues])
    lines = wording.columns(rows)
    for label, test in tests:
        name = label.replace("predictor=", "", 1)
        lines += [f"{name}: {line}" for line in _plain_correlation(test) if test["status"] == 0]
    return lines + [f"... and {total - len(tests):,} more rows"] * (total > len(tests))


def _one(test: xr.Dataset, places: str, alpha: float) -> list[str]:
    if test["status"] != 0:
        return [wording.untested_reason(test)]
    observed = f"{wording.statistic_label(test)} = {float(test['statistic']):.4g}"
    return [
        f"{observed} over {int(test['n_valid']):,} {places}",
        *_left_out(test, places),
        *_plain_correlation(test),
        f"naive      {wording.format_pvalue(float(test['naive_pvalue']), alpha=alpha)}",
        f"corrected  {wording.format_pvalue(float(test['pvalue']), alpha=alpha)}",
        *(_octaves(test, alpha) if "scale" in test.dims else []),
    ]


def _left_out(test: xr.Dataset, places: str) -> list[str]:
    total = int(test.attrs.get("n_cells", 0))
    if (missing := total - int(test["n_valid"])) <= 0:
        return []
    why = "a value in some map" + " or a weight" * ("cell_weights" in test.attrs)
    return [f"{missing:,} of {total:,} {places} were left out, for want of {why}"]


def _octaves(test: xr.Dataset, alpha: float) -> list[str]:
    rows = zip(
        wording.scale_labels(test),
        test["scale_statistic"].values,
        test["scale_pvalue"].values,
        strict=True,
    )
    return [
        f"  from {scale:>9}  r = {r:+.3f}  {wording.format_pvalue(p, alpha=alpha)}"
        for scale, r, p in rows
        if not isnan(r)
    ]


def _counts(tests: xr.Dataset, by_p: Criterion, pieces: str) -> list[str]:
    tested, by_q = int((tests["status"] == 0).sum()), replace(by_p, by="qvalue")
    heading = f"{tested:,} of {tests['status'].size:,} {pieces} tested"
    if not tested:
        hint = " (see min_valid)" * (pieces == "windows")
        return [f"{heading}: they are constant, or have too few cells{hint}"]
    counts = {
        "naive": (by_p.naive(tests).sum(), by_q.naive(tests).sum()),
        "corrected": (by_p.corrected(tests).sum(), by_q.corrected(tests).sum()),
    }
    width = len(f"{tested:,}")
    return [
        heading,
        *(
            f"{name:<10} {p:>{width},} significant at {by_p} ({p / tested:.0%}), {q:,} at {by_q}"
            for name, (p, q) in counts.items()
        ),
        *_plain_correlation(tests),
    ]


def _plain_correlation(tests: xr.Dataset) -> list[str]:
    """Return the correlation of the maps themselves, if the statistic is another."""
    if "plain_statistic" not in tests:
        return []
    plain, opposed = tests["plain_statistic"], tests["plain_statistic"] * tests["statistic"] < 0
    if not plain.ndim:
        line = f"plain r = {float(plain):.4g}"
        return [line + ": its sign is not that of the local features" * bool(opposed)]
    line = f"plain r has a median of {float(plain.median()):.3g}"
    count = int(opposed.sum())
    return [line + f"; its sign is not that of the local features in {count:,}" * bool(count)]


def zone_rows(tests: xr.Dataset, most: int, alpha: float) -> list[str]:
    """Return a line for each of the first zones, with their columns lined up."""
    order = np.lexsort((-np.abs(tests["statistic"].values), tests["pvalue"].values))[:most]
    rows = [_row(tests.isel({ZONE: i}), alpha) for i in order]
    lines = wording.columns(rows)
    more = tests.sizes[ZONE] - len(rows)
    return lines + [f"... and {more:,} more zones"] * bool(more)


def _row(test: xr.Dataset, alpha: float) -> list[str]:
    name = label_text(test[ZONE].values[()])
    if test["status"] != 0:
        return [name, wording.untested_reason(test)]
    return [
        name,
        f"{wording.statistic_label(test)} = {float(test['statistic']):+.3f}",
        wording.format_pvalue(float(test["pvalue"]), "p", alpha),
        wording.format_pvalue(float(test["qvalue"]), "q", alpha),
        f"n = {int(test['n_valid']):,}",
    ]
