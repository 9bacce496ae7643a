"""Several maps side by side: a map and its surrogates, or eigenvectors."""

from itertools import islice
from math import ceil, prod
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from xsurrogate._analysis.common.metadata import result_kind
from xsurrogate._analysis.common.methods import MethodLike
from xsurrogate._analysis.surrogates.generate import generate
from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import check_count
from xsurrogate._engine.cluster import compute
from xsurrogate._plot import canvas, maps, style
from xsurrogate._plot.options import Options
from xsurrogate._report import wording
from xsurrogate._report.untested import Eigenvectors
from xsurrogate._spatial.align import on_cells
from xsurrogate._spatial.inputs import parse, parse_like, parse_values
from xsurrogate._spatial.space import (
    Grid,
    Sites,
    Space,
    line_coordinate,
    locate,
    require_dataarray,
)
from xsurrogate.nulls import REGISTRY

_MOST_LAYERS, _MOST_SURROGATES, _MOST_NAMED_CLASSES = 4, 35, 18


def draw(da: xr.DataArray, options: Options) -> Figure:
    """Draw the first surrogates, after the original if there is one; a layer has one scale."""
    n, method, rng, dims, categorical = map(
        options.take, ("n", "method", "rng", "dims", "categorical")
    )
    original, surrogates = _tell_apart(da, options.take("other"))
    if options.ax is not None and n is None:
        n, original = 1, None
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
        settings = {"n": n, "categorical": categorical, "dims": dims, "rng": rng}
        surrogates = _some_surrogates(da.isel(first), method, space, settings)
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
    heading, like = [title, wording.omission(shown, total)], given[0]
    columns = len(panels) // shown if shown > 1 else None
    return _draw_panels(panels, like, space, heading, columns, nominal, options)


def draw_eigenvectors(about: Eigenvectors, options: Options) -> Figure:
    """Draw the first eigenvectors on one scale."""
    check_count("n", n := options.take("n", 6 if options.ax is None else 1))
    if n > _MOST_SURROGATES + 1:
        raise ValueError(f"A figure has room for {_MOST_SURROGATES + 1} eigenvectors. Lower n.")
    da = about.array.isel(eigenvector=slice(n)).assign_attrs(long_name="value of the eigenvector")
    space = locate(da.isel(eigenvector=0, drop=True), options.take("dims"))
    panels = [
        (f"{int(one['eigenvector'])}: Moran's I = {float(one['eigenvalue']):.3g}", one.values)
        for one in da.transpose("eigenvector", *space.dims)
    ]
    heading = [f"{about.title}, {about.attrs['weights']} weights"]
    return _draw_panels(panels, da, space, heading, None, False, options, signed=True)


def _draw_panels(
    panels: list[tuple[str, Array]],
    da: xr.DataArray,
    space: Space,
    heading: list[str],
    columns: int | None,
    nominal: bool,
    options: Options,
    signed: bool = False,
) -> Figure:
    one = da.isel(dict.fromkeys(space.stack_dims(da), 0), drop=True)
    places = canvas.canvas_of(one, space.dims) if isinstance(space, Grid | Sites) else None
    if places is None:
        return _draw_transects(panels, da, space, heading, columns, nominal, options)
    return _draw_maps(panels, da, places, heading, columns, nominal, options, signed)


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
        indices = islice(np.ndindex(*(numbers.sizes[dim] for dim in stack)), _MOST_LAYERS)
        for row, index in enumerate(indices):
            position = dict(zip(stack, index, strict=True))
            label, layer = wording.label_at(numbers, position), numbers.isel(position)
            named = [("original", layer)]
            if "surrogate" in layer.dims:
                named = [
                    (f"surrogate {i}", layer.sel(surrogate=i)) for i in layer["surrogate"].values
                ]
            for name, one in named:
                title = f"{name}, {label}" if label else name
                rows.setdefault(row, []).append((title, decoder.decode(one.values)))
    return [panel for row in rows.values() for panel in row]


