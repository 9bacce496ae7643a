"""Coordinates and CRSs that say the same thing in other ways, or only seem to."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.io.test_formats import A, B, X, Y, pearson, utm
from tests.maps import permuted

pytestmark = pytest.mark.filterwarnings("ignore:permute ignores", "ignore:No q-value")

LAT, LON = 50 - np.arange(16.0), 170 + np.arange(24.0)


def degrees(values, lon=LON):
    return xr.DataArray(values, {"lat": LAT, "lon": lon})


def corners(values):
    da = xr.DataArray(values, {"y": Y + 15, "x": X - 15})
    return da.assign_attrs(crs="epsg:32612", transform=utm(A).rio.transform())


def curved(values, west=170):
    j, i = np.mgrid[:16, :24]
    lon, lat = (west + i + 0.1 * j + 180) % 360 - 180, 40 + j + 0.01 * i**2
    return xr.DataArray(values, {"lat": (("y", "x"), lat), "lon": (("y", "x"), lon)}, ("y", "x"))


KM = {"y": ("y", Y / 1e3, {"units": "km"}), "x": ("x", X / 1e3, {"units": "km"})}
SAME_CELLS = {
    "kilometres": (utm(A).assign_coords(KM), utm(B)),
    "corners": (corners(A), utm(B)),
    "antimeridian": (degrees(A, (LON + 180) % 360 - 180), degrees(B, LON - 360)),
    "vertical datum": (utm(A), utm(B).rio.write_crs("EPSG:32612+5773")),
    "curved": (curved(A), curved(B)[::-1].T),
    "lone band": (utm(A).expand_dims(band=["red"]), utm(B).expand_dims(band=[1, 2])),
}


@pytest.mark.parametrize("kind", SAME_CELLS)
def test_the_same_cells_are_paired(kind):
    assert_allclose(permuted(*SAME_CELLS[kind]).statistic, pearson(A, B))


def test_corners_stay_corners_when_coarsened():
    a, b = (da.coarsen(y=2, x=2).mean(keep_attrs=True) for da in (corners(A), utm(B)))
    assert_allclose(permuted(a, b).statistic, pearson(a.values, b.values))


def test_degrees_without_a_crs_are_resampled():
    a, b = (degrees(values).coarsen(lat=2, lon=2).mean() for values in (A, B))
    result = permuted(a, degrees(B).rio.write_crs(4326), resampling="average")
    assert_allclose(result.statistic, pearson(a.values, b.values))


def test_results_take_the_crs_of_the_second_map():
    assert permuted(utm(A).drop_vars("spatial_ref"), utm(B), window=8).rio.crs == "EPSG:32612"


def test_curved_windows_keep_their_positions():
    result = permuted(curved(A), curved(B), window=(3, 5), step=4)
    for name in ("lat", "lon"):
        assert_allclose(result[name][:, :5], curved(A)[name][1::4, 2:20:4], atol=1e-9)


def test_other_places_are_refused_with_the_cause():
    with pytest.raises(ValueError, match="two-dimensional"):
        permuted(curved(A), curved(B, west=171))
    with pytest.raises(ValueError, match="local CRS"):
        permuted(
            utm(A), utm(B).rio.write_crs('LOCAL_CS["site",UNIT["metre",1]]'), resampling="average"
        )
    a, b = (utm(A).assign_coords(y=np.float32(5e6 - 0.5 * (np.arange(16) + k))) for k in (0, 1))
    with pytest.raises(ValueError, match="float32"):
        permuted(a, b)
