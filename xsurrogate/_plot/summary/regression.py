"""The few lines that set slopes and their intervals beside least squares'."""

from math import prod

import numpy as np
import xarray as xr

from xsurrogate._analysis.regression.results import SLOPE_UNITS
from xsurrogate._io.zones import ZONE
from xsurrogate._plot import wording
from xsurrogate._plot.significance import Criterion

_MOST_ROWS = 40
_HEADINGS = ["", "slope", "units", "interval", "p", "q", "naive interval"]


def describe(result: xr.Dataset, alpha: float) -> list[str]:
    """Return each slope with its interval, or what each layer's windows show."""
    windows = wording.window_dims(result, "slope")
    stack = [dim for dim in result["slope"].dims if dim not in windows]
    rows = wording.layers(clearest_first(result), stack, _MOST_ROWS)
    lines = [": ".join(titles(result))]
    if windows:
        lines += wording.columns([[name, _windows(fits, Criterion(alpha))] for name, fits in rows])
    else:
        lines += wording.columns([_HEADINGS, *([name, *_one(fit)] for name, fit in rows)])
    if more := prod(result.sizes[dim] for dim in stack) - len(rows):
        lines.append(f"... and {more:,} more")
    return lines


def clearest_first(result: xr.Dataset) -> xr.Dataset:
    """Sort any zones by their smallest p-value."""
    if not wording.is_by_zone(result):
        return result
    pvalues = result["pvalue"].fillna(2)
    return result.sortby(pvalues.min([dim for dim in pvalues.dims if dim != ZONE]))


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
    return f"slope ({units})" if (units := _units(result)) else "slope"


def _units(result: xr.Dataset) -> str:
    return str(np.ravel(result.get(SLOPE_UNITS, result["slope"].attrs.get("units", "")))[0])


def _one(fit: xr.Dataset) -> list[str]:
    if fit["status"] != 0:
        return [wording.untested_reason(fit)]
    ours, naive = (
        f"{float(fit[f'{name}_low']):.4g} to {float(fit[f'{name}_high']):.4g}"
        for name in ("slope", "naive_slope")
    )
    pvalues = (wording.bare_pvalue(float(fit[name])) for name in ("pvalue", "qvalue"))
    return [f"{float(fit['slope']):.4g}", _units(fit), ours, *pvalues, naive]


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
