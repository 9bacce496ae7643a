"""Spatial autocorrelation by class of distance, tested against any null model."""

from collections.abc import Hashable
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._analysis.common.metadata import options_of, result_attrs
from xsurrogate._analysis.common.methods import MethodLike, resolve_groups, resolve_null
from xsurrogate._analysis.correlogram.options import (
    BinsLike,
    PairsLike,
    RangeLike,
    resolve_bins,
    resolve_pairs,
)
from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import MAX_DRAWS, check_count
from xsurrogate._core.field import Field
from xsurrogate._core.memory import require_memory, require_room_for_map
from xsurrogate._core.seeds import Seed, Stream, resolve_seed
from xsurrogate._engine.blas import one_blas_thread
from xsurrogate._engine.tasks import announce, run_tasks, spans
from xsurrogate._engine.warning_log import WarningLog
from xsurrogate._kernels.lags import Bins, PairSelection
from xsurrogate._spatial.inputs import Categorical, parse
from xsurrogate._spatial.labels import following_cf
from xsurrogate._spatial.space import Dims
from xsurrogate._spatial.stacks import align
from xsurrogate._spatial.stored import describe
from xsurrogate._stats.autocorrelation import Autocorrelation
from xsurrogate._stats.pvalues import envelope, monte_carlo_pvalue
from xsurrogate._stats.statistics import number_classes
from xsurrogate.nulls import NullModel, Sampler
from xsurrogate.nulls._batches import batches, draw_checked

_SLOPES = {"slope_linear": "slope on distance", "slope_log": "slope on ln(distance)"}
#: What a test adds: its name over classes, its suffix for a slope, and its meaning.
_TEST_VARIABLES = (
    ("pvalue", "pvalue", "p-value"),
    ("null_mean", "null_mean", "mean of the draws"),
    ("envelope_lower", "lower", "lower limit of the 95% envelope"),
    ("envelope_upper", "upper", "upper limit of the 95% envelope"),
)
#: A score, with its copies while it is ranked.
_BYTES_PER_SCORE = 24


