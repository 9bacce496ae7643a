"""Pictures of a few tests along time: each series with its line, and each estimate in a row."""

from math import ceil

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from xsurrogate._plot import style, wording
from xsurrogate._plot.significance import Criterion
from xsurrogate._plot.summary.cubes import estimate_of, measure_of, title_of, units_of
from xsurrogate._spatial.times import Times

#: More series than this are too small to read, and get a row each instead.
MOST_PANELS = 12
_MOST_ROWS = 60


def draw_series(result: xr.Dataset, criterion: Criterion) -> Figure:
    """Draw each series in a panel of its own; that of a trend, with its line and band."""
    shown = wording.layers(result, measure_of(result).dims, MOST_PANELS)
    columns = 1 if len(shown) == 1 else 2 if len(shown) <= 6 else 3
    rows, is_trend = ceil(len(shown) / columns), result.attrs["xsurrogate_result"] == "trend"
    size = (max(4.4 * columns, 7), 1.4 + 2.2 * rows)
    figure, axes = style.new_figure(title_of(result), size, rows, columns, sharex=True)
    times = Times.of(result["series"], result.attrs["along"])
    labels = times.coordinate.values
    position = labels if labels.dtype.kind == "M" else times.values
    for index, (ax, (label, one)) in enumerate(zip(axes, shown, strict=False)):
        ax.plot(position, one["series"], ".-", color=style.INK, linewidth=0.5, markersize=3)
        found = wording.untested_reason(one) if one["status"] else estimate_of(one)
        if not one["status"]:
            found += f", {wording.format_pvalue(float(one[criterion.by]), criterion.by[0])}"
            if is_trend:
                _draw_line(ax, one, position, times.values, bool(criterion.corrected(one)))
        ax.set_title(style.plain(f"{label}\n{found}".strip()), fontsize="small")
        ax.set_ylabel(style.plain(result["series"].attrs.get("units", "")))
        ax.tick_params(labelbottom=index + columns >= len(shown))
        style.shorten_dates(ax, position)
    for ax in axes[len(shown) :]:
        ax.set_visible(False)
    if is_trend:
        band = f"slopes within the {100 * result.attrs['confidence']:g}% interval"
        handles = [
            Line2D([], [], color=style.OBSERVED, label=f"trend at {criterion}"),
            Line2D([], [], color=style.OBSERVED, linestyle="--", label="not significant"),
            Patch(color=style.NULL, label=band),
        ]
        style.add_legend(figure, handles)
    return figure


def _draw_line(
    ax: Axes, one: xr.Dataset, position: np.ndarray, years: np.ndarray, significant: bool
) -> None:
    values = one["series"].values
    since = years - years[~np.isnan(values)].mean()
    slope, low, high = (float(one[name]) * since for name in ("slope", "slope_low", "slope_high"))
    level = (np.nanmedian if "tau" in one else np.nanmean)(values - slope)
    ax.fill_between(position, level + low, level + high, color=style.NULL, linewidth=0)
    ax.plot(position, level + slope, "-" if significant else "--", color=style.OBSERVED)


def draw_rows(result: xr.Dataset, criterion: Criterion) -> Figure:
    """Draw each estimate as a dot in a row of its own, with any interval."""
    measure = measure_of(result)
    shown = wording.layers(result, measure.dims, _MOST_ROWS)
    title = title_of(result) + wording.omission(len(shown), measure.size)
    figure, (ax,) = style.new_figure(title, (7, 2.2 + 0.2 * len(shown)))
    for row, (_, one) in enumerate(shown):
        if "slope_low" in one:
            ends = [one["slope_low"], one["slope_high"]]
            ax.plot(ends, [row, row], color=style.NULL, linewidth=5)
        face = style.OBSERVED if criterion.corrected(one) else "white"
        ax.plot(measure_of(one), row, "o", color=style.INK, markerfacecolor=face)
    ax.axvline(0, color=style.MISSING, linewidth=1, zorder=0)
    ax.set_yticks(range(len(shown)), [style.plain(label) for label, _ in shown])
    ax.set(xlabel=label_of(measure), ylim=(len(shown) - 0.5, -0.5))
    ax.set_title(f"filled: {criterion}", fontsize="medium")
    return figure


def label_of(measure: xr.DataArray) -> str:
    """Return a variable's long name, with its units."""
    units = units_of(measure)
    return style.plain(measure.attrs.get("long_name", "statistic") + f" ({units})" * bool(units))
