"""Describing what each predictor adds to a smooth model of the others."""

from collections.abc import Iterator

import numpy as np

from xsurrogate._analysis.common.metadata import PREDICTOR
from xsurrogate._report import wording
from xsurrogate._report.description import Caveat, Description
from xsurrogate._report.sources import method_phrase
from xsurrogate._stats.importance import MOST_TESTED_CELLS

#: With more of its variance in the others, a predictor has little left to be tested by.
_REDUNDANT = 0.95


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
        return str(names[0]) if len(names) == 1 else "each predictor"

    @property
    def topic(self) -> str:
        return f"What {self._chosen} adds to a model of {self.response}"

    @property
    def subject(self) -> str:
        chosen, response = wording.brief(self._chosen), wording.brief(self.response)
        return f"what {chosen} adds to a smooth model of {response} on the others"

    @property
    def method(self) -> str:
        return method_phrase(self.result)

    def facts(self) -> Iterator[tuple[str, str]]:
        yield from super().facts()
        if "r_squared" in self.result and (shares := self.result["r_squared"]).notnull().any():
            fit = f"{'median ' * (shares.size > 1)}R² = {wording.number(float(shares.median()))}"
            yield "Model", f"splines and products of {self.attrs['predictors']}; {fit}"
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
        if not self.places and hidden.any():
            labels = [row.label or self._chosen for row in self.rows(np.flatnonzero(hidden))]
            yield Caveat(
                f"The other predictors explain over {_REDUNDANT:.0%} of "
                f"{wording.listed(labels, 4)}, so an effect could hide among them.",
                "predictors that are so alike can hide each other",
            )
