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
from xsurrogate._plot import style, wording
from xsurrogate._plot.rates import BAND, at_level, calibration_title, format_uniformity

_MOST_PANELS = 12
# Yellow is too faint for a line. Seven colours and six markers give 42 different looks.
_COLOURS = (*style.PALETTE[:6], style.PALETTE[7])
_MARKERS = "os^Dv*"


def draw(result: xr.Dataset, *, alpha: float = 0.05, ax: Axes | None = None) -> Figure:
    """Draw the result of `calibrate`, with a panel for each layer."""
    wording.require_variables(result, {*BAND, "ks_statistic", "ks_pvalue", "n_pairs"})
    if result.sizes.get("effect") == 1:
        result = result.squeeze("effect")
    result = result.expand_dims([dim for dim in ("method", "alpha") if dim not in result.dims])
    at_level(result, alpha)
    dims = [
        dim for dim in result["rejection_rate"].dims if dim not in ("method", "alpha", "effect")
    ]
    layers = wording.layers(result, dims, _MOST_PANELS)
    omitted = wording.omission(len(layers), prod(result.sizes[dim] for dim in dims))
    columns = 2 if len(layers) == 4 else min(len(layers), 3)
    rows = ceil(len(layers) / columns)
    size = (max(4.4 * columns, 5.6), 0.6 + rows * (3.8 + 0.2 * result.sizes["method"]))
    figure, axes = style.new_figure(calibration_title(result) + omitted, size, rows, columns, ax=ax)
    if ax is None:
        # Each legend must stand nearer to its own panel than to the one below.
        figure.set_layout_engine("constrained", h_pad=0.12)
    draw_panel = _draw_power if "effect" in result.dims else _draw_levels
    for one, (label, layer) in zip(axes, layers, strict=False):
        draw_panel(one, layer, alpha)
        one.set_title(style.plain(label), fontsize="medium")
        one.set_ylim(0, 1.02)
        one.yaxis.set_major_formatter(PercentFormatter(1))
    for one in axes[len(layers) :]:
        one.remove()
    return figure


def _draw_levels(ax: Axes, curves: xr.Dataset, alpha: float) -> None:
    effect = float(curves.coords.get("effect", 0))
    notes = []
    for _, rates in wording.layers(at_level(curves, alpha), ["method"], curves.sizes["method"]):
        note = f"{float(rates['rejection_rate']):.1%} at {alpha:g}"
        # The p-values of related maps are not meant to be uniform.
        notes.append(note if effect else f"{note}, K–S {format_uniformity(rates)}")
    ax.plot([0, 1], [0, 1], "--", color=style.INK, linewidth=1, zorder=3)
    _draw_methods(ax, curves, "alpha", notes)
    ylabel = f"power at an effect of {effect:g}" if effect else "unrelated pairs rejected"
    ax.set(xlabel="level α", ylabel=ylabel, xlim=(0, 1.02))


def _draw_power(ax: Axes, curves: xr.Dataset, alpha: float) -> None:
    rates = at_level(curves, alpha)
    nearest = rates.isel(effect=np.abs(rates["effect"].values).argmin())
    notes = [
        f"{rate:.1%} at effect {float(nearest['effect']):g}"
        for rate in nearest["rejection_rate"].values
    ]
    ax.axhline(alpha, linestyle="--", color=style.INK, linewidth=1, zorder=3)
    _draw_methods(ax, rates, "effect", notes)
    ax.set(xlabel="effect mixed into each pair", ylabel=f"pairs rejected at α = {alpha:g}")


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
