"""Partial correlation when a third map drives both maps."""

import numpy as np

from benchmarks.common.cases import ELEVATION, NDVI, Case, seeded
from benchmarks.common.maps import Pairs
from benchmarks.common.options import parser
from benchmarks.common.panel import standardised
from benchmarks.common.rates import rejection_rate
from benchmarks.common.report import print_heading, print_table

CORRELATION, DRIVE = 0.5, 2


def partial_row(case, rng, count, n, reference):
    own = Pairs(*map(standardised, case.pairs(count, rng, reference)))
    z = standardised(case.pairs(count, rng, reference).first)
    driven, linked = (Pairs(*(da + DRIVE * z for da in p)) for p in (own, own.mixed(CORRELATION)))
    few, options = count // 4, {"n": n, "rng": rng}
    return [
        case,
        rejection_rate(driven.head(few), **options),
        rejection_rate(driven, given=z, **options),
        rejection_rate(linked.head(few), given=z[:few], **options),
    ]


def option_rows(count, n, rng):
    own, z = Case(3).pairs(count, rng, None), Case(3).pairs(count, rng, None).first
    classes = (1.2 * z).round().clip(-2, 2).assign_attrs(nominal=1)
    for name, given, options in [
        ("z is five classes", classes, {}),
        ("`by_scale=True`", z, {"by_scale": True}),
        ('`statistic="spearman"`', z, {"statistic": "spearman"}),
    ]:
        driven = Pairs(*(da + DRIVE * given.values for da in own))
        yield [name, rejection_rate(driven, given=given, n=n, rng=rng, **options)]


def main(argv=None):
    args = parser(__doc__).parse_args(argv)
    count, n = (4, 3) if args.quick else (1000, 39)
    cases = [Case(source) for source in (1.5, 3, 4.5, ELEVATION, NDVI)]
    print_heading(
        "Partial correlation",
        f"x and y are each their own map plus {DRIVE} z; {count:,} triples, n={n}, at 5%. "
        f"Power is for a direct link of {CORRELATION}.",
    )
    rows = (partial_row(*row, count, n, args.reference) for row in seeded(cases, args))
    print_table(["Maps", "Ignoring z", "`given=z`", "Power"], rows)
    rng = np.random.default_rng(args.seed)
    print_table(["At β 3", "False positives"], option_rows(count, n, rng))


if __name__ == "__main__":
    main()
