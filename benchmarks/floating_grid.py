"""Speed of the floating grid test from 200 to 100,000 points, and its rate of false positives."""

from functools import partial

import numpy as np
import xarray as xr

import xsurrogate as xs
from benchmarks.common.maps import fractal_pairs
from benchmarks.common.options import parser
from benchmarks.common.rates import rejection_rate
from benchmarks.common.report import print_heading, print_table
from benchmarks.common.timing import best_time, one_thread

SCALES, DRAWS = 21, 99


def scattered(size: int, rng: np.random.Generator) -> tuple[xr.DataArray, xr.DataArray]:
    x, y = rng.uniform(0, 1000, (2, size))
    coords = {"x": ("point", x), "y": ("point", y)}
    first, second = (xr.DataArray(rng.normal(size=size), coords, "point") for _ in range(2))
    return first, second


def plain_draws(first: xr.DataArray, second: xr.DataArray, rng: np.random.Generator) -> None:
    """Make one draw at each scale the plain way, by sorting in NumPy: the baseline."""
    z, values, fixed = first.x.values + 1j * first.y.values, first.values, second.values
    for scale in np.linspace(70, 1400, SCALES):
        turned = z * np.exp(1j * rng.uniform(0, np.pi)) / scale + complex(*rng.random(2))
        cell = np.floor(turned.real) * 1e6 + np.floor(turned.imag)
        drawn = np.empty(len(z))
        drawn[np.argsort(cell)] = values[np.lexsort((rng.random(len(z)), cell))]
        np.corrcoef(drawn, fixed)


def speed_row(size: int, rng: np.random.Generator) -> list[str]:
    first, second = scattered(size, rng)
    repeats = 3 if size <= 10_000 else 1
    moran, pearson = (
        best_time(partial(xs.floating_grid_test, first, other, n=DRAWS, rng=0), repeats)
        for other in (None, second)
    )
    plain = DRAWS * best_time(partial(plain_draws, first, second, rng), repeats)
    each = 1e9 * pearson / (size * SCALES * DRAWS)
    return [f"{size:,}", f"{moran:.3f}", f"{pearson:.3f}", f"{each:.0f}", f"{plain / pearson:.1f}"]


def level_row(beta: float, scales: list[float], count: int, seed: int) -> list[object]:
    pairs = fractal_pairs(beta, count, seed)
    models = map(xs.nulls.FloatingGrid, scales)
    return [beta, *(rejection_rate(pairs, model, n=39, rng=seed) for model in models)]


def main(argv=None) -> None:
    options = parser(__doc__).parse_args(argv)
    rng = np.random.default_rng(options.seed)
    sizes, count = ([50], 2) if options.quick else ([200, 1000, 10_000, 100_000], 1000)
    scales = [2, 4, 8, np.inf]
    with one_thread():
        print_heading("Floating grid test", f"{SCALES} scales × {DRAWS} draws, one thread")
        print_table(
            ["points", "Moran's I, s", "Pearson, s", "ns a point and draw", "× plain NumPy"],
            (speed_row(size, rng) for size in sizes),
        )
        print_heading("False positives at 5%", f"{count:,} pairs of unrelated 32×32 fractal maps")
        print_table(
            ["β", *(f"scale {scale:g}" for scale in scales)],
            (level_row(beta, scales, count, options.seed) for beta in (0, 1.5, 3)),
        )


if __name__ == "__main__":
    main()
