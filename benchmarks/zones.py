"""The time of a test by country, against that of the countries' clipped maps, summed."""

import warnings
from contextlib import suppress
from pathlib import Path
from time import process_time

import geopandas as gpd
import numpy as np
import shapely
from rioxarray.exceptions import NoDataInBounds

import xsurrogate as xs
from benchmarks.common import maps, options, report
from benchmarks.common.timing import one_thread


def _countries(reference: Path):
    elevation, ndvi = (xs.open_raster(reference / "rasters" / n) for n in maps.RASTERS.values())
    ndvi = ndvi.rio.reproject_match(elevation)
    return elevation, ndvi, gpd.read_file(reference / "zones" / "countries.gpkg").geometry


def _discs(seed: int):
    fields = xs.fractal_field(2, 64, 2, rng=seed)
    fields = fields.assign_coords(y=np.arange(64.0), x=np.arange(64.0)).rio.write_crs(4326)
    return *fields, gpd.GeoSeries([shapely.Point(at, at).buffer(12) for at in (16, 40)], crs=4326)


def _clipped(first, second, zones):
    for zone in zones.to_crs(first.rio.crs):
        with suppress(NoDataInBounds):
            near = (da.rio.clip_box(*zone.bounds, auto_expand=True) for da in (first, second))
            yield [da.rio.clip([zone]) for da in near]


def _compare(first, second, zones, pairs, method: str, **settings) -> list[str]:
    xs.association_test(first, second, method, zones=zones[1:2], **settings)  # Compiles.
    start, tested = process_time(), 0
    for pair in pairs:
        with suppress(ValueError):
            tested += int(xs.association_test(*pair, method, **settings).status == 0)
    clipped, start = process_time() - start, process_time()
    result = xs.association_test(first, second, method, zones=zones, **settings)
    zoned = process_time() - start
    return [
        method,
        f"{tested} in {clipped:.1f} s",
        f"{int((result.status == 0).sum())} in {zoned:.1f} s",
        f"{zoned / clipped:.2f}",
    ]


def main(argv=None) -> None:
    parser = options.parser(__doc__)
    parser.add_argument("--methods", nargs="+", default=["prewhiten", "dtcwt_synth"])
    parser.add_argument("-n", type=int, default=19, help="few draws show the overhead most")
    arguments = parser.parse_args(argv)
    real = not arguments.quick and maps.has_real_maps(arguments.reference)
    first, second, zones = _countries(arguments.reference) if real else _discs(arguments.seed)
    pairs = list(_clipped(first, second, zones))
    report.print_heading(
        "Tests by zone",
        f"{len(zones)} zones, n={arguments.n}, CPU time on one thread. Clipping is not timed.",
    )
    with one_thread(), warnings.catch_warnings():
        warnings.simplefilter("ignore", xs.SurrogateWarning)
        report.print_table(
            ["Method", "Clipped maps", "Zones", "Ratio"],
            (
                _compare(first, second, zones, pairs, method, n=arguments.n, rng=arguments.seed)
                for method in arguments.methods
            ),
        )


if __name__ == "__main__":
    main()
