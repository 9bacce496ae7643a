"""The level and power of windowed tests with a placebo, its cost, and what `diagnose` finds."""

from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from math import ceil, isqrt
from multiprocessing import get_context

import numpy as np
import xarray as xr
from scipy.ndimage import zoom

import xsurrogate as xs
from benchmarks.common import panel
from benchmarks.common.maps import DIMS, Pairs, masks
from benchmarks.common.options import run_parts
from benchmarks.common.report import print_heading, print_table
from benchmarks.common.timing import best_time, one_thread, peak_megabytes
from xsurrogate._analysis.surrogates.diagnose import SCORES

COLUMNS = ["Raw", "Calibrated", "Power, raw → calibrated"]
DRAW_NOTHING = ("prewhiten", "dutilleul", "cerioli")
_FEWEST_WINDOWS = 16


def wave(period, count, side, rng):
    """Return β 3 noise under a wave as strong, of any phase, as dunes or scan lines are."""
    phases = rng.uniform(0, 2 * np.pi, (count, 1, 1))
    ripples = np.sqrt(2) * np.sin(2 * np.pi * np.arange(side) / period + phases)
    return panel.standardised(panel.fractals(3, count, side, rng)) + ripples


def enlarged(factor, kind, count, side, rng):
    small = kind(count, ceil(side / factor), rng).values
    return xr.DataArray(zoom(small, (1, factor, factor), order=1)[:, :side, :side], dims=DIMS)


def classes(share, kind, count, side, rng):
    maps = kind(count, side, rng)
    return maps > maps.quantile(1 - share, DIMS[1:]).drop_vars("quantile")


