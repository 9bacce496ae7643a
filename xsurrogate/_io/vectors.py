"""Points from a GeoDataFrame, or from a vector file."""

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from xsurrogate._core.arrays import Array
from xsurrogate._io.provenance import expanded

_SUFFIXES = (".gpkg", ".shp", ".geojson", ".json", ".fgb", ".gml", ".kml", ".gdb", ".shp.zip")


def is_vector(source: Any) -> bool:
    """Say whether this is a table in memory, or is named like a vector file."""
    if isinstance(source, str | PathLike):
        return Path(source).name.lower().endswith(_SUFFIXES)
    return isinstance(source, pd.DataFrame | pd.Series)


def point_frame(source: Any) -> Any:
    """Return a GeoDataFrame in which each row is one point, or has no geometry."""
    try:
        import geopandas
    except ImportError:
        raise ValueError("Reading vector data needs geopandas: pip install geopandas.") from None
    if isinstance(source, str | PathLike):
        if not (path := expanded(source)).exists():
            raise FileNotFoundError(f"No such file: {source}. Check the path.")
        try:
            layers = geopandas.list_layers(path).dropna()["name"].tolist()
            source = geopandas.read_file(path, layer=layers[0] if layers else None)
        except RuntimeError as error:
            raise ValueError(f"{path} is not a vector file that GDAL can read: {error}") from None
        if len(layers) > 1:
            raise ValueError(
                f"{path} has the layers {layers}. Pick one with geopandas.read_file(path, "
                "layer=...), and pass that to read_points."
            )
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
