import dask.array
import numpy as np
import pytest
import rasterio
import xarray as xr
from pyproj import Transformer

import xsurrogate as xs
from xsurrogate._spatial.georeference import grid_mapping
from xsurrogate._spatial.inputs import parse
from xsurrogate._spatial.stacks import align


def points(x, y, crs=None):
    coords = {"x": ("point", np.asarray(x, float)), "y": ("point", np.asarray(y, float))}
    if crs:
        coords["spatial_ref"] = grid_mapping(rasterio.CRS.from_epsg(crs))
    return parse(xr.DataArray(np.arange(len(x)), coords, "point"))


@pytest.mark.parametrize("chunks", [None, 37])
@pytest.mark.parametrize("name", ["elevation.tif", "landcover.tif"])
def test_reprojected_points_get_what_rasterio_samples(name, chunks):
    with rasterio.open(xs.sample_path(name)) as file:
        left, bottom, right, top = file.bounds
        xy = np.random.default_rng(0).uniform((left, bottom), (right, top), (300, 2))
        expected = np.ma.concatenate(list(file.sample(xy, masked=True))).astype(float)
        expected = expected.filled(np.nan) * file.scales[0] + file.offsets[0]
        x, y = Transformer.from_crs(file.crs, 3857, always_xy=True).transform(*xy.T)
    raster = parse(xs.open_raster(xs.sample_path(name), chunks=chunks))
    sampled, _ = align([raster, points(x, y, 3857)]).inputs
    np.testing.assert_allclose(sampled.numbers, expected)
    assert sampled.decoder.nominal == (name == "landcover.tif")


def test_points_outside_are_gaps_and_counted():
    values = np.arange(24).reshape(2, 3, 4)
    coords = {"time": [5, 6], "y": [0.5, 1.5, 2.5], "x": [0.5, 1.5, 2.5, 3.5]}
    raster = parse(xr.DataArray(values, coords, attrs={"_FillValue": 0}))
    with pytest.warns(xs.SurrogateWarning, match="1 of 3 points lie outside"):
        _, sampled = align([points([3.2, 9, 0.1], [1.1, 1, 0.1]), raster]).inputs
    np.testing.assert_array_equal(sampled.numbers, [[7, np.nan, np.nan], [19, np.nan, 12]])
    assert list(sampled.numbers.time) == [5, 6]


def test_only_chunks_with_points_are_read():
    read = []

    def chunk(block_id=None):
        read.append(block_id)
        return np.full((2, 1000, 1000), 100.0 * block_id[1] + block_id[2])

    chunks = ((2,), (1000,) * 60, (1000,) * 60)
    data = dask.array.map_blocks(chunk, chunks=chunks, meta=np.empty((0, 0, 0)))
    centres = np.arange(60_000) + 0.5
    raster = parse(xr.DataArray(data, {"y": centres, "x": centres}, ("time", "y", "x")))
    _, sampled = align([points([59_500, 10, 20], [3_500, 10, 900]), raster]).inputs
    np.testing.assert_array_equal(sampled.numbers, [[359, 0, 0]] * 2)
    assert sorted(read) == [(0, 0, 0), (0, 3, 59)]
