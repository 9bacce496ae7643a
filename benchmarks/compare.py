"""How often the intervals of `compare` hold the true scores of real rasters, and its speed."""

import tempfile
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np
import rioxarray  # noqa: F401
import xarray as xr
from affine import Affine
from scipy.special import stdtrit

import xsurrogate as xs
from benchmarks.common import products
from benchmarks.common.options import run_parts
from benchmarks.common.rasters import run_command, write_pair
from benchmarks.common.report import print_heading, print_table
from benchmarks.common.timing import best_time, one_thread
from xsurrogate._stats.validation.classes import Classes
from xsurrogate._stats.validation.quantities import Quantities

DESIGNS = {
    "100 random": ("random", 100),
    "500 random": ("random", 500),
    "100 stratified": ("stratified", 100),
    "500 stratified": ("stratified", 500),
    "10 clusters": ("clusters", 10),
    "30 clusters": ("clusters", 30),
}
SAMPLES, RARE = 400, 0.02
_HEADINGS = ["Bias", "MAE", "RMSE", "r", "Δ bias", "Δ MAE", "Δ RMSE", "Δ r"]


def covered(population, scorer, design, samples, rng):
    """Return by variable the (ours or ordinary, sample, ...) hits, NaN where there is no estimate.

    The true values come with them, and which samples drew a warning.
    """
    cells = population.values.shape[1]
    truth = scorer.exact(scorer.tallies(population.values, np.ones(cells), np.array([0, cells]))[0])
    truth.pop("mapped_area", None)
    hits, warned = {name: [] for name in truth}, []
    for _ in range(samples):
        values, weights, drawn = population.sample(*design, rng)
        tallies = scorer.unit_tallies(values, weights, np.append(0, drawn.sizes.cumsum()))
        found = scorer.estimated(tallies, drawn, 0.95, rng.integers(2**32))
        student = stdtrit(len(drawn.sizes) - len(drawn.counts), 0.975)
        warned.append(found["is_unreliable"])
        for name, true in truth.items():
            ours = (found[f"{name}_low"] <= true) & (true <= found[f"{name}_high"])
            ordinary = np.abs(found[name] - true) <= student * found[f"{name}_se"]
            hits[name].append(np.where(np.isnan(found[name]), np.nan, [ours, ordinary]))
    return {name: np.stack(each, axis=1) for name, each in hits.items()}, truth, np.array(warned)


def _shares(hits):
    return 100 * np.nanmean(hits.reshape(2, -1), axis=1) if hits.size else np.full(2, np.nan)


def _cell(shares):
    return "–" if np.isnan(shares).any() else "{:.0f} / {:.0f}".format(*shares)


def _has_data(args):
    if not (found := (args.reference / "products").is_dir()):
        print(f"Coverage is left out: {args.reference} holds no products.")
    return found


def quantities(args):
    if not _has_data(args):
        return
    rng, samples = np.random.default_rng(args.seed), 3 if args.quick else SAMPLES
    designs = dict(list(DESIGNS.items())[: 1 if args.quick else None])
    found, warnings, silent = {}, {}, {}
    for name, population in products.quantities(args.reference):
        for label, design in designs.items():
            hits, _, warned = covered(population, Quantities(2), design, samples, rng)
            columns = [
                *np.moveaxis(hits["score"], -1, 0),
                *np.moveaxis(hits["difference"][:, :, 1], -1, 0),
            ]
            found[name, label] = np.array([_shares(column) for column in columns])
            warnings[name, label] = 100 * warned.mean()
            silent[name, label] = 100 * np.mean((columns[2][0] == 0) & ~warned[:, None])
        if args.quick:
            break
    names = list(dict.fromkeys(name for name, _ in found))
    print_heading(
        "Quantities",
        f"Percent of 95% intervals that hold the truth, ours / Student's, in {samples} samples of "
        f"each of {len(names)} rasters with two products. Δ is their difference. Median raster:",
    )
    medians = {label: np.median([found[n, label] for n in names], axis=0) for label in designs}
    print_table(["Sample", *_HEADINGS], ([k, *map(_cell, row)] for k, row in medians.items()))
    print(
        "Each raster, over all those designs, with the percent of samples that drew the warning, "
        "and of RMSE intervals that missed without one:\n"
    )

    def row(name):
        shares, warned, missed = (
            np.mean([d[name, k] for k in designs], 0) for d in (found, warnings, silent)
        )
        return [name, *map(_cell, shares), f"{warned:.0f}", f"{missed:.0f}"]

    print_table(["Raster", *_HEADINGS, "Warned", "Missed unwarned"], map(row, names))


def means(args):
    if not _has_data(args):
        return
    rng, samples = np.random.default_rng(args.seed), 3 if args.quick else SAMPLES * 5 // 2
    scorer = Quantities(1, ("bias",))
    designs = {name: DESIGNS[name] for name in ("100 random", "500 random", "500 stratified")}

    def cell(population, design):
        (true, mapped), hits, widths = population.values[:2].mean(axis=1), [], []
        for _ in range(samples):
            values, weights, drawn = population.sample(*design, rng)
            edges, seed = np.append(0, drawn.sizes.cumsum()), rng.integers(2**32)
            # A product of zeros leaves the plain sample mean.
            helped, plain = (
                scorer.estimated(
                    scorer.tallies(values[:2] * kept, weights, edges), drawn, 0.95, seed
                )
                for kept in ([[1], [1]], [[1], [0]])
            )
            hits.append(helped["mean_low"] <= true - mapped <= helped["mean_high"])
            widths.append([one["mean_high"] - one["mean_low"] for one in (helped, plain)])
        ours, theirs = np.median(widths, axis=0).ravel()
        return f"{100 * np.mean(hits):.1f} ({ours / theirs:.2f})"

    print_heading(
        "The mean of the reference",
        f"Percent of {samples:,} intervals at 95% that hold the true mean. In brackets is their "
        "median width, as a share of that of the sample's own mean.",
    )
    populations = islice(products.quantities(args.reference), 1 if args.quick else None)
    print_table(
        ["Raster", *designs],
        ([name, *(cell(one, design) for design in designs.values())] for name, one in populations),
    )


