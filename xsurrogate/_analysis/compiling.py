"""Compiling the kernels ahead of time, by running each analysis on a few cells."""

import warnings
from collections.abc import Callable, Collection, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xsurrogate._analysis.association.associate import association_test
from xsurrogate._analysis.common.methods import DIRECT_TESTS, method_names
from xsurrogate._analysis.correlogram.by_distance import correlogram
from xsurrogate._analysis.cubes.trend import trend
from xsurrogate._analysis.floating.by_scale import floating_grid_test
from xsurrogate._analysis.regression.importance import importance
from xsurrogate._analysis.regression.regress import regress
from xsurrogate._analysis.regression.slope_question import METHODS
from xsurrogate._analysis.surrogates.diagnose import diagnose
from xsurrogate._analysis.surrogates.generate import generate
from xsurrogate._analysis.validation.compare import compare
from xsurrogate._core.checks import SurrogateWarning
from xsurrogate._engine.cluster import in_this_thread
from xsurrogate._engine.progress import set_options
from xsurrogate._engine.units import PIECE_SIDE
from xsurrogate.nulls import MSR, REGISTRY

#: The part for tests and regressions along time.
CUBES = "cubes"
_SIDE = 32
_DRAWS: dict[str, Any] = {"n": 19, "rng": 0}


class WarmUp(NamedTuple):
    """A small call that compiles what a command needs."""

    command: str
    call: Callable[[], object]
    #: The option, or the value of one, without which the command can do without it.
    option: str | None = None


def parts() -> list[str]:
    """Return the names that `compile_kernels` takes."""
    return list(_PARTS)


def compile_kernels(name: str, command: str | None = None, options: Collection[str] = ()) -> None:
    """Compile and store what a method or an analysis needs for usual inputs.

    With `command`, compile only what that needs, given the names and values of its `options`.
    """
    with warnings.catch_warnings(), in_this_thread(), set_options(progress=False):
        warnings.simplefilter("ignore", SurrogateWarning)
        for one in _PARTS[name]():
            if command is None or (one.command == command and one.option in (None, *options)):
                one.call()


