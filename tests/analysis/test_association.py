from dataclasses import dataclass

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import xsurrogate as xs
from tests.maps import noise, raster, smooth, with_gaps


@pytest.mark.parametrize(
    ("statistic", "oracle"),
    [("pearson", stats.pearsonr), ("spearman", stats.spearmanr), ("kendall", stats.kendalltau)],
)
def test_statistics_use_the_complete_cases(statistic, oracle):
    x, y = with_gaps(smooth(seed=1), np.s_[:4]), with_gaps(smooth(seed=2).round(), np.s_[:, :3])
    both = (x.notnull() & y.notnull()).values
    expected = oracle(x.values[both], y.values[both])
    result = x.surrogate.test(y, statistic=statistic, n=19, rng=0)
    assert result.statistic == pytest.approx(expected.statistic)
    assert result.naive_pvalue == pytest.approx(expected.pvalue, rel=1e-6)
    assert (result.n_valid, result.n_draws, result.status) == (both.sum(), 19, 0)
    if statistic != "pearson":
        x.values[both] = stats.rankdata(x.values[both])
    by_function = x.surrogate.test(y, statistic=oracle, n=19, rng=0)
    np.testing.assert_allclose(by_function.null_distribution, result.null_distribution)


@pytest.mark.parametrize("statistic", ["spearman", "kendall", "auc"])
def test_a_test_of_ranks_ignores_skew(statistic):
    x, y = smooth(seed=1), smooth(seed=2) > 0
    results = [da.surrogate.test(y, statistic=statistic, n=9, rng=0) for da in (x, np.exp(3 * x))]
    xr.testing.assert_equal(*results)


def test_each_alternative_counts_its_own_tail():
    x, y = smooth(seed=1), smooth(seed=2)
    results = {
        name: x.surrogate.test(y, n=99, alternative=name, studentize=False, rng=0)
        for name in ("greater", "less", "two-sided", "absolute")
    }
    null, r = results["less"].null_distribution.values, results["less"].statistic.item()
    greater, less = ((null >= r).sum() + 1) / 100, ((null <= r).sum() + 1) / 100
    absolute = ((abs(null) >= abs(r)).sum() + 1) / 100
    pvalues = [result.pvalue.item() for result in results.values()]
    assert pvalues == pytest.approx([greater, less, 2 * min(greater, less), absolute])
    assert results["less"].null_mean == pytest.approx(null.mean())
    assert results["less"].null_std == pytest.approx(null.std())


def test_randomize_chooses_the_map():
    x, y = smooth(seed=1), smooth(seed=2)
    nulls = {
        side: x.surrogate.test(y, n=9, randomize=side, rng=0).null_distribution.values
        for side in ("self", "other", "both")
    }
    np.testing.assert_allclose(nulls["other"], y.surrogate.test(x, n=9, rng=0).null_distribution)
    assert not np.allclose(nulls["self"], nulls["other"])
    assert not np.allclose(nulls["self"], nulls["both"])
    assert abs(x.surrogate.test(x, n=9, randomize="both", rng=0).null_distribution).max() < 0.95


@pytest.mark.filterwarnings("ignore:No surrogate changes")
def test_a_null_equal_to_the_observed_value_gives_one():
    result = noise().surrogate.test(noise(seed=1), "permute", statistic=lambda x, y: x.sum(), n=19)
    assert result.pvalue == 1


def test_shifts_that_leave_no_overlap_are_left_out():
    diagonal = ~np.eye(16, dtype=bool)
    x, y = with_gaps(noise(seed=1), diagonal), with_gaps(noise(seed=2), diagonal)
    result = x.surrogate.test(y, "torus_shift", n=999, alternative="greater", rng=0)
    usable = result.null_distribution.dropna("surrogate")
    assert 0 < result.n_draws == len(usable) < 200
    extreme = (usable >= result.statistic - 1e-12).sum()
    assert result.pvalue == pytest.approx(float(extreme + 1) / (len(usable) + 1))


def test_a_stack_is_broadcast_and_left_unchanged():
    stack, y = with_gaps(noise((3, 16, 16)), np.s_[1, :5]), with_gaps(smooth(), np.s_[:, :2])
    stack = stack.assign_coords(time=[2001, 2002, 2003])
    before = stack.copy(deep=True), y.copy(deep=True)
    for result in (stack.surrogate.test(y, n=9), y.surrogate.test(stack, n=9)):
        np.testing.assert_allclose(result.statistic, xr.corr(stack, y, ["y", "x"]))
        assert result.time.values.tolist() == [2001, 2002, 2003]
        assert result.null_distribution.dims == ("surrogate", "time")
    xr.testing.assert_identical(stack, before[0])
    xr.testing.assert_identical(y, before[1])


def test_stacks_with_other_labels_are_not_joined_silently():
    stack = noise((2, 8, 8))
    with pytest.raises(ValueError, match="stacks do not match"):
        stack.assign_coords(time=[1, 2]).surrogate.test(stack.assign_coords(time=[2, 3]))


