"""What can be said of any estimates: of one, of a few by name, or of many by their count."""

from collections.abc import Iterator
from math import isnan
from typing import TYPE_CHECKING

import numpy as np

from xsurrogate._report import wording
from xsurrogate._report.setting import sized_windows

if TYPE_CHECKING:
    from xsurrogate._report.description import Description, EstimateRow

_MOST_ROWS, _MOST_ZONES, _MOST_LAYERS = 60, 20, 12
#: No more estimates than this are named in a sentence.
_MOST_NAMED = 4


def size_of(about: "Description", row: "EstimateRow", *more: str) -> str:
    """Return an estimate with its units, and in brackets its interval and anything more."""
    value, interval = wording.rounded(row.estimate, row.low, row.high)
    details = ", ".join(
        filter(None, [interval and f"{about.confidence} interval {interval}", *more])
    )
    return f"{value} {row.units}".strip() + f" ({details})" * bool(details)


def certainty(about: "Description", row: "EstimateRow") -> str:
    """Return an estimate's p-value, and its q-value if that was adjusted for other tests."""
    if isnan(row.pvalue):
        return ""
    is_adjusted = about.criterion.by == "qvalue" and row.qvalue > row.pvalue * (1 + 1e-9)
    return (
        about.format_pvalue(row.pvalue, "p", row.least)
        + f", {about.format_pvalue(row.qvalue, 'q')}" * is_adjusted
    )


def verdict(row: "EstimateRow") -> str:
    """Return whether one estimate is significant."""
    return "significant" if row.is_significant else "not significant"


def answer(about: "Description") -> str:
    """Return the one estimate, or the count of those that are significant."""
    if about.estimate.size == 1:
        (row,) = about.rows()
        if row.failure:
            return f"not tested: {row.failure}"
        if about.has_bounds or not about.has_tests:
            return f"{row.quantity} {size_of(about, row, certainty(about, row))}"
        return f"{row.quantity} = {size_of(about, row)}, {certainty(about, row)}"
    if not about.is_made.any():
        return f"none of the {about.estimate.size:,} {_plural(about)} could be tested"
    if not about.has_tests:
        return f"{about.is_made.sum():,} {_plural(about)}" + _median(about, about.is_made, ", {}")
    return f"{count_of(about)} significant {about.criterion.in_words}"


def count_of(about: "Description", noun: str | None = None) -> str:
    """Return ``20 of 127 windows``."""
    noun = _plural(about) if noun is None else noun
    return f"{about.is_significant.sum():,} of {about.is_made.sum():,} {noun}".strip()


def _plural(about: "Description") -> str:
    return f"tests of {about.noun}" if about.places and about.layer_count > 1 else about.noun


def findings(about: "Description") -> Iterator[str]:
    """Yield ever shorter clauses that say what was found, how large, and how sure."""
    subject = about.subject
    if not about.is_made.any():
        yield f"{subject} could not be estimated ({about.failures([0])[0]})"
    elif about.estimate.size == 1:
        (row,) = about.rows()
        sure = certainty(about, row)
        for n in ("" if isnan(row.n) else f"n = {row.n:,.0f}", ""):
            if about.has_bounds or not sure:
                yield f"{subject} was {size_of(about, row, sure, n)}"
            else:
                details = filter(None, [f"{row.quantity} = {size_of(about, row)}", sure, n])
                yield f"{subject} was {verdict(row)} ({', '.join(details)})"
    elif not about.has_tests:
        yield f"{subject} was estimated in {answer(about)}"
    else:
        yield from _many(about)


def _many(about: "Description") -> Iterator[str]:
    subject, level = about.subject, about.criterion.in_words
    if about.places and 1 < about.layer_count <= _MOST_NAMED:
        layers = [(wording.brief(label), one) for label, one in about.layers(_MOST_NAMED)]
        for sizes in (_by_sign, lambda one: _median(one, _counted(one), " ({})")):
            each = [f"{count_of(one)} for {label}{sizes(one)}" for label, one in layers]
            yield f"{subject} was significant {level} in {'; '.join(each)}"
    where = "for" if about.noun in ("predictors", "classes") else "in"
    found = about.is_significant.sum()
    for noun in dict.fromkeys([sized_windows(about), None]):
        opening = f"{subject} was significant {where} {count_of(about, noun)} {level}"
        if about.has_names and (found <= _MOST_NAMED or not about.share_a_scale):
            yield from (opening + named for named in _by_name(about))
        if about.share_a_scale:
            yield opening + _by_sign(about)
    yield opening


def _by_name(about: "Description") -> Iterator[str]:
    """Yield the significant estimates by name, ever fewer; or the clearest, if there is none."""
    rows = about.rows(order := about.clearest()[:_MOST_NAMED])
    found, total = [row for row in rows if row.is_significant], about.is_significant.sum()
    by_q = about.criterion.by == "qvalue"

    def spelt(row: "EstimateRow") -> str:
        sure = about.format_pvalue(row.qvalue, "q") if by_q else certainty(about, row)
        if about.has_bounds:
            return f"{wording.brief(row.label)}, {size_of(about, row, sure)}"
        return f"{wording.brief(row.label)} ({row.quantity} = {size_of(about, row)}, {sure})"

    if not found:
        yield f"; the nearest was {spelt(rows[0])}"
    for count in range(len(found), 0, -1):
        lead, named = ": " if count == total else ", most clearly ", found[:count]
        if about.places and about.noun != "zones":
            # Distances and scales read best from short to long.
            named = sorted(named, key=lambda row: order[rows.index(row)])
        yield lead + wording.listed([*map(spelt, named)])


