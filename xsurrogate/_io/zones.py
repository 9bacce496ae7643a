"""Zones as users give them: a vector file, a GeoDataFrame, or a map of labels."""

import os
from dataclasses import dataclass
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import check_choice, quoted
from xsurrogate._io.vectors import read_layer
from xsurrogate._spatial.inputs import Input
from xsurrogate._spatial.regions import Region, check_zone_count, labelled_regions
from xsurrogate._spatial.space import Grid

if TYPE_CHECKING:
    from geopandas import GeoDataFrame, GeoSeries

ZonesLike: TypeAlias = "GeoDataFrame | GeoSeries | xr.DataArray | str | os.PathLike[str] | None"

#: The dimension of results, the coordinate from which they are drawn, and any names of its codes.
ZONE, OUTLINE, ZONE_NAME = "zone", "zone_outline", "zone_name"


@dataclass(frozen=True, eq=False)
class Zoning:
    """The name, the cells and, where there is one, the outline of each zone."""

    names: Array
    regions: tuple[Region, ...]
    outlines: list[str] | None
    #: Any polygons as they were given, by name.
    polygons: Any = None
    #: What each is called, if a legend names its code.
    titles: Array | None = None

    @classmethod
    def of(cls, zones: ZonesLike, like: Input, resample: bool = False) -> "Zoning":
        """Lay zones on the cells of a map. With `resample`, labels may come from another grid."""
        if not isinstance(zones, xr.DataArray):
            return cls._of_polygons(read_zones(zones), like)
        labels, legend, regions = labelled_regions(zones, like, resample)
        outlines = None
        if isinstance(like.space, Grid) and find_spec("shapely"):
            from xsurrogate._spatial.outlines import traced

            outlines = [traced(region, like.space) for region in regions]
        titles = (
            np.array([str(legend.get(code, code)) for code in labels], object) if legend else None
        )
        return cls(_names(labels), tuple(regions), outlines, None, titles)

    @classmethod
    def _of_polygons(cls, zones: Any, like: Input) -> "Zoning":
        from xsurrogate._spatial.outlines import outline
        from xsurrogate._spatial.polygons import Overlay

        names, overlay = _names(zones.index), Overlay(zones.crs, like.space)
        placed = [overlay.polygons(geometry) for geometry in zones]
        regions = tuple(Region.of(overlay.patches(parts), like.space) for parts in placed)
        outlines = [outline(parts, overlay.extent) for parts in placed]
        return cls(names, regions, outlines, zones.set_axis(names))


def read_zones(zones: Any, name: str | None = None) -> Any:
    """Return a GeoSeries of polygons. Its index names them, or else the column `name` does."""
    if isinstance(zones, str | os.PathLike):
        zones = read_layer(zones, "For a raster of labels, pass zones=xs.open_raster(path).")
    if not isinstance(zones, pd.DataFrame | pd.Series) or not hasattr(zones, "geom_type"):
        raise ValueError(
            "zones= takes a GeoDataFrame or GeoSeries of polygons, the path of a vector file, or "
            f"a DataArray of labels, not {type(zones).__name__}."
        )
    if name is not None:
        check_choice("column of names", name, list(zones.columns.drop(zones.geometry.name)))
        zones = zones.set_index(name)
    check_zone_count(len(zones))
    kinds = set(zones.geom_type[~zones.is_empty].dropna())
    if kinds and not kinds & {"Polygon", "MultiPolygon", "GeometryCollection"}:
        raise ValueError(
            f"Zones must be polygons, not {quoted(sorted(kinds))}. Give them an area, as with "
            "zones.buffer(distance)."
        )
    return zones.geometry


def _names(index: pd.Index) -> Array:
    """Return distinct names, in a type that files can hold."""
    if not len(index):
        raise ValueError("There are no zones. Check the selection, or the labels' nodata value.")
    if isinstance(index, pd.MultiIndex):
        index = pd.Index([", ".join(map(str, levels)) for levels in index])
    if index.hasnans:
        raise ValueError("Some zones have no name. Name or drop them, or use another column.")
    names = np.asarray(pd.Index(index.tolist()))
    if names.dtype.kind not in "biufM":
        names = np.array([str(name) for name in names], object)
    if (repeated := pd.Index(names).duplicated()).any():
        raise ValueError(
            f"Several zones are named {names[repeated].tolist()[0]!r}. Name them by another "
            "column, or merge them with zones.dissolve(column)."
        )
    return names
