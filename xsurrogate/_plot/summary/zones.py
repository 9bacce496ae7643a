"""The zones of one layer, the most significant first."""

import numpy as np
import xarray as xr

from xsurrogate._io.geotiff import label_text
from xsurrogate._io.zones import ZONE
from xsurrogate._plot import wording


def zone_rows(tests: xr.Dataset, most: int, alpha: float) -> list[str]:
    """Return a line for each of the first zones, with their columns lined up."""
    order = np.lexsort((-np.abs(tests["statistic"].values), tests["pvalue"].values))[:most]
    rows = [_row(tests.isel({ZONE: i}), alpha) for i in order]
    lines = wording.columns(rows)
    more = tests.sizes[ZONE] - len(rows)
    return lines + [f"... and {more:,} more zones"] * bool(more)


def _row(test: xr.Dataset, alpha: float) -> list[str]:
    name = label_text(test[ZONE].values[()])
    if test["status"] != 0:
        return [name, wording.untested_reason(test)]
    return [
        name,
        f"{wording.statistic_label(test)} = {float(test['statistic']):+.3f}",
        wording.format_pvalue(float(test["pvalue"]), "p", alpha),
        wording.format_pvalue(float(test["qvalue"]), "q", alpha),
        f"n = {int(test['n_valid']):,}",
    ]
