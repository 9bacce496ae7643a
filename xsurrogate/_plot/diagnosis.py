"""A row for each null model: a surrogate, and its curves beside those of the map."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from xsurrogate._analysis.surrogates.diagnose import CURVES
from xsurrogate._plot import style
from xsurrogate._plot.canvas import canvas_of
from xsurrogate._plot.options import Options
from xsurrogate._report import wording
from xsurrogate._report.diagnosis import Diagnosis

_MOST_ROWS = 8
_SHOWN = ("variogram", "spectrum", "histogram")
_OUTSIDE = "#e7298a"


def draw(about: Diagnosis, options: Options) -> Figure:
    """Draw the map, and under it each method's row."""
    result, original = about.result, about.result["original"]
    canvas = canvas_of(original, original.dims)
    assert canvas is not None
    rows = [result.isel({"method": i}) for i in range(min(len(about.methods), _MOST_ROWS))]
    heading = [
        about.title,
        about.answer,
        wording.omission(len(rows), len(about.methods), "methods"),
    ]
    size = (12, 1.4 + 2.15 * (1 + len(rows)))
    figure, axes = style.new_figure(heading, size, options, 4 * (1 + len(rows)), 4)
    figure.set_layout_engine("constrained")
    grid = np.reshape(np.array(axes), (-1, 4))
    scale = options.scale(style.VALUES, float(original.min()), float(original.max()))
    if marks_range := not options.has("vmin", "vmax"):
        scale["cmap"] = scale["cmap"].with_extremes(under=_OUTSIDE, over=_OUTSIDE)
    for (picture, *panels), row in zip(grid, [None, *rows], strict=True):
        shown = original if row is None else row["example"]
        image = canvas.paint(picture, shown.transpose(*original.dims).values, **scale)
        canvas.frame(picture, options, ticks=False)
        style.name_panel(picture, "the map" if row is None else style.short(row["method"].item()))
        for ax, name, top in zip(panels, _SHOWN, grid[0, 1:], strict=True):
            if row is not None:
                ax.sharey(top)
            _draw_curves(ax, result, name, row)
    for ax, name in zip(grid[-1, 1:], _SHOWN, strict=True):
        ax.set_xlabel(_axis(about, name))
    for ax in grid[:, 1:].flat:
        ax.autoscale(axis="y")
    figure.colorbar(image, ax=grid[-1, 0], location="bottom", label=_axis(about, "histogram"))
    keys = style.legend_entries(axes)
    if marks_range and result["outside_range"].any():
        keys.append(Patch(color=_OUTSIDE, label="outside the map's range"))
    style.add_legend(figure, keys, options, 4)
    return figure


def draw_variograms(about: Diagnosis, options: Options) -> Figure:
    """Draw the map's variogram, and the mean one of each method."""
    result = about.result
    figure, (ax,) = style.new_figure([about.title, about.answer], (6.5, 4.8), options)
    _draw_curves(ax, result, "variogram", None)
    for i, name in enumerate(about.methods):
        means = result["variogram_mean"].isel({"method": i})
        ax.plot(result["lag"], means, ".-", color=style.PALETTE[i % 6], label=style.short(name))
    ax.set_xlabel(_axis(about, "variogram"))
    style.add_legend(figure, style.legend_entries([ax]), options)
    return figure


def _axis(about: Diagnosis, name: str) -> str:
    if name != "histogram":
        return f"{CURVES[name][0]} (cells)"
    units = wording.unit_name(about.result["original"].attrs.get("units", ""))
    return wording.with_units(
        style.short(about.attrs.get("source", "value"), 24), style.plain(units)
    )


def _draw_curves(ax: Axes, result: xr.Dataset, name: str, row: xr.Dataset | None) -> None:
    """Draw the map's curve, and any method's mean and band behind it."""
    at, is_histogram = result[CURVES[name][0]].values, name == "histogram"
    steps = {"drawstyle": "steps-mid"} if is_histogram else {}
    if row is not None:
        band = row[f"{name}_lower"], row[f"{name}_upper"]
        look = {"color": style.ACCENT, "alpha": 0.25, "linewidth": 0, "label": "95% of them"}
        ax.plot(at, row[f"{name}_mean"], color=style.ACCENT, lw=2.5, label="surrogates", **steps)  # type: ignore[arg-type]
        ax.fill_between(at, *band, step="mid" if is_histogram else None, **look)  # type: ignore[arg-type]
    ax.plot(at, result[name], color=style.INK, linewidth=1, label="the map", **steps)  # type: ignore[arg-type]
    if not is_histogram:
        ax.set_xscale("log", base=2)
        ax.set(yscale="log", ylabel="semivariance" if name == "variogram" else "power")
        ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        ax.yaxis.set_minor_formatter(NullFormatter())
    else:
        _frame_histogram(ax, result)
    if row is not None and name in ("variogram", "histogram"):
        outside, rough = row["outside_range"].item(), row["roughness"].item()
        note = f"{outside:.1%} outside the range" if is_histogram else f"roughness {rough:,.2f}"
        style.name_panel(ax, note)
    elif row is None and not ax.get_title():
        style.name_panel(ax, name)


def _frame_histogram(ax: Axes, result: xr.Dataset) -> None:
    shares, at = result["histogram"], result["value"].values
    used = np.flatnonzero((shares > 0) | (result["histogram_mean"] > 1e-4).any("method"))
    ax.set(xlim=at[np.clip(used[[0, -1]] + [-1, 1], 0, len(at) - 1)], ylabel="cells")
    for end in result["quantiles"].values[[0, -1]]:
        ax.axvline(end, color=_OUTSIDE, linewidth=0.8, linestyle=":")
    if shares.max() > 0.5:
        # One full bin would flatten the rest.
        ax.set_yscale("symlog", linthresh=1e-3, linscale=0.5)
    ax.yaxis.set_major_formatter(lambda share, _: wording.percent(round(share, 6)))
    ax.locator_params(axis="x", nbins=4)
