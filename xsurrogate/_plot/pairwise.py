"""The picture of `associations`: a matrix for each kind of statistic."""

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import Colormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from xsurrogate._core.arrays import Array
from xsurrogate._plot.significance import Criterion
from xsurrogate._plot.style import (
    INK,
    MISSING,
    SIGNED,
    UNSIGNED,
    Colours,
    add_legend,
    new_figure,
    plain,
)
from xsurrogate._stats.statistics import STATISTICS

#: Larger matrices have no room for numbers, or for every name.
_MOST_NUMBERED, _MOST_NAMED = 10, 40
_LONGEST_NAME = 22
_PANEL_INCHES = 6.0


def draw(
    result: xr.Dataset,
    alpha: float = 0.05,
    *,
    ax: Axes | None = None,
    cmap: str | Colormap | None = None,
    vmin: float | None = None,
    vmax: float | None = None,
) -> Figure:
    """Draw each table of statistics, with the significant pairs marked."""
    criterion = Criterion(alpha)
    result = result.drop_vars("null_distribution", errors="ignore").compute()
    if result["kind"].ndim != 2:
        raise ValueError("This plot needs a table of pairs. Select variables with lists of names.")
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
    if not tables:
        raise ValueError("This plot needs a pair of different variables. Select more.")

    shapes = np.array([table["kind"].shape for table in tables.values()])
    cell = min(0.55, _PANEL_INCHES / shapes.max())
    widths = np.maximum(shapes[:, 1] * cell, 1.0)
    size = (max(widths.sum() + 2 * len(tables), 5.5), max(shapes[:, 0].max() * cell, 1) + 2.4)
    figure, axes = new_figure(
        "Associations between variables", size, 1, len(tables), ax=ax, width_ratios=widths
    )
    for one, (kind, table) in zip(axes, tables.items(), strict=True):
        _matrix(one, kind, table, criterion, cell, Colours(cmap, vmin, vmax))
    handles: list[Artist] = [Patch(color=MISSING, label="same variable, or no value")]
    if n := int(result.attrs["n"]):
        label = f"{criterion} in {n:,} draws, not adjusted for the number of pairs"
        handles.insert(0, Line2D([], [], color=INK, marker="o", ms=5, ls="", label=label))
    add_legend(figure, handles, 2 if size[0] > 7 else 1, ax)
    return figure


def _matrix(
    ax: Axes, kind: str, table: xr.Dataset, criterion: Criterion, cell: float, wanted: Colours
) -> None:
    values = table["statistic"].where(table["first"] != table["second"]).values
    colours, low, largest = SIGNED, -1, 1
    if kind == "chi2":
        # A perfect association of two classes has a chi-square of the number of samples.
        colours, low = UNSIGNED, 0
        largest = np.fmax.reduce(values, axis=None, initial=int(table["n_valid"].max()))
    scale = wanted.scale(colours, low, largest)
    image = ax.imshow(values, aspect="auto", interpolation="none", **scale)
    ax.figure.colorbar(image, ax=ax, aspect=25).ax.tick_params(labelsize="small")
    methods = ", ".join(sorted({*map(str, table["method"].values.flat)} - {"", "nan"}))
    ax.set_title(plain(f"{STATISTICS[kind].label}\n{methods}".strip()), fontsize="medium")
    ax.set_xticks(*_ticks(table["second"].values), rotation=45, ha="right", rotation_mode="anchor")
    ax.set_yticks(*_ticks(table["first"].values))
    ax.spines[:].set_visible(False)
    numbered = max(values.shape) <= _MOST_NUMBERED and cell > 0.4
    rows, columns = np.nonzero(criterion.corrected(table))
    ax.scatter(columns, rows + 0.28 * numbered, min(20, (30 * cell) ** 2), INK, linewidths=0)
    for row, column in np.argwhere(~np.isnan(values)) if numbered else ():
        value = values[row, column]
        text = f"{value:.2f}" if abs(value) < 10 else f"{value:.0f}"
        ax.text(column, row, text.replace("-", "−"), ha="center", va="center", fontsize="small")


def _ticks(names: Array) -> tuple[list[int], list[str]]:
    places = list(range(len(names)))
    if len(names) > _MOST_NAMED:
        spaced = MaxNLocator(_MOST_NAMED // 2, integer=True).tick_values(0, len(names) - 1)
        places = [int(place) for place in spaced if 0 <= place < len(names)]
    labels = [str(names[place]) for place in places]
    cut = _LONGEST_NAME - 1
    return places, [plain(n if len(n) <= _LONGEST_NAME else f"{n[:cut]}…") for n in labels]
