"""Linear regression on many series with serially correlated errors. NaN marks a gap.

Each series is worked on alone, so its numbers do not depend on the others in its batch. What
depends only on the gaps is kept from one series to the next if those are the same.
"""

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.jit import inner, kernel

#: Student's tail is tabulated at this many even steps in t / (t + middle). Linear interpolation is
#: accurate to 0.1% down to a tail of 1e-10.
TABLE_STEPS, TABLE_MIDDLE = 2048, 4
#: A column is collinear with earlier ones if its residuals have less than this share of its sum of
#: squares.
_DEPENDENT = 1e-11
#: So many variances can be multiplied before their product might underflow.
_FACTORS = 32


@kernel
def regress_out(xs: Array, ys: Array, shared: Array, own: Array) -> tuple[Array, Array]:
    """Return the least-squares residuals of two batches, and the rank of each series' covariates.

    The terms are a constant, the (term, step) `shared` and the (term, series, step) `own`. The
    gaps are those of `ys`.
    """
    count, steps = ys.shape
    residuals, used = np.empty((2, count, steps)), np.zeros(count, np.intp)
    basis, rank = np.empty((len(shared) + len(own), steps)), 0
    for series in range(count):
        y = ys[series]
        if len(own) or not series or not _same_gaps(y, ys[series - 1]):
            rank = 0
            for term in range(len(basis)):
                column = shared[term] if term < len(shared) else own[term - len(shared), series]
                before = _centre(column, y, basis[rank])
                after = _project_out(basis[rank], basis[:rank])
                if after > _DEPENDENT * before:
                    for step in range(steps):
                        basis[rank, step] /= np.sqrt(after)
                    rank += 1
        used[series] = rank
        for side in range(2):
            residual = residuals[side, series]
            _centre(y if side else xs[series], y, residual)
            _project_out(residual, basis[:rank])
            for step in range(steps):
                residual[step] = np.nan if np.isnan(y[step]) else residual[step]
    return residuals, used


@inner
def _same_gaps(one: Array, other: Array) -> bool:
    differences = 0
    for step in range(len(one)):
        differences += np.isnan(one[step]) != np.isnan(other[step])
    return differences == 0


@inner
def _centre(values: Array, gaps: Array, centred: Array) -> float:
    """Write a series about its mean, with 0 in the gaps. Return its sum of squares."""
    # Taking out one of its own values first is exact, however far from zero a series lies.
    first = 0
    while first < len(gaps) - 1 and np.isnan(gaps[first]):
        first += 1
    total, count, squares = 0.0, 0, 0.0
    for step in range(len(gaps)):
        centred[step] = 0.0 if np.isnan(gaps[step]) else values[step] - values[first]
    for step in range(len(gaps)):
        total, count = total + centred[step], count + (not np.isnan(gaps[step]))
    for step in range(len(gaps)):
        centred[step] = 0.0 if np.isnan(gaps[step]) else centred[step] - total / count
        squares += centred[step] ** 2
    return squares


@inner
def _project_out(values: Array, basis: Array) -> float:
    for term in range(len(basis)):
        along = _dot(values, basis[term])
        for step in range(len(values)):
            values[step] -= along * basis[term, step]
    return _dot(values, values)


@inner
def _dot(one: Array, other: Array) -> float:
    total = 0.0
    for i in range(len(one)):
        total += one[i] * other[i]
    return total


