"""Which numbers are missing and which are classes, whatever the attributes claim."""

import numpy as np
import pytest
import rasterio
import rioxarray
import xarray as xr
from numpy.testing import assert_array_equal

import xsurrogate as xs
from tests.maps import permuted
from xsurrogate._spatial.inputs import parse_values

RNG = np.random.default_rng(0)
NOISE, OTHER = RNG.normal(size=(2, 32, 32))
HOLE = RNG.random((32, 32)) < 0.2
PERCENT = np.clip(50 + 15 * NOISE, 0, 100).round()


def grid(values, **attrs):
    coords = {"y": -np.arange(32.0) - 10.5, "x": np.arange(32.0) + 10.5}
    return xr.DataArray(values, coords, name="v", attrs=attrs).rio.write_crs(32633)


def valid(da):
    one = parse_values(da)
    numbers, decoder = one.numbers, one.decoder
    return decoder.valid(numbers.values)


@pytest.mark.parametrize("chunks", [None, 10])
@pytest.mark.parametrize(
    "mark",
    [
        {"valid_range": np.uint8([0, 100])},
        {"valid_max": np.uint8(100)},
        {"valid_range": np.float32([0, 10])},
        {"flag_values": np.uint8([253, 254])},
    ],
)
def test_marks_of_a_packed_file_are_honoured(tmp_path, mark, chunks):
    stored = np.where(HOLE, 254, PERCENT).astype("u1")
    grid(stored, scale_factor=np.float32(0.1), **mark).to_netcdf(tmp_path / "a.nc")
    with xr.open_dataset(tmp_path / "a.nc", chunks=chunks) as dataset:
        assert_array_equal(valid(dataset.v), ~HOLE)
        assert not parse_values(dataset.v).decoder.nominal
        assert not parse_values(dataset.v).decoder.is_plain


@pytest.mark.parametrize("chunks", [None, 10])
def test_the_mask_band_of_a_float_file_follows_a_slice(tmp_path, chunks):
    grid(NOISE).rio.to_raster(tmp_path / "a.tif")
    with rasterio.open(tmp_path / "a.tif", "r+") as file:
        file.write_mask(~HOLE)
    with rioxarray.open_rasterio(tmp_path / "a.tif", chunks=chunks) as da:
        assert_array_equal(valid(da[0, ::-1, 3::2]), ~HOLE[::-1, 3::2])


@pytest.mark.parametrize("mark", [{"nominal": 1}, {"flag_values": [0, 1]}, {"flag_values": [1, 2]}])
def test_a_fraction_is_a_quantity(mark):
    share = grid(PERCENT % 5 / 4, **mark)
    for da in (share, share.chunk(10)):
        assert not parse_values(da).decoder.nominal
        assert valid(da).all()


@pytest.mark.parametrize(
    "da",
    [grid(PERCENT % 5 / 4, _FillValue=np.uint8(0)), grid(PERCENT - 50, valid_range=[0, 100])],
)
def test_marks_from_before_arithmetic_drop_nothing(da):
    with pytest.warns(xs.SurrogateWarning, match="arithmetic"):
        assert valid(da).all()


@pytest.mark.parametrize(
    ("code", "values"),
    [
        (255, PERCENT),
        (-3000, 5000 + 1000 * NOISE),
        (-999.9, NOISE),
        (-9999, 2000 * NOISE),
        (77.7, NOISE),
    ],
)
def test_undeclared_nodata_is_named_and_the_advice_works(code, values):
    da = grid(np.where(HOLE, code, values).astype("f4"))
    with pytest.warns(xs.SurrogateWarning, match=rf"write_nodata\({code}\)"):
        permuted(grid(OTHER), da)
    assert permuted(grid(OTHER), da.rio.write_nodata(code)).n_valid == (~HOLE).sum()


def test_classes_among_quantities_and_directions_are_noticed():
    with pytest.warns(xs.SurrogateWarning, match="class codes at band 1"):
        parse_values(xr.concat([grid(NOISE), grid(PERCENT % 5 * 10)], "band"))
    aspect = grid(NOISE * 1000 % 360).rename("aspect")
    with pytest.warns(xs.SurrogateWarning, match="sine"):
        parse_values(aspect)
    assert parse_values(np.sin(np.radians(aspect))).decoder.is_plain


def test_a_statistic_that_no_draw_changes_is_explained():
    with pytest.warns(xs.SurrogateWarning, match="No surrogate changes"):
        permuted(grid(NOISE + 5), grid(OTHER), statistic=lambda a, b: (a - b).mean())


@pytest.mark.parametrize("chunks", [None, 16])
def test_undeclared_nodata_is_named_before_a_warp_blends_it(chunks):
    fine = grid(np.where(HOLE, -9999, NOISE))
    coarse = grid(OTHER).coarsen(x=4, y=4).mean()
    with pytest.warns(xs.SurrogateWarning, match="-9999 looks like nodata"):
        permuted(coarse, fine.chunk(chunks) if chunks else fine, resampling="average")
