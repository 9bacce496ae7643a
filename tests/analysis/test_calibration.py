from dataclasses import dataclass, field

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import xsurrogate as xs
from tests.maps import noise, points, smooth, with_gaps
from xsurrogate._stats.curves import calibration_curve


@pytest.fixture(scope="module")
def curves():
    fields = xs.fractal_field([0, 3], 12, n=240, rng=0)
    return fields.surrogate.calibrate(
        ["permute", "dtcwt_synth", "dutilleul"], pairs=120, n=39, rng=0
    )


def test_curves_tell_a_sound_method_from_a_liberal_one(curves):
    assert curves.rejection_rate.dims == ("method", "beta", "alpha")
    assert curves.alpha.values.tolist() == [0.01, *(round(0.05 * k, 2) for k in range(1, 21))]
    rate = curves.rejection_rate.sel(alpha=0.05)
    assert rate.sel({"method": "permute", "beta": 3}) > 0.4
    assert curves.ks_pvalue.sel({"method": "permute", "beta": 3}) < 1e-6
    assert (rate.sel(beta=0) < 0.13).all()
    assert (curves.ks_pvalue.sel({"method": "dtcwt_synth"}) > 0.001).all()


def test_summaries_follow_from_the_raw_pvalues(curves):
    one = curves.sel({"method": "dutilleul", "beta": 3})
    expected = stats.kstest(one.pvalue, "uniform")
    assert (one.ks_statistic, one.ks_pvalue) == pytest.approx((expected.statistic, expected.pvalue))
    np.testing.assert_allclose(one.rejection_rate, (one.pvalue <= one.alpha).mean("pair"))
    band = stats.binomtest(int((one.pvalue <= 0.5).sum()), 120).proportion_ci(method="wilson")
    half = one.sel(alpha=0.5)
    assert (half.rejection_lower, half.rejection_upper) == pytest.approx(band, abs=0.001)
    assert len({*one["first"].values, *one["second"].values}) == 240


@pytest.mark.filterwarnings("ignore:Both maps slope")
def test_pairs_are_the_windows_named_and_never_neighbours():
    da = with_gaps(smooth((43, 50)), np.s_[:8, :16])
    curves = da.surrogate.calibrate("dutilleul", window=8, pairs=200, rng=0)
    first, second = (np.column_stack(np.divmod(curves[k], 6)) for k in ("first", "second"))
    assert np.abs(first - second).max(axis=1).min() == 2
    assert len(np.unique(np.hstack([first, second]), axis=0)) == 200
    assert not {0, 1} & set(curves["first"].values)
    x, y = (da[8 * i : 8 * i + 8, 8 * j : 8 * j + 8] for i, j in (first[7], second[7]))
    expected = x.surrogate.test(x.copy(data=y.values), "dutilleul").pvalue
    assert curves.pvalue[0, 7] == pytest.approx(expected.item())
    lazy = da.chunk(y=7, x=9).surrogate.calibrate("dutilleul", window=8, pairs=200, rng=0)
    xr.testing.assert_identical(lazy, curves)


@dataclass(frozen=True)
class Spy(xs.nulls.Permute):
    seen: list = field(default_factory=list)

    def prepare(self, field):
        self.seen.append(field)
        return super().prepare(field)


def test_reused_windows_are_drawn_once_and_under_the_mask(monkeypatch):
    mask, spy = np.tri(8, dtype=bool), Spy()
    options = {"window": 8, "pairs": 150, "n": 19, "mask": mask, "effect": [0, 0.2], "rng": 0}
    curves = noise((40, 40)).surrogate.calibrate(spy, **options)
    assert len(spy.seen) == 25
    assert all((field.valid == mask).all() for field in spy.seen)
    monkeypatch.setattr("xsurrogate._analysis.common.shared_draws._MOST_BYTES", 0)
    xr.testing.assert_equal(curves, noise((40, 40)).surrogate.calibrate("permute", **options))


