"""Resuming a test from its checkpoint."""

import json
import subprocess
import sys
from pathlib import Path

import dask
import dask.array
import numpy as np
import pytest
import rasterio.shutil
import rioxarray
import xarray as xr
from scipy import sparse

import xsurrogate as xs
from tests.maps import noise, points, smooth
from xsurrogate._analysis.association.trial import Trial
from xsurrogate._analysis.driver.job import Job
from xsurrogate._engine import checkpoint, sizing
from xsurrogate._io.bands import Reader

WINDOWS = {"method": "cosine_flip", "window": 8, "n": 9}
MANIFEST = "xsurrogate-checkpoint.json"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # Four windows a block, and so four blocks.
    monkeypatch.setattr(sizing, "_SHORTEST_TASK_SECONDS", 0.0003)
    for seed, name in enumerate("ab"):
        save(f"{name}.tif", seed)
    with dask.config.set(scheduler="synchronous"):
        yield tmp_path / "kept"


def save(path, seed):
    noise((32, 32), seed).rio.write_crs(32612).rio.to_raster(path)


def run(first=None, **options):
    a, b = (xs.open_raster(f"{name}.tif", chunks=16) for name in "ab")
    options = WINDOWS | {"checkpoint": "kept"} | options
    return xs.association_test(a if first is None else first, b, **options).compute()


def spy(monkeypatch, owner, name, fail_at=None):
    """Return a list that grows with each call, one of which may be interrupted."""
    calls, original = [], getattr(owner, name)

    def counted(*args):
        calls.append(args)
        if len(calls) == fail_at:
            raise KeyboardInterrupt
        return original(*args)

    monkeypatch.setattr(owner, name, counted)
    return calls


def test_a_rerun_reads_and_tests_only_unfinished_blocks(folder, monkeypatch):
    blocks = spy(monkeypatch, Job, "run_block", fail_at=4)
    with pytest.raises(KeyboardInterrupt):
        run()
    reads = spy(monkeypatch, Reader, "__getitem__")
    with dask.config.set(scheduler="threads"):
        resumed = run()
    assert (len(blocks), len(reads)) == (5, 2)
    xr.testing.assert_identical(run(), resumed)
    assert (len(blocks), len(reads)) == (5, 2)
    seed = json.loads((folder / MANIFEST).read_text())["options"]["seed"]
    xr.testing.assert_identical(run(checkpoint=None, rng=int(seed)), resumed)


def test_the_draws_of_one_map_resume_too(monkeypatch):
    options = {"window": None, "n": 1500, "rng": 0}
    parts = spy(monkeypatch, Trial, "score")
    expected, count = run(checkpoint=None, **options), len(parts)
    parts = spy(monkeypatch, Trial, "score", fail_at=3)
    with pytest.raises(KeyboardInterrupt):
        run(**options)
    xr.testing.assert_identical(run(**options), expected)
    reads = spy(monkeypatch, Reader, "__getitem__")
    xr.testing.assert_identical(run(**options), expected)
    assert (len(parts), len(reads)) == (count + 1, 0)


@pytest.mark.parametrize("damage", ["empty", "cut", "one bit", "another block"])
def test_a_damaged_block_is_redone(folder, damage, monkeypatch):
    expected = run()
    path, other, *_ = folder.glob("*/block-*")
    content = bytearray(path.read_bytes())
    content[-200] ^= damage == "one bit"
    ruins = {"empty": b"", "cut": content[:-9], "another block": other.read_bytes()}
    path.write_bytes(ruins.get(damage, content))
    blocks = spy(monkeypatch, Job, "run_block")
    xr.testing.assert_identical(run(), expected)
    assert len(blocks) == 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"n": 19}, r"differs: n \(was 9, is 19\)\. "),
        ({"rng": 2}, r"seed \(was 1, is 2\)"),
        ({"step": 4}, "step"),
        ({"keep_null": True}, "keep_null"),
        ({"given": "trend"}, "given"),
        ({"method": xs.nulls.CosineFlip(keep_values=True)}, "option keep_values"),
    ],
)
def test_other_options_are_refused(change, message):
    run(rng=1)
    with pytest.raises(ValueError, match=message):
        run(**change)


def _mosaic():
    if not Path("a.vrt").exists():
        rasterio.shutil.copy("a.tif", "a.vrt", driver="VRT")
    return "a.vrt"


OPENERS = {
    "file": lambda: xs.open_raster("a.tif", chunks=16),
    "derived": lambda: 2 * xs.open_raster("a.tif", chunks=16),
    "memory": lambda: xs.open_raster("a.tif"),
    "chunked memory": lambda: xs.open_raster("a.tif").chunk(16),
    "mosaic": lambda: xs.open_raster(_mosaic(), chunks=16),
    "rioxarray": lambda: rioxarray.open_rasterio("a.tif", chunks=16),
    "rioxarray mosaic": lambda: rioxarray.open_rasterio(_mosaic(), chunks=16),
    "derived from rioxarray": lambda: 2 * rioxarray.open_rasterio("a.tif", chunks=16),
}


