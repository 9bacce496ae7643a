"""The cache of compiled kernels is optional, and never stale."""

import shutil
from pathlib import Path

import numba
import pytest

from xsurrogate._core import jit, sources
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


def test_a_kernel_is_compiled_anew_once_any_source_it_may_call_has_changed(monkeypatch):
    kernel(double)(1)
    monkeypatch.setattr(jit, "_SOURCES", "those of the next version")
    upgraded = kernel(double)
    assert upgraded(2) == 4
    assert not upgraded.stats.cache_hits


def test_the_checksum_follows_every_module_of_its_layers(tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "files", lambda package: tmp_path)
    (tmp_path / "_kernels" / "terms" / "__pycache__").mkdir(parents=True)
    (helper := tmp_path / "_kernels" / "terms" / "helper.py").write_text("STEP = 1")
    before = sources.source_checksum("_kernels")
    (helper.parent / "__pycache__" / "helper.pyc").write_text("compiled")
    assert sources.source_checksum("_kernels") == before
    helper.write_text("STEP = 2")
    assert sources.source_checksum("_kernels") != before


def test_every_kernel_is_in_a_layer_that_the_cache_watches():
    package = Path(jit.__file__).parents[1]
    compiled = [path for path in package.rglob("*.py") if "_core.jit import" in path.read_text()]
    assert {path.relative_to(package).parts[0] for path in compiled} == {
        "nulls",
        "_kernels",
        "_core",
    }
