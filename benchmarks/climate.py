"""Every question along time on climate records: daily data, wet seasons, and the real cubes."""

from collections import defaultdict
from functools import partial

import numpy as np
import xarray as xr

import xsurrogate as xs
from benchmarks.common.cubes import (
    LEVELS,
    REAL,
    anomalies,
    daily_cube,
    less_slow_change,
    other_years,
    quarters,
    rain_cube,
    real_cube,
    seeded,
    share,
    shuffled_years,
)
from benchmarks.common.options import run_parts
from benchmarks.common.report import print_heading, print_table

RATES = "Rates are percentages at 5% / 1% / 0.2%, or at 5% alone. In brackets is the power at 5%"


def _cloudy(shape, rng):
    cube = daily_cube(15, 0.25, shape, rng)
    return cube.where(rng.uniform(size=cube.shape) > 0.5)


def _anomalous(years, contrast, shape, rng):
    return anomalies(rain_cube(years, 0, shape, rng, contrast=contrast))


#: How to make each record, and the seasons that are named.
MADE = {
    "Daily, 15 years": (partial(daily_cube, 15, 0.25), None),
    "The same, half missing": (_cloudy, None),
    "The same, in 8-day means": (partial(daily_cube, 15, 0.25, days=8), None),
    "The same, in 16-day means": (partial(daily_cube, 15, 0.25, days=16), None),
    "Daily, 8 years": (partial(daily_cube, 8, 0.25), None),
    "Daily, 5 years": (partial(daily_cube, 5, 0.25), None),
    "Daily rain, 15 years": (partial(rain_cube, 15, 0.5, frequency="D"), True),
    "The same, its cycle in jumps": (partial(rain_cube, 15, 0.5, frequency="D", jumps=True), True),
    "Monthly rain, 30 years": (partial(rain_cube, 30, 0), "month"),
    "The same, AR(0.6)": (partial(rain_cube, 30, 0.6), "month"),
    "Its anomalies, no season named": (partial(_anomalous, 30, 1), None),
    "Mild ones, of 10 years": (partial(_anomalous, 10, 0.5), None),
    "Monthly rain, 5 years": (partial(rain_cube, 5, 0), "month"),
}


class Tally:
    """The p-values of each column of a table, with nothing to find and with something."""

    def __init__(self):
        self.found = defaultdict(lambda: ([], []))

    def add(self, column, pvalues, planted):
        self.found[column][planted].append(np.ravel(pvalues))

    def add_field(self, result, planted):
        self.add("Pixels", result.pvalue, planted)
        self.add("Field", result.field_pvalue, planted)
        self.add("Clusters", result.cluster_pvalue.min(), planted)

    def cells(self, columns, in_full):
        each = ((name, *map(np.concatenate, self.found[name])) for name in columns)
        return [
            f"{share(null, LEVELS if name in in_full else LEVELS[:1])} ({share(planted)})"
            for name, null, planted in each
        ]


def _rise(cube):
    return (cube.time - cube.time[0]) / (cube.time[-1] - cube.time[0])


def made(args):
    shape, batches = ((2, 2), 1) if args.quick else ((25, 40), 4)
    columns = ["Trend", "Sen", "Two periods", "Slope", "Correlation"]

    def row(name, rng):
        (make, season), tally = MADE[name], Tally()
        along = {"dims": "time", "season": season}
        for planted in [0] * batches + [1]:
            x, y = make(shape=shape, rng=rng), make(shape=shape, rng=rng)
            rising = x + planted * float(anomalies(x).std()) * _rise(x)
            related, later = x + planted * 0.3 * y, _rise(x) > 0.5
            results = [
                *(xs.trend(rising, slope=slope, n=1, **along) for slope in ("ols", "sen")),
                *(xs.regress(*pair, **along) for pair in ((rising, later), (related, y))),
                related.surrogate.test(y, rng=rng, **along),
            ]
            for column, result in zip(columns, results, strict=True):
                tally.add(column, result.pvalue, planted)
        return [name, *tally.cells(columns, ("Trend", "Slope", "Correlation"))]

    print_heading(
        "Made climate records",
        f"{batches * np.prod(shape):,} series a row. Daily data are AR(0.8), plus an offset of "
        "0.25 for each year. Rain is 7 times as heavy in the wet season, or 3 if mild. "
        f"{RATES}, for a rise of one standard deviation or a slope of 0.3.",
    )
    print_table(["Record", *columns], (row(*case) for case in seeded(MADE, args)))


def _has_cubes(args):
    if not (found := (args.reference / "cubes").is_dir()):
        print("The real cubes are left out: they are not under --reference.")
    return found


