"""Level and power with uneven cell weights, and what the seam of a global grid does to p."""

import warnings
from math import comb

import numpy as np
import xarray as xr

import xsurrogate as xs
from benchmarks.common.maps import DIMS, RASTERS, SIDE, has_real_maps, real_pairs
from benchmarks.common.options import parser
from benchmarks.common.report import print_heading, print_table

EFFECT, DRAWS, ROLLS = 0.4, 79, 8


def weightings(seed):
    patches = xs.fractal_field(2, SIDE, rng=seed + 1).values
    latitude = np.radians(np.linspace(0, 89, SIDE))
    return {
        "none": None,
        "equator to pole": xr.DataArray(np.cos(latitude), dims="y"),
        "log-normal, σ = 2": xr.DataArray(np.exp(2 * patches / patches.std()), dims=DIMS[1:]),
    }


def rates(maps, weights, seed):
    options = {"pairs": comb(len(maps), 2), "n": DRAWS, "effect": [0, EFFECT], "rng": seed}
    pvalues = xs.calibrate(maps, cell_weights=weights, **options).pvalue
    return " / ".join(f"{rate:.1%}" for rate in (pvalues <= 0.05).mean("pair").values.ravel())


def seam_rows(reference):
    """Bare arrays are opened where they begin, so rolling them shows what a seam does."""
    x, y = (xs.open_raster(reference / "rasters" / name) for name in RASTERS.values())
    grid = {"y": np.arange(87.5, -90, -5), "x": np.arange(-177.5, 180, 5)}
    x, y = (da.sel(grid, method="nearest").values for da in (x, y))
    weights = xr.DataArray(np.cos(np.radians(grid["y"])), dims="y")
    for name, shifts in (("Seed", [0] * ROLLS), ("Seam", range(0, 72, 72 // ROLLS))):
        pvalues = []
        for seed, shift in enumerate(shifts):
            first, second = (xr.DataArray(np.roll(a, shift, 1), dims=DIMS[1:]) for a in (x, y))
            result = first.surrogate.test(second, cell_weights=weights, n=499, rng=seed)
            pvalues.append(result.pvalue.item())
        yield [name, f"{min(pvalues):.3f}", f"{max(pvalues):.3f}"]


def main(argv=None):
    options = parser(__doc__).parse_args(argv)
    reference, seed, count = options.reference, options.seed, 8 if options.quick else 30
    warnings.simplefilter("ignore", xs.SurrogateWarning)
    stacks = {f"β = {beta}": xs.fractal_field(beta, SIDE, count, rng=seed) for beta in (1.5, 3)}
    if real := has_real_maps(reference):
        stacks |= {name: real_pairs(name, name, count, seed, reference).first for name in RASTERS}
    print_heading(
        f"False positives / power at a correlation of {EFFECT}",
        f"False positives / power at {EFFECT}, by weights; {comb(count, 2)} pairs, n={DRAWS}.",
    )
    weights = weightings(seed)
    rows = (
        [name, *(rates(maps, w, seed) for w in weights.values())] for name, maps in stacks.items()
    )
    print_table(["Maps", *weights], rows)
    if real:
        print_heading("The seam", f"Global elevation against NDVI: {ROLLS} seeds or seams.")
        print_table(["What varies", "Least p", "Greatest p"], seam_rows(reference))


if __name__ == "__main__":
    main()
