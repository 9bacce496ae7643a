"""Reading the bands of a raster through GDAL, as true values with NaN for what is missing."""

import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._core.arrays import Array
from xsurrogate._core.errors import portable_errors
from xsurrogate._io.versions import Version
from xsurrogate._spatial.cf_attributes import CFAttributes
from xsurrogate._spatial.flags import NOMINAL
from xsurrogate._spatial.inputs import STORED_NODATA
from xsurrogate._spatial.legends import Legend
from xsurrogate._spatial.remote import MissingExtraError, RemotePath, is_seen, located
from xsurrogate._spatial.servers import RETRIES, RETRY_SECONDS
from xsurrogate._spatial.source import forget, open_dataset
from xsurrogate._spatial.stored import STORED_TYPE
from xsurrogate._spatial.subsample import sample_of
from xsurrogate._spatial.urls import public_name, unsigned, without_secrets
from xsurrogate._spatial.values import Decoder

#: CF attributes that conversions from netCDF and HDF leave in a file's tags.
_TAGS = ("valid_range", "valid_min", "valid_max", "flag_values", "flag_masks", "flag_meanings")
_FILL_TAGS = ("_FillValue", "missing_value")
#: The version of each remote raster that GDAL's cache in this process may hold.
_cached: dict[str, Version] = {}


