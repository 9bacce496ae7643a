"""The default test under shared roughness, masks and other statistics, on points, and its cost."""

import time

import numpy as np
import xarray as xr

import xsurrogate as xs
from benchmarks import msr_study
from benchmarks.common import panel
from benchmarks.common.maps import masks
from benchmarks.common.options import run_parts
from benchmarks.common.rates import rejection_rate
from benchmarks.common.report import print_heading, print_table
from benchmarks.common.shapes import SHAPES

SHIFTS = ((200, 960), (330, 500), (450, 1440), (640, 2000), (900, 2500))
SCORINGS = ["At 5% / 1%", "Power", "Plain, at 5% / 1%", "Plain power"]


def chosen(args, *names):
    """Yield the kinds of map that are at hand, each with a stream of its own."""
    kinds = panel.kinds(args.reference)
    for i, name in enumerate(names[-args.quick :]):
        if name in kinds:
            yield name, kinds[name], np.random.default_rng([args.seed, i])


def both_scorings(args, maps, method="dtcwt_synth", effect=0.5, other=None, **options):
    crossed, n = (8, 9) if args.quick else (40, 199)
    for studentize in (True, False):
        options["studentize"], few = studentize, None if other is None else other[:crossed]
        # Plain r draws afresh for every pair, so it gets fewer of them.
        pairs = None if studentize else 8 * crossed
        pvalues = panel.crossed_pvalues(
            maps[:crossed], method, args.seed, pairs, n=n, other=few, **options
        )
        yield panel.rates(pvalues, panel.LEVELS[:2])
        yield panel.power(maps, method, [effect], args.seed, n=min(n, 39), other=other, **options)


def roughness(args):
    def rows():
        for name, kind, rng in chosen(
            args, "elevation", "NDVI", "July rainfall", "rain rate", "night lights", "β 3"
        ):
            pairs = panel.rough_alike(kind, 4 if args.quick else 500, 32, rng)
            related = pairs.head(100).mixed(0.5)
            yield [name] + [
                rejection_rate(some, n=79, rng=rng, studentize=studentize)
                for studentize in (True, False)
                for some in (pairs, related)
            ]

    print_heading("Maps that are rough in the same places", "500 pairs of 32×32, n=79, at 5%.")
    print_table(["As rough as", "False positives", "Power at 0.5", "Plain", "Plain power"], rows())


def few_draws(args):
    def rows():
        for name, kind, rng in chosen(args, *panel.kinds(args.reference)):
            maps = kind(*((10, 16) if args.quick else (200, 32)), rng)
            if len(maps) >= panel.FEWEST_MAPS:
                options = {"n": 19, "alternative": "greater"}
                level = panel.crossed_pvalues(maps[:50], "dtcwt_synth", rng, **options)
                found = panel.power(maps, "dtcwt_synth", [0.5, 0.95], args.seed, **options)
                yield [name, f"{len(level):,}", panel.rates(level, [0.05]), found]

    print_heading(
        "Very few draws",
        "Per cent; 32×32, n=19, one-sided, since a two-sided p cannot then reach 5%.",
    )
    print_table(["Maps", "Pairs", "At 5%", "Power at 0.5 / 0.95"], rows())


def shapes(args):
    side, count, n = (32, 8, 9) if args.quick else (64, 36, 79)
    every = {name: shape(side) for name, shape in SHAPES.items()}
    every |= {
        name: masks(name, 1, args.seed, (side, side)).values[0] for name in ("coast", "speckle")
    }
    kinds = [
        (name, kind(count, side, rng))
        for name, kind, rng in chosen(args, "elevation", "β 1.5", "β 3", "β 4.5")
    ]

    def cell(maps, mask):
        level = panel.crossed_pvalues(maps, "dtcwt_synth", args.seed, n=n, mask=mask)
        found = panel.power(maps, "dtcwt_synth", [0.8], args.seed, n=min(n, 39), mask=mask)
        return f"{panel.rates(level, [0.05])} ({found})"

    print_heading(
        "Masks",
        f"Per cent at 5%, and (power at 0.8); {count} maps of {side}×{side} crossed, n={n}.",
    )
    print_table(
        ["Mask", *(name for name, _ in kinds)],
        (
            [name, *(cell(maps, mask) for _, maps in kinds)]
            for name, mask in list(every.items())[-args.quick :]
        ),
    )


def statistics(args):
    def rows():
        for name, kind, rng in chosen(args, "elevation", "July rainfall", "geoid", "β 4.5"):
            maps, others = (kind(*((8, 16) if args.quick else (80, 32)), rng) for _ in range(2))
            rank = others.copy(data=_quantiles(others))
            cases = {
                "Spearman": {"statistic": "spearman"},
                "given a trend": {"given": "trend"},
                "by scale, power at 0.2": {"by_scale": True, "effect": 0.2},
                "ICC, four classes": {"other": np.floor(4 * rank), "categorical": "other"},
                "AUC, half present": {"other": rank > 0.5, "statistic": "auc"},
                "AUC, 5% present": {"other": rank > 0.95, "statistic": "auc"},
            }
            for label, options in cases.items():
                yield [name, label, *both_scorings(args, maps, **options)]

    print_heading("Other statistics", "Per cent; 40 maps of 32×32 crossed, n=199; power at 0.5.")
    print_table(["Maps", "Statistic", *SCORINGS], rows())


