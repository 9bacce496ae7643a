"""False positives of field plots against a raster, by null model and layout of the plots."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

import xsurrogate as xs
from benchmarks.common.options import parser
from benchmarks.common.panel import FEWEST_MAPS, crossed_pvalues, kinds, power, rates
from benchmarks.common.report import print_heading, print_table

SIDE, DRAWS = 64, 79
KINDS = (
    *("elevation", "NDVI", "NDVI, 30 m", "night lights", "July rainfall", "rain rate", "geoid"),
    "β 4.5, both stretched 4:1",
)
#: The number of plots, and of the clusters that they lie in.
LAYOUTS = {"40 uniform": (40, 40), "200 uniform": (200, 200), "100 in 10 clusters": (100, 10)}
CLUSTER_RADIUS = 2.5


@dataclass(frozen=True, eq=False)
class RasterSurrogates(xs.nulls.NullModel):
    """Surrogates of the whole raster, read at the plots. It is given them ready drawn."""

    originals: np.ndarray
    drawn: np.ndarray

    name = "raster"
    studentize = True

    def prepare(self, field):
        return Drawn(self.drawn[np.abs(self.originals - field.values).sum(axis=1).argmin()])


@dataclass(frozen=True, eq=False)
class Drawn(xs.nulls.Sampler):
    maps: np.ndarray

    def draw(self, seeds):
        return self.maps[seeds % len(self.maps)]


def places(count, clusters, rng):
    centres = np.resize(rng.uniform(0, SIDE, (clusters, 2)), (count, 2))
    scattered = centres + rng.normal(0, CLUSTER_RADIUS, centres.shape)
    return SIDE - np.abs(SIDE - np.abs(scattered))


def cell(maps, surrogates, yx, rng):
    rows, columns = yx.astype(int).T
    coords = {"y": ("point", yx[:, 0]), "x": ("point", yx[:, 1])}
    plots = xr.DataArray(maps.values[:, rows, columns], coords, ("sample", "point"))
    varying = np.ptp(plots.values, axis=1) > 0
    plots = plots[varying]
    raster = RasterSurrogates(plots.values, surrogates[..., rows, columns][varying])
    pvalues = [
        crossed_pvalues(plots, "msr", rng, n=DRAWS),
        crossed_pvalues(plots, raster, rng, n=DRAWS, randomize="other"),
        crossed_pvalues(plots, "dutilleul", rng),
    ]
    found = power(plots, "msr", [0.5], rng, n=DRAWS)
    return f"{' / '.join(rates(p, [0.05]) for p in pvalues)} ({found})"


def table(reference, count, quick, rng):
    at_hand = kinds(reference)
    for name in (name for name in KINDS if name in at_hand):
        if len(maps := at_hand[name](count, SIDE, rng)) < FEWEST_MAPS:
            continue
        surrogates = xs.generate(maps, "dtcwt_synth", n=9 if quick else 2 * DRAWS, rng=rng)
        surrogates = surrogates.transpose("sample", ...).values
        layouts = (places(*sizes, rng) for sizes in LAYOUTS.values())
        yield [name, *(cell(maps, surrogates, yx, rng) for yx in layouts)]


def main(argv=None):
    options = parser(__doc__).parse_args(argv)
    count = FEWEST_MAPS if options.quick else 30
    print_heading(
        "Field plots against a raster",
        f"Per cent at 5% among all pairs of {count} maps, {SIDE} cells a side, for `msr` / "
        "surrogates of the whole raster / `dutilleul`, and (the power of `msr` at 0.5).",
    )
    print_table(
        ["Maps", *LAYOUTS],
        table(options.reference, count, options.quick, np.random.default_rng(options.seed)),
    )


if __name__ == "__main__":
    main()
