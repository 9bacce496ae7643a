"""Scoring a user's model, which is fitted anew to the response and to each of its surrogates."""

from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property
from time import perf_counter
from typing import Any

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.field import Field
from xsurrogate._stats.scoring import Scoring
from xsurrogate._stats.statistics import Pearson
from xsurrogate._stats.studentised import Studentised

HELD_OUT_VARIABLES = {
    "held_out_r": "correlation of the response with predictions from the other half of the map",
    "null_held_out_r": "mean of that correlation over the draws",
}
#: The two halves are the colours of a chequerboard with so many blocks a side.
BLOCKS_A_SIDE = 4
#: A model is timed on ever more cells, from the first number on, until it takes so many seconds.
_FIRST_TIMED_CELLS, _TIMED_STEP, _TIMED_SECONDS = 1024, 4, 0.2
_TIMED_CLASSES = 8


@dataclass(frozen=True)
class Model:
    """Anything with ``fit(X, y)`` and ``predict(X)``. Only copies of it are ever fitted."""

    estimator: Any

    def __post_init__(self) -> None:
        has_methods = all(
            callable(getattr(self.estimator, one, None)) for one in ("fit", "predict")
        )
        if isinstance(self.estimator, type) or not has_methods:
            raise ValueError(
                "model= takes an object with the methods fit(X, y) and predict(X), such as "
                f"RandomForestRegressor(), not {self.estimator!r:.60}."
            )
        if hasattr(self.estimator, "decision_function") and not self.is_classifier:
            raise ValueError(
                "A classifier is scored by its chances, and this one has no predict_proba. Wrap it "
                "in CalibratedClassifierCV, or give a regressor."
            )

    @property
    def is_classifier(self) -> bool:
        """Whether it gives the chances of classes."""
        return hasattr(self.estimator, "predict_proba")

    def predicted(self, design: Array, response: Array, at: Array) -> Array:
        """Fit one (cell, predictor) design. Return the values, or chances of a 1, `at` another."""
        if response.min() == response.max():
            return np.full(len(at), response[0])
        # The model gets arrays of its own, since some work in place.
        (model := self._fresh()).fit(design.copy(), response.copy())
        if self.is_classifier:
            found = np.atleast_2d(np.asarray(model.predict_proba(at.copy()), float).T)[-1]
        else:
            found = np.asarray(model.predict(at.copy()), float).ravel()
        if len(found) != len(at) or not np.isfinite(found).all():
            raise ValueError(
                f"The model must predict one finite number for each row of X. For {len(at):,} rows "
                f"it gave {len(found):,}, of which {np.isfinite(found).sum():,} are finite."
            )
        return found

    def seconds(self, cells: int, nominal: tuple[bool, ...]) -> float:
        """Return about how long a fit takes, from its times on ever more random numbers."""
        # The first fit may have to import or compile.
        self._timed((size := _FIRST_TIMED_CELLS) // _TIMED_STEP, nominal)
        while size < cells and self._timed(size, nominal) < _TIMED_SECONDS:
            size *= _TIMED_STEP
        smaller, larger = (self._timed(one, nominal) for one in (size // _TIMED_STEP, size))
        power = np.log(larger / smaller) / np.log(_TIMED_STEP)
        return larger * (cells / size) ** np.clip(power, cells > size, 3)

    @cached_property
    def _timings(self) -> dict[int, float]:
        return {}

    def _timed(self, cells: int, nominal: tuple[bool, ...]) -> float:
        if cells not in self._timings:
            rng = np.random.default_rng(0)
            design, response = rng.random((cells, len(nominal))), rng.random(cells)
            design = np.where(nominal, np.floor(_TIMED_CLASSES * design), design)
            start = perf_counter()
            self.predicted(design, response.round() if self.is_classifier else response, design)
            self._timings[cells] = perf_counter() - start
        return self._timings[cells]

    def _fresh(self) -> Any:
        is_clonable = hasattr(self.estimator, "__sklearn_clone__")
        model = self.estimator.__sklearn_clone__() if is_clonable else deepcopy(self.estimator)
        if hasattr(model, "get_params") and hasattr(model, "set_params"):
            # Results depend on the test's seed alone.
            unset = (name for name, value in model.get_params().items() if value is None)
            model.set_params(**{name: 0 for name in unset if name.endswith("random_state")})
        return model


class Refitted(Studentised):
    """The R² of a model, and the studentised r of its predictions for cells that it has not seen.

    The second is ranked. A forest fits nearly every cell of any map, so its R² cannot tell.
    """

    def __init__(self, model: Model, response: Field, design: Array) -> None:
        super().__init__(Scoring(Pearson()), response.geometry, response.valid)
        self.model, self.design, self.response = model, design, response.data
        self.is_black = chequered(response.geometry.points(response.valid).planar())

    def scores(self, xs: Array, ys: Array) -> Array:
        """Return R², the two scores, and the held-out r of each response in `xs`."""
        fitted = np.array([*map(self._fitted, xs)])
        r_squared = 1 - np.mean((xs - fitted) ** 2, axis=1) / xs.var(axis=1)
        return np.column_stack([r_squared, self.held_out_scores(xs)[:, [1, 2, 0]]])

    def held_out_scores(self, responses: Array) -> Array:
        """Return r and the two scores of each response with its predictions from other cells."""
        table = super().scores(responses, np.array([self._held_out(y) for y in responses]))
        # A model that predicts one value everywhere has found nothing.
        table[:, :2] = np.nan_to_num(table[:, :2])
        return table

    def _fitted(self, response: Array) -> Array:
        try:
            return self.model.predicted(self.design, response, self.design)
        except ValueError as error:
            if self.response.min() <= response.min() and response.max() <= self.response.max():
                raise
            raise ValueError(
                "The model refused a surrogate, whose values go beyond those of the response: "
                f"{error} Drop method=, or give one such as xs.nulls.MSR(keep_values=True)."
            ) from error

    def _held_out(self, response: Array) -> Array:
        found = np.empty(len(response))
        for half in (self.is_black, ~self.is_black):
            found[half] = self._predicted_at(half, response)
        # Two means that differ are no prediction.
        return found * (np.ptp(found[self.is_black]) + np.ptp(found[~self.is_black]) > 0)

    def _predicted_at(self, half: Array, response: Array) -> Array:
        try:
            return self.model.predicted(self.design[~half], response[~half], self.design[half])
        except ValueError as error:
            raise ValueError(
                "The model is fitted to half of the cells to predict the others, and failed at "
                f"that: {str(error).rstrip('.')}. A rare class may lie in one half alone, so let "
                "an encoder take unknown ones, as with handle_unknown='ignore'."
            ) from error

    def describe(self, tables: list[Array], pvalues: Array) -> dict[str, Any]:
        r = tables[0][:, -1]
        own = dict(zip(HELD_OUT_VARIABLES, (r[0], r[1:].mean()), strict=True))
        return super().describe([tables[0][:, :-1]], pvalues) | own


def chequered(positions: Array) -> Array:
    """Return which of (cell, 2) positions are black, on a board of equally full blocks."""
    is_black = np.zeros(len(positions), bool)
    x, y = positions.T
    for row, band in enumerate(np.array_split(np.lexsort((x, y)), BLOCKS_A_SIDE)):
        across = band[np.lexsort((y[band], x[band]))]
        for column, block in enumerate(np.array_split(across, BLOCKS_A_SIDE)):
            is_black[block] = (row + column) % 2
    return is_black
