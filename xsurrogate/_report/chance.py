"""The values of a statistic that a test would put down to chance.

Most tests rank something other than the statistic, so its own null distribution does not tell.
The range is estimated from what was ranked, and the p-value says on which side of it the
observed value lies.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf, nan
from statistics import NormalDist
from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._core.arrays import Array
from xsurrogate._stats.pvalues import smallest_pvalue
from xsurrogate._stats.statistics import AUC, STATISTICS

#: An adjusted limit keeps at least this ratio from the observed value, so the gap shows.
_CLEARANCE = 1.03
_CORRELATIONS = ("Pearson's r", "Spearman's ρ", "Kendall's τ", "local prediction errors")
_SIDES = ("null_", "other_null_")


@dataclass(frozen=True)
class Decision:
    """A p-value, and the level and the tails by which it is read."""

    pvalue: float
    alpha: float
    alternative: str

    def z(self, pvalue: float) -> float:
        """Return the normal deviate that has this p-value."""
        tail = pvalue if self.alternative in ("greater", "less") else pvalue / 2
        return -NormalDist().inv_cdf(min(max(tail, 1e-300), 0.499))

    def normal_limits(self, centre: float, spread: float) -> tuple[float, float]:
        """Return the limits of a normal null distribution: 2 deviations, at the usual level."""
        reach = round(self.z(self.alpha), 1) * spread
        return centre - reach, centre + reach

    def limits(self, sides: Sequence[Array]) -> tuple[float, float]:
        """Return the draws that a value must pass, averaged over the randomised sides."""
        return tuple(np.mean([self._limits(side[~np.isnan(side)]) for side in sides], axis=0))

    def _limits(self, draws: Array) -> tuple[float, float]:
        rank = int(self.alpha / (1 + (self.alternative == "two-sided")) * (len(draws) + 1) + 1e-9)
        if not rank:
            return self.normal_limits(draws.mean(), draws.std()) if len(draws) else (nan, nan)
        if self.alternative == "absolute":
            return -(reach := np.sort(np.abs(draws))[-rank]), reach
        ordered = np.sort(draws)
        return ordered[rank - 1], ordered[-rank]

    def around(self, observed: float, low: float, high: float) -> tuple[float, float]:
        """Adjust estimated limits so that they contain the value exactly when p > alpha."""
        centre = (low + high) / 2
        low = -inf if self.alternative == "greater" else low
        high = inf if self.alternative == "less" else high
        is_significant = self.pvalue <= self.alpha
        if not np.isfinite(centre + self.pvalue) or is_significant != (low <= observed <= high):
            return low, high
        ratio = self.z(self.alpha) / self.z(self.pvalue)
        ratio = min(ratio, 1 / _CLEARANCE) if is_significant else np.clip(ratio, _CLEARANCE, 3)
        limit = centre + ratio * (observed - centre)
        return (low, limit) if observed > centre else (limit, high)


def is_correlation(label: str) -> bool:
    """Say whether a statistic of this name runs from −1 through 0 to 1."""
    return label.endswith(_CORRELATIONS)


def possible_values(label: str) -> tuple[float, float]:
    """Return the least and the greatest value of a statistic of this name."""
    if is_correlation(label) or label.endswith(STATISTICS["icc"].label):
        return -1, 1
    return {AUC.label: (0, 1), STATISTICS["chi2"].label: (0, inf)}.get(label, (-inf, inf))


def score_draws(test: xr.Dataset, name: str = "score") -> list[Array]:
    """Return the scores of the draws of each map that was randomised."""
    found = [test[side + name].values for side in _SIDES if side + name in test]
    return found[:1] + [side for side in found[1:] if not np.isnan(test["other_null_score"]).all()]


def chance_range(tests: xr.Dataset, alpha: float, chosen: Array | None = None) -> Array:
    """Return rows of lower and upper limits, NaN if unknown, for all tests or some flat indices."""
    like = tests["statistic"].variable
    chosen = np.arange(like.size) if chosen is None else chosen
    places = np.unravel_index(chosen, like.shape) if like.ndim else ()
    picked = tests.isel(
        {d: xr.Variable("_test", i) for d, i in zip(like.dims, places, strict=True)}
    )
    columns = {
        str(name): one.set_dims({"_test": len(chosen), **one.sizes}).values
        for name, one in picked.variables.items()
    }
    shared = tests.attrs | {"statistic_name": like.attrs.get("long_name", "")}
    rows = (shared | {name: one[i] for name, one in columns.items()} for i in range(len(chosen)))
    return np.array([_range_of(row, alpha) for row in rows]).reshape(-1, 2).T


def octave_ranges(test: xr.Dataset, alpha: float) -> Array:
    """Return rows of lower and upper limits for the octaves of one test, which share its level."""
    columns = (test[f"scale_{name}"].values for name in ("statistic", "pvalue", "null_std"))
    alternative, count = str(test.attrs["alternative"]), max(int(test["scale_pvalue"].count()), 1)
    each = Decision(nan, alpha / count, alternative)
    ranges = [
        Decision(pvalue, alpha, alternative).around(r, *each.normal_limits(0, spread))
        for r, pvalue, spread in zip(*columns, strict=True)
    ]
    return np.clip(ranges, -1, 1).T


def _range_of(test: dict[str, Any], alpha: float) -> tuple[float, float]:
    observed, label = float(test["statistic"]), str(test["statistic_name"])
    decision = Decision(float(test["pvalue"]), alpha, str(test["alternative"]))
    if np.isnan(observed + decision.pvalue) or test.get("by_scale"):
        return nan, nan
    least, greatest = possible_values(label)
    if test["n"] and smallest_pvalue(int(test["n"]), decision.alternative) > alpha:
        return least, greatest

    def drawn(*names: str) -> list[Array]:
        return [test[name] for name in names if np.isfinite(test.get(name, nan)).any()]

    if is_correlation(label) and (error := observed / (test.get("score") or nan)) > 0:
        sides = drawn(*(f"{side}score" for side in _SIDES))
        low, high = error * np.array(
            decision.limits(sides) if sides else decision.normal_limits(0, 1)
        )
    elif sides := drawn("null_distribution"):
        low, high = decision.limits(sides)
    elif is_correlation(label) and not test["n"]:
        low, high = _from_exact_pvalue(observed, decision)
    else:
        low, high = decision.normal_limits(test.get("null_mean", nan), test.get("null_std", nan))
    if label.endswith(STATISTICS["icc"].label):
        least = min(observed, 0)
    low, high = np.clip(decision.around(observed, low, high), least, greatest)
    return low, high


def _from_exact_pvalue(r: float, decision: Decision) -> tuple[float, float]:
    """Return the limits of a correlation, from the standard error that its p-value implies."""
    tail = decision.pvalue / (1 if decision.alternative in ("greater", "less") else 2)
    if not 1e-300 < tail < 1 or tail == 0.5 or abs(r) >= 1:
        return nan, nan
    reach = np.tanh(decision.z(decision.alpha) * abs(np.arctanh(r) / NormalDist().inv_cdf(tail)))
    return -reach, reach
