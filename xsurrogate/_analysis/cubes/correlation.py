"""The test of association along time, at every pixel of a cube."""

import warnings
from collections.abc import Hashable, Iterable
from numbers import Integral
from typing import Any

import xarray as xr

from xsurrogate._analysis.association.pair_question import TREND, terms_of
from xsurrogate._analysis.common.metadata import LONG_NAMES
from xsurrogate._analysis.common.weights import CellWeights
from xsurrogate._analysis.cubes.along_time import answer_along_time
from xsurrogate._analysis.cubes.inputs import Cubes
from xsurrogate._analysis.cubes.series_question import (
    PVALUES,
    STEPS,
    SeriesQuestion,
    follows_time,
    pixel_seconds,
    season_name,
    seasonal_spread,
)
from xsurrogate._analysis.driver.options import check_options_along_time, is_set
from xsurrogate._analysis.driver.question import Variable
from xsurrogate._analysis.driver.steps import Plan
from xsurrogate._core.checks import MAX_DRAWS, SurrogateWarning, check_choice, check_count
from xsurrogate._spatial.inputs import USE_TREND, Categorical, Input, parse_inputs
from xsurrogate._spatial.seasons import Season, cycle_of
from xsurrogate._spatial.stacks import Resampling
from xsurrogate._spatial.times import FEWEST_STEPS, Times
from xsurrogate._stats.pvalues import ALTERNATIVES
from xsurrogate._stats.series import SharedTerms
from xsurrogate._stats.statistics import STATISTICS
from xsurrogate._stats.time_correlation import Correlation, TemporalBasis
from xsurrogate.nulls import CosineFlip

SEASON = "season"
STATISTICS_ALONG_TIME = ("pearson", "spearman")
_LEFT_IN = (
    "Both series have a strong {}, which alone makes them correlate, and hides whether anything "
    "else does. Remove it with given={!r}."
)


def correlate_along_time(
    da: xr.DataArray,
    other: Any,
    dim: Hashable,
    plan: Plan,
    *,
    statistic: Any,
    n: int,
    alternative: str | None,
    given: Any,
    cell_weights: CellWeights,
    field: bool,
    lags: int | Iterable[int] | None,
    season: Season,
    keep_null: bool | None,
    categorical: Categorical,
    resampling: Resampling,
    onto: str | None,
    **others: Any,
) -> xr.Dataset:
    """Correlate two cubes, or a cube and a series. `association_test` has the options."""
    check_options_along_time("test along time", window=plan.window, step=plan.step, **others)
    statistic, alternative = statistic or "pearson", alternative or "two-sided"
    check_choice("statistic along time, unless method='msr',", statistic, STATISTICS_ALONG_TIME)
    check_choice("alternative", alternative, ALTERNATIVES)
    check_count("n", n, maximum=MAX_DRAWS)
    words = [term for term in terms_of(given) if isinstance(term, str)]
    series = [term for term in terms_of(given) if not isinstance(term, str)]
    for word in words:
        check_choice("word for given", word, (SEASON, TREND))
    if is_set(season) and SEASON not in words:
        words.append(SEASON)
    first, second, *controls = parse_inputs(da, [other], series, categorical=categorical, along=dim)
    # The first is randomised. Prefer a plain series for that: it is less likely to have gaps.
    ranks = [first.array.ndim, second.array.ndim]
    # A pixel that was cut from its cube still has its place, and is tested as it was there.
    ranks[0] += ranks == [1, 1] and bool(_labels(first) - _labels(second))
    pair = [second, first] if ranks[1] < ranks[0] else [first, second]
    cubes, seed = Cubes.of([*pair, *controls], dim, resampling, onto), plan.seed()
    times = cubes.times
    if any(follows_time(one, times) for one in cubes.inputs[:2]):
        message = f"One series is time itself, whose surrogates keep its trend. {USE_TREND}"
        warnings.warn(message, SurrogateWarning, stacklevel=4)
    shared, left_in = _patterns(times, words, season if is_set(season) else True)
    spread = seasonal_spread(times, shared if SEASON in words else None)
    steps = _checked_lags(lags, times)
    # A positive lag means that `da` follows. Among equals it is also first, so the sign flips.
    direction = -1 if ranks[0] == ranks[1] else 1
    basis, ranked = TemporalBasis(times.positions, times.are_even), statistic == "spearman"
    label = "partial " * bool(words or series) + STATISTICS[statistic].label
    variables = {"statistic": Variable(label + " at the best lag" * (len(steps) > 1))}
    if lags is not None:
        variables["lag"] = Variable("steps by which the cube follows the index", units="steps")
    variables |= PVALUES | {name: Variable(LONG_NAMES[name]) for name in ("null_mean", "null_std")}
    variables |= STEPS | {"n_draws": Variable(LONG_NAMES["n_draws"], is_count=True)}
    if keep_null:
        variables["null_distribution"] = Variable(
            "statistic of each draw", (("surrogate", int(n)),)
        )
    question = SeriesQuestion(
        "test",
        Correlation(basis, shared, spread, ranked, steps, direction, alternative, int(n), seed),
        variables,
        options={
            "method": CosineFlip.name,
            "statistic": statistic,
            "n": int(n),
            "alternative": alternative,
            "given": ", ".join([*(z.name or "a series" for z in controls), *words]) or None,
            "season": season_name(season),
            "field": bool(field),
            "lags": None if lags is None else steps,
        },
        about={"first": first.name, "second": second.name},
        shared=shared,
        left_in=left_in,
        seconds=pixel_seconds(shared, int(n) * len(steps)),
        is_symmetric=True,
        ranked=ranked,
        tests_field=bool(field),
        copies=1 + len(steps) // 8,
        working_bytes=0 if times.are_even else 24 * len(times.values) ** 2,
    )
    return answer_along_time(question, cubes, plan, cell_weights, seed)


