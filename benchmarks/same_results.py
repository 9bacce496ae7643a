"""Show that a change to the code changes no result.

It makes small seeded results of every public function, accessor method and command, through the
public interface alone. Store them from one checkout, and compare them exactly with another's:

    PYTHONPATH=../before python benchmarks/same_results.py --store ../results
    python -m benchmarks.same_results --compare ../results

Values, coordinates, attributes, pictures, printed text, warnings and refusals all count. Rounding
differs between processors, so use one machine. With neither option, it compares two runs.
"""

import hashlib
import json
import shlex
import sys
import tempfile
import warnings
from contextlib import chdir
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from click.testing import CliRunner

import xsurrogate as xs
from benchmarks.common.options import parser
from benchmarks.common.report import print_heading, print_table
from xsurrogate.__main__ import main as program

_NUMBERS = "/numbers"
SEEDED = {"n": 19, "rng": 0}
COMMANDS = [
    "--help",
    *(f"{name} --help" for name in ("test", "generate", "calibrate", "torocor")),
    "test x.tif y.tif -n 19 --seed 0 --by-scale --given trend -o out.nc",
    "test x.tif y.tif -n 19 --seed 0 --window 16 -o out.tif",
    "test sites.csv elevation ndvi -n 19 --seed 0 -o out.csv",
    "test x.tif absent.tif",
    "generate x.tif -n 2 --seed 0 -o out.tif",
    "generate sites.csv ndvi -n 2 --seed 0 -o out.csv",
    "calibrate y.tif --method permute,cosine_flip --window 4 --pairs 20 -n 39 --seed 0 -o out.nc",
    "regress x.tif y.tif -n 19 --seed 0 -o out.nc",
    "compare x.tif y.tif --window 16 -o out.nc",
    "trend sea.nc -n 19 --season month --seed 0 -o out.nc",
    "torocor plots.txt -n 19 --details --seed 0 -o out.txt",
]


def sample(name):
    return xs.open_raster(xs.sample_path(f"{name}.tif"))[96:128, 56:88]


def association_cases(x, y, classes, sites):
    """Return calls of the main test: every method, way of scoring and kind of input."""
    rows, columns = np.indices(x.shape)
    gappy, lazy = x.where((rows * columns) % 7 != 3), x.chunk(16)
    stack = xr.concat([x, gappy], "time")
    pairs = {
        **{name: (x, y, name) for name in xs.nulls.REGISTRY if name != "floating_grid"},
        **{name: (x, y, name) for name in ("dutilleul", "overlap_shift")},
        "cerioli": (x > x.median(), y > y.median(), "cerioli"),
        "gaps": (gappy, y),
        "moving gaps": (gappy, y.where(rows != columns), "torus_shift"),
        "margin": (x.where(rows > 5), y),
        "stack": (stack, y),
        "classes": (classes, y),
        "points": (sites.elevation, sites.ndvi, "msr"),
        "constant": (x * 0, y),
        "other grid": (x, y[1:]),
    }
    options = {
        "plain": {"studentize": False},
        "spearman": {"statistic": "spearman", "alternative": "less"},
        "kendall": {"statistic": "kendall", "randomize": "both"},
        "by scale": {"by_scale": True},
        "by scale, plain": {"by_scale": True, "studentize": False},
        "given": {"given": [y**2, "trend"]},
        "given, plain": {"given": "trend", "studentize": False},
        "early stop": {"early_stop": True, "n": 99},
        "in parts": {"method": "cosine_flip", "n": 3000},
        "windows": {"window": 16, "keep_null": True},
        "overlapping": {"method": "cosine_flip", "window": (8, 12), "step": 5},
    }
    test = partial(xs.association_test, **SEEDED)
    halves = (x.x > x.x.median()).broadcast_like(x)
    return {
        **{name: partial(test, *arguments) for name, arguments in pairs.items()},
        **{name: partial(test, x, y, **chosen) for name, chosen in options.items()},
        "auc": partial(test, x, y > y.median(), statistic="auc"),
        "resampled": lambda: test(x, y[::2, ::2], resampling="bilinear"),
        "lazy": lambda: xs.compute(test(lazy, y, window=16)),
        "zones": partial(test, x, y, zones=halves),
        "weights": partial(test, x, y, cell_weights=abs(y)),
        "predictors": partial(test, x, {"y": y, "high": y > y.median()}),
        "predictors, windows": lambda: test(lazy, {"y": y, "square": y**2}, window=16).compute(),
        "pyramid": partial(xs.association_test, x, y, "pyramid", window=16, rng=0),
        **{
            f"slopes by {method}, {name}": partial(
                xs.regress, x, *more, method, n=19, rng=0, **split
            )
            for method in ("dtcwt_synth", "pyramid", "prewhiten")
            for name, *more, split in (
                ("whole", y, {}),
                ("windows", {"y": y, "twice": 2 * y, "square": y**2}, {"window": 16}),
                ("zones", {"y": y}, {"zones": halves}),
            )
        },
        "resumed": lambda: [test(lazy, y, window=16, checkpoint="kept").compute() for _ in "12"],
    }


