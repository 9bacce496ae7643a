"""Straight lines through many series whose errors have memory. NaN marks a gap."""

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.jit import inner, kernel
from xsurrogate._kernels.lanes import LANES, load, splat, store

#: A table of Student's log tail has this many steps to each unit of asinh(t).
TABLE_STEPS = 128


@kernel
def line_likelihoods(ys: Array, xs: Array, decays: Array, freedom: Array) -> Array:
    """Return the restricted log likelihood of each AR(1) coefficient, and the slope's variance.

    `ys` are residuals from the line, and `xs` the centred times scaled to length 1. `decays` is
    what is left of an error one step on, as (step, coefficient). The result is
    (2, series, coefficient), and the variance is that of the least-squares slope.
    """
    count = decays.shape[1]
    found, sums = np.empty((2, len(ys), count)), np.empty((11, count))
    for series in range(len(ys)):
        sums.fill(0)
        cc, cx, xx, cy, xy, yy = sums[0], sums[1], sums[2], sums[3], sums[4], sums[5]
        kept, volume, logs, memory, spread = sums[6], sums[7], sums[8], sums[9], sums[10]
        volume.fill(1)
        last_x = last_y = 0.0
        for step in range(ys.shape[1]):
            x, y = xs[series, step], ys[series, step]
            for k in range(count):
                kept[k] *= decays[step, k]
            if np.isnan(y):
                continue
            for k in range(count):
                fresh = 1 - kept[k] * kept[k]
                c, dx, dy = 1 - kept[k], x - kept[k] * last_x, y - kept[k] * last_y
                weight = 1 / fresh
                cc[k] += weight * c * c
                cx[k] += weight * c * dx
                xx[k] += weight * dx * dx
                cy[k] += weight * c * dy
                xy[k] += weight * dx * dy
                yy[k] += weight * dy * dy
                volume[k] *= fresh
                memory[k] = kept[k] * memory[k] + x
                spread[k] += x * (2 * memory[k] - x)
                kept[k] = 1
            last_x, last_y = x, y
            # The last coefficient is the highest, and its product the first to underflow.
            for k in range(count if volume[count - 1] < 1e-200 else 0):
                logs[k] += np.log(volume[k])
                volume[k] = 1
        for k in range(count):
            size = cc[k] * xx[k] - cx[k] ** 2
            fitted = (xx[k] * cy[k] ** 2 - 2 * cx[k] * cy[k] * xy[k] + cc[k] * xy[k] ** 2) / size
            rest = max(yy[k] - fitted, 1e-300)
            likelihood = logs[k] + np.log(volume[k] * size) + freedom[series] * np.log(rest)
            found[0, series, k] = -likelihood / 2
            found[1, series, k] = rest / freedom[series] * spread[k]
    return found


@kernel
def mixed_tails(
    slopes: Array, errors: Array, weights: Array, tables: Array, rows: Array, level: float
) -> Array:
    """Average Student's tail over each series' standard errors, in that series' row of `tables`.

    Return the area beyond each slope, and the slope beyond which the area is `level`.
    """
    found = np.empty((2, len(slopes)))
    for i in range(len(slopes)):
        error, weight, table = errors[i], weights[i], tables[rows[i]]
        found[0, i] = _tail(abs(slopes[i]), error, weight, table, 0.0)
        typical = 0.0
        for k in range(len(error)):
            typical += weight[k] * error[k]
        # Secants of the log tail, which is nearly straight.
        a, miss_a, b = 0.0, np.log(0.5 / level), 2 * typical
        for _ in range(30):
            miss_b = np.log(_tail(b, error, weight, table, 1e-7 * level) / level)
            if not abs(miss_b) > 1e-5:
                break
            a, miss_a, b = b, miss_b, max(b - miss_b * (b - a) / (miss_b - miss_a), b / 4)
        found[1, i] = b
    return found


