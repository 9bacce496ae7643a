"""False positives and power of Moran spectral randomisation, by weights and mask."""

import numpy as np
import xarray as xr

from benchmarks.common.maps import MASKS, SIDE, Pairs, fractal_pairs, masks
from benchmarks.common.options import parser
from benchmarks.common.rates import ALPHA, Rate, rejection_rate
from benchmarks.common.report import print_heading, print_table
from xsurrogate.nulls import MSR

BETAS = (1.5, 3, 4.5)
CORRELATION = 0.5
POINTS = 200
#: Pairs share this many masks or sets of points, since each needs its own basis.
LAYOUTS = 10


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


def level_and_power(pairs, method, laid, rng, n=39, **options):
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


def by_weights(kinds, beta, count, shared, rng):
    for kind in kinds:
        laid, pairs = layouts(kind, shared, rng), fractal_pairs(beta, count, rng)
        yield [kind] + [
            cell(*level_and_power(pairs, MSR(weights=name), laid, rng))
            if (kind, name) != ("points", "queen")
            else "–"
            for name in ("distance", "queen", "gabriel")
        ]


def other_inputs(betas, count, rng):
    def halves(pairs):
        return Pairs(*((da > da.median(("y", "x"))).astype(float) for da in pairs))

    def row(name, method, lay, shape, n, **options):
        fields = (fractal_pairs(beta, count, rng, shape) for beta in betas)
        return [
            name,
            *(cell(*level_and_power(p, method, [lay], rng, n, **options)) for p in fields),
        ]

    cloud = layouts("cloud", 1, rng, 32)[0]
    yield row("clouds, `exact=False`", MSR(exact=False), cloud, (32, 32), 39)
    yield row("binary 16×16", MSR(), halves, (16, 16), 79)
    yield row("binary 16×16, `keep_values`", MSR(keep_values=True), halves, (16, 16), 39)


def main(argv=None):
    args = parser(__doc__).parse_args(argv)
    count, shared, betas = (2, 1, (3,)) if args.quick else (600, LAYOUTS, BETAS)
    kinds = ["coast"] if args.quick else ["full", *MASKS, "points"]
    first, second = np.random.default_rng(args.seed).spawn(2)
    print_heading(
        "False positives of Moran spectral randomisation",
        f"{count} pairs at {ALPHA:.0%}, and (power at {CORRELATION}). The weights are compared "
        f"on {SIDE}×{SIDE} maps of β {betas[-1]}.",
    )
    rows = by_weights(kinds, betas[-1], count, shared, first)
    print_table(["Mask", "distance", "queen", "gabriel"], rows)
    print_table(["Input", *(f"β {beta}" for beta in betas)], other_inputs(betas, count, second))


if __name__ == "__main__":
    main()
