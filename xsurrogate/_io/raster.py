"""Opening raster files, with every kind of missing value applied."""

import hashlib
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from math import prod
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import quoted
from xsurrogate._core.errors import portable_errors
from xsurrogate._core.memory import require_memory
from xsurrogate._io.cf import SeveralVariablesError, Store, as_floats, pick_layers
from xsurrogate._io.classic import require_length
from xsurrogate._io.provenance import expanded
from xsurrogate._spatial.cf_attributes import NOMINAL
from xsurrogate._spatial.georeference import GRID_MAPPING, raster_coords
from xsurrogate._spatial.source import open_dataset
from xsurrogate._spatial.urls import is_remote, public_name, secrets_hidden, without_secrets

#: ``chunks="auto"`` aims at this many cells: a few tasks' worth, and 16 MB as float32.
_AUTO_CELLS = 2048 * 2048
#: Over a network a chunk is one tile, so that points fetch little, unless that makes too many.
_REMOTE_CELLS, _MOST_REMOTE_CHUNKS = 256 * 256, 2**14


def open_raster(
    path: str | PathLike[str],
    band: int | str | Sequence[int | str] | None = None,
    chunks: Any = None,
    *,
    variable: str | None = None,
) -> xr.DataArray:
    """Open a GeoTIFF, netCDF, Zarr or any raster that GDAL reads, with NaN for missing cells.

    Nodata, mask band, alpha band, scale and offset are all applied, and an alpha band
    is dropped. A band with a palette is marked as nominal. netCDF and Zarr are read by
    xarray, following the CF conventions.

    Parameters
    ----------
    path : str or path-like
    band : int, str or list of them, optional
        The bands to read, by number from 1 or by description. The default is all.
    chunks : "auto", int, tuple or dict, optional
        Read lazily, in dask chunks of this size. The default reads the file now.
    variable : str, optional
        The variable of a netCDF file or Zarr store, or the layer of an HDF5 file, that holds
        several.

    Returns
    -------
    xarray.DataArray
        Floating point, with dimensions (y, x) for one band and (band, y, x) for more.
        netCDF and Zarr keep their own names and labels, such as (time, lat, lon).

    Raises
    ------
    FileNotFoundError
        If there is no such file.
    ValueError
        If the file is no raster, lacks the band, or is too large to read without `chunks`.

    Notes
    -----
    The file's own metadata are trusted. A code for missing cells that the file does not
    declare, such as −9999, is read as data.

    References
    ----------
    The CF Metadata Conventions, for the meaning of attributes and coordinates.

    Examples
    --------
    >>> import xsurrogate as xs
    >>> ndvi = xs.open_raster(xs.sample_path("ndvi.tif"))
    >>> ndvi.dims, ndvi.rio.crs.to_epsg()
    (('y', 'x'), 4326)
    """
    # Path would spoil the double slash of a URL.
    name = str(expanded(path)) if fspath(path).startswith("~/") else fspath(path)
    with secrets_hidden(name):
        if (store := Store.named(name)) is not None:
            return _open_variable(store, variable, band, chunks)
        if variable is None:
            return _open_bands(name, band, chunks).rename(Path(public_name(name)).stem)
        return _open_bands(_layer(name, variable), band, chunks).rename(Path(variable).name)


def _layers(dataset: Any) -> dict[str, str]:
    """Return GDAL's name for each array in a container such as HDF5, by its path in there."""
    listed = dataset.tags(ns="SUBDATASETS")
    names = [name for key, name in listed.items() if key.endswith("_NAME")]
    inner = (name.rpartition('":' if '":' in name else ":")[2] for name in names)
    return {path.strip("/"): name for path, name in zip(inner, names, strict=True)}


