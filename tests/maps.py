"""Small maps that many tests share."""

import numpy as np
import xarray as xr

import xsurrogate as xs


def raster(values, name=None):
    """Wrap an array whose last two axes are a north-up raster of 30 m cells."""
    values = np.asarray(values)
    rows, columns = values.shape[-2:]
    coords = {"y": 4e6 - 30 * np.arange(rows), "x": 5e5 + 30 * np.arange(columns)}
    return xr.DataArray(values, coords, ("time", "y", "x")[-values.ndim :], name)


def noise(shape=(16, 16), seed=0):
    return raster(np.random.default_rng(seed).normal(size=shape))


def smooth(shape=(16, 16), seed=0, beta=3):
    return raster(xs.fractal_field(beta, shape, rng=seed).values)


def permuted(first, second, **options):
    """Return the quickest test of two maps, for what it says of how they were read."""
    return first.surrogate.test(second, "permute", **{"n": 9, "rng": 0} | options).compute()


def with_gaps(da, gaps):
    values = da.values.astype(float)
    values[gaps] = np.nan
    return da.copy(data=values)


def transect(size=64, seed=0):
    walk = np.random.default_rng(seed).normal(size=size).cumsum()
    return xr.DataArray(walk, {"position": 2.0 * np.arange(size)}, "position")


def points(size=60, seed=0, xy=None):
    """Noise at scattered sites, which are the same for every seed."""
    xy = np.random.default_rng(99).uniform(0, 100, (size, 2)) if xy is None else np.asarray(xy)
    coords = {"x": ("point", xy[:, 0]), "y": ("point", xy[:, 1])}
    return xr.DataArray(np.random.default_rng(seed).normal(size=len(xy)), coords, "point")
