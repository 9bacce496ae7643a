"""The few lines that give any estimate with its interval, over rows, windows or zones."""

from math import prod

import numpy as np
import xarray as xr

from xsurrogate._analysis.common.variables import SLOPE_UNITS
from xsurrogate._io.zones import ZONE
from xsurrogate._plot import wording
from xsurrogate._plot.significance import Criterion

_MOST_ROWS = 40


def estimate_of(result: xr.Dataset) -> str:
    """Return the name of the first variable that has a lower bound."""
    bounds = (str(name) for name in result.data_vars if str(name).endswith("_low"))
    return next(bounds, "slope").removesuffix("_low").removeprefix("naive_")


def describe(result: xr.Dataset, alpha: float) -> list[str]:
    """Return each estimate with its interval, or what each layer's windows show."""
    name = estimate_of(result)
    windows = wording.window_dims(result, name)
    stack = [dim for dim in result[name].dims if dim not in windows]
    rows = wording.layers(clearest_first(result), stack, _MOST_ROWS)
    lines = [": ".join(titles(result))]
    if windows:
        lines += wording.columns(
            [[label, _windows(fits, Criterion(alpha))] for label, fits in rows]
        )
    else:
        headings = ["", name, "units", "interval", *["p", "q"] * ("pvalue" in result)]
        headings += ["naive interval"] * (f"naive_{name}_low" in result)
        lines += wording.columns([headings, *([label, *_one(fit)] for label, fit in rows)])
    if more := prod(result.sizes[dim] for dim in stack) - len(rows):
        lines.append(f"... and {more:,} more")
    return lines


def clearest_first(result: xr.Dataset) -> xr.Dataset:
    """Sort any zones by their smallest p-value."""
    if not wording.is_by_zone(result) or "pvalue" not in result:
        return result
    pvalues = result["pvalue"].fillna(2)
    return result.sortby(pvalues.min([dim for dim in pvalues.dims if dim != ZONE]))


def titles(result: xr.Dataset) -> tuple[str, str]:
    """Return what was regressed on what, and how."""
    attrs = result.attrs
    if "predictors" not in attrs:
        return result[estimate_of(result)].attrs["long_name"], "with intervals"
    how = f"{int(attrs['n']):,} draws" if attrs["n"] else "slopes among local features"
    return (
        f"{attrs.get('response', 'the response')} on {attrs['predictors']}",
        f"{attrs['method']}, {how}, {100 * attrs['confidence']:g}% intervals",
    )


def estimate_label(result: xr.Dataset) -> str:
    """Return the word for one row's estimate, with its units."""
    return estimate_of(result) + (f" ({units})" if (units := _units(result)) else "")


def _units(result: xr.Dataset) -> str:
    return str(
        np.ravel(result.get(SLOPE_UNITS, result[estimate_of(result)].attrs.get("units", "")))[0]
    )


def _one(fit: xr.Dataset) -> list[str]:
    if fit["status"] != 0:
        return [wording.untested_reason(fit)]
    name = estimate_of(fit)
    ours, *naive = (
        f"{float(fit[f'{one}_low']):.4g} to {float(fit[f'{one}_high']):.4g}"
        for one in (name, f"naive_{name}")
        if f"{one}_low" in fit
    )
    pvalues = (wording.bare_pvalue(float(fit[one])) for one in ("pvalue", "qvalue") if one in fit)
    return [f"{float(fit[name]):.4g}", _units(fit), ours, *pvalues, *naive]


def _windows(fits: xr.Dataset, criterion: Criterion) -> str:
    values = fits[estimate_of(fits)].values[fits["status"].values == 0]
    line = f"{len(values):,} of {fits['status'].size:,} windows fitted"
    if len(values):
        line += f", median {estimate_label(fits)} = {np.median(values):.4g}"
    if len(values) and "pvalue" in fits:
        line += f", {criterion.corrected(fits).sum():,} significant at {criterion}"
        line += f" (naive: {criterion.naive(fits).sum():,})" if "naive_pvalue" in fits else ""
    return line
