"""False positives and power of `model=`, and of the loop that people write to test a predictor."""

from functools import partial

import numpy as np
import xarray as xr
from sklearn.ensemble import GradientBoostingRegressor, RandomForestRegressor
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

import xsurrogate as xs
from benchmarks.common import panel
from benchmarks.common.maps import masks
from benchmarks.common.options import run_parts
from benchmarks.common.report import print_heading, print_table
from xsurrogate._core.field import Field
from xsurrogate._core.geometry import Lattice, Points
from xsurrogate._stats.pvalues import USUAL_LEVEL, rank_draws
from xsurrogate._stats.refitting import Model, Refitted

EFFECT, TREE = 0.7, DecisionTreeRegressor(max_depth=3)
SETTINGS = {
    "Clouds": (TREE, {"mask": "cloud"}),
    "150 points": (TREE, {"points": 150}),
    "Presence in 30%, with a classifier": (DecisionTreeClassifier(max_depth=3), {"presence": 0.3}),
    "Presence in 5%": (DecisionTreeClassifier(max_depth=3), {"presence": 0.05}),
}


class Linear:
    """Least squares, without the checks that take scikit-learn most of its time."""

    def fit(self, design, response):
        self.means = design.mean(axis=0), response.mean()
        self.slopes = np.linalg.lstsq(design - self.means[0], response)[0]

    def predict(self, design):
        return (design - self.means[0]) @ self.slopes + self.means[1]


def pvalue(model, response, design, n, rng):
    """Return the p-value of `model=`, or 1 as soon as it must be above 5%, which saves fits."""
    kind = xs.nulls.MSR if isinstance(response.geometry, Points) else xs.nulls.DTCWTSynth
    null = kind(keep_values=True)
    scoring, sampler = Refitted(Model(model), response, design), null.prepare(response)
    table, allowed = scoring.held_out_scores(response.data[None]), round(USUAL_LEVEL * (n + 1))
    for seeds in np.array_split(rng.integers(2**63, size=n, dtype=np.uint64), n // allowed):
        table = np.vstack([table, scoring.held_out_scores(response.gather(sampler.draw(seeds)))])
        score, strong = table[:, 1], np.nan_to_num(table[:, 2], nan=0)
        if np.sum((score > score[0]) & (strong >= strong[0])) >= allowed:
            return 1
    return rank_draws(*scoring.ranked(table, "greater"), False)[0][0]


def trial(model, n, maps, rng, effect, mask=None, points=None, presence=None):
    noise, *columns = maps[rng.choice(len(maps), 4, replace=False)]
    y = effect * (columns[0] + columns[1]) / 2**0.5 + (1 - effect**2) ** 0.5 * noise
    y = y if presence is None else 1.0 * (y > np.quantile(y, 1 - presence))
    y = y if mask is None else np.where(masks(mask, 1, rng, y.shape).values[0], y, np.nan)
    layers, geometry = np.array([y, *columns]), Lattice(y.shape, ((0, -1), (1, 0)))
    if points:
        sites = rng.permutation(np.argwhere(np.ones(y.shape)))[:points]
        layers, geometry = layers[:, *sites.T], Points(1.0 * sites)
    response = Field(layers[0], geometry).cropped()
    if response.is_constant:
        return np.nan
    return pvalue(model, response, layers[1:, ~np.isnan(layers[0])].T, n, rng)


def rows(windows, columns, trials):
    """Yield a row for each raster and one for all. A column is a model, n, and what is hard."""

    def measured(model, n, hard, maps, rng):
        run = partial(trial, model, rng=rng, maps=maps, **hard)
        idle = [run(n=n, effect=0) for _ in range(trials)]
        return idle, [run(n=19, effect=EFFECT) for _ in range(trials // 5 + 1)]

    def cells(found):
        for (_, n, _), own in zip(columns, zip(*found, strict=True), strict=True):
            idle, real = map(np.concatenate, zip(*own, strict=True))
            rates = panel.rates(idle, [level for level in panel.LEVELS if level * (n + 1) >= 1])
            yield f"{rates} ({float(panel.rates(real, [USUAL_LEVEL])):.0f})"

    found = []
    for name, maps, rng in windows:
        found.append([measured(*column, maps, rng) for column in columns])
        yield [name, *cells(found[-1:])]
    yield ["All", *cells(found)]


def _windows(args, names=None):
    for i, (name, kind) in enumerate(panel.real_kinds(args).items()):
        if names is None or name in names or name in panel.SYNTHETIC:
            rng = np.random.default_rng([args.seed, i])
            side = 8 if args.quick else panel.side_for(kind, rng)
            if len(maps := kind(4 if args.quick else 400, side, rng)) >= 4:
                yield f"{name}, {side}", panel.standardised(maps).values, rng


def small(args):
    trials, models = 1 if args.quick else 300, ((Linear(), 499, {}), (TREE, 99, {}))
    print_heading(
        "Small models",
        f"Per cent of {trials} trials with three unrelated predictors, at 5% / 1% / 0.2% as far as "
        f"the draws reach. In brackets is the power at 5%, for a multiple correlation of {EFFECT}.",
    )
    print_table(
        ["Maps, window", "Linear, n=499", "Tree of depth 3, n=99"],
        rows(_windows(args), models, trials),
    )


def large(args):
    trials, size = (1, {"n_estimators": 1}) if args.quick else (100, {})
    models = [(kind(**size), 19, {}) for kind in (RandomForestRegressor, GradientBoostingRegressor)]
    print_heading("Large models", f"The same in {trials} trials, at scikit-learn's defaults; n=19.")
    print_table(
        ["Maps, window", "Random forest", "Gradient boosting"],
        rows(_windows(args, panel.MAIN), models, trials),
    )


def settings(args):
    trials, models = (
        1 if args.quick else 200,
        [(model, 19, own) for model, own in SETTINGS.values()],
    )
    print_heading("Other settings", f"The same in {trials} trials, for a tree of depth 3; n=19.")
    print_table(
        ["Maps, window", *SETTINGS],
        rows(_windows(args, panel.MAIN), models, trials),
    )


def loop(args):
    trials = 1 if args.quick else 200
    forest = RandomForestRegressor(1 if args.quick else 20, random_state=0)

    def r_squared(y, *predictors):
        design = np.column_stack([one.values.ravel() for one in predictors])
        return forest.fit(design, y.values.ravel()).score(design, y.values.ravel())

    def are_found(maps, rng):
        real, noise, own = xr.DataArray(
            maps[rng.choice(len(maps), 3, False)], dims=("map", "y", "x")
        )
        y, idle = real**2 + noise, real + own
        observed, draws = r_squared(y, real, idle), idle.surrogate.dtcwt_synth(19, rng=rng)
        result = y.surrogate.importance({"real": real, "idle": idle}, n=199, rng=rng)
        return all(r_squared(y, real, one) < observed for one in draws), result.pvalue[1] <= 0.05

    def row(name, maps, rng):
        shares = np.mean([are_found(maps, rng) for _ in range(trials)], axis=0)
        return [name, *(f"{100 * share:.1f}" for share in shares)]

    print_heading(
        "The obvious loop",
        f"Per cent of {trials} trials in which an idle predictor, correlated with a real one, is "
        "significant at 5%. The loop refits a forest of 20 trees to surrogates of that predictor.",
    )
    windows = _windows(args, ("elevation", "July rainfall"))
    print_table(["Maps, window", "The loop", "importance"], (row(*one) for one in windows))


def main(argv=None):
    run_parts(__doc__, (small, large, settings, loop), argv)


if __name__ == "__main__":
    main()
