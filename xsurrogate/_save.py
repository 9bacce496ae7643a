"""The public function `save`."""

from os import PathLike

import xarray as xr

from xsurrogate._analysis.common.metadata import result_kind
from xsurrogate._analysis.driver.sample import with_stored_sample
from xsurrogate._analysis.validation.accumulator import CLASS, PAIR
from xsurrogate._io.provenance import expanded
from xsurrogate._io.writing import check_fits, check_writable, write

#: Formats from which a result can be opened and drawn again.
_REOPENED = (".nc", ".nc4", ".zarr")


def save(result: xr.Dataset | xr.DataArray, path: str | PathLike[str]) -> None:
    """Write a result, a sample or surrogates to a file, whole or not at all.

    Parameters
    ----------
    result : xarray.Dataset or xarray.DataArray
    path : str or path-like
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
    check_writable(file := expanded(path))
    if isinstance(result, xr.Dataset):
        result = for_format(result, file.suffix)
        check_fits(result, file)
        if file.suffix.lower() in _REOPENED:
            result = with_stored_sample(result)
    write(result, file)


def for_format(result: xr.Dataset, suffix: str) -> xr.Dataset:
    """Return what suits a format. A table has a row for each p-value, and so for each class."""
    if result_kind(result) != "comparison":
        return result
    if suffix.lower() in (".csv", ".gpkg") and CLASS in result.dims:
        return result.assign(pvalue=result["pvalue"].expand_dims({CLASS: result[CLASS].values}, -1))
    return (
        result.drop_dims(PAIR, errors="ignore") if suffix.lower() in (".tif", ".tiff") else result
    )
