"""Places on the ground to colour and to mark: the cells of a raster, polygons, or points."""

from dataclasses import dataclass
from importlib.util import find_spec
from math import ceil
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.path import Path
from matplotlib.ticker import FuncFormatter, MaxNLocator
from matplotlib.transforms import Affine2D

from xsurrogate._core.arrays import Array
from xsurrogate._io.vectors import read_layer
from xsurrogate._io.zones import OUTLINE, ZONE
from xsurrogate._plot import style
from xsurrogate._plot.options import Options
from xsurrogate._spatial.crs import read_crs
from xsurrogate._spatial.georeference import numeric
from xsurrogate._spatial.space import Grid, Sites, locate

#: More cells a side than a panel has pixels would only cost time and memory.
_MOST_CELLS = 1500
#: A map more than this many times as wide as high is stretched, to be seen at all.
_THINNEST = 8
#: Dots need to be this many points apart. Among smaller cells, only every so many gets one.
_DOT_SPACING = 3.5
_MOST_EDGES = 100_000


@dataclass(frozen=True, eq=False)
class Canvas:
    """Where some values lie."""

    crs: Any
    geographic: bool
    #: West, south, east and north.
    bounds: Any
    shape: tuple[int, ...]

    def paint(self, ax: Axes, values: Array, **scale: Any) -> Any:
        """Colour each place, and return what a colour bar needs."""
        raise NotImplementedError

    def mark(self, ax: Axes, chosen: Array, inches: float) -> None:
        """Put a dot on some places, in a panel that is `inches` wide."""
        raise NotImplementedError

    @property
    def _stretch(self) -> float:
        """How much longer a unit north is than a unit east."""
        middle = np.radians((self.bounds[1] + self.bounds[3]) / 2)
        return float(1 / max(np.cos(middle), 0.1)) if self.geographic else 1.0

    @property
    def _ratio(self) -> float:
        west, south, east, north = self.bounds
        return float((east - west) / ((north - south) * self._stretch))

    def size(self, side: float) -> tuple[float, float]:
        """Return the inches that cover about as much as a square of `side`."""
        root = np.sqrt(np.clip(self._ratio, 0.5, 5))
        return float(side * root), float(side / root)

    def frame(self, ax: Axes, options: Options, ticks: bool = True) -> None:
        """Give the axes the extent and shape of the ground, their labels, and any outlines."""
        if (outline := options.take("outline")) is not None:
            lines = LineCollection(self._lines(outline), colors="#333333", linewidths=0.6)
            ax.add_collection(lines, autolim=False)
        west, south, east, north = self.bounds
        is_thin = not 1 / _THINNEST < self._ratio < _THINNEST
        ax.set(xlim=(west, east), ylim=(south, north), aspect="auto" if is_thin else self._stretch)
        ax.spines[:].set_visible(True)
        if not ticks:
            ax.set(xticks=[], yticks=[])
            return
        in_metres = self.crs is not None and getattr(self.crs, "linear_units", "") == "metre"
        for axis, name, sides in ((ax.xaxis, "x", "WE"), (ax.yaxis, "y", "SN")):
            if self.geographic:
                steps = (
                    [1, 3, 6, 9, 10] if np.ptp(axis.get_view_interval()) > 120 else [1, 2, 5, 10]
                )
                axis.set_major_locator(MaxNLocator(_tick_count(ax, name, self._ratio), steps=steps))
                axis.set_major_formatter(FuncFormatter(lambda at, _, s=sides: _degrees(at, s)))
                continue
            axis.set_major_locator(MaxNLocator(4))
            unit = 1000 if in_metres else 1
            axis.set_major_formatter(FuncFormatter(lambda at, _, u=unit: f"{at / u:z,.10g}"))
            axis.set_label_text(name + " (km)" * in_metres)

    def _lines(self, outline: Any) -> list[Array]:
        """Return the edges of polygons or lines, in this canvas's coordinates."""
        if find_spec("geopandas") is None:
            raise ValueError("outline= needs the geopandas package: pip install geopandas.")
        import geopandas
        import shapely

        if isinstance(outline, str) or hasattr(outline, "__fspath__"):
            outline = read_layer(outline, "Give outline= a vector file of polygons or lines.")
        try:
            shapes = geopandas.GeoSeries(getattr(outline, "geometry", outline)).dropna()
        except (TypeError, ValueError):
            raise ValueError(
                "outline= takes polygons or lines: a GeoDataFrame, shapely geometries or the path "
                f"of a vector file, not {type(outline).__name__}."
            ) from None
        crs = self.crs.to_wkt() if self.crs else "EPSG:4326" if self.geographic else None
        if crs and shapes.crs:
            shapes = shapes.to_crs(crs)
        parts = shapely.get_parts(shapely.get_parts(np.asarray(shapes.values)))
        edges = [*shapely.get_rings(parts), *parts[shapely.get_dimensions(parts) == 1]]
        turns = (-360, 0, 360) if self.geographic else (0,)
        lines = [shapely.get_coordinates(edge) + (turn, 0) for edge in edges for turn in turns]  # noqa: RUF005
        lines = [np.where(np.isfinite(line), line, np.nan) for line in lines]
        lowest, highest = np.reshape(self.bounds, (2, 2))
        near = [
            line
            for line in lines
            if (line >= lowest).any(axis=0).all() and (line <= highest).any(axis=0).all()
        ]
        if not near:
            raise ValueError("outline= has no polygon or line on this map. Check its CRS.")
        return near


