"""The question whether a model of several predictors fits a map better than its surrogates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from xsurrogate._analysis.association.pair_question import (
    Association,
    automatic_draws,
    resolve_settings,
)
from xsurrogate._analysis.association.trial import SurrogateTest, Trial
from xsurrogate._analysis.driver.options import is_set
from xsurrogate._analysis.driver.question import Unit
from xsurrogate._core.arrays import Array
from xsurrogate._core.field import Field
from xsurrogate._engine.units import Units
from xsurrogate._spatial.inputs import Input
from xsurrogate._spatial.stacks import Maps
from xsurrogate._stats.level_warnings import if_banded
from xsurrogate._stats.method import Method, Outcome, Pair, Settings, constant_map, require_cells
from xsurrogate._stats.statistics import Custom
from xsurrogate.nulls import NullModel

#: Windows of night lights mostly exceed this skewness, and those of elevation seldom do.
_SKEWED = 3
_REFUSED = ("given", "weighted", "by_scale", "match_scales", "studentize")


@dataclass(frozen=True, eq=False)
class JointModel(Association):
    """The inputs are the response, which is randomised, and then all its predictors."""

    @classmethod
    def of(cls, inputs: Sequence[Input], method: Method, **options: Any) -> "JointModel":
        """Check the options, for a response and its predictors."""
        if not callable(options["statistic"]):
            raise ValueError(
                "joint=True ranks a score of your own. Give statistic= a function f(y, X) that "
                "returns it; X has a row a cell and a column a predictor. For an object with fit "
                "and predict, give model= instead."
            )
        check_model_options("joint=True", method, options)
        margin = automatic_draws(method, options)
        settings = resolve_settings(
            inputs[0], inputs[1].as_classes(False), method, randomize="self", **options
        )
        return cls(
            method, settings, tuple(one.decoder.nominal for one in inputs), draws_margin=margin
        )

    @property
    def options(self) -> dict[str, Any]:
        return super().options | {"given": None, "joint": True}

    def about(self, maps: Maps, units: Units) -> dict[str, Any]:
        names = ", ".join(str(one.name) for one in maps.inputs[1:])
        return super().about(maps, units) | {"second": f"a model of {names}"}

    def answer(self, unit: Unit) -> Outcome:
        return self.method.test(*self._as_pair(unit), unit.stream)

    def prepare(self, unit: Unit) -> Trial:
        assert isinstance(self.method, SurrogateTest)
        pair, settings = self._as_pair(unit)
        return Trial(pair, self.method, settings)

    @property
    def tested_pairs(self) -> list[tuple[int, int]]:
        return [(0, i) for i in range(1, len(self.nominal))]

    def _as_pair(self, unit: Unit) -> tuple[Pair, Settings]:
        """Return a pair whose second map holds each cell's row number in the design matrix X."""
        response, *predictors = (field.within(unit.valid) for field in unit.maps)
        require_cells(count := len(response.data))
        if response.is_constant:
            raise constant_map("first", response.data[0], count)
        unit.warn([self.null.caution(response, one) for one in predictors if not one.is_constant])
        unit.warn([_warning(response, one, self.null) for one in predictors if not one.is_constant])
        rows = replace(response, values=response.scatter(np.arange(count)[None])[0], nominal=False)
        statistic, design = (
            self.settings.statistic,
            np.column_stack([one.data for one in predictors]),
        )
        assert isinstance(statistic, Custom)
        score = replace(statistic, function=partial(_at_rows, statistic.function, design))
        return Pair(unit.maps[0], rows), replace(self.settings, statistic=score)


def check_model_options(asked: str, method: Method, options: dict[str, Any]) -> None:
    """Take out the options that a test of several predictors at once has no use for."""
    refused = [name for name in _REFUSED if is_set(options.pop(name, None))]
    for name in refused + ["randomize"] * (options.pop("randomize") not in (None, "self")):
        option = "cell_weights" if name == "weighted" else name
        raise ValueError(f"{asked} ranks a score among surrogates of the response. Drop {option}=.")
    if not isinstance(method, SurrogateTest):
        raise ValueError(
            f"{asked} needs surrogate maps, and {method.name} draws none. Drop method=."
        )


def _warning(response: Field, predictor: Field, null: NullModel) -> str | None:
    """Warn where a score that is not studentised was measured to be most liberal."""
    are_skewed = min(abs(response.skewness), abs(predictor.skewness)) > _SKEWED
    if are_skewed and not null.keeps_values(response.nominal or response.is_binary):
        return (
            "The response and a predictor are both very skewed, so the smallest p-values of a "
            "joint model are likely too small. Transform them, or give the null model "
            "keep_values=True."
        )
    return if_banded(
        response, predictor, "the p-value of a joint model is", "Test each predictor alone."
    )


def _at_rows(function: Callable[..., Any], design: Array, response: Array, rows: Array) -> Any:
    return function(response, design[rows.astype(int)])
