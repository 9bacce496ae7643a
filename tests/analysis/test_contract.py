"""What every registered question must do: give one answer, however its inputs are stored."""

import ast
import inspect
import shlex
import subprocess
import sys
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rioxarray  # noqa: F401
import xarray as xr

import xsurrogate as xs
from tests.analysis.test_fitted_model import Line
from tests.commands import succeed
from tests.conftest import ROOT
from xsurrogate._questions import QUESTIONS

pytestmark = pytest.mark.filterwarnings("ignore::xsurrogate.SurrogateWarning")

MONTHS = pd.date_range("2001-01", periods=12, freq="MS")
#: Both are exact in binary, so packing loses nothing. The sign would turn a correlation round.
SCALE, OFFSET = -0.125, 100.0
#: These do not depend on the draws, which follow the first map's rows and layers as stored.
ESTIMATES = {"statistic", "naive_pvalue", "slope", "intercept", "importance", "n_valid", "status"}


def made(name, seed, *dims):
    """Return related values, with gaps unless they are a plain series."""
    coords = {"time": MONTHS, "y": 4e6 - 30.0 * np.arange(12), "x": 5e5 + 30.0 * np.arange(10)}
    coords = {dim: coords[dim] for dim in dims}
    shape = [len(labels) for labels in coords.values()]
    shared, own = (np.random.default_rng(key).integers(0, 80, shape) for key in (0, seed))
    da = xr.DataArray(20 + (shared + own) / 8, coords, dims, name, {"units": "K"})
    return da.where(own > 2).rio.write_crs(32633) if "x" in dims else da


DATA = {
    da.name: da
    for da in (
        *(made(name, seed, "y", "x") for seed, name in enumerate(("a", "b", "c"), 1)),
        *(made(name, seed, "time", "y", "x") for seed, name in enumerate(("cube", "other"), 4)),
        made("index", 6, "time"),
        made("weights", 7, "y", "x").fillna(25),
    )
}


@dataclass(frozen=True)
class Case:
    """One way to ask a question. Its inputs are names in `DATA`."""

    arguments: tuple
    options: dict = field(default_factory=dict)
    #: The options that are inputs too.
    inputs: dict = field(default_factory=dict)
    #: The same options on the command line.
    flags: str = ""
    #: Whether each date is a test of its own, and is not pooled or worked along.
    is_stack: bool = False

    @property
    def names(self):
        return [*self.arguments, *self.inputs.values()]


DRAWS, ALONG = {"n": 19}, {"dims": "time"}
PYRAMID = {"method": "pyramid"} | DRAWS
CASES = {
    "test": {
        "maps": Case(
            ("a", "b"),
            {"method": "cosine_flip"} | DRAWS,
            {"given": "c", "cell_weights": "weights"},
            "--method cosine_flip -n 19",
        ),
        "windows": Case(("a", "b"), PYRAMID | {"window": (6, 5)}),
        "stack": Case(("cube", "other"), PYRAMID, {}, "--method pyramid -n 19", True),
        "model": Case(("a", "b"), {"method": "cosine_flip", "model": Line()} | DRAWS),
        "series": Case(("cube", "index"), ALONG | DRAWS, flags="--along time -n 19"),
        "cubes": Case(("cube", "other"), {"method": "cosine_flip", "field": True} | ALONG | DRAWS),
    },
    "regression": {
        "maps": Case(
            ("a", "b"),
            PYRAMID,
            {"cell_weights": "weights"},
            "--method pyramid -n 19",
        ),
        "stack": Case(("cube", "other"), PYRAMID, is_stack=True),
        "cubes": Case(("cube", "other"), ALONG, flags="--along time"),
    },
    "importance": {
        "maps": Case(("a", "b"), DRAWS, {"cell_weights": "weights"}, "-n 19"),
        "windows": Case(("a", "b"), DRAWS | {"window": (6, 5)}),
    },
    "trend": {"pixels": Case(("cube",), DRAWS, {"cell_weights": "weights"}, "-n 19")},
    "comparison": {
        "maps": Case(("a", "b"), {"window": 6}, {"cell_weights": "weights"}, "--window 6"),
        "cubes": Case(
            ("cube", "other"), {"clusters": "time.quarter"}, flags="--clusters time.quarter"
        ),
    },
}


def packed(da):
    counts = ((da - OFFSET) / SCALE).fillna(-3000).astype("i2")
    return counts.assign_attrs(da.attrs, scale_factor=SCALE, add_offset=OFFSET, _FillValue=-3000)


def with_nodata(da):
    return da.fillna(-9999).assign_attrs(da.attrs, missing_value=-9999.0)


def with_valid_range(da):
    return da.fillna(5000).assign_attrs(da.attrs, valid_range=[0.0, 200.0])


def along_time(change):
    return lambda da: change(da) if "time" in da.dims else da


def counted(origin):
    return along_time(
        lambda da: da.assign_coords(time=("time", range(12), {"units": f"months since {origin}"}))
    )


