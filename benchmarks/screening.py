"""The two ways to afford many windows: cosine flips, and early stopping."""

import warnings

import xsurrogate as xs
from benchmarks.common.cases import BOTH, ELEVATION, NDVI, Case, seeded
from benchmarks.common.maps import MASKS
from benchmarks.common.options import parser
from benchmarks.common.rates import Rate, rejection_rate
from benchmarks.common.report import print_heading, print_table

SOURCES = (1.5, 3, 4.5, ELEVATION, NDVI)


def cosine_level(args, count):
    def cell(case, rng):
        pairs = case.pairs(count, rng, args.reference)
        level = rejection_rate(pairs, "cosine_flip", n=199, rng=rng)
        power = rejection_rate(pairs.head(count // 4).mixed(0.5), "cosine_flip", n=199, rng=rng)
        return f"{level} / {power.share:.0%}"

    print_heading("cosine_flip", f"`cosine_flip`: false positives on {count} pairs / power at 0.5.")
    rows = (
        [case, *(cell(case._replace(mask=mask), rng) for mask in (None, *MASKS))]
        for case, rng in seeded([Case(source) for source in SOURCES], args)
    )
    print_table(["Maps", "No mask", *MASKS], rows)


def early_stopping(args, count):
    n = 39 if args.quick else 999
    print_heading(
        "early_stop", f"The default test, stopping early; {count} unrelated pairs, n={n}."
    )

    cases = seeded([Case(3), Case(BOTH)], args)

    def rows():
        for case, rng in cases:
            pairs = case.pairs(count, rng, args.reference)
            result = xs.association_test(*pairs, n=n, early_stop=True, rng=args.seed)
            rates = [f"{float((result.pvalue <= alpha).mean()):.1%}" for alpha in (0.01, 0.2, 0.5)]
            draws = float(result.n_draws.mean())
            yield [case, Rate.of(result.pvalue), *rates, f"{draws:.0f}", f"{n / draws:.1f}"]

    columns = ["Maps", "At 5%", "At 1%", "At 20%", "At 50%", "Mean draws", "Times fewer"]
    print_table(columns, rows())


def main(argv=None):
    args = parser(__doc__).parse_args(argv)
    count = 4 if args.quick else 1000
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xs.SurrogateWarning)
        cosine_level(args, count)
        early_stopping(args, count)


if __name__ == "__main__":
    main()
