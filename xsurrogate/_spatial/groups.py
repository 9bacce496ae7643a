"""What a variable takes from the other groups of its netCDF file, Zarr store or DataTree.

Axes are sought in its own group, then in its ancestors, and last in any other, as in section 2.7
of the CF conventions.
"""

import hashlib
import posixpath
import warnings
from collections import ChainMap
from collections.abc import Callable, Hashable, Iterator, Mapping
from functools import partial
from pathlib import PurePosixPath
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xsurrogate._spatial.axes import find_axes, in_degrees, is_plane_axis, spatial_dims
from xsurrogate._spatial.crs import CRS_ATTRS
from xsurrogate._spatial.curved import Curved, is_position
from xsurrogate._spatial.mappings import (
    GRID_MAPPING,
    declared_mapping,
    grid_mapping_name,
    is_grid_mapping,
)
from xsurrogate._spatial.time_bounds import dated_by_bounds
from xsurrogate._spatial.unread import GEOLOCATION

#: Each group by its path, which starts with a slash.
Groups: TypeAlias = Mapping[str, xr.Dataset]
#: netCDF's name for the dimensions of a plain HDF5 array, which can only be matched by size.
_UNNAMED = "phony_dim"


def open_groups(source: Any, wanted: str = "/", **options: Any) -> dict[str, xr.Dataset]:
    """Return every group of a file, not yet read; if some cannot be, `wanted` and its ancestors.

    The source may also be a store for each group, by its path.
    """

    def one(path: str) -> xr.Dataset:
        if isinstance(source, dict):
            return xr.open_dataset(source[path], **options)
        return xr.open_dataset(source, group=path.strip("/") or None, **options)

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Variable\(s\) referenced in")
        warnings.filterwarnings("ignore", "variable .* has multiple fill values")
        warnings.filterwarnings("ignore", "Object at .* is not recognized")
        try:
            if isinstance(source, dict):
                return {path: one(path) for path in source}
            return dict(xr.open_groups(source, **options))
        except (ValueError, TypeError, KeyError):
            return {path: one(path) for path in _lineage(wanted)}


def node_maps(node: xr.DataTree) -> xr.Dataset:
    """Return the variables of a node, with all that they inherit."""
    groups = {one.path: one.to_dataset(inherit=False) for one in node.root.subtree}
    own = node.to_dataset()
    return xr.Dataset({name: inheriting(da, node.path, groups) for name, da in own.items()})


def inheriting(da: xr.DataArray, path: str, groups: Groups) -> xr.DataArray:
    """Return a variable of the group at `path`, with its coordinates and CRS from anywhere."""
    if da.ndim == 0:
        return da
    for dim in (dim for dim in da.dims if dim not in da.coords):
        da = _with_found(da, path, groups, partial(_is_named, dim))
    for reference in _references(da):
        group, name = posixpath.split(reference)
        named = posixpath.normpath(posixpath.join(path, group))
        searched = {named: groups[named]} if group and named in groups else groups
        if name not in da.coords:
            da = _with_found(da, path, searched, partial(_is_named, name))
    inherited: Any = (groups[group].variables for group in _lineage(path) if group in groups)
    da = dated_by_bounds(da, ChainMap(*inherited))
    if da.ndim > 1 and not _has_positions(da, spatial_dims(da)):
        da = _with_positions(da, path, groups)
    axes = find_axes(da, [name for name, c in da.coords.items() if c.ndim == 1])
    in_plane = axes is not None and not in_degrees(da[axes[0]], "Y")
    if in_plane and grid_mapping_name(da) is None:
        da = _with_found(da, path, groups, is_grid_mapping)
    return _with_group_attrs(da, path, groups)


def _is_named(name: Hashable, variable: xr.DataArray) -> bool:
    return variable.name == name


def _lineage(path: str) -> list[str]:
    return [path, *map(str, PurePosixPath(path).parents)]


def _references(da: xr.DataArray) -> list[str]:
    held = da.encoding | da.attrs
    mapping = declared_mapping(da, held.get("grid_mapping"))
    return [*str(held.get("coordinates") or "").split(), *([str(mapping)] if mapping else [])]