def _counted(about: "Description") -> np.ndarray:
    return about.is_significant if about.is_significant.any() else about.is_made


def _by_sign(about: "Description") -> str:
    """Return how many significant estimates lie on each side of 0, and their typical sizes."""
    if not about.signs or not about.is_significant.any():
        return _median(about, _counted(about), " ({})")
    values, parts = about.estimate.values, list[str]()
    for word, side in zip(about.signs, (values >= 0, values < 0), strict=True):
        if count := (chosen := side & about.is_significant).sum():
            parts.append(f"{word} in {count:,}{_median(about, chosen, ' ({})', not parts)}")
    return f", being {' and '.join(parts)}"


def _median(about: "Description", chosen: np.ndarray, form: str, in_full: bool = True) -> str:
    if not about.share_a_scale or not chosen.any():
        return ""
    (row,), value = about.rows([0]), wording.number(np.median(about.estimate.values[chosen]))
    return form.format(f"median {row.quantity} {value} {row.units}".strip() if in_full else value)


def main_table(about: "Description") -> tuple[list[str], list[list[str]], str]:
    """Return the header, rows and footer of a table: of each estimate, or each layer's counts."""
    return estimate_table(about) if about.has_names else count_table(about)


def estimate_table(about: "Description") -> tuple[list[str], list[list[str]], str]:
    """Return a row for each estimate. Of many zones, the clearest are shown."""
    size, most = about.estimate.size, _MOST_ZONES if about.noun == "zones" else _MOST_ROWS
    is_ranked = about.has_tests and (size > most or about.noun == "zones")
    rows = about.rows((about.clearest() if is_ranked else np.arange(size))[:most])
    quantities, units = ({getattr(row, key) for row in rows} for key in ("quantity", "units"))
    heading = rows[0].quantity if len(quantities) == 1 else "value"

    def bare(pvalue: float, least: float = 0) -> str:
        text = about.format_pvalue(pvalue, "p", least).removeprefix("p ").removeprefix("= ")
        return "" if isnan(pvalue) else text

    is_adjusted = "qvalue" in about.result and any(row.qvalue > row.pvalue for row in rows)
    columns = {
        "": [row.label for row in rows],
        "of": [row.quantity * (len(quantities) > 1) for row in rows],
        wording.with_units(heading, rows[0].units * (len(units) == 1)): [
            wording.rounded(row.estimate, row.low, row.high)[0] for row in rows
        ],
        f"{about.confidence} interval": [
            wording.rounded(row.estimate, row.low, row.high)[1] for row in rows
        ],
        "units": [row.units * (len(units) > 1) for row in rows],
        "p": [bare(row.pvalue, row.least) for row in rows],
        "q": [bare(row.qvalue) * is_adjusted for row in rows],
        "n": ["" if isnan(row.n) else f"{row.n:,.0f}" for row in rows],
        "naive p": [bare(row.naive_pvalue) for row in rows],
    }
    columns = {name: cells for name, cells in columns.items() if any(cells)}
    lines = [
        [row.label] * ("" in columns) + [f"not tested: {row.failure}"] if row.failure else [*cells]
        for row, *cells in zip(rows, *columns.values(), strict=True)
    ]
    more = f"and {size - most:,} more{', with larger p-values' * is_ranked}" * (size > most)
    return [*columns], lines, more


def count_table(about: "Description") -> tuple[list[str], list[list[str]], str]:
    """Return a row for each layer, with its counts of significant windows or pixels."""
    alpha, layers = about.criterion.alpha, about.layers(_MOST_LAYERS)
    header = ["", f"{about.noun} tested"]
    if about.has_tests:
        header += [str(about.criterion), *about.signs]
        header += [f"p ≤ {alpha:g}"] * (about.criterion.by != "pvalue")
        header += [f"naive p ≤ {alpha:g}"] * about.has_naive
    rows = []
    for label, one in layers:
        marked, values = one.is_significant, one.estimate.values
        counts = [
            one.is_made,
            marked,
            *[marked & (values >= 0), marked & (values < 0)][: len(about.signs)],
        ]
        counts += [one.values("pvalue") <= alpha] * (about.criterion.by != "pvalue")
        counts.append(one.values("naive_pvalue") <= alpha)
        cells = [f"{count.sum():,}" for count in counts[: len(header) - 1]]
        rows.append([label, *cells, _median(one, one.is_made, "{}").removeprefix("median ")])
    header.append("median of all")
    if not about.stack:
        header, rows = header[1:], [row[1:] for row in rows]
    footer = wording.omission(len(layers), about.layer_count)
    if about.has_tests and about.criterion.by == "qvalue" and not about.stack:
        by_chance = f"about {alpha * about.is_made.sum():,.0f} reach p ≤ {alpha:g} by chance"
        footer = f"Quote the count at {about.criterion}: {by_chance}."
    return header, rows, footer
