"""Estimates as a map: of windows, zones, pixels or stations, with dots on the significant ones."""

import re
from collections.abc import Sequence
from math import ceil
from typing import Any, NamedTuple

import numpy as np
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from xsurrogate._core.arrays import Array
from xsurrogate._plot import style
from xsurrogate._plot.canvas import Canvas, canvas_of
from xsurrogate._plot.options import Options
from xsurrogate._report import phrases, wording
from xsurrogate._report.chance import is_correlation
from xsurrogate._report.description import Description

_MOST_LAYERS = 12
_ADJUSTMENTS = {
    "pvalue": "unadjusted",
    "qvalue": "false discovery rate",
    "cluster_pvalue": "adjusted for the field",
}
#: A few wild values would wash out the rest, so the colours span this share of many.
_SPANNED, _MANY = 0.99, 200
_TEMPERATURE = re.compile(r"(K|kelvin|°[CF]|℃|deg(rees?)?[ _]?[CFK]\w*|[CF]|celsius)\b", re.I)


class Panel(NamedTuple):
    """One map, and what its colours mean."""

    name: str
    values: Array
    marked: Array | None
    label: str
    scale: dict[str, Any]
    #: The name of each colour, if they stand for the numbers 0, 1, 2 and so on.
    names: Sequence[str] = ()


def canvas_for(about: Description) -> Canvas | None:
    """Return where a result's estimates lie, if they can be drawn as a map."""
    if not about.places:
        return None
    one = about.estimate.isel(dict.fromkeys(about.stack, 0), drop=True)
    return canvas_of(one, about.places if len(about.places) == 2 else None)


def draw(about: Description, options: Options, label: str = "", answer: str = "") -> Figure:
    """Map each layer, and on request beside it what the ordinary test would mark."""
    options.take_level(about.has_tests)
    layers, shared = about.layers(_MOST_LAYERS), _scale(about, options)
    naive = about.has_naive and options.take("naive")
    has_panel = bool(naive) and options.ax is None
    panels = [
        panel
        for name, one in layers
        for panel in _panels(
            one, name, shared if about.share_a_scale else _scale(one, options), has_panel
        )
    ]
    panels = [panel._replace(label=label or panel.label) for panel in panels]
    key = answer or about.answer
    if about.has_tests:
        which = phrases.count_of(about) if len(panels) == 1 else about.noun
        dots = "Black centres" if about.noun == "series" else "Dots"
        key = f"{dots}: {which} with {about.criterion} ({_ADJUSTMENTS[str(about.criterion.by)]})"
        if naive and not has_panel:
            key += f"; naive test: {about.is_naively_significant.sum():,}"
    heading = [about.title, key, wording.omission(len(layers), about.layer_count)]
    lacking = "not tested" if about.has_tests else "no value"
    lacking = f"masked, or {lacking}" if about.masked else lacking
    return draw_panels(canvas_for(about), heading, panels, options, lacking)


def _panels(about: Description, name: str, scale: dict[str, Any], naive: bool) -> list[Panel]:
    (row,), values = about.rows([0]), about.estimate.values
    label = wording.with_units(row.quantity, row.units)
    if not about.has_tests:
        return [Panel(name, values, None, label, scale)]
    tests = [("allowing for autocorrelation" * naive, values, about.is_significant)]
    if naive:
        # The ordinary test is of the maps themselves, whatever the method correlates.
        if "plain_statistic" in about.result:
            values, label = about.values("plain_statistic"), "correlation"
        tests.insert(0, ("naive test", values, about.is_naively_significant))

    def title(test: str, marked: Array) -> str:
        count = f"{marked.sum():,} of {about.is_made.sum():,} {about.noun}"
        return f"{', '.join(filter(None, [name, test]))}: {count}"

    return [
        Panel(title(test, marked), shown, marked, label, scale) for test, shown, marked in tests
    ]