def _has_positions(da: xr.DataArray, axes: tuple[Hashable, Hashable] | None) -> bool:
    along = [name for name, c in da.coords.items() if c.ndim == 1 and c.dtype.kind == "f"]
    return bool(find_axes(da, along) or (axes and Curved.of(da, axes)))


def _candidates(
    da: xr.DataArray, path: str, groups: Groups, test: Callable[[xr.DataArray], bool]
) -> list[xr.DataArray]:
    """Return the variables that fit: those of the nearest ancestor that has any, or else all."""

    def fitting(group: str) -> Iterator[xr.DataArray]:
        for name in groups[group].variables:
            if (
                name != da.name
                and test(one := groups[group][name])
                and _dims_in(one, da) is not None
            ):
                yield one

    for group in (group for group in _lineage(path) if group in groups):
        if found := [*fitting(group)]:
            return found
    return [one for group in groups for one in fitting(group)]


def _dims_in(one: xr.DataArray, da: xr.DataArray) -> tuple[Hashable, ...] | None:
    """Return the dimensions of `da` along which another variable runs, if it does."""
    if not any(str(dim).startswith(_UNNAMED) for dim in one.dims):
        return one.dims if one.sizes.items() <= da.sizes.items() else None
    starts = range(da.ndim - one.ndim, -1, -1)
    spans = (slice(start, start + one.ndim) for start in starts)
    return next((da.dims[span] for span in spans if da.shape[span] == one.shape), None)


def _with_found(
    da: xr.DataArray, path: str, groups: Groups, test: Callable[[xr.DataArray], bool]
) -> xr.DataArray:
    found = _candidates(da, path, groups, test)
    if not found or not all(found[0].variable.identical(one.variable) for one in found[1:]):
        return da
    return da.assign_coords({found[0].name: _along(found[0], da)})


def _along(one: xr.DataArray, da: xr.DataArray) -> xr.Variable:
    variable = one.variable.to_base_variable()
    variable.dims = _dims_in(one, da)  # type: ignore[assignment]
    return variable


def _with_positions(da: xr.DataArray, path: str, groups: Groups) -> xr.DataArray:
    """Attach coordinates that nothing refers to, or else mark the place as unread."""
    for test in (is_position, is_plane_axis):
        y, x = (
            [one for one in _candidates(da, path, groups, partial(test, axis=axis)) if one.ndim]
            for axis in "YX"
        )
        if x and y:
            break
    else:
        return da
    unnamed = str(y[0].dims[0]).startswith(_UNNAMED)
    square = unnamed and y[0].ndim == 1 and da.shape.count(y[0].size) > 1
    if len(x) == len(y) == 1 and not square:
        return da.assign_coords({one.name: _along(one, da) for one in (*y, *x)})
    digest = hashlib.sha256(b"".join(np.asarray(one).tobytes() for one in (*y, *x))).hexdigest()
    return da.assign_coords({GRID_MAPPING: xr.Variable((), 0, {GEOLOCATION: digest})})


def _with_group_attrs(da: xr.DataArray, path: str, groups: Groups) -> xr.DataArray:
    """Hand down a group's CRS, and the transform that the Zarr conventions give to its arrays."""
    attrs: dict[Any, Any] = {}
    for group in reversed([group for group in _lineage(path) if group in groups]):
        held = groups[group].attrs
        if crs := {key: held[key] for key in CRS_ATTRS if key in held}:
            attrs = {key: value for key, value in attrs.items() if key not in CRS_ATTRS} | crs
        levels = held.get("multiscales")
        layout = levels.get("layout", ()) if isinstance(levels, dict) else ()
        own = [level for level in layout if posixpath.join(group, level.get("asset", "")) == path]
        for level in (held, *own) if group == path or own else ():
            attrs |= {
                k: v for k, v in level.items() if k.startswith(("spatial:", "proj:transform"))
            }
    if grid_mapping_name(da) is not None or da.attrs.keys() & {*CRS_ATTRS}:
        attrs = {key: value for key, value in attrs.items() if key not in CRS_ATTRS}
    return da.assign_attrs(attrs | da.attrs) if attrs else da
