"""A floating grid test, as a table."""

import numpy as np
import xarray as xr

from xsurrogate._plot import wording
from xsurrogate._plot.summary.sources import listed, method_phrase

_SCALE_COLUMNS = {
    "statistic": ("observed", ".4g"),
    "null_mean": ("null mean", ".4g"),
    "envelope_lower": ("2.5%", ".4g"),
    "envelope_upper": ("97.5%", ".4g"),
    "failed_share": ("failed", ".1%"),
    "pvalue": ("p", ""),
}


def over_scales(result: xr.Dataset) -> xr.Dataset:
    """Return a floating grid test by rising scale, refusing what is only part of one."""
    if missing := {*_SCALE_COLUMNS, "scale"} - set(result.variables):
        raise ValueError(f"The result lacks {min(missing)!r}. Keep all its variables.")
    result = result if "scale" in result.dims else result.expand_dims("scale")
    if result["pvalue"].dims != ("scale",) or not result["pvalue"].size:
        raise ValueError("Select one floating grid test, with at least one scale.")
    return result.sortby("scale")


def scales_heading(result: xr.Dataset) -> list[str]:
    """Return what a floating grid test measured, and how."""
    attrs = result.attrs
    subject = str(result["statistic"].attrs.get("long_name", "statistic"))
    if names := [attrs[side] for side in ("first", "second") if side in attrs]:
        subject += f" of {' against '.join(names)}"
    sizes = f"{int(attrs['n_valid']):,} places, {int(attrs['n']):,} draws a scale"
    return [f"Floating grid test: {subject}", f"{sizes}, {attrs['alternative']}"]


def describe(result: xr.Dataset, alpha: float) -> list[str]:
    """Return a row for each scale."""
    result = over_scales(result)
    units = result["scale"].attrs.get("units")
    columns = [
        [
            f"scale ({units})" if units else "scale",
            *(f"{float(f'{s:.6g}'):,.12g}" for s in result["scale"].values),
        ]
    ]
    for name, (title, form) in _SCALE_COLUMNS.items():
        columns.append([title, *(_cell(value, form, alpha) for value in result[name].values)])
    widths = [max(map(len, column)) for column in columns]
    rows = ["  ".join(map(str.rjust, row, widths)) for row in zip(*columns, strict=True)]
    marks = ["", *(" *" if p <= alpha else "" for p in result["pvalue"].values)]
    return [
        *scales_heading(result),
        "",
        *map(str.__add__, rows, marks),
        "",
        f"* p ≤ {alpha:g}, not adjusted for the number of scales. inf is a free permutation.",
    ]


def conclude(result: xr.Dataset, alpha: float) -> list[str]:
    """Return the sentence to quote."""
    result = over_scales(result)
    scales, pvalues = result["scale"].values, result["pvalue"].values
    found = [f"{scale:,.6g}" for scale in scales[pvalues <= alpha]]
    where = f"{len(found)} of {np.count_nonzero(~np.isnan(pvalues))} scales"
    where += f" ({listed(found)})" if found else ""
    how = method_phrase(result.assign_attrs(method="floating_grid"))
    subject = scales_heading(result)[0].partition(": ")[2]
    reach = "; where it was not, it would have had to lie beyond the draws' envelope in the table"
    return [
        f"By {how}, {subject} was significant at {where}, at an unadjusted p ≤ {alpha:g}"
        f"{reach * bool((pvalues > alpha).any())}."
    ]


def _cell(value: float, form: str, alpha: float) -> str:
    if np.isnan(value):
        return "-"
    return format(value, form) if form else wording.bare_pvalue(value, alpha)