def _layer(name: str, variable: str) -> str:
    """Return GDAL's name for the array of a file that has this path, or that alone ends so."""
    # GDAL spells the spaces in a path as underscores.
    wanted = variable.strip("/").replace(" ", "_")
    with open_dataset(name) as dataset:
        layers, driver = _layers(dataset), dataset.driver
    if not layers and driver in ("HDF5Image", "netCDF"):
        # A file with one array is opened as that array, and lists none.
        return (
            f'HDF5:"{name}"://{wanted}' if driver == "HDF5Image" else f'NETCDF:"{name}":{variable}'
        )
    if not layers:
        raise ValueError(f"{name} has bands, not variables. Pick one with band=1 or the like.")
    paths = {path.replace(" ", "_"): layer for path, layer in layers.items()}
    ending = [path for path in paths if path.endswith((f"/{wanted}", f":{wanted}"))]
    if wanted not in paths and len(ending) != 1:
        raise ValueError(f"{name} has no one map {variable!r}. Choose from {quoted(layers)}.")
    return paths[wanted if wanted in paths else ending[0]]


def _open_bands(
    name: str, band: int | str | Sequence[int | str] | None, chunks: Any
) -> xr.DataArray:
    with open_dataset(name) as dataset:
        _check_length(dataset)
        bands = _choose_bands(dataset, band)
        reader = Reader.of(dataset, bands)
        transform, crs, block = dataset.transform, dataset.crs or None, dataset.block_shapes[0]
        attrs = _attrs(dataset, bands)
        points, points_crs = dataset.gcps if transform.is_identity else ([], None)
    if points and (fitted := _fit_transform(points)) is not None:
        transform, crs, points = fitted, points_crs or None, []
    if chunks is None:
        remedy = "Open it lazily with chunks='auto'."
        require_memory(2 * prod(reader.shape) * reader.dtype.itemsize, f"Reading {name}", remedy)
        data: Any = reader[(slice(None),) * 3]
    else:
        data = _lazy(reader, chunks, block)
    spatial_chunks = None if chunks is None else data.chunks[1:]
    coords: dict[Hashable, Any] = {"band": bands}
    coords |= raster_coords(("y", "x"), reader.shape[1:], transform, crs, spatial_chunks)
    da = xr.DataArray(data, coords, ("band", "y", "x"), attrs=attrs)
    da = da.squeeze("band", drop=True) if len(bands) == 1 else da
    if points:
        da = da.rio.write_gcps(points, points_crs)
    da.encoding = {"grid_mapping": GRID_MAPPING, "_FillValue": np.nan}
    return da


def _check_length(dataset: Any) -> None:
    """Refuse an ENVI file that is cut short: GDAL reads the rest as zeros."""
    header = dataset.tags(ns="ENVI") if dataset.driver == "ENVI" else None
    if header and header.get("file_compression", "0") == "0" and Path(dataset.name).is_file():
        size = dataset.count * prod(dataset.shape) * np.dtype(dataset.dtypes[0]).itemsize
        require_length(Path(dataset.name), int(header.get("header_offset", 0)) + size)


def _open_variable(
    store: Store, variable: str | None, band: int | str | Sequence[int | str] | None, chunks: Any
) -> xr.DataArray:
    da = opened = store.open(variable)
    if chunks is not None:
        *stack, y, x = da.dims
        if isinstance(chunks, dict):
            roles = dict.fromkeys(stack, "band") | {y: "y", x: "x"}
            chunks = {roles.get(dim, dim): size for dim, size in chunks.items()}
        stored = da.encoding.get("preferred_chunks", {})
        block = (stored.get(y, 1), stored.get(x, 1))
        layers, rows, columns = _chunk_sizes(chunks, block, da.sizes[x])
        # xarray's own name would miss a change within a store.
        token = f"{file_stamp([str(store.path)])} {variable or store.variable} {da.name}"
        da = da.chunk(dict.fromkeys(stack, layers) | {y: rows, x: columns}, token=token)
    if band is not None:
        da = pick_layers(da, _listed(band))
    da = da.squeeze([dim for dim in da.dims[:-2] if da.sizes[dim] == 1])
    if chunks is None:
        remedy = "Open it lazily with chunks='auto'."
        require_memory(2 * da.size * max(da.dtype.itemsize, 4), f"Reading {store.path}", remedy)
        try:
            da = da.load()
        except (OSError, RuntimeError) as error:
            raise ValueError(f"{store.path} is damaged: {error}. Fetch it again.") from None
        finally:
            opened.close()
    return as_floats(da)


def _fit_transform(points: Sequence[Any]) -> Any:
    """Return the transform that meets all control points to 1/100 of a cell, if there is one."""
    from rasterio.transform import from_gcps

    transform = from_gcps(points)
    if transform.is_degenerate:
        return None
    misses = [np.subtract(~transform * (p.x, p.y), (p.col, p.row)) for p in points]
    return transform if np.abs(misses).max() < 0.01 else None


