import re

import geopandas
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import xsurrogate as xs
from tests.plot.test_plot import pair
from xsurrogate._report.wording import format_pvalue, rounded

PYRAMID = {"method": "pyramid", "n": 99, "rng": 0}


@pytest.mark.parametrize(
    ("pvalue", "text"),
    [(0.05, "0.05"), (0.050004, "0.050004"), (0.049996, "0.049996"), (0.012345, "0.0123")],
)
def test_a_pvalue_has_three_figures_unless_it_needs_more(pvalue, text):
    assert format_pvalue(pvalue) == f"p = {text}"


@pytest.mark.parametrize("level", [0.05, 0.01, 0.025, 0.05 / 3])
def test_a_printed_pvalue_stays_on_its_side_of_the_level(level):
    for step in 10.0 ** -np.arange(3, 17):
        assert float(format_pvalue(level - step, alpha=level)[4:]) < level
        assert float(format_pvalue(level + step, alpha=level)[4:]) > level


@given(
    st.lists(
        st.floats(-1e6, 1e6).filter(lambda x: abs(x) > 1e-6), min_size=3, max_size=3, unique=True
    )
)
def test_rounding_moves_no_number_by_more_than_a_twentieth_of_the_interval(numbers):
    low, value, high = sorted(numbers)
    text, interval = rounded(value, low, high)
    found = [float(one.replace(",", "")) for one in (text, *interval.split(" to "))]
    assert_allclose(found, [value, low, high], rtol=5e-3, atol=(high - low) / 19)


def test_a_report_leads_with_the_answer_and_ends_with_the_method_and_its_source():
    result = xs.association_test(*pair(), "torus_shift", n=39, rng=0)
    first, *lines, last = xs.summary(result).splitlines()
    assert first.startswith(f"a against b: Pearson's r = {float(result.statistic):.3f}, p ")
    assert any("64 of 384 cells, for want of a value" in line for line in lines)
    assert last.startswith("By 39 toroidal shifts (Deblauwe et al. 2012; xsurrogate")


def test_a_pvalue_as_small_as_the_draws_allow_is_a_bound():
    a, b = pair()
    assert "p ≤ 0.01," in xs.sentence(xs.regress(a, a + b / 100, **PYRAMID))
    assert "p ≤ 0.02," in xs.sentence(a.surrogate.test(a + b / 100, **PYRAMID))


def test_a_large_pvalue_comes_with_what_could_have_been_found():
    a, b = (one[:, :16] for one in pair())
    sentence = xs.sentence(a.surrogate.test(b, "permute", rng=0))
    assert "not significant" in sentence
    limits = [float(text) for text in re.findall(r"about (-?[\d.]*\d)", sentence)]
    assert limits == pytest.approx(np.array([-1.96, 1.96]) / np.sqrt(192), abs=0.025)
    assert "with only 9 draws" in xs.sentence(a.surrogate.test(b, "permute", n=9, rng=0))
    assert "about" not in xs.sentence(
        a.surrogate.test({"b": b, "c": b[::-1].copy(data=b.values**2)}, **PYRAMID)
    )


def test_many_tests_are_counted_by_sign_with_their_size_on_a_named_grid():
    a = xs.fractal_field(1, (64, 96), rng=0).rename("a")
    a = a.assign_coords(y=4e6 - 30.0 * np.arange(64), x=5e5 + 30.0 * np.arange(96)).rio.write_crs(
        32633
    )
    b = (
        (a * np.repeat([1, 1, -1], 32) + xs.fractal_field(1, (64, 96), rng=1).values)
        .coarsen(x=2, y=2)
        .mean()
    )
    result = a.surrogate.test(b.rename("b"), "prewhiten", window=16, onto="coarsest")
    rising = np.median(result.statistic[:, :2])
    assert "6 of 6 windows of 16×16 cells (960 m)" in (sentence := xs.sentence(result))
    assert re.search(rf"positive in 4 \(median .* {rising:.3f}\) and negative in 2 \(-0", sentence)
    for fact in (
        "32×48 cells of 60 m, in WGS 84 / UTM zone 33N",
        "coarsest map's grid, by average",
    ):
        assert fact in xs.summary(result)


