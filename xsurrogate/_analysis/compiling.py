"""Compiling the kernels ahead of time, by running each analysis on a few cells."""

import warnings
from collections.abc import Callable, Iterator

import numpy as np
import xarray as xr

from xsurrogate._analysis.association.associate import association_test
from xsurrogate._analysis.common.methods import DIRECT_TESTS, method_names
from xsurrogate._analysis.correlogram.by_distance import correlogram
from xsurrogate._analysis.cubes.trend import trend
from xsurrogate._analysis.regression.regress import regress
from xsurrogate._analysis.regression.slope_question import METHODS
from xsurrogate._core.checks import SurrogateWarning
from xsurrogate._engine.cluster import in_this_thread
from xsurrogate._engine.progress import set_options
from xsurrogate._engine.units import PIECE_SIDE
from xsurrogate.nulls import REGISTRY

_SIDE, _DRAWS = 32, 19
TREND = "trend"


def parts() -> list[str]:
    """Return the names that `compile_kernels` takes."""
    return [*(name for name in method_names() if name != "floating_grid"), TREND, "correlogram"]


def compile_kernels(name: str) -> None:
    """Compile and store what a method or an analysis needs for usual inputs."""
    with warnings.catch_warnings(), in_this_thread(), set_options(progress=False):
        warnings.simplefilter("ignore", SurrogateWarning)
        for run in _runs(name):
            run()


def _runs(name: str) -> Iterator[Callable[[], object]]:
    noise = np.random.default_rng(0).standard_normal((2, _SIDE, 2 * _SIDE))
    x, y = (xr.DataArray(values, dims=("y", "x")) for values in noise)
    gappy = x.where((x.x < _SIDE) | (x > -1))
    if name == TREND:
        cube = xr.DataArray(np.array([gappy, y] * 8).cumsum(axis=0), dims=("time", "y", "x"))
        yield lambda: trend(cube.assign_coords(time=np.arange(len(cube))))
        return
    if name == "correlogram":
        yield lambda: correlogram(gappy)
        return
    if name == "msr":
        x, y, gappy = (one[:12, -12:] for one in (x, y, gappy))
    method = DIRECT_TESTS.get(name) or REGISTRY[name]
    if name == "cerioli":
        x, y, gappy = x > 0, y > 0, x > 0

    def test(first: xr.DataArray, second: xr.DataArray, **options: object) -> Callable[[], object]:
        return lambda: association_test(first, second, name, n=_DRAWS, rng=0, **options)  # type: ignore[arg-type]

    yield test(x, y)
    yield test(gappy, y)
    if name == "cerioli":
        return
    window = min(x.shape)
    yield test(gappy, y, window=window, statistic="spearman")
    yield test(gappy.astype(np.float32), y.astype(np.float32), window=window)
    if name in METHODS:
        yield lambda: regress(gappy, y, name, n=_DRAWS, rng=0)
    if name in METHODS and getattr(method, "studentize", False):
        yield test(gappy, y, given="trend", cell_weights=abs(y))
        yield test(gappy, y, by_scale=True)
        yield test(gappy, y > 0)
    if getattr(method, "reads_pieces", False):
        large = xr.DataArray(np.resize(noise, (PIECE_SIDE + 1, PIECE_SIDE)), dims=x.dims)
        yield test(large, large)
