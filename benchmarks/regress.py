"""Coverage and width of the intervals of regress on every kind of map, beside least squares'."""

import warnings

import numpy as np
import xarray as xr

import xsurrogate as xs
from benchmarks.common import panel
from benchmarks.common.options import parser
from benchmarks.common.report import print_heading, print_table

SLOPE, POOL = 0.5, 400
#: The predictors of each case, from four unrelated maps. The three correlate at about 0.5.
CASES = {
    "a quantity": lambda a, *_: {"a": a},
    "a boolean predictor": lambda a, *_: {
        "a": a > a.quantile(0.7, a.dims[1:]).drop_vars("quantile")
    },
    "three correlated predictors": lambda a, b, c, d: {"a": a + d, "b": b + d, "c": c + d},
}


def covered(result, prefix=""):
    """Return the per cent of intervals that hold the true slope, and their median width."""
    fitted = result.status.values == 0
    low, high = (result[f"{prefix}slope_{end}"].values[fitted] for end in ("low", "high"))
    return f"{100 * np.mean((low <= SLOPE) & (high >= SLOPE)):.1f} ({np.median(high - low):.2f})"


def rows(case, args):
    side, fits = (16, 4) if args.quick else (args.window, args.fits)
    for i, (name, kind) in enumerate(list(panel.kinds(args.reference).items())[-args.quick :]):
        rng = np.random.default_rng([args.seed, side, i])
        maps = kind(POOL, side, rng)
        if len(maps) < panel.FEWEST_MAPS:
            continue
        maps = panel.standardised(maps)
        picks = np.array([rng.choice(len(maps), 5, replace=False) for _ in range(fits)])
        noise, *parts = (maps[column] for column in picks.T)
        predictors = xr.Dataset(CASES[case](*parts))
        response = noise + SLOPE * sum(predictors.values())
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", xs.SurrogateWarning)
            drawn = xs.regress(response, predictors, n=args.n, rng=rng)
            whitened = xs.regress(response, predictors, "prewhiten")
        yield [name, covered(drawn), covered(whitened), covered(drawn, "naive_")]


def main(argv=None):
    options = parser(__doc__)
    options.add_argument("--window", type=int, default=32)
    options.add_argument("--fits", type=int, default=1000, help="for each kind of map and case")
    options.add_argument("-n", type=int, default=199, help="draws")
    args = options.parse_args(argv)
    for case in CASES:
        print_heading(
            f"Slopes of {case}",
            "Per cent of 95% intervals that hold the true slope, and their median width, in "
            f"{args.fits} fits with n={args.n} on standardised windows of {args.window}.",
        )
        print_table(["Maps", "Default", "Prewhitened", "Least squares"], rows(case, args))


if __name__ == "__main__":
    main()
