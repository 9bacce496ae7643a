"""From the ways of randomising some units to their p-values and result variables."""

from collections.abc import Callable, Sequence

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._stats.method import Outcome, Settings
from xsurrogate._stats.pvalues import combine_ways, normal_pvalue, rank_draws, up_to
from xsurrogate._stats.pyramid.draws import coherence_of
from xsurrogate._stats.pyramid.moments import Moments
from xsurrogate._stats.pyramid.ways import Way
from xsurrogate._stats.scoring import SCALE_VARIABLES
from xsurrogate._stats.studentised import SCORE_VARIABLES, null_score_variables

#: With early stopping, the first look is after this many draws. The next has 4 times as many.
_FIRST_LOOK = 64
#: Units are ranked together up to this many draws in all, which then stay in the cache.
_MOST_DRAWS = 2**16


def judge(
    moments: Moments,
    settings: Settings,
    seeds: Array,
    variables: Sequence[int],
    way_of: Callable[..., Way] = Way,
    statistic_of: Callable[[Array], Array] = np.asarray,
) -> Outcome:
    """Randomise each of `variables` in turn. Return the result variables, with a row a unit."""
    coherences = coherence_of(moments, 0, 1)
    ways = [way_of(moments, variable, seeds, coherences) for variable in variables]
    size = max(_MOST_DRAWS // settings.n, 1)
    parts = [
        _outcome(ways, np.arange(start, min(start + size, len(seeds))), settings, statistic_of)
        for start in range(0, len(seeds), size)
    ]
    outcome = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    least = _least_pvalues(moments, coherences, settings.alternative)
    return outcome | {
        name: np.maximum(p.T, least).T for name, p in outcome.items() if "pvalue" in name
    }


def _least_pvalues(moments: Moments, coherences: Array, alternative: str) -> Array:
    """Return the p-value that r would have if patterns that repeat were all its chance error.

    Two fields of crop rows with one period agree everywhere or nowhere, by their phase alone. Their
    score is then beyond that of any draw. For other maps this bound is too small to matter.
    """
    products, depth, error = moments.tree.products, moments.layout.depth, 1e-30
    levels = [coherences, coherence_of(moments, 0, 1, above=1)] if depth > 2 else [coherences]
    for above, (correlation, variance) in enumerate(levels):
        level = products[:, moments.layout.grid(depth - above).ravel()].sum(axis=1)
        error += np.sqrt(correlation * variance * level[:, 0, 0] * level[:, 1, 1])
    return normal_pvalue(products[:, :, 0, 1].sum(axis=1) / error, "two-sided") / (
        1 + (alternative in ("greater", "less"))
    )


def _outcome(
    ways: list[Way], units: Array, settings: Settings, statistic_of: Callable[[Array], Array]
) -> Outcome:
    tables, pvalues = zip(*(_rank(way, units, settings) for way in ways), strict=True)
    pvalue, *details = combine_ways(pvalues, settings.smallest_pvalue)
    if len(ways) > 1 and len(details) > 1:
        # Each way may favour another octave, and the test must not claim more than any has.
        pvalue = np.fmin.reduce(details)
    null = statistic_of(tables[0][0, :, 1:])
    count, mean, std = _summary(null)
    outcome = {"pvalue": pvalue, "n_draws": count, "null_mean": mean, "null_std": std}
    nulls = {"null_distribution": null}
    if settings.by_scale:
        octaves = tables[0][1 : 1 + len(details)]
        columns = octaves[..., 0], np.array(details), _summary(octaves[..., 1:])[2]
        outcome |= {name: one.T for name, one in zip(SCALE_VARIABLES, columns, strict=True)}
    else:
        outcome |= dict(zip(SCORE_VARIABLES, tables[0][1:, :, 0], strict=True))
        scores = [column for table in tables for column in table[1:, :, 1:]]
        nulls |= dict(zip(null_score_variables(len(ways)), scores, strict=True))
    return outcome | (nulls if settings.keep_null else {})


def _rank(way: Way, units: Array, settings: Settings) -> tuple[Array, Array]:
    """Return a way's table, NaN past the draws that count, and its p-values."""
    n, alternative = settings.n, settings.alternative
    if not settings.early_stop:
        table = way.table(units, 0, n)
        return table, rank_draws(*way.ranked(table, alternative), False)[0]
    first = way.table(units, 0, drawn := min(_FIRST_LOOK, n))
    pvalues, stop = rank_draws(*way.ranked(first, alternative), True)
    table = np.full((*first.shape[:2], 1 + n), np.nan, first.dtype)
    table[..., : 1 + drawn] = first
    while drawn < n and (left := stop == 0).any():
        start, drawn = drawn, min(4 * drawn, n)
        table[:, left, 1 + start : 1 + drawn] = way.table(units[left], start, drawn)[..., 1:]
        ranked = way.ranked(table[:, left, : 1 + drawn], alternative)
        pvalues[:, left], stop[left] = rank_draws(*ranked, True)
    for column in table:
        column[:, 1 : 1 + drawn] = up_to(stop, column[:, 1 : 1 + drawn].T).T
    return table, pvalues


def _summary(draws: Array) -> tuple[Array, Array, Array]:
    """Return the number, mean and standard deviation of the draws that are not NaN."""
    usable = ~np.isnan(draws)
    count, values = usable.sum(axis=-1), np.where(usable, draws, 0).astype(float)
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = values.sum(axis=-1) / count
        squares = np.einsum("...d,...d->...", values, values) / count
    return count, mean, np.sqrt(np.maximum(squares - mean**2, 0))
