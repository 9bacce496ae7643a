"""The public function `save`."""

from os import PathLike

import xarray as xr

from xsurrogate._analysis.common.metadata import result_kind
from xsurrogate._analysis.driver.sample import with_stored_sample
from xsurrogate._analysis.regression.importance import QUANTILE
from xsurrogate._analysis.validation.accumulator import CLASS, PAIR
from xsurrogate._io.writing import GEOTIFF, check_fits, check_writable, write
from xsurrogate._spatial.remote import Location, located

#: Formats from which a result can be opened and drawn again.
_REOPENED = (".nc", ".nc4", ".zarr")
#: For some kinds of result, the dimension whose variables are too many to be bands of a raster.
_NO_BANDS = {"comparison": PAIR, "importance": QUANTILE}


def save(result: xr.Dataset | xr.DataArray, path: str | PathLike[str]) -> None:
    """Write a result, a sample or surrogates to a file, whole or not at all.

    Parameters
    ----------
    result : xarray.Dataset or xarray.DataArray
    path : str or path-like
        A file, or a place in a bucket such as ``s3://bucket/result.nc``.
        Its suffix names the format: ``.nc`` or ``.zarr`` for everything, ``.tif`` for maps,
        ``.csv`` for tables, and ``.gpkg`` for zones, windows and the points of a sample.

    Notes
    -----
    An earlier file of that name is replaced only once the new one is complete.

    Examples
    --------
    >>> import tempfile
    >>> import xsurrogate as xs
    >>> points = xs.draw_sample(xs.open_raster(xs.sample_path("landcover.tif")) > 9, 50, rng=0)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     points.surrogate.save(f"{folder}/sample.csv")
    """
    save_at(result, located(path))


def save_at(result: xr.Dataset | xr.DataArray, file: Location) -> None:
    """Do the work of `save`."""
    check_writable(file)
    if isinstance(result, xr.Dataset):
        result = for_format(result, file.suffix)
        check_fits(result, file)
        if file.suffix.lower() in _REOPENED:
            result = with_stored_sample(result)
    write(result, file)


def for_format(result: xr.Dataset, suffix: str) -> xr.Dataset:
    """Return what suits a format. A table has a row for each p-value, and so for each class."""
    kind, suffix = result_kind(result), suffix.lower()
    if suffix in GEOTIFF and kind in _NO_BANDS:
        return result.drop_dims(_NO_BANDS[kind], errors="ignore")
    if suffix in (".csv", ".gpkg") and kind == "comparison" and CLASS in result.dims:
        return result.assign(pvalue=result["pvalue"].expand_dims({CLASS: result[CLASS].values}, -1))
    return result
