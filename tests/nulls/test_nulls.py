"""What single null models keep, beyond the shared contract."""

import numpy as np
import pytest
from scipy import fft

from tests.maps import noise, points, raster, smooth, transect, with_gaps
from xsurrogate.nulls import IAAFT


def amplitude_error(surrogates, da):
    axes = range(1, surrogates.ndim)
    wanted = abs(np.fft.fftn(da.values))
    error = abs(np.fft.fftn(surrogates.values, axes=axes)) - wanted
    return np.linalg.norm(error.reshape(len(error), -1), axis=1) / np.linalg.norm(wanted)


@pytest.mark.parametrize("da", [smooth((16, 16)), smooth((15, 17)), smooth((16, 21)), transect(99)])
def test_iaaft_keeps_the_spectrum(da):
    da = da - da.mean()
    assert amplitude_error(da.surrogate.iaaft(5, rng=0), da).max() < 0.1
    assert amplitude_error(da.surrogate.iaaft(5, exact="spectrum", rng=0), da).max() < 1e-9
    assert amplitude_error(da.surrogate.permute(5, rng=0), da).min() > 0.5


def test_iaaft_reports_draws_that_did_not_converge():
    assert smooth().surrogate.iaaft(4, max_iter=2, rng=0).unconverged.all()
    assert not smooth().surrogate.iaaft(4, max_iter=1000, rng=0).unconverged.any()
    assert smooth().surrogate.test(noise(), IAAFT(max_iter=2), n=7).n_unconverged == 7


def moves(values, turns, mirror):
    images = [np.rot90(values, turn) for turn in turns]
    images += [image[::-1] for image in images] if mirror else []
    return {
        np.roll(image, shift, (0, 1)).tobytes()
        for image in images
        for shift in np.ndindex(image.shape)
    }


@pytest.mark.parametrize(
    ("shape", "options", "turns", "mirror"),
    [
        ((3, 3), {}, range(4), True),
        ((3, 3), {"reflect": False}, range(4), False),
        ((3, 3), {"rotate": False}, (0, 2), True),
        ((3, 4), {}, (0, 2), True),
        ((3, 4), {"reflect": False}, (0, 2), False),
        ((3, 4), {"reflect": False, "rotate": False}, (0,), False),
    ],
)
def test_torus_shift_draws_exactly_its_moves(shape, options, turns, mirror):
    da = raster(np.arange(np.prod(shape)).reshape(shape))
    drawn = {image.tobytes() for image in da.surrogate.torus_shift(1500, rng=0, **options).values}
    assert drawn == moves(da.values, turns, mirror)


def test_oblong_cells_get_no_quarter_turns():
    da = raster(np.arange(9).reshape(3, 3)).assign_coords(y=[0, 60, 120])
    drawn = {image.tobytes() for image in da.surrogate.torus_shift(800, rng=0).values}
    assert drawn == moves(da.values, (0, 2), True)


def test_a_hole_travels_with_the_values():
    surrogates = with_gaps(noise(), np.s_[5:11, 5:11]).surrogate.torus_shift(99, rng=0)
    assert surrogates.isnull().any("surrogate").all()


def test_permute_sends_a_value_everywhere_equally_often():
    surrogates = raster(np.arange(6).reshape(2, 3)).surrogate.permute(6000, rng=0)
    np.testing.assert_allclose((surrogates == 0).mean("surrogate"), 1 / 6, atol=0.02)


def test_many_surrogates_of_a_large_map_are_lazy_and_one_comes_alone():
    da = noise((2000, 2000)).astype("float32").chunk(500)
    surrogates = da.surrogate.torus_shift(999, rng=0)
    assert surrogates.chunks[0][0] == 1
    assert surrogates[998].max().compute() == da.max().compute()
    with pytest.raises(ValueError, match=r"GB.*da\.chunk\(\)"):
        da.compute().surrogate.torus_shift(10**6)


@pytest.mark.parametrize("da", [smooth((9, 14)), transect(67)])
def test_cosine_flip_keeps_the_amplitude_of_every_cosine(da):
    surrogates = da.surrogate.cosine_flip(30, rng=0).values
    ratios = fft.dctn(surrogates, axes=range(1, surrogates.ndim)) / fft.dctn(da.values)
    np.testing.assert_allclose(abs(ratios).reshape(30, -1)[:, 1:], 1, atol=1e-8)
    assert abs(ratios.reshape(30, -1)[:, 1:].mean()) < 0.1


def test_cosine_flip_can_keep_the_values_and_the_patches():
    da = with_gaps(smooth((24, 24)) > 0.5, np.s_[:4, :4])
    surrogates = da.surrogate.cosine_flip(20, keep_values=True, rng=0)
    np.testing.assert_array_equal(np.sort(surrogates[19], None), np.sort(da, None))
    edges = abs(surrogates.diff("x")).mean() + abs(surrogates.diff("y")).mean()
    assert edges == pytest.approx(
        float(abs(da.diff("x")).mean() + abs(da.diff("y")).mean()), rel=0.15
    )


@pytest.mark.parametrize("dtype", [int, bool])
def test_holes_in_a_grid_of_points_never_become_values(dtype):
    sites = points(xy=np.argwhere(np.ones((5, 5)))[3:])
    surrogates = (
        sites.copy(data=np.zeros(22, dtype))
        .where(np.arange(22) > 2, True)
        .surrogate.torus_shift(9, rng=0)
    )
    assert surrogates.isnull().any()
    assert set(np.unique(surrogates.fillna(0))) == {0, 1}
    assert (surrogates.sum("point") <= 3).all()


def test_text_is_never_drawn_as_numbers():
    text = noise().copy(data=np.where(noise() > 0, "oak", "pine"))
    with pytest.raises(ValueError, match="keep_values=True"):
        text.surrogate.msr()
    kept = text.surrogate.cosine_flip(1, keep_values=True)
    np.testing.assert_array_equal(np.sort(kept, None), np.sort(text, None))
