"""Prediction errors of rasters, and the test of their correlation.

Each cell is predicted by weighted least squares from a constant and the 12 cells that precede
it within two rows and columns. A map is one flat float32 array, so a neighbour is a shift and
every loop runs over whole vectors. A cell that lacks a neighbour has weight 0.
"""

from typing import Any, NamedTuple

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.jit import inner, kernel
from xsurrogate._kernels.lanes import LANES, aligned_zeros, lane_sum, load, splat, store
from xsurrogate._kernels.pixel_grids import grid_inflation

#: How far the predictors reach, and the lags at which errors may still be correlated.
REACH, LAGS = 2, 4
#: This share of the mean local variance is added to each cell's, which bounds the weights.
VARIANCE_FLOOR = 0.05
#: The constant and 12 predictors; then the cell itself, and a row of zeros to make 5 × 3.
_PREDICTORS, _ROWS = 13, 15
#: This many cells of the design stay in the fastest cache.
_CHUNK = 256
#: The local mean within this radius, in cells, is subtracted from the errors.
_LOCAL_MEAN_REACH = 3
#: The lags are truncated, so a measured variance inflation this large is about half of the true
#: one. It was chosen on very smooth fields that are rough in the same places.
_SATURATION = 20
#: The floor on the products' variance, as a share of that for independent errors.
_LEAST_VARIANCE = 0.25
#: A ridge penalty that stabilises the fit against float32 rounding.
_RIDGE = 1e-5
#: A map gets NaN, as having no local features, if its squared mixed differences sum to less than
#: this over the average 5×5 window.
_ROUNDING = 1e-11
_ZERO = np.float32(0)

#: The rows of `Scratch.maps`. Across and down are first differences. Twist is the mixed second
#: difference, and bend and sag are the second differences across and down.
_VALUES, _ACROSS, _DOWN, _TWIST, _BEND, _SAG, _ONES = range(7)
_USABLE, _SHARE, _WEIGHT, _LOCAL_SUM, _SPARE, _U, _V = range(7, 14)


class Scratch(NamedTuple):
    """The workspace for a pair of maps. Each row of `maps` is padded with zeros at both ends."""

    maps: Array
    design: Array
    sums: Array
    gram: Array
    #: Where in `maps` each row of the design starts, and its coefficient in the error.
    starts: Array
    coefficients: Array
    #: The lagged products of the two maps' errors, and the number of pairs, as (3, lag).
    lagged: Array


def scratch_for(shape: tuple[int, ...]) -> Scratch:
    """Return a workspace for maps of at most this shape."""
    length = (shape[0] * shape[1] + (LAGS + 4) * (shape[1] + LANES)) // LANES * LANES + 6 * LANES
    return Scratch(
        aligned_zeros((_V + 1) * length).reshape(-1, length),
        aligned_zeros(_ROWS * _CHUNK),
        aligned_zeros(_ROWS * _ROWS * LANES),
        np.zeros((_ROWS, _ROWS)),
        np.zeros(_PREDICTORS + 1, np.intp),
        np.zeros(_PREDICTORS + 1),
        np.zeros((3, 1 + 2 * LAGS * (LAGS + 1))),
    )


