"""The wavelet transform and synthesis, against the dtcwt package."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import xsurrogate as xs
from benchmarks.common.plain_wavelet import (
    all_levels,
    dtcwt_transform,
    energy_errors,
    plain_surrogate,
    subband_energies,
)
from xsurrogate._core.seeds import Stream
from xsurrogate._kernels.filterbank import BIORTS, QSHIFTS
from xsurrogate._kernels.random import white_noise
from xsurrogate._kernels.wavelet import WaveletTransform

FILTERS = {"biort": "near_sym_b", "qshift": "qshift_b"}
#: Beyond 100×100 cells maps go singly, through another memory layout.
SHAPES = [(32, 32), (64, 16), (33, 31), (20, 45), (7, 50), (4, 4), (3, 3), (2, 9), (101, 130)]
OTHER_FILTERS = [
    {"biort": biort, "qshift": qshift} for biort, qshift in zip(BIORTS * 2, QSHIFTS, strict=False)
]
CASES = [pytest.param(shape, FILTERS, id=str(shape)) for shape in SHAPES] + [
    pytest.param((18, 27), filters, id="-".join(filters.values())) for filters in OTHER_FILTERS
]
#: dtcwt's orientations in each real band, by whether its rows and columns are high-pass.
BANDS = {(1, 0): (0, 5), (1, 1): (1, 4), (0, 1): (2, 3)}


def noise(shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def block(level, high_rows, high_columns):
    return np.hsplit(np.vsplit(level, 2)[high_rows], 2)[high_columns]


def complex_subbands(level):
    subbands = {}
    for band, (first, second) in BANDS.items():
        real = block(level, *band) / np.sqrt(2)
        a, b, c, d = real[::2, ::2], real[::2, 1::2], real[1::2, ::2], real[1::2, 1::2]
        subbands[first], subbands[second] = a - d + 1j * (b + c), a + d + 1j * (b - c)
    return np.dstack([subbands[orientation] for orientation in range(6)])


def assert_within_rounding(ours, theirs, scale):
    assert ours.shape == theirs.shape
    assert_allclose(ours, theirs, rtol=0, atol=1e-5 * scale)


@pytest.mark.parametrize(("shape", "filters"), CASES)
def test_forward_agrees_with_dtcwt(shape, filters):
    image = noise(shape)
    levels = WaveletTransform(shape, **filters).forward(image)
    with dtcwt_transform(**filters) as transform:
        pyramid = transform.forward(image, all_levels(shape), include_scale=True)
    for level, highpass, lowpass in zip(levels, pyramid.highpasses, pyramid.scales, strict=True):
        scale = max(np.abs(lowpass).max(), 1)
        assert_within_rounding(complex_subbands(level), highpass, scale)
        assert_within_rounding(block(level, 0, 0), lowpass, scale)


@pytest.mark.parametrize(("shape", "filters"), CASES)
def test_inverse_agrees_with_dtcwt_on_coefficients_that_no_map_has(shape, filters):
    ours = WaveletTransform(shape, **filters)
    levels = [noise(level.shape, i) for i, level in enumerate(ours.forward(np.zeros(shape)))]
    with dtcwt_transform(**filters) as transform:
        pyramid = transform.forward(np.zeros(shape), len(levels))
        pyramid.lowpass, pyramid.highpasses = (
            block(levels[-1], 0, 0),
            [*map(complex_subbands, levels)],
        )
        expected = transform.inverse(pyramid)[: shape[0], : shape[1]]
    assert_within_rounding(ours.inverse(levels), expected, 1)


@given(st.integers(1, 40), st.integers(1, 40))
def test_inverse_undoes_forward_on_any_shape(rows, columns):
    image, transform = noise((rows, columns)), WaveletTransform((rows, columns), **FILTERS)
    assert_within_rounding(transform.inverse(transform.forward(image)), image, 1)


@pytest.mark.parametrize("shape", [(32, 32), (21, 38), (101, 130)])
def test_energies_agree_with_dtcwt(shape):
    image, transform = noise(shape), WaveletTransform(shape, **FILTERS)
    energies = transform.energies(image, transform.coefficient_weights(np.ones(shape, bool)))
    order = [orientation for pair in BANDS.values() for orientation in pair]
    expected = subband_energies(image)[:, order]
    # Every other level is stored transposed, which swaps the first and last real bands.
    expected[::2] = expected[::2, [4, 5, 2, 3, 0, 1]]
    assert_allclose(energies, expected, rtol=1e-3)


def test_coefficients_count_by_the_valid_share_under_them():
    valid = np.random.default_rng(0).random((32, 32)) < 0.6
    image, transform = noise(valid.shape), WaveletTransform(valid.shape, **FILTERS)
    energies = transform.energies(image, transform.coefficient_weights(valid))
    for level, measured in zip(transform.forward(image), energies, strict=True):
        power = np.abs(complex_subbands(level)) ** 2
        side = len(power)
        share = valid.reshape(side, 32 // side, side, -1).mean(axis=(1, 3))
        assert_allclose(np.sort(measured), np.sort(np.tensordot(share, power)), rtol=1e-4)


@pytest.mark.parametrize(("shape", "iterations"), [((16, 16), 25), ((19, 26), 4), ((101, 104), 2)])
def test_unaccelerated_synthesis_is_the_plain_loop(shape, iterations):
    da = 100 + 7 * xs.fractal_field(3, shape, rng=0)
    start = np.empty((*shape, 1), np.float32)
    white_noise(Stream(5).seeds(0, 1), start)
    ours = xs.dtcwt_synth(da, 1, iterations=iterations, accelerate=False, rng=5)[0]
    assert_allclose(
        ours, plain_surrogate(da.values, start[..., 0].astype(float), iterations), atol=0.01
    )


@pytest.mark.parametrize(
    ("beta", "shape"),
    [
        (0, (32, 32)),
        (3, (32, 32)),
        (4.5, (31, 31)),
        (4.5, (23, 40)),
    ],
)
def test_energies_match_as_well_as_after_25_plain_iterations(beta, shape):
    # accelerate=False stands in for the slow loop, which it equals.
    def errors(**options):
        return np.concatenate(
            [
                energy_errors(da.values, xs.dtcwt_synth(da, 4, rng=1, **options).values)
                for da in xs.fractal_field(beta, shape, 4, rng=0)
            ]
        )

    ours, plain = errors(), errors(accelerate=False, iterations=25)
    assert ours.mean() <= plain.mean()
    assert np.median(ours) <= np.median(plain)


def test_isotropic_keeps_each_scale_and_forgets_direction():
    da = xs.fractal_field(3, 64, anisotropy=4, angle=45, rng=0)
    target = subband_energies(da.values)[:3]
    directed, isotropic = (
        subband_energies(xs.dtcwt_synth(da, 1, isotropic=choice, rng=0).values[0])[:3]
        for choice in (False, True)
    )
    assert_allclose(directed, target, rtol=0.05)
    assert_allclose(isotropic.sum(axis=1), target.sum(axis=1), rtol=0.05)
    assert (np.abs(np.log2(target[:, 1] / target[:, 4])) > 1).all()
    assert (np.abs(np.log2(isotropic[:, 1] / isotropic[:, 4])) < 1).all()


def test_other_filters_reach_the_synthesis():
    da, filters = xs.fractal_field(2, rng=0), {"biort": "legall", "qshift": "qshift_06"}
    chosen, default = (xs.dtcwt_synth(da, 3, rng=0, **options).values for options in (filters, {}))
    errors = [np.median(energy_errors(da.values, maps, **filters)) for maps in (chosen, default)]
    assert errors[0] < errors[1] / 3


def test_a_map_with_empty_subbands_keeps_its_variance_and_grain():
    stripes = xr.DataArray(np.tile(noise(32), (32, 1)), dims=("y", "x"))
    surrogates = xs.dtcwt_synth(stripes, 5, rng=0).values
    assert_allclose(surrogates.std(axis=(1, 2)), stripes.std().item(), rtol=0.05)
    assert np.diff(surrogates, axis=1).std() < np.diff(surrogates, axis=2).std() / 2
