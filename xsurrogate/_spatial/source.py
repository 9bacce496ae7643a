"""What only the file behind an array can tell."""

import json
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import xarray as xr

from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import SurrogateWarning
from xsurrogate._spatial.remote import RemotePath, first_bytes, located
from xsurrogate._spatial.servers import gdal_options
from xsurrogate._spatial.unread import GEOLOCATION, RPCS
from xsurrogate._spatial.urls import is_remote, without_secrets

#: Warning filters are shared by all threads, so only one may change them at a time.
_OPENING = threading.Lock()
_HDF4 = b"\x0e\x03\x13\x01"


@contextmanager
def open_dataset(path: str) -> Iterator[Any]:
    """Give an open rasterio dataset, or an error that says why there is none."""
    import rasterio

    # A local mosaic may have remote tiles.
    with rasterio.Env(**gdal_options()), _opened(path) as dataset:
        yield dataset


def forget(path: str) -> None:
    """Drop what GDAL has cached of a remote file, even that it is missing, and of its folder."""
    import rasterio

    # rasterio has no call for it, but GDAL does so on closing a file that is not to be cached.
    uncached = rasterio.Env(**gdal_options() | {"CPL_VSIL_CURL_NON_CACHED": "/vsi"})
    with uncached, suppress(rasterio.errors.RasterioIOError):
        _quietly_opened(path).close()


def _quietly_opened(path: str) -> Any:
    import rasterio

    if path.startswith("s3://") and {*"#?"} & {*path}:
        # rasterio would take these signs for the end of the name.
        path = path.replace("s3://", "/vsis3/", 1)
    with _OPENING, warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        return rasterio.open(path)


def _opened(path: str) -> Any:
    import rasterio

    if is_remote(path):
        with suppress(rasterio.errors.RasterioIOError):
            return _quietly_opened(path)
        forget(path)
    try:
        return _quietly_opened(path)
    except rasterio.errors.RasterioIOError as error:
        if isinstance(file := located(path), RemotePath):
            # It tells a missing file from a busy server, which GDAL does not.
            file.info()
        if ":" not in path[2:] and not path.startswith("/vsi") and not Path(path).exists():
            raise FileNotFoundError(f"No such file: {path}. Check the path.") from None
        if _is_hdf4(path):
            raise ValueError(
                f"{file} is HDF4, which this build of GDAL cannot read. Convert the layer to "
                "GeoTIFF in QGIS or with gdal_translate, or install rasterio and libgdal-hdf4 "
                "from conda-forge."
            ) from None
        message = f"{path} is not a raster that GDAL can read: {error}"
        raise ValueError(without_secrets(message, path)) from None


def _is_hdf4(name: str) -> bool:
    import rasterio

    with rasterio.Env() as gdal:
        if "HDF4" in gdal.drivers():
            return False
    if not (file := located(name)).is_file():
        return name.upper().startswith("HDF4_")
    return first_bytes(file, 4) == _HDF4


def sensor_model(dataset: Any) -> dict[str, str]:
    """Return any RPCs or geolocation arrays that place a raster which has no transform."""
    if not dataset.transform.is_identity:
        return {}
    if dataset.rpcs:
        return {RPCS: json.dumps(dataset.rpcs.to_dict())}
    arrays = dataset.tags(ns="GEOLOCATION")
    return {GEOLOCATION: without_secrets(json.dumps(arrays), dataset.name)} if arrays else {}


def absent_tiles(dataset: Any) -> list[str]:
    """Return the local files that a mosaic lists, and that are not there."""
    if dataset.driver != "VRT" or not (file := Path(dataset.name)).is_file():
        return []
    listed = ElementTree.parse(file).iter("SourceFilename")
    paths = (
        (file.parent if one.get("relativeToVRT") == "1" else Path()) / one.text
        for one in listed
        if one.text and ":" not in one.text[2:] and not one.text.startswith("/vsi")
    )
    return [str(path) for path in paths if not path.exists()]


def with_file_mask(da: xr.DataArray) -> xr.DataArray:
    """Return the array with NaN under its file's mask or alpha band, which rioxarray leaves out."""
    if (source := raster_file(da)) is None:
        return da
    with open_dataset(source) as dataset:
        for tile in absent_tiles(dataset)[:1]:
            message = f"The mosaic {source} lacks {tile}, which GDAL may read as zeros. Restore it."
            warnings.warn(message, SurrogateWarning, stacklevel=2)
        if not any(flag.name == "per_dataset" for band in dataset.mask_flag_enums for flag in band):
            return da
        cells = _cells_in_file(da, dataset)
    if cells is None:
        if da.dtype.kind != "f" or (da.chunks is None and not da.isnull().any()):
            warnings.warn(
                f"{source} has a mask or alpha band that was not applied, so its masked cells are "
                "used as data. Open it with xs.open_raster, or with masked=True.",
                SurrogateWarning,
                stacklevel=2,
            )
        return da
    if da.chunks is None:
        mask = _read_mask(*cells, source)
    else:
        import dask.array

        rows, columns = (
            dask.array.from_array(index, (da.chunksizes[dim],))
            for index, dim in zip(cells, "yx", strict=True)
        )
        meta = np.empty((0, 0), bool)
        mask = dask.array.blockwise(
            _read_mask, "yx", rows, "y", columns, "x", source=source, meta=meta
        )
    return da.where(xr.DataArray(mask, dims=("y", "x")))


def _cells_in_file(da: xr.DataArray, dataset: Any) -> tuple[Array, Array] | None:
    """Return the file's rows and columns that the array holds, if it still lies on them."""
    grid = dataset.transform
    if grid.b or grid.d or not {"y", "x"} <= set(da.indexes):
        return None
    places = (da.y.values - grid.f) / grid.e - 0.5, (da.x.values - grid.c) / grid.a - 0.5
    for place, size in zip(places, dataset.shape, strict=True):
        if (np.abs(place - place.round().clip(0, size - 1)) > 0.01).any():
            return None
    return places[0].round().astype(int), places[1].round().astype(int)


def _read_mask(rows: Array, columns: Array, source: str) -> Array:
    window = tuple((int(index.min()), int(index.max()) + 1) for index in (rows, columns))
    with open_dataset(source) as dataset:
        mask = dataset.read_masks(1, window=window)
    return mask[np.ix_(rows - rows.min(), columns - columns.min())] != 0


def raster_file(da: xr.DataArray) -> str | None:
    """Return the file that rioxarray read: its only trace of classes, a mask band or RPCs."""
    source = str(da.encoding.get("source", ""))
    return source if "rasterio_dtype" in da.encoding and Path(source).is_file() else None
