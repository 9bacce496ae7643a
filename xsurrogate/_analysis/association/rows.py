"""The results of several predictors, joined into one."""

from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._analysis.common.variables import PREDICTOR, family_qvalues
from xsurrogate._engine.run import over_families

#: What an attribute says when a coordinate holds each predictor's own.
_VARIES = "as suits each predictor"


def over_predictors(results: Mapping[str, xr.Dataset], depth: int) -> xr.Dataset:
    """Join results. All their tests past the first `depth` dimensions are one family."""
    each = list(results.values())
    names = dict.fromkeys(name for result in each for name in result.data_vars)
    variables = {name: _joined(name, each) for name in names}
    pvalues = variables["pvalue"]
    if pvalues.chunks is not None:
        # dask.compute loses a variable that another depends on.
        variables["pvalue"] = pvalues.copy(data=1 * pvalues.data)
    families = np.moveaxis(pvalues.data, 0, depth)
    qvalues = over_families(partial(family_qvalues, depth=depth), families, depth)
    variables["qvalue"] = variables["qvalue"].copy(data=np.moveaxis(qvalues, depth, 0))

    measured = [result["statistic"].attrs["long_name"] for result in each]
    own: dict[Hashable, list[Any]] = {PREDICTOR: list(results), "statistic_name": measured}
    attrs = {key: value for key, value in each[0].attrs.items() if key != "second"}
    for key in list(attrs):
        values = [result.attrs[key] for result in each]
        if any(value != values[0] for value in values):
            own[key] = values
            attrs[key] = _VARIES if isinstance(values[0], str) else max(values)
    if own.pop("statistic", None):
        variables["statistic"].attrs["long_name"] = "each predictor's statistic"
    coords = {
        key: xr.Variable(PREDICTOR, np.array(values, object if isinstance(values[0], str) else int))
        for key, values in own.items()
    }
    return xr.Dataset(variables, {**each[0].coords.variables, **coords}, attrs)


def _joined(name: Hashable, results: list[xr.Dataset]) -> xr.Variable:
    """Return a variable over the predictors: NaN, or a count of 0, where a test has none."""
    like = next(result[name].variable for result in results if name in result)
    blank = xr.full_like(like, np.nan if like.dtype.kind == "f" else 0)
    layers = [result[name].data if name in result else blank.data for result in results]
    joined = xr.Variable((PREDICTOR, *like.dims), np.stack(layers), like.attrs, like.encoding)
    return joined.transpose("surrogate", ..., missing_dims="ignore")
