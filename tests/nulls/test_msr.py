import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.spatial.distance import cdist

import xsurrogate as xs
from tests.maps import noise, points, smooth, transect, with_gaps

PROCEDURES = ["singleton", "pair", "triplet"]
LINE = np.column_stack([np.arange(12) ** 1.5, 2 * np.arange(12) ** 1.5])
MAPS = {
    "grid": smooth((10, 10)),
    "oblong": smooth((7, 9)).assign_coords(y=70 * np.arange(7)),
    "masked": with_gaps(smooth((9, 9)), np.s_[2:5, 3:7]),
    "transect": transect(21),
    "points": points(31),
    "duplicates": points(xy=np.random.default_rng(1).integers(0, 5, (30, 2)) ** 1.3),
    "collinear": points(xy=LINE),
}


def matrix_of(da, name):
    """Build the weights by brute force."""
    axes = [axis for axis in ("x", "y", "position") if axis in da.coords]
    xy = np.column_stack([da[a].broadcast_like(da).values[da.notnull().values] for a in axes])
    d = cdist(xy, xy)
    if name == "distance":
        return 1 - d / d.max()
    if name == "gabriel":
        elsewhere = (d[:, None] > 0) & (d[None] > 0)
        linked = ~(
            (d[:, None] ** 2 + d[None] ** 2 <= d[..., None] ** 2 * (1 + 1e-9)) & elsewhere
        ).any(-1)
    else:
        index = np.argwhere(da.notnull().values)
        linked = cdist(index, index, "chebyshev" if name == "queen" else "cityblock") == 1
    w = linked / np.where(d > 0, d, d[d > 0].min() / 2) * (1 - np.eye(len(d)))
    return w / w.sum(axis=1, keepdims=True)


def data_of(maps, da):
    return maps.values[..., da.notnull().values]


def moran(data, w):
    z = data - data.mean(axis=-1, keepdims=True)
    return len(w) / w.sum() * ((z @ w) * z).sum(-1) / (z * z).sum(-1)


CASES = [(name, w) for name in MAPS for w in ("distance", "gabriel")]
CASES += [(name, w) for name in list(MAPS)[:4] for w in ("queen", "rook")]


@pytest.mark.parametrize(("name", "weights"), CASES)
def test_mean_variance_and_morans_i_are_exact(name, weights):
    da = 50 + 3 * MAPS[name]
    w, original = matrix_of(da, weights), data_of(da, da)
    assert xs.morans_i(da, weights) == pytest.approx(moran(original, w), abs=1e-10)
    for procedure in PROCEDURES:
        data = data_of(da.surrogate.msr(30, procedure=procedure, weights=weights, rng=0), da)
        np.testing.assert_allclose(data.mean(axis=1), original.mean(), atol=1e-8, rtol=0)
        np.testing.assert_allclose(data.var(axis=1), original.var(), atol=1e-8, rtol=0)
        assert (np.abs(moran(data, w) - moran(original, w)).max() < 1e-8) == (procedure != "pair")


@pytest.mark.parametrize(("name", "weights"), CASES[::3])
def test_eigenvectors_and_spectrum_match_a_direct_decomposition(name, weights):
    da, w = MAPS[name], matrix_of(MAPS[name], weights)
    maps, spectrum = xs.moran_eigenvectors(da, weights), xs.moran_spectrum(da, weights)
    vectors, centring = data_of(maps, da), np.eye(len(w)) - 1 / len(w)
    np.testing.assert_allclose(vectors.T @ vectors, centring, atol=1e-10)
    projected = len(w) / w.sum() * vectors @ (w + w.T) / 2 @ vectors.T
    np.testing.assert_allclose(projected, np.diag(maps.eigenvalue), atol=1e-10)
    assert (np.diff(maps.eigenvalue) <= 0).all()
    assert spectrum.power.sum() == pytest.approx(1)
    assert spectrum.power @ spectrum.eigenvalue == pytest.approx(spectrum.morans_i.item())


def test_each_procedure_moves_the_spectrum_as_far_as_it_should():
    da = MAPS["points"]
    power = xs.moran_spectrum(da).power.values
    singleton, pair, triplet = (
        xs.moran_spectrum(da.surrogate.msr(1, procedure=p, rng=0)).power.values for p in PROCEDURES
    )
    np.testing.assert_allclose(singleton, power, atol=1e-12)
    np.testing.assert_allclose(pair.reshape(-1, 2).sum(1), power.reshape(-1, 2).sum(1), atol=1e-12)
    assert min((abs(moved - power) > 1e-9).mean() for moved in (pair, triplet)) > 0.9


@pytest.mark.parametrize("factor", [1e6, 1e-6])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, sparse.coo_matrix])
def test_the_users_weights_are_used_as_given(form, factor):
    da = MAPS["grid"]
    binary = 1.0 * (matrix_of(da, "rook") > 0)
    for given_map in (da, with_gaps(da, np.s_[:2, :3])):
        kept = given_map.notnull().values.ravel()
        options = {"procedure": "triplet", "weights": form(factor * binary), "rng": 0}
        data, original = (
            data_of(xs.msr(given_map, 9, **options), given_map),
            da.values.ravel()[kept],
        )
        w = binary[kept][:, kept]
        np.testing.assert_allclose(moran(data, w), moran(original, w), atol=1e-8)
        np.testing.assert_allclose(data.mean(axis=1), original.mean(), atol=1e-8)
        np.testing.assert_allclose(data.var(axis=1), original.var(), atol=1e-8)