@kernel
def whitened_scores(xs: Array, ys: Array, scratch: Scratch) -> Array:
    """Return the cells used, the errors' correlation and its z, for (map, rows, columns) pairs.

    Both maps of a pair have the same gaps. Any empty margin plays no part, even in rounding.
    """
    found, maps, lagged = np.empty((3, len(xs))), scratch.maps, scratch.lagged
    x_buffer, y_buffer = np.empty(xs[0].size), np.empty(xs[0].size)
    whole = False
    for i in range(len(xs)):
        x, y = xs[i].reshape(-1), ys[i].reshape(-1)
        rows, pitch, complete = xs.shape[1], xs.shape[2], _is_complete(x)
        if not complete:
            rows, pitch = _crop(xs[i], ys[i], x_buffer, y_buffer)
            x, y = x_buffer[: rows * pitch], y_buffer[: rows * pitch]
        # Complete maps share their mask, and its counts of pairs.
        if not (complete and whole):
            _mark_usable(x, rows, pitch, scratch)
            _lagged_products(maps[_USABLE], rows, pitch, lagged[2])
        found[0, i], found[1, i], found[2, i] = lagged[2, 0], np.nan, np.nan
        if lagged[2, 0] > _PREDICTORS:
            for side in range(2):
                _load(x if side == 0 else y, rows, pitch, scratch)
                _fit(rows, pitch, scratch)
                _errors(rows, pitch, scratch, maps[_U + side])
                _lagged_products(maps[_U + side], rows, pitch, lagged[side])
            start, stop = _span(rows, pitch)
            cells = slice(_lead(pitch), _lead(pitch) + rows * pitch)
            grid = grid_inflation(
                maps[_U][cells].reshape(rows, pitch), maps[_V][cells].reshape(rows, pitch)
            )
            found[1, i], found[2, i] = score(
                maps[_U, start:stop], maps[_V, start:stop], lagged, grid
            )
        whole = complete and not np.isnan(found[2, i])
    return found


def usable_cells(image: Array) -> Array:
    """Return True at the cells that have a value, and all their neighbours."""
    scratch = scratch_for(image.shape)
    _mark_usable(image.ravel(), len(image), image.shape[1], scratch)
    return _unflattened(scratch.maps[_USABLE], image.shape) > 0


def filtered(maps: Array) -> tuple[Array, Array]:
    """Whiten each map by the filter and weights fitted to the first. Also return the weights."""
    (rows, pitch), errors = (shape := maps.shape[1:]), np.empty(maps.shape)
    scratch = scratch_for(shape)
    _mark_usable(maps[0].ravel(), rows, pitch, scratch)
    for i, image in enumerate(maps):
        scale = _load(image.ravel(), rows, pitch, scratch)
        if i == 0:
            _fit(rows, pitch, scratch)
        _errors(rows, pitch, scratch, scratch.maps[_U])
        errors[i] = _unflattened(scratch.maps[_U], shape) * scale
        # The constant belongs to the first map alone.
        scratch.coefficients[0] = 0
    return errors, _unflattened(scratch.maps[_WEIGHT], shape).astype(float)


def _unflattened(row: Array, shape: tuple[int, ...]) -> Array:
    return row[_lead(shape[1]) :][: shape[0] * shape[1]].reshape(shape)


def lagged_products(image: Array) -> Array:
    """Return the sums of products of a map, 0 in its gaps, at lag 0 and half of the others."""
    padded = np.pad(image, ((0, 0), (0, LAGS)))
    scratch, start = scratch_for(padded.shape), _lead(padded.shape[1])
    scratch.maps[_U, start : start + padded.size] = padded.ravel()
    _lagged_products(scratch.maps[_U], len(padded), padded.shape[1], scratch.lagged[0])
    return scratch.lagged[0]


@kernel
def score(u: Array, v: Array, lagged: Array, least_inflation: float) -> tuple[float, float]:
    """Return the correlation of two maps' errors, and its standard normal score.

    The variance is estimated from the products themselves, so it is robust to shared
    heteroscedasticity. It is inflated for the autocorrelation that is left in both maps: `lagged`
    holds the sums of products of each, and the numbers of pairs, from lag 0.
    """
    total = squares = 0.0
    for i in range(len(u)):
        product = np.float64(u[i] * v[i])
        total += product
        squares += product * product
    shared = 0.0
    for lag in range(1, lagged.shape[1]):
        shared += lagged[0, lag] * lagged[1, lag] / max(lagged[2, lag], 1.0)
    energy = lagged[0, 0] * lagged[1, 0]
    inflation = max(1 + 2 * shared * lagged[2, 0] / energy, 1.0)
    inflation *= 1 + (inflation - 1) / _SATURATION
    inflation = max(inflation, least_inflation)
    # If the sparse features of two maps do not overlap, the products understate the null variance.
    squares = max(squares, _LEAST_VARIANCE * energy / lagged[2, 0])
    return total / np.sqrt(energy), total / np.sqrt(inflation * squares)


