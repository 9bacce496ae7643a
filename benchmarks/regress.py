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
    return f"{100 * np.mean((low <= SLOPE) & (high >= SLOPE)):.0f}", f"{np.median(high - low):.2f}"


def cell(case, maps, fits, n, rng):
    picks = np.array([rng.choice(len(maps), 5, replace=False) for _ in range(fits)])
    noise, *parts = (maps[column] for column in picks.T)
    predictors = xr.Dataset(case(*parts))
    response = noise + SLOPE * sum(predictors.values())
    drawn = xs.regress(response, predictors, n=n, rng=rng)
    whitened = xs.regress(response, predictors, "prewhiten")
    shares, widths = zip(covered(drawn), covered(whitened), covered(drawn, "naive_"), strict=True)
    return f"{' / '.join(shares)} ({' / '.join(widths)})"


def rows(args):
    side, fits = (16, 4) if args.quick else (args.window, args.fits)
    for i, (name, kind) in enumerate(list(panel.kinds(args.reference).items())[-args.quick :]):
        rng = np.random.default_rng([args.seed, side, i])
        if len(maps := kind(POOL, side, rng)) < panel.FEWEST_MAPS:
            continue
        maps = panel.standardised(maps)
        # Three predictors give three intervals a fit.
        counts = (fits, fits, fits // 2)
        yield [name] + [
            cell(case, maps, count, args.n, rng)
            for case, count in zip(CASES.values(), counts, strict=True)
        ]


def main(argv=None):
    options = parser(__doc__)
    options.add_argument("--window", type=int, default=32)
    options.add_argument("--fits", type=int, default=500, help="for each kind of map and case")
    options.add_argument("-n", type=int, default=39, help="draws")
    args = options.parse_args(argv)
    print_heading(
        "Slopes",
        "Per cent of 95% intervals that hold the true slope, and (their median width), for the "
        f"default / `prewhiten` / least squares. {args.fits} fits, half as many of three "
        f"predictors, with n={args.n} on standardised windows of {args.window}.",
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xs.SurrogateWarning)
        print_table(["Maps", *map(str.capitalize, CASES)], rows(args))


if __name__ == "__main__":
    main()
