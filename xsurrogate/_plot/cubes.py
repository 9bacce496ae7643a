"""Pictures of tests along time: a map, with its significant pixels and clusters."""

from math import prod
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import BoundaryNorm, ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from xsurrogate._analysis.common.metadata import PREDICTOR
from xsurrogate._core.arrays import Array
from xsurrogate._engine.cluster import compute
from xsurrogate._plot import maps, style, wording
from xsurrogate._plot.series import MOST_PANELS, draw_rows, draw_series, label_of
from xsurrogate._plot.significance import Criterion, has_naive
from xsurrogate._plot.summary.cubes import measure_of, title_of
from xsurrogate._spatial.space import Grid, locate

_MOST_LAYERS = 4
#: A map more than this many times as wide as high is stretched, to be seen at all.
_THINNEST = 8
#: Outlines longer than so many times the map's longer side would bury it, and get their own panel.
_LONGEST_OUTLINE = 4
#: Pixels that are not significant show only their sign, in tints that stay apart.
_PALE = ListedColormap(["#c6e2f5", "#fde3b8"])
#: The palest colours are left out, so that a small significant slope is not taken for those.
_SIGNIFICANT = ListedColormap(
    style.SIGNED(np.r_[np.linspace(0, 0.24, 128), np.linspace(0.76, 1, 128)])
).with_extremes(bad=style.MISSING)
_SIGNS = BoundaryNorm([-2, 0, 2], 2)


def draw(
    result: xr.Dataset, *, alpha: float = 0.05, by: str = "pvalue", naive: bool = True
) -> Figure:
    """Draw the result of `trend`, or of a test or regression along time."""
    criterion = Criterion(alpha, by)
    result = compute(result.drop_dims("surrogate", errors="ignore"))
    wording.require_variables(result, {"slope" if "slope" in result else "statistic", by})
    if "series" in result and measure_of(result).size <= MOST_PANELS:
        return draw_series(result, criterion)
    if "zones" in result.attrs or (grid := grid_of(result)) is None:
        return draw_rows(result, criterion)
    result = result.transpose(..., *grid.dims)
    stack = measure_of(result).dims[:-2]
    layers = wording.layers(result, stack, _MOST_LAYERS)
    title = title_of(result) + wording.omission(len(layers), prod(result.sizes[d] for d in stack))
    edges = [_edges(layer, alpha) for _, layer in layers]
    crowded = max(map(len, edges)) > _LONGEST_OUTLINE * max(grid.shape)
    panels = 1 + crowded + ("lag" in result)
    is_strip = grid.shape[1] > _THINNEST * grid.shape[0]
    width, height = (9, 1.8) if is_strip else maps.panel_size(grid, 5)
    size = (width + 2, panels * len(layers) * (height + 0.4) + 1.4)
    figure, axes = style.new_figure(title, size, panels * len(layers))
    # Each predictor has units of its own, and so a scale of its own.
    whole = None if PREDICTOR in stack else measure_of(result).values
    bar: dict[str, Any] = {"aspect": 10 if is_strip else 25}
    for own, (label, layer), outline in zip(axes.reshape(-1, panels), layers, edges, strict=True):
        image = _draw_map(own[0], layer, grid, criterion, whole)
        figure.colorbar(image, ax=own[0], label=label_of(measure_of(layer)), extend="both", **bar)
        heading = f"{label}\n{_heading(layer, criterion, naive)}".strip()
        own[0].set_title(style.plain(heading), fontsize="medium")
        if crowded:
            _draw_clusters(own[1], layer, grid, alpha, image)
        elif "cluster_pvalue" in layer:
            transform = maps.to_ground(grid) + own[0].transData
            lines = LineCollection(outline, colors=style.INK, linewidths=0.7, transform=transform)
            own[0].add_collection(lines, autolim=False)
        if "lag" in layer:
            lags = np.where(criterion.corrected(layer), layer["lag"].values, np.nan)
            figure.colorbar(
                _draw_lags(own[-1], lags, layer, grid),
                ax=own[-1],
                label="lag (steps)",
                ticks=MaxNLocator(integer=True),
                **bar,
            )
    for ax in axes:
        maps.label_axes(ax, grid)
        if is_strip:
            ax.set_aspect("auto")
    handles: list[Any] = [
        Patch(color=_PALE(0), label="negative, not significant"),
        Patch(color=_PALE(1), label="positive, not significant"),
        Patch(color=style.MISSING, label="not tested"),
    ]
    if "cluster_pvalue" in result and not crowded:
        handles.append(Line2D([], [], color=style.INK, label=f"cluster, adjusted p ≤ {alpha:g}"))
    style.add_legend(figure, handles, 2 if len(handles) > 3 and not is_strip else 4)
    return figure