@kernel
def _lead(pitch: int) -> int:
    """Return where the cells start in a row of `Scratch.maps`."""
    return (REACH * (pitch + 1) // LANES + 1) * LANES


@inner
def _span(rows: int, pitch: int) -> tuple[int, int]:
    """Return the whole vectors that hold every usable cell."""
    start = _lead(pitch) + REACH * pitch // LANES * LANES
    return start, (_lead(pitch) + rows * pitch + LANES - 1) // LANES * LANES


@inner
def _is_complete(values: Array) -> bool:
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    return total == total


@inner
def _crop(x: Array, y: Array, to_x: Array, to_y: Array) -> tuple[int, int]:
    """Copy the box around the valid cells, and return its rows and columns."""
    top, bottom, left, right = x.shape[0], 0, x.shape[1], 0
    for row in range(x.shape[0]):
        for column in range(x.shape[1]):
            if not np.isnan(x[row, column]):
                top, bottom = min(top, row), row + 1
                left, right = min(left, column), max(right, column + 1)
    for row in range(top, bottom):
        for column in range(left, right):
            at = (row - top) * (right - left) + column - left
            to_x[at], to_y[at] = x[row, column], y[row, column]
    return max(bottom - top, 0), max(right - left, 0)


@kernel
def _mark_usable(values: Array, rows: int, pitch: int, scratch: Scratch) -> None:
    """Clear the scratch, and set it up for maps with these gaps."""
    scratch.maps.fill(0)
    scratch.maps[_ONES].fill(1)
    usable, lead = scratch.maps[_USABLE], _lead(pitch)
    for row in range(REACH, rows):
        for at in range(row * pitch + REACH, (row + 1) * pitch - REACH):
            total = values[at] + values[at - 1] + values[at - 2]
            for beside in range(at - REACH, at + REACH + 1):
                total += values[beside - pitch] + values[beside - 2 * pitch]
            usable[lead + at] = total == total
    share = scratch.maps[_SHARE]
    _box_sums(usable, np.intp(_LOCAL_MEAN_REACH), rows, pitch, scratch, share)
    for i in range(len(share)):
        share[i] = usable[i] / max(share[i], np.float32(1))
    # The 12 neighbours, as differences, which in a smooth map are far less collinear than the
    # values.
    length, starts = scratch.maps.shape[1], scratch.starts
    starts[0], starts[1] = _ONES * length, _VALUES * length - pitch
    starts[2], starts[3] = _ACROSS * length - pitch, _DOWN * length - pitch
    starts[4], starts[5] = _SAG * length - 1, _TWIST * length - 1
    for i in range(4):
        starts[6 + i] = _TWIST * length - pitch - 1 + i
    for i in range(3):
        starts[10 + i] = _BEND * length - pitch + i
    starts[_PREDICTORS] = _TWIST * length


@kernel
def _load(values: Array, rows: int, pitch: int, scratch: Scratch) -> float:
    """Take a map's differences. Return the scale by which its values were divided."""
    flat, length, lead = scratch.maps.reshape(-1), scratch.maps.shape[1], _lead(pitch)
    first = 0
    while np.isnan(values[first]):
        first += 1
    origin, total, spread, count = values[first], 0.0, 0.0, 0.0
    for i in range(len(values)):
        present = values[i] == values[i]
        change = values[i] - origin if present else 0.0
        total += change
        spread += abs(change)
        count += 1.0 if present else 0.0
    mean, scale = origin + total / count, spread / count if spread > 0 else 1.0
    target, inverse = scratch.maps[_VALUES, lead:], 1 / scale
    for i in range(len(values)):
        value = np.float32((values[i] - mean) * inverse)
        target[i] = value if value == value else _ZERO
    for i in range(lead, _span(rows, pitch)[1], LANES):
        here, left, above = load(flat, i), load(flat, i - 1), load(flat, i - pitch)
        across, down = here - left, here - above
        store(flat, _ACROSS * length + i, across)
        store(flat, _DOWN * length + i, down)
        store(flat, _TWIST * length + i, across - (above - load(flat, i - pitch - 1)))
        store(flat, _BEND * length + i, across - (left - load(flat, i - 2)))
        store(flat, _SAG * length + i, down - (above - load(flat, i - 2 * pitch)))
    return scale


@inner
def _weigh(rows: int, pitch: int, scratch: Scratch) -> None:
    """Weight each cell by the inverse of the map's roughness in the 5×5 around it.

    The mixed second difference measures that as well as a first fit's errors would, at no cost.
    """
    (start, stop), maps = _span(rows, pitch), scratch.maps
    twists, usable, weight = maps[_TWIST], maps[_USABLE], maps[_WEIGHT]
    for i in range(start, stop, LANES):
        twist = load(twists, i)
        store(weight, i, twist * twist * load(usable, i))
    _box_sums(weight, np.intp(REACH), rows, pitch, scratch, weight)
    local, used = weight[start:stop], usable[start:stop]
    total = count = _ZERO
    for i in range(len(local)):
        total += local[i] * used[i]
        count += used[i]
    floor = np.float32(VARIANCE_FLOOR * total / count if total > _ROUNDING * count else np.nan)
    for i in range(len(local)):
        local[i] = used[i] / np.sqrt(local[i] + floor)


@kernel
def _fit(rows: int, pitch: int, scratch: Scratch) -> None:
    """Find the weights, and the coefficients that turn the design into errors."""
    _weigh(rows, pitch, scratch)
    flat, weight, design = scratch.maps.reshape(-1), scratch.maps[_WEIGHT], scratch.design
    (start, stop), gram, size = _span(rows, pitch), scratch.gram, _PREDICTORS + 1
    gram.fill(0)
    # Sums in float32 are handed on to float64 before they lose much.
    for run in range(start, stop, 4 * _CHUNK):
        scratch.sums.fill(0)
        for first in range(run, min(run + 4 * _CHUNK, stop), _CHUNK):
            cells = min(_CHUNK, stop - first)
            for row in range(size):
                source = scratch.starts[row] + first
                for i in range(0, cells, LANES):
                    store(
                        design, row * _CHUNK + i, load(flat, source + i) * load(weight, first + i)
                    )
            _add_products(design, cells, scratch.sums)
        for row in range(size):
            for column in range(row, size):
                gram[row, column] += lane_sum(load(scratch.sums, (row * _ROWS + column) * LANES))
    # Gaussian elimination of the upper triangle, with the cell itself as the right-hand side.
    for row in range(_PREDICTORS):
        gram[row, row] += _RIDGE * gram[row, row] + 1e-12 * gram[0, 0]
    for pivot in range(_PREDICTORS):
        inverse = 1 / gram[pivot, pivot]
        for row in range(pivot + 1, _PREDICTORS):
            factor = gram[pivot, row] * inverse
            for column in range(row, size):
                gram[row, column] -= factor * gram[pivot, column]
    coefficients = scratch.coefficients
    coefficients[_PREDICTORS] = 1
    for row in range(_PREDICTORS - 1, -1, -1):
        total = 0.0
        for column in range(row + 1, size):
            total += gram[row, column] * coefficients[column]
        coefficients[row] = -total / gram[row, row]


@inner
def _add_products(design: Array, cells: int, sums: Array) -> None:
    """Add the products of the design's rows, two by three at a time, which fills the registers."""
    for row in range(0, _PREDICTORS + 1, 2):
        for column in range(row // 3 * 3, _ROWS, 3):
            upper, lower = (row * _ROWS + column) * LANES, ((row + 1) * _ROWS + column) * LANES
            a, b, c = load(sums, upper), load(sums, upper + LANES), load(sums, upper + 2 * LANES)
            d, e, f = load(sums, lower), load(sums, lower + LANES), load(sums, lower + 2 * LANES)
            for i in range(0, cells, LANES):
                one, two = load(design, row * _CHUNK + i), load(design, (row + 1) * _CHUNK + i)
                other = load(design, column * _CHUNK + i)
                a, d = a + one * other, d + two * other
                other = load(design, (column + 1) * _CHUNK + i)
                b, e = b + one * other, e + two * other
                other = load(design, (column + 2) * _CHUNK + i)
                c, f = c + one * other, f + two * other
            store(sums, upper, a)
            store(sums, upper + LANES, b)
            store(sums, upper + 2 * LANES, c)
            store(sums, lower, d)
            store(sums, lower + LANES, e)
            store(sums, lower + 2 * LANES, f)


@kernel
def _errors(rows: int, pitch: int, scratch: Scratch, errors: Array) -> None:
    flat, weight, (start, stop) = (
        scratch.maps.reshape(-1),
        scratch.maps[_WEIGHT],
        _span(rows, pitch),
    )
    for i in range(start, stop, LANES):
        error = load(flat, scratch.starts[_PREDICTORS] + i)
        for row in range(_PREDICTORS):
            factor = splat(np.float32(scratch.coefficients[row]))
            error = error + factor * load(flat, scratch.starts[row] + i)
        store(errors, i, error * load(weight, i))
    # Subtract the local mean: a slowly varying component, such as a shared envelope leaves, is
    # correlated far beyond the measured lags.
    local_sum, share = scratch.maps[_LOCAL_SUM], scratch.maps[_SHARE]
    _box_sums(errors, np.intp(_LOCAL_MEAN_REACH), rows, pitch, scratch, local_sum)
    for i in range(start, stop, LANES):
        store(errors, i, load(errors, i) - load(local_sum, i) * load(share, i))


@inner
def _box_sums(
    values: Array, reach: Any, rows: int, pitch: int, scratch: Scratch, sums: Array
) -> None:
    (start, stop), by_row = _span(rows, pitch), scratch.maps[_SPARE]
    for i in range(start, stop, LANES):
        total = load(values, i)
        for step in range(1, reach + 1):
            total = total + (load(values, i - step) + load(values, i + step))
        store(by_row, i, total)
    for i in range(start, stop, LANES):
        total = load(by_row, i)
        for step in range(1, reach + 1):
            total = total + (load(by_row, i - step * pitch) + load(by_row, i + step * pitch))
        store(sums, i, total)


@kernel
def _lagged_products(values: Array, rows: int, pitch: int, lagged: Array) -> None:
    """Sum the products at 0 to `LAGS` rows down, and as many columns to either side.

    Unusable cells part the rows by `LAGS` zeros, so no lag wraps round.
    """
    start, stop = _span(rows, pitch)
    for down in range(LAGS + 1):
        for across in range(-LAGS if down else -1, LAGS + 1, 3):
            lag, a = down * pitch + across, splat(_ZERO)
            b = c = a
            for i in range(start, stop, LANES):
                here = load(values, i)
                a = a + here * load(values, i + lag)
                b = b + here * load(values, i + lag + 1)
                c = c + here * load(values, i + lag + 2)
            # Lag −1 of the first row is not wanted: it goes last, to be overwritten.
            at = down * (2 * LAGS + 1) + across
            lagged[at], lagged[at + 1], lagged[at + 2] = lane_sum(a), lane_sum(b), lane_sum(c)
