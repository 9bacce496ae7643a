"""The restricted likelihood of white noise plus an AR(1) process, under many models at once.

Each model has a Kalman filter. With the filter's innovations v and their precisions, a product
aᵀV⁻¹b is Σ precision · v(a) · v(b). The indicators of seasons are almost all zeros, so their
products are found by a backward pass instead, which never whitens them one by one.
"""

from typing import NamedTuple

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.jit import inner, kernel
from xsurrogate._kernels.series import DEPENDENT
from xsurrogate._kernels.wide import WIDTH, get, larger, least_of, put, root

MODELS = WIDTH
#: So many variances can be multiplied before their product might underflow.
_FACTORS = 32
#: A floor that keeps products clear of the subnormal numbers, which are slow.
_TINY = 1e-150


class _Rows(NamedTuple):
    """The observations of one series. The last entry of each array is spare, and takes the gaps."""

    of_step: Array
    sizes: Array
    seasons: Array
    #: (row, term): the constant, the covariates, and the predictor.
    design: Array
    #: The variance that a row has beyond that of the fullest.
    extra: Array


class _Filters(NamedTuple):
    """What depends on the gaps and the design, but not on the errors. The last axis is models."""

    #: For each row: the correlation with the one before, the gain, and the precision.
    decay: Array
    gain: Array
    precision: Array
    #: (row, term): the design's innovations times their precision; and last, those of the errors.
    whitened: Array
    #: The Cholesky factor of the information, with the seasons last and a reciprocal diagonal.
    factor: Array
    #: The determinants' part in the likelihood, and the slope's variance for errors of variance 1.
    penalty: Array
    variance: Array


@kernel
def fit_models(
    errors: Array,
    xs: Array,
    seasons: Array,
    shared: Array,
    own: Array,
    observations: Array,
    adjustments: Array,
    decays: Array,
    noise: Array,
) -> tuple[Array, Array]:
    """Evaluate each error model on each series.

    `errors` are residuals from the whole fit. `xs` are the predictor's residuals from the
    covariates, scaled to length 1; the covariates are as for `regress_out`. Steps with the same
    number in `observations` are averaged, and must share a season. `decays` is the AR(1)
    correlation with the step before, as (step, model), and `noise` each model's share of white
    noise. `adjustments` has three rows: each series' variance among the steps of an observation,
    as a share of that of their means; a factor for its slope's variance; and a term to add to it.

    Return (2, series, model): the restricted likelihood, of which the highest is 1, and the
    standard error of the least-squares slope. Also return each series' degrees of freedom.
    """
    (count, steps), most = errors.shape, observations[-1] + 2
    terms = len(shared) + len(own) + 2
    size = terms + seasons.max()
    found, dofs = np.empty((2, count, MODELS)), np.empty(count, np.intp)
    labels, design = np.empty(most, np.intp), np.ones((most, terms))
    rows = _Rows(np.empty(steps, np.intp), np.ones(most), labels, design, np.empty(most))
    by_row, sums = _aligned(3 * most).reshape(3, most, MODELS), _aligned(size)
    whitened = _aligned(most * (terms + 1)).reshape(most, terms + 1, MODELS)
    factor = _aligned(size * size).reshape(size, size, MODELS)
    filters = _Filters(
        by_row[0], by_row[1], by_row[2], whitened, factor, np.empty(MODELS), np.empty(MODELS)
    )
    merged, spare, scatter = np.empty(most), np.empty((2, MODELS)), adjustments[0]
    length = dof = 0
    for series in range(count):
        is_same = series > 0 and not len(own) and scatter[series] == scatter[series - 1]
        if not (is_same and _same_rows(xs, series)):
            length = _merge_steps(xs[series], observations, seasons, decays, rows, filters.decay)
            _fill_design(length, xs[series], shared, own, series, scatter[series], rows, merged)
            _start_filters(length, noise, rows, filters, spare[0])
            _whiten(length, rows.design, filters, sums)
            if size > terms:
                _add_seasons(length, rows.seasons, filters, sums)
            dof = length - _cholesky(filters.factor, filters.penalty, spare)
            for k in range(MODELS):
                filters.penalty[k] = np.exp(filters.penalty[k] / max(dof, 1))
        dofs[series] = dof
        _weigh(length, dof, series, errors, adjustments, rows, filters, merged, sums, found)
    return found, dofs


@kernel
def _aligned(count: int) -> Array:
    """Return so many rows of models, none of whose vectors straddles two cache lines."""
    memory = np.zeros(count * MODELS + 8)
    start = 8 - int(memory.ctypes.data % 64) // 8
    return memory[start : start + count * MODELS].reshape(count, MODELS)


@inner
def _same_rows(batch: Array, row: int) -> bool:
    one, other, differences = batch[row], batch[row - 1], 0
    for i in range(len(one)):
        differences += (one[i] != other[i]) & ~(np.isnan(one[i]) & np.isnan(other[i]))
    return differences == 0


