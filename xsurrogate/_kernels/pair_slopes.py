"""All pairs of steps in many series, for Sen's slope and Kendall's τ. NaN marks a gap."""

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.jit import kernel


@kernel
def pair_slopes(ys: Array, times: Array, slopes: Array) -> None:
    """Fill each row of `slopes` with those of a series' pairs, and then with infinity."""
    values, when = np.empty(len(times)), np.empty(len(times))
    for series in range(len(ys)):
        count = filled = 0
        for step in range(len(times)):
            values[count], when[count] = ys[series, step], times[step]
            count += not np.isnan(ys[series, step])
        for lag in range(1, count):
            row, later, then = slopes[series, filled:], values[lag:], when[lag:]
            for i in range(count - lag):
                row[i] = (later[i] - values[i]) / (then[i] - when[i])
            filled += count - lag
        slopes[series, filled:] = np.inf


@kernel
def ranks_and_concordance(ys: Array) -> tuple[Array, Array]:
    """Return average ranks, and three sums for each series.

    They are Kendall's S against time, the number of tied pairs, and the tie correction to 18 times
    the variance of S.
    """
    ranks, sums = np.empty_like(ys), np.zeros((3, len(ys)))
    for series in range(len(ys)):
        y = ys[series]
        for i in range(len(y)):
            value, below, equal, score = y[i], 0, 0, 0
            for j in range(len(y)):
                below += y[j] < value
                equal += y[j] == value
                score += (j < i) * (int(y[j] < value) - int(y[j] > value))
            ranks[series, i] = below + (equal + 1) / 2 if equal else np.nan
            if equal:
                sums[0, series] += score
                sums[1, series] += (equal - 1) / 2
                sums[2, series] += (equal - 1) * (2 * equal + 5)
    return ranks, sums
