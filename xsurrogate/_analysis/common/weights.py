"""The weights of cells, as one more aligned input."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import reduce
from operator import mul
from typing import TypeAlias

import numpy as np
import xarray as xr

from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import quoted
from xsurrogate._spatial.globe import cell_areas, has_areas
from xsurrogate._spatial.inputs import Input, parse_like, parse_values
from xsurrogate._spatial.stacks import Maps
from xsurrogate._spatial.values import Decoder

AREA = "area"
CellWeights: TypeAlias = xr.DataArray | str | None

#: A cell of no weight is left out, as a gap is.
_POSITIVE = Decoder(bounds=(float(np.finfo(float).tiny), np.inf))


def with_weights(
    maps: Maps, asked: CellWeights | Input, tested: Iterable[Sequence[Input]] | None = None
) -> Maps:
    """Return the maps with any weights as their last input, lazy if they or the first map are.

    Weights must be known wherever all the maps have values, or all those of one `tested` group.
    """
    if asked is None:
        return maps
    first = next(one for one in maps.inputs if one.space is maps.space)
    if isinstance(asked, str) and asked == AREA:
        return maps.with_inputs([*maps.inputs, areas_of(first)], weighted=True)
    if isinstance(asked, Input) and asked.space is maps.space and asked.decoder is _POSITIVE:
        return maps.with_inputs([*maps.inputs, asked], weighted=True)
    given = maps.placed(asked if isinstance(asked, Input) else _parsed(asked, maps))
    values = given.values()
    for group in tested or [maps.inputs]:
        _check(values, group)
    weights = replace(
        _spread(values, first, given.name or "a map"), notes=given.notes, parent=given
    )
    return maps.with_inputs([*maps.inputs, weights], weighted=True)


def areas_of(raster: Input, measure: Callable[..., Array] = cell_areas) -> Input:
    """Return weights in proportion to the ground area of a raster's cells."""
    if not has_areas(raster.space):
        raise ValueError(
            f"cell_weights={AREA!r} needs a raster with a CRS, or with dimensions lat and lon, and "
            f"this is {raster.space}. Give it its CRS, or pass a DataArray of weights."
        )
    indices = [xr.DataArray(side) for side in _sides(raster, np.arange)]
    areas = xr.apply_ufunc(
        measure,
        *indices,
        kwargs={"grid": raster.space},
        dask="parallelized",
        output_dtypes=[float],
    )
    return _spread(areas, raster, AREA)


def _parsed(asked: CellWeights, maps: Maps) -> Input:
    if not isinstance(asked, xr.DataArray):
        what = repr(asked) if isinstance(asked, str) else type(asked).__name__
        raise ValueError(f"cell_weights= takes {AREA!r} or a DataArray of weights, not {what}.")
    dims = maps.space.dims
    shared = [dim for dim in dims if dim in asked.dims]
    if not shared and asked.ndim < len(dims):
        raise ValueError(
            f"cell_weights must run along one or all of the map's dimensions {quoted(dims)}, "
            f"but has {quoted(asked.dims) or 'none'}. Rename its dimension."
        )
    if dims == (maps.along,) or (shared and (len(shared) < len(dims) or not asked.coords)):
        return parse_values(asked, nominal=False)
    return parse_like(asked, maps.space, nominal=False)


def _sides(like: Input, make: Callable[[int], Array]) -> list[xr.Variable]:
    """Return an array along each spatial axis, chunked like a map, with a stable dask token."""
    sides = [xr.Variable([dim], make(like.numbers.sizes[dim])) for dim in like.space.dims]
    chunks = like.numbers.chunksizes
    return [side.chunk({d: chunks[d] for d in side.dims}) for side in sides] if chunks else sides


def _spread(weights: xr.DataArray, like: Input, name: str) -> Input:
    """Return weights on every cell, though they may run along one axis only."""
    dims = like.space.dims
    stack = {k: c.variable for k, c in weights.coords.items() if {*c.dims} - {*dims}}
    spread = (reduce(mul, _sides(like, np.ones)) * weights.variable).transpose(..., *dims)
    array = xr.DataArray(spread, stack, name=name)
    return Input(array, like.space, array, _POSITIVE)


def _check(weights: xr.DataArray, maps: Sequence[Input]) -> None:
    """Refuse weights that are negative or missing where they matter. Only then are maps read."""
    bad = ~(weights.variable.squeeze() >= 0)
    if not bad.any():
        return
    for one in maps:
        numbers = one.numbers.variable.squeeze()
        bad = bad & numbers.copy(data=one.decoder.valid(numbers.data))
    if count := int(bad.sum()):
        raise ValueError(
            f"cell_weights is negative, infinite or missing at {count:,} cells where the maps have "
            "values. To leave those out, give them a weight of 0, as in w.where(w > 0, 0); in a "
            "file, 0 must then not be the nodata value."
        )
