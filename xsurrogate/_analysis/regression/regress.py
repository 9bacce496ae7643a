"""The public function `regress`, and the columns that its predictors become."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce
from operator import and_
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xsurrogate._analysis.common.methods import MethodLike
from xsurrogate._analysis.common.weights import CellWeights, with_weights
from xsurrogate._analysis.cubes.regression import regress_along_time
from xsurrogate._analysis.cubes.routing import regresses_pixels, time_dimension, with_series
from xsurrogate._analysis.driver.steps import Plan, answer
from xsurrogate._analysis.regression.slope_question import Regression
from xsurrogate._core.seeds import Seed
from xsurrogate._engine.checkpoint import Folder
from xsurrogate._io.zones import ZonesLike, Zoning, read_zones
from xsurrogate._spatial.classes import count_classes
from xsurrogate._spatial.inputs import Categorical, Input, named_maps, parse_inputs, parse_values
from xsurrogate._spatial.sampling import points_among
from xsurrogate._spatial.seasons import Season
from xsurrogate._spatial.space import Dims
from xsurrogate._spatial.stacks import Maps, Resampling, align
from xsurrogate._spatial.stored import describe
from xsurrogate._spatial.tiling import Size
from xsurrogate._spatial.values import Decoder

#: A map, polygons, or several of those by name.
Predictors: TypeAlias = Any
_REMEDY = "Set categorical='none' if its numbers are quantities."


def regress(
    da: xr.DataArray,
    predictors: Predictors,
    method: MethodLike = None,
    *,
    confidence: float = 0.95,
    n: int = 999,
    standardize: bool = False,
    window: Size = None,
    step: Size = None,
    min_valid: float = 0.5,
    zones: ZonesLike = None,
    cell_weights: CellWeights = None,
    categorical: Categorical = None,
    resampling: Resampling = None,
    onto: str | None = None,
    dims: Dims = None,
    season: Season = None,
    checkpoint: Folder | None = None,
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
        the earlier. A map of more classes gets a row for each but the commonest among the cells
        that are fitted, against that one. Polygons, as a GeoDataFrame or the path of a vector
        file, are a boolean map.
    method : {"dtcwt_synth", "msr", "pyramid", "prewhiten"} or null model, optional
        The first three give least squares' slope, and every value that a studentised test does
        not reject; the pyramid is the fast one, and takes maps of any size. Prewhitening draws
        nothing, and gives the slope among local features, which may differ from the broad one.
        The default is ``"dtcwt_synth"`` on rasters, and ``"msr"`` on points and transects.
    confidence : float
        The share of such intervals that should hold the true slope.
    n : int
        The number of draws.
    standardize : bool
        Give slopes in standard deviations of the response per one of the predictor.
    window : int or (int, int), optional
        Fit each window of this many rows and columns, instead of the whole map.
    step : int or (int, int), optional
        The distance between windows, in cells. By default they tile the map.
    min_valid : float
        The share of a window's full area that must be valid for it to be fitted.
    zones : GeoDataFrame, GeoSeries, path or xarray.DataArray, optional
        Fit each of these polygons, or each label of this map. The result runs over ``zone``.
    cell_weights : "area" or xarray.DataArray, optional
        Weight least squares by each cell's ground area, or by a map of weights.
    categorical : bool, str or list of str, optional
        Which maps hold class codes, as in `association_test`: ``"other"`` for all predictors, or a
        predictor's name. ``"none"`` or False takes maps with a palette or flags as quantities.
    resampling : str or dict, optional
        A rasterio method, such as ``"average"``, by which to warp predictors onto this grid, or
        one for each predictor by its name.
    onto : {"coarsest"}, optional
        Put every map, the response too, on the coarsest grid among them. Unless `resampling`
        says otherwise, quantities are averaged and classes take their mode.
    dims : str or (str, str), optional
        The spatial dimensions, where their names do not tell. With ``dims="time"``, each pixel
        of a cube is regressed on series or on other cubes, with the errors that `trend` assumes
        and no draws. A boolean series, such as ``cube.time >= start``, gives after minus before.
    season : bool, str, int or xarray.DataArray, optional
        Along time, a cycle to remove, as in `trend`.
    checkpoint : str or path-like, optional
        A folder in which to keep each finished block, from which the same call resumes.
    rng : int or numpy.random.Generator, optional
        The seed. Results do not depend on chunks, scheduler or workers.

    Returns
    -------
    xarray.Dataset
        ``slope``, ``slope_low`` and ``slope_high``, in the response's units per unit of the
        predictor; a bound that the data cannot set is infinite. ``pvalue`` is at most
        1 − `confidence` exactly where the interval excludes 0. ``qvalue`` adjusts it over each
        predictor's windows or zones, or else over all slopes. The ``naive_`` variables are
        ordinary least squares'. With ``intercept``, ``r_squared``, ``n_valid`` and ``status``.
        It is lazy if an input is.

    Raises
    ------
    ValueError
        For bad input, and for a single map's predictor that is constant or follows from the
        others. In a stack, or among windows or zones, that gets NaN and a ``status``.

    Notes
    -----
    The intervals assume that the response is a linear function of the predictors, plus noise that
    is independent of them. The noise may be smooth and unevenly rough. A slope is no causal effect
    if a driver of both maps is left out. The method is this package's own: it inverts a test
    against the surrogates of [1]_.

    References
    ----------
    .. [1] Deblauwe, Kennel and Couteron (2012). Testing pairwise association between spatially
       autocorrelated variables. PLoS ONE 7(11): e48766.

    Examples
    --------
    >>> import xsurrogate as xs
    >>> rain, noise = xs.fractal_field(2, n=2, rng=0)
    >>> fit = (3 * rain + noise).surrogate.regress(rain, "pyramid", rng=0)
    >>> bool(fit.slope_low < 3 < fit.slope_high)
    True
    """
    plan = Plan(window, step, min_valid, zones, checkpoint, rng)
    named: dict[Any, Any] = {None: predictors}
    if isinstance(predictors, Mapping):
        along_time = time_dimension(da, [], dims) is not None
        named = named_maps(predictors, dims, along_time)
    arrays = {name: one for name, one in named.items() if not are_polygons(one)}
    da, *others = with_series([da, *arrays.values()], dims)
    named |= dict(zip(arrays, others, strict=True))
    dim = regresses_pixels(da, [*named.values()], method, dims, plan, season, categorical)
    if dim is not None:
        return regress_along_time(
            da,
            named,
            dim,
            plan,
            confidence=confidence,
            n=None if n == 999 else n,
            standardize=standardize,
            season=season,
            cell_weights=cell_weights,
            categorical=categorical,
            resampling=resampling,
            onto=onto,
        )
    inputs = parse_inputs(da, others, dims=dims, categorical=categorical)
    maps = model_maps(inputs, named, cell_weights, resampling, onto)
    if has_classes := any(one.decoder.nominal for one in maps.inputs):
        split = (_indicators(one, maps) if one.decoder.nominal else [one] for one in maps.inputs)
        maps = maps.with_inputs([one for several in split for one in several])
    is_single = None in named and not has_classes
    question = Regression.of(
        maps, method, n=n, confidence=confidence, standardize=standardize, is_single=is_single
    )
    return answer(question, maps, plan)