def _quantiles(maps):
    flat = maps.values.reshape(len(maps), -1)
    return (flat.argsort().argsort() / flat.shape[1]).reshape(maps.shape)


def sites(args):
    def rows():
        names = ("elevation", "July rainfall", "β 4.5, both stretched 4:1", "β 3, shared gradient")
        for name, kind, rng in chosen(args, *names, "β 0", "β 4.5"):
            maps = kind(8 if args.quick else 160, 64, rng)
            layouts = {"transect of 64": maps[:, 32].assign_coords(x=np.arange(64))}
            for count in (30, 200):
                y, x = (xr.DataArray(a, dims="point") for a in divmod(rng.choice(4096, count), 64))
                layouts[f"{count} points"] = maps.isel(y=y, x=x).assign_coords(x=x, y=y)
            for label, values in layouts.items():
                dims = "x" if "x" in values.dims else None
                yield [name, label, *both_scorings(args, values, "msr", dims=dims)]

    print_heading("msr on transects and points", "Per cent; 40 maps crossed, n=199; power at 0.5.")
    print_table(["Maps", "Sites", *SCORINGS], rows())


def shared_trend(args):
    rng = np.random.default_rng(args.seed)
    designs = msr_study.designs(rng)
    trending = msr_study.variables(8 if args.quick else 160, rng)[4]

    def row(name):
        cells = designs[name]
        coords = {"x": ("point", msr_study.X[cells]), "y": ("point", msr_study.Y[cells])}
        values = xr.DataArray(trending[:, cells], coords, ("sample", "point"))
        return [name, *both_scorings(args, values, "msr")]

    print_heading(
        "msr under a shared trend",
        "Wagner and Dray's case E, as points. Per cent; 40 variables crossed, n=199; power at 0.5.",
    )
    print_table(["Design", *SCORINGS], map(row, list(designs)[-args.quick :]))


def rolled(args):
    path = args.reference / "rasters" / panel.REAL["rain rate"][0]
    if args.quick or not path.exists():
        return
    rain = xs.open_raster(path)[80:1360]

    def row(shift):
        other = rain.copy(data=np.roll(rain.values, shift, (0, 1)))
        result = rain.surrogate.test(other, window=32, early_stop=True, rng=args.seed)
        pvalues = result.pvalue.values.ravel()
        return [shift, panel.rates(pvalues), int((result.qvalue <= 0.05).sum())]

    print_heading(
        "The rain rate against itself, rolled",
        "The global rain rate against a copy of itself, rolled by so many rows and columns. "
        "Per cent of windows of 32 rejected, with n=999 and early stopping.",
    )
    print_table(["Shift", "At 5% / 1% / 0.2%", "Windows with q ≤ 0.05"], map(row, SHIFTS))


def cost(args):
    side, n = (32, 9) if args.quick else (128, 999)
    first, second = xs.fractal_field(3, (side, side), 2, rng=args.seed)

    def seconds(studentize):
        start = time.process_time()
        xs.association_test(first, second, window=32, n=n, studentize=studentize, rng=0)
        return time.process_time() - start

    plain, studentised = np.min([[seconds(False), seconds(True)] for _ in range(4)], axis=0)
    print_heading("The cost of studentising", f"{side}×{side} cells in windows of 32, n={n}.")
    print_table(
        ["Plain, CPU seconds", "Studentised", "Ratio"],
        [[f"{plain:.2f}", f"{studentised:.2f}", f"{studentised / plain:.2f}"]],
    )


def margin(args):
    n = 9 if args.quick else 999
    clipped = xs.fractal_field(3, (32, 32), 2, rng=args.seed).drop_vars(["y", "x"], errors="ignore")
    both = (clipped, clipped.pad(y=48, x=48))

    def seconds(maps):
        start = time.process_time()
        xs.association_test(*maps, n=n, rng=0)
        return time.process_time() - start

    alone, framed = np.min([list(map(seconds, both)) for _ in range(4)], axis=0)
    print_heading("The cost of an empty margin", f"32×32 cells, alone and in 128×128; n={n}.")
    print_table(
        ["Clipped, CPU seconds", "Framed", "Ratio"],
        [[f"{alone:.2f}", f"{framed:.2f}", f"{framed / alone:.2f}"]],
    )


def main(argv=None):
    parts = (roughness, few_draws, shapes, statistics, sites, shared_trend, rolled, cost, margin)
    run_parts(__doc__, parts, argv)


if __name__ == "__main__":
    main()
