"""Pictures of any estimate with its interval: a row for each, or maps of windows or zones."""

from collections.abc import Hashable
from math import ceil, prod
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Colormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from xsurrogate._analysis.common.metadata import PREDICTOR
from xsurrogate._analysis.driver.sample import SampledCells
from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import check_choice
from xsurrogate._engine.cluster import compute
from xsurrogate._io.zones import ZONE
from xsurrogate._plot import style, wording
from xsurrogate._plot.maps import label_axes, panel_size, show_raster
from xsurrogate._plot.scatter import NO_DATA, cells_of, draw_scatter, draw_slope, scatter_of_slope
from xsurrogate._plot.significance import Criterion
from xsurrogate._plot.summary.intervals import clearest_first, estimate_label, estimate_of, titles
from xsurrogate._plot.zone_charts import draw_zones, outlines_of
from xsurrogate._spatial.space import Grid, locate

_MOST_PANELS, _MOST_LABELS = 8, 50


def _variables(result: xr.Dataset) -> dict[str, str]:
    name = estimate_of(result)
    return {f"{name}_low": "lower bound", name: name, f"{name}_high": "upper bound"}


def draw(
    result: xr.Dataset,
    *,
    naive: bool = True,
    kind: str | None = None,
    maps: Any = None,
    ax: Axes | None = None,
    cmap: str | Colormap | None = None,
    vmin: float | None = None,
    vmax: float | None = None,
) -> Figure:
    """Draw the estimates. Each predictor has its own scale, as it has its own units."""
    name, colours = estimate_of(result), style.Colours(cmap, vmin, vmax)
    wording.require_variables(result, {*_variables(result), "status"})
    is_one = result[name].size == result.sizes.get(PREDICTOR, 1) and "predictors" in result.attrs
    is_one = is_one and not {"window", "zones"} & set(result.attrs)
    kinds = ("map", "ranked") if wording.is_by_zone(result) else ("test", "data") * is_one
    check_choice("kind", kind, (*kinds, None))
    has_data = is_one and (kind == "data" or (kind is None and ax is None))
    if maps is not None and not has_data:
        raise ValueError("maps= adds the data to one fit of whole maps; with ax=, use kind='data'.")
    result, title = compute(result), "\n".join(titles(result))
    windows = wording.window_dims(result, name)
    if len(windows) == 2:
        return _draw_maps(result.transpose(..., *windows), windows, title, colours, ax)
    are_many = wording.is_by_zone(result) and result.sizes[ZONE] > _MOST_LABELS
    if kind == "map" or (kind is None and are_many and outlines_of(result) is not None):
        return _draw_zones(result, title, naive, colours, ax)
    if are_many:
        title += f"\nthe {_MOST_LABELS} of {result.sizes[ZONE]:,} zones with the smallest p-values"
        result = clearest_first(result).isel({ZONE: slice(_MOST_LABELS)})
    panels = wording.layers(result, [PREDICTOR] * (PREDICTOR in result.dims), _MOST_PANELS)
    title += wording.omission(len(panels), result.sizes.get(PREDICTOR, 1))
    cells = cells_of(result, maps) if has_data else None
    if kind == "data":
        if cells is None:
            raise ValueError(NO_DATA)
        size = (4.8 * len(panels) + 0.8, 4.6)
        figure, axes = style.new_figure(title, size, columns=len(panels), ax=ax)
        _draw_data(axes, panels, cells, colours)
        return figure
    if cells is None:
        colours.refuse()
    figure, axes, beside = _lay_out(title, panels[0][1][name].size, len(panels), bool(cells), ax)
    for one, (label, fits) in zip(axes, panels, strict=True):
        _draw_rows(one, fits, naive and {f"naive_{name}_low", f"naive_{name}_high"} <= {*fits})
        one.set_title(style.short(wording.row_name(label), 50), fontsize="medium")
    if cells is not None:
        _draw_data(beside, panels, cells, colours)
    style.add_legend(
        figure, style.legend_entries([*axes, *beside]), 3 if len(panels) == 1 else 5, ax
    )
    return figure


