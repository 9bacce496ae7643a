"""The panel of maps on which a test must hold its level, and its rates there."""

import warnings
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter

import xsurrogate as xs
from benchmarks.common.maps import DIMS, Pairs

LEVELS = (0.05, 0.01, 0.002)
_CHINA, _SPAIN = "npp_china_farmland_10km.tif", "s2_farmland_spain_10m.tif"
#: The file and band of each real raster of quantities.
REAL = {
    "elevation": ("elevation_global_5min.tif", 1),
    "NDVI": ("ndvi_global_3min.tif", 1),
    "July rainfall": ("rain_july_global_15min.tif", 1),
    "rain rate": ("rain_rate_global_8min.tif", 1),
    "geoid": ("geoid_global_5min.tif", 1),
    "night lights": ("lights_kenya_15s.tif", 1),
    "elevation, 90 m": ("srtm_zion_3s.tif", 1),
    "NDVI, 30 m": ("ndvi_china_30m.tif", 1),
    "surface temperature": ("temperature_china_30m.tif", 1),
    "productivity": (_CHINA, 1),
    "annual rainfall": (_CHINA, 2),
    "air temperature": (_CHINA, 3),
    "human footprint": (_CHINA, 5),
    "farmland, red": (_SPAIN, 1),
    "farmland, infrared": (_SPAIN, 2),
    "tree cover": ("treecover_gewata_30m.tif", 1),
    "population": ("population_africa_2000_2020.tif", 2),
    "hourly rain": ("../products/rain_hourly_radar_wrf_4km.tif", 1),
}
#: The real maps that come already cut into windows of 32.
CUT = {"elevation, Kenya": "kenya", "night lights, Nigeria": "lights", "curvature": "curvature"}
#: The rasters for what is too slow to measure on all of them.
MAIN = (
    *("elevation", "NDVI", "July rainfall", "night lights"),
    *("surface temperature", "elevation, 90 m", "tree cover"),
)
LAND_COVER = ("landcover_zion_30m.tif", 1)
#: With fewer windows than this, a rate would mean nothing.
FEWEST_MAPS = 10

#: A kind of map: ``kind(count, side, rng)`` gives up to `count` unrelated (sample, y, x) maps.
Kind = Callable[[int, int, np.random.Generator], xr.DataArray]


def standardised(maps: xr.DataArray) -> xr.DataArray:
    return (maps - maps.mean(maps.dims[1:])) / maps.std(maps.dims[1:])


