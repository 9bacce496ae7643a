"""The test of association between two maps."""

from math import prod

import xarray as xr

from xsurrogate._engine.checkpoint import Checkpoint, Folder, recorded_seed
from xsurrogate._engine.execution import as_dask, compute
from xsurrogate._analysis.extent import checked_extent
from xsurrogate._engine.graph import lazy_records
from xsurrogate._analysis.association.job import Job
from xsurrogate._analysis.common.metadata import callable_name, result_attrs
from xsurrogate._analysis.common.methods import MethodLike, resolve_groups, resolve_method
from xsurrogate._analysis.association.results import to_dataset
from xsurrogate._analysis.association.resume import describe_job
from xsurrogate._analysis.association.settings import (
    TREND,
    Categorical,
    Given,
    check_min_valid,
    holds_classes,
    resolve_settings,
    split_given,
)
from xsurrogate._spatial.stacks import broadcast, common_stack
from xsurrogate._core.memory import require_memory, require_room_for_map
from xsurrogate._core.seeds import Seed, resolve_seed
from xsurrogate._spatial.align import align
from xsurrogate._spatial.occurrences import on_one_grid
from xsurrogate._spatial.space import Dims, locate
from xsurrogate._spatial.tiling import Size, Tiling
from xsurrogate._stats.statistics import AUC, StatisticLike


