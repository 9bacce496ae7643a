"""Pairs of unrelated maps, and masks, as stacks of shape (sample, y, x)."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

import xsurrogate as xs

SIDE = 32
DIMS = ("sample", "y", "x")
RASTERS = {"elevation": "elevation_global_5min.tif", "NDVI": "ndvi_global_3min.tif"}
#: Each mask is the highest part of a fractal field: its β, and the share left valid.
MASKS = {"coast": (4.5, 0.55), "cloud": (2.5, 0.65), "speckle": (0.0, 0.50)}
#: Real windows count as unrelated when this far apart, about 3,300 km.
_LEAST_ARC_DEGREES = 30


class Pairs(NamedTuple):
    first: xr.DataArray
    second: xr.DataArray

    def masked(self, valid: xr.DataArray) -> "Pairs":
        """Lay the same gaps over both maps; `valid` is one mask, or one a pair."""
        return Pairs(self.first.where(valid), self.second.where(valid))

    def mixed(self, correlation: float) -> "Pairs":
        """Mix the first map into the second, so that this is their true correlation."""
        first, second = ((da - da.mean(DIMS[1:])) / da.std(DIMS[1:]) for da in self)
        return Pairs(self.first, correlation * first + np.sqrt(1 - correlation**2) * second)

    def head(self, count: int) -> "Pairs":
        return Pairs(self.first[:count], self.second[:count])


def fractal_pairs(beta: float, count: int, rng, shape=(SIDE, SIDE), **options) -> Pairs:
    """Return independent fields; `options` go to `xs.fractal_field`."""
    fields = xs.fractal_field(beta, shape, 2 * count, rng=rng, **options).values
    return Pairs(xr.DataArray(fields[::2], dims=DIMS), xr.DataArray(fields[1::2], dims=DIMS))


def masks(kind: str, count: int, rng, shape=(SIDE, SIDE)) -> xr.DataArray:
    """Return different masks of one kind, True where valid. Index one to share it."""
    beta, share = MASKS[kind]
    fields = xs.fractal_field(beta, shape, count, rng=rng).values
    shore = np.quantile(fields, 1 - share, axis=(1, 2), keepdims=True)
    return xr.DataArray(fields > shore, dims=DIMS)


def has_real_maps(reference: Path) -> bool:
    """Say whether the real rasters are there, and tell the reader when they are not."""
    absent = [name for name in RASTERS.values() if not (reference / "rasters" / name).exists()]
    if absent:
        print(
            f"Real maps are left out: {reference / 'rasters'} lacks {' and '.join(absent)}. "
            "Name their folder with --reference.\n"
        )
    return not absent


def real_pairs(first: str, second: str, count: int, rng, reference: Path) -> Pairs:
    """Return pairs of distant, fully valid windows from two of `RASTERS`, or twice from one.

    Windows are drawn with replacement, so one may serve in several pairs.
    """
    generator = np.random.default_rng(rng)
    (maps, places), (others, other_places) = (
        real_windows(reference / "rasters" / RASTERS[name]) for name in (first, second)
    )
    distant = np.flatnonzero(places @ other_places.T < np.cos(np.radians(_LEAST_ARC_DEGREES)))
    i, j = np.divmod(generator.choice(distant, count, replace=False), len(others))
    return Pairs(xr.DataArray(maps[i], dims=DIMS), xr.DataArray(others[j], dims=DIMS))


@cache
def real_windows(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Return a global raster's complete, varying tiles, and their centres on the unit sphere."""
    raster = xs.open_raster(path)
    rows, columns = (side // SIDE for side in raster.shape)
    cells = raster.values[: rows * SIDE, : columns * SIDE]
    tiles = cells.reshape(rows, SIDE, columns, SIDE).swapaxes(1, 2)
    # The range of a tile with a gap is NaN, which fails this comparison too.
    row, column = np.nonzero(np.ptp(tiles, axis=(2, 3)) > 0)
    lat = np.radians(raster.y.values[row * SIDE + SIDE // 2])
    lon = np.radians(raster.x.values[column * SIDE + SIDE // 2])
    places = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    return tiles[row, column].astype(float), places
