"""A map's Moran spectrum: how its variance is spread from broad patterns to fine ones."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter

from xsurrogate._kernels.spectral import rank_bands
from xsurrogate._plot import style
from xsurrogate._plot.options import Options
from xsurrogate._report.description import Description

#: Symmetry makes some shares zero but for rounding, which would stretch a log axis.
_LEAST_SHARE = 1e-12


def draw(about: Description, options: Options) -> Figure:
    """Draw each eigenvector's share of the variance, and the mean of each octave."""
    if about.estimate.dims != ("eigenvector",):
        raise ValueError("Plot one spectrum at a time, with its dimension 'eigenvector'.")
    shares = about.estimate.sortby("eigenvector")
    rank, power = shares["eigenvector"].values, shares.values
    figure, (ax,) = style.new_figure([about.title, about.answer], (6.5, 4.2), options)
    _, band = np.unique(rank_bands(rank[-1])[rank - 1], return_inverse=True)
    means = (np.bincount(band, power) / np.bincount(band))[band].clip(_LEAST_SHARE)
    dots: dict[str, Any] = {"color": style.RULE, "markersize": 3, "markeredgewidth": 0}
    ax.plot(rank, power.clip(_LEAST_SHARE), "o", label="one eigenvector", **dots)
    ax.step(rank, means, where="mid", color=style.ESTIMATE, label="mean of an octave")
    ax.set(
        xscale="log", yscale="log", xlabel="eigenvector, from broad to fine", ylabel=about.quantity
    )
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    ax.xaxis.set_minor_formatter(StrMethodFormatter("{x:.0f}" if rank[-1] < 10 else ""))
    style.add_legend(figure, style.legend_entries([ax]), options)
    return figure
