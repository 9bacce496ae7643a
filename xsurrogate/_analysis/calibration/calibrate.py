"""Calibration: how often each method rejects pairs of maps that are unrelated."""

from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from xsurrogate._analysis.calibration.options import CalibrationRequest
from xsurrogate._analysis.calibration.study import Study, label
from xsurrogate._analysis.common.methods import MethodLike
from xsurrogate._core.seeds import Seed
from xsurrogate._spatial.space import Dims
from xsurrogate._spatial.stacks import Resampling, align
from xsurrogate._spatial.tiling import Size


def calibrate(
    da: xr.DataArray,
    methods: MethodLike | Sequence[MethodLike] | Mapping[str, MethodLike] = None,
    *,
    window: Size = 32,
    pairs: int = 1000,
    n: int = 499,
    mask: Any = None,
    effect: float | Sequence[float] | None = None,
    other: xr.DataArray | None = None,
    min_valid: float = 0.5,
    resampling: Resampling = None,
    onto: str | None = None,
    dims: Dims = None,
    rng: Seed = None,
    **test_options: Any,
) -> xr.Dataset:
    """Measure how often methods reject unrelated maps that look like yours.

    Pairs are windows of `da` that do not touch or, if it has a dimension ``sample``, two
    whole samples. A sound method rejects a share alpha of them at level alpha. Where maps
    are too few to be used once each, their surrogates are drawn once, and the band and the
    test allow for the reuse.

    Parameters
    ----------
    da : xarray.DataArray
        A raster, or a stack of samples. Further dimensions are kept.
    methods : method, list of methods, or dict of them by label, optional
        Anything that `association_test` takes as its method, and by default the same.
    window : int or (int, int)
        The size of the windows. Samples are not cut.
    pairs : int
        The number of pairs. There is a warning if the maps give fewer.
    n : int
        The number of draws a test.
    mask : array_like, optional
        Gaps to lay over every pair, in the shape of a window: True or 1 where valid and
        False or 0 elsewhere, or any map that has the gaps.
    effect : float or list of float, optional
        True correlations to mix into each pair, which gives power instead of false
        positives. Classes are mixed into a quantity by a random score each; of two nominal
        maps, this share of the second's cells is copied from the first.
    other : xarray.DataArray, optional
        Take each pair's second map from this array, on the same grid, instead of `da`.
    min_valid : float
        The share of a window, or of the mask, that must be valid in both maps of a pair.
    resampling, onto : optional
        How to put `other` and this map on one grid, as in `association_test`.
    dims : str or (str, str), optional
        The spatial dimensions, where their names do not tell.
    rng : int or numpy.random.Generator, optional
        The seed. All methods get the same pairs.
    **test_options
        Further options of `association_test`, such as ``statistic`` and ``alternative``.
        ``cell_weights`` lie on the grid of `da`, and a pair takes those of its first window.

    Returns
    -------
    xarray.Dataset
        ``rejection_rate`` with its 95% band ``rejection_lower`` and ``rejection_upper``,
        over (method, alpha); ``ks_statistic``, ``ks_pvalue``, ``n_pairs`` and
        ``effective_pairs``; and ``pvalue`` over (method, pair). The coordinates ``first``
        and ``second`` number each pair's samples, or its whole windows in scan order.
        Select with ``.sel({"method": name})``: the keyword ``method`` is xarray's own.

    Notes
    -----
    It assumes that windows which do not touch are unrelated. That fails if the whole raster
    slopes one way or repeats a pattern, and the rates are then too high for every method. The
    rates hold for maps of the window's size.

    References
    ----------
    Deblauwe, Kennel and Couteron (2012), PLoS ONE 7(11): e48766, Figures 2 to 4.

    Examples
    --------
    A permutation test calls most pairs of unrelated terrain significant:

    >>> import xsurrogate as xs
    >>> elevation = xs.open_raster(xs.sample_path("elevation.tif"))
    >>> curves = elevation.surrogate.calibrate("permute", window=32, pairs=50, n=79, rng=0)
    >>> curves.rejection_rate.sel(alpha=0.05).item() > 0.5
    True
    """
    request = CalibrationRequest.of(
        da, other, methods, n, effect, pairs, min_valid, dims, test_options
    )
    maps = align(request.inputs, resampling, onto)
    maps.require_unused(("method", "alpha", "pair", "effect"))
    study = Study.of(request, maps, window, mask, request.weights(maps), rng)
    layers = study.run()
    return label(study, layers)
