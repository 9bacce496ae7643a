"""Turning maps of the same cells into their local prediction errors."""

from collections.abc import Callable
from functools import cache, partial
from typing import Protocol

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.geometry import Geometry, Lattice
from xsurrogate._kernels import kriging, whitening
from xsurrogate._kernels.pixel_grids import grid_inflation

#: A raster's own filter is fitted where this many cells, and this share, have all neighbours.
_FEWEST_FITTED, _LEAST_SHARE = 60, 0.25
#: A cell is kriged from this many that precede it, among this many nearest.
_PREDECESSORS, _NEAREST = 10, 32
#: The exponents of the variograms that are tried, from white noise to very smooth.
_EXPONENTS = (0.05, 1.0, 2.5, 3.7)
#: A variogram may reach this many times as far along one of these directions as across it.
_STRETCH, _ANGLES = 3.5, tuple(np.arange(8) * np.pi / 8)
_CELLS_PER_PATCH_CELL = 16
_CELLS_TRIED, _CELLS_AT_ONCE = 96, 2**16


class Whitener(Protocol):
    """Whitens maps that have one mask."""

    #: The number of cells that get an error.
    used: int

    def filtered(self, batch: Array) -> tuple[Array, Array]:
        """Whiten (k, valid cells) maps by the first one's filter. Also return its weights."""

    def score(self, u: Array, v: Array) -> tuple[float, float]:
        """Return the correlation of two maps' errors, and its standard normal score."""


def suits_raster_filter(used: Array | int, valid: Array | int) -> Array:
    """Say whether enough of a raster's valid cells have all their neighbours."""
    return used >= np.maximum(_FEWEST_FITTED, _LEAST_SHARE * valid)


def whitener_for(geometry: Geometry, valid: Array) -> Whitener:
    """Return the fitted filter for a raster that allows it, and kriging for anything else."""
    if valid.ndim == 2:
        usable = whitening.usable_cells(np.where(valid, 0.0, np.nan))
        if suits_raster_filter(usable.sum(), valid.sum()):
            return _RasterFilter(valid, usable)
    return _Kriging(geometry, valid)


class _RasterFilter:
    def __init__(self, valid: Array, usable: Array) -> None:
        self.valid, self.usable, self.used = valid, usable, int(usable.sum())

    def filtered(self, batch: Array) -> tuple[Array, Array]:
        maps = np.full((len(batch), *self.valid.shape), np.nan)
        maps[:, self.valid] = batch
        errors, weights = whitening.filtered(maps)
        return errors[:, self.usable], weights[self.usable]

    def score(self, u: Array, v: Array) -> tuple[float, float]:
        lagged = partial(_on_raster, np.flatnonzero(self.usable), self.valid.shape)
        images = np.zeros((2, *self.valid.shape), np.float32)
        images[:, self.usable] = [errors / (np.abs(errors).max() or 1) for errors in (u, v)]
        return _score(u, v, lagged, grid_inflation(*images))


