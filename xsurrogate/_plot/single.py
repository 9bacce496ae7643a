"""The picture of one test of whole maps: its verdict, and then its data."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xsurrogate._core.arrays import Array
from xsurrogate._plot import style, wording
from xsurrogate._plot.chance import Decision, chance_range, possible_values, score_draws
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
    panel = axes[int(scored and ax is None)]
    if scored:
        _draw_scores(panel, test, criterion)
    if not scored or ax is None:
        _draw_statistic(axes[0], test, criterion, scored)
    panel.set_title(pvalue_text(test, criterion, naive), fontsize="medium")
    style.add_legend(figure, style.legend_entries(axes), 5, ax)
    if data is not None:
        draw_scatter(axes[1 + scored], data, int(test["n_valid"]), colours)
        if "plain_statistic" in test:
            plain = f"plain r = {float(test['plain_statistic']):.3g}, which is not what was tested"
            axes[1].set_title(f"{axes[1].get_title()}\n{plain}", fontsize="medium")
        if data.position is not None:
            draw_lines(axes[-1], data)
    return figure


def pvalue_text(test: xr.Dataset, criterion: Criterion, naive: bool) -> str:
    """Return a test's p-value, or why it has none."""
    if test["status"] != 0:
        return wording.untested_reason(test)

    def spelled(name: str, letter: str) -> str:
        return wording.format_pvalue(float(test[name]), letter, criterion.alpha)

    decision = spelled(criterion.by, criterion.by[0])
    if "statistic_name" in test.coords and criterion.by == "pvalue":
        decision += f", {spelled('qvalue', 'q')}"
    return decision + (f"  (naive {spelled('naive_pvalue', 'p')})" if naive else "")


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


def _draw_null(ax: Axes, sides: list[Array]) -> None:
    """Draw the draws of the first map that was randomised, and in outline those of the second."""
    sides = [side[np.isfinite(side)] for side in sides]
    every = np.concatenate(sides)
    count = int(np.clip(np.sqrt(sides[0].size), 5, 60))
    if every.size and np.ptp(every) <= 1e-9 * np.abs(every).max():
        sides, count = [np.full_like(side, every[0]) for side in sides], 25
    bins: Any = np.histogram_bin_edges(np.concatenate(sides), count)
    label = "null distribution" if len(sides) == 1 else "first map randomised"
    ax.hist(sides[0], bins, color=style.NULL, label=label)
    for side in sides[1:]:
        ax.hist(side, bins, histtype="step", color=style.PALETTE[0], label="second map randomised")
    ax.set_ylabel("draws")


def _draw_limits(ax: Axes, limits: Any, criterion: Criterion, within: tuple[float, float]) -> None:
    for limit in limits if criterion.by == "pvalue" else ():
        if within[0] < limit < within[1]:
            ax.axvline(limit, color=style.INK, linewidth=1, ls="--", label=f"limit of {criterion}")


def _draw_scores(ax: Axes, test: xr.Dataset, criterion: Criterion) -> None:
    """Draw the score by which the observed pair ranks better."""
    name, sides = "score", score_draws(test)
    if test["strong_score"].notnull():
        strong = score_draws(test, "strong_score")

        def as_extreme(name: str, draws: list[Array]) -> int:
            return int(np.sum(np.abs(draws) >= abs(float(test[name]))))

        if as_extreme("strong_score", strong) <= as_extreme("score", sides):
            # A draw that is not strong has no second score, and is ranked by its first.
            name, sides = "strong_score", list(np.where(np.isnan(strong), sides, strong))
    observed, every = float(test[name]), np.concatenate(sides)
    # The second score has no bound, and one huge value would squeeze the rest into one bar.
    reach = 2 * np.quantile(np.abs([*every[np.isfinite(every)], 1]), 0.99)
    shown = float(np.clip(observed, -1.05 * reach, 1.05 * reach))
    sides = [side.clip(-reach, reach) for side in sides]
    _draw_null(ax, sides)
    decision = Decision(float(test["pvalue"]), criterion.alpha, wording.option(test, "alternative"))
    _draw_limits(ax, decision.around(shown, *decision.limits(sides)), criterion, (-np.inf, np.inf))
    ax.axvline(shown, color=style.OBSERVED, linewidth=2.5, label="observed")
    beyond = f"\n(the observed {observed:.3g} is drawn at the edge)" if shown != observed else ""
    ax.set_xlabel(_SCORE_LABELS[name] + beyond)
