"""Figures. They draw what a result's `Description` says, and load matplotlib only when called."""

import warnings
from inspect import signature
from typing import TYPE_CHECKING, Any

import xarray as xr

from xsurrogate._core.checks import SurrogateWarning, check_choice
from xsurrogate._plot.options import Options
from xsurrogate._report import as_made, describe, kind_of
from xsurrogate._spatial.space import require_dataarray

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap
    from matplotlib.figure import Figure

#: Every ``kind`` of figure that some result has.
KINDS = (
    *("test", "data", "map", "ranked", "series", "scales", "lag", "curves", "placebo"),
    *("difference", "scores", "scatter", "areas", "confusion", "matrix", "spectrum"),
    *("diagnosis", "variogram"),
)
#: The options that only some kinds of result have.
_FURTHER = ("maps", "metric", "n", "method", "rng", "dims", "categorical")
_USUAL_LEVEL = 0.05


def plot(
    result: xr.Dataset | xr.DataArray,
    other: "xr.DataArray | Axes | None" = None,
    *,
    ax: "Axes | None" = None,
    cmap: "str | Colormap | None" = None,
    vmin: float | None = None,
    vmax: float | None = None,
    alpha: float = _USUAL_LEVEL,
    by: str | None = None,
    outline: Any = None,
    naive: bool = False,
    kind: str | None = None,
    **further: Any,
) -> "Figure":
    """Draw the figure of a result, or a map beside its surrogates.

    The figure marks what `sentence` counts. An option that has no effect on it gives a warning.

    Parameters
    ----------
    result : xarray.Dataset or xarray.DataArray
        A result, also one reopened from netCDF or Zarr; surrogates; or a plain map, of which a
        few surrogates are drawn. A lazy result is computed: do that first to keep its numbers.
    other : xarray.DataArray, optional
        The original, if `result` holds surrogates, or the other way round.
    ax : matplotlib.axes.Axes, optional
        Draw the main panel there.
    cmap, vmin, vmax : optional
        The colour scale, as in matplotlib.
    alpha : float
        The level at which tests count as significant.
    by : {"qvalue", "pvalue", "cluster_pvalue"}, optional
        What is compared with that level. By default the q-value, if the result has one.
    outline : GeoDataFrame, GeoSeries or path, optional
        Polygons or lines to draw on a map, such as coasts. They are reprojected.
    naive : bool
        Show what the ordinary test finds too: on a map, in a panel of its own.
    kind : str, optional
        Another figure than the usual one. For one test or regression, ``"test"`` or ``"data"``.
        For windows, zones and cubes, ``"map"``, ``"ranked"``, ``"series"``, ``"scales"``,
        ``"lag"`` or ``"placebo"``.
        For a comparison, ``"map"``, ``"difference"``, ``"scores"``, ``"scatter"``,
        ``"areas"`` or ``"confusion"``. For a diagnosis, ``"variogram"``. For
        importance, ``"curves"`` or ``"ranked"``.
    **further
        ``maps=(da, other)`` gives the data of a result that was saved without them. ``metric``
        picks the score of a comparison. For surrogates, ``n`` is how many to show, and ``dims``,
        ``categorical``, ``method`` and ``rng`` are as in `generate`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import xsurrogate as xs
    >>> first, second = xs.fractal_field(3, (128, 128), n=2, rng=0)
    >>> windows = first.surrogate.test(second, "prewhiten", window=16)
    >>> figure = windows.surrogate.plot(cmap="PuOr", by="pvalue")
    """
    from matplotlib.axes import Axes

    from xsurrogate._plot import choice, panel

    for name in further:
        check_choice("option of a plot", name, [*_FURTHER, *list(signature(plot).parameters)[1:-1]])
    if isinstance(other, Axes):
        ax, other = other, None
    given = {"cmap": cmap, "vmin": vmin, "vmax": vmax, "outline": outline, "naive": naive or None}
    given |= {"alpha": None if alpha == _USUAL_LEVEL else alpha, "by": by, "other": as_made(other)}
    options, result = Options(ax=ax, kind=kind, **given, **further), as_made(result)
    if kind_of(result) in (None, "surrogates"):
        require_dataarray(result)
        figure = panel.draw(result, options)
    else:
        figure = choice.draw(describe(result, alpha, by), options.take("kind"), options)
    for name in options.unused:
        message = f"{name}= has no effect on this figure. Drop it, or choose another kind=."
        warnings.warn(message, SurrogateWarning, stacklevel=2)
    return figure
