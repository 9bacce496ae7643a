"""From one variable, two, or a pairwise matrix to the places and statistic of a test."""

from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._analysis.common.single import single_map
from xsurrogate._core.field import Field
from xsurrogate._core.memory import require_memory
from xsurrogate._engine.cautions import Cautions
from xsurrogate._spatial.inputs import Input, parse, parse_inputs, parse_values
from xsurrogate._spatial.marks import describe
from xsurrogate._spatial.space import Dims, require_dataarray
from xsurrogate._spatial.stacks import align
from xsurrogate._stats import rearranged
from xsurrogate._stats.method import Pair
from xsurrogate._stats.rearranged import Choice, Measure

_PARTNER = "partner"


def load(
    da: xr.DataArray, other: xr.DataArray | None, statistic: Choice, dims: Dims
) -> tuple[Input, Field, Measure]:
    """Return the first input, a map that is valid at the places used, and the statistic."""
    require_dataarray(da)
    if _PARTNER in da.dims or (isinstance(statistic, str) and statistic in rearranged.PAIRED):
        if other is not None:
            raise ValueError("A pairwise matrix holds both partners already. Drop other.")
        return _pairwise(da, statistic, dims)
    first, *rest = align(parse_inputs(da, [] if other is None else [other], dims=dims)).inputs
    field = single_map(first)
    if other is None:
        return first, field, rearranged.of_one_map(field, statistic)
    (its,) = rest
    if its.numbers.size != first.numbers.size:
        raise ValueError(
            f"This takes one map, but other is a stack over {its.numbers.dims[0]!r}. Select one."
        )
    stored = its.numbers.values.reshape(its.space.shape)[field.box]
    second = its.meaning.field(stored, field.geometry)
    x, y = Pair(field, second).cropped().complete
    for one, array in ((x, da), (y, other)):
        if problem := one.shortcoming():
            raise ValueError(f"Where both have values, {_name(array)} {problem}. Check their gaps.")
    Cautions().give([its.meaning.sentinel_warning(y.data)])
    return first, x, rearranged.of_two_maps(x, y, statistic)


def _pairwise(da: xr.DataArray, statistic: Choice, dims: Dims) -> tuple[Input, Field, Measure]:
    if da.ndim != 2 or da.shape[0] != da.shape[1] or _PARTNER not in da.dims:
        raise ValueError(
            f"A pairwise matrix is square, with dimensions (point, {_PARTNER}) and the observed "
            f"pairs on its diagonal, but this has {dict(da.sizes)}."
        )
    da = da.transpose(..., _PARTNER)
    places = parse(da.isel({_PARTNER: 0}, drop=True), dims)
    _check_order(*(da.indexes.get(dim) for dim in da.dims))
    require_memory(24 * da.size, f"A matrix of {da.size:,} pairs", "Select fewer points.")
    pairs = parse_values(da)
    if pairs.meaning.nominal and da.dtype.kind != "b":
        raise ValueError(f"{describe(da)} holds classes. A pairwise matrix must hold numbers.")
    matrix = pairs.values().values
    field = Field(matrix.diagonal().copy(), places.space.geometry())
    if problem := field.shortcoming(must_vary=False):
        raise ValueError(f"The diagonal of {_name(da)}, which holds the observed pairs, {problem}.")
    Cautions().give([pairs.meaning.sentinel_warning(matrix)])
    if field.has_gaps:
        matrix = matrix[np.ix_(field.valid, field.valid)]
    return places, field, rearranged.of_pairings(matrix, statistic)


def _check_order(points: Any, partners: Any) -> None:
    if points is None or partners is None or points.equals(partners):
        return
    if set(points) == set(partners):
        raise ValueError(
            "The matrix lists its points and partners in different orders, but the observed pairs "
            "must lie on its diagonal. Sort both alike, or drop the partners' labels if they do."
        )


def _name(da: xr.DataArray) -> str:
    return "an array" if da.name is None else describe(da)
