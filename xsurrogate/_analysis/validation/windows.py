"""Tallying all the windows of a block at once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from xsurrogate._analysis.driver.question import Unit
from xsurrogate._analysis.validation.scoring import Tallier
from xsurrogate._core.arrays import Array
from xsurrogate._engine.units import Index, Units
from xsurrogate._spatial.values import Meaning
from xsurrogate._stats.method import Outcome, Status

_BATCH_CELLS = 2**19


@dataclass(frozen=True, eq=False)
class WindowBatches:
    """The driver's batches. None of the windows is left to be answered on its own."""

    tallier: Tallier
    conclude: Callable[[Array], Outcome]
    units: Units
    meanings: tuple[Meaning, ...]

    @property
    def gain(self) -> float:
        """How many times as fast this is as one window at a time."""
        return 1 + 5000 / (20 + self.units.tiling.cells)

    def warn(self, unit: Unit) -> None:
        """There are no warnings but the driver's."""

    def fill(self, records: Array, first: Index, layers: Sequence[Array]) -> tuple[Array, Array]:
        """Fill in records. Return no places still to do, and one that is worth a look."""
        depth, cells = len(self.units.stack), self.units.tiling.cells
        counts, size = records.shape[depth:], max(1, _BATCH_CELLS // cells)
        for layer in np.ndindex(records.shape[:depth]):
            windows = self._windows([stored[layer] for stored in layers], counts)
            own = records[layer].reshape(-1)
            for start in range(0, len(own), size):
                part = own[start : start + size]
                places: Any = np.unravel_index(start + np.arange(len(part)), counts)
                values, weights = self.tallier.split(np.ascontiguousarray(windows[:, *places]))
                tallies = self.tallier.scorer.tallies(
                    values, weights, cells * np.arange(len(part) + 1)
                )
                part["n_valid"] = np.count_nonzero(weights.reshape(-1, cells), axis=1)
                enough = part["n_valid"] >= max(self.units.fewest_valid, 1)
                part["status"][enough] = Status.TESTED
                for name, found in self.conclude(tallies[enough]).items():
                    part[name][enough] = found
        done = np.argwhere(records["status"] == Status.TESTED)
        return done[:0], done[:1]

    def _windows(self, layers: Sequence[Array], counts: Index) -> Array:
        """Return a (layer, *counts, *window) view, NaN past the edge of the map."""
        window, step = self.units.tiling.window, self.units.tiling.step
        shape = [(n - 1) * by + side for n, by, side in zip(counts, step, window, strict=True)]
        padded = np.full((len(layers), *shape), np.nan)
        box = tuple(slice(min(sides)) for sides in zip(shape, layers[0].shape, strict=True))
        for values, stored, meaning in zip(padded, layers, self.meanings, strict=True):
            values[box] = meaning.decode(stored[box])
        views = sliding_window_view(padded, window, tuple(range(1, padded.ndim)))
        return views[:, *(slice(None, None, by) for by in step)]
