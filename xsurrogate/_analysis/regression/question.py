"""The question by how much a map changes with others."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xsurrogate._analysis.common.metadata import options_of
from xsurrogate._analysis.common.methods import MethodLike, null_identity, resolve_null
from xsurrogate._analysis.common.predictors import maps_in
from xsurrogate._analysis.common.variables import LONG_NAMES, PREDICTOR, SLOPE_UNITS
from xsurrogate._analysis.common.weights import CellWeights, understand_weights
from xsurrogate._analysis.driver.options import check_options
from xsurrogate._analysis.driver.question import Draws, Question, Unit, Variable
from xsurrogate._analysis.regression.estimates import Estimates, SlopeDraws
from xsurrogate._core.checks import MAX_DRAWS, check_choice, check_count
from xsurrogate._core.geometry import Geometry
from xsurrogate._core.seeds import Stream
from xsurrogate._engine.units import LARGEST_WHOLE, Units
from xsurrogate._spatial.inputs import Input, understand, understand_like
from xsurrogate._spatial.sampling import at_points
from xsurrogate._spatial.space import Dims, Space
from xsurrogate._spatial.stacks import Maps
from xsurrogate._spatial.values import describe
from xsurrogate._stats.local_slopes import local_estimates
from xsurrogate._stats.method import Outcome
from xsurrogate._stats.prewhiten import Prewhiten
from xsurrogate._stats.pyramid.method import PyramidTest
from xsurrogate._stats.pyramid.reading import Reader
from xsurrogate._stats.pyramid.slopes import MomentFit
from xsurrogate._stats.pyramid.variables import Variables
from xsurrogate._stats.slope_intervals import rejecting_ranks
from xsurrogate._stats.slopes import Fit, require_cells_for
from xsurrogate.nulls import MSR, DTCWTSynth, NullModel

METHODS = (DTCWTSynth.name, MSR.name, PyramidTest.name, Prewhiten.name)

Predictors: TypeAlias = xr.DataArray | Mapping[Any, xr.DataArray]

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

    inputs: tuple[Input, ...]
    #: What turns each map's stored numbers into its units, or two classes into a step of 1.
    factors: tuple[float, ...]
    #: The name of each predictor, and the units of its slope.
    labels: tuple[str, ...]
    slope_units: tuple[str, ...]
    #: Whether the predictor was one DataArray, so that the result has no dimension for it.
    is_single: bool
    method: str
    null_model: NullModel | None
    n: int
    confidence: float
    weights_name: str | None

    kind = "regression"
    reserved = (PREDICTOR,)

    @classmethod
    def of(
        cls,
        da: xr.DataArray,
        predictors: Predictors,
        method: MethodLike,
        *,
        n: int,
        confidence: float,
        categorical: str | None,
        cell_weights: CellWeights,
        resampling: str | None,
        dims: Dims,
    ) -> "Regression":
        """Understand each input once, and check the options."""
        check_count("n", n, maximum=MAX_DRAWS)
        check_choice("categorical", categorical, ("none", None))
        if not isinstance(confidence, Real) or not 0 < float(confidence) < 1:
            raise ValueError(f"confidence lies between 0 and 1, as 0.95 does, not {confidence!r}.")
        is_single = not isinstance(predictors, Mapping)
        named = maps_in(predictors, dims) if isinstance(predictors, Mapping) else {"": predictors}
        nominal = False if categorical else None
        response = understand(da, dims, nominal)
        like = None if dims is None else response.space
        given = [response, *(understand_like(array, like, nominal) for array in named.values())]
        inputs = at_points(given)
        null = _null_for(method, inputs[0].space)
        name = method if null is None else null.name
        check_options(name if null is None else "surrogates", name, cell_weights=cell_weights)
        if name != Prewhiten.name and not rejecting_ranks(n, confidence):
            raise ValueError(
                f"{n} draws are too few for a confidence of {confidence:g}. Raise n to at least "
                f"{np.ceil(1 / (1 - confidence) - 1 - 1e-9):.0f}."
            )
        weights = (
            [] if cell_weights is None else [understand_weights(cell_weights, inputs, resampling)]
        )
        return cls(
            (*(one.as_classes(False) for one in inputs), *weights),
            tuple(_factor(one, source.array) for one, source in zip(inputs, given, strict=True)),
            (inputs[1].name or "the predictor",) if is_single else tuple(map(str, named)),
            tuple(_ratio(_units(response), _units(one)) for one in given[1:]),
            is_single,
            name,
            null,
            0 if name == Prewhiten.name else int(n),
            float(confidence),
            weights[0].name if weights else None,
        )

    @property
    def weighted(self) -> bool:
        return self.weights_name is not None

    @property
    def options(self) -> dict[str, Any]:
        return {
            "method": self.method,
            "method_options": {} if self.null is None else options_of(self.null),
            "n": self.n,
            "confidence": self.confidence,
            "cell_weights": self.weights_name,
        }

    def identity(self) -> dict[str, Any]:
        options: dict[str, Any] = self.options | {"factors": self.factors}
        return null_identity(self.null, options.pop("method_options")) | options

    def about(self, maps: Maps, units: Units) -> dict[str, Any]:
        return {"response": self.inputs[0].name, "predictors": ", ".join(self.labels)}

    def variables(self, typical: Geometry) -> dict[str, Variable]:
        names = _LONG_NAMES | ({"slope": "slope among local features"} if self.is_local else {})
        units = self.slope_units[0] if len(set(self.slope_units)) == 1 else ""
        rows = ((PREDICTOR, len(self.labels)),)
        return {
            name: Variable(text, rows, name == "n_valid", units * ("slope" in name))
            for name, text in names.items()
        }

    def finish(self, result: xr.Dataset) -> xr.Dataset:
        if self.is_single:
            return result.isel({PREDICTOR: 0})
        labels: dict[Hashable, Sequence[str]] = {
            PREDICTOR: self.labels,
            SLOPE_UNITS: self.slope_units,
        }
        return result.assign_coords(
            {k: (PREDICTOR, np.array(v, object)) for k, v in labels.items()}
        )

    def answer(self, unit: Unit) -> Outcome:
        if self.reader is None:
            return super().answer(unit)
        require_cells_for(int(unit.valid.sum()), len(self.labels))
        return self.answer_from_moments(self.reader.whole(unit.fields), unit.stream, unit.is_alone)

    @property
    def draws(self) -> int:
        return 0 if self.null is None else self.n

    def prepare(self, unit: Unit) -> Draws:
        pairs = zip(unit.maps, self.factors, strict=True)
        response, *predictors = (one.with_values(one.values * factor) for one, factor in pairs)
        fit = Fit(response, predictors, unit.weights)
        estimates = Estimates(fit, self.labels, self.confidence, unit.is_alone)
        if estimates.are_final:
            return estimates
        if self.null is None:
            reason = "it has no local features of its own to prewhiten"
            return estimates.corrected(local_estimates(fit, self.confidence), reason)
        residual = fit.as_field(fit.residual)
        unit.warn([self.null.caution(residual, fit.predictors[i]) for i in fit.slopes])
        return SlopeDraws(estimates, fit, self.null)

    @property
    def reader(self) -> Reader | None:
        reader = Reader((False,) * len(self.factors), weighted=self.weighted)
        return reader if self.method == PyramidTest.name else None

    def answer_from_moments(self, variables: Variables, stream: Stream, is_alone: bool) -> Outcome:
        fit = MomentFit(replace(variables, moments=variables.moments.mixed(np.diag(self.factors))))
        estimates, seeds = (
            Estimates(fit, self.labels, self.confidence, is_alone),
            stream.seeds(0, 1),
        )
        if not estimates.are_final:
            estimates.corrected(
                {i: fit.estimate(i, self.n, self.confidence, seeds) for i in fit.slopes}
            )
        return estimates.outcome

    def seconds(self, cells: int) -> float:
        if self.reader:
            return self._seconds_by_pyramid(cells)
        nanoseconds = 200 if self.null is None else (self.null.cost + 20) * self.n
        return len(self.factors) * (1e-3 + 1e-9 * cells * nanoseconds)

    def _seconds_by_pyramid(self, cells: int) -> float:
        return len(self.labels) * (2e-3 + 6e-6 * self.n) + 5e-9 * len(self.factors) * cells

    @property
    def pyramid_seconds(self) -> Callable[[int], float] | None:
        return None if self.null is None else self._seconds_by_pyramid

    def working_bytes(self, cells: int) -> int:
        count, held = len(self.labels), min(cells, LARGEST_WHOLE) if self.reader else cells
        return count * (96 * self.n + 8 * count * held)

    @property
    def null(self) -> NullModel | None:
        return self.null_model

    @property
    def tested_pairs(self) -> list[tuple[int, int]]:
        return [(0, i) for i in range(1, len(self.factors))]

    @property
    def is_local(self) -> bool:
        return self.method == Prewhiten.name


def _null_for(method: MethodLike, space: Space) -> NullModel | None:
    if isinstance(method, str):
        check_choice("method for regress", method, METHODS)
        if method in (PyramidTest.name, Prewhiten.name):
            return None
        if space.kind not in DTCWTSynth.supports:
            method = MSR.name
    null = resolve_null(method, space)
    check_choice("method for regress", null.name, METHODS)
    return null


def _units(one: Input) -> str:
    return "" if one.meaning.nominal else str(one.array.attrs.get("units", ""))


def _factor(one: Input, source: xr.DataArray) -> float:
    if not one.meaning.nominal:
        return float(source.attrs.get("scale_factor", 1))
    if source.dtype.kind == "b":
        return 1.0
    # All windows must compare the same two classes, so this reads the whole map.
    stored = one.numbers.data.ravel()
    codes = np.asarray(np.unique(stored[one.meaning.valid(stored)]), float)
    if len(codes) > 2:
        raise ValueError(
            f"{describe(source)} holds {len(codes):,} classes, which have no slope. Give a boolean "
            "map for each class but one, as in (cover == 42).where(cover.notnull()), or set "
            "categorical='none' if its numbers are quantities."
        )
    return float(1 / np.ptp(codes)) if len(codes) == 2 else 1.0


def _ratio(response: str, predictor: str) -> str:
    if predictor in ("", "1"):
        return response
    return f"{response or 1}/{predictor if predictor.isalpha() else f'({predictor})'}"
