"""The test of association between two maps."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, cast

import pandas as pd
import xarray as xr

from xsurrogate._analysis.association.fitted_model import FittedModel, keeping_values
from xsurrogate._analysis.association.joint import JointModel
from xsurrogate._analysis.association.pair_question import (
    AUTO,
    Association,
    Given,
    method_for,
    reads_rasters_at_points,
    split_given,
    terms_of,
)
from xsurrogate._analysis.calibration.placebo import NEEDS_WINDOWS, Placebo
from xsurrogate._analysis.common.methods import MethodLike, is_raster_default
from xsurrogate._analysis.common.weights import CellWeights, with_weights
from xsurrogate._analysis.cubes.correlation import correlate_along_time
from xsurrogate._analysis.cubes.routing import (
    correlates_pixels,
    is_cosine_flip,
    time_dimension,
    with_series,
)
from xsurrogate._analysis.driver.options import is_set
from xsurrogate._analysis.driver.several import own_layers
from xsurrogate._analysis.driver.steps import Plan, answer, answer_each
from xsurrogate._analysis.regression.regress import model_maps
from xsurrogate._core.checks import SurrogateWarning, check_choice
from xsurrogate._core.seeds import Seed
from xsurrogate._engine.checkpoint import Folder
from xsurrogate._io.zones import ZonesLike
from xsurrogate._spatial.inputs import Categorical, Input, named_maps, parse_inputs
from xsurrogate._spatial.occurrences import on_one_grid
from xsurrogate._spatial.seasons import Season
from xsurrogate._spatial.space import Dims
from xsurrogate._spatial.stacks import Resampling, align
from xsurrogate._spatial.tiling import Size
from xsurrogate._stats.statistics import AUC, StatisticLike
from xsurrogate.nulls import CosineFlip, DTCWTSynth


def association_test(
    da: xr.DataArray,
    other: xr.DataArray | xr.Dataset | Mapping[str, xr.DataArray] | pd.Series,
    method: MethodLike = None,
    *,
    statistic: StatisticLike = None,
    n: int | Literal["auto"] = 999,
    alternative: str | None = None,
    window: Size = None,
    step: Size = None,
    min_valid: float = 0.5,
    zones: ZonesLike = None,
    randomize: str | None = None,
    categorical: Categorical = None,
    given: Given = None,
    cell_weights: CellWeights = None,
    by_scale: bool = False,
    match_scales: bool | None = None,
    studentize: bool | None = None,
    early_stop: bool | None = None,
    placebo: bool = False,
    model: Any = None,
    joint: bool = False,
    field: bool = False,
    lags: int | Iterable[int] | None = None,
    season: Season = None,
    keep_null: bool | None = None,
    resampling: Resampling = None,
    onto: str | None = None,
    dims: Dims = None,
    checkpoint: Folder | None = None,
    rng: Seed = None,
) -> xr.Dataset:
    """Test whether two maps are associated, allowing for their autocorrelation.

    The observed statistic is ranked among those of surrogate maps. Cells missing in
    either map are left out. Dimensions that are not spatial are stacks of separate
    maps, broadcast by name.

    Parameters
    ----------
    da, other : xarray.DataArray
        Two maps on one grid, or points and a raster, which is then read at the points and
        by default tested by ``"msr"``. With ``statistic="auc"``, points are occurrences.
        `other` may be a Dataset or dict of predictors: each gets the test that it would get
        alone, and the result and its q-values run over ``predictor``. Along time, it may be a
        pandas Series.
    method : str or null model, optional
        The name of a generator, an object from `xsurrogate.nulls` or your own, or a test
        that draws no maps: ``"pyramid"``, ``"prewhiten"``, ``"dutilleul"``, ``"cerioli"`` or
        ``"overlap_shift"``. The pyramid asks the default's question hundreds of times as fast,
        on maps of any size. Prewhitening finds weak relations, but it tests local features and
        not the broadest pattern. The default is ``"dtcwt_synth"`` on rasters, ``"msr"`` on
        points and transects, and ``"cosine_flip"`` along time.
    statistic : str or callable, optional
        ``"pearson"``, ``"spearman"``, ``"kendall"``, ``"chi2"``, ``"icc"``, ``"auc"``, or
        a function of two 1-D arrays of complete pairs. By default Pearson's r, the
        intra-class correlation if one map is nominal, or chi-square if both are.
    n : int or "auto"
        The number of draws. With ``"auto"``, there are enough for a single window or zone to
        reach q ≤ 0.05 among all the others, and tests stop early.
    alternative : {"two-sided", "greater", "less", "absolute"}, optional
        Two-sided doubles the smaller tail, and is the default for signed statistics and
        functions; the others default to greater. Absolute compares magnitudes.
    window : int or (int, int), optional
        Test each window of this many rows and columns, instead of the whole map.
    step : int or (int, int), optional
        The distance between windows, in cells. By default they tile the map.
    min_valid : float
        The share of a window's full area that must be valid for it to be tested.
    zones : GeoDataFrame, GeoSeries, path or xarray.DataArray, optional
        Test each of these polygons, which their index names, or each label of this map, as
        if the maps had been clipped to it. The result runs over ``zone``.
    randomize : {"self", "other", "both", "each"}, optional
        Which map is replaced by surrogates. "both" replaces them at once; "each" does so in
        turn, and takes the geometric mean of the two p-values. By default the map of
        quantities if the other is nominal, else "each" when studentised, else "self".
    categorical : bool, str or list of str, optional
        Which maps hold class codes: ``"self"``, ``"other"``, ``"both"`` or True, ``"given"``, or a
        map's name. Boolean, text, flag and palette maps do, unless this is ``"none"`` or False.
    given : xarray.DataArray, "trend", or a list or Dataset of them, optional
        Test the partial correlation, controlling for these maps, nominal ones included,
        or for a plane.
    cell_weights : "area" or xarray.DataArray, optional
        Weight Pearson's or Spearman's correlation by each cell's ground area, or by a map of
        weights, which may run along one axis only. A weight of 0 leaves a cell out.
    by_scale : bool
        Correlate within each octave of scale. This adds ``scale_statistic``,
        ``scale_pvalue`` and ``scale_null_std`` over ``scale``, and ``pvalue`` becomes the
        test of all octaves together. It has far more power on smooth maps.
    match_scales : bool, optional
        Instead of studentising, weight each draw's octaves by the variance that the maps
        have in them. It is on by default with `given`, where the test is not studentised,
        except for ``"cosine_flip"`` along time.
    studentize : bool, optional
        Rank the correlation over its own standard error, which holds the level on maps that
        share a gradient or are unevenly rough. This adds ``score`` and ``strong_score``. It
        is on by default for ``"dtcwt_synth"``, ``"pyramid"`` and ``"msr"``, except with
        chi-square or a function as the statistic.
    early_stop : bool, optional
        Stop drawing once a p-value cannot be small. It stays valid at every level. It is on by
        default with `model` and with ``n="auto"``.
    placebo : bool
        With `window`, also test windows of `da` against distant windows of `other`, and raise
        each p-value to the share of those shams that do as well. This adds
        ``uncalibrated_pvalue``, the shams' ``placebo_rate`` at 5%, and their ``placebo_curve``.
    model : estimator, optional
        Test a model of all the predictors at once: anything with ``fit(X, y)`` and ``predict(X)``,
        where ``X`` has a row a cell and a column a predictor. Copies of it are fitted to `da` and
        to its surrogates. ``statistic`` is its R², and ``null_mean`` that of chance. The p-value
        ranks ``held_out_r``, by which each half of the map predicts the other, over its standard
        error. A classifier takes a map of presence and absence. Unless `method` is an object,
        the surrogates keep the values of `da`.
    joint : bool
        Rank a score of your own for all the predictors at once: `statistic` is then a function
        ``f(y, X)``. It cannot be studentised, and gives more false positives than `model`.
    field : bool
        Along time, also test the field as a whole, and its clusters, as `trend` does.
    lags : int or list of int, optional
        Along time, try the cube at each of these numbers of steps after the index, such as
        ``range(7)``. ``statistic`` is then the correlation at the best ``lag``, and ``pvalue``
        allows for having chosen it.
    season : bool, str, int or xarray.DataArray, optional
        Along time, a cycle to remove from both series, as in `trend`. ``given="season"`` is
        ``season=True``.
    keep_null : bool, optional
        Keep every draw's statistic. By default it is kept when there is no window, but
        along time only if a method is named.
    resampling : str or dict, optional
        A rasterio method, such as ``"average"``, by which to warp `other` onto this grid, or one
        for each predictor by its name.
    onto : {"coarsest"}, optional
        Put every map on the coarsest grid among them. Unless `resampling` says otherwise,
        quantities are averaged and classes take their mode.
    dims : str or (str, str), optional
        The spatial dimensions, where their names do not tell. With ``dims="time"``, each pixel
        of a cube is tested along time against one series, or against a second cube, among
        surrogates that keep the spectrum. The result is then maps, and `given` takes
        ``"season"``, ``"trend"`` and other series.
    checkpoint : str or path-like, optional
        A folder in which to keep each finished block. The same call then resumes from it,
        with its seed unless `rng` is given. Other inputs or options are refused.
    rng : int or numpy.random.Generator, optional
        The seed. Results do not depend on chunks, scheduler or workers.

    Returns
    -------
    xarray.Dataset
        ``statistic``, ``pvalue``, ``qvalue``, ``naive_pvalue``, ``null_mean``,
        ``null_std``, ``n_valid``, ``n_draws`` and ``status``, with one georeferenced cell
        a window. It is lazy if an input is. Its ``attrs`` say how to repeat it.

    Raises
    ------
    ValueError
        For bad input, and for a single pair of maps that cannot be tested. In a stack or
        among windows, such a pair gets NaN and a ``status``.

    Notes
    -----
    The null hypothesis is that the two maps are independent, and that each is like its own
    surrogates. A small p-value does not show that one map causes the other, and a large one does
    not show that they are unrelated. The default draws the wavelet surrogates of [1]_, and points
    take those of [2]_. Ranking r over its standard error, and ``"pyramid"``, are our own.

    References
    ----------
    .. [1] Deblauwe, Kennel and Couteron (2012). Testing pairwise association between spatially
       autocorrelated variables. PLoS ONE 7(11): e48766.
    .. [2] Wagner and Dray (2015). Generating spatially constrained null models for irregularly
       spaced data using Moran spectral randomization methods. Methods in Ecology and Evolution 6:
       1169.

    Examples
    --------
    >>> import xsurrogate as xs
    >>> first, noise = xs.fractal_field(2, n=2, rng=0)
    >>> result = first.surrogate.test(2 * first + noise, n=99, rng=0)
    >>> float(result.pvalue)
    0.02
    """
    plan = Plan(window, step, min_valid, zones, checkpoint, rng)
    da, other, *terms = with_series([da, other, *terms_of(given)], dims)
    options: dict[str, Any] = {
        "statistic": statistic,
        "n": n,
        "alternative": alternative,
        "randomize": randomize,
        "given": terms or None,
        "by_scale": by_scale,
        "match_scales": match_scales,
        "studentize": studentize,
        "early_stop": early_stop,
        "keep_null": keep_null,
    }
    parsing: dict[str, Any] = {"categorical": categorical, "resampling": resampling, "onto": onto}
    in_time: dict[str, Any] = {"field": field, "lags": lags, "season": season}
    everything: dict[str, Any] = options | parsing | in_time | {"cell_weights": cell_weights}
    if joint and model is not None:
        raise ValueError("joint=True is for a score of your own, and model= has its own. Drop one.")
    together = "joint=True" if joint else "" if model is None else "model="
    if together and any(map(is_set, in_time.values())):
        raise ValueError(f"{together} is no test along time. Drop field=, lags= and season=.")
    dim = None if together else correlates_pixels(da, other, method, dims, plan, everything)
    check_choice("value for placebo", placebo, (False, True))
    if placebo and (window is None or zones is not None or together or dim is not None):
        raise ValueError(NEEDS_WINDOWS)
    if dim is not None:
        if isinstance(n, str) and n == AUTO:
            raise ValueError(
                "n='auto' needs early stopping, which tests along time lack. Give a number, and "
                "field=True for a test that allows for the number of pixels."
            )
        _warn_if_replaced(method, CosineFlip.name)
        if keep_null is None:
            everything["keep_null"] = is_cosine_flip(method) and not field
        return correlate_along_time(da, other, dim, plan, **everything)
    if match_scales is None and is_cosine_flip(method) and time_dimension(da, [other], dims):
        # Along time this method is the pixelwise test, which never matches scales.
        options["match_scales"] = False
    options |= {"weighted": cell_weights is not None, "keeps_by_default": window is None}
    options["placebo"] = placebo

    are_several = isinstance(other, Mapping) and not _are_occurrences(da, other, statistic)
    named: dict[Any, Any] = named_maps(cast(Any, other), dims) if are_several else {None: other}
    others = list(named.values())
    if statistic == AUC.name:
        placed = [on_one_grid(da, one, dims) for one in others]
        da, others = placed[0][0], [one for _, one in placed]
    controls = [] if together else split_given(terms)[0]
    inputs = parse_inputs(da, others, controls, dims=dims, categorical=categorical)
    if resampling is not None and reads_rasters_at_points(inputs):
        raise ValueError("Each point takes the value of the cell that it lies in. Drop resampling.")
    if joint:
        question = JointModel.of(inputs, method_for(method, inputs, False), **options)
        result = answer(question, align(inputs, resampling, onto), plan)
    elif model is not None:
        test = method_for(method, inputs, False)
        test = keeping_values(test) if method is None or isinstance(method, str) else test
        maps = model_maps(inputs, named, None, resampling, onto)
        result = answer(FittedModel.of(maps.inputs, test, model=model, **options), maps, plan)
    else:
        result = _test_each(
            inputs, list(named), method, options, plan, cell_weights, resampling, onto
        )
    _warn_if_replaced(method, result.attrs.get("method", DTCWTSynth.name))
    return result


def _are_occurrences(da: Any, other: Any, statistic: Any) -> bool:
    """Say whether `other` is a table of occurrences, for AUC on a raster, and not predictors."""
    is_table = isinstance(other, xr.Dataset) and len(other.sizes) == 1
    return is_table and statistic == AUC.name and getattr(da, "ndim", 0) != 1


def _test_each(
    inputs: list[Input],
    names: list[Any],
    method: MethodLike,
    options: dict[str, Any],
    plan: Plan,
    cell_weights: CellWeights,
    resampling: Resampling,
    onto: str | None,
) -> xr.Dataset:
    """Test the first map against each named predictor. The name of a lone map is None."""
    questions = _questions(inputs, names, method, options)
    # A statistic such as chi-square makes classes of its maps, which must not be blended.
    kinds = [all(q.nominal[0] for q in questions), *(q.nominal[1] for q in questions)]
    inputs[: len(kinds)] = map(Input.as_classes, inputs, kinds)
    maps = align(inputs, resampling, onto)
    maps = with_weights(maps, cell_weights, own_layers(maps.inputs, len(questions)))
    each = [
        (question, replace(maps, inputs=(first.as_classes(question.nominal[0]), *rest)))
        for question, (first, *rest) in zip(
            questions, own_layers(maps.inputs, len(questions)), strict=True
        )
    ]
    placebo = Placebo(each, plan) if options["placebo"] else None
    if names != [None]:
        result = answer_each(dict(zip(names, each, strict=True)), maps, plan)
    else:
        result = answer(*each[0], plan)
    return result if placebo is None else placebo.applied(result)


def _questions(
    inputs: Sequence[Input], names: list[Any], method: MethodLike, options: dict[str, Any]
) -> list[Association]:
    if options["by_scale"] and names != [None]:
        raise ValueError("by_scale takes one predictor. Test each in turn, as in ds['name'].")
    questions = []
    for name, own in zip(names, own_layers(inputs, len(names)), strict=True):
        try:
            test = method_for(method, inputs, all(one.decoder.nominal for one in own[:2]))
            questions.append(Association.of(own, test, **options))
        except ValueError as error:
            if name is None:
                raise
            raise ValueError(f"With the predictor {name!r}: {error}") from None
    return questions


def _warn_if_replaced(method: MethodLike, used: str) -> None:
    if is_raster_default(method) and used != method:
        warnings.warn(
            f"{method} is for rasters, so {used} was used. Leave the method out, or name that one.",
            SurrogateWarning,
            stacklevel=3,
        )
