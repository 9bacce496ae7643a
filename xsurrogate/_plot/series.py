"""A few series through time, each with its trend or with the levels of two periods."""

from math import ceil

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xsurrogate._analysis.common.metadata import PERIOD_CHANGES
from xsurrogate._core.arrays import Array
from xsurrogate._plot import style
from xsurrogate._plot.options import Options
from xsurrogate._report import wording
from xsurrogate._report.description import Description
from xsurrogate._report.slopes import Trends
from xsurrogate._spatial.times import Times

#: More series than this are too small to read.
MOST_PANELS = 12


def has_series(about: Description) -> bool:
    """Say whether a result holds the series that were tested, at all their steps."""
    steps = about.result.sizes.get(about.attrs.get("along"), 0)
    return "series" in about.result and steps == about.attrs.get("time_steps", steps) > 0


def has_fit(about: Description) -> bool:
    """Say whether the estimate can be drawn over its series."""
    return isinstance(about, Trends) or PERIOD_CHANGES in about.attrs


def draw(about: Description, options: Options) -> Figure:
    """Draw each series in a panel of its own."""
    options.take_level()
    layers = about.layers(MOST_PANELS, about.estimate.dims)
    columns = 1 if len(layers) <= 3 else 2 if len(layers) <= 6 else 3
    size = (max(4.4 * columns, 7), 1.3 + 2.1 * ceil(len(layers) / columns))
    heading = [
        about.title,
        about.answer,
        wording.omission(len(layers), about.estimate.size, about.noun),
    ]
    figure, axes = style.new_figure(heading, size, options, len(layers), columns)
    times = Times.of(about.result["series"], about.attrs["along"])
    labels = times.coordinate.values
    position = labels if labels.dtype.kind == "M" else _years(times)
    name = about.attrs.get("response", about.attrs.get("first", "value"))
    units = wording.unit_name(about.result["series"].attrs.get("units", ""))
    for ax, (label, one) in zip(axes, layers, strict=True):
        values = one.result["series"].values
        ax.plot(position, values, ".-", color=style.RULE, linewidth=0.6, markersize=3)
        if one.is_made and has_fit(one):
            _draw_fit(ax, one, position, times.values if isinstance(about, Trends) else _later(one))
        if len(layers) > 1:
            style.name_panel(ax, f"{label}: {_size(one)}", inches=size[0] / columns - 0.7)
        ax.set_ylabel(style.plain(wording.with_units(style.short(name, 24), units)))
        style.shorten_dates(ax, position)
    style.add_legend(figure, style.legend_entries(axes), options)
    return figure


def _years(times: Times) -> Array:
    """Return times as numbers for an axis: calendar years, if they are dates."""
    if times.dates is None or times.dates.labels.dtype.kind in "iuf":
        return times.values
    year, month, day, _ = times.dates.fields[0]
    return times.values - times.values[0] + year + (month - 1 + (day - 1) / 31) / 12


def _size(about: Description) -> str:
    (row,) = about.rows()
    if row.failure:
        return about.answer
    return f"{wording.with_interval(row.estimate, row.low, row.high)} {row.units}".strip()


def _later(about: Description) -> Array:
    """Return 1 for each step of the second period, and 0 for those of the first."""
    steps = np.arange(about.result["series"].size)
    return np.searchsorted(np.ravel(about.attrs[PERIOD_CHANGES]), steps, "right") % 2.0


def _draw_fit(ax: Axes, about: Description, position: Array, predictor: Array) -> None:
    (row,), values = about.rows(), about.result["series"].values
    is_trend = isinstance(about, Trends)
    # A line turns about its middle, and a difference is from the level of the first period.
    x = predictor - predictor[~np.isnan(values)].mean() if is_trend else predictor
    level = (np.nanmedian if "tau" in about.result else np.nanmean)(values - row.estimate * x)
    if np.isfinite(row.low + row.high):
        low, high = level + row.low * x, level + row.high * x
        label = f"{about.confidence} interval of the {row.quantity}"
        look = {"color": style.ESTIMATE, "alpha": 0.2, "linewidth": 0, "label": label}
        ax.fill_between(position, low, high, where=is_trend | (x > 0), **look)  # type: ignore[arg-type]
    label = "trend" if is_trend else "mean of each period"
    label += f", {about.criterion if row.is_significant else 'not significant'}"
    changes = np.flatnonzero((np.diff(x) != 0) & (not is_trend)) + 1
    for part in np.split(np.arange(len(x)), changes):
        line = "-" if row.is_significant else "--"
        ax.plot(
            position[part],
            level + row.estimate * x[part],
            line,
            color=style.ESTIMATE,
            lw=2,
            label=label,
        )
    if len(changes) == 1:
        ax.axvline(position[changes[0]], color=style.INK, linewidth=0.8, linestyle=":")
