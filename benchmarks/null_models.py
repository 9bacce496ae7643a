"""False positives and power of the methods that have no benchmark of their own, by kind of map."""

from benchmarks.common.cases import ELEVATION, NDVI, Case, seeded
from benchmarks.common.options import parser
from benchmarks.common.rates import rejection_rate
from benchmarks.common.report import print_heading, print_table
from benchmarks.common.timing import one_thread

CORRELATION = 0.5
METHODS = ["cosine_flip", "msr", "overlap_shift", "dutilleul", "torus_shift", "iaaft", "permute"]
CASES = [
    *map(Case, (1.5, 3, 4.5, ELEVATION, NDVI)),
    Case(3, "cloud"),
    Case(3, anisotropy=4),
    Case(3, gradient=1.5),
]


def main(argv=None):
    args = parser(__doc__).parse_args(argv)
    count, n = (4, 3) if args.quick else (600, 39)
    print_heading(
        "Which null model?",
        f"False positives on {count} pairs / power on {count // 4} pairs of true correlation "
        f"{CORRELATION}; 32×32, Pearson's r, two-sided at 5%, n={n}.",
    )

    def cell(pairs, method, rng):
        level = rejection_rate(pairs, method, n=n, rng=rng)
        power = rejection_rate(pairs.head(count // 4).mixed(CORRELATION), method, n=n, rng=rng)
        return f"{level} / {power.share:.0%}"

    cases = seeded(CASES, args)

    def rows():
        for case, rng in cases:
            pairs = case.pairs(count, rng, args.reference, distinct_masks=20)
            yield [case, *(cell(pairs, method, rng) for method in METHODS)]

    with one_thread():
        print_table(["Maps", *(f"`{method}`" for method in METHODS)], rows())


if __name__ == "__main__":
    main()
