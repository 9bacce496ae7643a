"""False positives and power of the default test on every kind of map, beside plain scoring."""

import numpy as np

from benchmarks.common import panel
from benchmarks.common.options import parser
from benchmarks.common.report import print_heading, print_table

METHOD, EFFECTS, FEW_DRAWS = "dtcwt_synth", (0.5, 0.95), 39
#: For each side of window: how many maps are crossed for the level, and paired for the power.
COUNTS = {16: (50, 160), 32: (50, 200), 64: (28, 60)}


def rows(side, args):
    crossed, paired = (10, 10) if args.quick else COUNTS[side]
    n = FEW_DRAWS if args.quick else 999
    for i, (name, kind) in enumerate(list(panel.kinds(args.reference).items())[-args.quick :]):
        rng = np.random.default_rng([args.seed, side, i])
        maps = kind(paired, side, rng)
        if len(maps) < panel.FEWEST_MAPS:
            continue
        pvalues = panel.crossed_pvalues(maps[:crossed], METHOD, rng, n=n)
        few = panel.crossed_pvalues(maps[:crossed], METHOD, rng, n=FEW_DRAWS)
        plain = panel.crossed_pvalues(maps, METHOD, rng, 8 * crossed, n=FEW_DRAWS, studentize=False)
        yield [
            name,
            f"{len(pvalues):,}",
            panel.rates(pvalues),
            panel.power(maps, METHOD, EFFECTS, args.seed, n=79),
            panel.rates(few, [0.05]),
            panel.rates(plain, [0.05]),
            panel.power(maps, METHOD, EFFECTS, args.seed, n=79, studentize=False),
        ]


def main(argv=None):
    options = parser(__doc__)
    options.add_argument("--window", type=int, choices=COUNTS, action="append")
    args = options.parse_args(argv)
    for side in args.window or ([16] if args.quick else COUNTS):
        print_heading(
            f"The default test in windows of {side}",
            "Per cent of unrelated pairs rejected, two-sided with n=999, the maps crossed in all "
            f"pairs. Power is at 5% with n=79, for correlations of {EFFECTS[0]} / {EFFECTS[1]}.",
        )
        columns = ["Maps", "Pairs", "At 5% / 1% / 0.2%", "Power", f"n={FEW_DRAWS}, at 5%"]
        print_table([*columns, "Plain, at 5%", "Plain power"], rows(side, args))


if __name__ == "__main__":
    main()
