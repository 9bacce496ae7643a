"""Describing what each predictor adds to a smooth model of the others."""

from collections.abc import Iterator

import numpy as np

from xsurrogate._analysis.common.metadata import PREDICTOR
from xsurrogate._report import setting, wording
from xsurrogate._report.description import Caveat, Description
from xsurrogate._stats.importance import MOST_TESTED_CELLS

#: With more of its variance in the others, a predictor has little left to be tested by.
_REDUNDANT = 0.95
_MOST_NAMED = 8


class Importances(Description):
    """A result of `importance`."""

    required = ("pvalue", "status")
    name = "importance"
    quantity = "R² added"
    signs = ()
    extras = ("redundancy", "r_squared")

    @property
    def response(self) -> str:
        """The name of the map that was fitted."""
        return str(self.attrs.get("response", "the response"))

    @property
    def _chosen(self) -> str:
        names = np.ravel(self.result.coords.get(PREDICTOR, []))
        return (
            str(names[0]) if len(names) == 1 else "each predictor" if len(names) else "a predictor"
        )

    @property
    def least_pvalue(self) -> float:
        return 1 / (int(self.attrs["n"]) + 1)

    @property
    def reasons(self) -> list[str]:
        return [one.replace("constant map", "constant, or redundant") for one in super().reasons]

    @property
    def topic(self) -> str:
        return f"What {self._chosen} adds to a model of {self.response}"

    @property
    def subject(self) -> str:
        chosen, response = wording.brief(self._chosen), wording.brief(self.response)
        return f"what {chosen} adds to a smooth model of {response}"

    @property
    def method(self) -> str:
        return f"by partial pyramid tests ({setting.package(self.attrs)})"

    def facts(self) -> Iterator[tuple[str, str]]:
        yield from super().facts()
        if "r_squared" in self.result and (shares := self.result["r_squared"]).notnull().any():
            fit = f"{'median ' * (shares.size > 1)}R² = {wording.number(float(shares.median()))}"
            yield "Model", f"smooth in {self.attrs['predictors']}; {fit}"
        if (self.values("n_valid") > MOST_TESTED_CELLS).any():
            yield "Tests", f"on a random {MOST_TESTED_CELLS:,} of the cells; the model uses all"
        yield (
            "Meaning",
            "A small p says that the predictor adds to a smooth model of the others, and not that "
            "it is a cause.",
        )

    def caveats(self) -> Iterator[Caveat]:
        yield from super().caveats()
        hidden = (self.values("redundancy") > _REDUNDANT) & ~self.is_significant
        if hidden.any():
            rows = self.rows(np.flatnonzero(hidden)[:_MOST_NAMED])
            which = wording.listed([row.label or self._chosen for row in rows], _MOST_NAMED)
            which = f"a predictor in {hidden.sum():,} of the tests" if self.places else which
            yield Caveat(
                f"The other predictors explain over {_REDUNDANT:.0%} of {which}, so an effect "
                "could hide among them. Take fewer predictors, or a larger area.",
                "predictors that are so alike can hide each other",
            )
