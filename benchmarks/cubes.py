"""Trends, correlations and slopes along time: levels, power, speed and memory.

The parts `peers` and `sen_speed` need ``pip install pymannkendall skyborn``.
"""

import subprocess
import sys
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import xarray as xr

import xsurrogate as xs
from benchmarks.common.cubes import (
    REAL,
    ar_cube,
    less_slow_change,
    real_cube,
    shuffled_years,
    under_noise,
)
from benchmarks.common.options import run_parts
from benchmarks.common.report import print_heading, print_table
from benchmarks.common.timing import best_time, one_thread

LEVELS = (0.05, 0.01, 0.002)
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


def seeded(cases, args):
    """Return the cases to run, each with a stream of its own."""
    streams = np.random.default_rng(args.seed).spawn(len(cases))
    return zip(list(cases)[-args.quick :], streams, strict=False)


def share(pvalues, levels=LEVELS[:1]):
    """Return the percentage of the tests that were made and reach each level."""
    made = np.ravel(pvalues)[~np.isnan(np.ravel(pvalues))]
    return " / ".join(f"{100 * np.mean(made <= level):.{1 + (level < 0.01)}f}" for level in levels)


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


def _has_cubes(args):
    if not (found := (args.reference / "cubes").is_dir()):
        print("The real cubes are left out: they are not under --reference.")
    return found


def _columns(nulls, planted):
    """Return the levels of pixels, field and clusters, each with its power."""
    pixel, field, cluster = (
        [np.concatenate([np.ravel(pick(one)) for one in results]) for results in (nulls, planted)]
        for pick in (lambda r: r.pvalue, lambda r: r.field_pvalue, lambda r: r.cluster_pvalue.min())
    )
    return [
        f"{share(null, levels)} ({share(found)})"
        for (null, found), levels in ((pixel, LEVELS), (field, LEVELS), (cluster, LEVELS[:1]))
    ]


def real_trends(args):
    runs, count = (1, 30) if args.quick else (120, 300)

    def row(name, run, rng):
        cube, seasonal = real_cube(args.reference, name, count)
        cube = cube if run == 1 else less_slow_change(cube)
        spread, options = _anomalies(cube, seasonal).std("time"), {"n": 499, "rng": rng}
        nulls, planted, sen, periods = [], [], [], []
        for i in range(runs):
            null = shuffled_years(cube, run, rng)
            nulls.append(xs.trend(null, season=seasonal, **options))
            if i % 2 == 0:
                sen.append(xs.trend(null, slope="sen", season=seasonal, n=1).pvalue)
                later = null.time >= null.time.median()
                periods.append(xs.regress(null, later, dims="time", season=seasonal).pvalue)
            if i % 8 == 0:
                rise = 2 * spread * (null.time - null.time[0]) / np.ptp(null.time.values)
                planted.append(xs.trend(null + rise, season=seasonal, **options))
        return [f"{name}, {run}", *_columns(nulls, planted), share(sen, LEVELS), share(periods)]

    if not _has_cubes(args):
        return
    print_heading(
        "Trends on real cubes",
        f"Percentages of {runs} shuffles of single years, or of runs of 3 years less their trend, "
        f"on about {count} pixels, at 5% / 1% / 0.2%. In brackets is the power at 5% for a rise "
        "of 2 standard deviations.",
    )
    cases = [(name, run) for name in REAL for run in (1, 3) if (name, run) != ("OSTIA sea", 3)]
    print_table(
        ["Cube, years in a run", "Pixels", "Field", "Clusters", "Sen: pixels", "Two periods"],
        (row(*case, rng) for case, rng in seeded(cases, args)),
    )


def _anomalies(cube, seasonal):
    months = (12 * (cube.time + 1e-6) % 12).astype(int).rename("month") * seasonal
    return (cube.groupby(months) - cube.groupby(months).mean()).drop_vars("month")


