"""A map beside its surrogates."""

from math import ceil, prod
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from xsurrogate._analysis.common.metadata import result_kind
from xsurrogate._analysis.common.methods import MethodLike
from xsurrogate._analysis.surrogates.generate import generate
from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import check_count
from xsurrogate._core.seeds import Seed
from xsurrogate._engine.cluster import compute
from xsurrogate._plot import maps, style, wording
from xsurrogate._spatial.align import on_cells
from xsurrogate._spatial.inputs import parse, parse_like, parse_values
from xsurrogate._spatial.space import (
    Dims,
    Grid,
    Sites,
    Space,
    line_coordinate,
    locate,
    require_dataarray,
)
from xsurrogate.nulls import REGISTRY

_MOST_LAYERS, _MOST_SURROGATES, _MOST_NAMED_CLASSES = 4, 35, 18


def draw(
    da: xr.DataArray,
    other: xr.DataArray | None = None,
    *,
    n: int | None = None,
    method: MethodLike = None,
    categorical: bool | None = None,
    dims: Dims = None,
    rng: Seed = None,
    ax: Axes | None = None,
    cmap: str | Colormap | None = None,
    vmin: float | None = None,
    vmax: float | None = None,
) -> Figure:
    """Draw the first surrogates, after the original if there is one; a layer has one scale."""
    colours = style.Colours(cmap, vmin, vmax)
    original, surrogates = _tell_apart(da, other)
    if surrogates is not None and (method is not None or rng is not None):
        raise ValueError("method= and rng= draw new surrogates. Give them with a plain map only.")
    space = locate(da.isel(surrogate=0, missing_dims="ignore"), dims)
    stack = [dim for dim in space.stack_dims(da) if dim != "surrogate"]
    total = prod(da.sizes[dim] for dim in stack)
    n = (6 if total == 1 else 4) - (original is not None) if n is None else n
    check_count("n", n)
    if n > _MOST_SURROGATES:
        raise ValueError(f"A picture has room for {_MOST_SURROGATES} surrogates. Lower n.")
    first = dict.fromkeys(stack, slice(_MOST_LAYERS))
    if surrogates is None:
        options = {"n": n, "categorical": categorical, "dims": dims, "rng": rng}
        surrogates = _some_surrogates(da.isel(first), method, space, options)
    surrogates = surrogates.isel(surrogate=slice(n))
    given = [array for array in (original, surrogates) if array is not None]
    if any({*space.stack_dims(array)} - {"surrogate"} != {*stack} for array in given):
        raise ValueError("The original and the surrogates differ in their dimensions.")
    given = [compute(array.isel(first)) for array in given]
    nominal = parse(given[0], space.dims, categorical).decoder.nominal

    panels = _panels(given, da, space, stack)
    shown = min(total, _MOST_LAYERS)
    subject = "Surrogates" if da.name is None else f"Surrogates of {da.name}"
    title = f"{subject} by {surrogates.attrs['method']}" if result_kind(surrogates) else subject
    title += wording.omission(shown, total)
    columns = len(panels) // shown if shown > 1 else None
    if isinstance(space, Grid) or (isinstance(space, Sites) and space.points.xy[:, 1].any()):
        return _draw_maps(panels, given[0], space, title, columns, nominal, colours, ax)
    colours.refuse()
    return _draw_transects(panels, given[0], space, title, columns, nominal, ax)


def _tell_apart(
    da: xr.DataArray, other: xr.DataArray | None
) -> tuple[xr.DataArray | None, xr.DataArray | None]:
    """Return the original and the surrogates, whichever way round they came."""
    if other is not None:
        require_dataarray(other)
        if ("surrogate" in da.dims) == ("surrogate" in other.dims):
            raise ValueError(
                "Give one map and its surrogates: just one of the two must have the dimension "
                "'surrogate'. To compare two maps, plot the result of a.surrogate.test(b)."
            )
    return (other, da) if "surrogate" in da.dims else (da, other)


def _some_surrogates(
    da: xr.DataArray, method: MethodLike, space: Space, options: dict[str, Any]
) -> xr.DataArray:
    """Draw with `method`, or else with the first registered model that takes this map."""
    fitting = [name for name, model in REGISTRY.items() if space.kind in model.supports]
    refusals = []
    for candidate in fitting if method is None else [method]:
        try:
            return compute(generate(da, candidate, **options))
        except ValueError as refusal:
            refusals.append(refusal)
    raise refusals[0]


def _panels(
    given: list[xr.DataArray], reference: xr.DataArray, space: Space, stack: list[Any]
) -> list[tuple[str, Array]]:
    """Return the title and values of each panel, layer after layer."""
    rows: dict[int, list[tuple[str, Array]]] = {}
    for array in given:
        its = on_cells(parse_like(array, space), parse_like(reference, space))
        numbers, decoder = its.numbers, its.decoder
        for row, (label, layer) in enumerate(wording.layers(numbers, stack, _MOST_LAYERS)):
            named = [("original", layer)]
            if "surrogate" in layer.dims:
                named = [
                    (f"surrogate {i}", layer.sel(surrogate=i)) for i in layer["surrogate"].values
                ]
            for name, one in named:
                title = f"{name}, {label}" if label else name
                rows.setdefault(row, []).append((style.plain(title), decoder.decode(one.values)))
    return [panel for row in rows.values() for panel in row]


