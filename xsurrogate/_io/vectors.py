"""Vector files, and points from one or from a GeoDataFrame."""

import warnings
from contextlib import suppress
from importlib.util import find_spec
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import SurrogateWarning, quoted
from xsurrogate._io.fetching import local_copy
from xsurrogate._io.numerals import MISSING_NUMBERS, Column, likely_readings
from xsurrogate._spatial.remote import Location, address, located
from xsurrogate._spatial.source import open_dataset
from xsurrogate._spatial.urls import public_name

_SUFFIXES = (".gpkg", ".shp", ".geojson", ".json", ".fgb", ".gml", ".gdb", ".shp.zip")
#: In these, a number is text unless the file has a schema.
_UNTYPED = (".kml", ".kmz")
_COMPANIONS = {
    ".shp": (".shx", ".dbf", ".prj", ".cpg"),
    ".SHP": (".SHX", ".DBF", ".PRJ", ".CPG"),
    ".gml": (".xsd", ".gfs"),
}


def is_vector(source: Any) -> bool:
    """Say whether this is a table in memory, or is named like a vector file."""
    if isinstance(source, str | PathLike):
        return Path(public_name(str(source))).name.lower().endswith(_SUFFIXES + _UNTYPED)
    return isinstance(source, pd.DataFrame | pd.Series)


def is_untyped(source: Any) -> bool:
    """Say whether this is a file in which text need not have been meant as text."""
    return isinstance(source, str | PathLike) and located(source).suffix.lower() in _UNTYPED


def holds_shapes(path: str) -> bool:
    """Say whether a file holds vector data. A GeoPackage, for one, may hold a raster instead."""
    file = located(path)
    # A remote raster is not fetched merely to look.
    if find_spec("geopandas") and (isinstance(file, Path) or is_vector(path)) and file.exists():
        with suppress(RuntimeError), warnings.catch_warnings(action="ignore"):
            return bool(len(_geopandas().list_layers(_on_disk(file)).dropna()))
        with suppress(ValueError), open_dataset(address(file)):
            return False
    return is_vector(path)


def read_layer(path: str | PathLike[str], otherwise: str = "It may be damaged.") -> Any:
    """Return the one layer of shapes in a file. `otherwise` is advice for any other file."""
    geopandas = _geopandas()
    if not (file := _on_disk(source := located(path))).exists():
        raise FileNotFoundError(f"No such file: {source}. Check the path.")
    try:
        layers = geopandas.list_layers(file).dropna()["name"].tolist()
        if len(layers) > 1:
            raise ValueError(
                f"{source} has the layers {quoted(layers)}. Save one as a file of its own, or in "
                f"Python pass geopandas.read_file(path, layer={layers[0]!r})."
            )
        return geopandas.read_file(file, layer=layers[0] if layers else None)
    except RuntimeError as error:
        raise ValueError(
            f"{source} is not a vector file that GDAL can read. {otherwise} GDAL says: {error}"
        ) from None


def _on_disk(file: Location) -> Path:
    return local_copy(file, _COMPANIONS.get(file.suffix, ()))


def _geopandas() -> Any:
    try:
        import geopandas
    except ImportError:
        raise ValueError("Reading vector data needs geopandas: pip install geopandas.") from None
    return geopandas


def point_frame(source: Any) -> Any:
    """Return a GeoDataFrame in which each row is one point, or has no geometry."""
    geopandas = _geopandas()
    if isinstance(source, str | PathLike):
        source = read_layer(source)
    if isinstance(source, geopandas.GeoSeries):
        source = geopandas.GeoDataFrame(geometry=source)
    if getattr(source, "active_geometry_name", None) is None:
        raise ValueError(
            "The table has no geometry. Give it one, as in geopandas.GeoDataFrame(table, "
            "geometry=geopandas.points_from_xy(table.x, table.y), crs=...)."
        )
    shapes = source.geometry[~(source.geometry.isna() | source.geometry.is_empty)]
    is_point = shapes.geom_type.isin(["Point", "MultiPoint"]) & (shapes.count_geometries() == 1)
    if not is_point.all():
        raise ValueError(
            f"Each row must be one point, and there is a {shapes.geom_type[~is_point].iloc[0]}. "
            "Take frame.representative_point() of shapes, or frame.explode() of multipoints."
        )
    return source


def column_values(column: pd.Series, as_text: bool, missing: list[str]) -> Array:
    """Return numbers as floats with NaN where missing, and classes as text that is empty there."""
    if not as_text and column.dtype == bool:
        return column.to_numpy(copy=True)
    if not as_text and pd.api.types.is_numeric_dtype(column := column.infer_objects()):
        values = column.to_numpy(float, na_value=np.nan)
        codes = pd.to_numeric(pd.Series(missing, dtype=object), errors="coerce").to_numpy(float)
        return np.where(np.isin(values, codes), np.nan, values)
    labels = np.array([str(item) for item in column], object)
    return np.where(column.isna().to_numpy() | np.isin(labels, missing), "", labels)


def numbers_in_text(
    heading: str, labels: Array, missing: list[str], decimal: str | None, untyped: bool
) -> Array:
    """Return a field of text as numbers if it holds measurements, and else as it is.

    Where the format has types, whole numbers that are stored as text may well be class codes.
    """
    column = Column(heading, [cell.strip() for cell in labels], range(1, len(labels) + 1), missing)
    if not any(labels) or column.is_text():
        return labels
    cells = [cell for cell in column.labels(MISSING_NUMBERS) if cell]
    whole = all(cell.isdecimal() for cell in cells)
    if column.marks and (untyped or not whole):
        likely = likely_readings([column], ",")
        values = column.numbers(decimal, likely)
        return np.where(np.isin(values, column.codes(missing, decimal, likely)), np.nan, values)
    if not (whole and any(cell[0] == "0" and len(cell) > 1 for cell in cells)):
        warnings.warn(
            f"The field {heading!r} is stored as text, so values such as {quoted(cells[:2])} are "
            f"taken as classes. If they are, pass text={heading!r}. If they are quantities, "
            "store them as numbers.",
            SurrogateWarning,
            stacklevel=4,
        )
    return labels
