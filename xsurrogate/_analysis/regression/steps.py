"""Slopes with intervals: understand, align, split, score and label."""

from math import prod

import xarray as xr

from xsurrogate._analysis.common.methods import MethodLike
from xsurrogate._analysis.common.variables import PREDICTOR
from xsurrogate._analysis.regression.job import Job
from xsurrogate._analysis.regression.request import Predictors, Request
from xsurrogate._analysis.regression.results import label
from xsurrogate._core.memory import require_memory
from xsurrogate._core.seeds import Seed, resolve_seed
from xsurrogate._engine.run import run
from xsurrogate._engine.units import LARGEST_WHOLE, split
from xsurrogate._io.zones import ZonesLike
from xsurrogate._spatial.space import Dims
from xsurrogate._spatial.stacks import Maps
from xsurrogate._spatial.tiling import Size
from xsurrogate._stats.pyramid.method import PyramidTest


def regress(
    da: xr.DataArray,
    predictors: Predictors,
    method: MethodLike = "dtcwt_synth",
    *,
    confidence: float = 0.95,
    n: int = 999,
    window: Size = None,
    step: Size = None,
    min_valid: float = 0.5,
    zones: ZonesLike = None,
    categorical: str | None = None,
    resampling: str | None = None,
    dims: Dims = None,
    rng: Seed = None,
) -> xr.Dataset:
    """Estimate by how much a map changes with others, with intervals that allow for smoothness.

    Cells missing in any map are left out. Dimensions that are not spatial are stacks of
    separate maps, broadcast by name. If one input is at points, rasters are read there.

    Parameters
    ----------
    da : xarray.DataArray
        The response.
    predictors : xarray.DataArray, or Dataset or dict of them
        With a Dataset the result runs over ``predictor``, each slope given the others. The
        slope of a boolean map is inside minus outside; that of two classes, the later minus
        the earlier.
    method : {"dtcwt_synth", "msr", "pyramid", "prewhiten"} or null model
        The first three give least squares' slope, and every value that a studentised test does
        not reject; the pyramid is the fast one, and takes maps of any size. On points and
        transects the default means ``"msr"``. Prewhitening draws nothing,
        and gives the slope among local features, which may differ from the broad one.
    confidence : float
        The share of such intervals that should hold the true slope.
    n : int
        The number of draws.
    window : int or (int, int), optional
        Fit each window of this many rows and columns, instead of the whole map.
    step : int or (int, int), optional
        The distance between windows, in cells. By default they tile the map.
    min_valid : float
        The share of a window's full area that must be valid for it to be fitted.
    zones : GeoDataFrame, GeoSeries, path or xarray.DataArray, optional
        Fit each of these polygons, or each label of this map. The result runs over ``zone``.
    categorical : {"none"}, optional
        Take maps with a palette or flags as quantities.
    resampling : str, optional
        A rasterio method, such as ``"average"``, by which to warp predictors onto this grid.
    dims : str or (str, str), optional
        The spatial dimensions, where their names do not tell.
    rng : int or numpy.random.Generator, optional
        The seed. Results do not depend on chunks, scheduler or workers.

    Returns
    -------
    xarray.Dataset
        ``slope``, ``slope_low`` and ``slope_high``, in the response's units per unit of the
        predictor; a bound that the data cannot set is infinite. ``pvalue`` is at most
        1 − `confidence` exactly where the interval excludes 0. ``qvalue`` adjusts it over each
        predictor's windows or zones, or else over all slopes. The ``naive_`` variables are
        ordinary least squares'. With ``n_valid`` and ``status``. It is lazy if an input is.

    Raises
    ------
    ValueError
        For bad input, and for a single map's predictor that is constant or follows from the
        others. In a stack, or among windows or zones, that gets NaN and a ``status``.
    """
    request = Request.of(
        da, predictors, method, n=n, confidence=confidence, categorical=categorical, dims=dims
    )
    maps = Maps.aligned(request.inputs, (PREDICTOR,), resampling)
    units = split(maps, window, step, min_valid, zones, request.method == PyramidTest.name)
    job = Job(
        null=request.null,
        n=request.n,
        confidence=request.confidence,
        space=maps.space,
        units=units,
        meanings=maps.meanings,
        factors=request.factors,
        labels=request.labels,
        seed=resolve_seed(rng),
    )
    fits, count = prod(units.shape), len(request.labels)
    require_memory(
        (1 if maps.is_lazy else 3 * fits) * job.blank.nbytes
        + count
        * (
            96 * request.n
            + 8 * count * (min(units.cells, LARGEST_WHOLE) if job.piecework else units.cells)
        ),
        f"The result of {fits:,} fits of {count:,} predictors with n={request.n:,}",
        "Lower n, give fewer predictors, or chunk the inputs to get a lazy result.",
    )
    return label(
        request,
        maps,
        job,
        run(job, maps, pyramid_seconds=job.pyramid_seconds if request.null else None),
    )