@inner
def _tail(slope: float, errors: Array, weights: Array, table: Array, least: float) -> float:
    total = 0.0
    for k in range(len(errors)):
        if weights[k] > least:
            t = min(slope / errors[k], 1e100)
            place = TABLE_STEPS * np.log(t + np.sqrt(t * t + 1))
            step = int(min(place, len(table) - 2))
            total += weights[k] * np.exp(
                table[step] + (place - step) * (table[step + 1] - table[step])
            )
    return total


@kernel
def flipped_trends(ys: Array, xs: Array, decays: Array, signs: Array) -> Array:
    """Return a t for each series' trend, then for draws that have none, as (series, 1 + draw).

    A draw gives the innovations of the centred `ys` the (step, draw) `signs`, and builds the
    series up again with its own `decays`. The first lanes of `signs` are not used. Every t
    allows for memory by the Durbin–Watson estimate from its own series.
    """
    steps, draws = signs.shape
    found, flat = np.empty((len(ys), draws), np.float32), signs.reshape(-1)
    sums, parts = np.empty(5 * draws, np.float32), np.empty((5, steps), np.float32)
    starts = np.empty(steps, np.intp)
    news, keeps, times, ticks, whole = parts[0], parts[1], parts[2], parts[3], parts[4]
    for series in range(len(ys)):
        count, kept, last_x, last_y, x_changes = 0, 0.0, 0.0, 0.0, 0.0
        for step in range(steps):
            x, y = xs[series, step], ys[series, step]
            kept *= decays[series, step]
            if not np.isnan(y):
                change = (x - last_x) if count else 0.0
                news[count], keeps[count] = y - kept * last_y, kept
                times[count], ticks[count] = x, change
                whole[count], starts[count] = y, step * draws
                count, kept, last_x, last_y = count + 1, 1.0, x, y
                x_changes += change * change
        _centre(news[:count], keeps)
        for lane in range(0, draws, LANES):
            level = total = along = squares = changes = shared = splat(np.float32(0))
            for i in range(count):
                if lane:
                    new = splat(keeps[i]) * level + splat(news[i]) * load(flat, starts[i] + lane)
                else:
                    new = splat(whole[i])
                move, level = (new - level) * splat(np.float32(i > 0)), new
                total, along = total + new, along + new * splat(times[i])
                squares, changes = squares + new * new, changes + move * move
                shared = shared + move * splat(ticks[i])
            store(sums, lane, total)
            store(sums, draws + lane, along)
            store(sums, 2 * draws + lane, squares)
            store(sums, 3 * draws + lane, changes)
            store(sums, 4 * draws + lane, shared)
        _studentise(sums.reshape(5, draws), np.float32(count), np.float32(x_changes), found[series])
    return found[:, LANES - 1 :]


@inner
def _centre(news: Array, keeps: Array) -> None:
    """Take the series' level out of its innovations, and give back the variance that this takes."""
    total = information = 0.0
    for i in range(len(news)):
        total += news[i] / (1 + keeps[i])
        information += (1 - keeps[i]) / (1 + keeps[i])
    for i in range(len(news)):
        leverage = (1 - keeps[i]) / (1 + keeps[i]) / information
        news[i] = (news[i] - (1 - keeps[i]) * total / information) / np.sqrt(1 - leverage)


@inner
def _studentise(sums: Array, count: np.float32, x_changes: np.float32, found: Array) -> None:
    one, tiny = np.float32(1), np.float32(1e-6)
    for draw in range(len(found)):
        slope = sums[1, draw]
        rest = max(sums[2, draw] - sums[0, draw] ** 2 / count - slope * slope, tiny * sums[2, draw])
        moves = sums[3, draw] - slope * (sums[4, draw] + sums[4, draw] - slope * x_changes)
        # Least squares takes some of the memory out with the line.
        memory = (one - moves / (rest + rest)) * (one + np.float32(4) / count) + one / count
        memory = min(max(memory, np.float32(-0.5)), np.float32(0.9))
        found[draw] = slope * np.sqrt(count * (one - memory) / (rest * (one + memory)))