def test_a_constant_map_is_an_error_alone_and_a_status_among_others():
    terrace = raster(np.where(np.arange(16) < 8, 0.1, noise().values))
    y = with_gaps(noise(seed=1), np.s_[:, 8:])
    with pytest.raises(ValueError, match="first map is constant"):
        terrace.surrogate.test(y)
    windows = terrace.surrogate.test(noise(seed=1), window=8, n=9, rng=0)
    assert windows.status.values.tolist() == [[2, 0], [2, 0]]
    assert (windows.pvalue.isnull() == (windows.status != 0)).all()
    assert (windows.statistic.isnull() == (windows.status != 0)).all()


def test_rounding_noise_is_not_variation():
    almost = raster((0.1 + noise().values * 3) - noise().values * 3) + 1000
    with pytest.raises(ValueError, match="constant"):
        almost.surrogate.test(noise(seed=1))


def test_maps_that_share_no_cells_say_so():
    with pytest.raises(ValueError, match="Too few cells"):
        with_gaps(noise(), np.s_[:8]).surrogate.test(with_gaps(noise(), np.s_[8:]))


@pytest.mark.filterwarnings("ignore:Both maps were enlarged")
def test_enlarging_both_maps_adds_no_evidence():
    x, y = smooth(seed=1), smooth(seed=2)
    large = [raster(np.kron(da.values, np.ones((4, 4)))) for da in (x, y)]
    small, enlarged = (xs.association_test(*pair, n=299, rng=0) for pair in ((x, y), large))
    assert enlarged.statistic == pytest.approx(small.statistic.item())
    assert enlarged.null_std == pytest.approx(small.null_std.item(), rel=0.2)
    assert enlarged.pvalue == pytest.approx(small.pvalue.item(), abs=0.2)


def test_draws_shared_among_tasks_equal_the_generators():
    x, y = smooth((256, 256), 1), smooth((256, 256), 2)
    lazy = x.chunk().surrogate.test(y, n=64, rng=0)
    assert sum("xsurrogate-draws" in str(key) for key in lazy.__dask_graph__()) > 1
    expected = xr.corr(x.surrogate.dtcwt_synth(64, rng=0), y, ["y", "x"])
    np.testing.assert_allclose(lazy.null_distribution, expected, atol=1e-6)


def test_the_attributes_repeat_the_test():
    x, y = smooth(seed=1), smooth(seed=2)
    first = x.surrogate.test(y, n=9, statistic="spearman")
    options = {key: first.attrs[key] for key in ("method", "n", "statistic", "alternative")}
    xr.testing.assert_identical(first, x.surrogate.test(y, rng=int(first.seed), **options))


@pytest.mark.parametrize("rng", [np.random.default_rng, np.random.SeedSequence, np.int64])
def test_any_kind_of_seed_works(rng):
    results = [noise().surrogate.permute(2, rng=seed) for seed in (rng(7), 7)]
    xr.testing.assert_identical(*results)


def test_a_used_generator_gives_new_draws():
    generator = np.random.default_rng(7)
    first, second = (noise().surrogate.permute(2, rng=generator) for _ in range(2))
    assert not first.equals(second)


@dataclass(frozen=True)
class Negate:
    field: object = None

    def prepare(self, field):
        return Negate(field)

    def draw(self, seeds):
        return [-self.field.values for _ in seeds]


def test_the_users_own_null_model_is_used():
    result = noise().surrogate.test(noise(), Negate(), n=9)
    np.testing.assert_allclose(result.null_distribution, -1)


@pytest.mark.parametrize("method", ["permute", "torus_shift", "iaaft"])
def test_a_liberal_choice_is_warned_about(method):
    with pytest.warns(xs.SurrogateWarning, match="dtcwt_synth"):
        smooth((32, 32), 1).surrogate.test(smooth((32, 32), 2), method, n=3)
    assert smooth((32, 32)).surrogate.test(noise((32, 32)), method, n=3).status == 0


@pytest.mark.parametrize(
    ("method", "make", "remedy"),
    [
        (xs.nulls.DTCWTSynth(isotropic=True), lambda seed: smooth((32, 32), seed), "Leave it off"),
        (xs.nulls.MSR(weights="queen"), lambda seed: smooth((16, 16), seed, 5), "'distance'"),
        ("cosine_flip", lambda seed: 1.0 * (smooth((32, 32), seed, 5) > 0), "keep_values=True"),
    ],
)
def test_a_sound_model_is_warned_about_where_it_fails(method, make, remedy):
    with pytest.warns(xs.SurrogateWarning, match=remedy):
        make(1).surrogate.test(make(2), method, n=3)
    assert make(1).surrogate.test(noise(make(1).shape), method, n=3).status == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "dtcwt"}, "Did you mean 'dtcwt_synth'"),
        ({"method": 3}, "method must be one of"),
        ({"statistic": "person"}, "Did you mean 'pearson'"),
        ({"statistic": np.corrcoef}, "one real number"),
        ({"statistic": lambda x, y: np.nan}, "undefined"),
        ({"alternative": "two_sided"}, "Did you mean 'two-sided'"),
        ({"randomize": "x"}, "'self', 'other', 'both'"),
        ({"n": 9.5}, "whole number"),
        ({"n": 10**13}, "at most 100,000,000"),
        ({"rng": -1}, "rng must be"),
        ({"window": 17}, "larger than the map"),
        ({"min_valid": None}, "from 0 to 1"),
        ({"dims": 3}, "does not name"),
        ({"window": 0}, "whole number"),
        ({"step": 4}, "needs window="),
        ({"window": 8, "min_valid": 50}, "from 0 to 1"),
        ({"dims": ("row", "x")}, "'y', 'x'"),
    ],
)
def test_bad_options_name_the_remedy(options, message):
    with pytest.raises(ValueError, match=message):
        noise().surrogate.test(noise(seed=1), **options)


