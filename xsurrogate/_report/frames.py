"""A description as a tidy DataFrame, or with its shapes as a GeoDataFrame."""

from collections.abc import Hashable, Mapping
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsurrogate._analysis.common.metadata import CAUTION
from xsurrogate._analysis.validation.accumulator import CLASS, CLASS_NAME, MAPPED_AREA, METRIC
from xsurrogate._analysis.validation.products import PRODUCT
from xsurrogate._core.memory import require_memory
from xsurrogate._io.sheets import point_rows, shapes_of
from xsurrogate._io.zones import ZONE_NAME
from xsurrogate._report.association import Tests
from xsurrogate._report.comparison import Scores
from xsurrogate._report.description import Description
from xsurrogate._report.untested import DrawnSample
from xsurrogate._spatial.labels import BAND_NAME

#: Coordinates that say more of a row than its label along a dimension does.
_NAMES = (ZONE_NAME, CLASS_NAME, BAND_NAME, "x", "y", "first", "second")
_ENDS = ("", "_low", "_high")


def frame_of(about: Description, geometry: bool) -> pd.DataFrame:
    """Return a row for each estimate, under the names that the result's variables have."""
    if isinstance(about, DrawnSample):
        like, frame = about.estimate, point_rows(about.result)
    elif isinstance(about, Scores) and CLASS in about.result.dims:
        like, frame = _by_class(about)
    elif isinstance(about, Tests) and (octaves := about.octaves):
        like, frame = _by_estimate(octaves)
    else:
        like, frame = _by_estimate(about)
    if not geometry:
        return frame
    if find_spec("geopandas") is None:
        raise ValueError("geometry=True needs the geopandas package: pip install geopandas.")
    import geopandas

    return geopandas.GeoDataFrame(frame, geometry=shapes_of(about.result, like))


def _by_estimate(about: Description) -> tuple[xr.DataArray, pd.DataFrame]:
    result, name = about.result, about.name

    def present(*names: str) -> dict[str, Any]:
        return {one: result[one] for one in names if one in result.variables}

    columns = {"quantity": about.quantity} | present(*(name + end for end in _ENDS))
    columns |= {"units": about.units} | present(*about.extras)
    columns |= present("pvalue", "qvalue", "naive_pvalue", "n_valid", CAUTION)
    frame = _frame(about.estimate, columns)
    if "status" in result:
        frame["status"] = np.where(about.is_made.ravel(), "tested", about.failures())
    return about.estimate, frame


def _by_class(about: Scores) -> tuple[xr.DataArray, pd.DataFrame]:
    """Return the table of a paper: each class's area and accuracies, and the overall accuracy."""
    result = about.result.squeeze(METRIC, drop=True)
    like = result["users_accuracy"].transpose(PRODUCT, ..., CLASS)
    ends = _ENDS if "design" in about.attrs else _ENDS[:1]
    columns: dict[str, Any] = {MAPPED_AREA: result[MAPPED_AREA]} if MAPPED_AREA in result else {}
    columns |= {f"area{end}": result[f"area{end}"] for end in ends}
    columns["units"] = result["area"].attrs.get("units", "1")
    for who in ("users_accuracy", "producers_accuracy"):
        columns |= {who + end: result[who + end] for end in ends}
    columns |= {f"overall_accuracy{end}": result[f"score{end}"] for end in ends}
    if about.differences is not None:
        columns |= {f"difference{end}": result[f"difference{end}"] for end in ends}
        columns |= {"pvalue": result["pvalue"]} if "design" in about.attrs else {}
    return like, _frame(like, columns)


def _frame(like: xr.DataArray, columns: Mapping[str, Any]) -> pd.DataFrame:
    # Pairs of variables are known by their two names, and not by a number.
    labels: dict[Hashable, Any] = {dim: like[dim] for dim in like.dims if dim != "pair"}
    labels |= {name: like[name] for name in _NAMES if name in like.coords and like[name].ndim}
    labels.update(columns.items())
    remedy = "Select a part of the result, or save it as a raster."
    require_memory(16 * like.size * len(labels), f"A table of {like.size:,} rows", remedy)

    def spread(values: Any) -> Any:
        own = (
            xr.Variable((), np.array(values, object))
            if isinstance(values, str)
            else values.variable
        )
        return own.set_dims(like.sizes).transpose(*like.dims).values.ravel()

    return pd.DataFrame({name: spread(values) for name, values in labels.items()})
