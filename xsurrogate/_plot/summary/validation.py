"""The tables of `compare`, as they would go into a paper."""

import json
from collections.abc import Hashable, Iterator
from math import floor, log10, prod

import numpy as np
import xarray as xr

from xsurrogate._analysis.validation.accumulator import (
    CLASS,
    CLASS_NAME,
    MAPPED_AREA,
    MAPPED_CLASS,
    METRIC,
    SAMPLE_COUNT,
)
from xsurrogate._analysis.validation.products import PRODUCT
from xsurrogate._analysis.validation.rows import REPEATED
from xsurrogate._core.arrays import Array
from xsurrogate._plot import wording

_MOST_LAYERS, _MOST_CLASSES, _MOST_COUNTED = 40, 50, 12
_NAMES = {"bias": "bias", "mae": "MAE", "rmse": "RMSE", "r": "r", "accuracy": "accuracy"}
_DESIGNS = {
    "random": "a simple random sample of {n_units:,} points",
    "strata": "{n_units:,} points in {n_strata:,} strata",
    "clusters": "a random sample of {n_units:,} clusters",
    "strata and clusters": "{n_units:,} clusters in {n_strata:,} strata",
}
_REPEATED = "Rows at one position count as one point, each with a share of its weight."
_NO_DESIGN = (
    "There is no interval, because these scores are exact for the values given and say nothing of "
    "others; a random sample would give one, declared with sample, strata or clusters."
)


def describe(result: xr.Dataset, alpha: float) -> list[str]:
    """Return the scores and differences, and for classes their areas and accuracies."""
    result = with_own_dims(result)
    windows, lines = wording.window_dims(result, "n_valid"), [": ".join(titles(result))]
    stack = [dim for dim in result["n_valid"].dims if dim not in windows]
    layers = wording.layers(result, stack, _MOST_LAYERS)
    for label, one in layers:
        lines += ["", label] if label else []
        if windows:
            lines += _windows(one)
        elif one["status"] != 0:
            lines.append("not scored: no cell has a value in every map")
        else:
            lines += [f"{int(one['n_valid']):,} values", *_scores(one, alpha), *_means(one)]
            lines += [*_classes(one), *_counts(one)]
    if more := prod(result.sizes[dim] for dim in stack) - len(layers):
        lines.append(f"... and {more:,} more")
    if CLASS in result.dims and result["area"].attrs.get("units") == "degree2":
        lines.append("Cells in degrees differ in size. Weight them by area to get hectares.")
    if "rows" in result.attrs:
        counts = json.loads(result.attrs["rows"])
        what = "readings" if "pooled_over" in result.attrs else "rows"
        fates = ", ".join(f"{count:,} {fate}" for fate, count in counts.items())
        lines.append(f"Of {sum(counts.values()):,} {what}: {fates}.")
        lines += [_REPEATED] * (REPEATED in counts)
    return lines if "design" in result.attrs else [*lines, _NO_DESIGN]


def with_own_dims(result: xr.Dataset) -> xr.Dataset:
    """Give back a dimension from which one product, metric or class was selected."""
    wording.require_variables(result, {"score", "difference", "n_valid", "status"})
    for dim in (PRODUCT, METRIC, CLASS):
        if dim in result.coords and dim not in result.dims:
            own = {k: da.expand_dims(dim) for k, da in result.items() if _runs_over(str(k), dim)}
            result = result.drop_vars([dim, *own]).assign(own)
    return result


def _runs_over(name: str, dim: Hashable) -> bool:
    stem = name.split("_")[0]
    if dim == PRODUCT:
        return stem not in ("area", "n", "status") and name != "scatter_reference"
    if dim == METRIC:
        return stem in ("score", "difference", "pvalue", "qvalue")
    return stem in ("area", "confusion", "users", "producers", "mapped", "sample")


def titles(result: xr.Dataset) -> tuple[str, str]:
    """Return what was compared with what, and how."""
    attrs = result.attrs
    how = ["exact scores"]
    if "design" in attrs:
        design = _DESIGNS[attrs["design"]].format(**attrs)
        how = [f"{100 * attrs['confidence']:g}% intervals from {design}"]
    if "pooled_over" in attrs:
        how.append(f"pooled over {attrs['pooled_over']}")
    if "cell_weights" in attrs:
        how.append(f"weighted by {attrs['cell_weights']}")
    if "window" in attrs:
        how.append(f"windows of {'×'.join(map(str, np.ravel(attrs['window'])))} cells")
    names = ", ".join(map(str, np.ravel(result[PRODUCT])))
    return f"{names} against {attrs.get('reference', 'the reference')}", ", ".join(how)


def metric_label(result: xr.Dataset, metric: str) -> str:
    """Return the name of a metric, with any units."""
    units = result.attrs.get("score_units") if metric in ("bias", "mae", "rmse") else None
    return f"{_NAMES[metric]} ({units})" if units not in (None, "1") else _NAMES[metric]


def class_labels(result: xr.Dataset) -> list[str]:
    """Return the name or else the code of each class."""
    return [str(name) for name in np.ravel(result.get(CLASS_NAME, result[CLASS]))]


def losses(scores: Array, metric: str) -> Array:
    """Return scores such that less is better."""
    return -scores if metric in ("r", "accuracy") else np.abs(scores)


def winners(scores: Array, metric: str) -> Array:
    """Return the number of the best of (product, ...) scores; -1 for a tie, NaN for a gap."""
    loss = losses(scores, metric)
    best = np.isclose(loss, loss.min(axis=0), rtol=1e-9, atol=0)
    found = np.where(best.sum(axis=0) > 1, -1, best.argmax(axis=0))
    return np.where(np.isnan(loss).any(axis=0), np.nan, found)