def _draw_map(ax: Axes, layer: xr.Dataset, grid: Grid, criterion: Criterion, whole: Any) -> Any:
    values = measure_of(layer).values
    scaled = values if whole is None else whole
    # A few wild pixels would wash out the rest.
    top = np.quantile(np.append(np.abs(scaled[np.isfinite(scaled)]), 0), 0.995) or 1
    image = maps.show_raster(ax, values, grid, cmap=_SIGNIFICANT, norm=Normalize(-top, top))
    signs = np.where(criterion.corrected(layer), np.nan, np.sign(values))
    maps.show_raster(ax, signs, grid, cmap=_PALE, norm=_SIGNS)
    return image


def _heading(layer: xr.Dataset, criterion: Criterion, naive: bool) -> str:
    marked, tested = criterion.corrected(layer).sum(), int(measure_of(layer).count())
    heading = f"{marked:,} of {tested:,} pixels at {criterion}"
    if naive and has_naive(layer):
        heading += criterion.naive_note(layer)
    if "field_pvalue" in layer:
        heading += f"\nfield {wording.format_pvalue(float(layer['field_pvalue']))}"
    return heading


def _draw_clusters(ax: Axes, layer: xr.Dataset, grid: Grid, alpha: float, like: Any) -> None:
    values, inside = measure_of(layer).values, layer["cluster_pvalue"].values <= alpha
    maps.show_raster(ax, values, grid, cmap=like.cmap, norm=like.norm)
    _blank_out(ax, ~inside & ~np.isnan(values), grid)
    count = len(np.unique(layer["cluster"].values[inside]))
    ax.set_title(f"clusters at an adjusted p ≤ {alpha:g}: {count:,}", fontsize="medium")


def _draw_lags(ax: Axes, lags: Array, layer: xr.Dataset, grid: Grid) -> Any:
    low, high = np.min(layer.attrs["lags"]), np.max(layer.attrs["lags"])
    colours, norm = style.VALUES.resampled(high - low + 1), Normalize(low - 0.5, high + 0.5)
    image = maps.show_raster(ax, lags, grid, cmap=colours, norm=norm)
    _blank_out(ax, np.isnan(lags) & (layer["status"].values == 0), grid)
    ax.set_title("the best lag, where it is significant", fontsize="medium")
    return image


def _blank_out(ax: Axes, where: Array, grid: Grid) -> None:
    maps.show_raster(ax, np.where(where, 0, np.nan), grid, cmap=ListedColormap(["white"]))


def grid_of(result: xr.Dataset) -> Grid | None:
    """Return the grid of a result's maps; one with uneven rows is drawn by its indices."""
    measure = measure_of(result)
    measure = measure.isel({PREDICTOR: 0}, missing_dims="ignore")
    for array in (measure, measure.drop_vars(measure.coords)) if measure.ndim > 1 else ():
        try:
            space = locate(array, None if array is measure else array.dims[-2:])
        except ValueError:
            continue
        return space if isinstance(space, Grid) else None
    return None


def _edges(layer: xr.Dataset, alpha: float) -> Any:
    """Return the sides of pixels that bound the significant clusters."""
    if "cluster_pvalue" not in layer:
        return []
    padded, edges = np.pad(layer["cluster_pvalue"].values <= alpha, 1), []
    for axis, step in ((0, (1, 0)), (1, (0, 1))):
        starts = np.argwhere(np.diff(padded, axis=axis))[:, ::-1] - step
        edges.append(np.stack([starts, starts + step], axis=1))
    return np.concatenate(edges)
