"""Windowed tests that are calibrated on their own shams, and that choose their number of draws."""

import shlex

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import false_discovery_control

import xsurrogate as xs
from tests.commands import invoke
from xsurrogate._analysis.calibration.pairs import PairTests
from xsurrogate._analysis.common.methods import method_names
from xsurrogate._stats.placebo import calibrated

pytestmark = pytest.mark.filterwarnings("ignore::xsurrogate.SurrogateWarning")

PLACEBO = {"window": 16, "placebo": True, "rng": 0}


def fields(side, beta=3):
    return [xs.fractal_field(beta, (side, side), rng=seed) for seed in (1, 2)]


def rate(pvalues, level=0.05):
    return float((pvalues <= level).sum() / pvalues.count())


def test_a_pvalue_is_the_share_of_shams_that_do_as_well_unless_that_is_smaller():
    shams = np.random.default_rng(0).random(999) ** 2
    pvalues = np.array([0.01, 0.05, 0.3, 1])
    by_count = [(1 + np.sum(shams <= p)) / 1000 for p in pvalues]
    assert_allclose(calibrated(pvalues, shams), by_count)
    assert_array_equal(calibrated(pvalues, np.sqrt(np.sqrt(shams))), pvalues)


@given(st.integers(0, 999), st.floats(0.5, 4), st.sampled_from([100, 1000, 10**12]))
def test_calibration_keeps_the_order_and_never_lowers_a_pvalue(seed, power, steps):
    shams = np.ceil(np.random.default_rng(seed).random(500) ** power * steps) / steps
    pvalues = np.logspace(-12, 0, 200)
    found = calibrated(pvalues, shams)
    assert (np.diff(found) >= 0).all()
    assert ((pvalues <= found) & (found <= 1)).all()


def test_shams_that_tie_do_not_raise_the_pvalues_below_them():
    shams = np.r_[[0.01] * 5, [0.02] * 200, np.linspace(0.03, 1, 794)]
    assert_allclose(calibrated(np.array([0.01, 0.02]), shams), [0.01, 0.206])


@pytest.mark.parametrize("cloudy", [False, True])
def test_a_liberal_method_holds_its_level(cloudy):
    a, b = fields(640)
    if cloudy:
        a = a.where(xs.fractal_field(1, a.shape, rng=3) > -0.3)
        b = b.where(a.notnull())
    result = xs.association_test(a, b, "permute", n=99, **PLACEBO)
    assert rate(result.uncalibrated_pvalue) > 0.5
    assert rate(result.pvalue) < 0.065
    assert float(result.placebo_rate) == pytest.approx(rate(result.uncalibrated_pvalue), abs=0.1)


def test_a_shared_wave_is_put_down_to_chance():
    phases = np.random.default_rng(0).uniform(0, 7, (2, 40, 40)).repeat(32, 1).repeat(32, 2)
    waves = 1.4 * np.sin(2 * np.pi * np.arange(1280) / 21 + phases)
    a, b = (one + wave for one, wave in zip(fields(1280, 2), waves, strict=True))
    result = xs.association_test(a, b, "pyramid", n=499, **PLACEBO | {"window": 32})
    assert rate(result.uncalibrated_pvalue) > 0.1
    assert 0.02 < rate(result.pvalue) < 0.065
    assert f"p ≤ 0.05 in {float(result.placebo_rate):.1%} of 1,000 sham" in xs.summary(result)
    assert "and a placebo" in xs.sentence(result)
    curve = xs.plot(result, kind="placebo").axes[0].lines[-1]
    assert_allclose(curve.get_xydata().T, [result.alpha, result.placebo_curve])


@pytest.mark.parametrize("method", method_names())
def test_every_method_gets_a_placebo_and_keeps_its_own_pvalues(method):
    a, b = fields(40)
    a, b = (a > 0, b > 0) if method == "cerioli" else (a, b)
    options = {} if method in ("prewhiten", "dutilleul", "cerioli") else {"n": 9}
    method = xs.nulls.FloatingGrid(4) if method == "floating_grid" else method
    raw = xs.association_test(a, b, method, window=10, rng=0, **options)
    result = xs.association_test(a, b, method, **PLACEBO | {"window": 10} | options)
    assert_array_equal(result.uncalibrated_pvalue, raw.pvalue)
    assert_array_equal(result.statistic, raw.statistic)
    assert not (result.pvalue < raw.pvalue).any()
    tested = result.pvalue.notnull().values
    assert tested.any()
    assert_allclose(
        result.qvalue.values[tested], false_discovery_control(result.pvalue.values[tested])
    )


def test_shams_are_windows_of_the_first_map_against_distant_ones_of_the_second():
    a, _ = fields(160, 0)
    # Only a window's own place, or one that touches it, is related.
    b = a + a.roll(x=16) + a.roll(y=-16, x=16)
    result = xs.association_test(a, b, "prewhiten", **PLACEBO)
    assert (result.qvalue <= 0.05).all()
    assert result.placebo_rate < 0.08


