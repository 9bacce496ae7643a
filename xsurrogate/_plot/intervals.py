"""Pictures of any estimate with its interval: a row for each, or maps of windows or zones."""

from collections.abc import Hashable
from math import prod
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from xsurrogate._analysis.common.variables import PREDICTOR
from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import check_choice
from xsurrogate._engine.cluster import compute
from xsurrogate._io.zones import ZONE
from xsurrogate._plot import maps, style, wording
from xsurrogate._plot.significance import Criterion
from xsurrogate._plot.summary.intervals import clearest_first, estimate_label, estimate_of, titles
from xsurrogate._plot.zones import draw_zones, outlines_of
from xsurrogate._spatial.space import Grid, locate

_MOST_PANELS, _MOST_LABELS = 8, 50


def _variables(result: xr.Dataset) -> dict[str, str]:
    name = estimate_of(result)
    return {f"{name}_low": "lower bound", name: name, f"{name}_high": "upper bound"}


def draw(result: xr.Dataset, *, naive: bool = True, kind: str | None = None) -> Figure:
    """Draw the estimates. Each predictor has its own scale, as it has its own units."""
    name = estimate_of(result)
    check_choice("kind", kind, ("map", "ranked", None) if wording.is_by_zone(result) else (None,))
    wording.require_variables(result, {*_variables(result), "status"})
    result, title = compute(result), "\n".join(titles(result))
    windows = wording.window_dims(result, name)
    if len(windows) == 2:
        return _draw_maps(result.transpose(..., *windows), windows, title)
    are_many = wording.is_by_zone(result) and result.sizes[ZONE] > _MOST_LABELS
    if kind == "map" or (kind is None and are_many and outlines_of(result) is not None):
        return _draw_zones(result, title, naive)
    if are_many:
        title += f"\nthe {_MOST_LABELS} of {result.sizes[ZONE]:,} zones with the smallest p-values"
        result = clearest_first(result).isel({ZONE: slice(_MOST_LABELS)})
    panels = wording.layers(result, [PREDICTOR] * (PREDICTOR in result.dims), _MOST_PANELS)
    title += wording.omission(len(panels), result.sizes.get(PREDICTOR, 1))
    rows = panels[0][1][name].size
    height = 1.1 + 0.18 * min(rows, _MOST_LABELS)
    if rows > 6:
        size = (3 + 3.5 * len(panels), 1.2 + height)
        figure, axes = style.new_figure(title, size, columns=len(panels))
    else:
        figure, axes = style.new_figure(title, (7, 1.2 + height * len(panels)), len(panels))
    for ax, (label, fits) in zip(axes, panels, strict=True):
        _draw_rows(ax, fits, naive and {f"naive_{name}_low", f"naive_{name}_high"} <= {*fits})
        ax.set_title(style.plain(label), fontsize="medium")
    style.add_legend(figure, axes[0].get_legend_handles_labels()[0])
    return figure


def _draw_zones(result: xr.Dataset, title: str, naive: bool) -> Figure:
    """Map the estimate as a test's statistic is mapped, marking the intervals that exclude 0."""
    low, estimate, high = (result[name] for name in _variables(result))
    shown = result.assign(statistic=estimate.assign_attrs(long_name=estimate_label(result)))
    if "pvalue" not in shown:
        shown["pvalue"] = xr.where((low > 0) | (high < 0), 0.0, 1.0)
    criterion = Criterion(round(1 - result.attrs.get("confidence", 0.95), 9))
    return draw_zones(shown.assign_attrs(alternative="two-sided"), title, criterion, naive, "map")