class _Kriging:
    """Predicts each cell from the nearest that precede it, wherever those lie (Vecchia 1988)."""

    def __init__(self, geometry: Geometry, valid: Array) -> None:
        self.valid = valid
        if isinstance(geometry, Lattice):
            position = np.pad(np.argwhere(valid), ((0, 0), (0, 2 - valid.ndim))).astype(float)
        else:
            position = geometry.points(valid).planar()
        self.cells, self.before, self.around = _neighbours(position)
        self.position, self.used = position, len(self.cells)

    def _filters(self, rows: slice, exponent: float, angle: float | None) -> Array:
        """Return the filters of a variogram, stretched along an angle if there is one."""
        position = self.position
        if angle is not None:
            cos, sin = np.cos(angle), np.sin(angle)
            position = position @ np.array([[cos / _STRETCH, -sin], [sin / _STRETCH, cos]])
        cells, before = (np.ascontiguousarray(a[rows]) for a in (self.cells, self.before))
        return kriging.filters(np.ascontiguousarray(position), cells, before, exponent)

    def _errors(self, values: Array, filters: Array, rows: slice = slice(None)) -> Array:
        predicted = np.einsum("ij,ij->i", filters[:, :-1], values[self.before[rows]])
        return values[self.cells[rows]] - predicted

    def _best_filters(self, values: Array) -> Array:
        """Choose the smoothness, and then the direction, that predict a sample of cells best."""
        rows = slice(None, None, max(self.used // _CELLS_TRIED, 1))

        @cache
        def misfit(exponent: float, angle: float | None = None) -> float:
            filters = self._filters(rows, exponent, angle)
            scaled = np.abs(self._errors(values, filters, rows)) / filters[:, -1]
            return float(np.log(scaled.mean() + 1e-300) + np.log(filters[:, -1]).mean())

        exponent, angle = min(_EXPONENTS, key=misfit), None
        if np.ptp(self.position, axis=0).min() > 0 and exponent > _EXPONENTS[0]:
            angle = min((None, *_ANGLES), key=lambda angle: misfit(exponent, angle))
            exponent = min(_EXPONENTS, key=lambda exponent: misfit(exponent, angle))
        return self._filters(slice(None), exponent, angle)

    def filtered(self, batch: Array) -> tuple[Array, Array]:
        best = self._best_filters(batch[0])
        found = np.array([self._errors(values, best) for values in batch])
        local = self._everywhere((found[0] / best[:, -1]) ** 2)[self.around].mean(axis=1)
        if np.abs(found[0]).max() <= 1e-7 * batch[0].std():
            local[:] = np.nan
        weights = 1 / best[:, -1] / np.sqrt(local + whitening.VARIANCE_FLOOR * local.mean())
        # A constant gradient or curvature leaves a constant error, which is not a local feature.
        found -= (found @ weights**2 / (weights @ weights))[:, None]
        return found * weights, weights

    def score(self, u: Array, v: Array) -> tuple[float, float]:
        r, z = _score(u, v, self._lagged)
        # Cells with similar gaps around them have correlated errors, which no single lag shows. A
        # variance from sums over patches of cells does.
        patches = self.around[:, : max(self.used // _CELLS_PER_PATCH_CELL, 4)]
        products = self._everywhere(u * v)
        products /= np.sqrt(np.bincount(patches.ravel(), minlength=len(products)).clip(1))
        by_patch = u @ v / np.linalg.norm(products[patches].sum(axis=1))
        return r, min(z, by_patch, key=abs)

    def _lagged(self, errors: Array) -> Array:
        if self.valid.ndim == 2:
            return _on_raster(np.flatnonzero(self.valid)[self.cells], self.valid.shape, errors)
        return np.append(errors @ errors, errors @ self._everywhere(errors)[self.before])

    def _everywhere(self, errors: Array) -> Array:
        values = np.zeros(len(self.position))
        values[self.cells] = errors
        return values


def _score(
    u: Array, v: Array, lagged: Callable[[Array], Array], least_inflation: float = 1.0
) -> tuple[float, float]:
    u, v = (errors / (np.sqrt(np.mean(errors**2)) or np.nan) for errors in (u, v))
    sums = np.array([lagged(errors) for errors in (u, v, np.ones(len(u)))])
    return whitening.score(u.astype(np.float32), v.astype(np.float32), sums, least_inflation)


def _on_raster(places: Array, shape: tuple[int, ...], errors: Array) -> Array:
    # The kernel takes the first two rows to be unusable.
    image = np.zeros((shape[0] + whitening.REACH, shape[1]))
    image[whitening.REACH :].flat[places] = errors
    return whitening.lagged_products(image)


def _neighbours(position: Array) -> tuple[Array, Array, Array]:
    """Return the cells with enough predecessors, their predecessors, and their nearest cells."""
    from scipy.spatial import KDTree

    # Sweeping along the longer side leaves the fewest cells without.
    keys = position.T if np.ptp(position[:, 1]) > np.ptp(position[:, 0]) else position.T[::-1]
    rank, tree = np.lexsort(keys).argsort(), KDTree(position)
    parts = []
    for start in range(0, len(position), _CELLS_AT_ONCE):
        cells = np.arange(start, min(start + _CELLS_AT_ONCE, len(position)))
        around = tree.query(position[cells], min(_NEAREST, len(position)))[1]
        earlier = rank[around] < rank[cells, None]
        enough = earlier.sum(axis=1) >= _PREDECESSORS
        first = np.argsort(~earlier[enough], axis=1, kind="stable")[:, :_PREDECESSORS]
        parts.append((cells[enough], np.take_along_axis(around[enough], first, 1), around[enough]))
    cells, before, around = map(np.concatenate, zip(*parts, strict=True))
    return cells, before, around