@kernel
def line_likelihoods(
    errors: Array,
    xs: Array,
    shared: Array,
    own: Array,
    acquisitions: Array,
    decays: Array,
    noise: Array,
) -> tuple[Array, Array]:
    """Evaluate error models of white noise plus an AR(1) process, by a Kalman filter for each.

    `errors` are residuals from the whole fit. `xs` are the predictor's residuals from the
    covariates, scaled to length 1; the covariates are as for `regress_out`. Steps with the same
    number in `acquisitions` count as one observation. `decays` is the AR(1) correlation with the
    step before, as (step, model), and `noise` each model's share of white noise.

    Return (2, series, model): the restricted likelihood, of which the highest is 1, and the
    standard error of the least-squares slope. Also return each series' degrees of freedom.
    """
    (count, steps), models, terms = errors.shape, len(noise), len(shared) + len(own) + 2
    found, dofs = np.empty((2, count, models)), np.empty(count, np.intp)
    design, loads, merged = np.empty((steps, terms)), np.empty(steps), np.empty(steps)
    filters, whitened = np.empty((3, steps, models)), np.empty((steps, terms, models))
    factor, sums = np.empty((terms, terms, models)), np.empty((terms, models))
    rows, sizes, work = np.empty(steps, np.intp), np.empty(steps), np.empty((7, models))
    log_det, inflation, level, squares, innovation = work[0], work[1], work[2], work[3], work[4]
    length = dof = 0
    for series in range(count):
        error, x = errors[series], xs[series]
        if len(own) or not series or not _same_values(x, xs[series - 1]):
            length = _merge_acquisitions(x, acquisitions, decays, rows, sizes, filters[0])
            _average(x, rows, sizes, merged)
            for i in range(length):
                design[i, 0], design[i, terms - 1], loads[i] = 1, merged[i], merged[i] * sizes[i]
            for term in range(terms - 2):
                column = shared[term] if term < len(shared) else own[term - len(shared), series]
                _average(column, rows, sizes, merged)
                for i in range(length):
                    design[i, term + 1] = merged[i] - merged[0]
            _start_filters(length, noise, loads, filters, work)
            _whiten(length, design, filters, whitened, factor, sums)
            dof = length - _cholesky(factor, log_det, work[5], work[6])
        _average(error, rows, sizes, merged)
        level[:], squares[:], sums[:] = 0, 0, 0
        for i in range(length):
            for k in range(models):
                expected = filters[0, i, k] * level[k]
                innovation[k] = merged[i] - expected
                level[k] = expected + filters[1, i, k] * innovation[k]
                squares[k] += filters[2, i, k] * innovation[k] * innovation[k]
            for term in range(terms):
                for k in range(models):
                    sums[term, k] += whitened[i, term, k] * innovation[k]
        for term in range(terms):
            for earlier in range(term):
                for k in range(models):
                    sums[term, k] -= factor[term, earlier, k] * sums[earlier, k]
            for k in range(models):
                sums[term, k] *= factor[term, term, k]
                squares[k] -= sums[term, k] ** 2
        highest = -np.inf
        for k in range(models):
            rss = max(squares[k], 1e-300)
            innovation[k] = -(log_det[k] + dof * np.log(rss)) / 2
            highest = max(highest, innovation[k])
            found[1, series, k] = np.sqrt(rss / max(dof, 1) * inflation[k])
        for k in range(models):
            found[0, series, k] = np.exp(innovation[k] - highest)
        dofs[series] = dof
    return found, dofs


@inner
def _same_values(one: Array, other: Array) -> bool:
    differences = 0
    for i in range(len(one)):
        differences += (one[i] != other[i]) & ~(np.isnan(one[i]) & np.isnan(other[i]))
    return differences == 0


@inner
def _merge_acquisitions(
    x: Array, acquisitions: Array, decays: Array, rows: Array, sizes: Array, kept: Array
) -> int:
    """Note each step's observation (−1 in a gap), their sizes, and the decay between them."""
    length, last = 0, -1
    for k in range(kept.shape[1]):
        kept[0, k] = 0
    for step in range(len(x)):
        for k in range(kept.shape[1]):
            kept[length, k] *= decays[step, k]
        if not np.isnan(x[step]) and acquisitions[step] != last:
            sizes[length], length, last = 0, length + 1, acquisitions[step]
            for k in range(kept.shape[1] if length < len(x) else 0):
                kept[length, k] = 1
        rows[step] = -1 if np.isnan(x[step]) else length - 1
        if rows[step] >= 0:
            sizes[length - 1] += 1
    return length


@inner
def _average(values: Array, rows: Array, sizes: Array, means: Array) -> None:
    for i in range(len(means)):
        means[i] = 0
    for step in range(len(rows)):
        if rows[step] >= 0:
            means[rows[step]] += values[step] / sizes[rows[step]]


@inner
def _start_filters(length: int, noise: Array, loads: Array, filters: Array, work: Array) -> None:
    """Fill in each step's gain and precision, the log determinant, and the slope's variance."""
    log_det, inflation, posterior, det, carried = work[0], work[1], work[2], work[3], work[4]
    for k in range(len(noise)):
        log_det[k], inflation[k], posterior[k], det[k], carried[k] = 0, 0, 0, 1, 0
    for i in range(length):
        load = loads[i]
        for k in range(len(noise)):
            decay = filters[0, i, k]
            predicted = decay * decay * posterior[k] + (1 - noise[k]) * (1 - decay * decay)
            filters[2, i, k] = precision = 1 / (predicted + noise[k])
            filters[1, i, k] = predicted * precision
            posterior[k] = predicted * precision * noise[k]
            det[k] *= predicted + noise[k]
        for k in range(len(noise)):
            earlier = filters[0, i, k] * carried[k]
            inflation[k] += load * (load + 2 * (1 - noise[k]) * earlier)
            carried[k] = earlier + load
        if (i + 1) % _FACTORS == 0 or i == length - 1:
            for k in range(len(noise)):
                log_det[k] += np.log(det[k])
                det[k] = 1


