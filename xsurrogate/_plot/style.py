"""The look that all pictures share. The colours stay apart under colour blindness."""

from textwrap import fill
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib import colormaps
from matplotlib.colors import Colormap, ListedColormap
from matplotlib.figure import Figure

#: Okabe and Ito's palette.
PALETTE = ("#0072b2", "#e69f00", "#009e73", "#d55e00", "#56b4e9", "#cc79a7", "#f0e442", "#000000")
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
    if count < len(PALETTE):
        return ListedColormap(PALETTE[:count]).with_extremes(bad=MISSING)
    # Neighbouring codes get colours far apart in lightness, which needs no sense of hue.
    order = np.argsort(np.argsort(np.arange(count) * 0.382 % 1))
    colours = colormaps["turbo"](order / (count - 1))
    return ListedColormap(colours).with_extremes(bad=MISSING)


def plain(text: object) -> str:
    """Return text that matplotlib will not read as mathematics."""
    return str(text).replace("$", r"\$")
