"""From what the user gave as ``cell_weights=`` to one more input, on the first map's cells."""

from collections.abc import Hashable, Sequence
from functools import reduce
from operator import mul
from typing import TypeAlias

import numpy as np
import xarray as xr

from xsurrogate._core.checks import quoted
from xsurrogate._spatial.align import SAME_CELL, align
from xsurrogate._spatial.georeference import numeric
from xsurrogate._spatial.globe import cell_areas, has_areas
from xsurrogate._spatial.inputs import Input, understand_like
from xsurrogate._spatial.values import Meaning, interpret

AREA = "area"
CellWeights: TypeAlias = xr.DataArray | str | None

#: A cell of no weight is left out, as a gap is.
_POSITIVE = Meaning(bounds=(float(np.finfo(float).tiny), np.inf))


def understand_weights(asked: CellWeights, maps: Sequence[Input], resampling: str | None) -> Input:
    """Return checked weights. They are lazy if they, or the first map, are."""
    first = maps[0]
    ones = _ones(first)
    if isinstance(asked, xr.DataArray):
        name, weights = str(asked.name or "a map"), _on_cells(asked, first, resampling)
        _check(weights, maps, resampling)
    elif isinstance(asked, str) and asked == AREA:
        name, weights = AREA, _areas(first, ones)
    else:
        what = repr(asked) if isinstance(asked, str) else type(asked).__name__
        raise ValueError(f"cell_weights= takes {AREA!r} or a DataArray of weights, not {what}.")
    stack = {k: c.variable for k, c in weights.coords.items() if {*c.dims} - {*ones.dims}}
    spread = (ones.variable * weights.variable).transpose(..., *first.space.dims)
    array = xr.DataArray(spread, {**ones.coords.variables, **stack}, name=name)
    return Input(array, first.space, array, _POSITIVE)


def _ones(first: Input) -> xr.DataArray:
    """Return ones on the cells of a map, made of plain arrays that a checkpoint can identify."""
    like = first.numbers.isel(dict.fromkeys(first.space.stack_dims(first.numbers), 0), drop=True)
    sides = [xr.Variable([dim], np.ones(size)) for dim, size in like.sizes.items()]
    if like.chunks:
        sides = [side.chunk({dim: like.chunksizes[dim] for dim in side.dims}) for side in sides]
    return xr.DataArray(reduce(mul, sides), like.coords)


def _areas(first: Input, ones: xr.DataArray) -> xr.DataArray:
    if not has_areas(first.space):
        raise ValueError(
            f"cell_weights={AREA!r} needs a raster with a CRS, or with dimensions lat and lon, and "
            f"this is {first.space}. Give it its CRS, or pass a DataArray of weights."
        )
    indices = [xr.DataArray(np.arange(ones.sizes[dim]), dims=[dim]) for dim in ones.dims]
    if ones.chunks:
        indices = [index.chunk({d: ones.chunksizes[d] for d in index.dims}) for index in indices]
    return xr.apply_ufunc(
        cell_areas,
        *indices,
        kwargs={"grid": first.space},
        dask="parallelized",
        output_dtypes=[float],
    )


def _on_cells(given: xr.DataArray, first: Input, resampling: str | None) -> xr.DataArray:
    """Return the weights as floats, NaN where missing, along some or all of the map's axes."""
    space = first.space
    axes = [dim for dim in space.dims if dim in given.dims]
    if not axes and given.ndim < len(space.dims):
        raise ValueError(
            f"cell_weights must run along one or all of the map's dimensions {quoted(space.dims)}, "
            f"but has {quoted(given.dims) or 'none'}. Rename its dimension."
        )
    if axes and (len(axes) < len(space.dims) or not given.coords):
        numbers, meaning = interpret(given, nominal=False)
        for dim in axes:
            numbers = _along(dim, numbers, first.numbers)
    else:
        aligned = align(understand_like(given, space, nominal=False), first, resampling)
        numbers, meaning = aligned.numbers, aligned.meaning
    return numbers.astype(float).where(numbers.copy(data=meaning.valid(numbers.data)))


def _along(dim: Hashable, weights: xr.DataArray, like: xr.DataArray) -> xr.DataArray:
    """Return weights in the map's order along one axis, which they may run down backwards."""
    if weights.sizes[dim] == like.sizes[dim]:
        if dim not in weights.coords or dim not in like.coords:
            return weights
        its, wanted = (numeric(array[dim].values, dim) for array in (weights, like))
        tolerance = SAME_CELL * np.ptp(wanted) / len(wanted)
        for order in (slice(None), slice(None, None, -1)):
            if np.abs(its[order] - wanted).max() <= tolerance:
                return weights.isel({dim: order})
    raise ValueError(
        f"cell_weights and the map differ along {dim!r}. Make the weights from the map's own "
        f"coordinate, as in np.cos(np.radians(da[{dim!r}]))."
    )


def _check(weights: xr.DataArray, maps: Sequence[Input], resampling: str | None) -> None:
    """Refuse weights that are negative or missing where they matter. Only then are maps read."""
    bad = ~(weights.variable.squeeze() >= 0)
    if not bad.any():
        return
    for one in maps:
        aligned = align(one, maps[0], resampling)
        numbers = aligned.numbers.variable.squeeze()
        bad = bad & numbers.copy(data=aligned.meaning.valid(numbers.data))
    if count := int(bad.sum()):
        raise ValueError(
            f"cell_weights is negative, infinite or missing at {count:,} cells where the maps have "
            "values. To leave those out, give them a weight of 0, as in w.where(w > 0, 0); in a "
            "file, 0 must then not be the nodata value."
        )
