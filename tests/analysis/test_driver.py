"""What every question gets from the shared driver."""

import numpy as np
import pytest
import xarray as xr

import xsurrogate as xs
from xsurrogate._analysis.regression.slope_question import Regression


@pytest.fixture(scope="module")
def trio():
    return xs.fractal_field(2, (32, 48), 3, rng=0).drop_vars("sample", errors="ignore")


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("dutilleul", {"randomize": "other"}),
        ("dutilleul", {"keep_null": True}),
        ("prewhiten", {"randomize": "both"}),
        ("pyramid", {"min_valid": 0.9}),
    ],
)
def test_an_option_without_effect_is_named_and_not_recorded(trio, method, options):
    (name,) = options
    with pytest.warns(xs.SurrogateWarning, match=f"{name}= has no effect"):
        result = trio[0].surrogate.test(trio[1], method, rng=0, **options)
    assert name not in result.attrs
    xr.testing.assert_equal(result, trio[0].surrogate.test(trio[1], method, rng=0))


@pytest.mark.parametrize("method", ["dtcwt_synth", "pyramid"])
def test_weighted_slopes_are_weighted_least_squares(trio, method):
    x, z, noise = trio.astype(float)
    y, weights = 2 * x - z + noise, np.exp(noise).where(x > -1, 0)
    fit = y.surrogate.regress({"x": x, "z": z}, method, n=39, cell_weights=weights, rng=0)
    design = np.column_stack([x.values.ravel(), z.values.ravel(), np.ones(x.size)])
    roots = np.sqrt(weights.values.ravel())
    expected = np.linalg.lstsq(design * roots[:, None], y.values.ravel() * roots)[0]
    np.testing.assert_allclose(fit.slope, expected[:2], rtol=1e-8)
    assert (fit.n_valid == (x > -1).sum()).all()
    even, plain = (
        y.surrogate.regress(x, method, n=39, cell_weights=w, rng=0) for w in (0 * x + 3, None)
    )
    xr.testing.assert_allclose(even, plain, rtol=1e-4)


def test_weighted_intervals_cover():
    x, noise, w = (xs.fractal_field(2.5, (16, 16), 150, rng=i) for i in range(3))
    fit = (x + noise).surrogate.regress(x, n=39, cell_weights=np.exp(w), rng=0)
    assert 0.9 < ((fit.slope_low <= 1) & (fit.slope_high >= 1)).mean() < 1


def test_prewhitened_slopes_refuse_weights(trio):
    with pytest.raises(ValueError, match="cell_weights= needs a method that draws"):
        trio[0].surrogate.regress(trio[1], "prewhiten", cell_weights=abs(trio[2]))


def test_regress_resumes_from_a_checkpoint(trio, tmp_path, monkeypatch):
    options = {"window": 16, "n": 19, "checkpoint": tmp_path}
    first = trio[0].surrogate.regress(trio[1], **options)
    monkeypatch.setattr(Regression, "prepare", None)
    xr.testing.assert_identical(first, trio[0].surrogate.regress(trio[1], **options))
    with pytest.raises(ValueError, match="confidence"):
        trio[0].surrogate.regress(trio[1], confidence=0.9, **options)


def test_slopes_of_zones_are_mapped(trio):
    zones = (trio[0].x // 16).broadcast_like(trio[0])
    fit = (trio[0] * zones + trio[1]).surrogate.regress(trio[0], "pyramid", zones=zones, rng=0)
    shown = fit.surrogate.plot(kind="map").axes[0].collections[0].get_array()
    np.testing.assert_allclose(np.sort(shown), np.sort(fit.slope))
