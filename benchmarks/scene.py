"""The pyramid's speed and memory: windows, a whole map, a pair of satellite tiles, and zones."""

import multiprocessing
import resource
import tempfile
import time
import warnings
from pathlib import Path

import dask
import numpy as np
import rasterio
import xarray as xr

import xsurrogate as xs
from benchmarks.common.options import parser
from benchmarks.common.report import print_heading, print_table
from benchmarks.common.timing import best_time, one_thread


def field(side, seed):
    return xs.fractal_field(3, (side, side), rng=seed).squeeze().astype(float)


def wall(work, repeats=3):
    return best_time(work, repeats, time.perf_counter)


def windows(side):
    x, y = field(side, 0), field(side, 1)
    count = (side // 32) ** 2
    with one_thread():
        default = wall(lambda: x[:64, :64].surrogate.test(y[:64, :64], window=32), 2) / 4
        alone = wall(lambda: x.surrogate.test(y, "pyramid", window=32)) / count
        stopped = wall(lambda: x.surrogate.test(y, "pyramid", window=32, early_stop=True)) / count
    with dask.config.set(scheduler="threads", num_workers=2):
        shared = wall(lambda: x.surrogate.test(y, "pyramid", window=32)) / count
    for name, each in (("A window of 32, one thread", alone), ("With early stopping", stopped)):
        yield name, f"{1e3 * each:.2f} ms", f"{default / each:.0f} times as fast as the default"
    yield "Two threads", f"{1e3 * shared:.2f} ms", f"{alone / shared:.1f} times as fast as one"


def whole(side):
    x, y = (xr.DataArray(np.tile(field(side // 4, i), (4, 4)), dims=("y", "x")) for i in (0, 1))
    with one_thread():
        ours = wall(lambda: x.surrogate.test(y, "pyramid"))
        plain = wall(lambda: np.corrcoef(x.values.ravel(), y.values.ravel()))
    yield f"{side:,}² cells, one thread", f"{ours:.2f} s", f"{ours / plain:.1f} times `np.corrcoef`"


def write_tile(path, side, seed):
    """Write a compressed tile of whole numbers, with a wedge and clouds of nodata."""
    broad, rng = field(side // 16 + 1, seed).values, np.random.default_rng(seed)
    profile = {"width": side, "height": side, "count": 1, "dtype": "uint16", "nodata": 0}
    profile |= {"crs": "EPSG:32630", "transform": rasterio.Affine(10, 0, 5e5, 0, -10, 5e6)}
    with rasterio.open(path, "w", tiled=True, compress="deflate", zlevel=1, **profile) as file:
        for top in range(0, side, 1024):
            rows = np.arange(top, min(top + 1024, side))
            smooth = broad[rows // 16][:, np.arange(side) // 16]
            values = 5000 + 500 * smooth + rng.integers(0, 200, smooth.shape)
            values[(smooth > 1.5) | (np.arange(side) < rows[:, None] / 4)] = 0
            file.write(values.astype("uint16"), 1, window=((top, rows[-1] + 1), (0, side)))


def _test_tiles(paths):
    warnings.simplefilter("ignore", xs.SurrogateWarning)
    x, y = (xs.open_raster(path, chunks=True) for path in paths)
    ours = wall(lambda: x.surrogate.test(y, "pyramid").compute(), 1)
    return ours, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def _read(paths):
    for path in paths:
        with rasterio.open(path) as file:
            file.read(1)


def tiles(side):
    # A process of its own shows the peak memory; it starts before this one has grown.
    with (
        tempfile.TemporaryDirectory() as folder,
        multiprocessing.get_context("spawn").Pool(1) as pool,
    ):
        paths = [Path(folder, name) for name in ("a.tif", "b.tif")]
        for seed, path in enumerate(paths):
            write_tile(path, side, seed)
        ours, peak = pool.apply(_test_tiles, (paths,))
        reading = wall(lambda: _read(paths), 1)
    against = f"{ours / reading:.1f} times reading them, in {peak:.2f} GB"
    yield f"Two GeoTIFFs of {side:,}² with gaps", f"{ours:.1f} s", against


def countries(reference):
    rasters = [reference / "rasters" / f"{name}_global_5min.tif" for name in ("elevation", "geoid")]
    if not all(path.exists() for path in rasters):
        print("The countries are left out: their data is not there.")
        return
    x, y, zones = *map(xs.open_raster, rasters), reference / "zones" / "countries.gpkg"
    seconds = wall(lambda: x.surrogate.test(y, "pyramid", zones=zones, resampling="bilinear"), 1)
    yield "177 countries at 5′", f"{seconds:.1f} s", ""


def fields(count):
    across = int(np.ceil(count**0.5))
    x, y = field(15 * across, 0), field(15 * across, 1)
    labels = x.copy(data=np.kron(np.arange(across**2).reshape(across, -1), np.ones((15, 15), int)))
    start = time.perf_counter()
    x.surrogate.test(y, "pyramid", zones=labels.where(labels < count), keep_null=False)
    seconds = time.perf_counter() - start
    yield f"{count:,} zones of 15×15", f"{seconds:.0f} s", f"{1e3 * seconds / count:.1f} ms each"


def main(argv=None):
    args = parser(__doc__).parse_args(argv)
    warnings.simplefilter("ignore", xs.SurrogateWarning)
    print_heading("The pyramid's speed", "With n=999, on two threads unless stated.")
    jobs = [tiles(300), windows(64), whole(256), fields(9)]
    if not args.quick:
        jobs = [
            tiles(10_980),
            windows(2048),
            whole(4096),
            countries(args.reference),
            fields(20_000),
        ]
    print_table(["Job", "Time", "Against"], (row for job in jobs for row in job))


if __name__ == "__main__":
    main()
