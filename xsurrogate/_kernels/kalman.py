"""The restricted likelihood of white noise plus an AR(1) process, under many models at once.

Each model has a Kalman filter. With the filter's innovations v and their precisions, a product
aᵀV⁻¹b is Σ precision · v(a) · v(b). The indicators of seasons are almost all zeros, so their
products are found by a backward pass instead, which never whitens them one by one.
"""

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.jit import inner, kernel
from xsurrogate._kernels.series import DEPENDENT

#: The number of models. Loops of a known length are unrolled into whole vectors.
MODELS = 40
#: So many variances can be multiplied before their product might underflow.
_FACTORS = 32
#: The rows of a filter: the correlation with the observation before, the gain, and the precision.
_DECAY, _GAIN, _PRECISION = range(3)


@kernel
def fit_models(
    errors: Array,
    xs: Array,
    seasons: Array,
    shared: Array,
    own: Array,
    observations: Array,
    scatter: Array,
    decays: Array,
    noise: Array,
) -> tuple[Array, Array]:
    """Evaluate each error model on each series.

    `errors` are residuals from the whole fit. `xs` are the predictor's residuals from the
    covariates, scaled to length 1; the covariates are as for `regress_out`. Steps with the same
    number in `observations` are averaged, and must share a season. `scatter` is each series'
    variance among such steps, as a share of that of their means; a mean of fewer is the noisier.
    `decays` is the AR(1) correlation with the step before, as (step, model), and `noise` each
    model's share of white noise.

    Return (3, series, model): the generalised residual sum of squares, the log determinants of the
    restricted likelihood, and the variance of the least-squares slope for errors of variance 1.
    Also return each series' degrees of freedom.
    """
    (count, steps), most = errors.shape, observations[-1] + 2
    terms, dummies = len(shared) + len(own) + 2, seasons.max()
    found, dofs = np.empty((3, count, MODELS)), np.empty(count, np.intp)
    design, loads, merged = np.empty((most, terms)), np.empty(most), np.empty(most)
    filters, whitened = np.empty((3, most, MODELS)), np.empty((most, terms + 1, MODELS))
    factor = np.empty((terms + dummies, terms + dummies, MODELS))
    sums, work = np.empty((terms + dummies, MODELS)), np.empty((7, MODELS))
    rows, sizes, labels = np.empty(steps, np.intp), np.empty(most), np.empty(most, np.intp)
    extra = np.empty(most)
    log_det, inflation, level, squares = work[0], work[1], work[2], work[3]
    length = dof = 0
    for series in range(count):
        error, x = errors[series], xs[series]
        is_same = series and not len(own) and scatter[series] == scatter[series - 1]
        if not (is_same and _same_values(x, xs[series - 1])):
            length = _merge_steps(x, observations, decays, rows, sizes, filters[_DECAY])
            for step in range(steps):
                labels[rows[step]] = seasons[step]
            _average(x, rows, sizes, merged)
            fullest = sizes[:length].max()
            for i in range(length):
                design[i, 0], design[i, terms - 1], loads[i] = 1, merged[i], merged[i] * sizes[i]
                extra[i] = scatter[series] * (1 / sizes[i] - 1 / fullest)
            for term in range(terms - 2):
                column = shared[term] if term < len(shared) else own[term - len(shared), series]
                _average(column, rows, sizes, merged)
                for i in range(length):
                    design[i, term + 1] = merged[i] - merged[0]
            _start_filters(length, noise, extra, loads, filters, work)
            _whiten(length, design, filters, whitened, factor, sums)
            for term in range(terms if dummies else 0):
                _by_season(length, labels, filters, whitened, term, sums[terms - 1 :], level)
                for season in range(terms, terms + dummies):
                    for k in range(MODELS):
                        factor[season, term, k] = sums[season, k]
            if dummies:
                _among_seasons(length, labels, filters, whitened, factor, sums, work[2:])
            dof = length - _cholesky(factor, log_det, work[2:])
        _average(error, rows, sizes, merged)
        level[:], squares[:], sums[:] = 0, 0, 0
        for i in range(length):
            value = merged[i]
            for k in range(MODELS):
                expected = filters[_DECAY, i, k] * level[k]
                innovation = work[4, k] = value - expected
                level[k] = expected + filters[_GAIN, i, k] * innovation
                squares[k] += filters[_PRECISION, i, k] * innovation * innovation
            for term in range(terms):
                for k in range(MODELS):
                    sums[term, k] += whitened[i, term, k] * work[4, k]
            for k in range(MODELS if dummies else 0):
                whitened[i, terms, k] = filters[_PRECISION, i, k] * work[4, k]
        if dummies:
            _by_season(length, labels, filters, whitened, terms, sums[terms - 1 :], level)
        for term in range(len(factor)):
            for earlier in range(term):
                for k in range(MODELS):
                    sums[term, k] -= factor[term, earlier, k] * sums[earlier, k]
            for k in range(MODELS):
                sums[term, k] *= factor[term, term, k]
                squares[k] -= sums[term, k] ** 2
        for k in range(MODELS):
            found[0, series, k] = max(squares[k], 1e-300)
            found[1, series, k], found[2, series, k] = log_det[k], inflation[k]
        dofs[series] = dof
    return found, dofs


