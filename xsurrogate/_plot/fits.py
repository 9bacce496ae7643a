"""One regression of whole maps, over its data: a line, or the means of two groups."""

from math import ceil

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xsurrogate._analysis.driver.sample import SampledCells
from xsurrogate._plot import rows, scatter, style
from xsurrogate._plot.options import Options
from xsurrogate._report import wording
from xsurrogate._report.slopes import Slopes

_MOST_PANELS = 8


def draw(about: Slopes, options: Options, needs_data: bool = False) -> Figure:
    """Draw each slope over the data. Without them, draw two groups' means, or else rows."""
    cells = scatter.cells_of(about.result, options.take("maps"))
    if cells is None and needs_data:
        raise ValueError(scatter.NO_DATA)
    if cells is None and not _has_means(about):
        return rows.draw(about, options)
    layers = about.layers(_MOST_PANELS)
    options.take_level(len(layers) > 1)
    columns = min(len(layers), 2 if len(layers) <= 4 else 4)
    size = (max(4.2 * columns, 5.8), 0.8 + 3.6 * ceil(len(layers) / columns))
    heading = [about.title, about.answer, wording.omission(len(layers), about.layer_count)]
    figure, axes = style.new_figure(heading, size, options, len(layers), columns)
    for ax, (_, one) in zip(axes, layers, strict=True):
        if len(layers) > 1:
            style.name_panel(ax, one.answer, inches=3.6)
        _draw_fit(ax, one, cells, options)
    style.add_legend(figure, style.legend_entries(axes), options)
    return figure


def _has_means(about: Slopes) -> bool:
    """Say whether the intercept and the slope are the mean of one group, and the difference."""
    is_plain = not about.has_others and about.attrs["method"] != "prewhiten"
    return bool(about.levels and is_plain and "intercept" in about.result and about.is_made.all())


def _draw_fit(ax: Axes, about: Slopes, cells: SampledCells | None, options: Options) -> None:
    (row,), data = about.rows(), cells and scatter.of_slope(about.result.squeeze(), cells)
    if data:
        scatter.draw_scatter(ax, data, int(row.n), options, means=not _has_means(about))
    if _has_means(about):
        _draw_means(ax, about)
    elif data and not data.x.nominal and not data.y.nominal and not row.failure:
        x, y = data.x.values, data.y.values
        ends = np.array([x.min(), x.mean(), x.max()]) - x.mean()
        low, high, line = (y.mean() + slope * ends for slope in (row.low, row.high, row.estimate))
        limits, label = ax.get_ylim(), f"slopes within the {about.confidence} interval"
        if np.isfinite(row.low + row.high):
            ax.fill_between(
                x.mean() + ends, low, high, color=style.ACCENT, alpha=0.25, lw=0, label=label
            )
        ax.plot(x.mean() + ends, line, color=style.ACCENT, linewidth=2, label=row.quantity)
        ax.set_ylim(limits)


def _draw_means(ax: Axes, about: Slopes) -> None:
    (row,), first = about.rows(), about.result["intercept"].item()
    means = [first, first + row.estimate]
    ax.plot([0, 1], means, "o:", color=style.ESTIMATE, linewidth=1.2, markersize=5, zorder=4)
    if np.isfinite(row.low + row.high):
        label = f"{about.confidence} interval of the difference"
        ends = first + np.array([row.low, row.high])
        ax.vlines(1, ends[0], ends[1], style.ACCENT, linewidth=2, label=label)
        ax.plot([1, 1], ends, "_", color=style.ACCENT, markersize=14, markeredgewidth=2)
    for x, mean in enumerate(means):
        text = f"mean {wording.number(mean, wording.places_for(row.estimate, row.low, row.high))}"
        side = {"xytext": (22 * x - 11, 0), "ha": ("right", "left")[x], "va": "center"}
        ax.annotate(style.signed(text), (x, mean), textcoords="offset points", **side)  # type: ignore[arg-type]
    ax.set_xticks([0, 1], [*map(style.short, about.levels or ())])
    response = wording.with_units(about.attrs.get("response", "response"), row.units)
    ax.set(xlim=(-0.7, 1.7), xlabel="", ylabel=style.plain(response))
