"""Broadcasting the stacks of several maps by name."""

from collections.abc import Collection, Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._spatial.space import Space


def common_stack(
    maps: Sequence[xr.DataArray], space: Space, reserved: Collection[str]
) -> tuple[dict[Hashable, int], dict[Hashable, Any]]:
    """Return the sizes and coordinates of the stack that all maps broadcast to.

    `reserved` names the dimensions that the result will add.
    """
    try:
        xr.align(*maps, join="exact", copy=False, exclude=space.dims)
    except ValueError as error:
        raise ValueError(
            f"The maps' stacks do not match: {error}. Select the same labels in both, or "
            "rename one dimension to test every pair."
        ) from None
    sizes = {dim: array.sizes[dim] for array in maps for dim in space.stack_dims(array)}
    for taken in set(reserved) & set(sizes):
        raise ValueError(
            f"Results use the dimension {taken!r} themselves. Rename it in the input, as in "
            f"da.rename({taken}='sample')."
        )
    coords = {name: c.variable for array in reversed(maps) for name, c in array.coords.items()}
    return sizes, coords


def broadcast(layer: xr.Variable, stack: dict[Hashable, int], space: Space) -> Any:
    """Return a layer's data as (*stack, *space), without copying it; lazy if it is."""
    missing = [dim for dim in stack if dim not in layer.dims]
    data = layer.set_dims((*missing, *layer.dims)).transpose(*stack, *space.dims).data
    return np.broadcast_to(data, (*stack.values(), *space.shape))
