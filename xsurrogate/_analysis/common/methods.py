"""From what the user gave as ``method=`` to something that can test or draw."""

from inspect import signature
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xsurrogate._analysis.association.trial import SurrogateTest
from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import check_choice, quoted
from xsurrogate._spatial.align import on_cells
from xsurrogate._spatial.inputs import Input, parse_like
from xsurrogate._spatial.space import Space
from xsurrogate._stats.analytic import Cerioli, Dutilleul
from xsurrogate._stats.method import Method
from xsurrogate._stats.overlap import OverlapShift
from xsurrogate._stats.prewhiten import Prewhiten
from xsurrogate._stats.pyramid.method import PyramidTest
from xsurrogate.nulls import REGISTRY, DTCWTSynth, NullModel
from xsurrogate.nulls._base import ForeignModel

#: A name, a null model, or any object with ``prepare(field)``.
MethodLike: TypeAlias = Any

#: The tests that draw no maps.
DIRECT_TESTS: dict[str, Method] = {
    test.name: test for test in (PyramidTest(), Prewhiten(), Dutilleul(), Cerioli(), OverlapShift())
}

_KIND_NAMES = {
    "lattice": "a lattice (a raster)",
    "transect": "a regular transect",
    "points": "scattered points or an irregular transect",
}


def method_names() -> list[str]:
    """Return every name that ``method=`` accepts."""
    return [*REGISTRY, *DIRECT_TESTS]


def is_raster_default(method: MethodLike) -> bool:
    """Say whether this is ``"dtcwt_synth"``, which off a raster means the default there."""
    return isinstance(method, str) and method == DTCWTSynth.name


def resolve_method(method: MethodLike, space: Space) -> Method:
    """Return the test that `method` stands for, if it can work on this space."""
    if isinstance(method, str):
        check_choice("method", method, method_names())
        if method in DIRECT_TESTS:
            _check_fits(DIRECT_TESTS[method], space, REGISTRY | DIRECT_TESTS)
            return DIRECT_TESTS[method]
    return SurrogateTest(resolve_null(method, space, REGISTRY | DIRECT_TESTS))


def resolve_null(method: MethodLike, space: Space, offer: dict[str, Any] = REGISTRY) -> NullModel:
    """Return the null model that `method` stands for, if it can work on this space."""
    if isinstance(method, str):
        check_choice("null model", method, REGISTRY)
        method = REGISTRY[method]
    if isinstance(method, type):
        parameters = signature(method).parameters.values()
        if needed := [f"{p.name}=..." for p in parameters if p.default is p.empty]:
            raise ValueError(
                f"{getattr(method, 'name', method.__name__)} has options without a default. Pass "
                f"an object, as in method=xs.nulls.{method.__name__}({', '.join(needed)})."
            )
        method = method()
    if not hasattr(method, "prepare"):
        raise ValueError(
            f"method must be one of {quoted(offer)}, a model from xs.nulls, or an object with "
            f"prepare(field), not {method!r}."
        )
    null = method if isinstance(method, NullModel) else ForeignModel(method)
    _check_fits(null, space, offer)
    return null


def _check_fits(method: Method | NullModel, space: Space, offer: dict[str, Any]) -> None:
    if space.kind not in method.supports:
        fitting = [name for name, other in offer.items() if space.kind in other.supports]
        raise ValueError(
            f"{method.name} needs {' or '.join(_KIND_NAMES[kind] for kind in method.supports)}, "
            f"but the input is {_KIND_NAMES[space.kind]}. Methods that fit: {quoted(fitting)}."
        )


def resolve_groups(null: Any, one: Input) -> Array | None:
    """Return a group number for each cell, if the model has the option ``groups``."""
    da, space = one.array, one.space
    along = [name for name, c in da.coords.items() if c.dims and {*c.dims} <= {*space.dims}]
    groups = getattr(null, "groups", None)
    if groups is None and (groups := getattr(null, "default_groups", None)) not in along:
        return None
    if isinstance(groups, str):
        check_choice("coordinate for groups", groups, along)
        sizes = dict(zip(space.dims, space.shape, strict=True))
        groups = da[groups].variable.set_dims(sizes).transpose(*space.dims).values
    elif isinstance(groups, xr.DataArray) and groups.coords:
        groups = on_cells(parse_like(groups, space), one).values().values
    elif isinstance(groups, xr.DataArray) and {*groups.dims} == {*space.dims}:
        groups = groups.transpose(*space.dims)
    if np.shape(groups) != space.shape:
        raise ValueError(
            f"groups has shape {np.shape(groups)}, and the map {space.shape}. Give one label a "
            "cell, or the name of a coordinate."
        )
    codes = pd.factorize(np.asarray(groups).ravel(), use_na_sentinel=False)[0]
    return codes.reshape(space.shape)
