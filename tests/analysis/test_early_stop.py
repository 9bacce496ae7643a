import numpy as np
import pytest
import xarray as xr

from tests.maps import noise, smooth
from xsurrogate._analysis.association.batches import Batches


@pytest.mark.parametrize("alternative", ["greater", "less", "two-sided", "absolute"])
def test_the_pvalue_is_besag_and_cliffords(alternative, monkeypatch):
    # Early stopping tests one map at a time, and batches add up in another order.
    monkeypatch.setattr(Batches, "suit", lambda *_: False)
    x, y = noise((30, 8, 8), 1), noise((30, 8, 8), 2)
    options = {"method": "cosine_flip", "n": 199, "alternative": alternative, "rng": 0}
    full, early = x.surrogate.test(y, **options), x.surrogate.test(y, early_stop=True, **options)
    null, r = full.null_distribution.values, full.statistic.values
    tails = {"greater": [null >= r], "less": [null <= r], "absolute": [abs(null) >= abs(r)]}.get(
        alternative, [null >= r, null <= r]
    )
    reached = (np.cumsum(tails, axis=1) >= 15).all(axis=0)
    draws = np.where(reached[-1], reached.argmax(axis=0) + 1, 199)
    np.testing.assert_array_equal(early.n_draws, draws)
    expected = np.where(reached[-1], np.minimum(len(tails) * 15 / draws, 1), full.pvalue)
    np.testing.assert_allclose(early.pvalue, expected)
    kept = np.arange(199)[:, None] < draws
    np.testing.assert_array_equal(early.null_distribution, np.where(kept, null, np.nan))


@pytest.mark.filterwarnings("ignore:permute ignores")
def test_unrelated_maps_really_draw_fewer_and_keep_the_level():
    calls = []

    def counted(x, y):
        calls.append(1)
        return x @ y

    x, y = noise((200, 4, 4), 1), noise((200, 4, 4), 2)
    result = x.surrogate.test(y, "permute", statistic=counted, early_stop=True, rng=0)
    assert len(calls) < 200 * 999 / 5
    assert abs((result.pvalue <= 0.25).mean() - 0.25) < 0.11


@pytest.mark.parametrize("by_scale", [False, True])
def test_a_small_pvalue_gets_every_draw(by_scale):
    x, options = smooth(beta=1), {"n": 99, "by_scale": by_scale, "rng": 0}
    early = x.surrogate.test(x, early_stop=True, **options)
    xr.testing.assert_equal(early, x.surrogate.test(x, **options))
    assert x.surrogate.test(smooth(seed=5), early_stop=True, **options | {"n": 999}).n_draws < 999
