"""Importing the package changes nothing for other code, and each class has a name of its own."""

import re
import subprocess
import sys
from collections import Counter

import numba
from numba.experimental import jitclass

import xsurrogate  # noqa: F401
from tests.conftest import ROOT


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
import xsurrogate, xsurrogate._cli, xsurrogate._spatial.polygons
assert settings() == before
"""


def test_no_setting_changes():
    subprocess.run([sys.executable, "-c", SETTINGS], check=True)


def test_no_two_classes_share_a_name():
    sources = (path.read_text("utf-8") for path in (ROOT / "xsurrogate").rglob("*.py"))
    names = Counter(re.findall(r"^class _?(\w+)", "\n".join(sources), re.MULTILINE))
    assert [name for name, count in names.items() if count > 1] == []
