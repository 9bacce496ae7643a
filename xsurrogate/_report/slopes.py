"""Describing slopes: of regressions, of two groups or periods, and of trends."""

import json
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
import xarray as xr

from xsurrogate._analysis.common.metadata import CONTRASTS, PREDICTOR, SLOPE_UNITS
from xsurrogate._report import along_time, setting, wording
from xsurrogate._report.description import Description
from xsurrogate._report.sources import method_phrase


class Slopes(Description):
    """A result of `regress`."""

    required = ("slope_low", "slope_high", "pvalue", "status")
    name = "slope"
    extras = ("intercept", "r_squared")

    @cached_property
    def predictors(self) -> list[str]:
        """The names of the predictors that are selected."""
        return [*map(str, np.ravel(self.result.coords.get(PREDICTOR, self.attrs["predictors"])))]

    @cached_property
    def _contrasts(self) -> list[list[str] | None]:
        """For each predictor with two levels, the name of the one subtracted, and of the other."""
        known = {} if self.attrs.get("standardize") else json.loads(self.attrs.get(CONTRASTS, "{}"))
        return [known.get(name) for name in self.predictors]

    @property
    def levels(self) -> list[str] | None:
        """The two groups or periods, if the slope is their difference."""
        return self._contrasts[0] if len(self.predictors) == 1 else None

    @property
    def has_others(self) -> bool:
        """Whether the fit had several predictors, even if only one is selected."""
        return self.predictors != [self.attrs["predictors"]]

    @property
    def quantity(self) -> str | xr.DataArray:
        if self.attrs.get("standardize"):
            return "standardised slope"
        local = " among local features" * (self.attrs["method"] == "prewhiten")
        words = [("difference" if levels else "slope") + local for levels in self._contrasts]
        return words[0] if len({*words}) == 1 else xr.DataArray(words, dims=PREDICTOR)

    @property
    def units(self) -> str | xr.DataArray:
        own = self.result.coords.get(SLOPE_UNITS)
        return super().units if own is None else own

    @property
    def share_a_scale(self) -> bool:
        # Predictors whose units are not recorded may still differ in them.
        return (
            len(self.predictors) == 1 or all(self._contrasts) or bool(self.attrs.get("standardize"))
        )

    @property
    def least_pvalue(self) -> float:
        return 1 / (n + 1) if (n := int(self.attrs["n"])) else 0

    def _asked_of(self, spelt: Callable[[object], str]) -> str:
        """Return ``ndvi on rain``, or ``ndvi, after less before 1998``."""
        response = spelt(self.attrs.get("response", "the response"))
        others = ", given the others" * self.has_others
        if levels := self.levels:
            first, second = map(spelt, levels)
            word, _, rest = second.partition(" ")
            second = word if rest and first.partition(" ")[2] == rest else second
            return f"{response}, {second} less {first}{others}"
        if base := self._base:
            return f"{response}, each class less {spelt(base)}"
        is_one = len(self.predictors) == 1
        return f"{response} on {spelt(self.predictors[0]) if is_one else 'each predictor'}{others}"

    @property
    def _base(self) -> str | None:
        """The class against which every row is set, if there is one."""
        bases = {levels[0] if levels else "" for levels in self._contrasts}
        return bases.pop() if len(bases) == 1 else None

    @property
    def noun(self) -> str:
        return "classes" if self._base and super().noun == "predictors" else super().noun

    @property
    def topic(self) -> str:
        along = f", along {self.attrs['along']}" if "along" in self.attrs else ""
        return self._asked_of(str) + along * (not self.levels)

    @property
    def subject(self) -> str:
        asked = self._asked_of(wording.brief)
        quantity = (
            str(np.ravel(self.quantity)[0]) if self._base or not any(self._contrasts) else "slope"
        )
        return f"the {quantity} {'in' if self._base else 'of'} {asked}{',' * (', ' in asked)}"

    @property
    def method(self) -> str:
        if "along" in self.attrs:
            return f"by least squares with autocorrelated errors ({setting.package(self.attrs)})"
        return method_phrase(self.result, studentised=True)

    def findings(self) -> Iterator[str]:
        return along_time.with_field(self, super().findings())

    def facts(self) -> Iterator[tuple[str, str]]:
        yield from super().facts()
        if "r_squared" in self.result and (shares := self.result["r_squared"]).notnull().any():
            fit = f"R² = {wording.number(float(shares.median()))}"
            if shares.size == 1:
                fit += f", intercept = {wording.number(self.result['intercept'].item())}"
            yield "Fit", "median " * (shares.size > 1) + fit
        yield from along_time.facts(self)


class Trends(Description):
    """A result of `trend`."""

    required = Slopes.required
    name = "slope"
    signs = ("rising", "falling")
    extras = ("tau", "n_cells", "too_persistent", "cluster", "cluster_pvalue")
    quantity = "trend"

    @property
    def _period(self) -> str:
        if "time_first" not in self.attrs:
            return ""
        ends = setting.period(self.attrs)
        years = [end[:4] for end in ends if end[4:5] == "-"]
        return "{} to {}".format(*(years if len({*years}) == 2 else ends))

    @property
    def topic(self) -> str:
        return ", ".join(
            filter(None, [f"Trend of {self.attrs.get('first', 'the cube')}", self._period])
        )

    @property
    def subject(self) -> str:
        period = f" from {self._period}" * bool(self._period)
        return f"the trend of {wording.brief(self.attrs.get('first', 'the cube'))}{period}"

    @property
    def method(self) -> str:
        package = setting.package(self.attrs)
        if "tau" in self.result:
            return f"by Sen's slope with autocorrelated errors (Sen 1968; {package})"
        return f"by least squares with autocorrelated errors ({package})"

    def findings(self) -> Iterator[str]:
        return along_time.with_field(self, super().findings())

    def facts(self) -> Iterator[tuple[str, str]]:
        yield from super().facts()
        if "tau" in self.result and self.estimate.size == 1:
            yield "Kendall's τ", wording.number(self.result["tau"].item())
        yield from along_time.facts(self)
