"""Reading the values of a netCDF or Zarr variable, with NaN for what is missing."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any
from uuid import uuid4

import numpy as np
import xarray as xr

from xsurrogate._core.arrays import Array
from xsurrogate._core.errors import portable_errors
from xsurrogate._io.cf import Store
from xsurrogate._io.versions import Version, array_metadata
from xsurrogate._spatial.cf_attributes import CFAttributes
from xsurrogate._spatial.flags import NOMINAL
from xsurrogate._spatial.left_behind import PATH_IN_FILE
from xsurrogate._spatial.remote import Location, RemotePath, address, located
from xsurrogate._spatial.values import Decoder

#: What netCDF leaves in cells that were never written. Among bytes, every value may be data.
_UNWRITTEN: dict[str, float] = dict.fromkeys(("f4", "f8"), 9.969209968386869e36)
_UNWRITTEN |= {"i2": 1 - 2**15, "i4": 1 - 2**31, "i8": 2 - 2**63}
_UNWRITTEN |= {"u2": 2**16 - 1, "u4": 2**32 - 1, "u8": 2**64 - 2}


@dataclass(frozen=True)
class VariableReader:
    """A variable on disk, which xarray has unpacked but not checked against its valid range."""

    variable: xr.Variable = field(repr=False)
    #: A URL may hold a token, and dask prints the arguments of a task that fails.
    path: str = field(repr=False)
    version: Version
    #: Which of the file's values it reads.
    selection: str
    dtype: np.dtype[Any]
    decoder: Decoder

    @classmethod
    def of(cls, da: xr.DataArray, store: Store, band: Any) -> tuple["VariableReader", xr.DataArray]:
        """Return the reader, and the array with attributes that are true of what it reads."""
        da, decoder, dtype = da.copy(deep=False), Decoder(), da.dtype
        if dtype.kind in "iuf":
            attributes, dtype = CFAttributes(da, just_read=True), np.result_type(dtype.str, "f4")
            with naming_failures(store.path):
                fills = (*_unwritten(da), *attributes.array.unmasked_fill)
                decoder = Decoder(fills, bounds=attributes.valid_range.bounds())
            da.encoding = da.encoding | attributes.valid_range.recording(decoder.bounds)
            if names := attributes.flags.enum:
                flags = {
                    "flag_values": [*names.values()],
                    "flag_meanings": " ".join("_".join(name.split()) for name in names),
                }
                da.attrs = flags | {NOMINAL: 1} | da.attrs
        # Other arrays may be added to a store while this one is read.
        file = store.path if store.path.is_file() else store.path / da.encoding[PATH_IN_FILE][1:]
        # To list the chunks in a bucket takes long, and is left to a checkpoint.
        version = Version.on_opening(
            array_metadata(file) if isinstance(file, RemotePath) and file != store.path else [file]
        )
        selection = f"{da.encoding[PATH_IN_FILE]} {band!r}"
        return cls(da.variable, address(file), version, selection, dtype, decoder), da

    @property
    def stamp(self) -> str:
        """What lets dask tell it from any other reader."""
        return f"{self.version.stamp or uuid4()} {self.selection}"

    @property
    def shape(self) -> tuple[int, ...]:
        """The variable's."""
        return self.variable.shape

    @property
    def ndim(self) -> int:
        """The variable's."""
        return self.variable.ndim

    @portable_errors()
    def __getitem__(self, key: Any) -> Array:
        try:
            with naming_failures(located(self.path)):
                stored = np.asarray(self.variable[key].values)
        finally:
            self.version.require_same_if_remote()
        values = stored.astype(self.dtype, copy=False)
        if self.decoder.is_plain:
            return values
        return np.where(self.decoder.valid(stored), values, np.nan)


@contextmanager
def naming_failures(path: Location) -> Iterator[None]:
    """Name the file in any failure to read it. Each codec has errors of its own type."""
    try:
        yield
    except (MemoryError, Warning, ConnectionError, PermissionError):
        raise
    except Exception as error:
        if str(error).startswith(f"{path}"):
            raise
        raise ValueError(f"{path} is damaged or gone: {error}. Fetch it again.") from None


def _unwritten(da: xr.DataArray) -> tuple[float, ...]:
    """Return what netCDF's own fill value has become in unpacking, if the file names no other."""
    encoding = da.encoding
    stored = np.dtype(encoding.get("dtype", da.dtype))
    fill = _UNWRITTEN.get(stored.str[1:])
    if fill is None or da.dtype.kind not in "iuf" or {"_FillValue", "_Unsigned"} & {*encoding}:
        return ()
    # In a Zarr store, which this key marks, such whole numbers are data.
    if stored.kind != "f" and "compressors" in encoding:
        return ()
    return (CFAttributes(da).array.unpacked_on_reading(fill),)
