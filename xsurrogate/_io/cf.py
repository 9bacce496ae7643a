"""Opening a variable of a netCDF file or Zarr store, by the CF conventions."""

import json
import posixpath
import re
from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib.util import find_spec
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._core.checks import quoted
from xsurrogate._io.classic import SIGNATURES, require_whole
from xsurrogate._io.remote_netcdf import group_stores
from xsurrogate._spatial.axes import PLANE_NAMES, find_axes, spatial_dims
from xsurrogate._spatial.crs import CRS_ATTRS
from xsurrogate._spatial.curved import is_position
from xsurrogate._spatial.georeference import (
    GRID_MAPPING,
    grid_mapping_name,
    load_rioxarray,
    raster_coords,
)
from xsurrogate._spatial.groups import Groups, inheriting, open_groups
from xsurrogate._spatial.left_behind import PATH_IN_FILE
from xsurrogate._spatial.remote import Location, MissingExtraError, RemotePath, first_bytes, located
from xsurrogate._spatial.space import Grid, locate

#: GDAL's spelling, as in ``netcdf:"maps.nc":ndvi``.
_PREFIXED = re.compile(
    r'(?:netcdf|zarr):"?((?<=")[^"]+|\w\w+://[^/]+/[^:]+|(?:\w:[\\/])?[^":]+)"?(?::(.+))?',
    re.IGNORECASE,
)
_HDF5 = b"\x89HDF"
_ZARR_MARKS = ("zarr.json", ".zgroup", ".zarray")
#: Such files may follow conventions of their own, which GDAL knows.
_OTHER_HDF5 = (".h5", ".he5", ".hdf5", ".hdf", ".kea", ".bag")
_GDAL_SUFFIXES = (".tif", ".tiff", ".vrt", ".jp2")


class SeveralVariablesError(ValueError):
    """A file holds several maps, and none was chosen."""


