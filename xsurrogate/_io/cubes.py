"""Opening a cube: one file with a time axis, or many files with their dates."""

from collections.abc import Hashable, Iterable, Sequence
from contextlib import suppress
from glob import escape, glob
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsurrogate._core.checks import quoted
from xsurrogate._core.memory import require_memory
from xsurrogate._io.named_dates import dates_in, natural_key, years_in
from xsurrogate._io.raster import BAND_NAME, open_raster
from xsurrogate._spatial.align import on_cells
from xsurrogate._spatial.dates import Dates
from xsurrogate._spatial.inputs import parse, parse_values
from xsurrogate._spatial.left_behind import PATH_IN_FILE
from xsurrogate._spatial.remote import RemotePath, located, spelt_out
from xsurrogate._spatial.source import open_dataset
from xsurrogate._spatial.stored import STORED_TYPE
from xsurrogate._spatial.times import in_order, is_time
from xsurrogate._spatial.urls import public_name
from xsurrogate._spatial.valid_range import APPLIED_RANGE

_CHUNK_BYTES = 2**24
#: Attributes that describe the stored numbers, and so may differ between files.
_STORED_ATTRS = ("valid_range", "valid_min", "valid_max", "flag_values", "flag_meanings")
_PACKING = ("dtype", "scale_factor", "add_offset", "_Unsigned")


