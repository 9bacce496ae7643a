"""How many points each stratum gets."""

from collections.abc import Mapping, Sequence
from math import ceil
from numbers import Real
from typing import Any

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import check_between, check_choice, check_count, quoted

ALLOCATIONS = ("proportional", "equal")


def by_stratum(what: str, given: Mapping[Any, Any], names: Sequence[Sequence[Any]]) -> list[Any]:
    """Return a dict's values in the order of the strata, each of which has some `names`."""
    known = [name for own in names for name in own]
    if unknown := [key for key in given if key not in known]:
        raise ValueError(
            f"{what} names {quoted(unknown[:8])}, but the strata are {quoted(known[:40])}."
        )
    if lacking := [own[0] for own in names if not any(name in given for name in own)]:
        raise ValueError(f"{what} lacks the strata {quoted(lacking[:8])}. Give each a number.")
    return [next(given[name] for name in own if name in given) for own in names]


def needed(sizes: Array, standard_error: float, accuracies: Sequence[Any]) -> int:
    """Return the sample size for overall accuracy: Olofsson et al. (2014), equation 13."""
    check_between("standard_error", standard_error, 1e-6, 0.5)
    for accuracy in accuracies:
        if not isinstance(accuracy, Real) or not 0 <= float(accuracy) <= 1:
            raise ValueError(f"accuracy takes shares from 0 to 1, such as 0.8, not {accuracy!r}.")
    shares, right = sizes / sizes.sum(), np.array(accuracies, float)
    variances = right * (1 - right)
    size = (shares @ np.sqrt(variances)) ** 2 / (
        standard_error**2 + shares @ variances / sizes.sum()
    )
    return ceil(round(size, 9))


def allocated(sizes: Array, n: int, allocation: str, minimum: int) -> Array:
    """Share out `n` points. No stratum gets under `minimum`, or more than it has cells."""
    check_choice("allocation, unless it is a dict of counts,", allocation, ALLOCATIONS)
    check_count("n", n)
    least = np.minimum(minimum, sizes)
    if not least.sum() <= n <= sizes.sum():
        raise ValueError(
            f"{len(sizes):,} strata of {sizes.sum():,} cells in all take {least.sum():,} points or "
            f"more with minimum={minimum}, and at most one a cell, so n={n:,} will not do."
        )
    weights = sizes / sizes.sum() if allocation == "proportional" else np.ones(len(sizes))
    low, high = 0.0, float((sizes / weights).max())
    for _ in range(100):
        middle = (low + high) / 2
        low, high = (
            (middle, high) if (middle * weights).clip(least, sizes).sum() < n else (low, middle)
        )
    shares = np.round((high * weights).clip(least, sizes), 6)
    counts = np.floor(shares).astype(np.int64)
    # The largest remainders get the rest.
    counts[np.argsort(counts - shares, kind="stable")[: n - counts.sum()]] += 1
    return counts
