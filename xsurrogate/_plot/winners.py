"""A map of the windows or zones in which each product is the best."""

from collections.abc import Hashable
from math import ceil, prod
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from xsurrogate._analysis.validation.accumulator import METRIC
from xsurrogate._analysis.validation.products import PRODUCT
from xsurrogate._core.arrays import Array
from xsurrogate._io.zones import OUTLINE, ZONE
from xsurrogate._plot import maps, style, wording, zone_charts
from xsurrogate._plot.summary.validation import losses, metric_label, winners
from xsurrogate._spatial.space import Grid, locate

_MOST_LAYERS = 6


def has_map(result: xr.Dataset) -> bool:
    """Say whether a result's windows or zones can be drawn as a map."""
    return bool(_map_dims(result))


def _map_dims(result: xr.Dataset) -> tuple[Hashable, ...]:
    if wording.is_by_zone(result) and zone_charts.outlines_of(result) is not None:
        return (ZONE,)
    dims = wording.window_dims(result, "n_valid")
    return dims if len(dims) == 2 else ()


def draw_map(result: xr.Dataset, title: str, given: Axes | None, colours: style.Colours) -> Figure:
    """Draw one product's score, the margin between two, or the best of more."""
    if not (dims := _map_dims(result)):
        raise ValueError("kind='map' needs a comparison of rasters with window= or zones=.")
    metrics, products = (
        result[METRIC].values.tolist(),
        list(map(style.short, result[PRODUCT].values)),
    )
    metric = "rmse" if "rmse" in metrics else metrics[0]
    scores = result["score"].sel({METRIC: metric}).transpose(PRODUCT, ..., *dims)
    stack, name = scores.dims[1 : -len(dims)], style.plain(metric_label(result, metric))
    layers = wording.layers(scores, stack, _MOST_LAYERS)
    title += wording.omission(len(layers), prod(result.sizes[dim] for dim in stack))
    values = np.array([layer.values for _, layer in layers]).swapaxes(0, 1)
    values, scale, label = _shown(values, metric, name, products, colours)
    grid = locate(scores, dims) if len(dims) == 2 else None
    width, height = maps.panel_size(grid, 4.5) if isinstance(grid, Grid) else (7, 3.8)
    rows, columns = ceil(len(layers) / 2), min(len(layers), 2)
    size = (columns * width + 2, rows * height + 1.5)
    figure, axes = style.new_figure(title, size, rows, columns, ax=given)
    for ax in axes[len(layers) :]:
        ax.set_axis_off()
    for ax, (heading, _), own in zip(axes, layers, values, strict=False):
        if isinstance(grid, Grid):
            image: Any = maps.show_raster(ax, own, grid, **scale)
            maps.label_axes(ax, grid)
        else:
            image = _show_zones(ax, own, result, scale)
        ax.set_title(style.plain(heading), fontsize="medium")
    extend = style.overflow(values, scale["norm"])
    bar = figure.colorbar(image, ax=list(axes), label=label, extend=extend, shrink=0.8)
    if len(products) > 2:
        bar.set_ticks(range(-1, len(products)), labels=["a tie", *products])
    if np.isnan(values).any():
        style.add_legend(figure, [Patch(color=style.MISSING, label="not scored")], ax=given)
    return figure


def _shown(
    scores: Array, metric: str, name: str, products: list[str], colours: style.Colours
) -> tuple[Array, dict[str, Any], str]:
    """Return the values to colour, their scale, and its label."""
    if len(products) > 2:
        style.Colours(None, colours.vmin, colours.vmax).refuse()
        palette = style.class_colours(len(products))
        if colours.cmap is not None:
            palette = colormaps.get_cmap(colours.cmap).resampled(len(products))
        listed = ListedColormap([(1, 1, 1, 1), *palette(np.arange(len(products)))])
        norm = Normalize(-1.5, len(products) - 0.5)
        scale = {"cmap": listed.with_extremes(bad=style.MISSING), "norm": norm}
        return winners(scores, metric), scale, f"best {name}"
    values, label = scores[0], name
    if len(products) == 2:
        values = np.subtract(*losses(scores, metric))
        label = f"margin in {name}\n← {products[0]} wins     {products[1]} wins →"
    finite = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    if len(products) == 2 or metric == "bias":
        top = float(np.quantile(np.abs(finite), 0.98)) or float(np.abs(finite).max()) or 1
        return values, colours.scale(style.SIGNED, -top, top), label
    return values, colours.scale(style.VALUES, finite.min(), finite.max()), label


def _show_zones(ax: Axes, values: Array, result: xr.Dataset, scale: dict[str, Any]) -> Any:
    import shapely
    from pyproj import CRS

    outlines: Any = zone_charts.outlines_of(result)
    order = [i for i in np.argsort(-shapely.area(outlines)) if not outlines[i].is_empty]
    shapes = PathCollection(
        [zone_charts.outline_path(outlines[i]) for i in order],
        edgecolors="grey",
        linewidths=0.3,
        **scale,
    )
    shapes.set_array(values[order])
    ax.add_collection(shapes)
    west, south, east, north = shapely.total_bounds(outlines)
    in_degrees = (crs := result[OUTLINE].attrs.get("crs")) and CRS(crs).is_geographic
    ax.set(
        xlim=(west, east),
        ylim=(south, north),
        aspect=maps.stretch(np.array([south, north])) if in_degrees else 1,
    )
    ax.set(
        xlabel="longitude (°)" if in_degrees else "x", ylabel="latitude (°)" if in_degrees else "y"
    )
    return shapes
