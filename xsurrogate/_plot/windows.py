"""Pictures of windowed tests: the statistic, with significant and untested windows marked."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from math import ceil, prod
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from xsurrogate._core.arrays import Array
from xsurrogate._plot import maps, style, wording
from xsurrogate._plot.significance import Criterion
from xsurrogate._spatial.space import Grid, locate
from xsurrogate._stats.statistics import AUC

_MOST_LAYERS = 6
#: Windows narrower than this many points have no room for a dot.
_ROOM_FOR_A_DOT = 4.5
_NOT_SIGNIFICANT = "#fdf3c8"


@dataclass(frozen=True)
class Panel:
    """One layer's windows, as one test sees them."""

    name: str
    statistic: Array
    significant: Array

    @property
    def title(self) -> str:
        """The name, and the count of significant windows."""
        tested = np.count_nonzero(~np.isnan(self.statistic))
        return style.plain(f"{self.name}: {self.significant.sum():,} of {tested:,} significant")


def draw_windows(
    result: xr.Dataset,
    dims: tuple[Hashable, ...],
    title: str,
    criterion: Criterion,
    naive: bool,
    further: Callable[[xr.Dataset, Criterion], list[Panel]] | None,
    colours: style.Colours,
    own: Axes | None,
) -> Figure:
    """Draw each layer of a computed result, after the naive test's view of it if wanted.

    `further` gives more panels for a result of one layer.
    """
    result = result.transpose(..., *dims)
    stack = result["statistic"].dims[: -len(dims)]
    layers = wording.layers(result, stack, _MOST_LAYERS)
    title += wording.omission(len(layers), prod(result.sizes[dim] for dim in stack))
    # The naive test is of the maps themselves, whatever the method correlates.
    plain = "plain_statistic" in result
    seen = ("naive test of plain r", "plain_statistic") if plain else ("naive test", "statistic")
    tests = [(*seen, criterion.naive)] * naive
    tests.append((result.attrs["method"], "statistic", criterion.corrected))
    panels = [
        Panel(f"{label}\n{name}".strip(), layer[variable].values, significant(layer))
        for label, layer in layers
        for name, variable, significant in tests
    ]
    if further is not None and len(layers) == 1:
        panels += further(layers[0][1], criterion)
    if len(dims) == 1:
        colours.refuse()
        return _draw_transects(result, dims[0], panels, title, criterion, own)
    grid = locate(result["statistic"], dims)
    assert isinstance(grid, Grid)
    return _draw_rasters(result, grid, panels, title, criterion, colours, own)


def _draw_rasters(
    result: xr.Dataset,
    grid: Grid,
    panels: list[Panel],
    title: str,
    criterion: Criterion,
    wanted: style.Colours,
    own: Axes | None,
) -> Figure:
    width, height = maps.panel_size(grid, 3.4 if len(panels) > 2 else 4.6)
    columns = 4 if len(panels) > 6 and width < 1.6 * height else min(len(panels), 2)
    if len(panels) <= 2 and width > 1.6 * height:
        columns, width, height = 1, 1.4 * width, 1.4 * height
    rows = ceil(len(panels) / columns)
    size = (columns * width + 1.8, rows * (height + 0.5) + 1.4)
    colours = colour_scale(result, panels, wanted)
    figure, axes = style.new_figure(title, size, rows, columns, ax=own)
    if own is not None:
        width, height = np.divide(own.bbox.size, figure.dpi)
    room = 72 * min(width / grid.shape[1], height / grid.shape[0])
    dotted = room >= _ROOM_FOR_A_DOT
    for ax, panel in zip(axes, panels, strict=False):
        image = maps.show_raster(ax, panel.statistic, grid, **colours)
        if dotted:
            centres = np.argwhere(panel.significant)[:, ::-1] + 0.5
            xs, ys = maps.to_ground(grid).transform(centres).T
            ax.scatter(
                xs, ys, min(0.4 * room, 7) ** 2, style.INK, linewidths=0.4, edgecolors="white"
            )
        else:
            hidden = np.where(panel.significant | np.isnan(panel.statistic), np.nan, 0)
            maps.show_raster(ax, hidden, grid, cmap=ListedColormap([_NOT_SIGNIFICANT]))
        ax.set_title(panel.title, fontsize="medium")
        maps.label_axes(ax, grid, outer=own is None)
    label = _shared_label(result, panels)
    values = np.array([panel.statistic for panel in panels])
    extend = style.overflow(values, colours["norm"])
    figure.colorbar(
        image, ax=axes, label=label, shrink=min(1, 1.5 / rows), aspect=30, extend=extend
    )
    for ax in axes[len(panels) :]:
        ax.set_axis_off()
    keys = [Patch(color=style.MISSING, label="not tested")] * bool(np.isnan(values).any())
    if not dotted:
        label = f"not significant (other colours: {criterion})"
        keys.insert(0, Patch(color=_NOT_SIGNIFICANT, label=label))
    elif any(panel.significant.any() for panel in panels):
        keys.insert(0, dot_mark(style.INK, f"significant, {criterion}"))
    style.add_legend(figure, keys, ax=own)
    return figure


