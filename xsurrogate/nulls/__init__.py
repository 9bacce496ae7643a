"""Null models: ways to draw maps that share a map's structure and nothing else.

Pass one as ``method=`` to choose its options, as in ``IAAFT(max_iter=50)``. To write
your own, subclass `NullModel` and `Sampler`.
"""

from xsurrogate._core.field import Field
from xsurrogate.nulls._base import NullModel, Sampler
from xsurrogate.nulls._cosine_flip import CosineFlip
from xsurrogate.nulls._dtcwt_synth import DTCWTSynth
from xsurrogate.nulls._floating_grid import FloatingGrid
from xsurrogate.nulls._iaaft import IAAFT
from xsurrogate.nulls._msr import MSR
from xsurrogate.nulls._permute import Permute
from xsurrogate.nulls._torus_shift import TorusShift

#: Every model that ``method=`` knows by name.
REGISTRY: dict[str, type[NullModel]] = {
    model.name: model
    for model in (DTCWTSynth, MSR, CosineFlip, IAAFT, Permute, TorusShift, FloatingGrid)
}

__all__ = [
    "IAAFT",
    "MSR",
    "REGISTRY",
    "CosineFlip",
    "DTCWTSynth",
    "Field",
    "FloatingGrid",
    "NullModel",
    "Permute",
    "Sampler",
    "TorusShift",
]
