"""``xsurrogate compare`` gives what the function does."""

import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xsurrogate as xs
from tests.analysis import survey
from tests.commands import output_of

pytestmark = pytest.mark.filterwarnings("ignore:(The spread of the scores|Some classes occur)")
MAPS, POINTS = survey.maps(), survey.sample()


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, da in MAPS.items():
        da.drop_encoding().drop_attrs(deep=False).transpose("y", "x").astype(float).rio.to_raster(
            f"{name}.tif"
        )
    POINTS.to_dataframe().rename(columns={"x": "lon", "y": "lat"}).to_csv("plots.csv")
    return lambda line, code=0: output_of(f"compare {line}", code)


def test_plots_in_strata_and_clusters(run):
    design = "--strata stratum.tif --clusters site --seed 0"
    text = run(
        f"plots.csv a.tif b.tif --column height {design} -o out.nc "
        "--plot out.png --plot-kind scatter"
    )
    expected = POINTS.height.surrogate.compare(
        MAPS[["a", "b"]], strata=MAPS.stratum, clusters=POINTS.site, rng=0
    )
    assert_allclose(xr.load_dataset("out.nc").score_high, expected.score_high)
    assert "12 random clusters in 3 strata" in text
    assert "random sample of 150" in run("plots.csv height a b --sample random --metric mae")


def test_a_table_of_classes_holds_their_areas(run):
    run(
        "plots.csv map_a.tif --column cover --categorical --strata stratum.tif "
        "--cell-weights area -o out.csv"
    )
    expected = POINTS.cover.surrogate.compare(
        MAPS.map_a, strata=MAPS.stratum, categorical=True, cell_weights="area"
    )
    assert_allclose(pd.read_csv("out.csv").area_low, expected.area_low)


def test_rasters_by_window(run):
    assert "no interval" in run("height.tif a.tif b.tif --window 16 -o out.tif")
    expected = MAPS.height.surrogate.compare(MAPS.b, window=16).score.sel(metric="mae")[0]
    assert_allclose(xs.open_raster("out.tif", "score product=b, metric=mae"), expected)
    assert "replace an input" in run("height.tif a.tif --strata stratum.tif -o stratum.tif", 1)


def test_cubes_by_year(run):
    sea = xs.open_raster(xs.sample_path("sea-temperature.nc"))[:, :4, 240:246].drop_encoding()
    sea.to_netcdf("sea.nc")
    sea.shift(time=1).to_netcdf("late.nc")
    assert "a random sample of 5 clusters" in run("sea.nc late.nc --clusters time.year")
