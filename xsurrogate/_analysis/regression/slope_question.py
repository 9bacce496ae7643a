"""The question by how much a map changes with others."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._analysis.common.metadata import (
    CONTRASTS,
    LONG_NAMES,
    PREDICTOR,
    SLOPE_UNITS,
    Caution,
    options_of,
)
from xsurrogate._analysis.common.methods import MethodLike, resolve_null
from xsurrogate._analysis.driver.options import check_options
from xsurrogate._analysis.driver.question import Draws, Question, Unit, Variable
from xsurrogate._analysis.regression.estimates import Estimates, SlopeDraws, SlopeSettings
from xsurrogate._core.checks import MAX_DRAWS, check_choice, check_count
from xsurrogate._core.geometry import Geometry
from xsurrogate._core.seeds import Stream
from xsurrogate._engine.units import LARGEST_WHOLE, Units
from xsurrogate._spatial.space import Space
from xsurrogate._spatial.stacks import Maps
from xsurrogate._stats.local_slopes import local_estimates
from xsurrogate._stats.method import Outcome
from xsurrogate._stats.prewhiten import Prewhiten
from xsurrogate._stats.pyramid.method import PyramidTest
from xsurrogate._stats.pyramid.reading import MomentReader
from xsurrogate._stats.pyramid.slopes import MomentFit
from xsurrogate._stats.pyramid.variables import Variables
from xsurrogate._stats.slope_intervals import rejecting_ranks
from xsurrogate._stats.slopes import Fit, require_cells_for
from xsurrogate.nulls import MSR, DTCWTSynth, NullModel

METHODS = (DTCWTSynth.name, MSR.name, PyramidTest.name, Prewhiten.name)

_LONG_NAMES = {
    "slope": "slope",
    "slope_low": "lower bound of the slope",
    "slope_high": "upper bound of the slope",
    "pvalue": "p-value of a slope of 0",
    "naive_slope": "least squares' slope",
    "naive_slope_low": "least squares' lower bound, which takes cells as independent",
    "naive_slope_high": "least squares' upper bound, which takes cells as independent",
    "naive_pvalue": "least squares' p-value, which takes cells as independent",
    "n_valid": LONG_NAMES["n_valid"],
    "status": "whether the slope was estimated, or why not",
}


@dataclass(frozen=True, eq=False)
class Regression(Question):
    """The inputs are the response, then its predictors, and last any weights."""

    report: SlopeSettings
    slope_units: tuple[str, ...]
    #: Whether there is one predictor with one slope, so that the result has no dimension for it.
    is_single: bool
    method: str
    null_model: NullModel | None
    n: int
    weighted: bool

    kind = "regression"
    caution = Caution.UNSUITED_METHOD
    reserved = (PREDICTOR,)

    @classmethod
    def of(
        cls,
        maps: Maps,
        method: MethodLike,
        *,
        n: int,
        confidence: float,
        standardize: bool,
        is_single: bool,
    ) -> "Regression":
        """Check the options, for a response and a map for each slope."""
        check_count("n", n, maximum=MAX_DRAWS)
        if not isinstance(confidence, Real) or not 0 < float(confidence) < 1:
            raise ValueError(f"confidence lies between 0 and 1, as 0.95 does, not {confidence!r}.")
        null = _null_for(method, maps.space)
        name = method if null is None else null.name
        check_options(name if null is None else "surrogates", name, cell_weights=maps.weighted)
        if name != Prewhiten.name and not rejecting_ranks(n, confidence):
            raise ValueError(
                f"{n} draws are too few for a confidence of {confidence:g}. Raise n to at least "
                f"{np.ceil(1 / (1 - confidence) - 1 - 1e-9):.0f}."
            )
        response, *predictors = maps.inputs[: len(maps.inputs) - maps.weighted]
        labels = tuple(one.name or "the predictor" for one in predictors)
        units = ("" if standardize else units_per(response.units, one.units) for one in predictors)
        return cls(
            SlopeSettings(labels, float(confidence), bool(standardize)),
            tuple(units),
            is_single,
            name,
            null,
            0 if name == Prewhiten.name else int(n),
            maps.weighted,
        )

    @property
    def map_count(self) -> int:
        """The number of maps: the response and its predictors."""
        return 1 + len(self.report.labels)

    @property
    def options(self) -> dict[str, Any]:
        return {
            "method": self.method,
            "method_options": {} if self.null is None else options_of(self.null),
            "n": self.n,
            "confidence": self.report.confidence,
            "standardize": self.report.standardize or None,
        }

    def about(self, maps: Maps, units: Units) -> dict[str, Any]:
        each = zip(self.report.labels, maps.inputs[1:], strict=False)
        levels = {label: one.class_names for label, one in each if {*one.class_names} == {0, 1}}
        return {
            "response": maps.inputs[0].name,
            "predictors": ", ".join(self.report.labels),
            CONTRASTS: {label: [str(own[0]), str(own[1])] for label, own in levels.items()} or None,
        }

    def variables(self, typical: Geometry) -> dict[str, Variable]:
        names = _LONG_NAMES | ({"slope": "slope among local features"} if self.is_local else {})
        if self.report.standardize:
            names["slope"] += ", in standard deviations"
        units = self.slope_units[0] if len(set(self.slope_units)) == 1 else ""
        rows = ((PREDICTOR, len(self.report.labels)),)
        return {
            name: Variable(text, rows, name == "n_valid", units * ("slope" in name))
            for name, text in names.items()
        } | {
            "intercept": Variable("response where every predictor is 0"),
            "r_squared": Variable("share of the response's variance that the fit explains"),
        }

    def finish(self, result: xr.Dataset) -> xr.Dataset:
        if self.is_single:
            return result.isel({PREDICTOR: 0})
        labels: dict[Hashable, Sequence[str]] = {
            PREDICTOR: self.report.labels,
            SLOPE_UNITS: self.slope_units,
        }
        return result.assign_coords(
            {k: (PREDICTOR, np.array(v, object)) for k, v in labels.items()}
        )

    def answer(self, unit: Unit) -> Outcome:
        if self.reader is None:
            return super().answer(unit)
        require_cells_for(int(unit.valid.sum()), len(self.report.labels))
        return self.answer_from_moments(self.reader.whole(unit.fields), unit.stream, unit.is_alone)

    @property
    def draws(self) -> int:
        return 0 if self.null is None else self.n

    def prepare(self, unit: Unit) -> Draws:
        response, *predictors = unit.maps
        fit = Fit(response, predictors, unit.weights)
        estimates = Estimates(fit, self.report, unit.is_alone)
        if estimates.are_final:
            return estimates
        if self.null is None:
            reason = "it has no local features of its own to prewhiten"
            local = local_estimates(fit, self.report.confidence)
            estimates.r_squared = fit.explained_by({i: one.slope for i, one in local.items()})
            return estimates.corrected(local, reason)
        residual = fit.as_field(fit.residual)
        unit.warn([self.null.caution(residual, fit.predictors[i]) for i in fit.slopes])
        return SlopeDraws(estimates, fit, self.null)

    @property
    def reader(self) -> MomentReader | None:
        reader = MomentReader((False,) * self.map_count, weighted=self.weighted)
        return reader if self.method == PyramidTest.name else None

    def answer_from_moments(self, variables: Variables, stream: Stream, is_alone: bool) -> Outcome:
        fit = MomentFit(variables)
        estimates, seeds = (
            Estimates(fit, self.report, is_alone),
            stream.seeds(0, 1),
        )
        if not estimates.are_final:
            estimates.corrected(
                {i: fit.estimate(i, self.n, self.report.confidence, seeds) for i in fit.slopes}
            )
        return estimates.outcome

    def seconds(self, cells: int) -> float:
        if self.reader:
            return self._seconds_by_pyramid(cells)
        nanoseconds = 200 if self.null is None else (self.null.cost + 20) * self.n
        return self.map_count * (1e-3 + 1e-9 * cells * nanoseconds)

    def _seconds_by_pyramid(self, cells: int) -> float:
        return len(self.report.labels) * (2e-3 + 6e-6 * self.n) + 5e-9 * self.map_count * cells

    @property
    def pyramid_seconds(self) -> Callable[[int], float] | None:
        return None if self.null is None else self._seconds_by_pyramid

    def working_bytes(self, cells: int) -> int:
        count, held = len(self.report.labels), min(cells, LARGEST_WHOLE) if self.reader else cells
        return count * (96 * self.n + 8 * count * held)

    @property
    def null(self) -> NullModel | None:
        return self.null_model

    @property
    def tested_pairs(self) -> list[tuple[int, int]]:
        return [(0, i) for i in range(1, self.map_count)]

    @property
    def is_local(self) -> bool:
        return self.method == Prewhiten.name


def _null_for(method: MethodLike, space: Space) -> NullModel | None:
    method = DTCWTSynth.name if method is None else method
    if isinstance(method, str):
        check_choice("method for regress", method, METHODS)
        if method in (PyramidTest.name, Prewhiten.name):
            return None
        if space.kind not in DTCWTSynth.supports:
            method = MSR.name
    null = resolve_null(method, space)
    check_choice("method for regress", null.name, METHODS)
    return null


def units_per(response: str, predictor: str) -> str:
    """Return the units of a slope."""
    if predictor in ("", "1"):
        return response
    return f"{response or 1}/{predictor if predictor.isalpha() else f'({predictor})'}"
