"""The prewhitened test: its level far into the tail, masks, planted signals, and its speed."""

import tempfile
import time
from pathlib import Path

import dask
import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

import xsurrogate as xs
from benchmarks.common import panel
from benchmarks.common.maps import DIMS, MASKS, masks
from benchmarks.common.options import run_parts
from benchmarks.common.rasters import run_command, write_pair
from benchmarks.common.report import print_heading, print_table

METHOD, EFFECT = "prewhiten", 0.2
TAIL = (0.05, 0.01, 0.002, 1e-3, 1e-4, 1e-5)
#: Multiplications and additions that a 32×32 pair needs: the fits, the errors and their lags.
OPERATIONS = 2 * 2 * 840 * (105 + 14 + 41)


def pvalues(first, second, method=METHOD, **options):
    return xs.association_test(first, second, method, keep_null=False, **options).pvalue.values


def crossed(maps, shifts):
    """Pair each map with the next few, which never repeats a pair."""
    steps = range(1, min(shifts, (len(maps) - 1) // 2) + 1)
    groups = np.array_split(steps, -(-len(steps) * maps.size // 2**25))
    others = (np.array([np.roll(maps.values, step, 0) for step in group]) for group in groups)
    return np.concatenate(
        [pvalues(maps, xr.DataArray(o, dims=("step", *DIMS))).ravel() for o in others]
    )


def power(maps, effect=EFFECT):
    first = panel.standardised(maps)
    mixed = effect * first + np.sqrt(1 - effect**2) * first.roll(sample=1)
    return f"{np.mean(pvalues(first, mixed) <= 0.05):.0%}"


def kinds(args, *names):
    found = [
        (name, kind)
        for name, kind in panel.kinds(args.reference).items()
        if name in names or not names
    ]
    for i, (name, kind) in enumerate(found[-args.quick :]):
        yield name, kind, np.random.default_rng([args.seed, i])


def level(args):
    sides, count = ([16], 12) if args.quick else ([16, 32, 64], 400)

    def rows():
        for name, kind, rng in kinds(args):
            stacks = [kind(count, side, rng) for side in sides]
            yield [name] + [
                f"{panel.rates(crossed(m, 25))} ({power(m)})" if len(m) >= panel.FEWEST_MAPS else ""
                for m in stacks
            ]
        for name, kind, rng in kinds(args, "elevation", "NDVI", "July rainfall", "night lights"):
            stacks = [panel.rough_alike(kind, 10 * count, side, rng) for side in sides[:2]]
            cells = [
                f"{panel.rates(pvalues(*p))} ({np.mean(pvalues(*p.mixed(EFFECT)) <= 0.05):.0%})"
                for p in stacks
            ]
            yield [f"as rough as {name}", *cells, ""]

    print_heading(
        "The prewhitened test",
        f"Per cent at 5% / 1% / 0.2% of up to {25 * count:,} pairs, and (power at {EFFECT}).",
    )
    print_table(["Maps", *(f"Window {side}" for side in sides)], rows())


def tail(args):
    count, shifts = (12, 5) if args.quick else (1500, 700)

    def rows():
        for name, kind, rng in kinds(args, "elevation", "NDVI", "β 3"):
            found = crossed(kind(count, 32, rng).astype(np.float32), shifts)
            yield [name, f"{len(found):,}", *(f"{np.mean(found <= a) / a:.2f}" for a in TAIL)]

    print_heading("The prewhitened test's tail", "The rate over its level; windows of 32.")
    print_table(["Maps", "Pairs", *(f"{a:g}" for a in TAIL)], rows())


def gaps(args):
    count = 8 if args.quick else 48

    def cell(maps, mask):
        # Speckled windows are kriged one by one, and are slower.
        gappy = maps.where(masks(mask, 1, args.seed)[0])
        return f"{panel.rates(crossed(gappy, 15), [0.05])} ({power(gappy, 0.3)})"

    names = ("elevation", "July rainfall", "β 3", "β 4.5, both stretched 4:1")
    print_heading("The prewhitened test under masks", "Per cent at 5%, and (power at 0.3).")
    print_table(
        ["Maps", *MASKS],
        (
            [name, *(cell(kind(count, 32, rng), mask) for mask in MASKS)]
            for name, kind, rng in kinds(args, *names)
        ),
    )


def planted(args):
    total, subset = (200, 20) if args.quick else (100_000, 2000)
    available = panel.kinds(args.reference)
    rng, related = np.random.default_rng(args.seed), max(total // 1000, 1)
    terrain = available.get("elevation", available["β 3"])(min(total, 1500), 32, rng)
    terrain = panel.standardised(terrain).values.astype(np.float32)
    first = rng.integers(len(terrain), size=total)
    x, y = terrain[first], terrain[(first + rng.integers(1, len(terrain), total)) % len(terrain)]
    truth = np.arange(total) % (total // related) == 0
    y[truth] = 0.3 * x[truth] + np.sqrt(1 - 0.3**2) * y[truth]
    # The subset keeps every related window, which only helps the methods that draw.
    few = truth | (np.arange(total) < subset - related)

    def row(method, chosen, **options):
        maps = (xr.DataArray(a[chosen], dims=DIMS) for a in (x, y))
        result = xs.association_test(*maps, method, keep_null=False, rng=args.seed, **options)
        found, real = (result.qvalue <= 0.05).values, truth[chosen]
        false = f"{(found & ~real).sum()} of {found.sum()}"
        return [method, f"{chosen.sum():,}", f"{found[real].mean():.0%}", false]

    print_heading("Planted relations", f"{related} windows of terrain related at 0.3; q ≤ 0.05.")
    n = 9 if args.quick else 999
    print_table(
        ["Method", "Windows", "Found", "False discoveries"],
        [
            row(METHOD, np.ones(total, bool)),
            row(METHOD, few),
            row("cosine_flip", few, n=n),
            row("dtcwt_synth", few, n=n, early_stop=True),
        ],
    )


def best_seconds(work, repeats=3):
    work()
    return min(_seconds(work) for _ in range(repeats))


def _seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def speed(args):
    side = 64 if args.quick else 4096
    patches = xs.fractal_field(2.5, min(side, 512), 2, rng=args.seed).values.astype(np.float32)
    cells = np.tile(patches, (1, side // patches.shape[1], side // patches.shape[1]))
    first, second = (xr.DataArray(one, dims=DIMS[1:]) for one in cells)
    windows = (side // 32) ** 2

    def numpy_pearson():
        tiles = cells.reshape(2, side // 32, 32, side // 32, 32)
        x, y = tiles - tiles.mean(axis=(2, 4), keepdims=True)
        return (x * y).sum((1, 3)) / np.sqrt((x * x).sum((1, 3)) * (y * y).sum((1, 3)))

    def seconds(method, threads):
        with dask.config.set(scheduler="threads", num_workers=threads):
            return best_seconds(lambda: xs.association_test(first, second, method, window=32, n=39))

    baseline, matrix = best_seconds(numpy_pearson), np.ones((side // 4,) * 2, np.float32)
    with threadpool_limits(1):
        peak = 2 * len(matrix) ** 3 / best_seconds(lambda: matrix @ matrix)
    times = {m: (seconds(m, 1), seconds(m, 2)) for m in (METHOD, "cosine_flip", "dutilleul")}
    print_heading(
        "The speed of windows",
        f"{side}×{side} cells in windows of 32, n=39. Plain r in NumPy takes "
        f"{1e6 * baseline / windows:.1f} µs a window. The whole prewhitened call reaches "
        f"{OPERATIONS * windows / times[METHOD][0] / peak:.0%} of the rate of a matrix product.",
    )
    print_table(
        ["Method", "µs a window", "Times plain r", "Gain from a second thread"],
        (
            [method, f"{1e6 * one / windows:.0f}", f"{one / baseline:.1f}", f"{one / two:.2f}"]
            for method, (one, two) in times.items()
        ),
    )


def continent(args):
    if args.quick:
        return
    with tempfile.TemporaryDirectory() as folder:
        paths = write_pair(Path(folder), 20_000, args.seed)
        reading = _seconds(
            lambda: dask.compute(*(xs.open_raster(path, chunks="auto").sum() for path in paths))
        )
        options = ("--method", METHOD, "--window", 32, "-o", Path(folder, "result.nc"))
        seconds, peak = run_command("test", *paths, *options)
    print_heading("A continent", "Two GeoTIFFs of 20,000×20,000 cells, to a written result.")
    print_table(
        ["Seconds", "Reading alone", "Ratio", "Peak GB"],
        [[f"{seconds:.0f}", f"{reading:.1f}", f"{seconds / reading:.1f}", f"{peak:.2f}"]],
    )


def main(argv=None):
    run_parts(__doc__, (level, tail, gaps, planted, speed, continent), argv)


if __name__ == "__main__":
    main()
