import csv
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xsurrogate as xs
from tests.commands import invoke
from xsurrogate._report.torocor import marked

EXAMPLE = Path(__file__).parents[2] / "data" / "example-torocor.txt"
SMALL = """Prés, 2009
8|2|4|-9
2|1.5|20
Name|E|N|Grid|X|Y|$code|cover|=SUM(A1)|soil
a|0.5|0|g1|1|1|1|1.5|3|clay
b|1.5|0|g1|2|1|2|-9|1|4
c|0.5|1|g1|1|2|1|2.25|4|@sand
d|1.5|1|g1|2|2|-9|4|1|clay
e|10|0|t|1|1|2|0|5|clay
f|11|0|t|2|1|2|7|9|@sand
-g|12|0|t|3|1|1|3|2|-9
h|13|0|t|4|1|1|5|6|4
""".replace("|", "\t")


def saved(folder, text=SMALL, encoding="utf-8"):
    path = folder / "in.txt"
    path.write_bytes(text.encode(encoding))
    return path


def test_a_file_is_read(tmp_path):
    ds = xs.read_torocor(saved(tmp_path))
    assert ds.attrs == {"title": "Prés, 2009", "missing_code": "-9", "bins": [1.5, 20]}
    assert list(ds) == ["code", "cover", "=SUM(A1)", "soil"]
    assert ds.code.values.tolist() == ["1", "2", "1", "", "2", "2", "1", "1"]
    assert ds.soil.values[[1, 6]].tolist() == ["4", ""]
    np.testing.assert_array_equal(ds.cover, [1.5, np.nan, 2.25, 4, 0, 7, 3, 5])
    place = [ds[name].values[5] for name in ("sample", "x", "y", "grid", "grid_x", "grid_y")]
    assert place == ["f", 11, 0, "t", 2, 1]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (SMALL.replace("\n", "\t\t\r\n") + "\t\t\r\n", "utf-8-sig"),
        (SMALL.replace("\n", "\r"), "utf-16"),
        (SMALL.replace(".", ","), "utf-8"),
        (SMALL.replace("2\t-9\t1", "2\t−9\t1").replace("é", "e\u0301"), "utf-8"),
        (SMALL.replace(".", ",").replace("\t", ";"), "utf-8"),
        (SMALL.replace("Prés, 2009", '"Prés, 2009"').replace("2\t-9\t1", "2\t-9.00\t1"), "utf-8"),
    ],
)
def test_spreadsheets_change_nothing(tmp_path, text, encoding):
    expected = xs.read_torocor(saved(tmp_path))
    xr.testing.assert_identical(xs.read_torocor(saved(tmp_path, text, encoding)), expected)


def test_files_with_one_grid_or_none(tmp_path):
    one = "\n2\t1\t1\n0\ns\tE\tN\tX\tY\tx\na\t0\t0\t1\t1\t1.234\nb\t1\t0\t2\t1\t2.345"
    ds = xs.read_torocor(saved(tmp_path, one))
    assert (ds.x_.values.tolist(), ds.grid_x.values.tolist()) == ([1.234, 2.345], [1, 2])
    none = one.replace("2\t1\t1\n", "2\t0\t3\n")
    assert set(xs.read_torocor(saved(tmp_path, none)).coords) == {"sample", "x", "y"}


@pytest.mark.parametrize("word", ["NA", "2.2S"])
def test_a_word_among_numbers_is_pointed_out(tmp_path, word):
    with pytest.warns(xs.SurrogateWarning, match=f"Line 7: '{word}' in column 'cover'"):
        xs.read_torocor(saved(tmp_path, SMALL.replace("2.25", word)))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("8\t2\t4", "9\t2\t4", "Line 2 announces 9 samples, but 8"),
        ("8\t2\t4", "8\t3\t4", "Line 2 announces 3 grids, but the samples name 2"),
        ("8\t2\t4", "8\t2\t5", "Line 2 .* line 4 has 10 headings"),
        ("8\t2\t4", "8\ttwo\t4", "Line 2 must hold"),
        ("2\t1.5\t20", "3\t1.5\t20", "Line 3 must hold"),
        ("1.5\t20", "20\t1.5", "Line 3: the bounds"),
        ("2.25", "", r"Line 7: the cell in column 8 \('cover'\) is empty"),
        ("\t3\tclay", "\t3", "Line 5: the cell in column 10"),
        ("\t3\tclay", "\t3\tclay\t1", "Line 5 has 11 cells"),
        ("g1\t2\t2", "g1\t2\t1", "Line 8: .* already taken by line 6"),
        ("t\t4\t1", "t\t5\t1", r"Line 9 .* no sample is at \(4, 1\)"),
        ("t\t4\t1", "t\t0\t1", "Line 12: '0'"),
        ("f\t11", "f\tNA", "Line 10: 'NA'"),
        ("f\t11", "f\t11E", "Line 10: '11E'"),
        ("2.25", "2,25", "Line [57]: .* decimal mark"),
        ("\tsoil", "\tcode", "Line 4: variable 4"),
        (SMALL, "", "too short"),
    ],
)
def test_faults_are_reported_with_their_line(tmp_path, old, new, message):
    with pytest.raises(ValueError, match=message):
        xs.read_torocor(saved(tmp_path, SMALL.replace(old, new)))


