"""Pictures of a test by scale."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xsurrogate._plot import style, wording
from xsurrogate._plot.chance import octave_ranges
from xsurrogate._plot.scatter import Scatter, draw_scatter
from xsurrogate._plot.significance import Criterion
from xsurrogate._plot.windows import Panel

_MOST_LAYERS = 6


def draw_octaves(
    result: xr.Dataset,
    title: str,
    criterion: Criterion,
    own: Axes | None,
    data: Scatter | None = None,
    colours: style.Colours = style.NO_COLOURS,
) -> Figure:
    """Draw the correlation against scale, for each map of a computed result; then any data."""
    layers = wording.layers(result, result["statistic"].dims, _MOST_LAYERS)
    title += wording.omission(len(layers), result["statistic"].size)
    size = (
        max(7, 0.85 * result.sizes["scale"]),
        1.8 + (2.8 if len(layers) == 1 else 2) * len(layers),
    )
    if data is None:
        colours.refuse()
        figure, axes = style.new_figure(title, size, len(layers), ax=own, sharex=True, sharey=True)
    else:
        widths = [size[0], 4.6]
        figure, both = style.new_figure(title, (sum(widths), size[1]), 1, 2, width_ratios=widths)
        draw_scatter(both[1], data, result["n_valid"].item(), colours)
        axes = both[:1]
    for ax, (label, test) in zip(axes, layers, strict=True):
        _draw_test(ax, test, criterion.alpha)
        pvalue = wording.format_pvalue(float(test["pvalue"]), alpha=criterion.alpha)
        decision = f"all scales together: {pvalue}"
        decision = wording.untested_reason(test) if test["status"] != 0 else decision
        ax.set_title(style.plain(f"{label}: {decision}" if label else decision), fontsize="medium")
    axes[-1].set_xticks(range(result.sizes["scale"]), wording.scale_labels(result))
    if own is not None:
        own.tick_params(axis="x", labelrotation=30, labelsize="x-small")
    axes[-1].set_xlim(-0.5, result.sizes["scale"] - 0.5)
    axes[-1].set_xlabel("shortest wavelength of the octave")
    style.add_legend(figure, style.legend_entries(axes), ax=own)
    return figure


def _draw_test(ax: Axes, test: xr.Dataset, alpha: float) -> None:
    r, (low, high) = test["scale_statistic"].values, octave_ranges(test, alpha)
    place, marked = np.arange(len(r)), test["scale_pvalue"].values <= alpha
    ax.bar(place, high - low, 0.35, low, color=style.NULL, label="range of chance, roughly")
    ax.axhline(0, color=style.MISSING, linewidth=1, zorder=0)
    for chosen, face, label in (
        (marked, style.OBSERVED, f"adjusted p ≤ {alpha:g}"),
        (~marked, "white", "not significant"),
    ):
        label = label if np.isfinite(r[chosen]).any() else ""
        ax.scatter(place[chosen], r[chosen], 45, face, edgecolors=style.INK, zorder=3, label=label)
    ax.set(ylabel=style.plain(wording.statistic_label(test)), ylim=(-1.08, 1.08))


def octave_panels(layer: xr.Dataset, criterion: Criterion) -> list[Panel]:
    """Return the windows of one map, octave by octave."""
    statistics, pvalues = (
        layer[name].transpose("scale", ...).values for name in ("scale_statistic", "scale_pvalue")
    )
    return [
        Panel(f"from {label}", statistic, pvalue <= criterion.alpha)
        for label, statistic, pvalue in zip(
            wording.scale_labels(layer), statistics, pvalues, strict=True
        )
    ]
