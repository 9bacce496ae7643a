"""False positives and power of Moran spectral randomisation, by weights and mask."""

import numpy as np
import xarray as xr
from scipy import stats

from benchmarks.common.maps import MASKS, SIDE, Pairs, fractal_pairs, masks
from benchmarks.common.options import parser
from benchmarks.common.rates import ALPHA, Rate, rejection_rate
from benchmarks.common.report import print_heading, print_table
from xsurrogate.nulls import MSR

BETAS = (0, 1.5, 3, 4.5)
CORRELATION = 0.5
TARGET_EXACT, TARGET_MATRIX_FREE = (0.035, 0.07), (0, 0.075)
POINTS = 200
#: Pairs share this many masks or sets of points, since each needs its own basis.
LAYOUTS = 20


def layouts(kind, count, rng, side=SIDE):
    """Return functions that each lay one mask over pairs, or sample one set of points."""
    if kind in MASKS:
        return [lambda pairs, v=v: pairs.masked(v) for v in masks(kind, count, rng, (side, side))]
    if kind == "points":
        chosen = (rng.choice(side**2, POINTS, replace=False) for _ in range(count))
        return [lambda pairs, c=c: at_points(pairs, *np.divmod(c, side)) for c in chosen]
    return [lambda pairs: pairs] * count


def at_points(pairs, y, x):
    coords = {"x": ("point", x), "y": ("point", y)}
    return Pairs(*(xr.DataArray(da.values[:, y, x], coords, ("sample", "point")) for da in pairs))


def level_and_power(pairs, method, laid, rng, n=79, **options):
    """Return both rates. Each layout takes its share of the pairs; power, a quarter of those."""
    counts = []
    for start, lay in enumerate(laid):
        own = Pairs(*(da[start :: len(laid)] for da in pairs))
        related = own.head(-(-len(own.first) // 4)).mixed(CORRELATION)
        counts.append(
            [rejection_rate(lay(p), method, n=n, rng=rng, **options) for p in (own, related)]
        )
    return [Rate(*total) for total in np.sum(counts, axis=0)]


def cell(level, power):
    return f"{level} ({power.share:.0%})"


def by_weights(kinds, betas, count, shared, rng):
    for kind in kinds:
        laid = layouts(kind, shared, rng)
        for beta in betas:
            pairs = fractal_pairs(beta, count, rng)
            default = level_and_power(pairs, MSR(), laid, rng)
            queen, gabriel = (
                cell(*level_and_power(pairs.head(count // 2), MSR(weights=name), laid, rng))
                if (kind, name) != ("points", "queen")
                else "–"
                for name in ("queen", "gabriel")
            )
            yield [kind, beta, cell(*default), default[0].verdict(*TARGET_EXACT), queen, gabriel]


def matrix_free(kinds, betas, count, shared, rng, side):
    for kind in kinds:
        laid = layouts(kind, shared, rng, side)
        fields = (fractal_pairs(beta, count, rng, (side, side)) for beta in betas)
        found = [level_and_power(pairs, MSR(exact=False), laid, rng, n=39) for pairs in fields]
        worst = max((level for level, _ in found), key=lambda level: level.share)
        yield [kind, *(cell(*rates) for rates in found), worst.verdict(*TARGET_MATRIX_FREE)]


def other_inputs(betas, count, rng):
    def halves(pairs):
        return Pairs(*((da > da.median(("y", "x"))).astype(float) for da in pairs))

    def first_row(pairs):
        return Pairs(*(da.isel(y=0).assign_coords(x=np.arange(da.sizes["x"])) for da in pairs))

    def row(name, method, lay, shape, n, **options):
        fields = (fractal_pairs(beta, count, rng, shape) for beta in betas)
        return [
            name,
            *(cell(*level_and_power(p, method, [lay], rng, n, **options)) for p in fields),
        ]

    yield row("transect of 64 cells", MSR(), first_row, (16, 64), 79, dims="x")
    yield row("binary 16×16", MSR(), halves, (16, 16), 79)
    yield row("binary 16×16, `keep_values`", MSR(keep_values=True), halves, (16, 16), 39)


def against_t_test(count, rng):
    noise = fractal_pairs(0, count, rng)
    for correlation in (0.06, 0.09):
        pairs = noise.mixed(correlation)
        flat = (da.values.reshape(count, -1) for da in pairs)
        t_test = Rate.of(stats.pearsonr(*flat, axis=1).pvalue)
        ours = rejection_rate(pairs, MSR(), n=999, rng=rng)
        yield [correlation, t_test, ours, f"{ours.share / (t_test.share or np.nan):.1%}"]


def main(argv=None):
    args = parser(__doc__).parse_args(argv)
    count, shared, betas = (2, 1, (3,)) if args.quick else (2000, LAYOUTS, BETAS)
    kinds = ["coast"] if args.quick else ["full", *MASKS]
    streams = iter(np.random.default_rng(args.seed).spawn(4))
    print_heading(
        "False positives of Moran spectral randomisation",
        f"Pair procedure, Pearson's r, two-sided at {ALPHA:.0%}, seed {args.seed}. In brackets, "
        f"the power on a quarter as many pairs of true correlation {CORRELATION}.",
    )
    print(f"Exact path, {SIDE}×{SIDE}: {count:,} pairs, and half as many for queen and Gabriel.\n")
    print_table(
        ["Mask", "β", "distance", "Target", "queen", "gabriel"],
        by_weights([*kinds, "points"], betas, count, shared, next(streams)),
    )
    print(f"Power on {count:,} pairs of {SIDE}×{SIDE} white noise, 999 draws.\n")
    print_table(["Correlation", "t-test", "msr", "Ratio"], against_t_test(count, next(streams)))
    by_beta, side = [f"β {beta}" for beta in betas], 16 if args.quick else 64
    print(f"Matrix-free path, {side}×{side}: {count // 2:,} pairs.\n")
    print_table(
        ["Mask", *by_beta, "Target"],
        matrix_free(kinds, betas, count // 2, shared, next(streams), side),
    )
    print(f"Other inputs: {count // 2:,} pairs.\n")
    print_table(["Input", *by_beta], other_inputs(betas, count // 2, next(streams)))


if __name__ == "__main__":
    main()
