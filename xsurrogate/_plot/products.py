"""The figures of `compare`: scores, areas, confusion matrices, and the best product."""

from collections.abc import Sequence
from math import ceil
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xsurrogate._analysis.validation.accumulator import CLASS, MAPPED_AREA, MAPPED_CLASS
from xsurrogate._analysis.validation.products import PRODUCT
from xsurrogate._core.checks import quoted
from xsurrogate._plot import maps, rows, style
from xsurrogate._plot.options import Options
from xsurrogate._report import wording
from xsurrogate._report.classes import area_label, class_labels
from xsurrogate._report.comparison import Differences, Scores

_MOST_COLUMNS, _MOST_WRITTEN, _MOST_LAYERS = 3, 20, 6
_MULTIPLES = ((10**6, "million "), (1000, "thousand "), (1, ""))


def _axis(about: Scores) -> str:
    (row,), quantity = about.rows([0]), "score"
    if len(about.metrics) == 1:
        quantity = row.quantity
    if isinstance(about, Differences):
        pair = about.pair(0) if len(about.products) == 1 else f"less {about.attrs['first_product']}"
        quantity = f"difference in {quantity}, {pair}"
    return wording.with_units(quantity, row.units)


def draw_rows(about: Scores, options: Options) -> Figure:
    """Draw the scores that share the reference's units; of many comparisons, the main one."""
    alike = [metric for metric in about.metrics if metric != "r"] or about.metrics
    shown = about.of(*alike) if about.is_one else about.main
    return rows.draw(shown, options, _axis(shown))


def draw_map(about: Scores, options: Options) -> Figure:
    """Map one product's score, the difference between two, or the best of more."""
    main = about.main
    if len(about.products) == 1:
        return maps.draw(main, options, answer=about.answer)
    if len(about.products) == 2 and (differences := main.differences):
        return maps.draw(differences, options, _axis(differences), about.answer)
    stack = [dim for dim in about.result["n_valid"].dims if dim not in about.places]
    names, scale = ["a tie", *about.products], maps.named_colours(len(about.products) + 1, options)
    label = f"best {main.rows([0])[0].quantity}"
    panels = [
        maps.Panel(name, one.winners() + 1, None, label, scale, names)
        for name, one in about.layers(_MOST_LAYERS, stack)
    ]
    return maps.draw_panels(
        maps.canvas_for(main), [about.title, about.answer], panels, options, "no value"
    )


def _one(about: Scores) -> xr.Dataset:
    dims = about.result["n_valid"].dims
    if not about.is_one:
        raise ValueError(
            f"This kind= shows one comparison. Select one along {quoted(dims)}, with .sel()."
        )
    return about.result.squeeze(dims)


def draw_areas(about: Scores, options: Options) -> Figure:
    """Draw each class's area in the reference, over its area on each product."""
    result = _one(about)
    names = [*map(style.short, class_labels(result))]
    inches, at = (6.5, 1.8 + 0.4 * len(names) ** 0.9), np.arange(len(names))
    indent = 0.3 + 0.07 * max(map(len, names))
    figure, (ax,) = style.new_figure([about.title, about.answer], inches, options, indent=indent)
    mapped = result[MAPPED_AREA].values if MAPPED_AREA in result else np.empty((0, len(names)))
    height, several = 0.7 / max(len(mapped), 1), len(mapped) > 1
    for i, (product, areas) in enumerate(zip(about.products, mapped, strict=False)):
        colour = style.class_colours(len(mapped))(i, 0.45) if several else style.CHANCE
        label = f"counted on {style.short(product) if several else 'the map'}"
        if not np.isnan(areas).all():
            ax.barh(at - 0.35 + (i + 0.5) * height, areas, height, color=colour, label=label)
    label = "in the reference"
    if "design" in about.attrs:
        label = f"estimated, with {about.confidence} interval"
        ax.hlines(at, result["area_low"], result["area_high"], style.ESTIMATE, linewidth=2)
    ax.scatter(result["area"], at, 40, style.ESTIMATE, zorder=3, label=label)
    ax.set_yticks(at, names)
    size, word = next(one for one in _MULTIPLES if one[0] == 1 or ax.get_xlim()[1] >= 5 * one[0])
    label = area_label(result).replace("(", f"({word}", 1)
    ax.set(xlabel=style.plain(label), xlim=(0, None), ylim=(len(at) - 0.5, -0.5))
    ax.locator_params(axis="x", nbins=5)
    ax.xaxis.set_major_formatter(lambda value, _: f"{value / size:,.12g}")
    style.add_legend(figure, style.legend_entries([ax]), options)
    return figure


