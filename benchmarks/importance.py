"""How often `importance` finds an idle predictor and a real one, and what it costs."""

from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import xarray as xr

import xsurrogate as xs
from benchmarks.common import panel
from benchmarks.common.maps import masks
from benchmarks.common.options import run_parts
from benchmarks.common.report import print_heading, print_table
from benchmarks.common.timing import best_time, one_thread, peak_megabytes
from xsurrogate._core.field import Field
from xsurrogate._core.geometry import Lattice, Points
from xsurrogate._stats.importance import SmoothFit
from xsurrogate._stats.method import UntestableError

#: What the idle predictor and the response take from two other predictors.
SHARED = {
    "Straight, folded": lambda a, b: (a, abs(a)),
    "Square, folded": lambda a, b: (a**2, abs(a)),
    "Cube": lambda a, b: (a**3, a**3),
    "Product": lambda a, b: (a * b, a * b),
    "The larger": lambda a, b: (np.maximum(a, b),) * 2,
}
#: What the response takes from a predictor that matters, and from one other.
EFFECTS = {"Straight": lambda x, b: x, "U": lambda x, b: x**2, "Product": lambda x, b: x * b}
#: The number of predictors, and what else is hard.
SETTINGS = {
    "Two predictors": {"count": 2},
    "Five": {"count": 5},
    "Eight": {"count": 8},
    "It has two classes": {"classes": 2},
    "It has five classes": {"classes": 5},
    "Another has five classes": {"other_classes": 5},
    "Another is latitude": {"latitude": True},
    "Clouds": {"mask": "cloud"},
    "Uneven weights": {"weighted": True},
    "Windows of 16": {"side": 16},
    "Windows of 64": {"side": 64},
    "150 points": {"points": 150},
    "It has eight classes, at 200 points": {"classes": 8, "points": 200},
}


def scaled(values):
    return (values - values.mean()) / (values.std() or 1)


def in_classes(values, count):
    return 1.0 * np.digitize(values, np.quantile(values, np.arange(1, count) / count))


def trial(maps, rng, shared=None, effect=None, count=3, **hard):
    """Return the p-value of the first predictor alone, which saves testing the others."""
    noise, own, *others = maps[rng.choice(len(maps), count + 1, replace=False)]
    if "latitude" in hard:
        others[-1] = 1.0 * np.indices(noise.shape)[0]
    if "other_classes" in hard:
        others[-1] = in_classes(others[-1], hard["other_classes"])
    first, last = others[0], scaled(others[-1])
    in_predictor, in_response = (shared or (lambda a, b: (a, a)))(first, last)
    x = scaled(scaled(in_predictor) + own)
    x = in_classes(x, hard["classes"]) if "classes" in hard else x
    y = scaled(in_response) + noise + (scaled(effect(scaled(x), last)) if effect else 0)
    weights = (
        np.exp(scaled(xs.fractal_field(3, y.shape, rng=rng).values)) if "weighted" in hard else None
    )
    layers, geometry = np.array([y, x, *others]), Lattice(y.shape, ((0, -1), (1, 0)))
    if "mask" in hard:
        layers = np.where(masks(hard["mask"], 1, rng, y.shape).values, layers, np.nan)
    if "points" in hard:
        sites = rng.permutation(np.argwhere(np.ones(y.shape)))[: hard["points"]]
        layers, geometry = layers[:, *sites.T], Points(1.0 * sites)
    nominal = [False, hard.get("classes", 0) > 2, *[False] * (count - 2), "other_classes" in hard]
    y, *fields = (
        Field(one, geometry, kind).cropped() for one, kind in zip(layers, nominal, strict=True)
    )
    try:
        fit = SmoothFit(y, fields, None if weights is None else Field(weights, geometry))
    except UntestableError:
        return np.nan
    seeds = rng.integers(2**63, size=1, dtype=np.uint64)
    return fit.pvalue(0, 499 if shared else 99, seeds) if fit.has_own_part(0) else np.nan


