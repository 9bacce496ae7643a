"""What the tasks that draw a stack's surrogates do."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.field import Field
from xsurrogate._core.seeds import Stream
from xsurrogate._engine.blas import one_blas_thread
from xsurrogate._engine.cautions import Cautions
from xsurrogate._spatial.space import Space
from xsurrogate._spatial.values import Meaning
from xsurrogate.nulls import NullModel, Sampler
from xsurrogate.nulls._batches import batches, draw_checked


@dataclass(frozen=True, eq=False)
class Drawing:
    """What the tasks of one call share."""

    null: NullModel
    space: Space
    meaning: Meaning
    seed: int
    dtype: np.dtype[Any]
    #: How many consecutive maps are randomised jointly; 0 for none.
    together: int
    #: How to name the map in an error, if it is the only one.
    alone: str | None
    cautions: Cautions = field(default_factory=Cautions)

    @property
    def cost(self) -> float:
        return self.null.cost

    def prepare(self, stored: Array, groups: Array | None) -> Array:
        """Return a (map, sampler) for each map; one with nothing to randomise has None."""
        fields = [self.meaning.field(values, self.space.geometry(), groups) for values in stored]
        self.cautions.give(self.meaning.sentinel_warning(one.data) for one in fields)
        prepared = np.empty(len(fields), object)
        size = self.together or 1
        with one_blas_thread():
            for start in range(0, len(fields), size):
                usable = [i for i in range(start, start + size) if self._can_randomise(fields[i])]
                anywhere = np.logical_or.reduce([one.valid for one in fields[start : start + size]])
                for i in usable:
                    fields[i] = fields[i].cropped(anywhere)
                maps = [fields[i] for i in usable]
                if self.together and maps:
                    samplers = self.null.prepare_jointly(maps)
                else:
                    samplers = [self.null.prepare(one) for one in maps]
                by_index = dict(zip(usable, samplers, strict=True))
                for i in range(start, start + size):
                    prepared[i] = (fields[i], by_index.get(i))
        return prepared

    def _can_randomise(self, one: Field) -> bool:
        if not (problem := one.shortcoming()):
            return True
        if self.alone:
            raise ValueError(f"{self.alone} {problem}. Check its nodata value, band and extent.")
        if len(one.data) and not one.is_constant:
            self.cautions.give([f"A map of the stack {problem}. Its surrogates are copies of it."])
        return False

    def draw(self, numbers: Array, layers: Array, prepared: Array) -> tuple[Array, Array]:
        """Return the (surrogate, map, *space) values and (surrogate, map) flags of a chunk."""
        maps = np.empty((len(numbers), len(layers), *self.space.shape), self.dtype)
        flags = np.zeros(maps.shape[:2], bool)
        sampler: Sampler | None
        with one_blas_thread():
            for i, (layer, (one, sampler)) in enumerate(zip(layers, prepared, strict=True)):
                if sampler is None:
                    maps[:, i] = one.values
                    continue
                stream = Stream(self.seed, int(layer) // (self.together or 1))
                seeds = stream.seeds(int(numbers[0]), int(numbers[-1]) + 1)
                if one.frame is not None:
                    maps[:, i] = np.nan
                inside = maps[:, i][:, *one.box]
                for rows in batches(np.arange(len(seeds)), one.values.size):
                    part = slice(rows[0], rows[-1] + 1)
                    inside[part], flags[part, i] = draw_checked(sampler, seeds[part], one)
        return maps, flags
