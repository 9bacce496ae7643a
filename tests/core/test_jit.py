"""The cache of compiled kernels is optional, and never stale."""

import gc
import os
import runpy
import shutil
import sys
import tempfile
from pathlib import Path

import cloudpickle
import numba
import numpy as np
import pytest
from numba.core import caching, codegen

import xsurrogate
from xsurrogate._core import jit, kernel_cache, sources
from xsurrogate._core.jit import in_place, inner, kernel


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
    compiled(2.0)
    shutil.rmtree(cache)
    cache.touch()
    assert compiled(2) == 4


def test_a_kernel_is_compiled_anew_once_any_source_it_may_call_has_changed(monkeypatch):
    kernel(double)(1)
    monkeypatch.setattr(kernel_cache, "_SOURCES", "those of the next version")
    upgraded = kernel(double)
    assert upgraded(2) == 4
    assert not upgraded.stats.cache_hits


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """Return a function that imports a module with one kernel afresh, as a new process would."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    (tmp_path / "package").mkdir()
    (module := tmp_path / "package" / "module.py").write_text("def triple(x): return 3 * x")
    return lambda: kernel(runpy.run_path(str(module), run_name=__name__)["triple"])


def forbid_writing(monkeypatch, folder):
    """Fail numba's trial of a folder. Permissions would not stop an administrator."""

    def trial(dir, original=tempfile.TemporaryFile):
        if Path(dir).is_relative_to(folder):
            raise OSError(30, "Read-only file system")
        return original(dir=dir)

    monkeypatch.setattr(tempfile, "TemporaryFile", trial)


@pytest.mark.parametrize(
    ("built_with", "run_with", "read_only"),
    [
        ("cache", "cache", "."),
        ("cache", "cache", "cache"),
        ("", "", "."),
        ("", "", "package"),
        ("", "scratch", "package"),
    ],
)
def test_a_read_only_image_serves(
    installed, tmp_path, monkeypatch, built_with, run_with, read_only
):
    monkeypatch.setattr(numba.config, "CACHE_DIR", built_with and str(tmp_path / built_with))
    installed()(1)
    for path in tmp_path.rglob("*"):
        os.utime(path, (0, 0))
    forbid_writing(monkeypatch, tmp_path / read_only)
    monkeypatch.setattr(numba.config, "CACHE_DIR", run_with and str(tmp_path / run_with))
    triple = installed()
    assert (triple(2), triple(0.5)) == (6, 1.5)
    assert (triple.stats.cache_hits.total(), triple.stats.cache_misses.total()) == (1, 1)


def test_what_an_image_lacks_is_stored_where_there_is_room(installed, cache, monkeypatch):
    installed()(1)
    forbid_writing(monkeypatch, cache)
    installed()(0.5)
    triple = installed()
    assert (triple(2), triple(0.5), triple.stats.cache_hits.total()) == (6, 1.5, 2)


def test_a_stale_image_is_not_used(installed, tmp_path, monkeypatch):
    installed()(1)
    forbid_writing(monkeypatch, tmp_path)
    monkeypatch.setattr(kernel_cache, "_SOURCES", "those of the next version")
    triple = installed()
    assert (triple(2), triple.stats.cache_hits.total()) == (6, 0)


@pytest.mark.parametrize(
    ("owner", "name"),
    [(caching.CacheImpl, "_locator_classes"), (caching, "IndexDataCacheFile")],
)
def test_kernels_run_when_numba_has_renamed_its_parts(monkeypatch, owner, name):
    monkeypatch.delattr(owner, name)
    assert kernel(double)(2) == 4


def test_the_checksum_follows_every_module_of_its_layers(tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "files", lambda package: tmp_path)
    (tmp_path / "_kernels" / "terms" / "__pycache__").mkdir(parents=True)
    (helper := tmp_path / "_kernels" / "terms" / "helper.py").write_text("STEP = 1")
    before = sources.source_checksum("_kernels")
    (helper.parent / "__pycache__" / "helper.pyc").write_text("compiled")
    assert sources.source_checksum("_kernels") == before
    helper.write_text("STEP = 2")
    assert sources.source_checksum("_kernels") != before


def fill_with_doubles():
    step = inner(double)

    def fill(out):
        out[0], out[1] = step(1), step(2)

    return step, in_place(fill)


def test_a_step_is_compiled_once_and_only_as_part_of_its_kernel():
    step, fill = fill_with_doubles()
    fill(out := np.zeros(2))
    assert out.tolist() == [2, 4]
    (compiled,) = step.overloads.values()
    assert not compiled.library.get_pointer_to_function(compiled.fndesc.mangled_name)
    with pytest.raises(TypeError, match="Only kernels can call double"):
        step(1)


def test_a_kernel_can_be_sent_to_a_worker_with_its_steps(monkeypatch):
    sent = cloudpickle.dumps(fill_with_doubles()[1])
    # A new process has not seen them before.
    monkeypatch.setattr(numba.core.dispatcher.Dispatcher, "_memo", {})
    cloudpickle.loads(sent)(out := np.zeros(2))
    assert out.tolist() == [2, 4]


def test_steps_run_without_the_private_parts_of_numba(monkeypatch):
    monkeypatch.setattr(jit, "CAN_DEFER", False)
    monkeypatch.setattr(jit, "UNCOUNTED", {})
    fill_with_doubles()[1](out := np.zeros(2))
    assert out.tolist() == [2, 4]


@pytest.mark.parametrize(("owner", "name"), [(caching, "NullCache"), (codegen, "JITCodeLibrary")])
def test_kernels_run_when_numba_has_lost_a_class_that_we_extend(monkeypatch, owner, name):
    assert jit.KNOWS_NUMBA
    monkeypatch.delattr(owner, name)
    for module in ("kernel_cache", "pipelines"):
        monkeypatch.delitem(sys.modules, f"xsurrogate._core.{module}")
        monkeypatch.setattr(f"xsurrogate._core.{module}", getattr(xsurrogate._core, module))
    plain = runpy.run_path(jit.__file__)
    step = plain["inner"](double)
    assert not plain["KNOWS_NUMBA"]
    assert plain["kernel"](lambda x: step(x) + 1)(2) == 5


def test_a_kernel_that_works_in_place_counts_no_references():
    with pytest.raises(numba.TypingError, match=r"NRT|Only accept returning"):
        in_place(lambda: np.empty(1))()


@pytest.mark.parametrize("enabled", [False, True])
def test_compiling_leaves_the_garbage_collector_as_it_was(enabled):
    (gc.enable if enabled else gc.disable)()
    kernel(double)(1)
    after = gc.isenabled()
    gc.enable()
    assert after == enabled


def test_every_kernel_is_in_a_layer_that_the_cache_watches():
    package = Path(jit.__file__).parents[1]
    compiled = [path for path in package.rglob("*.py") if "_core.jit import" in path.read_text()]
    assert {path.relative_to(package).parts[0] for path in compiled} == {
        "nulls",
        "_kernels",
        "_core",
    }