@inner
def _merge_steps(
    x: Array, observations: Array, seasons: Array, decays: Array, rows: _Rows, kept: Array
) -> int:
    """Note each step's row, the rows' sizes and seasons, and the decay from one to the next."""
    length, last, decay, spare = 0, -1, get(0.0), len(rows.sizes) - 1
    for row in range(len(rows.sizes)):
        rows.sizes[row] = 0
    for step in range(len(x)):
        is_valid = not np.isnan(x[step])
        is_new = is_valid & (observations[step] != last)
        # Gaps come at random, so a branch on them would be slow.
        decay *= decays[step]
        put(kept[length], decay)
        decay = decay * (not is_new) + is_new
        length, last = length + is_new, observations[step] if is_new else last
        rows.of_step[step] = row = length - 1 if is_valid else spare
        rows.sizes[row], rows.seasons[row] = rows.sizes[row] + 1, seasons[step]
    put(kept[length], 0.0)
    return length


@inner
def _average(values: Array, length: int, rows: _Rows, means: Array) -> None:
    if length == len(values):
        for step in range(length):
            means[step] = values[step]
        return
    for row in range(len(means)):
        means[row] = 0
    for step in range(len(values)):
        means[np.uintp(rows.of_step[step])] += values[step]
    for row in range(length):
        means[row] /= rows.sizes[row]


@inner
def _fill_design(
    length: int,
    x: Array,
    shared: Array,
    own: Array,
    series: int,
    scatter: float,
    rows: _Rows,
    means: Array,
) -> None:
    terms, fullest = rows.design.shape[1], 1.0
    for term in range(terms - 2):
        column = shared[term] if term < len(shared) else own[term - len(shared), series]
        _average(column, length, rows, means)
        for row in range(length):
            rows.design[row, term + 1] = means[row] - means[0]
    _average(x, length, rows, means)
    for row in range(length):
        rows.design[row, terms - 1], fullest = means[row], max(fullest, rows.sizes[row])
    for row in range(length):
        rows.extra[row] = scatter * (1 / rows.sizes[row] - 1 / fullest)


@inner
def _start_filters(length: int, noise: Array, rows: _Rows, filters: _Filters, spare: Array) -> None:
    """Fill in each row's gain and precision, the log determinant, and the slope's variance."""
    posterior = carried = variance = get(0.0)
    det, slow = get(1.0), 1 - get(noise)
    put(filters.penalty, 0.0)
    for i in range(length):
        decay, white = get(filters.decay[i]), get(noise) + rows.extra[i]
        predicted = decay * decay * posterior + slow * (1 - decay * decay)
        precision = 1 / (predicted + white)
        put(filters.precision[i], precision)
        put(filters.gain[i], predicted * precision)
        posterior, det = predicted * precision * white, det * (predicted + white)
        load, earlier = rows.design[i, -1] * rows.sizes[i], decay * carried
        variance += load * ((1 + rows.extra[i]) * load + 2 * slow * earlier)
        carried = earlier + load
        if (i + 1) % _FACTORS == 0 or i == length - 1:
            put(spare, det)
            _add_logs(spare, filters.penalty)
            det = get(1.0)
    put(filters.variance, variance)


@inner
def _add_logs(values: Array, totals: Array) -> None:
    for k in range(len(values)):
        totals[k] += np.log(values[k])


@inner
def _whiten(length: int, design: Array, filters: _Filters, levels: Array) -> None:
    """Fill in the design's innovations times their precision, and its information matrix."""
    terms, gram = design.shape[1], filters.factor
    for term in range(terms):
        put(levels[term], 0.0)
        for other in range(term + 1):
            put(gram[term, other], 0.0)
    for i in range(length):
        whitened = filters.whitened[i]
        for term in range(terms):
            expected = get(filters.decay[i]) * levels[term]
            innovation = design[i, term] - expected
            put(levels[term], expected + innovation * filters.gain[i])
            put(whitened[term], innovation * filters.precision[i])
            for other in range(term + 1):
                put(gram[term, other], innovation * whitened[other] + gram[term, other])


