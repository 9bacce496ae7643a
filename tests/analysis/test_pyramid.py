"""The pyramid test, against the default's formulas, SciPy, and its own level."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter

import xsurrogate as xs
from xsurrogate._stats.pyramid.draws import coherence_of, drawn_terms, source_of
from xsurrogate._stats.pyramid.layout import Layout
from xsurrogate._stats.pyramid.models import Models, _spectrum
from xsurrogate._stats.pyramid.moments import Moments

pytestmark = pytest.mark.filterwarnings("ignore::xsurrogate.SurrogateWarning")


def maps(count, shape=(32, 32), beta=3, rng=0):
    values = xs.fractal_field(beta, shape, count, rng=rng).values.astype(float)
    return xr.DataArray(values, dims=("sample", "y", "x"))


def pyramid(x, y, **options):
    return x.surrogate.test(y, "pyramid", **({"rng": 0} | options))


@pytest.fixture(scope="module")
def trio():
    x, y, z = maps(3)
    return x.where(z < 1), 0.3 * x + y + 100, z


OPTIONS = {
    "plain": lambda z: {},
    "spearman": lambda z: {"statistic": "spearman"},
    "weights": lambda z: {"cell_weights": np.exp(z)},
    "ranks and weights": lambda z: {"statistic": "spearman", "cell_weights": np.exp(z)},
    "given": lambda z: {"given": [z, "trend"]},
    "given classes": lambda z: {"given": np.round(z), "categorical": "given"},
    "given ranks": lambda z: {"given": z, "statistic": "spearman"},
    "given and weights": lambda z: {"given": z, "cell_weights": np.exp(z)},
    "by scale": lambda z: {"by_scale": True},
    "by scale, given": lambda z: {"by_scale": True, "given": z},
}


def assert_observes_as_default(x, y, **options):
    ours, default = pyramid(x, y, n=39, **options), x.surrogate.test(y, n=39, rng=0, **options)
    assert set(ours) == set(default)
    assert 0 < ours.pvalue <= 1
    for name in {"statistic", "naive_pvalue", "n_valid", "scale_statistic", "score"} & set(ours):
        rtol = 1e-4 if "scale" in name or name == "score" else 1e-7
        np.testing.assert_allclose(ours[name], default[name], rtol, err_msg=name)


@pytest.mark.parametrize("name", OPTIONS)
def test_observes_what_the_default_does(trio, name):
    x, y, z = trio
    assert_observes_as_default(x, y, **OPTIONS[name](z))


@pytest.mark.parametrize("statistic", ["icc", "auc", "pearson"])
@pytest.mark.parametrize("classes_first", [False, True])
def test_observes_classes_as_the_default_does(trio, statistic, classes_first):
    x, y, _ = trio
    classes = np.round(y) if statistic == "icc" else y > 100.5
    pair, side = ((classes, x), "self") if classes_first else ((x, classes), "other")
    assert_observes_as_default(*pair, statistic=statistic, categorical=side)


@pytest.mark.parametrize("shape", [(4, 4), (7, 8), (13, 16), (50, 21), (200, 150)])
def test_has_the_octaves_of_the_default(shape):
    x, y = maps(2, shape)
    assert_observes_as_default(x, y, by_scale=True)


def test_strong_score_is_the_defaults():
    x, y = maps(2)
    ours, default = (x.surrogate.test(x + 0.2 * y, m, n=19) for m in ("pyramid", "dtcwt_synth"))
    assert float(ours.strong_score) == pytest.approx(float(default.strong_score), rel=1e-3)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(1, 70), st.integers(5, 70), st.floats(0, 0.9), st.integers(0, 99))
def test_any_shape_and_mask(rows, columns, missing, seed):
    rng = np.random.default_rng(seed)
    x, y = rng.normal(1e4, 1, (2, rows, columns)).cumsum(axis=2)
    x.flat[5:][rng.random(x.size - 5) < missing] = np.nan
    result = pyramid(*(xr.DataArray(a, dims=("y", "x")) for a in (x, y)), n=40)
    valid = ~np.isnan(x)
    assert float(result.statistic) == pytest.approx(np.corrcoef(x[valid], y[valid])[0, 1])
    assert 2 / 41 <= result.pvalue <= 1
    assert result.n_draws == 40


@pytest.mark.parametrize("layout", [Layout(2), Layout(3), Layout(3, 1), Layout(2, -2)])
def test_draws_of_planes_have_the_covariance_of_their_fields(layout):
    models, model = Models(layout), 45
    gain = np.sqrt(_spectrum(models._frequencies, *models._shapes[model]))
    noise = np.random.default_rng(0).standard_normal((1500, *gain.shape))
    rows, columns = layout.leaves.shape
    fields = np.fft.ifft2(np.fft.fft2(noise) * gain).real[:, : 4 * rows, : 4 * columns]
    blocks = (fields - fields.mean((1, 2), keepdims=True)).reshape(-1, rows, 4, columns, 4)
    ramp = (np.arange(4) - 1.5) / np.std(np.arange(4))
    planes = np.stack([(blocks * b).mean((2, 4)) for b in (1, ramp[:, None, None], ramp)], -1)
    planes = planes.reshape(len(fields), -1, 3)[:, layout.leaves.argsort(axis=None)]
    half = planes.shape[1] // 2
    own, turned = planes[:, :half], planes[:, : half - 1 : -1] * [1, -1, -1]
    odd = models._factor(model)[1].mT.reshape(3 * half, -1)
    found = np.cov((own - turned).reshape(len(fields), -1).T)
    spreads = [np.sqrt(np.diag(c)) for c in (found, odd @ odd.T)]
    np.testing.assert_allclose(*(s / s.mean() for s in spreads), rtol=0.08)
    correlations = [c / np.outer(s, s) for c, s in zip((found, odd @ odd.T), spreads, strict=True)]
    np.testing.assert_allclose(*correlations, atol=0.13)


def test_draws_keep_the_size_of_each_term_and_lose_its_direction(trio):
    values = np.array([trio[0], *maps(150, beta=0)])[:, None]
    _, moments = next(Moments.of_rasters(values, np.array([1024])))
    others, own = list(range(1, len(values))), moments.tree.products[0]
    source = source_of(moments, 0, others, np.ones(1, np.uint64), coherence_of(moments, 0, 1))
    drawn = next(drawn_terms(moments, source, 0, 64))
    # Enough other maps span each term, so their products with a draw give its energy there.
    inverse = np.linalg.pinv(own[:, 1:, 1:], 1e-9)
    energies = np.einsum("itd,tij,jtd->td", drawn, inverse, drawn, optimize=True)
    np.testing.assert_allclose(energies, own[:, 0, :1] * np.ones(64), rtol=1e-3, atol=1e-9)
    assert np.allclose(np.abs(drawn[0, 21:]), np.abs(own[21:, 0, 1, None]), rtol=1e-5)
    assert 0.45 < np.mean(drawn[0][own[:, 0, 1] != 0] > 0) < 0.55


def streaks(count, rng):
    noise = np.random.default_rng(rng).standard_normal((count, 32, 96))
    return xr.DataArray(gaussian_filter(noise, (0, 0.5, 8))[..., 32:64], dims=("sample", "y", "x"))


@pytest.mark.parametrize("kind", ["white", "smooth", "masked", "streaks", "rough alike"])
def test_holds_its_level_and_finds_a_relation(kind):
    beta = 0 if kind == "white" else 3.5
    x, y = (streaks(1000, i) if kind == "streaks" else maps(1000, beta=beta, rng=i) for i in (1, 2))
    x = x.where(maps(1000, rng=3) > -0.3) if kind == "masked" else x
    if kind == "rough alike":
        x, y = (maps(3000, beta=2, rng=i) * np.exp(maps(3000, rng=3) / 2) for i in (1, 2))
    assert 0.02 < (pyramid(x, y, n=199).pvalue <= 0.05).mean() < 0.07
    assert (pyramid(x[:100], 3 * x[:100] + y[:100], n=199).pvalue <= 0.05).mean() > 0.85


def test_the_default_warns_of_streaks_and_names_the_pyramid():
    with pytest.warns(xs.SurrogateWarning, match="thin streaks.*method='pyramid'"):
        streaks(1, 1).surrogate.test(streaks(1, 2), n=39)


@pytest.mark.parametrize("period", [3.3, 6, 11])
def test_two_sets_of_crop_rows_are_not_related_by_their_phase(period):
    rng = np.random.default_rng(0)
    waves = np.sin(2 * np.pi * (np.arange(32) / period + rng.random((2, 200, 1, 1))))
    x, y = xr.DataArray(waves + rng.normal(0, 0.5, (2, 200, 32, 32)), dims=("m", "s", "y", "x"))
    assert (pyramid(x, y, n=199).pvalue <= 0.05).mean() < 0.1


def test_a_map_is_related_to_itself_but_two_ramps_are_not():
    x = maps(1)[0]
    assert pyramid(x, x).pvalue == 0.002
    ramp = 0 * x + x.x
    assert pyramid(ramp, ramp + 0.3 * x.y).pvalue > 0.1


def test_by_scale_finds_the_octave_of_a_relation():
    x, y = maps(2, (128, 128), beta=4)
    fine = maps(1, (128, 128), beta=0)[0] * 0.01
    result = pyramid(x + fine, y + fine, by_scale=True)
    assert result.pvalue == result.scale_pvalue[0] == 0.001
    assert (result.scale_pvalue[-3:] > 0.05).all()


def test_a_window_has_the_result_of_its_cells_alone_whatever_the_chunks():
    x, y = maps(2, (96, 80))
    x = x.where(y > -1.2)
    whole = pyramid(x, y, window=32, min_valid=0.1, keep_null=True, n=50)
    lazy = pyramid(x.chunk(17), y.chunk(50), window=32, min_valid=0.1, keep_null=True, n=50)
    xr.testing.assert_identical(whole, lazy.compute())
    alone = pyramid(x[:32, :32], y[:32, :32], n=50)
    np.testing.assert_allclose(whole.null_score[:, 0, 0], alone.null_score, rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize("options", [{}, {"by_scale": True}, {"given": "trend"}])
def test_early_stopping_keeps_the_first_draws_and_the_small_pvalues(options):
    x, y = maps(12, beta=1, rng=1), maps(12, beta=1, rng=2)
    y[:3] += x[:3]
    full, stopped = (pyramid(x, y, early_stop=flag, **options) for flag in (False, True))
    np.testing.assert_array_equal(stopped.pvalue[:3], full.pvalue[:3])
    assert stopped.n_draws[3:].median() < 200
    assert (stopped.null_distribution.count("surrogate") == stopped.n_draws).all()
    np.testing.assert_array_equal(stopped.null_distribution[:15], full.null_distribution[:15])


def test_monte_carlo_errors_of_windows_are_independent():
    x, y = (one.expand_dims(copy=400) for one in maps(2, rng=5))
    pvalues = pyramid(x, y, n=199, randomize="self", alternative="greater").pvalue
    binomial = np.sqrt(pvalues.mean() * (1 - pvalues.mean()) / 199)
    assert float(pvalues.std() / binomial) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"statistic": "kendall"}, "terms of a correlation"),
        ({"statistic": lambda x, y: 0}, "terms of a correlation"),
        ({"studentize": False}, "Drop studentize=False"),
        ({"match_scales": True}, "match_scales= needs a method that draws"),
        ({"randomize": "both"}, "Drop randomize='both'"),
        ({"categorical": "other", "randomize": "other"}, "maps of classes"),
        ({"categorical": "other"}, "up to 64 maps and classes"),
        ({"categorical": "given", "given": "y"}, "up to 64 maps and classes"),
        ({"given": "y"}, "second map is fully explained"),
    ],
)
def test_refusals(trio, options, message):
    x, y, _ = trio
    y = np.round(30 * y)
    with pytest.raises(ValueError, match=message):
        pyramid(x, y, **{k: y if v == "y" else v for k, v in options.items()})


def test_regress_gives_least_squares_with_an_interval_like_the_defaults(trio):
    x, y, z = trio
    ours, default = (
        y.surrogate.regress({"x": x, "z": 5 * z + x}, m, n=399, rng=0)
        for m in ("pyramid", "dtcwt_synth")
    )
    for name in ("slope", "naive_slope_low", "naive_pvalue", "n_valid"):
        np.testing.assert_allclose(ours[name], default[name], rtol=1e-6)
    widths = [result.slope_high - result.slope_low for result in (ours, default)]
    np.testing.assert_allclose(*widths, rtol=0.4)
    assert ours.attrs["method"] == "pyramid"


def test_intervals_cover_the_true_slope():
    x, z, noise = (maps(300, rng=i) for i in (1, 2, 3))
    fit = (2 * x + z + noise).surrogate.regress({"x": x, "z": z + x}, "pyramid", n=99, rng=0)
    assert 0.91 < ((fit.slope_low <= 1) & (fit.slope_high >= 1)).mean() < 0.995
