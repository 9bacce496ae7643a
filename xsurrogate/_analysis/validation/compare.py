"""The public function `compare`."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import xarray as xr

from xsurrogate._analysis.common.weights import CellWeights
from xsurrogate._analysis.driver.steps import Plan
from xsurrogate._analysis.validation.products import ParsedProducts, Products
from xsurrogate._analysis.validation.request import ComparisonRequest
from xsurrogate._analysis.validation.sampled import AlignedSample
from xsurrogate._core.checks import check_choice
from xsurrogate._core.seeds import Seed
from xsurrogate._engine.checkpoint import Folder
from xsurrogate._io.zones import ZonesLike
from xsurrogate._spatial.inputs import Categorical
from xsurrogate._spatial.space import Dims
from xsurrogate._spatial.stacks import Resampling
from xsurrogate._spatial.tiling import Size


def compare(
    reference: xr.DataArray | xr.Dataset,
    products: Products,
    *,
    metrics: str | Sequence[str] | None = None,
    sample: str | None = None,
    strata: xr.DataArray | None = None,
    clusters: Any = None,
    zones: ZonesLike = None,
    window: Size = None,
    step: Size = None,
    min_valid: float = 0.5,
    cell_weights: CellWeights = None,
    categorical: Categorical = None,
    confidence: float = 0.95,
    resampling: Resampling = None,
    onto: str | None = None,
    dims: Dims = None,
    checkpoint: Folder | None = None,
    rng: Seed = None,
) -> xr.Dataset:
    """Score products against a reference, and say which is better.

    All are scored where the reference and every product have a value. Intervals and p-values
    need a sampling design: `sample`, `strata` or `clusters`. Without one the scores are exact
    for the cells given, and the bounds are NaN.

    Parameters
    ----------
    reference : xarray.DataArray or xarray.Dataset
        A map, a cube or points; or a table of gauges with a column for each date. The steps of a
        cube, or of points through time, are pooled. Points that each have a date are scored at
        that date. Any other dimension is a stack of separate comparisons.
    products : xarray.DataArray, xarray.Dataset or dict
        One or more maps or cubes. Each later one is set against the first.
    metrics : str or sequence of str, optional
        For quantities any of ``"bias"`` (product less reference), ``"mae"``, ``"rmse"`` and
        ``"r"``, by default all. For classes, ``"accuracy"``.
    sample : {"random"}, optional
        Says that the points are a simple random sample of the map.
    strata : xarray.DataArray, optional
        The map of strata within which the points or clusters were drawn at random.
    clusters : xarray.DataArray, sequence or str, optional
        Labels of the units that were drawn at random, such as sites; or the name of a coordinate
        that holds them, such as ``"time.year"``.
    zones, window, step, min_valid : optional
        Score each zone or window, as in `association_test`. In a cube, `min_valid` applies to
        each step. A zone of a sample keeps the weights of the whole design.
    cell_weights : "area" or xarray.DataArray, optional
        Weights of the cells or points. A grid in degrees needs ``"area"`` to give hectares.
    categorical : bool, str or list of str, optional
        Whether the numbers are class codes, in the values of `association_test`. If one map holds
        classes, all do; by default if any is boolean, text, CF flags or has a palette.
    confidence : float
        The level of the intervals, up to 0.999.
    resampling, onto, dims, checkpoint : optional
        As in `association_test`. Products are warped onto the reference's grid.
    rng : int or numpy.random.Generator, optional
        Seeds the bootstrap behind the intervals of quantities. Nothing else is random.

    Returns
    -------
    xarray.Dataset
        ``score``, ``difference`` from the first product, its ``pvalue`` and ``qvalue``, over
        ``product`` and ``metric``; ``n_valid`` and ``status``. Classes add ``area``,
        ``users_accuracy`` and ``producers_accuracy`` over ``class``, and ``confusion``, the share
        of the area with each ``mapped_class`` and true ``class``; ``mapped_area``; and with a
        design ``sample_count``. With a design, quantities add ``mean``: the reference's over the
        region, as each product's own less its bias. Each estimate has ``_low``, ``_high`` and a
        standard error, ``_se``. Whole maps of quantities keep up to 1,000 cells in
        ``scatter_reference`` and ``scatter_product``. It is lazy if the maps are, but maps of
        classes and strata are read once at the call, to list them.

    Notes
    -----
    The intervals assume that the sample was drawn as stated, that points without a reference
    value are missing at random within their strata, and that the reference has no error. Years
    as clusters must be independent. Places chosen for convenience are no random sample.

    Estimates and standard errors are those of survey sampling [1]_ [2]_. Quantities get
    bootstrap-t intervals [3]_, so no p-value is below 0.002 at the default level, and shares get
    a form of Jeffreys' interval [4]_. If rare, huge errors dominate RMSE, no sample that lacks
    them can bound it.

    References
    ----------
    .. [1] Stehman (2014), International Journal of Remote Sensing 35, 4923-4939.
    .. [2] Olofsson et al. (2014), Remote Sensing of Environment 148, 42-57.
    .. [3] Hall (1988), Journal of the Royal Statistical Society B 50, 35-45.
    .. [4] Brown, Cai and DasGupta (2001), Statistical Science 16, 101-133.

    Examples
    --------
    >>> import xsurrogate as xs
    >>> sites = xs.read_points(xs.sample_path("sites.csv"))
    >>> ndvi = xs.open_raster(xs.sample_path("ndvi.tif"))
    >>> products = {f"{n} cells": ndvi.rolling(x=n, y=n, center=True, min_periods=1).mean()
    ...             for n in (3, 9)}
    >>> result = sites.ndvi.surrogate.compare(products, sample="random", rng=0)
    >>> bool(result.difference_low.sel(product="9 cells", metric="mae") > 0)
    True
    """
    check_choice("sample", sample, ("random", None))
    if not isinstance(confidence, Real) or not 0 < float(confidence) <= 0.999:
        raise ValueError(
            f"confidence lies above 0 and up to 0.999, as 0.95 does, not {confidence!r}."
        )
    chosen = [metrics] if isinstance(metrics, str) else None if metrics is None else list(metrics)
    if categorical is None and chosen == ["accuracy"]:
        categorical = True
    parsed = ParsedProducts.of(reference, products, categorical, dims, strata)
    plan = Plan(window, step, min_valid, zones, checkpoint, rng)
    request = ComparisonRequest(
        parsed,
        chosen,
        sample,
        strata,
        clusters,
        cell_weights,
        float(confidence),
        resampling,
        onto,
        plan,
    )
    return AlignedSample.of(request).answer() if request.is_sampled else request.answer()
