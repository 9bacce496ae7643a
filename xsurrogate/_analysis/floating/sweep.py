"""The places and statistic of a floating grid test, and its draws at every scale."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._analysis.common.single import single_map
from xsurrogate._core.arrays import Array
from xsurrogate._core.field import Field
from xsurrogate._core.memory import require_memory
from xsurrogate._core.seeds import Stream
from xsurrogate._engine.tasks import announce, run_tasks, spans
from xsurrogate._engine.warning_log import WarningLog
from xsurrogate._spatial.inputs import Input, parse, parse_inputs, parse_values
from xsurrogate._spatial.space import Dims, require_dataarray
from xsurrogate._spatial.stacks import align
from xsurrogate._spatial.stored import describe
from xsurrogate._stats import rearranged
from xsurrogate._stats.method import Pair
from xsurrogate._stats.rearranged import Choice, Measure
from xsurrogate.nulls._batches import batches
from xsurrogate.nulls._floating_grid import FloatingGrid, Places, transform_cells

_PARTNER = "partner"
#: Rough seconds: of a statistic per point, and of a user's function per point and per draw.
_STATISTIC, _PER_CELL_FUNCTION, _PER_DRAW_FUNCTION = 3e-8, 2e-6, 1e-4


def load(
    da: xr.DataArray, other: xr.DataArray | None, statistic: Choice, dims: Dims
) -> tuple[Input, Field, Measure]:
    """Return the first input, a map that is valid at the places used, and the statistic."""
    require_dataarray(da)
    if _PARTNER in da.dims or (isinstance(statistic, str) and statistic in rearranged.PAIRED):
        if other is not None:
            raise ValueError("A pairwise matrix holds both partners already. Drop other.")
        return _pairwise(da, statistic, dims)
    first, *rest = align(parse_inputs(da, [] if other is None else [other], dims=dims)).inputs
    field = single_map(first)
    if other is None:
        return first, field, rearranged.of_one_map(field, statistic)
    (its,) = rest
    if its.numbers.size != first.numbers.size:
        raise ValueError(
            f"This takes one map, but other is a stack over {its.numbers.dims[0]!r}. Select one."
        )
    stored = its.numbers.values.reshape(its.space.shape)[field.box]
    second = its.decoder.field(stored, field.geometry)
    x, y = Pair(field, second).cropped().complete
    for one, array in ((x, da), (y, other)):
        if problem := one.shortcoming():
            raise ValueError(f"Where both have values, {_name(array)} {problem}. Check their gaps.")
    WarningLog().warn([its.decoder.sentinel_warning(y.data)])
    return first, x, rearranged.of_two_maps(x, y, statistic)


def _pairwise(da: xr.DataArray, statistic: Choice, dims: Dims) -> tuple[Input, Field, Measure]:
    if da.ndim != 2 or da.shape[0] != da.shape[1] or _PARTNER not in da.dims:
        raise ValueError(
            f"A pairwise matrix is square, with dimensions (point, {_PARTNER}) and the observed "
            f"pairs on its diagonal, but this has {dict(da.sizes)}."
        )
    da = da.transpose(..., _PARTNER)
    places = parse(da.isel({_PARTNER: 0}, drop=True), dims)
    _check_order(*(da.indexes.get(dim) for dim in da.dims))
    require_memory(24 * da.size, f"A matrix of {da.size:,} pairs", "Select fewer points.")
    pairs = parse_values(da)
    if pairs.decoder.nominal and da.dtype.kind != "b":
        raise ValueError(f"{describe(da)} holds classes. A pairwise matrix must hold numbers.")
    matrix = pairs.values().values
    field = Field(matrix.diagonal().copy(), places.space.geometry())
    if problem := field.shortcoming(must_vary=False):
        raise ValueError(f"The diagonal of {_name(da)}, which holds the observed pairs, {problem}.")
    WarningLog().warn([pairs.decoder.sentinel_warning(matrix)])
    if field.has_gaps:
        matrix = matrix[np.ix_(field.valid, field.valid)]
    return places, field, rearranged.of_pairings(matrix, statistic)


def _check_order(points: Any, partners: Any) -> None:
    if points is None or partners is None or points.equals(partners):
        return
    if set(points) == set(partners):
        raise ValueError(
            "The matrix lists its points and partners in different orders, but the observed pairs "
            "must lie on its diagonal. Sort both alike, or drop the partners' labels if they do."
        )


def _name(da: xr.DataArray) -> str:
    return "an array" if da.name is None else describe(da)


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
        announce(n * scales * (seconds := self._seconds_per_draw(self.models[0])))
        draws = spans(n, seconds, repeats=scales)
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
