"""Pictures of tests by zone: a map of the zones, or a ranked chart."""

from importlib.util import find_spec
from math import ceil, prod
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.path import Path

from xsurrogate._analysis.common.metadata import PREDICTOR
from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import check_choice
from xsurrogate._core.geometry import parallel_scale
from xsurrogate._io.geotiff import label_text
from xsurrogate._io.zones import OUTLINE, ZONE
from xsurrogate._plot import style, wording
from xsurrogate._plot.significance import Criterion, has_naive
from xsurrogate._plot.single import chance_bands
from xsurrogate._plot.windows import Panel, colour_scale, significance_marks

_MOST_LAYERS, _MOST_NAMES = 6, 200

_Layers = list[tuple[str, xr.Dataset]]


def draw_zones(
    result: xr.Dataset,
    title: str,
    criterion: Criterion,
    naive: bool,
    kind: str | None,
    colours: style.Colours = style.NO_COLOURS,
    own: Axes | None = None,
) -> Figure:
    """Draw each layer of a computed result: by default as a map, if it has outlines."""
    check_choice("kind", kind, ("map", "ranked", None))
    outlines = outlines_of(result)
    if kind == "map" and outlines is None:
        raise ValueError(
            f"A map of zones needs the result's {OUTLINE!r} coordinate, and geopandas: pip "
            "install geopandas. Use kind='ranked'."
        )
    stack = [dim for dim in result["statistic"].dims if dim != ZONE]
    layers = wording.layers(result, stack, _MOST_LAYERS)
    title += wording.omission(len(layers), prod(result.sizes[dim] for dim in stack))
    naive = naive and has_naive(result)
    if kind == "ranked" or outlines is None:
        colours.refuse()
        return _draw_ranks(layers, title, criterion, naive, own)
    return _draw_maps(result, outlines, layers, title, criterion, naive, colours, own)


def outlines_of(result: xr.Dataset) -> Array | None:
    """Return the polygons of the zones, if the result has any and shapely is installed."""
    if OUTLINE not in result.variables or not find_spec("shapely"):
        return None
    import shapely

    outlines = shapely.from_wkt(result[OUTLINE].values.astype(object))
    return None if shapely.is_empty(outlines).all() else outlines


def _heading(label: str, tests: xr.Dataset, criterion: Criterion, naive: bool) -> str:
    counts = f"{criterion.corrected(tests).sum():,} of {int((tests['status'] == 0).sum()):,}"
    ordinary = criterion.naive_note(tests) if naive else ""
    return style.plain(f"{wording.row_name(label)}\n{counts} significant{ordinary}".strip())


