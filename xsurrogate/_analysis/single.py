"""Loading one whole map, for the analyses that take no stack."""

from math import prod

import xarray as xr

from xsurrogate._analysis.warn import Cautions
from xsurrogate._kernels.field import Field
from xsurrogate._kernels.memory import require_room_for_map
from xsurrogate._spatial.space import Dims, locate
from xsurrogate._spatial.values import describe, interpret, sentinel_caution


def single_map(
    da: xr.DataArray, dims: Dims = None, *, nominal: bool | None = None, must_vary: bool = True
) -> tuple[Field, xr.DataArray]:
    """Return a map as a `Field`, and the array with just that field's dimensions."""
    space = locate(da, dims)
    stack = space.stack_dims(da)
    for dim in stack:
        if da.sizes[dim] > 1:
            raise ValueError(
                f"This takes one map, but the array has {da.sizes[dim]} along {dim!r}. Select "
                f"one, as in da.isel({dim}=0)."
            )
    require_room_for_map(prod(space.shape), "Select a smaller area, or coarsen the map.")
    da = da.squeeze(stack).transpose(*space.dims)
    numbers, meaning = interpret(da, nominal)
    field = meaning.field(numbers.values, space.geometry())
    if problem := field.shortcoming(must_vary):
        raise ValueError(f"{describe(da)} {problem}. Check its nodata value, band and extent.")
    Cautions().give([sentinel_caution(field)])
    return field, da
