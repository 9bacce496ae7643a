"""Several predictors, and points against rasters, on the command line."""

import geopandas
import pandas as pd
import pytest
import xarray as xr

import xsurrogate as xs
from tests.commands import invoke

NDVI, HEIGHT, COVER, SITES = (
    str(xs.sample_path(name))
    for name in ("ndvi.tif", "elevation.tif", "landcover.tif", "sites.csv")
)


def run(*arguments):
    return invoke("test", *arguments, "-n", "19", "--seed", "0")


def rows(tmp_path, *arguments):
    outcome = run(*arguments, "-o", tmp_path / "rows.csv")
    assert outcome.exit_code == 0, outcome.output
    return pd.read_csv(tmp_path / "rows.csv")


def test_plots_and_a_raster_in_either_order(tmp_path):
    table = pd.read_csv(SITES)
    places = geopandas.points_from_xy(table.lon, table.lat, crs=4326)
    geopandas.GeoDataFrame(table, geometry=places).to_crs(3857).to_file(tmp_path / "plots.gpkg")
    for pair in [(SITES, HEIGHT), (HEIGHT, SITES), (tmp_path / "plots.gpkg", HEIGHT)]:
        (row,) = rows(tmp_path, *pair, "--column", "ndvi").itertuples()
        assert (row.statistic, row.method) == (
            pytest.approx(table.ndvi.corr(table.elevation)),
            "msr",
        )
    assert "--column" in run(SITES, HEIGHT).output


def test_rasters_or_columns_as_predictors_of_plots(tmp_path):
    rasters = rows(tmp_path, SITES, HEIGHT, COVER, "--column", "ndvi")
    columns = rows(tmp_path, SITES, "ndvi", "elevation", "landcover")
    assert list(rasters.predictor) == list(columns.predictor) == ["elevation", "landcover"]
    assert list(rasters.statistic) == pytest.approx(list(columns.statistic))


def test_several_files_are_as_one_with_several_variables(tmp_path):
    maps = {
        name: xs.open_raster(path)[64:96, 160:208]
        for name, path in {"ndvi": NDVI, "height": HEIGHT, "cover": COVER}.items()
    }
    for name, da in maps.items():
        da.rename(name).to_netcdf(tmp_path / f"{name}.nc")
    ndvi = maps.pop("ndvi")
    xr.Dataset(maps).to_netcdf(tmp_path / "both.nc")
    expected = ndvi.surrogate.test(maps, n=19, rng=0)
    chosen = ["--other-variable", "height", "--other-variable", "cover"]
    for names, flags in ((["height", "cover"], []), (["both"], chosen)):
        table = rows(tmp_path, *(tmp_path / f"{name}.nc" for name in ["ndvi", *names]), *flags)
        assert list(table.predictor) == ["height", "cover"]
        assert list(table.qvalue) == pytest.approx(expected.qvalue.values)
        assert list(table.statistic) == pytest.approx(expected.statistic.values)


def test_a_column_may_be_called_season(tmp_path):
    pd.read_csv(SITES).rename(columns={"landcover": "season"}).to_csv(path := tmp_path / "a.csv")
    renamed = rows(tmp_path, path, "ndvi", "elevation", "--given", "season")
    original = rows(tmp_path, SITES, "ndvi", "elevation", "--given", "landcover")
    assert renamed.statistic[0] == original.statistic[0]