def _shared_label(result: xr.Dataset, panels: list[Panel]) -> str:
    is_mixed = any(panel.name.endswith("plain r") for panel in panels)
    return "correlation" if is_mixed else style.plain(wording.statistic_label(result))


def colour_scale(result: xr.Dataset, panels: list[Panel], wanted: style.Colours) -> dict[str, Any]:
    """Return one scale for all panels, centred on zero if the statistic has a sign."""
    values = np.array([panel.statistic for panel in panels])
    values = values[np.isfinite(values)]
    top = np.abs(values).max(initial=0) or 1
    if result.attrs.get("statistic") == AUC.name:
        return wanted.scale(style.SIGNED, 0, 1)
    if result.attrs["alternative"] != "greater" or (values < 0).any():
        return wanted.scale(style.SIGNED, -top, top)
    return wanted.scale(style.UNSIGNED, 0, top)


def _draw_transects(
    result: xr.Dataset,
    dim: Hashable,
    panels: list[Panel],
    title: str,
    criterion: Criterion,
    own: Axes | None,
) -> Figure:
    size = (8, 1.6 + 1.9 * len(panels))
    figure, axes = style.new_figure(title, size, len(panels), ax=own, sharex=True, sharey=True)
    position, name = maps.along(result[dim])
    dot = float(np.clip(900 / len(position), 2, 6))
    for ax, panel in zip(axes, panels, strict=True):
        ax.axhline(0, color=style.MISSING, linewidth=1)
        ax.plot(position, panel.statistic, color=style.NULL, linewidth=1)
        for chosen, face in ((~panel.significant, "white"), (panel.significant, style.OBSERVED)):
            look = {"markerfacecolor": face, "markersize": dot, "markeredgewidth": dot / 8}
            ax.plot(position[chosen], panel.statistic[chosen], "o", color=style.INK, **look)
        untested = position[np.isnan(panel.statistic)]
        at_foot = ax.get_xaxis_transform()
        ax.plot(untested, np.full(len(untested), 0.04), "x", color="grey", transform=at_foot)
        ax.set_title(panel.title, fontsize="medium")
        ax.set_ylabel(_shared_label(result, panels))
    style.shorten_dates(axes[-1], position)
    axes[-1].set_xlabel(style.plain(f"{name}, at the centre of each window"))
    cross = Line2D([], [], linestyle="", marker="x", color="grey", label="not tested")
    has_gaps = any(np.isnan(panel.statistic).any() for panel in panels)
    style.add_legend(figure, significance_marks(panels, criterion) + [cross] * has_gaps, ax=own)
    return figure


def significance_marks(panels: list[Panel], criterion: Criterion) -> list[Any]:
    """Return the keys of filled and of open dots, if there are such."""
    found = np.concatenate([panel.significant[~np.isnan(panel.statistic)] for panel in panels])
    filled = [dot_mark(style.OBSERVED, f"significant, {criterion}")] * bool(found.any())
    return filled + [dot_mark("white", "not significant")] * (not found.all())


def dot_mark(face: str, label: str) -> Any:
    look: dict[str, Any] = {"linestyle": "", "marker": "o", "markerfacecolor": face}
    return Line2D([], [], color=style.INK, label=label, **look)
