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
from xsurrogate._analysis.regression.estimates import Estimates, Report, SlopeDraws
from xsurrogate._analysis.regression.predictors import as_map, class_codes, indicators
from xsurrogate._core.checks import MAX_DRAWS, check_choice, check_count
from xsurrogate._core.geometry import Geometry
from xsurrogate._core.seeds import Stream
from xsurrogate._engine.units import LARGEST_WHOLE, Units
from xsurrogate._spatial.inputs import Input, understand, understand_like
from xsurrogate._spatial.notes import UNDERSTOOD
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

#: A map, polygons, or several of those by name.
Predictors: TypeAlias = Any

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
    report: Report
    slope_units: tuple[str, ...]
    #: Sentences on how predictors of classes were read.
    notes: tuple[str, ...]
    #: Whether the predictor was one DataArray, so that the result has no dimension for it.
    is_single: bool
    method: str
    null_model: NullModel | None
    n: int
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
        standardize: bool,
        categorical: str | None,
        cell_weights: CellWeights,
        resampling: Any,
        dims: Dims,
    ) -> "Regression":
        """Understand each input once, and check the options."""
        check_count("n", n, maximum=MAX_DRAWS)
        check_choice("categorical", categorical, ("none", None))
        if not isinstance(confidence, Real) or not 0 < float(confidence) < 1:
            raise ValueError(f"confidence lies between 0 and 1, as 0.95 does, not {confidence!r}.")
        nominal, is_single = False if categorical else None, not isinstance(predictors, Mapping)
        response = understand(da, dims, nominal)
        like = None if dims is None else response.space
        named = maps_in(predictors, dims) if isinstance(predictors, Mapping) else {None: predictors}
        given = [response]
        for key, predictor in named.items():
            one = understand_like(as_map(predictor, response), like, nominal)
            given.append(one if key is None else replace(one, array=one.array.rename(key)))
        inputs = at_points(given)
        rows, notes = _rows(inputs, given, resampling)
        inputs, given = (
            [inputs[0], *(one for _, one, _ in rows)],
            [response, *(one for *_, one in rows)],
        )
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
        factors, offsets = zip(*map(_packing, inputs, given), strict=True)
        return cls(
            (*(one.as_classes(False) for one in inputs), *weights),
            factors,
            Report(
                tuple(label for label, *_ in rows), float(confidence), bool(standardize), offsets
            ),
            tuple(
                "" if standardize else units_per(_units(response), _units(one)) for one in given[1:]
            ),
            notes,
            is_single and not notes,
            name,
            null,
            0 if name == Prewhiten.name else int(n),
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
            "confidence": self.report.confidence,
            "standardize": self.report.standardize or None,
            "cell_weights": self.weights_name,
        }

    def identity(self) -> dict[str, Any]:
        options: dict[str, Any] = self.options | {"packing": (self.factors, self.report.offsets)}
        return null_identity(self.null, options.pop("method_options")) | options

    def about(self, maps: Maps, units: Units) -> dict[str, Any]:
        return {"response": self.inputs[0].name, "predictors": ", ".join(self.report.labels)}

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
            "r_squared": Variable("share of the response's variance that least squares explains"),
        }

    def finish(self, result: xr.Dataset) -> xr.Dataset:
        if self.notes:
            result.attrs[UNDERSTOOD] = "\n".join(
                [*result.attrs.get(UNDERSTOOD, "").splitlines(), *self.notes]
            )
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
        pairs = zip(unit.maps, self.factors, strict=True)
        response, *predictors = (one.with_values(one.values * factor) for one, factor in pairs)
        fit = Fit(response, predictors, unit.weights)
        estimates = Estimates(fit, self.report, unit.is_alone)
        if estimates.are_final:
            return estimates
        if self.null is None:
            reason = "it has no local features of its own to prewhiten"
            return estimates.corrected(local_estimates(fit, self.report.confidence), reason)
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
        return len(self.factors) * (1e-3 + 1e-9 * cells * nanoseconds)

    def _seconds_by_pyramid(self, cells: int) -> float:
        return len(self.report.labels) * (2e-3 + 6e-6 * self.n) + 5e-9 * len(self.factors) * cells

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


def _rows(
    inputs: Sequence[Input], given: Sequence[Input], resampling: Any
) -> tuple[list[tuple[str, Input, Input]], tuple[str, ...]]:
    """Return each slope's label, its map and that map as given, and notes on any classes."""
    rows, notes = [], []
    for one, source in zip(inputs[1:], given[1:], strict=True):
        name = source.name or "the predictor"
        if one.meaning.nominal and source.array.dtype.kind != "b" and len(class_codes(one)) > 2:
            maps, note = indicators(name, one, source.array, inputs[0], resampling)
            rows += [(label, own, own) for label, own in maps.items()]
            notes.append(note)
        else:
            rows.append((name, one, source))
    return rows, tuple(notes)


def _packing(one: Input, source: Input) -> tuple[float, float]:
    """Return the factor and the offset that give a map's true values, or two classes as 0 and 1."""
    if not one.meaning.nominal:
        attrs = source.array.attrs
        return float(attrs.get("scale_factor", 1)), float(attrs.get("add_offset", 0))
    codes = np.arange(2) if source.array.dtype.kind == "b" else class_codes(one)
    if len(codes) > 2:
        raise ValueError(
            f"{describe(source.array)} holds {len(codes):,} classes, so it cannot be a response. "
            "Give a boolean map of one class, as in (cover == 42).where(cover.notnull()), or set "
            "categorical='none' if its numbers are quantities."
        )
    return (
        (float(1 / np.ptp(codes)), float(-codes[0] / np.ptp(codes)))
        if len(codes) == 2
        else (1.0, 0.0)
    )


def units_per(response: str, predictor: str) -> str:
    """Return the units of a slope."""
    if predictor in ("", "1"):
        return response
    return f"{response or 1}/{predictor if predictor.isalpha() else f'({predictor})'}"
