"""The fitted curve of each predictor, under its importance."""

import json
from collections.abc import Mapping
from math import ceil
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xsurrogate._analysis.common.metadata import PREDICTOR, PREDICTOR_UNITS
from xsurrogate._analysis.driver.sample import code_text
from xsurrogate._analysis.regression.importance import CLASS_NAMES, QUANTILE
from xsurrogate._plot import style
from xsurrogate._plot.options import Options
from xsurrogate._report import phrases, wording
from xsurrogate._report.importance import Importances

_MOST_PANELS = 12


def has_curves(about: Importances) -> bool:
    """Say whether a result holds curves, and few enough to draw."""
    has_all = {"value", "effect", PREDICTOR} <= {*about.result.variables}
    return has_all and QUANTILE in about.result.dims and about.estimate.size <= _MOST_PANELS


def draw(about: Importances, options: Options) -> Figure:
    """Draw the curves on one scale, the most important first."""
    options.take_level()
    layers = [one for _, one in about.layers(_MOST_PANELS, about.estimate.dims)]
    order = np.argsort(-about.estimate.values.ravel(), kind="stable")
    columns = len(layers) if len(layers) <= 3 else 2 if len(layers) == 4 else 4 - (len(layers) < 7)
    size = (max(3.3 * columns, 5.8), 0.8 + 3.1 * ceil(len(layers) / columns))
    heading = [about.title, about.answer]
    figure, axes = style.new_figure(heading, size, options, len(layers), columns, sharey=True)
    classes = json.loads(about.attrs.get(CLASS_NAMES, "{}"))
    for ax, i, row in zip(axes, order, about.rows(order), strict=True):
        if len(layers) > 1:
            size_of = f"{row.quantity} {phrases.size_of(about, row)}"
            lines = [row.failure] if row.failure else [size_of, phrases.certainty(about, row)]
            style.name_panel(ax, row.label, *lines, inches=3)
        _draw_curve(ax, layers[i], row.is_significant, classes)
    units = wording.unit_name(about.result["effect"].attrs.get("units", ""))
    for ax in axes[::columns]:
        ax.set_ylabel(
            style.plain(wording.with_units(f"effect on {style.short(about.response)}", units))
        )
    style.add_legend(figure, style.legend_entries(axes), options)
    return figure


def _draw_curve(
    ax: Axes, about: Importances, is_significant: bool, classes: Mapping[str, Mapping[str, str]]
) -> None:
    result, name = about.result, str(about.result[PREDICTOR].item())
    values, first = np.unique(result["value"].values, return_index=True)
    effects = result["effect"].values[first]
    label = str(about.criterion) if is_significant else "not significant"
    colour = style.ESTIMATE if is_significant else style.RULE
    ax.axhline(0, color=style.CHANCE, linewidth=1, zorder=0)
    units = wording.unit_name(result[PREDICTOR_UNITS].item()) if PREDICTOR_UNITS in result else ""
    ax.set_xlabel(style.plain(wording.with_units(style.short(name), units * (name not in classes))))
    if np.isnan(effects).all():
        text = "no curve: too like the others" * bool(np.isfinite(values).any())
        ax.text(0.5, 0.75, text, color=style.RULE, ha="center", transform=ax.transAxes)
        ax.set_xticks([])
        return
    if name in classes:
        names = [style.short(classes[name].get(code, code), 18) for code in map(code_text, values)]
        ax.bar(range(len(names)), effects, 0.6, color=colour, label=label)
        size = min(8, 200 / len(names))
        look: dict[str, Any] = {"rotation": 30 if len(names) < 8 else 90, "fontsize": size}
        ax.set_xticks(
            range(len(names)), names, ha="right", va="center", rotation_mode="anchor", **look
        )
    else:
        ax.plot(values, effects, "-" if is_significant else "--", color=colour, lw=2, label=label)
        ax.locator_params(axis="x", nbins=5)
