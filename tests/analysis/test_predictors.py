"""A response against a Dataset of predictors."""

from dataclasses import dataclass, field

import numpy as np
import pytest
import xarray as xr
from scipy.stats import false_discovery_control

import xsurrogate as xs
from xsurrogate._engine import sizing


@pytest.fixture(scope="module")
def maps():
    ndvi, height, cover = (
        xs.open_raster(xs.sample_path(f"{name}.tif"))[64:96, 160:208]
        for name in ("ndvi", "elevation", "landcover")
    )
    patchy = height[::-1].assign_coords(y=height.y).where(height.x > height.x[9])
    return ndvi, xr.Dataset({"height": height, "cover": cover, "patchy": patchy})


def assert_rows_are_single_tests(da, predictors, **options):
    result = da.surrogate.test(predictors, n=39, rng=3, **options).compute()
    for name in predictors:
        single = da.surrogate.test(predictors[name], n=39, rng=3, **options)
        for variable in set(single.data_vars) & set(result.data_vars) - {"qvalue"}:
            np.testing.assert_array_equal(result[variable].sel(predictor=name), single[variable])
    pvalues, tested = result.pvalue.values, result.status.values == 0
    assert tested.any()
    expected = false_discovery_control(pvalues[tested])
    np.testing.assert_allclose(result.qvalue.values[tested], expected)
    return result


@pytest.mark.parametrize(
    "options", [{}, {"window": 16}, {"keep_null": True}, {"early_stop": True}], ids=str
)
@pytest.mark.parametrize("lazy", [False, True])
def test_each_row_is_the_single_test(maps, options, lazy):
    da, predictors = maps
    assert_rows_are_single_tests(da, predictors.chunk(20) if lazy else predictors, **options)


def test_other_methods_and_given_maps(maps):
    da, predictors = maps
    two = predictors[["height", "patchy"]]
    assert_rows_are_single_tests(da, two, given=predictors.cover)
    assert_rows_are_single_tests(da, two, method="prewhiten", window=16)


def test_zones(maps):
    da, predictors = maps
    halves = (da.x > da.x[23]).broadcast_like(da).astype(int)
    result = assert_rows_are_single_tests(da, predictors, zones=halves)
    assert result.pvalue.dims == ("predictor", "zone")


def test_points_against_rasters():
    sites = xs.read_points(xs.sample_path("sites.csv"))
    rasters = {n: xs.open_raster(xs.sample_path(f"{n}.tif")) for n in ("elevation", "landcover")}
    assert_rows_are_single_tests(sites.ndvi, rasters)
    mixed = assert_rows_are_single_tests(sites.landcover, rasters)
    assert list(mixed.method.values) == ["msr", "cerioli"]
    assert_rows_are_single_tests(rasters["elevation"], sites[["ndvi", "landcover"]])


@dataclass(frozen=True)
class Counting(xs.nulls.NullModel, xs.nulls.Sampler):
    drawn: list = field(default_factory=list)

    def prepare(self, field):
        return self

    def draw(self, seeds):
        self.drawn.extend(seeds)
        return np.array([np.random.default_rng(seed).random((8, 8)) for seed in seeds])


@pytest.mark.parametrize("seconds", [1e-9, 10], ids=["in parts", "whole"])
def test_the_response_is_drawn_once(seconds, monkeypatch):
    monkeypatch.setattr(sizing, "task_seconds", lambda total: seconds)
    da, *others = xs.fractal_field(2, (8, 8), 4, rng=0)
    predictors = dict(zip("abc", (one.reset_coords(drop=True) for one in others), strict=True))
    result = da.surrogate.test(predictors, null := Counting(), n=64, rng=0)
    assert len(null.drawn) == 64
    assert result.pvalue[2] == da.surrogate.test(others[2], null, n=64, rng=0).pvalue


def test_rows_print_plot_and_store(maps, tmp_path):
    da, predictors = maps
    extras = {"flat": 0 * predictors.height, "time_bounds": (("time", "side"), [[0, 1]])}
    result = da.surrogate.test(predictors.assign(extras).reset_coords(), n=19, rng=0)
    table = result.drop_dims("surrogate").to_dataframe()
    assert list(table.index) == ["height", "cover", "patchy", "flat"]
    assert list(table["statistic_name"].str.contains("Pearson")) == [True, False, True, True]
    report = xs.summary(result)
    assert "'cover' holds classes" in report
    _, *lines = report.split("\n\n")[1].splitlines()
    assert [line.split()[0] for line in lines] == list(table.index)
    assert "not tested" in lines[-1]
    result.to_netcdf(tmp_path / "rows.nc")
    result.to_zarr(tmp_path / "rows.zarr", consolidated=False)
    stored = (
        xr.load_dataset(tmp_path / "rows.nc"),
        xr.open_zarr(tmp_path / "rows.zarr", consolidated=False),
    )
    for reopened in stored:
        assert xs.summary(reopened) == report
    assert len(xs.plot(stored[0]).axes[0].get_yticklabels()) == 4
    assert "against cover" in xs.plot(result.sel(predictor="cover")).get_suptitle()


def test_a_checkpoint_resumes_only_the_same_predictors(maps, tmp_path):
    da, predictors = maps
    first = da.surrogate.test(predictors, n=19, checkpoint=tmp_path)
    xr.testing.assert_identical(da.surrogate.test(predictors, n=19, checkpoint=tmp_path), first)
    with pytest.raises(ValueError, match="predictors"):
        da.surrogate.test(predictors[["patchy", "cover", "height"]], n=19, checkpoint=tmp_path)


def test_refusals(maps):
    da, predictors = maps
    with pytest.raises(ValueError, match="predictor 'cover': given= needs"):
        da.surrogate.test(predictors, given="trend")
    with pytest.raises(ValueError, match="by_scale takes one"):
        da.surrogate.test(predictors, by_scale=True)
    with pytest.raises(ValueError, match="no predictors"):
        da.surrogate.test(xr.Dataset())
