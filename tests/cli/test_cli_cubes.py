"""Cubes on the command line."""

import numpy as np
import pandas as pd
import pytest
import rasterio
import rioxarray  # noqa: F401
import xarray as xr
from numpy.testing import assert_allclose

import xsurrogate as xs
from benchmarks.common.cubes import ar_cube
from tests.commands import output_of

DATES = pd.date_range("2010-01-15", periods=10, freq="400D")


@pytest.fixture
def cube(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    da = ar_cube(0.2, 10, (5, 6), np.random.default_rng(0)).assign_coords(time=DATES)
    da = da.rio.write_crs(32612).rename("ndvi")
    da.to_netcdf("cube.nc")
    return da


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%Y%m%d", "A%Y%j"])
def test_dated_geotiffs_give_the_trend_of_the_cube(cube, form):
    for i, date in enumerate(DATES):
        cube[i].rio.to_raster(f"{9 - i}_ndvi_{date:{form}}.tif")
    assert "for the whole field" in output_of("trend *_ndvi_*.tif -n 19 --seed 0 -o trend.tif")
    with rasterio.open("trend.tif") as file:
        assert (file.descriptions[0], file.crs) == ("slope", cube.rio.crs)
        assert_allclose(file.read(1), xs.trend(cube, n=1).slope, rtol=1e-5)


def test_bands_need_dates_and_take_a_list(cube):
    cube.rio.to_raster("bands.tif")
    assert "--dates" in output_of("trend bands.tif", code=1)
    output_of(
        f"trend bands.tif --dates {','.join(DATES.strftime('%Y-%m-%d'))} -n 19 --seed 0 -o a.nc"
    )
    output_of("trend cube.nc -n 19 --seed 0 -o b.nc --plot b.png")
    assert_allclose(xr.load_dataset("a.nc").pvalue, xr.load_dataset("b.nc").pvalue)


def test_a_cube_is_tested_against_a_table(cube):
    index = cube[:, 0, 0]
    pd.DataFrame({"date": DATES, "nino": index.values}).to_csv("index.csv", index=False)
    assert "clusters" in output_of(
        "test cube.nc index.csv --along time --field --given trend -n 19 -o r.nc"
    )
    expected = cube.surrogate.test(index, dims="time", given="trend", n=1)
    assert_allclose(xr.load_dataset("r.nc").statistic, expected.statistic)


def test_sens_slope_by_zone_goes_to_a_table(cube):
    labels = (xr.ones_like(cube[0], "uint8") * (cube.x > cube.x[2])).drop_vars("time")
    labels.rio.to_raster("zones.tif")
    line = "trend cube.nc --slope sen --zones zones.tif --cell-weights area -n 9 --checkpoint kept"
    assert "of 2 zones" in output_of(f"{line} -o zones.csv --plot zones.png")
    expected = xs.trend(cube, slope="sen", zones=labels, cell_weights="area", n=1)
    assert_allclose(pd.read_csv("zones.csv")[["slope", "tau"]].T, [expected.slope, expected.tau])


def test_lags_and_regression_along_time(cube):
    index = cube[:, 0, 0].reset_coords(drop=True) ** 2
    pd.DataFrame({"date": DATES, "nino": index.values}).to_csv("index.csv", index=False)
    output_of("test cube.nc index.csv --along time --lags -1..1 -n 19 -o lag.nc")
    expected = cube.surrogate.test(index, dims="time", lags=[-1, 0, 1], n=1)
    assert_allclose(xr.load_dataset("lag.nc").lag, expected.lag)
    output_of("regress cube.nc --along time --after 2015-06 -o change.tif --plot change.png")
    change = cube[5:].mean("time") - cube[:5].mean("time")
    assert_allclose(xs.open_raster("change.tif", "slope"), change, rtol=1e-5)
    output_of("regress cube.nc index.csv --along time --after 2015 -o both.nc")
    both = xs.regress(cube, {"nino": index, "later": cube.time.dt.year >= 2015}, dims="time")
    assert_allclose(xr.load_dataset("both.nc").slope, both.slope)
    assert "does not divide" in output_of("regress cube.nc --along time --after 1990", code=2)
    assert "0..6" in output_of("test cube.nc index.csv --along time --lags 3..1", code=2)
