"""Calibration curves, after Figure 2 of Deblauwe et al. (2012), and power curves."""

from itertools import cycle
from math import ceil, prod
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from xsurrogate._core.arrays import Array
from xsurrogate._plot import style
from xsurrogate._plot.options import Options
from xsurrogate._report import wording
from xsurrogate._report.calibration import BAND, Rates, format_uniformity
from xsurrogate._report.description import Description

_MOST_PANELS = _MOST_CURVES = 12
# Yellow is too faint for a line. Seven colours and six markers give 42 different looks.
_COLOURS = (*style.PALETTE[:6], style.PALETTE[7])
_MARKERS = "os^Dv*"


def draw(about: Rates, options: Options) -> Figure:
    """Draw each method's curve, in a panel for each layer."""
    options.take("alpha")
    result = about.result
    result = result.squeeze("effect") if result.sizes.get("effect") == 1 else result
    about = about.part(result.expand_dims([d for d in ("method", "alpha") if d not in result.dims]))
    dims = [dim for dim in about.stack if dim not in ("method", "alpha", "effect")]
    layers = about.layers(_MOST_PANELS, dims)
    omitted = wording.omission(len(layers), prod(result.sizes[dim] for dim in dims))
    columns = 2 if len(layers) == 4 else min(len(layers), 3)
    height = ceil(len(layers) / columns) * (3.8 + 0.2 * about.at_level.sizes["method"])
    size = (max(4.4 * columns, 5.6), 0.6 + height)
    figure, axes = style.new_figure([about.title, omitted], size, options, len(layers), columns)
    if options.ax is None:
        # Each legend must stand nearer to its own panel than to the one below.
        figure.set_layout_engine("constrained", h_pad=0.12)
    for ax, (label, layer) in zip(axes, layers, strict=True):
        (_draw_power if "effect" in result.dims else _draw_levels)(ax, layer)
        style.name_panel(ax, label)
        ax.set_ylim(0, 1.02)
        ax.yaxis.set_major_formatter(PercentFormatter(1))
    return figure


def draw_shams(about: Description, options: Options) -> Figure:
    """Draw the calibration curve of a placebo's shams, one for each layer."""
    layers = about.layers(_MOST_CURVES)
    heading = [about.title, "The shams of the placebo, before calibration"]
    heading.append(wording.omission(len(layers), about.layer_count))
    figure, (ax,) = style.new_figure(heading, (5.6, 4.6 + 0.2 * len(layers)), options)
    names = dict(
        zip(("placebo_curve", "placebo_curve_lower", "placebo_curve_upper"), BAND, strict=True)
    )
    each = [one.result[[*names]].reset_coords(drop=True).rename(names) for _, one in layers]
    curves = xr.concat(each, "method").assign_coords(method=[name or "shams" for name, _ in layers])
    ax.plot([0, 1], [0, 1], "--", color=style.INK, linewidth=1, zorder=3)
    notes = [
        f"{_share(one.result['placebo_rate'].item())} at 0.05"
        if one.result["placebo_pairs"]
        else "none"
        for _, one in layers
    ]
    _draw_methods(ax, curves, "alpha", notes)
    ax.set(xlabel="level α", ylabel="sham pairs rejected", xlim=(0, 1.02), ylim=(0, 1.02))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    return figure


def _draw_levels(ax: Axes, about: Rates) -> None:
    effect, rates, notes = float(about.result.coords.get("effect", 0)), about.at_level, []
    for one in (rates.isel({"method": i}) for i in range(rates.sizes["method"])):
        note = f"{_share(float(one['rejection_rate']))} at {about.criterion.alpha:g}"
        # The p-values of related maps are not meant to be uniform.
        notes.append(
            note
            if effect or one["rejection_rate"].isnull()
            else f"{note}, K–S {format_uniformity(one)}"
        )
    ax.plot([0, 1], [0, 1], "--", color=style.INK, linewidth=1, zorder=3)
    _draw_methods(ax, about.result, "alpha", notes)
    ylabel = f"power at an effect of {effect:g}" if effect else "unrelated pairs rejected"
    ax.set(xlabel="level α", ylabel=ylabel, xlim=(0, 1.02))


def _draw_power(ax: Axes, about: Rates) -> None:
    rates, alpha = about.at_level, about.criterion.alpha
    nearest = rates.isel(effect=np.abs(rates["effect"].values).argmin())
    notes = [
        f"{_share(rate)} at effect {float(nearest['effect']):g}"
        for rate in nearest["rejection_rate"].values
    ]
    ax.axhline(alpha, linestyle="--", color=style.INK, linewidth=1, zorder=3)
    _draw_methods(ax, rates, "effect", notes)
    ax.set(xlabel="effect mixed into each pair", ylabel=f"pairs rejected at α = {alpha:g}")


def _share(rate: float) -> str:
    return "too few draws" if np.isnan(rate) else f"{rate:.1%}"


def _draw_methods(ax: Axes, curves: xr.Dataset, along: str, notes: list[str]) -> None:
    """Draw each method's rate and band, and under the axes a legend with its note."""
    curves = curves.sortby(along)
    position: Array = curves[along].values
    lines: list[Any] = []
    for i, colour, marker in zip(range(len(notes)), cycle(_COLOURS), cycle(_MARKERS)):
        rate, lower, upper = (curves[name].isel({"method": i}).values for name in BAND)
        ax.fill_between(position, lower, upper, color=colour, alpha=0.18, linewidth=0)
        lines += ax.plot(position, rate, color=colour, marker=marker, markersize=3.5, linewidth=1.3)
    names = curves["method"].values
    ax.legend(
        lines,
        [style.plain(f"{name}: {note}") for name, note in zip(names, notes, strict=True)],
        loc="upper left",
        bbox_to_anchor=(0, -0.18),
        borderaxespad=0,
        borderpad=0,
        frameon=False,
        fontsize="small",
    )
