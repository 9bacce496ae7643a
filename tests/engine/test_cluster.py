"""Work on a cluster of separate processes, which listens on loopback only."""

import multiprocessing
import os
import socket
import warnings

import dask
import numpy as np
import psutil
import pytest
import rioxarray  # noqa: F401
import xarray as xr
from sklearn.linear_model import LinearRegression

import xsurrogate as xs
from tests.commands import run
from tests.maps import noise, points, smooth
from xsurrogate._cli import cluster as cluster_options
from xsurrogate._engine import cluster as sending

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=2, **options) as cluster:
        yield cluster


JOBS = {
    "in memory": lambda x, y: x.surrogate.test(y, window=32, n=5, rng=0),
    "lazy": lambda x, y: xs.compute(x.chunk(100).surrogate.test(y, window=32, n=5, rng=0)),
    "whole map": lambda x, y: x.surrogate.test(y, n=32, rng=0),
    "model": lambda x, y: x[:40, -40:].surrogate.test(
        y[-40:, -40:].assign_coords(y=x.y[:40]), model=LinearRegression(), n=99, rng=0
    ),
    "importance": lambda x, y: x.surrogate.importance(y, window=128, n=19, rng=0),
    "ranks in pieces": lambda x, y: xs.compute(
        noise((1100, 1000), 1)
        .chunk(600)
        .surrogate.test(
            noise((1100, 1000), 2).chunk(900).persist(), "pyramid", statistic="spearman", rng=0
        )
    ),
    "pooled": lambda x, y: (
        xr.concat([x, y], "time")
        .assign_coords(time=[2000, 2001])
        .surrogate.compare(
            xr.concat([y, x**2], "time").drop_attrs(deep=False).assign_coords(time=[2000, 2001]),
            window=4,
        )
    ),
    "surrogates": lambda x, y: x.surrogate.dtcwt_synth(3, rng=0),
    "calibration": lambda x, y: x.surrogate.calibrate("dtcwt_synth", pairs=20, n=5, rng=0),
    "placebo": lambda x, y: xs.compute(
        x.chunk(100).surrogate.test(y, "pyramid", window=32, n=39, placebo=True, rng=0)
    ),
    "diagnosis": lambda x, y: x[:64, -64:].surrogate.diagnose("dtcwt_synth", n=3, rng=0),
    "correlogram": lambda x, y: x.surrogate.correlogram(5, n=3, rng=0),
    "floating grid": lambda x, y: x.surrogate.floating_grid_test(y, scales=[1e5], n=199, rng=0),
}


@pytest.mark.parametrize("job", JOBS)
def test_a_cluster_gives_the_threaded_result_and_shows_progress(cluster, data, job, capsys):
    maps = (xs.open_raster(data / f"{name}.tif") for name in ("elevation", "ndvi"))
    x, y = (one[100:260, 130:330].astype(float) for one in maps)
    expected = JOBS[job](x, y)
    with distributed.Client(cluster), xs.set_options(progress=True), warnings.catch_warnings():
        warnings.filterwarnings("error", "Sending large graph")
        xr.testing.assert_identical(JOBS[job](x, y), expected)
    assert "100%" in capsys.readouterr().err


def test_warnings_reach_the_user_once_and_errors_too(cluster):
    x, y = smooth((128, 128), 1), smooth((128, 128), 2)
    with distributed.Client(cluster):
        lazy = x.chunk().surrogate.test(y, "permute", window=8, n=3)
        assert lazy.pvalue.data.npartitions > 1
        with pytest.warns(xs.SurrogateWarning, match="too small") as caught:
            lazy.compute()
        assert sum("too small" in str(warning.message) for warning in caught) == 1
        with pytest.raises(ValueError, match="constant"):
            (0 * noise()).surrogate.test(noise())


def _weights():
    xy = np.column_stack([points(200).x, points(200).y])
    return xs.nulls.MSR(weights=1 / (1 + np.linalg.norm(xy[:, None] - xy, axis=2)))


def _groups():
    return xs.nulls.TorusShift(groups=np.repeat([0, 1], 200 * 100).reshape(200, 200))


LARGE = {
    "weights": lambda: points(200).surrogate.test(points(200, 1), _weights(), n=9, rng=0),
    "weights, draws in parts": lambda: points(200).surrogate.test(
        points(200, 1), _weights(), n=30_000, rng=0
    ),
    "weights, surrogates": lambda: points(200).surrogate.generate(_weights(), 3, rng=0),
    "groups": lambda: noise((200, 200)).surrogate.test(noise((200, 200), 1), _groups(), n=3, rng=0),
    "points": lambda: points(20_000).surrogate.test(points(20_000, 1), "permute", n=3, rng=0),
}