def input_cases(x, y, classes, sites):
    """Return calls on inputs that must be unpacked, resampled, paired or read at points."""
    test, regress = (partial(f, **SEEDED) for f in (xs.association_test, xs.regress))
    packed = (1e4 * y).round().fillna(-3000).astype("i2").drop_attrs()
    packed = packed.assign_attrs(scale_factor=1e-4, add_offset=0.5, _FillValue=-3000)
    coarse, high = x.coarsen(x=2, y=2).mean().drop_attrs(), y > y.median()
    coarse = coarse.rio.write_transform(coarse.rio.transform(recalc=True))
    cover = (y > y.quantile(0.3)).astype(int) + (y > y.quantile(0.8))
    cover = cover.assign_attrs(flag_values=[0, 1, 2], flag_meanings="bare grass wood")
    ndvi = xs.open_raster(xs.sample_path("ndvi.tif"))
    return {
        "association_test, packed": partial(test, packed, x),
        "association_test, flipped": partial(test, x, y[::-1].T),
        "association_test, onto": partial(
            test, y, {"coarse": coarse, "high": high}, onto="coarsest"
        ),
        "association_test, at points": partial(test, sites.elevation, ndvi),
        "association_test, points second": partial(test, ndvi, sites.elevation),
        "association_test, area": partial(test, x, y, cell_weights="area"),
        "association_test, joint": partial(
            test, x, {"y": y, "high": high}, joint=True, statistic=lambda v, X: abs(v @ X[:, 0])
        ),
        "regress, packed": partial(regress, packed, x, "pyramid"),
        "regress, classes": partial(regress, x, {"cover": cover}),
        "regress, two classes": partial(regress, high, 3 * high.shift(x=1, fill_value=0)),
        "regress, shares": partial(regress, coarse, high, resampling="average"),
        "regress, onto": partial(regress, high, {"coarse": coarse, "y": y}, onto="coarsest"),
        "regress, at points": partial(regress, sites.elevation, ndvi),
        "generate, packed": partial(xs.generate, packed, **SEEDED),
        "local_mean, packed": partial(xs.local_mean, packed, 1e4),
        "compare": partial(xs.compare, y, {"packed": packed, "half": y / 2}),
        "compare, classes": partial(xs.compare, cover, cover.roll(x=1), cell_weights="area"),
        "compare, windows": partial(xs.compare, y, packed, window=16),
        "compare, sample": partial(xs.compare, sites.ndvi, ndvi**2, sample="random", rng=0),
        "compare, strata": partial(
            xs.compare, sites.ndvi > 0.3, ndvi > 0.4, strata=ndvi > 0.4, cell_weights="area"
        ),
    }


def cube_cases():
    """Return calls of every question along time."""
    sea = xs.open_cube(xs.sample_path("sea-temperature.nc"), chunks=None)[:60, 8:12, 20:25]
    index, halves = sea.mean(["lat", "lon"]), (sea.lon > sea.lon.median()).broadcast_like(sea[0])
    later = sea.roll(time=12)
    trend, test = partial(xs.trend, **SEEDED), partial(xs.association_test, dims="time", **SEEDED)
    return {
        "trend": partial(trend, sea, season="month"),
        "trend, sen": partial(trend, sea.chunk(time=7), slope="sen", cell_weights="area"),
        "trend, zones": partial(trend, sea, zones=halves, season=True),
        "trend, one series": partial(trend, index),
        "association_test, index": partial(test, sea, index, given="season", field=True),
        "association_test, series": partial(test, sea, index.to_series(), lags=range(3)),
        "association_test, cubes": partial(test, sea, later[:, ::-1], given=["trend", index]),
        "association_test, flips": partial(test, sea, index, "cosine_flip"),
        "association_test, periods": partial(test, sea, index, "cosine_flip", window=30),
        "association_test, msr along time": partial(test, sea[:, :2, :2], index, "msr"),
        "regress, along time": partial(
            xs.regress, sea, {"index": index, "later": later}, dims="time"
        ),
        "regress, period": partial(xs.regress, sea, sea.time >= sea.time[30], season="month"),
        "compare, cubes": partial(xs.compare, sea, later, clusters="time.year", rng=0),
    }


