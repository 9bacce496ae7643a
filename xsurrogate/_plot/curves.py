"""Estimates along one axis: of distance, of scale, or of windows on a transect."""

from math import ceil

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xsurrogate._core.arrays import Array
from xsurrogate._plot import canvas, style
from xsurrogate._plot.options import Options
from xsurrogate._report import wording
from xsurrogate._report.association import OctaveTests
from xsurrogate._report.description import Description
from xsurrogate._report.envelopes import Enveloped

_MOST_PANELS = 12
#: Lengths that span more than this ratio would crowd at the left of a linear axis.
_LOG_SPAN = 1000


def draw(about: Description, options: Options, answer: str | None = None) -> Figure:
    """Draw each layer's estimates over their intervals, or over what chance gives."""
    options.take_level(about.has_tests)
    dim = "scale" if isinstance(about, OctaveTests) else about.places[0]
    stack = [one for one in about.estimate.dims if one != dim]
    layers, total = (
        about.layers(_MOST_PANELS, stack),
        about.estimate.size // about.result.sizes[dim],
    )
    columns = min(len(layers), 2 if len(layers) <= 4 else 3)
    size = (max(4.2 * columns, 6.5), 1.2 + 3 * ceil(len(layers) / columns))
    heading = [about.title, answer or about.answer, wording.omission(len(layers), total)]
    figure, axes = style.new_figure(
        heading, size, options, len(layers), columns, sharey=about.share_a_scale
    )
    for ax, (name, one) in zip(axes, layers, strict=True):
        _draw_curve(ax, one, _positions(ax, one))
        style.name_panel(ax, name)
    style.add_legend(figure, style.legend_entries(axes), options, 4)
    return figure


def _positions(ax: Axes, about: Description) -> Array:
    """Label the axis, and return where along it each estimate lies."""
    if isinstance(about, OctaveTests):
        labels = [row.label.removeprefix("from ") for row in about.rows()]
        ax.set_xticks(range(len(labels)), labels, rotation=30, ha="right", rotation_mode="anchor")
        ax.set_xlabel("shortest wavelength of the octave")
        return np.arange(len(labels), dtype=float)
    if not isinstance(about, Enveloped):
        position, name = canvas.along(about.result[about.places[0]])
        ax.set_xlabel(style.plain(f"{name}, at the centre of each window"))
        return position
    position, units = wording.lengths(about.result[about.lengths])
    ax.set_xlabel(style.plain(wording.with_units(about.axis, units)))
    finite = position[np.isfinite(position)]
    is_log = finite.size > 1 and finite.max() > _LOG_SPAN * finite.min() > 0
    ax.set_xscale("log" if is_log else "linear")
    if np.isinf(position).any():
        beyond = finite.max(initial=1) * (4 if is_log else 1.15)
        ticks = ax.xaxis.get_major_locator().tick_values(
            finite.min(initial=1), finite.max(initial=1)
        )
        ticks = [tick for tick in ticks if finite.size and finite.min() / 2 <= tick <= finite.max()]
        ax.set_xticks([*ticks, beyond], [*(f"{tick:,.10g}" for tick in ticks), "∞"])
        position = np.where(np.isinf(position), beyond, position)
    return position


def _draw_curve(ax: Axes, about: Description, position: Array) -> None:
    values, (row,) = about.estimate.values, about.rows([0])
    is_joined = np.ones(len(values), bool)
    if isinstance(about, Enveloped):
        is_joined = np.isfinite(about.result[about.lengths].values)
    band = [about.values(f"{about.name}_{end}") for end in ("low", "high")]
    low, high = band if (chance := about.chance()) is None or about.has_bounds else chance
    label = "95% of the draws" if isinstance(about, Enveloped) else "range of chance, roughly"
    label = f"{about.confidence} interval" if about.has_bounds else label
    # Octaves and windows are tests of their own, with nothing between them.
    has_band = is_joined & isinstance(about, Enveloped) & (is_joined.sum() > 1)
    if np.isfinite(low + high)[has_band].any():
        ends = low[has_band], high[has_band]
        ax.fill_between(position[has_band], *ends, color=style.CHANCE, linewidth=0, label=label)
    if (apart := ~has_band & np.isfinite(low + high)).any():
        width = np.clip(200 / len(values), 0.5, 10)
        ax.vlines(
            position[apart], low[apart], high[apart], style.CHANCE, linewidth=width, label=label
        )
    if about.centre is not None:
        ax.axhline(about.centre, color=style.RULE, linewidth=1, zorder=1)
    ax.plot(position[is_joined], values[is_joined], color=style.ESTIMATE, linewidth=1)
    marked = about.is_significant if about.has_tests else None
    key = f"{'adjusted ' * isinstance(about, OctaveTests)}{about.criterion}"
    style.dots(ax, position, values, marked, key, float(np.clip(2000 / len(values), 5, 40)))
    style.shorten_dates(ax, position)
    ax.set_ylabel(style.plain(wording.with_units(row.quantity, row.units)))
