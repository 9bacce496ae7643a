import numpy as np
import pytest
import xarray as xr
from scipy import stats

import xsurrogate as xs
from tests.maps import noise, points, smooth, with_gaps

Z = with_gaps(smooth(seed=3), np.s_[:2, :5])
X, Y = smooth(seed=1) + 2 * smooth(seed=3), smooth(seed=2) + 2 * smooth(seed=3)
CLASSES = (1.5 * smooth(seed=4)).round().clip(-1, 2)


def partial_r(x, y, *terms):
    columns = np.column_stack([np.ravel(term) for term in (x, y, *terms)])
    precision = np.linalg.inv(np.cov(columns[np.isfinite(columns).all(axis=1)].T))
    return -precision[0, 1] / np.sqrt(precision[0, 0] * precision[1, 1])


@pytest.mark.parametrize(
    ("options", "terms"),
    [
        ({"given": Z}, [Z]),
        ({"given": [Z, 2 * Z + 1, 0 * Z]}, [Z]),
        ({"given": Z.T[:, ::-1]}, [Z]),
        ({"given": "trend"}, np.indices(X.shape)),
        ({"given": [Z, "trend"]}, [Z, *np.indices(X.shape)]),
        ({"given": xr.Dataset({"z": Z, "w": CLASSES})}, [Z, CLASSES]),
        ({"given": CLASSES, "categorical": "given"}, [k == CLASSES for k in (0, 1, 2)]),
        ({"given": [Z, CLASSES.astype(int).astype(str)]}, [Z, *(k == CLASSES for k in (0, 1, 2))]),
    ],
)
def test_the_statistic_is_the_partial_correlation(options, terms):
    result = X.surrogate.test(Y, n=5, rng=0, **options)
    r, freedom = partial_r(X, Y, *terms), result.n_valid.item() - 2 - len(terms)
    assert result.statistic == pytest.approx(r)
    naive = stats.f.sf(freedom * r**2 / (1 - r**2), 1, freedom)
    assert result.naive_pvalue == pytest.approx(naive, rel=1e-6, abs=0)


def test_partial_spearman_is_partial_pearson_of_the_ranks():
    z = smooth(seed=3)
    with pytest.warns(xs.SurrogateWarning, match="Ranking bends"):
        result = X.surrogate.test(Y, given=np.exp(z), statistic="spearman", n=5)
    assert result.statistic == pytest.approx(partial_r(*map(stats.rankdata, (X, Y, z))))


@pytest.mark.filterwarnings("ignore:.*too small")
@pytest.mark.parametrize("method", ["dtcwt_synth", "cosine_flip", "torus_shift"])
def test_draws_are_partial_correlations_of_the_residuals_surrogates(method):
    slope = xr.cov(X, Z) / Z.var(ddof=1)
    result = X.surrogate.test(Y, method, given=Z, match_scales=False, n=4, rng=0)
    expected = [partial_r(one, Y, Z) for one in xs.generate(X - slope * Z, method, 4, rng=0)]
    np.testing.assert_allclose(result.null_distribution, expected, atol=1e-4)


def test_a_common_cause_is_seen_through_and_a_direct_link_is_found():
    x, y, z = (xs.fractal_field(2, 16, 40, rng=seed) for seed in range(3))

    def rate(second, **options):
        result = (x + 2 * z).surrogate.test(second + 2 * z, "cosine_flip", n=39, rng=0, **options)
        return (result.pvalue <= 0.05).mean()

    assert rate(y) > 0.8
    assert rate(y, given=z) < 0.2
    assert rate(y + x, given=z) > 0.8


def test_windows_stacks_and_points():
    stack = xr.concat([Z, noise()], "band")
    result = X.chunk(5).surrogate.test(Y, given=stack, window=8, n=3, by_scale=True).compute()
    assert result.statistic[1, 1, 0] == pytest.approx(
        partial_r(*(m[8:, :8] for m in (X, Y, noise())))
    )
    assert result.n_valid[:, 0, 0].values.tolist() == [54, 64]
    x, y = points(seed=1), points(seed=2)
    result = x.surrogate.test(y, "msr", given="trend", n=3)
    assert result.statistic == pytest.approx(partial_r(x, y, x.x, x.y))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"given": 2 * X}, "first map is fully explained"),
        ({"given": "slope"}, "'trend'"),
        ({"given": Z.values}, "DataArray"),
        ({"given": Z[1:]}, "not on one grid"),
        ({"given": Z, "method": "dutilleul"}, "draws none"),
        ({"given": Z, "categorical": "self"}, "needs a correlation"),
        ({"given": noise(), "categorical": "given"}, "too few to control"),
    ],
)
def test_bad_covariates_name_the_remedy(options, message):
    with pytest.raises(ValueError, match=message):
        X.surrogate.test(Y, n=3, **options)
