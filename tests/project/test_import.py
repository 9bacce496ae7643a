"""Importing the package is quick and changes nothing for other code. No class name is repeated."""

import inspect
import re
import subprocess
import sys
from collections import Counter

import numba
import numpy as np
import pytest
from numba.experimental import jitclass

import xsurrogate as xs
from tests.conftest import ROOT
from xsurrogate import _api
from xsurrogate._cli import LISTINGS, main


def test_other_people_can_make_a_jitclass():
    @jitclass([("a", numba.float64)])
    class Mine:
        def __init__(self, a):
            self.a = a + 1

    assert Mine(1.0).a == 2


SETTINGS = """
import os, signal, warnings, dask, numba, numpy, rasterio, rioxarray, shapely, xarray
def settings():
    filters = [one for one in warnings.filters if "rasterio" in str(one) or one[2] is Warning]
    options = dict(xarray.get_options()), dict(dask.config.config), numpy.geterr()
    return filters, options, dict(os.environ), signal.getsignal(signal.SIGINT)
before = settings()
import xsurrogate._api, xsurrogate._cli.association, xsurrogate._spatial.polygons
assert settings() == before
"""


def test_no_setting_changes():
    subprocess.run([sys.executable, "-c", SETTINGS], check=True)


LIGHT = """
import runpy, sys
before = set(sys.modules)
for flag in "--help", "--version":
    sys.argv[1:] = [flag]
    try:
        runpy.run_module("xsurrogate", run_name="__main__")
    except SystemExit as stop:
        assert not stop.code
import xsurrogate
assert set(xsurrogate.__all__) <= set(dir(xsurrogate)) and not hasattr(xsurrogate, "absent")
loaded = {name.partition(".")[0] for name in set(sys.modules) - before} - sys.stdlib_module_names
assert loaded <= {"xsurrogate", "click", "colorama"}, loaded
"""


def test_help_imports_no_numerical_library():
    subprocess.run([sys.executable, "-c", LIGHT], check=True)


def test_the_help_lists_each_command_in_its_own_words():
    modules = (ROOT / "xsurrogate" / "_cli").glob("*.py")
    with_commands = {path.stem for path in modules if "@click.command" in path.read_text("utf-8")}
    assert {listing.module for listing in LISTINGS.values()} == with_commands
    for name, command in main.commands.items():
        assert (command.name, command.get_short_help_str(200)) == (name, LISTINGS[name].summary)


ACCESSORS = """
import inspect, pickle, sys
from concurrent.futures import ThreadPoolExecutor
import {}
import xarray as xr, xsurrogate as xs
assert "xsurrogate._api" not in sys.modules
assert "xsurrogate" not in repr(type(xr.__loader__)) + repr(type(xr.__spec__.loader))
uses = lambda: xr.DataArray(0).surrogate, lambda: xr.Dataset().surrogate, lambda: xs.nulls
with ThreadPoolExecutor() as threads:
    of_map, of_dataset, nulls = threads.map(lambda use: use(), uses)
assert (type(of_map), type(of_dataset)) == (xr.DataArray.surrogate, xr.Dataset.surrogate)
assert nulls.MSR.name == "msr" and "->" not in str(inspect.signature(of_map.test))
assert pickle.loads(pickle.dumps(xs.trend)) is xs.trend
"""


@pytest.mark.parametrize("first", ["xarray", "xsurrogate", "xsurrogate._spatial.inputs"])
def test_the_accessors_work_whatever_is_imported_first(first):
    subprocess.run([sys.executable, "-c", ACCESSORS.format(first)], check=True)


def test_every_function_of_the_api_is_public():
    functions = {name for name, one in vars(_api).items() if inspect.isfunction(one)}
    assert functions - set(xs.__all__) == {"hide_annotations"}


def test_no_two_classes_share_a_name():
    sources = (path.read_text("utf-8") for path in (ROOT / "xsurrogate").rglob("*.py"))
    names = Counter(re.findall(r"^class _?(\w+)", "\n".join(sources), re.MULTILINE))
    assert [name for name, count in names.items() if count > 1] == []


def test_the_versions_shown_are_those_installed(capsys):
    xs.show_versions()
    shown = dict(line.split(maxsplit=1) for line in capsys.readouterr().out.splitlines())
    assert (shown["xsurrogate"], shown["numpy"]) == (xs.__version__, np.__version__)
    assert "zarr" in shown
    assert "pytest" not in shown
