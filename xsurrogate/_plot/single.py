"""The picture of one test of whole maps: its verdict, and then its data."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xsurrogate._core.arrays import Array
from xsurrogate._plot import style, wording
from xsurrogate._plot.chance import Verdict, chance_range, possible_values, score_draws
from xsurrogate._plot.scatter import Scatter, draw_lines, draw_scatter
from xsurrogate._plot.significance import Criterion

_SCORE_LABELS = {
    "score": "correlation over its standard error",
    "strong_score": "second score, for strong relations",
}


def draw_test(
    test: xr.Dataset,
    title: str,
    criterion: Criterion,
    naive: bool,
    data: Scatter | None,
    colours: style.Colours,
    ax: Axes | None,
) -> Figure:
    """Draw the statistic, then any score that was ranked in its place, and then any data.

    The user's `ax` gets the one panel that the verdict is read from.
    """
    scored = "null_score" in test and bool(test["status"] == 0) and bool(test["score"].notnull())
    widths = [2.6, 4.4] if scored else [5.4]
    if data is not None:
        widths += [4.6] + [5.0] * (data.position is not None)
    if ax is not None:
        widths, data = widths[-1:], None
    if data is None:
        colours.refuse()
    size = (max(sum(widths), 6.4), 4.4)
    figure, axes = style.new_figure(title, size, columns=len(widths), ax=ax, width_ratios=widths)
    judged = axes[int(scored and ax is None)]
    if scored:
        _draw_scores(judged, test, criterion)
    if not scored or ax is None:
        _draw_statistic(axes[0], test, criterion, scored)
    judged.set_title(verdict_text(test, criterion, naive), fontsize="medium")
    style.add_legend(figure, style.legend_entries(axes), 5, ax)
    if data is not None:
        draw_scatter(axes[1 + scored], data, int(test["n_valid"]), colours)
        if "plain_statistic" in test:
            plain = f"plain r = {float(test['plain_statistic']):.3g}, which is not what was tested"
            axes[1].set_title(f"{axes[1].get_title()}\n{plain}", fontsize="medium")
        if data.position is not None:
            draw_lines(axes[-1], data)
    return figure


def verdict_text(test: xr.Dataset, criterion: Criterion, naive: bool) -> str:
    """Return a test's p-value, or why it has none."""
    if test["status"] != 0:
        return wording.untested_reason(test)

    def spelled(name: str, letter: str) -> str:
        return wording.format_pvalue(float(test[name]), letter, criterion.alpha)

    verdict = spelled(criterion.by, criterion.by[0])
    if "statistic_name" in test.coords and criterion.by == "pvalue":
        verdict += f", {spelled('qvalue', 'q')}"
    return verdict + (f"  (naive {spelled('naive_pvalue', 'p')})" if naive else "")


def chance_bands(tests: xr.Dataset, criterion: Criterion) -> tuple[Array, Array, str]:
    """Return the ends and the name of each test's band. A q-value has no band."""
    low, high = chance_range(tests, criterion.alpha)
    if criterion.by != "pvalue":
        low = high = np.full_like(low, np.nan)
    shown = np.concatenate([low, high, tests["statistic"].values.ravel(), [0]])
    shown = shown[np.isfinite(shown)]
    margin = 0.1 * np.ptp(shown)
    ends = shown.min() - margin, shown.max() + margin
    return low.clip(*ends), high.clip(*ends), f"range of chance (about p > {criterion.alpha:g})"


def _draw_statistic(ax: Axes, test: xr.Dataset, criterion: Criterion, scored: bool) -> None:
    label, observed = wording.statistic_label(test), float(test["statistic"])
    ax.set_xlabel(style.plain(label))
    if test["status"] != 0:
        return
    null = test["null_distribution"].values if "null_distribution" in test else np.empty(0)
    if np.isfinite(null).any() and not scored:
        _draw_null(ax, [null])
        _draw_limits(
            ax, chance_range(test, criterion.alpha)[:, 0], criterion, possible_values(label)
        )
    else:
        (low,), (high,), name = chance_bands(test, criterion)
        if np.isfinite(low + high):
            ax.axvspan(low, high, ymax=0.6, color=style.BAND, label=name)
        ax.axvline(0, color=style.MISSING, linewidth=1, zorder=0)
        ax.spines["left"].set_visible(False)
        ax.set_yticks([])
    name = "observed" if scored else f"observed, {observed:.3g}"
    ax.axvline(observed, color=style.OBSERVED, linewidth=2.5, label=name)
    if scored:
        ax.set_title(f"observed {observed:.3g}", fontsize="medium")


def _draw_null(ax: Axes, ways: list[Array]) -> None:
    """Draw the draws of the first map that was randomised, and in outline those of the second."""
    ways = [way[np.isfinite(way)] for way in ways]
    every = np.concatenate(ways)
    count = int(np.clip(np.sqrt(ways[0].size), 5, 60))
    if every.size and np.ptp(every) <= 1e-9 * np.abs(every).max():
        ways, count = [np.full_like(way, every[0]) for way in ways], 25
    bins: Any = np.histogram_bin_edges(np.concatenate(ways), count)
    label = "null distribution" if len(ways) == 1 else "first map randomised"
    ax.hist(ways[0], bins, color=style.NULL, label=label)
    for way in ways[1:]:
        ax.hist(way, bins, histtype="step", color=style.PALETTE[0], label="second map randomised")
    ax.set_ylabel("draws")


def _draw_limits(ax: Axes, limits: Any, criterion: Criterion, within: tuple[float, float]) -> None:
    for limit in limits if criterion.by == "pvalue" else ():
        if within[0] < limit < within[1]:
            ax.axvline(limit, color=style.INK, linewidth=1, ls="--", label=f"limit of {criterion}")


def _draw_scores(ax: Axes, test: xr.Dataset, criterion: Criterion) -> None:
    """Draw the score by which the observed pair ranks better."""
    name, ways = "score", score_draws(test)
    if test["strong_score"].notnull():
        strong = score_draws(test, "strong_score")

        def rivals(name: str, draws: list[Array]) -> int:
            return int(np.sum(np.abs(draws) >= abs(float(test[name]))))

        if rivals("strong_score", strong) <= rivals("score", ways):
            # A draw that is not strong has no second score, and is ranked by its first.
            name, ways = "strong_score", list(np.where(np.isnan(strong), ways, strong))
    observed, every = float(test[name]), np.concatenate(ways)
    # The second score has no bound, and one huge value would squeeze the rest into one bar.
    reach = 2 * np.quantile(np.abs([*every[np.isfinite(every)], 1]), 0.99)
    shown = float(np.clip(observed, -1.05 * reach, 1.05 * reach))
    ways = [way.clip(-reach, reach) for way in ways]
    _draw_null(ax, ways)
    verdict = Verdict(float(test["pvalue"]), criterion.alpha, wording.option(test, "alternative"))
    _draw_limits(ax, verdict.around(shown, *verdict.limits(ways)), criterion, (-np.inf, np.inf))
    ax.axvline(shown, color=style.OBSERVED, linewidth=2.5, label="observed")
    beyond = f"\n(the observed {observed:.3g} is drawn at the edge)" if shown != observed else ""
    ax.set_xlabel(_SCORE_LABELS[name] + beyond)
