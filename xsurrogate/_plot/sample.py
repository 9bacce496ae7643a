"""The points of a drawn sample, by stratum."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xsurrogate._analysis.validation.draw import STRATUM, STRATUM_NAME
from xsurrogate._plot import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_IN_LEGEND = 20


def draw(result: xr.Dataset, *, ax: "Axes | None" = None) -> "Figure":
    """Draw the points where they lie."""
    names, which = np.unique(result.get(STRATUM_NAME, result[STRATUM]), return_inverse=True)
    figure, (panel,) = style.new_figure(f"{len(which):,} random points", (7, 4.5), ax=ax)
    colours = style.class_colours(len(names))
    for i, name in enumerate(names):
        x, y = (result[axis].values[which == i] for axis in "xy")
        panel.scatter(x, y, s=12, color=colours(i), label=style.plain(name))
    panel.set(aspect="equal", xlabel="x", ylabel="y")
    if len(names) <= _MOST_IN_LEGEND:
        panel.legend(title="stratum", frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return figure
