"""The first job after installing, which compiles, against the same job run again."""

import os
import subprocess
import sys
import tempfile

from benchmarks.common.options import parser
from benchmarks.common.report import print_heading, print_table

JOB = """
import time
import xsurrogate as xs
paths = map(xs.sample_path, ("elevation.tif", "ndvi.tif"))
x, y = (xs.open_raster(path)[96:160, 32:96].load() for path in paths)
start = time.process_time()
x.surrogate.test(y, {!r}, window={}, n=39, rng=0)
print(time.process_time() - start)
"""
JOBS = [
    ("pyramid", None),
    ("pyramid", 32),
    ("dtcwt_synth", 32),
    ("prewhiten", 32),
    ("cosine_flip", 32),
]


def row(method, window, afresh):
    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, "-W", "ignore", "-c", JOB.format(method, window)]
        environment = os.environ | ({"NUMBA_CACHE_DIR": cache} if afresh else {})
        seconds = [float(subprocess.check_output(command, env=environment)) for _ in range(2)]
    return [f"`{method}`", "Four windows" if window else "Whole", *(f"{s:.1f}" for s in seconds)]


def main(argv=None):
    args = parser(__doc__).parse_args(argv)
    jobs = [("permute", 32)] if args.quick else JOBS
    print_heading(
        "The first run", "CPU seconds for a new process's first test, of 64 × 64 coastal cells."
    )
    print_table(
        ["Method", "Map", "With nothing compiled", "Again"],
        (row(*job, afresh=not args.quick) for job in jobs),
    )


if __name__ == "__main__":
    main()
