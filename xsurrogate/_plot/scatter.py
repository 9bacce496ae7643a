"""The data behind a result of whole maps: one map against another, cell by cell."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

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
from xsurrogate._plot.options import Options
from xsurrogate._report import wording
from xsurrogate._report.description import Description
from xsurrogate._spatial.inputs import named_maps, parse, parse_like
from xsurrogate._spatial.stacks import align

_MOST_CLASSES = 16
NO_DATA = "This result holds no sample of its maps. Give them again, as in maps=(ndvi, rain)."


@dataclass(frozen=True)
class Scatter:
    """Two columns to draw, and what was taken out of both."""

    x: SampledMap
    y: SampledMap
    given: str = ""

    @classmethod
    def of(
        cls, cells: SampledCells, x: SampledMap, others: Sequence[SampledMap], trend: bool
    ) -> "Scatter":
        """Set the response against `x`, both less what other maps or a plane explain."""
        y, design = cells.columns[0], [_as_numbers(one) for one in others]
        design += [cells.places] * trend
        if not design:
            return cls(x, y)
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
        return cls(x, y, given)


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


def of_test(test: xr.Dataset, maps: Any) -> Scatter | None:
    """Return the two maps of one test, less whatever it was given."""
    if test.attrs.get("joint") or "model" in test.attrs or (cells := cells_of(test, maps)) is None:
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


def of_slope(fit: xr.Dataset, cells: SampledCells) -> Scatter | None:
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


def draw(about: Description, options: Options) -> Figure:
    """Draw the data of one test, and nothing else."""
    data = of_test(about.result.squeeze(about.estimate.dims), options.take("maps"))
    if data is None:
        raise ValueError(NO_DATA)
    figure, (ax,) = style.new_figure([about.title, about.answer], (5.6, 4.6), options)
    draw_scatter(ax, data, int(about.rows()[0].n), options)
    return figure


def draw_scatter(ax: Axes, data: Scatter, total: int, options: Options, means: bool = True) -> None:
    """Draw quantities as points, and classes as violins with their `means`, or as a table."""
    x, y = data.x, data.y
    if x.nominal and y.nominal:
        _draw_table(ax, x, y, options)
    elif x.nominal or y.nominal:
        _draw_violins(ax, x, y, means)
    else:
        _draw_points(ax, x.values, y.values, options)
    ax.set(xlabel=_label(x, "second map"), ylabel=_label(y, "first map"))
    notes = [f"{len(x.values):,} of {total:,} values"] * (len(x.values) < total)
    notes += [f"adjusted for {style.short(data.given)}"] * bool(data.given)
    look: dict[str, Any] = {"ha": "right", "va": "top", "fontsize": "x-small", "color": "dimgrey"}
    ax.text(1, 1, ", ".join(notes), transform=ax.transAxes, **look)
    ax.margins(y=0.08)


def _draw_points(ax: Axes, x: Array, y: Array, options: Options) -> None:
    size = float(np.clip(6000 / len(x), 4, 24))
    if not options.has("cmap", "vmin", "vmax"):
        opacity = float(np.clip(600 / len(x), 0.25, 0.7))
        ax.scatter(x, y, size, style.ESTIMATE, alpha=opacity, linewidths=0)
        return
    from scipy.ndimage import gaussian_filter

    counts, *edges = np.histogram2d(x, y, 48)
    bins = tuple(np.digitize(v, e[1:-1]) for v, e in zip((x, y), edges, strict=True))
    density = gaussian_filter(counts, 1.5)[bins]
    order = np.argsort(density, kind="stable")
    scale = options.scale(style.VALUES, 0, 1)
    points = ax.scatter(x[order], y[order], size, density[order] / density.max(), lw=0, **scale)
    ax.figure.colorbar(points, ax=ax, label="relative density", aspect=30)


def _draw_violins(ax: Axes, x: SampledMap, y: SampledMap, means: bool) -> None:
    classes, quantity = (x, y) if x.nominal else (y, x)
    codes, names = _commonest(classes)
    groups = [quantity.values[classes.values == code] for code in codes]
    orientation: Any = "vertical" if x.nominal else "horizontal"
    if varied := [i for i, values in enumerate(groups) if np.ptp(values)]:
        shapes: Any = ax.violinplot(
            [groups[i] for i in varied],
            varied,
            orientation=orientation,
            widths=0.7,
            showextrema=False,
        )
        for body in shapes["bodies"]:
            body.set(facecolor=style.CHANCE, alpha=1)
    if means:
        across, up = (range(len(groups)), [one.mean() for one in groups])[:: 1 if x.nominal else -1]
        ax.scatter(across, up, 30, style.ESTIMATE, zorder=3, label="mean")
    _name_classes(ax.xaxis if x.nominal else ax.yaxis, names)


def _draw_table(ax: Axes, x: SampledMap, y: SampledMap, options: Options) -> None:
    (across, x_names), (down, y_names) = _commonest(x), _commonest(y)
    counts = (y.values == down[:, None]).astype(int) @ (x.values[:, None] == across)
    image = ax.imshow(counts, aspect="auto", **options.scale(style.UNSIGNED, 0, counts.max()))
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
    is_cut = column.nominal and len(np.unique(column.values)) > _MOST_CLASSES
    cut = f", the {_MOST_CLASSES} commonest classes" * is_cut
    units = style.plain(wording.unit_name(column.units))
    return wording.with_units(style.short(column.name or unnamed, 26), units) + cut
