"""Inputs that trip up comparable tools, put to every method, those that draw no maps too."""

import numpy as np
import pytest
import xarray as xr

import xsurrogate as xs
from tests.maps import noise, raster, smooth, with_gaps
from tests.nulls.test_contract import make
from xsurrogate._analysis.common.methods import DIRECT_TESTS

pytestmark = pytest.mark.filterwarnings("ignore::xsurrogate.SurrogateWarning")

METHODS = {name: make(kind) for name, kind in xs.nulls.REGISTRY.items()}
METHODS |= {name: name for name in DIRECT_TESTS if name != "cerioli"}


@pytest.fixture(params=METHODS.values(), ids=METHODS)
def run(request):
    return lambda x, y, n=19, **options: x.surrogate.test(y, request.param, n=n, rng=0, **options)


def test_a_stack_with_other_gaps_gives_the_complete_case_r(run):
    stack = with_gaps(noise((2, 16, 16)), np.s_[1, :5])
    y = with_gaps(smooth(), np.s_[5:11, 5:11])
    before = stack.copy(deep=True)
    result = run(stack, y)
    plain = result.get("plain_statistic", result.statistic)
    np.testing.assert_allclose(plain, xr.corr(stack, y, ["y", "x"]))
    xr.testing.assert_identical(stack, before)


def test_a_terrace_is_an_error_alone_and_a_status_in_windows(run):
    terrace = raster(np.where(np.arange(16) < 8, 0.1, noise().values))
    with pytest.raises(ValueError, match="constant"):
        run(terrace, with_gaps(noise(seed=1), np.s_[:, 8:]))
    assert run(terrace, noise(seed=1), window=8).status.values.tolist() == [[2, 0], [2, 0]]


@pytest.mark.parametrize(("scale", "offset"), [(1, 1e9), (1e-12, 0)])
def test_huge_and_tiny_values_give_the_same_pvalue(run, scale, offset):
    x, y = ((smooth(seed=seed, beta=2) * 1024).round() / 1024 for seed in (1, 2))
    rescaled = run(x * scale + offset, y * scale + offset)
    assert rescaled.pvalue == pytest.approx(run(x, y).pvalue.item(), rel=1e-5)


@pytest.mark.parametrize("shape", [(3, 3), (1, 30)])
def test_tiny_maps_and_one_draw_work(run, shape, request):
    if shape == (3, 3) and request.node.callspec.params["run"] == "prewhiten":
        with pytest.raises(ValueError, match="enough neighbours"):
            run(noise(shape), noise(shape, 1))
        return
    assert 0 < run(noise(shape), noise(shape, 1), n=1).pvalue <= 1


def test_a_reversed_and_transposed_copy_has_r_of_one(run):
    assert run(noise(), noise()[::-1].T).statistic == pytest.approx(1)


@pytest.mark.parametrize("method", ["msr", "dutilleul"])
def test_a_large_masked_map_needs_no_n_by_n_matrix(method):
    # The matrix would take 65 GB.
    x = with_gaps(noise((300, 300)), np.s_[:20, :20])
    assert x.surrogate.test(noise((300, 300), 1), method, n=1).status == 0