def trends(args):
    runs, count = (1, 30) if args.quick else (200, 300)
    columns = ["Pixels", "Zones", "Field", "Clusters", "Sen", "Two periods"]

    def row(name, run, rng):
        cube, seasonal = real_cube(args.reference, name, count)
        cube = cube if run == 1 else less_slow_change(cube)
        spread, tally = anomalies(cube, seasonal).std("time"), Tally()
        trend = partial(xs.trend, season=seasonal, rng=rng)
        for planted in [0] * runs + [1] * (runs // 8 + 1):
            da = shuffled_years(cube, run, rng)
            da = da + planted * 2 * spread * _rise(da)
            periods = xs.regress(da, _rise(da) > 0.5, dims="time", season=seasonal)
            tally.add_field(trend(da, n=199), planted)
            tally.add("Zones", trend(da, zones=quarters(da), n=1).pvalue, planted)
            tally.add("Sen", trend(da, slope="sen", n=1).pvalue, planted)
            tally.add("Two periods", periods.pvalue, planted)
        return [f"{name}, {run}", *tally.cells(columns, ("Pixels", "Sen"))]

    if not _has_cubes(args):
        return
    print_heading(
        "Trends on real cubes",
        f"{runs} shuffles of single years, or of runs of 3 years less their trend, on about "
        f"{count} pixels and 4 zones. {RATES}, for a rise of 2 standard deviations.",
    )
    cases = [(name, run) for name in REAL for run in (1, 3) if (name, run) != ("OSTIA sea", 3)]
    print_table(
        ["Cube, years in a run", *columns], (row(*case, rng) for case, rng in seeded(cases, args))
    )


RELATIONS = ["Pixels", "Zones", "Field", "Clusters", "Slopes", "Slopes of zones"]


def _relate(tally, da, other, seasonal, planted, rng, given=None):
    along, zones = {"dims": "time", "season": seasonal}, quarters(da)
    test = partial(da.surrogate.test, other, given=given, n=499, rng=rng, **along)
    tally.add_field(test(field=True), planted)
    tally.add("Zones", test(zones=zones).pvalue, planted)
    predictors = {"other": other} | ({"years": 1.0 * da.time} if given else {})
    for column, where in (("Slopes", None), ("Slopes of zones", zones)):
        result = xs.regress(da, predictors, zones=where, **along)
        tally.add(column, result.pvalue.sel(predictor="other"), planted)


def pairs(args):
    runs, count = (1, 30) if args.quick else (400, 200)

    def row(name, rng):
        cube, seasonal = real_cube(args.reference, name, count)
        tally = Tally()
        for planted in [0] * runs + [1] * (runs // 16 + 1):
            x, y = other_years(cube, rng)
            _relate(tally, x + planted * 0.5 * y, y, seasonal, planted, rng)
        return [name, *tally.cells(RELATIONS, ("Pixels", "Slopes"))]

    if not _has_cubes(args):
        return
    print_heading(
        "Real cubes against their other years",
        f"{runs} deals of the years into two cubes, on about {count} pixels and 4 zones. Landsat's "
        f"dates and OSTIA's four years do not allow it. {RATES}, for a slope of 0.5.",
    )
    names = [name for name in REAL if name not in ("Landsat NDVI", "OSTIA sea")]
    print_table(["Cube", *RELATIONS], (row(*case) for case in seeded(names, args)))


def indices(args):
    runs, count = (1, 30) if args.quick else (300, 150)

    def row(name, rng):
        cube, seasonal = real_cube(args.reference, name, count)
        # The index comes from the Pacific before 1999 or from the model, and the cube ends later.
        source = pacific if seasonal or name == "Model air" else model
        cube = cube.sel(time=slice(cube.time[-1] - 11.95, None)) if seasonal else cube[:60]
        offsets = (cube.time.values - cube.time.values[0]) * (12 if seasonal else 1)
        spread, tally = anomalies(cube, seasonal).std("time"), Tally()
        is_even = name not in ("Landsat NDVI", "Iberia daily")
        for planted in [0] * runs + [1] * (runs // 12 + 1):
            series = source[:, rng.integers(source.shape[1])]
            start = rng.integers(len(series) - offsets[-1])
            values = np.interp(start + offsets, np.arange(len(series)), series)
            index = xr.DataArray(values[:: rng.choice([-1, 1])] / values.std(), {"time": cube.time})
            da = cube + planted * 0.6 * spread * index
            _relate(tally, da, index, seasonal, planted, rng, "trend")
            if is_even:
                options = {"given": "trend", "season": seasonal, "n": 99, "rng": rng}
                lagged = da.surrogate.test(index, dims="time", lags=range(5), **options)
                tally.add("Lags", lagged.pvalue, planted)
        lags = tally.cells(["Lags"], ()) if is_even else ["uneven"]
        return [name, *tally.cells(RELATIONS, ("Pixels", "Slopes")), *lags]

    if not _has_cubes(args):
        return
    pacific = anomalies(real_cube(args.reference, "Pacific sea", 1000)[0])[:204]
    model = less_slow_change(real_cube(args.reference, "Model air", 1000)[0])
    pacific, model = (da.stack(at=("y", "x")).dropna("at").values for da in (pacific, model))
    print_heading(
        "Real cubes against real series",
        f"{runs} series from other years or from a model, given seasons and trend, on about "
        f"{count} pixels and 4 zones. {RATES}, for a correlation of about 0.5.",
    )
    print_table(["Cube", *RELATIONS, "Best of 5 lags"], (row(*case) for case in seeded(REAL, args)))


def main(argv=None):
    run_parts(__doc__, (made, trends, pairs, indices), argv)


if __name__ == "__main__":
    main()
