"""What a regression was asked to do: its maps, understood, and its method."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xsurrogate._analysis.association.predictors import maps_in
from xsurrogate._analysis.common.methods import MethodLike, resolve_null
from xsurrogate._core.checks import MAX_DRAWS, check_choice, check_count
from xsurrogate._spatial.inputs import Input, understand, understand_like
from xsurrogate._spatial.sampling import at_points
from xsurrogate._spatial.space import Dims, Space
from xsurrogate._spatial.values import describe
from xsurrogate._stats.prewhiten import Prewhiten
from xsurrogate._stats.pyramid.method import PyramidTest
from xsurrogate._stats.slope_intervals import rejecting_ranks
from xsurrogate.nulls import MSR, DTCWTSynth, NullModel

METHODS = (DTCWTSynth.name, MSR.name, PyramidTest.name, Prewhiten.name)

Predictors: TypeAlias = xr.DataArray | Mapping[Any, xr.DataArray]


@dataclass(frozen=True)
class Request:
    """The inputs are the response, and then its predictors.

    Attributes
    ----------
    factors : tuple of float
        What turns each input's stored numbers into its units, or two classes into a step of 1.
    units : tuple of str
        Those units, empty if unknown.
    names : tuple of str, optional
        The labels along ``predictor``; None for a single DataArray.
    null : NullModel, optional
        None for the methods that draw no maps.
    """

    inputs: tuple[Input, ...]
    factors: tuple[float, ...]
    units: tuple[str, ...]
    names: tuple[str, ...] | None
    method: str
    null: NullModel | None
    n: int
    confidence: float

    @classmethod
    def of(
        cls,
        da: xr.DataArray,
        predictors: Predictors,
        method: MethodLike,
        *,
        n: int,
        confidence: float,
        categorical: str | None,
        dims: Dims,
    ) -> "Request":
        """Understand each input once, and check the options."""
        check_count("n", n, maximum=MAX_DRAWS)
        check_choice("categorical", categorical, ("none", None))
        if not isinstance(confidence, Real) or not 0 < float(confidence) < 1:
            raise ValueError(f"confidence lies between 0 and 1, as 0.95 does, not {confidence!r}.")
        names, arrays = _listed(predictors, dims)
        nominal = False if categorical else None
        response = understand(da, dims, nominal)
        like = None if dims is None else response.space
        given = [response, *(understand_like(array, like, nominal) for array in arrays)]
        inputs = at_points(given)
        null = _null_for(method, inputs[0].space)
        name = method if null is None else null.name
        if name != Prewhiten.name and not rejecting_ranks(n, confidence):
            raise ValueError(
                f"{n} draws are too few for a confidence of {confidence:g}. Raise n to at least "
                f"{np.ceil(1 / (1 - confidence) - 1 - 1e-9):.0f}."
            )
        return cls(
            tuple(one.as_classes(False) for one in inputs),
            tuple(_factor(one, source.array) for one, source in zip(inputs, given, strict=True)),
            tuple(map(_units, given)),
            names,
            name,
            null,
            0 if name == Prewhiten.name else int(n),
            float(confidence),
        )

    @property
    def labels(self) -> tuple[str, ...]:
        """What to call each predictor in a sentence."""
        return self.names or (self.inputs[1].name or "the predictor",)


def _listed(
    predictors: Predictors, dims: Dims
) -> tuple[tuple[str, ...] | None, list[xr.DataArray]]:
    if not isinstance(predictors, Mapping):
        return None, [predictors]
    maps = maps_in(predictors, dims)
    return tuple(map(str, maps)), list(maps.values())


def _null_for(method: MethodLike, space: Space) -> NullModel | None:
    if isinstance(method, str):
        check_choice("method for regress", method, METHODS)
        if method in (PyramidTest.name, Prewhiten.name):
            return None
        if space.kind not in DTCWTSynth.supports:
            method = MSR.name
    null = resolve_null(method, space)
    check_choice("method for regress", null.name, METHODS)
    return null


def _units(one: Input) -> str:
    return "" if one.meaning.nominal else str(one.array.attrs.get("units", ""))


def _factor(one: Input, source: xr.DataArray) -> float:
    if not one.meaning.nominal:
        return float(source.attrs.get("scale_factor", 1))
    if source.dtype.kind == "b":
        return 1.0
    # All windows must compare the same two classes, so this reads the whole map.
    stored = one.numbers.data.ravel()
    codes = np.asarray(np.unique(stored[one.meaning.valid(stored)]), float)
    if len(codes) > 2:
        raise ValueError(
            f"{describe(source)} holds {len(codes):,} classes, which have no slope. Give a boolean "
            "map for each class but one, as in (cover == 42).where(cover.notnull()), or set "
            "categorical='none' if its numbers are quantities."
        )
    return float(1 / np.ptp(codes)) if len(codes) == 2 else 1.0
