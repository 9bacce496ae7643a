"""A small job of each question, from files to a file, a report and a figure.

`.ci/run` also runs these on the lowest versions of the dependencies, so they need no other.
"""

import geopandas
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import rioxarray  # noqa: F401
import shapely
import xarray as xr
from distributed import Client, LocalCluster

import xsurrogate as xs
from xsurrogate._questions import QUESTIONS

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")
A, NOISE = np.random.default_rng(0).standard_normal((2, 12, 32, 32))
B = 2 * A + NOISE
ZONE = shapely.box(5e5, 4e6 - 320, 5e5 + 320, 4e6)
a, b = A[0].ravel(), B[0].ravel()

#: Each job on two cubes, the variable that it is checked by, and NumPy's value of that.
JOBS = {
    "test": (
        lambda x, y, **own: x[0].surrogate.test(y[0], n=19, **own),
        "statistic",
        pytest.approx(np.corrcoef(a, b)[0, 1]),
    ),
    "regression": (
        lambda x, y, **own: y[0].surrogate.regress(x[0], "pyramid", window=32, **own),
        "slope",
        pytest.approx(np.polyfit(a, b, 1)[0]),
    ),
    "importance": (
        lambda x, y, **own: y[0].surrogate.importance({"x": x[0]}, n=19, **own),
        "importance",
        pytest.approx(np.corrcoef(a, b)[0, 1] ** 2, abs=0.01),
    ),
    "trend": (
        lambda x, _, **own: x.surrogate.trend(n=19, **own),
        "slope",
        pytest.approx(np.polyfit(np.arange(12), A[:, 0, 0], 1)[0], rel=1e-3),
    ),
    "comparison": (
        lambda x, y, **own: x.surrogate.compare(
            y, zones=geopandas.GeoSeries([ZONE], crs=32633), **own
        ),
        "score",
        pytest.approx(np.mean(B - A)),
    ),
}


@pytest.fixture
def cubes(site):
    """A netCDF file and a Zarr store, on a web server."""
    years = pd.date_range("2000", periods=12, freq="YS")
    coords = {"time": years, "y": 4e6 - 5 - 10 * np.arange(32), "x": 5e5 + 5 + 10 * np.arange(32)}
    x, y = (xr.DataArray(one, coords, name="v").rio.write_crs(32633) for one in (A, B))
    x.to_netcdf(site.folder / "x.nc")
    y.to_zarr(site.folder / "y.zarr")
    return [xs.open_cube(f"{site.url}/{name}") for name in ("x.nc", "y.zarr")]


@pytest.mark.parametrize("kind", QUESTIONS)
def test_a_question_is_answered_saved_and_shown(kind, cubes, tmp_path):
    job, name, expected = JOBS[kind]
    xs.save(job(*cubes, checkpoint=tmp_path / "run", rng=0), tmp_path / "result.nc")
    result = xr.load_dataset(tmp_path / "result.nc", decode_coords="all")
    assert result[name].values.flat[0] == expected
    assert f"{result.n_valid.values.flat[0]:,}" in result.surrogate.summary()
    plt.close(result.surrogate.plot())


def test_a_cluster_ranks_a_scene_of_geotiffs_in_two_passes(tmp_path):
    values = np.random.default_rng(0).standard_normal((2, 1100, 1000)).cumsum(axis=0)
    for name, one in zip("xy", values, strict=True):
        coords = {"y": -np.arange(1100.0), "x": np.arange(1000.0)}
        xs.save(xr.DataArray(one, coords).rio.write_crs(32633), tmp_path / f"{name}.tif")
    x, y = (xs.open_raster(tmp_path / f"{name}.tif", chunks=600) for name in "xy")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=1, **options) as cluster, Client(cluster):
        result = xs.compute(x.surrogate.test(y, "pyramid", statistic="spearman", n=19, rng=0))
    ranks = values.reshape(2, -1).argsort().argsort()
    assert result.statistic.item() == pytest.approx(np.corrcoef(ranks)[0, 1], rel=1e-5)
