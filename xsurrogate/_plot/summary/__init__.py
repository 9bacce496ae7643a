"""Results as text for people to read. Each kind has a module with ``describe``."""

from collections.abc import Callable, Iterable

import xarray as xr

from xsurrogate._analysis.common.metadata import result_kind
from xsurrogate._core.checks import check_between, quoted
from xsurrogate._engine.cluster import compute
from xsurrogate._plot.summary import association, calibration, cubes, floating, regression

_WRITERS: dict[str, Callable[[xr.Dataset, float], Iterable[str]]] = {
    "calibration": calibration.describe,
    "floating_grid": floating.describe,
    "regression": regression.describe,
    "test": association.describe,
    "trend": cubes.describe,
}


def summary(result: xr.Dataset, *, alpha: float = 0.05) -> str:
    """Return a result as a few lines to print.

    Parameters
    ----------
    result : xarray.Dataset
        From `association_test`, `regress`, `trend`, `calibrate` or `floating_grid_test`, also
        when reopened from netCDF or Zarr. A lazy one is computed.
    alpha : float
        The level at which tests count as significant.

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
    check_between("alpha", alpha, 0, 1)
    describe = cubes.describe if "along" in result.attrs else _WRITERS[str(kind)]
    understood = str(result.attrs.get("understood", "")).splitlines()
    return "\n".join([*describe(compute(result), alpha), *understood])