def measured(maps, trials, rng, **setting):
    """Return the (case, trial) p-values of an idle predictor, and of one that matters."""
    run = partial(trial, panel.standardised(maps).values, rng, **setting)
    idle = [[run(shared=one) for _ in range(trials)] for one in SHARED.values()]
    return np.array(idle), np.array(
        [[run(effect=one) for _ in range(trials // 4 + 1)] for one in EFFECTS.values()]
    )


def cells(found):
    """Return the rate of each case and of all, and the powers, over what was `measured`."""
    idle, real = (np.concatenate(own, axis=1) for own in zip(*found, strict=True))
    power = " / ".join(f"{float(panel.rates(row, [0.05])):.0f}" for row in real)
    return [*(panel.rates(row, [0.05]) for row in idle), panel.rates(idle), power]


def rasters(args):
    trials = 1 if args.quick else 200

    def rows():
        found = []
        for i, (name, kind) in enumerate(panel.real_kinds(args).items()):
            rng = np.random.default_rng([args.seed, i])
            side = panel.side_for(kind, rng)
            if len(maps := kind(8 if args.quick else 400, side, rng)) >= 8:
                found.append(measured(maps, trials, rng))
                yield [f"{name}, {side}", *cells(found[-1:])]
        yield ["All", *cells(found)]

    print_heading(
        "An idle predictor among three",
        f"Per cent of {trials} trials at 5%, by what it and the response take from the others. All "
        "of those are at 5% / 1% / 0.2%. Power is for an effect as large as the noise that is "
        "straight / U-shaped / a product with another predictor.",
    )
    print_table(["Maps, window", *SHARED, "All", "Power"], rows())


def settings(args):
    trials, kinds = 1 if args.quick else 20, panel.real_kinds(args)
    names = [name for name in panel.MAIN if name in kinds] or [*kinds]

    def row(i, label):
        rng, setting = np.random.default_rng([args.seed, i]), dict(SETTINGS[label])
        side = setting.pop("side", 32)
        each = [kinds[name](12 if args.quick else 400, side, rng) for name in names]
        found = [measured(maps, trials, rng, **setting) for maps in each]
        return [
            label,
            *cells(found),
            max((panel.rates(one, [0.05]) for one, _ in found), key=float),
        ]

    print_heading(
        "Other settings", f"The same, over {len(names)} rasters with {trials} trials on each."
    )
    rows = (row(i, label) for i, label in enumerate(SETTINGS) if i < 1 or not args.quick)
    print_table(["Setting", *SHARED, "All", "Power", "Worst raster"], rows)


def _maps(count, side, seed):
    return [xs.fractal_field(3, (side, side), rng=[seed, i]).values for i in range(count)]


def _timed(values):
    y, *maps = (xr.DataArray(one, dims=("y", "x")) for one in values)
    y, predictors = y + maps[0], {str(i): one for i, one in enumerate(maps)}
    jobs = partial(xs.regress, y, predictors, "pyramid"), partial(xs.importance, y, predictors)
    with one_thread():
        return *map(best_time, jobs), peak_megabytes()


def speed(args):
    side = 32 if args.quick else 2048
    # Making the maps takes more memory than testing them, so each has a process of its own.
    apart = partial(ProcessPoolExecutor, mp_context=get_context("spawn"), max_tasks_per_child=1)

    def row(count):
        with (ThreadPoolExecutor if args.quick else apart)(1) as workers:
            values = workers.submit(_maps, 1 + count, side, args.seed).result()
            slopes, own, peak = workers.submit(_timed, values).result()
        return [count, f"{slopes:.2f}", f"{own:.2f}", f"{own / slopes:.1f}", f"{peak / 1000:.2f}"]

    print_heading("The cost of importance", f"On {side}×{side} cells, and one thread.")
    columns = ["Predictors", "regress with pyramid (s)", "importance (s)", "Ratio", "Peak GB"]
    print_table(columns, map(row, (4,) if args.quick else (4, 8)))


def main(argv=None):
    run_parts(__doc__, (rasters, settings, speed), argv)


if __name__ == "__main__":
    main()
