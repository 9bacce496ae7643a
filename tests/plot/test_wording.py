import re

import numpy as np
import pytest
from xsurrogate._plot.wording import bare_pvalue, format_pvalue

import xsurrogate as xs
from tests.plot.test_plot import pair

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
        assert float(bare_pvalue(level - step, level)) < level
        assert float(bare_pvalue(level + step, level)) > level


def test_a_summary_ends_in_a_sentence_with_the_method_and_its_source():
    a, b = pair()
    lines = xs.summary(a.surrogate.test(b, "torus_shift", n=39, rng=0)).splitlines()
    assert "64 of 384 cells were left out" in lines[2]
    assert lines[-1].startswith("By 39 toroidal shifts (Deblauwe et al. 2012)")
    assert "a method of xsurrogate" in xs.summary(a.surrogate.test(b, **PYRAMID))


def test_a_large_pvalue_comes_with_what_could_have_been_found():
    a, b = (one[:, :16] for one in pair())
    result = a.surrogate.test(b, "permute", rng=0)
    sentence = xs.summary(result).splitlines()[-1]
    assert "not significant" in sentence
    limits = [float(text) for text in re.findall(r"about (-?[\d.]*\d)", sentence)]
    assert limits == pytest.approx(np.array([-1.96, 1.96]) / np.sqrt(192), abs=0.025)
    assert "with only 9 draws" in xs.summary(a.surrogate.test(b, "permute", n=9, rng=0))


def test_a_regression_gives_its_whole_table_and_says_what_to_report():
    a, b = pair()
    c = a.copy(data=np.random.default_rng(1).normal(size=a.shape))
    fit = xs.regress(a, {"b": b, "c": c}, **PYRAMID)
    text = xs.summary(fit)
    assert text.splitlines()[0].endswith("each slope given the others")
    assert f"intercept = {float(fit.intercept):.4g}  R² = {float(fit.r_squared):.3g}" in text
    assert "alone" in xs.summary(xs.regress(a, b, **PYRAMID)).splitlines()[0]
    assert "each is tested alone" in xs.summary(a.surrogate.test({"b": b, "c": c}, **PYRAMID))
    for summary in (text, xs.summary(a.surrogate.test(b, given=c, **PYRAMID))):
        assert "choose before looking" in summary.splitlines()[-2]