@inner
def _add_seasons(length: int, seasons: Array, filters: _Filters, levels: Array) -> None:
    """Fill in the information of the seasons' indicators, one row of it for each step.

    Below its diagonal, row i of V⁻¹ is a multiple of the filter's prediction of step i.
    """
    terms, gram = filters.whitened.shape[1] - 1, filters.factor
    for term in range(terms):
        _sum_by_season(length, seasons, filters, term, levels)
        for season in range(terms, len(gram)):
            put(gram[season, term], levels[season])
    for season in range(terms, len(gram)):
        put(levels[season], 0.0)
        for other in range(terms, len(gram)):
            put(gram[season, other], 0.0)
    ahead = get(0.0)
    for i in range(length - 1, -1, -1):
        gain, precision, own = get(filters.gain[i]), filters.precision[i], terms - 1 + seasons[i]
        if seasons[i]:
            # Half of it, since the matrix is added to its transpose.
            put(gram[own, own], 0.5 * (ahead * gain * gain + precision) + gram[own, own])
        put(filters.whitened[i, terms], ahead * gain * (1 - gain) - precision)
        decay = get(filters.decay[i])
        ahead = decay * decay * (ahead * (1 - gain) * (1 - gain) + precision)
    for i in range(length):
        decay, own = get(filters.decay[i + 1]), terms - 1 + seasons[i]
        multiple, kept = get(filters.whitened[i, terms]), decay - decay * filters.gain[i]
        for season in range(terms, len(gram)):
            level = get(levels[season])
            if seasons[i]:
                put(gram[own, season], multiple * level + gram[own, season])
            put(levels[season], level * kept)
        if seasons[i]:
            put(levels[own], decay * filters.gain[i] + levels[own])
    for season in range(terms, len(gram)):
        for other in range(terms, season + 1):
            put(gram[season, other], get(gram[season, other]) + gram[other, season])


@inner
def _sum_by_season(length: int, seasons: Array, filters: _Filters, term: int, sums: Array) -> None:
    """Sum V⁻¹ times a whitened term over each season but the first, which the constant covers."""
    terms, ahead = filters.whitened.shape[1] - 1, get(0.0)
    for season in range(terms, len(sums)):
        put(sums[season], 0.0)
    for i in range(length - 1, -1, -1):
        solved = get(filters.whitened[i, term]) - ahead * filters.gain[i]
        ahead = (solved + ahead) * filters.decay[i]
        if seasons[i]:
            put(sums[terms - 1 + seasons[i]], solved + sums[terms - 1 + seasons[i]])


@inner
def _cholesky(gram: Array, log_det: Array, spare: Array) -> int:
    """Factor each model's matrix, and add to its log determinant. Return their rank."""
    rank, det, pivots = 0, get(1.0), spare[0]
    for term in range(len(gram)):
        for other in range(term + 1):
            entry = get(gram[term, other])
            for earlier in range(other):
                entry -= get(gram[term, earlier]) * gram[other, earlier]
            if other < term:
                put(gram[term, other], entry * gram[other, other])
        put(pivots, entry)
        # A season that a series never has drops out, of every model alike.
        counts = True
        for k in range(len(pivots)):
            counts &= pivots[k] > DEPENDENT * gram[term, term, k]
        put(gram[term, term], 1 / root(entry) if counts else get(0.0))
        # The likelihoods are only compared, so a factor common to all models may be dropped.
        det, rank = det * entry * (1 / pivots[0]) if counts else det, rank + counts
        if (term + 1) % _FACTORS == 0 or term == len(gram) - 1:
            put(spare[1], det)
            _add_logs(spare[1], log_det)
            det = get(1.0)
    return rank


@inner
def _weigh(
    length: int,
    dof: int,
    series: int,
    errors: Array,
    adjustments: Array,
    rows: _Rows,
    filters: _Filters,
    means: Array,
    sums: Array,
    found: Array,
) -> None:
    """Fill in the likelihoods and standard errors of one series."""
    terms, factor = rows.design.shape[1], filters.factor
    _average(errors[series], length, rows, means)
    # The sums of the constant and the predictor stay in registers.
    level = squares = first = last = get(0.0)
    for term in range(terms):
        put(sums[term], 0.0)
    for i in range(length):
        expected, whitened = level * filters.decay[i], filters.whitened[i]
        innovation = means[i] - expected
        level, weighted = expected + innovation * filters.gain[i], innovation * filters.precision[i]
        squares += weighted * innovation
        first, last = first + innovation * whitened[0], last + innovation * whitened[terms - 1]
        for term in range(1, terms - 1):
            put(sums[term], innovation * whitened[term] + sums[term])
        if len(factor) > terms:
            put(whitened[terms], weighted)
    put(sums[0], first)
    put(sums[terms - 1], last)
    if len(factor) > terms:
        _sum_by_season(length, rows.seasons, filters, terms, sums)
    for term in range(len(factor)):
        solved = get(sums[term])
        for earlier in range(term):
            solved -= get(factor[term, earlier]) * sums[earlier]
        solved *= factor[term, term]
        put(sums[term], solved)
        squares -= solved * solved
    squares = larger(squares, _TINY)
    variance = squares * filters.variance * (adjustments[1, series] / max(dof, 1))
    put(found[1, series], root(variance + adjustments[2, series]))
    # The likelihood is (squares · penalty) to the power −dof / 2, found here by squaring.
    squares *= filters.penalty
    base = least_of(squares) / squares
    power, dof = root(base) if dof % 2 else get(1.0), dof // 2
    while dof > 0:
        power = larger(power * base, _TINY) if dof % 2 else power
        base, dof = larger(base * base, _TINY), dof // 2
    put(found[0, series], power)
