"""Partial correlation when a third map drives both, and AUC, on unrelated and related maps."""

import numpy as np
import xarray as xr

import xsurrogate as xs
from benchmarks.common.cases import ELEVATION, NDVI, Case, seeded
from benchmarks.common.maps import DIMS, Pairs
from benchmarks.common.options import parser
from benchmarks.common.rates import rejection_rate
from benchmarks.common.report import print_heading, print_table

CORRELATION, DRIVE = 0.5, 2
PRESENCE_SHARES = (0.5, 0.1, 0.01)


def standardised(da):
    return (da - da.mean(DIMS[1:])) / da.std(DIMS[1:])


def partial_row(case, rng, count, n, reference):
    own = Pairs(*map(standardised, case.pairs(count, rng, reference)))
    z = standardised(case.pairs(count, rng, reference).first)
    driven, linked = (Pairs(*(da + DRIVE * z for da in p)) for p in (own, own.mixed(CORRELATION)))
    few, options = count // 4, {"n": n, "rng": rng}
    unmatched = {"match_scales": False, "studentize": False, **options}
    # Surrogates of the map itself, with z taken out of each, are the other candidate.
    raw = [xs.dtcwt_synth(driven.first[: 2 * few], n, rng=rng), driven.first[: 2 * few]]
    null, observed = (partial_r(x, driven.second[: 2 * few], z[: 2 * few]) for x in raw)
    extreme = xr.concat([null >= observed, null <= observed], "tail").sum("surrogate").min("tail")
    return [
        case,
        rejection_rate(driven.head(few), **options),
        f"{float((2 * (extreme + 1) / (n + 1) <= 0.05).mean()):.1%}",
        rejection_rate(driven, given=z, **unmatched),
        rejection_rate(driven, given=z, match_scales=True, **options),
        rejection_rate(driven, given=z, **options),
        rejection_rate(driven, "cosine_flip", given=z, **options),
        rejection_rate(driven, "msr", given=z, **options),
        rejection_rate(linked.head(few), given=z[:few], **options),
    ]


def option_rows(count, n, rng):
    own, z = Case(3).pairs(count, rng, None), Case(3).pairs(count, rng, None).first
    classes = (1.2 * z).round().clip(-2, 2).assign_attrs(nominal=1)
    for name, given, options in [
        ("z is five classes", classes, {}),
        ("`by_scale=True`", z, {"by_scale": True}),
        ("Both", classes, {"by_scale": True}),
        ('`statistic="spearman"`', z, {"statistic": "spearman"}),
    ]:
        driven = Pairs(*(da + DRIVE * given.values for da in own))
        yield [name, rejection_rate(driven, given=given, n=n, rng=rng, **options)]


def partial_r(x, y, z):
    xy, xz, yz = (xr.corr(a, b, DIMS[1:]) for a, b in ((x, y), (x, z), (y, z)))
    return (xy - xz * yz) / ((1 - xz**2) * (1 - yz**2)) ** 0.5


def auc_row(case, rng, count, n, reference):
    pairs, cells = case.pairs(count, rng, reference), [case]
    for share in PRESENCE_SHARES:
        rates = []
        for suitability, habitat in (pairs, pairs.head(count // 4).mixed(CORRELATION)):
            presence = habitat > habitat.quantile(1 - share, DIMS[1:]).drop_vars("quantile")
            rates.append(
                rejection_rate(Pairs(suitability, presence), statistic="auc", n=n, rng=rng)
            )
        cells.append(f"{rates[0]} / {rates[1].share:.0%}")
    return cells


def main(argv=None):
    args = parser(__doc__).parse_args(argv)
    count, n = (4, 3) if args.quick else (2000, 39)
    cases = [Case(source) for source in (0, 1.5, 3, 4.5, ELEVATION, NDVI)]
    print_heading(
        "Partial correlation",
        f"x and y are their own map plus {DRIVE} z. {count} triples, n={n}, seed {args.seed}; "
        f"dtcwt_synth unless named. Power is for a direct link of {CORRELATION}.",
    )
    columns = ["Maps", "Plain test", "Randomise x", "Its residual", "Residual, scales matched"]
    rows = (partial_row(*row, count, n, args.reference) for row in seeded(cases, args))
    print_table([*columns, "Residual, studentised", "`cosine_flip`", "`msr`", "Power"], rows)
    print_table(
        ["At β 3", "False positives"], option_rows(count, n, np.random.default_rng(args.seed))
    )
    print_heading("AUC", f"False positives on {count} pairs / power at r = {CORRELATION}; n={n}.")
    rows = (auc_row(*row, count, n, args.reference) for row in seeded(cases[1:], args))
    print_table(["Maps", *(f"{share:.0%} present" for share in PRESENCE_SHARES)], rows)


if __name__ == "__main__":
    main()
