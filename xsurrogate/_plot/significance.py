"""Which tests a picture marks."""

from dataclasses import dataclass
from numbers import Real

import xarray as xr

from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import check_choice
from xsurrogate._stats.pvalues import false_discovery_qvalues


@dataclass(frozen=True)
class Criterion:
    """A level, and the variable of a result that is compared with it."""

    alpha: float = 0.05
    by: str = "pvalue"

    def __post_init__(self) -> None:
        check_choice("value for by", self.by, ("pvalue", "qvalue"))
        if not isinstance(self.alpha, Real) or not 0 < self.alpha < 1:
            raise ValueError(f"alpha is a level between 0 and 1, such as 0.05, not {self.alpha!r}.")

    def __str__(self) -> str:
        return f"{self.by[0]} ≤ {self.alpha:g}"

    def corrected(self, tests: xr.Dataset) -> Array:
        """Return which tests are significant."""
        return tests[self.by].values <= self.alpha

    def naive(self, tests: xr.Dataset) -> Array:
        """Return which of one family of tests would be, if cells were independent."""
        pvalues = tests["naive_pvalue"].values
        return (false_discovery_qvalues(pvalues) if self.by == "qvalue" else pvalues) <= self.alpha

    def naive_note(self, tests: xr.Dataset) -> str:
        """Return the naive test's count, to follow the corrected one in a heading."""
        return f" (naive test: {self.naive(tests).sum():,})"


def has_naive(result: xr.Dataset) -> bool:
    """Say whether there is an ordinary test to compare with; a user's statistic has none."""
    return "naive_pvalue" in result and bool(result["naive_pvalue"].notnull().any())
