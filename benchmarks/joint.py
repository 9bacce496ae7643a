"""False positives and power of joint=True, with a linear model and with a regression tree."""

import warnings

import numpy as np

import xsurrogate as xs
from benchmarks.common import panel
from benchmarks.common.options import parser
from benchmarks.common.report import print_heading, print_table

KINDS = ("elevation", "NDVI", "July rainfall", "surface temperature", "night lights", "β 3")
PREDICTORS, EFFECT, DEPTH, BINS = 3, 0.7, 3, 8


def linear(y, design):
    design = design - design.mean(axis=0)
    return np.var(design @ np.linalg.lstsq(design, y)[0]) / y.var()


def tree(y, design):
    """Return the R² of a greedy regression tree, which splits at eighths of each range."""
    spans = np.ptp(design, axis=0) * (1 + 1e-9) + 1e-300
    bins = ((design - design.min(axis=0)) / spans * BINS).astype(int)
    y, leaf, cells = y - y.mean(), np.zeros(len(y), int), np.arange(len(y))
    for depth in range(DEPTH):
        places = ((leaf[:, None] * PREDICTORS + np.arange(PREDICTORS)) * BINS + bins).ravel()
        sums, counts = (
            np.bincount(places, w, 2**depth * PREDICTORS * BINS)
            .reshape(2**depth, -1, BINS)
            .cumsum(2)
            for w in (y.repeat(PREDICTORS), None)
        )
        beyond = (sums[..., -1:] - sums) ** 2 / np.maximum(counts[..., -1:] - counts, 1)
        gains = (sums**2 / np.maximum(counts, 1) + beyond).reshape(2**depth, -1)
        column, edge = np.divmod(gains.argmax(axis=1), BINS)
        leaf = 2 * leaf + (bins[cells, column[leaf]] > edge[leaf])
    return gains.max(axis=1).sum() / (y @ y)


def rows(args):
    count, kinds = 2 if args.quick else 300, panel.kinds(args.reference)
    for i, name in enumerate([name for name in KINDS if name in kinds][-args.quick :]):
        rng = np.random.default_rng([args.seed, i])
        maps = panel.standardised(kinds[name](400, 32, rng))
        chosen = np.array([rng.choice(len(maps), 1 + PREDICTORS, False) for _ in range(count)])
        noise, *columns = (maps[column] for column in chosen.T)
        related = EFFECT * (columns[0] + columns[1]) / 2**0.5 + (1 - EFFECT**2) ** 0.5 * noise
        cells = []
        for model in (linear, tree):
            for y, some in ((noise, slice(None)), (related, slice(count // 4 + 1))):
                predictors = {str(k): one[some] for k, one in enumerate(columns)}
                options = {"statistic": model, "alternative": "greater", "early_stop": True}
                result = y[some].surrogate.test(predictors, joint=True, n=99, rng=0, **options)
                cells.append(panel.rates(result.pvalue.values, (0.05, 0.01)[: 1 + (y is noise)]))
        yield [name, *cells]


def main(argv=None):
    args = parser(__doc__).parse_args(argv)
    warnings.simplefilter("ignore", xs.SurrogateWarning)
    print_heading(
        "Joint models",
        f"Per cent of 300 windows of 32 rejected with {PREDICTORS} unrelated predictors, at 5% / "
        f"1% with n=99. Power is at 5%, for a multiple correlation of {EFFECT}.",
    )
    print_table(["Maps", "Linear model", "Its power", "Tree", "Its power"], rows(args))


if __name__ == "__main__":
    main()
