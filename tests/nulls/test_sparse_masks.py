"""Surrogates keep a map's roughness where its valid cells are a small part of their box."""

import numpy as np
import pytest

import xsurrogate as xs
from benchmarks.common.shapes import SHAPES


def neighbour_share(maps):
    """Return the mean squared step between neighbours, as a share of the variance."""
    return (maps.diff("x") ** 2).mean(["y", "x"]) / maps.var(["y", "x"])


@pytest.mark.parametrize("method", ["dtcwt_synth", "cosine_flip"])
@pytest.mark.parametrize("shape", ["region and speck", "islands"])
def test_surrogates_are_as_rough_as_the_valid_cells(method, shape):
    maps = xs.fractal_field(1.5, (48, 48), 12, rng=0).where(SHAPES[shape](48))
    surrogates = xs.generate(maps, method, 16, rng=0)
    ratios = neighbour_share(surrogates) / neighbour_share(maps)
    assert np.median(ratios) == pytest.approx(1, abs=0.15)
