"""Averaging Student's test over error models, and turning it into scores for the field."""

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.jit import inner, kernel
from xsurrogate._kernels.series import dot

#: Student's tail is tabulated at this many even steps in t / (t + middle). Linear interpolation is
#: accurate to 0.1% down to a tail of 1e-10.
TABLE_STEPS, TABLE_MIDDLE = 2048, 4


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
        a, miss_a, b = 0.0, np.log(0.5 / tail), 2.3 * dot(weight, error)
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
            found[series, term] = dot(filled, basis[term])
        length = max(np.sqrt(dot(found[series], found[series])), 1e-300)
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
        independent = (stop - start) ** 2 / max(dot(gram.ravel(), gram.ravel()), stop - start)
        for _ in range(max(int(independent + 0.5), 1)):
            total[:] = 0
            for series in range(start, stop):
                scale = 1 / dot(likelihoods[series], learnt)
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
