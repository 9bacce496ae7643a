"""Describing a calibration: how often each method rejects, at one level."""

import json
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import xarray as xr

from xsurrogate._report import setting, wording
from xsurrogate._report.description import Criterion, Description, TextTable
from xsurrogate._stats.curves import CONFIDENCE

BAND = ("rejection_rate", "rejection_lower", "rejection_upper")
_STAR_LEVELS = (0.05, 0.01, 0.001)
_MOST_ROWS = 120
_TOO_FEW = "not measured, for want of draws,"


class Rates(Description):
    """A result of `calibrate`."""

    required = (*BAND, "ks_statistic", "ks_pvalue", "n_pairs")
    name = BAND[0]
    quantity = "share rejected"
    units = ""
    signs = ()
    extras = (*BAND[1:], "ks_statistic", "ks_pvalue", "n_pairs")
    places = ()
    noun = "curves"

    def __init__(self, result: xr.Dataset, criterion: Criterion) -> None:
        # Each pair's own p-value is no test of a rate.
        super().__init__(result.drop_dims("pair", errors="ignore"), criterion)

    @cached_property
    def at_level(self) -> xr.Dataset:
        """The rates at the level that was asked for, which must be one of those measured."""
        curves = self.result
        curves = curves.expand_dims([dim for dim in ("method", "alpha") if dim not in curves.dims])
        levels, alpha = curves["alpha"].values, self.criterion.alpha
        if not np.isclose(levels, alpha).any():
            listed = ", ".join(f"{level:g}" for level in levels)
            raise ValueError(f"There is no rate at alpha {alpha!r}. Choose one of {listed}.")
        return curves.isel(alpha=np.isclose(levels, alpha).argmax())

    @property
    def _pairs(self) -> str:
        attrs, counts = self.attrs, self.result["n_pairs"]
        pairs = "–".join(f"{count:,}" for count in sorted({int(counts.min()), int(counts.max())}))
        window = f" of {'×'.join(map(str, np.ravel(attrs.get('window', []))))} cells"
        masked = "masked " * ("mask_valid_share" in attrs)
        return f"{pairs} {masked}pairs{window * ('window' in attrs)}"

    @property
    def topic(self) -> str:
        source = f" on {self.attrs['source']}" if "source" in self.attrs else ""
        return f"Calibration{source}, {self._pairs}"

    @property
    def method(self) -> str:
        source = f"Deblauwe et al. 2012; {setting.package(self.attrs)}"
        name = f" of {wording.brief(self.attrs['source'])}" if "source" in self.attrs else ""
        return f"in a calibration on {self._pairs}{name} ({source})"

    def _scored(self, method: str) -> str:
        """Return a method's label, with its scoring where that is not the plain statistic."""
        scoring = json.loads(self.attrs.get("scoring", "{}")).get(method, "plain")
        return wording.brief(method) + f" ({scoring})" * (scoring != "plain")

    def _shares(self, most: int, banded: bool = False) -> str:
        """Return each method's rate for the weakest effect, and for any stronger one."""
        rates = self.at_level
        rates = rates if "effect" in rates.dims else rates.expand_dims("effect")
        sizes, level, parts = (
            np.abs(rates["effect"].values),
            wording.percent(self.criterion.alpha),
            [],
        )
        for index in dict.fromkeys([sizes.argmin(), sizes.argmax()]):
            found, effect = [], float(rates["effect"][index])
            for i, method in enumerate(rates["method"].values):
                rate, lower, upper = (
                    rates[name].isel({"method": i, "effect": index}) for name in BAND
                )
                extremes = dict.fromkeys(f"{float(one):.1%}" for one in (rate.min(), rate.max()))
                band = f" ({float(lower.min()):.1%} to {float(upper.max()):.1%})"
                band *= banded and rate.size == 1
                share = f"{' to '.join(extremes)}{band}" if rate.notnull().any() else _TOO_FEW
                found.append(f"{share} by {self._scored(method)}")
            pairs = f"pairs with an effect of {effect:g}" if effect else "unrelated pairs"
            parts.append((pairs, wording.listed(found, most)))
        (pairs, shares), *others = parts
        further = "".join(", and that of {} was {}".format(*one) for one in others)
        return f"the share of {pairs} rejected at the {level} level was {shares}{further}"

    @property
    def answer(self) -> str:
        return self._shares(4)

    def findings(self) -> Iterator[str]:
        return (self._shares(*size) for size in ((4, True), (8, False), (4, False), (2, False)))

    def tables(self) -> Iterator[TextTable]:
        rates, rows = self.part(self.at_level), []
        for label, one in rates.layers(_MOST_ROWS):
            case = one.result
            rate, lower, upper = (f"{float(case[name]):.1%}" for name in BAND)
            # The p-values of related maps are not meant to be uniform.
            uniformity = "" if case.coords.get("effect", 0) else format_uniformity(case)
            is_measured = case[self.name].notnull()
            rows.append(
                [
                    label,
                    *(
                        [rate, f"{lower} to {upper}", uniformity]
                        if is_measured
                        else ["too few draws"]
                    ),
                ]
            )
        level = wording.percent(self.criterion.alpha)
        header = ["", f"rejected at {level}", f"{CONFIDENCE:.0%} band", "K-S"]
        yield TextTable(
            header, rows, footer=wording.omission(len(rows), rates.layer_count, "curves")
        )

    def facts(self) -> Iterator[tuple[str, str]]:
        yield "Method", self.method.partition(" ")[2]
        each = json.loads(self.attrs.get("scoring", "{}")).items()
        yield from (("Scoring", f"{method}: {scoring}") for method, scoring in each)
        yield "Draws", f"{int(self.attrs['n']):,} for each pair"


def format_uniformity(curve: xr.Dataset) -> str:
    """Return one curve's Kolmogorov–Smirnov statistic, starred as in Deblauwe et al. (2012)."""
    stars = "*" * sum(float(curve["ks_pvalue"]) < level for level in _STAR_LEVELS)
    return f"{float(curve['ks_statistic']):.3f} {stars or 'NS'}"
