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
from xsurrogate._analysis.regression.regress import regress
from xsurrogate._analysis.surrogates import generators
from xsurrogate._analysis.surrogates.generate import generate
from xsurrogate._analysis.validation.compare import compare
from xsurrogate._analysis.validation.draw import draw_sample
from xsurrogate._plot import plot
from xsurrogate._plot.summary import summary
from xsurrogate._save import save

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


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
    # A Dataset has the methods for one map too, so that calling one says how to pick a variable.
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
    trend = _bound(trend)
    compare = _bound(compare)
    draw_sample = _bound(draw_sample)
    calibrate = _bound(calibrate)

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
    save = _bound(save)


@xr.register_dataarray_accessor("surrogate")
class DataArrayAccessor(_Accessor):
    """Surrogates and tests of a map."""


@xr.register_dataset_accessor("surrogate")
class DatasetAccessor(_Accessor):
    """Plots of results, and tests among a table's variables."""
