"""Banded matrices applied down the rows of images that share one flat workspace.

A `Program` is built once per shape. It is a list of steps, each a matrix product or a
transposition between two regions of the workspace, and `run` executes a range of it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from xsurrogate._core.arrays import Array
from xsurrogate._core.jit import inner, kernel
from xsurrogate._kernels.lanes import (
    LANES,
    TILE,
    WIDE_REGISTERS,
    load,
    splat,
    store,
    transpose_tile,
)

#: Output rows summed together: four rows of lanes fill half of AVX2's registers.
BLOCK = 4

_STEP_FIELDS = "first stop columns source source_row target target_row target_column transposes"
_STEP = np.dtype([(name, np.intp) for name in _STEP_FIELDS.split()])


@dataclass(frozen=True)
class ImageRegion:
    """Where an image lies in the workspace. A cell holds one value per map of a batch."""

    start: int
    rows: int
    columns: int
    batch: int
    stride: int

    @classmethod
    def at(cls, start: int, rows: int, columns: int, batch: int) -> "ImageRegion":
        """Lay out an image; an odd number of cache lines a row avoids cache conflicts."""
        return cls(start, rows, columns, batch, (-(-columns * batch // LANES) | 1) * LANES)

    @property
    def vectors(self) -> int:
        """The number of lane vectors that cover a row."""
        return -(-self.columns * self.batch // LANES)

    @property
    def end(self) -> int:
        """The first free place after this region, with room for whole tiles."""
        return self.start + -(-self.rows // TILE) * TILE * self.stride

    def view(self, workspace: Array) -> Array:
        """Return the region as a writable (rows, columns, batch) array."""
        rows = workspace[self.start :][: self.rows * self.stride].reshape(self.rows, self.stride)
        return rows[:, : self.columns * self.batch].reshape(self.rows, self.columns, self.batch)


class Blocks(NamedTuple):
    """A sparse matrix as dense blocks of `BLOCK` rows over the columns that they use."""

    sizes: Array
    inputs: Array
    weights: Array
    outputs: Array

    @classmethod
    def of(cls, matrix: sparse.csr_array) -> "Blocks":
        """Group rows that read the same inputs, and so waste the fewest products."""
        entries = matrix.tocoo()
        rows, columns = matrix.shape
        count = np.bincount(entries.row, minlength=rows)
        centre = np.bincount(entries.row, entries.col, rows) / np.maximum(count, 1)
        # A tree of the dual tree reads alternate samples, or one sample run of four.
        run = np.bincount(entries.row, entries.col * 4 // columns % 2, rows) * 2 > count
        parity = np.bincount(entries.row, entries.col % 2, rows) * 2 > count
        orders = [np.arange(rows), np.argsort(centre, kind="stable")]
        orders += [np.lexsort((centre, tree)) for tree in (run, parity)]
        return min((cls._grouped(entries, order) for order in orders), key=lambda b: len(b.inputs))

    @classmethod
    def _grouped(cls, entries: sparse.coo_array, order: Array) -> "Blocks":
        # A last, short block repeats its final row.
        outputs = np.pad(order, (0, -len(order) % BLOCK), mode="edge")
        ordered = entries.tocsr()[outputs].tocoo()
        columns = entries.shape[1]
        keys = ordered.row.astype(np.intp) // BLOCK * columns + ordered.col
        used, slot = np.unique(keys, return_inverse=True)
        weights = np.zeros((len(used), BLOCK), np.float32)
        weights[slot, ordered.row % BLOCK] = ordered.data
        sizes = np.bincount(used // columns, minlength=len(outputs) // BLOCK)
        return cls(sizes, used % columns, weights, outputs.reshape(-1, BLOCK))


class Program(NamedTuple):
    """Steps, and the blocks of all their matrices end to end."""

    steps: Array
    bounds: Array
    inputs: Array
    weights: Array
    outputs: Array


class ProgramBuilder:
    """Collects steps, and tracks how much workspace they need."""

    def __init__(self, scratch: int) -> None:
        self.size = self._scratch = scratch
        self._steps: list[tuple[int, ...]] = []
        self._matrices: list[Blocks] = []
        self._n_blocks = 0

    def __len__(self) -> int:
        return len(self._steps)

    def separable(
        self, source: ImageRegion, first: Blocks, second: Blocks, target: ImageRegion
    ) -> None:
        """Add ``target = (first @ source @ second.T).T``; the axes end up swapped."""
        middle = ImageRegion.at(self._scratch, source.columns, target.columns, source.batch)
        self.filter_and_swap(source, first, middle)
        self._filter(middle, second, target.start, target.stride, LANES)

    def separable_in_place(self, image: ImageRegion, down: Blocks, across: Blocks) -> None:
        """Add ``image = down @ image @ across.T``."""
        middle = ImageRegion.at(self._scratch, image.columns, image.rows, image.batch)
        self.filter_and_swap(image, down, middle)
        self.filter_and_swap(middle, across, image)

    def filter_and_swap(self, source: ImageRegion, matrix: Blocks, target: ImageRegion) -> None:
        """Add ``target = (matrix @ source).T``."""
        self.size = max(self.size, target.end)
        if source.batch == LANES:
            self._filter(source, matrix, target.start, LANES, target.stride)
            return
        start = max(self._scratch, source.end, target.end)
        rows = ImageRegion.at(start, target.columns, source.columns, 1)
        self.size = max(self.size, rows.end)
        self._filter(source, matrix, rows.start, rows.stride, LANES)
        self._steps.append(
            (0, rows.rows, rows.columns, start, rows.stride, target.start, target.stride, 0, 1)
        )

    def _filter(
        self, source: ImageRegion, matrix: Blocks, start: int, row: int, column: int
    ) -> None:
        first, self._n_blocks = self._n_blocks, self._n_blocks + len(matrix.sizes)
        self._matrices.append(matrix)
        self._steps.append(
            (
                first,
                self._n_blocks,
                source.vectors,
                source.start,
                source.stride,
                start,
                row,
                column,
                0,
            )
        )

    def build(self) -> Program:
        """Return the finished program."""
        sizes, inputs, weights, outputs = map(np.concatenate, zip(*self._matrices, strict=True))
        bounds = np.concatenate([[0], np.cumsum(sizes)])
        return Program(
            np.array(self._steps, _STEP), bounds.astype(np.uintp), inputs, weights, outputs
        )


@kernel
def run(program: Program, first: int, stop: int, workspace: Array) -> None:
    """Execute steps `first` up to `stop`."""
    for index in range(first, stop):
        step = program.steps[index]
        if step.transposes:
            _transpose(step, workspace)
        else:
            _multiply(program, step, workspace)


@inner
def _multiply(program: Program, step: np.record, workspace: Array) -> None:
    _, bounds, inputs, weights, outputs = program
    source_row, target_row, target_column = step.source_row, step.target_row, step.target_column
    for block in range(step.first, step.stop):
        begin, end = bounds[block], bounds[block + 1]
        to0, to1, to2, to3 = outputs[block]
        source, target = step.source, step.target
        # It takes eight independent registers of sums to keep two multipliers busy.
        doubles = step.columns // 2 if WIDE_REGISTERS else 0
        for _double in range(doubles):
            sum0 = sum1 = sum2 = sum3 = sum4 = sum5 = sum6 = sum7 = splat(0)
            for tap in range(begin, end):
                at = source + inputs[tap] * source_row
                left, right = load(workspace, at), load(workspace, at + LANES)
                w0, w1 = splat(weights[tap, 0]), splat(weights[tap, 1])
                w2, w3 = splat(weights[tap, 2]), splat(weights[tap, 3])
                sum0, sum4 = sum0 + left * w0, sum4 + right * w0
                sum1, sum5 = sum1 + left * w1, sum5 + right * w1
                sum2, sum6 = sum2 + left * w2, sum6 + right * w2
                sum3, sum7 = sum3 + left * w3, sum7 + right * w3
            store(workspace, target + to0 * target_row, sum0)
            store(workspace, target + to1 * target_row, sum1)
            store(workspace, target + to2 * target_row, sum2)
            store(workspace, target + to3 * target_row, sum3)
            target += target_column
            store(workspace, target + to0 * target_row, sum4)
            store(workspace, target + to1 * target_row, sum5)
            store(workspace, target + to2 * target_row, sum6)
            store(workspace, target + to3 * target_row, sum7)
            source += 2 * LANES
            target += target_column
        for _column in range(2 * doubles, step.columns):
            sum0 = sum1 = sum2 = sum3 = splat(0)
            for tap in range(begin, end):
                sample = load(workspace, source + inputs[tap] * source_row)
                sum0 = sum0 + sample * splat(weights[tap, 0])
                sum1 = sum1 + sample * splat(weights[tap, 1])
                sum2 = sum2 + sample * splat(weights[tap, 2])
                sum3 = sum3 + sample * splat(weights[tap, 3])
            store(workspace, target + to0 * target_row, sum0)
            store(workspace, target + to1 * target_row, sum1)
            store(workspace, target + to2 * target_row, sum2)
            store(workspace, target + to3 * target_row, sum3)
            source += LANES
            target += target_column


@inner
def _transpose(step: np.record, workspace: Array) -> None:
    strip = 8 * TILE
    for top in range(0, step.stop, strip):
        for column in range(0, step.columns, TILE):
            for row in range(top, min(top + strip, step.stop), TILE):
                source = step.source + row * step.source_row + column
                target = step.target + column * step.target_row + row
                transpose_tile(workspace, source, step.source_row, target, step.target_row)