def cases():
    """Return a call for each name, whose first word is the function or command that it covers."""
    x, y, classes = map(sample, ("elevation", "ndvi", "landcover"))
    sites = xs.read_points(xs.sample_path("sites.csv")).isel(point=slice(30))
    stack, grid = xr.concat([x, y], "time"), {"scale": 1e6}
    arguments = {
        **dict.fromkeys(xs.nulls.REGISTRY, (x, SEEDED)),
        "floating_grid": (sites.ndvi, grid | SEEDED),
        "floating_grid_indices": (sites.ndvi, grid | SEEDED),
        "floating_grid_test": (sites.ndvi, {"other": sites.elevation, "scales": [1e6]} | SEEDED),
        "generate": (x.where(y > y.quantile(0.2)), SEEDED),
        "generate, joint": (stack, {"method": "msr", "joint": "time"} | SEEDED),
        "generate, lazy": (stack.chunk(time=1), SEEDED),
        "generate, classes": (classes, SEEDED),
        "association_test": (x, {"other": y} | SEEDED),
        "associations": (sites, {"studentize": False} | SEEDED),
        "associations, studentised": (sites, {"studentize": True} | SEEDED),
        "calibrate": (y, {"window": 4, "pairs": 20, "n": 39, "rng": 0}),
        "calibrate, plain": (
            xs.fractal_field(2, 16, n=20, rng=0),
            {"methods": ["msr", "permute"], "window": 16, "effect": [0, 0.5], "pairs": 20}
            | {"studentize": False, "n": 39, "rng": 0},
        ),
        "correlogram": (sites.ndvi, {"bins": 5} | SEEDED),
        "correlogram, raster": (x[-12:, -12:], {"method": "torus_shift"} | SEEDED),
        "local_mean": (sites.ndvi, {"radius": 1e6}),
        "morans_i": (x, {}),
        "moran_spectrum": (sites.ndvi, {}),
        "moran_eigenvectors": (sites.ndvi, {"k": 2}),
    }
    calls = {
        "fractal_field": partial(xs.fractal_field, 2, n=2, anisotropy=2, rng=0),
        "open_raster": partial(sample, "landcover"),
        "read_points": partial(xs.read_points, xs.sample_path("sites.csv")),
        "read_torocor": partial(xs.read_torocor, xs.sample_path("example-torocor.txt")),
        "presence_map": lambda: xs.presence_map(
            sites.ndvi, xs.open_raster(xs.sample_path("ndvi.tif"))
        ),
    }
    for name, (first, options) in arguments.items():
        function = name.split(",")[0]
        method = "test" if function == "association_test" else function
        calls[name] = partial(getattr(xs, function), first, **options)
        if name == function:
            calls[f"{name}, accessor"] = partial(getattr(first.surrogate, method), **options)
    for name, call in association_cases(x, y, classes, sites).items():
        calls[f"association_test, {name}"] = call
    calls |= input_cases(x, y, classes, sites) | cube_cases()
    for name in ("association_test", "association_test, windows", "correlogram", "associations"):
        calls[f"plot, {name}"] = lambda call=calls[name]: pixels(call().surrogate.plot)
    for name in ("association_test, by scale", "calibrate, plain", "floating_grid_test"):
        calls[f"summary, {name}"] = lambda call=calls[name]: call().surrogate.summary()
    return calls | {f"xsurrogate {line}": partial(command, line, x, y) for line in COMMANDS}


def pixels(draw):
    """Return the picture that a call draws."""
    draw()
    (canvas := plt.gcf().canvas).draw()
    picture = np.array(canvas.buffer_rgba())
    plt.close("all")
    return picture


