"""What every registered null model promises."""

import dataclasses
import inspect
import pickle

import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xsurrogate as xs
from tests.maps import noise, points, raster, smooth, transect, with_gaps

pytestmark = pytest.mark.filterwarnings("ignore:.*p-values are (likely )?too small")

#: Values for the options that have no default.
REQUIRED = {"scale": 150.0}


def make(kind):
    fields = dataclasses.fields(kind)
    return kind(**{f.name: REQUIRED[f.name] for f in fields if f.default is dataclasses.MISSING})


@pytest.fixture(params=xs.nulls.REGISTRY, scope="module")
def model(request):
    return make(xs.nulls.REGISTRY[request.param])


def draw(da, model, n=5, rng=0, **options):
    return xs.generate(da, model, n, rng=rng, **options)


def assert_real_surrogates(surrogates, da, model):
    missing = ~np.isfinite(da.values)
    gaps = np.isnan(surrogates.values)
    if model.moves_gaps:
        assert (gaps.reshape(len(gaps), -1).sum(axis=1) == missing.sum()).all()
    else:
        assert (gaps == missing).all()
    data = surrogates.values[~gaps].reshape(len(gaps), -1)
    original = da.values[~missing]
    np.testing.assert_allclose(data.mean(axis=1), original.mean(), atol=1e-5 * original.std())
    assert 0.4 < np.median(data.std(axis=1)) / original.std() < 2.5
    assert len(np.unique(data, axis=0)) > 1
    if model.keeps_values(False):
        assert (np.sort(data) == np.sort(original)).all()


def test_the_generator_has_the_models_options_and_docstring(model):
    function = getattr(xs, model.name)
    parameters = inspect.signature(function).parameters
    for field in dataclasses.fields(model):
        if field.default is not dataclasses.MISSING:
            assert parameters[field.name].default == field.default
    for promise in ("Keeps", "Null hypothesis", "References", "Returns", *parameters):
        assert promise in function.__doc__
    options = {field.name: getattr(model, field.name) for field in dataclasses.fields(model)}
    through_accessor = getattr(smooth().surrogate, model.name)(3, rng=0, **options)
    xr.testing.assert_identical(through_accessor, draw(smooth(), model, 3))


def test_labels_and_units_survive_and_the_input_is_unchanged(model):
    da = (100 + 5 * smooth((12, 17))).rename("height").assign_attrs(units="m")
    before = da.copy(deep=True)
    surrogates = draw(da, model)
    assert surrogates.dims == ("surrogate", "y", "x")
    assert (surrogates.name, surrogates.units) == ("height", "m")
    xr.testing.assert_equal(surrogates.x, da.x)
    xr.testing.assert_identical(da, before)
    assert_real_surrogates(surrogates, da, model)


def test_seeds_repeat_and_more_draws_extend_fewer(model):
    da = with_gaps(smooth(), np.s_[:3, :4])
    many = draw(da, model, 40)
    np.testing.assert_array_equal(many[:10], draw(da, model, 10))
    np.testing.assert_array_equal(many[:1], draw(da, model, 1))
    assert not many[:5].equals(draw(da, model, rng=1))
    unseeded = draw(da, model, rng=None)
    np.testing.assert_array_equal(unseeded, draw(da, model, rng=int(unseeded.attrs["seed"])))


def test_chunks_change_nothing_and_nothing_is_computed_early(model):
    da = with_gaps(noise((2, 16, 20)), np.s_[0, :3, :4])

    def refuse(*_, **__):
        raise AssertionError("computed too early")

    with dask.config.set(scheduler=refuse):
        lazy = draw(da.chunk(time=1, y=7, x=9), model, 20)
        lazy_test = da.chunk(y=7).surrogate.test(smooth((16, 20)), model, n=9, window=8)
    assert lazy_test.pvalue.chunks is not None
    eager = draw(da, model, 20)
    xr.testing.assert_identical(lazy.compute(), eager)
    np.testing.assert_array_equal(lazy[17], eager[17])


def test_maps_of_a_stack_get_their_own_draws(model):
    surrogates = draw(xr.concat([smooth(), smooth()], "band"), model)
    assert not np.allclose(surrogates[:, 0], surrogates[:, 1])


def test_joint_draws_keep_the_correlation_or_are_refused(model):
    stack = xr.concat([smooth(seed=1), smooth(seed=1) + smooth(seed=2)], "band")
    if type(model).prepare_jointly is xs.nulls.NullModel.prepare_jointly:
        with pytest.raises(ValueError, match="Drop joint="):
            draw(stack, model, joint="band")
        return
    surrogates = draw(stack, model, joint="band")
    kept = xr.corr(surrogates[:, 0], surrogates[:, 1], ["y", "x"])
    np.testing.assert_allclose(kept, float(xr.corr(stack[0], stack[1])), atol=1e-8)


@pytest.mark.parametrize("gap", [np.nan, np.inf, -np.inf])
def test_one_gap_stays_one_gap(model, gap):
    da = noise()
    da[4, 5] = gap
    surrogates = draw(da, model)
    assert_real_surrogates(surrogates, da, model)
    assert (surrogates.diff("x") < 0).mean() > 0.3