def _draw_maps(
    panels: list[tuple[str, Array]],
    da: xr.DataArray,
    places: canvas.Canvas,
    heading: list[str],
    columns: int | None,
    nominal: bool,
    options: Options,
    signed: bool,
) -> Figure:
    width, height = places.size(2.6)
    per_layer = columns or len(panels)
    columns = columns or min(len(panels), ceil(np.sqrt(1.5 * len(panels) * min(height / width, 1))))
    columns = ceil(len(panels) / ceil(len(panels) / columns))
    rows = ceil(len(panels) / columns)
    size = (columns * width + 1.4, rows * (height + 0.35) + 1.2)
    figure, axes = style.new_figure(heading, size, options, len(panels), columns)
    classes = _classes(panels) if nominal else None
    for start in range(0, len(panels), per_layer):
        layer, its_axes = panels[start : start + per_layer], axes[start : start + per_layer]
        scale = _colour_scale(layer, classes, signed, options)
        for ax, (name, values) in zip(its_axes, layer, strict=True):
            if classes is not None:
                values = np.where(np.isnan(values), np.nan, np.searchsorted(classes, values))
            image = places.paint(ax, values, **scale)
            places.frame(ax, options, ticks=False)
            style.name_panel(ax, name, inches=width)
        if classes is None:
            figure.colorbar(image, ax=its_axes, label=_quantity(da), shrink=0.8, aspect=30)
    keys = []
    if classes is not None and len(classes) <= _MOST_NAMED_CLASSES:
        names = _class_names(da, classes)
        keys = [Patch(color=scale["cmap"](i), label=name) for i, name in enumerate(names)]
    if any(np.isnan(values).any() for _, values in panels):
        keys.append(Patch(color=style.MISSING, label="missing"))
    if keys:
        longest = max(len(str(key.get_label())) for key in keys)
        style.add_legend(figure, keys, options, max(int(size[0] / (0.7 + 0.07 * longest)), 1))
    return figure


def _draw_transects(
    panels: list[tuple[str, Array]],
    da: xr.DataArray,
    space: Space,
    heading: list[str],
    columns: int | None,
    nominal: bool,
    options: Options,
) -> Figure:
    # Layers go side by side, so that each original is above its surrogates.
    rows = columns or len(panels)
    across = len(panels) // rows
    size = (4 + 4 * across, 1 + 1.2 * rows)
    figure, axes = style.new_figure(
        heading, size, options, len(panels), across, sharex=True, sharey="col"
    )
    coordinate = line_coordinate(da, space.dims[0])
    position, name = canvas.along(
        coordinate.rename(coordinate.attrs.get("long_name", coordinate.name))
    )
    if isinstance(space, Sites) and position.dtype.kind != "M":
        position = space.points.xy[:, 0]
    order = np.argsort(position)
    classes = _classes(panels) if nominal else np.empty(0)
    for ax, (label, values) in zip(
        np.reshape(np.array(axes), (rows, -1)).T.flat, panels, strict=True
    ):
        colour = style.ACCENT if label.startswith("original") else style.ESTIMATE
        drawstyle = "steps-mid" if nominal else "default"
        ax.plot(position[order], values[order], color=colour, linewidth=1, drawstyle=drawstyle)
        style.name_panel(ax, label)
        if 0 < len(classes) <= 6:
            ax.set_yticks(classes, _class_names(da, classes))
    style.shorten_dates(axes[-1], position)
    if options.ax is None:
        figure.supxlabel(style.plain(name), fontsize="medium")
        figure.supylabel(_quantity(da), fontsize="medium")
    else:
        options.ax.set(xlabel=style.plain(name), ylabel=_quantity(da))
    return figure


def _classes(panels: list[tuple[str, Array]]) -> Array:
    return np.unique(np.concatenate([np.unique(v[~np.isnan(v)]) for _, v in panels]))


def _colour_scale(
    panels: list[tuple[str, Array]], classes: Array | None, signed: bool, options: Options
) -> dict[str, Any]:
    if classes is not None:
        return maps.named_colours(max(len(classes), 1), options)
    low = np.nan_to_num(np.fmin.reduce([np.fmin.reduce(values, axis=None) for _, values in panels]))
    high = np.nan_to_num(
        np.fmax.reduce([np.fmax.reduce(values, axis=None) for _, values in panels])
    )
    reach = max(-low, high)
    return (
        options.scale(style.SIGNED, -reach, reach)
        if signed
        else options.scale(style.VALUES, low, high)
    )


def _class_names(da: xr.DataArray, classes: Array) -> list[str]:
    names = parse_values(da, nominal=True).class_names
    return [style.plain(names.get(code, f"{code:.16g}")) for code in classes]


def _quantity(da: xr.DataArray) -> str:
    name, units = da.attrs.get("long_name", da.name or "value"), da.attrs.get("units")
    return style.plain(f"{name} ({units})" if units else name)
