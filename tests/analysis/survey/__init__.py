"""Samples of the sample data, and what R's survey package estimates from them.

To make figures.csv anew, run ``python -m tests.analysis.survey | Rscript figures.R``, with this
folder's path before figures.R.
"""

import numpy as np
import xarray as xr

import xsurrogate as xs


def maps():
    """Return a part of the maps that has no gaps, with products that are misplaced copies."""
    height, cover = (xs.open_raster(xs.sample_path(f"{n}.tif")) for n in ("elevation", "landcover"))
    cover = xr.where(cover <= 9, 1.0, xr.where(cover == 10, 2.0, 3.0))
    layers = {"height": height, "a": height.shift(x=1), "b": 0.9 * height.shift(y=2)}
    layers |= {"cover": cover, "map_a": cover.shift(x=1), "map_b": cover.shift(y=3)}
    found = xr.Dataset(layers).isel(y=slice(160, 208), x=slice(260, 324)).astype(float)
    found["stratum"] = xr.where(found.y > found.y[16], 1, xr.where(found.x > found.x[40], 2, 3))
    return found.rio.write_crs(4326)


def sample():
    """Return 150 points with every map's value, in 4 clusters to a stratum, and in two zones."""
    found = maps()
    cells = [np.flatnonzero(found.stratum.transpose("y", "x") == h) for h in (1, 2, 3)]
    chosen = np.concatenate(
        [c[np.arange(n) * 37 % len(c)] for c, n in zip(cells, (40, 60, 50), strict=True)]
    )
    y, x = (xr.DataArray(i, dims="point") for i in np.unravel_index(chosen, found.height.shape))
    points = found.isel(y=y, x=x)
    points["size"] = "point", np.array(list(map(len, cells)))[points.stratum - 1]
    points["site"] = 10 * points.stratum + np.arange(150) ** 2 % 9
    points["west"] = x < 45
    numbers = np.arange(150)
    points["weight"] = "point", numbers % 4 * (numbers % 7 > 1)
    points["clear"], points["labelled"] = ("point", numbers % 5 > 0), ("point", numbers % 3 > 0)
    counts = np.unique(nearly_full(found, points), return_counts=True)[1]
    points["few"] = "point", counts[points.stratum - 1]
    return points


def nearly_full(found, points):
    """Return strata that have few cells but those of the points."""
    kept = xr.zeros_like(found.height, bool)
    kept.loc[{"y": points.y, "x": points.x}] = True
    kept[::9, ::9] = True
    return found.stratum.where(kept)
