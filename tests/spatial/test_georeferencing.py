"""Results and surrogates lie where they should, in memory and after a trip to disk."""

import numpy as np
import pytest
import rasterio
import rioxarray
import xarray as xr
from affine import Affine
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import xsurrogate as xs
from tests.io.test_raster import UTM, write
from tests.maps import permuted
from xsurrogate._spatial.space import locate

#: A few permutations are the quickest way through a test; their p-values are not the subject.
pytestmark = pytest.mark.filterwarnings("ignore:permute ignores", "ignore:No q-value")

VALUES = np.random.default_rng(0).integers(1, 1000, (40, 48))
TRANSFORMS = {
    "north-up": UTM,
    "south-up": UTM * Affine.scale(1, -2),
    "rotated": UTM * Affine.rotation(30),
    "rotated oblong": UTM * Affine.rotation(30) * Affine.scale(1, 2),
}
OPENERS = {"ours": xs.open_raster, "rioxarray": lambda path: rioxarray.open_rasterio(path)[0]}
#: A selection, and where it puts its cells among the original's.
SELECTIONS = {
    "whole": (lambda da: da, Affine.identity()),
    "sliced": (lambda da: da[3:, 5:], Affine.translation(5, 3)),
    "strided": (lambda da: da[::2, ::3], Affine(3, 0, -1, 0, 2, -0.5)),
    "flipped": (lambda da: da[::-1], Affine(1, 0, 0, 0, -1, 40)),
    "coarsened": (lambda da: da.coarsen(y=2, x=4).mean(), Affine.scale(4, 2)),
}


@pytest.fixture(scope="module")
def paths(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rasters")
    values = np.where(VALUES < 50, -9999, VALUES)
    values[:8, :8] = -9999
    options = {"nodata": -9999, "scales": [0.1], "offsets": [5]}
    return {
        name: write(folder / f"{name}.tif", [values], "int16", transform=transform, **options)
        for name, transform in TRANSFORMS.items()
    }


def assert_placed(da, transform, crs="EPSG:32612"):
    assert da.rio.crs == crs
    assert_allclose(da.rio.transform()[:6], transform[:6], rtol=0, atol=1e-6)


@pytest.mark.parametrize("selection", SELECTIONS)
@pytest.mark.parametrize("grid", TRANSFORMS)
@pytest.mark.parametrize("opener", OPENERS)
def test_the_transform_follows_a_selection(paths, opener, grid, selection):
    select, change = SELECTIONS[selection]
    da = OPENERS[opener](paths[grid])
    da = select(da.where(da != -9999))
    expected = TRANSFORMS[grid] * change
    assert_placed(permuted(da, da, window=(16, 12)).pvalue, expected * Affine.scale(12, 16))
    assert_placed(da.surrogate.permute(1), expected)


@given(
    window=st.tuples(st.integers(8, 40), st.integers(8, 48)),
    step=st.none() | st.tuples(st.integers(7, 30), st.integers(7, 30)),
)
def test_each_result_cell_is_centred_on_its_window(paths, window, step):
    da = xs.open_raster(paths["north-up"])
    result = permuted(da, da, window=window, step=step, n=1)
    if step is None:
        assert result.pvalue.shape == (-(-40 // window[0]), -(-48 // window[1]))
    step = step or window
    for row, column in np.ndindex(result.pvalue.shape):
        top, left = row * step[0], column * step[1]
        centre = UTM * (left + window[1] / 2, top + window[0] / 2)
        assert_allclose(result.rio.transform() * (column + 0.5, row + 0.5), centre, rtol=1e-12)
        assert_allclose((result.x.values[column], result.y.values[row]), centre, rtol=1e-12)
        cells = da.values[top : top + window[0], left : left + window[1]]
        assert result.n_valid.values[row, column] == np.isfinite(cells).sum()


@pytest.mark.parametrize("window", [(8, 8), (40, 8), (40, 48)])
@pytest.mark.parametrize("grid", ["north-up", "south-up", "rotated oblong"])
def test_maps_of_a_result_write_to_geotiff(tmp_path, paths, grid, window):
    da = rioxarray.open_rasterio(paths[grid], mask_and_scale=True)
    result = permuted(da, da[0].copy(data=VALUES % 7), window=window, n=19)
    for name in ("pvalue", "status"):
        result[name].rio.to_raster(tmp_path / "map.tif")
        back = xs.open_raster(tmp_path / "map.tif")
        assert_array_equal(back, result[name][0])
        assert_placed(back, TRANSFORMS[grid] * Affine.scale(*window[::-1]))


@pytest.mark.parametrize("masked", [True, False])
def test_surrogates_write_to_geotiff_in_the_inputs_units(tmp_path, paths, masked):
    da = rioxarray.open_rasterio(paths["north-up"], mask_and_scale=masked)[0]
    da.surrogate.permute(3).rio.to_raster(tmp_path / "surrogates.tif")
    back, original = xs.open_raster(tmp_path / "surrogates.tif"), xs.open_raster(paths["north-up"])
    assert_placed(back, UTM)
    for one in back:
        assert_array_equal(one.isnull(), original.isnull())
        assert_allclose(np.sort(one, None), np.sort(original, None), rtol=1e-6)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("grid", ["north-up", "rotated oblong"])
@pytest.mark.parametrize("engine", ["netcdf4", "zarr"])
def test_results_and_surrogates_survive_netcdf_and_zarr(tmp_path, paths, engine, grid):
    pytest.importorskip({"netcdf4": "netCDF4"}.get(engine, engine))
    da = xs.open_raster(paths[grid], chunks=24)
    outputs = {
        "result": (permuted(da, da**2, window=8), Affine.scale(8)),
        "statistic": (da.surrogate.permute(2).to_dataset(name="statistic"), Affine.identity()),
    }
    for name, (output, change) in outputs.items():
        (output.to_zarr if engine == "zarr" else output.to_netcdf)(tmp_path / name)
        with xr.open_dataset(tmp_path / name, engine=engine) as back:
            xr.testing.assert_equal(back, output)
            assert_placed(back.statistic, TRANSFORMS[grid] * change)


def test_names_and_a_crs_under_another_name_survive(tmp_path):
    coords = {"band": [1], "lat": 50 - np.arange(40) / 2, "lon": np.arange(48) / 2}
    da = xr.DataArray(VALUES[None], coords).rio.write_crs("EPSG:4326", grid_mapping_name="crs") * 2
    transform = Affine(0.5, 0, -0.25, 0, -0.5, 50.25)
    pvalue, surrogate = permuted(da, da, window=8).pvalue, da.surrogate.permute(1)[0]
    for output, expected in [(pvalue, transform * Affine.scale(8)), (surrogate, transform)]:
        assert output.dims == ("band", "lat", "lon")
        output.rio.to_raster(tmp_path / "map.tif")
        with rasterio.open(tmp_path / "map.tif") as back:
            assert (back.crs, back.transform) == ("EPSG:4326", expected)


def test_distances_honour_oblong_rotated_and_geographic_cells(paths):
    steps = locate(xs.open_raster(paths["rotated oblong"])).geometry().steps
    assert_allclose(np.linalg.norm(steps, axis=1), [60, 30])
    degrees = xr.DataArray(np.zeros((3, 3)), {"lat": [61, 60, 59], "lon": [0, 1, 2]})
    steps = locate(degrees).geometry().steps
    assert_allclose(np.linalg.norm(steps, axis=1), [111_195, 111_195 / 2], rtol=1e-4)
