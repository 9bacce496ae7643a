"""Draw the pictures of the README and the manual that show the results of their examples."""

from pathlib import Path

import matplotlib.pyplot as plt

import xsurrogate as xs

elevation, ndvi = (xs.open_raster(xs.sample_path(f"{name}.tif")) for name in ("elevation", "ndvi"))


def first_screen():
    """Return a map, one surrogate of each generator, and the calibration of three methods."""
    height = elevation[150:214, 240:304]
    maps = {
        "The real map": height,
        "dtcwt_synth": height.surrogate.dtcwt_synth(9, rng=0)[0],
        "msr": height.surrogate.msr(9, rng=0)[0],
        "torus_shift": height.surrogate.torus_shift(9, rng=0)[0],
        "floating_grid": height.surrogate.floating_grid(9, scale=50e3, rng=0)[0],
    }
    figure = plt.figure(figsize=(10.5, 3.9), layout="constrained")
    layout = [
        ["The real map", "dtcwt_synth", "msr", "curves"],
        ["The real map", "torus_shift", "floating_grid", "curves"],
    ]
    axes = figure.subplot_mosaic(layout, width_ratios=(1.7, 1, 1, 2.4))
    for name, one in maps.items():
        axes[name].imshow(one, cmap="cividis", vmin=float(height.min()), vmax=float(height.max()))
        axes[name].set(title=name, xticks=[], yticks=[])
    curves = elevation.surrogate.calibrate(["permute", "torus_shift", "dtcwt_synth"], n=79, rng=0)
    curves.surrogate.plot(ax=axes["curves"])
    return figure


def trend():
    """Return the first figure of the page on cubes."""
    sea = xs.open_cube(xs.sample_path("sea-temperature.nc"), chunks=None).sel(lon=slice(150, 280))
    return sea.surrogate.trend(season="month", n=99, rng=0).surrogate.plot()


def comparison():
    """Return the first figure of the page on comparing products."""
    sites = xs.read_points(xs.sample_path("sites.csv"))
    products = {
        name: ndvi.rolling(x=side, y=side, center=True, min_periods=1).mean()
        for name, side in {"fine": 3, "coarse": 7}.items()
    }
    return sites.ndvi.surrogate.compare(products, sample="random", rng=0).surrogate.plot()


for draw in (first_screen, trend, comparison):
    path = Path(__file__).with_name(f"{draw.__name__.replace('_', '-')}.png")
    draw().savefig(path, dpi=100)
