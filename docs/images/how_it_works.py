"""Draw how-it-works.png, the manual's picture of a surrogate test, from the sample data."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from scipy.stats import norm

import xsurrogate as xs

AREA = {"y": slice(256, 288), "x": slice(288, 320)}
DRAWS, SHOWN = 999, 6

elevation, ndvi = (
    xs.open_raster(xs.sample_path(name)).isel(AREA) for name in ("elevation.tif", "ndvi.tif")
)
surrogates = elevation.surrogate.dtcwt_synth(DRAWS, rng=0)
observed, by_chance = float(xr.corr(elevation, ndvi)), xr.corr(surrogates, ndvi, ("y", "x")).values
as_strong = np.abs(by_chance) >= abs(observed)

figure = plt.figure(figsize=(11, 3.9), layout="constrained")
left, middle, right = figure.subfigures(1, 3, width_ratios=(1.15, 2, 2.4), wspace=0.05)
heights = {"cmap": "cividis", "vmin": float(elevation.min()), "vmax": float(elevation.max())}


def show(ax, da, label, **colours):
    """Draw a map with a label under it."""
    ax.imshow(da, **colours)
    ax.set(xticks=[], yticks=[], xlabel=label.replace("-", "−"))


left.suptitle(f"1. Correlate the\ntwo maps: r = {observed:.2f}".replace("-", "−"))
above, below = left.subplots(2)
show(above, elevation, "elevation", **heights)
show(below, ndvi, "NDVI", cmap="YlGn")

middle.suptitle("2. Draw surrogates of the elevation,\nand correlate each with the NDVI")
for ax, surrogate, r in zip(
    middle.subplots(2, 3).flat, surrogates[:SHOWN], by_chance, strict=False
):
    show(ax, surrogate, f"r = {r:.2f}", **heights)

right.suptitle(
    f"3. Rank the real r among them: {as_strong.sum()} of {DRAWS}\nare as strong by chance"
)
ax = right.subplots()
bins = abs(observed) / 8 * np.arange(-24, 25)  # An edge falls on the real r.
groups = [by_chance[~as_strong], by_chance[as_strong]]
labels = ["surrogates with a weaker r", "surrogates with as strong an r"]
counts = ax.hist(groups, bins, stacked=True, color=["0.75", "#d55e00"], label=labels)[0]
top, grid = counts.max(), np.linspace(-0.15, 0.15, 200)
ordinary = norm.pdf(grid, scale=elevation.size**-0.5)
ax.plot(grid, 1.1 * top * ordinary / ordinary.max(), label="what the ordinary test expects")
ax.plot([observed] * 2, [0, 1.1 * top], color="black", linewidth=2, label="the real maps")
ax.set(xlim=(-1, 1), ylim=(0, 1.65 * top), yticks=[], xlabel="correlation with the NDVI")
ax.spines[["left", "top", "right"]].set_visible(False)
ax.legend(loc="upper center", frameon=False, fontsize=9)

figure.savefig(Path(__file__).with_name("how-it-works.png"), dpi=110)
