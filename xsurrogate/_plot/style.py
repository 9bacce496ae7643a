"""The look that all figures share."""

import re
from collections.abc import Iterable, Sequence
from math import ceil
from textwrap import fill
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, ListedColormap
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation

from xsurrogate._core.arrays import Array
from xsurrogate._plot.options import Options

#: Okabe and Ito's palette.
PALETTE = ("#0072b2", "#e69f00", "#009e73", "#d55e00", "#56b4e9", "#cc79a7", "#f0e442", "#000000")
#: Paul Tol's muted and light palettes.
_MANY_CLASSES = (
    *("#332288", "#88ccee", "#44aa99", "#117733", "#999933", "#ddcc77", "#cc6677", "#882255"),
    *("#aa4499", "#eedd88", "#ee8866", "#77aadd", "#ffaabb", "#99ddff", "#bbcc33", "#000000"),
    *("#44bb99", "#aaaa00"),
)
#: What was found is dark blue, and what it is set against is grey.
ESTIMATE, CHANCE, ACCENT = "#1b4f72", "#d5d8dc", PALETTE[3]
INK, RULE, MISSING = "#1a1a1a", "#999999", "#c9c9c9"


def _pale_ends(name: str, start: float, stop: float) -> Colormap:
    """Cut off the darkest colours of a map, so that black marks show on all the rest."""
    colours = colormaps[name](np.linspace(start, stop, 255))
    return ListedColormap(colours, name).with_extremes(bad=MISSING)


VALUES = colormaps["viridis"].with_extremes(bad=MISSING)
SIGNED, UNSIGNED = _pale_ends("RdBu_r", 0.07, 0.93), _pale_ends("Oranges", 0, 0.8)
#: More is green and less is brown, as readers expect of vegetation and of water.
GAIN_AND_LOSS = _pale_ends("BrBG", 0.07, 0.93)

_LETTERS_PER_INCH = 12.5
#: The room that ticks and a label take under an axis.
_LABEL_INCHES = 0.5


class _ShownOnce(Figure):
    """A figure that Jupyter does not show again at the end of the cell that returned it."""

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        if "inline" in plt.get_backend():
            plt.close(self)
        return {}


def new_figure(
    heading: Sequence[str],
    size: tuple[float, float],
    options: Options,
    panels: int = 1,
    columns: int | None = None,
    indent: float = 0.9,
    **layout: Any,
) -> tuple[Figure, list[Axes]]:
    """Return a figure of `size` inches with its heading, and its panels, row by row.

    With the user's axes it is their figure, of which only those axes change. `indent` is the room
    that labels take on the left.
    """
    if (ax := options.ax) is not None:
        if panels > 1:
            raise ValueError(
                f"ax= takes a figure of one panel, and this has {panels}. Select one layer, "
                "predictor or surrogate with .sel(), or drop ax=."
            )
        root: Any = ax.figure.figure
        name_panel(ax, *heading, inches=ax.bbox.width / root.dpi)
        return root, [ax]
    columns = columns or panels
    figure = plt.figure(figsize=size, layout="compressed", FigureClass=_ShownOnce)
    axes = [*figure.subplots(ceil(panels / columns), columns, squeeze=False, **layout).flat]
    for one in axes:
        one.spines[["top", "right"]].set_visible(False)
        one.tick_params(labelsize="small")
    for one in axes[panels:]:
        one.remove()
    if panels == 1:
        name_panel(axes[0], *heading, inches=size[0] - indent)
    else:
        figure.suptitle(_wrapped(heading, size[0]), x=0.01, ha="left", fontsize="medium")
    return figure, axes[:panels]


def name_panel(ax: Axes, *lines: str, inches: float = 20) -> None:
    """Add lines to the title of some axes."""
    text = "\n".join(filter(None, [ax.get_title(), _wrapped(lines, inches)]))
    ax.set_title(text, x=0, ha="left", ma="left", fontsize="medium")


def _wrapped(lines: Iterable[str], inches: float) -> str:
    width = max(int(_LETTERS_PER_INCH * inches), 24)
    # A no-break space keeps "p = 0.01" on one line.
    bound = (re.sub(" ([=≤<]) ", "\xa0\\1\xa0", line) for line in lines if line)
    text = "\n".join(fill(line, width, max_lines=4, placeholder=" …") for line in bound)
    return signed(text.replace("\xa0", " "))


def signed(text: str) -> str:
    """Return plain text with true minus signs. Hyphens stay in words, dates and exponents."""
    return plain(re.sub(r"(?<![^\s(])-(?=[\d∞])", "−", text))


def add_legend(figure: Figure, handles: Sequence[Any], options: Options, columns: int = 3) -> None:
    """Put a legend under the axes, where it hides nothing."""
    look: dict[str, Any] = {"handles": handles, "frameon": False, "fontsize": "small"}
    if handles and (ax := options.ax) is not None:
        below = ax.transAxes + ScaledTranslation(0, -_LABEL_INCHES, ax.figure.dpi_scale_trans)
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), bbox_transform=below, **look)
    elif handles:
        figure.legend(loc="outside lower center", ncols=columns, **look)


def legend_entries(axes: Iterable[Axes]) -> list[Any]:
    """Return one of each labelled thing that the axes hold."""
    pairs = (zip(*ax.get_legend_handles_labels(), strict=True) for ax in axes)
    return list({label: handle for pair in pairs for handle, label in pair}.values())


def dots(
    ax: Axes, x: Array, y: Array, marked: Array | None, criterion: object, size: float = 40
) -> None:
    """Draw estimates: filled where they are significant, or everywhere if none was tested."""
    look: dict[str, Any] = {"edgecolors": ESTIMATE, "linewidths": min(size / 30, 1.3), "zorder": 3}
    if marked is None:
        ax.scatter(x, y, size, ESTIMATE, **look)
        return
    for chosen, face, label in (
        (marked, ESTIMATE, str(criterion)),
        (~marked, "white", "not significant"),
    ):
        is_seen = (np.isfinite(x) & np.isfinite(y))[chosen].any()
        ax.scatter(x[chosen], y[chosen], size, face, label=label if is_seen else "", **look)


def overflow(values: Array, norm: Any) -> Any:
    """Return at which ends a colour bar must show that values go beyond it."""
    below, above = np.any(values < norm.vmin), np.any(values > norm.vmax)
    return ("neither", "min", "max", "both")[int(below) + 2 * int(above)]


def short(name: object, longest: int = 36) -> str:
    """Return a name that fits beside an axis. Its end stays, since that often tells it apart."""
    text, tail = " ".join(str(name).split()), longest // 3
    return plain(text if len(text) <= longest else f"{text[: longest - tail - 1]}…{text[-tail:]}")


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
