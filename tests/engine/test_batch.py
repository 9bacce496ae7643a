"""Jobs from bucket to bucket, which resume, and which grow no faster than their inputs."""

import json
import subprocess
import sys
import time
import tracemalloc
from contextlib import suppress
from functools import partial
from pathlib import Path

import dask
import dask.array
import numpy as np
import pandas as pd
import psutil
import pytest
import xarray as xr
from dask.callbacks import Callback

import xsurrogate as xs
from tests.commands import invoke
from tests.io.test_remote import cube
from xsurrogate._core import memory
from xsurrogate._engine import slabs
from xsurrogate._engine.checkpoint import Checkpoint
from xsurrogate._engine.kept_strips import Summary
from xsurrogate._engine.packing import packed, unpacked
from xsurrogate._io.bands import Reader
from xsurrogate._io.versions import Version
from xsurrogate._spatial.remote import RemotePath

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")


@pytest.fixture
def pair(bucket, tmp_path, monkeypatch):
    """Two maps in the bucket, and an empty working folder."""
    for name, one in zip("ab", cube(2, 256), strict=True):
        one.rio.to_raster(tmp_path / f"{name}.tif", tiled=True)
    bucket.fill(tmp_path)
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    return [f"{bucket.url}/{name}.tif" for name in "ab"]


@pytest.mark.parametrize("suffix", ["nc", "tif", "zarr", "gpkg"])
def test_a_result_goes_to_the_bucket_and_replaces_an_earlier_one(suffix, pair, bucket, tmp_path):
    output = f"{bucket.url}/out/r.{suffix}"
    for window in (32, 128):
        outcome = invoke("compare", *pair, "--window", window, "-o", output)
        assert f"Wrote {output}" in outcome.output
    invoke("compare", *pair, "--window", 128, "-o", local := tmp_path / f"r.{suffix}")
    files = [local] if local.is_file() else filter(Path.is_file, local.rglob("*"))
    wanted = {f"out/{file.relative_to(tmp_path).as_posix()}": file.read_bytes() for file in files}
    assert {*bucket.names()} == {"a.tif", "b.tif", *wanted}
    if suffix == "tif":
        # Its blocks lie in the order in which threads finish them.
        xr.testing.assert_equal(xs.open_raster(output), xs.open_raster(local))
    elif suffix != "gpkg":
        assert wanted == {name: bucket.system.cat(f"{bucket.url}/{name}") for name in wanted}
    assert not [*Path().iterdir()]


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_a_failed_upload_leaves_the_earlier_result(suffix, bucket, monkeypatch):
    xs.save(cube(), output := f"{bucket.url}/r.{suffix}")
    before, upload = bucket.names(), RemotePath.upload

    def failing(self, file):
        if file.name in ("r.nc", "0"):
            raise ConnectionError("The line is down.")
        upload(self, file)

    monkeypatch.setattr(RemotePath, "upload", failing)
    with pytest.raises(ConnectionError):
        xs.save(cube(seed=1), output)
    assert bucket.names() == before
    np.testing.assert_array_equal(xs.open_raster(output), cube())


