"""Several inputs on the same cells, their stacks broadcast by name."""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._core.margins import Box, bounding_box, box_cells, whole_box
from xsurrogate._core.memory import require_memory, require_room_for_map
from xsurrogate._spatial.align import align
from xsurrogate._spatial.inputs import Input
from xsurrogate._spatial.labels import storable
from xsurrogate._spatial.notes import understood
from xsurrogate._spatial.space import Grid, Space
from xsurrogate._spatial.values import Meaning

#: An empty cell is only read, copied and counted.
_BYTES_PER_EMPTY_CELL = 32


@dataclass(frozen=True, eq=False)
class Maps:
    """Inputs on the cells of the first, with the sizes and coordinates of their common stack."""

    inputs: tuple[Input, ...]
    stack: dict[Hashable, int]
    coords: dict[Hashable, Any]
    #: Sentences on how the inputs were read.
    understood: str | None = None

    @classmethod
    def aligned(
        cls, inputs: Sequence[Input], reserved: Collection[str], resampling: str | None = None
    ) -> "Maps":
        """Align inputs. `reserved` names the dimensions that the result will add."""
        aligned = [align(one, inputs[0], resampling) for one in inputs]
        space = _with_shared_crs(inputs[0].space, [one.space for one in inputs])
        inputs = [replace(one, space=space) for one in _without_lone_bands(aligned)]
        arrays = [one.numbers for one in inputs]
        try:
            xr.align(*arrays, join="exact", copy=False, exclude=space.dims)
        except ValueError as error:
            raise ValueError(
                f"The maps' stacks do not match: {error}. Select the same labels in both, or "
                "rename one dimension to test every pair. From files, pick one map of each, as in "
                "band=1."
            ) from None
        sizes = {dim: array.sizes[dim] for array in arrays for dim in space.stack_dims(array)}
        for taken in set(reserved) & set(sizes):
            raise ValueError(
                f"Results use the dimension {taken!r} themselves. Rename it in the input, as in "
                f"da.rename({taken}='sample')."
            )
        coords = {k: c for array in reversed(arrays) for k, c in storable(array.coords).items()}
        return cls(tuple(inputs), sizes, coords, understood(inputs))

    @property
    def space(self) -> Space:
        """Where the cells lie."""
        return self.inputs[0].space

    @property
    def meanings(self) -> tuple[Meaning, ...]:
        """What each input's numbers mean."""
        return tuple(one.meaning for one in self.inputs)

    @property
    def is_lazy(self) -> bool:
        """Whether any input is."""
        return any(one.numbers.chunks is not None for one in self.inputs)


def _with_shared_crs(space: Space, spaces: Sequence[Space]) -> Space:
    """Give a grid without a CRS that of a map on the same cells."""
    if not isinstance(space, Grid) or space.crs is not None or not space.placed or space.curved:
        return space
    for other in spaces:
        if not isinstance(other, Grid) or other.crs is None or not other.placed:
            continue
        # Longitudes and latitudes may have been resampled from a projected map.
        if other.geographic or not space.geographic:
            return replace(space, crs=other.crs, geographic=other.geographic)
    return space


def _without_lone_bands(inputs: Sequence[Input]) -> list[Input]:
    """Let a lone band broadcast: many readers give every file a band dimension."""
    counts = [one.numbers.sizes.get("band", 0) for one in inputs]
    if "band" in inputs[0].space.dims:
        return list(inputs)
    kept = counts.index(max(counts))
    return [
        replace(one, numbers=one.numbers.isel(band=0, drop=True)) if n == 1 and i != kept else one
        for i, (one, n) in enumerate(zip(inputs, counts, strict=True))
    ]


def broadcast(layer: xr.Variable, stack: dict[Hashable, int], space: Space) -> Any:
    """Return a layer's data as (*stack, *space), without copying it; lazy if it is."""
    missing = [dim for dim in stack if dim not in layer.dims]
    data = layer.set_dims((*missing, *layer.dims)).transpose(*stack, *space.dims).data
    return np.broadcast_to(data, (*stack.values(), *space.shape))


def checked_extent(inputs: Sequence[Input], remedy: str) -> Box:
    """Return a box around the cells that aligned inputs can share, if there is room to work on it.

    Lazy maps are not read, so they count as valid everywhere.
    """
    space = inputs[0].space
    cells, box = prod(space.shape), whole_box(space.shape)
    in_memory = [one for one in inputs if one.numbers.chunks is None]
    if in_memory and space.kind != "points":
        require_memory(_BYTES_PER_EMPTY_CELL * cells, f"Working on {cells:,} cells at once", remedy)
        shared = np.ones(space.shape, bool)
        for one in in_memory:
            shared &= one.meaning.valid(one.numbers.values).reshape(-1, *space.shape).any(axis=0)
        box = bounding_box(shared)
    require_room_for_map(box_cells(box), remedy)
    return box
