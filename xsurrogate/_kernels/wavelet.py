"""The batched 2-D dual-tree complex wavelet transform.

Small maps go sixteen at a time, one per vector lane. Large maps go singly, with the
lanes running along the rows. Both use the same compiled steps.

A level's coefficients stay real. Along each axis they are stored in four runs: low-pass
even, low-pass odd, high-pass even, high-pass odd. The corners (a b / c d) of the 2×2
quads that make up the complex coefficients are then four separate, aligned blocks.
"""

from dataclasses import replace
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np
from scipy import sparse

from xsurrogate._core.arrays import Array
from xsurrogate._core.jit import inner, kernel
from xsurrogate._kernels.banded import Blocks, ImageRegion, Program, ProgramBuilder, run
from xsurrogate._kernels.filterbank import axis_levels, count_levels
from xsurrogate._kernels.lanes import LANES, aligned_zeros, load, splat, store

ORIENTATIONS = 6
#: The coarsest levels have few coefficients, and can be iterated on their own.
COARSE_LEVELS = 2
#: Past this many cells a batch of sixteen no longer fits in cache.
_LARGEST_BATCHED = 100 * 100

_LEVEL_FIELDS = "start stride quads run_rows run_floats weights forward inverse steps"
_LEVEL = np.dtype([(name, np.intp) for name in _LEVEL_FIELDS.split()])


class WaveletPlan(NamedTuple):
    """What the compiled code needs to know about one shape."""

    program: Program
    levels: Array
    batch: int
    #: Start, rows, floats a row and stride of the image that the coarse levels split.
    coarse_image: tuple[int, int, int, int]
    #: The steps that take that image down to the map and back up, in place.
    round_trip: tuple[int, int]


class _Axis(NamedTuple):
    analysis: list[Blocks]
    synthesis: list[Blocks]
    round_trip: Blocks
    footprints: list[sparse.csr_array]
    #: Per level, where each coefficient in natural order is stored.
    places: list[Array]
    run_lengths: list[int]


