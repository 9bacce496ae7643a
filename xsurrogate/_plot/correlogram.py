"""Autocorrelation against distance, over the envelope of a null model."""

from math import ceil, prod
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xsurrogate._plot import style, wording
from xsurrogate._stats.pvalues import USUAL_LEVEL

_MOST_PANELS = 12
_SLOPES = {"slope_linear": "per {units}", "slope_log": "on ln d"}
_CURVES = ("autocorrelation", "pvalue", "null_mean")
_ENVELOPE = ("envelope_lower", "envelope_upper")


def draw(result: xr.Dataset, *, alpha: float = USUAL_LEVEL, ax: Axes | None = None) -> Figure:
    """Draw the result of `correlogram`, with a panel for each layer."""
    needed = {*_CURVES, *_ENVELOPE, *_SLOPES, *(f"{slope}_pvalue" for slope in _SLOPES)}
    wording.require_variables(result, needed)
    if not 0 < alpha < 1:
        raise ValueError(f"alpha must be between 0 and 1, not {alpha!r}.")
    dims = result["slope_log"].dims
    layers = wording.layers(result, dims, _MOST_PANELS)
    omitted = wording.omission(len(layers), prod(result.sizes[dim] for dim in dims))
    columns = 2 if len(layers) == 4 else min(len(layers), 3)
    rows = ceil(len(layers) / columns)
    size = (max(4.8 * columns, 7), 1.2 + 3.4 * rows)
    figure, axes = style.new_figure(
        _title(result) + omitted, size, rows, columns, ax=ax, sharey=True
    )
    for one, (label, layer) in zip(axes, layers, strict=False):
        handles = _draw_curve(one, layer, alpha)
        one.set_title(style.plain(f"{label}\n{_slopes(layer)}".strip()), fontsize="small")
    for one in axes[::columns]:
        one.set_ylabel(result["autocorrelation"].attrs.get("long_name", "autocorrelation"))
    for one in axes[len(layers) :]:
        one.remove()
    if result.attrs["n"]:
        if not any((layer["pvalue"] <= alpha).any() for _, layer in layers):
            del handles[1]
        style.add_legend(figure, handles, ax=ax)
    return figure


def _title(result: xr.Dataset) -> str:
    attrs = result.attrs
    title = f"Correlogram of {attrs['variable']}" if "variable" in attrs else "Correlogram"
    notes = [f"pairs: {attrs['pairs']}"] if "pairs" in attrs else []
    if attrs["n"]:
        notes.append(f"{attrs['method']}, {int(attrs['n']):,} draws")
    return f"{title}\n{'; '.join(notes)}"


def _slopes(layer: xr.Dataset) -> str:
    units, notes = layer["mean_distance"].attrs.get("units", "unit"), []
    for name, per in _SLOPES.items():
        slope, pvalue = float(layer[name]), float(layer[f"{name}_pvalue"])
        test = "" if np.isnan(pvalue) else f" ({wording.format_pvalue(pvalue)})"
        if not np.isnan(slope):
            notes.append(f"{slope:.3g} {per.format(units=units)}{test}")
    return f"slope {', '.join(notes)}" if notes else "no slopes"


def _draw_curve(ax: Axes, layer: xr.Dataset, alpha: float) -> list[Any]:
    """Draw each class at the mean distance of its pairs, and return the legend's entries."""
    filled = np.ravel(layer["autocorrelation"].notnull())
    distances, units = wording.lengths(layer["mean_distance"])
    distance = np.ravel(distances)[filled]
    observed, pvalue, mean, lower, upper = (
        np.ravel(layer[name])[filled] for name in (*_CURVES, *_ENVELOPE)
    )
    ax.axhline(0, color=style.MISSING, linewidth=0.8, zorder=0)
    band = ax.fill_between(distance, lower, upper, color=style.NULL, alpha=0.7, linewidth=0)
    band.set_label("95% envelope")
    centre = ax.plot(distance, mean, "--", color=style.PALETTE[0], lw=1, label="mean of the draws")
    look: dict[str, Any] = {"color": style.OBSERVED, "marker": "o", "markersize": 5}
    curve = ax.plot(distance, observed, markerfacecolor="white", label="observed", **look)
    low = pvalue <= alpha
    marks = ax.plot(distance[low], observed[low], linestyle="", label=f"p ≤ {alpha:g}", **look)
    ax.set_xlabel(style.plain(f"distance ({units})" if units else "distance"))
    ax.set_xlim(left=0)
    return [*curve, *marks, band, *centre]
