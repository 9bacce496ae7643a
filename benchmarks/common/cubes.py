"""Cubes with no trend, but with persistence in time and likeness in space."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import gaussian_filter

from xsurrogate._spatial.times import Times

LEVELS = (0.05, 0.01, 0.002)
#: The real cubes by name: file, variable, and the first year that is used.
REAL = {
    "Landsat NDVI": ("landsat_ndvi_tura.nc", "ndvi", 1999),
    "Alaska NDVI": ("ndvi_alaska_1982_2013.nc", "ndvi", 0),
    "Model air": ("A1B_north_america.nc", "air_temperature", 0),
    "Winter sea": ("sst_ndjfm_anom.nc", "sst", 0),
    "Pacific sea": ("sst_pacific_monthly.nc", "sst", 0),
    "OSTIA sea": ("ostia_monthly.nc", "surface_temperature", 0),
    "Australia rain": ("rain_australia_monthly.nc", "rain", 0),
    "Iberia daily": ("winter_temperature_iberia_daily.nc", "tas", 0),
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
    if times.usual_step < 0.005:
        # Three months on, each winter lies within one year.
        years = year + (da.time.dt.dayofyear.values - 1) / 365 + 0.25
        years, values = (one[(month != 2) | (day != 29)] for one in (years, values))
        years = np.floor(years) + np.tile(years[:90] % 1, len(years) // 90)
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


def other_years(cube, rng) -> list[xr.DataArray]:
    """Deal a cube's whole years at random into two records, on the dates of its first years."""
    years = np.floor(cube.time.values + 1e-6).astype(int)
    counts = np.bincount(years - years[0])
    whole = years[0] + np.flatnonzero(counts == counts.max())
    steps = np.array([np.flatnonzero(years == year) for year in whole])
    dealt = rng.permutation(steps)[: len(steps) // 2 * 2].reshape(2, -1)
    return [cube[own].assign_coords(time=cube.time[steps.ravel()[: len(own)]]) for own in dealt]


def quarters(cube) -> xr.DataArray:
    """Return four zones that tile a cube."""
    y, x = (np.arange(cube.sizes[dim]) * 2 // cube.sizes[dim] for dim in ("y", "x"))
    return xr.DataArray(2 * y[:, None] + x, dims=("y", "x"))


def daily_cube(years, spread, shape, rng, days=1) -> xr.DataArray:
    """Return means over some days of AR(0.8) weather, plus an offset for each year."""
    dates = pd.date_range("2001", f"{2000 + years}-12-31")
    offsets = spread * rng.normal(size=(years, *shape))[dates.year - 2001]
    cube = ar_cube(0.8, len(dates), shape, rng).assign_coords(time=dates) + offsets
    return cube.coarsen(time=days, boundary="trim").mean() if days > 1 else cube


def rain_cube(
    years, coefficient, shape, rng, frequency="MS", contrast=1.0, jumps=False
) -> xr.DataArray:
    """Return skewed rain that is exp(2 · contrast) times as heavy in January as in July.

    With `jumps`, its mean is the same for all days of a month.
    """
    dates = pd.date_range("2001", f"{2000 + years}-12-31", freq=frequency)
    cube = np.exp(0.6 * ar_cube(coefficient, len(dates), shape, rng)).assign_coords(time=dates)
    months = (
        cube.time.dt.month - 1 + (not jumps) * (cube.time.dt.day - 1) / cube.time.dt.days_in_month
    )
    return cube * np.exp(contrast * np.cos(np.pi * months / 6))


def anomalies(cube, seasonal=True) -> xr.DataArray:
    """Remove the mean of each month from a cube, or else its mean."""
    is_dated = cube.time.dtype.kind == "M"
    months = cube.time.dt.month if is_dated else (12 * (cube.time + 1e-6) % 12).astype(int)
    months = months.rename("month") * seasonal
    return (cube.groupby(months) - cube.groupby(months).mean()).drop_vars("month")


def seeded(cases, args):
    """Return the cases to run, each with a stream of its own."""
    streams = np.random.default_rng(args.seed).spawn(len(cases))
    return zip(list(cases)[-args.quick :], streams, strict=False)


def share(pvalues, levels=LEVELS[:1]):
    """Return the percentage of the tests that were made and reach each level."""
    made = np.ravel(pvalues)[~np.isnan(np.ravel(pvalues))]
    return " / ".join(f"{100 * np.mean(made <= level):.{1 + (level < 0.01)}f}" for level in levels)
