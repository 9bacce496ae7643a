"""The few lines that set slopes and their intervals beside least squares'."""

from math import prod

import numpy as np
import xarray as xr

from xsurrogate._analysis.regression.results import SLOPE_UNITS
from xsurrogate._plot import wording
from xsurrogate._plot.significance import Criterion

_MOST_ROWS = 40


def describe(result: xr.Dataset, alpha: float) -> list[str]:
    """Return each slope with its interval, or what each layer's windows show."""
    windows = wording.window_dims(result, "slope")
    stack = [dim for dim in result["slope"].dims if dim not in windows]
    lines, rows = [": ".join(titles(result))], wording.layers(result, stack, _MOST_ROWS)
    for label, row in rows:
        text = _windows(row, Criterion(alpha)) if windows else _one(row)
        lines.append(f"{label}: {text}" if label else text)
    if more := prod(result.sizes[dim] for dim in stack) - len(rows):
        lines.append(f"... and {more:,} more")
    return lines


def titles(result: xr.Dataset) -> tuple[str, str]:
    """Return what was regressed on what, and how."""
    attrs = result.attrs
    how = f"{int(attrs['n']):,} draws" if attrs["n"] else "slopes among local features"
    return (
        f"{attrs.get('response', 'the response')} on {attrs['predictors']}",
        f"{attrs['method']}, {how}, {100 * attrs['confidence']:g}% intervals",
    )


def slope_label(result: xr.Dataset) -> str:
    """Return the word for one predictor's slope, with its units."""
    known = result.get(SLOPE_UNITS, result["slope"].attrs.get("units", ""))
    units = np.ravel(known)[0]
    return f"slope ({units})" if units else "slope"


def _one(fit: xr.Dataset) -> str:
    if fit["status"] != 0:
        return wording.untested_reason(fit)
    slope, low, high, naive_low, naive_high = (
        f"{float(fit[name]):.4g}"
        for name in ("slope", "slope_low", "slope_high", "naive_slope_low", "naive_slope_high")
    )
    return (
        f"{slope_label(fit)} = {slope}, from {low} to {high}, "
        f"{wording.format_pvalue(float(fit['pvalue']))}  (naive: {naive_low} to {naive_high})"
    )


def _windows(fits: xr.Dataset, criterion: Criterion) -> str:
    slopes = fits["slope"].values[fits["status"].values == 0]
    heading = f"{len(slopes):,} of {fits['status'].size:,} windows fitted"
    if not len(slopes):
        return heading
    return (
        f"{heading}, median {slope_label(fits)} = {np.median(slopes):.4g}, "
        f"{criterion.corrected(fits).sum():,} significant at {criterion} "
        f"(naive: {criterion.naive(fits).sum():,})"
    )
