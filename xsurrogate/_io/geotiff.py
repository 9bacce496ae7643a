"""Results as the bands of a GeoTIFF."""

import threading
import warnings
import zlib
from collections.abc import Collection, Hashable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._core.arrays import Array
from xsurrogate._io.placing import main_variable, place_of
from xsurrogate._spatial.globe import export_crs
from xsurrogate._spatial.labels import GRID_CRS
from xsurrogate._spatial.source import open_dataset
from xsurrogate._spatial.space import Grid, Space

Result = xr.Dataset | xr.DataArray
_CHUNK_SIDE = 1024
_CACHE_BYTES = 2**26


def layer_label(layer: Result, dims: Collection[Hashable]) -> str:
    """Return the name of one layer selected from a stack, such as ``band=2``."""
    return ", ".join(f"{dim}={label_text(layer[dim].values[()])}" for dim in dims)


def label_text(value: Any) -> str:
    """Return a coordinate's value as a person would write it: ``6``, and not ``6.0``."""
    if isinstance(value, np.datetime64):
        return str(np.datetime_as_string(value, unit="auto"))
    # Going through text keeps a float32's 0.1 from becoming 0.1000000015.
    return f"{float(str(value)):.10g}" if isinstance(value, float | np.floating) else str(value)


def rasters_of(result: Result) -> list[xr.DataArray]:
    """Return what goes into a GeoTIFF. A null distribution or a lone number is no map."""
    if isinstance(result, xr.DataArray):
        return [result]
    axes = {*place_of(result).dims} & {*main_variable(result).dims}
    return [da for da in result.values() if axes <= {*da.dims} and "surrogate" not in da.dims]


def stack_of(da: xr.DataArray, space: Space) -> dict[Hashable, int]:
    return {dim: da.sizes[dim] for dim in space.stack_dims(da)}


def write_geotiff(result: Result, path: Path, space: Grid) -> None:
    import dask.array
    import rasterio

    (height, width), transform = space.shape, space.transform
    rasters = [
        da.expand_dims([dim for dim in space.dims if dim not in da.dims]).transpose(
            ..., *space.dims
        )
        for da in rasters_of(result)
    ]
    bands = dask.array.concatenate(
        [dask.array.asarray(da.data).reshape(-1, height, width) for da in rasters]
    )
    profile: dict[str, Any] = {
        "count": len(bands),
        "height": height,
        "width": width,
        "dtype": np.result_type(bands.dtype, np.float32),
        "crs": export_crs(space),
        "transform": transform,
        "nodata": np.nan,
        "interleave": "band",
        "photometric": "minisblack",
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        # Closing a new file fills its unwritten bands, which would hold up Ctrl-C for minutes.
        with rasterio.open(path, "w", driver="GTiff", sparse_ok=True, **profile) as empty:
            empty.update_tags(**_tags(result.attrs))
            _describe_bands(empty, rasters, space)
        dataset = rasterio.open(path, "r+")
    lock: Any = threading.Lock()
    target = _BandStack(dataset)
    try:
        dask.array.store(bands, target, lock=lock)  # type: ignore[arg-type]
    finally:
        # After an interruption, a thread may still be writing.
        with lock:
            dataset.close()
    # GDAL raises nothing if the disk fills up while it closes a file.
    if not target.reads_back():
        raise OSError("it does not read back as it was written")


def _describe_bands(dataset: Any, rasters: list[xr.DataArray], space: Space) -> None:
    band = 0
    for da in rasters:
        stack = stack_of(da, space)
        labels = xr.Dataset(coords={dim: da[dim].values for dim in stack})
        tags = _tags({k: v for k, v in da.attrs.items() if k in ("long_name", "flag_meanings")})
        for index in np.ndindex(*stack.values()):
            band += 1
            label = layer_label(labels.isel(dict(zip(stack, index, strict=True))), stack)
            dataset.set_band_description(band, f"{da.name or ''} {label}".strip())
            dataset.set_band_unit(band, str(da.attrs.get("units", "")))
            dataset.update_tags(band, **tags)


def _tags(attrs: Mapping[Any, Any]) -> dict[str, str]:
    return {
        str(key): " ".join(map(str, np.ravel(value)))
        for key, value in attrs.items()
        if key not in ("grid_mapping", GRID_CRS)
    }


class _BandStack:
    """An open GeoTIFF that takes assignments as a (band, y, x) array does."""

    def __init__(self, dataset: Any) -> None:
        self._dataset = dataset
        self._labels = _labels(dataset)
        self._checksums: list[tuple[list[int], Any, int]] = []

    def __dask_tokenize__(self) -> str:
        return str(self._dataset.name)

    def __setitem__(self, key: tuple[slice, ...], values: Array) -> None:
        bands, *window = ((part.start, part.stop) for part in key)
        numbers = list(range(bands[0] + 1, bands[1] + 1))
        values = np.ascontiguousarray(values, self._dataset.dtypes[0])
        self._dataset.write(values, numbers, window=tuple(window))
        self._checksums.append((numbers, tuple(window), _checksum(values)))

    def reads_back(self) -> bool:
        """Say whether the file, now closed, holds all that was written."""
        import rasterio

        try:
            # GDAL would keep gigabytes of blocks that are read only once.
            with (
                rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES),
                open_dataset(self._dataset.name) as dataset,
            ):
                return _labels(dataset) == self._labels and all(
                    _checksum(dataset.read(numbers, window=window)) == checksum
                    for numbers, window, checksum in self._checksums
                )
        except (ValueError, OSError):
            return False


def _labels(dataset: Any) -> tuple[Any, ...]:
    return dataset.descriptions, dataset.transform, bool(dataset.crs)


def _checksum(values: Array) -> int:
    # NaN has many spellings, and GDAL may keep another one.
    return zlib.crc32(np.where(np.isnan(values), np.nan, values).data)
