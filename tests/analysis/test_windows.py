import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from threadpoolctl import threadpool_info

import xsurrogate as xs
from tests.maps import noise, smooth, transect, with_gaps
from xsurrogate._engine import gil


@settings(max_examples=15)
@given(
    window=st.tuples(st.integers(4, 12), st.integers(4, 12)),
    step=st.none() | st.tuples(st.integers(3, 14), st.integers(3, 14)),
    chunks=st.tuples(st.integers(5, 30), st.integers(5, 30)),
)
def test_windows_equal_slices_for_any_chunks(window, step, chunks):
    x, y = with_gaps(noise((23, 30), 1), np.s_[:7, :9]), noise((23, 30), 2)
    options = {"method": "permute", "n": 5, "window": window, "step": step, "rng": 0}
    result = x.surrogate.test(y, **options)
    lazy = x.chunk(y=chunks[0], x=chunks[1]).surrogate.test(y.chunk(y=7, x=9), **options)
    xr.testing.assert_identical(lazy.compute(), result)
    if step is None:
        assert result.pvalue.shape == (-(-23 // window[0]), -(-30 // window[1]))
    for index in np.ndindex(result.pvalue.shape):
        corner = np.multiply(index, step or window)
        cells = tuple(map(slice, corner, corner + window))
        a, b = x.values[cells], y.values[cells]
        valid = ~np.isnan(a)
        assert result.n_valid.values[index] == valid.sum()
        if valid.sum() >= window[0] * window[1] / 2:
            expected = np.corrcoef(a[valid], b[valid])[0, 1]
            assert result.statistic.values[index] == pytest.approx(expected)
        else:
            assert result.status.values[index] == 1
            assert np.isnan(result.pvalue.values[index])


def test_results_do_not_depend_on_blocks_or_workers(monkeypatch):
    x, y = with_gaps(smooth((40, 48), 1), np.s_[:9, :13]), smooth((40, 48), 2)
    options = {"n": 9, "window": 16, "step": 8, "keep_null": True, "rng": 3}
    expected = x.surrogate.test(y, **options)
    monkeypatch.setattr("xsurrogate._engine.sizing._SHORTEST_TASK_SECONDS", 0.002)
    lazy = x.chunk(y=7, x=9).surrogate.test(y, **options)
    assert lazy.pvalue.data.npartitions > 4
    for scheduler in ({"scheduler": "synchronous"}, {"num_workers": 3}):
        with dask.config.set(scheduler):
            xr.testing.assert_identical(dask.compute(lazy)[0], expected)


def test_equal_windows_get_their_own_draws():
    tiled = noise((16, 16)).copy(data=np.tile(noise((8, 8)).values, (2, 2)))
    result = tiled.surrogate.test(tiled, window=8, n=5, keep_null=True, rng=0)
    assert len(np.unique(result.null_distribution)) == 20
    assert "null_distribution" not in tiled.surrogate.test(tiled, window=8, n=5)


def test_qvalues_adjust_over_the_tested_windows():
    x = with_gaps(noise((40, 40), 1), np.s_[:8])
    result = x.surrogate.test(0.2 * x + noise((40, 40), 2), "permute", window=8, n=99, rng=0)
    tested = (result.status == 0).values
    expected = stats.false_discovery_control(result.pvalue.values[tested])
    np.testing.assert_allclose(result.qvalue.values[tested], expected)
    assert np.isnan(result.qvalue.values[~tested]).all()


def test_too_few_draws_for_the_qvalues_is_warned_about():
    x, y = noise((80, 80), 1), noise((80, 80), 2)
    y[:8, :8] = x[:8, :8]
    with pytest.warns(xs.SurrogateWarning, match="Raise n"):
        x.surrogate.test(y, "permute", window=8, n=99, rng=0)


def test_a_stack_has_windows_for_each_map():
    stack = noise((2, 16, 24)).transpose("x", "time", "y")
    result = stack.surrogate.test(smooth((16, 24)), window=8, n=5, rng=0)
    assert dict(result.pvalue.sizes) == {"time": 2, "y": 2, "x": 3}
    alone = stack.isel(time=1).surrogate.test(smooth((16, 24)), window=8, n=5)
    np.testing.assert_allclose(result.statistic[1], alone.statistic)


def test_a_transect_has_windows_centred_on_their_cells():
    result = transect(seed=1).surrogate.test(
        transect().copy(data=noise((8, 8)).values.ravel()), "permute", window=32, n=5
    )
    assert result.position.values.tolist() == [31, 95]


@pytest.mark.parametrize(("progress", "shown"), [(True, True), (False, False), (None, False)])
def test_the_progress_bar_can_be_forced_or_silenced(capsys, progress, shown):
    with xs.set_options(progress=progress):
        noise().chunk().surrogate.test(noise(seed=1), window=8, n=5).compute()
    assert ("100%" in capsys.readouterr().err) == shown


def test_blas_has_one_thread_in_every_task_and_its_own_number_afterwards():
    def threads():
        return max(i["num_threads"] for i in threadpool_info() if i["user_api"] == "blas")

    before, x = threads(), noise((32, 32))
    for _ in range(3):
        result = x.surrogate.test(x, "permute", statistic=lambda *_: threads(), window=16, n=1)
        assert (result.statistic == 1).all()
    assert threads() == before


def test_quick_loops_hold_the_turn_and_give_it_back_after_an_error(monkeypatch):
    monkeypatch.setattr(gil, "_QUICK_SECONDS", 60)
    seen = []

    def fails_later(x, y):
        seen.append(gil._lock.locked())
        return 1 / (len(seen) < 6)

    with pytest.raises(ZeroDivisionError):
        noise().surrogate.test(noise(), "permute", statistic=fails_later, window=8, n=1)
    assert seen == [False, False, True, True, True, True]
    assert not gil._lock.locked()
