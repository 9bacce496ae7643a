"""How often a test rejects."""

import warnings
from typing import NamedTuple

import numpy as np

import xsurrogate as xs
from benchmarks.common.maps import Pairs

ALPHA = 0.05


class Rate(NamedTuple):
    """Rejections among the pairs that could be tested."""

    rejected: int
    tested: int

    @classmethod
    def of(cls, pvalues) -> "Rate":
        return cls(int((pvalues <= ALPHA).sum()), int(np.isfinite(pvalues).sum()))

    @property
    def share(self) -> float:
        return self.rejected / self.tested if self.tested else np.nan

    def __str__(self) -> str:
        return f"{self.share:.1%}"


def rejection_rate(pairs: Pairs, method="dtcwt_synth", **options) -> Rate:
    """Run `xs.association_test` on every pair.

    This is the false-positive rate on unrelated pairs, and the power on ``pairs.mixed(ρ)``.
    Choose `n` so that p can equal 5% exactly: 39, 79 or 199 for a two-sided test.
    """
    with warnings.catch_warnings():
        # Advice on q-values and on the choice of method is beside the point here.
        warnings.simplefilter("ignore", xs.SurrogateWarning)
        result = xs.association_test(*pairs, method, keep_null=False, **options)
    return Rate.of(result.pvalue.values)
