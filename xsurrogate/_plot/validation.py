"""Pictures of `compare`: scores, a scatter against the reference, and confusion matrices."""

from math import ceil
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Colormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from xsurrogate._analysis.validation.accumulator import CLASS, MAPPED_CLASS, METRIC
from xsurrogate._analysis.validation.products import PRODUCT
from xsurrogate._core.checks import check_choice, quoted
from xsurrogate._engine.cluster import compute
from xsurrogate._plot import style, winners, wording
from xsurrogate._plot.summary.validation import class_labels, metric_label, titles, with_own_dims

_KINDS = ("scores", "scatter", "confusion", "map", None)
_MOST_ROWS, _MOST_COLUMNS, _MOST_WRITTEN = 30, 3, 20


def draw(
    result: xr.Dataset,
    *,
    kind: str | None = None,
    metric: str | None = None,
    ax: Axes | None = None,
    cmap: str | Colormap | None = None,
    vmin: float | None = None,
    vmax: float | None = None,
) -> Figure:
    """Draw the result of `compare`: by default a map if it has one, or else its main table."""
    check_choice("kind", kind, _KINDS)
    result, colours = compute(with_own_dims(result)), style.Colours(cmap, vmin, vmax)
    if metric is not None:
        check_choice("metric", metric, result[METRIC].values.tolist())
        result = result.sel({METRIC: [metric]})
    if kind is None:
        is_table = CLASS in result.dims and result["n_valid"].size == 1 and metric is None
        kind = "map" if winners.has_map(result) else "confusion" if is_table else "scores"
    title = "\n".join(titles(result))
    if kind == "map":
        return winners.draw_map(result, title, ax, colours)
    if kind == "confusion":
        return _draw_confusion(_one_unit(result, kind), title, ax, colours)
    colours.refuse()
    if kind == "scatter":
        return _draw_scatter(_one_unit(result, kind), title, ax)
    return _draw_scores(result, title, ax)


def _one_unit(result: xr.Dataset, kind: str) -> xr.Dataset:
    if result["n_valid"].size > 1:
        dims = quoted(result["n_valid"].dims)
        raise ValueError(
            f"kind={kind!r} shows one comparison. Select one along {dims}, with .sel()."
        )
    return result.squeeze(result["n_valid"].dims)


def _draw_scores(result: xr.Dataset, title: str, given: Axes | None) -> Figure:
    dims, products = result["n_valid"].dims, [style.short(name) for name in result[PRODUCT].values]
    layers, metrics = wording.layers(result, dims, _MOST_ROWS), result[METRIC].values
    title += wording.omission(len(layers), result["n_valid"].size)
    size = (max(6.5, 2 + 2.3 * len(metrics)), 1.9 + len(layers) * (0.15 + 0.2 * len(products)))
    figure, axes = style.new_figure(title, size, columns=len(metrics), ax=given, sharey=True)
    palette, rows = style.class_colours(len(products)), np.arange(len(layers))
    offsets = np.arange(len(products)) / (len(products) + 1)
    for ax, metric in zip(axes, metrics, strict=True):
        value, low, high = (
            np.array([one[f"score{end}"].sel({METRIC: metric}) for _, one in layers])
            for end in ("", "_low", "_high")
        )
        for i, offset in enumerate(offsets):
            ax.plot(value[:, i], rows + offset, "o", color=palette(i), mec=style.INK, mew=0.5)
            ends = np.where(np.isinf(bounds := [low[:, i], high[:, i]]), value[:, i], bounds)
            ax.hlines(rows + offset, *ends, palette(i), linewidth=2.5, zorder=1)
        if metric == "bias":
            ax.axvline(0, color=style.MISSING, linewidth=1, zorder=0)
        # A bound that the sample cannot set runs off the panel.
        for bound, edge in zip((low, high), limits := ax.get_xlim(), strict=True):
            for row, i in np.argwhere(np.isinf(bound)):
                ax.hlines(row + offsets[i], value[row, i], edge, palette(i), "dotted")
        ax.set(xlabel=style.plain(metric_label(result, metric)), xlim=limits)
        ax.set_ylim(len(rows) - 1 + offsets[-1] + 0.3, -0.3)
        ax.locator_params(axis="x", nbins=4)
        ax.tick_params(axis="y", length=0)
    if not dims:
        axes[0].set_yticks(offsets, products)
        return figure
    axes[0].set_yticks(
        rows + offsets.mean(), [style.short(label.removeprefix("zone=")) for label, _ in layers]
    )
    marks = [Line2D([], [], marker="o", color=palette(i), label=p) for i, p in enumerate(products)]
    style.add_legend(figure, marks, ax=given)
    return figure