class WaveletTransform:
    """The transform of maps of one shape, to the greatest depth."""

    def __init__(self, shape: tuple[int, int], biort: str, qshift: str) -> None:
        self.shape = shape
        self.depth = count_levels(shape)
        self.batch = LANES if shape[0] * shape[1] <= _LARGEST_BATCHED else 1
        self._axes = [_axis(size, self.depth, biort, qshift, self.batch) for size in shape]
        self.image = ImageRegion.at(0, *shape, self.batch)
        self._regions: list[ImageRegion] = []
        end = self.image.end
        for level in range(self.depth):
            rows, columns = (4 * axis.run_lengths[level] for axis in self._axes_of(level))
            self._regions.append(ImageRegion.at(end, rows, columns, self.batch))
            end = self._regions[-1].end
        self.plan, self._size = self._make_plan(scratch=end)

    def _axes_of(self, level: int) -> list[_Axis]:
        """Each level swaps the axes; these are the rows and columns that it leaves."""
        return self._axes if level % 2 else self._axes[::-1]

    def _make_plan(self, scratch: int) -> tuple[WaveletPlan, int]:
        builder = ProgramBuilder(scratch)
        lows = [replace(r, rows=r.rows // 2, columns=r.columns // 2) for r in self._regions]
        inputs = [self.image, *lows]
        table, weights = [], 0
        for level, region in enumerate(self._regions):
            down, across = self._axes_of(level)
            forward = len(builder)
            builder.separable(inputs[level], across.analysis[level], down.analysis[level], region)
            inverse = len(builder)
            builder.separable(region, down.synthesis[level], across.synthesis[level], inputs[level])
            quads, floats = len(down.places[level]) // 4, region.columns // 4 * self.batch
            geometry = (region.start, region.stride, quads, region.rows // 4, floats)
            table.append((*geometry, weights, forward, inverse, inverse - forward))
            weights += quads * floats
        first_coarse = max(self.depth - COARSE_LEVELS, 0)
        coarse, first_step = inputs[first_coarse], len(builder)
        builder.separable_in_place(coarse, *(a.round_trip for a in self._axes_of(first_coarse + 1)))
        plan = WaveletPlan(
            builder.build(),
            np.array(table, _LEVEL),
            self.batch,
            (coarse.start, coarse.rows, coarse.vectors * LANES, coarse.stride),
            (first_step, len(builder)),
        )
        return plan, builder.size

    def workspace(self) -> Array:
        """Return fresh memory for one batch; threads must not share it."""
        return aligned_zeros(self._size)

    def coefficient_weights(self, valid: Array) -> Array:
        """Return the valid share of the cells under each complex coefficient."""
        share, weights = valid.astype(np.float32), []
        for level in range(self.depth):
            down, across = self._axes_of(level)
            share = down.footprints[level] @ (across.footprints[level] @ share).T
            quads = (share[::2, ::2] + share[::2, 1::2] + share[1::2, ::2] + share[1::2, 1::2]) / 4
            padded = np.zeros((len(quads), across.run_lengths[level], self.batch), np.float32)
            padded[:, : quads.shape[1]] = quads[..., None]
            weights.append(padded.ravel())
        return np.concatenate(weights)

    def energies(self, image: Array, weights: Array) -> Array:
        """Return the weighted energy of each subband of one map, as (level, orientation)."""
        workspace = self.workspace()
        self.image.view(workspace)[...] = image[..., None]
        energies = np.empty((self.depth, ORIENTATIONS, LANES), np.float32)
        analyse(self.plan, 0, self.depth, workspace, weights, energies)
        return energies[..., 0].copy()

    def forward(self, image: Array) -> list[Array]:
        """Return each level of one map in natural order, low-pass block at top left."""
        workspace = self.workspace()
        self.image.view(workspace)[...] = image[..., None]
        for level in self.plan.levels:
            run(self.plan.program, level["forward"], level["inverse"], workspace)
        return [cells[index][..., 0] for cells, index in self._natural_views(workspace)]

    def inverse(self, levels: list[Array]) -> Array:
        """Return the map whose coefficients are `levels`, as `forward` gives them."""
        workspace = self.workspace()
        for (cells, index), values in zip(self._natural_views(workspace), levels, strict=True):
            cells[index] = values[..., None]
        gains = np.ones((self.depth, ORIENTATIONS, LANES), np.float32)
        synthesise(self.plan, 0, self.depth, workspace, gains)
        return self.image.view(workspace)[..., 0].copy()

    def _natural_views(self, workspace: Array) -> list[tuple[Array, tuple[Array, ...]]]:
        return [
            (
                region.view(workspace) if level % 2 else region.view(workspace).swapaxes(0, 1),
                np.ix_(*(axis.places[level] for axis in self._axes)),
            )
            for level, region in enumerate(self._regions)
        ]


transform_for = lru_cache(maxsize=32)(WaveletTransform)


@lru_cache(maxsize=64)
def _axis(length: int, depth: int, biort: str, qshift: str, batch: int) -> _Axis:
    levels = axis_levels(length, depth, biort, qshift)
    analysis, synthesis, places, run_lengths = [], [], [], []
    inputs = [sparse.eye_array(length, format="csr")]
    for level in levels:
        half = level.footprint.shape[0]
        multiple = LANES // batch
        run_length = -(-half // (2 * multiple)) * multiple
        index = np.arange(2 * half)
        place = (index // half * 2 + index % 2) * run_length + index % half // 2
        to_runs = sparse.csr_array((np.ones(2 * half), (place, index)), (4 * run_length, 2 * half))
        analysis.append(Blocks.of(to_runs @ level.analysis @ inputs[-1].T))
        synthesis.append(Blocks.of(inputs[-1] @ level.synthesis @ to_runs.T))
        inputs.append(to_runs[: 2 * run_length, :half])
        places.append(place)
        run_lengths.append(run_length)
    fine = levels[: max(depth - COARSE_LEVELS, 0)]
    round_trip = reduce(
        lambda inner, level: (
            level.analysis[: level.footprint.shape[0]]
            @ inner
            @ level.synthesis[:, : level.footprint.shape[0]]
        ),
        fine,
        inputs[0],
    )
    stored = inputs[len(fine)]
    return _Axis(
        analysis,
        synthesis,
        Blocks.of(stored @ round_trip @ stored.T),
        [level.footprint.astype(np.float32) for level in levels],
        places,
        run_lengths,
    )


@kernel
def analyse(
    plan: WaveletPlan, first: int, stop: int, workspace: Array, weights: Array, energies: Array
) -> None:
    """Transform levels `first` up to `stop`, and measure their subbands' energies."""
    for index in range(first, stop):
        level = plan.levels[index]
        run(plan.program, level.forward, level.forward + level.steps, workspace)
        for band in range(3):
            _measure(level, band, workspace, weights, energies[index])
        if plan.batch == 1:
            for orientation in range(ORIENTATIONS):
                total = np.float32(0)
                for lane in range(LANES):
                    total += energies[index, orientation, lane]
                store(energies[index, orientation], 0, splat(total))


@kernel
def synthesise(plan: WaveletPlan, first: int, stop: int, workspace: Array, gains: Array) -> None:
    """Scale the subbands of levels `first` up to `stop`, and transform them back."""
    for index in range(stop - 1, first - 1, -1):
        level = plan.levels[index]
        for band in range(3):
            _rescale(level, band, workspace, gains[index])
        run(plan.program, level.inverse, level.inverse + level.steps, workspace)


@inner
def _corner(level: np.record, band: int) -> tuple[int, int, int]:
    """Return where a real band's corner a starts, and the distances to b and to c."""
    right, down = level.run_floats, level.run_rows * level.stride
    return level.start + (band < 2) * 2 * down + (band > 0) * 2 * right, right, down


@inner
def _measure(level: np.record, band: int, data: Array, weights: Array, energies: Array) -> None:
    start, right, down = _corner(level, band)
    first = second = splat(0)
    for row in range(level.quads):
        row_first = row_second = splat(0)
        for column in range(0, right, LANES):
            at = start + row * level.stride + column
            a, b = load(data, at), load(data, at + right)
            c, d = load(data, at + down), load(data, at + down + right)
            weight = load(weights, level.weights + row * right + column)
            row_first = row_first + weight * ((a - d) * (a - d) + (b + c) * (b + c))
            row_second = row_second + weight * ((a + d) * (a + d) + (b - c) * (b - c))
        first, second = first + row_first, second + row_second
    store(energies, 2 * band * LANES, first * splat(0.5))
    store(energies, (2 * band + 1) * LANES, second * splat(0.5))


@inner
def _rescale(level: np.record, band: int, data: Array, gains: Array) -> None:
    start, right, down = _corner(level, band)
    first, second = load(gains, 2 * band * LANES), load(gains, (2 * band + 1) * LANES)
    same, mixed = (second + first) * splat(0.5), (second - first) * splat(0.5)
    for row in range(level.quads):
        for column in range(0, right, LANES):
            at = start + row * level.stride + column
            a, b = load(data, at), load(data, at + right)
            c, d = load(data, at + down), load(data, at + down + right)
            store(data, at, same * a + mixed * d)
            store(data, at + right, same * b - mixed * c)
            store(data, at + down, same * c - mixed * b)
            store(data, at + down + right, same * d + mixed * a)
