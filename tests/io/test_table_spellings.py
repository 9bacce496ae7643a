"""Cells that could pass for something else."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import xsurrogate as xs


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "t.csv").write_text(content, encoding="utf-8")
        return xs.read_points(tmp_path / "t.csv", **options)

    return read


@pytest.mark.parametrize("form", ["{}m", "{}.1±0.3", "{}.5kg/ha", "{}psu"])
def test_measurements_do_not_become_classes(read, form):
    text = "x,y,v\n" + "".join(f"{i},0,{form.format(i)}\n" for i in range(8))
    with pytest.raises(ValueError, match="unit"):
        read(text)
    assert read(text, text="v").v[1] == form.format(1)


def test_missing_codes_match_by_value_and_spare_real_positions(read):
    table = read("x;y;v\n0;0;-999,90\n1;1;0\n2;2;1,5\n", missing=["-999,9", 0])
    assert_array_equal(table.x, [0, 1, 2])
    assert_array_equal(table.v, [np.nan, np.nan, 1.5])


@pytest.mark.parametrize("date", ["31.01.2024", "20240131", "2024/1/31"])
def test_dates_in_a_known_order_are_read(read, date):
    assert read(f"x,v\n{date},1\n", y=None).x[0] == np.datetime64("2024-01-31")


def test_dates_in_a_doubtful_order_are_refused(read):
    with pytest.raises(ValueError, match="known order"):
        read("x,v\n01/02/2024,1\n", y=None)


def test_an_occurrence_table_with_a_comment_and_two_spellings(read):
    table = read("decimalLongitude,decimalLatitude,v\n1,2,for\u00eat\n#3,4,a\n5,6,fore\u0302t\n")
    assert_array_equal(table.x, [1, 5])
    assert set(table.v.values) == {"forêt"}
