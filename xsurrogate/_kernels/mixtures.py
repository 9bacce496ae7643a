"""Averaging Student's test over error models, and turning it into scores for the field."""

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.jit import inner, kernel
from xsurrogate._kernels.lanes import LANES, load, splat, store
from xsurrogate._kernels.series import dot
from xsurrogate._kernels.wide import WIDTH, get, put, total_of

#: Student's tail is tabulated at this many even steps in t / (t + middle). Linear interpolation is
#: accurate to 0.1% down to a tail of 1e-10.
TABLE_STEPS, TABLE_MIDDLE = 2048, 4
BLOCK = 4 * LANES


@kernel
def posteriors(likelihoods: Array, prior: Array) -> Array:
    """Return the posterior weights of each series' models."""
    weights = np.empty_like(likelihoods)
    _update_prior(likelihoods, prior.copy(), weights)
    return weights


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
    weights, terms = np.empty_like(likelihoods), coefficients.shape[1]
    gram, learnt, padded = np.empty((terms, WIDTH)), np.empty(WIDTH), np.zeros(WIDTH)
    for group in range(len(starts) - 1):
        own = slice(starts[group], starts[group + 1])
        size = len(likelihoods[own])
        _gram(coefficients[own], padded, gram)
        independent = size**2 / max(dot(gram.ravel(), gram.ravel()), size)
        put(learnt, prior)
        for _ in range(max(int(independent + 0.5), 1)):
            _update_prior(likelihoods[own], learnt, weights[own])
    return weights


@inner
def _gram(rows: Array, padded: Array, gram: Array) -> None:
    for i in range(len(gram)):
        put(gram[i], 0.0)
    for row in range(len(rows)):
        for i in range(len(gram)):
            padded[i] = rows[row, i]
        values = get(padded)
        for i in range(len(gram)):
            put(gram[i], values * rows[row, i] + gram[i])


@inner
def _update_prior(likelihoods: Array, prior: Array, weights: Array) -> None:
    total, learnt = get(0.0), get(prior)
    for series in range(len(likelihoods)):
        joint = learnt * likelihoods[series]
        posterior = joint * (1 / total_of(joint))
        put(weights[series], posterior)
        total += posterior
    put(prior, total / len(likelihoods) + 1e-12)


@kernel
def normal_scores(coefficients: Array, directions: Array, columns: int, dimensions: int) -> Array:
    """Return the cosines between unit rows and random unit columns, as standard normal scores.

    Unlike a product of matrices, this rounds alike whatever the number of rows. `directions` is
    (block, term, `BLOCK`), so that a block's columns stay in the processor's nearest cache.
    """
    (count, terms), flat = coefficients.shape, directions.ravel()
    found = np.empty(count * columns + BLOCK, np.float32)
    # The series of sqrt(−(dimensions − 1.5) log(1 − r²)), after Wallace (1959).
    scale = np.sqrt(dimensions - 1.5)
    a0, a1 = splat(np.float32(scale)), splat(np.float32(scale / 4))
    a2, a3 = splat(np.float32(scale * 13 / 96)), splat(np.float32(scale * 35 / 384))
    for first in range(0, count, 8):
        # The last block runs on into the next row, so it is written before the others.
        for block in range(len(directions) - 1, -1, -1):
            for series in range(first, min(first + 8, count)):
                r0 = r1 = r2 = r3 = splat(np.float32(0))
                for term in range(terms):
                    c, at = splat(coefficients[series, term]), (block * terms + term) * BLOCK
                    r0 = r0 + c * load(flat, at)
                    r1 = r1 + c * load(flat, at + LANES)
                    r2 = r2 + c * load(flat, at + 2 * LANES)
                    r3 = r3 + c * load(flat, at + 3 * LANES)
                at = series * columns + block * BLOCK
                for r in (r0, r1, r2, r3):
                    square = r * r
                    store(found, at, r * (a0 + square * (a1 + square * (a2 + square * a3))))
                    at += LANES
    return found[: count * columns].reshape(count, columns)
