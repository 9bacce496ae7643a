"""The sentence that closes the summary of a test, fit to be quoted."""

from collections.abc import Callable
from math import ceil, floor, log10

import numpy as np
import xarray as xr

from xsurrogate._analysis.common.metadata import PREDICTOR
from xsurrogate._core.arrays import Array
from xsurrogate._plot import wording
from xsurrogate._plot.chance import chance_range, is_correlation, octave_ranges, possible_values
from xsurrogate._plot.summary.sources import method_phrase
from xsurrogate._stats.pvalues import smallest_pvalue

#: The typical limit among many tests is the median of at most so many.
_MOST_LIMITS = 500


def closing_sentence(result: xr.Dataset, alpha: float) -> str:
    """Return what one test or many found, how, and what they could have found."""
    attrs, tested = result.attrs, result["status"].values == 0
    first, second = (attrs.get(side, f"the {side} map") for side in ("first", "second"))
    if PREDICTOR in result.coords:
        second = "each predictor alone" if result[PREDICTOR].ndim else result[PREDICTOR].item()
    subject = f"association of {first} with {second}"
    subject += f", given {attrs['given']}," if "given" in attrs else ""
    how = method_phrase(result, bool(attrs.get("studentize")))
    if not tested.any():
        return f"The {subject} could not be tested."
    if tested.size == 1:
        finding = _one(result.squeeze(result["statistic"].dims), alpha)
    else:
        finding = _many(result, alpha)
    return f"By {how}, the {subject} was {finding}{_reach(result, alpha)}."


def _one(test: xr.Dataset, alpha: float) -> str:
    pvalue, tails = float(test["pvalue"]), wording.option(test, "alternative")
    tails = "one-sided" if tails in ("greater", "less") else "two-sided"
    tails += ", all scales together," * bool(test.attrs.get("by_scale"))
    value = f"{wording.statistic_label(test)} = {float(test['statistic']):.3g}"
    if "scale" in test.dims and test["scale_pvalue"].notnull().any():
        # The whole maps' correlation is not what was tested, and may even have the other sign.
        clearest = int(np.nanargmin(test["scale_pvalue"].values))
        r, scale = test["scale_statistic"].values[clearest], wording.scale_labels(test)[clearest]
        value = f"r = {r:.3g} in the clearest octave, from {scale}"
    details = f"{value}, n = {int(test['n_valid']):,}, {tails} "
    details += wording.format_pvalue(pvalue, alpha=alpha)
    return f"{'not ' * (pvalue > alpha)}significant at the {alpha:g} level ({details})"


def _many(tests: xr.Dataset, alpha: float) -> str:
    pieces = "windows" if wording.window_dims(tests) else "tests"
    pieces = "zones" if wording.is_by_zone(tests) else pieces
    if pieces != "tests" and tests["status"].ndim > max(len(wording.window_dims(tests)), 1):
        pieces = f"tests of {pieces}"
    by_p, by_q = (int((tests[name] <= alpha).sum()) for name in ("pvalue", "qvalue"))
    return (
        f"significant in {by_q:,} of {int((tests['status'] == 0).sum()):,} {pieces} at a false "
        f"discovery rate of {alpha:g} (Benjamini and Hochberg 1995), and in {by_p:,} at an "
        f"unadjusted p ≤ {alpha:g}"
    )


def _reach(tests: xr.Dataset, alpha: float) -> str:
    """Return a clause on how strong a relation the tests with a large p-value could have found."""
    missed = np.flatnonzero(tests["pvalue"].values > alpha)
    if not missed.size:
        return ""
    draws, tails = (
        int(tests.attrs["n"]),
        np.ravel(tests.get("alternative", tests.attrs["alternative"])),
    )
    # The largest of the octaves is ranked in one tail.
    tails = np.array(["greater"]) if tests.attrs.get("by_scale") else tails
    if draws and min(smallest_pvalue(draws, str(one)) for one in tails) > alpha:
        return f"; with only {draws:,} draws, no relation could have been significant"
    is_one = tests["pvalue"].size == 1
    if tests.attrs.get("by_scale"):
        return _reach_by_octave(tests.squeeze(tests["pvalue"].dims), alpha) if is_one else ""
    named = tests.coords.get("statistic_name", xr.DataArray(wording.statistic_label(tests)))
    labels = named.broadcast_like(tests["pvalue"]).transpose(*tests["pvalue"].dims).values.ravel()
    label = str(labels[missed[0]])
    missed = missed[labels[missed] == label]
    limits = chance_range(tests, alpha, missed[:: ceil(missed.size / _MOST_LIMITS)])
    limits = limits[:, ~np.isnan(limits).any(axis=0)]
    if not limits.size:
        return ""
    where = "" if is_one else "in the median test with a larger p, "
    return f"; {where}{_beyond(label, np.median(limits, axis=1))}"


def _beyond(label: str, limits: Array) -> str:
    (low, high), (least, greatest) = limits, possible_values(label)
    # A share of variance is never tested for being small.
    least = max(least, 0) if least == -1 and not is_correlation(label) else least
    sides = [f"below about {_rough(low, floor)}"] * bool(low > least)
    sides += [f"above about {_rough(high)}"] * bool(high < greatest)
    if not sides:
        return "only a nearly perfect relation could have been found"
    label = "a statistic" if label == "statistic" else label
    return f"{label} {' or '.join(sides)} could have been found, but probably no weaker relation"


def _reach_by_octave(test: xr.Dataset, alpha: float) -> str:
    if "scale" not in test.dims:
        return ""
    reach = np.abs(octave_ranges(test, alpha)).min(axis=0)
    if np.isnan(reach).all():
        return ""
    best = int(np.nanargmin(reach))
    return (
        f"; in the most sensitive octave, from {wording.scale_labels(test)[best]}, a correlation "
        f"of about {_rough(reach[best])} could have been found"
    )


def _rough(limit: float, outwards: Callable[[float], int] = ceil) -> str:
    """Round a limit to two figures, away from the values that were not significant."""
    unit = 10.0 ** (floor(log10(abs(limit) or 1)) - 1)
    return f"{outwards(limit / unit) * unit:,.6g}"
