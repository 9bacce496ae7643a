"""Results as text for people to read."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from xsurrogate._analysis.metadata import result_kind
from xsurrogate._kernels.checks import quoted
from xsurrogate._stats.pvalues import USUAL_LEVEL

_SCALE_COLUMNS = {
    "statistic": ("observed", ".4g"),
    "null_mean": ("null mean", ".4g"),
    "envelope_lower": ("2.5%", ".4g"),
    "envelope_upper": ("97.5%", ".4g"),
    "failed_share": ("failed", ".1%"),
    "pvalue": ("p", ".3g"),
}


def summary(result: xr.Dataset) -> str:
    """Return a result as a table to print.

    Parameters
    ----------
    result : xarray.Dataset
        From `floating_grid_test`, also when reopened from netCDF or Zarr.

    Returns
    -------
    str
    """
    kind = result_kind(result) if isinstance(result, xr.Dataset) else None
    if kind not in _WRITERS:
        given = f"one of kind {kind!r}" if kind else f"a plain {type(result).__name__}"
        raise ValueError(
            f"summary takes results of kind {quoted(_WRITERS)}, not {given}. Print it, or use "
            "to_dataframe() for a table."
        )
    return "\n".join(_WRITERS[str(kind)](result))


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


def _floating_grid(result: xr.Dataset) -> list[str]:
    result = over_scales(result)
    units = result["scale"].attrs.get("units")
    columns = [
        [
            f"scale ({units})" if units else "scale",
            *(f"{float(f'{s:.6g}'):,.12g}" for s in result["scale"].values),
        ]
    ]
    for name, (title, form) in _SCALE_COLUMNS.items():
        columns.append(
            [title, *("-" if np.isnan(v) else format(v, form) for v in result[name].values)]
        )
    widths = [max(map(len, column)) for column in columns]
    rows = ["  ".join(map(str.rjust, row, widths)) for row in zip(*columns, strict=True)]
    marks = ["", *(" *" if p <= USUAL_LEVEL else "" for p in result["pvalue"].values)]
    return [
        *scales_heading(result),
        "",
        *map(str.__add__, rows, marks),
        "",
        f"* p ≤ {USUAL_LEVEL:g}, not adjusted for the number of scales. inf is a free permutation.",
    ]


#: What writes the lines of each kind of result.
_WRITERS: dict[str, Callable[[xr.Dataset], list[str]]] = {"floating_grid": _floating_grid}
