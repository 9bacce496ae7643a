"""Results as text for people to read. Each kind has a module with ``describe``.

Its ``conclude``, if it has one, gives the last lines, which end in a sentence to quote.
"""

from importlib import import_module

import xarray as xr

from xsurrogate._analysis.common.metadata import result_kind
from xsurrogate._core.checks import check_between, quoted
from xsurrogate._engine.cluster import compute
from xsurrogate._questions import QUESTIONS

#: The module for each kind of result, besides those of registered questions.
_MODULES = {"calibration": "calibration", "floating_grid": "floating", "sample": "sample"}


def summary(result: xr.Dataset, *, alpha: float = 0.05) -> str:
    """Return a result as a few lines to print, of which the last is a sentence to quote.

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

    Notes
    -----
    The closing sentence names the method and its source, and shares the method's assumptions.

    Examples
    --------
    >>> import xsurrogate as xs
    >>> first, second = xs.fractal_field(3, n=2, rng=0)
    >>> result = first.surrogate.test(second, n=99, rng=0)
    >>> "Deblauwe" in result.surrogate.summary()
    True
    """
    kind = result_kind(result) if isinstance(result, xr.Dataset) else None
    modules = _MODULES | {name: question.view for name, question in QUESTIONS.items()}
    if kind not in modules:
        given = f"one of kind {kind!r}" if kind else f"a plain {type(result).__name__}"
        raise ValueError(
            f"summary takes results of kind {quoted(sorted(modules))}, not {given}. Print it, or "
            "use to_dataframe() for a table."
        )
    check_between("alpha", alpha, 0, 1)
    module = "cubes" if "along" in result.attrs else modules[str(kind)]
    view, result = import_module(f"{__name__}.{module}"), compute(result)
    understood = str(result.attrs.get("understood", "")).splitlines()
    closing = view.conclude(result, alpha) if hasattr(view, "conclude") else []
    return "\n".join([*view.describe(result, alpha), *understood, *closing])