@dataclass(frozen=True)
class Store:
    """A netCDF file or Zarr store, and the variable that its name picks, if any."""

    path: Location
    engine: str
    variable: str | None

    @classmethod
    def named(cls, name: str) -> "Store | None":
        """Return the store of that name; None for any other kind of raster."""
        file, variable = match.groups() if (match := _PREFIXED.fullmatch(name)) else (name, None)
        path = located(file).resolve()
        if _is_left_to_gdal(path):
            return None
        if not (is_file := path.is_file()) and _is_zarr(path):
            # An array is a folder within its store, which holds the coordinates.
            root = [path, *filter(_is_zarr, path.parents)][-1]
            if lone_array_attrs(root) is not None or _is_for_gdal_alone(root):
                if isinstance(root, RemotePath) and root.is_on_web:
                    raise ValueError(
                        f"{root} is a Zarr store that only GDAL reads, and GDAL cannot list it on "
                        "a web server. Download it, or open it as s3://."
                    )
                return None
            return cls(root, "zarr", variable or "/".join(path.parts[len(root.parts) :]) or None)
        if not is_file:
            return None
        if path.name.lower().endswith(".zarr.zip"):
            return cls(path, "zarr", variable)
        start = first_bytes(path, 4)
        hdf5 = start == _HDF5 and (match or path.suffix.lower() not in _OTHER_HDF5)
        return cls(path, "netcdf4", variable) if hdf5 or start in SIGNATURES else None

    @classmethod
    def of_hdf5(cls, name: str) -> "Store | None":
        """Return any HDF5 file as a store, also one that `named` leaves to GDAL."""
        if _is_left_to_gdal(path := located(name).resolve()) or not path.is_file():
            return None
        return cls(path, "netcdf4", None) if first_bytes(path, 4) == _HDF5 else None

    def open(self, variable: str | None) -> xr.DataArray:
        """Return a variable, not yet read, with its rows and columns last."""
        wanted = (variable or self.variable or "").strip("/")
        load_rioxarray()
        groups = self.groups(posixpath.dirname(f"/{wanted}"))

        def close() -> None:
            for group in groups.values():
                group.close()

        try:
            path = self._choose(groups, wanted)
            group, name = posixpath.split(path)
            da = _rows_and_columns_last(inheriting(groups[group][name], group, groups))
        finally:
            # Reading opens the file again, and an open file cannot be replaced.
            close()
        if da.dtype.kind == "c":
            raise ValueError(f"{self.path} holds complex values. Save and open their amplitude.")
        da.encoding |= {"source": str(self.path), PATH_IN_FILE: path}
        da.set_close(close)
        return da

    def groups(self, wanted: str = "/") -> dict[str, xr.Dataset]:
        """Return the variables of each group by its path, not yet read."""
        if self.engine == "zarr" and find_spec("zarr") is None:
            raise ValueError("Reading Zarr needs the zarr package: pip install zarr.")
        # A count of days is a quantity to test, not a duration.
        options: dict[str, Any] = {"decode_coords": "all", "decode_timedelta": False}
        try:
            source, own = self._source()
            options |= own | {"cache": False}
            try:
                return open_groups(source, wanted, **options)
            except ValueError:
                # Units such as "months since" fit no calendar.
                return open_groups(source, wanted, decode_times=False, **options)
        except (OSError, ValueError, KeyError, TypeError, RuntimeError) as error:
            if isinstance(error, ConnectionError) or str(error).startswith(str(self.path)):
                raise
            raise ValueError(f"{self.path} cannot be read, and may be damaged: {error}") from None

    def _source(self) -> tuple[Any, dict[str, Any]]:
        """Return what xarray opens, and with which options."""
        if self.engine == "zarr":
            # Consolidated metadata may be stale, but a server need not list its files.
            is_unlisted = isinstance(self.path, RemotePath) and _is_unlisted(self.path)
            return _zarr_store(self.path, is_unlisted), {
                "engine": self.engine,
                "consolidated": is_unlisted,
            }
        if isinstance(self.path, RemotePath):
            return group_stores(self.path), {}
        require_whole(self.path, str(self.path))
        return self.path, {"engine": self.engine}

    def _choose(self, groups: Groups, wanted: str) -> str:
        """Return the path of the map that has this path, or that alone ends so."""
        arrays = {
            posixpath.join(group, str(name)): held[name]
            for group, held in groups.items()
            for name, variable in held.variables.items()
            if variable.ndim >= 2
        }
        if f"/{wanted}" in arrays:
            return f"/{wanted}"
        maps = [path for path, da in arrays.items() if _holds_values(da)]
        maps = [path for path in maps if spatial_dims(arrays[path])] or maps
        if wanted:
            # GDAL spells the spaces in a path as underscores.
            ending = f"/{wanted}".replace(" ", "_")
            chosen = [path for path in arrays if path.replace(" ", "_").endswith(ending)]
        else:
            chosen = [path for path in maps if path.count("/") == 1] or maps
        if len(chosen) == 1:
            return chosen[0]
        if not (names := [path.lstrip("/") for path in chosen or maps]):
            raise ValueError(f"{self.path} holds no map. Check that it is the right file.")
        if wanted:
            what = "several maps" if chosen else "no map"
            raise ValueError(f"{self.path} has {what} {wanted!r}. Choose from {quoted(names)}.")
        prefix = "zarr" if self.engine == "zarr" else "netcdf"
        raise SeveralVariablesError(
            f"{self.path} holds several arrays: {quoted(names)}. Open one as "
            f"{prefix}:{self.path}:{names[0]} or with variable={names[0]!r}."
        )


def with_axes(da: xr.DataArray) -> xr.DataArray:
    """Restate a place that only attributes hold as coordinates, which last through selections."""
    if not da.attrs.keys() & {*CRS_ATTRS, "spatial:transform", "spatial:bbox", "proj:transform"}:
        return da
    with suppress(ValueError):
        grid = locate(da, da.dims[-2:])
        if isinstance(grid, Grid) and grid.placed and not grid.unread and not grid.curved:
            chunks = da.chunks and da.chunks[-2:]
            coords = raster_coords(grid.dims, grid.shape, grid.transform, grid.crs, chunks)
            fresh = coords if not grid.centres else {GRID_MAPPING: coords[GRID_MAPPING]}
            if grid_mapping_name(da) is None and (grid.crs or not grid.centres):
                da = da.assign_coords(fresh)
                da.encoding["grid_mapping"] = GRID_MAPPING
    return da


