"""Pictures of tests of whole maps: one, or a stack."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xsurrogate._core.arrays import Array
from xsurrogate._engine.cluster import compute
from xsurrogate._plot import style, wording
from xsurrogate._plot.scales import draw_octaves, octave_panels
from xsurrogate._plot.significance import Criterion, has_naive
from xsurrogate._plot.windows import draw_windows
from xsurrogate._plot.zones import draw_zones

_MOST_LABELS = 40


def draw(
    result: xr.Dataset,
    *,
    alpha: float = 0.05,
    by: str = "pvalue",
    naive: bool = True,
    kind: str | None = None,
) -> Figure:
    """Draw the result of `association_test`."""
    criterion = Criterion(alpha, by)
    wording.require_variables(result, {"statistic", "pvalue", "status", by})
    title = f"{wording.pair_title(result)}\n{wording.method_title(result)}"
    if wording.is_by_zone(result):
        result = compute(result.drop_dims("surrogate", errors="ignore"))
        return draw_zones(result, title, criterion, naive, kind)
    if kind is not None:
        raise ValueError("kind= chooses a picture of zones, and this result has none. Drop it.")
    if dims := wording.window_dims(result):
        result = compute(result.drop_dims("surrogate", errors="ignore"))
        further = octave_panels if "scale" in result.dims else None
        return draw_windows(result, dims, title, criterion, naive and has_naive(result), further)
    result = compute(result)
    if "scale" in result.dims:
        return draw_octaves(result, title, criterion)
    if result["statistic"].size == 1:
        test = result.squeeze(result["statistic"].dims)
        return _draw_one(test, title, criterion, naive and has_naive(test))
    return _draw_stack(result, title, criterion, naive and has_naive(result))


def _draw_one(test: xr.Dataset, title: str, criterion: Criterion, naive: bool) -> Figure:
    scored = "null_score" in test and bool(test["status"] == 0) and bool(test["score"].notnull())
    figure, axes = style.new_figure(title, (6.4 + 4 * scored, 4.4), columns=1 + scored)
    ax = axes[0]
    ax.set_xlabel(style.plain(wording.statistic_label(test)))
    if test["status"] != 0:
        ax.set_title(wording.untested_reason(test), fontsize="medium")
        return figure
    null = test["null_distribution"].values if "null_distribution" in test else np.empty(0)
    low, high, band = _null_range(test)
    if np.isfinite(null).any():
        _draw_null(ax, null)
    else:
        if np.isfinite(low + high):
            ax.axvspan(low, high, ymax=0.6, color=style.NULL, label=band)
        ax.axvline(0, color=style.MISSING, linewidth=1, zorder=0)
        ax.spines["left"].set_visible(False)
        ax.set_yticks([])
    observed = float(test["statistic"])
    ax.axvline(observed, color=style.OBSERVED, linewidth=2.5, label=f"observed, {observed:.3g}")
    ax.set_title(_verdict(test, criterion, naive), fontsize="medium")
    if scored:
        _draw_scores(axes[1], test)
    style.add_legend(figure, ax.get_legend_handles_labels()[0])
    return figure


def _draw_null(ax: Axes, null: Array) -> None:
    null = null[np.isfinite(null)]
    bins = int(np.clip(np.sqrt(null.size), 5, 60))
    if null.size and np.ptp(null) <= 1e-9 * np.abs(null).max():
        null, bins = np.full_like(null, null[0]), 25
    ax.hist(null, bins, color=style.NULL, label="null distribution")
    ax.set_ylabel("draws")


def _draw_scores(ax: Axes, test: xr.Dataset) -> None:
    """Draw the score by which the observed pair ranks better, with the draws of both maps."""

    def draws(name: str) -> Array:
        return np.concatenate(
            [test[n] for n in (f"null_{name}", f"other_null_{name}") if n in test]
        )

    def rivals(name: str) -> int:
        return int(np.sum(np.abs(draws(name)) >= abs(float(test[name]))))

    is_strong = test["strong_score"].notnull() and rivals("strong_score") <= rivals("score")
    name = "strong_score" if is_strong else "score"
    null, observed = draws(name), float(test[name])
    # The second score has no bound, and one huge value would squeeze the rest into one bar.
    reach = 2 * np.nanquantile(np.abs([*null[np.isfinite(null)], 1]), 0.99)
    _draw_null(ax, null.clip(-reach, reach))
    ax.axvline(np.clip(observed, -1.05 * reach, 1.05 * reach), color=style.OBSERVED, linewidth=2.5)
    ax.set_xlabel(style.plain(test[name].attrs.get("long_name", name)))
    beyond = ", off the scale" if abs(observed) > 1.05 * reach else ""
    ax.set_title(f"what was ranked: {observed:.3g}{beyond}", fontsize="medium")


def _draw_stack(result: xr.Dataset, title: str, criterion: Criterion, naive: bool) -> Figure:
    dims, observed = result["statistic"].dims, result["statistic"].values.ravel()
    rows, labelled = np.arange(observed.size), observed.size <= _MOST_LABELS
    height = 2.2 + 0.25 * min(observed.size, _MOST_LABELS)
    figure, (ax,) = style.new_figure(title, (8, height))
    low, high, band = _null_range(result)
    if np.isfinite(low + high).any():
        width = 7 if labelled else max(720 / observed.size, 0.5)
        ax.hlines(rows, low.ravel(), high.ravel(), style.NULL, linewidth=width, label=band)
    marked = criterion.corrected(result).ravel()
    for chosen, face, label in (
        (marked, style.OBSERVED, f"observed, {criterion}"),
        (~marked, "white", "observed, not significant"),
    ):
        size = 36 if labelled else 12
        ax.scatter(
            observed[chosen], rows[chosen], size, face, edgecolors=style.INK, zorder=3, label=label
        )
    ax.set(xlabel=style.plain(wording.statistic_label(result)), ylim=(len(rows) - 0.5, -0.5))
    if labelled:
        tests = wording.layers(result, dims, _MOST_LABELS)
        ax.set_yticks(rows, [style.plain(_row_label(*test)) for test in tests])
        verdicts = ax.secondary_yaxis("right")
        verdicts.set_yticks(rows, [_verdict(test, criterion, naive) for _, test in tests])
        verdicts.tick_params(length=0, labelsize="small")
    else:
        ax.set_ylabel(style.plain(f"position along {', '.join(map(str, dims))}"))
        ax.set_title(f"{marked.sum():,} of {marked.size:,} significant", fontsize="medium")
    style.add_legend(figure, ax.get_legend_handles_labels()[0])
    return figure


def _row_label(label: str, test: xr.Dataset) -> str:
    """Name the statistic too where it is each predictor's own."""
    if "statistic_name" not in test.coords:
        return label
    return f"{label.replace('predictor=', '', 1)} ({wording.statistic_label(test)})"


def _null_range(result: xr.Dataset) -> tuple[Array, Array, str]:
    """Return where the statistic mostly falls by chance, and what that range is."""
    if "null_mean" not in result or "null_std" not in result:
        unknown = np.full(result["statistic"].shape, np.nan)
        return unknown, unknown, ""
    mean, spread = result["null_mean"].values, 2 * result["null_std"].values
    return mean - spread, mean + spread, "null mean ± 2 standard deviations"


def _verdict(test: xr.Dataset, criterion: Criterion, naive: bool) -> str:
    if test["status"] != 0:
        return wording.untested_reason(test)
    verdict = wording.format_pvalue(float(test[criterion.by]), criterion.by[0])
    if "statistic_name" in test.coords and criterion.by == "pvalue":
        verdict += f", {wording.format_pvalue(float(test['qvalue']), 'q')}"
    if naive:
        verdict += f"  (naive {wording.format_pvalue(float(test['naive_pvalue']))})"
    return verdict
