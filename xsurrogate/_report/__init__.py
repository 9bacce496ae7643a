"""Results in words and tables. Each is built from the one `Description` of its kind."""

from typing import Any

import pandas as pd
import xarray as xr

from xsurrogate._analysis.common.metadata import result_kind
from xsurrogate._engine.cluster import compute
from xsurrogate._questions import QUESTIONS
from xsurrogate._report.association import tests_of
from xsurrogate._report.calibration import Rates
from xsurrogate._report.comparison import Scores
from xsurrogate._report.description import Criterion, Description
from xsurrogate._report.diagnosis import Diagnosis
from xsurrogate._report.envelopes import Correlogram, GridScales, Pairs
from xsurrogate._report.frames import frame_of
from xsurrogate._report.importance import Importances
from xsurrogate._report.report import Report, report_of, sentence_of
from xsurrogate._report.slopes import Slopes, Trends
from xsurrogate._report.untested import DrawnSample, Eigenvectors, Spectrum, Surrogates
from xsurrogate._spatial.georeference import GRID_MAPPING

#: By the kind that results record. Any other registered question gets the plain `Description`.
DESCRIPTIONS: dict[str, Any] = {
    "test": tests_of,
    "regression": Slopes,
    "importance": Importances,
    "trend": Trends,
    "comparison": Scores,
    "calibration": Rates,
    "diagnosis": Diagnosis,
    "correlogram": Correlogram,
    "floating_grid": GridScales,
    "associations": Pairs,
    "sample": DrawnSample,
    "spectrum": Spectrum,
    "eigenvectors": Eigenvectors,
    "surrogates": Surrogates,
}
#: The kinds that are one array, and the dimension without which it is just a map.
_ARRAYS = {"eigenvectors": "eigenvector", "surrogates": "surrogate"}


def as_made(result: Any) -> Any:
    """Undo what a trip through a file does to a result."""
    if not isinstance(result, xr.Dataset):
        return result
    if GRID_MAPPING in result.data_vars:
        result = result.set_coords(GRID_MAPPING)
    arrays = list(result.data_vars.values())
    return arrays[0] if len(arrays) == 1 and kind_of(arrays[0]) else result


def kind_of(result: Any) -> str | None:
    """Return what kind of result this is; None for a plain map or table."""
    kind = result_kind(result) if isinstance(result, xr.Dataset | xr.DataArray) else None
    if isinstance(result, xr.DataArray):
        return kind if _ARRAYS.get(str(kind)) in result.dims else None
    return kind if kind in {*DESCRIPTIONS, *QUESTIONS} - {*_ARRAYS} else None


def describe(result: Any, alpha: float = 0.05, by: str | None = None) -> Description:
    """Return the description of a result, computing it if it is lazy."""
    criterion, result = Criterion(alpha, by), as_made(result)
    if (kind := kind_of(result)) is None:
        raise ValueError(
            f"This is a plain {type(result).__name__}, and no result. Ask a question first, as in "
            "a.surrogate.test(b), and keep the whole Dataset that it gives, with its attrs."
        )
    if kind not in _ARRAYS:
        # The draws of many tests are large, and no report or figure shows them.
        is_map = "window" in result.attrs or ("along" in result.attrs and result["status"].ndim > 1)
        result = compute(result.drop_dims("surrogate", errors="ignore") if is_map else result)
    return DESCRIPTIONS.get(kind, Description)(result, criterion)


def summary(
    result: xr.Dataset | xr.DataArray, *, alpha: float = 0.05, by: str | None = None
) -> Report:
    """Return the report of a result: the answer first, and last a sentence to quote.

    Parameters
    ----------
    result : xarray.Dataset or xarray.DataArray
        Any result, also when reopened from netCDF or Zarr. A lazy one is computed.
    alpha : float
        The level at which tests count as significant.
    by : {"qvalue", "pvalue", "cluster_pvalue"}, optional
        What is compared with that level. By default the q-value, if the result has one.

    Returns
    -------
    str
        It prints as plain text, and a notebook shows it as HTML.

    Examples
    --------
    >>> import xsurrogate as xs
    >>> first, second = xs.fractal_field(3, n=2, rng=0)
    >>> result = first.surrogate.test(second, n=99, rng=0)
    >>> "Deblauwe" in result.surrogate.summary()
    True
    """
    return report_of(describe(result, alpha, by))


def sentence(
    result: xr.Dataset | xr.DataArray, *, alpha: float = 0.05, by: str | None = None
) -> str:
    """Return at most 70 words to quote: what was found, how large, how sure, and by what method.

    It counts what `plot` marks, and keeps any caveat of the report.

    Parameters
    ----------
    result : xarray.Dataset or xarray.DataArray
    alpha, by
        As in `summary`.

    Returns
    -------
    str

    Examples
    --------
    >>> import xsurrogate as xs
    >>> first, second = xs.fractal_field(3, n=2, rng=0)
    >>> result = first.surrogate.test(first + second, "pyramid", rng=0)
    >>> "was significant" in result.surrogate.sentence()
    True
    """
    return sentence_of(describe(result, alpha, by))


def table(result: xr.Dataset | xr.DataArray, *, geometry: bool = False) -> pd.DataFrame:
    """Return a result as a tidy table, with a row for each estimate and a column of units.

    Parameters
    ----------
    result : xarray.Dataset or xarray.DataArray
    geometry : bool
        Add the polygon of each zone, window or pixel, or each point. This needs geopandas.

    Returns
    -------
    pandas.DataFrame or geopandas.GeoDataFrame
        The columns have the names of the result's variables. A comparison of classes has a row
        for each product and class, with its area and accuracies.

    Examples
    --------
    >>> import xsurrogate as xs
    >>> first, second = xs.fractal_field(3, (64, 64), n=2, rng=0)
    >>> windows = first.surrogate.test(second, "prewhiten", window=32)
    >>> len(windows.surrogate.table())
    4
    """
    return frame_of(describe(result), geometry)
