"""What only the file behind an array can tell."""

import threading
import warnings
from pathlib import Path
from typing import Any

import xarray as xr

#: Warning filters are shared by all threads, so only one may change them at a time.
_OPENING = threading.Lock()


def open_dataset(path: str) -> Any:
    """Return an open rasterio dataset, or an error that says why there is none."""
    import rasterio

    try:
        with _OPENING, warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            return rasterio.open(path)
    except rasterio.errors.RasterioIOError as error:
        if ":" not in path[2:] and not path.startswith("/vsi") and not Path(path).exists():
            raise FileNotFoundError(f"No such file: {path}. Check the path.") from None
        raise ValueError(f"{path} is not a raster that GDAL can read: {error}") from None


def has_palette(da: xr.DataArray) -> bool:
    if (source := _raster_file(da)) is None:
        return False
    with open_dataset(source) as dataset:
        return bool(dataset.count and dataset.colorinterp[0].name == "palette")


def has_unapplied_mask(da: xr.DataArray) -> bool:
    # Masking turns integers into floats.
    if da.dtype.kind not in "iu" or (source := _raster_file(da)) is None:
        return False
    with open_dataset(source) as dataset:
        flags = {flag.name for band in dataset.mask_flag_enums for flag in band}
    return "per_dataset" in flags


def _raster_file(da: xr.DataArray) -> str | None:
    """Return the file that rioxarray read: its only trace of a palette or a mask band."""
    source = str(da.encoding.get("source", ""))
    return source if "rasterio_dtype" in da.encoding and Path(source).is_file() else None
