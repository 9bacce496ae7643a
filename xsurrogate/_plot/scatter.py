"""The data behind a result of whole maps: one map against another, cell by cell."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from xsurrogate._analysis.association.pair_question import TREND
from xsurrogate._analysis.common.metadata import PREDICTOR
from xsurrogate._analysis.driver.sample import (
    Sample,
    SampledCells,
    SampledMap,
    code_text,
    sampled_cells,
)
from xsurrogate._core.arrays import Array
from xsurrogate._plot import style
from xsurrogate._spatial.inputs import named_maps, parse, parse_like
from xsurrogate._spatial.stacks import align

#: More points than this hide each other, so their colour shows how crowded they are.
_MOST_PLAIN = 500
_MOST_CLASSES = 16
NO_DATA = "This result holds no sample of its maps. Give them again, as in maps=(ndvi, rain)."


@dataclass(frozen=True)
class Scatter:
    """Two columns to draw, and what was taken out of both."""

    x: SampledMap
    y: SampledMap
    given: str = ""
    position: Array | None = None

    @classmethod
    def of(
        cls, cells: SampledCells, x: SampledMap, others: Sequence[SampledMap], trend: bool
    ) -> "Scatter":
        """Set the response against `x`, both less what other maps or a plane explain."""
        y, design = cells.columns[0], [_as_numbers(one) for one in others]
        design += [cells.places] * trend
        if not design:
            return cls(x, y, position=cells.position)
        known = np.column_stack(design).astype(float)
        known = (known - known.mean(axis=0)) / np.where(known.std(axis=0), known.std(axis=0), 1)

        # Classes cannot be adjusted, so they are fitted too, lest the others take their share.
        classes = [_as_numbers(one) for one in (x, y) if one.nominal]
        whole = np.column_stack([known, np.ones(len(known)), *classes])

        def adjusted(one: SampledMap) -> SampledMap:
            slopes = np.linalg.lstsq(whole, one.values)[0][: known.shape[1]]
            return replace(one, values=one.values - known @ slopes)

        names = [one.name or "a map" for one in others] + [TREND] * trend
        given = ", ".join(names) if len(names) < 3 else f"{len(names)} others"
        x, y = (one if one.nominal else adjusted(one) for one in (x, y))
        return cls(x, y, given, cells.position)


def cells_of(result: xr.Dataset, maps: Any) -> SampledCells | None:
    """Return the cells to draw: those of the user's `maps`, or else the result's own."""
    if maps is None:
        cells = sampled_cells(result)
        return cells if cells is not None and len(cells.places) else None
    if not isinstance(maps, list | tuple) or len(maps) < 2:
        raise ValueError(
            "maps= takes the maps of the test in their order, as in maps=(ndvi, rain)."
        )
    arrays: list[Any] = []
    for one in maps:
        arrays += named_maps(one).values() if isinstance(one, Mapping) else [one]
    first = parse(arrays[0])
    inputs = [first, *(parse_like(da, first.space) for da in arrays[1:])]
    sides = {"self": [0], "other": [1], "both": [0, 1]}.get(result.attrs.get("categorical", ""), [])
    inputs = [one.as_classes(True) if i in sides else one for i, one in enumerate(inputs)]
    resampling = result.attrs.get("resampling")
    if str(resampling).startswith("{"):
        names = {one.name for one in inputs}
        resampling = {k: how for k, how in json.loads(str(resampling)).items() if k in names}
    aligned = align(inputs, resampling, result.attrs.get("onto"))
    cells = Sample.of(aligned).cells(result)
    if cells is None or not len(cells.places):
        raise ValueError("maps= must be single maps that share cells. Select one layer of each.")
    return cells


def scatter_of_test(test: xr.Dataset, maps: Any) -> Scatter | None:
    """Return the two maps of one test, less whatever it was given."""
    if test.attrs.get("joint") or (cells := cells_of(test, maps)) is None:
        return None
    names = str(test.attrs.get("given", "")).split(", ") if "given" in test.attrs else []
    trend, rest = names[-1:] == [TREND], list(cells.columns[1:])
    first_given = len(rest) - (len(names) - trend)
    if first_given < 1:
        if maps is None:
            return None
        raise ValueError(f"The test was given {test.attrs['given']}. Put those last in maps=.")
    tested = rest[:first_given]
    if PREDICTOR in test.coords and len(tested) > 1:
        tested = [one for one in tested if one.name == str(test[PREDICTOR].item())]
    if not tested:
        return None
    is_classes = str(test.coords.get("categorical", xr.DataArray("")).item()) in ("other", "both")
    x = replace(tested[0], nominal=tested[0].nominal or is_classes)
    return Scatter.of(cells, x, rest[first_given:], trend)


def scatter_of_slope(fit: xr.Dataset, cells: SampledCells) -> Scatter | None:
    """Return the response against one predictor, both less what the others explain."""
    columns = [cells.columns[0], *map(_two_values_as_classes, cells.columns[1:])]
    if fit.attrs.get("standardize"):
        columns = [one if one.nominal else _standardised(one) for one in columns]
    name = str(fit[PREDICTOR].item()) if PREDICTOR in fit.coords else columns[1].name
    x = next((one for one in columns[1:] if one.name == name), None)
    if x is None:
        return None
    others = [one for one in columns[1:] if one is not x]
    return Scatter.of(replace(cells, columns=columns), x, others, False)


def draw_scatter(ax: Axes, data: Scatter, total: int, colours: style.Colours) -> None:
    """Draw quantities as points, and classes as boxes or as a table of counts."""
    x, y = data.x, data.y
    if x.nominal and y.nominal:
        _draw_table(ax, x, y, colours)
    elif x.nominal or y.nominal:
        colours.refuse()
        _draw_boxes(ax, x, y)
    else:
        _draw_points(ax, x.values, y.values, colours)
    ax.set(xlabel=_label(x, "second map"), ylabel=_label(y, "first map"))
    count = len(x.values)
    title = f"the data: {count:,}" + (f" of {total:,}" if count < total else "") + " values"
    adjusted = f"\nadjusted for {style.short(data.given)}" if data.given else ""
    ax.set_title(title + adjusted, fontsize="medium")


def draw_slope(ax: Axes, data: Scatter, slope: xr.DataArray) -> None:
    """Draw a line of this slope through the middle of the points."""
    if not data.x.nominal and not data.y.nominal and np.isfinite(slope):
        middle = data.x.values.mean(), data.y.values.mean()
        label = f"fitted {slope.attrs.get('long_name', 'slope')}"
        ax.axline(middle, slope=float(slope), color=style.OBSERVED, linewidth=2, label=label)


def draw_lines(ax: Axes, data: Scatter) -> None:
    """Draw both series along their positions, each in its own standard deviations."""
    assert data.position is not None
    for one, other_name, colour in ((data.y, "first", 0), (data.x, "second", 1)):
        look: dict[str, Any] = {"color": style.PALETTE[colour], "linewidth": 1}
        label = style.short(one.name or other_name)
        ax.plot(data.position, _standardised(one).values, label=label, **look)
    style.shorten_dates(ax, data.position)
    is_time = data.position.dtype.kind == "M"
    ax.set(xlabel="time" if is_time else "position", ylabel="standard deviations from the mean")
    ax.legend(fontsize="small", frameon=False, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))


def _draw_points(ax: Axes, x: Array, y: Array, colours: style.Colours) -> None:
    size = float(np.clip(6000 / len(x), 4, 24))
    if len(x) <= _MOST_PLAIN and colours == style.NO_COLOURS:
        ax.scatter(x, y, size, style.PALETTE[0], alpha=0.7, linewidths=0)
        return
    from scipy.ndimage import gaussian_filter

    counts, *edges = np.histogram2d(x, y, 48)
    bins = tuple(np.digitize(v, e[1:-1]) for v, e in zip((x, y), edges, strict=True))
    density = gaussian_filter(counts, 1.5)[bins]
    order = np.argsort(density, kind="stable")
    scale = colours.scale(style.VALUES, 0, 1)
    points = ax.scatter(x[order], y[order], size, density[order] / density.max(), lw=0, **scale)
    ax.figure.colorbar(points, ax=ax, label="relative density", aspect=30)


def _draw_boxes(ax: Axes, x: SampledMap, y: SampledMap) -> None:
    classes, quantity = (x, y) if x.nominal else (y, x)
    codes, names = _commonest(classes)
    groups = [quantity.values[classes.values == code] for code in codes]
    for place, values in enumerate(groups):
        low, first, median, third, high = np.quantile(values, [0.05, 0.25, 0.5, 0.75, 0.95])
        across = place + np.random.default_rng(0).uniform(-0.3, 0.3, len(values))
        marks: list[Any] = [([place] * 2, [low, high], 1), ([place] * 2, [first, third], 4)]
        marks.append(([place - 0.3, place + 0.3], [median] * 2, 1.5))
        order = slice(None, None, 1 if x.nominal else -1)
        xs, ys = (across, values)[order]
        ax.scatter(xs, ys, 6, style.NULL, linewidths=0)
        for *ends, width in marks:
            ax.plot(*ends[order], color=style.INK, linewidth=width, solid_capstyle="butt")
    _name_classes(ax.xaxis if x.nominal else ax.yaxis, names)


def _draw_table(ax: Axes, x: SampledMap, y: SampledMap, colours: style.Colours) -> None:
    (across, x_names), (down, y_names) = _commonest(x), _commonest(y)
    counts = (y.values == down[:, None]).astype(int) @ (x.values[:, None] == across)
    image = ax.imshow(counts, aspect="auto", **colours.scale(style.UNSIGNED, 0, counts.max()))
    ax.figure.colorbar(image, ax=ax, label="count", aspect=30)
    _name_classes(ax.xaxis, x_names)
    _name_classes(ax.yaxis, y_names)


def _commonest(column: SampledMap) -> tuple[Array, list[str]]:
    codes, counts = np.unique(column.values, return_counts=True)
    codes = np.sort(codes[np.argsort(-counts, kind="stable")[:_MOST_CLASSES]])
    return codes, [style.short(column.classes.get(k, k), 18) for k in map(code_text, codes)]


def _name_classes(axis: Any, names: list[str]) -> None:
    is_crowded = axis.axis_name == "x" and len(names) * max(map(len, names)) > 36
    axis.set_ticks(
        range(len(names)), names, **({"rotation": 45, "ha": "right"} if is_crowded else {})
    )


def _two_values_as_classes(column: SampledMap) -> SampledMap:
    return replace(column, nominal=column.nominal or len(np.unique(column.values)) == 2)


def _as_numbers(column: SampledMap) -> Array:
    if not column.nominal:
        return column.values
    return column.values[:, None] == _commonest(column)[0]


def _standardised(column: SampledMap) -> SampledMap:
    values = (column.values - column.values.mean()) / (column.values.std() or 1)
    return replace(column, values=values, units="standard deviations")


def _label(column: SampledMap, unnamed: str) -> str:
    units = "" if column.units in ("", "1") else f" ({column.units})"
    is_cut = column.nominal and len(np.unique(column.values)) > _MOST_CLASSES
    cut = f", the {_MOST_CLASSES} commonest classes" * is_cut
    return style.short(column.name or unnamed) + style.plain(units) + cut
