"""Trends, correlations and slopes on made cubes: levels, power, speed and memory.

The parts `peers` and `sen_speed` need ``pip install pymannkendall skyborn``.
"""

import subprocess
import sys
import tempfile
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import xarray as xr

import xsurrogate as xs
from benchmarks.common.cubes import (
    LEVELS,
    REAL,
    ar_cube,
    seeded,
    share,
    under_noise,
)
from benchmarks.common.options import run_parts
from benchmarks.common.report import print_heading, print_table
from benchmarks.common.timing import best_time, one_thread

#: Steps, the AR(1) coefficient, its share of the variance, and what else is hard.
SERIES = [
    *((32, coefficient, 1, "") for coefficient in (0, 0.3, 0.6, 0.8)),
    *((15, 0.3, 1, ""), (15, 0.6, 1, ""), (32, 0.8, 0.5, "")),
    *((240, 0, 1, ""), (240, 0.6, 1, ""), (240, 0.9, 0.3, "")),
    *((240, 0.9, 0.3, twist) for twist in ("50% gaps", "uneven")),
    *((32, 0.3, 1, twist) for twist in ("20% gaps", "heavy tails")),
]
#: Steps, the AR(1) coefficient, its share of the variance, and the cells over which it is blurred.
FIELDS = [
    *((32, coefficient, 1, 2) for coefficient in (0, 0.3, 0.6)),
    *((32, 0.3, 1, 0.7), (32, 0.6, 1, 5), (120, 0.9, 0.3, 5)),
]


def name_of(steps, coefficient, part):
    return f"{steps}, {coefficient}" + f" in {part:.0%}" * (part < 1)


