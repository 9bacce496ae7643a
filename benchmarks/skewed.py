"""Small p-values between two heavily skewed maps, where Pearson's r rests on a few cells."""

import warnings

import numpy as np

import xsurrogate as xs
from benchmarks.common.maps import fractal_pairs
from benchmarks.common.options import parser
from benchmarks.common.report import print_heading, print_table

LEVELS = (0.05, 0.01, 0.002)
TESTS = {
    "`dtcwt_synth`": {},
    "`cosine_flip`": {"method": "cosine_flip"},
    '`dtcwt_synth`, `statistic="spearman"`': {"statistic": "spearman"},
    "`DTCWTSynth(keep_values=True)`": {"method": xs.nulls.DTCWTSynth(keep_values=True)},
}


def main(argv=None):
    args = parser(__doc__).parse_args(argv)
    count, n = (4, 3) if args.quick else (5000, 999)
    print_heading(
        "Skewed maps",
        f"{count} unrelated pairs of exp(1.5 z), z a 16×16 field of β 1.5; two-sided, n={n} with "
        f"early stopping, seed {args.seed}.",
    )
    pairs = [np.exp(1.5 * da) for da in fractal_pairs(1.5, count, args.seed, (16, 16))]

    def row(name, options):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", xs.SurrogateWarning)
            result = xs.association_test(*pairs, n=n, early_stop=True, rng=args.seed, **options)
        return [name, *(f"{float((result.pvalue <= level).mean()):.2%}" for level in LEVELS)]

    print_table(["Test", *(f"At {level:.1%}" for level in LEVELS)], map(row, TESTS, TESTS.values()))


if __name__ == "__main__":
    main()
