"""The draws of a floating grid test at every scale."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.seeds import Stream
from xsurrogate._engine.tasks import run_tasks, spans
from xsurrogate._stats.rearranged import Measure
from xsurrogate.nulls._batches import batches
from xsurrogate.nulls._floating_grid import FloatingGrid, Places, transform_cells

#: Rough seconds a place for a statistic and for a Python call a cell, and a Python call a draw.
_STATISTIC, _PER_CELL_FUNCTION, _PER_DRAW_FUNCTION = 3e-8, 2e-6, 1e-4


@dataclass(frozen=True, eq=False)
class Sweep:
    """What the draws at all scales share. Every scale uses the same seeds."""

    places: Places
    measure: Measure
    models: Sequence[FloatingGrid]
    seed: int

    def observed(self) -> float:
        """Return the statistic of the data as they are."""
        return float(self.measure.score(self._unmoved())[0])

    def run(self, n: int) -> Array:
        """Return the (2, scale, draw) statistics that are observed and drawn.

        The observed one changes between draws only under ``within``, which depends on the grid.
        """
        scales = len(self.models)
        draws = spans(n, self._seconds_per_draw(self.models[0]), repeats=scales)
        parts = [(row, *span) for row in range(scales) for span in draws]
        return np.concatenate(run_tasks(Sweep.score, (self,), parts), axis=1).reshape(2, scales, n)

    def score(self, row: int, start: int, stop: int) -> Array:
        """Return the (2, draws) observed and drawn statistics of some draws at one scale."""
        model, seeds = self.models[row], Stream(self.seed).seeds(start, stop)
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
