"""``da.surrogate`` and ``ds.surrogate``. Each method is a public function, bound to its object."""

from collections.abc import Callable
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

import xarray as xr

from xsurrogate._analysis.association.associate import association_test
from xsurrogate._analysis.calibration.calibrate import calibrate
from xsurrogate._analysis.correlogram.by_distance import correlogram
from xsurrogate._analysis.cubes.trend import trend
from xsurrogate._analysis.floating.by_scale import floating_grid_indices, floating_grid_test
from xsurrogate._analysis.local_mean import local_mean
from xsurrogate._analysis.moran import moran_eigenvectors, moran_spectrum, morans_i
from xsurrogate._analysis.pairwise.table import associations
from xsurrogate._analysis.regression.importance import importance
from xsurrogate._analysis.regression.regress import regress
from xsurrogate._analysis.surrogates import generators
from xsurrogate._analysis.surrogates.diagnose import diagnose
from xsurrogate._analysis.surrogates.generate import generate
from xsurrogate._analysis.validation.compare import compare
from xsurrogate._analysis.validation.draw import draw_sample
from xsurrogate._plot import plot
from xsurrogate._report import as_made, kind_of, sentence, summary, table
from xsurrogate._save import save

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_FOR_RESULTS = ("summary", "sentence", "table", "plot", "save")
_FOR_TABLES = ("associations", "compare", "save")
_NOT_FOR_MAPS = ("summary", "sentence", "table", "associations")


def _bound(
    function: Callable[Concatenate[Any, _Arguments], _Result],
) -> Callable[Concatenate["_Accessor", _Arguments], _Result]:
    """Return a method with the function's signature and docstring."""

    @wraps(function)
    def method(
        self: "_Accessor", /, *args: _Arguments.args, **kwargs: _Arguments.kwargs
    ) -> _Result:
        return function(self._object, *args, **kwargs)

    return method


class _Accessor:
    # Every object has every method, so that a call that does not suit it can say what to do.
    def __init__(self, xarray_object: xr.DataArray | xr.Dataset) -> None:
        self._object = xarray_object

    # Surrogate maps
    dtcwt_synth = _bound(generators.dtcwt_synth)
    msr = _bound(generators.msr)
    torus_shift = _bound(generators.torus_shift)
    floating_grid = _bound(generators.floating_grid)
    iaaft = _bound(generators.iaaft)
    cosine_flip = _bound(generators.cosine_flip)
    permute = _bound(generators.permute)
    generate = _bound(generate)

    # Questions
    test = _bound(association_test)
    regress = _bound(regress)
    importance = _bound(importance)
    trend = _bound(trend)
    compare = _bound(compare)
    draw_sample = _bound(draw_sample)
    calibrate = _bound(calibrate)
    diagnose = _bound(diagnose)

    # Spatial structure, points and tables
    correlogram = _bound(correlogram)
    morans_i = _bound(morans_i)
    moran_eigenvectors = _bound(moran_eigenvectors)
    moran_spectrum = _bound(moran_spectrum)
    local_mean = _bound(local_mean)
    associations = _bound(associations)
    floating_grid_test = _bound(floating_grid_test)
    floating_grid_indices = _bound(floating_grid_indices)

    # Results
    plot = _bound(plot)
    summary = _bound(summary)
    sentence = _bound(sentence)
    table = _bound(table)
    save = _bound(save)

    def __dir__(self) -> list[str]:
        """Offer what suits the object. Every other method is still there."""
        every = [name for name in vars(_Accessor) if not name.startswith("_")]
        if (kind := kind_of(made := as_made(self._object))) and isinstance(made, xr.Dataset):
            return [*_FOR_RESULTS]
        if isinstance(made, xr.Dataset):
            return [*_FOR_TABLES]
        # Surrogates and eigenvectors are results, and maps too.
        return [
            name for name in every if name not in _NOT_FOR_MAPS or (kind and name in _FOR_RESULTS)
        ]

    def __repr__(self) -> str:
        return f"<surrogate: {', '.join(dir(self))}>"

    def _repr_html_(self) -> str | None:
        return summary(self._object).html if kind_of(as_made(self._object)) else None

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        # Both forms come from one report, so that a lazy result is computed once.
        if not kind_of(as_made(self._object)):
            return {}
        report = summary(self._object)
        return {"text/plain": str(report), "text/html": report.html}


class DataArrayAccessor(_Accessor):
    """Surrogates and tests of a map."""


class DatasetAccessor(_Accessor):
    """Reports, figures and files of a result, and tests among a table's variables."""
