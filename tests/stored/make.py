"""Store one small result of each kind in the current format. Existing files are never replaced."""

import shutil
import tempfile
import warnings
from pathlib import Path

from sklearn.linear_model import LinearRegression

import xsurrogate as xs
from xsurrogate._io.writing import write
from xsurrogate._version import FORMAT_VERSION

FOLDER = Path(__file__).parent


def maps():
    names = ("elevation.tif", "ndvi.tif")
    return [xs.open_raster(xs.sample_path(name))[96:128, 56:88] for name in names]


def results():
    x, y = maps()
    sites = xs.read_points(xs.sample_path("sites.csv")).isel(point=slice(30))
    sea = xs.open_raster(xs.sample_path("sea-temperature.nc"))[:, :4, 240:246]
    height = xs.open_raster(xs.sample_path("elevation.tif"))
    products = {"east": height.shift(x=1), "south": height.shift(y=1)}
    draws = {"n": 19, "rng": 0}
    return {
        "test": x.surrogate.test(y, **draws),
        "analytic": x.surrogate.test(y, "dutilleul"),
        "windows": x.surrogate.test(y, window=8, **draws),
        "scales": x.surrogate.test(y, by_scale=True, **draws),
        "zones": x.surrogate.test(y, "dutilleul", zones=(x.x > x.x.mean()) & x.notnull()),
        "predictors": x.surrogate.test({"ndvi": y, "high": x > 500}, **draws),
        "regression": y.surrogate.regress(x, **draws),
        "importance": y.surrogate.importance({"height": x, "east": 0 * x + x.x}, **draws),
        "model": y.surrogate.test({"height": x}, model=LinearRegression(), **draws),
        "comparison": sites.elevation.surrogate.compare(products, sample="random", rng=0),
        "sample": xs.draw_sample(x > 500, 12, rng=0),
        "trend": sea.surrogate.trend(season="month", **draws),
        "along": sea.surrogate.test(sea.mean(["lat", "lon"]), given="season", field=True, **draws),
        "surrogates": x.surrogate.dtcwt_synth(2, rng=0),
        "calibration": y.surrogate.calibrate(["permute", "msr"], window=4, pairs=20, n=39, rng=0),
        "placebo": x.surrogate.test(y, "dutilleul", window=4, placebo=True, rng=0),
        "diagnosis": x.surrogate.diagnose(["iaaft", "dtcwt_synth"], n=3, rng=0),
        "correlogram": sites.ndvi.surrogate.correlogram(5, **draws),
        "floating_grid": sites.ndvi.surrogate.floating_grid_test(scales=[1e6], **draws),
        "associations": sites.surrogate.associations(**draws),
        "spectrum": sites.ndvi.surrogate.moran_spectrum(),
        "eigenvectors": sites.ndvi.surrogate.moran_eigenvectors(k=2),
    }


def main():
    folder = FOLDER / f"format{FORMAT_VERSION}"
    folder.mkdir(exist_ok=True)
    warnings.simplefilter("ignore")
    made = results()
    for name in [*(f"{kind}.nc" for kind in made), "windows.tif", "surrogates.tif"]:
        if not (path := folder / name).exists():
            write(made[path.stem], path)
    if not (folder / "windows.zarr.zip").exists():
        with tempfile.TemporaryDirectory() as scratch:
            made["windows"].to_zarr(scratch)
            shutil.make_archive(str(folder / "windows.zarr"), "zip", scratch)


if __name__ == "__main__":
    main()