def open_cube(
    paths_or_pattern: str | PathLike[str] | Iterable[str | PathLike[str]],
    dim: str = "time",
    variable: str | None = None,
    dates: str | Iterable[Any] | None = None,
    *,
    date_format: str | None = None,
    chunks: Any = "auto",
) -> xr.DataArray:
    """Open maps through time, from one file or many, as the command line does.

    Dates come from the files' time coordinates, from GRIB's valid times, or from the names of
    bands or files. A name is used only if it has one reading.

    Parameters
    ----------
    paths_or_pattern : str, path, or list of them
        netCDF files, Zarr stores or rasters, or a pattern such as ``"ndvi_*.tif"``. Any
        may be a URL.
    dim : str
        The dimension along time. By default it is a file's only time axis, whatever its name.
    variable : str, optional
        The variable of files that hold several.
    dates : list or str, optional
        The date or year of each step, in the order of the files and their layers. The files of
        a pattern count in the order of the numbers in their names. One text may hold all the
        dates, between commas.
    date_format : str, optional
        Where the date is in each name, in the codes of `datetime.strptime`, such as
        ``"lai_%Y"`` or ``"%d-%m-%Y"``. The first match counts, and ``*`` stands for any text.
    chunks : "auto", int, tuple, dict or None
        As for `open_raster`. None reads the files now.

    Returns
    -------
    xarray.DataArray
        Sorted by time, on the first file's grid, with NaN for missing cells.

    Notes
    -----
    All files must hold the same quantity in the same units, on the same cells. Each is unpacked
    by its own scale, offset and nodata value. A date that is absent is not filled in: it makes
    a longer step, which the tests along time allow for.

    References
    ----------
    Eaton and others, NetCDF Climate and Forecast (CF) Metadata Conventions, sections 4.4 on
    time and 8.1 on packed data.

    Examples
    --------
    >>> import xsurrogate as xs
    >>> sea = xs.open_cube(xs.sample_path("sea-temperature.nc"))
    >>> sea.sizes["time"]
    54
    """
    import dask

    one = isinstance(paths_or_pattern, str | PathLike)
    patterns = [fspath(p) for p in ([paths_or_pattern] if one else paths_or_pattern)]  # type: ignore[union-attr, arg-type]
    if dates is not None and date_format is not None:
        raise ValueError("Give dates= or date_format=, not both.")
    if not (names := files_named(patterns)):
        raise ValueError("No file is named. Give a path, a list of them, or a pattern.")
    listed = None if dates is None else _listed_dates(dates)
    if listed is not None:
        _check_order(names, names != patterns, listed)
    # A strip of rows needs every chunk that it crosses, in all files at once.
    with dask.config.set({"array.chunk-size": max(_CHUNK_BYTES // len(names), 2**20)}):
        lazily = "auto" if chunks is None else chunks
        arrays = [open_raster(name, chunks=lazily, variable=variable) for name in names]
    if listed is None:
        pieces = _dated_pieces(arrays, names, dim, date_format)
        cube = _joined(pieces, names, dim)
    else:
        pieces = [
            _undated(a, name, dim, len(listed) != len(names))
            for a, name in zip(arrays, names, strict=True)
        ]
        cube = dated(_joined(pieces, names, dim), dim, listed)
    cube = in_order(cube, dim)
    if chunks is None:
        require_memory(2 * cube.nbytes, "Reading the cube", "Open it lazily with chunks='auto'.")
        return cube.compute()
    return cube


def files_named(patterns: Sequence[str]) -> list[str]:
    """Return the files that names or patterns stand for."""
    names = []
    for pattern in patterns:
        if isinstance(remote := located(pattern), RemotePath):
            found = [one.url for one in remote.matches()]
        else:
            found = _local_matches(spelt_out(pattern))
        names += sorted(found, key=natural_key) or [pattern]
    return names


def _local_matches(pattern: str) -> list[str]:
    # A folder that exists is meant as it is spelt, whatever brackets its name holds.
    path = Path(pattern)
    folder = next((str(one) for one in path.parents if one.parts and one.is_dir()), "")
    escaped = escape(folder) + str(path)[len(folder) :] if folder != escape(folder) else pattern
    return [] if path.exists() else glob(escaped, recursive=True)  # noqa: PTH207


def along(da: xr.DataArray, dim: str) -> xr.DataArray | None:
    """Return an array with its own time axis as the dimension `dim`; None if it has none."""
    if dim not in da.dims:
        axes = [k for k in da.dims if is_time(da, k)]
        if dim in da.coords and da[dim].ndim == 1:
            da = da.swap_dims({da[dim].dims[0]: dim})
        else:
            # Opening a file of one date leaves that date as a scalar.
            scalars = [k for k, c in da.coords.items() if not c.ndim]
            axes = axes or [k for k in scalars if k == dim]
            axes = axes or [k for k in scalars if is_time(da[k].expand_dims(k), k)]
            # Only the usual names fall back to another axis: any other may be a typo.
            if len(axes) != 1 or dim not in (axes[0], "time", "valid_time"):
                return None
            da = da if axes[0] == dim else da.drop_vars(dim, errors="ignore").rename({axes[0]: dim})
            if dim not in da.dims:
                da = _as_step(da, dim, da[dim].values[None], da[dim].attrs)
    if (
        (dates := Dates.of(da[dim]))
        and dates.labels.dtype.kind in "MO"
        and da[dim].dtype.kind != "M"
    ):
        return da.assign_coords({dim: dates.labels})
    return da


def dated(da: xr.DataArray, dim: str, dates: str | Iterable[Any]) -> xr.DataArray:
    """Give each step one of the dates that a user listed."""
    listed = _listed_dates(dates)
    if len(listed) != da.sizes[dim]:
        raise ValueError(
            f"There are {da.sizes[dim]} steps but {len(listed)} dates. Give one for each."
        )
    own = Dates.of(da[dim])
    ordered = own is not None and len(set(own.years)) == len(listed)
    if own and ordered and (np.argsort(own.years) != np.argsort(listed)).any():
        raise ValueError(
            f"The steps have dates of their own, from {own.spelt(0)} to {own.spelt(-1)}, in "
            "another order than those listed. List them in that order, or drop dates=."
        )
    return in_order(da.assign_coords({dim: listed}), dim)


def _listed_dates(dates: str | Iterable[Any]) -> Any:
    items: Any = [d.strip() for d in dates.split(",")] if isinstance(dates, str) else dates
    index = items.to_index() if isinstance(items, xr.DataArray) else pd.Index(list(items))
    attrs = items.attrs if isinstance(items, xr.DataArray) else {}
    if pd.api.types.is_string_dtype(index) and index.str.fullmatch(r"\d{4}\.\d+").all():
        # 2001.01 to 2001.12 are months; any other fraction is one of a year.
        months = index.str.fullmatch(r"\d{4}\.(0[1-9]|1[0-2])").all()
        index = index.str.replace(".", "-") if months else index.astype(float)
    if read := Dates.of(
        xr.DataArray(np.zeros(len(index)), {"time": ("time", index.rename("time"), attrs)}, "time")[
            "time"
        ]
    ):
        whole = read.labels.dtype.kind == "f" and not (read.labels % 1).any()
        return read.labels.astype(int) if whole else read.labels
    return index.to_numpy() if index.dtype.kind in "iuf" else dates_in([*map(str, index)])


def _check_order(names: list[str], from_pattern: bool, dates: Any) -> None:
    """Refuse to assign dates where a sorted list, such as 1, 10, 2, may not be the one meant."""
    natural, rising = sorted(names, key=natural_key), (dates[1:] > dates[:-1]).all()
    if len(dates) == len(names) and (read := Dates.of(xr.DataArray(dates, {"t": dates})["t"])):
        named, years = [years_in(_shown(name)) for name in names], read.fields[:, 0].tolist()
        own = [min(found) for found in named if len(found) == 1]
        if sorted(own) == sorted(years) and own != years:
            raise ValueError(
                "The years in the files' names are in another order than the dates listed. Drop "
                "dates= and say where the date is, as in date_format='%m_%Y'."
            )
    if natural == sorted(names):
        return
    # A shell may sort with or without regard to punctuation.
    by_shell = names in (sorted(names), sorted(names, key=lambda n: [*filter(str.isalnum, n)]))
    monotonic = rising or (dates[1:] < dates[:-1]).all()
    if from_pattern and not monotonic:
        raise ValueError(
            "It is unclear which date belongs to which file. List the files one by one, in the "
            "order of their dates."
        )
    if not from_pattern and by_shell and names != natural and monotonic:
        raise ValueError(
            f"The files are in alphabetical order, {quoted([*map(_shown, names[:4])])} and "
            "so on, which is not that of their numbers. Give a pattern in quotes, which is sorted "
            "by number, or list the files in the order of their dates."
        )


def _dated_pieces(
    arrays: list[xr.DataArray], names: list[str], dim: str, date_format: str | None
) -> list[xr.DataArray]:
    """Return each file along time: by its own axis, its bands or its name."""
    own = [along(array, dim) for array in arrays]
    timed = [piece for piece in own if piece is not None and (dim in piece.coords or len(own) == 1)]
    if len(timed) == len(arrays) and date_format is None:
        return timed
    if any(piece is not None and piece.sizes[dim] > 1 for piece in own):
        raise ValueError(
            "A name gives one date, but some files hold several steps. Give files that all have "
            "a time coordinate and no date_format=, or list the dates with dates=."
        )
    with suppress(*[ValueError] * (len(names) > 1)):
        return [
            _by_band(a, n, dim, date_format, len(names) > 1)
            for a, n in zip(arrays, names, strict=True)
        ]
    # Files of one name are told apart by their folders.
    labels = [Path(public_name(name)) for name in names]
    in_folders = len({label.name for label in labels}) < len(labels) or "/" in (date_format or "")
    dates = dates_in([p.as_posix() if in_folders else p.name for p in labels], date_format)
    return [
        _as_step(array, dim, [date]) if piece is None else piece.assign_coords({dim: [date]})
        for array, piece, date in zip(arrays, own, dates, strict=True)
    ]


def _by_band(
    da: xr.DataArray, name: str, dim: str, date_format: str | None, among_others: bool
) -> xr.DataArray:
    """Return a raster along the dates of its bands."""
    if PATH_IN_FILE in da.encoding:
        raise _no_time(da, name, dim)
    with open_dataset(name) as dataset:
        bands = da["band"].values.tolist() if "band" in da.dims else [1]
        descriptions = dataset.descriptions
        labels = [descriptions[band - 1] or f"band {band}" for band in bands]
        valid = [dataset.tags(band).get("GRIB_VALID_TIME") for band in bands]
    dates: Any
    if all(valid) and date_format is None:
        dates = np.array([int(text.split()[0]) for text in valid], "M8[s]").astype("M8[us]")
        if len(set(dates)) < len(dates) and not among_others:
            raise ValueError(
                f"{_shown(name)} has several bands for one date, such as levels or variables. "
                "Save one of them in a file of its own."
            )
    elif len(bands) == 1:
        raise _no_time(da, name, dim)
    else:
        dates = dates_in(labels, date_format)
    # Among several files, bands named 1800 and 2200 are as likely to be wavelengths.
    if among_others and (dates.dtype.kind != "M" or len(set(dates)) < len(dates)):
        raise _no_time(da, name, dim)
    return (
        _undated(da, name, dim, True).assign_coords({dim: dates})
        if len(bands) > 1
        else _as_step(da, dim, dates)
    )


def _undated(da: xr.DataArray, name: str, dim: str, by_band: bool) -> xr.DataArray:
    """Return a file along time, with its own dates if it has any."""
    if (own := along(da, dim)) is not None:
        return own
    if by_band and "band" in da.dims:
        return da.drop_vars(["band", BAND_NAME], errors="ignore").rename(band=dim)
    if by_band and da.ndim > 2:
        raise _no_time(da, name, dim)
    return _as_step(da, dim)


def _as_step(da: xr.DataArray, dim: str, date: Any = None, attrs: Any = None) -> xr.DataArray:
    step = da.drop_vars(dim, errors="ignore").expand_dims(dim)
    step.encoding = da.encoding
    return step if date is None else step.assign_coords({dim: (dim, date, attrs)})


def _shown(name: str) -> str:
    """Return a file's name, without the query of a URL, which may hold a secret."""
    return located(public_name(name)).name


def _no_time(da: xr.DataArray, name: str, dim: str) -> ValueError:
    return ValueError(
        f"{_shown(name)} has no dimension {dim!r}, only {quoted(da.dims)}. Name the one "
        "along time, or give one raster for each date."
    )


def _joined(pieces: list[xr.DataArray], names: Sequence[str], dim: str) -> xr.DataArray:
    """Join files on the first one's grid, so that they mean what one file would."""
    if len(pieces) == 1:
        return pieces[0]
    if any(dim not in piece.coords for piece in pieces):
        pieces = [piece.drop_vars(dim, errors="ignore") for piece in pieces]
    pieces = _in_one_type_of_date(pieces, dim)
    for what, found in (
        ("units", [piece.attrs.get("units") for piece in pieces]),
        ("kinds of time", [_kind_of_time(piece[dim]) for piece in pieces]),
    ):
        if len(kinds := dict.fromkeys(filter(None, found))) > 1:
            raise ValueError(
                f"The files have different {what}: {quoted(kinds)}. Convert them to one."
            )
    marks = {
        repr([*map(piece.attrs.get, _STORED_ATTRS), *map(piece.encoding.get, _PACKING)])
        for piece in pieces
    }
    first, alike = pieces[0], len(marks) == 1
    grid = parse(_unmarked(first), categorical=False)
    shared: set[Hashable] = {
        k for k in first.coords if all(k in p.coords and dim in p[k].dims for p in pieces)
    }
    maps = []
    for piece, name in zip(pieces, names, strict=True):
        plain = _unmarked(piece if alike else _masked(piece))
        try:
            one = on_cells(parse(plain, categorical=False), grid).numbers
        except ValueError as error:
            raise ValueError(f"{_shown(name)} differs from the first file. {error}") from None
        one = one.drop_vars([k for k in one.coords if k == dim or k not in one.dims])
        maps.append(one.assign_coords({k: piece[k].variable for k in shared}))
    try:
        cube = xr.concat(maps, dim, coords="minimal", compat="override", join="exact")
    except ValueError as error:
        raise ValueError(
            f"The files have different layers: {error}. Keep the same in all."
        ) from None
    cube = cube.assign_coords({k: c.variable for k, c in first.coords.items() if dim not in c.dims})
    cube.attrs = dict((first if alike else _unmarked(first)).attrs)
    kept = (
        "grid_mapping",
        "_FillValue",
        *((*_PACKING, APPLIED_RANGE, STORED_TYPE) if alike else ()),
    )
    cube.encoding = {key: first.encoding[key] for key in kept if key in first.encoding}
    return cube


def _in_one_type_of_date(pieces: list[xr.DataArray], dim: str) -> list[xr.DataArray]:
    """Give all files cftime's dates, if some lie past 2262, where xarray turns to those."""
    calendars = {getattr(piece[dim].values[0], "calendar", None) for piece in pieces} - {None}
    if len(calendars) != 1 or not calendars <= {"standard", "proleptic_gregorian"}:
        return pieces
    calendar = str(*calendars)
    return [
        piece.assign_coords({dim: piece[dim].convert_calendar(calendar, dim, use_cftime=True)[dim]})
        if piece[dim].dtype.kind == "M"
        else piece
        for piece in pieces
    ]


def _kind_of_time(coordinate: xr.DataArray) -> str:
    if coordinate.dtype.kind in "iuf":
        return str(coordinate.attrs.get("units", "numbers"))
    calendar = getattr(coordinate.values[0], "calendar", None)
    return f"dates in the {calendar} calendar" if calendar else "dates"


def _unmarked(da: xr.DataArray) -> xr.DataArray:
    plain = da.copy(deep=False)
    plain.attrs = {key: value for key, value in da.attrs.items() if key not in _STORED_ATTRS}
    return plain


def _masked(da: xr.DataArray) -> xr.DataArray:
    """Mask a file by its own attributes, while its own packing is still known."""
    one = parse_values(da, stored_units=True)
    if one.decoder.is_plain:
        return da
    stored = one.numbers.data
    return da.copy(deep=False, data=np.where(one.decoder.valid(stored), stored, np.nan))
