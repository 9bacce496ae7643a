"""From the records of a job to its labelled Dataset."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from math import ceil, prod
from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._analysis.common.metadata import (
    LONG_NAMES,
    PREDICTOR,
    family_qvalues,
    result_attrs,
    variable,
)
from xsurrogate._analysis.driver.job import Job
from xsurrogate._analysis.driver.question import Question, Variable
from xsurrogate._core.arrays import Array
from xsurrogate._engine.run import over_families
from xsurrogate._engine.units import Windows
from xsurrogate._engine.warning_log import WarningLog
from xsurrogate._io.placing import assumed_mapping
from xsurrogate._spatial.labels import following_cf
from xsurrogate._spatial.notes import UNDERSTOOD
from xsurrogate._spatial.stacks import Maps
from xsurrogate._stats.pvalues import USUAL_LEVEL
from xsurrogate._stats.pyramid.reading import MOST_RANKED_CELLS

#: What an attribute says when a coordinate holds each predictor's own.
_VARIES = "as suits each predictor"


def label(question: Question, maps: Maps, job: Job, records: Any) -> xr.Dataset:
    """Return the result of a job, lazy if its records are."""
    units, pieces = job.units, job.reduction
    depth = units.family_depth
    if depth is not None and "pvalue" in job.variables:
        depth += len(job.variables["pvalue"].dims)
    arrays = {name: units.squeezed(records[name]) for name in job.variables}
    adjust = QValues(depth, question.options.get("n", 0), question.smallest_pvalue, job.warning_log)
    coords = question.coords(maps, units)
    if isinstance(units, Windows):
        coords = {**coords, **assumed_mapping(coords, maps.space)}
    variables = labelled(job.variables, arrays, units.dims(maps), coords, adjust)
    binned = (
        pieces
        and pieces.reader.ranks
        and not isinstance(units, Windows)
        and units.cells > MOST_RANKED_CELLS
    )
    record = question.options | units.options
    record |= {
        "resampling": maps.resampling,
        "ranks": "histogram" if binned else None,
        "geometry": job.space.kind,
        "n_cells": prod(job.space.shape) if units.are_whole_maps else None,
    }
    record |= question.about(maps, units)
    record |= {key: value for key, value in maps.record.items() if key not in record}
    attrs = result_attrs(question.kind, job.seed, **record)
    return following_cf(question.finish(xr.Dataset(variables, coords, attrs)))


def labelled(
    variables: Mapping[str, Variable],
    arrays: Mapping[str, Any],
    dims: Sequence[Hashable],
    coords: Mapping[Hashable, Any],
    adjust: "QValues",
) -> dict[str, xr.Variable]:
    """Label arrays that run over `dims` and then their own, and follow p-values with q-values."""
    found = {}
    for name, one in variables.items():
        own, attrs = [dim for dim, _ in one.dims], {"units": one.units} if one.units else {}
        whole = variable(
            name, (*dims, *own), arrays[name], coords, long_name=one.long_name, **attrs
        )
        found[name] = whole.transpose(*own, ...)
        if name == "pvalue":
            found[name], qvalues = _with_qvalues(found[name], adjust)
            found["qvalue"] = variable(
                "qvalue", found[name].dims, qvalues, coords, long_name=LONG_NAMES["qvalue"]
            )
    return found


@dataclass(frozen=True)
class QValues:
    """Turns p-values into q-values, and warns if too few draws keep them all large."""

    #: The number of dimensions before those of one family; None if all tests are one.
    depth: int | None = None
    n: int = 0
    floor: float = 0.0
    warning_log: WarningLog | None = None

    def __call__(self, pvalues: Array) -> Array:
        qvalues = family_qvalues(pvalues, self.depth or 0)
        if self.depth is not None and self.floor and self.warning_log:
            self.warning_log.warn(
                _resolution_warning(self.n, self.floor, pvalues[layer], qvalues[layer])
                for layer in np.ndindex(pvalues.shape[: self.depth])
            )
        return qvalues


def _with_qvalues(pvalues: xr.Variable, adjust: QValues) -> tuple[xr.Variable, Any]:
    # Multiplying by 1 adds a task: dask.compute loses a variable that another depends on.
    return pvalues.copy(data=1 * pvalues.data), over_families(
        adjust, pvalues.data, adjust.depth or 0
    )


def with_pvalues(result: xr.Dataset, pvalues: xr.Variable, stack: Sequence[Hashable]) -> xr.Dataset:
    """Return a result with other p-values, and their q-values within each layer of `stack`."""
    families = pvalues.transpose(*stack, ...)
    families, qvalues = _with_qvalues(families, QValues(len(stack)))
    adjusted = result["qvalue"].variable.transpose(*families.dims).copy(data=qvalues)
    return result.assign(
        pvalue=families.transpose(*pvalues.dims), qvalue=adjusted.transpose(*pvalues.dims)
    )


def _resolution_warning(n: int, floor: float, pvalues: Array, qvalues: Array) -> str | None:
    """Return a warning if only the number of draws keeps every q-value from being small."""
    tested = np.count_nonzero(~np.isnan(pvalues))
    at_floor = np.count_nonzero(pvalues <= floor * (1 + 1e-9))
    if tested < 2 or not at_floor or (qvalues <= USUAL_LEVEL).any():
        return None
    enough = ceil(floor * (n + 1) * tested / USUAL_LEVEL)
    return (
        f"No q-value is below {USUAL_LEVEL}, but with n={n} the smallest possible "
        f"p-value is {floor:.3g}, and {at_floor:,} of {tested:,} tests reached it. Raise n: "
        f"{enough:,} draws would let a single test stand out. n='auto' sees to that, with "
        "early_stop."
    )


def over_predictors(results: Mapping[str, xr.Dataset], depth: int) -> xr.Dataset:
    """Join results. All their tests past the first `depth` dimensions are one family."""
    each = list(results.values())
    names = dict.fromkeys(name for result in each for name in result.data_vars)
    variables = {name: _joined(name, each) for name in names}
    pvalues = variables["pvalue"]
    order = (*pvalues.dims[1 : 1 + depth], ...)
    families, qvalues = _with_qvalues(pvalues.transpose(*order), QValues(depth))
    variables["pvalue"] = families.transpose(*pvalues.dims)
    variables["qvalue"] = (
        variables["qvalue"].transpose(*order).copy(data=qvalues).transpose(*pvalues.dims)
    )

    measured = [result["statistic"].attrs["long_name"] for result in each]
    own: dict[Hashable, list[Any]] = {PREDICTOR: list(results), "statistic_name": measured}
    # A method that suits one predictor may lack an option that another's has.
    attrs = {k: v for result in each for k, v in result.attrs.items() if k != "second"}
    notes = (line for result in each for line in result.attrs.get(UNDERSTOOD, "").splitlines())
    if UNDERSTOOD in attrs:
        attrs[UNDERSTOOD] = "\n".join(dict.fromkeys(notes))
    for key in [key for key in attrs if key != UNDERSTOOD]:
        absent = "none" if isinstance(attrs[key], str) else 0
        values = [result.attrs.get(key, absent) for result in each]
        if any(value != values[0] for value in values):
            own[key] = values
            attrs[key] = _VARIES if isinstance(values[0], str) else max(values)
    statistics_differ = own.pop("statistic", None)
    coords = {
        key: xr.Variable(PREDICTOR, np.array(values, object if isinstance(values[0], str) else int))
        for key, values in own.items()
    }
    result = xr.Dataset(variables, {**each[0].coords.variables, **coords}, attrs)
    if statistics_differ:
        result["statistic"].attrs["long_name"] = "each predictor's statistic"
    return result


def _joined(name: Hashable, results: list[xr.Dataset]) -> xr.Variable:
    """Return a variable over the predictors: NaN, or a count of 0, where a test has none."""
    like = next(result[name].variable for result in results if name in result)
    blank = xr.full_like(like, np.nan if like.dtype.kind == "f" else 0)
    layers = [result[name].data if name in result else blank.data for result in results]
    joined = like.set_dims({PREDICTOR: len(layers), **like.sizes}).copy(data=np.stack(layers))
    return joined.transpose("surrogate", ..., missing_dims="ignore")