@pytest.mark.parametrize(
    ("pvalue", "draws", "expected"),
    [
        (0.05, 9999, 0.5),
        (0.02, 98, 0.5),
        (0.02, 99, "0.5*"),
        (0.005, 498, "0.5*"),
        (0.005, 499, "0.5**"),
        (0.0005, 4998, "0.5**"),
        (0.0005, 4999, "0.5***"),
        (np.nan, 999, 0.5),
    ],
)
def test_stars_need_enough_randomisations(pvalue, draws, expected):
    assert marked(0.5, pvalue, draws) == expected


def run(source, output, flags=""):
    return invoke("torocor", str(source), "-o", str(output), *flags.split())


def report(source, output, flags=""):
    result = run(source, output, flags)
    assert result.exit_code == 0, result.output
    with output.open(encoding="utf-8-sig", newline="") as file:
        return [row for row in csv.reader(file, delimiter="\t") if row]


def under(rows, title, *labels):
    rest = rows[next(i for i, row in enumerate(rows) if row[0].startswith(title)) :]
    return next(row[len(labels) :] for row in rest if tuple(row[: len(labels)]) == labels)


def test_the_report_holds_the_librarys_results(tmp_path):
    rows = report(EXAMPLE, tmp_path / "out.txt", "-n 99 --seed 1 --details --torus")
    ds = xs.read_torocor(EXAMPLE)
    gram = xs.correlogram(ds.pH, ds.bins, n=0)
    expected = [*gram.autocorrelation.values, gram.slope_linear, gram.slope_log]
    np.testing.assert_allclose(np.float64(under(rows, "SPATIAL", "pH")), expected, rtol=1e-5)
    assert sum(map(int, under(rows, "SPATIAL", "Number of pairs"))) == 78 * 77 / 2
    assert under(rows, "Tests by 99 complete", "moisture")[0].endswith("*")
    assert len(under(rows, "Details for soil, 99 torus", "95% envelope, upper")) == 7
    r = np.corrcoef(ds.moisture, ds.sedges)[0, 1]
    assert under(rows, "TESTS OF ASSOCIATION", "moisture")[2] == f"'+ {r:.6g}*"
    pair = xs.associations(ds, n=99, rng=1).sel(first="pH", second="soil")
    details = under(rows, "DETAILS", "pH", "soil", "icc", "torus_shift")
    expected = [pair.pvalue_two_sided, pair.pvalue_less, pair.pvalue_greater]
    np.testing.assert_allclose(np.float64(details[-3:]), expected)


@pytest.mark.parametrize(
    ("flags", "pairs"),
    [
        ("--pairs same", 5),
        ("--pairs different", 16),
        ("--state 4", 1),
        ("--state 4 --state clay", 6),
    ],
)
def test_pairs_are_selected(tmp_path, flags, pairs):
    flags = f"--autocorrelation -n 0 --slope-range 0 12 --pairs-by soil {flags}"
    rows = report(saved(tmp_path), tmp_path / "out.txt", flags)
    assert sum(map(int, under(rows, "SPATIAL", "Number of pairs"))) == pairs
    assert not any("*" in cell for row in rows for cell in row)


def test_local_means_are_appended_and_text_stays_text(tmp_path):
    source, output, new = saved(tmp_path), tmp_path / "out.txt", tmp_path / "newvar.txt"
    first = report(source, output, "-n 19 --method permute")
    assert any("19 complete" in row[0] for row in first if row[0].startswith("Pearson"))
    rows = report(source, output, f"--local-means 1 --append --newvar {new}")
    assert rows[: len(first)] == first
    assert under(rows, "LOCAL", "Sample") == ["cover(d<=1)", "'=SUM(A1)(d<=1)"]
    assert under(rows, "LOCAL", "b")[0] == "2.75"
    assert new.read_text("utf-8-sig").splitlines()[7].split("\t")[:2] == ["'-g", "5.0"]
    risky = [cell for row in rows for cell in row if cell.startswith(tuple("=+-@"))]
    assert np.isfinite(np.float64(risky)).all()


def test_a_constant_variable_does_not_stop_the_report(tmp_path):
    text = "t\n5\t0\t2\n1\t9\ns\tx\ty\ta\tb\n" + "".join(f"s\t{i}\t0\t{i}\t7\n" for i in range(5))
    rows = report(saved(tmp_path, text), tmp_path / "out.txt", "-n 9 --details")
    assert under(rows, "SPATIAL", "b") == ["is constant (7)"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--associations --torus", "--torus needs --autocorrelation"),
        ("--pairs same", "give --pairs-by"),
        ("--pairs-by cover --pairs same", "Unknown qualitative variable"),
        ("--pairs-by soil --state loam", "loam"),
        ("--local-means -1", "radius"),
        ("-n -5", "at least 0"),
        ("-n 9 --method msr", "cannot draw classes"),
    ],
)
def test_a_failure_leaves_the_report_as_it_was(tmp_path, flags, message):
    output = tmp_path / "out.txt"
    output.write_text("earlier")
    result = run(saved(tmp_path), output, flags)
    assert result.exit_code == 1
    assert message in result.output
    assert output.read_text() == "earlier"


def test_the_input_is_never_replaced(tmp_path):
    source = saved(tmp_path)
    assert "would replace an input" in run(source, source, "--append").output
    assert source.read_text("utf-8") == SMALL