@pytest.mark.parametrize("request_name", ["cp_file", "rm_file"])
def test_a_store_that_was_half_replaced_does_not_open_and_can_be_saved_again(
    request_name, bucket, monkeypatch
):
    xs.save(cube(), output := f"{bucket.url}/r.zarr")
    before, ask = bucket.names("r.zarr"), RemotePath.ask

    def failing(self, name, *arguments, **options):
        if name == request_name and self.name == "0":
            raise ConnectionError("The line is down.")
        return ask(self, name, *arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr(RemotePath, "ask", failing)
        with pytest.raises(OSError, match="Save it again"):
            xs.save(cube(seed=1), output)
    with pytest.raises((ValueError, OSError)):
        xs.open_raster(output)
    xs.save(cube(seed=1), output)
    assert bucket.names("r.zarr") == before
    np.testing.assert_array_equal(xs.open_raster(output), cube(seed=1))


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
@pytest.mark.parametrize("source", ["nc", "zarr"])
def test_a_lazy_cube_is_saved_however_it_was_stored_and_cut(source, suffix, tmp_path):
    xs.save(cube(), path := tmp_path / f"a.{source}")
    lazy = xs.open_raster(path, chunks={"y": 5, "x": 5})
    for number, part in enumerate([lazy, lazy[:, 2:, 3:]]):
        xs.save(part, output := tmp_path / f"{number}.{suffix}")
        np.testing.assert_array_equal(xs.open_raster(output), part)


def test_a_name_with_brackets_replaces_no_other(bucket):
    for name in ("r1.zarr", "r[1].zarr", "r[1].zarr"):
        xs.save(cube(), f"{bucket.url}/{name}")
    tops = [name.partition("/")[0] for name in bucket.names()]
    assert tops.count("r1.zarr") == tops.count("r[1].zarr") == len(tops) / 2


def test_places_that_cannot_be_written_are_refused_at_once(pair, bucket, site):
    for flag, place, reason in [
        ("-o", f"{bucket.url}x/r.nc", "no such bucket"),
        ("-o", pair[0], "would replace an input"),
        ("-o", f"{site.url}/r.nc", "only read from"),
        ("--checkpoint", f"{site.url}/run", "only read from"),
        ("--checkpoint", f"{bucket.url}x/run", "bucket is missing"),
    ]:
        outcome = invoke("compare", *pair, flag, place)
        assert (outcome.exit_code, reason in outcome.output) == (1, True), outcome.output
    assert not [*Path().iterdir()]


def test_a_checkpoint_knows_a_remote_input_by_its_etag(pair, bucket, tmp_path):
    cube(12).to_zarr(tmp_path / "c.zarr")
    bucket.fill(tmp_path)
    jobs = [["compare", *pair], ["trend", f"{bucket.url}/c.zarr", "-n", 9]]
    jobs = [[*job, "--checkpoint", f"{bucket.url}/{job[0]}"] for job in jobs]
    first = [invoke(*job).output for job in jobs]
    assert [invoke(*job).output for job in jobs] == first
    cube(seed=1, side=256)[0].rio.to_raster(tmp_path / "b.tif", tiled=True)
    cube(12, seed=1).to_zarr(tmp_path / "c.zarr", mode="r+")
    bucket.fill(tmp_path)
    assert all("from another run" in invoke(*job).output for job in jobs)


def test_a_job_outlives_a_worker_and_resumes_after_its_client_is_killed(pair, bucket):
    words = ["test", *pair, "--window", "32", "-n", "39", "--seed", "0"]
    words += ["--checkpoint", f"{bucket.url}/run", "-o", f"{bucket.url}/r.nc"]
    local = [xs.open_raster(Path("..", f"{name}.tif"), chunks="auto") for name in "ab"]
    expected = local[0].surrogate.test(local[1], window=32, n=39, rng=0).pvalue[::7, ::7].compute()

    def blocks(at_least=0):
        deadline = time.monotonic() + 120
        while len(found := bucket.system.find(f"{bucket.url}/run", detail=True)) <= at_least:
            assert client.poll() is None or not at_least
            assert time.monotonic() < deadline
            time.sleep(0.05)
        return {name: one["LastModified"] for name, one in found.items()}

    command = [sys.executable, "-m", "xsurrogate", *words, "--workers", "1"]
    with psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as client:
        try:
            count = len(blocks(at_least=2))
            (worker,) = (one for one in client.children() if "spawn_main" in str(one.cmdline()))
            worker.kill()
            blocks(at_least=count + 2)
        finally:
            for process in (client, *client.children(recursive=True)):
                with suppress(psutil.NoSuchProcess):
                    process.kill()
    before = blocks()
    assert "r.nc" not in bucket.names()
    assert invoke(*words).exit_code == 0
    assert before.items() < blocks().items()
    found = xs.open_raster(f"{bucket.url}/r.nc", variable="pvalue")
    np.testing.assert_array_equal(found[::7, ::7], expected)


SCENES = {
    "pyramid": lambda a, b, **own: a.surrogate.test(b, "pyramid", **own),
    "ranks": lambda a, b, **own: a.surrogate.test(b, "pyramid", statistic="spearman", **own),
    "classes": lambda a, b, **own: a.surrogate.test(b > 280, "pyramid", categorical="other", **own),
    "compare": lambda a, b, **own: a.surrogate.compare(b, **own),
}


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scene")
    for name, one in zip("ab", cube(2, 1100), strict=True):
        one.rio.to_raster(folder / f"{name}.tif", tiled=True)
    return [xs.open_raster(folder / f"{name}.tif", chunks=1024) for name in "ab"]


def interrupted(job, monkeypatch, blocks):
    """Stop a job as it is about to save one block more than so many."""
    save, saved = Checkpoint.save, []

    def limited(self, name, arrays):
        if len(saved) == blocks:
            raise KeyboardInterrupt
        saved.append(save(self, name, arrays))

    with monkeypatch.context() as patch, dask.config.set(scheduler="sync"):
        patch.setattr(Checkpoint, "save", limited)
        with pytest.raises(KeyboardInterrupt):
            job().compute()


@pytest.mark.parametrize("question", SCENES)
def test_a_whole_scene_resumes_from_its_pieces(question, scene, tmp_path, monkeypatch):
    reads, read = [], Reader.__getitem__
    monkeypatch.setattr(Reader, "__getitem__", lambda *own: reads.append(1) or read(*own))

    def counted(**options):
        lazy = SCENES[question](*scene, rng=0, **options)
        reads.clear()
        return lazy.compute(), len(reads)

    interrupted(lambda: SCENES[question](*scene, rng=0, checkpoint=tmp_path), monkeypatch, 3)
    (resumed, fewer), (whole, count) = counted(checkpoint=tmp_path), counted()
    xr.testing.assert_identical(resumed, whole)
    assert fewer <= count - 6


@pytest.mark.parametrize(
    "lazily", [lambda da: da, lambda da: da[::-1].chunk(700)[::-1].where(da > 0)]
)
def test_a_scene_is_read_again_and_not_held_between_two_passes(lazily, scene, monkeypatch):
    events, read = [], Reader.__getitem__
    monkeypatch.setattr(Reader, "__getitem__", lambda *own: events.append("chunk") or read(*own))
    with Callback(posttask=lambda key, *_: events.append(str(key))):
        found = SCENES["ranks"](*map(lazily, scene), rng=0).compute()
    turn = max(i for i, event in enumerate(events) if "('first_pass" in event)
    assert events[turn:].count("chunk") == events.count("chunk") / 2 == 8
    assert found.statistic == SCENES["ranks"](*(one.compute() for one in scene), rng=0).statistic


def test_strips_do_not_run_far_ahead_of_their_summary(monkeypatch):
    monkeypatch.setattr("xsurrogate._analysis.cubes.along_time._STRIP_VALUES", 2**12)
    done = []
    with (
        dask.config.set(scheduler="synchronous"),
        Callback(posttask=lambda key, *_: done.append(str(key))),
    ):
        cube(12, 128).chunk(y=9).surrogate.trend(n=9, rng=0).compute()
    waiting = np.cumsum([("-strip-" in key) - ("gather-" in key) for key in done])
    assert sum("-strip-" in key for key in done) > 100
    assert waiting.max() <= 8


@pytest.mark.parametrize("blocks", [3, 17])
def test_the_zones_of_a_cube_resume(blocks, tmp_path, monkeypatch):
    monkeypatch.setattr("xsurrogate._analysis.cubes.along_time._STRIP_VALUES", 2**12)
    maps = cube(12, 56).chunk()
    zones = xr.ones_like(maps.isel(time=0, drop=True), int).cumsum("x").compute() // 20
    trend = partial(maps.surrogate.trend, zones=zones, n=9, rng=0)
    interrupted(lambda: trend(checkpoint=tmp_path), monkeypatch, blocks)
    for _ in range(2):
        xr.testing.assert_identical(trend(checkpoint=tmp_path).compute(), trend().compute())


@pytest.mark.parametrize("blocks", [3, 16, 17, 21])
def test_a_cube_resumes_from_a_checkpoint_that_is_little_more_than_its_result(
    blocks, tmp_path, monkeypatch
):
    monkeypatch.setattr("xsurrogate._analysis.cubes.along_time._STRIP_VALUES", 2**15)
    maps = cube(12, 56).chunk()
    interrupted(lambda: maps.surrogate.trend(rng=0, checkpoint=tmp_path), monkeypatch, blocks)
    whole = maps.surrogate.trend(rng=0).compute()
    for _ in range(2):
        xr.testing.assert_identical(maps.surrogate.trend(checkpoint=tmp_path).compute(), whole)
    assert sum(file.stat().st_size for file in tmp_path.rglob("*")) < 3 * whole.nbytes


def test_partial_results_come_back_as_they_were_packed():
    value = [
        np.float32(1),
        (np.arange(2), None, np.array(3)),
        Summary(2, Version((), "stamp")),
        {np.int64(1): np.inf},
    ]
    assert repr(unpacked(packed(value))) == repr(value)


@pytest.mark.parametrize(
    "name", ["os:system", "numpy:ndarray", "xsurrogate._save:save", "xsurrogate._io.atomic:Path"]
)
def test_a_block_holds_only_our_own_records(name):
    module, kind = name.split(":")
    outline = json.dumps({"module": module, "type": kind, "of": []}).encode()
    with pytest.raises(ValueError, match="not ours"):
        unpacked([np.frombuffer(outline, np.uint8)])


def test_the_graph_of_a_cube_on_a_cluster_grows_little_faster_than_its_dates(monkeypatch):
    monkeypatch.setattr(slabs, "active_client", object)

    def tasks(dates):
        lazy = dask.array.zeros((1, dates, 2048, 4800), chunks=(1, 1, 2048, 4800), dtype="f4")
        return len(slabs.Slabs(lazy, False).cube.dask)

    assert tasks(400) < 20 * tasks(40)
    monkeypatch.setattr(slabs, "_SLAB_BYTES", 2**11)
    values = np.random.default_rng(0).random((1, 50, 70, 3))
    regrouped = slabs.Slabs(dask.array.from_array(values, (1, 1, 70, 3)), False).cube
    assert max(regrouped.chunks[2]) == 1
    np.testing.assert_array_equal(regrouped, values)


def peak_bytes(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_scoring_each_pixel_over_time_takes_no_more_memory_for_more_steps():
    def peak(steps):
        values = dask.array.random.default_rng(0).random((steps, 32, 32), chunks=(50, 32, 32))
        maps = xr.DataArray(values, {"time": pd.date_range("2000", periods=steps)}, ("time", *"yx"))
        return peak_bytes(
            lambda: maps.surrogate.compare(maps**2, window=1).compute(scheduler="sync")
        )

    peak(2)
    assert peak(600) < 1.5 * peak(150)


def test_a_result_that_cannot_fit_is_refused_but_can_be_saved(tmp_path, monkeypatch):
    first, second = cube(2, 256).drop_vars("time").chunk(64)
    lazy = first.surrogate.compare(second, window=1)
    monkeypatch.setattr(memory, "memory_limit", lambda: lazy.nbytes)
    with pytest.raises(ValueError, match=r"GB of memory.*xs\.save"):
        xs.compute(lazy)
    monkeypatch.setattr("xsurrogate._engine.sizing._MOST_RECORD_BYTES", 2**19)
    lazy = first.surrogate.compare(second, window=1)
    with dask.config.set(num_workers=1):
        assert peak_bytes(lambda: xs.save(lazy, tmp_path / "r.nc")) < 0.7 * lazy.nbytes
    with xr.open_dataset(tmp_path / "r.nc") as stored:
        np.testing.assert_allclose(stored.score.sel(metric="bias").squeeze(), second - first)


@pytest.mark.parametrize(
    ("line", "file"),
    [("0::/slurm/job/step", "slurm/job/memory.max"),
     ("7:memory:/job/step", "memory/job/memory.limit_in_bytes"),
     ("0::/", "memory.max")],
)  # fmt: skip
def test_the_memory_of_a_batch_job_is_the_limit(line, file, tmp_path, monkeypatch):
    (tmp_path / "own").write_text(f"3:cpu,cpuacct:/other\n{line}\n")
    (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / file).write_text("12345\n")
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "own")
    assert memory.memory_limit.__wrapped__() == 12345


LONG = {
    "surrogates": lambda a, b: a.chunk().surrogate.dtcwt_synth(10**6),
    "correlogram": lambda a, b: a.surrogate.correlogram(5, method="dtcwt_synth", n=10**6),
    "associations": lambda a, b: xr.Dataset({"a": a, "b": b}).surrogate.associations(
        "dtcwt_synth", n=10**6
    ),
    "calibration": lambda a, b: a.surrogate.calibrate("dtcwt_synth", window=8, pairs=30, n=10**6),
    "floating grid": lambda a, b: a.surrogate.floating_grid_test(b, n=10**6),
}


@pytest.mark.parametrize("job", LONG)
def test_a_long_job_is_announced_before_it_starts(job, capsys, monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("xsurrogate._engine.tasks.compute", stop)
    monkeypatch.setattr("xsurrogate._engine.tasks.thread_count", lambda: 1)
    with suppress(KeyboardInterrupt):
        LONG[job](*cube(2, 96).drop_vars("time"))
    assert capsys.readouterr().err.count("should take about") == 1
