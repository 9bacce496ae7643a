"""Kendall's S and Sen's slope of many series, without a list of their pairs of steps.

The pairs whose slope is below b are the inversions of y − b·t. So a sort counts them, and an
insertion sort from the order at one b to that at another meets just the pairs in between.
Pairs lie within a season, and steps that have the same time make none.
"""

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.jit import inner, kernel

#: An insertion sort gives way to a merge sort after so many swaps for each step.
_SWAPS = 24
#: A slope is picked from among the pairs last met if there are at most so many for each step.
_FEW = 3
_MOST_MOVES = 300
#: A merge sort starts from runs of up to this length.
_RUN = 32


@kernel
def by_season(batch: Array, steps: Array, times: Array, seasons: Array) -> tuple[Array, ...]:
    """Gather the valid values of each series at `steps`, which are in the order of their seasons.

    Return the values, their times, their steps, and where each season starts. Values of one time
    are sorted, so that they are no inversion at any slope.
    """
    values, when = np.zeros(batch.shape), np.zeros(batch.shape)
    places = np.zeros(batch.shape, np.uint32)
    starts = np.zeros((len(batch), seasons.max() + 2), np.intp)
    for series in range(len(batch)):
        y, t, place, count = values[series], when[series], places[series], 0
        for step in steps:
            value, time, i = batch[series, step], times[step], count
            while i and t[i - 1] == time and y[i - 1] > value:
                y[i], place[i], i = y[i - 1], place[i - 1], i - 1
            y[i], place[i], t[count] = value, step, time
            count += not np.isnan(value)
            starts[series, seasons[step] + 1] = count
    return values, when, places, starts


@kernel
def rank_seasons(values: Array, when: Array, places: Array, starts: Array) -> tuple[Array, ...]:
    """Sort each season of series from `by_season`.

    Return the orders; each step's average rank, as a share of its season; and for each series the
    numbers of pairs, of falling pairs and of tied pairs, and the variance of Kendall's S.
    """
    orders, ranks = np.zeros(values.shape, np.uint32), np.full(values.shape, np.nan)
    sums = np.zeros((4, len(values)))
    keys, spare = np.empty((2, values.shape[1])), np.empty(values.shape[1], np.uint32)
    for series in range(len(values)):
        y, t, order, z = values[series], when[series], orders[series], keys[0]
        sums[1, series] = _merge_sort(y, t, 0.0, starts[series], order, keys, spare)
        for season in range(starts.shape[1] - 1):
            start, stop = starts[series, season], starts[series, season + 1]
            n, first, both = stop - start, start, 0
            tied = 0
            for i in range(start, stop):
                is_tie = i > first and t[order[i]] == t[order[i - 1]]
                tied = tied + 1 if is_tie else 0
                both += tied
                if i + 1 == stop or z[i + 1] != z[i]:
                    for j in range(first, i + 1):
                        rank = (first + i) / 2 - start + 1
                        ranks[series, places[series, order[j]]] = rank / (n + 1)
                    first = i + 1
            (z2, z3), (t2, t3) = _ties(z[start:stop]), _ties(t[start:stop])
            n2, n3 = n * (n - 1.0), n * (n - 1.0) * (n - 2)
            sums[0, series] += (n2 - t2) / 2
            sums[2, series] += z2 / 2 - both
            # Kendall (1975), equation 4.5.
            sums[3, series] += (n3 - z3) * (n3 - t3) / max(9 * n3, 1)
            sums[3, series] += (n2 - z2) * (n2 - t2) / max(2 * n2, 1)
    return orders, ranks, sums


@inner
def _ties(values: Array) -> tuple[float, float]:
    """Return the numbers of ordered pairs and triples of equal values, in a sorted series."""
    pairs = triples = earlier = 0.0
    for i in range(1, len(values)):
        earlier = earlier + 1 if values[i] == values[i - 1] else 0.0
        pairs, triples = pairs + 2 * earlier, triples + 3 * earlier * (earlier - 1)
    return pairs, triples