def mosaic(maps):
    across, side = isqrt(len(maps)), maps.shape[-1]
    tiles = maps.values[: len(maps) // across * across].reshape(-1, across, *maps.shape[1:])
    return xr.DataArray(tiles.swapaxes(1, 2).reshape(-1, across * side), dims=("y", "x"))


def shuffled(kind, tests, rng, side=32):
    """Yield scenes until there are so many pairs of windows. No window is in both maps."""
    maps = kind(2 * tests, side, rng)
    half = min(len(maps) // 2, 1600)
    for _ in range(min(ceil(tests / half), 25) if half >= _FEWEST_WINDOWS else 0):
        order = rng.permutation(len(maps))
        yield Pairs(maps[order[:half]], maps[order[half : 2 * half]])


def both_pvalues(scenes, method, rng, **options):
    """Return the raw and the calibrated p-values of all the windows of some scenes."""
    results = [
        xs.association_test(first, second, method, placebo=True, rng=rng, **options)
        for first, second in scenes
    ]
    names = ("uncalibrated_pvalue", "pvalue")
    return [np.concatenate([one[name].values.ravel() for one in results]) for name in names]


def cells(scenes, method, rng, effect=0.5, **options):
    """Return the number of tests, the rates without and with the placebo, and the power."""
    test = partial(
        both_pvalues, method=method, rng=rng, window=scenes[0].first.shape[1:], **options
    )
    level = test([map(mosaic, pairs) for pairs in scenes])
    related = [related_by(effect, pairs.head(400), rng) for pairs in scenes[:4]]
    power = (panel.rates(one, [0.05]) for one in test([map(mosaic, pairs) for pairs in related]))
    found = " → ".join(f"{float(one):.0f}" for one in power)
    return [f"{np.isfinite(level[1]).sum():,}", *map(panel.rates, level), found]


def related_by(effect, pairs, rng):
    if pairs.second.dtype != bool:
        return pairs.mixed(effect)
    if pairs.first.dtype != bool:
        return Pairs(Pairs(1.0 * pairs.second, pairs.first).mixed(effect).second, pairs.second)
    is_copied = rng.random(pairs.first.shape) < effect
    return Pairs(pairs.first, pairs.first.where(is_copied, pairs.second).astype(bool))


def mosaics(args):
    def rows():
        real = {k: v for k, v in panel.kinds(args.reference).items() if k not in panel.SYNTHETIC}
        for i, (name, kind) in enumerate((real or {"β 3": panel.SYNTHETIC["β 3"]}).items()):
            rng, tests = np.random.default_rng([args.seed, i]), 25 if args.quick else 4800
            side = 32 if len(kind(128, 32, rng)) == 128 else 16
            if not (scenes := [*shuffled(kind, tests, rng, side)]):
                continue
            clouds = [masks("cloud", len(one.first), rng, (side, side)) for one in scenes]
            cloudy = [*map(Pairs.masked, scenes, clouds)]
            yield [f"{name}, {side}", "pyramid", *cells(scenes, "pyramid", rng, n=999)]
            yield ["", "with clouds", *cells(cloudy, "pyramid", rng, n=999)]
            yield ["", "prewhiten", *cells(scenes, "prewhiten", rng)]

    print_heading(
        "Mosaics of real windows",
        "Per cent at 5% / 1% / 0.2%, and power at 0.5; n=999. Small rasters are cut into windows "
        "of 16, which are shuffled anew for each scene.",
    )
    print_table(["Maps, window", "Method", "Tests", *COLUMNS], rows())


def scenes(args):
    def rows():
        made = {"β 3": xs.fractal_field(3, (256, 256), rng=args.seed)} if args.quick else {}
        real = {
            name: xs.open_raster(path, band=band)
            for name, (file, band) in panel.REAL.items()
            if (path := args.reference / "rasters" / file).exists()
        }
        for i, (name, raster) in enumerate((made or real).items()):
            rng, side = np.random.default_rng([args.seed, i]), 32 if raster.size > 4e5 else 16
            values = raster.values[:2048, :4096].astype(float)
            first = xr.DataArray(values, dims=("y", "x"))
            shifts = (rng.uniform(0.25, 0.75, (12, 2)) * values.shape).astype(int)
            others = [first.copy(data=np.roll(values, shift, (0, 1))) for shift in shifts]
            others = others[: 1 if args.quick else ceil(4000 * side**2 / first.count().item() * 2)]
            if (first.notnull() & others[0].notnull()).sum() < 60 * side**2:
                continue
            found = [
                both_pvalues([(first, one) for one in others], method, rng, window=side, **options)
                for method, options in (("pyramid", {"n": 999}), ("prewhiten", {}))
            ]
            count = f"{np.isfinite(found[0][1]).sum():,}"
            yield [f"{name}, {side}", count, *(panel.rates(p) for both in found for p in both)]

    print_heading(
        "Whole real scenes",
        "Each raster, with its own gaps, against copies that are rolled by a quarter of its sides "
        "or more. Per cent at 5% / 1% / 0.2%; n=999.",
    )
    columns = ["pyramid, raw", "calibrated", "prewhiten, raw", "calibrated"]
    print_table(["Maps, window", "Tests", *columns], rows())


def _failures(kinds):
    """Return the rows of "Where they fail": the maps, the method, its options, and the window."""
    made, real = panel.SYNTHETIC, kinds.get
    smooth, stretched = made["β 4.5"], made["β 4.5, both stretched 4:1"]
    rare, plain = partial(classes, 0.05, smooth), {"studentize": False}
    return [
        ("a shared wave of 21 cells", partial(wave, 21), "pyramid", {}, 32),
        ("a shared wave of 8 cells", partial(wave, 8), "pyramid", {}, 32),
        ("a shared wave of 8 cells", partial(wave, 8), "dtcwt_synth", {}, 32),
        ("thin streaks", made["thin streaks"], "dtcwt_synth", {}, 32),
        ("July rainfall", real("July rainfall"), "dtcwt_synth", {"by_scale": True}, 32),
        ("a rare class", (smooth, rare), "dtcwt_synth", {"statistic": "auc"}, 32),
        ("night lights", real("night lights"), "dtcwt_synth", plain, 32),
        ("temperature", real("surface temperature"), "pyramid", {"by_scale": True}, 32),
        ("tree cover", real("tree cover"), "prewhiten", {}, 16),
        ("enlarged 8 times", partial(enlarged, 8, made["β 3"]), "prewhiten", {}, 32),
        ("enlarged 1.5 times", partial(enlarged, 1.5, made["β 3"]), "prewhiten", {}, 32),
        ("July rainfall", real("July rainfall"), "dutilleul", {}, 32),
        ("stretched alike", stretched, "dutilleul", {}, 32),
        ("stretched alike", stretched, "msr", {}, 16),
        ("stretched alike", stretched, "cosine_flip", {}, 32),
        ("log-normal", made["β 3, log-normal"], "cosine_flip", {}, 32),
        ("a gradient in each window", made["β 3, shared gradient"], "cosine_flip", {}, 32),
        ("two rare classes", rare, "cerioli", {}, 32),
        ("β 4.5", smooth, xs.nulls.FloatingGrid(4), {}, 16),
        ("elevation", real("elevation"), "torus_shift", {}, 32),
        ("rough in the same places", "night lights", "pyramid", {}, 32),
    ]


def failures(args):
    def rows():
        kinds = panel.kinds(args.reference)
        for i, (name, kind, method, options, side) in enumerate(_failures(kinds)):
            if kinds.get(kind, kind) is None or (args.quick and i):
                continue
            rng, draws = np.random.default_rng([args.seed, i]), method not in DRAW_NOTHING
            tests = 25 if args.quick else 1600 if method == "dtcwt_synth" else 4800
            if isinstance(kind, str):
                found = [panel.rough_alike(kinds[kind], 1600, side, rng) for _ in range(3)]
            elif isinstance(kind, tuple):
                found = [Pairs(*(one(tests, side, rng) for one in kind))]
            else:
                found = [*shuffled(kind, tests, rng, side)]
            label = ", ".join(
                [getattr(method, "name", method), *map("{0[0]}={0[1]}".format, options.items())]
            )
            if draws:
                options = options | {
                    "n": 999 if method == "pyramid" else 199,
                    "early_stop": "by_scale" not in options,
                }
            tested, *level, power = cells(found, method, rng, **options)
            yield [name, label, tested, *(one.rpartition(" / ")[0] for one in level), power]

    print_heading(
        "Where methods fail", "Per cent at 5% / 1%, and power at 0.5; n=199, or 999 for pyramid."
    )
    print_table(["Maps", "Method", "Tests", *COLUMNS], rows())


def cost(args):
    side = 256 if args.quick else 8192
    first, second = (xs.fractal_field(3, (side // 4, side // 4), rng=i).values for i in (0, 1))
    maps = [
        xr.DataArray(np.tile(one.astype("f4"), (4, 4)), dims=("y", "x")) for one in (first, second)
    ]

    def row(method):
        test = partial(xs.association_test, *maps, method, window=32, rng=0)
        with one_thread():
            raw, both = (best_time(partial(test, placebo=on), 2) for on in (False, True))
        return [method, f"{raw:.2f}", f"{both:.2f}", f"{both / raw:.2f}"]

    print_heading("The cost of a placebo", f"{side}×{side} cells in windows of 32.")
    print_table(
        ["Method", "CPU seconds", "With a placebo", "Ratio"], map(row, ["pyramid", "prewhiten"])
    )


def _diagnosed(terrain, seed):
    result = xs.diagnose(terrain, n=19, rng=seed)
    return result[[*SCORES]].to_dataframe()[[*SCORES]], peak_megabytes()


def diagnosis(args):
    shape = (32, 32) if args.quick else (1024, 1024)
    terrain = xs.fractal_field(4, shape, rng=args.seed)
    # Making the map takes memory too, so another process measures.
    kind = (
        ThreadPoolExecutor
        if args.quick
        else partial(ProcessPoolExecutor, mp_context=get_context("spawn"))
    )
    with kind(1) as worker:
        table, peak = worker.submit(_diagnosed, terrain, args.seed).result()
    print_heading(
        "What diagnose finds",
        f"A smooth map (β 4) of {shape[0]}×{shape[1]} cells, n=19. The process took "
        f"at most {peak:,.0f} MB.",
    )
    rows = ([name, *(f"{value:.3g}" for value in row)] for name, row in table.iterrows())
    print_table(["Method", *SCORES], rows)


def main(argv=None):
    run_parts(__doc__, (mosaics, scenes, failures, cost, diagnosis), argv)


if __name__ == "__main__":
    main()
