"""A leading tilde is the home folder, or else only part of a name."""

import shutil

import geopandas
import pytest
import xarray as xr

import xsurrogate as xs


@pytest.fixture(params=["~draft", "~/draft"])
def stem(request, tmp_path, monkeypatch):
    """Return a name as the user types it, and the place that it stands for."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    return request.param, tmp_path / request.param.removeprefix("~/")


def test_rasters(stem):
    typed, place = stem
    da = xs.open_raster(shutil.copy(xs.sample_path("elevation.tif"), f"{place}.tif"))
    da.rename("height").to_netcdf(f"{place}.nc")
    for suffix in (".tif", ".nc"):
        xr.testing.assert_equal(xs.open_raster(typed + suffix).variable, da.variable)


def test_points(stem):
    typed, place = stem
    place.with_suffix(".csv").write_text("x,y,a\n1,2,3\n4,5,6\n")
    places = geopandas.points_from_xy([1, 4], [2, 5], crs=4326)
    geopandas.GeoDataFrame({"a": [3, 6]}, geometry=places).to_file(f"{place}.gpkg", layer="a")
    for suffix in (".csv", ".gpkg"):
        assert xs.read_points(typed + suffix).a.values.tolist() == [3, 6]
