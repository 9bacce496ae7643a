"""Reading a table of sample points or a transect."""

import re
import warnings
from collections.abc import Collection
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import SurrogateWarning, check_choice
from xsurrogate._io.angles import degrees, holds_angles
from xsurrogate._io.date_columns import holds_dates, may_hold_dates, read_dates, row_dates
from xsurrogate._io.delimited import read_lines
from xsurrogate._io.numerals import Column, likely_readings
from xsurrogate._io.stations import read_stations
from xsurrogate._io.table import Table, find_table
from xsurrogate._io.vectors import (
    column_values,
    is_untyped,
    is_vector,
    numbers_in_text,
    point_frame,
)
from xsurrogate._spatial.dated_points import ROW_DATE
from xsurrogate._spatial.georeference import GRID_MAPPING, axis_attrs, grid_mapping
from xsurrogate._spatial.notes import PASSED_OVER, UNPLACED
from xsurrogate._spatial.remote import spelt_out

_LONGITUDES = (
    "lon",
    "longitude",
    "long",
    "lng",
    "decimallongitude",
    "decimal_longitude",
    "longitude_dd",
    "lon_dd",
    "location-long",
)
_LATITUDES = (
    "lat",
    "latitude",
    "decimallatitude",
    "decimal_latitude",
    "latitude_dd",
    "lat_dd",
    "location-lat",
)
_GEOGRAPHIC = [(lon, lat) for lon in _LONGITUDES for lat in _LATITUDES]
_RESERVED = ("x", "y", "point", "surrogate", GRID_MAPPING, ROW_DATE)
_LONGEST_NAME = 200


class Unnamed(str):
    """A default heading, as against the same heading named by the user."""


_X, _Y = Unnamed("x"), Unnamed("y")


