"""The two ways to afford many windows: cosine flips, and early stopping."""

import warnings

import xsurrogate as xs
from benchmarks.common.cases import BOTH, ELEVATION, NDVI, Case, seeded
from benchmarks.common.maps import MASKS, SIDE
from benchmarks.common.options import parser
from benchmarks.common.rates import Rate, rejection_rate
from benchmarks.common.report import print_heading, print_table
from benchmarks.common.timing import best_time, one_thread

SOURCES = (0, 1.5, 3, 4.5, ELEVATION, NDVI)


def cosine_level(args, count):
    def cell(case, rng):
        pairs = case.pairs(count, rng, args.reference)
        level = rejection_rate(pairs, "cosine_flip", n=199, rng=rng)
        power = rejection_rate(pairs.head(count // 4).mixed(0.5), "cosine_flip", n=199, rng=rng)
        return f"{level} / {power.share:.0%}"

    print_heading("cosine_flip", f"False positives on {count} pairs / power at r = 0.5; n=199.")
    rows = (
        [case, *(cell(case._replace(mask=mask), rng) for mask in (None, *MASKS))]
        for case, rng in seeded([Case(source) for source in SOURCES], args)
    )
    print_table(["Maps", "No mask", *MASKS], rows)


def cosine_speed(args):
    side, n = (SIDE, 9) if args.quick else (10 * SIDE, 999)
    x, y = xs.fractal_field(3, side, 2, rng=args.seed)
    print_heading("Speed of a windowed test", f"{(side // SIDE) ** 2} windows, n={n}, one thread.")
    with one_thread():
        seconds = {
            method: best_time(lambda m=method: xs.association_test(x, y, m, window=SIDE, n=n), 1)
            for method in ("dtcwt_synth", "cosine_flip")
        }
    rows = [[m, f"{t:.3g}", f"{seconds['dtcwt_synth'] / t:.0f}"] for m, t in seconds.items()]
    print_table(["Method", "Seconds", "Times as fast"], rows)


def early_stopping(args, count):
    n = 39 if args.quick else 999
    print_heading("early_stop", f"dtcwt_synth, {count} unrelated pairs, n={n}, two-sided.")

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
    count = 4 if args.quick else 2000
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xs.SurrogateWarning)
        cosine_speed(args)
        cosine_level(args, count)
        early_stopping(args, count)


if __name__ == "__main__":
    main()