def _tick_count(ax: Axes, axis: str, ratio: float) -> int:
    """Return how many intervals leave room for labels such as 120°W, on a map of this shape."""
    width = min(ax.bbox.width, ratio * ax.bbox.height)
    return int(np.clip((width if axis == "x" else ax.bbox.height) / ax.figure.dpi / 0.75, 2, 7))


def _degrees(angle: float, sides: str) -> str:
    angle = (angle + 180) % 360 - 180
    side = "" if round(abs(angle), 9) in (0, 180) else sides[int(angle > 0)]
    return f"{abs(angle):.8g}°{side}"


def _dot(ax: Axes, xy: Array, diameter: float) -> None:
    ax.scatter(
        xy[:, 0],
        xy[:, 1],
        diameter**2,
        style.INK,
        edgecolors="white",
        linewidths=diameter / 12,
        zorder=3,
    )


@dataclass(frozen=True, eq=False)
class RasterCanvas(Canvas):
    """Cells in their true shape on the ground, rotated ones too."""

    grid: Grid

    @classmethod
    def of(cls, grid: Grid) -> "RasterCanvas":
        """Return the canvas of a grid."""
        rows, columns = grid.shape
        corners = np.array([grid.transform * (x, y) for x in (0, columns) for y in (0, rows)])
        bounds = (*corners.min(axis=0), *corners.max(axis=0))
        return cls(grid.crs, grid.geographic, bounds, grid.shape, grid)

    @property
    def _to_ground(self) -> Affine2D:
        return Affine2D(np.array(self.grid.transform).reshape(3, 3))

    def paint(self, ax: Axes, values: Array, **scale: Any) -> Any:
        rows, columns = self.grid.shape
        return ax.imshow(
            values[:: ceil(rows / _MOST_CELLS), :: ceil(columns / _MOST_CELLS)],
            extent=(0, columns, rows, 0),
            origin="upper",
            interpolation="nearest",
            transform=self._to_ground + ax.transData,
            **scale,
        )

    def frame(self, ax: Axes, options: Options, ticks: bool = True) -> None:
        super().frame(ax, options, ticks)
        if self.crs is None and not self.geographic and self.grid.transform.e > 0:
            ax.invert_yaxis()

    def mark(self, ax: Axes, chosen: Array, inches: float) -> None:
        points = 72 * inches * np.array([1 / np.clip(self._ratio, 0.5, 5), 1]) / chosen.shape
        down, across = np.ceil(_DOT_SPACING / points).astype(int)
        cells = np.argwhere(chosen[down // 2 :: down, across // 2 :: across])
        centres = cells * (down, across) + (down // 2 + 0.5, across // 2 + 0.5)
        _dot(ax, self._to_ground.transform(centres[:, ::-1]), np.clip(0.33 * points.min(), 1.5, 6))
        if down * across > 1 and len(edges := _edges(chosen)) <= _MOST_EDGES:
            # The cells between the dots still get their mark.
            transform = self._to_ground + ax.transData
            lines = LineCollection(
                list(edges), colors=style.INK, linewidths=0.4, transform=transform
            )
            ax.add_collection(lines, autolim=False)


def _edges(chosen: Array) -> Array:
    """Return the sides of cells that part the chosen ones from the rest."""
    padded, edges = np.pad(chosen, 1), []
    for axis, step in ((0, (1, 0)), (1, (0, 1))):
        starts = np.argwhere(np.diff(padded, axis=axis))[:, ::-1] - step
        edges.append(np.stack([starts, starts + step], axis=1))
    return np.concatenate(edges)


@dataclass(frozen=True, eq=False)
class ZoneCanvas(Canvas):
    """The outlines of zones."""

    outlines: Array

    def paint(self, ax: Axes, values: Array, **scale: Any) -> Any:
        import shapely

        # Small zones go on top, where they overlap large ones.
        order = np.argsort(-shapely.area(self.outlines), kind="stable")
        order = order[~shapely.is_empty(self.outlines[order])]
        paths = [_path(outline) for outline in self.outlines[order]]
        zones = PathCollection(paths, edgecolors="grey", linewidths=0.3, **scale)
        zones.set_array(values[order])
        return ax.add_collection(zones)

    def mark(self, ax: Axes, chosen: Array, inches: float) -> None:
        import shapely

        zones = self.outlines[chosen & ~shapely.is_empty(self.outlines)]
        largest = [max(zone.geoms, key=lambda part: part.area) for zone in zones]
        _dot(ax, shapely.get_coordinates(shapely.point_on_surface(largest)), 4.5)


def _path(outline: Any) -> Path:
    from shapely.geometry.polygon import orient

    # A hole is left unfilled only if it winds the other way.
    rings = [
        ring for part in map(orient, outline.geoms) for ring in (part.exterior, *part.interiors)
    ]
    return Path.make_compound_path(*(Path(np.array(ring.coords), closed=True) for ring in rings))


@dataclass(frozen=True, eq=False)
class SiteCanvas(Canvas):
    """Scattered sites."""

    xy: Array

    @classmethod
    def of(cls, xy: Array, crs: Any, geographic: bool) -> "SiteCanvas":
        """Return the canvas of some sites, with a margin around them."""
        margin = 0.04 * np.ptp(xy, axis=0).max() or 1
        bounds = (*(xy.min(axis=0) - margin), *(xy.max(axis=0) + margin))
        return cls(crs, geographic, bounds, (len(xy),), xy)

    @property
    def _area(self) -> float:
        return float(np.clip(12_000 / len(self.xy), 1, 110))

    def paint(self, ax: Axes, values: Array, **scale: Any) -> Any:
        look: dict[str, Any] = {"edgecolors": "grey", "linewidths": self._area / 200}
        return ax.scatter(
            self.xy[:, 0], self.xy[:, 1], self._area, values, plotnonfinite=True, **look, **scale
        )

    def mark(self, ax: Axes, chosen: Array, inches: float) -> None:
        _dot(ax, self.xy[chosen], 0.4 * self._area**0.5)


def canvas_of(da: xr.DataArray, dims: Any = None) -> Canvas | None:
    """Return where the values of one map lie; None if they cannot be drawn as a map."""
    if da.dims == (ZONE,):
        return _polygons(da)
    try:
        space = locate(da, dims)
    except ValueError:
        if da.ndim != 2:
            return None
        # A grid with uneven rows is drawn by its indices.
        space = locate(xr.DataArray(da.variable.data, dims=da.dims), da.dims)
    if isinstance(space, Sites) and space.points.xy[:, 1].any():
        return SiteCanvas.of(space.points.xy, read_crs(da), space.points.geographic)
    return RasterCanvas.of(space) if isinstance(space, Grid) else None


def _polygons(da: xr.DataArray) -> ZoneCanvas | None:
    if OUTLINE not in da.coords or not find_spec("shapely"):
        return None
    import shapely
    from rasterio.crs import CRS

    outlines = shapely.from_wkt(da[OUTLINE].values.astype(object))
    if shapely.is_empty(outlines).all():
        return None
    crs = CRS.from_wkt(wkt) if (wkt := da[OUTLINE].attrs.get("crs")) else None
    return ZoneCanvas(
        crs,
        bool(crs and crs.is_geographic),
        shapely.total_bounds(outlines),
        outlines.shape,
        outlines,
    )


def along(coordinate: xr.DataArray) -> tuple[Array, str]:
    """Return a transect's positions in a form that matplotlib takes, and their name."""
    if coordinate.dtype.kind not in "mO":
        return coordinate.values, str(coordinate.name)
    origin = " since 1970" if coordinate.dtype.kind == "O" else ""
    return numeric(coordinate.values) / 86_400, f"{coordinate.name} (days{origin})"
