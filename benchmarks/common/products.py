"""Real references with two rival products each, and samples of them whose true scores are known."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.ndimage import uniform_filter

import xsurrogate as xs
from xsurrogate._stats.validation.design import Design

#: A cluster is so many points in a square of so many cells a side.
CLUSTER_POINTS, CLUSTER_SIDE = 10, 16
_MOST_CELLS_A_SIDE = 1000
_QUANTITIES = {
    "Elevation, global": "elevation_global_5min",
    "Elevation, Zion": "srtm_zion_3s",
    "Geoid": "geoid_global_5min",
    "NDVI, global": "ndvi_global_3min",
    "NDVI, China": "ndvi_china_30m",
    "Temperature": "temperature_china_30m",
    "Productivity": "npp_china_farmland_10km",
    "Tree cover": "treecover_gewata_30m",
    "Red reflectance": "s2_farmland_spain_10m",
    "July rain": "rain_july_global_15min",
    "Rain rate": "rain_rate_global_8min",
    "Night lights": "lights_kenya_15s",
}


class Population:
    """The cells at which a reference and its products all have values."""

    def __init__(self, maps, are_classes: bool) -> None:
        maps = np.array(maps, float)
        valid = np.isfinite(maps).all(axis=0)
        self.values = np.ascontiguousarray(maps[:, valid])
        rows, columns = np.argwhere(valid).T // CLUSTER_SIDE
        self.squares = _Groups.of(rows * valid.shape[1] + columns)
        first = self.values[1]
        bands = np.digitize(first, np.quantile(first, [0.5, 0.8, 0.95]), right=True)
        self.strata = _Groups.of(first if are_classes else bands)

    def sample(self, kind: str, count: int, rng) -> tuple[np.ndarray, np.ndarray, Design]:
        """Return values, weights and design. Strata get equal numbers, whatever their sizes."""
        cells, counts, size = self.values.shape[1], np.array([count]), 1
        if kind == "stratified":
            counts = np.full(len(self.strata.sizes), count // len(self.strata.sizes))
            strata = np.repeat(np.arange(len(counts)), counts)
            chosen, weights = self.strata.pick(strata, rng), (self.strata.sizes / counts)[strata]
        else:
            chosen = rng.integers(cells, size=count)
            if kind == "clusters":
                size = CLUSTER_POINTS
                chosen = self.squares.pick(self.squares.labels[chosen].repeat(size), rng)
            weights = np.full(len(chosen), cells / len(chosen))
        totals = weights.reshape(-1, size).sum(axis=1)
        design = Design(counts, 0.0 * counts, totals, np.full(len(totals), size))
        return np.ascontiguousarray(self.values[:, chosen]), weights, design


class _Groups(NamedTuple):
    labels: np.ndarray
    order: np.ndarray
    starts: np.ndarray
    sizes: np.ndarray

    @classmethod
    def of(cls, keys) -> "_Groups":
        _, labels, sizes = np.unique(keys, return_inverse=True, return_counts=True)
        return cls(labels, labels.argsort(), sizes.cumsum() - sizes, sizes)

    def pick(self, groups, rng):
        return self.order[self.starts[groups] + rng.integers(self.sizes[groups])]


def quantities(reference: Path) -> Iterator[tuple[str, Population]]:
    """Yield real rivals where there are some, and otherwise a blurred and a misplaced copy."""
    for name, file in _QUANTITIES.items():
        truth = _read(reference / "rasters" / f"{file}.tif")[0]
        yield name, Population([truth, _blurred(truth), _misplaced(truth)], False)
    old, new = _read(reference / "rasters" / "population_africa_2000_2020.tif")
    yield "Population, 2000 for 2020", Population([new, old, _blurred(old)], False)
    radar, forecast = _read(reference / "products" / "rain_hourly_radar_wrf_4km.tif")
    yield "Hourly rain, forecast", Population([radar, forecast, _blurred(forecast)], False)
    with xr.open_dataset(reference / "products" / "rain_valparaiso_daily.nc") as rain:
        chirps, persiann = (rain[k].where(rain[k] >= 0).values for k in ("chirps", "persiann"))
    days = [np.concatenate(cube) for cube in (chirps, persiann, np.roll(chirps, 1, axis=2))]
    yield "Daily rain, two satellites", Population(days, False)


def classes(reference: Path) -> Iterator[tuple[str, Population]]:
    """Yield older maps of land use, and misplaced copies of land cover."""
    oldest, old, new = _read(reference / "products" / "landuse_plum_island.tif")
    yield "Land use, Plum Island", Population([new, oldest, old], True)
    covers = {
        "Land cover, Zion": _read(reference / "rasters" / "landcover_zion_30m.tif")[0],
        "Land cover, America": _read(xs.sample_path("landcover.tif"))[0],
        "Forest, Gewata": _read(reference / "rasters" / "treecover_gewata_30m.tif")[0] // 30,
    }
    for name, truth in covers.items():
        yield name, Population([truth, _misplaced(truth), _misplaced(truth.T, 2).T], True)


def _read(path: Path) -> np.ndarray:
    da = xs.open_raster(path)
    step = -(-min(da.shape[-2:]) // _MOST_CELLS_A_SIDE)
    values = da.values[..., ::step, ::step].astype(float)
    return values.reshape(-1, *values.shape[-2:])


def _blurred(values: np.ndarray) -> np.ndarray:
    valid = np.isfinite(values)
    share = uniform_filter(1.0 * valid, 5)
    return uniform_filter(np.where(valid, values, 0), 5) / np.where(valid, share, np.nan)


def _misplaced(values: np.ndarray, cells: int = 1) -> np.ndarray:
    return np.pad(values[:, :-cells], ((0, 0), (cells, 0)), constant_values=np.nan)
