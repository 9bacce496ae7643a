"""Warnings that several methods share. docs/null-models.md has the rates behind them."""

from xsurrogate._kernels.field import Field
from xsurrogate._stats.statistics import Pearson, Statistic

_BETTER = "Use method='dtcwt_synth' on rasters, or 'msr' on transects and points."


def if_autocorrelated(x: Field, y: Field, fault: str) -> str | None:
    """Warn when neighbours alone inflate the variance of r by a fifth."""
    if x.smoothness * y.smoothness < 0.05:
        return None
    return (
        f"{fault}, and neighbours are alike in both maps, so its p-values are too small. {_BETTER}"
    )


def if_smooth(x: Field, y: Field, fault: str, remedy: str = _BETTER) -> str | None:
    """Warn from about β 2, where joining opposite edges doubles the false positives."""
    if x.smoothness * y.smoothness < 0.5:
        return None
    return f"{fault}, and both maps are smooth, so its p-values are likely too small. {remedy}"


def if_narrow_and_very_smooth(x: Field, y: Field, name: str) -> str | None:
    """Warn for maps that are little more than a slope along one line."""
    if not x.geometry.is_narrow or min(x.smoothness, y.smoothness) < 0.99:
        return None
    return (
        f"{name} is liberal for long, narrow maps this smooth, so its p-values are likely too "
        "small. Set match_scales=True, or use method='overlap_shift'."
    )


def if_smooth_patches(x: Field, y: Field, name: str) -> str | None:
    """Warn when continuous surrogates would stand in for large patches of two values."""
    if not (x.is_binary and y.is_binary):
        return None
    return if_smooth(x, y, f"{name} blurs maps of two values", "Set keep_values=True.")


def if_skewed(x: Field, y: Field, statistic: Statistic, name: str) -> str | None:
    """Warn when r by chance has a skewness over 1, which a Gaussian null does not allow for."""
    if type(statistic) is not Pearson or abs(x.skewness) < 1:
        return None
    if abs(x.skewness * y.skewness) < len(x.data) ** 0.5:
        return None
    return (
        f"Both maps are so skewed that Pearson's r rests on a few cells. {name} does not allow "
        "for that, so its smallest p-values and q-values are likely too small. Use "
        "statistic='spearman', or transform the maps."
    )
