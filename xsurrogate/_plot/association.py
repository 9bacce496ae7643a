"""Pictures of tests of whole maps: one, or a stack."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Colormap
from matplotlib.figure import Figure

from xsurrogate._core.checks import check_choice
from xsurrogate._engine.cluster import compute
from xsurrogate._plot import style, wording
from xsurrogate._plot.scales import draw_octaves, octave_panels
from xsurrogate._plot.scatter import NO_DATA, draw_scatter, scatter_of_test
from xsurrogate._plot.significance import Criterion, has_naive
from xsurrogate._plot.single import chance_bands, draw_test, pvalue_text
from xsurrogate._plot.windows import draw_windows
from xsurrogate._plot.zone_charts import draw_zones

_MOST_LABELS = 40


def draw(
    result: xr.Dataset,
    *,
    alpha: float = 0.05,
    by: str = "pvalue",
    naive: bool = True,
    kind: str | None = None,
    maps: Any = None,
    ax: Axes | None = None,
    cmap: str | Colormap | None = None,
    vmin: float | None = None,
    vmax: float | None = None,
) -> Figure:
    """Draw the result of `association_test`."""
    criterion, colours = Criterion(alpha, by), style.Colours(cmap, vmin, vmax)
    wording.require_variables(result, {"statistic", "pvalue", "status", by})
    title = f"{wording.pair_title(result)}\n{wording.method_title(result)}"
    is_one = result["statistic"].size == 1 and not {"window", "zones"} & set(result.attrs)
    if maps is not None and not is_one:
        raise ValueError("maps= adds the data to one test of whole maps. Select one, or drop it.")
    if wording.is_by_zone(result):
        return draw_zones(compute(result), title, criterion, naive, kind, colours, ax)
    if kind is not None and not is_one:
        raise ValueError("kind= chooses a picture of zones or of one test of whole maps. Drop it.")
    if dims := wording.window_dims(result):
        result = compute(result.drop_dims("surrogate", errors="ignore"))
        further = octave_panels if "scale" in result.dims and ax is None else None
        naive = naive and has_naive(result) and ax is None
        return draw_windows(result, dims, title, criterion, naive, further, colours, ax)
    result = compute(result)
    naive = naive and has_naive(result)
    if result["statistic"].size > 1:
        colours.refuse()
        if "scale" in result.dims:
            return draw_octaves(result, title, criterion, ax)
        return _draw_stack(result, title, criterion, naive, ax)

    check_choice("kind", kind, ("test", "data", None))
    test = result.squeeze(result["statistic"].dims)
    kind = kind or ("test" if ax is not None else None)
    if kind == "test" and maps is not None:
        raise ValueError("This picture has no panel for maps=. Add kind='data' to draw them.")
    data = None if kind == "test" else scatter_of_test(test, maps)
    if kind == "data":
        if data is None:
            raise ValueError(NO_DATA)
        figure, axes = style.new_figure(title, (5.6, 4.6), ax=ax)
        draw_scatter(axes[0], data, int(test["n_valid"]), colours)
        return figure
    if "scale" in result.dims:
        return draw_octaves(result, title, criterion, ax, data, colours)
    return draw_test(test, title, criterion, naive, data, colours, ax)


def _draw_stack(
    result: xr.Dataset, title: str, criterion: Criterion, naive: bool, own: Axes | None
) -> Figure:
    dims, observed = result["statistic"].dims, result["statistic"].values.ravel()
    rows, labelled = np.arange(observed.size), observed.size <= _MOST_LABELS
    height = 2.2 + 0.25 * min(observed.size, _MOST_LABELS)
    figure, (ax,) = style.new_figure(title, (9, height), ax=own)
    low, high, band = chance_bands(result, criterion)
    if np.isfinite(low + high).any():
        width = 7 if labelled else max(720 / observed.size, 0.5)
        ax.hlines(rows, low.ravel(), high.ravel(), style.NULL, linewidth=width, label=band)
    marked = criterion.corrected(result).ravel()
    for chosen, face, label in (
        (marked, style.OBSERVED, f"observed, {criterion}"),
        (~marked, "white", "observed, not significant"),
    ):
        size, label = 36 if labelled else 12, label if np.isfinite(observed[chosen]).any() else ""
        ax.scatter(
            observed[chosen], rows[chosen], size, face, edgecolors=style.INK, zorder=3, label=label
        )
    ax.set(xlabel=style.plain(wording.statistic_label(result)), ylim=(len(rows) - 0.5, -0.5))
    if labelled:
        tests = wording.layers(result, dims, _MOST_LABELS)
        ax.set_yticks(rows, [_row_label(*test) for test in tests])
        verdicts = ax.secondary_yaxis("right")
        verdicts.set_yticks(rows, [pvalue_text(test, criterion, naive) for _, test in tests])
        verdicts.tick_params(length=0, labelsize="small")
    else:
        ax.set_ylabel(style.plain(f"position along {', '.join(map(str, dims))}"))
        ax.set_title(f"{marked.sum():,} of {marked.size:,} significant", fontsize="medium")
    style.add_legend(figure, style.legend_entries([ax]), ax=own)
    return figure


def _row_label(label: str, test: xr.Dataset) -> str:
    """Name the statistic too where it is each predictor's own."""
    name = style.short(wording.row_name(label))
    if "statistic_name" not in test.coords:
        return name
    return f"{name} ({style.short(wording.statistic_label(test))})"