def _listed(band: int | str | Sequence[int | str]) -> list[int | str]:
    return [band] if isinstance(band, str) or not isinstance(band, Sequence) else list(band)


def _choose_bands(dataset: Any, band: int | str | Sequence[int | str] | None) -> list[int]:
    if not dataset.count:
        if not (layers := _layers(dataset)):
            raise ValueError(f"{dataset.name} holds no map. Check that it is the right file.")
        path, layer = next(iter(layers.items()))
        raise SeveralVariablesError(
            f"{dataset.name} holds several arrays: {quoted(layers)}. Open one as {layer} or with "
            f"variable={path!r}."
        )
    if "complex" in dataset.dtypes[0]:
        raise ValueError(
            f"{dataset.name} holds complex values. Save their amplitude, and open that."
        )
    if band is None:
        return [i for i in dataset.indexes if i not in _alpha_bands(dataset)]
    known: dict[int | str, int] = {i: i for i in dataset.indexes}
    known |= {text: i for i, text in enumerate(dataset.descriptions, 1) if text}
    wanted = _listed(band)
    if not wanted or any(choice not in known for choice in wanted):
        raise ValueError(f"{dataset.name} has no band {band!r}. Choose from {quoted(known)}.")
    return [known[choice] for choice in wanted]


def _alpha_bands(dataset: Any) -> list[int]:
    return [i for i in dataset.indexes[1:] if dataset.colorinterp[i - 1].name == "alpha"]


def _attrs(dataset: Any, bands: list[int]) -> dict[str, Any]:
    attrs: dict[str, Any] = {}
    for key, by_band in (("long_name", dataset.descriptions), ("units", dataset.units)):
        if len(texts := {by_band[i - 1] for i in bands}) == 1 and all(texts):
            attrs[key] = texts.pop()
    if all(dataset.colorinterp[i - 1].name == "palette" for i in bands):
        attrs[NOMINAL] = 1
    return attrs


@dataclass(frozen=True)
class Reader:
    """A (band, y, x) array on disk. Each read opens the file, so it needs no lock."""

    #: A URL may hold a token, and dask prints the arguments of a task that fails.
    path: str = field(repr=False)
    bands: tuple[int, ...]
    shape: tuple[int, int, int]
    dtype: np.dtype[Any]
    #: Lets dask and checkpoints tell versions apart; None unless the files are local.
    stamp: str | None
    ndim: int = 3

    @classmethod
    def of(cls, dataset: Any, bands: list[int]) -> "Reader":
        # An offset can be large beside the variation, which float32 would round away.
        least = np.float64 if any(dataset.offsets[i - 1] for i in bands) else np.float32
        dtype = np.result_type(least, *(dataset.dtypes[i - 1] for i in bands))
        name = dataset.name
        # Workers have other working folders. The file may be part of a name: netcdf:a.nc:ndvi.
        if Path(name).exists():
            name = str(Path(name).resolve())
        elif dataset.files and Path(file := dataset.files[0]).exists():
            driver, colon, rest = name.partition(":")
            name = driver + colon + rest.replace(file, str(Path(file).resolve()), 1)
        stamp = file_stamp(_files(dataset))
        stamp = stamp and f"{stamp} {dataset.nodatavals} {dataset.scales} {dataset.offsets}"
        return cls(name, tuple(bands), (len(bands), dataset.height, dataset.width), dtype, stamp)

    @portable_errors()
    def __getitem__(self, key: tuple[slice, ...]) -> Array:
        import rasterio

        bands = self.bands[key[0]]
        window = tuple(
            part.indices(size)[:2] for part, size in zip(key[1:], self.shape[1:], strict=True)
        )
        maps = np.empty((len(bands), *(stop - start for start, stop in window)), self.dtype)
        try:
            with open_dataset(self.path) as dataset:
                for band, values in zip(bands, maps, strict=True):
                    _read_band(dataset, band, window, values, self.bands)
        except rasterio.errors.RasterioIOError as error:
            message = f"{self.path} is damaged or cut short: {error.__cause__ or error}."
            raise ValueError(f"{without_secrets(message, self.path)} Fetch it again.") from None
        return maps


