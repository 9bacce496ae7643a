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
        return list(inputs), _default_method(inputs) if method is None else method
    if resampling is not None:
        raise ValueError("Each point takes the value of the cell that it lies in. Drop resampling.")
    if method is None or (isinstance(method, str) and method == DTCWTSynth.name):
        method = _default_method(sampled)
    return sampled, method


def _default_method(inputs: Sequence[Input]) -> str:
    if inputs[0].space.kind in DTCWTSynth.supports:
        return DTCWTSynth.name
    # msr draws quantities, and two maps of classes have none.
    return "cerioli" if all(one.meaning.nominal for one in inputs[:2]) else "msr"
