"""The floating grid test over scales, and the indices behind the floating grid's surrogates."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xsurrogate._analysis.common.metadata import callable_name, options_of, result_attrs
from xsurrogate._analysis.common.methods import resolve_groups
from xsurrogate._analysis.common.single import single_map
from xsurrogate._analysis.floating.sweep import Sweep, load
from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import MAX_DRAWS, check_choice, check_count
from xsurrogate._core.field import Field
from xsurrogate._core.memory import require_memory
from xsurrogate._core.seeds import Seed, Stream, resolve_seed
from xsurrogate._kernels.proximity import largest_distance
from xsurrogate._spatial.inputs import parse
from xsurrogate._spatial.labels import following_cf, restated
from xsurrogate._spatial.space import Dims
from xsurrogate._stats.pvalues import ALTERNATIVES, envelope, monte_carlo_pvalue
from xsurrogate._stats.rearranged import Choice
from xsurrogate.nulls._batches import batches
from xsurrogate.nulls._floating_grid import (
    CellSampler,
    CellTransform,
    FloatingGrid,
    Places,
    require_quantities,
)

_DEFAULT_SCALES = 20
_LONG_NAMES = {
    "null_mean": "mean of the draws",
    "envelope_lower": "2.5% quantile of the draws",
    "envelope_upper": "97.5% quantile of the draws",
    "pvalue": "p-value",
    "failed_share": "share of draws whose statistic is undefined",
    "n_draws": "usable draws",
}


def floating_grid_test(
    da: xr.DataArray,
    other: xr.DataArray | None = None,
    *,
    statistic: Choice = None,
    scales: ArrayLike | None = None,
    n: int = 999,
    alternative: str | None = None,
    ratio: float = 1,
    groups: Any = None,
    bootstrap: bool = False,
    within: CellTransform = None,
    sampler: CellSampler = None,
    dims: Dims = None,
    rng: Seed = None,
) -> xr.Dataset:
    """Compare a statistic with floating grid permutations at each of a series of scales.

    A small p-value at a scale says that the statistic depends on how the values are
    arranged over distances shorter than that. Places where either variable, or the observed
    pair, is missing are left out.

    Parameters
    ----------
    da : xarray.DataArray
        The variable that is shuffled, on points, a transect or a raster. Or a square matrix
        over ``(point, partner)``, with the observed pairs on its diagonal.
    other : xarray.DataArray, optional
        A second variable at the same places, which stays put.
    statistic : str or callable, optional
        Of one variable, ``"morans_i"``, with weight 1 out to the largest distance to a nearest
        neighbour. Of two, ``"pearson"``, ``"spearman"``, ``"kendall"`` or another that
        `association_test` takes. Of a matrix, ``"paired_mean"`` or ``"paired_variance"``.
        The first named is the default for numbers. A function gets one 1-D array of valid
        values for each variable, or the paired entries of the matrix.
    scales : array_like, optional
        Sides of the grid's cells. By default 1/20, 2/20, … of the largest distance between
        places. They are sorted, and infinity, a free permutation, is added.
    n : int
        The number of draws at each scale.
    alternative : {"two-sided", "greater", "less", "absolute"}, optional
        As for `association_test`.
    ratio, groups, bootstrap, sampler
        As for `floating_grid`.
    within : callable, optional
        As for `floating_grid`. Each draw is then compared with the unshuffled values,
        transformed in the same cells, and ``statistic`` is the mean of those.
    dims : str or (str, str), optional
        The spatial dimensions, where their names do not tell.
    rng : int or numpy.random.Generator, optional
        The seed. The result at one scale does not depend on the other scales.

    Returns
    -------
    xarray.Dataset
        Over ``scale``: ``statistic``, ``null_mean``, the 95% ``envelope_lower`` and
        ``envelope_upper``, ``pvalue``, ``failed_share`` and the usable ``n_draws``.

    Notes
    -----
    The null hypothesis at a scale is that values closer than that are exchangeable. As a test
    of association it gives too many false positives when both maps are smooth; use
    `association_test` for that question. The p-values are not adjusted for their number.

    References
    ----------
    Radersma (2015), An Introduction to the Floating Grid Permutation Technique.

    Examples
    --------
    >>> import xsurrogate as xs
    >>> sites = xs.read_points(xs.sample_path("sites.csv"))
    >>> result = sites.ndvi.surrogate.floating_grid_test(scales=[400e3, 800e3], n=99, rng=0)
    >>> result.scale.values.tolist()
    [400000.0, 800000.0, inf]
    """
    free = FloatingGrid(np.inf, ratio, groups, bootstrap, within, sampler)
    check_count("n", n, maximum=MAX_DRAWS)
    check_choice("alternative", alternative, (*ALTERNATIVES, None))
    seed = resolve_seed(rng)
    first, field, measure = load(da, other, statistic, dims)
    space = first.space
    require_quantities(free, field)
    if within is not None and (measure.values.ndim == 2 or measure.name == "chi2"):
        raise ValueError("within= transforms quantities, not a matrix or classes. Drop it.")
    sides = _default_scales(field) if scales is None else _checked_scales(scales)
    require_memory(
        (40 * len(sides) + 80) * int(n), f"{n:,} draws at {len(sides):,} scales", "Lower n."
    )
    places = Places.of(field.with_groups(resolve_groups(free, first)))
    sweep = Sweep(places, measure, [replace(free, scale=side) for side in sides.tolist()], seed)
    if within is None and np.isnan(sweep.observed()):
        raise ValueError(f"The observed {measure.label} is undefined (NaN). Try another statistic.")

    alternative = alternative or measure.default_alternative
    scores = sweep.run(int(n))
    rows = [_row(observed, null, alternative) for observed, null in zip(*scores, strict=True)]
    name = callable_name(statistic) if callable(statistic) else measure.name
    label = name if callable(statistic) and name.isidentifier() else measure.label
    variables = {
        key: ("scale", np.array([row[key] for row in rows]), {"long_name": long_name})
        for key, long_name in ({"statistic": label} | _LONG_NAMES).items()
    }
    about = {"long_name": "side of a grid cell"} | ({"units": space.units} if space.units else {})
    attrs = result_attrs(
        "floating_grid",
        seed,
        method=free.name,
        method_options={key: value for key, value in options_of(free).items() if key != "scale"},
        statistic=name,
        n=int(n),
        n_valid=len(places.xy),
        alternative=alternative,
        first=first.name,
        second=None if other is None or other.name is None else str(other.name),
    )
    return following_cf(xr.Dataset(variables, {"scale": ("scale", sides, about)}, attrs))


def _default_scales(field: Field) -> Array:
    reach = largest_distance(field.geometry.points(field.valid))
    if not reach:
        raise ValueError("All points lie at one position. Check their x and y coordinates.")
    return np.append(reach * np.arange(1, _DEFAULT_SCALES + 1) / _DEFAULT_SCALES, np.inf)


def _checked_scales(scales: ArrayLike) -> Array:
    sides = np.asarray(scales)
    if sides.dtype.kind not in "iuf" or sides.ndim > 1 or not sides.size or not (sides > 0).all():
        raise ValueError(f"scales must be a list of distances above 0, not {scales!r}.")
    return np.unique(np.append(sides.astype(float), np.inf))


def _row(observed: Array, null: Array, alternative: str) -> dict[str, Any]:
    """Describe one scale, from the observed and the drawn statistic of each draw."""
    usable = ~(np.isnan(observed) | np.isnan(null))
    counts = {"failed_share": np.mean(~usable), "n_draws": np.int32(usable.sum())}
    # If the observed value is the same in every draw, averaging would only add rounding error.
    steady = (observed == observed[0]).all()
    row = dict.fromkeys(_LONG_NAMES, np.nan) | {"statistic": observed[0] if steady else np.nan}
    if usable.any():
        observed, null = observed[usable], null[usable]
        with np.errstate(invalid="ignore"):
            row["envelope_lower"], row["envelope_upper"] = envelope(null)
            row["null_mean"] = null.mean()
            row["statistic"] = observed[0] if steady else observed.mean()
        # Each draw is set against its own observed value; the answer comes back once for each.
        row["pvalue"] = monte_carlo_pvalue(observed, null, alternative)[0]
    return row | counts


def floating_grid_indices(
    da: xr.DataArray,
    n: int = 99,
    *,
    scale: float,
    ratio: float = 1,
    groups: Any = None,
    bootstrap: bool = False,
    sampler: CellSampler = None,
    dims: Dims = None,
    rng: Seed = None,
) -> xr.DataArray:
    """Return where each value of the floating grid's surrogates comes from.

    ``da.values.ravel()[indices]`` gives the maps that `floating_grid` draws with the same seed.

    Parameters
    ----------
    da : xarray.DataArray
        One map. Only its positions and gaps matter.
    n : int
        The number of draws.
    scale, ratio, groups, bootstrap, sampler
        As for `floating_grid`.
    dims : str or (str, str), optional
        The spatial dimensions, where their names do not tell.
    rng : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    xarray.DataArray
        Positions in the flattened `da`, counted from 0, with a new leading dimension
        ``surrogate``. A missing value has its own position.

    Notes
    -----
    Shuffling by these indices assumes that values closer than about `scale` are exchangeable.

    References
    ----------
    Radersma (2015), An Introduction to the Floating Grid Permutation Technique.

    Examples
    --------
    >>> import xsurrogate as xs
    >>> sites = xs.read_points(xs.sample_path("sites.csv"))
    >>> indices = sites.ndvi.surrogate.floating_grid_indices(5, scale=500e3, rng=0)
    >>> sites.ndvi.values[indices.values].shape
    (5, 200)
    """
    model = FloatingGrid(scale, ratio, groups, bootstrap, sampler=sampler)
    check_count("n", n)
    one, seed = parse(da, dims), resolve_seed(rng)
    if "surrogate" in da.dims:
        raise ValueError("The input has a dimension 'surrogate' already. Select one, or rename it.")
    require_memory(16 * int(n) * da.size, f"Drawing {n:,} sets of indices", "Lower n.")
    field, dims = single_map(one, must_vary=False), one.space.dims
    places = Places.of(field.with_groups(resolve_groups(model, one)))
    own = xr.Variable(da.dims, np.arange(da.size).reshape(da.shape)).transpose(..., *dims)
    flat, valid = own.values.ravel(), field.positions
    indices, origins, seeds = np.tile(flat, (n, 1)), flat[valid], Stream(seed).seeds(0, n)
    for rows in batches(np.arange(n), da.size):
        indices[rows[0] : rows[-1] + 1, valid] = origins[places.draw(model, seeds[rows])[1]]
    result = xr.DataArray(
        indices.reshape(n, *own.shape),
        {**da.coords, **restated(da), "surrogate": np.arange(n)},
        ("surrogate", *own.dims),
        "index",
        result_attrs("indices", seed, method=model.name, method_options=options_of(model)),
    )
    return result.transpose("surrogate", *da.dims)
