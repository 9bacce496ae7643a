"""No result depends on the units of an input, or on how far from zero it lies."""

from functools import cache

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xsurrogate as xs

pytestmark = pytest.mark.filterwarnings("ignore::xsurrogate.SurrogateWarning")

#: Values are multiples of 2⁻¹², so that the shift is exact.
CHANGES = [(1e20, 0), (1e-20, 0), (1, 2.0**33)]
DRAWS = {"n": 19, "rng": 0}


def exact(da):
    return np.round(da * 4096) / 4096


FIELDS = xs.fractal_field(2.5, n=3, rng=0).drop_vars("sample", errors="ignore")
MAPS = [exact(FIELDS[i] + 0.3 * FIELDS[2]) for i in range(3)]
NOISE = np.random.default_rng(0).normal(size=(3, 40, 3, 3))
CUBES = [exact(xr.DataArray(v + 0.3 * NOISE[2], dims=("time", "y", "x"))) for v in NOISE]
SERIES = [CUBES[0], CUBES[1][:, 0, 0], CUBES[2][:, 0, 0]]
PLACES = dict(zip("xy", (("point", v) for v in NOISE[:2, :, 1, 1]), strict=True))
POINTS = [xr.DataArray(cube.values[:, 0, 0], PLACES, "point") for cube in CUBES]


def pair(method, **options):
    return lambda x, y: xs.association_test(x, y, method, **DRAWS, **options)


def partial(method, **options):
    return lambda x, y, z: xs.association_test(x, y, method, given=z, **DRAWS, **options)


def regress(method):
    return lambda y, a, b: xs.regress(y, xr.Dataset({"a": a, "b": b}), method, **DRAWS)


METHODS = ["dtcwt_synth", "pyramid", "cosine_flip", "iaaft", "torus_shift", "permute"]
METHODS += ["prewhiten", "dutilleul", "overlap_shift"]
CASES = {method: (pair(method), MAPS[:2]) for method in METHODS}
for method in ("dtcwt_synth", "pyramid", "cosine_flip", "prewhiten"):
    CASES[f"{method} given"] = partial(method), MAPS
for method in ("dtcwt_synth", "pyramid"):
    CASES[f"{method} regress"] = regress(method), MAPS
    CASES[f"{method} by scale"] = pair(method, by_scale=True), MAPS[:2]
    CASES[f"{method} gaps"] = pair(method), [da.where(FIELDS[2] < 1) for da in MAPS[:2]]
CASES |= {
    "windows": (pair("pyramid", window=16), MAPS[:2]),
    "spearman": (pair("pyramid", statistic="spearman"), MAPS[:2]),
    "icc": (lambda x: pair(None)(x, MAPS[1] > 0), MAPS[:1]),
    "msr": (pair(None), POINTS[:2]),
    "msr given": (partial(None), POINTS),
    "correlogram": (lambda x: xs.correlogram(x, **DRAWS), POINTS[:1]),
    "trend": (lambda x: xs.trend(x, **DRAWS), CUBES[:1]),
    "series": (partial(None, dims="time", field=True), SERIES),
    "cubes": (partial(None, dims="time"), CUBES),
}


@cache
def usual(case):
    run, inputs = CASES[case]
    return run(*inputs)


@pytest.mark.parametrize(("scale", "shift"), CHANGES)
@pytest.mark.parametrize("case", CASES)
def test_units_change_nothing(case, scale, shift):
    run, inputs = CASES[case]
    for which in range(len(inputs)):
        found = run(*(da * scale + shift if i == which else da for i, da in enumerate(inputs)))
        names = [k for k in found if "pvalue" in k or k in ("statistic", "autocorrelation")]
        assert np.isfinite(found.pvalue).any()
        for name in names:
            assert_allclose(found[name], usual(case)[name], atol=1e-4, err_msg=f"{name}, {which}")
        if "slope_low" in found:
            factor = scale if which == 0 else np.where(np.arange(1, 3) == which, 1 / scale, 1)
            for name in ("slope", "slope_low"):
                assert_allclose(found[name] / factor, usual(case)[name], rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize(("scale", "shift"), CHANGES)
def test_a_series_that_is_constant_or_explained_stays_untested(scale, shift):
    da, index, driver = CUBES[0].copy(), *SERIES[1:]
    da[:, 0, 0], da[:, 0, 1] = 0.1, 3 * driver
    found = partial(None, dims="time")(da * scale + shift, index, driver)
    assert found.status[0].values.tolist() == [2, 2, 0]
