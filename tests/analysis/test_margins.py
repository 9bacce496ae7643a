"""An empty margin changes no result: a framed map gives what the clipped map gives."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xsurrogate as xs
from tests.maps import noise, smooth, transect, with_gaps
from tests.nulls.test_contract import make
from xsurrogate._core import memory
from xsurrogate._engine import sizing

pytestmark = pytest.mark.filterwarnings("ignore::xsurrogate.SurrogateWarning")

FRAME = (40, 48)
BOX = {"y": slice(3, 17), "x": slice(25, 43)}
METHODS = [*map(make, xs.nulls.REGISTRY.values()), "dutilleul", "cerioli", "overlap_shift"]


def framed(da, box=BOX):
    inside = xr.zeros_like(da, bool)
    inside[box] = True
    return da.where(inside)


def maps(count=2):
    """Return unrelated maps, the first with a hole inside the box."""
    first, *others = (smooth(FRAME, seed) for seed in range(count))
    return with_gaps(first, np.s_[6:9, 30:33]), *others


def on_the_globe(da):
    lat, lon = 80 - 2.0 * np.arange(FRAME[0]), 2.0 * np.arange(FRAME[1])
    return da.assign_coords(y=("y", lat, {"units": "degrees_north"}), x=lon)


def assert_same(first, second):
    np.testing.assert_array_equal(first.get("status", 0), 0)
    xr.testing.assert_equal(first, second)


@pytest.mark.parametrize("method", METHODS, ids=lambda method: getattr(method, "name", method))
@pytest.mark.parametrize("lazy", [False, True])
def test_every_method_tests_the_cells_that_both_maps_have(method, lazy):
    x, y = (da > da[BOX].median() if method == "cerioli" else da for da in maps())
    rows, columns = framed(x, {"y": BOX["y"]}), framed(y, {"x": BOX["x"]})
    result = (rows.chunk(y=9) if lazy else rows).surrogate.test(columns, method, n=19, rng=0)
    assert_same(result.compute(), (1.0 * x[BOX]).surrogate.test(1.0 * y[BOX], method, n=19, rng=0))


@pytest.mark.parametrize("options", [{"by_scale": True}, {"given": "trend"}, {"early_stop": True}])
def test_options_see_the_clipped_maps(options):
    x, y = maps()
    assert_same(
        framed(x).surrogate.test(y, n=39, rng=0, **options),
        x[BOX].surrogate.test(y[BOX], n=39, rng=0, **options),
    )


def test_the_margin_of_a_covariate_counts():
    x, y, z = maps(3)
    assert_same(
        x.surrogate.test(y, n=19, given=framed(z), rng=0),
        x[BOX].surrogate.test(y[BOX], n=19, given=z[BOX], rng=0),
    )


def test_each_map_of_a_stack_and_each_window_has_its_own_margin():
    x, y = maps()
    other = {"y": slice(20, 36), "x": slice(0, 9)}
    stack = xr.concat([framed(x), framed(x, other)], "band").surrogate.test(y, n=19, rng=0)
    for band, box in enumerate([BOX, other]):
        clipped = xr.concat([x[box]] * 2, "band").surrogate.test(y[box], n=19, rng=0)
        assert_same(*(result.isel(band=band).drop_vars("qvalue") for result in (stack, clipped)))
    corner = {"y": slice(9, 20), "x": slice(11, 20)}
    windows = framed(x, corner).surrogate.test(y, n=19, window=20, min_valid=0.1, rng=0)
    clipped = x[corner].surrogate.test(y[corner], n=19, rng=0)
    assert (windows.null_std[0, 0], windows.pvalue[0, 0]) == (clipped.null_std, clipped.pvalue)


def test_draws_shared_among_tasks_are_those_of_the_clipped_map(monkeypatch):
    x, y = maps()
    clipped = x[BOX].surrogate.test(y[BOX], n=64, rng=0)
    monkeypatch.setattr(sizing, "task_seconds", lambda total: total / 4)
    assert_same(framed(x).surrogate.test(y, n=64, rng=0), clipped)


@pytest.mark.parametrize("method", ["cosine_flip", "msr", "torus_shift", "overlap_shift"])
def test_transects_lose_their_empty_ends(method):
    x, y, part = transect(seed=1), transect(seed=2), {"position": slice(7, 40)}
    assert_same(
        framed(x, part).surrogate.test(y, method, n=19, rng=0),
        x[part].surrogate.test(y[part], method, n=19, rng=0),
    )


def test_cells_have_the_size_that_they_have_in_the_region():
    x, y = map(on_the_globe, maps())
    for analyse in (
        lambda a, b: a.surrogate.test(b, "dutilleul"),
        lambda a, b: a.surrogate.test(b, "msr", n=19, rng=0),
        lambda a, b: a.surrogate.test(b, n=19, by_scale=True, rng=0),
        lambda a, b: xs.floating_grid_test(a, b, n=9, rng=0),
        lambda a, _: xs.correlogram(a, n=9, rng=0),
        lambda a, _: xs.morans_i(a),
    ):
        xr.testing.assert_allclose(analyse(framed(x), y), analyse(x[BOX], y[BOX]), rtol=1e-9)


@pytest.mark.parametrize("name", ["permute", "torus_shift", "cosine_flip", "msr", "floating_grid"])
def test_joint_draws_share_one_box(name):
    model, stack = make(xs.nulls.REGISTRY[name]), xr.concat(maps(3)[1:], "band")
    if name in ("permute", "torus_shift", "floating_grid"):
        stack[0, :6] = np.nan
    np.testing.assert_array_equal(
        xs.generate(framed(stack), model, 3, joint="band", rng=0)[BOX],
        xs.generate(stack[BOX], model, 3, joint="band", rng=0),
    )


@pytest.mark.parametrize("generator", [xs.torus_shift, xs.floating_grid])
def test_groups_are_clipped_with_the_map(generator):
    x = maps()[0]
    x.coords["plot"] = ("x", np.arange(FRAME[1]) // 8 % 4)
    options = {"groups": "plot", "rng": 0} | (
        {"scale": 200} if generator is xs.floating_grid else {}
    )
    np.testing.assert_array_equal(
        generator(framed(x), 3, **options)[BOX], generator(x[BOX], 3, **options)
    )


def test_weights_keep_a_row_for_each_cell_of_the_whole_map():
    x, weights = noise((8, 9)), np.random.default_rng(0).random((72, 72))
    for box in ({"y": slice(1, 5), "x": slice(2, 7)}, {"y": slice(4, 8), "x": slice(0, 5)}):
        rows = x.copy(data=np.arange(72).reshape(8, 9))[box].values.ravel()
        np.testing.assert_array_equal(
            xs.msr(framed(x, box), 3, weights=weights, rng=0)[box],
            xs.msr(x[box], 3, weights=weights[rows][:, rows], rng=0),
        )


def test_a_users_sampler_and_the_indices_count_cells_of_the_whole_map():
    x, seen = framed(maps()[0]), set()

    def sampler(members, rng):
        seen.update(members)
        return rng.permutation(members)

    options = {"scale": 150, "sampler": sampler, "rng": 0}
    surrogates = xs.floating_grid(x, 2, **options)
    assert seen == set(np.flatnonzero(x.notnull()))
    indices = xs.floating_grid_indices(x, 2, **options)
    np.testing.assert_array_equal(x.values.ravel()[indices], surrogates)


def test_a_users_model_gets_the_clipped_map_and_its_place():
    x = maps()[0]

    class Upturn:
        def prepare(self, field):
            np.testing.assert_array_equal(field.values, x.values[field.box])
            self.values = field.values
            return self

        def draw(self, seeds):
            return [self.values[::-1]] * len(seeds)

    np.testing.assert_array_equal(xs.generate(framed(x), Upturn(), 1)[0][BOX], x[BOX][::-1])


@pytest.mark.parametrize("method", ["dtcwt_synth", "torus_shift"])
def test_the_other_analyses_agree_with_the_clipped_map(method):
    x, y, z = maps(3)
    options = {"method": method, "n": 9, "rng": 0}
    table = xr.Dataset({"a": x, "b": y})
    xr.testing.assert_allclose(
        xs.associations(table.assign(b=framed(y)), **options).isel(first=0, second=1),
        xs.associations(table[BOX], **options).isel(first=0, second=1),
        rtol=1e-12,
    )
    xr.testing.assert_equal(
        xs.correlogram(framed(x), pairs=(z > 0, "same"), **options),
        xs.correlogram(x[BOX], pairs=(z[BOX] > 0, "same"), **options),
    )


def test_eigenvectors_come_back_on_the_whole_grid():
    x = maps()[0]
    vectors = xs.moran_eigenvectors(framed(x), k=3)
    assert (vectors.notnull() == framed(x).notnull()).all()
    np.testing.assert_array_equal(vectors[BOX], xs.moran_eigenvectors(x[BOX], k=3))


def test_a_calibration_mask_is_clipped():
    samples = xs.fractal_field(3, FRAME, 16, rng=0)
    options = {"methods": "dtcwt_synth", "n": 19, "pairs": 8, "rng": 0}
    np.testing.assert_array_equal(
        xs.calibrate(samples, mask=framed(samples[0]).notnull().values, **options).pvalue,
        xs.calibrate(samples[BOX], **options).pvalue,
    )


def test_the_size_limit_goes_by_the_region(monkeypatch):
    x, y = maps()
    monkeypatch.setattr(memory, "memory_limit", lambda: 60 * x.size)
    assert framed(x).surrogate.test(y, n=19).status == 0
    assert xs.cosine_flip(framed(x), 1).shape == (1, *FRAME)
    with pytest.raises(ValueError, match="1,920 cells at once"):
        x.surrogate.test(y, n=19)


@settings(max_examples=25)
@given(st.sampled_from(METHODS[:-3]), st.tuples(*[st.integers(0, 9)] * 4), st.integers(0, 99))
def test_any_margin_changes_nothing(model, margins, seed):
    top, bottom, left, right = margins
    x, y = (noise((top + 7 + bottom, left + 10 + right), seed + i) for i in (0, 1))
    box = {"y": slice(top, top + 7), "x": slice(left, left + 10)}
    assert_same(
        framed(x, box).surrogate.test(y, model, n=9, rng=seed),
        x[box].surrogate.test(y[box], model, n=9, rng=seed),
    )
