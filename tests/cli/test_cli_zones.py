"""Results by zone in files, in pictures and in print."""

import geopandas as gpd
import matplotlib.pyplot as plt
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from shapely import Point, box

import xsurrogate as xs
from tests.commands import invoke
from tests.plot.drawn import by_row, dots

MAPS = [xs.sample_path(name) for name in ("ndvi.tif", "elevation.tif")]
NAMES = ["=Sierra", "Côte $1$", "far"]
ZONES = gpd.GeoDataFrame(
    {"name": NAMES},
    geometry=[box(-121, 35, -117, 40), Point(-107, 40).buffer(2), box(0, 0, 1, 1)],
    crs=4326,
).to_crs(3857)


@pytest.fixture(scope="module")
def result():
    maps = map(xs.open_raster, MAPS)
    return xs.association_test(*maps, "dutilleul", zones=ZONES.set_index("name"))


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ZONES.to_file("zones.gpkg")
    words = ["test", *map(str, MAPS), "--method", "dutilleul"]
    return lambda flags: invoke(*words, *flags.split())


def test_tables_have_a_row_for_each_zone(run, result):
    printed = run("--zones zones.gpkg --zone-name name -o r.csv").output
    assert "1 of 3 zones: too few cells" in printed
    assert "not tested: too few cells" in printed
    run("--zones zones.gpkg --zone-name name -o (r).gpkg")
    sheet, layer = pd.read_csv("r.csv"), gpd.read_file("(r).gpkg")
    assert sheet["zone"].tolist() == ["'=Sierra", *NAMES[1:]]
    assert layer["zone"].tolist() == NAMES
    assert layer.crs == ZONES.crs
    assert layer.geom_equals(ZONES).all()
    for table in (sheet, layer):
        assert "zone_outline" not in table
        assert_allclose(table["qvalue"], result.qvalue)


@pytest.mark.parametrize("name", ["r.nc", "r.zarr"])
def test_a_reopened_result_plots(run, result, name):
    run(f"--zones zones.gpkg --zone-name name -o {name}")
    reopened = xr.load_dataset(name)
    assert xs.summary(reopened) == xs.summary(result)
    zones = xs.plot(reopened).axes[0].collections[0]
    assert_allclose(zones.get_array(), result.statistic[:2])
    assert_allclose(zones.get_paths()[0].get_extents().extents, [-121, 35, -117, 40])
    ranked = by_row(dots(xs.plot(reopened, kind="ranked").axes[0]))
    assert_allclose(ranked[:2], sorted(result.statistic[:2], reverse=True))
    plt.close("all")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--zones zones.gpkg -o zones.gpkg", "replace an input"),
        ("--zones zones.gpkg -o r.tif", "by zone"),
        ("--zones zones.gpkg --zone-name nom", "'name'"),
        ("--zones zones.gpkg --window 32", "--window and --zones"),
        ("--zones absent.gpkg", "No such file"),
        ("--zone-name name", "needs polygons"),
        ("-o r.gpkg", "needs polygons"),
    ],
)
def test_refusals(run, flags, message):
    outcome = run(flags)
    assert outcome.exit_code == 1
    assert message in outcome.output
