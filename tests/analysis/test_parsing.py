"""What parsing and aligning decide, beyond what the contract suite asks of every question."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xsurrogate as xs
from tests.analysis.test_contract import DATA, OFFSET, SCALE, made, packed
from tests.commands import result_of
from xsurrogate._engine import progress

pytestmark = pytest.mark.filterwarnings("ignore::xsurrogate.SurrogateWarning")

A, B, CUBE = DATA["a"], DATA["b"], DATA["cube"]
CLASSES = (B // 7).rename("cover")
QUICK = {"method": "pyramid", "n": 19, "rng": 0}


def test_a_scale_that_was_applied_by_hand_is_not_applied_again():
    counts = (8 * CUBE).assign_attrs(scale_factor=1e-4)
    by_hand = (counts * 1e-4).assign_attrs(counts.attrs)
    result = xs.trend(by_hand, n=19, rng=0)
    np.testing.assert_allclose(result.slope, 8e-4 * xs.trend(CUBE, n=19, rng=0).slope, atol=1e-15)


@pytest.mark.parametrize("scale", ["tenths", 0, np.nan])
def test_a_scale_that_is_no_use_is_refused(scale):
    with pytest.raises(ValueError, match="scale_factor"):
        xs.trend(CUBE.assign_attrs(scale_factor=scale))


def test_packed_classes_and_zones_keep_their_true_codes():
    result = xs.compare(packed(CLASSES), CLASSES, categorical=True)
    assert result["class"].values.tolist() == np.unique(CLASSES.dropna("x")).tolist()
    assert result.score.item() == 1
    by_zone = xs.compare(A, B, zones=packed(CLASSES))
    xr.testing.assert_allclose(by_zone.score, xs.compare(A, B, zones=CLASSES).score)


def test_surrogates_and_local_means_stay_in_stored_units():
    stored = packed(A)
    shuffled = xs.permute(stored, 1, rng=0)
    assert (shuffled.scale_factor, shuffled.add_offset) == (SCALE, OFFSET)
    np.testing.assert_array_equal(shuffled * SCALE + OFFSET, xs.permute(A, 1, rng=0))
    np.testing.assert_allclose(xs.local_mean(stored, 45) * SCALE + OFFSET, xs.local_mean(A, 45))


def test_a_statistic_of_ones_own_gets_true_values():
    def mean_product(x, y):
        return np.mean(x * y)

    result = xs.association_test(packed(A), packed(B), "permute", statistic=mean_product, n=9)
    assert result.statistic == pytest.approx(float((A * B).mean()))


def test_the_class_left_out_of_a_regression_is_the_commonest_among_the_fitted_cells():
    cover = xr.zeros_like(A).where(A.x < A.x[6], 1).where(A.x < A.x[9], 2).rename("cover")
    result = xs.regress(A.where(A.x > A.x[4]), cover, categorical="other", **QUICK)
    assert result.predictor.values.tolist() == ["cover=0", "cover=2"]


def test_a_map_of_classes_can_be_named_in_python_and_in_a_shell(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    predictors = xr.Dataset({"b": B, "cover": CLASSES})
    wanted = xs.regress(A, predictors, categorical="cover", **QUICK)
    assert wanted.sizes["predictor"] == len(np.unique(CLASSES.fillna(3)))
    for da in (A, B, CLASSES):
        da.rio.to_raster(f"{da.name}.tif")
    words = ["regress", "a.tif", "b.tif", "cover.tif", "--method", "pyramid", "-n", "19"]
    np.testing.assert_allclose(result_of(*words, "--categorical", "cover.tif").slope, wanted.slope)
    assert result_of(*words, "--no-categorical").sizes["predictor"] == 2


def test_polygons_are_a_predictor_in_a_shell(tmp_path, monkeypatch):
    geopandas, shapely = pytest.importorskip("geopandas"), pytest.importorskip("shapely")
    monkeypatch.chdir(tmp_path)
    geopandas.GeoSeries([shapely.box(0, 0, 500_100, 5e6)], crs=32633).to_file("park.gpkg")
    A.rio.to_raster("a.tif")
    inside = A.x < 500_100
    found = result_of("regress", "a.tif", "park.gpkg", "--method=pyramid", "-n19")
    assert found.slope.item() == pytest.approx(A.where(inside).mean() - A.where(~inside).mean())


def test_a_comparison_goes_onto_the_coarsest_grid_with_its_zones():
    fine, coarse = A.fillna(30), B.coarsen(y=2, x=2).mean()
    zones = (fine.x > fine.x[3]).broadcast_like(fine).astype(int)
    found = xs.compare(fine, coarse, onto="coarsest", zones=zones, metrics="bias")
    errors = coarse - fine.coarsen(y=2, x=2).mean()
    wanted = [errors.isel(x=part).mean() for part in (slice(2), slice(2, None))]
    np.testing.assert_allclose(found.score.squeeze(), wanted)


def test_season_and_dims_mean_the_same_in_every_question():
    months = pd.date_range("2001-01", periods=48, freq="MS")
    cube = xr.concat([made("cube", seed, "time", "y", "x") for seed in range(4)], "time")
    cube = cube.assign_coords(time=months)
    index, options = cube.mean(["y", "x"]), {"dims": "time", "n": 19, "rng": 0}
    xr.testing.assert_equal(
        xs.association_test(cube, index, season="month", **options).pvalue,
        xs.association_test(cube, index, given="season", **options).pvalue,
    )
    renamed = xs.trend(cube.rename(time="step"), **options | {"dims": "step"})
    xr.testing.assert_equal(renamed.slope, xs.trend(cube, n=19).slope)


def test_clusters_follow_their_dates():
    labels = xr.DataArray([0, 0, 0, 0, 0, 1, 1, 1, 2, 2, 3, 3], {"time": CUBE.time})
    wanted, found = (
        xs.compare(CUBE, DATA["other"], clusters=one, rng=0) for one in (labels, labels[::-1])
    )
    xr.testing.assert_equal(found.score_se, wanted.score_se)


def test_a_field_test_warns_of_uneven_pixels():
    cube = CUBE.drop_vars("spatial_ref").rename(y="lat", x="lon")
    cube = cube.assign_coords(lat=np.linspace(80, 25, 12), lon=np.arange(10.0))
    with pytest.warns(xs.SurrogateWarning, match="differ more than twofold in area"):
        xs.trend(cube, n=19)


def test_a_long_job_along_time_is_announced(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_LONG_WAIT", 0)
    with xs.set_options(progress=True):
        xs.trend(CUBE, n=19)
    assert "should take about" in capsys.readouterr().err


def test_files_either_side_of_2262_make_one_cube(tmp_path):
    for year in (2255, 2265):
        units = {"units": f"days since {year}-01-01", "calendar": "standard"}
        part = CUBE.assign_coords(time=("time", 30 * np.arange(12), units))
        part.to_netcdf(tmp_path / f"{year}.nc")
    cube = xs.open_cube(str(tmp_path / "*.nc"))
    assert cube.time.dt.year.values.tolist() == [2255] * 12 + [2265] * 12