def correlogram(
    da: xr.DataArray,
    bins: BinsLike = None,
    *,
    n: int = 999,
    method: MethodLike = None,
    pairs: PairsLike = None,
    slope_range: RangeLike = None,
    categorical: Categorical = None,
    dims: Dims = None,
    rng: Seed = None,
) -> xr.Dataset:
    """Measure spatial autocorrelation by class of distance, and test it.

    For quantities, I(d) is the mean over a class's pairs of
    ``(xᵢ − mean)(xⱼ − mean) / variance + 1 / (count − 1)``. For classes it is
    ``(P(d) − P) / (1 − P)``, where P(d) is the share of those pairs in the same state
    and P that share among all pairs. Both average 0 over all pairs.

    Parameters
    ----------
    da : xarray.DataArray
        A raster, a transect or points, or a stack of them.
    bins : int or sequence of float, optional
        The upper bounds of the classes, which belong to them; or a number of equal classes
        up to the largest distance. By default, equal classes reach half that distance and
        one more holds the rest.
    n : int
        The number of draws. With 0, the variables of the tests are NaN.
    method : str or null model
        ``"permute"`` tests for any spatial structure. Another null model shows whether its
        surrogates keep the map's structure.
    pairs : (labels, how), optional
        Use only some pairs. `labels` is a DataArray or the name of a coordinate. `how` is
        ``"same"``, ``"different"``, ``[a]`` for pairs within one state, or ``[a, b]`` for
        pairs between two. The mean, variance and draws still use the whole map.
    slope_range : (float, float), optional
        The shortest and longest distance in the regressions. By default every pair counts,
        whatever `bins` is. Pairs at distance 0 never count for ``slope_log``.
    categorical : bool, optional
        Whether the values are classes. By default boolean, text and palette maps are.
    dims : str or (str, str), optional
        The spatial dimensions, if they are not recognised.
    rng : int or numpy.random.Generator, optional

    Returns
    -------
    xarray.Dataset
        In memory. Over ``distance``: ``autocorrelation``, the two-sided ``pvalue``,
        ``null_mean``, the 95% ``envelope_lower`` and ``envelope_upper``, ``n_pairs`` and
        ``mean_distance``. Then ``slope_linear`` and ``slope_log``, each with ``_pvalue``
        (one-sided, for a fall with distance), ``_null_mean``, ``_lower`` and ``_upper``; and
        ``n_draws``. Empty classes are NaN, as are constant or empty maps of a stack.

    Notes
    -----
    It assumes that autocorrelation depends on distance alone, and not on direction or place.
    The p-values of the classes are not adjusted for their number, so judge the whole curve by
    ``slope_log_pvalue``.

    References
    ----------
    Hardy (2009), Torocor 1.0 user's manual.

    Examples
    --------
    >>> import xsurrogate as xs
    >>> sites = xs.read_points(xs.sample_path("sites.csv"))
    >>> curve = sites.elevation.surrogate.correlogram([200e3, 800e3, 1600e3], n=99, rng=0)
    >>> bool(curve.autocorrelation[0] > curve.envelope_upper[0])  # Near sites are alike.
    True
    """
    check_count("n", n, 0, MAX_DRAWS)
    one = parse(da, dims, categorical)
    space, numbers, decoder = one.space, one.numbers, one.decoder
    maps = align([one])
    maps.require_unused(["distance"])
    require_room_for_map(2 * prod(space.shape), "Select a smaller area, or coarsen the map.")
    null, seed = resolve_null("permute" if method is None else method, space), resolve_seed(rng)
    if n and decoder.nominal and not null.keeps_values(True):
        raise ValueError(
            f"{describe(da)} holds classes, and {null.name} with these options draws quantities. "
            "Use permute, torus_shift, floating_grid or dtcwt_synth."
        )
    groups, geometry = resolve_groups(null, one), space.geometry()
    selection, selected = resolve_pairs(pairs, one)

    require_memory(16 * da.size, "Loading this stack", "Select fewer maps at a time.")
    layers = numbers.values.reshape(-1, *space.shape)
    occupied, warning_log = np.zeros(space.shape, bool), WarningLog()
    for stored in layers:
        field = decoder.field(stored, geometry)
        if not (problem := field.shortcoming()):
            occupied |= field.valid
            warning_log.warn([decoder.sentinel_warning(field.data)])
    if not occupied.any():
        raise ValueError(f"{describe(da)} {problem}. Check its nodata value, band and extent.")

    used = Field(np.where(occupied, 0, np.nan), geometry).cropped()
    plan = _LagTests(
        resolve_bins(bins, slope_range, used.geometry, used.valid),
        selection,
        null,
        int(n),
        len(layers),
    )
    require_memory(
        _BYTES_PER_SCORE * plan.n * plan.width,
        f"Ranking {n:,} draws",
        "Lower n, or use fewer bins.",
    )
    outcomes = [
        plan.run(decoder.field(stored, geometry, groups).cropped(), Stream(seed, layer))
        for layer, stored in enumerate(layers)
    ]
    result = _assemble(outcomes, maps.stack, plan.bins.bounds, space.units, decoder.nominal)
    result.attrs = result_attrs(
        "correlogram",
        seed,
        variable=one.name,
        method=null.name,
        method_options=options_of(null),
        n=n,
        categorical=decoder.nominal,
        pairs=selected,
        slope_range=None if slope_range is None else plan.bins.slope_range,
    )
    return following_cf(
        result.assign_coords({k: c for k, c in maps.coords.items() if k not in result})
    )


