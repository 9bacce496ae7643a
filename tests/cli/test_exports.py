"""Windows as polygons, and the CRS of longitudes and latitudes."""

import geopandas
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xsurrogate as xs
from tests.commands import run

pytestmark = pytest.mark.filterwarnings("ignore::xsurrogate.SurrogateWarning")


@pytest.fixture
def maps(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    coords = {"lat": 49.5 - np.arange(20), "lon": 0.5 + np.arange(30)}
    pair = [xr.DataArray(v, coords) for v in np.random.default_rng(0).normal(size=(2, 20, 30))]
    for da, name in zip(pair, "ab", strict=True):
        da.rename(name).to_netcdf(f"{name}.nc")
    return pair


@pytest.mark.parametrize("step", [12, 6])
def test_each_window_is_the_polygon_of_its_own_cells(maps, step):
    run(f"test a.nc b.nc --method permute -n 19 --window 12 --step {step} -o r.gpkg")
    layer = geopandas.read_file("r.gpkg").query("status == 0")
    assert layer.crs.to_epsg() == 4326
    assert_allclose(layer.total_bounds, [0, 30, 30, 50])
    for (west, south, east, north), r in zip(layer.bounds.values, layer.statistic, strict=True):
        a, b = (da.sel(lon=slice(west, east), lat=slice(north, south)) for da in maps)
        assert_allclose(xr.corr(a, b), r, atol=1e-6)


@pytest.mark.parametrize("name", ["r.tif", "r.nc"])
def test_longitudes_and_latitudes_export_with_a_crs(maps, name):
    run(f"generate a.nc --method permute -n 2 -o {name}")
    assert xs.open_raster(name).rio.crs.to_epsg() == 4326
    result = maps[0].surrogate.test(maps[1], "permute", n=19, window=10)
    result.pvalue.rio.to_raster("p.tif")
    written = xs.open_raster("p.tif")
    assert (written.rio.crs.to_epsg(), written.rio.bounds()) == (4326, (0, 30, 30, 50))


def test_plain_axes_get_no_crs(maps):
    a, b = (da.rename(lat="y", lon="x") for da in maps)
    assert a.surrogate.test(b, "permute", n=19, window=10).rio.crs is None
