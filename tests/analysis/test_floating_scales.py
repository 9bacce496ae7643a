"""The floating grid test over scales, its summary and its plot."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.spatial.distance import pdist, squareform

import xsurrogate as xs
from tests.maps import noise, points, transect, with_gaps
from tests.plot.drawn import dots
from xsurrogate._core.geometry import Points
from xsurrogate._kernels.proximity import largest_distance


def pairwise(matrix, xy=None):
    return xr.DataArray(matrix, points(len(matrix), xy=xy).coords, ("point", "partner"))


def test_relatedness_matches_the_vignette(reference):
    xy = np.loadtxt(reference / "points/Pmajor_xy.csv", delimiter=",", skiprows=1)
    matrix = np.loadtxt(reference / "points/Pmajor_rel2.csv", delimiter=",")
    da, scales = pairwise(matrix, xy), [1, 100, 200, 300, 400, 500, 800]
    mean, variance = (
        da.surrogate.floating_grid_test(statistic=name, scales=scales, rng=0)
        for name in ("paired_mean", "paired_variance")
    )
    assert_allclose(mean.statistic, 0.02534385, atol=5e-9)
    assert_allclose(variance.statistic, 0.004765196, atol=5e-10)
    published = [0.02534, 0.02715, 0.03618, 0.03999, 0.03721, 0.03319, 0.02420]
    assert_allclose(mean.null_mean[:-1], published, atol=0.003)
    assert mean.pvalue[0] == 1
    assert mean.null_mean[-1] == pytest.approx(matrix.mean(), abs=4e-4)
    assert_allclose(xs.floating_grid_test(da, n=1).scale[[0, 19]], [127.3504, 2547.0073], atol=1e-4)


@pytest.mark.parametrize("da", [points(), noise((6, 9)), transect(30)])
def test_morans_i_and_its_draws_equal_brute_force(da):
    da = with_gaps(da, np.s_[2])
    valid = da.notnull().values.ravel()
    xy = np.column_stack([da[c].broadcast_like(da).values.ravel() for c in da.coords])[valid]
    distances = squareform(pdist(xy)) + np.diag(np.full(len(xy), np.inf))
    weights = distances <= distances.min(axis=1).max()

    def moran(values):
        z = values.ravel()[valid] - np.nanmean(values)
        return len(z) * (z @ weights @ z) / (weights.sum() * (z @ z))

    result = da.surrogate.floating_grid_test(n=39, rng=4)
    assert_allclose(result.scale, [*pdist(xy).max() * np.arange(1, 21) / 20, np.inf])
    assert_allclose(result.statistic, moran(da.values))
    row = result.isel(scale=9)
    null = [moran(m) for m in xs.floating_grid(da, 39, scale=row.scale.item(), rng=4).values]
    assert_allclose(row.null_mean, np.mean(null))
    assert_allclose(
        [row.envelope_lower, row.envelope_upper],
        np.quantile(null, [0.025, 0.975], method="weibull"),
    )
    above = (np.array(null) > moran(da.values)).sum()
    assert row.pvalue == pytest.approx(min(2 * (min(above, 39 - above) + 1) / 40, 1))


@pytest.mark.filterwarnings("ignore:.*likely too small")
@pytest.mark.parametrize(
    ("statistic", "oracle"),
    [
        (None, stats.pearsonr),
        ("spearman", stats.spearmanr),
        ("kendall", stats.kendalltau),
        (stats.kendalltau, stats.kendalltau),
    ],
)
def test_two_variables_agree_with_scipy_and_with_the_association_test(statistic, oracle):
    x, y = with_gaps(points(seed=1), [0, 1]), with_gaps(points(seed=2), [1, 2])
    options, groups = {"statistic": statistic, "n": 19, "rng": 0}, np.arange(60) % 2
    row = xs.floating_grid_test(x, y, scales=[40], groups=groups, **options).sel(scale=40)
    single = x.surrogate.test(y, xs.nulls.FloatingGrid(40, groups=groups), **options)
    assert_allclose(row.statistic, oracle(x[3:], y[3:]).statistic)
    assert_allclose([row.null_mean, row.pvalue], [single.null_mean, single.pvalue])


def test_the_last_row_is_a_free_permutation():
    x = points().x
    free = xs.floating_grid_test(x, x, scales=[5], n=9999, rng=0).sel(scale=np.inf)
    assert abs(free.null_mean) < 0.005
    assert_allclose([-free.envelope_lower, free.envelope_upper], 1.96 / np.sqrt(59), atol=0.015)


def test_a_fine_relation_is_found_beneath_an_opposite_trend():
    # Its variance is about 0.2 within a cell and 5 over the map; the shared noise has 1.
    trend = xr.zeros_like(noise()) + np.arange(16) / 2
    x, y = noise() + trend, noise() - trend
    result = xs.floating_grid_test(x, y, scales=[90], n=99, rng=0)
    assert result.statistic[0] > result.envelope_upper[0]
    assert result.statistic[1] < result.envelope_lower[1]


def test_a_transform_applies_to_the_observed_values_too():
    x, y = points(seed=1), points(seed=2)
    assert_allclose(xs.floating_grid_test(x, x, scales=[30], within=np.negative, n=3).statistic, -1)
    plain, shifted = (
        xs.floating_grid_test(x, y, scales=[30], within=within, n=39, rng=0)
        for within in (None, lambda v: 2 * v + 1)
    )
    xr.testing.assert_allclose(plain, shifted)


def test_failed_draws_are_counted_and_left_out():
    matrix = np.where(np.eye(5), 2.0, np.nan)
    matrix[4, 4] = np.nan
    result = xs.floating_grid_test(pairwise(matrix), scales=[1e-3], n=4000, rng=0)
    # 9 of the 24 orders of four leave no one with their own partner.
    assert_allclose(result.failed_share, [0, 9 / 24], atol=0.025)
    assert_allclose(result.n_draws, 4000 * (1 - result.failed_share))
    assert_array_equal(result.null_mean, 2)
    assert_array_equal(result.pvalue, 1)


def test_a_scale_where_every_draw_fails_has_no_pvalue():
    result = xs.floating_grid_test(points(), scales=[1e-3], n=5, within=lambda v: v / v.std())
    assert_array_equal(result.failed_share, [1, 0])
    assert_array_equal(result.pvalue.isnull(), [True, False])
    assert "100.0%" in xs.summary(result)


def test_functions_of_one_variable_and_of_a_matrix():
    matrix = np.random.default_rng(0).normal(size=(9, 9))
    result = xs.floating_grid_test(pairwise(matrix).T, statistic=np.median, n=3)
    assert_allclose(result.statistic, np.median(matrix.diagonal()))
    assert (xs.floating_grid_test(points(), statistic=np.mean, n=9).pvalue == 1).all()


def test_dask_and_other_scales_change_nothing(monkeypatch, capsys):
    direct = xs.floating_grid_test(points(), scales=[50, 20], n=70, rng=1)
    monkeypatch.setattr("xsurrogate._engine.tasks.task_seconds", lambda total: total / 10)
    with xs.set_options(progress=True):
        tasks = xs.floating_grid_test(points().chunk(), scales=[20, 30, 50], n=70, rng=1)
    xr.testing.assert_identical(tasks.drop_sel(scale=30), direct)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("spread", "geographic"),
    [
        ((9, 4), False),
        ((9, 0), False),
        ((0, 0), False),
        ((9, 4), True),
        ((0, 9), True),
        ((170, 40), True),
    ],
)
def test_the_largest_distance_equals_brute_force(spread, geographic):
    sites = Points(np.random.default_rng(0).uniform(-1, 1, (700, 2)) * spread + 45, geographic)
    assert largest_distance(sites) == pytest.approx(sites.distances().max(), rel=1e-9)


def test_a_saved_result_has_a_summary_and_a_plot(tmp_path):
    x = points().x.rename("$a_$")
    xs.floating_grid_test(x, scales=[1e-3, 80], n=99, rng=0).to_netcdf(tmp_path / "r.nc")
    result = xr.load_dataset(tmp_path / "r.nc")
    lines = result.surrogate.summary().splitlines()
    assert "Moran's I of $a_$" in lines[0]
    assert [line.split()[0] for line in lines[3:6]] == ["0.001", "80", "∞"]
    assert "2 of 3 scales" in lines[0]
    figure = result.surrogate.plot()
    figure.canvas.draw()
    assert_array_equal(dots(figure.axes[0], "p ≤ 0.05")[:, 0], [80, 320])
    assert figure.axes[0].get_xticklabels()[-1].get_text() == "∞"
    assert len(xs.plot(result.isel(scale=0)).axes) == 1
    plt.close("all")
    with pytest.raises(ValueError, match="plain DataArray"):
        xs.summary(x)


@pytest.mark.parametrize(
    ("arrays", "options", "message"),
    [
        *(([points()], {"scales": bad}, "scales must") for bad in ([], [0], [np.nan], "5")),
        ([points()], {"statistic": "pearson"}, "of one variable"),
        ([points()], {"statistic": "paired_mean"}, "is square"),
        ([points()], {"statistic": lambda v: np.nan}, "undefined"),
        ([points(), points(9)], {}, "not on one grid"),
        ([noise(), noise((2, 16, 16))], {}, "stack over 'time'"),
        ([points(), points() * 0], {}, "constant"),
        ([points(xy=np.zeros((9, 2)))], {}, "one position"),
        ([pairwise(np.eye(5)), points(5)], {}, "Drop other"),
        ([pairwise(np.eye(5))], {"within": abs}, "not a matrix"),
        ([pairwise(np.eye(4)).assign_coords(point=[*"abcd"], partner=[*"badc"])], {}, "orders"),
    ],
)
def test_bad_input_is_refused(arrays, options, message):
    with pytest.raises(ValueError, match=message):
        xs.floating_grid_test(*arrays, n=3, **options)