def file_stamp(names: Iterable[str]) -> str | None:
    """Return a digest of the places, sizes and times of local files or folders; else None."""
    facts = []
    for name in names:
        if not (path := Path(name)).exists():
            return None
        for file in sorted(path.resolve().rglob("*")) if path.is_dir() else [path.resolve()]:
            status = file.stat()
            facts.append((str(file), status.st_size, status.st_mtime_ns))
    return hashlib.sha256(ascii(facts).encode()).hexdigest() if facts else None


def _files(dataset: Any) -> Iterator[str]:
    """Yield the files that hold a raster's pixels, also through mosaics of mosaics."""
    for index, name in enumerate(dataset.files):
        if index and name.lower().endswith(".vrt") and Path(name).exists():
            with open_dataset(name) as part:
                yield from _files(part)
        # Merely viewing a raster can add statistics and overviews beside it.
        elif not index or not name.endswith((".aux.xml", ".ovr")):
            yield name


def _read_band(dataset: Any, band: int, window: Any, values: Array, asked: Sequence[int]) -> None:
    dataset.read(band, window=window, out=values)
    # GDAL's mask follows only one of mask band, nodata and alpha; a file may have all.
    missing = ~np.isfinite(values)
    if "alpha" not in {flag.name for flag in dataset.mask_flag_enums[band - 1]}:
        missing |= dataset.read_masks(band, window=window) == 0
    if (nodata := dataset.nodatavals[band - 1]) is not None:
        with np.errstate(over="ignore"):
            missing |= values == values.dtype.type(nodata)
    # A band that is asked for holds data, such as near infrared, whatever its tag.
    for alpha in set(_alpha_bands(dataset)) - set(asked):
        missing |= dataset.read(alpha, window=window) == 0
    values[missing] = np.nan
    values *= dataset.scales[band - 1]
    values += dataset.offsets[band - 1]


def _chunk_sizes(
    chunks: Any, block: tuple[int, int], width: int, cells: int = _AUTO_CELLS
) -> tuple[Any, ...]:
    """Return the chunks along (band, y, x); those left open are whole blocks of the file."""
    columns = min(max(int(cells**0.5) // block[1], 1) * block[1], width)
    auto = {"band": 1, "y": max(cells // columns // block[0], 1) * block[0], "x": columns}
    if chunks is True or chunks == "auto":
        chunks = {}
    elif isinstance(chunks, int):
        chunks = {"y": chunks, "x": chunks}
    elif isinstance(chunks, tuple | list) and len(chunks) in (2, 3):
        chunks = dict(zip(list(auto)[-len(chunks) :], chunks, strict=True))
    if (
        not isinstance(chunks, dict)
        or set(chunks) - set(auto)
        or not all(map(_is_size, chunks.values()))
    ):
        raise ValueError(
            f"chunks={chunks!r} is not understood. Give 'auto', a number of cells a side, "
            "(rows, columns), or a dict with the keys 'band', 'y' and 'x'."
        )
    return tuple(auto[dim] if chunks.get(dim, "auto") == "auto" else chunks[dim] for dim in auto)


def _lazy(reader: Reader, chunks: Any, block: tuple[int, int]) -> Any:
    import dask.array
    from dask.base import tokenize

    cells = _AUTO_CELLS
    if is_remote(reader.path):
        cells = min(max(_REMOTE_CELLS, prod(reader.shape) // _MOST_REMOTE_CHUNKS), cells)
    sizes = _chunk_sizes(chunks, block, reader.shape[2], cells)
    # Reads are not fused with later slices: the reader takes only plain, forward windows.
    return dask.array.from_array(
        reader,
        sizes,
        name=f"open-raster-{tokenize(reader, sizes)}",
        getitem=_read_chunk,
        meta=np.empty((0, 0, 0), reader.dtype),
    )


def _is_size(size: Any) -> bool:
    if isinstance(size, int | np.integer):
        return bool(size > 0 or size == -1)
    return size is None or size == "auto" or isinstance(size, tuple)


def _read_chunk(reader: Reader, key: tuple[slice, ...], *_: Any) -> Array:
    return reader[key]
