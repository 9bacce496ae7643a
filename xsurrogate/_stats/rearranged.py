"""Statistics of one set of places whose values, or partners, have been rearranged."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import check_choice
from xsurrogate._core.field import Field
from xsurrogate._kernels.proximity import binary_morans_i, neighbour_pairs
from xsurrogate._stats.statistics import Statistic, call_statistic, choose_statistic

Choice: TypeAlias = str | Callable[..., Any] | None


@dataclass(frozen=True, eq=False)
class Measure:
    """A statistic, bound to its data.

    Attributes
    ----------
    name, label : str
        Its name in `statistic=`, and its label for display.
    values : ndarray
        One value a valid place; or a matrix, with one for each place and partner.
    score : callable
        Takes (draws, places) values, and returns one number a draw, NaN where it fails.
    """

    name: str
    label: str
    values: Array
    score: Callable[[Array], Array]
    default_alternative: str = "two-sided"

    def gather(self, sources: Array) -> Array:
        """Return the values that arrive at each place from its (draws, places) `sources`."""
        if self.values.ndim == 1:
            return self.values[sources]
        return self.values[sources, np.arange(len(self.values))]


def of_one_map(field: Field, statistic: Choice) -> Measure:
    """Return Moran's I of a map, or the user's function of its valid values."""
    if callable(statistic):
        return _custom(field.data, statistic)
    check_choice("statistic of one variable", statistic, ("morans_i", None))
    if field.nominal and not field.is_binary:
        raise ValueError(
            "Moran's I would treat class codes as quantities. Test one class at a time, as in "
            "da == label, or pass a function as statistic."
        )
    pairs = neighbour_pairs(field.geometry.points(field.valid))
    return Measure("morans_i", "Moran's I", field.data, partial(binary_morans_i, pairs=pairs))


def of_two_maps(x: Field, y: Field, statistic: Choice) -> Measure:
    """Return a measure of association between maps with the same gaps; `x` is rearranged."""
    chosen = choose_statistic(statistic, x.nominal, y.nominal)
    recoded, y = chosen.recode(x, y)
    # Moving values needs no ranks, and within= must see the values themselves.
    x = x if chosen.uses_ranks and not x.nominal else recoded
    score = partial(_against, chosen, y.data[None])
    return Measure(chosen.name, chosen.label, x.data, score, chosen.default_alternative)


def of_pairings(matrix: Array, statistic: Choice) -> Measure:
    """Return a summary of the entries of a (place, partner) matrix that a pairing picks."""
    if callable(statistic):
        return _custom(matrix, statistic)
    name = statistic or "paired_mean"
    check_choice("statistic of a pairwise matrix", name, PAIRED)
    return Measure(name, name.replace("_", " "), matrix, PAIRED[name])


def _against(statistic: Statistic, fixed: Array, batch: Array) -> Array:
    return statistic.measure(batch, fixed)


def _custom(values: Array, function: Callable[..., Any]) -> Measure:
    return Measure("custom", "statistic", values, partial(_call_on_rows, function))


def _call_on_rows(function: Callable[..., Any], batch: Array) -> Array:
    rows = (row[~np.isnan(row)] for row in batch)
    return np.array([call_statistic(function, row) if len(row) else np.nan for row in rows])


def _mean(batch: Array) -> Array:
    return _ratio(np.nansum(batch, axis=1), np.count_nonzero(~np.isnan(batch), axis=1))


def _variance(batch: Array) -> Array:
    squares = np.nansum((batch - _mean(batch)[:, None]) ** 2, axis=1)
    return _ratio(squares, np.count_nonzero(~np.isnan(batch), axis=1) - 1)


def _ratio(totals: Array, counts: Array) -> Array:
    return totals / np.where(counts > 0, counts, np.nan)


PAIRED = {"paired_mean": _mean, "paired_variance": _variance}
