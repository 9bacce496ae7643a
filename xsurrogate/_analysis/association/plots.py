"""Field plots against a raster: the raster is read at the plots, and tested there."""

from collections.abc import Sequence

from xsurrogate._analysis.common.methods import MethodLike
from xsurrogate._spatial.inputs import Input
from xsurrogate._spatial.sampling import at_points
from xsurrogate.nulls import DTCWTSynth


def at_plots(
    inputs: Sequence[Input], method: MethodLike, resampling: str | None
) -> tuple[list[Input], MethodLike]:
    """Return the inputs with any raster read at the points, and the method that then applies."""
    sampled = at_points(inputs)
    if all(one.space.kind == given.space.kind for one, given in zip(sampled, inputs, strict=True)):
        return list(inputs), method
    if resampling is not None:
        raise ValueError("Each point takes the value of the cell that it lies in. Drop resampling.")
    if isinstance(method, str) and method == DTCWTSynth.name:
        # msr draws quantities, and two maps of classes have none.
        method = "cerioli" if all(one.meaning.nominal for one in sampled[:2]) else "msr"
    return sampled, method
