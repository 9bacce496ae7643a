"""Describing what each null model keeps of a map."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from xsurrogate._analysis.surrogates.diagnose import CURVES, SCORES
from xsurrogate._report import setting, wording
from xsurrogate._report.description import Criterion, TextTable
from xsurrogate._report.untested import Untested

#: Surrogates whose neighbours differ by less than this factor from the map's are called alike.
_ALIKE = 1.25
#: A smaller share of cells outside the map's range is not worth a mention.
_STRAY = 0.01


class Diagnosis(Untested):
    """A result of `diagnose`."""

    required = (*SCORES, *CURVES, "original", "example")
    name = "variogram_error"
    quantity = "variogram error"
    extras = tuple(name for name in SCORES if name != "variogram_error")
    noun = "methods"
    selection = ""

    def __init__(self, result: xr.Dataset, criterion: Criterion) -> None:
        if "method" not in result.dims:
            shared = (*CURVES, "original", "n_valid")
            own = {k: da.expand_dims("method") for k, da in result.items() if k not in shared}
            result = result.drop_vars(["method", *own]).assign(own)
        super().__init__(result, criterion)

    @property
    def methods(self) -> list[str]:
        """The labels of the null models."""
        return [*map(str, self.result["method"].values)]

    @property
    def topic(self) -> str:
        return f"What surrogates keep of {self.attrs.get('source', 'the map')}"

    @property
    def method(self) -> str:
        name = wording.brief(self.attrs.get("source", "the map"))
        count = wording.counted(int(self.attrs["n"]), "surrogates")
        return f"in {count} of {name} by each method ({setting.package(self.attrs)})"

    @property
    def answer(self) -> str:
        return next(self.findings())

    def findings(self) -> Iterator[str]:
        errors, roughness = (self.result[name].values for name in (self.name, "roughness"))
        names = [*map(wording.brief, self.methods)]
        best = self.estimate.fillna(float("inf")).values.argmin()
        found = f"the variogram error was {wording.number(errors[best])} with {names[best]}"
        found += ", the least of all" * (len(names) > 1)
        outside = self.result["outside_range"].values
        faults = {
            "the surface was too rough": (roughness > _ALIKE, roughness, "{:,.1f} times"),
            "the surface was too smooth": (roughness < 1 / _ALIKE, roughness, "{:.2f} times"),
            "values left the map's range": (outside >= _STRAY, outside, "{:.0%} of cells"),
        }
        named = {
            fault: [f"{names[i]} ({form.format(values[i])})" for i in np.flatnonzero(has)]
            for fault, (has, values, form) in faults.items()
            if has.any()
        }
        for most, count in ((4, 3), (2, 3), (2, 1), (2, 0)):
            clauses = [f"{fault} with {wording.listed(who, most)}" for fault, who in named.items()]
            yield "; ".join([found, *clauses[:count]])

    def tables(self) -> Iterator[TextTable]:
        columns = (self.result[name].values for name in SCORES)
        rows = [
            [name, f"{rough:,.2f}", f"{error:.3f}", f"{distance:.3f}", f"{outside:.1%}"]
            for name, rough, error, distance, outside in zip(self.methods, *columns, strict=True)
        ]
        header = ["", "roughness", "variogram error", "distribution error", "outside the range"]
        yield TextTable(header, rows, footer="At best, roughness is 1 and the others are 0.")