def read_points(
    path: str | PathLike[str] | pd.DataFrame,
    x: str | None = _X,
    y: str | None = _Y,
    crs: Any = None,
    *,
    columns: str | Collection[str] | None = None,
    text: str | Collection[str] = (),
    missing: str | float | Collection[str | float] = (),
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> xr.Dataset:
    """Read a table with a row for each point.

    The separator, decimal mark and encoding are worked out from the file. Where it leaves
    them in doubt, the message names the line and the argument that settles it.

    Parameters
    ----------
    path : str, path or geopandas.GeoDataFrame
        A CSV or TSV file, in which lines above the header are skipped; or points in a
        GeoDataFrame or a vector file, such as a GeoPackage, which bring their positions and CRS;
        or a netCDF file of stations, which keeps its own dimensions.
    x, y : str
        The headings of the positions, in any letter case. A table with no ``x`` and ``y``
        may have ``lon`` and ``lat``; one with both pairs should name one. ``y=None``
        reads a transect, or a time series if `x` holds dates such as 2024-01-31. ``x=None``
        reads the named `columns` of a table without positions.
    crs : str, int or CRS, optional
        The positions' reference system. Columns headed as longitude and latitude are in
        EPSG:4326 by default. In a geographic system, distances are great-circle metres.
    columns : str or list of str, optional
        The variables to read. The default is all.
    text : str or list of str, optional
        Columns to keep as written, as classes, even if they hold numbers or ``NA``.
    missing : str, number or list, optional
        Further spellings of a missing value, such as ``-9999`` or ``"n.d."``.
    sep : str, optional
        The character between cells, or ``"tab"``.
    decimal : {".", ","}, optional
        The decimal mark.
    encoding : str, optional
        The code page, such as ``"cp1250"``.

    Returns
    -------
    xarray.Dataset
        One variable a column along ``point``, with coordinates ``x`` and ``y``. Numbers are
        floats, NaN where missing; text is empty where missing. A heading that netCDF would
        refuse is respelled with underscores, and kept as the variable's ``long_name``. A column
        headed ``date`` or ``time`` also gives the coordinate ``row_date``.

    Notes
    -----
    Positions without a CRS are taken to lie on a flat plane, so degrees under other headings
    than longitude and latitude need ``crs="EPSG:4326"``.

    Examples
    --------
    >>> import xsurrogate as xs
    >>> sites = xs.read_points(xs.sample_path("sites.csv"))
    >>> sites.ndvi.sizes["point"]
    200
    """
    if decimal is not None:
        check_choice("decimal mark", decimal, (".", ","))
    if is_vector(path):
        if (x, y, sep, encoding) != ("x", "y", None, None):
            raise ValueError("x, y, sep and encoding are for text files. Drop them.")
        return _from_vector(path, crs, columns, _listed(text), _listed(missing), decimal)
    if (
        isinstance(path, str | PathLike)
        and (stations := read_stations(spelt_out(path))) is not None
    ):
        if (x, y, crs, sep, decimal, encoding) != ("x", "y", *[None] * 4) or text or missing:
            raise ValueError(
                "A file of stations says how to read it. Drop all options but columns."
            )
        for name in _listed(columns or ()):
            check_choice("column", name, list(stations.variables))
        labels = {*_listed(columns or ())} & ({*stations.coords} - {*stations.dims})
        return stations if columns is None else stations.reset_coords(labels)[_listed(columns)]
    if x is None and not columns:
        raise ValueError("With x=None, name the columns to read, by which the header is found.")
    keys = [tuple(_listed(columns)) if x is None else (x,) if y is None else (x, y)]
    if not all(isinstance(name, str) and name.strip() for name in keys[0]):
        raise ValueError(f"x and y must be headings, not {x!r} and {y!r}. y may also be None.")
    keys += _GEOGRAPHIC * ((x, y) == ("x", "y"))
    table, key = find_table(read_lines(path, encoding), keys, sep)
    axes = [] if x is None else [table.index(name) for name in key]
    if len(set(axes)) < len(axes):
        raise ValueError(f"x and y are both {x!r}. For a transect, pass y=None.")
    verbatim = {table.index(name) for name in _listed(text)}
    chosen = _chosen(table, axes, columns)

    absent = _listed(missing)
    found = _columns(table, absent)
    likely = likely_readings([c for i, c in enumerate(found) if i not in verbatim], table.sep)

    def numbers(column: Column) -> Array:
        values = column.numbers(decimal, likely)
        values[np.isin(values, column.codes(absent, decimal, likely))] = np.nan
        return values

    def position(column: Column, hemispheres: str) -> Array:
        if y is None and holds_dates(column):
            return read_dates(column)
        if y is not None and holds_angles(column):
            return degrees(column, hemispheres)
        words = [word for word in absent if not Column("", [word], [0]).marks]
        values = replace(column, missing=words).numbers(decimal, likely)
        return _without_strays(values, column.codes(absent, decimal, likely))

    positions = [position(found[i], sides) for i, sides in zip(axes, ("EW", "NS"), strict=False)]
    if y is not None and any(holds_angles(found[i]) for i in axes):
        crs = "EPSG:4326" if crs is None else crs
    placed = (
        _placed(positions, [found[i] for i in axes]) if axes else np.ones(len(table.rows), bool)
    )
    coords = _coords(positions, [found[i] for i in axes], placed, crs)
    undecided = isinstance(x, Unnamed) and isinstance(y, Unnamed) and key == (x, y)
    if undecided and (crs is None or _parse_crs(crs).is_geographic):
        coords["x"].attrs |= _passed_over(found, positions)
    if not placed.all():
        rows = [row for row, keep in zip(table.rows, placed, strict=True) if keep]
        found = _columns(Table(table.header, rows, table.sep), absent)

    if len(axes) == 2:
        coords |= row_dates(found)
    variables: dict[str, xr.Variable] = {}
    for i in chosen:
        column = found[i]
        if i in verbatim:
            values = column.labels(absent=())
        else:
            values = column.labels() if column.is_text() else numbers(column)
        _add_variable(variables, column.name, values, table.header.cells, coords)
    return xr.Dataset(variables, coords)


def has_positions(path: str, y: str | None, sep: str | None, encoding: str | None) -> bool:
    """Say whether a text table has the usual headings of positions; without `y`, of a transect."""
    lines = read_lines(path, encoding)
    try:
        find_table(lines, [("x", "y"), *_GEOGRAPHIC] if y else [("x",)], sep)
    except ValueError:
        return False
    return True


def _passed_over(columns: list[Column], positions: list[Array]) -> dict[str, str]:
    """Warn of longitudes and latitudes that are not x and y, and return a note of them."""
    lon, lat = (
        next((column for column in columns if column.name.lower() in names), None)
        for names in (_LONGITUDES, _LATITUDES)
    )
    if lon is None or lat is None:
        return {}
    if lon.marks and lat.marks:
        theirs = [column.numbers(max(column.marks)) for column in (lon, lat)]
        if not (np.abs((np.subtract(theirs, positions) + 180) % 360 - 180) > 0.01).any():
            return {}
    warnings.warn(
        f"The positions are taken from x and y, but the table has {lon.name} and {lat.name} too. "
        f"Say which to use: x={lon.name!r} and y={lat.name!r}, or x='x' and y='y'.",
        SurrogateWarning,
        stacklevel=3,
    )
    return {PASSED_OVER: f"{lon.name} {lat.name}"}


def _from_vector(
    source: Any,
    crs: Any,
    columns: str | Collection[str] | None,
    text: list[str],
    absent: list[str],
    decimal: str | None,
) -> xr.Dataset:
    frame = point_frame(source)
    if crs is not None and frame.crs and not frame.crs.equals(_parse_crs(crs), True):
        raise ValueError(f"The points are in {frame.crs.name}. Drop crs=, or use to_crs() first.")
    # The bounds of a point are the point, and NaN where a row has none.
    positions = list(frame.geometry.bounds.to_numpy()[:, :2].T)
    axes = [Column(name, [*map(str, frame.geometry)], [*range(1, len(frame) + 1)]) for name in "xy"]
    placed = _placed(positions, axes)
    coords = _coords(positions, axes, placed, frame.crs.to_wkt() if frame.crs else crs)
    found = {str(name): data[placed] for name, data in frame.items() if data.dtype != "geometry"}
    chosen = list(found if columns is None else dict.fromkeys(_listed(columns)))
    for heading in (*chosen, *text):
        check_choice("column", heading, found)
    lines = [*range(1, np.count_nonzero(placed) + 1)]
    timed = {
        k: v.astype("string").fillna("") for k, v in found.items() if may_hold_dates(k, v.dtype)
    }
    coords |= row_dates([Column(name, cells.tolist(), lines) for name, cells in timed.items()])
    variables: dict[str, xr.Variable] = {}
    for heading in chosen:
        values = column_values(found[heading], heading in text, absent)
        if heading not in text and pd.api.types.infer_dtype(found[heading]) == "string":
            values = numbers_in_text(heading, values, absent, decimal, is_untyped(source))
        _add_variable(variables, heading, values, found, coords)
    return xr.Dataset(variables, coords)


def _add_variable(
    variables: dict[str, xr.Variable],
    heading: str,
    values: Array,
    headings: Collection[str],
    coords: Collection[str],
) -> None:
    name = _variable_name(heading, [*variables, *_RESERVED], headings)
    attrs = {} if name == heading else {"long_name": heading}
    encoded = {"grid_mapping": GRID_MAPPING} if GRID_MAPPING in coords else {}
    variables[name] = xr.Variable("point", values, attrs, encoded)


def _listed(given: Any) -> list[str]:
    return [str(item) for item in ([given] if np.isscalar(given) else given)]


def _columns(table: Table, missing: list[str]) -> list[Column]:
    lines = [row.line for row in table.rows]
    return [
        Column(heading or f"column_{i + 1}", [row.cells[i] for row in table.rows], lines, missing)
        for i, heading in enumerate(table.header.cells)
    ]


def _chosen(table: Table, axes: list[int], names: str | Collection[str] | None) -> list[int]:
    """Return the places of the variables. An unnamed first column is R's or pandas' row names."""
    if names is not None:
        return list(dict.fromkeys(table.index(name) for name in _listed(names)))
    return [
        table.index(heading) if heading else i
        for i, heading in enumerate(table.header.cells)
        if i not in axes and (heading or (i and any(row.cells[i] for row in table.rows)))
    ]


def _variable_name(heading: str, taken: Collection[str], headings: Collection[str]) -> str:
    name = re.sub(r"^(?=[^\w\x80-\U0010ffff])|[/\x00-\x1f\x7f]", "_", heading)
    name = name.encode()[:_LONGEST_NAME].decode(errors="ignore").strip()
    while name in taken or (name != heading and name in headings):
        name += "_"
    return name


def _without_strays(positions: Array, codes: Array) -> Array:
    """Return positions with NaN for each missing-value code that is no place among the others."""
    others = np.unique(positions[np.isfinite(positions) & ~np.isin(positions, codes)])
    if len(others) > 1:
        beyond = np.maximum(others[0] - codes, codes - others[-1])
        codes = codes[beyond > np.where(codes == 0, np.ptp(others), 2 * np.median(np.diff(others)))]
    return np.where(np.isin(positions, codes), np.nan, positions)


def _placed(positions: list[Array], axes: list[Column]) -> Array:
    """Return which rows have a position, with a warning if some have none."""
    placed = np.all([np.isfinite(position) for position in positions], axis=0)
    if not placed.any():
        names = " and ".join(repr(axis.name) for axis in axes)
        raise ValueError(f"No row has a position in {names}. Check x= and y=.")
    if lost := [str(axes[0].lines[row]) for row in np.flatnonzero(~placed).tolist()]:
        listing = ", ".join(lost[:5]) + f" and {len(lost) - 5:,} more" * (len(lost) > 5)
        warnings.warn(
            f"Rows with no position were left out: line{'s' * (len(lost) > 1)} {listing}.",
            SurrogateWarning,
            stacklevel=3,
        )
    return placed


def _coords(
    positions: list[Array], axes: list[Column], placed: Array, crs: Any
) -> dict[str, xr.Variable]:
    names = [axis.name.lower() for axis in axes]
    if len(axes) == 2 and names[0] in _LATITUDES and names[1] in _LONGITUDES:
        raise ValueError("x is the longitude and y the latitude. Swap x= and y=.")
    if crs is None and len(axes) == 2 and names[0] in _LONGITUDES and names[1] in _LATITUDES:
        crs = "EPSG:4326"
    coords = {}
    if crs is not None:
        crs = _parse_crs(crs)
        coords[GRID_MAPPING] = grid_mapping(crs)
        if crs.is_geographic:
            _check_degrees(positions, axes)
    for name, position, axis in zip("xy", positions, axes, strict=False):
        attrs = {} if crs is None else axis_attrs(name.upper(), crs)
        if axis.name.lower() != name:
            attrs["long_name"] = axis.name
        coords[name] = xr.Variable("point", position[placed], attrs)
    if not placed.all():
        coords["x"].attrs[UNPLACED] = int(np.count_nonzero(~placed))
    return coords


def _parse_crs(crs: Any) -> Any:
    import rasterio

    try:
        # Outside an environment, GDAL prints its own complaint too.
        with rasterio.Env():
            return rasterio.CRS.from_user_input(int(crs) if str(crs).isdecimal() else crs)
    except ValueError:
        raise ValueError(f"Unknown CRS {crs!r}. Give a code, as in crs='EPSG:4326'.") from None


def _check_degrees(positions: list[Array], axes: list[Column]) -> None:
    if len(axes) == 1:
        raise ValueError("A geographic CRS needs both longitude and latitude. Give y= or no crs=.")
    for position, axis, limit in zip(positions, axes, (360, 90), strict=True):
        if (beyond := np.flatnonzero(np.isfinite(position) & (np.abs(position) > limit))).size:
            raise ValueError(
                f"{axis.where(beyond[0])} is beyond {limit} degrees. Check that x is the "
                "longitude, or give the positions' own system with crs=."
            )
