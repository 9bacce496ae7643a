import numpy as np
import pytest

from xsurrogate._plot.wording import bare_pvalue, format_pvalue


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