def _lay_out(
    title: str, rows: int, panels: int, with_data: bool, own: Axes | None
) -> tuple[Figure, list[Axes], list[Axes]]:
    """Return a figure, its axes for estimates, and under each of those any axes for data."""
    height = 1.1 + 0.18 * min(rows, _MOST_LABELS)
    if with_data:
        across = min(panels, 4)
        down = ceil(panels / across)
        size = (max(4.4 * across, 6.4), 1.2 + 4.4 * down)
        figure, (whole,) = style.new_figure(title, size)
        whole.remove()
        grid = figure.add_gridspec(2 * down, across, height_ratios=[1, 6] * down)
        above, below = (
            [figure.add_subplot(grid[2 * (i // across) + j, i % across]) for i in range(panels)]
            for j in (0, 1)
        )
        for ax in (*above, *below):
            style.tidy(ax)
        return figure, above, below
    if rows > 6:
        size = (2.5 + 5 * panels, 1.2 + height)
        figure, axes = style.new_figure(title, size, columns=panels, ax=own)
    else:
        figure, axes = style.new_figure(title, (7, 1.2 + height * panels), panels, ax=own)
    return figure, list(axes), []


def _draw_data(
    axes: list[Axes],
    panels: list[tuple[str, xr.Dataset]],
    cells: SampledCells,
    colours: style.Colours,
) -> None:
    for ax, (_, fit) in zip(axes, panels, strict=True):
        fit = fit.squeeze()
        if (data := scatter_of_slope(fit, cells)) is None:
            ax.set_axis_off()
            continue
        is_mixed = data.x.nominal and len(panels) > 1
        draw_scatter(ax, data, int(fit["n_valid"]), style.NO_COLOURS if is_mixed else colours)
        draw_slope(ax, data, fit["slope"])


def _draw_zones(
    result: xr.Dataset, title: str, naive: bool, colours: style.Colours, own: Axes | None
) -> Figure:
    """Map the estimate as a test's statistic is mapped, marking the intervals that exclude 0."""
    low, estimate, high = (result[name] for name in _variables(result))
    shown = result.assign(statistic=estimate.assign_attrs(long_name=estimate_label(result)))
    if "pvalue" not in shown:
        shown["pvalue"] = xr.where((low > 0) | (high < 0), 0.0, 1.0)
    criterion = Criterion(round(1 - result.attrs.get("confidence", 0.95), 9))
    shown = shown.assign_attrs(alternative="two-sided")
    return draw_zones(shown, title, criterion, naive, "map", colours, own)


def _draw_rows(ax: Axes, fits: xr.Dataset, naive: bool) -> None:
    estimate = estimate_of(fits)
    dims, slopes = fits[estimate].dims, fits[estimate].values.ravel()
    order = np.argsort(-slopes) if dims == (ZONE,) else np.arange(len(slopes))
    low, slope, high = (fits[name].values.ravel()[order] for name in _variables(fits))
    rows, few = np.arange(len(order)), len(order) <= _MOST_LABELS
    ordinary = [
        fits[f"naive_{estimate}_{end}"].values.ravel()[order] for end in ("low", "high") if naive
    ]
    # Least squares may disagree with the estimate, and must still be on the axis.
    left, right = _limits(low, np.append(slope, np.mean(ordinary or [slope], axis=0)), high)
    ax.axvline(0, color=style.MISSING, linewidth=1, zorder=0)
    ends = low.clip(left, right), high.clip(left, right)
    ax.hlines(rows, *ends, style.NULL, linewidth=6 if few else 1.5, label="interval")
    for beyond, edge, marker in ((low < left, left, "<"), (high > right, right, ">")):
        for row in rows[beyond]:
            ax.plot(edge, row, marker, color=style.PALETTE[0], clip_on=False)
    if naive:
        start, stop = ordinary
        ax.hlines(rows, start, stop, style.INK, linewidth=1, label="least squares' interval")
        # On a large map it is too short to see, but for its ends.
        ax.plot(np.append(start, stop), np.tile(rows, 2), "|", color=style.INK, ms=9 if few else 2)
    clear = (low > 0) | (high < 0)
    for chosen, face, label in (
        (clear, style.OBSERVED, "excludes 0"),
        (~clear, "white", "includes 0"),
    ):
        look: dict[str, Any] = {
            "edgecolors": style.INK,
            "linewidths": 0.6,
            "zorder": 3,
            "label": label if np.isfinite(slope[chosen]).any() else "",
        }
        ax.scatter(slope[chosen], rows[chosen], 24 if few else 8, face, **look)
    for row in rows[np.isnan(slope)] if few else ():
        ax.text(0, row, f" no {estimate}", color="grey", fontsize="small", va="center")
    ax.set(
        xlabel=style.plain(estimate_label(fits)), xlim=(left, right), ylim=(len(rows) - 0.5, -0.5)
    )
    if few:
        labels = [
            style.short(wording.row_name(label))
            for label, _ in wording.layers(fits, dims, _MOST_LABELS)
        ]
        ax.set_yticks(rows, [labels[i] for i in order])
    else:
        ax.set_ylabel(style.plain(", ".join(map(str, dims))))
    ax.tick_params(axis="y", length=0)
    ax.locator_params(axis="x", nbins=5)


def _limits(low: Array, slope: Array, high: Array) -> tuple[float, float]:
    """Return a range that holds 0, every slope, and all but the farthest bounds."""
    bounds = np.concatenate([low, high])
    usual = np.quantile([*bounds[np.isfinite(bounds)], 0], [0.05, 0.95], method="nearest")
    shown = np.concatenate([slope[np.isfinite(slope)], usual, [0]])
    margin = 0.08 * np.ptp(shown) or 1
    return shown.min() - margin, shown.max() + margin


def _draw_maps(
    result: xr.Dataset,
    dims: tuple[Hashable, ...],
    title: str,
    colours: style.Colours,
    own: Axes | None,
) -> Figure:
    """Map each estimate between its bounds; in the user's `own` axes, the estimate alone."""
    estimate = estimate_of(result)
    headings = _variables(result) if own is None else {estimate: estimate}
    stack, grid = result[estimate].dims[:-2], locate(result[estimate], dims)
    assert isinstance(grid, Grid)
    layers = wording.layers(result, stack, _MOST_PANELS)
    title += wording.omission(len(layers), prod(result.sizes[dim] for dim in stack))
    width, height = panel_size(grid, 3.2)
    size = (3 * width + 2.2, len(layers) * (height + 0.7) + 1.2)
    figure, axes = style.new_figure(title, size, len(layers), len(headings), ax=own)
    for row, (label, fits) in zip(axes.reshape(len(layers), -1), layers, strict=True):
        slopes = fits[estimate].values
        top = 1.5 * np.quantile(np.abs([*slopes[np.isfinite(slopes)], 0]), 0.95) or 1
        scale = colours.scale(style.SIGNED, -top, top)
        for ax, (name, heading) in zip(row, headings.items(), strict=True):
            values = fits[name].values.clip(scale["norm"].vmin, scale["norm"].vmax)
            image = show_raster(ax, values, grid, **scale)
            heading = f"{style.short(wording.row_name(label))}\n{heading}"
            ax.set_title(heading.strip(), fontsize="medium")
            label_axes(ax, grid, outer=own is None)
        figure.colorbar(image, ax=row, label=style.plain(estimate_label(fits)), extend="both")
    if result[estimate].isnull().any():
        style.add_legend(figure, [Patch(color=style.MISSING, label=f"no {estimate}")], ax=own)
    return figure