@dataclass(frozen=True)
class Reader:
    """A (band, y, x) array on disk. Each read opens the file, so it needs no lock."""

    #: A URL may hold a token, and dask prints the arguments of a task that fails.
    path: str = field(repr=False)
    bands: tuple[int, ...]
    shape: tuple[int, int, int]
    dtype: np.dtype[Any]
    version: Version
    decoders: tuple[Decoder, ...]
    #: The bands whose gaps only GDAL's mask shows, and the alpha bands that hide cells of all.
    masked: frozenset[int]
    alphas: tuple[int, ...]
    ndim: int = 3

    @classmethod
    def of(cls, dataset: Any, bands: list[int]) -> "Reader":
        """Read what GDAL knows of the bands. rasterio builds each such list anew when asked."""
        types, nodata, flags = dataset.dtypes, dataset.nodatavals, dataset.mask_flag_enums
        scales, offsets = dataset.scales, dataset.offsets
        # An offset can be large beside the variation, which float32 would round away.
        least = np.float64 if any(offsets[i - 1] for i in bands) else np.float32
        dtype = np.result_type(least, *{types[i - 1] for i in bands})
        decoders = tuple(
            Decoder(_as_read(nodata[i - 1], dtype), scale=scales[i - 1], offset=offsets[i - 1])
            for i in bands
        )
        # GDAL's mask follows only one of mask band, nodata and alpha; a file may have all.
        masked = {i for i in bands if not {f.name for f in flags[i - 1]} & {"alpha", "all_valid"}}
        # A band that is asked for holds data, such as near infrared, whatever its tag.
        alphas = tuple(i for i in alpha_bands(dataset) if i not in bands)
        shape = len(bands), int(dataset.height), int(dataset.width)
        about = (
            shape,
            dtype,
            Version.on_opening(_files(dataset)),
            decoders,
            frozenset(masked),
            alphas,
        )
        return cls(_absolute_name(dataset), tuple(bands), *about)

    def __dask_tokenize__(self) -> Any:
        # A known version stays the same when its URL is signed anew.
        path = unsigned(self.path) if self.version.stamp else self.path
        return path, repr(self), sorted(self.masked)

    def drop_stale_cache(self) -> bool:
        """Have GDAL forget any other version of a remote raster. Say whether there was one."""
        if not self.version.is_remote:
            return False
        earlier, _cached[self.path] = _cached.get(self.path), self.version
        if earlier is None or (earlier.stamp == self.version.stamp and earlier.stamp):
            return False
        self._forget()
        return True

    def _forget(self) -> None:
        for file in self.version.files:
            if isinstance(file, RemotePath):
                forget(file.url)

    @portable_errors()
    def __getitem__(self, key: tuple[slice, ...]) -> Array:
        bands = list(self.bands[key[0]])
        window = tuple(
            part.indices(size)[:2] for part, size in zip(key[1:], self.shape[1:], strict=True)
        )
        maps = np.empty((len(bands), *(stop - start for start, stop in window)), self.dtype)
        if self.version.stamp:
            self.drop_stale_cache()
        self._fill(bands, window, maps, RETRIES * self.version.is_remote)
        self.version.require_same_if_remote()
        for values, decoder in zip(maps, self.decoders[key[0]], strict=True):
            values[~decoder.valid(values)] = np.nan
            decoder.unpack(values)
        return maps

    def _fill(self, bands: list[int], window: Any, maps: Array, retries: int) -> None:
        import rasterio

        try:
            # With more threads, GDAL reads the absent tiles of a mosaic as zeros, in silence.
            # So it does the end of a raw file that is cut short, if it reads that at one go.
            with (
                rasterio.Env(VRT_NUM_THREADS=1, GDAL_ONE_BIG_READ="NO"),
                open_dataset(self.path) as dataset,
            ):
                return self._read(dataset, bands, window, maps)
        except rasterio.errors.RasterioIOError as error:
            reason = without_secrets(str(error.__cause__ or error), self.path).rstrip(".")
        self.version.require_same_if_remote()
        if retries == RETRIES:
            with suppress(MissingExtraError):
                for gone in (file for file in self.version.files if not file.exists()):
                    reason, retries = f"{gone} is missing", 0
        if not retries:
            fault = (
                "damaged, or its server fails" if self.version.is_remote else "damaged or cut short"
            )
            raise ValueError(f"{public_name(self.path)} is {fault}: {reason}. Fetch it again.")
        # GDAL gives up at once on a busy server if it asks for several tiles together.
        time.sleep(RETRY_SECONDS * 2 ** (RETRIES - retries))
        self._forget()
        return self._fill(bands, window, maps, retries - 1)

    def _read(self, dataset: Any, bands: list[int], window: Any, maps: Array) -> None:
        from rasterio.errors import RasterioIOError

        if not maps.size:
            return
        if len({*dataset.dtypes}) == 1:
            dataset.read(bands, window=window, out=maps)
        else:
            for band, values in zip(bands, maps, strict=True):
                dataset.read(band, window=window, out=values)
        if rows := [i for i, band in enumerate(bands) if band in self.masked]:
            if any(f.name == "all_valid" for f in dataset.mask_flag_enums[bands[rows[0]] - 1]):
                raise RasterioIOError("its mask cannot be read")
            masks = dataset.read_masks([bands[i] for i in rows], window=window)
            for i, mask in zip(rows, masks, strict=True):
                maps[i, mask == 0] = np.nan
        for alpha in self.alphas:
            maps[:, dataset.read(alpha, window=window) == 0] = np.nan

    def stored(self, index: int) -> "Reader":
        """Return a reader of one of the bands, masked by GDAL but not unpacked."""
        plain = replace(self.decoders[index], scale=1.0, offset=0.0)
        one = (self.bands[index],)
        return replace(self, bands=one, shape=(1, *self.shape[1:]), decoders=(plain,))


def with_tags(
    reader: Reader, dataset: Any, legends: Sequence[Legend]
) -> tuple[Reader, dict[str, Any], dict[str, Any]]:
    """Return a reader that heeds tags and legends too, and its array's attributes and encoding."""
    shared, types, name = dataset.tags(), dataset.dtypes, located(public_name(dataset.name)).stem
    decoders, classes = [], []
    read: dict[str, tuple[Decoder, dict[str, Any]]] = {}
    for i, (band, legend) in enumerate(zip(reader.bands, legends, strict=True)):
        attrs, plain = _cf_attrs(shared | dataset.tags(band), legend), reader.decoders[i]
        if (key := repr([attrs, plain, types[band - 1]])) not in read:
            read[key] = _decoded(reader.stored(i), plain, attrs, types[band - 1], name)
        decoders.append(read[key][0])
        classes.append(read[key][1])
    attrs = dict(classes[0]) if all(repr(one) == repr(classes[0]) for one in classes) else {}
    if not attrs and all(classes):
        attrs = {NOMINAL: 1}
    for key, by_band in (("long_name", dataset.descriptions), ("units", dataset.units)):
        if len(texts := {by_band[i - 1] for i in reader.bands}) == 1 and all(texts):
            attrs[key] = texts.pop()
    encoding: dict[str, Any] = {STORED_TYPE: types[reader.bands[0] - 1]} if NOMINAL in attrs else {}
    encoding[STORED_NODATA] = decoders[0].nodata
    return replace(reader, decoders=tuple(decoders)), attrs, encoding


