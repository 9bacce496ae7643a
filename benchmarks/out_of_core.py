"""Time and memory on rasters of 20,000×20,000 cells. It needs 4 GB of temporary disk."""

import os
import tempfile
import time
from pathlib import Path

import xsurrogate as xs
from benchmarks.common.options import parser
from benchmarks.common.rasters import run_command, write_pair
from benchmarks.common.report import print_heading, print_table

WINDOW = 32
BUILDS = {"tiled": {}, "`step=16`": {"step": 16}, "`resampling=`": {"resampling": "average"}}


def main(argv=None):
    options = parser(__doc__)
    options.add_argument("--side", type=int, default=20_000, help="cells a side")
    options.add_argument("--workers", type=int, help="use so many processes, not threads")
    args = options.parse_args(argv)
    side = 128 if args.quick else args.side
    where = ["--workers", args.workers] if args.workers else []
    print_heading(
        "Out of core",
        f"Tiled float32 GeoTIFFs, cosine_flip, windows of {WINDOW}, n=999, on "
        f"{f'{args.workers} processes' if where else 'threads'}. Times are of whole commands.",
    )
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        pair = write_pair(folder, side, args.seed)
        print_table(["Lazy result", "Seconds to open and build"], builds(*pair))
        if args.quick:
            return
        common = ["--method", "cosine_flip", "--seed", args.seed, *where]
        tenth = round(side / 10**0.5)
        pairs = {tenth: write_pair(folder, tenth, args.seed), side: pair}
        print_table(
            ["Cells a side", "Windows", "Seconds", "CPU seconds", "ms a window", "Peak GB"],
            (tested(size, *paths, *common, "-o", folder / "r.nc") for size, paths in pairs.items()),
        )
        for path in pair:
            path.unlink()
        source = write_pair(folder, side // 20, args.seed)[0]
        print_table(
            [f"Surrogates of {side // 20:,} cells a side", "GB written", "Seconds", "Peak GB"],
            (generated(n, folder / "s.tif", source, *common) for n in (60, 600)),
        )


def builds(first, second):
    # Once beforehand, to leave out imports.
    xs.open_raster(first, chunks="auto").surrogate.test(
        xs.open_raster(second, chunks="auto"), window=WINDOW
    )
    for label, options in BUILDS.items():
        start = time.perf_counter()
        x, y = (xs.open_raster(path, chunks="auto") for path in (first, second))
        if "resampling" in options:
            y = y.assign_coords(x=y.x + 10)
        x.surrogate.test(y, "cosine_flip", window=WINDOW, **options)
        yield label, f"{time.perf_counter() - start:.2f}"


def tested(side, *words):
    before = os.times()
    seconds, peak = run_command("test", *words, "--window", WINDOW)
    cpu = sum(os.times()[2:4]) - sum(before[2:4])
    windows = (-(-side // WINDOW)) ** 2
    each = 1000 * seconds / windows
    return f"{side:,}", f"{windows:,}", f"{seconds:.1f}", f"{cpu:.1f}", f"{each:.2f}", f"{peak:.2f}"


def generated(n, output, *words):
    seconds, peak = run_command("generate", *words, "-n", n, "-o", output)
    return n, f"{output.stat().st_size / 1e9:.2f}", f"{seconds:.1f}", f"{peak:.2f}"


if __name__ == "__main__":
    main()
