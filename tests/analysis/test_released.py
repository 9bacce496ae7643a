"""Plain scoring gives the p-values of version 0.1.0, seed for seed.

A p-value is a count of draws, so a processor's rounding can move it only at a near tie.
"""

import pytest
from numpy.testing import assert_allclose

import xsurrogate as xs

X, Y, Z = (one.reset_coords(drop=True) for one in xs.fractal_field(2, 32, n=3, rng=0))


@pytest.mark.parametrize(
    ("options", "released"),
    [
        ({}, 0.22),
        ({"method": "cosine_flip"}, 0.24),
        ({"given": Z}, 0.36),
        ({"by_scale": True}, 0.2),
        ({"window": 16}, [[0.28, 0.36], [0.12, 0.92]]),
    ],
)
def test_plain_scoring_repeats_the_release(options, released):
    result = X.surrogate.test(Y, n=99, studentize=False, rng=0, **options)
    assert_allclose(result.pvalue, released)