def draw_lags(about: Description, options: Options) -> Figure:
    """Map the best lag of each pixel at which the test was significant."""
    options.take_level()
    low, high = np.min(about.attrs["lags"]), np.max(about.attrs["lags"])
    scale = options.scale(style.VALUES.resampled(high - low + 1), low - 0.5, high + 0.5)
    panels = [
        Panel(
            name,
            np.where(one.is_significant, one.values("lag"), np.nan),
            None,
            "lag (steps)",
            scale,
        )
        for name, one in about.layers(_MOST_LAYERS)
    ]
    heading = [about.title, f"The best lag of the {about.answer}"]
    return draw_panels(
        canvas_for(about), heading, panels, options, "not significant, or not tested"
    )


def named_colours(count: int, options: Options) -> dict[str, Any]:
    """Return a scale with a colour for each of the numbers from 0."""
    cmap = options.colours(style.class_colours(count)).resampled(count)
    return {"cmap": cmap, "norm": Normalize(-0.5, count - 0.5)}


def _scale(about: Description, options: Options) -> dict[str, Any]:
    """Return one continuous scale, whose middle is the value that means no effect."""
    values, centre = about.estimate.values, about.centre
    values = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    spanned = _SPANNED if values.size >= _MANY else 1
    if centre is None:
        low, high = (
            (0, values.max()) if about.has_tests else np.quantile(values, [1 - spanned, spanned])
        )
        return options.scale(
            style.UNSIGNED if about.has_tests else style.VALUES,
            low,
            max(high, np.nextafter(low, 1e300)),
        )
    (row,) = about.rows([0])
    if is_correlation(row.quantity) or centre:
        spanned = 1
    reach = np.quantile(np.abs(values - centre), spanned) or np.abs(values - centre).max() or 1
    is_change = about.name == "slope" and not _TEMPERATURE.match(row.units)
    return options.scale(
        style.GAIN_AND_LOSS if is_change else style.SIGNED, centre - reach, centre + reach
    )


def draw_panels(
    canvas: Canvas | None,
    heading: Sequence[str],
    panels: Sequence[Panel],
    options: Options,
    lacking: str,
) -> Figure:
    """Draw maps of the same places. `lacking` is what it means that a place is grey."""
    assert canvas is not None
    count = len(panels)
    width, height = canvas.size(4.4 if count == 1 else 3.6 if count <= 4 else 2.6)
    is_wide = width > 1.8 * height
    columns = min(count, (1 if count <= 4 else 2) if is_wide else 2 if count in (2, 4) else 3)
    rows, is_shared = ceil(count / columns), len({id(panel.scale) for panel in panels}) == 1
    bars = (
        (0, 0.7 * (1 if is_shared else rows))
        if is_wide
        else (1.1 * (1 if is_shared else columns), 0)
    )
    size = (max(columns * (width + 0.7) + bars[0], 5.5), rows * (height + 0.55) + 0.7 + bars[1])
    figure, axes = style.new_figure(heading, size, options, count, columns)
    inches = width if options.ax is None else axes[0].bbox.width / figure.dpi
    look: dict[str, Any] = (
        {"location": "bottom", "shrink": 0.5} if is_wide else {"shrink": 0.9 / rows**0.7}
    )
    for i, (ax, panel) in enumerate(zip(axes, panels, strict=True)):
        image = canvas.paint(ax, panel.values.reshape(canvas.shape), **panel.scale)
        if panel.marked is not None:
            canvas.mark(ax, panel.marked.reshape(canvas.shape), inches)
        canvas.frame(ax, options)
        if count > 1:
            style.name_panel(ax, panel.name, inches=width + 0.5)
        if not is_shared or i == count - 1:
            served = [*panels] if is_shared else [panel]
            bar = figure.colorbar(
                image,
                ax=axes if is_shared else ax,
                label=style.plain(panel.label),
                extend=style.overflow(np.array([one.values for one in served]), image.norm),
                aspect=28,
                **(look if is_shared else look | {"shrink": 0.8}),
            )
            bar.ax.tick_params(labelsize="small")
            if panel.names:
                bar.set_ticks(range(len(panel.names)), labels=[*map(style.short, panel.names)])
            else:
                bar.locator = MaxNLocator(
                    6, steps=[1, 2, 5, 10], integer=panel.label.endswith("(steps)")
                )
    if any(np.isnan(panel.values).any() for panel in panels):
        style.add_legend(figure, [Patch(color=style.MISSING, label=lacking)], options)
    return figure
