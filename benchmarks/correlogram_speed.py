"""The time of correlograms against plain NumPy and SciPy, and their peak memory."""

import resource
import sys
from time import process_time

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter
from scipy.signal import fftconvolve
from scipy.spatial.distance import pdist

import xsurrogate as xs
from benchmarks.common import options, report
from benchmarks.common.timing import best_time, one_thread

CLASSES = 20


def _classes(distances: np.ndarray) -> np.ndarray:
    return (distances * (CLASSES / distances.max())).astype(int)


def _plain_lattice_draw(da: xr.DataArray, rng: np.random.Generator):
    """Return one draw by SciPy's FFT correlation, without slopes."""
    offsets = (np.arange(1 - side, side) for side in da.shape)
    classes = _classes(np.hypot(*np.ix_(*offsets))).ravel()
    valid, image = da.notnull().values, np.zeros(da.shape)

    def draw():
        image[valid] = rng.permutation(da.values[valid])
        return np.bincount(classes, fftconvolve(image, image[::-1, ::-1]).ravel())

    return draw


def _plain_points_draw(da: xr.DataArray, rng: np.random.Generator):
    """Return one draw over a stored list of all pairs, without slopes."""
    classes = _classes(pdist(np.column_stack([da.x, da.y])))
    i, j = np.triu_indices(da.size, 1)

    def draw():
        values = rng.permutation(da.values)
        return np.bincount(classes, values[i] * values[j])

    return draw


def _seconds(da: xr.DataArray, n: int, **more) -> float:
    start = process_time()
    xs.correlogram(da, CLASSES, n=n, rng=0, **more)
    return process_time() - start


def _peak_megabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def _points(count: int, rng: np.random.Generator) -> xr.DataArray:
    x, y, values = rng.random((3, count))
    return xr.DataArray(values, {"x": ("point", x), "y": ("point", y)}, "point")


def _rows(side: int, sites: int, draws: int, rng: np.random.Generator):
    smooth, coast = gaussian_filter(rng.normal(size=(2, side, side)), (0, side / 50, side / 50))
    da = xr.DataArray(np.where(coast > np.quantile(coast, 0.3), smooth, np.nan), dims=("y", "x"))
    states = da.copy(data=rng.integers(0, side, da.shape)).where(da.notnull())
    raster = f"{side}×{side}, 30% masked"
    cases = [
        (raster, da, 0, {}, None),
        (raster, da, draws, {}, _plain_lattice_draw),
        (f"{raster}, {side:,} states", states, 0, {"categorical": True}, None),
        ("200 points", _points(200, rng), 1000 * draws + 999, {}, _plain_points_draw),
        (f"{sites:,} points", _points(sites, rng), 10 * draws + 9, {}, _plain_points_draw),
    ]
    for small in (da[:: side // 20, :: side // 20], _points(20, rng)):
        _seconds(small, 1)
        _seconds(small > small.median(), 1)
    for name, values, n, more, plain in cases:
        seconds, peak = _seconds(values, n, **more), _peak_megabytes()
        ratio = f"{n * best_time(plain(values, rng)) / seconds:.1f}×" if plain else ""
        yield [name, f"{n:,}", f"{seconds:.1f}", ratio, f"{peak:.0f}"]


def main(argv=None) -> None:
    arguments = options.parser(__doc__).parse_args(argv)
    sizes = (40, 50, 1) if arguments.quick else (1000, 2000, 99)
    report.print_heading("Correlograms", f"{CLASSES} classes, permutations, on one thread.")
    with one_thread():
        report.print_table(
            ["Map", "Draws", "CPU seconds", "Speed against plain code", "Peak MB so far"],
            _rows(*sizes, np.random.default_rng(arguments.seed)),
        )


if __name__ == "__main__":
    main()
