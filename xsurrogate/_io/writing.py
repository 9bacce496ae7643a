"""Writing results to netCDF, GeoTIFF, Zarr, CSV or GeoPackage: whole, or not at all."""

import os
import re
import shutil
import warnings
from collections.abc import Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from importlib.util import find_spec
from math import ceil, prod
from pathlib import Path

import xarray as xr

from xsurrogate._io.atomic import drafted_at, replacing, temporary_path
from xsurrogate._io.delimited import write_rows
from xsurrogate._io.geotiff import (
    _CHUNK_SIDE,
    Result,
    rasters_of,
    stack_of,
    write_geotiff,
)
from xsurrogate._io.interrupts import interrupts_between_tasks
from xsurrogate._io.placing import place_of, with_export_crs
from xsurrogate._io.sheets import as_rows, has_stations, holds_points, write_features
from xsurrogate._io.uploading import UNFINISHED, check_upload
from xsurrogate._io.zones import OUTLINE, ZONE
from xsurrogate._spatial.labels import following_cf
from xsurrogate._spatial.remote import Location, RemotePath
from xsurrogate._spatial.space import Grid, Space

GEOTIFF, _ZARR, _CSV, _GEOPACKAGE = (".tif", ".tiff"), ".zarr", ".csv", ".gpkg"
SUFFIXES = (".nc", ".nc4", *GEOTIFF, _ZARR, _CSV, _GEOPACKAGE)
_MOST_BANDS = 65_535
#: Zarr is compressed, so it is refused only if it could not fit even at this ratio.
_BEST_COMPRESSION = 20


def check_writable(path: Location, suffixes: Collection[str] = SUFFIXES) -> None:
    """Refuse a path that could not be written, before there is anything to lose."""
    suffix = path.suffix.lower()
    if isinstance(path, RemotePath):
        check_upload(path)
    if path.is_dir() and not _is_zarr_store(path):
        raise ValueError(f"{path} is a folder. Give the name of a file.")
    if suffix not in suffixes:
        raise ValueError(f"Cannot tell the format of {path}. End it in {', '.join(suffixes)}.")
    if suffix == _ZARR and find_spec("zarr") is None:
        raise ValueError("Writing Zarr needs the zarr package: pip install zarr.")
    if suffix == _GEOPACKAGE and find_spec("geopandas") is None:
        raise ValueError("Writing a GeoPackage needs the geopandas package: pip install geopandas.")
    if isinstance(path, Path):
        _check_on_disk(path)


def _check_on_disk(path: Path) -> None:
    if not path.parent.is_dir():
        raise ValueError(f"Cannot write {path}: there is no folder {path.parent}. Create it first.")
    if path.exists() and not (os.access(path, os.W_OK) and (path.is_file() or path.is_dir())):
        raise ValueError(f"Cannot write {path}: it is read-only or no file. Choose another name.")
    try:
        with temporary_path(path.resolve()) as temporary:
            temporary.touch()
    except OSError as error:
        raise ValueError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None


def check_fits(result: Result, path: Location) -> None:
    """Refuse a result, lazy or not, that the format of `path` or its disk cannot hold."""
    _check_format(result, path, place_of(result))
    suffix = path.suffix.lower()
    size = sum(da.nbytes for da in rasters_of(result)) if suffix in GEOTIFF else result.nbytes
    disk = shutil.disk_usage(drafted_at(path).parent)
    # Some network drives report no size at all.
    if disk.total and size > disk.free * (_BEST_COMPRESSION if suffix == _ZARR else 1):
        from dask.utils import format_bytes

        raise ValueError(
            f"Cannot write {path}: it would hold {format_bytes(size)}, and its disk has "
            f"{format_bytes(disk.free)} free. Ask for less, make room, or choose another place."
        )


