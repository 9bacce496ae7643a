"""The time to open and read a raster, as its bands grow in number, beside rasterio's own."""

import tempfile
from pathlib import Path

import numpy as np
import rasterio

import xsurrogate as xs
from benchmarks.common.options import parser
from benchmarks.common.report import print_heading, print_table
from benchmarks.common.timing import best_time, one_thread


def write(path, bands, rng):
    """Write a packed GeoTIFF with a description and a valid range for every band."""
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(30, 0, 5e5, 0, -30, 5e6)}
    shape = {"count": bands, "height": 16, "width": 16}
    with rasterio.open(path, "w", "GTiff", dtype="int16", nodata=-1, **shape, **place) as file:
        file.write(rng.integers(-1, 10_000, (bands, 16, 16), dtype="int16"))
        file.scales = [1e-4] * bands
        for band in file.indexes:
            file.set_band_description(band, f"day {band}")
            file.update_tags(band, valid_range="0, 10000")


def row(folder, bands, rng):
    write(path := Path(folder) / f"{bands}.tif", bands, rng)

    def plain():
        with rasterio.open(path) as file:
            file.read(masked=True)

    baseline = best_time(plain)
    eager = best_time(lambda: xs.open_raster(path))
    lazy = best_time(lambda: xs.open_raster(path, chunks="auto").compute())
    times = (f"{1e3 * seconds:.0f}" for seconds in (baseline, eager, lazy))
    return [f"{bands:,}", *times, f"{eager / baseline:.1f}"]


def main(argv=None):
    args = parser(__doc__).parse_args(argv)
    rng = np.random.default_rng(args.seed)
    print_heading("Opening", "CPU milliseconds to read a GeoTIFF of 16×16 cells, with its mask.")
    with tempfile.TemporaryDirectory() as folder, one_thread():
        print_table(
            ["Bands", "rasterio", "`open_raster`", "With chunks", "Times as long as rasterio"],
            (row(folder, bands, rng) for bands in ([3] if args.quick else [15, 150, 1500])),
        )


if __name__ == "__main__":
    main()
