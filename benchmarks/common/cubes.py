"""Cubes with no trend, but with memory in time and likeness in space."""

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter


def ar_cube(memory, steps, shape, rng, blur=0, heavy=False) -> xr.DataArray:
    """Return AR(1) series of variance 1, as (time, y, x) or (time, run, y, x)."""
    values = rng.standard_t(3, (steps, *shape)) if heavy else rng.normal(size=(steps, *shape))
    if blur:
        values = gaussian_filter(values, blur, mode="wrap", axes=(-2, -1))
    values /= values.std()
    for step in range(1, steps):
        values[step] = memory * values[step - 1] + np.sqrt(1 - memory**2) * values[step]
    coords = {"y": 4e6 - 30 * np.arange(shape[-2]), "x": 5e5 + 30 * np.arange(shape[-1])}
    dims = ("time", *("run", "y", "x")[-len(shape) :])
    return xr.DataArray(values, {"time": np.arange(steps)} | coords, dims)
