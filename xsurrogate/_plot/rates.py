"""What pictures and printed tables both say about a calibration."""

from numbers import Real

import numpy as np
import xarray as xr

BAND = ("rejection_rate", "rejection_lower", "rejection_upper")
_STAR_LEVELS = (0.05, 0.01, 0.001)


def at_level(curves: xr.Dataset, alpha: float) -> xr.Dataset:
    """Return the rates at one of the levels that were measured."""
    levels = curves["alpha"].values
    if not isinstance(alpha, Real) or not np.isclose(levels, alpha).any():
        listed = ", ".join(f"{level:g}" for level in levels)
        raise ValueError(f"There is no rate at alpha {alpha!r}. Choose one of {listed}.")
    return curves.isel(alpha=np.isclose(levels, alpha).argmax())


def calibration_title(curves: xr.Dataset) -> str:
    """Return what was calibrated, and on how much."""
    attrs, counts = curves.attrs, curves["n_pairs"]
    pairs = "–".join(f"{count:,}" for count in sorted({int(counts.min()), int(counts.max())}))
    source = f" on {attrs['source']}" if "source" in attrs else ""
    cells = (
        f" of {'×'.join(map(str, np.ravel(attrs['window'])))} cells" if "window" in attrs else ""
    )
    masked = ", masked" if "mask_valid_share" in attrs else ""
    return f"Calibration{source}: {pairs} pairs{cells}{masked}"


def format_uniformity(curve: xr.Dataset) -> str:
    """Return one curve's Kolmogorov–Smirnov statistic, starred as in Deblauwe et al. (2012)."""
    stars = "*" * sum(float(curve["ks_pvalue"]) < level for level in _STAR_LEVELS)
    return f"{float(curve['ks_statistic']):.3f} {stars or 'NS'}"
