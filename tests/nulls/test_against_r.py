"""Figures from spdep 1.4.2 and adespatial 0.3.29, with row-standardised weights."""

import numpy as np
import pytest
import xarray as xr

import xsurrogate as xs

#: The cells; Moran's I by queen with inverse distances, and by rook; the first eigenvalue.
CASES = [
    (np.s_[100:132, 100:132], 0.907159362092819, 0.928400626873134, 0.00097683607917),
    (np.s_[150:182, 60:92], 0.828059421238263, 0.850527142905044, 0.00155460486505),
]


@pytest.mark.parametrize(("cells", "queen", "rook", "eigenvalue"), CASES)
def test_morans_i_and_eigenvalues_are_rs(cells, queen, rook, eigenvalue):
    values = xs.open_raster(xs.sample_path("elevation.tif")).values[cells]
    da = xr.DataArray(values, dims=("y", "x"))
    assert float(xs.morans_i(da, weights="queen")) == pytest.approx(queen, rel=1e-12)
    assert float(xs.morans_i(da, weights="rook")) == pytest.approx(rook, rel=1e-12)
    # Row-standardised weights sum to n, so adespatial's factor of that sum over n² is 1 / n.
    first = float(xs.moran_spectrum(da, weights="queen")["eigenvalue"][0])
    assert first / int(da.count()) == pytest.approx(eigenvalue, rel=1e-9)
