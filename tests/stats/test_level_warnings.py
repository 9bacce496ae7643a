"""Methods warn on the maps where they are liberal, and hardly ever where they are not."""

import warnings

import numpy as np
import pytest
import xarray as xr

import xsurrogate as xs

SLOPE = 2 * np.linspace(-1, 1, 32)
DIAGONAL = {"anisotropy": 4, "angle": 45}


def plain(maps):
    return maps


def sloping(maps):
    return maps + SLOPE


def halved(maps):
    return maps > maps.median(("y", "x"))


def rare(maps):
    return maps > maps.quantile(0.9, ("y", "x")).drop_vars("quantile")


def share_warned(method, beta, change, stretch=None, pairs=10, **options):
    maps = change(xs.fractal_field(beta, n=2 * pairs, rng=0, **stretch or {}))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for i in range(pairs):
            maps[2 * i].surrogate.test(maps[2 * i + 1], method, n=39, rng=0, **options)
    return sum("too small" in str(w.message) for w in caught) / pairs


@pytest.mark.parametrize(
    "case",
    [
        ("dutilleul", 4.5, plain),
        ("dutilleul", 3, plain, DIAGONAL),
        ("dutilleul", 3, sloping),
        ("cosine_flip", 3, plain, DIAGONAL),
        ("cerioli", 4.5, rare),
        ("dtcwt_synth", 4.5, rare),
        ("iaaft", 1.5, halved),
        ("torus_shift", 2, plain),
    ],
)
def test_a_liberal_case_is_warned_of(case):
    assert share_warned(*case) >= 0.6


@pytest.mark.parametrize(
    "case",
    [
        ("dutilleul", 2, plain),
        ("cosine_flip", 4.5, plain),
        ("cosine_flip", 3, plain, {"anisotropy": 4}),
        ("cerioli", 4.5, halved),
        ("dtcwt_synth", 3, rare),
        ("dtcwt_synth", 4.5, halved),
        ("torus_shift", 1.5, plain),
    ],
)
def test_a_case_that_holds_is_left_in_peace(case):
    assert share_warned(*case) <= 0.1


def test_randomising_both_maps_of_large_patches_is_warned_of():
    assert share_warned("dtcwt_synth", 4.5, halved, randomize="both") >= 0.6


def at_points(maps):
    y, x = np.divmod(np.random.default_rng(0).choice(1024, 150, replace=False), 32)
    coords = {"y": ("point", y), "x": ("point", x)}
    return xr.DataArray(maps.values[:, y, x], coords, ("sample", "point"))


def test_a_shared_grain_is_warned_of_on_points_and_by_scale():
    assert share_warned("msr", 4.5, at_points, DIAGONAL) >= 0.8
    assert share_warned("msr", 3, at_points) <= 0.1
    assert share_warned("dtcwt_synth", 4.5, plain, DIAGONAL, by_scale=True) >= 0.6
    assert share_warned("dtcwt_synth", 3, plain, by_scale=True) == 0
