"""Correlograms against sums over every pair, written out."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import pdist

import xsurrogate as xs
from tests.plot.drawn import dots

BOUNDS = [2.0, 3.0, 6.0, 10.0, 25.0]
SELECTIONS = [None, "same", "different", [1], [0, 2]]


def raster(values):
    rows, columns = values.shape
    return xr.DataArray(values, {"y": -3.0 * np.arange(rows), "x": 2.0 * np.arange(columns)})


def points(values, xy, names=("x", "y")):
    coords = {name: ("point", axis) for name, axis in zip(names, np.transpose(xy), strict=True)}
    return xr.DataArray(values, coords, "point")


def centres(da):
    return np.column_stack([da[axis].broadcast_like(da).values.ravel() for axis in "xy"])


def sample(shape=(13, 11), states=0, seed=0):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=shape).cumsum(axis=1)
    if states:
        # One common state and several rare ones, so that both ways of counting run.
        values = np.where(values < 0.5, 0.0, rng.integers(1, states, shape))
    labels = rng.choice([0, 1, 2, np.nan], shape, p=[0.15, 0.65, 0.15, 0.05])
    return raster(np.where(rng.random(shape) < 0.15, np.nan, values)), raster(labels)


def brute(values, d, bounds, nominal=False, labels=None, how=None, limits=(0, np.inf)):
    x = np.ravel(values)
    valid = x[~np.isnan(x)]
    i, j = np.triu_indices(len(x), 1)
    keep = ~np.isnan(x[i] + x[j])
    if nominal:
        chance = (x[i] == x[j])[keep].mean()
        term = ((x[i] == x[j]) - chance) / (1 - chance)
    else:
        term = (x[i] - valid.mean()) * (x[j] - valid.mean()) / valid.var() + 1 / (len(valid) - 1)
    if how is not None:
        a, b = np.ravel(labels)[i], np.ravel(labels)[j]
        if isinstance(how, str):
            keep &= ~np.isnan(a + b) & ((a == b) == (how == "same"))
        else:
            keep &= ((a == how[0]) & (b == how[-1])) | ((a == how[-1]) & (b == how[0]))
    term, d = term[keep], d[keep]
    classes = [np.searchsorted(bounds, d) == k for k in range(len(bounds))]
    fitted = (d >= limits[0]) & (d <= limits[1])
    apart = fitted & (d > 0)
    return {
        "autocorrelation": [term[c].mean() if c.any() else np.nan for c in classes],
        "mean_distance": [d[c].mean() if c.any() else np.nan for c in classes],
        "n_pairs": [c.sum() for c in classes],
        "slope_linear": np.polyfit(d[fitted], term[fitted], 1)[0],
        "slope_log": np.polyfit(np.log(d[apart]), term[apart], 1)[0],
    }


def assert_matches(result, expected):
    for name, values in expected.items():
        assert_allclose(result[name], values, rtol=1e-8, atol=1e-12, err_msg=name)


@pytest.mark.parametrize("how", SELECTIONS, ids=str)
@pytest.mark.parametrize("states", [0, 4])
def test_lattices_and_points_equal_brute_force(states, how):
    da, labels = sample((21, 17), states)
    xy = centres(da)
    expected = brute(da, pdist(xy), BOUNDS, states, labels, how, (3, 30))
    scattered = [points(layer.values.ravel(), xy) for layer in (da, labels)]
    results = [
        xs.correlogram(
            values,
            BOUNDS,
            n=19,
            pairs=how and (label, how),
            slope_range=(3, 30),
            categorical=bool(states),
            rng=0,
        )
        for values, label in [(da, labels), scattered]
    ]
    assert_matches(results[0], expected)
    xr.testing.assert_allclose(*results, rtol=1e-8, atol=1e-12)


@pytest.mark.parametrize("states", [0, 300])
def test_skewed_cells(states):
    from affine import Affine

    xs._spatial.georeference.load_rioxarray()
    affine = Affine(2, 0.9, 0, 0.4, -3, 0)
    da = sample((20, 18), states)[0].drop_vars(["x", "y"]).rio.write_transform(affine)
    xy = np.argwhere(np.ones(da.shape)) @ np.array([[0.9, -3], [2, 0.4]])
    result = xs.correlogram(da, BOUNDS, n=0, categorical=bool(states))
    assert_matches(result, brute(da, pdist(xy), BOUNDS, states))


@given(st.integers(0, 99), st.integers(1, 9), st.sampled_from([0, 3]), st.sampled_from([None, 7]))
def test_mean_over_all_pairs_is_zero(seed, rows, states, bins):
    da = sample((rows + 3, 12), states, seed)[0]
    result = xs.correlogram(da, bins, n=0, categorical=bool(states))
    assert result.n_pairs.sum() == da.count() * (da.count() - 1) / 2
    assert abs(result.autocorrelation.weighted(result.n_pairs).mean()) < 1e-11


@pytest.mark.parametrize("states", [0, 3])
@pytest.mark.parametrize("method", ["permute", "torus_shift"])
def test_tests_equal_those_of_the_generated_surrogates(method, states):
    da, labels = sample((8, 7), states)
    options = {"n": 39, "method": method, "rng": 3}
    result = xs.correlogram(da, BOUNDS, pairs=(labels, "same"), categorical=bool(states), **options)
    maps = [da, *xs.generate(da, **options)]
    every = [brute(one, pdist(centres(da)), BOUNDS, states, labels, "same") for one in maps]
    curves, slopes = (np.array([e[k] for e in every]) for k in ("autocorrelation", "slope_log"))
    tails = [(sign * (curves - curves[0]) >= -1e-12).mean(axis=0) for sign in (1, -1)]
    expected = {
        "pvalue": np.minimum(2 * np.minimum(*tails), 1),
        "null_mean": curves[1:].mean(axis=0),
        "envelope_lower": curves[1:].min(axis=0),
        "envelope_upper": curves[1:].max(axis=0),
        "slope_log_pvalue": (slopes <= slopes[0] + 1e-12).mean(),
        "slope_log_null_mean": slopes[1:].mean(),
        "slope_log_upper": slopes[1:].max(),
        "n_draws": 39,
    }
    assert_matches(result, expected)


def test_several_grids_shift_within_themselves():
    rng = np.random.default_rng(0)
    place = np.tile(np.argwhere(np.ones((4, 3))) + 1, (2, 1))
    grid = np.repeat([0, 1], 12)
    xy = place * 2 + 30 * grid[:, None] + rng.uniform(-0.3, 0.3, (24, 2))
    values = np.where(np.arange(24) == 5, np.nan, rng.normal(size=24) + 5 * grid)
    da = points(values, xy).assign_coords(
        grid=("point", grid), grid_x=("point", place[:, 0]), grid_y=("point", place[:, 1])
    )
    options = {"n": 19, "method": xs.nulls.TorusShift(groups="grid"), "rng": 0}
    result = xs.correlogram(da, [3, 10, 60], **options)
    draws = [
        brute(m, pdist(xy), [3, 10, 60])["autocorrelation"] for m in xs.generate(da, **options)
    ]
    assert_allclose(result.null_mean, np.mean(draws, axis=0))
    assert result.null_mean[0] > 0.5


def test_duplicates_empty_classes_and_many_blocks():
    rng = np.random.default_rng(1)
    xy, values = rng.integers(0, 30, (700, 2)).astype(float), rng.normal(size=700)
    bounds = [0, 0.5, 5, np.inf]
    result = xs.correlogram(points(values, xy), bounds, n=9, rng=0)
    assert_matches(result, brute(values, pdist(xy), bounds))
    assert_array_equal(result.pvalue.isnull(), [False, True, False, False])


def test_geographic_points_use_great_circles():
    rng = np.random.default_rng(2)
    xy, values = rng.uniform([-180, -80], [180, 80], (40, 2)), rng.normal(size=40)
    (lon, lat), (i, j) = np.radians(xy.T), np.triu_indices(40, 1)
    cosine = np.sin(lat[i]) * np.sin(lat[j])
    cosine += np.cos(lat[i]) * np.cos(lat[j]) * np.cos(lon[i] - lon[j])
    result = xs.correlogram(points(values, xy, ("lon", "lat")), [5e6, 1e7, 2.1e7], n=0)
    assert_matches(result, brute(values, 6_371_008.8 * np.arccos(cosine), [5e6, 1e7, 2.1e7]))
    assert result.distance.units == "m"


def test_transect_whose_bounds_fall_on_pairs():
    values = np.random.default_rng(3).normal(size=50)
    result = xs.correlogram(xr.DataArray(values, {"t": 0.1 * np.arange(50)}), [0.1, 0.3], n=0)
    expected = brute(values, pdist(np.arange(50.0)[:, None]), [1, 3])
    assert_matches(result, {name: expected[name] for name in ("autocorrelation", "n_pairs")})
    assert result.pvalue.isnull().all()
    assert result.n_draws == 0


def test_rounding_is_never_ranked():
    da = sample()[0]
    result = xs.correlogram(da, 1, n=99, slope_range=(1.9, 2.1), rng=0)
    assert result.pvalue == 1
    assert result[["slope_linear", "slope_log", "slope_log_pvalue"]].to_dataarray().isnull().all()


@pytest.mark.parametrize(("scale", "offset"), [(1, 1e9), (1e-12, 0)])
def test_units_of_the_values_do_not_matter(scale, offset):
    da = sample()[0]
    plain, moved = (xs.correlogram(m, BOUNDS, n=49, rng=0) for m in (da, da * scale + offset))
    xr.testing.assert_allclose(plain, moved, atol=1e-6)


def test_level_on_noise():
    noise = xr.DataArray(np.random.default_rng(4).normal(size=(150, 6, 6)), dims=("map", "y", "x"))
    result = xs.correlogram(noise, [1, 3], n=39, rng=0)
    # The mean of 150 uniform p-values has a standard error of 0.024.
    assert abs(result.slope_log_pvalue.mean() - 0.51) < 0.08
    assert (abs(result.pvalue.mean("map") - 0.52) < 0.08).all()


def test_stacks_and_files(tmp_path):
    da = sample()[0]
    stack = xr.concat([da, 0 * da], xr.DataArray(["a", "b"], dims="band")).transpose("x", ...)
    result = stack.chunk(x=4).surrogate.correlogram(BOUNDS, n=19, slope_range=(0, None), rng=0)
    alone = xs.correlogram(da, BOUNDS, n=19, rng=0)
    xr.testing.assert_allclose(result.sel(band="a", drop=True), alone)
    assert result.autocorrelation.sel(band="b").isnull().all()
    result.to_netcdf(tmp_path / "result.nc")
    xr.testing.assert_identical(
        xr.load_dataset(tmp_path / "result.nc").drop_attrs(), result.drop_attrs()
    )


def test_labels_as_text_coordinates_or_flipped_maps():
    da, labels = sample()
    text = labels.copy(data=np.array(["a", "b", "c", ""])[labels.fillna(3).astype(int)])
    expected = xs.correlogram(da, BOUNDS, n=0, pairs=(labels, [0, 2]))
    for labelled, given_labels in [
        (da, text[::-1].T),
        (da.assign_coords(habitat=text), "habitat"),
        (da, xr.DataArray(text.values, dims=da.dims)),
    ]:
        result = xs.correlogram(labelled, BOUNDS, n=0, pairs=(given_labels, ["c", "a"]))
        xr.testing.assert_allclose(result, expected)


def test_torocor_limits():
    rng = np.random.default_rng(5)
    few = points(rng.normal(size=12), rng.random((12, 2)))
    result = xs.correlogram(few, 100, n=100_000, rng=0)
    assert result.n_draws == 100_000
    assert abs(result.null_mean).max() < 0.02
    states = raster(rng.permutation(np.arange(2000.0) % 1000).reshape(40, 50))
    result = xs.correlogram(states, BOUNDS, n=3, categorical=True, rng=0)
    assert_matches(result, brute(states, pdist(centres(states)), BOUNDS, True))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bins": [3, 2]}, "distances that rise"),
        ({"bins": [1, np.nan]}, "distances that rise"),
        ({"bins": "many"}, "distances that rise"),
        ({"bins": 2.5}, "whole number"),
        ({"bins": 10**9}, "at most"),
        ({"n": -1}, "whole number"),
        ({"slope_range": (5, 1)}, "slope_range"),
        ({"slope_range": 5}, "slope_range"),
        ({"pairs": "same"}, r"\(labels, how\)"),
        ({"pairs": ("soil", "same")}, "coordinate for pairs"),
        ({"pairs": (sample()[1], "alike")}, "'same', 'different'"),
        ({"pairs": (sample()[1], [7])}, "No sample has the state 7"),
        ({"method": "dutilleul"}, "null model"),
        ({"method": "msr", "categorical": True}, "draws quantities"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        xs.correlogram(sample()[0], **options)


def test_maps_with_nothing_to_measure_are_refused():
    with pytest.raises(ValueError, match="is constant"):
        xs.correlogram(raster(np.ones((5, 5))))
    with pytest.raises(ValueError, match="one place"):
        xs.correlogram(points(np.arange(5.0), np.ones((5, 2))))


def test_plot_shows_the_curve_and_marks_significant_classes():
    import matplotlib.pyplot as plt

    result = xs.correlogram(sample()[0].rename("$a$"), [1, *BOUNDS], n=99, rng=0)
    figure = xs.plot(result)
    (ax,) = figure.axes
    assert_array_equal(ax.lines[-1].get_ydata(), result.autocorrelation[1:])
    marked = dots(ax, "p ≤ 0.05")
    assert 0 < len(marked) < len(BOUNDS)
    assert_array_equal(marked[:, 1], result.autocorrelation[result.pvalue <= 0.05])
    assert f"{float(result.slope_log):#.3g} on ln d" in xs.summary(result)
    assert r"\$a\$" in ax.get_title()
    plt.close(figure)


def test_default_classes_of_a_single_row():
    result = xs.correlogram(raster(np.arange(9.0)[None]), n=0)
    assert_allclose(result.distance, [2, 4, 6, 8, 16])
    assert_array_equal(result.n_pairs, [8, 7, 6, 5, 10])
