"""Warnings that several methods share.

No threshold here changes a p-value. Each marks where a method's measured rate of false positives
leaves its level, on the maps of the benchmarks; docs/evidence.md has those rates. `smoothness` is
the correlation between neighbours, and anisotropy runs from 0 (isotropic) to 1 (parallel bands).
"""

from dataclasses import replace

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.field import Field
from xsurrogate._core.geometry import Points
from xsurrogate._stats.statistics import ChiSquare, Custom, Pearson, Statistic

_BETTER = "Use method='dtcwt_synth' on rasters, or 'msr' on transects and points."
#: With fewer local gradients than this, an isotropic map often appears anisotropic.
_FEWEST_SLOPES = 100
#: For points, gradients come from planes fitted to this many neighbours, at up to this many sites.
_PLANE_POINTS, _MOST_PLANES = 6, 200


def if_autocorrelated(x: Field, y: Field, fault: str) -> str | None:
    """Warn when neighbours alone inflate the variance of r by a fifth."""
    if x.smoothness * y.smoothness < 0.05:
        return None
    return (
        f"{fault}, and neighbours are alike in both maps, so its p-values are too small. {_BETTER}"
    )


def if_smooth(x: Field, y: Field, fault: str, remedy: str = _BETTER) -> str | None:
    """Warn when both maps are smooth: from a spectral exponent β of about 2."""
    if x.smoothness * y.smoothness < 0.5:
        return None
    return f"{fault}, and both maps are smooth, so its p-values are likely too small. {remedy}"


def if_seam_matters(x: Field, y: Field, name: str) -> str | None:
    """Warn from just under β 2, where joining opposite edges nearly doubles the false positives."""
    if x.smoothness * y.smoothness < 0.33:
        return None
    return (
        f"{name} joins opposite edges, and both maps are smooth, so its p-values are likely too "
        f"small. {_BETTER}"
    )


def if_narrow_and_very_smooth(x: Field, y: Field, name: str) -> str | None:
    """Warn for maps that are little more than a slope along one line."""
    if not x.geometry.is_narrow or min(x.smoothness, y.smoothness) < 0.99:
        return None
    return (
        f"{name} is liberal for long, narrow maps this smooth, so its p-values are likely too "
        "small. Set match_scales=True, or use method='overlap_shift'."
    )


def if_no_draw_differs(values: Array, x: Field, y: Field, statistic: Statistic) -> str | None:
    """Warn when the user's statistic, first in `values`, is the same for all the draws after it."""
    if not isinstance(statistic, Custom) or len(values) < 6 or not np.isfinite(values).all():
        return None
    # A difference of equal means is rounding noise, of the size of the maps' own.
    noise = 1e-14 * min(max(np.abs(x.data).max(), np.abs(y.data).max()), 1) ** 2
    if np.ptp(values) > max(1e-9 * np.abs(values).max(), noise):
        return None
    return (
        "No surrogate changes this statistic, so its p-value says nothing. Surrogates keep each "
        "map's mean and spread, and change only where its values lie: they cannot test a "
        "difference of means. Use a statistic of how the maps go together, cell by cell."
    )


def if_smooth_patches(x: Field, y: Field, name: str) -> str | None:
    """Warn when continuous surrogates would stand in for large patches of two values."""
    if not (x.is_binary and y.is_binary):
        return None
    return if_smooth(x, y, f"{name} blurs maps of two values", "Set keep_values=True.")


def if_skewed(x: Field, y: Field, statistic: Statistic, name: str) -> str | None:
    """Warn when the null distribution of r has a skewness over 1, which Gaussian nulls lack."""
    if type(statistic) is not Pearson or abs(x.skewness) < 1:
        return None
    if abs(x.skewness * y.skewness) < len(x.data) ** 0.5:
        return None
    return (
        f"Both maps are so skewed that Pearson's r rests on a few cells. {name} does not allow "
        "for that, so its smallest p-values and q-values are likely too small. Use "
        "statistic='spearman', or transform the maps."
    )


def if_rare_patches(x: Field, y: Field, name: str) -> str | None:
    """Warn when a table rests on whether a few patches of rare classes happen to meet."""
    if not (_has_rare_patches(x) and _has_rare_patches(y)):
        return None
    return (
        f"Both maps have a rare class in a few large patches. Chi-square with {name} is liberal "
        "there, so its p-values are likely too small. Test an area that holds more patches, or "
        "the quantities that the classes were cut from."
    )


def if_rare_presence(x: Field, y: Field, statistic: Statistic, name: str) -> str | None:
    """Warn when one or two patches of a class are set against a smooth quantity."""
    classes, values = (x, y) if x.nominal else (y, x)
    if not statistic.needs_classes or values.nominal or values.smoothness < 0.9:
        return None
    if not (classes.is_binary and _has_rare_patches(classes)):
        return None
    return (
        f"One class is rare and lies in a few patches, and the other map is smooth. {name} is "
        "liberal there, so its p-values are likely too small. Test an area that holds more "
        "patches, or use method='overlap_shift'."
    )


def _has_rare_patches(field: Field) -> bool:
    rarest = np.unique(field.data, return_counts=True)[1].min() / len(field.data)
    return rarest <= 0.15 and replace(field, nominal=True).smoothness >= 0.78


