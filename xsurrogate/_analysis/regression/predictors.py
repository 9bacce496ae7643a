"""Aligning the maps of a regression, with polygons and classes turned into quantities."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce
from operator import and_
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsurrogate._analysis.common.weights import CellWeights, with_weights
from xsurrogate._io.zones import Zoning, read_zones
from xsurrogate._spatial.classes import count_classes
from xsurrogate._spatial.inputs import Input, parse_values
from xsurrogate._spatial.marks import describe
from xsurrogate._spatial.sampling import points_among
from xsurrogate._spatial.stacks import Maps, Resampling, align
from xsurrogate._spatial.values import Meaning

_REMEDY = "Set categorical='none' if its numbers are quantities."


def are_polygons(predictor: Any) -> bool:
    """Say whether a predictor is a table of shapes, or the path of one."""
    is_table = isinstance(predictor, pd.DataFrame | pd.Series) and hasattr(predictor, "geom_type")
    return is_table or isinstance(predictor, str | os.PathLike)


def design_maps(
    inputs: Sequence[Input],
    predictors: Mapping[str | None, Any],
    cell_weights: CellWeights,
    resampling: Resampling,
    onto: str | None,
) -> tuple[Maps, bool]:
    """Return the response, a map for each slope and any weights, and whether classes were split.

    `inputs` are the response and those of the `predictors` that are not polygons.
    """
    response, *rasters = inputs
    if points_among(inputs) is None:
        # Two classes count as 0 and 1, so a finer map of them can be averaged to shares.
        rasters = [_as_step(one) for one in rasters]
    maps = align([response, *rasters], resampling, onto)
    response, aligned = _as_step(maps.inputs[0]), iter(maps.inputs[1:])
    if response.meaning.nominal:
        raise ValueError(
            f"{describe(response.array)} holds {len(count_classes(response, _REMEDY)):,} classes, "
            "so it cannot be a response. Give a boolean map of one class, as in (cover == 42)"
            ".where(cover.notnull()), or set categorical='none' if its numbers are quantities."
        )
    columns = [
        _inside(one, name, maps) if are_polygons(one) else next(aligned)
        for name, one in predictors.items()
    ]
    if points_among(inputs) is not None:
        columns = [_as_step(one) for one in columns]
    maps = with_weights(maps.with_inputs([response, *columns]), cell_weights)
    if not any(one.meaning.nominal for one in maps.inputs):
        return maps, False
    split = (_indicators(one, maps) if one.meaning.nominal else [one] for one in maps.inputs)
    return maps.with_inputs([one for several in split for one in several]), True


def _inside(polygons: Any, name: str | None, maps: Maps) -> Input:
    """Return a map that is 1 inside any of some polygons."""
    inside = np.zeros(maps.space.shape, bool)
    for region in Zoning.of(read_zones(polygons).reset_index(drop=True), maps.inputs[0]).regions:
        for patch in region.patches:
            inside[patch.box] |= patch.inside()
    da = xr.DataArray(inside, dims=maps.space.dims, name=name or "inside")
    return maps.placed(parse_values(da, nominal=False))


def _as_step(one: Input) -> Input:
    """Return a map of two classes as the quantities 0 and 1, and any other map as it is."""
    if not one.meaning.nominal:
        return one
    codes = [0, 1] if one.numbers.dtype.kind == "b" else count_classes(one, _REMEDY).index.tolist()
    if len(codes) != 2:
        return one.as_classes(len(codes) > 2)
    step = codes[1] - codes[0]
    meaning = replace(one.meaning, nominal=False, scale=1 / step, offset=-codes[0] / step)
    return replace(one, meaning=meaning)


def _indicators(one: Input, maps: Maps) -> list[Input]:
    """Return a map of 0 and 1 for each class of the fitted cells, but the commonest of them.

    All windows must compare the same classes, so the maps are read whole.
    """
    name, codes = one.name or "the predictor", one.values().data
    each = (m.numbers.variable.copy(data=m.meaning.valid(m.numbers.data)) for m in maps.inputs)
    fitted = reduce(and_, each)
    fitted = fitted.any([dim for dim in fitted.dims if dim not in one.numbers.dims])
    kept = np.where(fitted.transpose(*one.numbers.dims).data, codes, np.nan)
    counts = count_classes(one.derived(kept, Meaning()), _REMEDY)
    if len(counts) < 2:
        return [one.as_classes(False)]
    labels = {code: f"{name}={one.class_names.get(code, f'{code:.10g}')}" for code in counts.index}
    note = f"Each class of {name} is set against the commonest, {labels.pop(counts.idxmax())}."
    return [
        one.derived(
            np.where(np.isnan(codes), np.nan, codes == code),
            Meaning(),
            array=one.array.rename(label),
        ).noting(note)
        for code, label in labels.items()
    ]