def test_the_band_and_the_test_allow_for_reuse():
    """Uniform p-values that depend strongly on their maps must not look miscalibrated."""
    generator = np.random.default_rng(0)
    members = np.column_stack(np.triu_indices(30, 1))
    covered, passed = [], []
    for _ in range(100):
        score = generator.normal(size=30)[members].sum(axis=1) / 2
        pvalues = stats.norm.cdf(score + generator.normal(size=len(members)) * 0.5**0.5)
        curve = calibration_curve(pvalues, members, 0)
        covered.append(curve["rejection_lower"][10] <= 0.5 <= curve["rejection_upper"][10])
        passed.append(curve["ks_pvalue"] > 0.05)
    assert min(np.mean(covered), np.mean(passed)) >= 0.88


@pytest.mark.parametrize("categorical", [None, "self", "other", "both"])
def test_power_rises_with_the_effect(categorical):
    da = noise((64, 64)).round().clip(-2, 2)
    options = {"window": 8, "pairs": 30, "n": 39, "categorical": categorical, "rng": 0}
    power = da.surrogate.calibrate("permute", effect=[0, 0.6], **options).rejection_rate
    assert power.dims == ("method", "effect", "alpha")
    assert power.sel(effect=0, alpha=0.05) < 0.25
    assert power.sel(effect=0.6, alpha=0.05) > 0.8


def test_samples_of_points_a_second_source_and_labels():
    samples = xr.concat([points(30, seed) for seed in range(20)], "sample")
    curves = samples.surrogate.calibrate({"free": "permute"}, other=samples > 0, pairs=10, n=9)
    assert curves.n_pairs.loc["free"] == 10
    models = ["dtcwt_synth", xs.nulls.DTCWTSynth(isotropic=True)]
    labels = noise((32, 32)).surrogate.calibrate(models, window=8, pairs=8, n=3).method.values
    assert labels.tolist() == ["dtcwt_synth", "dtcwt_synth(isotropic=True)"]


def test_curves_survive_netcdf(curves, tmp_path):
    curves.to_netcdf(tmp_path / "curves.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "curves.nc"), curves)


def test_too_few_windows_say_what_would_work():
    with pytest.raises(ValueError, match=r"Too few usable windows.*window=8"):
        noise((64, 64)).surrogate.calibrate("permute")
    with pytest.warns(xs.SurrogateWarning, match="at least n=39"):
        noise((32, 32)).surrogate.calibrate("permute", window=8, pairs=9, n=19)
    with pytest.warns(xs.SurrogateWarning, match="only 156 of the 1,000"):
        noise((32, 32)).surrogate.calibrate("permute", window=8, n=39)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"methods": ["wavelet"]}, "Choose from .*'dtcwt_synth'.*'dutilleul'"),
        ({"methods": []}, "at least one"),
        ({"mask": np.ones((4, 4), bool)}, "mask has shape"),
        ({"mask": np.zeros((8, 8), bool)}, "True where data is valid"),
        ({"effect": 2}, "from -1 to 1"),
        ({"statistc": "spearman"}, "Did you mean 'statistic'"),
    ],
)
def test_bad_options_name_the_remedy(options, message):
    with pytest.raises(ValueError, match=message):
        noise((64, 64)).surrogate.calibrate(window=8, **options)


def test_a_mask_has_the_gaps_that_a_map_would():
    rain = noise((8, 8)).clip(0)
    nodata = (rain + 2).where(np.tri(8, dtype=bool), -9999).assign_attrs(_FillValue=-9999)
    masks = [rain, nodata, np.ma.masked_less(nodata.values, 0), np.tri(8)]
    options = {"window": 8, "pairs": 8, "n": 1}
    shares = [
        noise((40, 40)).surrogate.calibrate("permute", mask=m, **options).mask_valid_share
        for m in masks
    ]
    assert shares == [1, 36 / 64, 36 / 64, 36 / 64]


def test_an_effect_keeps_its_sign_for_presence():
    da = noise((64, 64))
    options = {"statistic": "auc", "effect": 0.8, "window": 8, "pairs": 20, "n": 19}
    assert (da > 0).surrogate.calibrate("permute", other=da, **options).pvalue.max() == 0.05
