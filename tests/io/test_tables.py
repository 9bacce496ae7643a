import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xsurrogate as xs
from xsurrogate._io.delimited import escape_cell
from xsurrogate._io.numerals import Column
from xsurrogate._spatial.space import locate

CLEAN = "x,y,h,cover\n0.5,1,1234.5,forêt\n1.5,-2,,grass\n2.5,4,7,\n"
SEMI = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return xs.read_points(path, **options)

    return read


SPELLINGS = {
    "clean": CLEAN,
    "semicolons": SEMI,
    "tabs": SEMI.replace(";", "\t"),
    "declared": "sep=;\n" + SEMI,
    "cr": CLEAN.replace("\n", "\r"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "title": 'Plots, 5" cores, 2024\n"Draft\n\n' + SEMI,
    "empty rows": CLEAN.replace("\n", "\n,,,\n\n# checked\n"),
    "trailing": CLEAN.replace("\n", ",\n"),
    "headings": CLEAN.replace("x,y,h", " X , Y\u00a0, h "),
    "savetxt": "# " + CLEAN,
    "quoted": CLEAN.replace("1234.5", '"1,234.5" ').replace("grass", ' "grass"'),
    "points in thousands": SEMI.replace("1234", "1.234"),
    "spaces in thousands": SEMI.replace("1234", "1\u202f234"),
    "minus": CLEAN.replace("-", "−"),
    "missing": CLEAN.replace(",,", ",#DIV/0!,").replace(",\n", ",NA\n"),
    "write.csv": ",x,y,h,cover\n1,0.5,1,1234.5,forêt\n2,1.5,-2,NA,grass\n3,2.5,4,7,NA\n",
    "write.table": '"x" "y" "h" "cover"\n"1" 0.5 1 1234.5 "forêt"\n"2" 1.5 -2 NA "grass"\n'
    '"3" 2.5 4 7 NA\n',
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_table(read, spelling):
    expected = xr.Dataset(
        {"h": ("point", [1234.5, np.nan, 7]), "cover": ("point", ["forêt", "grass", ""])},
        {"x": ("point", [0.5, 1.5, 2.5]), "y": ("point", [1, -2, 4])},
    )
    xr.testing.assert_equal(read(SPELLINGS[spelling]), expected)


@pytest.mark.parametrize(
    ("content", "message", "remedy", "values"),
    [
        ("x;y;v\n1;2;7\n2;3;1,234", "Line 3.*ambiguous", {"decimal": ","}, [7, 1.234]),
        ("x;y;v\n1,5;2;1.234", "Line 2.*ambiguous", {"decimal": ","}, [1234]),
        ('x,y,v\n1,2,"1,234"', "Line 2.*ambiguous", {"decimal": "."}, [1234]),
        ("x,y,v\n1,2,3\n\n2,3,lost", "Line 4: 'lost'", {"missing": "lost"}, [3, np.nan]),
        ("x,y,v\n1,2,1\n2,3,2a", "Line 3.*text='v'", {"text": "v"}, ["1", "2a"]),
        ("x,y,v\n1,2,<0.5", "Line 2: '<0.5'", {"text": "v"}, ["<0.5"]),
        ("x,y,v,w,w\n1,2,3,4,5", "columns 4 and 5", {"columns": "v"}, [3]),
        ("x:y:v\n1:2:3", "sep=", {"sep": ":"}, [3]),
        ("e,n,v\n1,2,3", "Line 1 has 'e', 'n'", {"x": "E", "y": "N"}, [3]),
        ("x,y,v\n1,2,ť".encode("cp1250"), "line 2.*encoding=", {"encoding": "cp1250"}, ["ť"]),
    ],
)
def test_each_doubt_has_a_remedy(read, content, message, remedy, values):
    with pytest.raises(ValueError, match=message):
        read(content)
    np.testing.assert_array_equal(read(content, **remedy).v, values)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("x,y,v\n", "no rows"),
        ("x,y,v\n1,2,3\n1,2", "Line 3 has 2 cells"),
        ("x,y,v\n1,2,3,5\n2,3,4,5", "Line 2 has 4 cells"),
        ("x,y,v,\n1,2,3,5\n", "Line 2 has 4 cells"),
        ("x;y;v\n1;2;1.5\n2;3;2.5\n3;4;2,5", "Line 4.*decimal mark"),
        ('x,y,v\n1,2,"a\n2,3,b', "Line 2.*quotation"),
        ('x,y,v\n1,2,a\n2,3,"\n3,4,"\n', "Line 3.*quotation"),
        ("x,y,v\nm,m,kg\n1,2,3", "Line 2: 'm'"),
        ("x,y,v\n,,3", "No row has a position"),
        ("lon,lat,v\n45,-110,3", "Line 2.*beyond 90"),
        (b"PK\x03\x04", "workbook"),
        ("x,y,v\n1,2,é\n".encode() + "2,3,é".encode("cp1252"), "line 3"),
    ],
)
def test_faults_are_named(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_a_guessed_code_page_is_announced(read):
    with pytest.warns(xs.SurrogateWarning, match="line 2.*Windows-1252"):
        xr.testing.assert_equal(read(CLEAN.encode("cp1252")), read(CLEAN))


def test_rows_with_no_position_are_announced(read):
    with pytest.warns(xs.SurrogateWarning, match="lines 5, 6"):
        xr.testing.assert_equal(read(CLEAN + "3,NA,1,a\n,,total,\n"), read(CLEAN))


def test_dotted_dates_beside_the_positions_are_text(read):
    assert read("x,y,day\n1,2,02.01.2024").day.item() == "02.01.2024"


def test_words_for_nothing_can_be_classes(read):
    table = read("x,y,a,b,c\n1,2,None,NA,-9999.0\n2,3,Some,EU,1", text="b", missing=-9999)
    assert (table.a.values.tolist(), table.b.values.tolist()) == (["None", "Some"], ["NA", "EU"])
    np.testing.assert_array_equal(table.c, [np.nan, 1])


def test_any_headings_and_the_crs_survive_netcdf(read, tmp_path):
    table = read("Lon,Lat,mg/kg,mg_kg,=A1,x,point\n0,60,1,2,3,4,é\n1,60,1,2,3,4,\n")
    assert list(table) == ["mg_kg_", "mg_kg", "_=A1", "x_", "point_"]
    table.to_netcdf(tmp_path / "table.nc")
    back = xr.load_dataset(tmp_path / "table.nc", decode_coords="all")
    xr.testing.assert_equal(back, table)
    assert locate(back.mg_kg).geometry().distances()[0, 1] == pytest.approx(55_597, abs=1)


def test_dates_make_a_time_series(read):
    series = read("Day,v\n2024-01-30,1\n2024-01-31,2\n2024-02-01,4", x="day", y=None)
    assert (locate(series.v).kind, locate(series.v).step) == ("transect", 86_400)
    with pytest.raises(ValueError, match=r"Line 3.*not a date"):
        read("x,v\n2024-01-30,1\n01/02/2024,2", y=None)


@pytest.mark.parametrize(
    ("name", "x", "y"), [("wheat", "x", "y"), ("Gpulex", "x", "y"), ("murray", "xpos", "ypos")]
)
def test_published_tables_agree_with_pandas(reference, name, x, y):
    path = reference / "points" / f"{name}.csv"
    expected = pd.read_csv(path).rename(columns={x: "x", y: "y"})
    table = xs.read_points(path, x, y)
    for column in expected:
        np.testing.assert_allclose(table[column], expected[column], rtol=1e-12)


@given(st.lists(st.floats(-1e9, 1e9), min_size=1), st.sampled_from([",.", ".,", " ,", "'."]))
def test_formatted_numbers_come_back(values, marks):
    cells = [f"{value:,.2f}".translate(str.maketrans(",.", marks)) for value in values]
    found = Column("v", cells, range(len(cells))).numbers()
    assert found.tolist() == [round(value, 2) for value in values]


def test_only_text_is_escaped():
    cells = ["=A1", " +1", "-a", "@b", "a=b", -1.5, np.nan]
    assert list(map(escape_cell, cells)) == ["'=A1", "' +1", "'-a", "'@b", "a=b", "-1.5", ""]