def _maps(
    rows: int = _SIDE, columns: int = 2 * _SIDE
) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray]:
    """Return two maps of noise, and the first again with gaps in its right half."""
    noise = np.random.default_rng(0).standard_normal((2, rows, columns))
    x, y = (xr.DataArray(values, dims=("y", "x")) for values in noise)
    return x, y, x.where((x.x < columns // 2) | (x > -1))


def _points() -> tuple[xr.DataArray, xr.DataArray]:
    east, north, x, y = np.random.default_rng(0).random((4, 40))
    places = {"x": ("point", 100 * east), "y": ("point", 100 * north)}
    return xr.DataArray(x, places, "point"), xr.DataArray(y, places, "point")


def _cubes() -> Iterator[tuple[xr.DataArray, xr.DataArray]]:
    """Yield pairs of monthly cubes, of which the first has gaps, in each precision."""
    noise = np.random.default_rng(0).standard_normal((2, 48, 4, 8))
    months = {"time": pd.date_range("2000", periods=noise.shape[1], freq="MS")}
    for dtype in (np.float64, np.float32):
        x, y = (xr.DataArray(one, months, ("time", "y", "x")) for one in noise.astype(dtype))
        yield x.where((x.x < 4) | (x > -1)), y


def _method(name: str) -> Iterator[WarmUp]:
    method = DIRECT_TESTS.get(name) or REGISTRY[name]
    x, y, gappy = _maps(12, 12) if name in ("msr", "iaaft") else _maps()

    def test(first: Any, second: Any, option: str | None = None, **options: Any) -> WarmUp:
        call = partial(association_test, first, second, name, **_DRAWS, **options)
        return WarmUp("test", call, option)

    if name == "cerioli":
        yield test(x > 0, y > 0)
        return
    window = min(x.shape)
    yield test(x, y)
    yield test(gappy, y)
    yield test(gappy, y, "spearman", window=window, statistic="spearman")
    for dtype in (np.float64, np.float32):
        yield test(gappy.astype(dtype), y.astype(dtype), "window", window=window)
    if name in ("msr", "dutilleul"):
        yield test(*_points())
    if name in REGISTRY:
        yield test(x, y, "studentize", studentize=False)
        yield test(gappy, y, "kendall", statistic="kendall")
        yield test(gappy, y, "cell_weights", cell_weights=abs(y), studentize=False)
        yield test(gappy, y > 0, "categorical")
        if name not in ("msr", "cosine_flip"):  # These draw no classes.
            yield test(x > 0, y > 0, "categorical")
        for one in (x, gappy):
            yield WarmUp("generate", partial(generate, one, name, **_DRAWS))
    if name == "msr":
        model = MSR(procedure="triplet", keep_values=True)
        yield WarmUp("generate", partial(generate, x, model, **_DRAWS), "method_options")
    if name in METHODS:
        yield WarmUp("regress", partial(regress, gappy, y, name, **_DRAWS))
    if name in METHODS and getattr(method, "studentize", False):
        yield test(gappy, y, "given", given="trend", cell_weights=abs(y))
        yield test(gappy, y, "by_scale", by_scale=True)
        yield test(gappy, y > 0, "categorical")
    if getattr(method, "reads_pieces", False):
        yield test(*_maps(PIECE_SIDE + 1, PIECE_SIDE)[1:])


def _floating_grid() -> Iterator[WarmUp]:
    x, y = _points()
    for other in (y, None):
        yield WarmUp("test", partial(floating_grid_test, x, other, scales=[30], **_DRAWS))


def _trend() -> Iterator[WarmUp]:
    for cube, _ in _cubes():
        fit = partial(trend, cube, **_DRAWS)
        yield WarmUp("trend", fit)
        yield WarmUp("trend", partial(fit, season="month"), "season")
        yield WarmUp("trend", partial(fit, zones=cube[0] > 0), "zones")
        yield WarmUp("trend", partial(fit, slope="sen"), "sen")
        yield WarmUp("trend", partial(fit, slope="sen", season="month"), "sen")


def _along_time() -> Iterator[WarmUp]:
    for cube, other in _cubes():
        for partner in (other, other.mean(["y", "x"])):
            test = partial(association_test, cube, partner, dims="time", **_DRAWS)
            yield WarmUp("test", test)
            yield WarmUp("test", partial(test, season="month"), "season")
            yield WarmUp("test", partial(test, lags=range(2)), "lags")
            yield WarmUp("test", partial(test, field=True), "field")
            yield WarmUp("test", partial(test, "cosine_flip"), "cosine_flip")
            fit = partial(regress, cube, {"partner": partner}, dims="time")
            yield WarmUp("regress", fit)
            yield WarmUp("regress", partial(fit, season="month"), "season")


def _compare() -> Iterator[WarmUp]:
    _, y, gappy = _maps()
    kinds = [(gappy.astype(dtype), y.astype(dtype)) for dtype in (np.float64, np.float32)]
    for reference, product in [*kinds, (gappy > 0, y > 0)]:
        score = partial(compare, reference, product, rng=0)
        yield WarmUp("compare", score)
        yield WarmUp("compare", partial(score, window=_SIDE), "window")
        yield WarmUp("compare", partial(score, cell_weights=abs(y)), "cell_weights")
        yield WarmUp("compare", partial(score, zones=y > 1), "zones")


def _importance() -> Iterator[WarmUp]:
    x, y, gappy = _maps()
    predictors = {"first": y, "second": x.roll(x=1)}
    yield WarmUp("importance", partial(importance, gappy, predictors, **_DRAWS))


def _correlogram() -> Iterator[WarmUp]:
    x, _, gappy = _maps()
    for one in (gappy, _points()[0]):
        yield WarmUp("correlogram", partial(correlogram, one, **_DRAWS))
    yield WarmUp("correlogram", partial(correlogram, gappy, pairs=(x.round(1), "same"), **_DRAWS))


def _diagnose() -> Iterator[WarmUp]:
    yield WarmUp("diagnose", partial(diagnose, _maps(16, 16)[2], **_DRAWS))


_PARTS: dict[str, Callable[[], Iterator[WarmUp]]] = {
    **{name: partial(_method, name) for name in method_names()},
    "floating_grid": _floating_grid,
    "trend": _trend,
    CUBES: _along_time,
    "compare": _compare,
    "importance": _importance,
    "correlogram": _correlogram,
    "diagnose": _diagnose,
}