def test_one_strong_window_stands_out_among_ten_thousand():
    a, b = (
        xr.DataArray(v, dims=("y", "x")) for v in np.random.default_rng(0).random((2, 1600, 1600))
    )
    b[:16, :16] += a[:16, :16]
    result = xs.association_test(a, b, "prewhiten", **PLACEBO)
    assert result.pvalue.size == 10_000
    assert np.argwhere(result.qvalue.values <= 0.05).tolist() == [[0, 0]]


def test_the_seed_alone_decides_and_a_checkpoint_keeps_the_shams(tmp_path, monkeypatch):
    a, b = fields(128)
    options = PLACEBO | {"method": "pyramid", "n": 39}
    expected = xs.association_test(a, b, **options)
    a, b = a.chunk(50), b.chunk(37)
    lazy = xs.association_test(a, b, checkpoint=tmp_path, **options)
    assert lazy.placebo_rate.chunks is not None
    xr.testing.assert_identical(lazy.compute(), expected)
    for name in ("batch", "part"):
        monkeypatch.delattr(PairTests, name)
    resumed = xs.association_test(a, b, checkpoint=tmp_path, **options)
    xr.testing.assert_identical(resumed.compute(), expected)


def test_each_predictor_has_shams_of_its_own():
    a, b = fields(256)
    result = xs.association_test(
        a, {"smooth": b, "rough": fields(256, 0)[1]}, "permute", n=39, **PLACEBO
    )
    assert result.placebo_rate.sel(predictor="smooth") > 0.5
    assert result.placebo_rate.sel(predictor="rough") < 0.1


@pytest.mark.parametrize(
    "options",
    [{}, {"window": 32}, {"zones": fields(64)[0] > 0}, {"window": 8, "min_valid": 1}],
    ids=["whole", "few windows", "zones", "few usable windows"],
)
def test_what_can_have_no_shams_is_sent_to_calibrate(options):
    a, b = fields(64)
    with pytest.raises(ValueError, match=r"calibrate\(\)"):
        xs.association_test(a.where(a.y < a.y[8]), b, "dutilleul", placebo=True, **options)


def test_the_command_takes_a_placebo_and_automatic_draws(tmp_path):
    paths = [xs.sample_path(name) for name in ("elevation.tif", "ndvi.tif")]
    flags = shlex.split("--method pyramid --window 48 --placebo -n auto --seed 0 -o")
    outcome = invoke("test", *paths, *flags, f"{tmp_path}/r.nc")
    assert "sham pairs" in outcome.output
    options = PLACEBO | {"window": 48, "n": "auto"}
    expected = xs.association_test(*map(xs.open_raster, paths), "pyramid", **options)
    assert_array_equal(xr.load_dataset(tmp_path / "r.nc").pvalue, expected.pvalue)


@pytest.mark.parametrize("placebo", [False, True])
def test_automatic_draws_let_one_window_stand_out(placebo):
    a, b = fields(192, 1)
    b[:16, :16] = b[:16, :16] + 3 * a[:16, :16]
    options = PLACEBO | {"method": "pyramid", "placebo": placebo}
    with pytest.warns(xs.SurrogateWarning, match="n='auto'"):
        assert not (xs.association_test(a, b, **options).qvalue <= 0.05).any()
    result = xs.association_test(a, b, n="auto", **options)
    assert result.qvalue[0, 0] <= 0.05
    assert result.n_draws.median() < 200
    in_full = xs.association_test(
        a[:16, :16], b[16:32, :16].assign_coords(y=a.y[:16]), "pyramid", n="auto", early_stop=False
    )
    assert in_full.n_draws == in_full.attrs["n"]
    again = xs.association_test(a, b, n=result.attrs["n"], early_stop=True, **options)
    assert_array_equal(again.pvalue, result.pvalue)


def test_a_calibration_has_no_rate_below_what_its_draws_reach_and_names_its_scoring():
    curves = xs.calibrate(fields(128)[0], ["permute", "pyramid"], window=16, pairs=20, n=39, rng=0)
    assert curves.rejection_rate.sel(alpha=0.01).isnull().all()
    assert curves.rejection_rate.sel(alpha=0.05).notnull().all()
    assert "permute: plain" in xs.summary(curves)
    assert "too few draws" in xs.summary(curves, alpha=0.01)


def test_the_report_of_an_unsound_method_blames_it_and_not_the_draws():
    a, b = fields(128)
    result = xs.association_test(a, a + b, "permute", n=99, **PLACEBO)
    assert f"erred on {float(result.placebo_rate):.0%} of the shams" in xs.summary(result)
    assert "more draws" not in xs.summary(result)
    assert "would have needed" not in xs.sentence(result.isel(y=0, x=0))
    assert len(xs.plot(result.isel(y=0, x=0)).axes[0].patches) == 0
    masked = result.where(result.statistic > 0.8)
    assert f"in {float(result.placebo_rate):.1%} of 1,000 sham" in xs.summary(masked)


def test_the_advice_on_draws_is_for_the_fullest_layer():
    a, b = fields(128, 1)
    b[:16, :16] = b[:16, :16] + 3 * a[:16, :16]
    stack = xr.concat([a, a * np.nan], "band")
    result = xs.association_test(stack, b, "pyramid", window=16, n=399, rng=0)
    assert "With n=2,560," in xs.summary(result)
