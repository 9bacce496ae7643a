"""False positives and power of the test by scale, beside plain r."""

from benchmarks.common.cases import ELEVATION, NDVI, Case, seeded
from benchmarks.common.options import parser
from benchmarks.common.rates import rejection_rate
from benchmarks.common.report import print_heading, print_table

CORRELATION = 0.2
METHODS = ("dtcwt_synth", "cosine_flip", "msr")
CASES = [*map(Case, (0, 1.5, 3, 4.5, ELEVATION, NDVI)), Case(3, "cloud"), Case(4.5, "coast")]


def main(argv=None):
    args = parser(__doc__).parse_args(argv)
    count, n = (4, 3) if args.quick else (2000, 79)
    print_heading(
        "Tests by scale",
        f"False positives on {count} pairs / power on {count // 2} pairs of true correlation "
        f"{CORRELATION}; 32×32, two-sided at 5%, n={n}, seed {args.seed}.",
    )

    def row(case, rng):
        pairs = case.pairs(count, rng, args.reference, distinct_masks=20)
        related = pairs.head(count // 2).mixed(CORRELATION)
        cells = [case, f"{rejection_rate(related, n=n, studentize=False, rng=rng).share:.0%}"]
        for method in METHODS:
            level, power = (
                rejection_rate(some, method, by_scale=True, n=n, rng=rng)
                for some in (pairs, related)
            )
            cells.append(f"{level} / {power.share:.0%}")
        return cells

    columns = ["Maps", "Power of plain r", *(f"`{method}`" for method in METHODS)]
    print_table(columns, (row(case, rng) for case, rng in seeded(CASES, args)))


if __name__ == "__main__":
    main()
