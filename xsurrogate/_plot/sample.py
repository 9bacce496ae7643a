"""The points of a drawn sample, by stratum."""

import numpy as np
from matplotlib.figure import Figure

from xsurrogate._analysis.validation.draw import STRATUM, STRATUM_NAME
from xsurrogate._plot import maps
from xsurrogate._plot.canvas import SiteCanvas
from xsurrogate._plot.options import Options
from xsurrogate._report.description import Description
from xsurrogate._spatial.crs import read_crs

_MOST_NAMED = 30


def draw(about: Description, options: Options) -> Figure:
    """Draw the points where they lie."""
    result = about.result
    _, firsts, which = np.unique(result[STRATUM], return_index=True, return_inverse=True)
    names = [*map(str, result.get(STRATUM_NAME, result[STRATUM]).values[firsts])]
    scale, crs = maps.named_colours(len(names), options), read_crs(about.estimate)
    canvas = SiteCanvas.of(
        np.column_stack([result["x"], result["y"]]), crs, bool(crs and crs.is_geographic)
    )
    panel = maps.Panel("", which, None, "stratum", scale, names * (len(names) <= _MOST_NAMED))
    return maps.draw_panels(canvas, [about.title, about.answer], [panel], options, "")