def drawing(args):
    side = 64 if args.quick else 10_980
    with tempfile.TemporaryDirectory() as folder:
        path, rng = Path(folder, "cover.tif"), np.random.default_rng(args.seed)
        coarse = rng.choice(np.uint8([1, 2, 3, 4]), (side // 60 + 1,) * 2, p=[0.6, 0.3, 0.09, 0.01])
        cover = xr.DataArray(coarse.repeat(60, 0).repeat(60, 1)[:side, :side], dims=("y", "x"))
        cover = cover.rio.write_crs(32633).rio.write_transform(Affine(10, 0, 5e5, 0, -10, 5e6))
        cover.rio.to_raster(path, tiled=True, compress="deflate")
        seconds, peak = run_command(
            "draw-sample", path, "-n", 1000, "-o", Path(folder, "sample.gpkg")
        )
    print_heading(
        "Drawing a sample", "1,000 points from a GeoTIFF of four classes, by the command."
    )
    print_table(
        ["Cells a side", "Seconds", "Peak GB"], [[f"{side:,}", f"{seconds:.1f}", f"{peak:.2f}"]]
    )


def zones(args):
    rng, count = np.random.default_rng(args.seed), 60 if args.quick else 3000
    coords = {"y": -30.0 * np.arange(100), "x": 30.0 * np.arange(100)}
    true, error = (xr.DataArray(one, coords) for one in rng.normal(size=(2, 100, 100)))
    y, x = (xr.DataArray(i, dims="point") for i in np.divmod(rng.choice(10_000, count, False), 100))
    maps = {"Quantities": (true, true + error), "Classes": (true > 0, true + error > 0)}

    def row(name):
        points, product = maps[name][0].isel(y=y, x=x), maps[name][1]
        labels = (
            points.copy(data=np.arange(count) % k) for k in (count // 300 + 1, count // 30 + 10)
        )
        ask = partial(xs.compare, points, product, sample="random", rng=0)
        with one_thread():
            few, many = (best_time(partial(ask, zones=one)) for one in labels)
        return [name, f"{few:.2f}", f"{many:.2f} ({many / few:.1f}×)"]

    print_heading("Zones of a sample", f"Seconds on one thread for {count:,} random points.")
    print_table(["Maps", "11 zones", "110 zones"], map(row, maps))


def classes(args):
    if not _has_data(args):
        return
    rng, samples = np.random.default_rng(args.seed), 3 if args.quick else SAMPLES

    def rows():
        for name, population in products.classes(args.reference):
            scorer = Classes(2, np.unique(population.values), 1.0)
            for label, design in DESIGNS.items():
                hits, truth, warned = covered(population, scorer, design, samples, rng)
                common = truth["area"] >= RARE * truth["area"].sum()
                columns = [hits["score"], hits["difference"][:, :, 1]]
                columns += [hits["area"][..., common], hits["area"][..., ~common]]
                columns += [hits[f"{who}_accuracy"] for who in ("users", "producers")]
                worst = 100 * hits["area"].mean(axis=1).min(axis=-1)
                cells = [*map(_shares, columns), worst]
                yield [name, label, *map(_cell, cells), f"{100 * warned.mean():.0f}"]
            if args.quick:
                break

    print_heading(
        "Classes",
        f"The same for classes, of which a rare one covers under {RARE:.0%}. The strata are the "
        "first product's classes, with equal numbers of points.",
    )
    headings = ["Accuracy", "Δ", "Area", "Rare area", "User's", "Producer's", "Worst area"]
    print_table(["Map", "Sample", *headings, "Warned"], rows())


def speed(args):
    side = 1100 if args.quick else 10_980
    print_heading(
        "Speed", f"Two products against a reference of {side:,}×{side:,} cells, from files."
    )
    with tempfile.TemporaryDirectory() as scratch:
        folders = [Path(scratch, name) for name in "ab"]
        for folder in folders:
            folder.mkdir()
        paths = write_pair(folders[0], side, args.seed)
        paths.append(write_pair(folders[1], side, args.seed + 1)[0].rename(Path(scratch, "b.tif")))
        maps = [xs.open_raster(path, chunks="auto") for path in paths]
        labels = [(da > 0).astype("uint8") + (da > 1) for da in maps]

        def ratio(layers, **options):
            products = dict(zip("ab", layers[1:], strict=True))
            ends = [da.data.map_blocks(lambda block: block[:1, :1], chunks=(1, 1)) for da in layers]
            with one_thread():
                reading = best_time(lambda: [end.compute() for end in ends], 1)
                whole = best_time(lambda: xs.compare(layers[0], products, **options).compute(), 1)
            return [f"{reading:.1f}", f"{whole:.1f}", f"{whole / reading:.1f}"]

        rows = [["Quantities", *ratio(maps)], ["Classes", *ratio(labels, categorical=True)]]
        print_table(["Maps", "Reading (CPU s)", "Comparing (CPU s)", "Ratio"], rows)
        print(f"The command's peak memory: {run_command('compare', *paths)[1]:.2f} GB.\n")


def main(argv=None):
    run_parts(__doc__, [quantities, means, classes, speed, drawing, zones], argv)


if __name__ == "__main__":
    main()
