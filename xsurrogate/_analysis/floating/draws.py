"""The draws of a floating grid test at every scale: at once if few, through dask if many."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil
from uuid import uuid4

import numpy as np

from xsurrogate.nulls._batches import batches
from xsurrogate._engine.blas import one_blas_thread
from xsurrogate._engine.execution import as_task, compute, task_name
from xsurrogate._engine.sizing import task_seconds
from xsurrogate._core.arrays import Array
from xsurrogate._core.seeds import Stream
from xsurrogate._stats.rearranged import Measure
from xsurrogate.nulls._floating_grid import FloatingGrid, Places, transform_cells

#: Less work than this is done before dask would have started.
_INLINE_SECONDS = 0.5
#: Rough seconds a place for a statistic and for a Python call a cell, and a Python call a draw.
_STATISTIC, _PER_CELL_FUNCTION, _PER_DRAW_FUNCTION = 3e-8, 2e-6, 1e-4


@dataclass(frozen=True, eq=False)
class Sweep:
    """What the draws at all scales share. Every scale uses the same seeds."""

    places: Places
    measure: Measure
    seed: int

    def observed(self) -> float:
        """Return the statistic of the data as they are."""
        return float(self.measure.score(self._unmoved())[0])

    def run(self, models: Sequence[FloatingGrid], n: int) -> Array:
        """Return the (2, scale, draw) statistics that are observed and drawn.

        The observed one changes between draws only under ``within``, which depends on the grid.
        """
        seconds = n * self._seconds_per_draw(models[0])
        if seconds * len(models) < _INLINE_SECONDS:
            return np.stack([self.score(model, 0, n) for model in models], axis=1)
        import dask

        shared = as_task(self)
        step = ceil(n / ceil(seconds / task_seconds(seconds * len(models))))
        name = task_name("floating", uuid4().hex)
        tasks = [
            dask.delayed(_Part(model, start, min(start + step, n)).score, traverse=False)(
                shared, dask_key_name=(name, row, start)
            )
            for row, model in enumerate(models)
            for start in range(0, n, step)
        ]
        return np.concatenate(compute(tasks), axis=1).reshape(2, len(models), n)

    def score(self, model: FloatingGrid, start: int, stop: int) -> Array:
        """Return the (2, draws) observed and drawn statistics of some draws at one scale."""
        seeds = Stream(self.seed).seeds(start, stop)
        with one_blas_thread():
            parts = [self._score(model, part) for part in batches(seeds, len(self.places.xy))]
            scores = np.concatenate(parts, axis=1)
            if model.within is None:
                scores[0] = self.observed()
        return scores

    def _score(self, model: FloatingGrid, seeds: Array) -> Array:
        cells, sources = self.places.draw(model, seeds)
        drawn = self.measure.gather(sources)
        if model.within is None:
            return np.stack([np.empty(len(seeds)), self.measure.score(drawn)])
        changed = (transform_cells(model.within, v, cells) for v in (self._unmoved(), drawn))
        return np.stack([self.measure.score(values) for values in changed])

    def _unmoved(self) -> Array:
        return self.measure.gather(np.arange(len(self.places.xy))[None])

    def _seconds_per_draw(self, model: FloatingGrid) -> float:
        calls = 2 * (model.within is not None) + (model.sampler is not None)
        per_place = 1e-9 * model.cost + _STATISTIC + calls * _PER_CELL_FUNCTION
        return len(self.places.xy) * per_place + _PER_DRAW_FUNCTION * (
            self.measure.name == "custom"
        )


@dataclass(frozen=True, eq=False)
class _Part:
    """One task. It hides the model from dask, which would take a dataclass apart."""

    model: FloatingGrid
    start: int
    stop: int

    def score(self, sweep: Sweep) -> Array:
        return sweep.score(self.model, self.start, self.stop)
