"""Warnings that several null models share. docs/null-models.md has the rates behind them."""

from xsurrogate._kernels.field import Field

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