@pytest.mark.parametrize("kind", OPENERS)
def test_a_changed_input_is_refused(kind):
    xr.testing.assert_identical(run(OPENERS[kind]()), run(OPENERS[kind]()))
    save("a.tif", 5)
    with pytest.raises(ValueError, match=r"differs: the first map [^;]*$"):
        run(OPENERS[kind]())


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("name", ["a.zarr", "a.nc"])
@pytest.mark.parametrize("through", ["xarray", "arithmetic", "open_raster"])
def test_stores_and_netcdf_resume_until_they_change(name, through, monkeypatch):
    def opened():
        if through == "open_raster":
            return xs.open_raster(name, chunks=16)
        da = xr.open_dataset(name, chunks={}, decode_coords="all").v.chunk(16)
        return da if through == "xarray" else da + da**2

    dataset = xs.open_raster("a.tif").to_dataset(name="v")
    (dataset.to_netcdf if name == "a.nc" else dataset.to_zarr)(name)
    expected = run(opened())
    blocks = spy(monkeypatch, Job, "run_block")
    xr.testing.assert_identical(run(opened()), expected)
    assert not blocks
    if name == "a.nc":
        (-dataset).to_netcdf("new.nc")
        Path("new.nc").replace(name)
    else:
        pytest.importorskip("zarr").open_array("a.zarr/v")[0, 0] = 7
    with pytest.raises(ValueError, match="differs: the first map"):
        run(opened())


@pytest.mark.parametrize("finished", [False, True])
@pytest.mark.parametrize("kind", ["file", "mosaic", "rioxarray"])
def test_a_file_swapped_after_set_up_is_noticed(folder, kind, finished):
    first, second = OPENERS[kind](), xs.open_raster("b.tif", chunks=16)
    if finished:
        run(first)
    lazy = first.surrogate.test(second, checkpoint="kept", **WINDOWS)
    save("new.tif", 5)
    Path("new.tif").replace("a.tif")
    with pytest.raises(ValueError, match=r"has changed.*a\.tif"):
        lazy.compute()
    assert any(folder.glob("*/block-*")) == finished
    with pytest.raises(ValueError, match="differs: the first map"):
        run(first)


def test_other_functions_and_weights_are_refused():
    def scaled(factor):
        return lambda x, y: factor * np.mean(x * y)

    run(statistic=scaled(1))
    run(statistic=scaled(1))
    with pytest.raises(ValueError, match="statistic's function"):
        run(statistic=scaled(-1))

    def weighted(k):
        null = xs.nulls.MSR(weights=sparse.eye_array(60, k=k))
        return points().surrogate.test(points(seed=1), null, n=9, checkpoint="other")

    xr.testing.assert_identical(weighted(1), weighted(1))
    with pytest.raises(ValueError, match="option weights"):
        weighted(2)


@pytest.mark.parametrize("source", ["random", "delayed", "unnamed"])
def test_an_input_without_identity_is_refused(folder, source):
    like = noise((32, 32))
    data = {
        "random": dask.array.random.random(like.shape),
        "delayed": dask.array.from_delayed(dask.delayed(np.load)("a.npy"), like.shape, float),
        "unnamed": dask.array.from_array(like.values, name=False),
    }[source]
    with pytest.raises(ValueError, match=r"first map.*open_raster.*compute"):
        run(like.copy(data=data))
    assert not folder.exists()


def test_a_new_process_takes_up_the_checkpoint(folder):
    script = """
import numpy as np, xsurrogate as xs
class Model:
    def prepare(self, field): ...
def statistic(x, y): return np.mean(x * y)
a, b = (xs.open_raster(name, chunks=16) for name in ("a.tif", "b.tif"))
abs(a).surrogate.test(b.compute(), Model(), statistic=statistic, checkpoint="kept")
"""
    for _ in range(2):
        subprocess.run([sys.executable, "-c", script], check=True)
    assert (folder / MANIFEST).exists()


def test_other_files_are_unharmed_and_old_blocks_never_pass(folder):
    folder.mkdir()
    (folder / "manifest.json").write_text("mine")
    run(rng=1)
    (folder / MANIFEST).write_text("{")
    with pytest.raises(ValueError, match="damaged"):
        run()
    (folder / MANIFEST).unlink()
    xr.testing.assert_identical(run(rng=2), run(rng=2, checkpoint=None))
    assert (folder / "manifest.json").read_text() == "mine"
    with pytest.raises(ValueError, match="Cannot keep a checkpoint"):
        run(checkpoint="a.tif")


@pytest.mark.parametrize("options", [{"window": 16, "n": 9}, {"n": 1500}])
def test_finished_blocks_still_warn(options):
    x, y = smooth((32, 32), 1), smooth((32, 32), 2)
    for _ in range(2):
        with pytest.warns(xs.SurrogateWarning, match="too small"):
            x.surrogate.test(y, "permute", checkpoint="kept", **options)


def test_a_checkpoint_of_the_first_release_is_refused_with_the_reason(folder):
    run(rng=0)
    # That release scored plainly, and its manifest has no word of studentising.
    released = json.loads((folder / MANIFEST).read_text()) | {"format": 1}
    del released["options"]["studentize"]
    (folder / MANIFEST).write_text(json.dumps(released, indent=2))
    before = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    for studentize in (None, False, True):
        with pytest.raises(ValueError, match=r"studentize \(was None.*start afresh"):
            run(studentize=studentize)
    assert {path: path.read_bytes() for path in before} == before


def test_blocks_from_other_code_are_refused_under_the_same_version(monkeypatch):
    run()
    monkeypatch.setitem(checkpoint._VERSIONS, "xsurrogate's source code", "#other")
    with pytest.raises(ValueError, match="What differs: xsurrogate's source code"):
        run()
