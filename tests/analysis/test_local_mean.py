"""Local means against a full matrix of distances."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

import xsurrogate as xs
from tests.analysis.test_correlogram import centres, points, raster, sample


def brute(values, xy, radius):
    values = np.ravel(values)
    near = (cdist(xy, xy) <= radius) & ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        return near @ np.nan_to_num(values) / near.sum(axis=1)


@given(st.integers(2, 9), st.integers(2, 9), st.sampled_from([0, 2, 3, 6, 7.5, 10, np.inf]))
def test_lattices_and_points_equal_brute_force(rows, columns, radius):
    da = sample((rows, columns))[0]
    expected = brute(da, centres(da), radius)
    for layout in (da, points(da.values.ravel(), centres(da))):
        assert_allclose(xs.local_mean(layout, radius, fill_gaps=True).values.ravel(), expected)
        kept = np.where(np.isnan(da.values.ravel()), np.nan, expected)
        assert_allclose(xs.local_mean(layout, radius).values.ravel(), kept)


def test_zeros_stay_exact_beside_large_values():
    values = np.zeros((5, 40))
    values[:, :10] = np.random.default_rng(0).normal(size=(5, 10)) * 1e12
    values[:, 30:] = 1e-3
    means = xs.local_mean(raster(values), 4).values
    assert (means[:, 13:27] == 0).all()
    assert_allclose(means[:, 33:], 1e-3, rtol=1e-12)
    assert (xs.local_mean(raster(np.full((9, 9), 0.1)), 7) == 0.1).all()


def test_transects_duplicates_and_the_date_line():
    line = xr.DataArray([0, 3, 6, 0], {"t": 0.1 * np.arange(4)})
    assert_allclose(line.surrogate.local_mean(0.1), [1.5, 3, 3, 3])
    assert_allclose(xs.local_mean(points([1, 3, 8], [[0, 0], [0, 0], [1, 0]]), 0), [2, 2, 8])
    globe = points([1, 3, 8], [[179.9, 0], [-179.9, 0], [179, 0]], ("lon", "lat"))
    assert_allclose(xs.local_mean(globe, 23_000), [2, 2, 8])


def test_lazy_stacks_keep_their_order():
    da = sample()[0]
    stack = xr.concat([da, 2 * da, np.nan * da], "band").transpose("x", "band", "y")
    means = xs.local_mean(stack.chunk(x=3, band=1), 6)
    assert means.chunks
    assert means.dims == stack.dims
    assert_allclose(means.isel(band=1).T, 2 * xs.local_mean(da, 6))
    assert means.isel(band=2).isnull().all()


def test_georeferencing_survives_a_file(data, tmp_path):
    elevation = xs.open_raster(data / "elevation.tif")[:60, :50]
    means = xs.local_mean(elevation, 30_000)
    means.rio.to_raster(tmp_path / "means.tif")
    again = xs.open_raster(tmp_path / "means.tif")
    assert again.rio.crs == elevation.rio.crs
    assert again.rio.transform().almost_equals(elevation.rio.transform())
    assert_array_equal(again, means)


def test_a_dataset_gives_its_quantities():
    da = sample()[0]
    coded = da.fillna(-9999).astype("int16").assign_attrs(_FillValue=-9999)
    means = xr.Dataset({"a": da, "b": coded, "wet": da > 0, "year": 2020}).surrogate.local_mean(4)
    assert list(means) == ["a", "b"]
    assert_allclose(means.b, xs.local_mean(np.trunc(da), 4))


def test_refusals():
    da = sample()[0]
    with pytest.raises(ValueError, match="holds classes"):
        xs.local_mean(da > 0, 3)
    with pytest.raises(ValueError, match="map of quantities"):
        xs.local_mean(xr.Dataset({"wet": da > 0}), 3)
    for radius in (-1, np.nan, "3", None):
        with pytest.raises(ValueError, match="radius must"):
            xs.local_mean(da, radius)
