"""Kendall's S and Sen's slope of many series, without a list of their pairs of steps.

The pairs whose slope is below b are the inversions of y − b·t. So a sort counts them, and an
insertion sort from the order at one b to that at another meets just the pairs in between.
Pairs lie within a season, and steps that have the same time make none.
"""

from typing import Any, NamedTuple

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.jit import inner, kernel
from xsurrogate._kernels.wide import WIDTH, get, is_less, put, smaller

#: A merge sort is quicker than so many swaps for each step. There is room for the second number.
_FAR, _SWAPS = 4, 24
#: A slope is picked from among the pairs last met if there are at most so many for each step.
_FEW = 3
_MOST_MOVES, _LARGEST = 300, 2**63 - 1
#: A merge sort starts from runs of up to this length.
_RUN = 240
_PLACES = np.arange(float(WIDTH))


class _Workspace(NamedTuple):
    centred: Array
    keys: Array
    spare: Array
    #: The two steps of each pair that an insertion sort has met.
    met: Array
    #: The same memory, as floats and as integers.
    slopes: Array
    ordinals: Array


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
    keys, spare = np.zeros((5, values.shape[1] + WIDTH)), np.empty(values.shape[1], np.uint32)
    for series in range(len(values)):
        t, bounds, order = when[series], starts[series], orders[series]
        sums[1, series] = _merge_sort(values[series], t, 0.0, bounds, order, keys, spare)
        _rank(keys[0], t, bounds, order, places[series], ranks[series], sums[:, series])
    return orders, ranks, sums


@inner
def _rank(
    keys: Array, times: Array, starts: Array, order: Array, places: Array, ranks: Array, sums: Array
) -> None:
    for season in range(len(starts) - 1):
        start, stop = starts[season], starts[season + 1]
        z, t, steps, n = keys[start:stop], times[start:stop], order[start:stop], stop - start
        (z2, z3), (t2, t3), share = _ties(z), _ties(t), 1 / (n + 1)
        for i in range(n):
            ranks[places[steps[i]]] = (i + 1) * share
        first = earlier = both = 0
        for i in range(n if z2 else 0):
            earlier = earlier + 1 if i > first and times[steps[i]] == times[steps[i - 1]] else 0
            both += earlier
            if i + 1 == n or z[i + 1] != z[i]:
                for j in range(first, i + 1):
                    ranks[places[steps[j]]] = ((first + i) / 2 + 1) * share
                first = i + 1
        n2, n3 = n * (n - 1.0), n * (n - 1.0) * (n - 2)
        sums[0] += (n2 - t2) / 2
        sums[2] += z2 / 2 - both
        # Kendall's variance, with ties in both rankings.
        sums[3] += (n3 - z3) * (n3 - t3) / max(9 * n3, 1) + (n2 - z2) * (n2 - t2) / max(2 * n2, 1)


@inner
def _ties(values: Array) -> tuple[int, int]:
    """Return the numbers of ordered pairs and triples of equal values, in a sorted series."""
    pairs = triples = earlier = repeats = 0
    for i in range(len(values) - 1):
        repeats += values[i] == values[i + 1]
    for i in range(len(values) - 1 if repeats else 0):
        earlier = earlier + 1 if values[i] == values[i + 1] else 0
        pairs, triples = pairs + 2 * earlier, triples + 3 * earlier * (earlier - 1)
    return pairs, triples


@kernel
def pair_slopes(
    values: Array, when: Array, starts: Array, orders: Array, known: Array, wanted: Array
) -> Array:
    """Return the slopes that come at the (series, …) places `wanted`, from 0, among all pairs.

    `known` has a row for each series: the slope at which `orders` hold, which are used up; the
    number of pairs below it; and the first place of the level pairs, and that after their last.
    """
    found, steps = np.zeros(wanted.shape), values.shape[1]
    room = (_SWAPS + 1) * steps + WIDTH
    met, slopes = np.empty(room, np.uint64), np.empty(room)
    keys, spare = np.zeros((5, steps + WIDTH)), np.empty(steps, np.uint32)
    space = _Workspace(np.empty(steps), keys, spare, met, slopes, slopes.view(np.int64))
    for series in range(len(values)):
        own = values[series], when[series], starts[series], orders[series], known[series]
        _select_series(*own, wanted[series], found[series], space)
    return found