@kernel
def select_slopes(
    values: Array, when: Array, starts: Array, orders: Array, at: Array, level: Array, wanted: Array
) -> Array:
    """Return the slopes that come at the (series, …) places `wanted`, from 0, among all pairs.

    `orders` are those at the slopes `at[0]`, below which lie `at[1]` pairs, and are used up. The
    level pairs, of which there may be very many, have the places from `level[0]` to `level[1]`.
    """
    found, steps = np.zeros(wanted.shape), values.shape[1]
    keys, spare, y = np.empty((2, steps)), np.empty(steps, np.uint32), np.empty(steps)
    met, slopes = np.empty((_SWAPS + 1) * steps, np.uint64), np.empty((_SWAPS + 1) * steps)
    for series in range(len(values)):
        t, bounds, order, size = when[series], starts[series], orders[series], starts[series, -1]
        for i in range(size):
            y[i] = values[series, i] - values[series, 0]
        slope, below, first, held = at[0, series], int(at[1, series]), 0, 0
        rate, scale = _density(y, t, slope, bounds, order)
        for which in range(wanted.shape[1]):
            place, low, high = wanted[series, which], -np.inf, np.inf
            if level[0, series] <= place < level[1, series]:
                continue
            for move in range(_MOST_MOVES):
                if first <= place < first + held:
                    found[series, which] = _select(slopes[:held], place - first)
                    break
                low, high = (slope, high) if below <= place else (low, slope)
                found[series, which], epsilon = slope, 1e-15 * (abs(slope) + scale)
                if high - low <= 2 * epsilon:
                    break
                # Aim at the place from afar, and past it from nearby.
                distance = place + 0.5 - below
                if abs(distance) < _FEW * size / 1.5:
                    distance += np.copysign(2 + 1.5 * np.sqrt(abs(distance)), distance)
                target = slope + np.copysign(max(abs(distance) / rate, epsilon), distance)
                if not low < target < high or (move > 5 and high - low < np.inf):
                    target = (low + high) / 2
                swaps = change = -1
                if abs(distance) < _SWAPS * size:
                    swaps, change = _insertion_sort(y, t, target, bounds, order, keys[0], met)
                if swaps < 0:
                    change = _merge_sort(y, t, target, bounds, order, keys, spare) - below
                first, held = min(below, below + change), 0
                is_met = first <= place < first + abs(change) and swaps >= 0
                if is_met and (swaps <= _FEW * size or move > 2):
                    held = swaps
                    for pair in range(held):
                        i, j = met[pair] >> np.uint64(32), np.uint32(met[pair])
                        slopes[pair] = (y[i] - y[j]) / (t[i] - t[j])
                # A few pairs say little of the density, so the earlier estimate counts too.
                weight = min(abs(distance), 8.0) / 2
                rate = (abs(change) + weight / 2) / (abs(target - slope) + weight / 2 / rate)
                slope, below = target, below + change
    return found


