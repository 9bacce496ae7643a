"""Opening a variable of a netCDF file or Zarr store, by the CF conventions."""

import re
import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._core.checks import quoted
from xsurrogate._io.classic import SIGNATURES, require_whole
from xsurrogate._io.provenance import expanded
from xsurrogate._spatial.cf_attributes import UNBOUNDED, CFAttributes
from xsurrogate._spatial.georeference import load_rioxarray
from xsurrogate._spatial.space import find_axes
from xsurrogate._spatial.values import Decoder

#: GDAL's spelling, as in ``netcdf:"maps.nc":ndvi``.
_PREFIXED = re.compile(r'(?:netcdf|zarr):"?((?:\w:[\\/])?[^":]+)"?(?::(.+))?', re.IGNORECASE)
_ZARR_MARKS = ("zarr.json", ".zgroup", ".zarray")
#: Such files follow conventions of their own, which GDAL knows.
_OTHER_HDF5 = (".h5", ".he5", ".hdf5", ".hdf", ".kea", ".bag")
#: What netCDF leaves in cells that were never written. Among bytes, every value may be data.
_UNWRITTEN: dict[str, float] = dict.fromkeys(("f4", "f8"), 9.969209968386869e36)
_UNWRITTEN |= {"i2": 1 - 2**15, "i4": 1 - 2**31, "i8": 2 - 2**63}
_UNWRITTEN |= {"u2": 2**16 - 1, "u4": 2**32 - 1, "u8": 2**64 - 2}


class SeveralVariablesError(ValueError):
    """A file holds several maps, and none was chosen."""


@dataclass(frozen=True)
class Store:
    """A local netCDF file or Zarr store, and the variable that its name picks, if any."""

    path: Path
    engine: str
    variable: str | None

    @classmethod
    def named(cls, name: str) -> "Store | None":
        """Return the store of that name; None for any other kind of raster."""
        file, variable = match.groups() if (match := _PREFIXED.fullmatch(name)) else (name, None)
        path = expanded(file).resolve()
        if _is_zarr(path):
            # An array is a folder within its store, which holds the coordinates.
            root = [path, *filter(_is_zarr, path.parents)][-1]
            if root == path and (path / ".zarray").exists():
                return None
            return cls(root, "zarr", variable or "/".join(path.relative_to(root).parts) or None)
        if not path.is_file():
            return None
        if path.name.lower().endswith(".zarr.zip"):
            return cls(path, "zarr", variable)
        with path.open("rb") as stream:
            start = stream.read(4)
        hdf5 = start == b"\x89HDF" and (match or path.suffix.lower() not in _OTHER_HDF5)
        classic = start in SIGNATURES
        return cls(path, "netcdf4", variable) if hdf5 or classic else None

    def open(self, variable: str | None) -> xr.DataArray:
        """Return a variable, not yet read, with its rows and columns last."""
        group, _, name = (variable or self.variable or "").strip("/").rpartition("/")
        load_rioxarray()
        with self.dataset(group or None) as dataset:
            close = dataset._close
            da = dataset[self._choose(dataset, name)]
        if da.dtype.kind == "c":
            raise ValueError(f"{self.path} holds complex values. Save and open their amplitude.")
        da.encoding["source"] = str(self.path)
        if axes := find_axes(da, da.dims):
            da = da.transpose(..., *axes)
        else:
            # CF puts rows and columns last.
            names: dict[Hashable, str] = {k: f"{k}c" for k in ("y", "x") if k in da.coords}
            da = da.rename(names | dict(zip(da.dims[-2:], ("y", "x"), strict=True)))
        # Reading opens the file again, and an open file cannot be replaced.
        da.set_close(close)
        return da

    def dataset(self, group: str | None) -> xr.Dataset:
        """Return the variables of a group, or of the top level, not yet read."""
        source: Any = self.path
        if self.engine == "zarr" and find_spec("zarr") is None:
            raise ValueError("Reading Zarr needs the zarr package: pip install zarr.")
        if self.engine == "zarr" and self.path.is_file():
            from zarr.storage import ZipStore

            source = ZipStore(self.path, mode="r")
        if self.engine == "netcdf4":
            require_whole(self.path)
        options: dict[str, Any] = {"engine": self.engine, "group": group, "cache": False}
        # A count of days is a quantity to test, not a duration.
        options |= {"decode_coords": "all", "decode_timedelta": False}
        if self.engine == "zarr":
            options["consolidated"] = False
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "variable .* has multiple fill values")
                try:
                    return xr.open_dataset(source, **options)
                except ValueError:
                    # Units such as "months since" fit no calendar.
                    return xr.open_dataset(source, decode_times=False, **options)
        except (OSError, ValueError, KeyError) as error:
            raise ValueError(f"{self.path} cannot be read, and may be damaged: {error}") from None

    def _choose(self, dataset: xr.Dataset, name: str) -> Hashable:
        arrays = {key: da for key, da in dataset.data_vars.items() if da.ndim >= 2}
        maps = [key for key, da in arrays.items() if find_axes(da, da.dims)] or list(arrays)
        if name in dataset.variables and dataset[name].ndim >= 2:
            return name
        if not maps:
            raise ValueError(
                f"{self.path} holds no map at this level. If there is one in a group, name it "
                "as in variable='group/name'."
            )
        if name:
            raise ValueError(f"{self.path} has no map {name!r}. Choose from {quoted(maps)}.")
        if len(maps) > 1:
            prefix = "zarr" if self.engine == "zarr" else "netcdf"
            raise SeveralVariablesError(
                f"{self.path} holds several arrays: {quoted(maps)}. Open one as "
                f"{prefix}:{self.path}:{maps[0]} or with variable={maps[0]!r}."
            )
        return maps[0]


def _is_zarr(path: Path) -> bool:
    return path.is_dir() and any((path / mark).exists() for mark in _ZARR_MARKS)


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


def as_floats(da: xr.DataArray) -> xr.DataArray:
    """Return numbers as floating point, with NaN for invalid and unwritten cells."""
    data = da.data
    if da.dtype.kind in "iu":
        data = data.astype(np.result_type(da.dtype, np.float32))
    if (unwritten := _unwritten(da)) is not None:
        data = np.where(da.data == unwritten, np.nan, data)
    if da.dtype.kind in "iuf" and (bounds := CFAttributes(da).bounds()) != UNBOUNDED:
        data = np.where(Decoder(bounds=bounds).valid(data), data, np.nan)
    return da.copy(deep=False, data=data)


def _unwritten(da: xr.DataArray) -> Any:
    """Return what netCDF's own fill value has become in unpacking, if the file names no other."""
    encoding = da.encoding
    stored = np.dtype(encoding.get("dtype", da.dtype))
    fill = _UNWRITTEN.get(stored.str[1:])
    if fill is None or da.dtype.kind not in "iuf" or {"_FillValue", "_Unsigned"} & {*encoding}:
        return None
    # In a Zarr store, which this key marks, such whole numbers are data.
    if stored.kind != "f" and "compressors" in encoding:
        return None
    packing = {key: encoding[key] for key in ("scale_factor", "add_offset") if key in encoding}
    cell = xr.Dataset({"cell": ("one", np.array([fill], stored), packing)})
    return xr.decode_cf(cell)["cell"].values.astype(da.dtype)[0]
