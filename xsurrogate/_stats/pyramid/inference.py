"""The p-values and result variables of the pyramid test, from the draws of each randomised side."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._stats.method import Outcome, Settings
from xsurrogate._stats.pvalues import combine_sides, normal_pvalue, rank_draws, up_to
from xsurrogate._stats.pyramid.draws import coherence_of
from xsurrogate._stats.pyramid.moments import Moments
from xsurrogate._stats.pyramid.sides import RandomisedSide
from xsurrogate._stats.scoring import SCALE_VARIABLES
from xsurrogate._stats.studentised import SCORE_VARIABLES, null_score_variables

#: With early stopping, the first look is after this many draws. The next has 4 times as many.
_FIRST_CHECK = 64
#: Units are ranked together up to this many draws in all, which then stay in the cache.
_MOST_DRAWS = 2**16
#: A coherence above this indicates a periodic pattern. About 2% of rainfall windows reach it.
_PERIODIC_COHERENCE = 0.4
_SUMMARY = ("n_draws", "null_mean", "null_std")


def compute_pvalues(
    moments: Moments,
    settings: Settings,
    seeds: Array,
    variables: Sequence[int],
    side_of: Callable[..., RandomisedSide] = RandomisedSide,
    statistic_of: Callable[[Array], Array] = np.asarray,
) -> Outcome:
    """Randomise each of `variables` in turn. Return the result variables, with a row a unit."""
    coherences = coherence_of(moments, 0, 1)
    sides = [
        _ranked(side_of(moments, i, seeds, coherences), settings, statistic_of) for i in variables
    ]
    first, floor = sides[0], settings.smallest_pvalue
    least = _least_pvalues(moments, coherences, settings.alternative)
    pvalue, *details = np.maximum(
        combine_sides([side["pvalues"].T for side in sides], floor), least
    )
    if len(sides) > 1 and len(details) > 1:
        # The two sides may favour different octaves, so the overall p-value is the smallest of the
        # octaves' combined ones.
        pvalue = np.fmin.reduce(details)
    outcome = {name: first[name][:, 0] for name in _SUMMARY} | {"pvalue": pvalue}
    if settings.by_scale:
        octaves = slice(1, 1 + len(details))
        columns = (
            first["observed"][:, octaves],
            np.transpose(details),
            first["null_std"][:, octaves],
        )
        outcome |= dict(zip(SCALE_VARIABLES, columns, strict=True))
    else:
        outcome |= dict(zip(SCORE_VARIABLES, first["observed"].T[1:], strict=True))
    if settings.keep_null:
        outcome["null_distribution"] = first["draws"][:, 0]
        if not settings.by_scale:
            scores = [side["draws"][:, column] for side in sides for column in (1, 2)]
            outcome |= dict(zip(null_score_variables(len(sides)), scores, strict=True))
    return outcome


def _least_pvalues(moments: Moments, coherences: Array, alternative: str) -> Array:
    """Return a lower bound on the p-value, from the variance of r due to periodic patterns alone.

    Two fields of crop rows with one period agree everywhere or nowhere, by their phase alone. Their
    score is then beyond that of any draw. For other maps this bound is too small to matter.
    """
    products, depth, error = moments.tree.products, moments.layout.depth, 1e-30
    levels = [coherences, coherence_of(moments, 0, 1, above=1)] if depth > 2 else [coherences]
    for above, (correlation, variance) in enumerate(levels):
        level = products[:, moments.layout.grid(depth - above).ravel()].sum(axis=1)
        error += np.sqrt(correlation * variance * level[:, 0, 0] * level[:, 1, 1])
    if depth > 2:
        # A longer wave lies mostly in the four terms above, too few to show that it repeats.
        x, y = (products[:, 1:-1, i, i].sum(axis=1) for i in (0, 1))
        above, fine = (
            products[:, moments.layout.grid(level).ravel(), :2, :2].trace(0, 2, 3).sum(axis=1)
            for level in (1, depth)
        )
        error = np.maximum(
            error, np.sqrt(x * y / 2) * ((levels[1][0] > _PERIODIC_COHERENCE) & (above > fine))
        )
    return normal_pvalue(products[:, :, 0, 1].sum(axis=1) / error, "two-sided") / (
        1 + (alternative in ("greater", "less"))
    )


def _ranked(
    side: RandomisedSide, settings: Settings, statistic_of: Callable[[Array], Array]
) -> Outcome:
    """Return one side's p-values, observed scores and null summaries, each with a row a unit."""
    found: Outcome = {}
    count = len(side.seeds)
    for units, table, pvalues in _finished(side, np.arange(count), None, settings):
        table[0] = statistic_of(table[0])
        draws = table[: None if settings.by_scale else 1, :, 1:]
        rows = {"pvalues": pvalues.T, "observed": table[..., 0].T}
        rows |= {name: one.T for name, one in zip(_SUMMARY, _summary(draws), strict=True)}
        if settings.keep_null:
            undrawn = [(0, 0), (0, 0), (0, settings.n - draws.shape[-1])]
            rows["draws"] = np.pad(table[..., 1:], undrawn, constant_values=np.nan).swapaxes(0, 1)
        for name, values in rows.items():
            found.setdefault(name, np.empty((count, *values.shape[1:])))[units] = values
    return found


def _finished(
    side: RandomisedSide, units: Array, earlier: Array | None, settings: Settings
) -> Iterator[tuple[Array, Array, Array]]:
    """Yield units that need no more draws, with their table and their p-values."""
    start = 0 if earlier is None else earlier.shape[-1] - 1
    drawn = min(max(4 * start, _FIRST_CHECK), settings.n) if settings.early_stop else settings.n
    size = max(_MOST_DRAWS // drawn, 1)
    for first in range(0, len(units), size):
        some = units[first : first + size]
        table = side.table(some, start, drawn)
        if earlier is not None:
            table = np.concatenate([earlier[:, first : first + size], table[..., 1:]], axis=2)
        pvalues, stop = rank_draws(*side.ranked(table, settings.alternative), settings.early_stop)
        if drawn < settings.n:
            left = stop == 0
            yield from _finished(side, some[left], table[:, left], settings)
            some, table, pvalues, stop = (
                some[~left],
                table[:, ~left],
                pvalues[:, ~left],
                stop[~left],
            )
        if settings.early_stop:
            for column in table:
                column[:, 1:] = up_to(stop, column[:, 1:].T).T
        yield some, table, pvalues


def _summary(draws: Array) -> tuple[Array, Array, Array]:
    """Return the number, mean and standard deviation of the draws that are not NaN."""
    usable = ~np.isnan(draws)
    count, values = usable.sum(axis=-1), np.where(usable, draws, 0).astype(float)
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = values.sum(axis=-1) / count
        squares = np.einsum("...d,...d->...", values, values) / count
    return count, mean, np.sqrt(np.maximum(squares - mean**2, 0))
