import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import xsurrogate as xs
from xsurrogate._spatial.space import locate

RNG = np.random.default_rng(0)
N = 40
X, Y = RNG.uniform(0, 50, (2, N))
DAYS = pd.date_range("2020-01-01", periods=3 * N)
LAYOUTS = {
    "points": ("point", {"x": X, "y": Y}),
    "degrees": ("site", {"lon": X, "lat": Y}),
    "irregular": ("point", {"x": X}),
    "irregular times": ("time", {"time": DAYS[np.sort(RNG.choice(3 * N, N, replace=False))]}),
    "regular": ("point", {"x": 2.5 * np.arange(N)}),
    "months": ("time", {"time": pd.date_range("2020-01-01", periods=N, freq="MS")}),
}
FITS = [(layout, method) for layout in LAYOUTS for method in ("permute", "msr")] + [
    (layout, method) for layout in ("regular", "months") for method in ("iaaft", "torus_shift")
]


def pair(layout):
    dim, coords = LAYOUTS[layout]
    a, noise = np.random.default_rng(1).normal(size=(2, N))
    coords = {name: (dim, values) for name, values in coords.items()}
    return xr.DataArray(a, coords, dim), xr.DataArray(a + 0.3 * noise, coords, dim)


@pytest.mark.parametrize(("layout", "method"), FITS + [(name, "dutilleul") for name in LAYOUTS])
def test_a_strong_relation_is_found(layout, method):
    a, b = pair(layout)
    b[3] = np.nan
    result = a.surrogate.test(b, method, n=39, rng=0, alternative="greater")
    expected = stats.pearsonr(np.delete(a.values, 3), np.delete(b.values, 3)).statistic
    assert float(result.statistic) == pytest.approx(expected)
    assert result.n_valid == N - 1
    assert result.pvalue <= 0.1


@pytest.mark.parametrize(("layout", "method"), FITS)
def test_surrogates_keep_their_positions(layout, method):
    a = pair(layout)[0]
    drawn = getattr(a.surrogate, method)(3, rng=0)
    assert drawn.dims == ("surrogate", *a.dims)
    assert all(drawn[name].equals(a[name]) for name in a.coords)
    assert not np.allclose(drawn, a)


def test_a_stack_of_time_series_is_tested_one_by_one():
    a, b = pair("months")
    result = xr.concat([a, -a], "station").surrogate.test(b, "msr", dims="time", n=19, rng=0)
    np.testing.assert_allclose(result.statistic, np.array([1, -1]) * stats.pearsonr(a, b)[0])


@pytest.mark.parametrize(
    ("layout", "method"), [("points", "iaaft"), ("irregular", "iaaft"), ("regular", "dtcwt_synth")]
)
def test_a_method_that_needs_a_lattice_names_those_that_fit(layout, method):
    a, b = pair(layout)
    with pytest.raises(ValueError, match=r"needs a lattice.*fit: .*'msr'"):
        a.surrogate.test(b, method)


def test_positions_are_never_replaced_by_row_numbers():
    with pytest.raises(ValueError, match="'east', 'north'"):
        locate(pair("points")[0].rename(x="east", y="north"))
    labelled = pair("irregular")[0].assign_coords(point=np.arange(N))
    np.testing.assert_array_equal(locate(labelled).points.xy[:, 0], X)


def test_plots_use_msr_and_true_positions():
    assert "msr" in pair("points")[0].surrogate.plot(n=1, rng=0).get_suptitle()
    line = pair("regular")[0].surrogate.plot(n=1, rng=0).axes[0].lines[0]
    np.testing.assert_array_equal(line.get_xdata(), 2.5 * np.arange(N))
    plt.close("all")


def test_the_sample_sites_are_cells_of_the_sample_rasters(data):
    sites = xs.read_points(data / "sites.csv")
    assert sites.sizes == {"point": 200}
    for name in ("elevation", "ndvi"):
        cells = xs.open_raster(data / f"{name}.tif").sel(x=sites.x, y=sites.y, method="nearest")
        np.testing.assert_allclose(sites[name], cells, atol=1e-6)
