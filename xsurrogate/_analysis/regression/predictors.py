"""Predictors that are not one map of quantities: polygons, and maps of several classes."""

import os
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsurrogate._core.checks import check_class_count
from xsurrogate._io.zones import Zoning, read_zones
from xsurrogate._spatial.align import Resampling
from xsurrogate._spatial.common_grid import on_cells_of, with_cells_of
from xsurrogate._spatial.inputs import Input, understand_like
from xsurrogate._spatial.values import is_text, text_classes


def as_map(predictor: Any, response: Input) -> Any:
    """Return polygons as a map that is true inside any of them, and anything else as it is."""
    is_table = isinstance(predictor, pd.DataFrame | pd.Series) and hasattr(predictor, "geom_type")
    if not (is_table or isinstance(predictor, str | os.PathLike)):
        return predictor
    inside = np.zeros(response.space.shape, bool)
    for region in Zoning.of(read_zones(predictor).reset_index(drop=True), response).regions:
        for patch in region.patches:
            inside[patch.box] |= patch.inside()
    return with_cells_of(response, xr.DataArray(inside, dims=response.space.dims, name="inside"))


def class_codes(one: Input) -> np.ndarray:
    """Return a map's classes in order. All windows must compare the same, so it is read whole."""
    stored = one.numbers.data.ravel()
    return np.asarray(np.unique(stored[one.meaning.valid(stored)]), float)


def indicators(
    name: str, one: Input, source: xr.DataArray, response: Input, resampling: Resampling
) -> tuple[dict[str, Input], str]:
    """Return a map of 0 and 1 for each class but the commonest, and a sentence that names it."""
    check_class_count(len(class_codes(one)))
    classes = on_cells_of(response, one, resampling)
    codes = class_codes(understand_like(classes, response.space, False))
    counts = (classes == xr.DataArray(codes, dims="class code")).sum(classes.dims).values
    flags = (
        np.ravel(source.attrs.get("flag_values", [])),
        str(source.attrs.get("flag_meanings", "")).split(),
    )
    words = (
        dict(enumerate(text_classes(source)[1]))
        if is_text(source)
        else dict(zip(*flags, strict=False))
    )
    labels = {code: f"{name}={words.get(code, f'{code:.10g}')}" for code in codes}
    reference = labels.pop(codes[counts.argmax()])
    maps = {
        label: (classes == code).where(classes.notnull()).drop_attrs(deep=False)
        for code, label in labels.items()
    }
    found = {
        label: understand_like(with_cells_of(response, da), response.space, False)
        for label, da in maps.items()
    }
    return found, f"Each class of {name} is set against the commonest, {reference}."
