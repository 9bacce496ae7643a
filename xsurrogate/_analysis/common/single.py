"""Loading one whole map, for the analyses that take no stack."""

from xsurrogate._core.field import Field
from xsurrogate._engine.warning_log import WarningLog
from xsurrogate._spatial.inputs import Input
from xsurrogate._spatial.stacks import checked_extent
from xsurrogate._spatial.stored import describe


def single_map(one: Input, must_vary: bool = True) -> Field:
    """Return an input as a `Field` with no empty margin."""
    da, space = one.array, one.space
    for dim in space.stack_dims(da):
        if da.sizes[dim] > 1:
            raise ValueError(
                f"This takes one map, but the array has {da.sizes[dim]} along {dim!r}. Select "
                f"one, as in da.isel({dim}=0)."
            )
    checked_extent([one], "Select a smaller area, or coarsen the map.")
    field = one.decoder.field(one.numbers.values.reshape(space.shape), space.geometry()).cropped()
    if problem := field.shortcoming(must_vary):
        raise ValueError(f"{describe(da)} {problem}. Check its nodata value, band and extent.")
    WarningLog().warn([one.decoder.sentinel_warning(field.data)])
    return field