def command(line, x, y):
    """Return a command's exit code, what it prints, and what it writes."""
    x.rio.to_raster("x.tif")
    y.rio.to_raster("y.tif")
    rows = xs.sample_path("sites.csv").read_bytes().splitlines(keepends=True)
    Path("sites.csv").write_bytes(b"".join(rows[:31]))
    Path("plots.txt").write_bytes(xs.sample_path("example-torocor.txt").read_bytes())
    Path("sea.nc").write_bytes(xs.sample_path("sea-temperature.nc").read_bytes())
    outcome = CliRunner().invoke(program, shlex.split(line), prog_name="xsurrogate")
    readers = {".nc": xr.load_dataset, ".tif": xs.open_raster}
    written = [readers.get(path.suffix, Path.read_text)(path) for path in Path().glob("out.*")]
    return {"exit code": outcome.exit_code, "printed": outcome.output, "written": written}


def facts(value, path=""):
    """Yield a name and an exact text for each part of a result."""
    if isinstance(value, xr.Dataset | xr.DataArray):
        whole = isinstance(value, xr.Dataset)
        own = value.variables if whole else {value.name: value.variable, **value.coords.variables}
        value = {"names": repr([*own, [*value.coords]]), "attrs": value.attrs, **own}
    elif isinstance(value, xr.Variable):
        value = {"dims": value.dims, "attrs": value.attrs, "values": value.values}
    elif isinstance(value, list):
        value = dict(enumerate(value))
    if isinstance(value, dict):
        for key, part in value.items():
            yield from facts(part, f"{path}/{key}")
    elif isinstance(value, np.ndarray):
        content = repr(value.tolist()).encode() if value.dtype.hasobject else value.tobytes()
        yield path, f"{value.dtype} {value.shape} {hashlib.sha256(content).hexdigest()}"
        if value.dtype.kind == "f":
            yield path + _NUMBERS, value.ravel().tolist()
    else:
        yield path, repr(value)


def record(call):
    """Return the facts of a call, which runs in an empty folder."""
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        with warnings.catch_warnings(record=True) as given:
            warnings.simplefilter("always")
            try:
                outcome = {"result": call()}
            except ValueError as error:
                outcome = {"refusal": str(error)}
            found = dict(facts(outcome))
        ours = {str(w.message) for w in given if w.category is xs.SurrogateWarning}
    return found | dict(facts(sorted(ours), "/warnings"))


def differences(earlier, now):
    """Return the names of the facts that differ, with the size of any difference in numbers."""
    names = [name for name in earlier | now if not name.endswith(_NUMBERS)]
    return [
        name + by_how_much(earlier.get(name + _NUMBERS), now.get(name + _NUMBERS))
        for name in names
        if earlier.get(name) != now.get(name)
    ]


def by_how_much(earlier, now):
    """Return the largest difference as a share of the largest number, to tell rounding."""
    if not earlier or not now or not np.array_equal(np.isfinite(earlier), np.isfinite(now)):
        return ""
    earlier, now = np.nan_to_num([earlier, now], posinf=0, neginf=0)
    return f" (by {np.abs(earlier - now).max() / (np.abs(earlier).max() or 1):.0e})"


def main(argv=None):
    options = parser(__doc__)
    options.add_argument("--store", type=Path, metavar="FOLDER", help="keep the results there")
    options.add_argument("--compare", type=Path, metavar="FOLDER", help="what --store wrote")
    args = options.parse_args(argv)
    calls = cases()
    if args.quick:
        calls = {name: calls[name] for name in ("permute", "association_test, permute")}
    now = {name: record(call) for name, call in calls.items()}
    if args.compare:
        earlier = json.loads((args.compare / "results.json").read_text())
    else:
        earlier = now if args.store else {name: record(call) for name, call in calls.items()}
    if args.store:
        args.store.mkdir(parents=True, exist_ok=True)
        (args.store / "results.json").write_text(json.dumps(now, indent=1))
    changed = {name: differences(earlier.get(name, {}), now[name]) for name in now}
    only_stored = args.store and not args.compare
    print_heading("Same results", f"The code in {Path(xs.__file__).parent}.")
    print_table(
        ["Case", "Facts", "Outcome"],
        (
            [name, len(now[name]), "stored" if only_stored else ", ".join(parts) or "same"]
            for name, parts in changed.items()
        ),
    )
    return int(any(changed.values()))


if __name__ == "__main__":
    sys.exit(main())
