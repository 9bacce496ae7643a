from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import xsurrogate as xs
from xsurrogate._analysis.pairwise import table

pytestmark = pytest.mark.filterwarnings("ignore:.*joins opposite edges")


def plots(shapes=((4, 5), (3, 3)), seed=0):
    """Noise on several grids, listed in no order, with a few gaps."""
    rng = np.random.default_rng(seed)
    places = [(g, i + 1, j + 1) for g, shape in enumerate(shapes) for i, j in np.ndindex(shape)]
    grid, i, j = rng.permutation(places).T
    size = len(grid)
    coords = {"grid": grid, "grid_x": i, "grid_y": j, "x": i + 50.0 * grid, "y": j + 0.2 * i}
    data = {
        "a": rng.normal(size=size),
        "soil": rng.choice(["clay", "sand", "peat", ""], size, p=[0.3, 0.3, 0.3, 0.1]),
        "b": np.where(rng.random(size) < 0.1, np.nan, rng.normal(size=size)),
        "wet": rng.random(size) < 0.5,
        "c": rng.poisson(2, size),
    }
    return xr.Dataset(*({k: ("point", v) for k, v in d.items()} for d in (data, coords)))


def scattered():
    return plots().drop_vars(["grid", "grid_x", "grid_y"])


def test_statistics_equal_the_textbook():
    ds = plots()
    result, table = xs.associations(ds, n=0), ds.to_dataframe()
    value = result.statistic.to_pandas()
    assert value.a.b == pytest.approx(table.a.corr(table.b))
    known = table[table.soil != ""]
    counts = stats.contingency.crosstab(known.soil, known.wet).count
    assert value.soil.wet == pytest.approx(stats.chi2_contingency(counts, False).statistic)
    groups = [group.a for _, group in known.groupby("soil")]
    ratio, sizes = stats.f_oneway(*groups).statistic, np.array([*map(len, groups)])
    typical = (sizes.sum() - sizes @ sizes / sizes.sum()) / 2
    assert value.a.soil == pytest.approx((ratio - 1) / (ratio + typical - 1))
    assert result.kind.sel(first="soil").values.tolist() == ["icc", "chi2", "icc", "chi2", "icc"]
    assert result.pvalue.isnull().all()
    assert (result.status != 0).all()


@pytest.mark.parametrize("method", [xs.nulls.TorusShift(groups="grid"), "msr"])
@pytest.mark.parametrize("tail", ["two-sided", "greater", "less"])
def test_studentised_pvalues_equal_those_of_single_tests(method, tail):
    ds = plots()[["a", "soil", "b", "c"]]
    options = {"n": 99, "studentize": True, "rng": 3}
    row = xs.associations(ds, method, **options).sel(first="a")
    for other in ("soil", "b", "c"):
        single = ds.a.surrogate.test(ds[other], method, alternative=tail, **options)
        cell = row.sel(second=other)
        assert cell[f"pvalue_{tail.replace('-', '_')}"].item() == single.pvalue.item()
        if tail == ("greater" if other == "soil" else "two-sided"):
            assert cell.pvalue.item() == single.pvalue.item()


@pytest.mark.parametrize("method", [xs.nulls.TorusShift(groups="grid"), "permute", "msr"])
@pytest.mark.parametrize("names", [["a", "soil", "b", "wet", "c"], ["b", "a"], ["soil", "wet"]])
def test_the_first_row_equals_single_tests(method, names):
    ds = plots()[names]
    if method == "msr":
        ds = ds.drop_vars("wet", errors="ignore") if names[0] != "soil" else plots()[["c", "wet"]]
    first, *others = ds
    result = xs.associations(ds, method, n=99, keep_null=True, rng=3)
    for other in others:
        single = ds[first].surrogate.test(ds[other], method, n=99, rng=3)
        for name in (
            "statistic",
            "pvalue",
            "null_mean",
            "null_std",
            "n_valid",
            "null_distribution",
        ):
            got = result[name].sel(first=first, second=other)
            np.testing.assert_allclose(got, single[name], atol=1e-9)
    xr.testing.assert_equal(
        result.pvalue.variable, xr.Variable(result.pvalue.dims, result.pvalue.T)
    )


def test_details_describe_the_draws():
    ds = plots([(7, 1)])[["a", "c"]]
    pair = xs.associations(ds, n=499, keep_null=True, rng=0).sel(first="a", second="c")
    null, r = pair.null_distribution.values, float(pair.statistic)
    a, c = (ds.sortby("grid_x")[name].values for name in ds)
    moves = [np.corrcoef(np.roll(a[::way], k), c)[0, 1] for k in range(7) for way in (1, -1)]
    np.testing.assert_allclose(np.unique(null.round(9)), np.unique(np.round(moves, 9)))
    assert pair.n_distinct == 14
    envelope = [pair.envelope_lower, pair.envelope_upper]
    np.testing.assert_allclose(envelope, np.quantile(null, [0.025, 0.975], method="weibull"))
    assert pair.pvalue_greater == ((null > r - 1e-9).sum() + 1) / 500
    assert pair.pvalue_less == ((null < r + 1e-9).sum() + 1) / 500


def test_tasks_of_any_size_give_the_same_result(monkeypatch):
    whole = xs.associations(plots(), n=49, rng=1)
    monkeypatch.setattr(table, "_TASK_VALUES", 1)
    xr.testing.assert_allclose(xs.associations(plots(), n=49, rng=1), whole)