def _panels(result: xr.Dataset, title: str, side: float, given: Axes | None) -> tuple[Figure, Any]:
    """Return a square panel for each product, named after it."""
    count = result.sizes[PRODUCT]
    rows, columns = ceil(count / _MOST_COLUMNS), min(count, _MOST_COLUMNS)
    size = (max(6, columns * side + 1.5), rows * side + 1.2)
    figure, axes = style.new_figure(title, size, rows, columns, ax=given)
    for ax in axes[count:]:
        ax.set_axis_off()
    for ax, name in zip(axes, result[PRODUCT].values, strict=False):
        ax.set_title(style.short(name), fontsize="medium")
    return figure, axes[:count]


def _draw_scatter(result: xr.Dataset, title: str, given: Axes | None) -> Figure:
    if "scatter_reference" not in result:
        raise ValueError(
            "kind='scatter' needs a comparison of quantities without window= or zones=. For "
            "classes, use kind='confusion'."
        )
    true, mapped = (
        result["scatter_reference"].values,
        result["scatter_product"].transpose(PRODUCT, ...),
    )
    if (shown := np.isfinite(true).sum()) < (total := int(result["n_valid"])):
        title += f"\n{shown:,} of {total:,} values, chosen at random"
    figure, axes = _panels(result, title, 3.4, given)
    units = (
        f" ({result.attrs['score_units']})" if result.attrs.get("score_units", "1") != "1" else ""
    )
    every = np.append(true, mapped)
    ends = [np.fmin.reduce(every), np.fmax.reduce(every)]
    for ax, values in zip(axes, mapped.values, strict=True):
        ax.scatter(true, values, 9, style.PALETTE[0], alpha=0.5, linewidths=0)
        ax.plot(ends, ends, color=style.INK, linewidth=1, label="1:1")
        reference = result.attrs.get("reference", "reference")
        ax.set(
            xlabel=style.plain(f"{reference}{units}"),
            ylabel=style.plain(f"product{units}"),
            aspect=1,
        )
    style.add_legend(figure, style.legend_entries(axes), ax=given)
    return figure


def _draw_confusion(
    result: xr.Dataset, title: str, given: Axes | None, colours: style.Colours
) -> Figure:
    if "confusion" not in result:
        raise ValueError("kind='confusion' needs a comparison of classes. Use kind='scatter'.")
    shares = 100 * result["confusion"].sel({MAPPED_CLASS: result[CLASS].values})
    shares, names = shares.transpose(PRODUCT, MAPPED_CLASS, CLASS), class_labels(result)
    figure, axes = _panels(result, title, min(2.6 + 0.25 * len(names), 9), given)
    scale = colours.scale(style.UNSIGNED, 0, float(shares.fillna(1).max()))
    ticks = np.arange(0, len(names), ceil(len(names) / 40))
    labels = [style.short(names[i], 28) for i in ticks]
    slant: dict[str, Any] = {"rotation": 45, "ha": "right"} if max(map(len, labels)) > 3 else {}
    for ax, matrix in zip(axes, shares.values, strict=True):
        image = ax.imshow(matrix, **scale)
        ax.set_xticks(ticks, labels, **slant)
        ax.set_yticks(ticks, labels)
        ax.set(xlabel="class in the reference", ylabel="class in the product")
        for row, column in np.argwhere(matrix > 0) if len(names) <= _MOST_WRITTEN else ():
            share = matrix[row, column]
            is_dark = np.dot(image.to_rgba(share)[:3], (0.3, 0.59, 0.11)) < 0.45
            look: dict[str, Any] = {
                "color": "white" if is_dark else style.INK,
                "fontsize": "x-small",
            }
            ax.text(
                column,
                row,
                f"{share:.1f}" if share >= 0.05 else "·",
                ha="center",
                va="center",
                **look,
            )
    figure.colorbar(image, ax=list(axes), label="share of the area (%)", shrink=0.8)
    return figure
