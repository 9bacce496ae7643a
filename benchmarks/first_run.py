"""The first job after installing, which compiles, against the same job run again."""

import os
import subprocess
import sys
import tempfile
import time

from benchmarks.common.options import parser
from benchmarks.common.report import print_heading, print_table

JOB = """
import xsurrogate as xs
paths = map(xs.sample_path, ("elevation.tif", "ndvi.tif"))
x, y = (xs.open_raster(path)[96:160, 32:96] for path in paths)
x.surrogate.test(y, {!r}, window=32, n=39, rng=0)
"""


def row(method, afresh):
    with tempfile.TemporaryDirectory() as cache:

        def seconds():
            start = time.perf_counter()
            command = [sys.executable, "-W", "ignore", "-c", JOB.format(method)]
            settings = {"NUMBA_CACHE_DIR": cache} if afresh else {}
            subprocess.run(command, env=os.environ | settings, check=True)
            return time.perf_counter() - start

        first, second = seconds(), seconds()
    return [f"`{method}`", f"{first:.1f}", f"{second:.1f}"]


def main(argv=None):
    args = parser(__doc__).parse_args(argv)
    methods = ["permute"] if args.quick else ["dtcwt_synth", "prewhiten", "cosine_flip"]
    print_heading("The first run", "Seconds for four coastal windows, start-up included.")
    print_table(
        ["Method", "With nothing compiled", "Again"], (row(m, not args.quick) for m in methods)
    )


if __name__ == "__main__":
    main()
