"""The cache of compiled kernels is optional."""

import shutil

import numba
import pytest

from xsurrogate._core.jit import kernel


def double(x):
    return 2 * x


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("kept", [0, 40])
def test_a_damaged_cache_is_mended(cache, suffix, kept):
    kernel(double)(1)
    (path,) = cache.rglob(f"*.{suffix}")
    path.write_bytes(path.read_bytes()[:kept])
    assert kernel(double)(2) == 4
    again = kernel(double)
    assert again(3) == 6
    assert again.stats.cache_hits


def test_a_cache_that_cannot_be_written_is_done_without(cache):
    compiled = kernel(double)
    shutil.rmtree(cache)
    cache.touch()
    assert compiled(2) == 4