def _panels(
    about: Scores, note: str, side: float, options: Options
) -> tuple[Figure, Sequence[Axes]]:
    """Return a square panel for each product, named after it."""
    count = len(about.products)
    columns = min(count, _MOST_COLUMNS)
    size = (max(6, columns * side + 1.5), ceil(count / columns) * side + 1.2)
    figure, axes = style.new_figure(
        [about.title, about.answer, note], size, options, count, columns, 1.6
    )
    for ax, name in zip(axes, about.products, strict=True):
        style.name_panel(ax, name * (count > 1), inches=side)
    return figure, axes


def draw_scatter(about: Scores, options: Options) -> Figure:
    """Draw each product against the reference."""
    result = _one(about)
    true, mapped = (
        result["scatter_reference"].values,
        result["scatter_product"].transpose(PRODUCT, ...),
    )
    shown, total = np.isfinite(true).sum(), int(result["n_valid"])
    note = f"{shown:,} of {total:,} values, chosen at random" * bool(shown < total)
    figure, axes = _panels(about, note, 3.6, options)
    units, every = wording.unit_name(about.attrs.get("score_units", "")), np.append(true, mapped)
    ends = [np.fmin.reduce(every), np.fmax.reduce(every)]
    for ax, name, values in zip(axes, about.products, mapped.values, strict=True):
        ax.scatter(true, values, 9, style.ESTIMATE, alpha=0.5, linewidths=0)
        ax.plot(ends, ends, color=style.RULE, linewidth=1, label="1:1")
        names = about.attrs.get("reference", "reference"), name
        x, y = (wording.with_units(style.short(one), style.plain(units)) for one in names)
        ax.set(xlabel=x, ylabel=y, aspect=1)
    style.add_legend(figure, style.legend_entries(axes), options)
    return figure


def draw_confusion(about: Scores, options: Options) -> Figure:
    """Draw each product's error matrix, as shares of the area."""
    result = _one(about)
    shares = 100 * result["confusion"].sel({MAPPED_CLASS: result[CLASS].values})
    shares, names = shares.transpose(PRODUCT, MAPPED_CLASS, CLASS), class_labels(result)
    scale = options.scale(style.UNSIGNED, 0, float(shares.fillna(1).max()))
    figure, axes = _panels(about, "", min(2.8 + 0.25 * len(names), 9), options)
    ticks = np.arange(0, len(names), ceil(len(names) / 40))
    labels = [style.short(names[i], 28) for i in ticks]
    slant: dict[str, Any] = {"rotation": 45, "ha": "right"} if max(map(len, labels)) > 6 else {}
    for ax, matrix in zip(axes, shares.values, strict=True):
        image = ax.imshow(matrix, **scale)
        ax.set_xticks(ticks, labels, **slant)
        ax.set_yticks(ticks, labels)
        ax.set(xlabel="class in the reference", ylabel="class in the product")
        for row, column in np.argwhere(matrix > 0) if len(names) <= _MOST_WRITTEN else ():
            share = matrix[row, column]
            is_dark = np.dot(image.to_rgba(share)[:3], (0.3, 0.59, 0.11)) < 0.45
            text, colour = (
                f"{share:.1f}" if share >= 0.05 else "·",
                "white" if is_dark else style.INK,
            )
            ax.text(column, row, text, ha="center", va="center", color=colour, fontsize="small")
    figure.colorbar(image, ax=list(axes), label="share of the area (%)", shrink=0.8)
    return figure
