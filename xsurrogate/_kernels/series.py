"""Least squares on many series. NaN marks a gap.

Each series is worked on alone, so its numbers do not depend on the others in its batch. What
depends only on the gaps is kept from one series to the next if those are the same. `seasons`
labels each step from 0, and a mean for each is a term of every fit.
"""

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.jit import inner, kernel

#: A column is collinear with earlier ones if its residuals have less than this share of its sum of
#: squares.
DEPENDENT = 1e-11


@kernel
def regress_out(
    xs: Array, ys: Array, seasons: Array, shared: Array, own: Array
) -> tuple[Array, Array]:
    """Return the residuals of two batches, and the degrees of freedom that each series has left.

    The further terms are the (term, step) `shared` and the (term, series, step) `own`. The gaps
    are those of `ys`. `xs` may have one row for all series.
    """
    count, steps = ys.shape
    residuals, dofs = np.empty((2, count, steps)), np.empty(count, np.intp)
    basis, valid = np.empty((len(shared) + len(own), steps)), np.empty(steps)
    sizes, means = np.empty(seasons.max() + 1), np.empty(seasons.max() + 1)
    rank = dof = 0
    for series in range(count):
        y = ys[series]
        is_new = len(own) > 0 or series == 0 or not _same_gaps(y, ys[series - 1])
        if is_new:
            for step in range(steps):
                valid[step] = not np.isnan(y[step])
            rank, dof = 0, _count_steps(valid, seasons, sizes)
            for term in range(len(basis)):
                column = shared[term] if term < len(shared) else own[term - len(shared), series]
                before = _centre(column, valid, basis[rank])
                _centre_seasons(basis[rank], valid, seasons, sizes, means)
                _project_out(basis[rank], basis[:rank])
                after = dot(basis[rank], basis[rank])
                if after > DEPENDENT * before:
                    for step in range(steps):
                        basis[rank, step] /= np.sqrt(after)
                    rank += 1
        dofs[series] = dof - rank
        for side in range(2):
            residual = residuals[side, series]
            if side or is_new or len(xs) > 1:
                _centre(y if side else xs[min(series, len(xs) - 1)], valid, residual)
                if len(sizes) > 1:
                    _centre_seasons(residual, valid, seasons, sizes, means)
                if rank:
                    _project_out(residual, basis[:rank])
                for step in range(steps):
                    residual[step] = residual[step] if valid[step] else np.nan
            else:
                earlier = residuals[0, series - 1]
                for step in range(steps):
                    residual[step] = earlier[step]
    return residuals, dofs


@inner
def _same_gaps(one: Array, other: Array) -> bool:
    differences = 0
    for step in range(len(one)):
        differences += np.isnan(one[step]) != np.isnan(other[step])
    return differences == 0


@inner
def _count_steps(valid: Array, seasons: Array, sizes: Array) -> int:
    """Count the valid steps of each season. Return their number, less one for each season seen."""
    total = int(dot(valid, valid))
    for season in range(len(sizes)):
        sizes[season] = total if len(sizes) == 1 else 0
    for step in range(len(valid) if len(sizes) > 1 else 0):
        sizes[seasons[step]] += valid[step]
    for size in sizes:
        total -= size > 0
    return total


@inner
def _centre(values: Array, valid: Array, centred: Array) -> float:
    """Write a series about its mean, with 0 in the gaps. Return its sum of squares."""
    # Taking out one of its own values first is exact, however far from zero a series lies.
    first = 0
    while first < len(valid) - 1 and not valid[first]:
        first += 1
    origin, total, count, squares = values[first], 0.0, 0.0, 0.0
    for step in range(len(valid)):
        centred[step] = values[step] - origin if valid[step] else 0.0
    for step in range(len(valid)):
        total, count = total + centred[step], count + valid[step]
    mean = total / max(count, 1)
    for step in range(len(valid)):
        centred[step] -= mean * valid[step]
        squares += centred[step] ** 2
    return squares