def if_patchy_table(x: Field, y: Field, statistic: Statistic, both: bool, name: str) -> str | None:
    """Warn for chi-square between large patches, if some are rare or `both` maps are drawn."""
    if not isinstance(statistic, ChiSquare):
        return None
    if both and min(x.smoothness, y.smoothness) >= 0.85:
        return (
            "Randomising both maps is liberal for chi-square between patches this large, so its "
            "p-values are likely too small. Randomise one."
        )
    return if_rare_patches(x, y, name)


def if_distance_is_not_enough(x: Field, y: Field, name: str) -> str | None:
    """Warn for maps that are very smooth, or that share an anisotropy or a linear trend."""
    smoothness = min(x.smoothness, y.smoothness)
    if smoothness < 0.7:
        return None
    # Dense samples are alike at short range, yet may span many patches.
    if smoothness >= 0.975 and len(x.data) * (1 - smoothness) <= 30:
        fault = "are very smooth"
    elif (_anisotropy(x) * _anisotropy(y).conjugate()).real > 0.3:
        fault = "are stretched the same way"
    elif abs(_plane(x) @ _plane(y)) > 0.5 * len(x.data):
        fault = "slope along the same line"
    else:
        return None
    return f"Both maps {fault}, so the p-values of {name} are likely too small. {_BETTER}"


def if_shared_anisotropy(x: Field, y: Field, name: str) -> str | None:
    """Warn for two maps stretched along one diagonal, or in very smooth, parallel bands."""
    if isinstance(x.geometry, Points):
        return _if_points_share_anisotropy(x, y, name)
    if abs(first := _anisotropy(x)) < 0.4 or (smoothness := min(x.smoothness, y.smoothness)) < 0.7:
        return None
    second = _anisotropy(y)
    banded = smoothness >= 0.98 and (first * second.conjugate()).real > 0.3
    if not banded and first.real * second.real < 0.25:
        return None
    return (
        f"Both maps are stretched the same way, so the p-values of {name} are likely too small. "
        "Use method='dtcwt_synth'."
    )


def if_streaked(x: Field, y: Field, name: str) -> str | None:
    """Warn for two rasters of many thin, parallel streaks.

    On the benchmark's maps it warns of every streaked pair, and of at most 1% of any other kind.
    """
    if x.values.ndim != 2 or (1 - max(x.smoothness, y.smoothness)) * len(x.data) < 80:
        return None
    if (_anisotropy(x) * _anisotropy(y).conjugate()).real < 0.5:
        return None
    return (
        f"Both maps have thin streaks that run the same way, as crop rows and dunes do. {name} is "
        "liberal there, so its p-values are likely too small. Use method='pyramid'."
    )


def if_banded(x: Field, y: Field, what: str, remedy: str) -> str | None:
    """Warn for parallel bands, where a statistic of the broad pattern is not studentised."""
    if (
        min(x.smoothness, y.smoothness) < 0.95
        or (_anisotropy(x) * _anisotropy(y).conjugate()).real < 0.3
    ):
        return None
    fault = "Both maps are very smooth and stretched the same way"
    return f"{fault}, so {what} likely too small. {remedy}"


def _if_points_share_anisotropy(x: Field, y: Field, name: str) -> str | None:
    position = x.geometry.points(x.valid).planar()
    if x.nominal or y.nominal or len(position) < 4 * _PLANE_POINTS or position.shape[1] < 2:
        return None
    if min(x.smoothness, y.smoothness) < 0.3:
        return None
    from scipy.spatial import KDTree

    some = position[:: len(position) // _MOST_PLANES + 1]
    near = KDTree(position).query(some, _PLANE_POINTS)[1]
    offsets = position[near] - position[near].mean(axis=1, keepdims=True)
    # Nearly collinear neighbours would make any map look anisotropic, so they are left out.
    sizes = np.linalg.svd(offsets, compute_uv=False)
    spread = sizes[:, 1] > sizes[:, 0] / 4
    if spread.sum() < 2 * _PLANE_POINTS:
        return None
    fits = np.linalg.pinv(offsets[spread])
    first, second = (
        _stretch(np.einsum("pak,pk->pa", fits, field.data[near[spread]]) @ (1, 1j))
        for field in (x, y)
    )
    if (first * second.conjugate()).real < 0.25:
        return None
    return (
        f"Both maps are stretched the same way, and {name} knows no direction, so its p-values are "
        "likely too small. Test the rasters if you have both, or ask for p ≤ 0.01."
    )


def _anisotropy(field: Field) -> complex:
    """Return a raster's anisotropy, up to 1: real along the diagonals, imaginary along the axes."""
    if field.values.ndim != 2 or field.nominal:
        return 0j
    values = field.values
    falling, rising = values[1:, 1:] - values[:-1, :-1], values[1:, :-1] - values[:-1, 1:]
    slopes = (falling + 1j * rising).ravel()
    if field.has_gaps:
        slopes = slopes[~np.isnan(slopes)]
    if len(slopes) < _FEWEST_SLOPES:
        return 0j
    return _stretch(slopes)


def _stretch(slopes: Array) -> complex:
    """Return the alignment of complex gradients: modulus 0 to 1, and twice their axis's angle."""
    slopes = slopes - slopes.mean()
    return complex(slopes @ slopes / (np.vdot(slopes, slopes).real or 1.0))


def _plane(field: Field) -> Array:
    """Return the plane that best fits the standardised map, at its valid cells."""
    position = field.geometry.points(field.valid).planar()
    return position @ np.linalg.lstsq(position, field.standardised()[field.valid], rcond=None)[0]
