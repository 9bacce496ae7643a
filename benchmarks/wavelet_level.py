"""False positives and power of the default test, on fractal, real and masked maps."""

from benchmarks.common.cases import BOTH, ELEVATION, NDVI, Case, seeded
from benchmarks.common.maps import MASKS, SIDE
from benchmarks.common.options import parser
from benchmarks.common.rates import ALPHA, rejection_rate
from benchmarks.common.report import print_heading, print_table

CORRELATION = 0.5
TARGET_COMPLETE, TARGET_MASKED = (0.035, 0.07), (0.025, 0.07)


CASES = [
    *(Case(beta) for beta in (0, 1.5, 3, 4.5)),
    *map(Case, (ELEVATION, NDVI, BOTH)),
    *(Case(source, mask) for mask in MASKS for source in (1.5, 3, 4.5, BOTH)),
    # The transform pads sides that are not powers of two, and converges less well on them.
    *(
        Case(beta, shape=shape)
        for shape in (
            (20, 20),
            (23, 40),
        )
        for beta in (3, 4.5)
    ),
]


def measure(case, count, n, rng, reference):
    pairs = case.pairs(count, rng, reference)
    level = rejection_rate(pairs, n=n, rng=rng)
    power = rejection_rate(pairs.head(count // 4).mixed(CORRELATION), n=n, rng=rng)
    verdict = level.verdict(*(TARGET_MASKED if case.mask else TARGET_COMPLETE))
    return [case, f"{level.tested:,}", level, verdict, power]


def main(argv=None):
    args = parser(__doc__).parse_args(argv)
    count, n = (4, 39) if args.quick else (2000, 79)
    print_heading(
        "False positives of the wavelet test",
        f"{SIDE}×{SIDE} maps unless stated, Pearson's r, two-sided at {ALPHA:.0%}, n={n}, "
        f"seed {args.seed}. Power is on {count // 4} pairs of true correlation {CORRELATION}.",
    )
    cases = seeded(CASES, args, quick_step=4)
    print_table(
        ["Maps", "Pairs tested", "False positives", "Target", "Power"],
        (measure(case, count, n, rng, args.reference) for case, rng in cases),
    )


if __name__ == "__main__":
    main()