@inner
def _centre_seasons(
    centred: Array, valid: Array, seasons: Array, sizes: Array, means: Array
) -> None:
    if len(sizes) == 1:
        return
    for season in range(len(means)):
        means[season] = 0
    for step in range(len(valid)):
        means[seasons[step]] += centred[step]
    for season in range(len(means)):
        means[season] /= max(sizes[season], 1)
    for step in range(len(valid)):
        centred[step] -= means[seasons[step]] * valid[step]


@inner
def _project_out(values: Array, basis: Array) -> None:
    for term in range(len(basis)):
        along = dot(values, basis[term])
        for step in range(len(values)):
            values[step] -= along * basis[term, step]


@inner
def dot(one: Array, other: Array) -> float:
    """Return the inner product of two series without gaps."""
    total = 0.0
    for i in range(len(one)):
        total += one[i] * other[i]
    return total


@kernel
def summed_fits(
    batch: Array, seen: Array, weights: Array, seasons: Array, columns: Array, least: float
) -> Array:
    """Fit each series where it is `seen`. Return weighted sums of the residuals, and of the fits.

    The fits run on through the gaps. `batch` may have one row for all series. A series does
    without a column whose mean square, where it is seen, is under `least` times that of all steps.
    """
    steps, terms = len(seasons), len(columns)
    sums, basis, valid = np.zeros((2, steps)), np.empty((terms + 1, steps)), np.empty(steps)
    sizes, means = np.empty(seasons.max() + 1), np.empty(seasons.max() + 1)
    masked, rank = np.empty((terms + 1, steps)), 0
    for series in range(len(seen)):
        for step in range(steps):
            valid[step] = seen[series, step]
        _count_steps(valid, seasons, sizes)
        y, rank, share = batch[min(series, len(batch) - 1)], 0, dot(valid, valid) / steps
        for term in range(terms + 1):
            column, left, kept = columns[term] if term < terms else y, basis[rank], masked[rank]
            before = _centre(column, valid, kept)
            # What centring took from any valid step, it takes from the gaps too.
            first = np.argmax(valid)
            for step in range(steps):
                left[step] = column[step] - column[first]
            for step in range(steps):
                left[step] = kept[step] if valid[step] else left[step] + kept[first]
            _centre_seasons(kept, valid, seasons, sizes, means)
            for step in range(steps if len(sizes) > 1 else 0):
                left[step] -= means[seasons[step]]
            for earlier in range(rank):
                along = dot(kept, masked[earlier])
                for step in range(steps):
                    kept[step] -= along * masked[earlier, step]
                    left[step] -= along * basis[earlier, step]
            if term < terms:
                after = dot(kept, kept)
                if after > max(DEPENDENT * before, least * share * dot(left, left)):
                    scale = 1 / np.sqrt(after)
                    for step in range(steps):
                        kept[step], left[step] = scale * kept[step], scale * left[step]
                    rank += 1
        for step in range(steps):
            sums[0, step] += weights[series] * masked[rank, step]
            sums[1, step] += weights[series] * (y[step] - basis[rank, step])
    return sums


@kernel
def group_sums(batch: Array, groups: Array) -> Array:
    """Return (2, series, group): the sum and the number of the valid values in each group."""
    found = np.zeros((2, len(batch), groups.max() + 1))
    for series in range(len(batch)):
        sums, sizes = found[0, series], found[1, series]
        for step in range(len(groups)):
            value = batch[series, step]
            sums[groups[step]] += 0.0 if np.isnan(value) else value
            sizes[groups[step]] += not np.isnan(value)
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
        x_length, y_length = np.sqrt(dot(x, x)), max(np.sqrt(dot(y, y)), 1e-300)
        r = dot(x, y) / x_length / y_length
        x_scale, y_scale = 1 / x_length, 1 / y_length
        for step in range(len(y)):
            x[step] = xs[series, step] * x_scale
            y[step] = ys[series, step] * y_scale - r * x[step]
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