STORAGES = {
    "packed": packed,
    "nodata": with_nodata,
    "valid range": with_valid_range,
    "lazy": lambda da: da.chunk(5),
    "transposed": lambda da: da.T,
    "flipped": lambda da: da.isel(y=slice(None, None, -1), missing_dims="ignore"),
    "renamed axes": lambda da: da.rename(y="Y", x="X") if "x" in da.dims else da,
    "dates reversed": along_time(lambda da: da[::-1]),
    "dates shuffled": along_time(lambda da: da[np.arange(12) * 5 % 12]),
    "dates renamed": along_time(lambda da: da.rename(time="valid_time")),
    "dates counted": counted("2001-01-01"),
    "dates as text": along_time(lambda da: da.assign_coords(time=MONTHS.strftime("%Y-%m"))),
    "dates mid-month": along_time(lambda da: da.assign_coords(time=MONTHS.shift(14, "D"))),
}
#: The first map names the result's axes, so these apply to the others alone.
RESPELT = ("renamed axes", "dates renamed", "dates counted", "dates as text", "dates mid-month")
OTHER_DATES = {
    "another origin": counted("2011-01-01"),
    "a month later": along_time(lambda da: da.assign_coords(time=MONTHS.shift(1))),
}
CHANGED_ATTRIBUTES = {
    "scale_factor": 3.0,
    "add_offset": 50.0,
    "valid_range": [22.0, 38.0],
    "_FillValue": 30.0,
}

EVERY_CASE = [(kind, name) for kind in QUESTIONS for name in CASES.get(kind, ())]


def crossed(storages, cases=EVERY_CASE):
    """Return each case with each storage that changes one of its inputs."""
    return [
        (kind, name, storage)
        for kind, name in cases
        for storage in storages
        if "time" in DATA[CASES[kind][name].names[0]].dims or not storage.startswith("dates")
    ]


def stored(case, store, first):
    """Return the inputs of a case by name, stored anew: the `first` too, or only the others."""
    return {
        name: store(DATA[name]).rename(name) if i or first else DATA[name]
        for i, name in enumerate(case.names)
    }


def ask(kind, case, data, **options):
    options |= case.options | {option: data[name] for option, name in case.inputs.items()}
    return QUESTIONS[kind].function(*map(data.get, case.arguments), rng=0, **options).compute()


@cache
def plain(kind, name):
    return ask(kind, CASES[kind][name], DATA)


def assert_same(found, wanted, names=None):
    assert found.attrs.get("method") == wanted.attrs.get("method")
    assert set(found.data_vars) == set(wanted.data_vars)
    assert (wanted["status"] == 0).any()
    found = found.sel({dim: wanted[dim] for dim in ("time", "y") if dim in wanted.indexes})
    for name in set(wanted.data_vars) & (names or set(wanted.data_vars)):
        assert found[name].attrs.get("units") == wanted[name].attrs.get("units")
        np.testing.assert_allclose(
            found[name].transpose(*wanted[name].dims), wanted[name], 1e-7, 1e-10, err_msg=name
        )


def check(kind, name, storage, first, answer):
    case = CASES[kind][name]
    found = answer(kind, case, stored(case, STORAGES[storage], first))
    reordered = storage in ("dates reversed", "dates shuffled") and "dims" not in case.options
    redrawn = first and (storage == "flipped" or (reordered and kind != "trend"))
    estimates = ESTIMATES | ({"score"} if kind == "comparison" else set())
    if storage == "dates renamed" and case.is_stack:
        # Every date is set against every other, so the pairs that were asked for are among them.
        found, redrawn = found.sel(valid_time=found["time"]), True
    assert_same(found, plain(kind, name), estimates if redrawn else None)


@pytest.mark.parametrize("kind", QUESTIONS)
def test_a_registered_question_has_cases_here_and_one_for_its_command(kind):
    assert any(case.flags for case in CASES[kind].values())


@pytest.mark.parametrize(("kind", "name", "storage"), crossed(STORAGES))
def test_the_same_data_gives_the_same_numbers(kind, name, storage):
    check(kind, name, storage, False, ask)
    if storage not in RESPELT:
        check(kind, name, storage, True, ask)


@pytest.mark.parametrize(
    ("kind", "name", "storage"),
    crossed(
        ["packed", "valid range", "transposed", "flipped", "dates reversed", "dates renamed"],
        [(kind, name) for kind, name in EVERY_CASE if CASES[kind][name].flags],
    ),
)
def test_the_command_gives_them_too(kind, name, storage, tmp_path, monkeypatch):
    def command(kind, case, data):
        for key, da in data.items():
            da.to_netcdf(f"{key}.nc")
        words = [QUESTIONS[kind].name, *(f"{key}.nc" for key in case.arguments)]
        words += [f"--{option.replace('_', '-')}={key}.nc" for option, key in case.inputs.items()]
        succeed(*words, *shlex.split(case.flags), "--seed=0", "-oo.nc")
        return xr.load_dataset("o.nc", decode_coords="all")

    monkeypatch.chdir(tmp_path)
    is_alone = len(CASES[kind][name].arguments) == 1
    check(kind, name, storage, is_alone or storage in ("packed", "valid range"), command)


