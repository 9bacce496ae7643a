"""The strata of a drawn sample."""

import xarray as xr

from xsurrogate._analysis.validation.draw import STRATUM, STRATUM_CELLS, STRATUM_NAME
from xsurrogate._plot import wording

_MOST_STRATA = 50


def describe(result: xr.Dataset, alpha: float) -> list[str]:
    """Return the cells and the points of each stratum."""
    wording.require_variables(result, {STRATUM, STRATUM_CELLS})
    labels = result.get(STRATUM_NAME, result[STRATUM]).values
    cells = result[STRATUM_CELLS].to_series().groupby(labels).agg(["first", "size"])
    rows = [[str(name), f"{size:,}", f"{count:,}"] for name, size, count in cells.itertuples()]
    more = [f"... and {len(rows) - _MOST_STRATA:,} more strata"] * (len(rows) > _MOST_STRATA)
    source = result.attrs.get("strata", "the map")
    return [
        f"{len(labels):,} random points in {len(rows):,} strata of {source}",
        *wording.columns([["stratum", "cells", "points"], *rows[:_MOST_STRATA]]),
        *more,
    ]