@inner
def _same_values(one: Array, other: Array) -> bool:
    differences = 0
    for i in range(len(one)):
        differences += (one[i] != other[i]) & ~(np.isnan(one[i]) & np.isnan(other[i]))
    return differences == 0


@inner
def _merge_steps(
    x: Array, observations: Array, decays: Array, rows: Array, sizes: Array, kept: Array
) -> int:
    """Note each step's row (−1 in a gap), the sizes of the rows, and the decay between them."""
    length, last = 0, -1
    for k in range(MODELS):
        kept[0, k] = 0
    for step in range(len(x)):
        for k in range(MODELS):
            kept[length, k] *= decays[step, k]
        if not np.isnan(x[step]) and observations[step] != last:
            sizes[length], length, last = 0, length + 1, observations[step]
            for k in range(MODELS):
                kept[length, k] = 1
        rows[step] = -1 if np.isnan(x[step]) else length - 1
        sizes[rows[step]] += 1
    return length


@inner
def _average(values: Array, rows: Array, sizes: Array, means: Array) -> None:
    """Average the steps of each row. The gaps go to the last row, which is spare."""
    for i in range(len(means)):
        means[i] = 0
    for step in range(len(rows)):
        means[rows[step]] += values[step]
    for i in range(len(means)):
        means[i] /= sizes[i]


@inner
def _start_filters(
    length: int, noise: Array, extra: Array, loads: Array, filters: Array, work: Array
) -> None:
    """Fill in each row's gain and precision, the log determinant, and the slope's variance."""
    log_det, inflation, posterior, det, carried = work[0], work[1], work[2], work[3], work[4]
    for k in range(MODELS):
        log_det[k], inflation[k], posterior[k], det[k], carried[k] = 0, 0, 0, 1, 0
    for i in range(length):
        load, more = loads[i], extra[i]
        for k in range(MODELS):
            decay, white = filters[_DECAY, i, k], noise[k] + more
            predicted = decay * decay * posterior[k] + (1 - noise[k]) * (1 - decay * decay)
            filters[_PRECISION, i, k] = precision = 1 / (predicted + white)
            filters[_GAIN, i, k] = predicted * precision
            posterior[k] = predicted * precision * white
            det[k] *= predicted + white
        for k in range(MODELS):
            earlier = filters[_DECAY, i, k] * carried[k]
            inflation[k] += load * ((1 + more) * load + 2 * (1 - noise[k]) * earlier)
            carried[k] = earlier + load
        if (i + 1) % _FACTORS == 0 or i == length - 1:
            for k in range(MODELS):
                log_det[k] += np.log(det[k])
                det[k] = 1


@inner
def _whiten(
    length: int, design: Array, filters: Array, whitened: Array, gram: Array, levels: Array
) -> None:
    """Fill in the design's innovations times their precision, and its information matrix."""
    terms = design.shape[1]
    for term in range(terms):
        for k in range(MODELS):
            levels[term, k] = 0
        for other in range(term + 1):
            for k in range(MODELS):
                gram[term, other, k] = 0
    for i in range(length):
        for term in range(terms):
            value = design[i, term]
            for k in range(MODELS):
                expected = filters[_DECAY, i, k] * levels[term, k]
                whitened[i, term, k] = value - expected
                levels[term, k] = expected + filters[_GAIN, i, k] * (value - expected)
        # From the last term down, so that the earlier ones are not yet scaled.
        for term in range(terms - 1, -1, -1):
            row = whitened[i, term]
            for other in range(term + 1):
                entry, column = gram[term, other], whitened[i, other]
                for k in range(MODELS):
                    entry[k] += filters[_PRECISION, i, k] * row[k] * column[k]
            for k in range(MODELS):
                row[k] *= filters[_PRECISION, i, k]