def test_a_libpysal_graph_equals_its_matrix():
    libpysal = pytest.importorskip("libpysal")
    old = libpysal.weights.lat2W(10, 10)
    expected = MAPS["grid"].surrogate.msr(3, weights=old.full()[0], rng=0)
    for graph in (old, libpysal.graph.Graph.from_W(old)):
        np.testing.assert_allclose(MAPS["grid"].surrogate.msr(3, weights=graph, rng=0), expected)


@pytest.mark.parametrize("procedure", PROCEDURES[:2])
def test_joint_draws_keep_all_cross_correlations(procedure):
    stack = xr.concat([points(40, seed) + points(40, 9) for seed in range(3)], "band")
    for surrogate in stack.surrogate.msr(4, procedure=procedure, joint="band", rng=0):
        np.testing.assert_allclose(np.corrcoef(surrogate), np.corrcoef(stack), atol=1e-8)


@given(st.floats(-1, 1), st.sampled_from([30, 31]))
def test_a_fixed_correlation_is_met(correlation, size):
    surrogates = points(size).surrogate.msr(5, correlation=correlation, rng=0)
    np.testing.assert_allclose(xr.corr(surrogates, points(size), "point"), correlation, atol=1e-8)
    assert abs(correlation) > 0.99 or not np.allclose(surrogates[0], surrogates[1])


@pytest.mark.parametrize("exact", [True, False])
def test_keep_values_keeps_the_autocorrelation_too(exact):
    da = with_gaps(1.0 * (smooth((20, 20)) > 0.5), np.s_[:3, :3])
    surrogates = da.surrogate.msr(90, keep_values=True, exact=exact, rng=0)
    np.testing.assert_array_equal(np.sort(surrogates[8], None), np.sort(da, None))
    plain = da.surrogate.msr(90, exact=exact, rng=0)
    matched_once = (plain > plain.quantile(1 - da.mean().item(), ["y", "x"])).where(da.notnull())
    steered, once = (
        abs(xs.morans_i(m) - xs.morans_i(da)).median() for m in (surrogates, matched_once)
    )
    assert steered < once / 2


def test_large_lattices_use_the_leading_eigenvectors_and_say_so():
    da = with_gaps(smooth((56, 60)), np.s_[:20, :25])
    surrogates = da.surrogate.msr(6, procedure="singleton", rng=0)
    assert surrogates.approximate.all()
    assert not MAPS["grid"].surrogate.msr(1).approximate
    np.testing.assert_array_equal(surrogates[:2], da.surrogate.msr(2, procedure="singleton", rng=0))
    np.testing.assert_allclose(surrogates.mean(["y", "x"]), da.mean(), atol=1e-8)
    np.testing.assert_allclose(surrogates.var(["y", "x"]), da.var(), atol=1e-8)
    np.testing.assert_allclose(xs.morans_i(surrogates), xs.morans_i(da), rtol=1e-3)
    np.testing.assert_allclose(surrogates.diff("x").std(), da.diff("x").std(), rtol=0.15)
    fixed = da.surrogate.msr(2, correlation=0.4, rng=0)
    np.testing.assert_allclose(xr.corr(fixed, da, ["y", "x"]), 0.4, atol=1e-5)
    assert da.surrogate.test(smooth((56, 60), 1), "msr", n=5).n_approximate == 5


@pytest.mark.parametrize("da", [with_gaps(smooth((24, 30)), np.s_[:9, :9]), transect(700)])
def test_leading_eigenvalues_equal_the_complete_ones(da):
    leading, complete = (xs.moran_spectrum(da, exact=exact) for exact in (False, True))
    np.testing.assert_allclose(leading.eigenvalue[:40], complete.eigenvalue[:40], rtol=0.01)
    np.testing.assert_allclose(leading.power[:6], complete.power[:6], atol=1e-4)
    assert (leading.approximate, complete.approximate) == (1, 0)


@pytest.mark.parametrize(
    ("da", "options", "message"),
    [
        (points(12_001), {}, "limit is 12,000"),
        (noise((120, 120)), {"weights": "queen"}, "weights='distance'"),
        (points(), {"weights": "queen"}, "'gabriel'"),
        (points(), {"weights": "knn"}, "Choose from"),
        (points(), {"weights": np.eye(3)}, "has 3 rows"),
        (points(), {"weights": np.zeros((60, 60))}, "sum to zero"),
        (points(), {"weights": np.full((60, 60), np.nan)}, "finite"),
        (points(), {"exact": False}, "needs a lattice"),
        (points(), {"correlation": 2}, "from -1 to 1"),
        (points(), {"correlation": 0.5, "procedure": "triplet"}, "procedure='pair'"),
        (points(xy=np.ones((9, 2))), {}, "one position"),
        (noise((2, 5, 5)), {"joint": "time", "procedure": "triplet"}, "'pair' or 'singleton'"),
        (with_gaps(noise((2, 5, 5)), (0, 0, 0)), {"joint": "time"}, "same gaps"),
    ],
)
def test_what_cannot_be_honoured_is_refused(da, options, message):
    with pytest.raises(ValueError, match=message):
        da.surrogate.msr(**options)
