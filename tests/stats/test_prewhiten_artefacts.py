"""Prewhitening on products that were compressed or interpolated."""

import numpy as np
import pytest
import xarray as xr
from scipy.fft import dctn, idctn
from scipy.ndimage import zoom

import xsurrogate as xs


def compressed(count, rng):
    """Return rough maps that keep only the broad cosines of each 8×8 block."""
    blocks = xs.fractal_field(2, (32, 32), count, rng=rng).values.reshape(count, 4, 8, 4, 8)
    kept = np.add.outer(np.arange(8), np.arange(8))[:, None] < 6
    values = idctn(dctn(blocks, axes=(2, 4)) * kept, axes=(2, 4)).reshape(count, 32, 32)
    noise = np.random.default_rng(rng).normal(0, 0.03, values.shape)
    return xr.DataArray(values + noise, dims=("sample", "y", "x"))


def test_a_shared_grid_of_compression_blocks_leaves_the_level_alone():
    x, y = compressed(3000, 1), compressed(3000, 2)
    pvalues = x.surrogate.test(y, "prewhiten").pvalue
    assert 0.03 < (pvalues <= 0.05).mean() < 0.065
    assert (x.surrogate.test(0.3 * x + y, "prewhiten").pvalue <= 0.05).mean() > 0.9
    alone = [float(x[i].surrogate.test(y[i], "prewhiten").pvalue) for i in range(5)]
    np.testing.assert_allclose(alone, pvalues[:5], rtol=1e-3)


def test_one_interpolated_map_is_named_and_the_advice_restores_the_power():
    fine, noise = xs.fractal_field(2.5, (193, 193), 2, rng=0).drop_vars(["x", "y"], errors="ignore")
    blurred = fine.copy(data=zoom((fine + noise)[::4, ::4], 193 / 49, order=3))
    with pytest.warns(xs.SurrogateWarning, match="second map was enlarged") as caught:
        fine.surrogate.test(blurred, "prewhiten", window=64)
    assert ".isel({'y': slice(0, None, 4), 'x': slice(0, None, 4)})" in str(caught[0].message)
    thinned = fine[::4, ::4].surrogate.test(blurred[::4, ::4], "prewhiten", window=16)
    assert (thinned.pvalue[:3, :3] < 0.001).all()


def test_summary_and_plot_show_plain_r():
    rng = np.random.default_rng(0)
    broad, local, noise = np.arange(64.0), *rng.standard_normal((2, 64, 64))
    x, y = (xr.DataArray(v, dims=("y", "x")) for v in (broad + local, broad - local + noise))
    assert "plain r = 0.99" in (text := x.surrogate.test(y, "prewhiten").surrogate.summary())
    assert "plain r has the other sign" in text
    windows = x.surrogate.test(y, "prewhiten", window=32)
    assert "other sign in 4" in windows.surrogate.summary()
    naive, corrected = (
        ax.collections or ax.images for ax in windows.surrogate.plot(naive=True).axes[:2]
    )
    shown = [ax.images[0].get_array() for ax in (naive[0].axes, corrected[0].axes)]
    np.testing.assert_allclose(shown, [windows.plain_statistic, windows.statistic])