def are_polygons(predictor: Any) -> bool:
    """Say whether a predictor is a table of shapes, or the path of one."""
    is_table = isinstance(predictor, pd.DataFrame | pd.Series) and hasattr(predictor, "geom_type")
    return is_table or isinstance(predictor, str | os.PathLike)


def model_maps(
    inputs: Sequence[Input],
    predictors: Mapping[str | None, Any],
    cell_weights: CellWeights,
    resampling: Resampling,
    onto: str | None,
) -> Maps:
    """Return the response, each predictor and any weights. Two classes become 0 and 1.

    `inputs` are the response and those of the `predictors` that are not polygons.
    """
    response, *rasters = inputs
    if points_among(inputs) is None:
        # Two classes count as 0 and 1, so a finer map of them can be averaged to shares.
        rasters = [_as_step(one) for one in rasters]
    maps = align([response, *rasters], resampling, onto)
    response, aligned = _as_step(maps.inputs[0]), iter(maps.inputs[1:])
    if response.decoder.nominal:
        raise ValueError(
            f"{describe(response.array)} holds {len(count_classes(response, _REMEDY)):,} classes, "
            "so it cannot be a response. Give a boolean map of one class, as in (cover == 42)"
            ".where(cover.notnull()), or set categorical='none' if its numbers are quantities."
        )
    columns = [
        _inside(one, name, maps) if are_polygons(one) else next(aligned)
        for name, one in predictors.items()
    ]
    if points_among(inputs) is not None:
        columns = [_as_step(one) for one in columns]
    return with_weights(maps.with_inputs([response, *columns]), cell_weights)


