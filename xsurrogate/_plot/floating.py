"""A floating grid test: the statistic and its null envelope against scale."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from xsurrogate._plot import style, wording
from xsurrogate._plot.significance import Criterion
from xsurrogate._plot.summary.floating import over_scales, scales_heading

_MEAN: dict[str, Any] = {"color": style.PALETTE[0], "marker": ".", "markersize": 5}
_OBSERVED: dict[str, Any] = {"color": style.OBSERVED, "marker": "o", "markerfacecolor": "white"}
_SIGNIFICANT: dict[str, Any] = {"color": style.OBSERVED, "marker": "o", "linestyle": ""}
#: Scales that span more than this ratio would crowd at the left of a linear axis.
_LOG_SPAN = 1000


def draw(result: xr.Dataset, alpha: float = 0.05, ax: Axes | None = None) -> Figure:
    """Draw the finite scales on one axis, and the free permutation apart on its right.

    The user's `ax` has room for the first of those alone.
    """
    criterion, result = Criterion(alpha), over_scales(result)
    finite = np.isfinite(result["scale"].values)
    parts = [result.isel(scale=chosen) for chosen in (finite, ~finite) if chosen.any()]
    parts = parts if ax is None else parts[:1]
    figure, axes = style.new_figure(
        "\n".join(scales_heading(result)),
        (7.5, 4.6),
        columns=len(parts),
        ax=ax,
        sharey=True,
        width_ratios=[10, 1][: len(parts)],
    )
    for one, part in zip(axes, parts, strict=True):
        _draw_part(one, part, criterion)
    axes[0].set_ylabel(style.plain(result["statistic"].attrs.get("long_name", "statistic")))
    for one in axes[1:]:
        one.spines["left"].set_visible(False)
        one.tick_params(left=False)
    keys = [
        Line2D([], [], label="observed", **_OBSERVED),
        Line2D([], [], label=f"observed, {criterion}", **_SIGNIFICANT),
        Line2D([], [], label="mean of the draws", **_MEAN),
        Patch(color=style.NULL, label="95% of the draws"),
    ]
    if not any(criterion.corrected(part).any() for part in parts):
        del keys[1]
    style.add_legend(figure, keys, ax=ax)
    return figure


def _draw_part(ax: Axes, part: xr.Dataset, criterion: Criterion) -> None:
    (scale, units), observed = wording.lengths(part["scale"]), part["statistic"].values
    if np.isinf(scale[0]):
        scale = np.zeros(len(scale))
        ax.set_xticks([0], ["∞"], fontsize="large")
        ax.set(xlim=(-1, 1), xlabel="free")
    else:
        ax.set_xlabel(style.plain("side of a grid cell" + (f" ({units})" if units else "")))
        ax.set_xscale("log" if scale[-1] > _LOG_SPAN * scale[0] else "linear")
    lower, upper = part["envelope_lower"].values, part["envelope_upper"].values
    if len(scale) > 1:
        ax.fill_between(scale, lower, upper, color=style.NULL, linewidth=0)
    else:
        ax.vlines(scale, lower, upper, color=style.NULL, linewidth=14)
    ax.plot(scale, part["null_mean"].values, **_MEAN)
    ax.plot(scale, observed, **_OBSERVED)
    significant = criterion.corrected(part)
    ax.plot(scale[significant], observed[significant], **_SIGNIFICANT)
