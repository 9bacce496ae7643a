"""Estimates in rows, each with its interval, or else over the range that chance gives."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import Affine2D

from xsurrogate._core.arrays import Array
from xsurrogate._plot import style
from xsurrogate._plot.options import Options
from xsurrogate._report import wording
from xsurrogate._report.chance import possible_values
from xsurrogate._report.description import Description, EstimateRow

_MOST_ROWS = 60
_INCHES_PER_LETTER = 0.07


def draw(about: Description, options: Options, axis: str | None = None) -> Figure:
    """Draw a row for each estimate: zones by their size, and of too many only the clearest."""
    options.take_level(about.has_tests)
    size = about.estimate.size
    chosen = np.arange(size)
    if size > _MOST_ROWS and about.has_tests:
        chosen = about.clearest()
    chosen = chosen[:_MOST_ROWS]
    if about.noun == "zones" and not about.stack:
        chosen = chosen[np.argsort(-about.estimate.values[chosen], kind="stable")]
    rows = about.rows(chosen)
    omitted = wording.omission(len(rows), size, about.noun)
    omitted = omitted.replace("first", "clearest") if about.has_tests else omitted
    labels = [style.short(row.label or row.quantity) for row in rows]
    notes = [_note(about, row) for row in rows]
    if not about.has_bounds and about.has_naive and options.take("naive"):
        naive = (
            f"naive {about.format_pvalue(row.naive_pvalue)}" * (not row.failure) for row in rows
        )
        notes = [", ".join(filter(None, both)) for both in zip(notes, naive, strict=True)]
    left, right = (_INCHES_PER_LETTER * max(map(len, texts)) + 0.3 for texts in (labels, notes))
    inches = (max(4 + left + right, 6), 1.6 + len(rows) * (0.4 if len(rows) < 8 else 0.2))
    figure, (ax,) = style.new_figure(
        [about.title, about.answer, omitted], inches, options, indent=left
    )

    chance = None if about.has_bounds else about.chance()
    _draw_rows(ax, about, rows, None if chance is None else chance[:, chosen], options)
    if axis is None:
        quantities = wording.listed([*dict.fromkeys(row.quantity for row in rows)], 3)
        axis = wording.with_units(quantities, rows[0].units)
        axis = axis if _share_an_axis(about) else f"{quantities}, each row on its own scale"
    ax.set_xlabel(style.plain(axis))
    ax.set_yticks(range(len(rows)), labels)
    if any(notes):
        beside = ax.secondary_yaxis("right")
        beside.set_yticks(range(len(rows)), [*map(style.signed, notes)])
        beside.tick_params(length=0, pad=8, labelsize="small")
        beside.spines["right"].set_visible(False)
    style.add_legend(figure, style.legend_entries([ax]), options, 4)
    return figure


def _share_an_axis(about: Description) -> bool:
    """Say whether estimates have the same units, or are all correlations of some kind."""
    are_bounded = (possible_values(str(name))[1] == 1 for name in np.ravel(about.quantity))
    return about.share_a_scale or all(are_bounded)


def _note(about: Description, row: EstimateRow) -> str:
    """Return why a row is empty, or its numbers if they cannot be read from the axis."""
    if row.failure:
        return f"not tested: {row.failure}"
    if about.share_a_scale:
        return ""
    text = f"{wording.with_interval(row.estimate, row.low, row.high)} {row.units}".strip()
    return text if about.has_bounds else f"{row.quantity} = {text}"


def _draw_rows(
    ax: Axes,
    about: Description,
    rows: Sequence[EstimateRow],
    chance: Array | None,
    options: Options,
) -> None:
    at, centre = np.arange(len(rows), dtype=float), about.centre
    value, low, high, naive_low, naive_high = (
        np.array([getattr(row, name) for row in rows])
        for name in ("estimate", "low", "high", "naive_low", "naive_high")
    )
    naive = not np.isnan(naive_low).all() and options.take("naive")
    if chance is not None:
        low, high = chance
    seen = np.array([value, low, high, *[naive_low, naive_high] * bool(naive)])
    seen[~np.isfinite(seen)] = np.nan
    scales = np.ones(len(rows))
    if not _share_an_axis(about):
        scales = np.fmax.reduce(np.abs(seen), axis=0, initial=0)
        scales[scales == 0] = 1
    ends = _limits(seen / scales, centre or 0)
    low, high = (bound.clip(*np.outer(ends, scales)) for bound in (low, high))
    if _share_an_axis(about):
        groups = [(np.arange(len(rows)), ax.transData)]
        ax.locator_params(axis="x", nbins=6)
    else:
        groups = [
            (np.array([i]), Affine2D().scale(1 / scale, 1) + ax.transData)
            for i, scale in enumerate(scales)
        ]
        ax.set_xticks([0], ["0"])
    marked = np.array([row.is_significant for row in rows]) if about.has_tests else None
    for own, transform in groups:
        before = len(ax.collections)
        if chance is not None and not np.isnan(low).all():
            label = f"range of chance (about p > {about.criterion.alpha:g})"
            ax.hlines(at[own], low[own], high[own], style.CHANCE, linewidth=8, label=label)
        elif about.has_bounds:
            label = f"{about.confidence} interval"
            ax.hlines(at[own], low[own], high[own], style.ESTIMATE, linewidth=2, label=label)
        if naive:
            look = {"linewidth": 2, "capstyle": "projecting", "label": "naive interval"}
            ax.hlines(at[own] + 0.2, naive_low[own], naive_high[own], style.ACCENT, **look)  # type: ignore[arg-type]
        style.dots(
            ax, value[own], at[own], None if marked is None else marked[own], about.criterion
        )
        for artist in ax.collections[before:]:
            is_dots = hasattr(artist, "get_sizes")
            (artist.set_offset_transform if is_dots else artist.set_transform)(transform)
    # A bound that runs off the axis, or that the data cannot set, ends in an arrow.
    for bound, end, arrow in ((low, ends[0], "<"), (high, ends[1], ">")) if chance is None else ():
        if (beyond := np.isclose(bound / scales, end, atol=0)).any():
            ax.plot(
                np.full(beyond.sum(), end), at[beyond], arrow, color=style.ESTIMATE, clip_on=False
            )
    if centre is not None:
        ax.axvline(centre, color=style.RULE, linewidth=1, zorder=0)
    ax.set(xlim=ends, ylim=(len(rows) - 0.5, -0.5))


def _limits(seen: Array, centre: float) -> tuple[float, float]:
    """Return a range that holds the centre, every estimate, and all but the farthest bounds."""
    values, bounds = seen[0], seen[1:][~np.isnan(seen[1:])]
    usual = np.quantile(bounds, [0.03, 0.97], method="nearest") if bounds.size else bounds
    shown = np.array([*values[~np.isnan(values)], *usual, centre])
    margin = 0.08 * np.ptp(shown) or 1
    return shown.min() - margin, shown.max() + margin
