"""Trends and correlations along time: each pixel's level, the field's, and the speed."""

import tempfile
import time
from pathlib import Path

import numpy as np
import xarray as xr

import xsurrogate as xs
from benchmarks.common.cubes import ar_cube
from benchmarks.common.options import run_parts
from benchmarks.common.rasters import run_command
from benchmarks.common.report import print_heading, print_table

#: Steps, the AR(1) coefficient, and what else is hard.
SERIES = [
    *((32, memory, "") for memory in (0, 0.3, 0.6, 0.8)),
    *((steps, memory, "") for steps in (15, 240) for memory in (0.3, 0.6)),
    *((32, memory, twist) for twist in ("20% gaps", "heavy tails") for memory in (0.3, 0.6)),
]
#: The AR(1) coefficient, and the cells over which noise is blurred.
FIELDS = [(0, 2), (0.3, 0.7), (0.3, 2), (0.6, 2), (0.3, 5), ("0 to 0.6", 2)]


def seeded(cases, args):
    """Return the cases to run, each with a stream of its own."""
    return zip(
        cases[-args.quick :], np.random.default_rng(args.seed).spawn(len(cases)), strict=False
    )


def share(pvalues):
    return f"{float((pvalues <= 0.05).mean()):.1%}"


def pixels(args):
    shape = (3, 3) if args.quick else (60, 80)

    def row(steps, memory, twist, rng):
        x, y = (ar_cube(memory, steps, shape, rng, heavy=twist == "heavy tails") for _ in range(2))
        x = x.where(rng.uniform(size=x.shape) >= 0.2 * (twist == "20% gaps"))
        flat, rising = (xs.trend(x + slope * x.time, n=1, rng=0) for slope in (0, 0.1))
        covered = ((rising.slope_low <= 0.1) & (rising.slope_high >= 0.1)).mean()
        apart, related = (
            x.surrogate.test(r * x + np.sqrt(1 - r**2) * y, dims="time", n=199, rng=rng)
            for r in (0, 0.5)
        )
        trend = [
            share(flat.naive_pvalue),
            share(flat.pvalue),
            share(rising.pvalue),
            f"{covered:.1%}",
        ]
        return [
            f"{steps}, {memory} {twist}".strip(),
            *trend,
            share(apart.pvalue),
            share(related.pvalue),
        ]

    print_heading(
        "Each pixel along time",
        f"{np.prod(shape):,} AR(1) series, at 5%. Power is for 0.1 standard deviations a step, and "
        "for a correlation of 0.5.",
    )
    cases = seeded(SERIES, args)
    print_table(
        ["Steps, memory", "Least squares", "Trend", "Power", "Coverage", "Correlation", "Power"],
        (row(*case, rng) for case, rng in cases),
    )


def fields(args):
    runs, side = (2, 12) if args.quick else (600, 24)

    def row(memory, blur, rng):
        memories = np.linspace(0, 0.6, side) if isinstance(memory, str) else memory
        cubes = ar_cube(memories, 32, (runs, side, side), rng, blur)
        index = ar_cube(np.mean(memories), 32, (runs, 1, 1), rng).squeeze(("y", "x"), drop=True)
        planted = cubes[:, : runs // 5 + 1].copy()
        planted[..., 4:12, 4:12] += 0.07 * planted.time
        flat, patch = (xs.trend(da, n=99, rng=rng) for da in (cubes, planted))
        related = cubes.surrogate.test(index, dims="time", field=True, n=99, rng=rng)
        levels = [
            p for r in (flat, related) for p in (r.field_pvalue, r.cluster_pvalue.min(("y", "x")))
        ]
        inside = patch.isel(y=slice(4, 12), x=slice(4, 12))[["cluster_pvalue", "qvalue"]].min(
            ("y", "x")
        )
        powers = (patch.field_pvalue, inside.cluster_pvalue, inside.qvalue)
        return [f"{memory}, {blur}", *map(share, levels), " / ".join(map(share, powers))]

    print_heading(
        "The field as a whole",
        f"{runs} cubes of 32×{side}×{side}, n=99, at 5%. Power is for a patch of 8×8 pixels that "
        "rises 0.07 standard deviations a step, found by field / cluster / any q-value.",
    )
    cases = seeded(FIELDS, args)
    print_table(
        ["Memory, blur", "Trend: field", "Clusters", "Correlation: field", "Clusters", "Power"],
        (row(*case, rng) for case, rng in cases),
    )


def speed(args):
    path = args.reference / "cubes" / "ndvi_alaska_1982_2013.nc"
    if args.quick or not path.exists():
        return
    cube = xr.load_dataset(path).ndvi

    def seconds(work):
        work()
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    ours, theirs = seconds(lambda: xs.trend(cube)), seconds(lambda: cube.polyfit("time", 1))
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for copies in (1, 10):
            tiled = xr.DataArray(np.tile(cube.values, (1, copies, 1)), dims=("time", "y", "x"))
            tiled.chunk(y=cube.shape[1]).to_dataset(name="ndvi").to_zarr(
                store := Path(folder, f"{copies}.zarr"), consolidated=False
            )
            took, peak = run_command("trend", store, "-o", Path(folder, "trend.nc"))
            rows.append([f"{int(tiled[0].count()):,}", f"{took:.1f}", f"{peak:.2f}"])
    print_heading(
        "The speed of trends",
        f"The Alaska cube, n=999, field test included, takes {ours:.2f} s: "
        f"{ours / theirs:.1f} times as long as xarray's polyfit. Below is the whole command, "
        "on it and on ten copies.",
    )
    print_table(["Pixels", "Seconds", "Peak GB"], rows)


def main(argv=None):
    run_parts(__doc__, (pixels, fields, speed), argv)


if __name__ == "__main__":
    main()
