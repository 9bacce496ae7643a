"""The look that all pictures share. The colours stay apart under colour blindness."""

from collections.abc import Iterable
from dataclasses import dataclass
from textwrap import fill
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, ListedColormap, Normalize
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation

from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import check_choice

#: Okabe and Ito's palette.
PALETTE = ("#0072b2", "#e69f00", "#009e73", "#d55e00", "#56b4e9", "#cc79a7", "#f0e442", "#000000")
#: Paul Tol's muted and light palettes.
_MANY_CLASSES = (
    *("#332288", "#88ccee", "#44aa99", "#117733", "#999933", "#ddcc77", "#cc6677", "#882255"),
    *("#aa4499", "#eedd88", "#ee8866", "#77aadd", "#ffaabb", "#99ddff", "#bbcc33", "#000000"),
    *("#44bb99", "#aaaa00"),
)
OBSERVED, NULL, INK, MISSING = PALETTE[3], "#9ecae9", "#1a1a1a", "#c9c9c9"
BAND = "#d3e6f5"

VALUES = colormaps["viridis"].with_extremes(bad=MISSING)
# The darkest ends are cut off, so that black marks show on every colour.
SIGNED = ListedColormap(colormaps["RdBu_r"](np.linspace(0.1, 0.9, 255))).with_extremes(bad=MISSING)
UNSIGNED = ListedColormap(colormaps["Oranges"](np.linspace(0, 0.8, 255))).with_extremes(bad=MISSING)

_TITLE_LETTERS_PER_INCH = 10
#: The room that ticks and a label of two lines take under an axis.
_LABEL_INCHES = 0.6


class _ShownOnce(Figure):
    """A figure that Jupyter does not show again at the end of the cell that returned it."""

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        if "inline" in plt.get_backend():
            plt.close(self)
        return {}


def new_figure(
    title: str,
    size: tuple[float, float],
    rows: int = 1,
    columns: int = 1,
    *,
    ax: Axes | None = None,
    **sharing: Any,
) -> tuple[Figure, Any]:
    """Return a titled figure, `size` inches wide and high, and a flat array of its axes.

    With the user's `ax`, it is their figure, whose title and size stay as they are.
    """
    if ax is not None:
        if not isinstance(ax, Axes):
            raise ValueError(f"ax= takes one matplotlib Axes, not {type(ax).__name__}.")
        if rows * columns > 1:
            raise ValueError(
                f"ax= takes a picture of one panel, and this has {rows * columns}. Select one "
                "layer, predictor or surrogate with .sel(), or drop ax=."
            )
        root: Any = ax.figure.figure
        return root, np.array([ax], object)
    figure = plt.figure(figsize=size, layout="compressed", FigureClass=_ShownOnce)
    width = int(_TITLE_LETTERS_PER_INCH * size[0])
    figure.suptitle(plain("\n".join(fill(line, width) for line in title.splitlines())))
    axes = figure.subplots(rows, columns, squeeze=False, **sharing).ravel()
    for one in axes:
        tidy(one)
    return figure, axes


def tidy(ax: Axes) -> None:
    """Give new axes the shared look."""
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize="small")


def add_legend(
    figure: Figure, handles: list[Any], columns: int = 4, ax: Axes | None = None
) -> None:
    """Put a legend under the axes, where it hides nothing; or under the user's `ax`."""
    if handles and ax is not None:
        below = ax.transAxes + ScaledTranslation(0, -_LABEL_INCHES, ax.figure.dpi_scale_trans)
        place: dict[str, Any] = {"bbox_to_anchor": (0.5, 0), "bbox_transform": below}
        ax.legend(handles=handles, loc="upper center", frameon=False, fontsize="small", **place)
    elif handles:
        look: dict[str, Any] = {"ncols": columns, "frameon": False, "fontsize": "small"}
        figure.legend(handles=handles, loc="outside lower center", **look)


def legend_entries(axes: Iterable[Axes]) -> list[Any]:
    """Return one of each labelled thing that the axes hold."""
    pairs = (zip(*ax.get_legend_handles_labels(), strict=True) for ax in axes)
    return list({label: handle for pair in pairs for handle, label in pair}.values())


@dataclass(frozen=True)
class Colours:
    """What the user asked of a colour scale."""

    cmap: str | Colormap | None = None
    vmin: float | None = None
    vmax: float | None = None

    def __post_init__(self) -> None:
        if self.cmap is not None and not isinstance(self.cmap, Colormap):
            check_choice("colour map", self.cmap, list(colormaps))
        for name, limit in (("vmin", self.vmin), ("vmax", self.vmax)):
            if limit is not None and not np.isfinite(float(limit)):
                raise ValueError(f"{name} must be a finite number, not {limit!r}.")

    def scale(self, cmap: Colormap, low: float, high: float) -> dict[str, Any]:
        """Return ``cmap`` and ``norm``, from these defaults wherever the user gave nothing.

        A scale that is centred on 0 stays so if only one of its limits is given.
        """
        if low == -high and self.vmax is not None and self.vmax > 0:
            low = -self.vmax
        elif low == -high and self.vmin is not None and self.vmin < 0:
            high = -self.vmin
        low = low if self.vmin is None else float(self.vmin)
        high = high if self.vmax is None else float(self.vmax)
        if low >= high and (self.vmin, self.vmax) != (None, None):
            raise ValueError(
                f"The colours would run from {low:g} to {high:g}. Put vmin below vmax."
            )
        if self.cmap is not None:
            cmap = colormaps.get_cmap(self.cmap).with_extremes(bad=MISSING)
        return {"cmap": cmap, "norm": Normalize(low, high)}

    def refuse(self) -> None:
        """Refuse these options for a picture that has no colour scale."""
        for name, value in vars(self).items():
            if value is not None:
                raise ValueError(f"{name}= sets the colours of a map, and this is none. Drop it.")


NO_COLOURS = Colours()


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
