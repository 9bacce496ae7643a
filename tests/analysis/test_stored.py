"""Results stored by any version must open whole, and plot."""

import shutil

import matplotlib.pyplot as plt
import numpy as np
import pytest
import rasterio
import xarray as xr

import xsurrogate as xs
from tests.stored import make
from xsurrogate._questions import QUESTIONS
from xsurrogate._report import DESCRIPTIONS
from xsurrogate._version import FORMAT_VERSION

FORMATS = sorted(make.FOLDER.glob("format*"))
NETCDF = [path for folder in FORMATS for path in sorted(folder.glob("*.nc"))]


def load(path):
    result = xr.load_dataset(path, decode_coords="all")
    return next(iter(result.values())) if len(result) == 1 else result


def draws_something(result):
    figure = result.surrogate.plot()
    figure.canvas.draw()
    plt.close(figure)
    return any(ax.has_data() for ax in figure.axes)


@pytest.mark.parametrize("path", NETCDF, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_stored_result_opens_and_plots(path):
    result = load(path)
    assert f"format{result.attrs['xsurrogate_format']}" == path.parent.name
    assert draws_something(result)


@pytest.mark.parametrize("folder", FORMATS, ids=lambda folder: folder.name)
def test_zarr_and_geotiff_hold_what_netcdf_does(folder, tmp_path):
    windows = load(folder / "windows.nc")
    for name, variable in windows.items():
        band = xs.open_raster(folder / "windows.tif", name)
        np.testing.assert_allclose(band, variable, rtol=1e-6, atol=1e-30)
        assert band.rio.transform().almost_equals(variable.rio.transform())
    np.testing.assert_allclose(
        xs.open_raster(folder / "surrogates.tif"), load(folder / "surrogates.nc")
    )
    with rasterio.open(folder / "windows.tif") as dataset:
        assert f"format{dataset.tags()['xsurrogate_format']}" == folder.name
    shutil.unpack_archive(folder / "windows.zarr.zip", tmp_path)
    stored = xr.open_zarr(tmp_path, decode_coords="all")
    xr.testing.assert_equal(stored, windows)
    assert draws_something(stored)


@pytest.mark.filterwarnings("ignore::xsurrogate.SurrogateWarning", "ignore:Consolidated metadata")
def test_the_current_format_is_stored_and_has_lost_nothing(tmp_path):
    results = make.results()
    assert {result.attrs["xsurrogate_result"] for result in results.values()} == {
        *DESCRIPTIONS,
        *QUESTIONS,
    }
    for name, result in results.items():
        stored = load(make.FOLDER / f"format{FORMAT_VERSION}" / f"{name}.nc")
        assert set(stored.attrs) <= set(result.attrs), name
        if isinstance(result, xr.Dataset):
            assert all(result[key].dims == stored[key].dims for key in stored.variables), name
        result.to_zarr(tmp_path / name)
        assert xr.open_zarr(tmp_path / name).sizes == result.sizes


def test_a_later_format_is_refused():
    later = load(NETCDF[0]).assign_attrs(xsurrogate_format=FORMAT_VERSION + 1)
    with pytest.raises(ValueError, match="Upgrade xsurrogate"):
        later.surrogate.plot()
