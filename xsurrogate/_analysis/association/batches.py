"""Testing the windows of a block hundreds at a time, with no Python for any one of them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from xsurrogate._analysis.driver.question import Unit
from xsurrogate._core.arrays import Array
from xsurrogate._core.field import FEWEST_CELLS, TINY, is_residue
from xsurrogate._core.geometry import Lattice
from xsurrogate._core.seeds import seeds_of_windows
from xsurrogate._engine.units import Index, Units
from xsurrogate._kernels.windows import cut_windows
from xsurrogate._spatial.space import Grid, Space
from xsurrogate._spatial.values import Decoder
from xsurrogate._stats.batch import Batch
from xsurrogate._stats.method import Method, Pair, Settings, Status

#: Batches this large make Python's overhead negligible.
_BATCH_CELLS = 2**17
_LARGEST_WINDOW = 2**14
#: This many windows of a block, evenly spread, are checked for warnings.
_WINDOWS_CHECKED = 4


@dataclass(frozen=True, eq=False)
class Batches:
    """Tests what it can of a block. The rest is left to be tested one by one."""

    method: Method
    settings: Settings
    space: Grid
    units: Units
    decoders: tuple[Decoder, ...]
    seed: int

    @staticmethod
    def suit(method: Method, settings: Settings, space: Space, units: Units) -> bool:
        """Say whether the units are small rasters, and the method takes many at once."""
        if not units.are_tiles:
            return False
        if not isinstance(space, Grid) or units.is_single or units.tiling.cells > _LARGEST_WINDOW:
            return False
        # On a rotated grid in degrees, cell size varies along a row of windows too.
        uneven = method.uses_distances and space.geographic and space.transform.d
        return method.takes_batches(settings) and not uneven

    @property
    def gain(self) -> int:
        """How many times as fast this is as testing one unit at a time."""
        return self.method.gain_from_batches

    def warn(self, unit: Unit) -> None:
        """Give the method's warning for one of the units that were tested."""
        unit.warn([self.method.warning(Pair.of(unit.fields, False), self.settings)])

    def fill(self, records: Array, first: Index, layers: Sequence[Array]) -> tuple[Array, Array]:
        """Fill in records. Return the places still to test, and a sample to check for warnings."""
        units, flat, depth = self.units, records.reshape(-1), len(self.units.stack)
        x, y = self._floats(layers)
        places = np.indices(records.shape).reshape(records.ndim, -1).T
        layer = np.arange(len(flat)) // (records.shape[-2] * records.shape[-1])
        corners = np.column_stack([layer, places[:, depth:] * units.tiling.step])
        size = min(_BATCH_CELLS // units.tiling.cells, len(flat))
        workspace, moments = np.empty((2, size, *units.tiling.window)), np.empty((6, len(flat)))
        for part in self._parts(len(flat), size, records.shape[-1]):
            xs, ys = workspace[0, : len(part)], workspace[1, : len(part)]
            moments[:, part] = counts, r, *_ = found = cut_windows(x, y, corners[part], xs, ys)
            takes = self._clearly_vary(found, layers) & (counts >= self._fewest_cells)
            for i in np.flatnonzero(takes & (np.abs(found[4:]) + found[2:4] < TINY).any(axis=0)):
                cells = (window[~np.isnan(window)] for window in (xs[i], ys[i]))
                takes[i] = not any(map(is_residue, cells, self._precisions(layers)))
            if not takes.all():
                part, xs, ys, counts, r = (a[takes] for a in (part, xs, ys, counts, r))
            if len(part):
                self._test(flat, part, Batch(xs, ys, counts, r, *self._about(first + places[part])))
        flat["n_valid"] = moments[0]
        enough = moments[0] >= max(units.fewest_valid, FEWEST_CELLS)
        flat["status"][enough & (moments[2:4] == 0).any(axis=0)] = Status.CONSTANT_MAP
        tested = np.flatnonzero(flat["status"] == Status.TESTED)
        left = enough & (flat["status"] == Status.TOO_FEW_CELLS)
        return places[left], places[_sample_for_warnings(tested, moments[2:4])]

    @property
    def _fewest_cells(self) -> int:
        if self.method.batches_have_gaps:
            return max(self.units.fewest_valid, FEWEST_CELLS)
        return max(self.units.tiling.cells, FEWEST_CELLS)

    def _floats(self, layers: Sequence[Array]) -> list[Array]:
        """Return both maps as (layer, rows, columns) floats of one type, copying only if needed."""
        maps = [
            stored if decoder.is_plain and stored.dtype.kind == "f" else decoder.decode(stored)
            for decoder, stored in zip(self.decoders, layers, strict=False)
        ]
        dtype = np.float32 if all(one.dtype == np.float32 for one in maps) else np.float64
        return [np.require(one, dtype, ["C", "W"]).reshape(-1, *one.shape[-2:]) for one in maps]

    def _parts(self, count: int, size: int, row: int) -> Iterator[Array]:
        """Yield the windows of each batch: within one row, if they must have the same geometry."""
        run = row if self.method.uses_distances and self.space.geographic else count
        for start in range(0, count, run):
            for low in range(start, start + run, size):
                yield np.arange(low, min(low + size, start + run))

    def _precisions(self, layers: Sequence[Array]) -> Array:
        return np.array([m.precision(a.dtype) for m, a in zip(self.decoders, layers, strict=False)])

    def _clearly_vary(self, found: Array, layers: Sequence[Array]) -> Array:
        return (found[2:4] > 8 * self._precisions(layers)[:, None] * np.abs(found[4:])).all(axis=0)

    def _about(self, indices: Array) -> tuple[Lattice, Callable[[int], Array]]:
        geometry = self.space.geometry(self.units.box(tuple(indices[0].tolist())))
        return geometry, partial(seeds_of_windows, self.seed, *self.units.numbers(indices))

    def _test(self, flat: Array, part: Array, batch: Batch) -> None:
        if self.settings.statistic.uses_ranks:
            batch = batch.ranked()
        outcome = self.method.test_batch(batch, self.settings)
        done = ~np.isnan(outcome["pvalue"])
        flat["status"][part[done]] = Status.TESTED
        for name in outcome.keys() & set(flat.dtype.names or ()):
            flat[name][part[done]] = outcome[name][done]


def _sample_for_warnings(tested: Array, spreads: Array) -> Array:
    """Choose some tested windows; undeclared nodata would be in those that vary most."""
    if not len(tested):
        return tested
    evenly = np.linspace(0, len(tested) - 1, _WINDOWS_CHECKED).astype(int)
    return tested[np.unique([*evenly, *spreads[:, tested].argmax(axis=1)])]
