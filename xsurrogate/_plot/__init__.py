"""Pictures of results. Each kind has a module with ``draw``, imported only when it is needed."""

from importlib import import_module
from inspect import signature
from typing import TYPE_CHECKING, Any

import xarray as xr

from xsurrogate._analysis.common.metadata import result_kind
from xsurrogate._core.checks import check_choice
from xsurrogate._questions import QUESTIONS
from xsurrogate._spatial.georeference import GRID_MAPPING
from xsurrogate._spatial.space import require_dataarray

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The module that draws each kind of result, besides those of registered questions.
_MODULES = {
    "calibration": "calibration",
    "eigenvectors": "eigenvectors",
    "spectrum": "spectrum",
    "associations": "pairwise",
    "correlogram": "correlogram",
    "floating_grid": "floating",
    "surrogates": "panel",
    "sample": "sample",
}


def plot(
    result: xr.Dataset | xr.DataArray, other: xr.DataArray | None = None, **options: Any
) -> "Figure":
    """Draw the picture that suits a result, or a map beside its surrogates.

    One test gives its null distribution, the observed value and a scatter of the data; a
    stack of tests, a row for each; a windowed test, the statistic with significant and
    untested windows marked; zones and cubes, a map; a regression, its slopes with their
    intervals, over the data.
    A lazy result is computed for the picture: compute it first to keep the numbers too.

    Parameters
    ----------
    result : xarray.Dataset or xarray.DataArray
        A result, also one reopened from netCDF or Zarr; surrogates; or a plain map, of
        which a few surrogates are drawn.
    other : xarray.DataArray, optional
        The original, if `result` holds surrogates, or the other way round.
    **options
        For tests: ``alpha=0.05``, the level; ``by="pvalue"`` or ``"qvalue"``, what is
        compared with it; ``naive=True``, whether to show the ordinary test too; for zones,
        ``kind="map"`` or ``"ranked"``.
        For one test or regression of whole maps: ``kind="test"`` or ``"data"``, to draw just
        that part; ``maps=(da, other)``, the data of a result that was saved without them.
        For a picture of one panel: ``ax``, the matplotlib axes to draw in. For maps: ``cmap``,
        ``vmin`` and ``vmax``, as in matplotlib.
        For surrogates: ``n``, how many to show; ``dims`` and ``categorical``; and, for a
        plain map, ``method`` and ``rng``, all as in `generate`.

    Returns
    -------
    matplotlib.figure.Figure

    Notes
    -----
    The marks of significance are those of the result's own test, and share its assumptions.

    Examples
    --------
    >>> import xsurrogate as xs
    >>> first, second = xs.fractal_field(3, n=2, rng=0)
    >>> result = first.surrogate.test(second, n=99, rng=0)
    >>> figure = result.surrogate.plot(kind="data")
    >>> figure.set_size_inches(4, 4)
    """
    result = _as_made(result)
    kind = result_kind(result)
    if isinstance(result, xr.DataArray) and not (
        kind == "eigenvectors" and "eigenvector" in result.dims
    ):
        kind = "surrogates"
    if kind is None:
        require_dataarray(result)
    modules = _MODULES | {name: question.view for name, question in QUESTIONS.items()}
    check_choice("kind of result", kind, modules)
    module = "cubes" if "along" in result.attrs else modules[str(kind)]
    draw = import_module(f"{__name__}.{module}").draw
    if other is not None:
        options["other"] = _as_made(other)
    for name in options:
        check_choice("option for this plot", name, list(signature(draw).parameters)[1:])
    return draw(result, **options)


def _as_made(result: xr.Dataset | xr.DataArray) -> xr.Dataset | xr.DataArray:
    """Undo what a trip through a file does to a result."""
    if not isinstance(result, xr.Dataset):
        require_dataarray(result)
        return result
    if GRID_MAPPING in result.data_vars:
        result = result.set_coords(GRID_MAPPING)
    arrays = list(result.data_vars.values())
    return arrays[0] if len(arrays) == 1 and result_kind(arrays[0]) == "surrogates" else result
