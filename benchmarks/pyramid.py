"""False positives and power of the pyramid test: by window size, under masks, and with options."""

import warnings
from functools import partial

import numpy as np
import xarray as xr

import xsurrogate as xs
from benchmarks.common import panel
from benchmarks.common.maps import DIMS, MASKS, masks
from benchmarks.common.options import parser
from benchmarks.common.report import print_heading, print_table

#: For each side of window, how many maps are crossed with as many others.
CROSSED = {16: 75, 32: 100, 64: 60, 128: 40, 256: 22}
#: The draws' widening was chosen on these real rasters. The others are held out.
CHOSEN_ON = list(panel.REAL)[::2]
EFFECTS = (0.5, 0.95)
SOME = ("elevation", "NDVI", "July rainfall", "surface temperature", "night lights", "β 4.5")


def pvalues(x, y, method="pyramid", n=999, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xs.SurrogateWarning)
        result = x.surrogate.test(y, method, n=n, keep_null=False, rng=0, **options)
    return result.pvalue.values.ravel()


def crossed(maps, rng):
    """Return two halves of a stack along dimensions of their own, so that all pairs are tested."""
    maps = maps[rng.permutation(len(maps))]
    return maps[: len(maps) // 2], maps[len(maps) // 2 :].rename(sample="partner")


def paired(kind, count, rng, stacks=2):
    """Return some stacks of standardised maps of 32, in which no map meets itself."""
    maps = panel.standardised(kind(400, 32, rng))
    chosen = np.array([rng.choice(len(maps), stacks, replace=False) for _ in range(count)])
    return [maps[column] for column in chosen.T]


def level_rows(kinds, args, pooled):
    for i, (name, kind) in enumerate(kinds.items()):
        cells = []
        for side in list(CROSSED)[: 1 if args.quick else None]:
            rng = np.random.default_rng([args.seed, side, i])
            maps = kind(12 if args.quick else 2 * CROSSED[side], side, rng)
            # The rate of a few maps tells more of those maps than of the test.
            if len(maps) < (10 if args.quick else 30):
                cells.append("")
                continue
            found = pvalues(*crossed(maps, rng))
            cells.append(panel.rates(found))
            group = "synthetic" if name in panel.SYNTHETIC else "real, held out"
            pooled.setdefault("real, chosen on" if name in CHOSEN_ON else group, []).append(found)
        yield [name + "*" * (name in CHOSEN_ON), *cells]


def level(kinds, args):
    print_heading(
        "The pyramid's level",
        "Per cent of unrelated pairs rejected at 5% / 1% / 0.2%, two-sided with n=999, by the "
        "window's side. One constant was chosen on the starred rasters.",
    )
    pooled = {}
    sides = list(CROSSED)[: 1 if args.quick else None]
    print_table(["Maps", *map(str, sides)], level_rows(kinds, args, pooled))
    joined = {group: np.concatenate(found) for group, found in pooled.items()}
    rows = ([group, f"{len(found):,}", panel.rates(found)] for group, found in joined.items())
    print_table(["All sizes", "Pairs", "At 5% / 1% / 0.2%"], rows)


def tail(kinds, args):
    levels, n = (1e-2, 1e-3, 1e-4), 999 if args.quick else 39_999
    print_heading(
        "The pyramid's smallest p-values",
        f"Unrelated pairs of windows of 32 rejected, over the share expected, with n={n:,}.",
    )
    found = {}
    for i, (name, kind) in enumerate(kinds.items()):
        rng = np.random.default_rng([args.seed, 1, i])
        if len(maps := kind(100 if args.quick else 280, 32, rng)) >= 100:
            halves = crossed(maps[: 12 if args.quick else None], rng)
            group = "synthetic" if name in panel.SYNTHETIC else "real"
            found.setdefault(group, []).append(pvalues(*halves, n=n, early_stop=True))
    joined = {group: np.concatenate(parts) for group, parts in found.items()}
    print_table(
        ["Maps", "Pairs", *(f"At {level:g}" for level in levels)],
        (
            [group, f"{len(p):,}", *(f"{np.mean(p <= a * 1.000001) / a:.2f}" for a in levels)]
            for group, p in joined.items()
        ),
    )


def power(kinds, args):
    count = 4 if args.quick else 120
    print_heading(
        "The pyramid's power",
        f"Per cent of the same {count} pairs of windows of 32 found at 5%, two-sided with n=119, "
        f"at correlations of {EFFECTS[0]} / {EFFECTS[1]}.",
    )

    def row(i, name):
        x, noise = paired(kinds[name], count, np.random.default_rng([args.seed, 2, i]))
        mixes = [r * x + np.sqrt(1 - r**2) * noise for r in EFFECTS]
        found = [[pvalues(x, y, m, 119) <= 0.05 for y in mixes] for m in ("pyramid", "dtcwt_synth")]
        return [name, *(" / ".join(f"{100 * f.mean():.0f}" for f in each) for each in found)]

    print_table(["Maps", "Pyramid", "Default"], (row(*one) for one in enumerate(kinds)))


def _masked(mask, x, y, z, rng):
    return pvalues(x.where(masks(mask, len(x), rng)), y)


def _shaped(inside, x, y, z, rng):
    return pvalues(x.where(inside(x.y - 15.5, x.x - 15.5)), y)


def _rough_alike(x, y, z, rng):
    return pvalues(*panel.rough_alike(lambda *_: x, len(x), 32, rng))


def _at_points(count, x, y, z, rng):
    rows, columns = np.divmod(rng.choice(32 * 32, count, replace=False), 32)
    coords = {"x": ("point", columns + 0.0), "y": ("point", rows + 0.0)}
    x, y = (xr.DataArray(a.values[:, rows, columns], coords, (DIMS[0], "point")) for a in (x, y))
    return pvalues(x, y)


def _waves(period, x, y, z, rng):
    phases = xr.DataArray(rng.random((2, len(x))), dims=("map", DIMS[0]))
    first, second = 2 * np.sin(2 * np.pi * (phases + x.x / period))
    return pvalues(x + first, y + second)


def _slope(x, y, z, rng):
    fit = (y + z).surrogate.regress({"x": x + z, "z": z}, "pyramid", n=199, rng=0)
    return fit.pvalue.sel(predictor="x").values


def _classes(count, y):
    edges = y.quantile(np.arange(1, count) / count, DIMS[1:])
    return (y > edges).sum("quantile")


#: Each gives p-values from three stacks of unrelated maps.
CASES = {
    **{name: partial(_masked, name) for name in MASKS},
    "ring": partial(_shaped, lambda r, c: abs(np.hypot(r, c) - 13) < 3),
    "slanted strip": partial(_shaped, lambda r, c: abs(r - c) < 4),
    "region and speck": partial(_shaped, lambda r, c: ((r < 0) & (c < 0)) | (r + c > 29)),
    "7×9 cells": lambda x, y, z, rng: pvalues(x[:, :7, :9], y[:, :7, :9]),
    "one row": lambda x, y, z, rng: pvalues(x[:, :1], y[:, :1]),
    "rough alike": _rough_alike,
    **{f"waves of {cells} cells in both": partial(_waves, cells) for cells in (4, 11, 16, 21)},
    "Spearman": lambda x, y, z, rng: pvalues(x, y, statistic="spearman"),
    "ICC, 4 classes": lambda x, y, z, rng: pvalues(x, _classes(4, y), categorical="other"),
    "AUC": lambda x, y, z, rng: pvalues(x, _classes(5, y) == 4, statistic="auc"),
    "weights": lambda x, y, z, rng: pvalues(x, y, cell_weights=np.exp(z.clip(-2, 2))),
    "given a driver": lambda x, y, z, rng: pvalues(x + z, y + z, given=z),
    "given a trend": lambda x, y, z, rng: pvalues(x, y, given="trend"),
    "by scale": lambda x, y, z, rng: pvalues(x, y, n=199, by_scale=True),
    "early stop": lambda x, y, z, rng: pvalues(x, y, early_stop=True),
    "slopes": _slope,
    "60 points": partial(_at_points, 60),
    "400 points": partial(_at_points, 400),
}


def cases(kinds, args):
    count, names = 4 if args.quick else args.pairs, [name for name in SOME if name in kinds]
    print_heading(
        "The pyramid with masks and options",
        f"Per cent of {count:,} unrelated pairs of windows of 32 rejected at 5% / 1%.",
    )
    rng = np.random.default_rng([args.seed, 3])
    stacks = [paired(kinds[name], count, rng, 3) for name in names]
    print_table(
        ["Case", *names],
        (
            [name, *(panel.rates(case(*maps, rng), (0.05, 0.01)) for maps in stacks)]
            for name, case in CASES.items()
            if name in (args.case or CASES)
        ),
    )


PARTS = {"level": level, "tail": tail, "power": power, "cases": cases}


def main(argv=None):
    options = parser(__doc__)
    options.add_argument("--part", choices=PARTS, action="append")
    options.add_argument("--case", choices=CASES, action="append")
    options.add_argument("--pairs", type=int, default=1000, help="for each case")
    args = options.parse_args(argv)
    kinds = {"β 4.5": panel.SYNTHETIC["β 4.5"]} if args.quick else panel.kinds(args.reference)
    for part in args.part or PARTS:
        PARTS[part](kinds, args)


if __name__ == "__main__":
    main()
