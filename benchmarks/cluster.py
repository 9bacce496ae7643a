"""The windowed test on one thread, on two, and on a local cluster of two processes."""

import tempfile
import time
import warnings
from pathlib import Path

import dask
import xarray as xr

import xsurrogate as xs
from benchmarks.common.options import parser
from benchmarks.common.rasters import write_pair
from benchmarks.common.report import print_heading, print_table

#: Cells a side, for about ten seconds on one thread.
SIDES = {"cosine_flip": 5120, "dtcwt_synth": 384}


def main(argv=None):
    from distributed import Client, LocalCluster

    args = parser(__doc__).parse_args(argv)
    print_heading(
        "Threads and processes",
        "Windows of 32, n=999, from GeoTIFFs. Wall time after warming up; in brackets, times as "
        "fast as one thread. Scheduler is the CPU time of it and the client, over wall time.",
    )
    warnings.simplefilter("ignore", xs.SurrogateWarning)
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with (
        tempfile.TemporaryDirectory() as name,
        LocalCluster(
            n_workers=2, threads_per_worker=1, processes=not args.quick, **local
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        sides = {"cosine_flip": 64} if args.quick else SIDES
        print_table(
            ["Method", "1 thread", "2 threads", "2 processes", "With a checkpoint", "Scheduler"],
            (compare(*case, Path(name), client, args.seed) for case in sides.items()),
        )


def compare(method, side, folder, client, seed):
    x, y = (xs.open_raster(path, chunks="auto") for path in write_pair(folder, side, seed))
    runs = [
        ({"scheduler": "synchronous"}, None),
        ({"scheduler": "threads", "num_workers": 2}, None),
        ({"scheduler": client}, None),
        ({"scheduler": client}, folder / method),
    ]
    results, seconds, own = [], [], []
    for config, checkpoint in runs:
        with dask.config.set(config):
            x[:64, :256].surrogate.test(y[:64, :256], method, window=32).compute()
            start, used = time.perf_counter(), time.process_time()
            lazy = x.surrogate.test(y, method, window=32, checkpoint=checkpoint, rng=seed)
            results.append(lazy.compute())
        seconds.append(time.perf_counter() - start)
        own.append((time.process_time() - used) / seconds[-1])
        xr.testing.assert_identical(results[-1], results[0])
    times = (f"{taken:.1f} s ({seconds[0] / taken:.2f})" for taken in seconds)
    return f"`{method}`, {side:,}×{side:,}", *times, f"{own[2]:.0%}"


if __name__ == "__main__":
    main()
