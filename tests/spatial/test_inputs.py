"""Which dimensions are spatial, which cells are missing, and when two maps share a grid."""

import numpy as np
import pytest
import rioxarray  # noqa: F401
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from rasterio.enums import Resampling

import xsurrogate as xs
from tests.maps import permuted
from xsurrogate._spatial.align import on_cells
from xsurrogate._spatial.inputs import parse

#: A few permutations are the quickest way through a test; their p-values are not the subject.
pytestmark = pytest.mark.filterwarnings("ignore:permute ignores", "ignore:No q-value")


def raster(shape=(24, 30), cell=30.0, corner=(500_000, 4_000_000), crs="EPSG:32612", seed=0):
    values = np.random.default_rng(seed).normal(size=shape).cumsum(0).cumsum(1)
    y, x = ((np.arange(size) + 0.5) * cell for size in shape)
    da = xr.DataArray(values, {"y": corner[1] - y, "x": corner[0] + x})
    return da.rio.write_crs(crs).rio.write_transform() if crs else da


def complete_case_r(first, second):
    pairs = np.stack([np.ravel(first), np.ravel(second)])
    return np.corrcoef(pairs[:, np.isfinite(pairs).all(0)])[0, 1]


A, B = raster(), raster(seed=1)


@pytest.mark.parametrize("with_coords", [True, False])
@pytest.mark.parametrize(("y", "x"), [("y", "x"), ("Lat", "LON"), ("latitude", "longitude")])
def test_spatial_dimensions_are_recognised_in_any_order(y, x, with_coords):
    plain = raster(cell=0.5, corner=(10, 50), crs=None)
    da = plain if with_coords else plain.drop_vars(["y", "x"])
    da = da.rename(y=y, x=x).expand_dims(band=1).transpose(x, "band", y)
    result = permuted(da, B.drop_vars(list(B.coords)), window=(12, 10))
    assert dict(result.pvalue.sizes) == {"band": 1, y: 2, x: 3}
    assert result.statistic[0, 1, 2] == pytest.approx(complete_case_r(A[12:, 20:], B[12:, 20:]))
    assert da.surrogate.permute(2).dims == ("surrogate", x, "band", y)


def test_other_names_need_cf_attributes_or_dims():
    first, second = (raster(crs=None, seed=seed).rename(y="row", x="col") for seed in (0, 1))
    with pytest.raises(ValueError, match="dims="):
        permuted(first, second)
    with pytest.raises(ValueError, match="'row', 'col'"):
        permuted(first, second, dims=("row", "column"))
    r = pytest.approx(complete_case_r(A, B))
    assert permuted(first, second.T, dims=("row", "col")).statistic == r
    for da in (first, second):
        da.row.attrs["axis"], da.col.attrs["standard_name"] = "Y", "projection_x_coordinate"
    assert permuted(first.T, second).statistic == r


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        (B.values, "wrap an array"),
        (B + 1j, "complex"),
        (B[:0], "empty"),
        (B.isel(x=[0, 1, 2, 9]), "not evenly spaced"),
        (B.assign_coords(x=B.x.astype(str)), "not positions"),
    ],
)
def test_what_is_no_map_is_refused(other, cause):
    with pytest.raises(ValueError, match=cause):
        permuted(A, other)


def test_gaps_of_either_map_are_left_out_and_zero_is_data():
    first, second = A.where(A > -5, np.inf).clip(min=0), B.where(B < 10)
    result = permuted(first, second)
    assert result.n_valid == ((A > -5) & (B < 10)).sum()
    assert result.statistic == pytest.approx(complete_case_r(first, second))


def test_stacks_broadcast_by_name_and_inputs_stay_unchanged():
    times = xr.concat([A.where(A > -5), A.where(A < 5)], "time").assign_coords(time=[3, 7])
    bands = xr.concat([B, B**2, -B], "band").transpose("x", "band", "y")
    before = times.copy(deep=True), bands.copy(deep=True)
    result = permuted(times, bands)
    expected = [[complete_case_r(one, b) for b in (B, B**2, -B)] for one in times]
    assert_allclose(result.statistic.transpose("time", "band"), expected)
    assert_array_equal(result.time, [3, 7])
    xr.testing.assert_identical(times, before[0])
    xr.testing.assert_identical(bands, before[1])
    with pytest.raises(ValueError, match="time"):
        permuted(times, times.assign_coords(time=[7, 8]))


@pytest.mark.parametrize(("dtype", "nodata"), [("float32", -3.4e38), ("int16", -9999)])
def test_nodata_is_honoured_if_declared_and_named_if_not(dtype, nodata):
    da = A.where(B > -5, nodata).astype(dtype)
    with pytest.warns(xs.SurrogateWarning, match=r"-9999|-3\.(4|39+\d*)e\+38"):
        permuted(B, da)
    for declared in (da.rio.write_nodata(nodata), da.assign_attrs(missing_value=nodata)):
        assert permuted(declared, B).n_valid == (B > -5).sum()


SAME_GRID = {
    "noise": lambda da: da.assign_coords(x=da.x + 0.2),
    "float32": lambda da: da.assign_coords(y=da.y.astype("float32")),
    "y reversed": lambda da: da[::-1],
    "both reversed and transposed": lambda da: da[::-1, ::-1].T,
    "reversed, without x": lambda da: da[::-1].drop_vars("x"),
    "renamed": lambda da: da.rename(y="Y", x="X"),
    "no CRS": lambda da: da.drop_vars("spatial_ref"),
    "CRS spelt otherwise": lambda da: da.rio.write_crs("+proj=utm +zone=12 +datum=WGS84"),
}


