"""How tasks, memory, checkpoints and time grow with a job, and how well its time is foretold."""

import time
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import mock

import dask.array
import numpy as np
import pandas as pd
import xarray as xr

import xsurrogate as xs
from benchmarks.common.options import parser
from benchmarks.common.report import print_heading, print_table
from benchmarks.common.timing import one_thread, peak_megabytes

SCENE, CUBE, ROWS, DATES = (1, 2048, 2048), (48, 48, 512), 1, 0


def _index(cube):
    return cube[:, 0, 0].drop_vars(["y", "x"]).rename("index").compute()


#: Each job, the (date, row, column) shape of its two inputs, and the axis that grows.
JOBS = {
    "A whole scene": (lambda a, b, **k: a.surrogate.test(b, "pyramid", **k), SCENE, ROWS),
    "Its ranks": (
        lambda a, b, **k: a.surrogate.test(b, "pyramid", statistic="spearman", **k),
        SCENE,
        ROWS,
    ),
    "Its windows of 32": (
        lambda a, b, **k: a.surrogate.test(b, "pyramid", window=32, **k),
        (1, 1024, 1024),
        ROWS,
    ),
    "compare": (lambda a, b, **k: a.surrogate.compare(b, **k), SCENE, ROWS),
    "compare, each cell": (
        lambda a, b, **k: a.surrogate.compare(b, window=1, **k),
        (1, 256, 1024),
        ROWS,
    ),
    "compare, each pixel, more dates": (
        lambda a, b, **k: a.surrogate.compare(b, window=1, **k),
        (36, 48, 256),
        DATES,
    ),
    "trend": (lambda a, _, **k: a.surrogate.trend(**k), CUBE, ROWS),
    "trend, more dates": (lambda a, _, **k: a.surrogate.trend(**k), CUBE, DATES),
    "Sen's slope": (lambda a, _, **k: a.surrogate.trend(slope="sen", **k), CUBE, ROWS),
    "Seven lags": (
        lambda a, b, **k: a.surrogate.test(_index(b), dims="time", lags=range(7), **k),
        (48, 8, 512),
        ROWS,
    ),
    "regress along time": (
        lambda a, b, **k: a.surrogate.regress(_index(b), dims="time", **k),
        (48, 8, 512),
        ROWS,
    ),
}


def _store(folder, shape, seed):
    coords = {
        "time": pd.date_range("1980", periods=shape[0], freq="MS"),
        "y": 4e6 - 10 * np.arange(shape[1]),
        "x": 5e5 + 10 * np.arange(shape[2]),
    }
    folder.mkdir()
    for i, name in enumerate("ab"):
        values = dask.array.random.default_rng([seed, i]).random(shape, "f4", chunks=(48, 256, 512))
        cube = xr.DataArray(values, coords, name="v")
        cube.to_zarr(folder / f"{name}.zarr", consolidated=False)


def _measured(label, folder, small):
    """Return tasks, megabytes of memory and of checkpoint, seconds, and the seconds foretold."""

    def lazy(place, **options):
        maps = (xs.open_raster(place / f"{name}.zarr", chunks="auto") for name in "ab")
        return JOBS[label][0](*maps, rng=0, **options)

    with warnings.catch_warnings(action="ignore"), one_thread(), xs.set_options(progress=False):
        lazy(small).compute()
        notice, start = mock.Mock(), time.process_time()
        with mock.patch("xsurrogate._engine.tasks.announce_wait", notice):
            result = lazy(folder, checkpoint=folder / "run")
        tasks = len(result.__dask_graph__())
        xs.save(result, folder / "result.nc")
        seconds = time.process_time() - start
    kept = sum(file.stat().st_size for file in (folder / "run").rglob("*"))
    return tasks, peak_megabytes(), kept / 1e6, seconds, notice.call_args[0][0]


def _row(label, args):
    _, shape, axis = JOBS[label]
    small = tuple(np.minimum(shape, (16, 8, 8) if args.quick else (16, 1025, 1024)))
    shapes = (
        [small] * 2 if args.quick else [shape, np.multiply(shape, 10 ** np.eye(3, dtype=int)[axis])]
    )
    # Each run has a process of its own, whose peak memory is its own.
    apart = partial(ProcessPoolExecutor, mp_context=get_context("spawn"), max_tasks_per_child=1)
    with TemporaryDirectory() as name, (ThreadPoolExecutor if args.quick else apart)(1) as workers:
        folders = [Path(name, str(i)) for i in range(3)]
        for folder, own in zip(folders, (small, *shapes), strict=True):
            workers.submit(_store, folder, tuple(map(int, own)), args.seed).result()
        usual, large = (
            workers.submit(_measured, label, f, folders[0]).result() for f in folders[1:]
        )
    each = zip(usual, large, (",.0f", ",.0f", ",.1f", ".1f"), strict=False)
    cells = [f"{before:{form}} → {after:{form}}" for before, after, form in each]
    return [label, "×".join(map(str, shape)), *cells, f"{large[4] / large[3]:.1f}"]


def main(argv=None):
    args = parser(__doc__).parse_args(argv)
    print_heading(
        "Ten times the job",
        "From Zarr to netCDF with a checkpoint, on one thread. Each job is run as given, and then "
        "with ten times the rows, or the dates. Memory is that of the whole process. The last "
        "column is the time that was foretold for the larger job, over the time that it took.",
    )
    columns = ["Job", "Dates×rows×columns", "Tasks", "Memory (MB)", "Checkpoint (MB)", "Time (s)"]
    labels = [*JOBS][:: 6 if args.quick else 1]
    print_table([*columns, "Foretold"], (_row(label, args) for label in labels))


if __name__ == "__main__":
    main()
