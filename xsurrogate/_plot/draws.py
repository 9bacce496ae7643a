"""One test of whole maps: the observed value among the draws that its p-value ranks."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xsurrogate._core.arrays import Array
from xsurrogate._plot import scatter, style
from xsurrogate._plot.options import Options
from xsurrogate._report.association import Tests
from xsurrogate._report.chance import Decision, possible_values, score_draws

_SCORE_LABELS = {
    "score": "correlation over its standard error",
    "strong_score": "score for a strong relation",
}


def draw(about: Tests, options: Options, with_data: bool = False) -> Figure:
    """Draw the test; `with_data`, beside a scatter of the maps if the result carries them."""
    options.take_level()
    test, (row,) = about.result.squeeze(about.estimate.dims), about.rows()
    data = scatter.of_test(test, options.take("maps")) if with_data else None
    answer = about.answer
    if about.has_naive and options.take("naive"):
        answer += f" ({about.format_pvalue(row.naive_pvalue, 'naive p')})"
    layout: dict[str, Any] = {} if data is None else {"width_ratios": [3, 2]}
    size = (6, 4) if data is None else (9, 4)
    figure, axes = style.new_figure(
        [about.title, answer], size, options, 1 + (data is not None), **layout
    )
    ax = axes[0]
    ax.set_xlabel(style.plain(row.quantity))
    if not row.failure:
        if "null_score" in test and test["score"].notnull():
            _draw_scores(ax, about, test)
        else:
            _draw_statistic(ax, about, test)
    if data is not None:
        scatter.draw_scatter(axes[1], data, int(row.n), options)
    style.add_legend(figure, style.legend_entries(axes), options, 2 if data is None else 5)
    return figure


def _draw_statistic(ax: Axes, about: Tests, test: xr.Dataset) -> None:
    (row,), chance = about.rows(), about.chance()
    limits = np.full(2, np.nan) if chance is None else chance.ravel()
    null = test["null_distribution"].values if "null_distribution" in test else np.empty(0)
    least, greatest = possible_values(row.quantity)
    if np.isfinite(null).any():
        _draw_null(ax, [null])
        _draw_limits(ax, limits[(least < limits) & (limits < greatest)], about)
    else:
        shown = np.array([*limits[np.isfinite(limits)], row.estimate, 0])
        margin = 0.1 * np.ptp(shown)
        if not np.isnan(limits).any():
            low, high = limits.clip(shown.min() - margin, shown.max() + margin)
            label = f"range of chance (about p > {about.criterion.alpha:g})"
            ax.axvspan(low, high, ymax=0.6, color=style.CHANCE, label=label)
        ax.axvline(0, color=style.RULE, linewidth=1)
        ax.spines["left"].set_visible(False)
        ax.set_yticks([])
    _draw_observed(ax, row.estimate)


def _draw_null(ax: Axes, sides: list[Array]) -> None:
    """Draw the draws of the first map that was randomised, and in outline those of the second."""
    sides = [side[np.isfinite(side)] for side in sides]
    every = np.concatenate(sides)
    count = int(np.clip(np.sqrt(sides[0].size), 5, 60))
    if every.size and np.ptp(every) <= 1e-9 * np.abs(every).max():
        sides, count = [np.full_like(side, every[0]) for side in sides], 25
    bins: Any = np.histogram_bin_edges(np.concatenate(sides), count)
    label = "chance" if len(sides) == 1 else "chance, first map redrawn"
    ax.hist(sides[0], bins, color=style.CHANCE, label=label)
    for side in sides[1:]:
        ax.hist(side, bins, histtype="step", color=style.RULE, label="second map redrawn")
    ax.set_ylabel("draws")


def _draw_limits(ax: Axes, limits: Any, about: Tests) -> None:
    for limit in () if "placebo_rate" in about.result else filter(np.isfinite, limits):
        label = f"limit of p ≤ {about.criterion.alpha:g}"
        ax.axvline(limit, color=style.INK, linewidth=1, linestyle="--", label=label)


def _draw_observed(ax: Axes, value: float) -> None:
    ax.axvline(value, color=style.ESTIMATE, linewidth=2.5, label="observed")


def _draw_scores(ax: Axes, about: Tests, test: xr.Dataset) -> None:
    """Draw the score by which the observed pair ranks better."""
    name, sides, (row,) = "score", score_draws(test), about.rows()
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
    tails = np.ravel(test.get("alternative", test.attrs["alternative"]))[0]
    decision = Decision(row.pvalue, about.criterion.alpha, str(tails))
    _draw_limits(ax, decision.around(shown, *decision.limits(sides)), about)
    _draw_observed(ax, shown)
    beyond = f" (the observed {observed:.3g} is off the axis)" if shown != observed else ""
    ax.set_xlabel("held-out " * ("held_out_r" in test) + _SCORE_LABELS[name] + beyond)
