"""Seeds, random numbers and fractal fields."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import xsurrogate as xs
from xsurrogate._core.seeds import Stream, branch, resolve_seed, words
from xsurrogate._kernels import random

#: A sound generator fails a check of its distribution once in this many seeds.
RARE = 1 / 10_000


def seeds(count):
    return Stream(0).seeds(0, count)


def assert_uncorrelated(columns):
    r = np.corrcoef(columns.T)[np.triu_indices(columns.shape[1], 1)]
    assert np.abs(r).max() * np.sqrt(len(columns)) < stats.norm.isf(RARE / 2 / len(r))


def test_words_are_those_of_the_published_splitmix64():
    first = words(np.array([1234567], np.uint64), 0, 3)[0].tolist()
    assert first == [6457827717110365317, 3203168211198807973, 9817491932198370423]


def test_uniform_numbers_are_uniform_and_independent():
    numbers = random.uniform(seeds(2000), 30)
    assert stats.kstest(numbers.ravel(), "uniform").pvalue > RARE
    assert_uncorrelated(numbers)
    assert_uncorrelated(random.uniform(seeds(30), 2000).T)


def test_signs_are_fair_and_independent():
    signs = random.signs(seeds(2000), 70)
    assert set(signs.ravel()) == {-1, 1}
    assert stats.binomtest(int((signs > 0).sum()), signs.size).pvalue > RARE
    assert_uncorrelated(signs)


def test_bytes_are_uniform():
    counts = np.bincount(random.random_bytes(seeds(2000), 13).ravel(), minlength=256)
    assert stats.chisquare(counts).pvalue > RARE


def test_white_noise_is_normal_and_white():
    noise = np.empty((6, 13, 2000), np.float32)
    random.white_noise(seeds(2000), noise)
    assert stats.kstest(noise.ravel(), "norm").pvalue > RARE
    assert_uncorrelated(noise.reshape(-1, 2000).T)


def test_every_permutation_is_equally_likely():
    orders, counts = np.unique(random.permutations(seeds(24_000), 4), axis=0, return_counts=True)
    assert len(orders) == 24
    assert (np.sort(orders) == np.arange(4)).all()
    assert stats.chisquare(counts).pvalue > RARE


def test_streams_and_branches_are_independent():
    streams = [Stream(0), Stream(1), Stream(0, layer=1), Stream(0, window=1), Stream(1, 1, 1)]
    families = [stream.seeds(0, 2000) for stream in streams]
    families += [branch(families[0], index) for index in range(3)]
    assert len(np.unique(families)) == np.size(families)
    assert_uncorrelated(np.hstack([random.uniform(family, 3) for family in families]))


def test_a_seed_does_not_depend_on_its_batch():
    assert_array_equal(Stream(0).seeds(17, 40), seeds(100)[17:40])


def test_a_generator_acts_as_its_seed_once_and_then_moves_on():
    generator = np.random.default_rng(5)
    first, second, third = (resolve_seed(generator) for _ in range(3))
    assert first == resolve_seed(5) == 5
    assert len({first, second, third}) == 3


def test_no_seed_gives_a_fresh_one_that_repeats_the_call():
    seed = resolve_seed(None)
    assert resolve_seed(seed) == seed != resolve_seed(None)


@pytest.mark.parametrize("rng", [-1, 1.5, "five"])
def test_bad_seeds_are_refused(rng):
    with pytest.raises(ValueError, match="rng must be"):
        resolve_seed(rng)


@pytest.mark.parametrize("beta", [0, 1.5, 3, 4.5])
def test_fractal_fields_have_the_spectral_slope_asked_for(beta):
    fields = xs.fractal_field(beta, 64, 40, rng=0).values
    # Without a taper the cropped edges would swamp a steep spectrum.
    taper = np.outer(np.hanning(64), np.hanning(64))
    log_power = np.log(np.abs(np.fft.fft2(fields * taper)) ** 2).mean(axis=0)
    frequency = np.hypot(*np.meshgrid(*[np.fft.fftfreq(64)] * 2))
    band = (frequency > 0.1) & (frequency < 0.45)
    assert np.polyfit(np.log(frequency[band]), log_power[band], 1)[0] == pytest.approx(
        -beta, abs=0.1
    )


@pytest.mark.parametrize("angle", [0, 30, 90, 135])
def test_fractal_fields_are_stretched_from_x_towards_y(angle):
    fields = xs.fractal_field(4, (32, 48), 30, anisotropy=4, angle=angle, rng=0)
    slopes = [fields.differentiate(dim).values.ravel() for dim in ("x", "y")]
    variances, directions = np.linalg.eigh(np.cov(slopes))
    assert abs(directions[:, 0] @ [np.cos(np.radians(angle)), np.sin(np.radians(angle))]) > 0.995
    assert variances[1] > 4 * variances[0]


def test_fractal_fields_are_standardised_and_do_not_wrap():
    fields = xs.fractal_field(3, n=50, rng=0).values
    assert_allclose(fields.mean(axis=(1, 2)), 0, atol=1e-12)
    assert_allclose(fields.std(axis=(1, 2)), 1)
    assert (fields[:, 0] - fields[:, -1]).std() > 3 * (fields[:, 0] - fields[:, 1]).std()


def test_fractal_fields_stack_by_beta_and_sample_and_extend_with_n():
    fields = xs.fractal_field([0, 3], (8, 12), 5, rng=0)
    assert dict(fields.sizes) == {"beta": 2, "sample": 5, "y": 8, "x": 12}
    assert_array_equal(xs.fractal_field([0, 3], (8, 12), 2, rng=0), fields[:, :2])
