"""Opening raster files, with every kind of missing value applied."""

from collections.abc import Hashable, Sequence
from contextlib import closing, suppress
from math import prod
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import quoted
from xsurrogate._core.memory import require_memory
from xsurrogate._io.bands import Reader, alpha_bands, with_tags
from xsurrogate._io.cf import SeveralVariablesError, Store, lone_array_attrs, pick_layers, with_axes
from xsurrogate._io.classic import require_length
from xsurrogate._io.sidecars import missed_sidecars
from xsurrogate._io.variables import VariableReader, naming_failures
from xsurrogate._spatial.georeference import GRID_MAPPING, raster_coords
from xsurrogate._spatial.labels import BAND_NAME
from xsurrogate._spatial.legends import read_legends
from xsurrogate._spatial.mappings import marked_place
from xsurrogate._spatial.remote import (
    MissingExtraError,
    address,
    is_seen,
    located,
    size_of,
    spelt_out,
)
from xsurrogate._spatial.source import forget, open_dataset, sensor_model
from xsurrogate._spatial.urls import as_url, is_remote, public_name, secrets_hidden

#: ``chunks="auto"`` aims at this many cells: a few tasks' worth, and 16 MB as float32.
_AUTO_CELLS = 2048 * 2048
_FEW_BANDS = 8
_CF_DRIVERS = ("netCDF", "HDF5", "HDF5Image", "Zarr")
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

    Nodata, mask band, alpha band, scale and offset are all applied, as is a valid range in the
    tags. An alpha band is dropped. A band with a palette or a table of classes is
    marked as nominal. netCDF, Zarr and HDF5 files with axes are read by xarray, following the
    CF conventions.

    Parameters
    ----------
    path : str or path-like
        A file, or its URL, such as ``s3://bucket/ndvi.nc``.
    band : int, str or list of them, optional
        The bands to read, by number from 1 or by description. The default is all.
    chunks : "auto", int, tuple or dict, optional
        Read lazily, in dask chunks of this size. The default reads the file now.
    variable : str, optional
        The variable of a netCDF file or Zarr store, or the layer of an HDF5 file, that holds
        several. One in a group may be named by its path, as in ``"land/ndvi"``.

    Returns
    -------
    xarray.DataArray
        Floating point, with dimensions (y, x) for one band and (band, y, x) for more.
        The descriptions of several bands are the coordinate ``band_name``.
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
    name = spelt_out(path)
    with secrets_hidden(name):
        if (store := Store.named(name)) is not None:
            return _open_variable(store, variable, band, chunks)
        if (store := _placed_hdf5(name, variable)) is not None:
            return _open_variable(store, variable, band, chunks)
        if variable is None:
            return _open_bands(name, band, chunks).rename(
                located(name if as_url(name) else public_name(name)).stem
            )
        return _open_bands(_layer(name, variable), band, chunks).rename(Path(variable).name)


def _placed_hdf5(name: str, variable: str | None) -> Store | None:
    """Return an HDF5 file as a store, if it has coordinates that GDAL would pass over."""
    if (store := Store.of_hdf5(name)) is None:
        return None
    try:
        with closing(store.open(variable)) as da:
            if not any(
                {*c.dims} & {*da.dims[-2:]} for c in da.coords.values()
            ) and not marked_place(da):
                return None
    except ValueError:
        return None
    with (
        suppress(ValueError),
        open_dataset(_layer(name, variable) if variable else name) as dataset,
    ):
        if dataset.crs and not dataset.transform.is_identity:
            return None
    return store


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
    name: str, band: int | str | Sequence[int | str] | None, chunks: Any, may_be_stale: bool = True
) -> xr.DataArray:
    with open_dataset(name) as dataset:
        if dataset.driver in _CF_DRIVERS:
            # Without the extra, a remote file has come here unseen, and GDAL would misread it.
            located(name).exists()
        _check_length(dataset)
        bands = _choose_bands(dataset, band)
        reader, missed = Reader.of(dataset, bands), missed_sidecars(dataset)
        if (reader.drop_stale_cache() or missed) and may_be_stale:
            for file in (*missed, located(name)) if missed else ():
                forget(address(file))
            return _open_bands(name, band, chunks, may_be_stale=False)
        if missed:
            raise ValueError(
                f"GDAL cannot read {missed[0]}, which says what the raster's numbers mean. Try "
                "again, give a URL without a query, such as s3://, or download both files."
            )
        legends = read_legends(dataset, bands)
        reader, attrs, encoding = with_tags(reader, dataset, legends)
        transform, crs, block = dataset.transform, dataset.crs or None, dataset.block_shapes[0]
        descriptions, sensor = dataset.descriptions, sensor_model(dataset)
        is_interleaved = getattr(dataset.interleaving, "name", None) == "pixel"
        points, points_crs = dataset.gcps if transform.is_identity else ([], None)
    if points and (fitted := _fit_transform(points)) is not None:
        transform, crs, points = fitted, points_crs or None, []
    if chunks is None:
        remedy = "Open it lazily with chunks='auto'."
        require_memory(2 * prod(reader.shape) * reader.dtype.itemsize, f"Reading {name}", remedy)
        data: Any = reader[(slice(None),) * 3]
    else:
        data = _lazy(reader, chunks, block, is_interleaved)
    spatial_chunks = None if chunks is None else data.chunks[1:]
    coords: dict[Hashable, Any] = {"band": bands}
    coords |= raster_coords(("y", "x"), reader.shape[1:], transform, crs, spatial_chunks)
    if len(bands) > 1 and any(texts := [descriptions[band - 1] or "" for band in bands]):
        coords[BAND_NAME] = ("band", np.array(texts, object))
    if transform.is_identity:
        coords[GRID_MAPPING].attrs |= sensor
    da = xr.DataArray(data, coords, ("band", "y", "x"), attrs=attrs)
    da = da.squeeze("band", drop=True) if len(bands) == 1 else da
    if points:
        da = da.rio.write_gcps(points, points_crs)
    elif transform.is_identity and (held := _zarr_attrs(name)):
        place = {k: v for k, v in held.items() if k.startswith(("spatial:", "proj:"))}
        if place.keys() & {"spatial:transform", "spatial:bbox", "proj:transform"}:
            bare = da.drop_vars(["y", "x", GRID_MAPPING])
            da = with_axes(bare.assign_attrs(place | {"spatial:dimensions": ["y", "x"]}))
    da.encoding = {"grid_mapping": GRID_MAPPING, "_FillValue": np.nan} | encoding
    return da