@pytest.mark.parametrize("change", SAME_GRID.values(), ids=SAME_GRID)
def test_a_map_matches_its_own_copy(change):
    square = raster((24, 24))
    assert permuted(square, change(square)).statistic == pytest.approx(1)
    assert_allclose(permuted(change(square), square.chunk(7), window=12).statistic, 1)


OTHER_GRID = {
    "half a cell": B.assign_coords(x=B.x + 15),
    "a fiftieth of a cell": B.assign_coords(y=B.y + 0.6),
    "inner cells moved": B.assign_coords(x=B.x + 2 * np.sin(np.linspace(0, np.pi, 30))),
    "another CRS": B.rio.write_crs("EPSG:32613"),
    "30.03 m": raster(cell=30.03),
    "a part": B[:-1],
}


@pytest.mark.parametrize("other", OTHER_GRID.values(), ids=OTHER_GRID)
def test_other_grids_are_refused_with_the_remedy(other):
    with pytest.raises(ValueError, match=r"(?s)first: +24×30.*32612.*second: .*resampling="):
        permuted(A, other)


def test_a_crs_that_open_dataset_left_behind_is_found(tmp_path):
    B.rio.write_crs("EPSG:32613").to_dataset(name="b").to_netcdf(tmp_path / "b.nc")
    with xr.open_dataset(tmp_path / "b.nc") as dataset:
        assert dataset.b.surrogate.permute(1).rio.crs == "EPSG:32613"
        with pytest.raises(ValueError, match="32613"):
            permuted(A, dataset.b)


def warped(other, onto, resampling):
    """Return `other` as the test sees it."""

    return on_cells(parse(other), parse(onto), resampling).numbers


SOURCES = {
    "finer": raster((70, 80), 13, (499_950, 4_000_040)),
    "coarser and partial": raster((8, 7), 70, (500_110, 3_999_900)),
    "south-up": raster((70, 80), 13, (499_950, 4_000_040))[::-1],
    "geographic": raster((90, 120), 1e-4, (-111.001, 36.146), "EPSG:4326"),
}


@pytest.mark.parametrize("resampling", ["nearest", "average", "bilinear"])
@pytest.mark.parametrize("source", SOURCES.values(), ids=SOURCES)
@pytest.mark.filterwarnings("ignore:The array is enlarged")
def test_resampling_agrees_with_rioxarray(source, resampling):
    source = source.where(source < source.quantile(0.9).item()).rio.write_nodata(np.nan)
    # GDAL breaks ties by the order of the rows, which must not matter here.
    fresh = source.sortby("y", ascending=False)
    fresh = fresh.rio.write_transform(fresh.rio.transform(recalc=True))
    expected = fresh.rio.reproject_match(A, resampling=Resampling[resampling])
    eager = warped(source, A, resampling)
    assert_allclose(eager, expected, atol=1e-6)
    assert_array_equal(warped(source.chunk(9), A, resampling), eager)
    result = permuted(A, source, resampling=resampling)
    assert result.statistic == pytest.approx(complete_case_r(A, expected))


def test_resampling_leaves_no_seams_between_tiles():
    source, target = raster((30, 3300), 10), raster((10, 1100), 30)
    stack = xr.concat([source, -source], "band").chunk(x=500)
    means = source.coarsen(y=3, x=3).mean().values
    assert_allclose(warped(stack, target, "average"), [means, -means], atol=1e-6)


def test_resampling_does_not_blend_nodata():
    source = xr.full_like(raster((48, 60), 15), 7, "int16").rio.write_nodata(-9999)
    source[:5] = -9999
    assert_array_equal(warped(source, A, "average")[:, 0], [np.nan] * 2 + [7] * 22)


@pytest.mark.parametrize("west", [-180, -120, -20])
@pytest.mark.parametrize("crs", ["EPSG:4326", None])
def test_longitudes_from_0_to_360_are_resampled_onto_signed_ones(crs, west):
    source = raster((18, 36), 10, (0, 90), crs).rename(y="lat", x="lon")
    signed = source.assign_coords(lon=(source.lon + 180) % 360 - 180).sortby("lon")
    target = signed.sel(lon=slice(west, -west if west != -120 else -60))
    assert_allclose(warped(source, target, "average"), target, atol=1e-9)
    assert_allclose(warped(signed, source, "nearest"), source)


@pytest.mark.filterwarnings("ignore:The array is enlarged")
def test_unit_cells_without_a_crs_are_resampled():
    source = raster((24, 30), 1, (0, 24), None)[::-1]
    target = source.coarsen(y=2, x=2).mean()
    assert_allclose(warped(source, target, "average"), target, atol=1e-6)
    assert_allclose(warped(target, source, "nearest")[::2, ::2], target)


@pytest.mark.parametrize(
    ("other", "resampling", "cause"),
    [
        (raster(corner=(0, 0)), "average", "do not overlap"),
        (raster(cell=20, crs=None), "average", "write_crs"),
        (raster(cell=20) > 0, "bilinear", "'mode' or 'nearest'"),
        (B, "mean", "'average'"),
    ],
)
def test_resampling_that_cannot_work_is_refused(other, resampling, cause):
    with pytest.raises(ValueError, match=cause):
        permuted(A, other, resampling=resampling)