@pytest.mark.parametrize("dates", OTHER_DATES)
@pytest.mark.parametrize(
    ("kind", "name"),
    [(k, n) for k, n in EVERY_CASE if {"other", "index"} & {*CASES[k][n].names}],
)
def test_other_dates_are_refused(kind, name, dates):
    case = CASES[kind][name]
    data = stored(case, OTHER_DATES[dates], False)
    with pytest.raises(ValueError, match="The dates differ"):
        ask(kind, case, data | {"cube": STORAGES["dates counted"](data["cube"])})


@pytest.mark.parametrize(("kind", "name"), EVERY_CASE)
def test_a_checkpoint_changes_nothing_and_notices_every_attribute(kind, name, tmp_path):
    case = CASES[kind][name]
    for _ in range(2):
        assert_same(ask(kind, case, DATA, checkpoint=tmp_path), plain(kind, name))
    for key in case.names:
        for attribute, value in CHANGED_ATTRIBUTES.items():
            changed = DATA[key].assign_attrs({attribute: value})
            # As read from a file, whose attributes are believed.
            changed.encoding["dtype"] = changed.dtype
            with pytest.raises(ValueError, match=r"is from another run|cell_weights is negative"):
                ask(kind, case, DATA | {key: changed}, checkpoint=tmp_path)


def open_every_checkpoint(folder):
    for kind, name in EVERY_CASE:
        case = CASES[kind][name]
        ask(kind, case, stored(case, packed, True), checkpoint=Path(folder, f"{kind} {name}"))


def test_another_process_takes_up_every_checkpoint(tmp_path):
    open_every_checkpoint(tmp_path)
    before = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")}
    script = f"import {__name__} as suite; suite.open_every_checkpoint({str(tmp_path)!r})"
    subprocess.run([sys.executable, "-c", script], check=True, cwd=ROOT)
    assert {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")} == before


@pytest.mark.parametrize(("kind", "name"), EVERY_CASE)
def test_the_summary_says_how_the_inputs_were_read(kind, name):
    case = CASES[kind][name]
    summary = ask(kind, case, stored(case, packed, True)).surrogate.summary()
    for key in case.names:
        assert f"{key!r} is missing where it is -3000" in summary
        assert f"{key!r} is unpacked with the scale -0.125 and the offset 100" in summary


@pytest.mark.parametrize(("kind", "name"), EVERY_CASE)
def test_undeclared_nodata_is_named_as_it_is_stored(kind, name):
    case = CASES[kind][name]
    first = packed(DATA[case.names[0]])
    del first.attrs["_FillValue"]
    first[..., 0, :3] = -3000
    with pytest.warns(xs.SurrogateWarning, match="The value -3000 looks like nodata"):
        ask(kind, case, DATA | {case.names[0]: first})


@pytest.mark.parametrize(("kind", "name"), EVERY_CASE)
def test_an_empty_selection_is_called_empty(kind, name):
    case = CASES[kind][name]
    data = stored(case, lambda da: da.isel(y=slice(0), missing_dims="ignore"), True)
    with pytest.raises(ValueError, match="empty"):
        ask(kind, case, data)


@pytest.mark.parametrize(("kind", "name"), EVERY_CASE)
def test_categorical_takes_the_same_values(kind, name):
    case = CASES[kind][name]
    marked = stored(case, lambda da: (8 * da).assign_attrs(nominal=1), True)
    wanted = ask(kind, case, stored(case, lambda da: 8 * da, True))
    for word in (False, "none"):
        assert_same(ask(kind, case, marked, categorical=word), wanted)
    with pytest.raises(ValueError, match="categorical 'classes'"):
        ask(kind, case, DATA, categorical="classes")


@pytest.mark.parametrize("question", QUESTIONS.values(), ids=list(QUESTIONS))
def test_an_option_has_one_name_and_one_default(question):
    parameters = inspect.signature(question.function).parameters
    shared = {"dims", "categorical", "resampling", "zones", "cell_weights", "checkpoint", "rng"}
    assert shared <= parameters.keys()
    for name in parameters.keys() & {*shared, "method", "season", "onto"}:
        assert parameters[name].default is None
    assert ("onto" in parameters) == (question.name != "trend")
    assert (
        getattr(xs.fractal_field(2, 8).surrogate, question.name).__doc__
        == question.function.__doc__
    )


def test_no_analysis_reads_the_attributes_of_an_input():
    """All that they say is in the parsed `Input`. Only a result's own may be touched."""
    package, found = Path(xs.__file__).parent, []
    for path in (package / "_analysis").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Constant) and node.value in ("attrs", "encoding"):
                found.append(f"{path.name}:{node.lineno}")
            if isinstance(node, ast.Attribute) and node.attr in ("attrs", "encoding", "rio"):
                owner = node.value
                while isinstance(owner, ast.Subscript):
                    owner = owner.value
                if ast.unparse(owner) != "result":
                    found.append(f"{path.name}:{node.lineno}")
    assert not found