def test_a_dataset_or_bare_array_is_told_what_to_do():
    ds = noise().to_dataset(name="height")
    with pytest.raises(ValueError, match=r"ds\['height'\]"):
        ds.surrogate.test(noise())
    with pytest.raises(ValueError, match=r"xr\.DataArray\(values"):
        noise().surrogate.test(noise().values)


def test_shifts_hold_their_level_when_the_maps_overlap_little():
    x, y = (
        with_gaps(noise((400, 12, 20), 1), np.s_[..., 11:]),
        with_gaps(noise((400, 12, 20), 2), np.s_[..., :9]),
    )
    pvalues = x.surrogate.test(y, "torus_shift", n=39, rng=0).pvalue
    assert (pvalues <= 0.05).mean() < 0.09
    table = xr.Dataset({"a": x[0], "b": y[0]})
    in_table = table.surrogate.associations("torus_shift", n=39, rng=0).null_std[0, 1]
    assert in_table == pytest.approx(
        x[0].surrogate.test(y[0], "torus_shift", n=39, rng=0).null_std.item()
    )


@pytest.mark.filterwarnings("ignore:torus_shift joins")
def test_shifted_chi_square_holds_its_level_under_a_shared_mask():
    valid = noise((16, 16)).values > 0
    x, y = ((xs.fractal_field(2.5, 16, 300, rng=seed) > 0).where(valid) for seed in (1, 2))
    pvalues = x.surrogate.test(y, "torus_shift", categorical="both", n=19, rng=0).pvalue
    assert (pvalues <= 0.05).mean() < 0.09


def test_plain_scoring_of_narrow_smooth_maps_is_warned_about():
    x, y = (smooth((8, 128), seed, 5) for seed in (1, 2))
    with pytest.warns(xs.SurrogateWarning, match="match_scales=True"):
        x.surrogate.test(y, n=3, studentize=False)
    assert x.surrogate.test(noise(x.shape), n=3, studentize=False).status == 0


@pytest.mark.parametrize("method", ["dtcwt_synth", "cosine_flip", "dutilleul"])
def test_two_heavily_skewed_maps_are_warned_about(method):
    x, y = (np.exp(2 * noise(seed=seed)) for seed in (1, 2))
    with pytest.warns(xs.SurrogateWarning, match="spearman"):
        x.surrogate.test(y, method, n=3, studentize=False)
    assert x.surrogate.test(y, method, statistic="spearman", n=3, studentize=False).status == 0


@pytest.mark.parametrize("resampling", ["cubic", "lanczos"])
def test_resampling_does_not_make_a_constant_map_vary(resampling):
    fine = raster(np.full((40, 40), 0.1))
    fine = fine.assign_coords(y=4e6 + 40 - 14 * np.arange(40), x=5e5 - 40 + 14 * np.arange(40))
    with pytest.raises(ValueError, match="constant"):
        noise().surrogate.test(fine, resampling=resampling, n=3)


def test_a_window_without_neighbours_gets_a_status():
    x = with_gaps(noise((8, 16)), (np.indices((8, 16)).sum(axis=0) % 2 == 0) & (np.arange(16) < 8))
    result = x.surrogate.test(noise((8, 16), 1), xs.nulls.MSR(weights="rook"), window=8, n=3)
    assert result.status.values.tolist() == [[1, 0]]


def test_a_floating_grid_finer_than_the_cells_is_warned_about():
    with pytest.warns(xs.SurrogateWarning, match="hardly any value moves"):
        noise().surrogate.test(noise(seed=1), xs.nulls.FloatingGrid(scale=2), n=3)


def test_the_summary_sets_the_two_pvalues_side_by_side():
    result = smooth(seed=1).chunk().surrogate.test(smooth(seed=2), n=19, rng=0)
    header, row = (
        line.split() for line in result.surrogate.summary().split("\n\n")[1].splitlines()
    )
    assert header[-4:] == ["p", "n", "naive", "p"]
    assert row[-3::2] == [f"{float(result[name]):.3g}" for name in ("pvalue", "naive_pvalue")]
