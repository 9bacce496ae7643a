"""A map's Moran spectrum: how its variance is spread from broad patterns to fine ones."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter, StrMethodFormatter

from xsurrogate._kernels.spectral import rank_bands
from xsurrogate._plot import style, wording

#: Symmetry makes some shares zero but for rounding, which would stretch a log axis.
_LEAST_SHARE = 1e-12


def draw(result: xr.Dataset) -> Figure:
    """Draw each eigenvector's share of the variance, and the running total."""
    wording.require_variables(result, {"power", "morans_i"})
    if result["power"].dims != ("eigenvector",) or not result["power"].size:
        raise ValueError("Plot one spectrum at a time, with its dimension 'eigenvector'.")
    result = result.sortby("eigenvector")
    rank, power = result["eigenvector"].values, result["power"].values
    figure, (each, total) = style.new_figure(_title(result), (9, 4.2), columns=2, sharex=True)

    _, band = np.unique(rank_bands(rank[-1])[rank - 1], return_inverse=True)
    means = (np.bincount(band, power) / np.bincount(band))[band]
    dots = {"color": style.PALETTE[0], "markersize": 3, "alpha": 0.6, "markeredgewidth": 0}
    keys = each.plot(rank, power.clip(_LEAST_SHARE), "o", label="one eigenvector", **dots)
    keys += each.step(
        rank, means.clip(_LEAST_SHARE), where="mid", color=style.OBSERVED, label="mean of an octave"
    )
    each.set(xscale="log", yscale="log", ylabel="share of the variance")

    total.plot(rank, power.cumsum(), color=style.PALETTE[0])
    total.set(ylim=(0, 1.02), ylabel="running total of the shares")
    total.yaxis.set_major_formatter(PercentFormatter(1))
    for ax in (each, total):
        ax.set_xlabel("eigenvector, from broad to fine")
        ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        ax.xaxis.set_minor_formatter(StrMethodFormatter("{x:.0f}" if rank[-1] < 10 else ""))
    style.add_legend(figure, keys)
    return figure


def _title(result: xr.Dataset) -> str:
    attrs, power = result.attrs, result["power"]
    subject = f"Moran spectrum of {attrs['source']}" if "source" in attrs else "Moran spectrum"
    title = f"{subject}\n{attrs['weights']} weights, Moran's I = {float(result['morans_i']):.3g}"
    if attrs["approximate"]:
        title += f"; the leading {power.size} eigenvectors hold {float(power.sum()):.1%}"
    return title
