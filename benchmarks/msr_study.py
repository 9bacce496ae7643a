"""The simulation study of Wagner and Dray (2015): type I error and power of MSR tests."""

from functools import cache
from itertools import product
from math import isqrt

import numpy as np
import xarray as xr
from scipy import stats
from scipy.spatial.distance import cdist

from benchmarks.common.maps import DIMS, Pairs
from benchmarks.common.options import parser
from benchmarks.common.rates import ALPHA, Rate, rejection_rate
from benchmarks.common.report import print_heading, print_table
from xsurrogate.nulls import MSR

SIDE = 40
Y, X = np.divmod(np.arange(SIDE**2), SIDE)
PROCEDURES = ("pair", "triplet", "singleton")
COLUMNS = ["t-test", *PROCEDURES, "default"]
STATIONARY = (1, 2, 3)
#: The panels of the paper's Figure 3, as the numbers of the randomised and the other variable.
KINDS = {
    "A: noise, noise": [(0, 0)],
    "B: noise, stationary": [pair for i in STATIONARY for pair in ((0, i), (i, 0))],
    "C: both stationary": list(product(STATIONARY, repeat=2)),
    "D: trend, stationary": [pair for i in STATIONARY for pair in ((4, i), (i, 4))],
    "E: trend, trend": [(4, 4)],
}


@cache
def _covariance_root(scale):
    cells = np.column_stack([X, Y])
    return np.linalg.cholesky(5 * np.exp(-cdist(cells, cells) / scale))


def variables(count, rng):
    """Return X0 to X4 as (variable, simulation, cell)."""
    x0, first, second = rng.standard_normal((3, count, SIDE**2))
    x1, x2 = first @ _covariance_root(1).T, second @ _covariance_root(3).T
    # The paper does not give its slope. Ours makes the trend vary as much as X1.
    return np.array([x0, x1, x2, x0 + x1 + x2, x1 + np.sqrt(5) * stats.zscore(Y)])


def designs(rng):
    """Return the cells of each sampling design.

    Seventy random cells of a 40×13 strip stand in for the oribatid mite sites.
    """
    cells = np.arange(SIDE**2)
    strip = rng.choice(cells[X < 13], 70, replace=False)

    def lowest(count, key):
        return strip[np.argsort(key[strip], kind="stable")[:count]]

    return {
        "Full 1600": cells,
        "Regular 400": cells[(X % 2 == 0) & (Y % 2 == 0)],
        "Random 400": rng.choice(cells, 400, replace=False),
        "Orib 210": np.concatenate([strip, strip + 13, strip + 26]),
        "Orib 70": strip,
        "Random 35": strip[:35],
        "Spaced 32": lowest(32, Y % 2),
        "Clumped 35": lowest(35, Y),
        "Long 34": lowest(34, X),
        "Bimodal 34": lowest(34, -abs(Y - (SIDE - 1) / 2)),
    }


def choose(first, second, choices):
    """Return one pair of variables a simulation, taking the choices in turn."""
    simulations = np.arange(first.shape[1])
    i, j = np.array(choices)[simulations % len(choices)].T
    return first[i, simulations], second[j, simulations]


def rates(pair, design, cells, n, rng):
    """Return the share of pairs that each of `COLUMNS` rejects."""
    first, second = (values[:, cells] for values in pair)
    found = [Rate.of(stats.pearsonr(first, second, axis=1).pvalue)]
    if design.startswith(("Full", "Regular")):
        weights, shape = "queen", (-1, isqrt(len(cells)), isqrt(len(cells)))
        pairs = Pairs(*(xr.DataArray(v.reshape(shape), dims=DIMS) for v in (first, second)))
    else:
        weights, coords = "gabriel", {"x": ("point", X[cells]), "y": ("point", Y[cells])}
        pairs = Pairs(*(xr.DataArray(v, coords, ("sample", "point")) for v in (first, second)))
    for method in [*(MSR(procedure, weights) for procedure in PROCEDURES), MSR()]:
        found.append(rejection_rate(pairs, method, n=n, studentize=False, rng=rng))
    return np.array([rate.share for rate in found])


def print_errors(data, others, sampled, rng):
    pairs = {kind: choose(data, others, choices) for kind, choices in KINDS.items()}
    errors = np.array(
        [[rates(pair, *design, 199, rng) for pair in pairs.values()] for design in sampled.items()]
    )
    print("Type I error in percent: the mean of the designs, and their range.\n")
    print_table(
        ["Pair", *COLUMNS],
        (
            [kind, *(f"{e.mean():.1f} ({e.min():.1f}–{e.max():.1f})" for e in 100 * by_design.T)]
            for kind, by_design in zip(KINDS, errors.swapaxes(0, 1), strict=True)
        ),
    )
    print("Type I error by design, both variables stationary.\n")
    print_table(
        ["Design", *COLUMNS],
        (
            [name, *map("{:.1%}".format, row)]
            for name, row in zip(sampled, errors[:, 2], strict=True)
        ),
    )


def print_power(data, sampled, rng):
    # The paper leaves open whether the terms of X3 were standardised before they were summed.
    sums = {"as simulated": data[3], "standardised": stats.zscore(data[:3], axis=-1).sum(axis=0)}
    small = [design for design in sampled.items() if len(design[1]) <= 35]

    def row(terms, n):
        both = np.array([data[0], sums[terms]])
        pair = choose(both, both, [(0, 1), (1, 0)])
        t_test, *ours = np.mean([rates(pair, *design, n, rng) for design in small], axis=0)
        return [terms, n, f"{t_test:.1%}", *(f"{power / (t_test or np.nan):.1%}" for power in ours)]

    print("X0 against X3 in the smallest designs: the t-test's power, and ours as a share of it.\n")
    print_table(
        ["Terms of X3", "Draws", *COLUMNS],
        (
            row(*case)
            for case in [("standardised", 199), ("as simulated", 199), ("as simulated", 999)]
        ),
    )


def main(argv=None):
    args = parser(__doc__).parse_args(argv)
    count, rng = 12 if args.quick else 1000, np.random.default_rng(args.seed)
    print_heading(
        "The simulation study of Wagner and Dray",
        f"{count:,} simulations a cell, Pearson's r, two-sided at {ALPHA:.0%}, 199 draws, "
        f"seed {args.seed}. The three procedures use the paper's weights; the default is the "
        "pair procedure with distance weights. All rank r itself, as the paper does.",
    )
    sampled, data, others = designs(rng), variables(count, rng), variables(count, rng)
    if args.quick:
        sampled = {"Random 35": sampled["Random 35"]}
    print_errors(data, others, sampled, rng)
    print_power(data, sampled, rng)


if __name__ == "__main__":
    main()