def _holds_values(da: xr.DataArray) -> bool:
    return da.name not in da.coords and not any(is_position(da, axis) for axis in "XY")


def _rows_and_columns_last(da: xr.DataArray) -> xr.DataArray:
    # CF puts them last, unless the coordinates say otherwise.
    da = da.transpose(..., *(spatial_dims(da) or ()))
    if (axes := find_axes(da, da.dims)) and str(axes[0]).lower() not in PLANE_NAMES:
        return da
    names: dict[Hashable, str] = {
        k: f"{k}c" for k in ("y", "x") if k in da.coords and da[k].ndim != 1
    }
    da = da.rename(names)
    for old, new in zip(da.dims[-2:], ("y", "x"), strict=True):
        da = da.swap_dims({old: new}) if new in da.coords else da.rename({old: new})
    da.attrs = {key: value for key, value in da.attrs.items() if key != "spatial:dimensions"}
    return da


def _is_left_to_gdal(path: Location) -> bool:
    """Say whether a remote file is not looked into: by its name, or for want of the extra."""
    if isinstance(path, Path):
        return False
    if path.suffix.lower() in _GDAL_SUFFIXES:
        return True
    try:
        path.exists()
    except MissingExtraError:
        if re.search(r"\.(nc4?|zarr|h5|hdf5)\b", str(path), re.IGNORECASE):
            raise
        return True
    return False


def _zarr_store(path: Location, is_unlisted: bool) -> Any:
    from zarr.storage import ZipStore

    from xsurrogate._io.remote_zarr import RemoteStore

    if isinstance(path, RemotePath):
        return RemoteStore(path, is_unlisted)
    return ZipStore(path, mode="r") if path.is_file() else path


def _is_unlisted(root: RemotePath) -> bool:
    if root.is_file() or any(_members(root)):
        return False
    if not (root / ".zmetadata").is_file() and not _about(root).get("consolidated_metadata"):
        raise ValueError(
            f"{root} is on a server that does not list its arrays. Give it that list with "
            "zarr.consolidate_metadata, or allow its folder to be listed."
        )
    return True


def _members(root: Location) -> list[Location]:
    with suppress(PermissionError):
        return [*root.iterdir()]
    return []


def _about(folder: Location, name: str = "zarr.json") -> dict[str, Any]:
    """Return a file of Zarr's metadata, or nothing if it is missing or damaged."""
    with suppress(FileNotFoundError, NotADirectoryError, PermissionError, ValueError):
        return dict(json.loads((folder / name).read_bytes()))
    return {}


def _is_for_gdal_alone(root: Location) -> bool:
    """Say whether a store has arrays without codecs or a fill value, as GDAL writes Zarr 3."""
    return any(
        "shape" in about and ("codecs" not in about or about.get("fill_value") is None)
        for about in map(_about, _members(root))
    )


def lone_array_attrs(root: Location) -> dict[str, Any] | None:
    """Return the attributes of a Zarr store that is one array, which xarray does not open."""
    if _about(root, ".zarray"):
        return _about(root, ".zattrs")
    return dict(about.get("attributes", {})) if "shape" in (about := _about(root)) else None


def _is_zarr(path: Location) -> bool:
    return any((path / mark).is_file() for mark in _ZARR_MARKS)


def pick_layers(da: xr.DataArray, wanted: Sequence[int | str]) -> xr.DataArray:
    """Return maps of a stack, by number from 1 in the order of the file, or by label."""
    stack, shape = da.dims[:-2], da.shape[:-2]
    known: dict[int | str, int] = {i + 1: i for i in range(prod(shape))}
    labels = da[stack[0]].values if len(stack) == 1 else ()
    known |= {str(label): i for i, label in enumerate(labels) if isinstance(label, str)}
    if not wanted or any(choice not in known for choice in wanted):
        raise ValueError(
            f"{da.encoding['source']} has no band {quoted(wanted)}. Choose from {quoted(known)}."
        )
    if not stack:
        return da
    along = stack[0] if len(stack) == 1 else "band"
    indices = np.unravel_index([known[choice] for choice in wanted], shape)
    return da.isel({dim: xr.Variable(along, i) for dim, i in zip(stack, indices, strict=True)})
