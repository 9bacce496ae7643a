"""Cubes with no trend, but with persistence in time and likeness in space."""

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter

from xsurrogate._spatial.times import Times

#: The real cubes by name: file, variable, and the first year that is used.
REAL = {
    "Landsat NDVI": ("landsat_ndvi_tura.nc", "ndvi", 1999),
    "Alaska NDVI": ("ndvi_alaska_1982_2013.nc", "ndvi", 0),
    "Model air": ("A1B_north_america.nc", "air_temperature", 0),
    "Winter sea": ("sst_ndjfm_anom.nc", "sst", 0),
    "Pacific sea": ("sst_pacific_monthly.nc", "sst", 0),
    "OSTIA sea": ("ostia_monthly.nc", "surface_temperature", 0),
}


def ar_cube(coefficient, steps, shape, rng, blur=0, heavy=False) -> xr.DataArray:
    """Return AR(1) series of variance 1, as (time, y, x) or (time, run, y, x)."""
    values = rng.standard_t(3, (steps, *shape)) if heavy else rng.normal(size=(steps, *shape))
    if blur:
        values = gaussian_filter(values, blur, mode="wrap", axes=(-2, -1))
    values /= values.std()
    for step in range(1, steps):
        values[step] = coefficient * values[step - 1] + np.sqrt(1 - coefficient**2) * values[step]
    coords = {"y": 4e6 - 30 * np.arange(shape[-2]), "x": 5e5 + 30 * np.arange(shape[-1])}
    dims = ("time", *("run", "y", "x")[-len(shape) :])
    return xr.DataArray(values, {"time": np.arange(steps)} | coords, dims)


def under_noise(coefficient, share, steps, shape, rng, blur=0) -> xr.DataArray:
    """Return series of which an AR(1) part has this share of the variance, and noise the rest."""
    slow, noise = ar_cube(coefficient, steps, shape, rng, blur), ar_cube(0, steps, shape, rng)
    return np.sqrt(share) * slow + np.sqrt(1 - share) * noise


def real_cube(reference, name, pixels) -> tuple[xr.DataArray, bool]:
    """Return about so many pixels of a real cube in decimal years, and whether it has seasons."""
    file, variable, first = REAL[name]
    da = xr.load_dataset(reference / "cubes" / file)[variable]
    times = Times.of(da, "time")
    stride = max(round(np.sqrt(int(da.notnull().any("time").sum()) / pixels)), 1)
    values = da.values[:, ::stride, ::stride].astype(float)
    year, month, day = times.dates.fields[:, :3].T
    years = year + (month - 1) / 12 + (day - 1) / 372
    cube = xr.DataArray(values, {"time": years}, ("time", "y", "x"))
    return cube.sel(time=slice(first, None)), times.has_seasons


def less_slow_change(cube) -> xr.DataArray:
    """Remove each pixel's line; from a record of centuries, which bends, a curve of degree 4."""
    years = cube.time - cube.time.mean()
    centred = cube.assign_coords(time=years / years.max())
    fit = centred.polyfit("time", 4 if np.ptp(years.values) > 100 else 1)
    return cube - xr.polyval(centred.time, fit.polyfit_coefficients).values


def shuffled_years(cube, run, rng) -> xr.DataArray:
    """Shuffle runs of whole years. Each keeps its dates, gaps and weather."""
    years = np.floor(cube.time.values + 1e-6).astype(int)
    runs = (years - years[0] + rng.integers(run)) // run
    times, start = cube.time.values.copy(), years[0]
    for chosen in rng.permutation(np.unique(runs)):
        own = years[runs == chosen]
        times[runs == chosen] += start - own[0]
        start += own[-1] - own[0] + 1
    return cube.assign_coords(time=times).sortby("time")
