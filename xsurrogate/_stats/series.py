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


@dataclass(frozen=True, eq=False)
class Residuals:
    """Two batches' residuals from the covariates, and the degrees of freedom left after a slope."""

    xs: Array
    ys: Array
    dof: Array
    #: The covariates: (term, step) for all pixels, and (term, pixel, step).
    shared: Array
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

    def test(self, pixels: Pixels) -> Tested: ...


def residuals(xs: Array, ys: Array, shared: Array, own: Sequence[Array] = ()) -> Residuals:
    """Regress a constant, (step, term) columns and further batches out of two batches.

    The gaps of `ys` count, and must include those of the others.
    """
    columns = np.ascontiguousarray(shared.T, float)
    further = np.array([np.broadcast_to(z, ys.shape) for z in own], float).reshape(
        len(own), *ys.shape
    )
    xs = np.array(np.broadcast_to(xs, ys.shape), float, order="C")
    (x_residuals, y_residuals), terms = series.regress_out(
        xs, np.ascontiguousarray(ys), columns, further
    )
    dof = np.count_nonzero(~np.isnan(ys), axis=1) - 2 - terms
    return Residuals(x_residuals, y_residuals, dof, columns, further)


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
