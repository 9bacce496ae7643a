"""The Gaussian models from which broad terms are drawn. They depend only on the layout."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._kernels.lanes import aligned_zeros
from xsurrogate._kernels.terms.fitting import MODELS_AT_ONCE, misfits
from xsurrogate._kernels.terms.moments import PLANE
from xsurrogate._kernels.terms.tree import FAMILY, Tree
from xsurrogate._stats.pyramid.layout import MODEL_CELLS, Layout

#: Power laws: their exponents, and how many times they are stretched in each of eight directions.
_EXPONENTS, _STRETCHES = (0.75, 1.5, 2, 2.5, 3, 3.5, 4, 4.5, 5.25, 6), (1.6, 2.8, 5)
#: Blurred noise, by its widths in leaves: round, or across and along in sixteen directions.
_ROUND_BLURS = (0.18, 0.25, 0.35, 0.5, 0.7)
_STREAKS = ((0.125, 0.5), (0.125, 1.25), (0.33, 1.25), (0.125, 3), (0.33, 3))
#: The share of its peak that the spectrum of a blur keeps at every frequency.
_NUGGET = 1e-4
#: Fields are periodic over this many times the box, so that they hold waves longer than it.
_PERIOD = 4
#: Gaps are filled under this exponent.
_KRIGING_EXPONENT = 3


class Models:
    """Power laws and blurs on one layout."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        sides = _PERIOD * MODEL_CELLS * np.array(layout.leaves.shape)
        self._frequencies = [np.fft.fftfreq(side, 1 / MODEL_CELLS) for side in sides]
        self._shapes = list(_shapes())
        covariances = self._covariances(self._shapes, 2)
        contrasts = np.eye(covariances.shape[1])
        contrasts[::PLANE, 0] -= 1
        covariances = contrasts[1:] @ covariances @ contrasts[1:].T
        factors = np.linalg.cholesky(covariances)
        volumes = np.exp(2 * np.log(np.diagonal(factors, 0, 1, 2)).mean(axis=1))
        whiteners = np.linalg.inv(factors / np.sqrt(volumes)[:, None, None])
        triangles = whiteners[:, *np.tril_indices(len(contrasts) - 1)]
        groups = triangles.reshape(-1, MODELS_AT_ONCE, triangles.shape[1]).mT
        self._whiteners = aligned_zeros(groups.size).reshape(len(groups), -1)
        self._whiteners[:] = groups.reshape(len(groups), -1)
        precision = np.linalg.inv(covariances[self._shapes.index((_KRIGING_EXPONENT, 1, 1, 0))])
        prior = contrasts[1:].T @ precision @ contrasts[1:]
        # The prior precision for kriging, scaled by the rough ratio of a block's residual variance
        # to the variance of its prediction from the other blocks.
        self._prior = prior / np.diag(prior).max() / 4
        half = layout.leaves.size // 2
        # Only the factors that are asked for are worked out, and only those take up memory.
        self.factors = np.zeros((len(volumes), 2, half // 4, PLANE * half, FAMILY), np.float32)
        self._known = np.zeros(len(volumes), bool)

    def fit(self, tree: Tree, variable: int) -> Array:
        """Return the number of each unit's likeliest model, with its factor ready."""
        chosen = misfits(tree, variable, self._prior, self._whiteners).argmin(axis=1)
        for model in np.unique(chosen[~self._known[chosen]]):
            self.factors[model] = self._factor(model)
            self._known[model] = True
        return chosen

    def _factor(self, model: int) -> Array:
        covariance = self._covariances([self._shapes[model]], self._layout.depth)[0]
        # The overall mean has no part in a correlation, and would swamp single precision.
        mean = np.resize([1.0, 0, 0], len(covariance))
        centring = np.eye(len(mean)) - np.outer(mean, mean) / mean.sum()
        covariance = centring @ covariance @ centring
        covariance = covariance / np.trace(covariance) + np.outer(mean, mean) / mean.sum() ** 2
        # Half a turn puts the leaves in reverse order, and negates their slopes.
        half = len(mean) // 2
        turned = np.arange(len(mean)).reshape(-1, PLANE)[::-1].ravel()[:half]
        own, opposite = covariance[:half, :half], covariance[:half, turned] * (2 * mean[:half] - 1)
        return np.linalg.cholesky([own + opposite, own - opposite]).reshape(2, -1, FAMILY, half).mT

    def _covariances(self, shapes: list[tuple[float, ...]], level: int) -> Array:
        """Return the covariance of the planes of a level's blocks under each of some models."""
        grid = self._layout.grid(level)
        sizes = np.divide(self._layout.leaves.shape, grid.shape)
        down, across = map(_lag_kernels, self._frequencies, sizes, grid.shape)
        spectra = (_spectrum(self._frequencies, *shape) for shape in shapes)
        # By the degree of the first plane, that of the second and the lag: down, then across.
        lagged = np.array([(down @ (spectrum @ across.T)).real for spectrum in spectra])
        places = np.unravel_index(grid.argsort(axis=None).repeat(PLANE), grid.shape)
        entries = []
        for place, count, degrees in zip(places, grid.shape, ([0, 1, 0], [0, 0, 1]), strict=True):
            degree, lags = np.resize(degrees, len(place)), 2 * count - 1
            entries.append(
                (2 * degree[:, None] + degree) * lags + place[:, None] - place + count - 1
            )
        return lagged[:, *entries]


@cache
def models_of(layout: Layout) -> Models:
    """Return the models of a layout."""
    return Models(layout)


def _shapes() -> Iterator[tuple[float, ...]]:
    """Yield each model's exponent (NaN for a blur), its two widths, and its direction."""
    yield 0, 1, 1, 0
    for exponent in _EXPONENTS:
        yield exponent, 1, 1, 0
        yield from ((exponent, 1, s, i * np.pi / 8) for s in _STRETCHES for i in range(8))
    yield from ((np.nan, width, width, 0) for width in _ROUND_BLURS)
    yield from ((np.nan, *widths, i * np.pi / 16) for widths in _STREAKS for i in range(16))


def _spectrum(
    frequencies: list[Array], exponent: float, across: float, along: float, direction: float
) -> Array:
    rows, columns = np.ix_(*frequencies)
    cosine, sine = np.cos(direction), np.sin(direction)
    squares = (across * (cosine * rows - sine * columns)) ** 2
    squares += (along * (sine * rows + cosine * columns)) ** 2
    if np.isnan(exponent):
        return np.exp(-((2 * np.pi) ** 2) * squares) + _NUGGET
    squares[0, 0] = 1
    return squares ** (-exponent / 2)


def _lag_kernels(frequencies: Array, size: float, count: int) -> Array:
    """Return the matrix from a spectrum along one axis to covariances of means and slopes by lag.

    A block is `size` leaves long, and `count` of them lie along the axis.
    """
    cells = (np.arange(size * MODEL_CELLS) + 0.5) / MODEL_CELLS - size / 2
    # The slope's unit is that of `Layout.places`.
    spread = size * np.std(np.arange(MODEL_CELLS)) / MODEL_CELLS
    fits = np.array([np.ones_like(cells) / len(cells), spread * cells / (cells @ cells)])
    gains = fits @ np.exp(2j * np.pi * np.outer(cells, frequencies))
    shifts = np.exp(2j * np.pi * size * np.outer(np.arange(1 - count, count), frequencies))
    return (gains[:, None, None] * gains.conj()[:, None] * shifts).reshape(-1, len(frequencies))