def test_an_empty_margin_stays_empty_and_changes_no_draw(model):
    da, box = with_gaps(smooth((30, 40)), np.s_[8:10, 25:28]), np.s_[..., 5:17, 20:37]
    margin = np.ones(da.shape, bool)
    margin[box] = False
    surrogates = draw(with_gaps(da, margin), model)
    assert np.isnan(surrogates.values[:, margin]).all()
    np.testing.assert_array_equal(surrogates[box], draw(da[box], model))


def awkward_masks():
    rows, columns = np.indices((16, 16))
    islands = ((rows < 5) & (columns < 5)) | ((rows > 9) & (columns > 9))
    islands[1, 14] = True
    five = np.zeros((64, 64), bool)
    five[[3, 5, 6, 40, 60], [5, 7, 4, 9, 55]] = True
    return {"islands": islands, "checkerboard": (rows + columns) % 2 == 0, "five cells": five}


@pytest.mark.parametrize("name", awkward_masks())
def test_awkward_masks_work(model, name):
    valid = awkward_masks()[name]
    da = with_gaps(noise(valid.shape), ~valid)
    assert_real_surrogates(draw(da, model, 20), da, model)


@pytest.mark.parametrize("shape", [(3, 3), (1, 30), (30, 1), (2, 2), (4, 4), (5, 33), (103, 101)])
def test_any_shape_works(model, shape):
    da = noise(shape)
    surrogates = draw(da, model, 7)
    assert surrogates.shape == (7, *shape)
    assert_real_surrogates(surrogates, da, model)


@settings(max_examples=10)
@given(st.integers(4, 20), st.integers(4, 20), st.floats(0, 0.5), st.integers(0, 99))
def test_any_mask_works(model, rows, columns, share, seed):
    da = noise((rows, columns), seed)
    da = da.where(
        noise((rows, columns), seed + 1).values.argsort(None).reshape(da.shape) >= share * da.size
    )
    assert_real_surrogates(draw(da, model, 9), da, model)


def test_what_cannot_be_randomised_is_refused(model):
    with pytest.raises(ValueError, match="constant"):
        draw(raster(np.full((8, 8), 0.1)), model)
    with pytest.raises(ValueError, match="too few"):
        draw(noise((1, 3)), model)
    with pytest.raises(ValueError, match="n must be"):
        draw(noise(), model, 0)


def test_zeros_are_data(model):
    rain = (smooth() - smooth().quantile(0.6).item()).clip(0)
    assert_real_surrogates(draw(rain, model), rain, model)


@pytest.mark.parametrize("dtype", [bool, np.uint8])
def test_rare_ones_keep_their_count_and_favour_no_end(model, dtype):
    da = (noise((20, 20)) > noise((20, 20)).quantile(0.95).item()).astype(dtype)
    if getattr(model, "keep_values", None) is False:
        model = dataclasses.replace(model, keep_values=True)
    surrogates = draw(da, model, 48)
    assert (surrogates.sum(["y", "x"]) == 20).all()
    assert set(np.unique(surrogates)) == {0, 1}
    assert 0.3 < surrogates[:, :10].sum() / surrogates.sum() < 0.7


@pytest.mark.parametrize(("scale", "offset"), [(1, 1e9), (1e-12, 0), (1e12, 0)])
def test_units_do_not_change_the_pvalue(model, scale, offset):
    x, y = (smooth(seed=1) * 1024).round() / 1024, smooth(seed=2)
    plain = x.surrogate.test(y, model, n=39, rng=0)
    rescaled = (x * scale + offset).surrogate.test(y * scale + offset, model, n=39, rng=0)
    assert rescaled.statistic == pytest.approx(plain.statistic.item(), abs=1e-6)
    assert rescaled.pvalue == plain.pvalue


def test_a_map_against_itself_has_the_smallest_pvalue(model):
    result = noise().surrogate.test(noise(), model, n=19, alternative="greater", rng=0)
    assert result.statistic == pytest.approx(1)
    assert result.pvalue == 1 / 20


def test_the_null_distribution_is_that_of_the_generators_maps(model):
    for x in (smooth(seed=1), with_gaps(smooth(seed=1), np.s_[2:8, 3:9])):
        y = smooth(seed=2)
        result = x.surrogate.test(y, model, n=20, rng=5)
        expected = xr.corr(draw(x, model, 20, rng=5), y, ["y", "x"])
        np.testing.assert_allclose(result.null_distribution, expected, atol=1e-6)


def test_white_noise_is_rejected_at_about_the_nominal_rate(model):
    x, y = noise((200, 8, 8), 1), noise((200, 8, 8), 2)
    pvalues = x.surrogate.test(y, model, n=15, alternative="absolute", rng=0).pvalue
    # Three and a half standard errors.
    assert abs((pvalues <= 0.25).mean() - 0.25) < 0.11


@pytest.mark.parametrize(("kind", "da"), [("transect", transect()), ("points", points())])
def test_other_geometries_work_or_name_what_fits(model, kind, da):
    if kind not in model.supports or (kind == "points" and model.moves_gaps):
        with pytest.raises(ValueError, match=r"needs a lattice.*permute"):
            draw(da, model)
    else:
        assert_real_surrogates(draw(da, model), da, model)


def test_models_are_frozen_and_travel(model):
    assert pickle.loads(pickle.dumps(model)) == model
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.name = "other"
