import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial.distance import cdist

import xsurrogate as xs
from tests.maps import noise, points, smooth, transect, with_gaps


def cells(*maps):
    """Return the distance class of every pair of complete cells, and the maps' values there."""
    valid = np.isfinite(sum(maps).values)
    axes = [name for name in ("x", "y", "position") if name in maps[0].coords]
    xy = np.column_stack([maps[0][a].broadcast_like(maps[0]).values[valid] for a in axes])
    distances = cdist(xy, xy)
    classes = np.maximum(np.ceil(13 * distances / distances.max() - 1e-9), 1)
    np.fill_diagonal(classes, 0)
    return classes, *(da.values[valid] for da in maps)


def dutilleul_by_matrices(first, second):
    classes, x, y = cells(first, second)
    centring, products = np.eye(len(x)) - 1 / len(x), []
    for z in map(stats.zscore, (x, y)):
        correlation = np.zeros(classes.shape)
        for k in np.unique(classes):
            correlation[classes == k] = np.outer(z, z)[classes == k].mean()
        products.append(centring @ correlation)
    m = 1 + np.trace(products[0]) * np.trace(products[1]) / np.trace(products[0] @ products[1])
    r = np.corrcoef(x, y)[0, 1]
    return m, stats.f.sf((m - 2) * r**2 / (1 - r**2), 1, m - 2)


@given(st.integers(8, 18), st.integers(8, 18), st.sampled_from([1, 0.5, 3]), st.integers(0, 99))
def test_dutilleul_equals_the_matrix_formula_on_masked_lattices(rows, columns, stretch, seed):
    x, y = (smooth((rows, columns), seed + i, beta=2) for i in (0, 1))
    x = with_gaps(x.where(noise(x.shape, seed) < 0.7), np.s_[:3, :4])
    x, y = (da.assign_coords(y=da.y * stretch) for da in (x, y))
    result = x.surrogate.test(y, "dutilleul")
    assert (result.effective_n, result.pvalue) == pytest.approx(dutilleul_by_matrices(x, y))


@pytest.mark.filterwarnings("ignore:Both maps slope")
@pytest.mark.parametrize("make", [points, transect])
def test_dutilleul_equals_the_matrix_formula_off_the_lattice(make):
    x, y = make(seed=1), make(seed=2)
    result = x.surrogate.test(y, "dutilleul")
    assert (result.effective_n, result.pvalue) == pytest.approx(dutilleul_by_matrices(x, y))


def test_dutilleul_gives_the_published_pvalue(reference):
    table = pd.read_csv(reference / "points" / "wheat.csv")
    sites = points(xy=table[["x", "y"]])
    result = sites.copy(data=table.CE30).surrogate.test(sites.copy(data=table.CE90), "dutilleul")
    assert result.statistic == pytest.approx(0.567425, abs=1e-6)
    assert result.pvalue == pytest.approx(0.002973324, abs=1e-9)


def test_dutilleul_takes_ranks_and_tails():
    x, y = smooth(seed=1), smooth(seed=2)
    ranked = [da.copy(data=stats.rankdata(da).reshape(da.shape)) for da in (x, y)]
    result = x.surrogate.test(y, "dutilleul", statistic="spearman")
    assert result.pvalue == pytest.approx(dutilleul_by_matrices(*ranked)[1])
    tails = [x.surrogate.test(y, "dutilleul", alternative=a).pvalue for a in ("less", "greater")]
    assert sum(tails) == pytest.approx(1)
    assert 2 * min(tails) == pytest.approx(dutilleul_by_matrices(x, y)[1])


def class_covariance(classes, values):
    """Return the (cell, cell, class, class) covariance of scaled indicators, and Haldane's term."""
    indicators = values[:, None] == np.unique(values)
    shares = indicators.mean(axis=0)
    z = (indicators - shares) / np.sqrt(shares)
    by_distance = [z.T @ (classes == k) @ z / max((classes == k).sum(), 1) for k in range(14)]
    rarity = (1 / shares).sum() - len(shares) ** 2 - 2 * len(shares) + 2
    return np.array(by_distance)[classes.astype(int)], rarity


@pytest.mark.parametrize("cuts", [[0], [-0.5, 0.3, 1.2]])
def test_cerioli_equals_a_sum_over_pairs(cuts):
    x, y = (smooth(seed=seed, beta=2) for seed in (1, 2))
    x, y = (da.copy(data=np.digitize(da, cuts)) for da in (x, y))
    x = with_gaps(x, np.s_[:4, :6])
    classes, a, b = cells(x, y)
    (first, rarity), (second, other_rarity) = (class_covariance(classes, v) for v in (a, b))
    n, freedom = len(a), len(cuts) ** 2
    covariance = np.einsum("ijab,ijcd->acbd", first, second, optimize=True) / n
    mean, variance = np.einsum("acac", covariance), 2 * (covariance**2).sum()
    variance += (freedom > 1) * max(rarity * other_rarity, 0) / n * (mean / freedom) ** 2
    chi2 = stats.chi2_contingency(stats.contingency.crosstab(a, b).count, correction=False)[0]
    result = x.surrogate.test(y, "cerioli")
    assert result.statistic == pytest.approx(chi2)
    assert result.effective_n == pytest.approx(n * freedom / mean)
    expected = stats.gamma.sf(chi2, mean**2 / variance, scale=variance / mean)
    assert result.pvalue == pytest.approx(expected)


def test_cerioli_holds_its_level_with_rare_classes():
    maps = xs.fractal_field(2.5, n=600, rng=0)
    maps = maps.copy(data=np.digitize(maps, [-2, 0.3, 1.9]))
    result = xs.calibrate(maps, methods="cerioli", pairs=300, categorical="both", rng=0)
    assert 0.015 < (result.pvalue <= 0.05).mean() < 0.08


@pytest.mark.parametrize("method", ["dutilleul", "cerioli"])
def test_windows_equal_whole_maps(method):
    x, y = (smooth((16, 32), seed, beta=2) > 0 for seed in (1, 2))
    windows = x.surrogate.test(y, method, window=16)
    alone = x[:, 16:].surrogate.test(y[:, 16:], method)
    for name in ("pvalue", "effective_n"):
        assert windows[name][0, 1] == pytest.approx(alone[name].item())
    assert "null_distribution" not in alone


def test_what_an_analytic_test_cannot_do_is_refused():
    with pytest.raises(ValueError, match="statistic for dutilleul"):
        noise().surrogate.test(noise(), "dutilleul", statistic="kendall")
    with pytest.raises(ValueError, match="class codes as an order"):
        noise().round().surrogate.test(noise(), "dutilleul", categorical="self")
    with pytest.raises(ValueError, match="use dutilleul"):
        noise().surrogate.test(noise(), "cerioli")