def _cf_attrs(tags: dict[str, str], legend: Legend) -> dict[str, Any]:
    attrs: dict[str, Any] = {key: tags[key] for key in _TAGS if key in tags}
    for key in (key for key in _FILL_TAGS if key in tags):
        with suppress(ValueError):
            attrs[key] = float(tags[key])
    if legend.names and not attrs.keys() & {"flag_values", "flag_masks"}:
        names = ("_".join(name.split()) for name in legend.names.values())
        attrs |= {"flag_values": [*legend.names], "flag_meanings": " ".join(names)}
    return attrs | ({NOMINAL: 1} if legend.is_thematic else {})


def _decoded(
    stored: Reader, plain: Decoder, attrs: dict[str, Any], dtype: str, name: str
) -> tuple[Decoder, dict[str, Any]]:
    """Return one band's decoder, and the attributes that mark any classes."""
    if not attrs:
        return plain, {}
    is_whole = np.dtype(dtype).kind in "iu"
    packing = {"scale_factor": plain.scale, "add_offset": plain.offset}

    def attributes(values: Array) -> CFAttributes:
        da = xr.DataArray(values, name=name, attrs=attrs | packing)
        da.encoding = {"rasterio_dtype": dtype}
        return CFAttributes(da, just_read=True)

    # Most tags can be applied to whole numbers with little or nothing read.
    is_settled = is_whole and attrs.keys() <= {NOMINAL, *_FILL_TAGS} | (
        {"flag_values", "flag_meanings"} if NOMINAL in attrs else set()
    )
    found = attributes(np.empty(0) if is_settled else sample_of(stored))
    decoder = replace(
        plain, nodata=(*plain.nodata, *found.nodata()), bounds=found.valid_range.bounds()
    )
    if plain.is_packed or not found.flags.is_nominal():
        return decoder, {}
    names = found.flags.class_names()
    flags = {"flag_values": np.array([*names], dtype), "flag_meanings": " ".join(names.values())}
    return decoder, {NOMINAL: 1} | (flags if names else {})


def alpha_bands(dataset: Any) -> list[int]:
    """Return the numbers of the bands that only say which cells are transparent."""
    return [i for i, kind in enumerate(dataset.colorinterp, 1) if i > 1 and kind.name == "alpha"]


def _as_read(nodata: float | None, dtype: np.dtype[Any]) -> tuple[float, ...]:
    with np.errstate(over="ignore"):
        return () if nodata is None or np.isnan(nodata) else (float(dtype.type(nodata)),)


def _absolute_name(dataset: Any) -> str:
    """Workers have other working folders. The file may be part of a name: netcdf:a.nc:ndvi."""
    name = str(dataset.name)
    if Path(name).exists():
        return str(Path(name).resolve())
    if dataset.files and Path(file := dataset.files[0]).exists():
        driver, colon, rest = name.partition(":")
        return driver + colon + rest.replace(file, str(Path(file).resolve()), 1)
    return name


def _files(dataset: Any) -> Iterator[str]:
    """Yield the files that hold a raster's pixels, also through mosaics of mosaics."""
    for index, name in enumerate(dataset.files):
        if index and name.lower().endswith(".vrt") and is_seen(located(name)):
            with open_dataset(name) as part:
                yield from _files(part)
        # Merely viewing a raster can add statistics and overviews beside it.
        elif not index or not name.endswith((".aux.xml", ".ovr")):
            yield name