def _check_format(result: Result, path: Location, space: Space) -> None:
    suffix = path.suffix.lower()
    if suffix == _CSV and isinstance(space, Grid) and {*space.dims} <= {*result.dims}:
        raise ValueError(
            "The CSV format is for tables, not maps. Write a .nc or .tif file instead. In Python, "
            "table() gives the result as rows."
        )
    has_shapes = OUTLINE in result.coords or _has_windows(result, space) or holds_points(result)
    has_shapes |= isinstance(result, xr.Dataset) and has_stations(result)
    if suffix == _GEOPACKAGE and not has_shapes:
        raise ValueError(
            "The GeoPackage format needs polygons. Give a vector file as zones=, or test a raster "
            "with window=. In Python, table(geometry=True) gives a polygon for each pixel."
        )
    if suffix not in GEOTIFF:
        return
    if ZONE in result.dims and "zones" in result.attrs:
        raise ValueError("A result by zone is no raster. Write a .gpkg, .csv or .nc file instead.")
    if not isinstance(space, Grid):
        raise ValueError("A GeoTIFF holds only rasters. Write a .nc file instead.")
    bands = sum(prod(stack_of(da, space).values()) for da in rasters_of(result))
    if bands > _MOST_BANDS:
        raise ValueError(
            f"A GeoTIFF holds at most {_MOST_BANDS:,} bands, and this would need {bands:,}. "
            "Write a .nc file instead."
        )


def _has_windows(result: Result, space: Space) -> bool:
    return "window" in result.attrs and isinstance(space, Grid)


def write(result: Result, path: Location) -> None:
    """Write a result in the format that the suffix names. A lazy one goes chunk by chunk.

    The file belongs to this process, so lazy work runs here, and never on a cluster.
    """
    check_writable(path)
    check_fits(result, path)
    suffix, space = path.suffix.lower(), place_of(result)
    with replacing(path) as temporary, _own_threads():
        if suffix in GEOTIFF:
            assert isinstance(space, Grid)
            write_geotiff(result, temporary, space)
        elif suffix == _CSV:
            write_rows(temporary, as_rows(result, space))
        elif suffix == _GEOPACKAGE:
            write_features(_as_dataset(result), temporary)
        elif suffix == _ZARR:
            _write_zarr(with_export_crs(_as_dataset(result), space), temporary)
        else:
            _write_netcdf(with_export_crs(_as_dataset(result), space), temporary)


@contextmanager
def _own_threads() -> Iterator[None]:
    """Wait for running tasks after a failure, lest they write into what has been cleared away."""
    import dask
    from dask.system import CPU_COUNT

    threads = dask.config.get("num_workers", None) or CPU_COUNT
    scheduler = "threads" if threads > 1 else "synchronous"
    with ThreadPoolExecutor(threads) as pool, dask.config.set(pool=pool, scheduler=scheduler):
        yield


def _is_zarr_store(path: Location) -> bool:
    marks = ("zarr.json", ".zgroup", UNFINISHED)
    return path.suffix.lower() == _ZARR and any((path / mark).exists() for mark in marks)


def _as_dataset(result: Result) -> xr.Dataset:
    if isinstance(result, xr.Dataset):
        return result
    # Names come from files, and netCDF does not take every one.
    name = str(result.name or "")
    if not re.fullmatch(r"\w([\w .+-]*\w)?", name) or name in {*result.coords, *result.dims}:
        name = "values"
    return following_cf(result.to_dataset(name=name))


def _write_zarr(dataset: xr.Dataset, path: Path) -> None:
    dataset = dataset.copy()
    for one in dataset.variables.values():
        if one.chunks is not None:
            # Zarr's chunks are all alike, and no two tasks may write to one.
            one.data = one.data.rechunk(one.data.chunksize)
            one.encoding = {k: v for k, v in one.encoding.items() if k not in ("chunks", "shards")}
    with warnings.catch_warnings():
        # xarray's default, and it warns on reading a store that lacks it.
        warnings.filterwarnings("ignore", "Consolidated metadata")
        dataset.to_zarr(path)


def _write_netcdf(dataset: xr.Dataset, path: Path) -> None:
    dataset = dataset.copy()
    for da in dataset.data_vars.values():
        if da.chunks is not None and da.ndim > 2:
            # Unchunked, the whole variable would be filled before its first map is written.
            # Chunks larger than dask's would be read and written again for each of its own.
            sides = [ceil(max(own) / ceil(max(own) / _CHUNK_SIDE)) for own in da.chunks[-2:]]
            da.encoding |= {"chunksizes": (*[1] * (da.ndim - 2), *sides), "contiguous": False}
    with interrupts_between_tasks():
        dataset.to_netcdf(path, engine="netcdf4")
