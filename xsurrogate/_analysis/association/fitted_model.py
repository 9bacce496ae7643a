"""The question whether a user's model predicts a map better than it does the map's surrogates."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from xsurrogate._analysis.association.joint import JointModel, check_model_options
from xsurrogate._analysis.association.pair_question import (
    automatic_draws,
    resolve_settings,
)
from xsurrogate._analysis.association.trial import SurrogateTest, Trial
from xsurrogate._analysis.common.metadata import callable_name
from xsurrogate._analysis.driver.question import Unit, Variable
from xsurrogate._core.field import Field
from xsurrogate._core.geometry import Geometry
from xsurrogate._spatial.inputs import Input
from xsurrogate._stats.method import Method, Outcome, Pair, Status, UntestableError
from xsurrogate._stats.refitting import BLOCKS_A_SIDE, HELD_OUT_VARIABLES, Model, Refitted
from xsurrogate._stats.scored_pair import ScoredPair
from xsurrogate._stats.slopes import constant_response

#: Tasks are sized as if for a forest, since their number must not depend on a timing.
_SECONDS_A_CELL = 2e-4
#: Each draw is fitted whole, and in two halves.
_FITS_A_DRAW = 2


def keeping_values(test: Method) -> Method:
    """Return a test whose surrogates have the response's own values, if that is an option.

    A tree scores otherwise on a skewed map than on surrogates that are nearly normal.
    """
    null: Any = getattr(test, "null", None)
    return SurrogateTest(replace(null, keep_values=True)) if hasattr(null, "keep_values") else test


@dataclass(frozen=True, eq=False)
class FittedModel(JointModel):
    """A joint model that the package fits, and can therefore studentise."""

    model: Model = field(kw_only=True)

    @classmethod
    def of(cls, inputs: Sequence[Input], method: Method, **options: Any) -> "FittedModel":
        """Check the options, for a response and its predictors."""
        model = Model(options.pop("model"))
        fixed: dict[str, Any] = {"statistic": None, "alternative": "greater", "studentize": True}
        for name in [name for name, own in fixed.items() if options.pop(name) not in (None, own)]:
            raise ValueError(
                f"model= asks whether a studentised score is greater than by chance. Drop {name}=."
            )
        check_model_options("model=", method, options)
        if not method.keeps_gaps:
            raise ValueError(
                f"model= needs surrogates that stay on the predictors' cells, and {method.name} "
                "moves them. Drop method=."
            )
        margin = automatic_draws(method, options)
        options["early_stop"] = options["early_stop"] is not False
        response, nominal = inputs[0], tuple(one.decoder.nominal for one in inputs)
        settings = resolve_settings(
            response, response, method, randomize="self", **fixed, **options
        )
        return cls(method, settings, nominal, draws_margin=margin, model=model)

    @property
    def options(self) -> dict[str, Any]:
        name = callable_name(self.model.estimator)
        return super().options | {"statistic": None, "joint": None, "model": name}

    def variables(self, typical: Geometry) -> dict[str, Variable]:
        own = {name: Variable(text) for name, text in HELD_OUT_VARIABLES.items()}
        return super().variables(typical) | {"statistic": Variable("R²")} | own

    def answer(self, unit: Unit) -> Outcome:
        return self.prepare(unit).run(unit.stream)

    @property
    def draws(self) -> int:
        return self.settings.n

    @property
    def stops_early(self) -> bool:
        return self.settings.early_stop

    def prepare(self, unit: Unit) -> Trial:
        assert isinstance(self.method, SurrogateTest)
        response, *predictors = (one.within(unit.valid) for one in unit.maps)
        self._check(response, predictors)
        pairs = [Pair(response, one) for one in predictors if not one.is_constant]
        unit.warn([self.method.warning(pair, self.settings) for pair in pairs])
        scoring = Refitted(self.model, response, np.column_stack([one.data for one in predictors]))
        scored = ScoredPair((response, response), unit.valid, scoring, {})
        return Trial(pairs[0], self.method, self.settings, scored)

    def _check(self, response: Field, predictors: Sequence[Field]) -> None:
        if (count := len(response.data)) < BLOCKS_A_SIDE**2:
            raise UntestableError(
                f"Too few cells have a value in every map: {count}, where a model needs "
                f"{BLOCKS_A_SIDE**2}. Check the maps' nodata values, and that they overlap.",
                Status.TOO_FEW_CELLS,
            )
        if response.is_constant:
            raise constant_response(response.data[0], count)
        if all(one.is_constant for one in predictors):
            message = "No predictor varies where every map has a value. Choose a larger area."
            raise UntestableError(message, Status.CONSTANT_MAP)
        if self.model.is_classifier and not np.isin(response.data, (0, 1)).all():
            raise ValueError(
                "A classifier needs a response of presence and absence, as 1 and 0. For "
                "quantities, give a regressor."
            )
        if self.model.is_classifier and not self.null.keeps_values(True):
            raise ValueError(
                f"A classifier needs surrogates of 0 and 1, and {self.method.name} with these "
                "options draws quantities. Give a regressor, or "
                f"method=xs.nulls.{type(self.null).__name__}(keep_values=True)."
            )

    def seconds(self, cells: int) -> float:
        return _SECONDS_A_CELL * cells * self.settings.n

    def forecast(self, cells: int) -> float:
        try:
            fit = self.model.seconds(cells, self.nominal[1:])
        except Exception:
            # It may rightly refuse random numbers. A real fault shows on the maps.
            return self.seconds(cells)
        return super().seconds(cells) + _FITS_A_DRAW * fit * self.settings.n

    @property
    def pyramid_seconds(self) -> None:
        return None