def fractals(beta, count, side, rng, oblong=False, **stretch):
    shape = (side // 2, 2 * side) if oblong else (side, side)
    return xr.DataArray(xs.fractal_field(beta, shape, count, rng=rng, **stretch).values, dims=DIMS)


def _shared_gradient(count, side, rng):
    slope = xr.DataArray(np.linspace(-1, 1, side), dims="y")
    return standardised(fractals(3, count, side, rng)) + 2 * slope / slope.std()


def _log_normal(count, side, rng):
    return np.exp(standardised(fractals(3, count, side, rng)))


def blurred(across, along, angle, count, side, rng):
    """Return white noise under a Gaussian blur, whose widths are in 32nds of the side."""
    rows, columns = np.fft.fftfreq(2 * side)[:, None], np.fft.rfftfreq(2 * side)
    sine, cosine = np.sin(np.radians(angle)), np.cos(np.radians(angle))
    reach = np.hypot(
        across * (cosine * rows - sine * columns), along * (sine * rows + cosine * columns)
    )
    gain = np.exp(-2 * (np.pi * reach * side / 32) ** 2)
    noises = (rng.standard_normal((2 * side, 2 * side)) for _ in range(count))
    maps = [np.fft.irfft2(np.fft.rfft2(noise) * gain)[:side, :side] for noise in noises]
    return xr.DataArray(np.array(maps), dims=DIMS)


SYNTHETIC: dict[str, Kind] = {
    **{f"β {beta}": partial(fractals, beta) for beta in (0, 1.5, 3, 4.5)},
    "β 3, shared gradient": _shared_gradient,
    "β 4.5, both stretched 4:1": partial(fractals, 4.5, anisotropy=4, angle=45),
    "β 4.5, four times as long as wide": partial(fractals, 4.5, oblong=True),
    "streaks along rows": partial(blurred, 0.5, 8, 0),
    "thin streaks": partial(blurred, 0.25, 7.5, 90),
    "oblique streaks": partial(blurred, 0.5, 6, 30),
    "blurred noise": partial(blurred, 1, 1, 0),
    "β 3, log-normal": _log_normal,
}


@cache
def _band(path: Path, band: int) -> np.ndarray:
    return xs.open_raster(path, band=band).values


def windows(reference, source, count, side, rng):
    """Return complete, varying tiles of a real raster, those that do not touch first."""
    cells = _band(reference / "rasters" / source[0], source[1])
    rows, columns = (length // side for length in cells.shape)
    tiles = cells[: rows * side, : columns * side].reshape(rows, side, columns, side).swapaxes(1, 2)
    # The range of a tile with a gap is NaN, which fails this comparison too.
    places = rng.permutation(np.argwhere(np.ptp(tiles, axis=(2, 3)) > 0))
    chosen = places[np.argsort((places % 2).sum(axis=1), kind="stable")[:count]]
    return xr.DataArray(tiles[tuple(chosen.T)].astype(float), dims=DIMS)


def _cut_windows(path, name, count, side, rng):
    maps = np.load(path)[name][: count * (side <= 32), :side, :side].astype(float)
    return xr.DataArray(rng.permutation(maps[np.ptp(maps, axis=(1, 2)) > 0]), dims=DIMS)


def kinds(reference: Path) -> dict[str, Kind]:
    """Return every kind of map whose data is at hand."""
    real = {
        name: partial(windows, reference, source)
        for name, source in REAL.items()
        if (reference / "rasters" / source[0]).exists()
    }
    if (path := reference / "windows.npz").exists():
        real |= {name: partial(_cut_windows, path, key) for name, key in CUT.items()}
    return real | SYNTHETIC


def real_kinds(args) -> dict[str, Kind]:
    """Return the real kinds of map; one that is made if there are none, or for a quick run."""
    real = {name: kind for name, kind in kinds(args.reference).items() if name not in SYNTHETIC}
    return {"β 3": SYNTHETIC["β 3"]} if args.quick or not real else real


def side_for(kind: Kind, rng) -> int:
    """Return the side of the windows: 32, or 16 if a raster has few of those."""
    return 32 if len(kind(40, 32, rng)) == 40 else 16


def rough_alike(kind: Kind, count, side, rng) -> Pairs:
    """Return unrelated pairs of β 2 noise, both as rough as one map of a kind is steep."""
    steepness = [
        gaussian_filter(np.hypot(*np.gradient(one)), 2) for one in kind(count, side, rng).values
    ]
    envelopes = np.resize(steepness, (count, side, side))
    return Pairs(*(fractals(2, count, side, rng) * envelopes for _ in range(2)))


def crossed_pvalues(maps, method, rng, pairs=None, **options) -> np.ndarray:
    """Return the p-values of all pairs of a stack of maps, or of some; each is drawn once."""
    every = len(maps) * (len(maps) - 1) // 2
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xs.SurrogateWarning)
        pairs = min(pairs or every, every)
        return xs.calibrate(maps, method, pairs=pairs, rng=rng, **options).pvalue.values[0]


def rates(pvalues, levels=LEVELS) -> str:
    """Return the per cent of p-values at or under each level, as ``4.9 / 1.0 / 0.15``."""
    tested = pvalues[np.isfinite(pvalues)]
    shares = [100 * np.mean(tested <= level * (1 + 1e-9)) for level in levels]
    return " / ".join(f"{s:.{1 + (a < 0.01)}f}" for s, a in zip(shares, levels, strict=True))


def power(maps, method, effects, rng, **options) -> str:
    """Return the per cent found at 5% for each true correlation, with every map used once."""
    pairs = max(len(maps) // 2, min(len(maps), 40))
    found = (
        crossed_pvalues(maps, method, rng, pairs, effect=list(effects), **options) <= 0.05 + 1e-9
    )
    return " / ".join(f"{100 * share:.0f}" for share in found.mean(axis=-1))