def _scores(result: xr.Dataset, alpha: float) -> list[str]:
    metrics = [result.isel({METRIC: i}) for i in range(result.sizes[METRIC])]
    rows = [["", *(metric_label(result, one[METRIC].item()) for one in metrics)]]
    products, first = result[PRODUCT].values, result.attrs["first_product"]
    rows += [
        [str(p), *(_estimate(m.isel({PRODUCT: i}), "score") for m in metrics)]
        for i, p in enumerate(products)
    ]
    for i, product in enumerate(products):
        if product != first:
            own = [one.isel({PRODUCT: i}) for one in metrics]
            rows.append([f"{product} − {first}", *(_estimate(one, "difference") for one in own)])
            if "design" in result.attrs:
                rows.append(
                    ["", *(wording.format_pvalue(float(one["pvalue"]), alpha=alpha) for one in own)]
                )
    return wording.columns(rows)


def _means(result: xr.Dataset) -> Iterator[str]:
    if "mean" in result and result["mean"].notnull().any():
        units = result.attrs.get("score_units")
        yield f"Mean of the reference over the region{f' ({units})' * (units not in (None, '1'))}:"
        each = (result.isel({PRODUCT: i}) for i in range(result.sizes[PRODUCT]))
        yield from wording.columns(
            [[f"  helped by {one[PRODUCT].item()}", _estimate(one, "mean")] for one in each]
        )


def _counts(result: xr.Dataset) -> Iterator[str]:
    """Yield each product's matrix of sample counts, beside the areas of its classes."""
    if (
        SAMPLE_COUNT not in result
        or not 1 < result.sizes[CLASS] == result.sizes.get(MAPPED_CLASS, 0) <= _MOST_COUNTED
    ):
        return
    names, units = class_labels(result), result["area"].attrs.get("units")
    for i, product in enumerate(result[PRODUCT].values):
        one = result.isel({PRODUCT: i})
        counts, areas = (
            one[SAMPLE_COUNT].transpose(MAPPED_CLASS, CLASS).values,
            one[MAPPED_AREA].values,
        )
        rows = [["", *names, "total", f"mapped area ({units})"]]
        rows += [
            [
                name,
                *(f"{n:.4g}" if n % 1 else f"{n:,.0f}" for n in (*own, own.sum())),
                f"{area:,.{0 if areas.max() > 999 else 2}f}",
            ]
            for name, own, area in zip(names, counts, areas, strict=True)
        ]
        yield from [
            "",
            f"Points by their class in {product} (rows) and in the reference (columns):",
        ]
        yield from wording.columns([row[: -1 if np.isnan(areas).all() else None] for row in rows])


def _classes(result: xr.Dataset) -> Iterator[str]:
    if CLASS not in result.dims:
        return
    units, names = result["area"].attrs.get("units", "1"), class_labels(result)
    kinds = {"users_accuracy": "user's", "producers_accuracy": "producer's"}
    products = list(enumerate(result[PRODUCT].values))
    heading = "share of all" if units == "1" else f"area ({units})"
    rows = [
        ["class", heading, *(f"{who}, {name}" for _, name in products for who in kinds.values())]
    ]
    for k, name in enumerate(names[:_MOST_CLASSES]):
        one = result.isel({CLASS: k})
        each = (_estimate(one.isel({PRODUCT: i}), kind) for i, _ in products for kind in kinds)
        rows.append([name, _estimate(one, "area"), *each])
    yield from ["", *wording.columns(rows)]
    if len(names) > _MOST_CLASSES:
        yield f"... and {len(names) - _MOST_CLASSES:,} more classes"
    if lacking := [
        name for name, area in zip(names, result["area"].values, strict=True) if not area
    ]:
        yield f"Never seen in the reference, so their area is not confirmed: {', '.join(lacking)}."


def _windows(result: xr.Dataset) -> list[str]:
    scored, products = result["status"].values == 0, result[PRODUCT].values
    lines, rows = (
        [f"{scored.sum():,} of {scored.size:,} windows scored"],
        [["", *map(str, products)]],
    )
    for metric in result[METRIC].values if scored.any() else ():
        scores = (
            result["score"]
            .sel({METRIC: metric})
            .transpose(PRODUCT, *result["status"].dims)
            .values[:, scored]
        )
        best, cells = winners(scores, metric), []
        for i, own in enumerate(scores):
            wins = f", best in {np.sum(best == i):,}" * (len(products) > 1)
            cells.append(
                f"median {np.nanmedian(own):.4g}{wins}" if np.isfinite(own).any() else "none"
            )
        rows.append([metric_label(result, metric), *cells])
    return lines + wording.columns(rows)


def _estimate(result: xr.Dataset, name: str) -> str:
    """Return a value and its bounds, to the decimal place that the interval's width warrants."""
    value, low, high = (float(result.get(name + end, np.nan)) for end in ("", "_low", "_high"))
    if np.isnan(value):
        return "none"
    width = high - low if 0 < high - low < np.inf else abs(value) / 100
    size = min(width, abs(value) or width)
    places = max(0, 1 - floor(log10(max(size, width / 10)))) if width else 0
    spelt = [
        f"{number:,.{places}f}" if places < 9 else f"{number:.3g}" for number in (value, low, high)
    ]
    return spelt[0] if np.isnan(low) else "{} ({} to {})".format(*spelt)
