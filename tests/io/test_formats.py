"""A pair of maps gives one result, however it was saved and opened."""

import numpy as np
import pandas as pd
import pytest
import rasterio
import rioxarray
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import xsurrogate as xs
from tests.commands import invoke
from tests.io.test_raster import write
from tests.maps import permuted

pytestmark = pytest.mark.filterwarnings(
    "ignore:permute ignores", "ignore:No q-value", "ignore:Consolidated metadata"
)

RANDOM = np.random.default_rng(0)
A = RANDOM.integers(10, 100, (16, 24)) / 2
B = A + RANDOM.integers(0, 100, A.shape) / 2
GAP = RANDOM.random(A.shape) < 0.1
Y, X = 4e6 - 15 - 30 * np.arange(16), 5e5 + 15 + 30 * np.arange(24)


def utm(values):
    return xr.DataArray(values, {"y": Y, "x": X}, ("y", "x"), "v").rio.write_crs(32612)


def pearson(a, b):
    keep = np.isfinite(a + b)
    return np.corrcoef(a[keep], b[keep])[0, 1]


def command(*words):
    return invoke("test", *words, "--method", "permute", "-n", "1")


STORAGE = st.fixed_dictionaries(
    {
        "form": st.sampled_from(["tif", "NETCDF4", "NETCDF3_CLASSIC", 2, 3]),
        "transposed": st.booleans(),
        "flips": st.sets(st.sampled_from(["y", "x"])),
        "packed": st.booleans(),
        "mark": st.sampled_from(["_FillValue", "missing_value"]),
        "opener": st.sampled_from(["now", "lazily", "xarray", "undecoded"]),
    }
)


def through_a_file(da, path, form, transposed, flips, packed, mark, opener):
    da = da.rio.write_transform().isel({dim: slice(None, None, -1) for dim in flips})
    da.encoding[mark if form != "tif" else "_FillValue"] = -9999
    if packed:
        da.encoding |= {"dtype": "int16", "scale_factor": 0.5, "add_offset": 3.0}
    if form == "tif":
        da.rio.to_raster(path, driver="GTiff")
    else:
        dataset = (da.T if transposed else da).to_dataset()
        if form in (2, 3):
            dataset.to_zarr(path, zarr_format=form)
        else:
            dataset.to_netcdf(path, format=form)
    if opener in ("now", "lazily"):
        return xs.open_raster(path, chunks=None if opener == "now" else 7)
    decode = opener == "xarray"
    if form == "tif":
        return rioxarray.open_rasterio(path, mask_and_scale=decode)
    return (xr.open_zarr if form in (2, 3) else xr.open_dataset)(path, mask_and_scale=decode).v


@settings(max_examples=25, deadline=None)
@given(first=STORAGE, second=STORAGE)
def test_storage_changes_neither_statistic_nor_place(tmp_path_factory, first, second):
    folder, b = tmp_path_factory.mktemp("pair"), np.where(GAP, np.nan, B)
    maps = (
        through_a_file(utm(A), folder / "a", **first),
        through_a_file(utm(b), folder / "b", **second),
    )
    result = permuted(*maps, window=8).squeeze().sortby("x").sortby("y", ascending=False)
    windows = [[np.s_[i : i + 8, j : j + 8] for j in (0, 8, 16)] for i in (0, 8)]
    expected = [[pearson(A[w], b[w]) for w in row] for row in windows]
    assert_allclose(result.statistic.transpose("y", "x"), expected, atol=1e-6)
    assert_allclose(result.x, X.reshape(-1, 8).mean(1), rtol=1e-12)
    assert_allclose(result.y, Y.reshape(-1, 8).mean(1), rtol=1e-12)
    assert result.rio.crs == "EPSG:32612"


@pytest.mark.parametrize("name", ["two.nc", "two.zarr"])
def test_the_advice_on_variables_can_be_followed(tmp_path, monkeypatch, name):
    monkeypatch.setenv("HOME", str(tmp_path))
    dataset, path = xr.Dataset({"a": utm(A), "b": utm(B)}), tmp_path / name
    (dataset.to_zarr if name.endswith("zarr") else dataset.to_netcdf)(path)
    assert_array_equal(xs.open_raster(f"~/{name}", variable="b"), B)
    assert "--variable" in command(path, path).stderr
    advice = command(path, path, "--variable", "a").stderr
    assert "--other-variable" in advice
    assert command(path, advice.split(" as ")[1].split()[0], "--variable", "a").exit_code == 0
    command(path, path, "--variable", "a", "--other-variable", "b", "-o", tmp_path / "r.nc")
    assert xr.load_dataset(tmp_path / "r.nc").statistic == pytest.approx(pearson(A, B))


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_dates_are_kept_and_compared(tmp_path, calendar):
    for name, start in (("a.nc", "2020-01-01"), ("b.nc", "2020-02-01")):
        time = xr.date_range(start, periods=2, freq="MS", calendar=calendar)
        xr.concat([utm(A), utm(B)], pd.Index(time, name="time")).to_netcdf(tmp_path / name)
    assert_array_equal(xs.open_raster(tmp_path / "b.nc").time.dt.month, [2, 3])
    assert_array_equal(xs.open_raster(f"netcdf:{tmp_path}/a.nc:v", band=2), B)
    assert "stacks do not match" in command(tmp_path / "a.nc", tmp_path / "b.nc").stderr
    assert command(tmp_path / "a.nc", tmp_path / "b.nc", "--band", "1").exit_code == 0


def test_the_crs_of_a_zarr_store_is_compared(tmp_path):
    utm(B).rio.write_crs(32613).to_dataset().to_zarr(tmp_path / "b.zarr")
    with pytest.raises(ValueError, match="32613"):
        permuted(utm(A), xr.open_zarr(tmp_path / "b.zarr").v)


def test_a_band_tagged_as_alpha_is_read_when_asked_for(tmp_path):
    bands = np.stack([A, A, A, np.where(GAP, 0, B)]).astype("uint8")
    path = write(tmp_path / "a.tif", bands, "uint8")
    assert_array_equal(xs.open_raster(path, [1, 4]), bands[[0, 3]])


@pytest.mark.parametrize("bend", [0, 0.3])
def test_control_points_are_compared(tmp_path, bend):
    for west in (10, 100):
        points = [
            rasterio.control.GroundControlPoint(16 * j, 24 * i, west + i + bend * i * j, 50 - j)
            for j, i in np.ndindex(2, 2)
        ]
        with rasterio.open(
            tmp_path / f"{west}.tif",
            "w",
            "GTiff",
            24,
            16,
            1,
            "EPSG:4326",
            None,
            "float64",
            gcps=points,
        ) as file:
            file.write(A, 1)
    here, there = (xs.open_raster(tmp_path / f"{west}.tif") for west in (10, 100))
    assert permuted(here, here.copy()).statistic == pytest.approx(1)
    with pytest.raises(ValueError, match="control points" if bend else "not on one grid"):
        permuted(here, there)


@pytest.mark.parametrize("chunks", [None, "auto"])
def test_cells_outside_the_valid_range_are_opened_as_missing(tmp_path, chunks):
    stored = np.where(GAP, 254, 2 * A).astype("uint8")
    attrs = {"valid_range": np.uint8([0, 100]), "scale_factor": 0.5}
    utm(stored).assign_attrs(attrs).to_netcdf(tmp_path / "a.nc")
    assert_array_equal(xs.open_raster(tmp_path / "a.nc", chunks=chunks), np.where(GAP, np.nan, A))
