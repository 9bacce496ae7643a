"""Slopes and their intervals."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import rioxarray  # noqa: F401
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import linregress

import xsurrogate as xs
from tests.commands import succeed
from tests.plot.drawn import by_row, dots, images
from xsurrogate._stats.slope_intervals import Inversion, estimate_from_spans
from xsurrogate._stats.slopes import Contrast
from xsurrogate._stats.studentised import pyramid_of

METHODS = pytest.mark.parametrize("method", ["dtcwt_synth", "prewhiten"])
BOUNDS = ["slope", "slope_low", "slope_high"]


def fields(count, shape=(32, 32), seed=0, beta=2.5):
    return [one.drop_vars("sample", errors="ignore") for one in stack(count, shape, seed, beta)]


def stack(count, shape, seed, beta=2.5):
    return xs.fractal_field(beta, shape, count, rng=seed)


def test_slope_and_naive_interval_are_scipys():
    x, noise = fields(2)
    y = (2 * x + noise).where(noise < 1.5).assign_attrs(units="kg")
    result = y.surrogate.regress(x.assign_attrs(units="m"), n=39, rng=0)
    valid = y.notnull().values
    line = linregress(x.values[valid], y.values[valid])
    assert result.slope == pytest.approx(line.slope)
    assert result.naive_slope_high - line.slope == pytest.approx(1.962 * line.stderr, rel=1e-3)
    assert result.slope_low < result.naive_slope_low < result.naive_slope_high < result.slope_high
    assert (result.slope.dims, result.slope.units, result.n_valid) == ((), "kg/m", valid.sum())


def test_each_slope_is_given_the_others_and_a_boolean_is_a_difference():
    a, b, y = fields(3)
    predictors = xr.Dataset({"a": a, "both": a + b, "park": b > 0})
    design = np.column_stack([np.ones(a.size), *(v.values.ravel() for v in predictors.values())])
    result = xs.regress(y, predictors, n=19, rng=0)
    assert_allclose(result.slope, np.linalg.lstsq(design, y.values.ravel())[0][1:])
    assert list(result.predictor) == ["a", "both", "park"]
    difference = float(y.where(b > 0).mean() - y.where(b <= 0).mean())
    for park in (b > 0, xr.where(b > 0, "wood", "field")):
        assert xs.regress(y, park, n=19).slope == pytest.approx(difference)


def test_an_interval_ends_where_a_brute_force_test_last_accepts():
    x, z, y, *draws = (
        one.values.ravel() - float(one.mean()) for one in fields(41, (16, 16), beta=4)
    )
    contrast, valid = Contrast.of(np.array([x, z]), 0), np.ones((16, 16), bool)
    grid = xs._spatial.space.locate(fields(1, (16, 16))[0])
    pyramid, residual = pyramid_of(grid.geometry((slice(0, 16),) * 2), valid), contrast.residual(y)

    def score(noise):
        noise = noise - z * (z @ noise) / (z @ z)
        c, h, _ = pyramid.terms(contrast.direction[None], noise[None])[0]
        return abs(c.sum()) / np.linalg.norm((c - c.sum() * h) / (1 - h))

    def accepts(slope):
        d = estimate.slope - slope
        null = [score(noise + d * other) for noise, other in zip(noises, predictors, strict=True)]
        return (1 + np.sum(np.array(null) >= score(residual + d * x))) / 20 > 0.2

    noises, predictors = np.array(draws[:19]), np.array(draws[19:])
    scale = np.linalg.norm(residual)

    def terms(batch):
        residuals = contrast.without_others(batch)
        lengths = np.linalg.norm(residuals, axis=1, keepdims=True)
        return pyramid.terms(residuals, contrast.direction[None])[:, 0] * lengths

    leverage, observed = terms(np.array([contrast.direction, residual / scale]))
    inversion = Inversion(leverage, observed, scale / contrast.length)
    spans = inversion.spans(terms(noises / scale), terms(predictors / contrast.length))
    estimate = estimate_from_spans(contrast.slope(y), spans, 0.8)
    for end in (estimate.low, estimate.high):
        reach = end - estimate.slope
        assert accepts(estimate.slope + 0.999 * reach)
        assert not any(accepts(estimate.slope + k * reach) for k in np.geomspace(1.001, 50, 30))


@METHODS
@pytest.mark.parametrize("confidence", [0.9, 0.95])
def test_intervals_cover_and_agree_with_their_pvalues(method, confidence):
    x, noise = stack(120, (16, 16), 1), stack(120, (16, 16), 2)
    slope = 0.15 if method == "prewhiten" else 0.5
    result = xs.regress(slope * x + noise, x, method, confidence=confidence, n=39, rng=0)
    covered = ((result.slope_low <= slope) & (slope <= result.slope_high)).mean()
    assert abs(covered - confidence) < 3 * np.sqrt(confidence * (1 - confidence) / 120)
    excluded = (result.slope_low > 0) | (result.slope_high < 0)
    assert_array_equal(result.pvalue <= 1 - confidence, excluded)
    assert 0.1 < excluded.mean() < 0.9


@METHODS
def test_intervals_follow_a_change_of_units_and_of_the_slope(method):
    x, y = fields(2)
    first = xs.regress(y, x, method, n=39, rng=0)[BOUNDS]
    second = xs.regress(1e3 * (y + 3 * x) + 7, x / 1e4 + 1, method, n=39, rng=0)[BOUNDS]
    assert_allclose(second.to_dataarray() / 1e7 - 3, first.to_dataarray(), atol=1e-3)
    packed = xs.regress(y.assign_attrs(scale_factor=0.1), x, method, n=39, rng=0)[BOUNDS]
    assert_allclose(10 * packed.to_dataarray(), first.to_dataarray(), atol=1e-3)


@METHODS
@pytest.mark.parametrize("window", [None, 16])
def test_chunks_change_nothing(method, window):
    y, a, b = fields(3, (32, 48))
    predictors, options = xr.Dataset({"a": a, "b": b}), {"window": window, "n": 39, "rng": 0}
    lazy = xs.regress(y.chunk(13), predictors, method, **options)
    assert lazy.slope.chunks
    xr.testing.assert_identical(lazy.compute(), xs.regress(y, predictors, method, **options))


@METHODS
def test_a_zone_is_its_clipped_map_and_a_constant_predictor_spoils_no_other(method):
    y, a, b = fields(3, (32, 64))
    zones = xr.ones_like(y, int) + (y.x > y.x[31])
    predictors = xr.Dataset({"a": a, "park": (b > b[:, 32:].median()) & (zones == 2)})
    result = xs.regress(y, predictors, method, zones=zones, n=19, rng=0)
    assert_array_equal(result.status, [[0, 0], [2, 0]])
    clipped = xs.regress(y[:, :32], a[:, :32], method, n=19, rng=0)
    assert_allclose(result[BOUNDS].to_dataarray()[:, 0, 0], clipped[BOUNDS].to_dataarray(), 1e-4)


def test_a_plane_has_no_bounds_and_an_exact_fit_no_width():
    a, b = fields(2)
    plane = xs.regress(a, 0 * a + a.x, n=19, rng=0)
    assert (plane.slope_low, plane.slope_high, plane.pvalue) == (-np.inf, np.inf, 1)
    exact = xs.regress(2 * a + 1, xr.Dataset({"a": a, "b": b}), n=19)
    assert_allclose([exact.slope_low, exact.slope_high], [[2, 0]] * 2, atol=1e-9)
    assert_array_equal(exact.pvalue < 0.05, [True, False])


def test_refusals_name_the_remedy():
    y, a, b = fields(3)
    with pytest.raises(ValueError, match=r"3 classes.*boolean"):
        xs.regress(xr.where(a > 0, "x", xr.where(b > 0, "y", "z")), a)
    for predictors, options, message in [
        (xr.Dataset({"a": a, "twice": 2 * a, "b": b}), {}, "'a'.*'twice':.*Leave one out"),
        (0 * a, {}, "constant"),
        (a, {"n": 9}, "at least 19"),
        (a, {"confidence": 95}, "between 0 and 1"),
        (a, {"method": "torus_shift"}, "prewhiten"),
        (xr.Dataset(), {}, "no map"),
    ]:
        with pytest.raises(ValueError, match=message):
            xs.regress(y, predictors, **options)


def test_points_read_a_raster_and_use_msr():
    raster, rng = fields(1, (64, 64))[0], np.random.default_rng(0)
    rows, columns = (
        xr.DataArray(i, dims="point") for i in np.divmod(rng.permutation(4096)[:90], 64)
    )
    under = raster[rows, columns]
    result = xs.regress(3 * under + 0.3 * rng.normal(size=90), raster, n=99, rng=0)
    assert result.method == "msr"
    assert 2.7 < result.slope_low < 3 < result.slope_high < 3.3


@pytest.mark.parametrize("suffix", [".nc", ".zarr", ".tif"])
@pytest.mark.parametrize("window", [[], ["--window", "32"]])
def test_command_writes_what_the_function_returns(tmp_path, suffix, window):
    paths = [str(tmp_path / f"{name}.tif") for name in ("y", "a", "b")]
    for path, one in zip(paths, fields(3, (64, 64)), strict=True):
        one.rio.write_crs(32633).rio.to_raster(path)
    output, options = tmp_path / f"out{suffix}", ["--method", "prewhiten", *window]
    done = succeed("regress", *paths, "-o", str(output), *options)
    y, a, b = map(xs.open_raster, paths)
    expected = xs.regress(y, {"a": a, "b": b}, "prewhiten", window=32 if window else None)
    if suffix == ".tif":
        assert_allclose(xs.open_raster(output)[:2].squeeze(), expected.slope, rtol=1e-5)
        return
    stored = xr.load_dataset(output)
    assert_allclose(stored.slope_low, expected.slope_low)
    assert xs.summary(stored) in done.output
    figure = xs.plot(stored)
    if window:
        assert_allclose(images(figure), stored.slope)
    else:
        assert_allclose(by_row(dots(figure.axes[0])), stored.slope)
    plt.close(figure)


def test_a_whole_map_of_uneven_cells_warns():
    place = {"lat": np.linspace(80, 0, 32), "lon": np.arange(32.0)}
    x, y = (xr.DataArray(one.values, place, ("lat", "lon")) for one in fields(2))
    with pytest.warns(xs.SurrogateWarning, match="equal-area"):
        xs.regress(y, x, "prewhiten")


def test_variables_that_are_no_maps_are_no_predictors():
    y, x = fields(2)
    stored = xr.Dataset({"x1": x, "crs": 0, "time_bnds": (("time", "bnds"), [[0, 1]])})
    assert xs.regress(y, stored, "prewhiten").predictor.values.tolist() == ["x1"]