@inner
def _select_series(
    values: Array,
    t: Array,
    starts: Array,
    order: Array,
    known: Array,
    wanted: Array,
    found: Array,
    space: _Workspace,
) -> None:
    slope, below = known[0], int(known[1])
    y, size, listed = space.centred, starts[-1], 0
    for i in range(size):
        y[i] = values[i] - values[0]
    for season in range(len(starts) - 1):
        listed += (starts[season + 1] - starts[season]) ** 2 // 2
    rate, scale = _density(y, t, slope, starts, order)
    # The slopes at so many places from the first are held. A short series has room for them all.
    first, held = 0, _list_pairs(values, t, starts, space) if listed <= _SWAPS * size else 0
    for pair in range(held):
        space.ordinals[pair] = _ordinal(space.ordinals[pair])
    for which in range(len(wanted)):
        place, low, high = wanted[which], -np.inf, np.inf
        for move in range(0 if known[2] <= place < known[3] else _MOST_MOVES):
            distance = place + 0.5 - below
            if first <= place < first + held:
                guess = slope + distance / rate
                found[which] = _select(space.ordinals[:held], place - first, guess, rate)
                if listed <= _SWAPS * size:
                    slope, below = found[which], place + 1
                break
            low, high = (slope, high) if below <= place else (low, slope)
            found[which], epsilon = slope, 1e-15 * (abs(slope) + scale)
            if high - low <= 2 * epsilon:
                break
            # Aim at the place from afar, and past it from nearby.
            if abs(distance) < _FEW * size / 1.5:
                distance += np.copysign(4 + 3 * np.sqrt(abs(distance)), distance)
            target = slope + np.copysign(max(abs(distance) / rate, epsilon), distance)
            if not low < target < high or (move > 5 and high - low < np.inf):
                target = (low + high) / 2
            swaps = change = -1
            if abs(distance) < _FAR * size:
                swaps, change = _insertion_sort(
                    y, t, target, starts, order, space.keys[0], space.met
                )
            if swaps < 0:
                change = _merge_sort(y, t, target, starts, order, space.keys, space.spare) - below
            first = min(below, below + change)
            is_met = first <= place < first + abs(change) and (swaps <= _FEW * size or move > 2)
            held = max(swaps, 0) if is_met else 0
            for pair in range(held):
                i, j = space.met[pair] >> np.uint64(32), np.uint32(space.met[pair])
                space.slopes[pair] = (values[i] - values[j]) / (t[i] - t[j])
            for pair in range(held):
                space.ordinals[pair] = _ordinal(space.ordinals[pair])
            slope, below, rate = target, below + change, _updated(rate, change, target - slope)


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
        for left in range(start, stop, max(width, 1)):
            steps, right = spare if passes % 2 else order, min(left + width, stop)
            run, falls, rises = keys[2], keys[3], keys[4]
            for i in range(right - left):
                run[i] = y[left + i] - slope * t[left + i]
            _count_inversions(run, right - left, falls, rises)
            for i in range(right - left):
                place = np.uintp(left + i + int(rises[i] - falls[i]))
                keys[passes % 2, place], steps[place] = run[i], left + i
                inversions += int(falls[i])
        for remaining in range(passes, 0, -1):
            source, target = (spare, order) if remaining % 2 else (order, spare)
            for left in range(start, stop, 2 * width):
                middle, right = min(left + width, stop), min(left + 2 * width, stop)
                old, new = keys[remaining % 2], keys[1 - remaining % 2]
                inversions += _merge(old, source, new, target, left, middle, right)
            width *= 2
    return inversions


@inner
def _count_inversions(run: Array, size: int, greater_before: Array, less_after: Array) -> None:
    """Count the inversions of each value of a short run, which give its place without a branch."""
    places = get(_PLACES)
    for start in range(0, size, WIDTH):
        values, before, after = get(run[start:]), get(0.0), get(0.0)
        earlier, own, later = (
            run[:start],
            run[start : min(start + WIDTH, size)],
            run[start + WIDTH : size],
        )
        for i in range(len(earlier)):
            before += is_less(values, earlier[i])
        for i in range(len(own)):
            before += is_less(values, own[i]) * is_less(i, places)
            after += is_less(own[i], values) * is_less(places, i)
        for i in range(len(later)):
            after += is_less(later[i], values)
        put(greater_before[start:], before)
        put(less_after[start:], after)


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
def _list_pairs(values: Array, when: Array, starts: Array, space: _Workspace) -> int:
    """Write the slopes of all pairs, and infinity for steps of one time. Return their number."""
    y, t, count = space.keys[0], space.keys[1], 0
    for i in range(starts[-1]):
        y[i], t[i] = values[i], when[i]
    for season in range(len(starts) - 1):
        stop = starts[season + 1]
        for i in range(starts[season], stop - 1):
            for j in range(i + 1, stop, WIDTH):
                put(
                    space.slopes[count:], smaller((get(y[j:]) - y[i]) / (get(t[j:]) - t[i]), np.inf)
                )
                count += min(stop - j, WIDTH)
    return count


@inner
def _ordinal(bits: Any) -> Any:
    """Turn the bits of a float into an integer that sorts as it does, or back."""
    return bits ^ ((bits >> 63) & _LARGEST)


@inner
def _select(keys: Array, place: int, guess: float, rate: float) -> float:
    """Return the slope that a sort of their ordinals would put at a place, by counting them."""
    low, high, earlier, step, passes = -_LARGEST, _LARGEST, 0, 0.0, 0
    while low < high:
        pivot = _ordinal(np.float64(guess).view(np.int64)) if passes < 12 else low // 2 + high // 2
        pivot = min(max(pivot, low + 1), high)
        below, under, over = 0, -_LARGEST, _LARGEST
        for i in range(len(keys)):
            key = keys[i]
            below += key < pivot
            under = max(under, key if key < pivot else -_LARGEST)
            over = min(over, _LARGEST if key < pivot else key)
        low = over if below <= place else under if below == place + 1 else low
        high = under if below > place else over if below == place else high
        rate = _updated(rate, below - earlier, step) if passes else rate
        step, earlier, passes = (place + 0.5 - below) / rate, below, passes + 1
        guess += step
    return float(np.int64(_ordinal(low)).view(np.float64))


@inner
def _updated(rate: float, pairs: int, step: float) -> float:
    """Return the pairs per unit of slope. A few say little, so the earlier estimate counts too."""
    return (abs(pairs) + 2) / (abs(step) + 2 / rate)
