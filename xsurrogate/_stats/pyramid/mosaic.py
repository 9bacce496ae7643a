"""Moments that are gathered piece by piece, before the box around the valid cells is known.

A mosaic holds the moments of a fine grid of square blocks, on a lattice that all pieces share.
Its blocks double in size whenever they grow too many, so a map of any size is read only once.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._kernels.terms.moments import PLANE, gather, residual_products, valid_boxes
from xsurrogate._stats.pyramid.layout import Layout
from xsurrogate._stats.pyramid.moments import UNWEIGHTED, Moments

#: A leaf then spans at least four blocks each way.
_MOST_BLOCKS = 4096
#: Octaves need blocks of side 2, so pieces are split to at most this side, which bounds memory.
_OCTAVE_PIECE = 128


@dataclass(frozen=True, eq=False)
class Mosaic:
    """An accumulator of moments, on the blocks that cover the bounding box of some valid cells.

    Attributes
    ----------
    moments : ndarray of shape (rows, columns, 3 + m, 3 + m)
    side : int
        The side of a block, in cells: a power of two.
    box : ndarray of shape (axis, start and stop)
    origin : ndarray
        The offsets that were subtracted from the row, the column and each variable.
    cells : int
    squared_weights : float
    finer : ndarray of shape (rows, columns, octave, m, m), optional
        The products of the residuals from the planes of all smaller blocks, from a side of 2 up.
    """

    moments: Array
    side: int
    box: Array
    origin: Array
    cells: int
    squared_weights: float
    finer: Array | None

    @classmethod
    def of(
        cls, values: Array, weights: Array | None, corner: Sequence[int], octaves: bool = False
    ) -> "Mosaic | None":
        """Gather (m, rows, columns) values, whose first is NaN at gaps; None if all cells are."""
        if octaves and max(values.shape[1:]) > _OCTAVE_PIECE:
            return cls._by_halves(values, weights, np.array(corner))
        local = valid_boxes(np.ascontiguousarray(values[:1]))[0]
        if not local.any():
            return None
        box, valid = local + np.array(corner)[:, None], ~np.isnan(values[0])
        side = _side(box) if not octaves else 2 if np.ptp(box, axis=1).max() > 8 else 1
        edges = [
            side * np.arange(span[0], span[1] + 1) - at
            for span, at in zip(_blocks(box, side), corner, strict=True)
        ]
        shape = [len(along) - 1 for along in edges]
        moments, origins = gather(
            np.ascontiguousarray(values[:, None]),
            UNWEIGHTED if weights is None else np.ascontiguousarray(weights[None]),
            edges[0][None],
            edges[1][None],
            np.arange(np.prod(shape)).reshape(shape),
        )
        origins[0, :2] += corner
        cells = int(np.count_nonzero(valid))
        squares = cells if weights is None else np.sum(weights[valid] ** 2)
        finer = np.empty((*shape, 0, len(values), len(values))) if octaves else None
        return cls(
            moments.reshape(*shape, *moments.shape[2:]),
            side,
            box,
            origins[0],
            cells,
            squares,
            finer,
        )

    @classmethod
    def _by_halves(cls, values: Array, weights: Array | None, corner: Array) -> "Mosaic | None":
        axis = int(np.argmax(values.shape[1:]))
        middle = 2 ** ((values.shape[1 + axis] - 1).bit_length() - 1)
        halves = []
        for half in (slice(0, middle), slice(middle, None)):
            cut, at = (
                (slice(None),) * axis + (half,),
                corner + half.start * np.eye(2, dtype=int)[axis],
            )
            halves.append(
                cls.of(values[:, *cut], None if weights is None else weights[cut], at, True)
            )
        return cls.joined(halves)

    @staticmethod
    def joined(pieces: Sequence["Mosaic | None"]) -> "Mosaic | None":
        """Return the mosaic of the cells of several."""
        parts = [piece for piece in pieces if piece is not None]
        if not parts:
            return None
        boxes = np.array([part.box for part in parts])
        box = np.column_stack([boxes[..., 0].min(axis=0), boxes[..., 1].max(axis=0)])
        side, origin = max(_side(box), *(part.side for part in parts)), parts[0].origin
        parts = [part._coarsened(side)._measured_from(origin) for part in parts]
        blocks = _blocks(box, side)

        def total(arrays: list[Array]) -> Array:
            whole = np.zeros((*np.ptp(blocks, axis=1), *arrays[0].shape[2:]))
            for part, array in zip(parts, arrays, strict=True):
                whole[*(slice(*span) for span in _blocks(part.box, side) - blocks[:, :1])] += array
            return whole

        finer = [part.finer for part in parts if part.finer is not None]
        return Mosaic(
            total([part.moments for part in parts]),
            side,
            box,
            origin,
            sum(part.cells for part in parts),
            sum(part.squared_weights for part in parts),
            total(finer) if finer else None,
        )

    @property
    def places(self) -> Array:
        """The row and column of a cell in each block that has a valid one."""
        blocks = np.argwhere(self.moments[..., 0, 0]) + self.box[:, 0] // self.side
        return np.clip(blocks * self.side + self.side // 2, self.box[:, 0], self.box[:, 1] - 1)

    def regrouped(self) -> Moments:
        """Return the moments of the quarters of the box. With octaves, those are its own blocks."""
        effective = self.moments[..., 0, 0].sum() ** 2 / self.squared_weights
        if self.finer is not None:
            return self._in_octaves(effective)
        corner = self.box[:, 0]
        moments = self._measured_from(np.append(corner, self.origin[2:])).moments
        blocks = np.argwhere(np.ones(moments.shape[:2])) + corner // self.side
        return Moments.of_parts(
            moments.reshape(-1, *moments.shape[2:]),
            (blocks + 0.5) * self.side - corner,
            np.ptp(self.box, axis=1).astype(float),
            self.origin[2:],
            self.cells,
            effective,
        )

    def _in_octaves(self, effective: float) -> Moments:
        layout, mosaic = Layout(3 if np.ptp(self.box, axis=1).max() > 16 else 2), self
        across = len(layout.quarters)
        while max(mosaic.moments.shape[:2]) > across:
            mosaic = mosaic._coarsened(2 * mosaic.side)
        corner = self.box[:, 0] // mosaic.side * mosaic.side
        mosaic = mosaic._measured_from(np.append(corner, self.origin[2:]))

        def in_order(array: Array) -> Array:
            ordered = np.zeros((across**2, *array.shape[2:]))
            ordered[layout.quarters[: len(array), : array.shape[1]]] = array
            return ordered

        return Moments(
            layout,
            in_order(mosaic.moments)[None],
            np.full((1, 2), float(across * mosaic.side)),
            self.origin[None, 2:],
            np.array([self.cells]),
            np.array([effective]),
            in_order(mosaic._with_own_octave()).swapaxes(0, 1),
        )

    def _with_own_octave(self) -> Array:
        assert self.finer is not None
        if self.side == 1:
            return self.finer
        own = residual_products(self.moments.reshape(-1, *self.moments.shape[2:]))
        return np.concatenate(
            [self.finer, own.reshape(*self.moments.shape[:2], 1, *own.shape[1:])], 2
        )

    def _coarsened(self, side: int) -> "Mosaic":
        if side == self.side:
            return self
        finer = None if self.finer is None else self._in_fours(self._with_own_octave())
        doubled = replace(
            self, moments=self._in_fours(self.moments), side=2 * self.side, finer=finer
        )
        return doubled._coarsened(side)

    def _in_fours(self, array: Array) -> Array:
        """Add up the blocks within each block of twice the side."""
        margins = [*(_blocks(self.box, self.side) % 2).tolist(), *[(0, 0)] * (array.ndim - 2)]
        array = np.pad(array, margins) if np.any(margins) else array
        array = array[::2] + array[1::2]
        return array[:, ::2] + array[:, 1::2]

    def _measured_from(self, origin: Array) -> "Mosaic":
        shift = np.eye(PLANE + len(origin) - 2)
        shift[1:, 0] = self.origin - origin
        return replace(self, moments=shift @ self.moments @ shift.T, origin=origin)


def _blocks(box: Array, side: int) -> Array:
    """Return the first block that a box reaches along each axis, and the one past its last."""
    return (box + np.array([0, side - 1])) // side


def _side(box: Array) -> int:
    side = 1
    while np.ptp(_blocks(box, side), axis=1).prod() > _MOST_BLOCKS:
        side *= 2
    return side