def pixels(args):
    shape = (3, 3) if args.quick else (60, 80)

    def row(steps, coefficient, part, twist, rng):
        x, y = (under_noise(coefficient, part, steps, shape, rng) for _ in range(2))
        if twist == "heavy tails":
            x = ar_cube(coefficient, steps, shape, rng, heavy=True)
        if twist == "uneven":
            kept = np.flatnonzero((np.arange(steps) % 24 < 10) & (rng.uniform(size=steps) < 0.7))
            x, y = x[kept], y[kept]
        if "gaps" in twist:
            x = x.where(rng.uniform(size=x.shape) >= int(twist[:2]) / 100)
        rising, cells = x + 3.2 * x.time / steps, []
        for slope in ("ols", "sen"):
            flat, found = (xs.trend(da, slope=slope, n=1, rng=0) for da in (x, rising))
            covered = (found.slope_low <= 3.2 / steps) & (found.slope_high >= 3.2 / steps)
            cells += [f"{share(flat.pvalue, LEVELS)} ({share(found.pvalue)})"]
            cells += [f"{100 * covered.mean():.1f}"]
        periods = xs.regress(x, x.time >= steps // 2, dims="time")
        apart, related = (
            x.surrogate.test(r * x + np.sqrt(1 - r**2) * y, dims="time", n=199, rng=rng)
            for r in (0, 0.5)
        )
        return [
            f"{name_of(steps, coefficient, part)} {twist}".strip(),
            *cells,
            f"{100 * (periods.slope_low * periods.slope_high <= 0).mean():.1f}",
            f"{100 * flat.too_persistent.mean():.0f}",
            f"{share(apart.pvalue)} ({share(related.pvalue)})",
        ]

    print_heading(
        "Each pixel along time",
        f"Percentages of {np.prod(shape):,} AR(1) series, some under noise. Trends are at 5% / 1% "
        "/ 0.2%. In brackets is the power at 5%, for a rise of 3.2 standard deviations over the "
        "record or a correlation of 0.5. Intervals should cover 95%.",
    )
    print_table(
        [
            *("Steps, coefficient", "Trend", "Covered", "Sen", "Covered", "Two periods covered"),
            *("Flagged as too persistent", "Correlation"),
        ],
        (row(*case, rng) for case, rng in seeded(SERIES, args)),
    )


def _in_tens(test, *arrays):
    """Test ten runs at a time: the layers of one call share their draws."""
    starts = range(0, arrays[0].sizes["run"], 10)
    return xr.concat([test(*(da[:, i : i + 10] for da in arrays)) for i in starts], "run")


def fields(args):
    runs, side = (2, 12) if args.quick else (300, 24)

    def row(steps, coefficient, part, blur, rng):
        cubes = under_noise(coefficient, part, steps, (runs, side, side), rng, blur)
        index = ar_cube(coefficient, steps, (runs, 1, 1), rng).squeeze(("y", "x"), drop=True)
        planted = cubes[:, : runs // 3 + 1].copy()
        planted[..., 4:12, 4:12] += 2.24 * planted.time / steps
        options = {"n": 99, "rng": rng}
        flat, patch = (_in_tens(lambda a: xs.trend(a, **options), da) for da in (cubes, planted))
        options |= {"dims": "time", "field": True}
        related = _in_tens(lambda a, b: a.surrogate.test(b, **options), cubes, index)
        levels = [
            p for r in (flat, related) for p in (r.field_pvalue, r.cluster_pvalue.min(("y", "x")))
        ]
        inside = patch.isel(y=slice(4, 12), x=slice(4, 12))[["cluster_pvalue", "qvalue"]]
        powers = (patch.field_pvalue, *inside.min(("y", "x")).values())
        name = f"{name_of(steps, coefficient, part)}, {blur}"
        return [name, *map(share, levels), " / ".join(map(share, powers))]

    print_heading(
        "The field as a whole",
        f"Percentages of {runs} cubes of {side}×{side} pixels, n=99, at 5%. Power is for a patch "
        "of 8×8 pixels that rises by 2.2 standard deviations, found by field / cluster / q-value.",
    )
    print_table(
        [
            *("Steps, coefficient, blur", "Trend: field", "Clusters"),
            *("Correlation: field", "Clusters", "Power"),
        ],
        (row(*case, rng) for case, rng in seeded(FIELDS, args)),
    )


def peers(args):
    if not find_spec("pymannkendall"):
        print("pymannkendall is left out: it is not installed.")
        return
    import pymannkendall as mk

    variants = {
        "Mann-Kendall": mk.original_test,
        "Hamed-Rao": mk.hamed_rao_modification_test,
        "Yue-Wang": mk.yue_wang_modification_test,
        "Prewhitened": mk.pre_whitening_modification_test,
        "Trend-free prewhitened": mk.trend_free_pre_whitening_modification_test,
    }
    count = 4 if args.quick else 400

    def row(coefficient, rng):
        flat = ar_cube(coefficient, 32, (1, count), rng)
        both = flat, (flat + 0.1 * flat.time)[..., : count // 4]
        found = [[xs.trend(da, slope="sen", n=1).pvalue for da in both]]
        with np.errstate(invalid="ignore"):
            found += [
                [[f(y).p for y in da.values[:, 0].T] for da in both] for f in variants.values()
            ]
        return [coefficient, *(f"{share(null)} ({share(rising)})" for null, rising in found)]

    print_heading(
        "Sen's slope beside pymannkendall",
        f"Percentages of {count:,} series of 32 steps at 5%, with the power for 0.1 standard "
        "deviations a step in brackets.",
    )
    cases = seeded((0, 0.3, 0.6), args)
    print_table(["AR(1)", 'slope="sen"', *variants], (row(*case) for case in cases))


def sen_speed(args):
    if not find_spec("skyborn"):
        print("skyborn is left out: it is not installed.")
        return
    from skyborn.calc.mann_kendall import mann_kendall_multidim

    def row(steps, gaps):
        rng, side = np.random.default_rng(args.seed), 4 if args.quick else 160 if steps < 99 else 48
        da = ar_cube(0.3, steps, (side, side), rng)
        da = da.where(rng.uniform(size=da.shape) >= gaps)
        # With gaps it goes pixel by pixel, so a few tell its speed.
        few = da.values[:, : 2 if gaps else side]
        with one_thread():
            theirs = partial(mann_kendall_multidim, few, axis=0)
            jobs = [theirs, *(partial(xs.trend, da, slope="sen", n=n) for n in (1, 999))]
            # In turns, so that a slow spell of the machine falls on all alike.
            least = np.min([[best_time(job, 1) for job in jobs] for _ in range(5)], axis=0)
        theirs, ours = least[0] / few[0].size, least[1:] / side**2
        times = (f"{1e6 * one:,.0f} ({theirs / one:.1f}×)" for one in ours)
        return [f"{steps}, {gaps:.0%}", f"{1e6 * theirs:,.0f}", *times]

    print_heading(
        "The speed of Sen's slope",
        "Microseconds a pixel on one thread, and how many times as fast as skyborn that is. "
        "skyborn gives no interval, no allowance for persistence and no test of the field.",
    )
    cases = [(steps, gaps) for steps in (32, 240) for gaps in (0, 0.2)][-args.quick :]
    print_table(["Steps, gaps", "skyborn", "n=1", "n=999"], (row(*case) for case in cases))


def season_speed(args):
    def row(steps):
        rng, side = np.random.default_rng(args.seed), 3 if args.quick else 40
        da = ar_cube(0.3, steps, (side, side), rng)
        da = da.where(rng.uniform(size=da.shape) >= 0.3)
        options = [{}, {"season": 12}, {"season": 24}, {"slope": "sen", "season": 24}]
        with one_thread():
            times = [best_time(partial(xs.trend, da, **one)) / side**2 for one in options]
        return [steps, *(f"{1e6 * one:.0f} ({one / times[0]:.1f}×)" for one in times)]

    print_heading("Seasons", "Microseconds a pixel on one thread, for a trend with 30% gaps.")
    columns = ["Steps", "No season", "season=12", "season=24", "The same, by Sen's slope"]
    print_table(columns, map(row, [60] if args.quick else [240, 552]))


def speed(args):
    path = args.reference / "cubes" / REAL["Alaska NDVI"][0]
    if args.quick or not path.exists():
        return
    cube = xr.load_dataset(path).ndvi
    index = cube.mean(cube.dims[1:])
    jobs = {
        "xarray's polyfit": lambda: cube.polyfit("time", 1),
        "trend": lambda: xs.trend(cube),
        "trend, Sen's slope": lambda: xs.trend(cube, slope="sen"),
        "regress, two periods": lambda: xs.regress(cube, cube.time >= 1998, dims="time"),
        "test": lambda: cube.surrogate.test(index, dims="time"),
    }
    print_heading("The speed of trends", "The Alaska cube with the default options, on one thread.")
    with one_thread():
        print_table(["Job", "Seconds"], ([k, f"{best_time(f, 2):.2f}"] for k, f in jobs.items()))


def by_dates(steps, side, path):
    """Write the trend of a lazy cube with one chunk a date. Print the tasks and the peak GB."""
    import resource

    import dask.array

    shape, chunks = (steps, side, side), (1, side, side)
    values = dask.array.random.default_rng(0).random(shape, np.float32, chunks=chunks)
    result = xs.trend(xr.DataArray(values, {"time": np.arange(steps)}, ("time", "y", "x")), n=19)
    tasks = len(result.__dask_graph__())
    result.to_netcdf(path)
    print(tasks, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9)


def chunks(args):
    def row(steps, side):
        with tempfile.TemporaryDirectory() as folder:
            call = f"by_dates({steps}, {side}, {str(Path(folder, 'trend.nc'))!r})"
            words = [sys.executable, "-c", f"from benchmarks.cubes import by_dates; {call}"]
            tasks, peak = subprocess.check_output(words, text=True).split()
        return [f"{steps}×{side}×{side}", f"{int(tasks):,}", f"{float(peak):.2f}"]

    print_heading("One chunk a date", "The trend of a lazy float32 cube, n=19, written to netCDF.")
    cases = [(8, 8)] if args.quick else [(40, 512), (400, 512), (100, 4096)]
    print_table(["Cube", "Tasks", "Peak GB"], (row(*case) for case in cases))


def main(argv=None):
    parts = (pixels, fields, peers, sen_speed, season_speed, speed, chunks)
    run_parts(__doc__, parts, argv)


if __name__ == "__main__":
    main()