def _draw_maps(
    result: xr.Dataset,
    outlines: Array,
    layers: _Layers,
    title: str,
    criterion: Criterion,
    naive: bool,
    colours: style.Colours,
    own: Axes | None,
) -> Figure:
    import shapely
    from pyproj import CRS

    west, south, east, north = shapely.total_bounds(outlines)
    crs = result[OUTLINE].attrs.get("crs")
    in_degrees = bool(crs) and CRS(crs).is_geographic
    aspect = 1 / parallel_scale((south + north) / 2) if in_degrees else 1.0
    shape = float(np.clip(aspect * (north - south) / (east - west), 0.3, 1.3))
    columns = min(len(layers), 2)
    rows, width = ceil(len(layers) / columns), min(8, 5.5 / shape) / columns**0.7
    size = (columns * (width + 1.6), rows * (width * shape + 0.6) + 1.3)
    figure, axes = style.new_figure(title, size, rows, columns, ax=own)
    # Small zones go on top, where they overlap large ones.
    order = [i for i in np.argsort(-shapely.area(outlines)) if not outlines[i].is_empty]
    paths = [outline_path(outlines[i]) for i in order]
    panels = [
        Panel(name, one["statistic"].values, criterion.corrected(one)) for name, one in layers
    ]
    for ax, (label, tests), panel in zip(axes, layers, panels, strict=False):
        alike = [panel] if PREDICTOR in result.dims else panels
        zones = PathCollection(
            paths, edgecolors="grey", linewidths=0.3, **colour_scale(result, alike, colours)
        )
        zones.set_array(panel.statistic[order])
        ax.add_collection(zones)
        marked = [path for path, i in zip(paths, order, strict=True) if panel.significant[i]]
        look: dict[str, Any] = {"facecolor": "none", "edgecolor": style.INK, "hatch": "..."}
        ax.add_collection(PathCollection(marked, linewidths=0.9, **look))
        ax.set(xlim=(west, east), ylim=(south, north), aspect=aspect)
        ax.set(xlabel="longitude" if in_degrees else "x", ylabel="latitude" if in_degrees else "y")
        ax.set_title(_heading(label, tests, criterion, naive), fontsize="medium")
        extend = style.overflow(panel.statistic, zones.norm)
        name = style.plain(wording.statistic_label(tests))
        figure.colorbar(zones, ax=ax, label=name, extend=extend)
    for ax in axes[len(layers) :]:
        ax.set_axis_off()
    keys = []
    if any(panel.significant[order].any() for panel in panels):
        keys.append(Patch(label=f"significant, {criterion}", **look))
    if any(np.isnan(panel.statistic[order]).any() for panel in panels):
        keys.append(Patch(color=style.MISSING, label="not tested"))
    style.add_legend(figure, keys, ax=own)
    return figure


def outline_path(outline: Any) -> Path:
    """Return the outline of a zone as something to draw."""
    from shapely.geometry.polygon import orient

    # A hole is left unfilled only if it winds the other way.
    rings = [
        ring for part in map(orient, outline.geoms) for ring in (part.exterior, *part.interiors)
    ]
    return Path.make_compound_path(*(Path(np.array(ring.coords), closed=True) for ring in rings))


def _draw_ranks(
    layers: _Layers, title: str, criterion: Criterion, naive: bool, own: Axes | None
) -> Figure:
    count = max(int((tests["status"] == 0).sum()) for _, tests in layers)
    height = 2.6 + 0.17 * count if count <= _MOST_NAMES else 7
    figure, axes = style.new_figure(
        title, (1.5 + 6 * len(layers), height), columns=len(layers), ax=own
    )
    for ax, (label, tests) in zip(axes, layers, strict=True):
        untested = int((tests["status"] != 0).sum())
        note = f"; {untested:,} not tested" if untested else ""
        ax.set_title(_heading(label, tests, criterion, naive) + note, fontsize="medium")
        _rank(ax, tests, criterion, named=count <= _MOST_NAMES)
    panels = [Panel("", one["statistic"].values, criterion.corrected(one)) for _, one in layers]
    style.add_legend(
        figure, significance_marks(panels, criterion) + style.legend_entries(axes), ax=own
    )
    return figure


def _rank(ax: Axes, tests: xr.Dataset, criterion: Criterion, named: bool) -> None:
    """Draw a row for each tested zone, the highest statistic first."""
    tests = tests.isel({ZONE: tests["status"].values == 0})
    tests = tests.isel({ZONE: np.argsort(-tests["statistic"].values)})
    rows = np.arange(tests.sizes[ZONE])
    ax.axvline(0, color=style.MISSING, linewidth=1, zorder=0)
    low, high, name = chance_bands(tests, criterion)
    if np.isfinite(low + high).any():
        ax.hlines(rows, low, high, style.NULL, linewidth=6 if named else 1, label=name)
    faces = np.where(criterion.corrected(tests), style.OBSERVED, "white").tolist()
    size = 30 if named else 8
    ax.scatter(tests["statistic"], rows, size, faces, edgecolors=style.INK, zorder=3, lw=size / 40)
    ax.set(xlabel=style.plain(wording.statistic_label(tests)), ylim=(len(rows) or 1, -1))
    if named:
        ax.set_yticks(rows, [style.short(label_text(name)) for name in tests[ZONE].values])
    else:
        ax.set_ylabel("zones, by rank")