def _labels(one: Input) -> set[Hashable]:
    return {name for name, coordinate in one.array.coords.items() if not coordinate.ndim}


def _patterns(
    times: Times, words: list[str], season: Season
) -> tuple[SharedTerms, dict[str, SharedTerms]]:
    """Return the trend and seasons to remove, and those left in, keyed by warning."""
    patterns = {TREND: SharedTerms.of_columns(times.values[None] - times.values[0])}
    if times.has_seasons or SEASON in words:
        patterns[SEASON] = cycle_of(times, season)
    removed = patterns[SEASON] if SEASON in words else SharedTerms.constant(len(times.values))
    left_in = {
        _LEFT_IN.format("annual cycle" if word == SEASON else word, word): pattern
        for word, pattern in patterns.items()
        if word not in words
    }
    return removed.with_columns(patterns[TREND].columns) if TREND in words else removed, left_in


def _checked_lags(lags: Any, times: Times) -> tuple[int, ...]:
    """Return distinct lags, the shortest first, which thus wins a tie."""
    if lags is None:
        return (0,)
    listed = list(lags) if isinstance(lags, Iterable) else [lags]
    if not listed or any(isinstance(k, bool) or not isinstance(k, Integral) for k in listed):
        raise ValueError(f"lags takes whole numbers of steps, such as range(7), not {lags!r}.")
    steps = len(times.values)
    if (longest := max(map(abs, listed))) > (most := min(steps // 2, steps - FEWEST_STEPS)):
        raise ValueError(
            f"A lag of {longest} leaves too little of {steps} steps. Keep lags within ±{most}."
        )
    if longest and not times.are_even:
        raise ValueError(
            f"lags= counts steps, and these are uneven: {times.record['time_step']}. Put both "
            f"inputs on even steps, as in da.resample({times.dim}='MS').mean(); gaps do no harm."
        )
    return tuple(sorted({int(lag) for lag in listed}, key=lambda lag: (abs(lag), -lag)))