@inner
def _whiten(
    length: int, design: Array, filters: Array, whitened: Array, gram: Array, levels: Array
) -> None:
    """Fill in the design's innovations times their precision, and its information matrix."""
    terms, models = levels.shape
    for term in range(terms):
        for k in range(models):
            levels[term, k] = 0
        for other in range(term + 1):
            for k in range(models):
                gram[term, other, k] = 0
    for i in range(length):
        for term in range(terms):
            value = design[i, term]
            for k in range(models):
                expected = filters[0, i, k] * levels[term, k]
                whitened[i, term, k] = value - expected
                levels[term, k] = expected + filters[1, i, k] * (value - expected)
        # From the last term down, so that the earlier ones are not yet scaled.
        for term in range(terms - 1, -1, -1):
            row = whitened[i, term]
            for other in range(term + 1):
                entry, column = gram[term, other], whitened[i, other]
                for k in range(models):
                    entry[k] += filters[2, i, k] * row[k] * column[k]
            for k in range(models):
                row[k] *= filters[2, i, k]


@inner
def _cholesky(gram: Array, log_det: Array, whole: Array, pivot: Array) -> int:
    """Factor each model's matrix, with reciprocals on the diagonal. Return their rank."""
    rank, models = 0, len(log_det)
    for term in range(len(gram)):
        for k in range(models):
            whole[k] = gram[term, term, k]
        for other in range(term + 1):
            for k in range(models):
                pivot[k] = gram[term, other, k]
            for earlier in range(other):
                for k in range(models):
                    pivot[k] -= gram[term, earlier, k] * gram[other, earlier, k]
            for k in range(models if other < term else 0):
                gram[term, other, k] = pivot[k] * gram[other, other, k]
        # A season that a series never has drops out, of every model alike.
        counts = True
        for k in range(models):
            counts &= pivot[k] > _DEPENDENT * whole[k]
        for k in range(models):
            gram[term, term, k] = 1 / np.sqrt(pivot[k]) if counts else 0
            log_det[k] += np.log(pivot[k]) if counts else 0
        rank += counts
    return rank


@kernel
def mixed_tails(slopes: Array, errors: Array, weights: Array, tables: Array, rows: Array) -> Array:
    """Average Student's tail over each series' standard errors, in that series' row of `tables`."""
    found = np.empty(len(slopes))
    for i in range(len(slopes)):
        found[i] = _tail(abs(slopes[i]), errors[i], weights[i], tables[rows[i]])
    return found


@kernel
def mixed_quantiles(
    tail: float, errors: Array, weights: Array, tables: Array, rows: Array
) -> Array:
    """Return the slope of each series at which `mixed_tails` gives this tail."""
    found = np.empty(len(errors))
    for i in range(len(errors)):
        error, weight, table = errors[i], weights[i], tables[rows[i]]
        # Secants of the log tail, which is nearly straight.
        a, miss_a, b = 0.0, np.log(0.5 / tail), 2.3 * _dot(weight, error)
        for _ in range(30):
            miss_b = np.log(max(_tail(b, error, weight, table), 1e-300) / tail)
            a, miss_a, b = b, miss_b, max(b - miss_b * (b - a) / (miss_b - miss_a), b / 4)
            if not abs(miss_b) > 1e-3:
                break
        found[i] = b
    return found


@inner
def _tail(slope: float, errors: Array, weights: Array, table: Array) -> float:
    total = 0.0
    for k in range(len(errors)):
        place = TABLE_STEPS * slope / (slope + TABLE_MIDDLE * errors[k])
        step = np.uintp(min(place, TABLE_STEPS - 1) if place > 0 else 0)
        total += weights[k] * (
            table[step] + (place - step) * (table[step + np.uintp(1)] - table[step])
        )
    return total