def _draw_maps(
    panels: list[tuple[str, Array]],
    da: xr.DataArray,
    space: Grid | Sites,
    title: str,
    columns: int | None,
    nominal: bool,
    colours: style.Colours,
    own: Axes | None,
) -> Figure:
    width, height = maps.panel_size(space, 3) if isinstance(space, Grid) else (3, 3)
    per_layer = columns or len(panels)
    columns = columns or min(len(panels), ceil(np.sqrt(len(panels) * min(height / width, 1))))
    rows = ceil(len(panels) / columns)
    size = (columns * width + 1.4, rows * (height + 0.35) + 1.2)
    figure, axes = style.new_figure(title, size, rows, columns, ax=own)
    classes = _classes(panels) if nominal else None
    for start in range(0, len(panels), per_layer):
        layer, its_axes = panels[start : start + per_layer], axes[start : start + per_layer]
        scale = _colour_scale(layer, classes, colours)
        for ax, (name, values) in zip(its_axes, layer, strict=True):
            if classes is not None:
                values = np.where(np.isnan(values), np.nan, np.searchsorted(classes, values))
            show_map(ax, values, space, scale)
            ax.set_title(name, fontsize="medium")
        if classes is None:
            figure.colorbar(scale, ax=its_axes, label=_quantity(da), shrink=0.8, aspect=30)
    keys = []
    if classes is not None and len(classes) <= _MOST_NAMED_CLASSES:
        names = _class_names(da, classes)
        keys = [Patch(color=scale.cmap(i), label=name) for i, name in enumerate(names)]
    if any(np.isnan(values).any() for _, values in panels):
        keys.append(Patch(color=style.MISSING, label="missing"))
    if keys:
        longest = max(len(str(key.get_label())) for key in keys)
        style.add_legend(figure, keys, max(int(size[0] / (0.7 + 0.07 * longest)), 1), own)
    for ax in axes[len(panels) :]:
        ax.set_axis_off()
    return figure


def show_map(ax: Axes, values: Array, space: Grid | Sites, scale: ScalarMappable) -> None:
    """Draw one raster, or one set of points, in these colours."""
    if isinstance(space, Grid):
        maps.show_raster(ax, values, space, cmap=scale.cmap, norm=scale.norm)
    else:
        size = np.clip(12_000 / len(values), 1, 50)
        xs, ys = space.points.xy.T
        ax.scatter(xs, ys, size, scale.to_rgba(np.ma.masked_invalid(values)), linewidths=0)
        ax.set_aspect(maps.stretch(ys) if space.points.geographic else 1, adjustable="datalim")
        ax.spines[:].set_visible(True)
    ax.set(xticks=[], yticks=[])


def _draw_transects(
    panels: list[tuple[str, Array]],
    da: xr.DataArray,
    space: Space,
    title: str,
    columns: int | None,
    nominal: bool,
    own: Axes | None,
) -> Figure:
    # Layers go side by side, so that each original is above its surrogates.
    rows = columns or len(panels)
    across = len(panels) // rows
    size = (4 + 4 * across, 1 + 1.2 * rows)
    figure, axes = style.new_figure(title, size, rows, across, ax=own, sharex=True, sharey="col")
    coordinate = line_coordinate(da, space.dims[0])
    position, name = maps.along(
        coordinate.rename(coordinate.attrs.get("long_name", coordinate.name))
    )
    if isinstance(space, Sites) and position.dtype.kind != "M":
        position = space.points.xy[:, 0]
    order = np.argsort(position)
    classes = _classes(panels) if nominal else np.empty(0)
    for ax, (label, values) in zip(axes.reshape(rows, -1).T.flat, panels, strict=True):
        colour = style.OBSERVED if label.startswith("original") else style.PALETTE[0]
        drawstyle = "steps-mid" if nominal else "default"
        ax.plot(position[order], values[order], color=colour, linewidth=1, drawstyle=drawstyle)
        ax.set_title(label, fontsize="medium")
        if 0 < len(classes) <= 6:
            ax.set_yticks(classes, _class_names(da, classes))
    style.shorten_dates(axes[-1], position)
    if own is None:
        figure.supxlabel(style.plain(name), fontsize="medium")
        figure.supylabel(_quantity(da), fontsize="medium")
    else:
        own.set(xlabel=style.plain(name), ylabel=_quantity(da))
    return figure


def _classes(panels: list[tuple[str, Array]]) -> Array:
    return np.unique(np.concatenate([np.unique(v[~np.isnan(v)]) for _, v in panels]))


def _colour_scale(
    panels: list[tuple[str, Array]], classes: Array | None, colours: style.Colours
) -> ScalarMappable:
    if classes is not None:
        count = max(len(classes), 1)
        if (colours.vmin, colours.vmax) != (None, None):
            raise ValueError("Classes have no order, and so no vmin= or vmax=. Drop them.")
        cmap = colours.scale(style.class_colours(count), 0, 1)["cmap"].resampled(count)
        return ScalarMappable(Normalize(-0.5, count - 0.5), cmap)
    low = np.fmin.reduce([np.fmin.reduce(values, axis=None) for _, values in panels])
    high = np.fmax.reduce([np.fmax.reduce(values, axis=None) for _, values in panels])
    return ScalarMappable(**colours.scale(style.VALUES, *np.nan_to_num([low, high])))


def _class_names(da: xr.DataArray, classes: Array) -> list[str]:
    names = parse_values(da, nominal=True).class_names
    return [style.plain(names.get(code, f"{code:.16g}")) for code in classes]


def _quantity(da: xr.DataArray) -> str:
    name, units = da.attrs.get("long_name", da.name or "value"), da.attrs.get("units")
    return style.plain(f"{name} ({units})" if units else name)
