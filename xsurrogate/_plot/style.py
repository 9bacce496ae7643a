"""The look that all pictures share. The colours stay apart under colour blindness."""

from textwrap import fill
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, ListedColormap
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure

from xsurrogate._core.arrays import Array

#: Okabe and Ito's palette.
PALETTE = ("#0072b2", "#e69f00", "#009e73", "#d55e00", "#56b4e9", "#cc79a7", "#f0e442", "#000000")
#: Paul Tol's muted and light palettes.
_MANY_CLASSES = (
    *("#332288", "#88ccee", "#44aa99", "#117733", "#999933", "#ddcc77", "#cc6677", "#882255"),
    *("#aa4499", "#eedd88", "#ee8866", "#77aadd", "#ffaabb", "#99ddff", "#bbcc33", "#000000"),
    *("#44bb99", "#aaaa00"),
)
OBSERVED, NULL, INK, MISSING = PALETTE[3], "#9ecae9", "#1a1a1a", "#c9c9c9"

VALUES = colormaps["viridis"].with_extremes(bad=MISSING)
# The darkest ends are cut off, so that black marks show on every colour.
SIGNED = ListedColormap(colormaps["RdBu_r"](np.linspace(0.1, 0.9, 255))).with_extremes(bad=MISSING)
UNSIGNED = ListedColormap(colormaps["Oranges"](np.linspace(0, 0.8, 255))).with_extremes(bad=MISSING)

_TITLE_LETTERS_PER_INCH = 10


class _ShownOnce(Figure):
    """A figure that Jupyter does not show again at the end of the cell that returned it."""

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        if "inline" in plt.get_backend():
            plt.close(self)
        return {}


def new_figure(
    title: str, size: tuple[float, float], rows: int = 1, columns: int = 1, **sharing: Any
) -> tuple[Figure, Any]:
    """Return a titled figure, `size` inches wide and high, and a flat array of its axes."""
    figure = plt.figure(figsize=size, layout="compressed", FigureClass=_ShownOnce)
    width = int(_TITLE_LETTERS_PER_INCH * size[0])
    figure.suptitle(plain("\n".join(fill(line, width) for line in title.splitlines())))
    axes = figure.subplots(rows, columns, squeeze=False, **sharing).ravel()
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelsize="small")
    return figure, axes


def add_legend(figure: Figure, handles: list[Any], columns: int = 4) -> None:
    """Put a legend under the axes, where it hides nothing."""
    figure.legend(
        handles=handles, loc="outside lower center", ncols=columns, frameon=False, fontsize="small"
    )


def class_colours(count: int) -> Colormap:
    """Return a colour for each of `count` classes."""
    palette = PALETTE if count <= len(PALETTE) else _MANY_CLASSES
    # No larger set stays apart under colour blindness; shuffling at least parts neighbouring codes.
    spread = colormaps["viridis"](np.arange(count) * 0.382 % 1)
    colours = palette[:count] if count <= len(palette) else spread
    return ListedColormap(colours).with_extremes(bad=MISSING)


def shorten_dates(ax: Axes, position: Array) -> None:
    """Keep the labels of a time axis from running into each other."""
    if position.dtype.kind == "M":
        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))


def plain(text: object) -> str:
    """Return text that matplotlib will not read as mathematics."""
    return str(text).replace("$", r"\$")