def association_test(
    da: xr.DataArray,
    other: xr.DataArray,
    method: MethodLike = "dtcwt_synth",
    *,
    statistic: StatisticLike = None,
    n: int = 999,
    alternative: str | None = None,
    window: Size = None,
    step: Size = None,
    min_valid: float = 0.5,
    randomize: str | None = None,
    categorical: Categorical = None,
    given: Given = None,
    by_scale: bool = False,
    match_scales: bool | None = None,
    studentize: bool | None = None,
    early_stop: bool = False,
    keep_null: bool | None = None,
    resampling: str | None = None,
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
        Two maps on one grid. With ``statistic="auc"``, one may be occurrence points.
    method : str or null model
        The name of a generator, an object from `xsurrogate.nulls` or your own, or a test
        that draws no maps: ``"dutilleul"``, ``"cerioli"`` or ``"overlap_shift"``.
    statistic : str or callable, optional
        ``"pearson"``, ``"spearman"``, ``"kendall"``, ``"chi2"``, ``"icc"``, ``"auc"``, or
        a function of two 1-D arrays of complete pairs. By default Pearson's r, the
        intra-class correlation if one map is nominal, or chi-square if both are.
    n : int
        The number of draws.
    alternative : {"two-sided", "greater", "less", "absolute"}, optional
        Two-sided doubles the smaller tail, and is the default for signed statistics and
        functions; the others default to greater. Absolute compares magnitudes.
    window : int or (int, int), optional
        Test each window of this many rows and columns, instead of the whole map.
    step : int or (int, int), optional
        The distance between windows, in cells. By default they tile the map.
    min_valid : float
        The share of a window's full area that must be valid for it to be tested.
    randomize : {"self", "other", "both", "each"}, optional
        Which map is replaced by surrogates. "both" replaces them at once; "each" does so in
        turn, and takes the geometric mean of the two p-values. By default the map of
        quantities if the other is nominal, else "each" when studentised, else "self".
    categorical : {"self", "other", "both", "given", "none"} or list of them, optional
        Which maps hold class codes. Boolean, text and palette maps do unless ``"none"``.
    given : xarray.DataArray, "trend", or a list or Dataset of them, optional
        Test the partial correlation, controlling for these maps, nominal ones included,
        or for a plane.
    by_scale : bool
        Correlate within each octave of scale. This adds ``scale_statistic``,
        ``scale_pvalue`` and ``scale_null_std`` over ``scale``, and ``pvalue`` becomes the
        test of all octaves together. It has far more power on smooth maps.
    match_scales : bool, optional
        Instead of studentising, weight each draw's octaves by the variance that the maps
        have in them. It is on by default with `given`, where the test is not studentised.
    studentize : bool, optional
        Rank the correlation over its own standard error, which holds the level on maps that
        share a gradient or are unevenly rough. This adds ``score`` and ``strong_score``. It
        is on by default for ``"dtcwt_synth"`` and ``"msr"``, except with chi-square or a
        function as the statistic.
    early_stop : bool
        Stop drawing once a p-value cannot be small. It stays valid at every level.
    keep_null : bool, optional
        Keep every draw's statistic. By default it is kept when there is no window.
    resampling : str, optional
        A rasterio method, such as ``"average"``, by which to warp `other` onto this grid.
    dims : str or (str, str), optional
        The spatial dimensions, where their names do not tell.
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
    """
    if statistic == AUC.name:
        da, other = on_one_grid(da, other, dims)
    space = locate(da, dims)
    tester = resolve_method(method, space)
    tiling = Tiling.of(space, window, step)
    check_min_valid(min_valid)
    settings = resolve_settings(
        da,
        other,
        tester,
        n=n,
        statistic=statistic,
        alternative=alternative,
        randomize=randomize,
        categorical=categorical,
        given=given,
        by_scale=by_scale,
        match_scales=match_scales,
        studentize=studentize,
        early_stop=early_stop,
        keep_null=window is None if keep_null is None else keep_null,
    )
    chosen = settings.statistic
    covariates = [(z, holds_classes(z, "given", categorical)) for z in split_given(given)[0]]
    aligned = [
        align(array, da, space, nominal=nominal, dims=dims, resampling=resampling)
        for array, nominal in ((da, chosen.x_nominal), (other, chosen.y_nominal), *covariates)
    ]
    remedy = "Test in windows, as with window=32, or coarsen the maps."
    extent = checked_extent(aligned, space, remedy) if window is None else None
    if extent is None:
        require_room_for_map(tiling.cells, remedy)
    maps = [array for array, _ in aligned]
    stack, coords = common_stack(maps, space, ("surrogate", "scale"))
    if checkpoint is not None and rng is None:
        rng = recorded_seed(checkpoint)
    job = Job(
        method=tester,
        settings=settings,
        space=space,
        tiling=tiling,
        stack=tuple(stack.values()),
        meanings=tuple(meaning for _, meaning in aligned),
        seed=resolve_seed(rng),
        min_valid=None if window is None else min_valid,
        extent=extent,
    )
    lazy = any(array.chunks is not None for array in maps)
    require_memory(
        (1 if lazy else 3 * prod(job.shape)) * job.blank.nbytes + 40 * settings.n,
        f"The result of {prod(job.shape):,} tests with n={settings.n:,}",
        "Lower n, set keep_null=False, or chunk the inputs to get a lazy result.",
    )
    options = {
        "method": tester.name,
        "method_options": tester.options,
        "statistic": callable_name(statistic) if callable(statistic) else chosen.name,
        "n": settings.n if tester.draws else 0,
        "alternative": settings.alternative,
        "randomize": settings.randomize,
        "categorical": ("none", "self", "other", "both")[chosen.x_nominal + 2 * chosen.y_nominal],
        "given": ", ".join(
            [*(str(z.name or "a map") for z, _ in covariates), *[TREND] * settings.trend]
        )
        or None,
        "by_scale": settings.by_scale,
        "match_scales": settings.match_scales,
        "studentize": settings.studentize,
        "early_stop": settings.early_stop,
        "window": None if window is None else tiling.window,
        "step": None if window is None else tiling.step,
        "min_valid": job.min_valid,
        "resampling": resampling,
    }
    if not lazy and window is not None:
        job.look_for_enlargement(*(array.values for array in maps))
    layers = [array.variable for array in maps]
    if (groups := resolve_groups(getattr(tester, "null", None), da, space)) is not None:
        layers.append(xr.Variable(space.dims, groups))
    kept = None
    if checkpoint is not None:
        inputs = [da, other, *(z for z, _ in covariates)]
        kept = Checkpoint.open(checkpoint, describe_job(job, inputs, options))
    layers = [xr.Variable(layer.dims, as_dask(layer.data)) for layer in layers]
    records = lazy_records(job, [broadcast(layer, stack, space) for layer in layers], kept)
    if window is not None:
        coords |= tiling.coords(space, da)
    result = to_dataset(job, records if lazy else compute(records), tuple(stack), coords)
    result.attrs = result_attrs(
        "test",
        job.seed,
        **options,
        geometry=space.kind,
        first=None if da.name is None else str(da.name),
        second=None if other.name is None else str(other.name),
    )
    return result