@kernel
def unit_coefficients(batch: Array, basis: Array) -> Array:
    """Return each series' products with the rows of a basis, scaled to length 1."""
    found, filled = np.empty((len(batch), len(basis))), np.empty(batch.shape[1])
    for series in range(len(batch)):
        for step in range(len(filled)):
            filled[step] = 0.0 if np.isnan(batch[series, step]) else batch[series, step]
        for term in range(len(basis)):
            found[series, term] = _dot(filled, basis[term])
        length = max(np.sqrt(_dot(found[series], found[series])), 1e-300)
        for term in range(len(basis)):
            found[series, term] /= length
    return found


@kernel
def pooled_weights(likelihoods: Array, prior: Array, coefficients: Array, starts: Array) -> Array:
    """Return each series' posterior model weights, under an empirical Bayes prior for its group.

    One EM iteration adds about one series' worth of evidence. So a group gets as many iterations as
    its effective number of independent series, estimated from their unit `coefficients`.
    """
    weights, (models, terms) = np.empty_like(likelihoods), (len(prior), coefficients.shape[1])
    gram, learnt, total = np.empty((terms, terms)), np.empty(models), np.empty(models)
    for group in range(len(starts) - 1):
        start, stop = starts[group], starts[group + 1]
        gram[:], learnt[:] = 0, prior
        for series in range(start, stop):
            for i in range(terms):
                for j in range(terms):
                    gram[i, j] += coefficients[series, i] * coefficients[series, j]
        independent = (stop - start) ** 2 / max(_dot(gram.ravel(), gram.ravel()), stop - start)
        for _ in range(max(int(independent + 0.5), 1)):
            total[:] = 0
            for series in range(start, stop):
                scale = 1 / _dot(likelihoods[series], learnt)
                for k in range(models):
                    weights[series, k] = likelihoods[series, k] * learnt[k] * scale
                    total[k] += weights[series, k]
            for k in range(models):
                learnt[k] = total[k] / (stop - start) + 1e-12
    return weights


@kernel
def normal_scores(coefficients: Array, directions: Array, dimensions: int) -> Array:
    """Return the cosines between unit rows and random unit columns, as standard normal scores.

    Unlike a product of matrices, this rounds alike whatever the number of rows.
    """
    found = np.zeros((len(coefficients), directions.shape[1]), np.float32)
    # The series of sqrt(−(dimensions − 1.5) log(1 − r²)), after Wallace (1959).
    scale = np.sqrt(dimensions - 1.5)
    a0, a1 = np.float32(scale), np.float32(scale / 4)
    a2, a3 = np.float32(scale * 13 / 96), np.float32(scale * 35 / 384)
    for series in range(len(coefficients)):
        row, c = found[series], coefficients[series]
        for i in range(0, len(directions), 4):
            d0, d1, d2, d3 = directions[i], directions[i + 1], directions[i + 2], directions[i + 3]
            c0, c1, c2, c3 = c[i], c[i + 1], c[i + 2], c[i + 3]
            for draw in range(len(row)):
                row[draw] += c0 * d0[draw] + c1 * d1[draw] + c2 * d2[draw] + c3 * d3[draw]
        for draw in range(len(row)):
            square = row[draw] * row[draw]
            row[draw] *= a0 + square * (a1 + square * (a2 + square * a3))
    return found


@kernel
def unit_lines(xs: Array, ys: Array) -> tuple[Array, Array, Array]:
    """Scale centred series to length 1, and regress `ys` on `xs`.

    Return the scaled `xs`, the residuals, and the slopes with the ratios of the lengths.
    """
    units, errors, lines = np.empty_like(xs), np.empty_like(ys), np.empty((2, len(ys)))
    for series in range(len(ys)):
        x, y = units[series], errors[series]
        for step in range(len(y)):
            gap = np.isnan(ys[series, step])
            x[step], y[step] = 0.0 if gap else xs[series, step], 0.0 if gap else ys[series, step]
        x_length, y_length = np.sqrt(_dot(x, x)), max(np.sqrt(_dot(y, y)), 1e-300)
        r = _dot(x, y) / x_length / y_length
        for step in range(len(y)):
            x[step] = xs[series, step] / x_length
            y[step] = ys[series, step] / y_length - r * x[step]
        lines[0, series], lines[1, series] = r, y_length / x_length
    return units, errors, lines


@kernel
def extremes(batch: Array) -> Array:
    """Return the least and the greatest value of each series."""
    found = np.empty((2, len(batch)))
    for series in range(len(batch)):
        low, high = np.inf, -np.inf
        for step in range(batch.shape[1]):
            value = batch[series, step]
            low, high = value if value < low else low, value if value > high else high
        found[0, series], found[1, series] = low, high
    return found
