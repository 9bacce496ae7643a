"""Choosing the grid that several rasters are put on, and giving a map the cells of another."""

from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from xsurrogate._core.checks import check_choice
from xsurrogate._spatial.align import ANY_OTHER, Resampling, align
from xsurrogate._spatial.inputs import Input, understand, understand_like
from xsurrogate._spatial.space import Dims, Grid
from xsurrogate._spatial.values import NOMINAL, carried_attrs
from xsurrogate._spatial.warp import check_resampling, refinement


def onto_grid(
    da: xr.DataArray,
    others: Mapping[Any, Any],
    resampling: Resampling,
    onto: str | None,
    dims: Dims,
    nominal: bool | None = None,
) -> tuple[xr.DataArray, Resampling]:
    """Return the first map on the grid that was asked for, and how to warp the named others."""
    check_choice("onto", onto, ("coarsest", None))
    if isinstance(resampling, Mapping):
        for name, how in resampling.items():
            known = [key for key in (*others, *[da.name] * bool(onto)) if key is not None]
            check_choice("map in resampling", name, known)
            check_resampling(how)
        resampling = {str(name): how for name, how in resampling.items()}
    if onto is None:
        return da, resampling
    first = understand(da, dims, nominal)
    maps = [
        understand_like(one, first.space)
        for one in others.values()
        if isinstance(one, xr.DataArray)
    ]
    target = _coarsest([first, *maps])
    given = {ANY_OTHER: resampling} if isinstance(resampling, str) else resampling or {}
    resampling = {ANY_OTHER: "average", **given}
    return da if target is first else on_cells_of(target, first, resampling), resampling


def on_cells_of(target: Input, one: Input, resampling: Resampling) -> xr.DataArray:
    """Return a map as floats, NaN at its gaps, with the coordinates of another's cells."""
    aligned = align(one, target, resampling)
    numbers = aligned.numbers
    values = numbers.astype(float).where(numbers.copy(data=aligned.meaning.valid(numbers.data)))
    attrs = carried_attrs(one.array) | ({NOMINAL: 1} if one.meaning.nominal else {})
    return with_cells_of(target, values).assign_attrs(attrs)


def with_cells_of(target: Input, values: xr.DataArray) -> xr.DataArray:
    """Give values on the dimensions of a map that map's coordinates and CRS."""
    spatial = {*target.space.dims}
    coords = {
        k: c.variable
        for k, c in target.array.coords.items()
        if {*c.dims} <= spatial and k not in values.coords
    }
    placed = values.drop_attrs(deep=False).assign_coords(coords)
    if mapping := (target.array.encoding | target.array.attrs).get("grid_mapping"):
        placed.encoding["grid_mapping"] = mapping
    return placed


def _coarsest(inputs: Sequence[Input]) -> Input:
    grids = [one.space for one in inputs if isinstance(one.space, Grid)]
    if len(grids) < len(inputs):
        raise ValueError("onto= chooses among the grids of rasters, and not all maps are. Drop it.")
    # Rounding must not move the first map off its own grid.
    sizes = [round(refinement(grid, grids[0]), 4) for grid in grids]
    return inputs[sizes.index(max(sizes))]
