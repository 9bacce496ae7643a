"""What a whole job costs beside its kernels, on one core and on all. Run it on an idle machine."""

import os
import subprocess
import sys
import time
import warnings

import dask
import numba
import numpy as np

import xsurrogate as xs
from benchmarks.common.maps import SIDE, masks
from benchmarks.common.options import parser
from benchmarks.common.report import print_heading, print_table
from benchmarks.common.timing import best_time, one_thread
from xsurrogate._kernels.banded import run
from xsurrogate._kernels.lanes import LANES, WIDE_REGISTERS, load, splat, store
from xsurrogate._kernels.synthesis import Synthesiser

ITERATIONS = 12
SMALL_JOB = """
import xsurrogate as xs
x, y = xs.fractal_field(3, n=2, rng=0)
x.surrogate.test(y, rng=0)
"""


def kernel_seconds(da, n):
    """Return the time of the bare synthesis of one surrogate."""
    synthesiser = Synthesiser(np.ones(da.shape, bool), "near_sym_b", "qshift_b", False)
    target, seeds = synthesiser.target(da.values), np.arange(n, dtype=np.uint64)
    return best_time(lambda: synthesiser.synthesise(target, seeds, ITERATIONS, True), 5) / n


@numba.njit
def multiply_and_add(count, out):
    """Keep the multipliers as busy as they can be, with sums that never leave the registers."""
    factor, term = load(out, 0), load(out, LANES)
    a, b, c, d, e, f = splat(1), splat(2), splat(3), splat(4), splat(5), splat(6)
    g, h, i, j, k, m = splat(7), splat(8), splat(9), splat(10), splat(11), splat(12)
    for _ in range(count):
        a, b, c = a * factor + term, b * factor + term, c * factor + term
        d, e, f = d * factor + term, e * factor + term, f * factor + term
        if WIDE_REGISTERS:
            g, h, i = g * factor + term, h * factor + term, i * factor + term
            j, k, m = j * factor + term, k * factor + term, m * factor + term
    store(out, 0, a + b + c + d + e + f + g + h + i + j + k + m)


def arithmetic(repeats):
    """Return the single-precision GFLOPS of the core's peak, and of our filtering."""
    count = 20_000 * repeats
    seconds = best_time(lambda: multiply_and_add(count, np.full(2 * LANES, 0.5, np.float32)), 5)
    peak = 2 * LANES * (12 if WIDE_REGISTERS else 6) * count / seconds
    transform = Synthesiser(np.ones((SIDE, SIDE), bool), "near_sym_b", "qshift_b", False).transform
    program, workspace = transform.plan.program, transform.workspace()
    steps = program.steps
    # Products with the zeros that pad a block are not counted.
    used = np.append(0, np.count_nonzero(program.weights, axis=1).cumsum())[program.bounds]
    taps = used[steps["stop"]] - used[steps["first"]]
    operations = 2 * LANES * (taps * steps["columns"]).sum() * repeats
    seconds = best_time(lambda: [run(program, 0, len(steps), workspace) for _ in range(repeats)])
    return peak / 1e9, operations / seconds / 1e9


def wall_seconds(work, threads):
    with dask.config.set(scheduler="threads", num_workers=threads):
        return best_time(work, 2, time.perf_counter)


def rows(side, large, n, quick):
    x, y = xs.fractal_field(3, side, 2, rng=0)
    big, other = xs.fractal_field(3, large, 2, rng=0)
    windows, cores = (side // SIDE) ** 2, os.cpu_count() or 1
    clouds = np.tile(masks("cloud", 1, 0).values[0], (side // SIDE,) * 2)

    def windowed(first):
        # The kernels that the job is set against score plain r.
        return lambda: first.surrogate.test(y, window=SIDE, n=n, studentize=False, rng=0)

    with one_thread():
        peak, ours = arithmetic(4 if quick else 4096)
        kernel, big_kernel = kernel_seconds(x[:SIDE, :SIDE], n), kernel_seconds(big, 4)
        full, masked, empty = (
            best_time(windowed(da), 2) for da in (x, x.where(clouds), x * np.nan)
        )
    yield (
        "Filtering, against the core's arithmetic peak",
        f"{ours:.0f} and {peak:.0f} GFLOPS",
        ours / peak,
    )
    small, per_cell = 1e9 * kernel / SIDE**2, 1e9 * big_kernel / large**2
    yield (
        f"Time a cell, {large}×{large} against 32×32",
        f"{per_cell:.0f} and {small:.0f} ns",
        per_cell / small,
    )
    kernels = kernel * n * windows
    yield (
        f"A job of {windows} windows, against its kernels",
        f"{full:.2f} and {kernels:.2f} s",
        full / kernels,
    )
    yield "Masked windows, against full ones", f"{masked:.2f} and {full:.2f} s", masked / full
    yield "Empty windows, against full ones", f"{empty:.3f} and {full:.2f} s", empty / full
    jobs = {
        "the windowed job": windowed(x),
        f"one {large}×{large} map": lambda: big.surrogate.test(other, n=n // 10, rng=0),
    }
    for name, work in jobs.items():
        one, many = wall_seconds(work, 1), wall_seconds(work, cores)
        yield f"One core against {cores}, {name}", f"{one:.2f} and {many:.2f} s", one / many
    if not quick:
        start, bare = (
            best_time(
                lambda c=code: subprocess.run([sys.executable, "-c", c], check=True),
                3,
                time.perf_counter,
            )
            for code in (SMALL_JOB, "import xarray")
        )
        yield (
            "Importing and one small test, against importing xarray",
            f"{start:.2f} and {bare:.2f} s",
            start / bare,
        )


def main(argv=None):
    args = parser(__doc__).parse_args(argv)
    sizes = (SIDE, SIDE, 16) if args.quick else (10 * SIDE, 1024, 999)
    print_heading("Speed of a whole job", f"dtcwt_synth, windows of 32×32, n={sizes[2]}.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xs.SurrogateWarning)
        measured = ([*row[:2], f"{row[2]:.3g}"] for row in rows(*sizes, args.quick))
        print_table(["Comparison", "Measured", "Ratio"], measured)


if __name__ == "__main__":
    main()