def _inside(polygons: Any, name: str | None, maps: Maps) -> Input:
    """Return a map that is 1 inside any of some polygons."""
    inside = np.zeros(maps.space.shape, bool)
    for region in Zoning.of(read_zones(polygons).reset_index(drop=True), maps.inputs[0]).regions:
        for patch in region.patches:
            inside[patch.box] |= patch.inside()
    da = xr.DataArray(inside, dims=maps.space.dims, name=name or "inside")
    levels = {0.0: f"outside {name or 'the polygons'}", 1.0: f"inside {name or 'them'}"}
    return replace(maps.placed(parse_values(da, nominal=False)), class_names=levels)


def _as_step(one: Input) -> Input:
    """Return a map of two classes as the quantities 0 and 1, and any other map as it is."""
    if not one.decoder.nominal:
        return one
    codes = [0, 1] if one.numbers.dtype.kind == "b" else count_classes(one, _REMEDY).index.tolist()
    if len(codes) != 2:
        return one.as_classes(len(codes) > 2)
    step = codes[1] - codes[0]
    decoder = replace(one.decoder, nominal=False, scale=1 / step, offset=-codes[0] / step)
    name = one.name or "the mask"
    levels = [str(one.class_names.get(code, f"{name}={code:.16g}")) for code in codes]
    levels = [f"outside {name}", f"inside {name}"] if one.numbers.dtype.kind == "b" else levels
    return replace(one, decoder=decoder, class_names=dict(zip((0.0, 1.0), levels, strict=True)))


def _indicators(one: Input, maps: Maps) -> list[Input]:
    """Return a map of 0 and 1 for each class of the fitted cells, but the commonest of them.

    All windows must compare the same classes, so the maps are read whole.
    """
    name, codes = one.name or "the predictor", one.values().data
    each = (m.numbers.variable.copy(data=m.decoder.valid(m.numbers.data)) for m in maps.inputs)
    fitted = reduce(and_, each)
    fitted = fitted.any([dim for dim in fitted.dims if dim not in one.numbers.dims])
    kept = np.where(fitted.transpose(*one.numbers.dims).data, codes, np.nan)
    counts = count_classes(one.derived(kept, Decoder()), _REMEDY)
    if len(counts) < 2:
        return [one.as_classes(False)]
    labels = {code: f"{name}={one.class_names.get(code, f'{code:.16g}')}" for code in counts.index}
    commonest = labels.pop(counts.idxmax())
    note = f"Each class of {name} is set against the commonest, {commonest}."
    return [
        one.derived(
            np.where(np.isnan(codes), np.nan, codes == code),
            Decoder(),
            array=one.array.rename(label),
            class_names={0.0: commonest, 1.0: label},
        ).noting(note)
        for code, label in labels.items()
    ]
