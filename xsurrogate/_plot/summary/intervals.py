"""The few lines that give any estimate with its interval, over rows, windows or zones."""

import re
from math import prod

import numpy as np
import xarray as xr

from xsurrogate._analysis.common.metadata import PREDICTOR, SLOPE_UNITS
from xsurrogate._io.zones import ZONE
from xsurrogate._plot import wording
from xsurrogate._plot.significance import Criterion
from xsurrogate._plot.summary.sources import WHICH_TO_REPORT, listed, method_phrase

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
        table = [headings, *([_without_doubling(label), *_one(fit, alpha)] for label, fit in rows)]
        lines += wording.columns(table)
    if more := prod(result.sizes[dim] for dim in stack) - len(rows):
        lines.append(f"... and {more:,} more")
    return lines + _whole_fits(clearest_first(result), bool(windows))


def _without_doubling(label: str) -> str:
    """Write the row of a class as ``cover=forest``, not ``predictor=cover=forest``."""
    return re.sub(f"{PREDICTOR}=(?=[^,]*=)", "", label)


def _whole_fits(result: xr.Dataset, are_windows: bool) -> list[str]:
    """Return the intercept and R² of each fit, or their medians among windows."""
    if "r_squared" not in result:
        return []
    if are_windows:
        shares = result["r_squared"].values
        shares = shares[~np.isnan(shares)]
        return [f"median R² = {np.median(shares):.3g}"] if shares.size else []
    rows = []
    for label, fit in wording.layers(result, result["r_squared"].dims, _MOST_ROWS):
        if fit["r_squared"].notnull():
            cells = [f"R² = {float(fit['r_squared']):.3g}", f"n = {int(fit['n_valid'].max()):,}"]
            rows.append(
                [label] * bool(label) + [f"intercept = {float(fit['intercept']):.4g}", *cells]
            )
    return wording.columns(rows)


def conclude(result: xr.Dataset, alpha: float) -> list[str]:
    """Return, for a regression, any advice on what to report, and the sentence to quote."""
    if "predictors" not in result.attrs:
        return []
    attrs, fitted = result.attrs, int((result["status"] == 0).sum())
    response = attrs.get("response", "the response")
    if not fitted:
        return [f"No slope of {response} could be estimated."]
    slope = "standardised slope" if attrs.get("standardize") else "slope"
    others = _has_others(result)
    if result["slope"].size == result.sizes.get(PREDICTOR, 1):
        fits = wording.layers(result, result["slope"].dims, result["slope"].size)
        each = [_slope_phrase(fit, alpha) for _, fit in fits if fit["status"] == 0]
        given = ", given the other predictors," * others
        finding = f"the {slope} of {response}{given} was {listed(each, 8)}"
        if (result["pvalue"] > alpha).any():
            finding += "; a slope that is not significant may still lie anywhere in its interval"
    else:
        by_p, by_q = (int((result[name] <= alpha).sum()) for name in ("pvalue", "qvalue"))
        given = ", each given the others," * others
        finding = (
            f"{by_q:,} of {fitted:,} {slope}s of {response} on {attrs['predictors']}{given} "
            f"differed from 0 at a false discovery rate of {alpha:g} (Benjamini and Hochberg "
            f"1995), and {by_p:,} at an unadjusted p ≤ {alpha:g}{_typical_reach(result, alpha)}"
        )
    how = method_phrase(result, studentised=bool(attrs["n"]))
    return [WHICH_TO_REPORT] * others + [f"By {how}, {finding}."]


def _slope_phrase(fit: xr.Dataset, alpha: float) -> str:
    name = fit[PREDICTOR].item() if PREDICTOR in fit.coords else fit.attrs["predictors"]
    low, slope, high = (f"{float(fit[name]):.3g}" for name in ("slope_low", "slope", "slope_high"))
    units = f" {units}" if (units := _units(fit)) not in ("", "1") else ""
    pvalue = wording.format_pvalue(float(fit["pvalue"]), alpha=alpha)
    interval = f"{100 * fit.attrs['confidence']:g}% interval {low} to {high}"
    return f"{slope} on {name} ({'in' + units + '; ' if units else ''}{interval}, {pvalue})"


def _typical_reach(fits: xr.Dataset, alpha: float) -> str:
    """Return how large a slope could hide where p is large; predictors differ in their units."""
    missed = fits["pvalue"].values > alpha
    if not missed.any() or fits.sizes.get(PREDICTOR, 1) > 1:
        return "; the intervals say how large the others may be" * bool(missed.any())
    reach = np.median((fits["slope_high"] - fits["slope_low"]).values[missed]) / 2
    if not np.isfinite(reach):
        return "; where p was larger, the data mostly set no bound on the slope"
    return f"; where p was larger, a slope beyond about ±{reach:.2g} could typically be found"


def _has_others(result: xr.Dataset) -> bool:
    """Say whether the fit had several predictors, even if only one is selected."""
    names = np.ravel(result.coords.get(PREDICTOR, []))
    return len(names) > 1 or (len(names) == 1 and names[0] != result.attrs["predictors"])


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
    slope = "standardised slope" if attrs.get("standardize") else "slope"
    role = (
        f"each {slope} given the others"
        if _has_others(result)
        else f"{slope} of one predictor alone"
    )
    return (
        f"{attrs.get('response', 'the response')} on {attrs['predictors']}",
        f"{attrs['method']}, {how}, {100 * attrs['confidence']:g}% intervals; {role}",
    )


def estimate_label(result: xr.Dataset) -> str:
    """Return the word for one row's estimate, with its units."""
    if result.attrs.get("standardize"):
        return "standardised slope"
    return estimate_of(result) + (
        f" ({units})" if (units := _units(result)) not in ("", "1") else ""
    )


def _units(result: xr.Dataset) -> str:
    return str(
        np.ravel(result.get(SLOPE_UNITS, result[estimate_of(result)].attrs.get("units", "")))[0]
    )


def _one(fit: xr.Dataset, alpha: float) -> list[str]:
    if fit["status"] != 0:
        return [wording.untested_reason(fit)]
    name = estimate_of(fit)
    ours, *naive = (
        f"{float(fit[f'{one}_low']):.4g} to {float(fit[f'{one}_high']):.4g}"
        for one in (name, f"naive_{name}")
        if f"{one}_low" in fit
    )
    pvalues = (
        wording.bare_pvalue(float(fit[one]), alpha) for one in ("pvalue", "qvalue") if one in fit
    )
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
