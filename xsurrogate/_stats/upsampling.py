"""Detecting that a map was upsampled from a coarser grid, and by what factor.

Nearest-neighbour resampling and interpolation give piecewise polynomials. Differences of a high
enough order are large at the knots, which recur once every coarse cell.
"""

from collections.abc import Iterator

import numpy as np

from xsurrogate._core.arrays import Array

#: Fewer coarse cells than this along a line cannot show that anything recurs.
_FEWEST_PERIODS = 2.8
_MANY_PERIODS = 12
_SHORTEST_LINE = 12
#: Pairs of (lag, highest order). Longer lags see through the noise of rounded values.
_DIFFERENCES = ((1, 5), (2, 4), (4, 4))
_OVERSAMPLING = 16
#: A spectral peak is significant at this ratio of its power to that of nearby frequencies.
_STRONG_PEAK = 12
#: A peak with this depth (its amplitude over the profile's sum) needs no check of the spectrum's
#: mirroring.
_SHARP_KNOTS = 0.75
_LEAST_MIRRORING = 0.45


def upsampling_factor(lines: Array) -> float:
    """Return the upsampling factor along (line, cell) transects, or 1 if it is below 2."""
    if lines.shape[1] < _SHORTEST_LINE or not len(lines):
        return 1.0
    factor = 1.0
    for profile in _profiles(lines):
        for period, strength, depth in _periods(profile):
            # A sharp comb has peaks at a half and a third of its period too.
            multiple = period / factor
            if factor > 1 and (multiple < 1.5 or abs(multiple - round(multiple)) > 0.1):
                continue
            if _are_knots(lines, profile, period, strength, depth):
                factor = period
    whole = round(factor)
    # Round to an integer if that moves the knots by under half a cell along the line.
    is_whole = abs(factor - whole) * lines.shape[1] / factor < 0.5
    return float(whole if is_whole else round(factor, 1))


def _are_knots(lines: Array, profile: Array, period: float, strength: float, depth: float) -> bool:
    cycles = np.isfinite(profile).sum() / period
    occupied = _occupied_periods(profile, period)
    # A few broad humps, as the edges of large patches make, can fall in step by chance.
    least_depth = _SHARP_KNOTS if period <= 12 or occupied > _MANY_PERIODS else 0.97
    if depth > least_depth and occupied > min(max(2.7, 0.6 * cycles), _MANY_PERIODS):
        return True
    return bool(
        strength > _STRONG_PEAK
        and occupied > _MANY_PERIODS / 2
        and _mirroring(lines, period) > max(_LEAST_MIRRORING, 1.8 / np.sqrt(occupied))
    )


def _profiles(lines: Array) -> Iterator[Array]:
    """Yield the typical size of a difference at each cell, for one order after another."""
    for lag, orders in _DIFFERENCES:
        differences = np.sum([lines[:, i : lines.shape[1] - lag + i + 1] for i in range(lag)], 0)
        for _ in range(orders):
            differences = differences[:, lag:] - differences[:, :-lag]
            if differences.shape[1] < _SHORTEST_LINE * lag - orders:
                return
            known = np.isfinite(differences)
            # The root keeps a few huge values from drowning the rest.
            sizes = np.sqrt(np.abs(_without_stripes(differences)))
            counts = known.sum(axis=0)
            if not sizes.any():
                return
            profile = (sizes.sum(axis=0) / np.maximum(counts, 1)) ** 2
            yield np.where(counts, profile, np.nan)


def _without_stripes(differences: Array) -> Array:
    """Take out what all lines share, such as a sensor's stripes, and put 0 in the gaps."""
    known = np.isfinite(differences)
    filled = np.where(known, differences, 0)
    return known * (filled - filled.sum(axis=0) / np.maximum(known.sum(axis=0), 1))


def _periods(profile: Array) -> Iterator[tuple[float, float, float]]:
    """Yield the period of the profile's main peaks, longest first, with strength and depth."""
    known, size = np.isfinite(profile), _OVERSAMPLING * 2 ** (len(profile) - 1).bit_length()
    centred = np.where(known, profile - profile[known].mean(), 0)
    amplitude = np.abs(np.fft.rfft(centred, size))
    resolution = size / len(profile)
    # Slow changes of roughness fill the lowest frequencies, so peaks must stand out locally.
    power = amplitude**2
    running, bins = np.append(0, power.cumsum()), np.arange(len(power))
    low, high = (np.clip(bins + int(side * 32 * resolution), 0, len(power)) for side in (-1, 1))
    strength = power * (high - low) / (running[high] - running[low] + 1e-300)
    beside = np.append(amplitude, 0)
    peaks = np.flatnonzero((amplitude > beside[bins - 1]) & (amplitude >= beside[1:]))
    peaks = peaks[peaks > _FEWEST_PERIODS * resolution]
    depth = amplitude / profile[known].sum()
    peaks = peaks[(strength[peaks] > _STRONG_PEAK) | (depth[peaks] > _SHARP_KNOTS)]
    for peak in peaks[:4]:
        yield size / peak, strength[peak], depth[peak]


def _occupied_periods(profile: Array, period: float) -> float:
    """Return the effective number of periods with signal. A few edges would fit any period."""
    totals = np.bincount((np.arange(len(profile)) / period).astype(int), np.nan_to_num(profile))
    return float(totals.sum() ** 2 / (totals @ totals))


def _mirroring(lines: Array, factor: float) -> float:
    """Return how symmetric the spectrum is about the coarse grid's Nyquist frequency.

    Upsampling makes it symmetric. Compression blocks and the beat between two grids of nearly
    one size also make differences recur, but leave it near 0.
    """
    from scipy.ndimage import gaussian_filter1d

    slopes = _without_stripes(np.diff(lines))
    slopes = np.where(slopes, slopes - slopes.mean(axis=1, keepdims=True), slopes)
    wave = np.exp(-1j * np.pi * np.arange(slopes.shape[1]) / factor)
    band = gaussian_filter1d(slopes * wave, 2 * factor, mode="constant", truncate=3)
    sizes = np.abs(band)
    return float(abs((band**2 / (sizes + 1e-300)).sum()) / (sizes.sum() + 1e-300))
