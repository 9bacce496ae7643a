"""The question which predictors add anything to a smooth model of the others."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from math import ceil
from typing import Any, Literal, Self

import numpy as np
import xarray as xr

from xsurrogate._analysis.association.pair_question import AUTO, USUAL_DRAWS
from xsurrogate._analysis.common.metadata import LONG_NAMES, PREDICTOR, PREDICTOR_UNITS, Caution
from xsurrogate._analysis.common.weights import CellWeights
from xsurrogate._analysis.driver.question import Question, Unit, Variable
from xsurrogate._analysis.driver.sample import code_text
from xsurrogate._analysis.driver.steps import Plan, answer
from xsurrogate._analysis.regression.regress import Predictors, are_polygons, model_maps
from xsurrogate._core.checks import MAX_DRAWS, check_count, quoted
from xsurrogate._core.geometry import Geometry
from xsurrogate._core.seeds import Seed, branch
from xsurrogate._engine.checkpoint import Folder
from xsurrogate._engine.units import Units
from xsurrogate._io.zones import ZonesLike
from xsurrogate._spatial.inputs import Categorical, named_maps, parse_inputs
from xsurrogate._spatial.space import Dims
from xsurrogate._spatial.stacks import Maps, Resampling
from xsurrogate._spatial.tiling import Size
from xsurrogate._stats.importance import QUANTILES, SmoothFit
from xsurrogate._stats.method import Outcome, Status
from xsurrogate._stats.pvalues import USUAL_LEVEL
from xsurrogate._stats.pyramid.method import PyramidTest

QUANTILE, CLASS_NAMES = "quantile", "class_names"
#: The terms grow with the square of their number, and the level was measured up to here.
MOST_PREDICTORS = 8
_NO_PRODUCTS = (
    "The model has no room for all the products of its maps of classes, so it misses an effect "
    "that differs from class to class. Merge rare classes, or take a larger area."
)


def importance(
    da: xr.DataArray,
    predictors: Predictors,
    *,
    n: int | Literal["auto"] = 999,
    window: Size = None,
    step: Size = None,
    min_valid: float = 0.5,
    zones: ZonesLike = None,
    cell_weights: CellWeights = None,
    categorical: Categorical = None,
    resampling: Resampling = None,
    onto: str | None = None,
    dims: Dims = None,
    checkpoint: Folder | None = None,
    rng: Seed = None,
) -> xr.Dataset:
    """Find which predictors add anything to a smooth model of the others.

    The model has a curve for each quantity, a level for each class, and the product of every two
    predictors. Cells missing in any map are left out. Dimensions that are not spatial are stacks
    of separate maps, broadcast by name. If one input is at points, rasters are read there.

    Parameters
    ----------
    da : xarray.DataArray
        The response.
    predictors : xarray.Dataset or dict
        Up to eight maps of quantities or classes, or polygons as in `regress`.
    n : int or "auto"
        There are enough draws for a p-value of 1 / (n + 1), unless it cannot be small. With
        ``"auto"``, a single window or zone can reach q ≤ 0.05 among all the others.
    window, step, min_valid, zones, cell_weights, categorical, resampling, onto, checkpoint, rng
        As in `regress`.
    dims : str or (str, str), optional
        The spatial dimensions, where their names do not tell.

    Returns
    -------
    xarray.Dataset
        Over ``predictor``: ``importance``, the R² that is lost without it, ``pvalue``, ``qvalue``,
        and ``redundancy``, the share of its variance that the others explain. Over ``quantile``
        too: its ``value``, and its fitted ``effect`` there, unless its redundancy is over 0.98.
        With the model's ``r_squared``, ``n_valid`` and ``status``. It is lazy if an input is.

    Raises
    ------
    ValueError
        For bad input, and for a single map's predictor that is constant or follows from the
        others. In a stack, or among windows or zones, that gets NaN and a ``status``.

    Notes
    -----
    The null hypothesis is that the response and the predictor are each a smooth function of the
    other predictors, plus noises that are independent of each other. A small p-value does not show
    that the predictor is a cause. The method is this package's own: it is the partial
    ``"pyramid"`` test, given the terms of the others.

    Examples
    --------
    >>> import xsurrogate as xs
    >>> rain, other, noise = xs.fractal_field(2, (64, 64), n=3, rng=0)
    >>> growth = noise - (rain / rain.std()) ** 2 * noise.std()
    >>> result = growth.surrogate.importance({"rain": rain, "twin": rain + other}, rng=0)
    >>> (result.qvalue <= 0.05).values.tolist()
    [True, False]
    """
    draws: Any = USUAL_DRAWS if (is_automatic := isinstance(n, str) and n == AUTO) else n
    check_count("n", draws, maximum=MAX_DRAWS)
    if isinstance(predictors, list | tuple):
        raise ValueError("Give the predictors names, in a dict or a Dataset, and not as a list.")
    named: Any = (
        named_maps(predictors, dims) if isinstance(predictors, Mapping) else {None: predictors}
    )
    if len(named) > MOST_PREDICTORS:
        raise ValueError(
            f"importance takes up to {MOST_PREDICTORS} predictors, and here there are "
            f"{len(named)}. Keep those that you have a reason for, and one of any that are alike."
        )
    rasters = [one for one in named.values() if not are_polygons(one)]
    inputs = parse_inputs(da, rasters, dims=dims, categorical=categorical)
    maps = model_maps(inputs, named, cell_weights, resampling, onto)
    response, *each = maps.inputs[: 1 + len(named)]
    labels = tuple(one.name or "the predictor" for one in each)
    question = Importance(labels, int(draws), response.units, is_automatic)
    return answer(question, maps, Plan(window, step, min_valid, zones, checkpoint, rng))


@dataclass(frozen=True, eq=False)
class Importance(Question):
    """The inputs are the response, then its predictors, and last any weights."""

    labels: tuple[str, ...]
    n: int
    response_units: str
    #: Whether `n` grows with the number of tests.
    is_automatic: bool

    kind = "importance"
    caution = Caution.UNSUITED_METHOD
    reserved = (PREDICTOR, QUANTILE)

    def for_family(self, tests: int) -> Self:
        # A strong relation may lead on one score alone, and tie with the draw that leads the other.
        enough = min(ceil(2 * tests / USUAL_LEVEL), MAX_DRAWS)
        return replace(self, n=max(self.n, enough)) if self.is_automatic else self

    @property
    def smallest_pvalue(self) -> float:
        return 1 / (self.n + 1)

    @property
    def options(self) -> dict[str, Any]:
        return {"method": PyramidTest.name, "n": self.n, "early_stop": True}

    def about(self, maps: Maps, units: Units) -> dict[str, Any]:
        classes = {
            label: {code_text(code): str(name) for code, name in one.class_names.items()}
            for label, one in zip(self.labels, maps.inputs[1:], strict=False)
            if one.decoder.nominal or {*one.class_names} == {0, 1}
        }
        return {
            "response": maps.inputs[0].name,
            "predictors": ", ".join(self.labels),
            CLASS_NAMES: classes or None,
        }

    def variables(self, typical: Geometry) -> dict[str, Variable]:
        rows = ((PREDICTOR, len(self.labels)),)
        curves = (*rows, (QUANTILE, len(QUANTILES)))
        return {
            "importance": Variable("R² that is lost without the predictor", rows),
            "pvalue": Variable("p-value of adding nothing to a smooth model of the others", rows),
            "redundancy": Variable(
                "share of the predictor's variance that the others explain", rows
            ),
            "n_valid": Variable(LONG_NAMES["n_valid"], rows, is_count=True),
            "status": Variable(LONG_NAMES["status"], rows),
            "r_squared": Variable("share of the response's variance that the model explains"),
            "value": Variable("the predictor at each of its quantiles", curves),
            "effect": Variable(
                "fitted response there, less its mean", curves, units=self.response_units
            ),
        }

    def coords(self, maps: Maps, units: Units) -> Mapping[Hashable, Any]:
        own = [one.units for one in maps.inputs[1 : 1 + len(self.labels)]]
        return {
            **units.coords(maps),
            PREDICTOR: (PREDICTOR, np.array(self.labels, object)),
            PREDICTOR_UNITS: (PREDICTOR, np.array(own, object)),
            QUANTILE: QUANTILES,
        }

    def answer(self, unit: Unit) -> Outcome:
        response, *predictors = (field.within(unit.valid) for field in unit.maps)
        fit = SmoothFit(response, predictors, unit.weights and unit.weights.within(unit.valid))
        is_tested = np.array([fit.has_own_part(i) for i in range(len(predictors))])
        if unit.is_alone and not is_tested.all():
            raise ValueError(self._refusal(fit, is_tested))
        unit.warn([fit.doubt(i) for i in np.flatnonzero(is_tested).tolist()])
        unit.announce([_NO_PRODUCTS] * fit.basis.lacks_products)
        numbers = np.full((3, len(predictors)), np.nan)
        curves = np.full((2, len(predictors), len(QUANTILES)), np.nan)
        for i in np.flatnonzero(is_tested).tolist():
            pvalue = fit.pvalue(i, self.n, branch(unit.stream.seeds(0, 1), i))
            numbers[:, i], curves[:, i] = (
                (fit.importance(i), pvalue, fit.redundancy(i)),
                fit.curve(i),
            )
        names = ("importance", "pvalue", "redundancy", "value", "effect")
        return dict(zip(names, [*numbers, *curves], strict=True)) | {
            "r_squared": fit.r_squared,
            "status": np.where(is_tested, Status.TESTED, Status.CONSTANT_MAP),
        }

    def _refusal(self, fit: SmoothFit, is_tested: Any) -> str:
        where = "On the cells where every map has a value"
        if constant := [one for i, one in enumerate(self.labels) if i not in fit.basis.predictors]:
            return f"{where}, there is no variation in {quoted(constant)}. Leave that out."
        lacking = np.compress(~is_tested, self.labels).tolist()
        return (
            f"{where}, the other predictors say all that is in {quoted(lacking)}, as when one "
            "map is given twice, or in two units. Leave one out."
        )

    def seconds(self, cells: int) -> float:
        count = len(self.labels)
        return count**2 * max(count - 3, 1) * (5e-3 + 3e-6 * self.n) + 1e-7 * count * cells

    def working_bytes(self, cells: int) -> int:
        return 100 * self.n + 24 * len(self.labels) * cells

    @property
    def tested_pairs(self) -> list[tuple[int, int]]:
        return [(0, i + 1) for i in range(len(self.labels))]