@dataclass(frozen=True, eq=False)
class _LagTests:
    """What the maps of one call share."""

    bins: Bins
    selection: PairSelection | None
    null: NullModel
    n: int
    maps: int

    @property
    def width(self) -> int:
        """The number of scores of one map: its classes, then its slopes."""
        return len(self.bins.bounds) + len(_SLOPES)

    def run(self, field: Field, stream: Stream) -> dict[str, Array]:
        """Return the scores of one map, their tests, and its pairs."""
        classes = len(self.bins.bounds)
        outcome = {
            "observed": np.full(self.width, np.nan),
            "tests": np.full((len(_TEST_VARIABLES), self.width), np.nan),
            "n_pairs": np.zeros(classes, np.int64),
            "mean_distance": np.full(classes, np.nan),
            "n_draws": np.array(0),
        }
        if field.shortcoming():
            return outcome
        if field.nominal:
            field = number_classes(field)
        statistic = Autocorrelation(field, self.bins, self.selection)
        outcome["observed"] = observed = statistic.measure(field.values[None])[0]
        outcome["n_pairs"], outcome["mean_distance"] = statistic.n_pairs, statistic.mean_distance
        if self.n:
            draws = self._draw(field, statistic, stream)
            outcome["n_draws"] = np.array((~np.isnan(draws)).any(axis=1).sum())
            for i in np.flatnonzero(~np.isnan(observed)):
                alternative = "two-sided" if i < classes else "less"
                outcome["tests"][:, i] = _test(observed[i], draws[:, i], alternative)
        return outcome

    def _draw(self, field: Field, statistic: Autocorrelation, stream: Stream) -> Array:
        """Return the scores of all draws, shared among tasks that keep no maps."""
        cells, batch_cells = field.values.size, statistic.lags.batch_cells
        seconds = 1e-9 * (statistic.lags.nanoseconds + self.null.cost * cells)
        if not stream.layer:
            announce(self.maps * self.n * seconds)
        with one_blas_thread():
            common = (field, self.null.prepare(field), statistic, stream)
        parts = spans(self.n, seconds, unit=max(batch_cells // cells, 1))
        return np.concatenate(run_tasks(_score, common, parts))


def _score(
    field: Field, sampler: Sampler, index: Autocorrelation, stream: Stream, start: int, stop: int
) -> Array:
    seeds = batches(stream.seeds(start, stop), field.values.size, index.lags.batch_cells)
    return np.concatenate([index.measure(draw_checked(sampler, s, field)[0]) for s in seeds])


def _test(observed: float, draws: Array, alternative: str) -> list[Any]:
    """Return the values of `_TEST_VARIABLES` for one score."""
    usable = draws[~np.isnan(draws)]
    if not len(usable):
        return [np.nan] * len(_TEST_VARIABLES)
    return [monte_carlo_pvalue(observed, usable, alternative), usable.mean(), *envelope(usable)]


def _assemble(
    outcomes: list[dict[str, Array]],
    stack: dict[Hashable, int],
    bounds: Array,
    units: str,
    nominal: bool,
) -> xr.Dataset:
    length = {"units": units} if units else {}
    distance = ("distance", bounds, {"long_name": "upper bound of the class"} | length)
    result = xr.Dataset(coords={"distance": distance})
    every = {key: np.array([outcome[key] for outcome in outcomes]) for key in outcomes[0]}

    def add(name: str, values: Array, long_name: str, **attrs: str) -> None:
        dims = (*stack, "distance")[: len(stack) + values.ndim - 1]
        shaped = values.reshape((*stack.values(), *values.shape[1:]))
        result[name] = (dims, shaped, {"long_name": long_name} | attrs)

    observed, tests, classes = every["observed"], every["tests"], len(bounds)
    add("autocorrelation", observed[:, :classes], "I′ for classes" if nominal else "Moran's I")
    for row, (name, _, long_name) in enumerate(_TEST_VARIABLES):
        add(name, tests[:, row, :classes], long_name)
    add("n_pairs", every["n_pairs"], "pairs in the class")
    add("mean_distance", every["mean_distance"], "mean distance", **length)
    for column, (slope, label) in enumerate(_SLOPES.items(), classes):
        add(slope, observed[:, column], label)
        for row, (_, suffix, long_name) in enumerate(_TEST_VARIABLES):
            add(f"{slope}_{suffix}", tests[:, row, column], f"{label}: {long_name}")
    add("n_draws", every["n_draws"], "usable draws")
    return result