def test_a_regression_gives_its_fit_and_says_whether_slopes_are_given_the_others():
    a, b = pair()
    c = a.copy(data=np.random.default_rng(1).normal(size=a.shape))
    fit = xs.regress(a, {"b": b, "c": c}, **PYRAMID)
    assert f"R² = {float(fit.r_squared):.3f}" in xs.summary(fit)
    assert "on b, given the others," in xs.sentence(fit.sel(predictor="b"))
    assert "given" not in xs.sentence(xs.regress(a, b, **PYRAMID))
    assert "each predictor alone" in xs.sentence(a.surrogate.test({"b": b, "c": c}, **PYRAMID))


def test_the_r_squared_of_local_slopes_is_that_of_their_own_line():
    broad = xs.fractal_field(4, (64, 64), rng=0)
    x = broad + 0.2 * xs.fractal_field(0, (64, 64), rng=1)
    fit = xs.regress(broad, x, "prewhiten")
    assert_allclose(fit.r_squared, 1 - (broad - fit.slope * x).var() / broad.var())


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("fault", ["unreliable on such maps", "enlarged from a coarser grid"])
def test_a_warning_about_the_level_stays_in_the_result_and_its_sentence(fault, lazy, tmp_path):
    a, b = xs.fractal_field(3, n=2, rng=0)
    method = "permute" if "unreliable" in fault else "pyramid"
    if "enlarged" in fault:
        a, b = (xr.DataArray(da.values.repeat(3, 0).repeat(3, 1), dims=da.dims) for da in (a, b))
    with pytest.warns(xs.SurrogateWarning):
        result = (a.chunk(20) if lazy else a).surrogate.test(b, method, n=39, rng=0).compute()
    result.to_netcdf(tmp_path / "r.nc")
    assert fault in xs.sentence(xr.load_dataset(tmp_path / "r.nc"))
    assert "caution" not in xs.sentence(xs.association_test(*pair(), **PYRAMID))


def test_zones_are_called_by_their_legend_and_keep_their_codes_and_shapes(tmp_path):
    a, b = pair()
    codes = (
        (1 + (a.x > 33))
        .broadcast_like(a)
        .assign_attrs(flag_values=[1, 2], flag_meanings="=west east")
    )
    result = a.surrogate.test(b, zones=codes, **PYRAMID)
    table = result.surrogate.table(geometry=True)
    assert (table["zone"].tolist(), table["zone_name"].tolist()) == ([1, 2], ["=west", "east"])
    assert_allclose(table.bounds, [[10, 58, 34, 90], [34, 58, 58, 90]])
    assert "=west" in xs.summary(result)
    for name in ("zones.csv", "zones.gpkg"):
        result.surrogate.save(tmp_path / name)
    assert pd.read_csv(tmp_path / "zones.csv")["zone_name"].tolist() == ["'=west", "east"]
    assert geopandas.read_file(tmp_path / "zones.gpkg").geom_equals(table.geometry).all()


def test_each_row_of_a_stack_of_windows_gets_its_own_square():
    a, b = pair()
    result = a.surrogate.test({"b": b, "c": -b}, window=8, **PYRAMID).transpose("x", ...)
    table = result.surrogate.table(geometry=True)
    assert len(table) == 12
    assert_allclose([table.centroid.x, table.centroid.y], [table["x"], table["y"]])
    assert {*table["status"]} == {"tested", "too few cells"}
    with pytest.raises(ValueError, match="no shapes"):
        xs.table(xs.correlogram(a, n=0), geometry=True)


def test_octaves_end_with_the_map_and_the_strongest_of_equals_is_the_clearest():
    a = xs.fractal_field(3, (100, 100), rng=0)
    result = a.surrogate.test(
        a + xs.fractal_field(0, (100, 100), rng=1) / 4, by_scale=True, **PYRAMID
    )
    assert result.scale.values.tolist() == [2, 4, 8, 16, 32, 64, 100, 101]
    tied = result.scale_statistic[result.scale_pvalue == result.scale_pvalue.min()]
    assert len(tied) > 1
    assert f"r = {float(tied.max()):.3f} in the clearest" in xs.sentence(result)
