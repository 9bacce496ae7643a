"""The picture of `associations`: a matrix for each kind of statistic."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from xsurrogate._core.arrays import Array
from xsurrogate._plot import style
from xsurrogate._plot.options import Options
from xsurrogate._report.envelopes import Pairs
from xsurrogate._stats.statistics import STATISTICS

#: Larger matrices have no room for numbers, or for every name.
_MOST_NUMBERED, _MOST_NAMED = 10, 40
_LONGEST_NAME = 22
_PANEL_INCHES = 6.0


def draw(about: Pairs, options: Options) -> Figure:
    """Draw each table of statistics, with the significant pairs marked."""
    options.take_level(about.has_tests)
    result = about.matrix
    result = result.expand_dims([dim for dim in ("first", "second") if dim not in result.dims])
    found = about.result.isel(pair=about.is_significant)
    names = {
        frozenset(pair) for pair in zip(found["first"].values, found["second"].values, strict=True)
    }
    marks = [[{a, b} in names for b in result["second"].values] for a in result["first"].values]
    result = result.transpose("first", "second").assign(marked=(("first", "second"), marks))
    itself = result["first"] == result["second"]
    tables = {}
    for kind in ("pearson", "icc", "chi2"):
        chosen = result["kind"] == kind
        if kind == "icc":
            # Of the two mirrored blocks, take the one with the quantities down the side.
            quantities = chosen & (result["kind"] != "chi2").all("second")
            chosen = quantities if quantities.any() else chosen
        if (chosen & ~itself).any():
            tables[kind] = result.isel(first=chosen.any("second"), second=chosen.any("first"))
    if options.ax is not None:
        tables = dict(list(tables.items())[:1])

    shapes = np.array([table["kind"].shape for table in tables.values()])
    cell = min(0.55, _PANEL_INCHES / shapes.max())
    widths = np.maximum(shapes[:, 1] * cell, 1.0)
    size = (max(widths.sum() + 2 * len(tables), 5.5), max(shapes[:, 0].max() * cell, 1) + 2.4)
    heading = [about.title, f"Dots: {about.answer}" * about.has_tests]
    figure, axes = style.new_figure(heading, size, options, len(tables), width_ratios=widths)
    for ax, (kind, table) in zip(axes, tables.items(), strict=True):
        _matrix(ax, kind, table, cell, options)
    style.add_legend(
        figure, [Patch(color=style.MISSING, label="same variable, or no value")], options
    )
    return figure


def _matrix(ax: Axes, kind: str, table: xr.Dataset, cell: float, options: Options) -> None:
    values = table["statistic"].where(table["first"] != table["second"]).values
    colours, low, largest = style.SIGNED, -1, 1
    if kind == "chi2":
        # A perfect association of two classes has a chi-square of the number of samples.
        colours, low = style.UNSIGNED, 0
        largest = np.fmax.reduce(values, axis=None, initial=int(table["n_valid"].max()))
    scale = options.scale(colours, low, largest)
    image = ax.imshow(values, aspect="auto", interpolation="none", **scale)
    bar = ax.figure.colorbar(image, ax=ax, aspect=25, label=STATISTICS[kind].label)
    bar.ax.tick_params(labelsize="small")
    ax.set_xticks(*_ticks(table["second"].values), rotation=45, ha="right", rotation_mode="anchor")
    ax.set_yticks(*_ticks(table["first"].values))
    ax.spines[:].set_visible(False)
    numbered = max(values.shape) <= _MOST_NUMBERED and cell > 0.4
    rows, columns = np.nonzero(table["marked"].values)
    ax.scatter(columns, rows + 0.28 * numbered, min(20, (30 * cell) ** 2), style.INK, linewidths=0)
    for row, column in np.argwhere(~np.isnan(values)) if numbered else ():
        value = values[row, column]
        text = f"{value:.2f}" if abs(value) < 10 else f"{value:.0f}"
        ax.text(column, row, text.replace("-", "−"), ha="center", va="center", fontsize="small")


def _ticks(names: Array) -> tuple[list[int], list[str]]:
    places = list(range(len(names)))
    if len(names) > _MOST_NAMED:
        spaced = MaxNLocator(_MOST_NAMED // 2, integer=True).tick_values(0, len(names) - 1)
        places = [int(place) for place in spaced if 0 <= place < len(names)]
    return places, [style.short(names[place], _LONGEST_NAME) for place in places]
