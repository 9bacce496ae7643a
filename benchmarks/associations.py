"""Level, speed and memory of `associations`, on simulated variables on one grid."""

import resource
import sys
import time
import warnings

import numpy as np
import xarray as xr
from scipy.spatial.distance import cdist

import xsurrogate as xs
from benchmarks.common.options import parser
from benchmarks.common.report import print_heading, print_table
from benchmarks.common.timing import best_time, one_thread

SIDE = 10
METHODS = ("permute", "torus_shift", "msr")


def table(variables, reach, seed):
    """Return unrelated variables whose autocorrelation falls to 1/e at `reach` steps."""
    place = np.argwhere(np.ones((SIDE, SIDE))) + 1
    root = np.linalg.cholesky(np.exp(-cdist(place, place) / reach))
    values = np.random.default_rng(seed).normal(size=(variables, len(place))) @ root.T
    coords = dict(zip(("x", "y", "grid_x", "grid_y"), [*place.T, *place.T], strict=True))
    return xr.Dataset(
        {f"v{i}": ("point", row) for i, row in enumerate(values)},
        {name: ("point", axis) for name, axis in coords.items()},
    )


def level(variables, reach, seed):
    """Return a row with each method's share of unrelated pairs at p ≤ 0.05."""
    ds, pairs = table(variables, reach, seed), np.triu_indices(variables, 1)
    results = (xs.associations(ds, method, n=199, rng=seed) for method in METHODS)
    return [reach, *(f"{np.mean(r['pvalue'].values[pairs] <= 0.05):.1%}" for r in results)]


def speed(variables, n, seed):
    """Return a row on one table. Peak memory is the whole process's."""
    ds = table(variables, 1, seed)
    single = best_time(lambda: ds["v0"].surrogate.test(ds["v1"], "torus_shift", n=n))
    start = time.process_time()
    xs.associations(ds, n=n, rng=seed)
    seconds, peak = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    ratio = single * variables * (variables - 1) / 2 / seconds
    gigabytes = peak * (1 if sys.platform == "darwin" else 1024) / 1e9
    return [f"{variables:,}", f"{n:,}", f"{seconds:.1f}", f"{ratio:.0f}", f"{gigabytes:.2f}"]


def main(argv=None):
    args = parser(__doc__).parse_args(argv)
    variables, sizes = (3, [(3, 9)]) if args.quick else (150, [(30, 100_000), (1000, 999)])
    print_heading(
        "Tables of associations",
        f"A {SIDE}×{SIDE} grid. False positives among all pairs of {variables} unrelated "
        "variables; then CPU seconds of torus shifts on one thread.",
    )
    with one_thread(), warnings.catch_warnings():
        warnings.simplefilter("ignore", xs.SurrogateWarning)
        print_table(["Reach", *METHODS], (level(variables, reach, args.seed) for reach in (1, 3)))
        print_table(
            ["Variables", "Draws", "Seconds", "Times as fast as single tests", "Peak GB"],
            (speed(*size, args.seed) for size in sizes),
        )


if __name__ == "__main__":
    main()
