"""However a job is cut into tasks, its result is the same."""

import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from tests.maps import noise
from xsurrogate._engine import sizing


@given(st.integers(3, 8), st.integers(4, 9), st.integers(5, 30), st.integers(5, 30))
def test_small_blocks_of_any_chunks_give_the_result_of_one(window, step, rows, columns):
    x, y = noise((2, 23, 19)), noise((23, 19), 1)
    options = {"method": "cosine_flip", "window": window, "step": step, "n": 3, "rng": 0}
    expected = x.surrogate.test(y, **options)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sizing, "task_seconds", lambda total: 0.0025)
        patch.setattr(sizing, "_FEWEST_TASKS", 1)
        lazy = x.chunk(y=rows, x=columns).surrogate.test(y, **options)
    assert lazy.pvalue.data.npartitions <= 2
    xr.testing.assert_identical(lazy.compute(), expected)
