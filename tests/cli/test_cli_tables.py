import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xsurrogate as xs
from tests.commands import invoke, output_of


@pytest.fixture(autouse=True)
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    values = np.random.default_rng(0).normal(size=(30, 5))
    frame = pd.DataFrame(values, columns=["x", "y", "a", "b", "=SUM(A1)"])
    frame["kind"], frame["faulty"] = ["=1+1", "oak"] * 15, [*range(29), "lost"]
    frame["day"] = pd.date_range("2024-01-01", periods=30)
    frame.to_csv("t.csv", sep=";", decimal=",", index=False)
    return frame


def test_two_columns_are_tested_by_msr():
    assert "n = 30" in output_of("test t.csv A b -n 39 --seed 1 -o r.nc --crs 32612")
    points = xs.read_points("t.csv", columns=["a", "b"])
    expected = points.a.surrogate.test(points.b, "msr", n=39, rng=1)
    xr.testing.assert_allclose(xr.load_dataset("r.nc"), expected)


def test_a_test_is_one_row_whose_names_stay_text(table):
    output_of("test t.csv =SUM(A1) b -n 19 -o r.csv")
    (row,) = pd.read_csv("r.csv").to_dict("records")
    assert (row["first"], row["second"], row["method"]) == ("'=SUM(A1)", "b", "msr")
    assert row["statistic"] == pytest.approx(table["=SUM(A1)"].corr(table.b))


def test_surrogates_are_a_table_again(table):
    output_of("generate t.csv a -n 2 --seed 1 -o s.csv")
    drawn, a = xs.read_points("s.csv"), xs.read_points("t.csv", columns="a").a
    np.testing.assert_array_equal([drawn.a_0, drawn.a_1], a.surrogate.msr(2, rng=1))
    np.testing.assert_array_equal(drawn.y, table.y)


def test_classes_along_a_time_series_stay_text(table):
    output_of("generate t.csv kind --x day --y none --method permute -n 1 -o s.csv")
    drawn = pd.read_csv("s.csv")
    assert set(drawn.kind_0) == {"'=1+1", "oak"}
    assert drawn.day[1] == "2024-01-02"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("test t.csv a kinds", "Did you mean 'kind'"),
        ("test t.csv a A", "named twice"),
        ("test t.csv a", "TABLE COLUMN COLUMN"),
        ("test t.csv a b --window 8", "--window is for rasters"),
        ("test t.csv a faulty", "--missing lost"),
        ("test t.csv a b --x east", "--x and --y"),
        ("test t.csv a b --crs nowhere", "--crs EPSG:4326"),
        ("test t.csv a b --method iaaft", "'msr'"),
        ("test t.csv a b -o t.csv", "replace an input"),
        ("test t.csv a b -n 19 -o r.tif", "only rasters"),
        ("test none.csv a b", "Cannot read none.csv"),
        ("test a.tif b.tif --crs 4326", "--crs is for tables"),
        ("generate t.csv -o s.csv", "TABLE COLUMN"),
    ],
)
def test_mistakes_are_explained(line, message):
    outcome = invoke(*line.split())
    assert outcome.exit_code != 0
    assert message in outcome.output
