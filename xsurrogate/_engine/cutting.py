"""Cutting a region out of lazy layers, with only the chunks that it touches."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, product
from typing import Any

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.margins import Box, box_shape, overlap, relative
from xsurrogate._engine.blocks import chunks_of
from xsurrogate._engine.units import Index
from xsurrogate._spatial.regions import Region

#: The number of a layer, and then that of a chunk along each of its axes.
Chunk = tuple[int, ...]


@dataclass(frozen=True)
class Cutter:
    """Knows the chunks of (*stack, *space) layers. The first `maps` get gaps round a region."""

    edges: tuple[tuple[list[int], ...], ...]
    dtypes: tuple[Any, ...]
    maps: int

    @classmethod
    def of(cls, layers: Sequence[Any], maps: int) -> "Cutter":
        edges = (tuple(list(accumulate(c, initial=0)) for c in one.chunks) for one in layers)
        return cls(tuple(edges), tuple(one.dtype for one in layers), maps)

    def chunks(self, stack: Box, regions: Sequence[Region]) -> list[Chunk]:
        """Return the chunks that some regions touch, in some maps of the stack."""
        boxes = [(*stack, *patch.box) for region in regions for patch in region.patches]
        layers = range(len(self.edges))
        return sorted({chunk for i in layers for box in boxes for chunk in self._reached(i, box)})

    def frames(self, stack: Box, region: Region, chunks: Mapping[Chunk, Array]) -> list[Array]:
        """Return a region's frame in each layer. Outside it a map is NaN, and anything else 0."""
        outside, frames = ~region.inside(), []
        has_gaps = outside.any()
        for layer, dtype in enumerate(self.dtypes):
            is_map = layer < self.maps
            as_floats = is_map and has_gaps and dtype.kind != "f"
            frame = np.zeros((*box_shape(stack), *region.shape), float if as_floats else dtype)
            for patch in region.patches:
                wanted = (*stack, *patch.box)
                for chunk in self._reached(layer, wanted):
                    held = self._cells(chunk)
                    cells = overlap(wanted, held)
                    along = relative(cells[: len(stack)], stack)
                    frame[*along, *region.place(cells[len(stack) :])] = chunks[chunk][
                        relative(cells, held)
                    ]
            if has_gaps:
                np.copyto(frame, frame.dtype.type(np.nan if is_map else 0), where=outside)
            frames.append(frame)
        return frames

    def _reached(self, layer: int, box: Box) -> Iterator[Chunk]:
        return product([layer], *map(chunks_of, box, self.edges[layer]))

    def _cells(self, chunk: Chunk) -> Box:
        sides = zip(self.edges[chunk[0]], chunk[1:], strict=True)
        return tuple(slice(along[i], along[i + 1]) for along, i in sides)


def maps_of(first: Index, counts: Index) -> Box:
    """Return the maps of a stack that a block holds."""
    return tuple(slice(at, at + count) for at, count in zip(first, counts, strict=True))


def keys_of(chunks: Sequence[Chunk], layers: Sequence[Any]) -> list[Any]:
    """Return the dask keys of some chunks."""
    return [(layers[layer].name, *place) for layer, *place in chunks]