@inner
def _by_season(
    length: int,
    labels: Array,
    filters: Array,
    whitened: Array,
    term: int,
    sums: Array,
    ahead: Array,
) -> None:
    """Sum V⁻¹ times a whitened term over each season but the first, which the constant covers."""
    for k in range(MODELS):
        ahead[k] = 0
    for season in range(1, len(sums)):
        for k in range(MODELS):
            sums[season, k] = 0
    for i in range(length - 1, -1, -1):
        total, counts = sums[labels[i]], 1.0 if labels[i] else 0.0
        for k in range(MODELS):
            solved = whitened[i, term, k] - filters[_GAIN, i, k] * ahead[k]
            total[k] += counts * solved
            ahead[k] = filters[_DECAY, i, k] * (solved + ahead[k])


@inner
def _among_seasons(
    length: int,
    labels: Array,
    filters: Array,
    spare: Array,
    gram: Array,
    levels: Array,
    work: Array,
) -> None:
    """Fill in the information matrix of the seasons' indicators, one row of it for each step.

    Below its diagonal, row i of V⁻¹ is a multiple of the filter's prediction of step i.
    """
    terms, size = spare.shape[1] - 1, len(gram)
    ahead, decay = work[0], work[1]
    for season in range(terms, size):
        for k in range(MODELS):
            levels[season, k] = 0
        for other in range(terms, size):
            for k in range(MODELS):
                gram[season, other, k] = 0
    for k in range(MODELS):
        ahead[k] = 0
    for i in range(length - 1, -1, -1):
        diagonal, counts = gram[terms - 1 + labels[i], terms - 1 + labels[i]], labels[i] > 0
        # Half of it, since the matrix is added to its transpose.
        for k in range(MODELS if counts else 0):
            diagonal[k] += (filters[_PRECISION, i, k] + ahead[k] * filters[_GAIN, i, k] ** 2) / 2
        for k in range(MODELS):
            gain, precision = filters[_GAIN, i, k], filters[_PRECISION, i, k]
            spare[i, terms, k] = ahead[k] * gain * (1 - gain) - precision
            ahead[k] = filters[_DECAY, i, k] ** 2 * (precision + ahead[k] * (1 - gain) ** 2)
    for i in range(length):
        own, multiple, is_last = terms - 1 + labels[i], spare[i, terms], i == length - 1
        for k in range(MODELS):
            decay[k] = (0.0 if is_last else filters[_DECAY, i + 1, k]) * (1 - filters[_GAIN, i, k])
        for season in range(terms, size if labels[i] else 0):
            for k in range(MODELS):
                gram[own, season, k] += multiple[k] * levels[season, k]
        for season in range(terms, size):
            for k in range(MODELS):
                levels[season, k] *= decay[k]
        for k in range(MODELS if labels[i] and not is_last else 0):
            levels[own, k] += filters[_DECAY, i + 1, k] * filters[_GAIN, i, k]
    for season in range(terms, size):
        for other in range(terms, season + 1):
            for k in range(MODELS):
                gram[season, other, k] += gram[other, season, k]


@inner
def _cholesky(gram: Array, log_det: Array, work: Array) -> int:
    """Factor each model's matrix, with reciprocals on the diagonal. Return their rank."""
    rank, whole, pivot, det = 0, work[0], work[1], work[2]
    for k in range(MODELS):
        det[k] = 1
    for term in range(len(gram)):
        for k in range(MODELS):
            whole[k] = gram[term, term, k]
        for other in range(term + 1):
            for k in range(MODELS):
                pivot[k] = gram[term, other, k]
            for earlier in range(other):
                for k in range(MODELS):
                    pivot[k] -= gram[term, earlier, k] * gram[other, earlier, k]
            for k in range(MODELS if other < term else 0):
                gram[term, other, k] = pivot[k] * gram[other, other, k]
        # A season that a series never has drops out, of every model alike.
        counts = True
        for k in range(MODELS):
            counts &= pivot[k] > DEPENDENT * whole[k]
        # The likelihoods are only compared, so any factor common to all models may be dropped.
        for k in range(MODELS):
            gram[term, term, k] = 1 / np.sqrt(pivot[k]) if counts else 0
            det[k] *= pivot[k] / pivot[0] if counts else 1
        rank += counts
        if (term + 1) % _FACTORS == 0 or term == len(gram) - 1:
            for k in range(MODELS):
                log_det[k] += np.log(det[k])
                det[k] = 1
    return rank
