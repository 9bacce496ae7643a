"""Loading one whole map, for the analyses that take no stack."""

import xarray as xr

from xsurrogate._analysis.extent import checked_extent
from xsurrogate._engine.cautions import Cautions
from xsurrogate._core.field import Field
from xsurrogate._spatial.space import Dims, locate
from xsurrogate._spatial.values import describe, interpret, sentinel_caution


def single_map(
    da: xr.DataArray, dims: Dims = None, *, nominal: bool | None = None, must_vary: bool = True
) -> tuple[Field, xr.DataArray]:
    """Return a map as a `Field` with no empty margin, and the array with just its dimensions."""
    space = locate(da, dims)
    stack = space.stack_dims(da)
    for dim in stack:
        if da.sizes[dim] > 1:
            raise ValueError(
                f"This takes one map, but the array has {da.sizes[dim]} along {dim!r}. Select "
                f"one, as in da.isel({dim}=0)."
            )
    da = da.squeeze(stack).transpose(*space.dims)
    numbers, meaning = interpret(da, nominal)
    checked_extent([(numbers, meaning)], space, "Select a smaller area, or coarsen the map.")
    field = meaning.field(numbers.values, space.geometry()).cropped()
    if problem := field.shortcoming(must_vary):
        raise ValueError(f"{describe(da)} {problem}. Check its nodata value, band and extent.")
    Cautions().give([sentinel_caution(field)])
    return field, da
