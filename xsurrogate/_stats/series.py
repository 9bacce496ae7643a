"""What tests along time share. A batch is (pixel, step), with NaN in the gaps."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._kernels import series

#: So many scores stay in the processor's cache.
_SCORES_AT_ONCE = 2**18
#: Residuals below this share of a series' range mean that the covariates explain it fully.
_EXPLAINED = 1e-8
#: A series is tested only if its fit leaves so many degrees of freedom.
FEWEST_DOF = 6


@dataclass(frozen=True, eq=False)
class SharedTerms:
    """What is controlled for in every pixel: a mean for each season, and some further series."""

    #: A label for each step, from 0 with none left out.
    seasons: Array
    #: (term, step).
    columns: Array

    @classmethod
    def of_labels(cls, labels: Array) -> "SharedTerms":
        seasons = np.unique(labels, return_inverse=True)[1].astype(np.uint32)
        return cls(seasons, np.empty((0, len(labels))))

    @classmethod
    def of_columns(cls, columns: Array) -> "SharedTerms":
        return cls(np.zeros(columns.shape[1], np.uint32), np.ascontiguousarray(columns, float))

    @classmethod
    def constant(cls, steps: int) -> "SharedTerms":
        return cls.of_columns(np.empty((0, steps)))

    @property
    def steps(self) -> int:
        return len(self.seasons)

    @property
    def dummies(self) -> int:
        """The number of seasons, less the first."""
        return int(self.seasons.max())

    def as_columns(self) -> Array:
        """Return (term, step) series that span them all, but for the constant."""
        return np.vstack([self.seasons == np.arange(1, self.dummies + 1)[:, None], self.columns])

    def with_columns(self, columns: Array) -> "SharedTerms":
        return SharedTerms(self.seasons, np.vstack([self.columns, columns]))

    def at(self, steps: Array) -> "SharedTerms":
        """Return those of some steps, by index or mask."""
        return self.of_labels(self.seasons[steps]).with_columns(self.columns[:, steps])


@dataclass(frozen=True, eq=False)
class Residuals:
    """Two batches' residuals from the covariates, and the degrees of freedom left after a slope."""

    xs: Array
    ys: Array
    dof: Array
    shared: SharedTerms
    #: Further covariates, as (term, pixel, step).
    own: Array

    def of_pixels(self, chosen: Array) -> "Residuals":
        """Return those of the pixels that a mask chooses."""
        if chosen.all():
            return self
        own = np.ascontiguousarray(self.own[:, chosen])
        return replace(self, xs=self.xs[chosen], ys=self.ys[chosen], dof=self.dof[chosen], own=own)


class Pixels(NamedTuple):
    """The pixels of a strip that can be tested."""

    #: The response, the series that are tested against it, and those that are controlled for.
    #: Each is a batch with its own gaps, or one series for all pixels.
    response: Array
    predictors: list[Array]
    covariates: list[Array]
    #: For each predictor: its residuals and the response's, given the other predictors and the
    #: covariates.
    residuals: list[Residuals]
    #: A non-decreasing label for each pixel's row of the map.
    rows: Array


class Tested(NamedTuple):
    """Some pixels' variables, and a function from a slice of them to (pixel, 1 + draw) scores."""

    outcome: dict[str, Array]
    scores: Callable[[slice], Array] | None = None


class SeriesTest(Protocol):
    """A test of each pixel. Its draws are the same for all pixels."""

    @property
    def n(self) -> int:
        """The number of draws."""

    @property
    def alternative(self) -> str: ...

    @property
    def threshold(self) -> float | None:
        """The threshold for exceedances; None to take it from each pixel's own draws."""

    def has_enough(self, residuals: Residuals) -> Array:
        """Say which series have enough observations to be tested."""

    def test(self, pixels: Pixels) -> Tested: ...


def residuals(xs: Array, ys: Array, shared: SharedTerms, own: Sequence[Array] = ()) -> Residuals:
    """Regress covariates and further batches out of two batches. `xs` may be one series for all.

    The gaps of `ys` count, and must include those of the others.
    """
    further = np.array([np.broadcast_to(z, ys.shape) for z in own], float)
    further = further.reshape(len(own), *ys.shape)
    xs, ys = (np.require(np.atleast_2d(batch), float, ["C", "W"]) for batch in (xs, ys))
    both, dof = series.regress_out(xs, ys, shared.seasons, shared.columns, further)
    return Residuals(both[0], both[1], dof - 1, shared, further)


def group_means(batch: Array, groups: Array) -> Array:
    """Return each series' mean in each group of steps, labelled from 0; NaN where it has none."""
    sums, sizes = series.group_sums(np.ascontiguousarray(batch, float), groups.astype(np.uint32))
    return sums / np.where(sizes > 0, sizes, np.nan)


def on_shared_steps(batches: Sequence[Array]) -> list[Array]:
    """Return batches, or series for all pixels, as batches with the gaps of all of them."""
    gaps = np.isnan(batches[0])
    for batch in batches[1:]:
        gaps = gaps | np.isnan(batch)
    return [np.where(gaps, np.nan, batch) for batch in batches]


def varies(residual: Array, batch: Array, precision: float) -> Array:
    """Say which series have residuals larger than the rounding error of the values and the fit."""
    (low, high), (residual_low, residual_high) = series.extremes(batch), series.extremes(residual)
    rounding = 4 * precision * np.maximum(-low, high) + _EXPLAINED * (high - low)
    return residual_high - residual_low > np.abs(rounding)


def batches_of(count: int, n: int) -> list[slice]:
    """Divide pixels so that the `n` draws of each part stay in cache."""
    size = max(_SCORES_AT_ONCE // (n + 1), 1)
    return [slice(start, start + size) for start in range(0, count, size)]