def _zarr_attrs(name: str) -> dict[str, Any] | None:
    with suppress(MissingExtraError):
        return lone_array_attrs(located(name))
    return None


def _check_length(dataset: Any) -> None:
    """Refuse an ENVI file that is cut short: GDAL reads the rest as zeros."""
    file, header = located(dataset.name), dataset.driver == "ENVI" and dataset.tags(ns="ENVI")
    if header and header.get("file_compression", "0") == "0" and is_seen(file):
        size = dataset.count * prod(dataset.shape) * np.dtype(dataset.dtypes[0]).itemsize
        require_length(str(file), size_of(file), int(header.get("header_offset", 0)) + size)


def _open_variable(
    store: Store, variable: str | None, band: int | str | Sequence[int | str] | None, chunks: Any
) -> xr.DataArray:
    with closing(store.open(variable)) as da:
        *stack, y, x = da.dims
        if isinstance(chunks, dict):
            roles = dict.fromkeys(stack, "band") | {y: "y", x: "x"}
            chunks = {roles.get(dim, dim): size for dim, size in chunks.items()}
        if band is not None:
            da = pick_layers(da, _listed(band))
        da = da.squeeze([dim for dim in da.dims[:-2] if da.sizes[dim] == 1])
        reader, da = VariableReader.of(da, store, band)
        if chunks is None:
            remedy = "Open it lazily with chunks='auto'."
            require_memory(2 * da.size * reader.dtype.itemsize, f"Reading {store.path}", remedy)
            with naming_failures(store.path):
                return with_axes(da.copy(deep=False, data=reader[...]).load())
        import dask.array

        da = da.chunk(_variable_chunks(da, chunks, reader.path), token=(stamp := reader.stamp))
        name = f"open-raster-{dask.base.tokenize(stamp, da.chunks)}"
        meta = np.empty((0,) * da.ndim, reader.dtype)
        data = dask.array.from_array(reader, da.chunks, name, asarray=False, fancy=False, meta=meta)
        return with_axes(da.copy(deep=False, data=data))


def _variable_chunks(da: xr.DataArray, chunks: Any, path: str) -> dict[Hashable, Any]:
    """Return sizes that take whole chunks of the file, so that each is read and unpacked once."""
    (*stack, y, x), stored = da.dims, da.encoding.get("preferred_chunks", {})
    depths = {dim: min(stored.get(dim, 1), da.sizes[dim]) for dim in stack}
    block = stored.get(y, 1), stored.get(x, da.sizes[x])
    layers, rows, columns = _chunk_sizes(
        chunks, block, da.sizes[x], _cells_a_chunk(path, da.size) // prod(depths.values()), 0
    )
    return (dict.fromkeys(stack, layers) if layers else depths) | {y: rows, x: columns}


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
        return sorted({*dataset.indexes} - {*alpha_bands(dataset)})
    known: dict[int | str, int] = {i: i for i in dataset.indexes}
    known |= {text: i for i, text in enumerate(dataset.descriptions, 1) if text}
    wanted = _listed(band)
    if not wanted or any(choice not in known for choice in wanted):
        raise ValueError(f"{dataset.name} has no band {band!r}. Choose from {quoted(known)}.")
    for text in (choice for choice in wanted if dataset.descriptions.count(choice) > 1):
        raise ValueError(f"{dataset.name} has several bands {text!r}. Give the number of one.")
    return [known[choice] for choice in wanted]


def _chunk_sizes(
    chunks: Any, block: tuple[int, int], width: int, cells: int = _AUTO_CELLS, bands: int = 1
) -> tuple[Any, ...]:
    """Return the chunks along (band, y, x); those left open are whole blocks of the file."""
    columns = min(max(int(cells**0.5) // block[1], 1) * block[1], width)
    auto = {"band": bands, "y": max(cells // columns // block[0], 1) * block[0], "x": columns}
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


def _cells_a_chunk(path: str, cells: int) -> int:
    remote = min(max(_REMOTE_CELLS, cells // _MOST_REMOTE_CHUNKS), _AUTO_CELLS)
    return remote if is_remote(path) else _AUTO_CELLS


def _lazy(reader: Reader, chunks: Any, block: tuple[int, int], is_interleaved: bool) -> Any:
    import dask.array
    from dask.base import tokenize

    cells = _cells_a_chunk(reader.path, prod(reader.shape))
    # Each read opens the file, and unpacks all bands if they share its blocks. So the time for
    # many bands, read one by one, would grow with their square.
    count, smallest = reader.shape[0], prod(block if is_interleaved else reader.shape[1:])
    if chunks not in (True, "auto"):
        smallest = prod(reader.shape[1:])
    bands = 1 if count <= _FEW_BANDS else int(np.clip(_AUTO_CELLS // smallest, 1, count))
    sizes = _chunk_sizes(
        chunks, block, reader.shape[2], max(cells // bands, smallest * (bands > 1)), bands
    )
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
