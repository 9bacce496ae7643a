"""Windows that are tested hundreds at a time get what they would get one by one."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import xsurrogate as xs
from tests.maps import noise, smooth
from xsurrogate._analysis.association.batches import Batches
from xsurrogate._analysis.driver.job import Job
from xsurrogate._core.seeds import Stream, seeds_of_windows

METHODS = ["prewhiten", "cosine_flip", "dutilleul"]


@given(
    st.integers(0, 2**200),
    st.lists(st.tuples(st.integers(0, 9), st.integers(0, 2**31)), min_size=1),
)
def test_seeds_are_those_of_each_stream(seed, places):
    expected = [Stream(seed, *place).seeds(0, 3) for place in places]
    assert_array_equal(seeds_of_windows(seed, *np.transpose(places), 3), expected)


@pytest.mark.filterwarnings("ignore::xsurrogate.SurrogateWarning")
@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=6, deadline=None, derandomize=True)
@given(
    step=st.sampled_from([None, (11, 23)]),
    dtype=st.sampled_from(["float32", "float64", "int16"]),
    geographic=st.booleans(),
    alternative=st.sampled_from(["two-sided", "less"]),
    statistic=st.sampled_from(["pearson", "spearman"]),
)
def test_batches_equal_single_tests(method, step, dtype, geographic, alternative, statistic):
    x = (300 * xr.concat([smooth((45, 58), seed, 2) for seed in (0, 2)], "time")).astype(dtype)
    y = smooth((45, 58), 1, 2)
    x[0, 20:24, 3:30], x.attrs["nodata"], y[:16, 40:], y[40, 5] = -9999, -9999, 1, np.inf
    if geographic:
        degrees = {"y": 80 - np.arange(45), "x": np.arange(58)}
        x, y = (da.assign_coords(degrees).rename(y="lat", x="lon") for da in (x, y))
    options = {"window": (16, 20), "step": step, "n": 9, "keep_null": True, "rng": 5}
    options |= {"alternative": alternative, "statistic": statistic}
    together = x.surrogate.test(y, method, **options)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Batches, "suit", staticmethod(lambda *_: False))
        alone = x.surrogate.test(y, method, **options)
    xr.testing.assert_allclose(together, alone, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_complete_windows_are_not_visited_one_by_one(method, monkeypatch):
    visits, pair = [], Job._unit
    monkeypatch.setattr(Job, "_unit", lambda *args: visits.append(1) or pair(*args))
    result = noise((320, 320)).surrogate.test(noise((320, 320), 1), method, window=16, n=9)
    assert (result.status == 0).all()
    assert len(visits) < 20


def test_undeclared_nodata_in_one_window_is_still_noticed():
    x = noise((320, 320))
    x[200:203, 100:103] = -9999
    with pytest.warns(xs.SurrogateWarning, match="nodata"):
        x.surrogate.test(noise((320, 320), 1), "prewhiten", window=16)
