"""Large raster files, and the time and memory that a command takes on them."""

import shutil
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import rasterio
from affine import Affine

import xsurrogate as xs

_PATCH = 1024


def write_pair(folder: Path, side: int, seed: int) -> list[Path]:
    """Write two unrelated, tiled float32 GeoTIFFs. Each repeats one fractal patch."""
    if shutil.disk_usage(folder).free < 10 * side**2:
        raise SystemExit(f"This needs {10 * side**2 / 1e9:.1f} GB free in {folder}. Set TMPDIR.")
    patches = xs.fractal_field(2, min(side, _PATCH), 2, rng=seed).values.astype(np.float32)
    profile = {"crs": "EPSG:32612", "transform": Affine(30, 0, 2e5, 0, -30, 4e6), "tiled": True}
    paths = [folder / f"{name}-{side}.tif" for name in ("first", "second")]
    for path, patch in zip(paths, patches, strict=True):
        strip = np.tile(patch, -(-side // _PATCH))[:, :side]
        with rasterio.open(path, "w", "GTiff", side, side, 1, dtype="float32", **profile) as file:
            for top in range(0, side, _PATCH):
                rows = strip[: side - top]
                file.write(rows, 1, window=((top, top + len(rows)), (0, side)))
    return paths


def run_command(*words: object) -> tuple[float, float]:
    """Run ``xsurrogate``; return its seconds, and the peak GB of all its processes together."""
    start, peak = time.perf_counter(), 0
    process = psutil.Popen([sys.executable, "-m", "xsurrogate", *map(str, words), "--quiet"])
    while process.poll() is None:
        with suppress(psutil.NoSuchProcess):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))
        time.sleep(0.1)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, process.args)
    return time.perf_counter() - start, peak / 1e9