def test_default_methods_are_named():
    assert xs.associations(plots(), n=9).attrs["method"] == "torus_shift"
    method = xs.associations(scattered(), n=9).method.to_pandas()
    assert (method.a.b, method.soil.a, method.soil.wet, method.a.a) == ("msr", "msr", "permute", "")
    maps = xs.fractal_field(1, (16, 16), 2, rng=0)
    a, b = maps.isel(sample=0, drop=True), maps.isel(sample=1, drop=True)
    result = xs.associations(xr.Dataset({"a": a, "b": b.T}), n=19, rng=0)
    assert result.attrs["method"] == "dtcwt_synth"
    assert result.pvalue[0, 1] == a.surrogate.test(b, n=19, rng=0).pvalue


def test_permuting_two_patchy_nominal_variables_warns():
    x = np.arange(60.0) ** 1.1
    ds = xr.Dataset({"p": ("point", x > 30), "q": ("point", x > 50)}, {"x": ("point", x)})
    with pytest.warns(xs.SurrogateWarning, match="'p' with 'q': permute ignores"):
        xs.associations(ds, n=9)


@pytest.mark.parametrize("method", [None, "permute"])
def test_untestable_pairs_get_a_status(method):
    ds = plots()[["a", "b"]]
    ds["flat"], ds["empty"] = ds.a * 0 + 0.1, ds.a * np.nan
    ds["flat_beside_b"] = ds.a.where(ds.b.isnull(), 1)
    result = xs.associations(ds, method, n=19).sel(first="b")
    assert result.status.values.tolist() == [0, 9, 2, 1, 2]
    assert result.pvalue.notnull().values.tolist() == [True, False, False, False, False]


def test_failed_draws_give_no_pvalue():
    @dataclass
    class Flat:
        def prepare(self, field):
            return self

        def draw(self, seeds):
            return np.full((len(seeds), 29), 0.1)

    pair = xs.associations(plots()[["a", "c"]], Flat(), n=9).isel(first=0, second=1)
    assert pair.status == 3
    assert np.isnan(pair.pvalue)


def test_scale_does_not_matter():
    ds = plots()[["c", "a", "soil"]]
    moved = ds.assign(c=ds.c + 1e9, a=ds.a * 1e-12)
    xr.testing.assert_equal(*(xs.associations(d, n=199, rng=0).pvalue for d in (ds, moved)))


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("engine", ["netcdf4", "zarr"])
def test_results_are_saved_and_drawn(tmp_path, engine):
    import matplotlib.pyplot as plt

    result = xs.associations(plots().rename(a="$a_$"), n=19, keep_null=True)
    (result.to_zarr if engine == "zarr" else result.to_netcdf)(tmp_path / "result")
    with xr.open_dataset(tmp_path / "result", engine=engine) as reopened:
        xr.testing.assert_equal(reopened, result)
        figure = xs.plot(reopened)
    figure.canvas.draw()
    assert [ax.images[0].get_array().shape for ax in figure.axes[:3]] == [(3, 3), (3, 2), (2, 2)]
    plt.close(figure)


@pytest.mark.parametrize(
    ("ds", "options", "message"),
    [
        (plots().a, {}, "variables of a Dataset"),
        (plots()[["a"]], {}, "at least two"),
        (plots().assign(b=plots().b.expand_dims(time=2)), {}, "'b' has the sizes"),
        (plots(), {"n": -1}, "whole number"),
        (plots(), {"method": "msr"}, "cannot draw classes"),
        (scattered(), {"method": "torus_shift"}, "points on a grid"),
    ],
)
def test_bad_input_is_refused(ds, options, message):
    with pytest.raises(ValueError, match=message):
        xs.associations(ds, **options)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(1, 4), st.integers(1, 4)), max_size=3))
def test_each_grid_moves_rigidly_within_itself(shapes):
    shapes = [(2, 3), *shapes]
    ds = plots(shapes)
    numbered = ds.a.copy(data=np.arange(ds.sizes["point"], dtype=float))
    grid, place = ds.grid.values, np.column_stack([ds.grid_x, ds.grid_y])

    def steps(i, j):
        apart, shape = abs(place[i] - place[j]), shapes[grid[i]]
        return sorted(np.minimum(apart, shape - apart))

    for source in numbered.surrogate.torus_shift(3, groups="grid", rng=0).values.astype(int):
        assert sorted(source) == list(range(len(grid)))
        assert (grid[source] == grid).all()
        for i, j in combinations(range(len(grid)), 2):
            assert grid[i] != grid[j] or steps(i, j) == steps(source[i], source[j])


def test_grids_move_independently_and_gaps_travel():
    da = plots([(3, 1), (3, 1)]).a
    da[0] = np.nan
    drawn = da.surrogate.torus_shift(999, groups="grid", rng=0)
    assert len(np.unique(drawn.fillna(9), axis=0)) == 6 * 6
    assert (drawn.isnull().sum("point") == 1).all()


def test_several_grids_are_never_mixed():
    ds = plots()
    with pytest.raises(ValueError, match="groups='grid'"):
        ds.a.rename(grid="plot").surrogate.test(ds.c, "torus_shift")
    models = ("torus_shift", xs.nulls.TorusShift(groups="grid"))
    xr.testing.assert_equal(*(xs.generate(ds.a, model, 3, rng=0) for model in models))
    xr.testing.assert_identical(
        *(xs.associations(ds, m, n=9, rng=0) for m in ("torus_shift", None))
    )