@inner
def _density(y: Array, t: Array, slope: float, starts: Array, order: Array) -> tuple[float, float]:
    """Return a guess at the pairs per unit of slope near the median, and a typical large slope."""
    weight = spread = steps = scale = 0.0
    for season in range(len(starts) - 1):
        start, last = starts[season], starts[season + 1] - 1
        if last > start and t[last] > t[start]:
            n, span = last + 1 - start, t[last] - t[start]
            i, j = order[start + n // 4], order[last - n // 4]
            spread += n * abs(y[j] - y[i] - slope * (t[j] - t[i]))
            weight, steps = weight + n * n * span, steps + n
            scale = max(scale, (abs(y[order[start]]) + abs(y[order[last]])) / span)
            scale = max(scale, abs(y[last] - y[start]) / span, 1e-300)
    # For normal errors, the differences have the density 0.38 / IQR at 0.
    spread = spread / steps if spread else scale * weight / steps**2
    return 0.38 * weight / 6 / spread, scale


@inner
def _insertion_sort(
    y: Array, t: Array, slope: float, starts: Array, order: Array, z: Array, met: Array
) -> tuple[int, int]:
    """Sort y − slope·t from another order. Return the swaps (−1: too many) and new inversions."""
    swaps, change, one = np.uintp(0), 0, np.uintp(1)
    for season in range(len(starts) - 1):
        start = np.uintp(starts[season])
        for i in range(start, np.uintp(starts[season + 1])):
            if swaps > _SWAPS * starts[-1]:
                return -1, 0
            step, j = order[i], np.uintp(i)
            key, tag = y[step] - slope * t[step], np.uint64(step) << np.uint64(32)
            while j > start and z[j - one] > key:
                passed = order[j - one]
                z[j], order[j], met[swaps] = z[j - one], passed, tag | np.uint64(passed)
                change += 1 if passed < step else -1
                swaps, j = swaps + one, j - one
            z[j], order[j] = key, step
    return int(np.intp(swaps)), change


@inner
def _merge_sort(
    y: Array, t: Array, slope: float, starts: Array, order: Array, keys: Array, spare: Array
) -> int:
    """Sort y − slope·t into `keys[0]`, stably. Return the number of inversions."""
    inversions = 0
    for season in range(len(starts) - 1):
        start, stop = starts[season], starts[season + 1]
        width, passes = stop - start, 0
        while width > _RUN:
            width, passes = (width + 1) // 2, passes + 1
        for i in range(start, stop):
            keys[1 - passes % 2, i] = y[i] - slope * t[i]
        for left in range(start, stop, max(width, 1)):
            run = keys[1 - passes % 2, left : min(left + width, stop)]
            steps = spare if passes % 2 else order
            inversions += _count_ranks(run, left, keys[passes % 2], steps)
        for remaining in range(passes, 0, -1):
            source, target = (spare, order) if remaining % 2 else (order, spare)
            for left in range(start, stop, 2 * width):
                middle, right = min(left + width, stop), min(left + 2 * width, stop)
                old, new = keys[remaining % 2], keys[1 - remaining % 2]
                inversions += _merge(old, source, new, target, left, middle, right)
            width *= 2
    return inversions


@inner
def _count_ranks(run: Array, start: int, keys: Array, order: Array) -> int:
    """Sort a short run by counting, which has no branches. Return its inversions."""
    inversions = 0
    for i in range(len(run)):
        key, below, fallen = run[i], 0, 0
        for j in range(len(run)):
            below += (run[j] < key) | ((run[j] == key) & (j < i))
            fallen += (run[j] > key) & (j < i)
        keys[start + below], order[start + below] = key, start + i
        inversions += fallen
    return inversions


@inner
def _merge(
    keys: Array, order: Array, merged: Array, steps: Array, left: int, middle: int, right: int
) -> int:
    i, j, k, inversions = np.uintp(left), np.uintp(middle), np.uintp(left), np.uintp(0)
    half, end, one = np.uintp(middle), np.uintp(right), np.uintp(1)
    while i < half and j < end:
        falls = np.uintp(keys[j] < keys[i])
        taken = i + falls * (j - i)
        merged[k], steps[k] = keys[taken], order[taken]
        inversions += falls * (half - i)
        i, j, k = i + one - falls, j + falls, k + one
    rest = i if i < half else j
    while k < end:
        merged[k], steps[k] = keys[rest], order[rest]
        rest, k = rest + one, k + one
    return int(np.intp(inversions))


@inner
def _select(values: Array, place: int) -> float:
    """Return the value that a sort would put at a place, by partitions without branches."""
    start, stop = 0, len(values)
    while stop - start > 1:
        pivot, split, equal = values[(start + stop) // 2], np.uintp(start), 0
        for i in range(np.uintp(start), np.uintp(stop)):
            value = values[i]
            values[i], values[split] = values[split], value
            split, equal = split + np.uintp(value < pivot), equal + (value == pivot)
        below = int(np.intp(split))
        if place < below:
            stop = below
        elif place < below + equal:
            return pivot
        elif below > start:
            start = below
        else:
            # The pivot is the least, so it and its equals are moved out of the way.
            for i in range(np.uintp(start), np.uintp(stop)):
                if values[i] == pivot:
                    values[i], values[start], start = values[start], pivot, start + 1
    return values[start]