@pytest.mark.parametrize("job", LARGE)
def test_large_arguments_stay_out_of_the_graph(cluster, job, monkeypatch):
    expected = LARGE[job]()
    # Each argument has 320 kB. Both limits are scaled down to suit.
    monkeypatch.setattr(sending, "_PIECE_BYTES", 100_000)
    limit = {"distributed.admin.large-graph-warning-threshold": "250kB"}
    with dask.config.set(limit), distributed.Client(cluster), warnings.catch_warnings():
        warnings.filterwarnings("error", "Sending large graph")
        xr.testing.assert_identical(LARGE[job](), expected)


@pytest.fixture
def folder(cluster, tmp_path, monkeypatch):
    """Work in a folder that is not the workers' own."""
    monkeypatch.chdir(tmp_path)
    for seed, name in enumerate("ab"):
        noise((48, 48), seed).rio.write_crs(32612).rio.to_raster(f"{name}.tif")
    noise((48, 48)).rio.write_crs(32612).rename("v").to_netcdf("c.nc")
    return tmp_path


@pytest.mark.parametrize(
    ("line", "suffix"),
    [
        ("test netcdf:c.nc:v netcdf:c.nc:v --window 4 --method cosine_flip -n 9", "nc"),
        ("calibrate a.tif --window 8 --pairs 20 --method cosine_flip -n 39", "nc"),
        ("generate a.tif --method cosine_flip -n 19", "tif"),
        ("generate a.tif --method iaaft -n 19", "nc"),
        ("generate a.tif --method cosine_flip -n 19", "zarr"),
    ],
)
def test_commands_write_the_threaded_result(cluster, folder, line, suffix, monkeypatch):
    monkeypatch.setattr("xsurrogate._engine.drawing._CHUNK_CELLS", 5000)
    run(f"{line} --seed 0 -o threads.{suffix}")
    before = cluster.scheduler.n_tasks
    run(f"{line} --seed 0 -o cluster.{suffix} --scheduler {cluster.scheduler_address} --workers 2")
    assert cluster.scheduler.n_tasks > before
    load = xs.open_raster if suffix == "tif" else xr.load_dataset
    xr.testing.assert_equal(load(f"cluster.{suffix}"), load(f"threads.{suffix}"))


def test_a_checkpoint_passes_between_cluster_and_threads(cluster, folder):
    line = "test a.tif b.tif --window 2 --method permute -n 9 --checkpoint kept"
    on_cluster = f"--scheduler {cluster.scheduler_address}"
    run(f"{line} -o first.nc {on_cluster}")
    for where in ("", on_cluster):
        lost, *others = sorted(folder.glob("kept/*/block-*"))
        lost.unlink()
        times = [path.stat().st_mtime_ns for path in others]
        run(f"{line} -o again.nc {where}")
        assert others
        assert times == [path.stat().st_mtime_ns for path in others]
        xr.testing.assert_identical(xr.load_dataset("again.nc"), xr.load_dataset("first.nc"))


def test_workers_starts_a_cluster_and_leaves_no_process(folder):
    line = "test a.tif b.tif --method cosine_flip -n 39 --seed 0"
    before = set(multiprocessing.active_children())
    assert run(f"{line} --workers 1").stdout == run(line).stdout
    assert set(multiprocessing.active_children()) <= before


def test_unreachable_scheduler(folder, monkeypatch):
    monkeypatch.setattr(cluster_options, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        message = run(f"test a.tif b.tif --scheduler {address}", 1).stderr
    assert message.startswith(f"Error: No dask scheduler answers at {address}.")
    assert message.count("\n") == 1


def test_hint_without_distributed(folder, monkeypatch):
    monkeypatch.setattr(cluster_options, "find_spec", lambda name: None)
    assert "pip install distributed" in run("test a.tif b.tif --workers 2", 1).stderr


def test_the_result_survives_a_killed_worker(cluster, tmp_path):
    x, y, ours, killed = noise((160, 160)), noise((160, 160), 1), os.getpid(), tmp_path / "killed"
    fatal = float(y[96, 96])

    def covariance(a, b):
        if b[0] == fatal and os.getpid() != ours and not killed.exists():
            killed.touch()
            psutil.Process().kill()
        return np.mean(a * b)

    def test():
        return x.surrogate.test(y, "permute", statistic=covariance, window=8, n=3, rng=0)

    expected = test()
    with distributed.Client(cluster) as client:
        xr.testing.assert_identical(test(), expected)
        client.wait_for_workers(2)
    assert killed.exists()