def real_correlations(args):
    runs, count = (1, 30) if args.quick else (200, 150)

    def row(name, rng):
        cube, seasonal = real_cube(args.reference, name, count)
        # The index comes from the Pacific before 1999 or from the model, and the cube from after.
        source = pacific if seasonal or name == "Model air" else model
        cube = cube.sel(time=slice(1999, None)) if seasonal else cube[:60]
        given = ["season", "trend"] if seasonal else ["trend"]
        offsets = (cube.time.values - cube.time.values[0]) * (12 if seasonal else 1)
        spread, nulls, planted, lagged = _anomalies(cube, seasonal).std("time"), [], [], []
        for i in range(runs):
            series = source[:, rng.integers(source.shape[1])]
            start = rng.integers(len(series) - offsets[-1])
            values = np.interp(start + offsets, np.arange(len(series)), series)
            index = xr.DataArray(values[:: rng.choice([-1, 1])] / values.std(), {"time": cube.time})
            options = {"dims": "time", "given": given, "rng": rng}
            nulls.append(cube.surrogate.test(index, field=True, n=499, **options))
            if i % 10 == 0:
                related = cube + 0.6 * spread * index
                planted.append(related.surrogate.test(index, field=True, n=499, **options))
            if i % 4 == 0 and "Landsat" not in name:
                lagged.append(cube.surrogate.test(index, lags=range(5), n=99, **options).pvalue)
        return [name, *_columns(nulls, planted), share(lagged) if lagged else "uneven"]

    if not _has_cubes(args):
        return
    pacific = _anomalies(real_cube(args.reference, "Pacific sea", 1000)[0], True)[:204]
    model = less_slow_change(real_cube(args.reference, "Model air", 1000)[0])
    pacific, model = (da.stack(at=("y", "x")).dropna("at").values for da in (pacific, model))
    print_heading(
        "Correlations on real cubes",
        f"Percentages of {runs} real series from other years or from a model, given seasons and "
        f"trend, on about {count} pixels, at 5% / 1% / 0.2%. In brackets is the power at 5% for a "
        "correlation of about 0.5.",
    )
    print_table(
        ["Cube", "Pixels", "Field", "Clusters", "Best of 5 lags"],
        (row(name, rng) for name, rng in seeded(REAL, args)),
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
            theirs = best_time(lambda: mann_kendall_multidim(few, axis=0), 2) / few[0].size
            ours = [
                best_time(lambda n=n: xs.trend(da, slope="sen", n=n), 2) / side**2 for n in (1, 999)
            ]
        times = (f"{1e6 * one:,.0f} ({theirs / one:.1f}×)" for one in ours)
        return [f"{steps}, {gaps:.0%}", f"{1e6 * theirs:,.0f}", *times]

    print_heading(
        "The speed of Sen's slope",
        "Microseconds a pixel on one thread, and how many times as fast as skyborn that is. "
        "skyborn gives no interval, no allowance for persistence and no test of the field.",
    )
    cases = [(steps, gaps) for steps in (32, 240) for gaps in (0, 0.2)][-args.quick :]
    print_table(["Steps, gaps", "skyborn", "n=1", "n=999"], (row(*case) for case in cases))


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
            start = time.perf_counter()
            tasks, peak = subprocess.check_output(words, text=True).split()
        seconds = time.perf_counter() - start
        return [f"{steps}×{side}×{side}", f"{int(tasks):,}", f"{float(peak):.2f}", f"{seconds:.0f}"]

    print_heading("One chunk a date", "The trend of a lazy float32 cube, n=19, written to netCDF.")
    cases = [(8, 8)] if args.quick else [(40, 512), (400, 512), (100, 4096)]
    print_table(["Cube", "Tasks", "Peak GB", "Seconds"], (row(*case) for case in cases))


def main(argv=None):
    parts = (pixels, fields, real_trends, real_correlations, peers, sen_speed, speed, chunks)
    run_parts(__doc__, parts, argv)


if __name__ == "__main__":
    main()
