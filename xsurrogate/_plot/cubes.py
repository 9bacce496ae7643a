"""Pictures of tests along time: a map, with its significant clusters outlined."""

from math import prod
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from xsurrogate._core.arrays import Array
from xsurrogate._engine.cluster import compute
from xsurrogate._plot import maps, style, wording
from xsurrogate._plot.significance import Criterion, has_naive
from xsurrogate._plot.summary.cubes import measure_of, title_of
from xsurrogate._spatial.space import Grid, locate

_MOST_LAYERS, _MOST_SERIES = 4, 60
#: A map more than this many times as wide as high is stretched, to be seen at all.
_THINNEST = 8
_VEIL = (1.0, 1.0, 1.0, 0.65)


def draw(
    result: xr.Dataset, *, alpha: float = 0.05, by: str = "pvalue", naive: bool = True
) -> Figure:
    """Draw the result of `trend`, or of a test along time."""
    criterion = Criterion(alpha, by)
    result = compute(result.drop_dims("surrogate", errors="ignore"))
    wording.require_variables(result, {"slope" if "slope" in result else "statistic", by})
    if (grid := grid_of(result)) is None:
        return _draw_series(result, criterion)
    result = result.transpose(..., *grid.dims)
    stack = measure_of(result).dims[:-2]
    layers = wording.layers(result, stack, _MOST_LAYERS)
    title = title_of(result) + wording.omission(len(layers), prod(result.sizes[d] for d in stack))
    is_strip = grid.shape[1] > _THINNEST * grid.shape[0]
    width, height = (9, 1.8) if is_strip else maps.panel_size(grid, 5)
    figure, axes = style.new_figure(
        title, (width + 2, len(layers) * (height + 0.4) + 1.4), len(layers)
    )
    values = measure_of(result).values
    # A few wild pixels would wash out the rest.
    top = np.quantile(np.append(np.abs(values[np.isfinite(values)]), 0), 0.995) or 1
    for ax, (label, layer) in zip(axes, layers, strict=True):
        values, marked = measure_of(layer).values, criterion.corrected(layer)
        image = maps.show_raster(ax, values, grid, cmap=style.SIGNED, norm=Normalize(-top, top))
        veil = np.where(marked | np.isnan(values), np.nan, 0)
        maps.show_raster(ax, veil, grid, cmap=ListedColormap([_VEIL]))
        heading = f"{marked.sum():,} of {np.isfinite(values).sum():,} pixels at {criterion}"
        if naive and has_naive(layer):
            heading += criterion.naive_note(layer)
        if "field_pvalue" in layer:
            heading += f"\nfield {wording.format_pvalue(float(layer['field_pvalue']))}"
        if "cluster_pvalue" in layer:
            _outline(ax, layer["cluster_pvalue"].values <= alpha, grid)
        ax.set_title(style.plain(f"{label}\n{heading}".strip()), fontsize="medium")
        maps.label_axes(ax, grid)
        if is_strip:
            ax.set_aspect("auto")
    slimness = 10 if is_strip else 25
    figure.colorbar(image, ax=axes, label=_label(result), extend="both", aspect=slimness)
    handles: list[Any] = [Patch(color="#f3dcd5", label="pale: not significant")]
    if "cluster_pvalue" in result:
        handles.append(Line2D([], [], color=style.INK, label=f"cluster, adjusted p ≤ {alpha:g}"))
    style.add_legend(figure, [*handles, Patch(color=style.MISSING, label="not tested")])
    return figure


def grid_of(result: xr.Dataset) -> Grid | None:
    """Return the grid of a result's maps; one with uneven rows is drawn by its indices."""
    measure = measure_of(result)
    for array in (measure, measure.drop_vars(measure.coords)) if measure.ndim > 1 else ():
        try:
            space = locate(array, None if array is measure else array.dims[-2:])
        except ValueError:
            continue
        return space if isinstance(space, Grid) else None
    return None


def _outline(ax: Axes, inside: Array, grid: Grid) -> None:
    padded, edges = np.pad(inside, 1), []
    for axis, step in ((0, (1, 0)), (1, (0, 1))):
        starts = np.argwhere(np.diff(padded, axis=axis))[:, ::-1] - step
        edges.append(np.stack([starts, starts + step], axis=1))
    transform = maps.to_ground(grid) + ax.transData
    lines = LineCollection(
        list(np.concatenate(edges)), colors=style.INK, linewidths=0.7, transform=transform
    )
    ax.add_collection(lines, autolim=False)


def _draw_series(result: xr.Dataset, criterion: Criterion) -> Figure:
    measure = measure_of(result)
    shown = wording.layers(result, measure.dims, _MOST_SERIES)
    title = title_of(result) + wording.omission(len(shown), measure.size)
    figure, (ax,) = style.new_figure(title, (7, 2.2 + 0.2 * len(shown)))
    for row, (_, one) in enumerate(shown):
        if "slope_low" in one:
            ax.plot(
                [one["slope_low"], one["slope_high"]], [row, row], color=style.NULL, linewidth=5
            )
        face = style.OBSERVED if criterion.corrected(one) else "white"
        ax.plot(measure_of(one), row, "o", color=style.INK, markerfacecolor=face)
    ax.axvline(0, color=style.MISSING, linewidth=1, zorder=0)
    ax.set_yticks(range(len(shown)), [style.plain(label) for label, _ in shown])
    ax.set(xlabel=_label(result), ylim=(len(shown) - 0.5, -0.5))
    ax.set_title(f"filled: {criterion}", fontsize="medium")
    return figure


def _label(result: xr.Dataset) -> str:
    attrs = measure_of(result).attrs
    units = f" ({attrs['units']})" if "units" in attrs else ""
    return style.plain(attrs.get("long_name", "statistic") + units)