def _draw_rows(ax: Axes, fits: xr.Dataset, naive: bool) -> None:
    estimate = estimate_of(fits)
    dims, slopes = fits[estimate].dims, fits[estimate].values.ravel()
    order = np.argsort(-slopes) if dims == (ZONE,) else np.arange(len(slopes))
    low, slope, high = (fits[name].values.ravel()[order] for name in _variables(fits))
    rows, few = np.arange(len(order)), len(order) <= _MOST_LABELS
    left, right = _limits(low, slope, high)
    ax.axvline(0, color=style.MISSING, linewidth=1, zorder=0)
    ends = low.clip(left, right), high.clip(left, right)
    ax.hlines(rows, *ends, style.NULL, linewidth=6 if few else 1.5, label="interval")
    for beyond, edge, marker in ((low < left, left, "<"), (high > right, right, ">")):
        for row in rows[beyond]:
            ax.plot(edge, row, marker, color=style.PALETTE[0], clip_on=False)
    if naive:
        start, stop = (
            fits[f"naive_{estimate}_{end}"].values.ravel()[order] for end in ("low", "high")
        )
        ax.hlines(rows, start, stop, style.INK, linewidth=1, label="least squares' interval")
    clear = (low > 0) | (high < 0)
    for chosen, face, label in (
        (clear, style.OBSERVED, "excludes 0"),
        (~clear, "white", "does not"),
    ):
        look: dict[str, Any] = {
            "edgecolors": style.INK,
            "linewidths": 0.6,
            "zorder": 3,
            "label": label,
        }
        ax.scatter(slope[chosen], rows[chosen], 24 if few else 8, face, **look)
    for row in rows[np.isnan(slope)] if few else ():
        ax.text(0, row, f" no {estimate}", color="grey", fontsize="small", va="center")
    ax.set(
        xlabel=style.plain(estimate_label(fits)), xlim=(left, right), ylim=(len(rows) - 0.5, -0.5)
    )
    if few:
        labels = [
            style.plain(label.removeprefix(f"{ZONE}="))
            for label, _ in wording.layers(fits, dims, _MOST_LABELS)
        ]
        ax.set_yticks(rows, [labels[i] for i in order])
    else:
        ax.set_ylabel(style.plain(", ".join(map(str, dims))))
    ax.tick_params(axis="y", length=0)


def _limits(low: Array, slope: Array, high: Array) -> tuple[float, float]:
    """Return a range that holds 0, every slope, and all but the farthest bounds."""
    bounds = np.concatenate([low, high])
    usual = np.quantile([*bounds[np.isfinite(bounds)], 0], [0.05, 0.95], method="nearest")
    shown = np.concatenate([slope[np.isfinite(slope)], usual, [0]])
    margin = 0.08 * np.ptp(shown) or 1
    return shown.min() - margin, shown.max() + margin


def _draw_maps(result: xr.Dataset, dims: tuple[Hashable, ...], title: str) -> Figure:
    estimate, headings = estimate_of(result), _variables(result)
    stack, grid = result[estimate].dims[:-2], locate(result[estimate], dims)
    assert isinstance(grid, Grid)
    layers = wording.layers(result, stack, _MOST_PANELS)
    title += wording.omission(len(layers), prod(result.sizes[dim] for dim in stack))
    width, height = maps.panel_size(grid, 3.2)
    size = (3 * width + 2.2, len(layers) * (height + 0.7) + 1.2)
    figure, axes = style.new_figure(title, size, len(layers), len(headings))
    for row, (label, fits) in zip(axes.reshape(len(layers), -1), layers, strict=True):
        slopes = fits[estimate].values
        top = 1.5 * np.quantile(np.abs([*slopes[np.isfinite(slopes)], 0]), 0.95) or 1
        for ax, (name, heading) in zip(row, headings.items(), strict=True):
            values = fits[name].values.clip(-top, top)
            image = maps.show_raster(ax, values, grid, cmap=style.SIGNED, norm=Normalize(-top, top))
            ax.set_title(style.plain(f"{label}\n{heading}".strip()), fontsize="medium")
            maps.label_axes(ax, grid)
        figure.colorbar(image, ax=row, label=style.plain(estimate_label(fits)), extend="both")
    style.add_legend(figure, [Patch(color=style.MISSING, label=f"no {estimate}")])
    return figure
